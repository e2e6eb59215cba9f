"""Life from a unit's first cycles, long before its value shows a trend."""

import numpy as np

from harness import Algorithm, Fleet, History, NotApplicable, Quantiles, Unit, register
from harness.arrays import Bools
from harness.citations import cite
from harness.errors import unknown_name

from .parts.block_ridge import BlockRidge
from .parts.early_signs import FARTHEST, EarlySigns

# Each design is named for the cross-validation that chose it (docs/algorithms.md).
_ACROSS, _WITHIN = _DESIGNS = ("across-batches", "within-batches")
# Across batches: the kinds of input, and the clip on them in standard deviations.
_MEASURED = ("size", "shape", "start", "value", "features")
_FARTHEST = 10.0
# A batch often has test conditions of its own, and a regression then takes them for the cause of
# its lives. So they are read only if their Bayes factor is over 100.
_DECISIVE = np.log(100)
# Within batches: the kinds of input of two regressions. They are pooled evenly and not by their
# evidence, so that the answer widens where they disagree, as on cells unlike the training ones.
MEMBERS = (
    ("size", "change", "value"),
    ("size", "change", "value", "shape", "start", "features", "conditions"),
)
LEAST_FAILED = 5
SHARES_OF_LIFE = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2)
LEVELS = np.r_[0.001, 0.005, np.arange(1, 100) / 100, 0.995, 0.999]


@register("early-life")
class EarlyLife(Algorithm):
    """Bayesian regression of log lifetime on how a unit's first curves change.

    If the training records all stop early and are predicted at their ends, it uses the whole
    records. Otherwise it is trained at a few ages, and uses a unit's history up to the latest of
    those ages that the unit has reached. It pools two regressions that have a penalty for each kind
    of input. `design=across-batches` is one regression with a single penalty.
    """

    learns_from = "fleet"
    design = _WITHIN  # For a subclass whose constructor does not call this one.
    citation = cite("prognostics-harness", "severson2019")

    def __init__(self, design: str = design) -> None:
        if design not in _DESIGNS:
            raise unknown_name("design", design, _DESIGNS)
        self.design = design

    def fit(self, fleet: Fleet, rng: np.random.Generator) -> None:
        stop_early = fleet.protocol.at_end and all(u.time[-1] < u.age for u in fleet.failed)
        if not (stop_early or any(unit.curves for unit in fleet)):
            raise NotApplicable("it needs curves, or records that all stop early in life")
        self.stages: dict[float, _Stage] = {}
        for age in [np.inf] if stop_early else _ages(fleet):
            since = 0.0 if stop_early else age
            units = [unit for unit in fleet if unit.time[0] <= age and unit.age > since]
            if sum(unit.eol is not None for unit in units) >= LEAST_FAILED:
                self.stages[since] = _Stage(fleet, units, age, self.design, rng)
        if not self.stages:
            raise NotApplicable(f"it needs at least {LEAST_FAILED} training units that have failed")

    def predict(self, history: History, rng: np.random.Generator) -> Quantiles | None:
        reached = [since for since in self.stages if since <= history.now]
        return self.stages[max(reached)].predict(history) if reached else None


def _ages(fleet: Fleet) -> list[float]:
    ages = np.median(fleet.lives) * np.array(SHARES_OF_LIFE) if fleet.failed else []
    return sorted({float(age) for age in (*ages, fleet.protocol.start or 0) if age > 0})


class _Stage:
    """The regressions on what `units` showed by one age."""

    def __init__(
        self, fleet: Fleet, units: list[Unit], age: float, design: str, rng: np.random.Generator
    ) -> None:
        histories = [fleet.history(unit, min(age, unit.time[-1])) for unit in units]
        self.signs = EarlySigns(histories, age, _FARTHEST if design == _ACROSS else FARTHEST)
        table, kinds = self.signs.table(histories), self.signs.kinds
        lives = np.log([unit.age for unit in units])
        running = np.array([unit.eol is None for unit in units])
        penalties = np.zeros(len(kinds)) if design == _ACROSS else kinds

        def regression(*inputs: str) -> tuple[Bools, BlockRidge]:
            read = np.isin(kinds, inputs)
            return read, BlockRidge(table[:, read], penalties[read], lives, running, rng)

        if design == _WITHIN:
            self.members = [regression(*inputs) for inputs in MEMBERS]
            return
        chosen = regression(*_MEASURED)
        if "conditions" in kinds:
            wider = regression(*_MEASURED, "conditions")
            chosen = wider if wider[1].evidence - chosen[1].evidence > _DECISIVE else chosen
        self.members = [chosen]

    def predict(self, history: History) -> Quantiles:
        """The pooled distribution of life, given that it is longer than `history.now`."""
        from scipy.special import stdtr

        (row,) = self.signs.table([history])
        centres, scales = np.hstack([ridge.predict(row[read]) for read, ridge in self.members])
        first = max(np.log(max(history.now, 1e-300)), (centres - 10 * scales).min())
        last = max((centres + 10 * scales).max(), first + 20 * scales.max())
        log_life = np.linspace(first, last, 400)
        freedom = self.members[0][1].freedom
        survival = stdtr(freedom, (centres - log_life[:, None]) / scales).mean(axis=1) + 1e-300
        lives = np.exp(np.interp(LEVELS, 1 - survival / survival[0], log_life))
        return Quantiles(LEVELS, np.maximum(lives - history.now, 0))
