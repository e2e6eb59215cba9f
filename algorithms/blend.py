"""The default of `harness forecast`: outside knowledge, giving way to the fleet's own failures."""

from collections.abc import Sequence

import numpy as np

from harness import Algorithm, Fleet, History, NotApplicable, Samples, register
from harness.citations import cite
from harness.plugins import Explains

from .battery_prior import BatteryPrior, objection
from .fleet_ensemble import FleetEnsemble
from .parts.prior.training import FEWEST_READINGS
from .parts.stacking import LEVELS
from .parts.tracks import Track
from .parts.wide_trend import after_waiting, ages_to_threshold

# How many failures of the fleet's own each kind of outside knowledge is worth.
_PRIOR_WORTH, _TREND_WORTH = 6, 2
_TREND = "each unit's trend, with a wide allowance for how it may bend"


@register("blend")
class Blend(Algorithm, Explains):
    """For a test in progress: battery-prior or a wide trend, then more and more fleet-ensemble."""

    learns_from = "fleet"
    citation = cite("prognostics-harness", "koenker1978", "geurts2006")

    def __init__(self) -> None:
        self.prior, self.own = BatteryPrior(), FleetEnsemble()

    @property
    def trained_on(self) -> tuple[str, ...]:  # type: ignore[override]
        """Those of its prior."""
        return self.prior.trained_on

    def fit(self, fleet: Fleet, rng: np.random.Generator) -> None:
        if fleet.protocol.stop_at is None:
            raise NotApplicable("it is for a test in progress (--stop-at); see fleet-ensemble")
        self.is_capacity, self.weight = not objection(fleet), own_weight(fleet)
        if self.weight:
            self.own.fit(fleet, rng)

    def predict_batch(
        self, histories: Sequence[History], rngs: Sequence[np.random.Generator]
    ) -> list[Samples | None]:
        owns = self.own.predict_batch(histories, rngs) if self.weight else [None] * len(histories)
        return [self._mixed(*case) for case in zip(owns, histories, rngs, strict=True)]

    def _mixed(
        self, own: Samples | None, history: History, rng: np.random.Generator
    ) -> Samples | None:
        if self.weight == 1 or len(history) < FEWEST_READINGS:
            return own
        outside = self.prior.remaining(history) if self.is_capacity else None
        if outside is None:
            track = Track.of(history)
            outside = after_waiting(ages_to_threshold(track, rng), track)
        if own is None:
            return Samples(outside)
        # A mixture, so that the interval widens where the two disagree.
        weights = np.repeat([self.weight, 1 - self.weight], len(LEVELS))
        return Samples(np.append(own.quantile(LEVELS), outside), weights)

    def basis(self, fleet: Fleet) -> str:
        weight, reason = own_weight(fleet), objection(fleet)
        own = "the fleet's own model, fleet-ensemble"
        outside = (
            f"{_TREND} (battery-prior does not apply: {reason})"
            if reason
            else self.prior.basis(fleet)
        )
        if weight in (0, 1):
            return own if weight else outside
        return f"{own} ({weight:.0%}), and for the rest on {outside}"

    def remark(self, fleet: Fleet, history: History) -> str:
        if own_weight(fleet) == 1 or len(history) < FEWEST_READINGS or objection(fleet):
            return ""
        remark = self.prior.remark(fleet, history)
        return remark and f"{remark}, so its own trend stands in for that"


def own_weight(fleet: Fleet) -> float:
    """The share of the fleet's own model: 0 with no failure, and 1 with many.

    Failures count for more once they are most of the fleet, and not only its worst units.
    """
    failed, worth = len(fleet.failed), _TREND_WORTH if objection(fleet) else _PRIOR_WORTH
    return min(1.0, failed / (failed + worth) * (1 + failed / max(len(fleet), 1) / 3))
