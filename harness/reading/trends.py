"""How a column of readings moves over a unit's life."""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Floats


def trend(value: Floats) -> int:
    """The sign of the change from the first third to the last, or 0 if it is within the noise."""
    if len(value) < 3:
        return 0
    third = len(value) // 3
    change = np.median(value[-third:]) - np.median(value[:third])
    noise = np.median(abs(np.diff(value, 2)))
    return int(np.sign(change)) if abs(change) > 2 * noise else 0


def initial_level(value: Floats) -> float:
    """About where a unit starts, whatever its first cycles were."""
    return float(np.sort(early := value[:9])[len(early) // 2])


def ends(value: Floats) -> tuple[float, float]:
    """The first and the last value, each as a median of three if the record is long enough."""
    if len(value) < 9:
        return float(value[0]), float(value[-1])
    return float(np.median(value[:3])), float(np.median(value[-3:]))


def start_as_new(records: Sequence[Floats]) -> bool:
    """Whether all these records wear from about one level, as different units of one kind do."""
    starts, lasts = np.array([ends(record) for record in records]).T
    start, wear = np.median(starts), np.median(lasts - starts)
    if abs(wear) <= 0.03 * abs(start):
        return False
    return bool((((lasts - starts) / wear > 0.25) & (abs(starts - start) < abs(wear) / 3)).all())
