"""The baseline that ignores every measurement."""

import numpy as np

from harness import Algorithm, Fleet, History, NotApplicable, Samples, register


@register("fleet-life")
class FleetLife(Algorithm):
    """Baseline: the training fleet's lifetimes, given survival so far.

    Censored units count by the Kaplan-Meier estimate. What survives the last failure is put at
    the latest age at which any unit was seen (Efron's correction).
    """

    def fit(self, fleet: Fleet, rng: np.random.Generator) -> None:
        if not len(fleet):
            raise NotApplicable("it needs at least one training unit")
        ages = np.sort([unit.age for unit in fleet])
        lives, deaths = np.unique(fleet.lives, return_counts=True)
        at_risk = len(ages) - np.searchsorted(ages, lives)
        survival = np.concatenate([[1.0], np.cumprod(1 - deaths / at_risk)])
        self.lives = np.append(lives, ages[-1])
        self.mass = -np.diff(survival, append=0.0)

    def predict(self, history: History, rng: np.random.Generator) -> Samples | float:
        ahead = (self.lives > history.now) & (self.mass > 0)
        if not ahead.any():
            return 0.0  # Older than any unit seen: overdue, for all that the fleet can tell.
        return Samples(self.lives[ahead] - history.now, self.mass[ahead])
