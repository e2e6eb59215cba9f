"""End of discharge from an equivalent circuit: identify, filter, and propagate to the cut-off."""

import numpy as np

from harness import History, Normal, Samples, Unit, register
from harness.arrays import Bools, Floats
from harness.citations import cite
from harness.errors import unknown_name

from .parts._discharge import calibration
from .parts._discharge.base import FEW_DISCHARGES, DischargeAlgorithm
from .parts._discharge.circuit import currents_of
from .parts._discharge.futures import Futures
from .parts._discharge.identification import CircuitFit, Identification
from .parts._discharge.logs import Log
from .parts._discharge.neighbours import Neighbours
from .parts._discharge.tracking import CellFilter
from .parts.extrapolator import at_least
from .parts.gaussian import root
from .parts.particles import systematic
from .parts.propagation import _gaussian

_PROPAGATIONS = ("monte-carlo", "unscented")
# The least prior deviations of the state, and more of them over the number of training discharges.
_LEAST_PRIOR, _FEW_PRIOR = np.array([0.002, 0.004, 0.02]), np.array([0.1, 0.1, 0.2])
# Of the unscented transform: the state, the model's error, the load and the time.
_VARIABLES = 6


@register("circuit")
class Circuit(DischargeAlgorithm):
    """Equivalent circuit and particle filter for end of discharge under a varying load.

    The circuit has an open-circuit curve, a series resistance and one or two RC `pairs`, all of
    which depend on charge and temperature. `propagation` is `monte-carlo`, or the `unscented`
    transform. The future load is the plan, or else is drawn from the unit's own past and from the
    training discharges.
    """

    learns_from = "both"
    citation = cite("prognostics-harness", "gordon1993", "liu2001", "julier2004", "kunsch1989")
    _method = "an equivalent circuit, fitted to the voltage and load"

    def __init__(
        self,
        pairs: int = 2,
        particles: int = 1000,
        samples: int = 500,
        propagation: str = _PROPAGATIONS[0],
    ) -> None:
        super().__init__(samples)
        at_least(100, particles=particles)
        if pairs not in (1, 2):
            raise ValueError(f"pairs must be 1 or 2, not {pairs}.")
        if propagation not in _PROPAGATIONS:
            raise unknown_name("propagation", propagation, _PROPAGATIONS)
        self.pairs, self.particles, self.propagation = pairs, particles, propagation
        self._tracker: CellFilter | None = None

    def _learn(self, units: list[Unit], logs: list[Log], rng: np.random.Generator) -> None:
        problem = Identification(self.scales, logs, self.pairs)
        self._fit, self._tracker = problem.fit(), None
        self._prior = Neighbours(units, logs, self._fit.states)
        least = _LEAST_PRIOR**2 + (_FEW_PRIOR / len(logs)) ** 2
        self._covariance = self._prior.errors.T @ self._prior.errors / len(logs) + np.diag(least)

        folds = calibration.held_out_folds(self._prior.groups)
        fits = [problem.without(self._fit, fold) for fold in folds]
        cases = [
            (fit, ~fold, i)
            for fit, fold in zip(fits, folds, strict=True)
            for i in fold.nonzero()[0]
        ]
        seen = [(fit, int(i)) for fit, _, i in cases] or [(self._fit, 0)]
        self._voltage_errors = calibration.voltage_errors(
            self.scales,
            [(f.cell(logs[i].temperature), logs[i], self._fit.states[i]) for f, i in seen],
        )
        held_out = [(self._start(fit, logs[i], rng, rest), logs[i]) for fit, rest, i in cases]
        error = calibration.model_error(self.scales, held_out, self._freedom, rng)
        self._inflation = error.inflation
        self._charge_error = float(np.hypot(error.extra, FEW_DISCHARGES / len(logs)))

    def predict(self, history: History, rng: np.random.Generator) -> Samples | Normal | None:
        if (log := self.scales.log(history)) is None:
            return None
        tracker, lags = self._tracked(log, rng)
        if self.propagation == "unscented":
            return self._unscented(tracker, log, lags, history)
        states = self._sampled(tracker, rng)
        futures = self._futures(log, states, history.horizon, self._scores(rng), rng)
        lives = tracker.cell.cut_off(states, log.charge[-1], lags, futures)
        # A state that is past the cut-off already is ruled out, unless all are.
        lives = lives[lives > futures.step] if (lives > futures.step).any() else lives
        jitter = calibration.JITTER * self.scales.life * rng.standard_normal(len(lives))
        return self._after(abs(lives + jitter), log, history)

    def predict_values(
        self, history: History, times: Floats, rng: np.random.Generator
    ) -> Samples | None:
        if (log := self.scales.log(history)) is None:
            return None
        tracker, lags = self._tracked(log, rng)
        states, ahead = self._sampled(tracker, rng), times - log.time[-1]
        futures = self._futures(log, states, ahead.max(initial=0.0), self._scores(rng), rng)
        margins = tracker.cell.margins_at(states, log.charge[-1], lags, futures, ahead)
        margins += self._voltage_errors[0] * rng.standard_normal(margins.shape)
        # No discharge was seen far below the cut-off, so the voltage levels off there.
        return Samples(self.scales.threshold + self.scales.span * np.maximum(margins, -0.25))

    def _start(
        self, fit: CircuitFit, log: Log, rng: np.random.Generator, among: Bools | bool = True
    ) -> CellFilter:
        prior = self._prior(log, among), self._covariance, self._voltage_errors
        return CellFilter(fit.cell(log.temperature), *prior, self.scales.life, self.particles, rng)

    def _tracked(self, log: Log, rng: np.random.Generator) -> tuple[CellFilter, Floats]:
        """The filter after all of the log, and the currents in the RC pairs."""
        if self._tracker is None or log.time[-1] < self._tracker.seen:
            self._tracker = self._start(self._fit, log, rng)
        currents = currents_of(log, self._fit.taus, self.scales.step)
        self._tracker.update(log, currents, rng)
        return self._tracker, currents[1:, -1]

    def _sampled(self, tracker: CellFilter, rng: np.random.Generator) -> Floats:
        """States from the filter, with the model's error added to their charge."""
        particles, mean = tracker.particles, tracker.moments()[0][:, None]
        states = particles.states[:, systematic(particles.weights, self.samples, rng)]
        spread = self._inflation * (states - mean)
        spread[0] += self._charge_error * self._scores(rng)
        return np.asarray(mean + spread)

    def _futures(
        self,
        log: Log,
        states: Floats,
        horizon: float,
        scores: Floats,
        rng: np.random.Generator | None,
    ) -> Futures:
        # The circuit is empty by a state of charge of -0.15, whatever the load.
        needs = [np.median(states[0]), (states[0] + 0.15 * np.exp(states[1])).max()]
        return self.loads.futures(log, np.array(needs) - log.charge[-1], horizon, scores, rng)

    def _unscented(
        self, tracker: CellFilter, log: Log, lags: Floats, history: History
    ) -> Samples | Normal:
        """The Gaussian with the mean and variance of the sigma points' lives."""
        points = np.sqrt(_VARIABLES) * np.hstack([np.eye(_VARIABLES), -np.eye(_VARIABLES)])
        mean, covariance = tracker.moments()
        to_variance = np.sqrt(self._freedom / (self._freedom - 2))  # Of Student's t.
        states = mean[:, None] + self._inflation * root(covariance) @ points[:3]
        states[0] += self._charge_error * to_variance * points[3]
        futures = self._futures(log, states, history.horizon, to_variance * points[4], None)
        lives = tracker.cell.cut_off(states, log.charge[-1], lags, futures).clip(
            max=history.horizon
        )
        lives += calibration.JITTER * self.scales.life * points[5] - (history.now - log.time[-1])
        return _gaussian(max(lives.mean(), 0.0), lives.std())
