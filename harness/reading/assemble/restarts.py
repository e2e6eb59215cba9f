"""Readings whose time starts again: units one below another, or a counter that restarts."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from harness.arrays import Bools, Floats, Ints
from harness.errors import InputError
from harness.reading.options import FileOptions
from harness.reading.series import Series
from harness.reading.table import first, listing
from harness.reading.table.names import Names, natural, without_additions

log = logging.getLogger(__name__)

_SHORTEST = 3


def resolve_restarts(readings: Series, options: FileOptions) -> Series:
    """With each block as a unit of its own, or with the time counted on through the blocks."""
    if options.repeated or readings.time.kind == "timestamps" or options.layout == "wide":
        return readings
    asked = options.layout if options.layout in ("stacked", "continued") else None
    known = np.flatnonzero(np.isfinite(readings.time.values) & np.isfinite(readings.value))
    time, value = readings.time.values[known], readings.value[known]
    fresh = np.diff(readings.unit.codes[known], prepend=-2) != 0
    restarts = ~fresh & (np.diff(time, prepend=0.0) < 0)
    starts = np.flatnonzero(fresh | restarts)
    again = restarts[starts]
    if not again.any() or not (asked or _in_blocks(time, value, starts, again)):
        return readings
    if not asked and not (len(readings.unit.labels) == 1 and _each_starts_new(value, starts)):
        at = known[first(restarts)]
        raise InputError(
            f"{readings.name}, row {readings.rows[at]}: the time of '{readings.unit[at]}' restarts "
            f"at {readings.time.values[at]:.12g}. Give --layout stacked if another unit starts "
            "there, or --layout continued if the same unit goes on. For the same readings taken "
            "twice, give --repeated first, last or mean."
        )
    block = (known[starts].searchsorted(np.arange(len(readings.rows)), side="right") - 1).clip(0)
    if asked == "continued":
        values = readings.time.values + _time_before(time, starts, again)[block]
        return replace(readings, time=replace(readings.time, values=values))
    log.info(
        "%s: the time restarts, so each of the %d blocks is a unit (--layout).",
        *(readings.name, len(starts)),
    )
    labels = [f"{readings.unit[known[start]]} {number}" for number, start in enumerate(starts, 1)]
    return replace(readings, unit=Names.of(labels, block))


def join_continued_files(parts: Sequence[Series], options: FileOptions) -> list[Series]:
    """Tables such as `A_part1` and `A_part2` are one unit's, if the value goes on."""
    joined, namesakes = list(parts), defaultdict(list)
    for place, part in enumerate(parts):
        if len(part.unit.labels) == 1 and not part.format and options.cells != "file":
            namesakes[without_additions(part.unit.labels[0])].append(place)
    for name, places in namesakes.items():
        places.sort(key=lambda place: natural(parts[place].unit.labels[0]))
        pieces = [parts[place] for place in places]
        labels = [part.unit.labels[0] for part in pieces]
        if len(set(labels)) < 2 or not all(_goes_on(*pair) for pair in pairwise(pieces)):
            continue
        log.warning("%s are read as one unit, '%s' (--cells file).", listing(labels), name)
        for place, part, before in zip(places, pieces, _counted_on(pieces), strict=True):
            time = replace(part.time, values=part.time.values + before)
            joined[place] = replace(part, unit=Names.of([name], part.unit.codes), time=time)
    return joined


def _counted_on(parts: Sequence[Series]) -> Floats:
    """What to add to each part's times. One that starts no later than the last has restarted."""
    times = [np.unique(part.time.values[np.isfinite(part.time.values)]) for part in parts]
    begins = np.array([True, *(later[0] <= earlier[0] for earlier, later in pairwise(times))])
    starts = np.cumsum([0, *map(len, times[:-1])])[begins]
    before = _time_before(np.concatenate(times), starts, starts > 0)
    return np.asarray(before[np.cumsum(begins) - 1])


def _goes_on(earlier: Series, later: Series) -> bool:
    """Whether `later` starts about where the trend of `earlier` leads."""
    values = []
    for part in (earlier, later):
        known = np.isfinite(part.time.values) & np.isfinite(part.value)
        times, order = np.unique(part.time.values[known], return_index=True)
        if len(times) < _SHORTEST:
            return False
        values.append(part.value[known][order])
    began, ended, resumed = np.median([values[0][:3], values[0][-3:], values[1][:3]], axis=1)
    expected = ended + 3 * (ended - began) / max(len(values[0]) - 3, 1)
    return bool(abs(resumed - expected) < abs(ended - began) / 3)


def _in_blocks(time: Floats, value: Floats, starts: Ints, again: Bools) -> bool:
    """Whether blocks of rising times start alike and disagree. Shuffled rows and copies do not."""
    edges = np.append(starts, len(time))
    if np.median(np.diff(edges)) < _SHORTEST:
        return False
    for place in np.flatnonzero(again):
        above, below, end = edges[place - 1 : place + 2]
        _, one, other = np.intersect1d(time[above:below], time[below:end], return_indices=True)
        if time[below] <= time[above + 1] and (value[above + one] != value[below + other]).any():
            return True
    return False


def _each_starts_new(value: Floats, starts: Ints) -> bool:
    """Whether each block starts far nearer to where the one above began than to where it ended."""
    began, ended, next_began = value[starts[:-1]], value[starts[1:] - 1], value[starts[1:]]
    worn = abs(ended - began) > 0.05 * abs(began)
    return bool((worn & (abs(next_began - began) < 0.5 * abs(next_began - ended))).all())


def _time_before(time: Floats, starts: Ints, again: Bools) -> Floats:
    """What each block's time is counted on from. After a restart at 0 comes one more step."""
    last, before = time[starts - 1], time[starts - 2]
    added = np.cumsum(np.where(again, last + (time[starts] <= 0) * (last - before), 0.0))
    return np.asarray(added - np.maximum.accumulate(np.where(again, 0.0, added)))
