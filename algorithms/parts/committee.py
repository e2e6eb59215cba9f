"""The members of the fleet ensemble, and how their answers become one distribution."""

import numpy as np

from harness.arrays import Floats

from .forest import Forest
from .kernel_ridge import KernelRidge
from .snapshots import Snapshots, ages_left, odds
from .stacking import Stack, student

# The groups of columns that members see. The first set does not tell how fast a unit lives.
_PACE_FREE = ("level", "margin", "loss", "wear", "tangent", "bend", "reach")
_CORE = (*_PACE_FREE, "age", "past", "start")
_ALL = (*_CORE, "early", "noise", "extras")
# Each kernel's columns and number of centres.
_KERNELS = ((_ALL, 250), (_CORE, 120), (("level", "margin", "age"), 40), (_PACE_FREE, 100))
# Default weights, for: the forest, the four kernels, the pace-free forest. The trend comes last.
_USUAL = np.array([0.4, 0.1, 0.2, 0.1, 0.1, 0.1])
_STRANGE = np.array([0.5, 0.5])
_LIMIT = 5.0  # Standard deviations. A column that is further out tells no more.


class Committee:
    """Learns `y`, the `odds` of the remaining life, from snapshots of equally many per unit.

    `y` is (units, moments). `weight` is 1 for a unit whose life is known, and less for a guess.
    """

    def __init__(
        self, seen: Snapshots, y: Floats, weight: Floats, trees: int, rng: np.random.Generator
    ) -> None:
        units, moments = y.shape
        table = np.ma.masked_invalid(np.hstack(list(seen.values())))
        self.mean, deviation = table.mean(axis=0).filled(0.0), table.std(axis=0).filled(0.0)
        varies = deviation > 1e-9 * abs(self.mean)
        self.deviation = np.where(varies, deviation, np.inf)
        self.range = y.min() - 0.3, y.max() + 1.0
        groups = np.repeat(list(seen), [part.shape[1] for part in seen.values()])
        x = self._standard(seen).reshape(units, moments, -1)

        self.forest = Forest(x, y, weight, trees, rng)
        self.pace_free = np.isin(groups, _PACE_FREE)
        self.pace_free_forest = Forest(x[..., self.pace_free], y, weight, trees // 4, rng)
        self.kernels = []
        for names, centres in _KERNELS:
            columns = np.isin(groups, names)
            part = x[..., columns]
            pilot = KernelRidge(part, y, weight, min(centres, 80), rng)
            relevance = np.sqrt(pilot.relevance(part.reshape(y.size, -1)))
            self.kernels.append((columns, KernelRidge(part, y, weight, centres, rng, relevance)))

        learners = [self.forest, *(kernel for _, kernel in self.kernels), self.pace_free_forest]
        members = self._with_trend([learner.held_out.ravel() for learner in learners], seen)
        age, evidence = seen["age"][:, 0], weight.repeat(moments) / moments * (units - 1) / units
        usual, strange = (
            np.column_stack([age, forest.held_out_spread.ravel()])
            for forest in (self.forest, self.pace_free_forest)
        )
        trend = 0.3 / units
        self.usual = Stack(members, usual, y.ravel(), evidence, np.append(_USUAL, trend))
        self.strange = Stack(
            members[:, -3:], strange, y.ravel(), evidence, np.append(_STRANGE, trend)
        )
        lives = _log_life(y.ravel(), age)
        self.life, self.life_variance = lives.mean(), lives.var() + 0.1 / units
        self.strangers = 0.5 / (units + 1)

    def __call__(self, seen: Snapshots) -> Floats:
        """The quantiles of the odds at `LEVELS`, one row for each snapshot."""
        x, age = self._standard(seen), seen["age"][:, 0]
        first, spread = self.forest(x)
        last, pace_free_spread = self.pace_free_forest(x[:, self.pace_free])
        kernels = [kernel(x[:, columns]) for columns, kernel in self.kernels]
        members = self._with_trend([first, *kernels, last], seen)
        centre, scale = self.usual(members, np.column_stack([age, spread]))
        usual = centre[:, None] + scale[:, None] * self.usual.errors
        centre, scale = self.strange(members[:, -3:], np.column_stack([age, pace_free_spread]))
        strange = centre[:, None] + _WIDEN * scale[:, None] * self.strange.errors
        return usual + self._strangeness(centre, scale, age)[:, None] * (strange - usual)

    def _strangeness(self, centre: Floats, scale: Floats, age: Floats) -> Floats:
        """The probability that a unit lives at a pace that the fleet does not cover.

        The life that the pace-free members imply is normal about the fleet's in its logarithm,
        or for a stranger has a variance larger by 1.
        """
        life = _log_life(centre, age)
        near = self.life_variance + (_log_life(centre + 1.5 * scale, age) - life) ** 2
        far, square = near + 1.0, (life - self.life) ** 2
        against = np.sqrt(far / near) * np.exp(square / 2 * (1 / far - 1 / near))
        return np.asarray(self.strangers / (self.strangers + (1 - self.strangers) * against))

    def _standard(self, seen: Snapshots) -> Floats:
        x = (np.hstack(list(seen.values())) - self.mean) / self.deviation
        return np.where(np.isnan(x), 0.0, x.clip(-_LIMIT, _LIMIT))

    def _with_trend(self, learnt: list[Floats], seen: Snapshots) -> Floats:
        return np.column_stack([*learnt, _trend(seen)]).clip(*self.range)


_WIDEN = 1.3


def trend_alone(seen: Snapshots) -> Floats:
    """What `Committee` gives when there is no failure to learn from."""
    centre = _trend(seen)
    scale = 0.15 + 0.15 * np.logaddexp(0.0, centre) + 0.3 * seen["reach"].std(axis=1)
    return np.asarray(centre[:, None] + scale[:, None] * student())


def _trend(seen: Snapshots) -> Floats:
    """Where straight lines through the latest readings meet the threshold."""
    return np.asarray(seen["reach"] @ np.array([0.3, 0.5, 0.2, 0.0]))


def _log_life(log_odds: Floats, log_age: Floats) -> Floats:
    return np.asarray(log_age + np.log1p(ages_left(np.minimum(log_odds, odds(np.array(1e6))))))
