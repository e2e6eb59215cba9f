"""Finds the readings that lie far off a falling capacity's trend, where a file tells no more.

A jump is measured twice: as a share of the capacity, and against the steps around it. One that is
large both ways is sure. One that is less so is in doubt, and is left for the user to decide.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harness.arrays import Bools, Floats, Ints

_FEWEST = 8
#: The least share and the least number of usual steps, for a sure jump and for one in doubt.
_SURE, _DOUBTFUL = (0.10, 8.0), (0.03, 5.0)
# A capacity cannot leap upwards by ageing, so a smaller rise at the start is sure.
_RISE = (0.015, 5.0)
_MOST_FORMATION = 10
_NEIGHBOURS = 5
_LONGEST_BLOCK = 60


@dataclass(frozen=True, eq=False)
class Outliers:
    """Positions in a unit's record: `first` readings, `dips`, a `block`, or the `last` one.

    Dips in doubt are `scheduled` if later dips show them to be check-ups.
    """

    kind: str
    places: Ints
    sure: bool
    scheduled: bool = False


def outliers(time: Floats, value: Floats, *, dense: bool) -> list[Outliers]:
    """Unless the readings are `dense`, a knee fits between two, and no jump at an end is sure."""
    if len(value) < _FEWEST or not (abs(np.diff(value)) > _RISE[0] * np.median(value)).any():
        return []
    found, left = [], np.arange(len(value))
    for find in (_blocks, _dips, _first, _last):
        if len(left) >= _FEWEST:
            for group in find(time[left], value[left], dense):
                if group.places.size:
                    found.append(replace(group, places=left[group.places]))
            left = np.setdiff1d(left, [place for group in found for place in group.places])
    return found


def _beyond(jump: Any, level: Any, step: Any, least: tuple[float, float]) -> Bools:
    return np.asarray((jump > least[0] * level) & (jump > least[1] * step) & (level > 0))


def _around(values: Floats, reach: int) -> Floats:
    """Each value's neighbours on both sides, mirrored at the ends."""
    return sliding_window_view(np.pad(values, reach, mode="reflect"), 2 * reach + 1)


def _blocks(time: Floats, value: Floats, dense: bool) -> list[Outliers]:
    """A stretch that starts with a sharp fall and ends with a sharp return, as a rate test does.

    The capacity that a rest gives back is lost again slowly, and so makes no block.
    """
    steps = np.diff(value)
    step = 1.5 * np.quantile(abs(steps), 0.35)
    falls = np.flatnonzero(_beyond(-steps, value[:-1], step, _DOUBTFUL)) + 1
    inside = np.zeros(len(value), dtype=bool)
    for end in (
        np.flatnonzero(_beyond(steps, value[1:], step, _DOUBTFUL))[: None if dense else 0] + 1
    ):
        after = np.median(value[end : end + 3])
        for start in falls[(falls >= end - _LONGEST_BLOCK) & (falls <= end - _NEIGHBOURS)]:
            before, block = np.median(value[max(0, start - 3) : start]), value[start:end]
            level = min(before, after)
            apart = block.max() < (1 - _RISE[0]) * level and before > (1 - _DOUBTFUL[0]) * after
            if apart and _beyond(level - np.quantile(block, 0.25), level, step, _SURE):
                inside[start:end] = True
                break
    return [Outliers("block", np.flatnonzero(inside), True)]


def _dips(time: Floats, value: Floats, dense: bool) -> list[Outliers]:
    """Readings below those before and after them. A fall that stays down is never one."""
    near = _around(value, _NEIGHBOURS)
    before = np.maximum.accumulate(np.r_[-np.inf, value[:-1]])
    after = sliding_window_view(np.r_[value[1:], [-np.inf] * _NEIGHBOURS], _NEIGHBOURS).max(axis=1)
    level = np.minimum(np.median(near, axis=1), np.minimum(before, after))
    steps = abs(np.diff(value))
    # A low quantile, as every dip makes two large steps of its own.
    step = 1.5 * np.quantile(_around(np.r_[steps, steps[-1]], 12), 0.35, axis=1)
    sure = _beyond(level - value, level, step, _SURE)
    doubtful = _beyond(level - value, level, step, _DOUBTFUL) & ~sure
    gaps = np.diff(time[sure | doubtful])
    scheduled = len(gaps) >= 2 and np.ptp(gaps) == 0 and gaps[0] > np.median(np.diff(time))
    if scheduled:  # That is known only from the third dip on.
        sure |= doubtful & (np.cumsum(sure | doubtful) > 2)
        doubtful &= ~sure
    return [
        Outliers("dips", np.flatnonzero(sure), True),
        Outliers("dips", np.flatnonzero(doubtful), False, bool(scheduled)),
    ]


def _first(time: Floats, value: Floats, dense: bool) -> list[Outliers]:
    """Readings that all lie below the trend that follows them, or all above it."""
    steps = np.diff(value)
    for count in range(min(_MOST_FORMATION, len(value) // 3), 0, -1):
        ahead, start = abs(steps[count:][:10]), value[count : count + _NEIGHBOURS]
        level, step = np.median(start), np.median(ahead)
        rise = min(value[count], level + 2 * step) - value[:count].max()
        if _beyond(rise, level, step, _RISE):
            return [Outliers("first", np.arange(count), dense or rise > _SURE[0] * level)]
        fall = value[:count].min() - max(value[count], level)
        # Ageing went on through any cycles that are missing in between.
        missing = (time[count] - time[count - 1]) / np.median(np.diff(time[count:][:10])) - 1
        fall = min(fall, -steps[count - 1]) - max(missing, 0) * step
        if dense and _beyond(fall, level, ahead[:5].max(), _DOUBTFUL):
            return [Outliers("first", np.arange(count), False)]
    return []


def _last(time: Floats, value: Floats, dense: bool) -> list[Outliers]:
    """One last reading far below a smooth trend. Two that are down are a death."""
    gaps = np.diff(time[-9:])
    step = (abs(np.diff(value[-9:-1])) / gaps[:-1]).max() * max(gaps[-1], np.median(gaps))
    jump, level = value[-2] - value[-1], value[-2]
    if not _beyond(jump, level, step, _DOUBTFUL if dense else _SURE):
        return []
    sure = dense and bool(_beyond(jump, level, step, _SURE))
    return [Outliers("last", np.array([len(value) - 1]), sure)]
