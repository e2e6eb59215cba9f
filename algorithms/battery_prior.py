"""What public cells say of a fading capacity's future, for a lab that has no failures yet."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from harness import Algorithm, Fleet, History, NotApplicable, Samples, register
from harness.arrays import Floats
from harness.batching import one_by_one, overrides_hooks
from harness.citations import cite
from harness.plugins import Explains

from .fleet_ensemble import FleetEnsemble
from .parts.prior._combination import COMBINATION, Combination, Evidence
from .parts.prior._fade_paths import future_readings
from .parts.prior._no_knee import pooled_with_trend
from .parts.prior._readable import objections
from .parts.prior._test_in_progress import gather, readable
from .parts.prior.network import Networks
from .parts.prior.shape import ages_of
from .parts.prior.training import LABS, WEIGHTS
from .parts.tracks import Track
from .parts.wide_trend import after_waiting

#: A subclass that a release saved combines so many estimates. It gets today's weights instead.
_RELEASED_ESTIMATES = 6
_CAPACITY = re.compile(r"cap(acit|\b)|kapazit|soh|health|retention|energy|\bq|容量", re.I)
_CHARGE = re.compile(r"[mkµu]?[AW][ ·*.-]?h(r|/\w+)?", re.I)
_OTHER = re.compile(r"volt|resist|imped|temp|current|vibrat|pressure|wear|crack|thick|index", re.I)


@register("battery-prior")
class BatteryPrior(Algorithm, Explains):
    """A pretrained model of the shape of capacity fade. It needs no failed unit."""

    learns_from = "pretraining"
    citation = cite("prognostics-harness", "koenker1978")
    labs: ClassVar[Mapping[str, Sequence[str]]] = LABS
    trained_on = (*(name for names in LABS.values() for name in names), "severson-early")

    def __init__(self) -> None:
        self.networks, self._combination = Networks.load(WEIGHTS), Combination.load(COMBINATION)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._combination.gate.shape[1] == _RELEASED_ESTIMATES:
            self.networks = Networks.load(WEIGHTS)
            self._combination = Combination.load(COMBINATION)

    @classmethod
    def without_each(
        cls, labs: Mapping[str, Sequence[Fleet]], seed: int = 0, quick: bool = False
    ) -> Iterator[tuple[str, Self]]:
        """For each lab, the prior as it would be had it been trained on the others only."""
        from .parts.prior._calibration import Labs

        trained = Labs(labs, FleetEnsemble, seed, quick)
        for lab in labs:
            prior = cls()
            prior.networks, prior._combination = trained.without(lab)
            vars(prior).update(trained_on=())
            yield lab, prior

    def fit(self, fleet: Fleet, rng: np.random.Generator) -> None:
        if reason := objection(fleet):
            raise NotApplicable(f"it applies only to battery capacity fade, and {reason}")

    def predict(self, history: History, rng: np.random.Generator) -> Samples | None:
        left = self.remaining(history)
        return None if left is None else Samples(left)

    def predict_batch(
        self, histories: Sequence[History], rngs: Sequence[np.random.Generator]
    ) -> list[Samples | None]:
        if overrides_hooks(self):
            return one_by_one(self, BatteryPrior.predict, histories, rngs)
        return [None if left is None else Samples(left) for left in self._remaining(histories)]

    def predict_values(
        self, history: History, times: Floats, rng: np.random.Generator
    ) -> Samples | None:
        return future_readings(history, self.predict(history, rng), times, rng)

    def remaining(self, history: History) -> Floats | None:
        """The life left at `LEVELS`, or None for a history that it cannot read."""
        return self._remaining([history])[0]

    def _remaining(self, histories: Sequence[History]) -> list[Floats | None]:
        lives: list[Floats | None] = [None] * len(histories)
        if rows := readable(histories):
            chosen = [histories[row] for row in rows]
            for row, left in zip(
                rows, self._lives(chosen, gather(chosen, self.networks)), strict=True
            ):
                lives[row] = left
        return lives

    def _lives(self, histories: Sequence[History], evidence: Evidence) -> list[Floats]:
        """The life left at `LEVELS`, from the evidence on each history."""
        logs = pooled_with_trend(self._combination(evidence), histories, evidence.failed_alike)
        pairs = zip(ages_of(logs), histories, strict=True)
        return [after_waiting(ages, Track.of(history)) for ages, history in pairs]

    def basis(self, fleet: Fleet) -> str:
        return (
            f"battery-prior, which was pretrained on the capacity fade in {len(LABS)} public "
            "studies"
        )

    def remark(self, fleet: Fleet, history: History) -> str:
        return objections([(history.time, history.value)], [history.threshold])[0]


def objection(fleet: Fleet) -> str:
    """Why a fleet's value is not a capacity that fades, as far as its description tells."""
    name, unit = fleet.value_name.replace("_", " "), fleet.value_unit
    if fleet.direction > 0:
        return "this signal rises"
    named = not _OTHER.search(name) and (not unit or "%" in unit or _CAPACITY.search(name))
    if fleet.health_index or not (named or _CHARGE.fullmatch(unit)):
        return f"this signal is {fleet.value_name}" + (f" in {unit}" if unit else "")
    if fleet.threshold <= 0:
        return "a capacity's threshold must be above 0"
    return "a window hides the start of each history" if fleet.protocol.window else ""
