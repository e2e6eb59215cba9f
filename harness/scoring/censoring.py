"""Scores predictions on failed and running units together (Graf et al. 1999).

The Brier score of "failed by age a" is integrated over a, and each term is divided by the chance
of having been observed that long. That is fair if a test's end does not depend on a unit's health.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harness.arrays import Bools, Floats, Ints
from harness.distributions import Distribution, Forecasts, Point
from harness.scoring.groups import Groups

#: Where fewer units than this are still observed, the weights would be too noisy to use.
_LEAST_OBSERVED = 0.1
#: With more of its units running, a dataset's failed ones are mainly the short-lived ones.
MUCH_CENSORING = 0.25
#: The thirds of a failed unit's life.
STAGES = ("early", "middle", "late")
#: The columns of the table `censoring` with each stage's number of predictions, and their score.
STAGE_COUNTS, STAGE_SCORES = ([f"{of}_{s}" for s in STAGES] for of in ("predictions", "crps"))
_MOST_STEPS = 1000
# An integral from so many horizons below 0 has no digits left for the part above 0.
_FAR_BELOW = 1e6


@dataclass(frozen=True, eq=False)
class Observation:
    """G, the chance of still being observed: 1 at first, and `shares[i]` from `ages[i]` on."""

    ages: Floats
    shares: Floats

    @classmethod
    def of(cls, age: Floats, failed: Bools) -> "Observation":
        """The Kaplan-Meier estimate. At a tie, the failures come before the end of observation."""
        ages, ended = np.unique(age[~failed], return_counts=True)
        later = len(age) - np.searchsorted(np.sort(age), ages, side="right")
        shares = np.cumprod(later / (later + ended), dtype=float)
        if len(ages) <= _MOST_STEPS:
            return cls(ages, shares)
        # Each step costs a pass over the predictions. One that is left out joins the next.
        kept = np.diff(np.floor(shares * _MOST_STEPS), prepend=_MOST_STEPS) != 0
        return cls(ages[kept], shares[kept])

    @cached_property
    def end(self) -> float:
        """tau, the first age at which G falls under 0.1, or `inf`."""
        return float(self.ages[self.shares < _LEAST_OBSERVED - 1e-12].min(initial=np.inf))

    def at(self, age: Floats) -> Floats:
        """G(age)."""
        return np.append(1.0, self.shares)[np.searchsorted(self.ages, age, side="right")]

    def before(self, age: Floats) -> Floats:
        """G(age-)."""
        return np.append(1.0, self.shares)[np.searchsorted(self.ages, age)]

    @cached_property
    def steps(self) -> list[tuple[float, float]]:
        """Each age before tau at which 1 / G rises, and by how much."""
        ages = self.ages[self.ages < self.end]
        rises = np.diff(1 / self.shares[: len(ages)], prepend=1.0)
        return list(zip(ages.tolist(), rises.tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class Pooled:
    """A mean over predictions, kept as each unit's total and count so that it can be resampled."""

    totals: Floats
    counts: Floats

    @property
    def mean(self) -> float:
        """NaN if there is no prediction."""
        return float(self.totals.sum() / (self.counts.sum() or np.nan))


@dataclass(frozen=True, eq=False)
class Cohort:
    """One algorithm's predictions on every unit, failed or running, laid out as in a `Trial`.

    `age` is a unit's end of life if it `failed`, and else the age at which it was last seen.
    """

    units: Sequence[str]
    age: Floats
    failed: Bools
    groups: Groups
    unit: Ints
    time: Floats
    forecasts: Forecasts
    horizon: float
    observation: Observation
    #: The rows that are due from this algorithm, if not all.
    due: Bools | bool = True
    #: The `scores` of `fleet-life`, if it was run.
    baseline: Floats | None = None

    def from_first_answer(self) -> "Cohort":
        """Without the silence before each unit's first answer."""
        answered = self.forecasts.answered
        first = np.full(len(self.units), np.inf)
        np.minimum.at(first, self.unit[answered], self.time[answered])
        first[np.isinf(first)] = -np.inf
        return replace(self, due=self.due & (self.time >= first[self.unit]))

    @cached_property
    def scores(self) -> Floats:
        """The score of each row. Silence scores as the worst point between 0 and the horizon."""
        rows = np.arange(len(self.time))
        ends = (Point(np.full(len(rows), end)) for end in (0.0, self.horizon))
        scores = np.maximum(*(self._integral(point, rows) for point in ends))
        for block_rows, block in self.forecasts.blocks:
            scores[block_rows] = np.fmin(self._integral(block, block_rows), scores[block_rows])
        return scores

    def pooled(self, scores: Floats) -> Pooled:
        """Of the rows that are due and lie before tau."""
        counted = self.due & (self.time < self.observation.end)
        totals, counts = (
            np.bincount(self.unit, np.where(counted, column, 0.0), len(self.units))
            for column in (scores, 1.0)
        )
        return Pooled(np.asarray(totals, dtype=float), np.asarray(counts, dtype=float))

    def by_stage(self) -> Pooled:
        """`pooled` of the `scores` of the failed units, as (units, `STAGES`)."""
        counted = self.due & (self.time < self.observation.end) & self.failed[self.unit]
        unit, count = self.unit[counted], len(STAGES)
        share = self.time[counted] / np.maximum(self.age[unit], 1e-300)
        cell = count * unit + (count * share).clip(0, count - 1).astype(np.intp)
        totals, counts = (
            np.bincount(cell, weights, count * len(self.units)).reshape(-1, count).astype(float)
            for weights in (self.scores[counted], None)
        )
        return Pooled(totals, counts)

    def _integral(self, block: Distribution, rows: Ints) -> Floats:
        """With A(x) = crps(x, horizon=x), the integral of F^2 up to x, summed by parts over G."""
        g, time, unit = self.observation, self.time[rows], self.unit[rows]
        until = np.clip(g.end, time, time + self.horizon)
        known = np.minimum(self.age[unit], until)
        reach = np.where(self.failed[unit], until, known) - time
        below = block.crps(0.0, 0.0)
        below = np.where(below > _FAR_BELOW * self.horizon, np.nan, below)
        weight = 1 / np.maximum(g.before(known), _LEAST_OBSERVED / 2)  # Floored only past tau.
        total = weight * (block.crps(known - time, reach) - below)
        for age, rise in g.steps:
            if (passed := np.flatnonzero((time < age) & (age < known))).size:
                ahead = age - time[passed]
                total[passed] -= rise * (block[passed].crps(ahead, ahead) - below[passed])
        return np.asarray(g.at(time) * np.maximum(total, 0.0))
