"""The shape of the loss that a test's units share, and each unit's rate.

    loss = first * (1 - exp(-age / settling)) + wear * readings so far + rate * age ** power

Only the rate follows the temperature. Ages are in those of the oldest unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np

from harness import History, Unit
from harness.arrays import Floats, Ints
from harness.formulas._power_law import condensed

DRAWS = 1000
FEWEST_READINGS = 3
_POINTS = 40  # Of one unit.
_LEAST_KEPT = 8  # Readings of a unit that failed early.
_POWERS = np.geomspace(0.25, 3.0, 250)
_USUAL_POWER, _POWER_SPREAD = 0.7, 0.5  # A lognormal prior.
_SETTLING = np.array([1e-6, 0.01, 0.03, 0.1])
# The prior chances that there is a first loss, and that readings wear a unit. Each is kept only if
# the curves show it.
_FIRST_LOSS, _WEAR = 0.5, 0.5


@dataclass(frozen=True)
class LossCurve:
    """One unit's condensed record. `worn` rises towards the threshold."""

    age: Floats
    count: Floats
    worn: Floats

    @classmethod
    def of(cls, record: Unit | History, direction: int, scale: float, end: float = np.inf) -> Self:
        """Up to the reading after `end`. A knee beyond the end of life is of no concern."""
        seen = slice(max(int(record.time.searchsorted(end)) + 1, _LEAST_KEPT))
        time, worn = condensed(record.time[seen], direction * record.value[seen], _POINTS)
        count = record.time.searchsorted(time).astype(float)
        return cls((time - min(record.time[0], 0.0)) / scale, count, worn)


@dataclass(frozen=True)
class Losses:
    """Draws from the posterior of the shape. `schedule` is the curve whose readings go on.

    Neighbouring readings err together, so only the share `independent` of them counts.
    """

    power: Floats
    first: Floats
    settling: Floats
    wear: Floats
    noise: float
    independent: float
    schedule: LossCurve

    @classmethod
    def fitted(
        cls, curves: Sequence[LossCurve], schedule: LossCurve, rng: np.random.Generator
    ) -> Self:
        """Given the power and the settling time, the model is linear, and so integrates exactly."""
        size = max(float(np.ptp(curve.worn)) for curve in curves)
        products = np.array([_products(curve) for curve in curves])
        freedom = np.array([len(curve.age) - 2 for curve in curves])
        # The misses of the closest fit weight the units, since the hot ones fit less well.
        best = _candidates(products.sum(axis=0), size, schedule.count[-1], 1e-8 * size**2)
        at = np.unravel_index(np.argmin(best.misses), best.misses.shape)
        (first, wear), power, settling = (
            best.mean[at][:, None],
            _POWERS[[at[1]]],
            _SETTLING[[at[2]]],
        )
        closest = cls(power, first, settling, wear, 0.0, 1.0, schedule)
        misses = [closest._line(curve)[2][:, 0] for curve in curves]
        own = np.array([miss @ miss for miss in misses])
        pooled = own.sum() / max(freedom.sum() - 3, 1) + (0.001 * size) ** 2
        together = np.clip(sum(m[1:] @ m[:-1] for m in misses) / (own.sum() + 1e-300), 0.0, 0.9)
        independent = float((1 - together) / (1 + together))
        weights = independent * (freedom + 4) / (own + 4 * pooled)
        found = _candidates(np.tensordot(weights, products, 1), size, schedule.count[-1], 1.0)

        logs = found.evidence - 0.5 * (np.log(_POWERS / _USUAL_POWER)[:, None] / _POWER_SPREAD) ** 2
        # Neither the readings nor the time can give capacity back. If wear would need that, the
        # models without wear remain.
        for allowed in (logs, np.where(_PRESENT[:, 1, None, None], -np.inf, logs)):
            chances = np.exp(allowed - allowed.max()).ravel()
            picked = rng.choice(len(chances), 4 * DRAWS, p=chances / chances.sum())
            rows = np.unravel_index(picked, logs.shape)
            scores = rng.standard_normal((len(picked), 2, 1))
            errors = (np.linalg.cholesky(found.covariance[rows]) @ scores)[..., 0]
            first, wear = ((found.mean[rows] + errors) * _PRESENT[rows[0]]).T
            shape = _POWERS[rows[1]], first, _SETTLING[rows[2]], wear
            drawn, possible = cls(*shape, float(np.sqrt(pooled)), independent, schedule), wear >= 0
            for _, rate, error in map(drawn.line, curves):
                possible &= (rate > -2 * error) | (wear == 0)
            if possible.sum() >= DRAWS / 5:
                break
        return drawn[np.resize(np.flatnonzero(possible), DRAWS)]

    def __getitem__(self, rows: Ints) -> Self:
        names = ("power", "first", "settling", "wear")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def line(self, curve: LossCurve) -> tuple[Floats, Floats, Floats]:
        """For each draw, a unit's starting value, its rate, and that rate's standard error."""
        start, rate, misses, squares = self._line(curve)
        variance = ((misses**2).sum(axis=0) + 4 * self.noise**2) / (len(misses) + 2)
        return start, rate, np.sqrt(variance / squares / self.independent)

    def _line(self, curve: LossCurve) -> tuple[Floats, Floats, Floats, Floats]:
        x = curve.age[:, None] ** self.power
        y = curve.worn[:, None] - self.fixed(curve.age[:, None], curve.count[:, None])
        centred = x - x.mean(axis=0)
        squares = (centred**2).sum(axis=0) + 1e-300
        rate = (centred * y).sum(axis=0) / squares
        start = y.mean(axis=0) - rate * x.mean(axis=0)
        return start, rate, y - start - rate * x, squares

    def fixed(self, age: Any, count: Any) -> Floats:
        """The loss that does not follow the temperature. The last axis is that of the draws."""
        return np.asarray(self.first * -np.expm1(-age / self.settling) + self.wear * count)

    def by(self, age: Any, log_rate: Floats) -> Floats:
        """The whole loss by that age, if the readings go on as they were last taken."""
        ages, counts = self.schedule.age, self.schedule.count
        half = (len(ages) - 1) // 2
        pace = (counts[-1] - counts[half]) / (ages[-1] - ages[half])
        count = np.interp(age, ages, counts) + pace * np.maximum(age - ages[-1], 0.0)
        thermal: Floats = np.exp(log_rate.clip(-200, 200)) * age**self.power
        return self.fixed(age, count) + thermal

    def age_at(self, loss: Floats, log_rate: Floats) -> Floats:
        """When the loss is reached, by bisection in the logarithm of the age."""
        logs, step = np.zeros(np.broadcast(loss, log_rate).shape), 8.0
        for _ in range(18):
            logs += np.where(self.by(np.exp(logs), log_rate) < loss, step, -step)
            step /= 2
        return np.exp(logs)


