"""Life at one temperature from an accelerated test at others (Meeker, Escobar and Lu 1998)."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from harness import Algorithm, Fleet, History, NotApplicable, Samples, register
from harness.arrays import Floats
from harness.citations import cite
from harness.formulas._temperatures import Thermometer
from harness.plugins import Explains

from .parts._accelerated.losses import DRAWS, FEWEST_READINGS, LossCurve, Losses
from .parts._accelerated.rates import BOLTZMANN, Rates, Setting
from .parts.prior._fade_paths import future_readings

# The model's own error, as deviations of the log life. Away from the tested temperatures it is a
# share of the logarithm of the acceleration factor. It is larger towards short lives, because a
# slower mechanism takes over in the cool.
_SHORTER, _LONGER = 0.4, 0.15
_FIRST_STEP = 2.0  # Real cells err by much even one temperature on, so the error starts faster.
_LEAST_ENERGY = 0.2  # eV. A lower activation energy does not make an extrapolation safer.
_DEEPER = 0.25  # A share of the logarithm of the life over the age that the readings cover.


@register("arrhenius")
class Arrhenius(Algorithm, Explains):
    """A power of age, at a rate that is Arrhenius in the temperature. It runs only when named.

    It needs no failure. The rate is log-linear in the other conditions, and random between units. A
    first loss, and wear from each reading, do not follow the condition named by `temperature`.
    """

    learns_from = "both"
    citation = cite("meeker1998", "prognostics-harness")
    _named_only = True

    def __init__(self, temperature: str = "") -> None:
        self.temperature = temperature

    def fit(self, fleet: Fleet, rng: np.random.Generator) -> None:
        self.thermometer = Thermometer.of(fleet.units, self.temperature)
        usable = [u for u in fleet if len(u.time) >= FEWEST_READINGS and np.ptp(u.value)]
        levels = self.thermometer.levels(usable)
        if len(levels) < 2:
            raise NotApplicable(
                "one temperature does not show how life depends on heat. It needs units at two or "
                f"more, each with {FEWEST_READINGS} readings"
            )
        self.units = units = [unit for level in levels for unit in level]
        self._scale = max(unit.time[-1] - min(unit.time[0], 0.0) for unit in units)
        self._direction, self._limit = fleet.direction, fleet.direction * fleet.threshold
        curves = [LossCurve.of(unit, fleet.direction, self._scale, unit.age) for unit in units]
        schedule = max(curves[: len(levels[0])], key=lambda curve: curve.age[-1])
        self._losses = Losses.fitted(curves, schedule, rng)
        self._starts, rates, errors = np.stack([self._losses.line(c) for c in curves], axis=1)
        rates = np.maximum(rates, errors)
        variances = np.median((errors / rates) ** 2, axis=1)
        self._rates = Rates(units, self.thermometer, np.log(rates), variances, rng)
        self._tested = np.array([self.thermometer.kelvin(unit.conditions) for unit in units])
        # How far the most worn unit has gone towards the threshold.
        margins = np.maximum(self._limit - self._starts.mean(axis=1), 1e-300)
        worn = np.array([np.ptp(curve.worn) for curve in curves]) / margins
        self._deeper = -np.log(np.clip(worn.max(), 1e-3, 1.0)) / min(
            np.median(self._losses.power), 1.0
        )
        self._departure = rng.standard_normal(DRAWS)

    def predict(self, history: History, rng: np.random.Generator) -> Samples | None:
        from scipy.special import stdtrit

        if not len(history) or np.isnan(self.thermometer.kelvin(history.conditions)):
            return None
        losses, curve = self._losses, LossCurve.of(history, self._direction, self._scale)
        centre, stretch = self._expected([history.conditions])
        centre, spread = centre[0] - losses.power * stretch, self._rates.spread
        age, limit = curve.age[-1], self._direction * history.threshold
        if len(history) >= FEWEST_READINGS:
            start, rate, error = losses.line(curve)
            level = start + losses.fixed(age, curve.count[-1]) + rate * age**losses.power
            # The unit's own rate corrects the law's, and the law's error with it.
            rate = np.maximum(rate, error)
            own = 1 / (1 + (error / rate) ** 2 / (spread**2 + centre.var()))
            centre, spread = centre + own * (np.log(rate) - centre), np.sqrt(own) * error / rate
        else:
            level = curve.worn[-1] + losses.noise * rng.standard_normal(DRAWS)
        log_rate = centre + spread * rng.standard_normal(DRAWS)
        lives = losses.age_at(losses.by(age, log_rate) + limit - level, log_rate)
        # The further the curve must be followed, the likelier it is to change its shape.
        unseen = np.minimum(np.log(np.maximum(lives / (age + 1e-300), 1.0)), self._deeper + 0.5)
        lives *= np.exp(_DEEPER * unseen * stdtrit(5, rng.random(DRAWS)))
        left = lives * self._scale + min(history.time[0], 0.0) - history.now
        return Samples(left[left > 0] if (left > 0).any() else np.zeros(1))

    def predict_values(
        self, history: History, times: Floats, rng: np.random.Generator
    ) -> Samples | None:
        return future_readings(history, self.predict(history, rng), times, rng)

    def lives_under(
        self, settings: Sequence[Setting], like: Sequence[int], scores: Floats
    ) -> Floats:
        """Draws of the lives of new units, (units, draws).

        Each has one of the `settings`, starts `like` that one of `units`, and has that normal score
        of the rate among its kind.
        """
        centre, stretch = self._expected(settings)
        log_rate = centre + self._rates.spread * scores[:, None]
        lives = self._losses.age_at(self._limit - self._starts[list(like)], log_rate)
        return np.asarray(self._scale * lives * np.exp(stretch))

    def values_under(
        self, settings: Sequence[Setting], like: Sequence[int], scores: Floats, age: float
    ) -> Floats:
        """As `lives_under`, for the value at that age."""
        centre, stretch = self._expected(settings)
        ages = age / self._scale / np.exp(stretch)
        loss = self._losses.by(ages, centre + self._rates.spread * scores[:, None])
        return np.asarray(self._direction * (self._starts[list(like)] + loss))

    def coefficients(self) -> dict[tuple[str, str], Floats]:
        """Draws of each fitted coefficient, by its name and what it means."""
        rates, losses = self._rates, self._losses
        found = {("activation_energy", "eV, of the rate"): rates.coefficients[:, 1]}
        found["power", "of the age"] = losses.power
        for draws, column in zip(rates.coefficients.T[2:], rates.kept, strict=True):
            name, label = rates.encode.columns[column]
            key = name if label is None else f"{name}={label}"
            found[key, "change in the log rate" + " for each 1" * (label is None)] = (
                draws / rates.widths[column]
            )
        found["first_loss", "of the value, at any temperature"] = losses.first
        found["wear_per_reading", "of the value, at any temperature"] = losses.wear
        found["unit_spread", "standard deviation of the log rate"] = rates.spread
        return found

    def against_the_law(self) -> list[tuple[float, float]]:
        """The neighbouring temperatures at which the cooler units wear no more slowly."""
        rates = dict(zip(self.units, self._rates.by_heat_alone, strict=True))
        levels = [
            (float(level[0].conditions[self.thermometer.name]), np.mean([rates[u] for u in level]))
            for level in self.thermometer.levels(self.units)
        ]
        return [(cool, hot) for (cool, slow), (hot, fast) in pairwise(levels) if slow >= fast]

    def _expected(self, settings: Sequence[Setting]) -> tuple[Floats, Floats]:
        """The log rates by the law, and the model's own error in the log life.

        That error moves each draw away from the median, so it widens the interval and no more.
        """
        from scipy.special import ndtri

        centre = self._rates(settings) + self._rates.misfit * self._departure
        kelvin = np.mean([self.thermometer.kelvin(setting) for setting in settings])
        beyond = abs(1 / kelvin - 1 / np.clip(kelvin, self._tested.min(), self._tested.max()))
        energy = max(abs(np.median(self._rates.coefficients[:, 1])), _LEAST_ENERGY)
        factor = beyond * energy / BOLTZMANN / np.median(self._losses.power)
        logs = np.log(self._losses.age_at(self._limit - self._starts.mean(axis=0), centre.mean(0)))
        logs -= np.median(logs)
        scores = ndtri((logs.argsort().argsort() + 0.5) / DRAWS)
        shorter = _SHORTER * max(factor, min(_FIRST_STEP * factor, 1.0))
        error = np.hypot(np.where(scores < 0, shorter, _LONGER * factor), _DEEPER * self._deeper)
        return centre, np.sign(scores) * np.hypot(logs, error * scores) - logs

    def basis(self, fleet: Fleet) -> str:
        return "a power of age, at a rate that follows Arrhenius's law. It cannot predict a knee"

    def remark(self, fleet: Fleet, history: History) -> str:
        name = Thermometer.of(fleet.units, self.temperature).name
        known = not isinstance(history.conditions.get(name, ""), str)
        return "" if known else f"it has no number for '{name}'"
