"""One degradation value from many sensors."""

from collections.abc import Mapping, Sequence

import numpy as np

from harness import Fleet, HealthIndex, InputError
from harness.arrays import Floats
from harness.fleet import RISING

NEW_ROWS, WORN_ROWS = 20, 5


class LinearHealthIndex(HealthIndex):
    """The weighted sum of `sensors` that best reads 0 on a new unit and 1 on a worn one.

    The weights are a least-squares fit to the first and last rows of the failed training units,
    and the threshold is their mean index at failure. Each row's index uses that row alone: it is
    not smoothed, so that trend models meet the independent noise that they assume.
    """

    direction = RISING

    def __init__(self, sensors: Sequence[str]) -> None:
        self.sensors = tuple(sensors)

    def fit(self, fleet: Fleet) -> None:
        lives = [self._rows(unit.features)[unit.time <= unit.age] for unit in fleet.failed]
        if not lives:
            raise InputError("A health index needs at least one training unit that has failed.")
        new = np.concatenate([rows[:NEW_ROWS] for rows in lives])
        worn = np.concatenate([rows[-WORN_ROWS:] for rows in lives])
        rows, target = np.vstack([new, worn]), np.repeat([0.0, 1.0], [len(new), len(worn)])
        self.centre, self.offset = rows.mean(axis=0), float(target.mean())
        # A sensor that never moves gets no weight.
        scale = np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), np.inf)
        self.weights = (
            np.linalg.lstsq((rows - self.centre) / scale, target - self.offset)[0] / scale
        )
        self.threshold = float(self._index(np.array([rows[-1] for rows in lives])).mean())

    def __call__(self, time: Floats, features: Mapping[str, Floats]) -> Floats:
        return self._index(self._rows(features))

    def _rows(self, features: Mapping[str, Floats]) -> Floats:
        return np.column_stack([features[name] for name in self.sensors])

    def _index(self, rows: Floats) -> Floats:
        # Not a matrix product, whose last digit may depend on how many rows follow.
        return np.asarray(((rows - self.centre) * self.weights).sum(axis=1) + self.offset)
