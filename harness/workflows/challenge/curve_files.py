"""Units' curves as one Parquet table, with a row for each curve."""

import io
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from harness.fleet import Curves, Unit

_COLUMNS = ["unit", "curves", "time", "axis", "values"]


def curve_table(units: Sequence[Unit]) -> pd.DataFrame:
    """`unit, curves, time, axis, values`, of which the last two hold arrays."""
    rows = [
        (unit.name, kind, time, curves.axis, values)
        for unit in units
        for kind, curves in unit.curves.items()
        for time, values in zip(curves.time, curves.values, strict=True)
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def curve_file(name: str, units: Sequence[Unit]) -> dict[str, bytes]:
    """The content of the file `name`, or no file if there are no curves."""
    table = curve_table(units)
    return {name: table.to_parquet(index=False, compression="zstd")} if len(table) else {}


def read_curves(content: bytes) -> dict[str, dict[str, Curves]]:
    """Each unit's curves, from the content of such a file."""
    found: dict[str, dict[str, Curves]] = defaultdict(dict)
    for (unit, kind), rows in pd.read_parquet(io.BytesIO(content)).groupby(_COLUMNS[:2]):
        found[unit][kind] = Curves(rows["time"], rows["axis"].iloc[0], np.stack(rows["values"]))
    return found
