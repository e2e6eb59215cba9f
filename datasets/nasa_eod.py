"""End of discharge on NASA's 18650 cells: each discharge is a unit."""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from harness import Dataset, Fleet, InputError, Protocol, Unit, register
from harness.downloads import DataFolder, PublicFile
from harness.fleet import FALLING

from . import nasa_mat, nasa_records
from .options import positive
from .pinned import pinned
from .simulation import run_to_failure

log = logging.getLogger(__name__)

THRESHOLD = 2.7  # V
USUAL = ("B0005",)
# How many discharges each cell has in pins/nasa-eod.toml, in that file's order.
PINNED_CURVES = {"B0006": 168, "B0005": 168, "B0007": 168, "B0018": 132}
COLUMNS = ("Time", "Voltage_measured", "Current_measured", "Temperature_measured")


@register("nasa-eod")
class NasaEod(Dataset):
    """Real discharges of one NASA cell to 2.7 V. Its results apply to that cell only.

    `discharges` is `spread` (`units` of each cell's, evenly over its life), `all`, or numbers as
    in `1+50+100`. `cells` and `path` are those of `nasa`.
    """

    source = nasa_records.SOURCE
    citation = nasa_records.CITATION
    terms = nasa_records.TERMS
    eol_rule = "The first sample at or below 2.7 V."
    cleaning = (
        "The samples after the end of discharge, which run on into a rest, are dropped. So is a "
        "discharge that begins at or below 2.7 V, which none of the four classic cells has."
    )

    def __init__(
        self, cells: str = "", units: int = 21, discharges: str = "spread", path: str = ""
    ) -> None:
        if not re.fullmatch(r"spread|all|[0-9]{1,9}(\+[0-9]{1,9})*", discharges):
            raise InputError(f"discharges must be spread, all or like 1+50, not '{discharges}'.")
        positive("units", units)
        self.cells, self.units, self.discharges = cells, units, discharges
        self.path = Path(path).expanduser() if path else None

    def files(self, folder: DataFolder) -> list[PublicFile]:
        if self._mat_files(folder):
            return []
        return list(self._pinned().values()) or [nasa_mat.ARCHIVE]

    def load(self, folder: DataFolder) -> Fleet:
        path = self._mat_files(folder)
        if path is None and (files := self._pinned()):
            curves = dict(zip(files, map(_read, folder.fetch(list(files.values()))), strict=True))
        else:
            curves = self._from_mat(path or folder.fetch([nasa_mat.ARCHIVE])[0])
        units = [_unit(name, curve) for name, curve in curves.items()]
        if empty := [unit.name for unit in units if unit.value[0] <= THRESHOLD]:
            log.warning("Left out, since they begin at or below 2.7 V: %s.", ", ".join(empty))
        return Fleet(
            [unit for unit in units if unit.name not in empty],
            THRESHOLD,
            FALLING,
            Protocol(start=600, step=200, lead=200),
            time_unit="seconds",
            value_name="voltage",
            value_unit="V",
        )

    def _names(self) -> list[str]:
        return nasa_mat.cell_names(self.cells, USUAL, self.path)

    def _mat_files(self, folder: DataFolder) -> Path | None:
        """Where NASA's own files are, if they are to be read in place of the pinned curves."""
        if self.path:
            return self.path
        if (files := self._pinned()) and folder.holds(list(files.values())):
            return None
        return nasa_mat.own_copy(folder, self._names())

    def _pinned(self) -> dict[str, PublicFile]:
        """Each unit's curve, or nothing if a cell's curves are only in the official archive."""
        if not set(cells := self._names()) <= set(PINNED_CURVES):
            return {}
        pins = iter(pinned("nasa-eod"))
        curves = {cell: list(islice(pins, count)) for cell, count in PINNED_CURVES.items()}
        return self._chosen({cell: curves[cell] for cell in cells})

    def _from_mat(self, path: Path) -> dict[str, Any]:
        cells = nasa_mat.read_cells(path, self._names()).items()
        return self._chosen(
            {cell: [t["data"] for t in tests if t["type"] == "discharge"] for cell, tests in cells}
        )

    def _chosen(self, discharges: Mapping[str, list[Any]]) -> dict[str, Any]:
        """The wanted ones among each cell's discharges, by the name of the unit."""
        chosen = {}
        for cell, curves in discharges.items():
            count = len(curves)
            if self.discharges in ("spread", "all"):
                wanted = count if self.discharges == "all" else min(self.units, count)
                numbers = np.linspace(1, count, wanted).round().astype(int).tolist()
            else:
                numbers = sorted({int(part) for part in self.discharges.split("+")})
            for number in numbers:
                if not 1 <= number <= count:
                    raise InputError(f"{cell} has discharges 1 to {count}, and no {number}.")
                chosen[f"{cell}-{number:03}"] = curves[number - 1]
        if not chosen:
            raise InputError(f"There is no discharge in {', '.join(discharges)}.")
        return chosen


@register("nasa-eod-cells")
class NasaEodCells(NasaEod):
    """As nasa-eod, from all four cells: each is predicted by models that never saw it."""

    def __init__(
        self,
        cells: str = "B0005+B0006+B0007+B0018",
        units: int = 21,
        discharges: str = "spread",
        path: str = "",
    ) -> None:
        super().__init__(cells, units, discharges, path)

    def load(self, folder: DataFolder) -> Fleet:
        return replace(super().load(folder), load="current")


def _read(path: Path) -> dict[str, Any]:
    header, *rows = path.read_text(encoding="utf-8").splitlines()
    return dict(zip(header.split(","), np.loadtxt(rows, delimiter=",").T, strict=True))


def _unit(name: str, curve: Mapping[str, Any]) -> Unit:
    try:
        time, voltage, current, temperature = np.array(
            [np.atleast_1d(curve[column]) for column in COLUMNS], dtype=float
        )
    except (KeyError, TypeError, ValueError) as error:
        needed = ", ".join(COLUMNS)
        raise InputError(f"The discharge {name} needs equally long lists of {needed}.") from error
    features = {"current": current, "temperature": temperature}
    unit = run_to_failure(name, time, voltage, THRESHOLD, FALLING, features)
    return replace(unit, group=name.rpartition("-")[0])
