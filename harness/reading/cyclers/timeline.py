"""Checks that an export's records follow each other, and splits it where a test starts anew."""

import logging
from dataclasses import replace
from itertools import pairwise

import numpy as np

from harness.arrays import Bools, Floats
from harness.reading.cyclers.records import CyclerRecords
from harness.reading.table import first
from harness.text import counted

log = logging.getLogger(__name__)

# Clocks are written to the second at worst.
_JITTER = 1.0


def changes(records: CyclerRecords, *names: str) -> Bools:
    """The first record, and each at which one of these fields takes another value."""
    changed: Bools = np.arange(len(records)) == 0
    for name in names:
        if name in records:
            after, before = records[name][1:], records[name][:-1]
            changed[1:] |= (after != before) & ~(np.isnan(after) & np.isnan(before))
    return changed


def tests_in(records: CyclerRecords) -> list[CyclerRecords]:
    """The tests that were pasted into one file, each with a time and cycle that never fall."""
    if "voltage" not in records:  # It has a row for each cycle, and their times do not matter.
        again = np.diff(records["cycle"], prepend=0.0) < 0
        return [_numbered_on(test) for test in _cut(records, again & (records["cycle"] <= 1))]
    if "time" not in records:
        records = _with(records, time=_from_step_times(records))
    time = records["time"]
    falls = np.diff(time, prepend=-np.inf) < -_JITTER
    if not falls.any():
        return [_numbered_on(_in_order(records))]
    if falls.sum() > 0.9 * len(records):  # The newest record comes first.
        return tests_in(records.keep(slice(None, None, -1)))
    before = np.r_[0.0, time[:-1]]
    again = falls & (time <= time[0] + 60) & (np.r_[time[1:], np.inf] < before)
    if "cycle" in records:
        resumed = again & (np.diff(records["cycle"], prepend=np.inf) > 0)
        records = _with(records, time=time + np.cumsum(before * resumed))
        again &= ~resumed & (records["cycle"] <= max(records["cycle"][0], 1))
    if "step" in records:
        again &= records["step"] == records["step"][0]
    return [_numbered_on(_in_order(test)) for test in _cut(records, again)]


def _cut(records: CyclerRecords, starts: Bools) -> list[CyclerRecords]:
    edges = [0, *np.flatnonzero(starts), len(records)]
    return [records.keep(slice(start, end)) for start, end in pairwise(edges)]


def _with(records: CyclerRecords, **fields: Floats) -> CyclerRecords:
    return replace(records, fields={**records.fields, **fields})


def _from_step_times(records: CyclerRecords) -> Floats:
    clock = records["step_time"]
    passed = np.diff(clock, prepend=0.0)
    if (passed >= 0).all():
        return clock
    return np.cumsum(np.where((passed < 0) | changes(records, "cycle", "step"), clock, passed))


def _in_order(records: CyclerRecords) -> CyclerRecords:
    """Without records that repeat earlier ones, or whose clock is behind for that record alone."""
    time = records["time"]
    reached = np.maximum.accumulate(time)
    late = time < reached - _JITTER
    if late.any():
        blip = ~np.r_[late[1:], time[-1] != 0] & ((time == 0) | ~np.r_[False, late[:-1]])
        if (wrong := late & ~blip & ~np.isin(time, time[~late])).any():
            at = first(wrong)
            raise records.error(
                at, f"the time goes back, from {reached[at]:.10g} to {time[at]:.10g}."
            )
        log.warning(
            "%s: left out %s whose time goes back. The first is in line %d.",
            *(records.name, counted(int(late.sum()), "record"), records.rows[first(late)]),
        )
    records = _with(records, time=reached)
    return records.keep(~late) if late.any() else records


def _numbered_on(records: CyclerRecords) -> CyclerRecords:
    """A loop's counter goes back to its start while the test goes on, so the count is continued."""
    if "cycle" not in records:
        return records
    cycle = records["cycle"]
    change = np.diff(cycle, prepend=cycle[0])
    moves = np.flatnonzero(change)
    skips = np.r_[change[moves][1:] > 1, False] | np.r_[False, change[moves][:-1] > 1]
    wrong = (change[moves] < 0) & ((cycle[moves] > 1) | skips)
    if wrong.any():
        at = moves[first(wrong)]
        raise records.error(at, f"the cycle goes back, from {cycle[at - 1]:g} to {cycle[at]:g}.")
    if (change < 0).any():
        log.info(
            "%s: the cycle number restarts in line %d, so the count is continued from the "
            "previous cycle.",
            *(records.name, records.rows[first(change < 0)]),
        )
    return _with(records, cycle=cycle + np.cumsum(np.where(change < 0, 1 - change, 0)))