#: For each candidate model, whether it has a first loss and wear.
_PRESENT = np.array(list(product((0.0, 1.0), repeat=2)))


@dataclass(frozen=True)
class _Candidates:
    """Arrays of (models, powers, settling times, ...), for the first loss and the wear."""

    mean: Floats
    covariance: Floats
    misses: Floats
    evidence: Floats


def _products(curve: LossCurve) -> Floats:
    """The inner products of the two fixed terms and the readings, less the unit's own line.

    They are (powers, settling times, 3, 3).
    """
    columns = np.broadcast_arrays(
        -np.expm1(-curve.age / _SETTLING[:, None]), curve.count, curve.worn
    )
    terms, x = np.stack(columns, axis=1), curve.age ** _POWERS[:, None]
    terms, x = terms - terms.mean(axis=2, keepdims=True), x - x.mean(axis=1, keepdims=True)
    along = np.einsum("stn,pn->pst", terms, x / np.linalg.norm(x, axis=1, keepdims=True))
    return np.asarray(terms @ terms.swapaxes(1, 2) - along[..., None] * along[..., None, :])


def _candidates(products: Floats, size: float, readings: float, variance: float) -> _Candidates:
    """The Bayesian regressions, with Gaussian priors on the scale of the largest loss, `size`."""
    spreads = np.maximum(_PRESENT, 1e-6) * [0.2 * size, 0.2 * size / readings]
    precision = (
        products[..., :2, :2] / variance + (np.eye(2) / spreads[:, None] ** 2)[:, None, None]
    )
    covariance, pulls = np.linalg.inv(precision), products[..., :2, 2] / variance
    mean = (covariance @ pulls[..., None])[..., 0]
    misses = products[..., 2, 2] / variance - (mean * pulls).sum(axis=-1)
    chances = np.where(_PRESENT, [_FIRST_LOSS, _WEAR], [1 - _FIRST_LOSS, 1 - _WEAR])
    prior = np.log(chances / spreads).sum(axis=1)[:, None, None]
    evidence = prior - 0.5 * (misses + np.linalg.slogdet(precision)[1])
    return _Candidates(mean, covariance, misses, evidence)
