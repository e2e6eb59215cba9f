"""What public cells say of a fading capacity's future, for a lab that has no failures yet."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, Self

import numpy as np

from harness import Algorithm, Fleet, History, NotApplicable, Samples, register
from harness.arrays import Floats
from harness.batching import one_by_one, overrides_hooks
from harness.citations import cite
from harness.plugins import Explains

from .parts.prior import training
from .parts.prior.network import KNOTS, Networks
from .parts.prior.shape import Shape, ages_of
from .parts.prior.training import LABS, WEIGHTS
from .parts.stacking import LEVELS
from .parts.tracks import Track
from .parts.wide_trend import after_waiting

# A new lab differs from all that were learnt from. This deviation of the logarithm is added for it.
_NEW_LAB = 0.3
_CAPACITY = re.compile(r"cap(acit|\b)|kapazit|soh|health|retention|energy|\bq|容量", re.I)
_CHARGE = re.compile(r"[mkµu]?[AW][ ·*.-]?h(r|/\w+)?", re.I)
_OTHER = re.compile(r"volt|resist|imped|temp|current|vibrat|pressure|wear|crack|thick|index", re.I)


@register("battery-prior")
class BatteryPrior(Algorithm, Explains):
    """Shipped weights that read the shape of a capacity's fade. It needs no failed unit."""

    learns_from = "pretraining"
    citation = cite("prognostics-harness", "koenker1978")
    labs: ClassVar[Mapping[str, Sequence[str]]] = LABS
    trained_on = (*(name for names in LABS.values() for name in names), "severson-early")

    def __init__(self) -> None:
        self.networks = Networks.load(WEIGHTS)

    @classmethod
    def without_each(
        cls, labs: Mapping[str, Sequence[Fleet]], seed: int = 0, quick: bool = False
    ) -> Iterator[tuple[str, Self]]:
        """For each lab, the prior as it would be had it been trained on the others only."""
        examples = {lab: training.real(fleets, seed, quick) for lab, fleets in labs.items()}
        made_up = training.simulated(seed, quick)
        for lab in labs:
            prior, others = cls(), [own for name, own in examples.items() if name != lab]
            prior.networks = training.train(others, made_up, seed, quick)
            vars(prior).update(trained_on=())
            yield lab, prior

    def fit(self, fleet: Fleet, rng: np.random.Generator) -> None:
        if reason := objection(fleet):
            raise NotApplicable(f"it knows only battery capacity that fades, and {reason}")

    def predict(self, history: History, rng: np.random.Generator) -> Samples | None:
        left = self.remaining(history)
        return None if left is None else Samples(left)

    def predict_batch(
        self, histories: Sequence[History], rngs: Sequence[np.random.Generator]
    ) -> list[Samples | None]:
        if overrides_hooks(self):
            return one_by_one(self, BatteryPrior.predict, histories, rngs)
        return [None if left is None else Samples(left) for left in self._remaining(histories)]

    def remaining(self, history: History) -> Floats | None:
        """The life left at `LEVELS`, or None for a history that it cannot read."""
        return self._remaining([history])[0]

    def _remaining(self, histories: Sequence[History]) -> list[Floats | None]:
        from scipy.special import ndtri

        lives: list[Floats | None] = [None] * len(histories)
        rows = [row for row, h in enumerate(histories) if len(h) >= training.FEWEST_READINGS]
        if not rows:
            return lives
        shape = _shape(*(histories[row] for row in rows))
        familiar = [n for n, row in enumerate(rows) if not _strange(histories[row], shape, n)]
        shape, rows = shape[familiar], [rows[n] for n in familiar]
        threshold = np.array([histories[row].threshold for row in rows])
        knots = self.networks(shape.columns(threshold)).mean(axis=0)
        middle, scores, levels = knots[:, len(KNOTS) // 2, None], ndtri(KNOTS), ndtri(LEVELS)
        knots = middle + np.sign(scores) * np.hypot(knots - middle, _NEW_LAB * scores)
        # Most cells that it knows met a knee. The 90% interval must still allow for having none.
        unchanged = shape.if_unchanged(threshold)[:, None] + (scores - 1.5)
        knots = np.where(KNOTS >= 0.95, np.maximum(knots, unchanged), knots)
        for row, own in zip(rows, knots, strict=True):
            ages = ages_of(np.interp(levels, scores, own))
            lives[row] = after_waiting(ages, Track.of(histories[row]))
        return lives

    def basis(self, fleet: Fleet) -> str:
        return f"battery-prior, which knows how the cells of {len(LABS)} public studies faded"

    def remark(self, fleet: Fleet, history: History) -> str:
        if len(history) < training.FEWEST_READINGS:
            return f"a forecast needs {training.FEWEST_READINGS} readings"
        reason = _strange(history, _shape(history))
        return reason and f"unlike any history that battery-prior saw ({reason})"


def objection(fleet: Fleet) -> str:
    """Why a fleet's value is not a capacity that fades, as far as its description tells."""
    name, unit = fleet.value_name.replace("_", " "), fleet.value_unit
    if fleet.direction > 0:
        return "this signal rises"
    named = not _OTHER.search(name) and (not unit or "%" in unit or _CAPACITY.search(name))
    if fleet.health_index or not (named or _CHARGE.fullmatch(unit)):
        return f"this signal is {fleet.value_name}" + (f" in {unit}" if unit else "")
    if fleet.threshold <= 0:
        return "no capacity's life ends at 0 or below"
    return "a window hides the start of each history" if fleet.protocol.window else ""


def _shape(*histories: History) -> Shape:
    return Shape.of_each([(h.time, h.value, np.array([len(h) - 1])) for h in histories])


def _strange(history: History, shape: Shape, row: int = 0) -> str:
    """The bounds lie beyond nearly all of the public cells' histories."""
    top, span = shape.top[row], shape.top[row] - history.threshold
    if span <= 0:
        return "it has never been above the threshold"
    if span > 0.65 * top:
        return "the threshold is under 35% of its capacity"
    if shape.scatter[row] > 0.15 * span:
        return "its readings scatter or jump too much"
    if shape.rebound[row] > max(0.4 * span, 0.04 * top):
        return "its capacity has risen too far"
    if shape.level[row] > max(0.999 * top, 1.02 * history.value[:3].max()):
        return "its capacity has risen, and not yet begun to fade"
    return "it has not changed at all" if np.ptp(history.value) == 0 else ""
