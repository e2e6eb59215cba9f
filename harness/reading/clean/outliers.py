"""Finds the readings that lie far off a falling capacity's trend, where a file tells no more.

A jump is measured twice: as a share of the capacity, and against the steps around it. One that is
large both ways is sure. One that is less so is in doubt, and is left for the user to decide.
"""

from dataclasses import dataclass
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


@dataclass(frozen=True, eq=False)
class Outliers:
    """Positions in a unit's record, which are `first` readings, `dips`, or the `last` one."""

    kind: str
    places: Ints
    sure: bool


def outliers(time: Floats, value: Floats, *, dense: bool) -> list[Outliers]:
    """Unless the readings are `dense`, a knee fits between two, and no jump at an end is sure."""
    if len(value) < _FEWEST or not (abs(np.diff(value)) > _RISE[0] * np.median(value)).any():
        return []
    found, left = [], np.arange(len(value))
    for find in (_dips, _first, _last):
        if len(left) >= _FEWEST:
            for own in find(time[left], value[left], dense):
                if own.places.size:
                    found.append(Outliers(own.kind, left[own.places], own.sure))
            left = np.setdiff1d(left, [place for own in found for place in own.places])
    return found


def _beyond(jump: Any, level: Any, step: Any, least: tuple[float, float]) -> Bools:
    return np.asarray((jump > least[0] * level) & (jump > least[1] * step) & (level > 0))


def _around(values: Floats, reach: int) -> Floats:
    """Each value's neighbours on both sides, mirrored at the ends."""
    return sliding_window_view(np.pad(values, reach, mode="reflect"), 2 * reach + 1)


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
    if len(gaps) >= 2 and np.ptp(gaps) == 0 and gaps[0] > np.median(np.diff(time)):  # A schedule.
        sure, doubtful = sure | doubtful, doubtful & False
    return [
        Outliers("dips", np.flatnonzero(sure), True),
        Outliers("dips", np.flatnonzero(doubtful), False),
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
        if dense and _beyond(min(fall, -steps[count - 1]), level, ahead[:5].max(), _DOUBTFUL):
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
