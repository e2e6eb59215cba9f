"""A unit's present trend: a power of its age, fitted to its own readings."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.arrays import Floats

FEWEST_READINGS = 3
_MOST_POINTS = 60  # More readings are first reduced to so many medians.
_INDEPENDENT = 12  # Neighbouring readings err together, so no more than these count.
_LOG_POWERS = np.linspace(np.log(0.2), np.log(10), 41)
# A weak lognormal prior on the power. It matters only with few or noisy readings.
_USUAL_POWER, _POWER_SPREAD = 0.8, 0.5
_FURTHEST = 1e4  # Ages.


@dataclass(frozen=True)
class PowerLaw:
    """value = start + change * ((time - birth) / (now - birth)) ** power."""

    start: float
    change: float
    power: float
    birth: float
    now: float

    @classmethod
    def fitted(cls, time: Floats, value: Floats) -> Self:
        """By least squares with Huber's weights. It needs `FEWEST_READINGS`."""
        birth, now = min(float(time[0]), 0.0), float(time[-1])
        x, y = condensed((time - birth) / (now - birth), value)
        # A median of three leaves a steady fall as it is, and takes out a wild reading.
        y = np.concatenate([y[:1], np.sort([y[:-2], y[1:-1], y[2:]], axis=0)[1], y[-1:]])
        weights, floor = np.ones(len(y)), 3e-4 * np.ptp(y) ** 2 + 1e-300
        logs = _LOG_POWERS
        for reach in (0.5, 0.1, 0.01, 0.0):  # Each pass searches closer around the last best power.
            curves = x ** np.exp(logs)[:, None]
            means, level = curves @ weights / weights.sum(), y @ weights / weights.sum()
            centred = curves - means[:, None]
            slopes = centred @ (weights * y) / (centred**2 @ weights + 1e-300)
            misses = y - level - slopes[:, None] * centred
            cost = min(len(y), _INDEPENDENT) * np.log(misses**2 @ weights + floor)
            best = int(np.argmin(cost + ((logs - np.log(_USUAL_POWER)) / _POWER_SPREAD) ** 2))
            found = level - slopes[best] * means[best], slopes[best], np.exp(logs[best])
            limit = 3 * np.median(abs(misses[best])) + np.sqrt(floor / len(y))
            weights = limit / np.maximum(abs(misses[best]), limit)
            logs = (logs[best] + reach * np.linspace(-1, 1, 21)).clip(*_LOG_POWERS[[0, -1]])
        return cls(float(found[0]), float(found[1]), float(found[2]), birth, now)

    def at(self, time: Floats) -> Floats:
        """The trend's value at those times."""
        age = (time - self.birth) / (self.now - self.birth)
        return np.asarray(self.start + self.change * age**self.power)

    def reaches(self, threshold: float, direction: int) -> float:
        """When the trend crosses the threshold: no earlier than `now`, and `inf` if never."""
        if direction * self.change <= 0:
            return np.inf
        logs = np.log(max((threshold - self.start) / self.change, 1.0)) / self.power
        if logs > np.log(_FURTHEST):
            return np.inf
        return self.birth + (self.now - self.birth) * float(np.exp(logs))


def condensed(time: Floats, value: Floats, most: int = _MOST_POINTS) -> tuple[Floats, Floats]:
    """At most so many points, each the median of neighbouring readings."""
    if len(time) <= most:
        return time, value
    size = len(time) // most
    size -= 1 - size % 2  # The median of an odd number is one of the readings.
    rows = np.linspace(0, len(time) - size, most).round().astype(np.intp)[:, None] + np.arange(size)
    return time[rows[:, size // 2]], np.sort(value[rows])[:, size // 2]
