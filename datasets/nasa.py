"""Capacity fade of NASA's 18650 cells."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from harness import Dataset, Fleet, InputError, Protocol, Unit, end_of_life, register
from harness.downloads import DataFolder, PublicFile
from harness.fleet import EOL_RULES, FALLING

from . import nasa_mat, nasa_records
from .options import one_of, positive
from .pinned import pinned

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)

CLASSIC = ("B0005", "B0006", "B0007", "B0018")
RULES = {
    "first": "The first discharge at or below {:g} Ah, counting discharges from 1.",
    "last": "The discharge from which capacity stays at or below {:g} Ah, counting from 1.",
    "end": "The last discharge, counting from 1.",
}
MAX_OHMS = 1.0  # Sound fits stay below 0.3 ohm; failed ones are negative or reach 1e15.


@register("nasa")
class Nasa(Dataset):
    """Four 18650 cells with impedance (NASA Ames 2007).

    `cells` is `all` or some of the 34, as in `B0005+B0029`. `path` reads NASA's own files: one
    .mat file, a folder of them or the official zip.
    """

    source = nasa_records.SOURCE
    citation = nasa_records.CITATION
    terms = nasa_records.TERMS
    eol_rule = RULES["first"].format(1.4)
    cleaning = (
        "Discharges with an empty or zero capacity are dropped and keep their number. Re and Rct "
        "are those of the latest earlier impedance test whose fit is real and within 0 to 1 ohm."
    )

    def __init__(
        self, cells: str = "", threshold: float = 1.4, rule: str = "first", path: str = ""
    ) -> None:
        self.cells, self.threshold = cells, positive("threshold", threshold)
        self.path = Path(path).expanduser() if path else None
        self.rule = one_of("end-of-life rule", rule, EOL_RULES)

    def files(self, folder: DataFolder) -> list[PublicFile]:
        return [] if self._mat_files(folder) else pinned("nasa")

    def load(self, folder: DataFolder) -> Fleet:
        names = self._names()
        if path := self._mat_files(folder):
            read = nasa_mat.read_cells(path, names)
            records = {name: nasa_records.tabulate(tests) for name, tests in read.items()}
        else:
            records = nasa_records.read_metadata(*folder.fetch(pinned("nasa")))
        cells = [self._cell(name, records[name]) for name in names]
        if self.rule == "first" and (stillborn := [c.name for c in cells if c.eol == c.time[0]]):
            log.warning(
                "The first discharge is already at or below %g Ah in %s. Choose other cells, a "
                "lower threshold or rule=last.",
                self.threshold,
                ", ".join(stillborn),
            )
        return Fleet(
            cells,
            self.threshold,
            FALLING,
            Protocol(start=20, step=5, lead=10),
            value_name="capacity",
            value_unit="Ah",
            about={"eol_rule": RULES[self.rule].format(self.threshold)},
        )

    def _names(self) -> list[str]:
        return nasa_mat.cell_names(self.cells, CLASSIC, self.path)

    def _mat_files(self, folder: DataFolder) -> Path | None:
        """Where NASA's own files are, if they are to be read in place of the pinned table."""
        if self.path:
            return self.path
        return None if folder.holds(pinned("nasa")) else nasa_mat.own_copy(folder, self._names())

    def _cell(self, name: str, tests: pd.DataFrame) -> Unit:
        ohms = tests[["Re", "Rct"]]
        ohms = ohms.where(((ohms > 0) & (ohms < MAX_OHMS)).all(axis=1), axis=0).ffill()
        discharge = tests["type"] == "discharge"
        kept = discharge & (tests["Capacity"] > 0)
        if not kept.any():
            raise InputError(f"The NASA cell {name} has no discharge with a capacity.")
        cycle, capacity = np.cumsum(discharge)[kept], tests["Capacity"][kept]
        life = end_of_life(cycle, capacity, self.threshold, FALLING, self.rule)
        return Unit(name, cycle, capacity, life, dict(ohms[kept].items()))
