"""End of discharge under drive cycles: CALCE's dynamic tests of one 18650 cell."""

import io
import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from harness import Dataset, Fleet, Plan, Protocol, Unit, register
from harness.citations import cite
from harness.downloads import DataFolder, PublicFile
from harness.fleet import FALLING

from .options import one_of
from .pinned import pinned
from .simulation import run_to_failure

_THRESHOLD = 2.501  # V. The cycler stops at 2.5 V, and some last readings lie just above that.
_PERIODS = {"DST": 360.0, "US06": 600.0, "BJDST": 916.0, "FUDS": 1372.0}  # s
_UNDER_LOAD = 0.05  # A
_NAME = re.compile(r"(?:(\d+)C_)?([A-Z]+\d*)_(\d+)SOC")
_COLUMNS = ("Test_Time(s)", "Step_Index", "Current(A)", "Voltage(V)")


@register("calce-drive")
class CalceDrive(Dataset):
    """24 drive-cycle discharges of one CALCE cell. Its figures hold for that cell only.

    With `plan=known` the planned load is the discharge's first period, repeated without end. With
    `plan=none` the future load is unknown.
    """

    source = (
        "Center for Advanced Life Cycle Engineering, University of Maryland: INR 18650-20R, cell "
        "SP20-2; copies from cliu0174/GST-IAEKF"
    )
    citation = cite("zheng2016")
    terms = "No licence stated; CALCE asks for a citation."
    eol_rule = "The first sample at or below 2.501 V."
    cleaning = (
        "Time counts from the first load of the drive cycle. The charge, rest and constant-current "
        "discharge before it are dropped, as are the samples after the end of discharge."
    )

    def __init__(self, plan: str = "known") -> None:
        self.plan = one_of("plan", plan, ("known", "none"))

    def files(self, folder: DataFolder) -> list[PublicFile]:
        return pinned("calce-drive")

    def load(self, folder: DataFolder) -> Fleet:
        units = [_discharge(path) for path in folder.fetch(self.files(folder))]
        return Fleet(
            [unit if self.plan == "known" else replace(unit, plan=None) for unit in units],
            _THRESHOLD,
            FALLING,
            Protocol(start=1500, step=500, lead=250),  # From after the longest period.
            time_unit="seconds",
            value_name="voltage",
            value_unit="V",
            load="current",
        )


@lru_cache(24)  # Both variants read the same workbooks, whose hashes have just been checked.
def _discharge(path: Path) -> Unit:
    time, step, current, voltage = _records(path)
    # The drive cycle is the step whose current varies most. The next step closes each period.
    drive = max(np.unique(step), key=lambda number: current[step == number].std())
    first = np.argmax((step == drive) & (abs(current) > _UNDER_LOAD))
    time, current, voltage = time[first:] - time[first], current[first:], voltage[first:]

    named = _NAME.search(path.stem)
    assert named is not None
    temperature, profile, charge = int(named[1] or 25), named[2], int(named[3])
    # The cycler logs the current that has flowed since the reading before.
    starts = time[time < _PERIODS[profile]]
    plan = Plan(starts, current[1 : len(starts) + 1], _PERIODS[profile])
    name = f"{profile}-{temperature}C-{charge}"
    unit = run_to_failure(name, time, voltage, _THRESHOLD, FALLING, {"current": current})
    conditions = {"temperature": temperature, "initial_state_of_charge": charge / 100}
    return replace(unit, group=profile, conditions=conditions, plan=plan)


def _records(path: Path) -> np.ndarray:
    """The files are in the .xlsx format, despite their suffix."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(path.read_bytes()))
    (sheet,) = (name for name in book.sheet_names if re.fullmatch(r"Channel_\d+-\d+", name))
    header, *rows = book.get_sheet_by_name(sheet).to_python()
    return np.array(rows, dtype=object)[:, [header.index(c) for c in _COLUMNS]].T.astype(float)
