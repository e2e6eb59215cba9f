"""End of discharge on NASA's 18650 cells: each discharge is a unit."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from harness import Dataset, Fleet, InputError, Protocol, Unit, register
from harness.downloads import DataFolder, PublicFile
from harness.fleet import FALLING

from . import nasa_records
from .options import chosen_cells
from .pinned import pinned
from .simulation import run_to_failure

if TYPE_CHECKING:
    import pandas as pd

THRESHOLD = 2.7  # V
# How many discharges each cell has in pins/nasa-eod.toml, in that file's order.
PINNED_CURVES = {"B0006": 168, "B0005": 168, "B0007": 168, "B0018": 132}


@register("nasa-eod")
class NasaEod(Dataset):
    """Real discharges of a NASA cell, each to 2.7 V."""

    source = nasa_records.SOURCE
    citation = nasa_records.CITATION
    terms = nasa_records.TERMS
    eol_rule = "The first sample at or below 2.7 V."
    cleaning = "The samples after the end of discharge, which run on into a rest, are dropped."

    def __init__(self, cells: str = "B0005", units: int = 21, discharges: str = "spread") -> None:
        self.cells, self.units, self.discharges = cells, units, discharges

    def files(self, folder: DataFolder) -> list[PublicFile]:
        return list(self._pinned().values())

    def load(self, folder: DataFolder) -> Fleet:
        import pandas as pd

        files = self._pinned()
        paths = folder.fetch(list(files.values()))
        units = [_unit(name, pd.read_csv(path)) for name, path in zip(files, paths, strict=True)]
        return Fleet(
            units,
            THRESHOLD,
            FALLING,
            Protocol(start=600, step=200, lead=200),
            time_unit="seconds",
            value_name="voltage",
            value_unit="V",
        )

    def _pinned(self) -> dict[str, PublicFile]:
        pins = iter(pinned("nasa-eod"))
        curves = {cell: list(islice(pins, count)) for cell, count in PINNED_CURVES.items()}
        return {
            name: curves[cell][index]
            for cell in chosen_cells(self.cells, curves)
            for name, index in self._chosen(cell, len(curves[cell]))
        }

    def _chosen(self, cell: str, count: int) -> Iterator[tuple[str, int]]:
        """The unit's name and the index of each wanted discharge, among a cell's `count`."""
        if self.discharges in ("spread", "all"):
            wanted = count if self.discharges == "all" else min(self.units, count)
            numbers = np.linspace(1, count, wanted).round().astype(int).tolist()
        else:
            numbers = sorted({int(part) for part in self.discharges.split("+")})
        for number in numbers:
            if not 1 <= number <= count:
                raise InputError(f"{cell} has discharges 1 to {count}, and no {number}.")
            yield f"{cell}-{number:03}", number - 1


def _unit(name: str, curve: pd.DataFrame) -> Unit:
    time, voltage = curve["Time"].to_numpy(), curve["Voltage_measured"].to_numpy()
    features = {
        "current": curve["Current_measured"].to_numpy(),
        "temperature": curve["Temperature_measured"].to_numpy(),
    }
    return run_to_failure(name, time, voltage, THRESHOLD, FALLING, features)
