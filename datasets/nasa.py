"""Capacity fade of NASA's 18650 cells."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from harness import Dataset, Fleet, Protocol, Unit, end_of_life, register
from harness.downloads import DataFolder, PublicFile
from harness.fleet import EOL_RULES, FALLING

from . import nasa_records
from .options import chosen_cells, one_of
from .pinned import pinned

if TYPE_CHECKING:
    import pandas as pd

CLASSIC = "B0005+B0006+B0007+B0018"
MAX_OHMS = 1.0  # Sound fits stay below 0.3 ohm; failed ones are negative or reach 1e15.


@register("nasa")
class Nasa(Dataset):
    """Four 18650 cells with impedance (NASA Ames 2007)."""

    source = nasa_records.SOURCE
    citation = nasa_records.CITATION
    terms = nasa_records.TERMS
    eol_rule = "The first discharge at or below 1.4 Ah, counting discharges from 1."
    cleaning = (
        "Discharges with an empty or zero capacity are dropped and keep their number. Re and Rct "
        "are those of the latest earlier impedance test whose fit is real and within 0 to 1 ohm."
    )

    def __init__(self, cells: str = CLASSIC, threshold: float = 1.4, rule: str = "first") -> None:
        self.cells, self.threshold = cells, threshold
        self.rule = one_of("end-of-life rule", rule, EOL_RULES)

    def files(self, folder: DataFolder) -> list[PublicFile]:
        return pinned("nasa")

    def load(self, folder: DataFolder) -> Fleet:
        records = nasa_records.read_metadata(*folder.fetch(self.files(folder)))
        cells = [self._cell(name, records[name]) for name in chosen_cells(self.cells, records)]
        protocol = Protocol(start=20, step=5, lead=10)
        return Fleet(
            cells, self.threshold, FALLING, protocol, value_name="capacity", value_unit="Ah"
        )

    def _cell(self, name: str, tests: pd.DataFrame) -> Unit:
        ohms = tests[["Re", "Rct"]]
        ohms = ohms.where(((ohms > 0) & (ohms < MAX_OHMS)).all(axis=1), axis=0).ffill()
        discharge = tests["type"] == "discharge"
        kept = discharge & (tests["Capacity"] > 0)
        cycle, capacity = np.cumsum(discharge)[kept], tests["Capacity"][kept]
        life = end_of_life(cycle, capacity, self.threshold, FALLING, self.rule)
        return Unit(name, cycle, capacity, life, dict(ohms[kept].items()))
