"""The two-stage route of Saxena et al. (2009): trend a feature, and map it to the value.

The map is monotone, so the mapped trend reaches the threshold just when the feature reaches an
equivalent one. That is all that is kept of it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from harness import Fleet, History, NotApplicable
from harness.arrays import Floats

from .tracks import Track, working_life

#: From the training units' features and margins, the feature at which the margin is zero.
Relation = Callable[[Floats, Floats, np.random.Generator], float]


def linear_relation(feature: Floats, margin: Floats) -> float:
    """The least-squares line of feature on margin, at zero.

    The other way round, noise in the feature would flatten the line and put failure too late.
    """
    return float(np.polyfit(margin, feature, 1)[1])


@dataclass(frozen=True)
class FeatureRoute:
    """A sum of features, and the threshold on it that stands for the value's.

    `doubt` is the deviation of the training units' own thresholds.
    """

    names: tuple[str, ...]
    threshold: float
    direction: float
    doubt: float

    @classmethod
    def learn(
        cls, fleet: Fleet, names: Sequence[str], relation: Relation, rng: np.random.Generator
    ) -> Self:
        """Relate the features to the value over the training units' working lives."""
        label = "+".join(names)
        pairs = []
        for unit in fleet:
            history = working_life(fleet, unit)
            feature = _total(history, names)
            if (known := np.isfinite(feature)).any():
                pairs.append((feature[known], Track.of(history).margin[known]))
        if not pairs:
            raise NotApplicable(f"it needs training units with the feature {label}")
        # The slope is taken within units, since each may have a level of its own.
        covariance = sum((f - f[0]) @ (m - m.mean()) for f, m in pairs)
        if not (covariance and any(np.ptp(m) for _, m in pairs)):
            raise NotApplicable(f"{label} does not change with the value in the training units")
        slope = covariance / sum(len(m) * m.var() for _, m in pairs)
        levels = np.array([f.mean() - slope * m.mean() for f, m in pairs])
        features, margins = zip(*pairs, strict=True)
        shifts = np.repeat(levels.mean() - levels, [len(f) for f in features])
        threshold = relation(np.concatenate(features) + shifts, np.concatenate(margins), rng)
        doubt = float(levels.std(ddof=1)) if len(pairs) > 1 else 0.0
        return cls(tuple(names), threshold, -float(np.sign(slope)), doubt)

    def track(self, history: History) -> Track:
        """The feature's margins, at the times when it was measured."""
        margin = self.direction * (self.threshold - _total(history, self.names))
        whole = Track(history.time, margin, history.now, history.horizon, doubt=self.doubt)
        return whole[np.flatnonzero(np.isfinite(margin))]


def _total(history: History, names: Sequence[str]) -> Floats:
    absent = np.full(len(history), np.nan)
    total: Floats = np.sum([history.features.get(name, absent) for name in names], axis=0)
    return total
