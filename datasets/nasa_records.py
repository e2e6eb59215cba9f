"""NASA's battery tests as one table, whatever form they were read from."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from harness.citations import cite

from .nasa_mat import Tests

if TYPE_CHECKING:
    import pandas as pd

SOURCE = "NASA Prognostics Data Repository, Battery Data Set"
CITATION = cite("saha2007")
TERMS = "No licence stated; cite the source."
MEASURES = ("Capacity", "Re", "Rct")


def read_metadata(path: Path) -> dict[str, pd.DataFrame]:
    """Each cell's tests in order: `type`, `filename` and `MEASURES`, NaN unless a real number."""
    import pandas as pd

    table = pd.read_csv(path, dtype=dict.fromkeys(MEASURES, str)).sort_values("test_id")
    for name in MEASURES:
        # Not to_numeric's own values, which can be off in the last digit.
        real = pd.to_numeric(table[name], errors="coerce").notna()
        table[name] = table[name].where(real).astype(float)
    return {str(cell): tests for cell, tests in table.groupby("battery_id")}


def tabulate(tests: Tests) -> pd.DataFrame:
    """A .mat file's tests as `read_metadata` gives them, but for `filename`."""
    import pandas as pd

    columns = {name: [_real(test["data"].get(name)) for test in tests] for name in MEASURES}
    return pd.DataFrame({"type": [test["type"] for test in tests], **columns})


def _real(value: object) -> float:
    number = np.asarray(value)
    real = number.size == 1 and number.dtype.kind in "fiuc" and not number.imag.any()
    return float(number.real.item()) if real else np.nan
