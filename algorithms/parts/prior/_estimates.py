"""The prior's estimates of a cell's life at several moments of its history."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.arrays import Floats

from .network import KNOTS, Networks
from .shape import Shape, ages_of, log_ratio
from .training import FEWEST_READINGS

#: The moments, as shares of a history. A forecast needs only the recent ones.
WHOLE = np.arange(1, 33) / 32
RECENT = WHOLE[-12:]
MEDIAN, LOW, HIGH = (int(KNOTS.searchsorted(level)) for level in (0.5, 0.05, 0.95))
_MEMORY = 0.12  # An estimate's weight falls by e over this share of the age.


@dataclass(frozen=True)
class Estimates:
    """Arrays of (cells, moments, ...). Ages and lives count from each cell's first reading.

    `odds` are the network's quantiles, on the scale of `log_ratio`. `doubt` is the standard
    deviation of the log life. `steady` is the median's log ratios after smoothing over the earlier
    moments, so that a recovery after a rest does not swing it.
    """

    age: Floats
    inputs: Floats
    odds: Floats
    doubt: Floats
    steady: Floats

    @classmethod
    def of(
        cls,
        networks: Networks,
        records: Sequence[tuple[Floats, Floats]],
        threshold: Floats | float,
        moments: Floats,
    ) -> Self:
        """From each cell's times and values. It needs `FEWEST_READINGS` above the threshold."""
        lasts = []
        for time, _ in records:
            seen = (time - time[0]).searchsorted((time[-1] - time[0]) * moments * (1 + 1e-9))
            lasts.append((seen - 1).clip(FEWEST_READINGS - 1, len(time) - 1))
        cases = [(*record, last) for record, last in zip(records, lasts, strict=True)]
        shape, size = Shape.of_each(cases), (len(records), len(moments))
        age = np.array([time[last] - time[0] for time, _, last in cases])
        # Early on, a cell may not yet have been above the threshold.
        limit = np.minimum(
            np.repeat(np.broadcast_to(threshold, size[0]), size[1]), 0.999 * shape.top
        )
        rows = shape.columns(limit)
        log_ratios = networks(rows).mean(axis=0).reshape(*size, -1)
        lives = log_life(log_ratios[..., [LOW, MEDIAN, HIGH]], age[..., None])
        doubt = (lives[..., 2] - lives[..., 0]) / 3.29 + 0.003
        earlier = np.minimum(age[:, None, :] / age[:, :, None], 1.0)
        weights = np.tril(np.exp((earlier - 1) / _MEMORY)) / doubt[:, None, :] ** 2
        smooth = (weights * lives[:, None, :, 1]).sum(axis=2) / weights.sum(axis=2)
        # The cell may have outlived the earlier estimates.
        smooth = np.maximum(smooth, (np.log(age) + lives[..., 1]) / 2)
        inputs = (rows / networks.spread).reshape(*size, -1)
        return cls(age, inputs, log_ratios, doubt, ratio_at(smooth, age))


def log_life(log_ratios: Floats, age: Floats) -> Floats:
    """The logarithm of the life that these log ratios imply at that age."""
    return np.asarray(np.log(age) + np.log1p(ages_of(log_ratios)))


def ratio_at(life: Floats, age: Floats) -> Floats:
    """The inverse of `log_life`. Nothing is left to a cell that is older than the life."""
    return log_ratio(np.expm1((life - np.log(age)).clip(0.0, 20.0)))
