"""Keeps weight on the future in which a cell's present trend goes on, with no knee.

Whether a knee will come is the same question for all the cells of a lot, and the training labs
cannot answer it for a new one.
"""

from collections.abc import Sequence

import numpy as np

from harness import History
from harness.arrays import Floats
from harness.formulas._power_law import PowerLaw

from ..stacking import LEVELS
from ._estimates import HIGH, LOW
from .network import KNOTS
from .shape import log_ratio

_WEIGHT = 0.3
_BENDING = (1.1, 1.5)  # Over these powers the cell shows its own knee, and the weight goes to 0.
# A trend that leaves this many ages has half the weight. Few cells last so long without a knee.
_FAR = 6.0
_CONVINCING = 0.5  # Failed peers.
_WIDTH = 0.6  # Of the trend's error, relative to the forecast's.
_FURTHEST = 100.0  # Ages.


def pooled_with_trend(knots: Floats, histories: Sequence[History], failed_alike: Floats) -> Floats:
    """From quantiles of the log ratios at `KNOTS`, those of the mixture at `LEVELS`.

    Failed peers that looked like the cell have shown what comes, so they take the weight away.
    """
    from scipy.special import ndtri

    trends = [PowerLaw.fitted(history.time, history.value) for history in histories]
    ends = [t.reaches(h.threshold, h.direction) for t, h in zip(trends, histories, strict=True)]
    first, last = np.transpose([history.time[[0, -1]] for history in histories])
    ages = np.minimum((ends - last) / (last - first), _FURTHEST)
    straight = np.interp([trend.power for trend in trends], _BENDING, (1.0, 0.0))
    weight = _WEIGHT * straight * np.exp(-failed_alike / _CONVINCING) / (1 + (ages / _FAR) ** 2)

    scores = ndtri(LEVELS)
    width = _WIDTH * (knots[:, [HIGH]] - knots[:, [LOW]]) / 3.29
    both = np.hstack(
        [
            [np.interp(scores, ndtri(KNOTS), row) for row in knots],
            log_ratio(ages)[:, None] + width * scores,
        ]
    )
    order = both.argsort(axis=1)
    masses = np.where(order < len(LEVELS), 1 - weight[:, None], weight[:, None]) / len(LEVELS)
    shares, ordered = masses.cumsum(axis=1) - masses / 2, np.take_along_axis(both, order, axis=1)
    return np.array([np.interp(LEVELS, *row) for row in zip(shares, ordered, strict=True)])
