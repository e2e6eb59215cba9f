"""What each running unit's own trend says, whatever the algorithm."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.arrays import Floats
from harness.fleet import History
from harness.formulas._power_law import FEWEST_READINGS, PowerLaw
from harness.workflows.forecasting.specs import Spec


@dataclass(frozen=True)
class Trends:
    """The power law of each unit that has one, and the age at which it meets the threshold."""

    laws: Mapping[str, PowerLaw]
    ends: Mapping[str, float]

    @classmethod
    def of(cls, histories: Mapping[str, History]) -> Self:
        """A voltage under a load follows no such law."""
        usable = {n: h for n, h in histories.items() if len(h) >= FEWEST_READINGS and not h.load}
        laws = {name: PowerLaw.fitted(h.time, h.value) for name, h in usable.items()}
        return cls(laws, {n: laws[n].reaches(h.threshold, h.direction) for n, h in usable.items()})

    def life_by(self, share: float, units: Collection[str], method: str = "inverted_cdf") -> float:
        """That quantile of these units' ends of life, or NaN if none has a trend."""
        return _quantile([self.ends[name] for name in units if name in self.ends], share, method)

    def figure(self, spec: Spec, units: Collection[str]) -> float:
        """What a specification is about, if the trends continue. A tie goes in its favour."""
        method = "higher" if spec.at_least else "lower"
        if spec.age is None:
            return self.life_by(spec.share, units, method)
        ages: Floats = np.array([spec.age])
        values = [self.laws[name].at(ages)[0] for name in units if name in self.laws]
        return _quantile(values, 0.5, method)


def _quantile(numbers: list[float], share: float, method: str) -> float:
    return float(np.quantile(numbers, share, method=method)) if numbers else np.nan  # type: ignore[call-overload]
