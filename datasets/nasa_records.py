"""NASA's battery tests as one table, whatever form they were read from."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

SOURCE = "NASA Prognostics Data Repository, Battery Data Set"
CITATION = (
    "Saha and Goebel (2007). Battery Data Set. NASA Prognostics Data Repository, "
    "NASA Ames Research Center."
)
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
