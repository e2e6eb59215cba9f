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
    """Where the least-squares line of margin on feature reaches zero."""
    return float(feature.mean() - margin.mean() / _slope(feature, margin))


@dataclass(frozen=True)
class FeatureRoute:
    """A sum of features, and the threshold on it that stands for the value's."""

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
        feature, margin = (np.concatenate(columns) for columns in zip(*pairs, strict=True))
        if not (np.ptp(feature) and np.ptp(margin) and (slope := _slope(feature, margin))):
            raise NotApplicable(f"{label} does not change with the value in the training units")
        # How far the units' own relations lie apart, in the feature's terms.
        offsets = [f.mean() - m.mean() / slope for f, m in pairs]
        doubt = float(np.std(offsets, ddof=1)) if len(pairs) > 1 else 0.0
        return cls(tuple(names), relation(feature, margin, rng), -np.sign(slope), doubt)

    def track(self, history: History) -> Track:
        """The feature's margins, at the times when it was measured."""
        margin = self.direction * (self.threshold - _total(history, self.names))
        whole = Track(history.time, margin, history.now, history.horizon, doubt=self.doubt)
        return whole[np.flatnonzero(np.isfinite(margin))]


def _total(history: History, names: Sequence[str]) -> Floats:
    absent = np.full(len(history), np.nan)
    total: Floats = np.sum([history.features.get(name, absent) for name in names], axis=0)
    return total


def _slope(feature: Floats, margin: Floats) -> float:
    centred = feature - feature.mean()
    return float(centred @ margin / (centred @ centred))
