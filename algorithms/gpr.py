"""Gaussian process regression (Rasmussen and Williams 2006), as in Saxena et al. (2009)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from harness import Samples, register
from harness.arrays import Floats

from .parts.crossing import future, remaining_life
from .parts.extrapolator import Extrapolator, at_least
from .parts.gaussian import draw
from .parts.likelihood import VAGUE, Evidence, fisher_scoring
from .parts.tracks import Track, spread_of

# The trend is a line about 1 - t, that of a typical unit, with these prior variances.
LEVEL_VARIANCE, SLOPE_VARIANCE = 1.0, 0.25
# Logarithms: variance and length of the smooth kernel, of the rough one, and a reading's variance.
_GUESS = np.log([0.1, 1.0, 1e-4, 0.1, 1e-4])
_PRIOR = np.array([VAGUE, 1.0, VAGUE, 1.5, VAGUE])
# A unit's own variances may differ from the fleet's by a factor of about e, its lengths by less.
_BETWEEN_UNITS = np.array([1.0, 0.3, 1.0, 0.3, 1.0])


@register("gpr")
class Gpr(Extrapolator):
    """Gaussian process regression about a linear trend.

    The kernel is a Matérn 5/2 for the curve's shape plus a Matérn 1/2 for its wandering. The
    hyperparameters maximise the marginal likelihood of the training units, and are then refined
    on the unit's own history, with the fleet's as their prior.
    """

    def __init__(self, points: int = 32, feature: str = "", samples: int = 200) -> None:
        super().__init__(feature)
        at_least(4, points=points)
        at_least(1, samples=samples)
        self.points, self.samples = points, samples

    def learn(self, tracks: Sequence[Track], rng: np.random.Generator) -> None:
        processes = [Process.of(track, self.points) for track in spread_of(tracks, 16)]

        def evidence(logarithms: Floats) -> Evidence:
            values, scores, informations = zip(
                *(process.evidence(logarithms) for process in processes), strict=True
            )
            return sum(values), np.sum(scores, axis=0), np.sum(informations, axis=0)

        self.of_fleet = self.of_unit = fisher_scoring(evidence, _GUESS, _GUESS, _PRIOR)

    def forecast(self, track: Track, rng: np.random.Generator) -> Samples:
        process = Process.of(track, self.points)
        self.of_unit = fisher_scoring(
            process.evidence, self.of_unit, self.of_fleet, _BETWEEN_UNITS, rounds=5
        )
        time = future(track)
        margins = draw(*process.posterior(self.of_unit, time), self.samples, rng)
        return remaining_life(track, time, margins, rng)


@dataclass(frozen=True)
class Process:
    """A Gaussian process given margins, each the mean of `count` readings."""

    time: Floats
    margin: Floats
    count: Floats

    @classmethod
    def of(cls, track: Track, points: int) -> Self:
        """Given a summary of `track` that is finest near the present."""
        return cls(*track.despiked().summary(points, taper=2))

    def evidence(self, logarithms: Floats) -> Evidence:
        """The log marginal likelihood less its constant (equation 5.8), and its derivatives."""
        kernel, derivatives = _kernel(logarithms, self.time)
        noise = np.diag(self._noise(logarithms))
        factor = np.linalg.cholesky(kernel + noise)
        whiten = np.linalg.inv(factor)
        white = whiten @ (self.margin - (1 - self.time))
        changes = whiten @ np.array([*derivatives, noise]) @ whiten.T
        flat = changes.reshape(len(changes), -1)
        return (
            -white @ white / 2 - np.log(factor.diagonal()).sum(),
            (changes @ white @ white - changes.trace(axis1=1, axis2=2)) / 2,
            flat @ flat.T / 2,
        )

    def posterior(self, logarithms: Floats, time: Floats) -> tuple[Floats, Floats]:
        """The mean and covariance of the noise-free margin at `time`."""
        seen = len(self.time)
        kernel, _ = _kernel(logarithms, np.append(self.time, time))
        factor = np.linalg.cholesky(kernel[:seen, :seen] + np.diag(self._noise(logarithms)))
        solved = np.linalg.solve(
            factor, np.column_stack([kernel[:seen, seen:], self.margin - (1 - self.time)])
        )
        cross, white = solved[:, :-1], solved[:, -1]
        return 1 - time + white @ cross, kernel[seen:, seen:] - cross.T @ cross

    def _noise(self, logarithms: Floats) -> Floats:
        # The floor keeps the Cholesky factor in existence on data that have no noise.
        floor = 1e-12 * (1 + self.time[-1] ** 2 + np.exp(logarithms[0]))
        return np.asarray(np.exp(logarithms[4]) / self.count + floor)


def _kernel(logarithms: Floats, time: Floats) -> tuple[Floats, list[Floats]]:
    """The prior covariance, and its derivatives by the first four logarithms."""
    smooth_variance, smooth_length, rough_variance, rough_length = np.exp(logarithms[:4])
    distance = abs(time[:, None] - time)
    r, s = distance * (np.sqrt(5) / smooth_length), distance / rough_length
    decay, rough = smooth_variance * np.exp(-r), rough_variance * np.exp(-s)
    linear, square = 1 + r, r * r / 3
    smooth = (linear + square) * decay
    trend = LEVEL_VARIANCE + SLOPE_VARIANCE * time[:, None] * time
    return trend + smooth + rough, [smooth, square * linear * decay, rough, s * rough]
