"""The model that the unscented and the particle filter share, and what the fleet says about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.arrays import Floats

from .crossing import failure_times, future
from .degradation import Curve, fit_curve
from .gaussian import root
from .likelihood import likeliest_variances
from .tracks import Track, spread_of, stacked
from .unscented import UnscentedFilter

#: The prior probabilities that a unit is like the training units, and that it is not.
KINSHIP = np.array([0.98, 0.02])
_BLOCK = 0.01  # Lives. Readings closer together than this are averaged before filtering.


@dataclass(frozen=True)
class StateSpace:
    """The state is the margin, then the curve's parameters. Readings see the margin.

    The margin falls as the curve does and takes a random walk of its own; so do the parameters.
    `means` and `covariances` are two priors at birth: the fleet's, and the curve's vague one.
    `process` is the covariance added per unit time and `reading` a reading's variance.
    """

    curve: Curve
    means: Floats
    covariances: Floats
    process: Floats
    reading: float

    @classmethod
    def learn(cls, curves: Sequence[Curve], tracks: Sequence[Track]) -> Self:
        """The best of `curves` by BIC, the prior from its fits, and the likeliest noise."""
        failed = [track for track in tracks if track.failed]
        tracks = spread_of(failed if len(failed) >= 3 else tracks, 32)
        fits = [(*fit_curve(curve, tracks), curve) for curve in curves]
        states, _, curve = min(fits, key=lambda fit: fit[1])
        count, vague = len(states), np.diag(np.square(curve.deviation))
        mean = states.mean(axis=0)
        # A new unit's covariance, widened the more the fewer units there are to learn it from.
        scatter = (states - mean).T @ (states - mean) / max(count - 1, 1)
        covariance = scatter * (1 + 1 / count) + vague / (2 * count) ** 2

        # The margin's walk is independent; the parameters' has the shape of their prior.
        walks = np.zeros((2, *covariance.shape))
        walks[0, 0, 0], walks[1, 1:, 1:] = 1.0, covariance[1:, 1:]
        chosen = [track.despiked() for track in spread_of(tracks, 12)]
        time, margin, present = (column.T for column in stacked(chosen, 32))

        def innovations(variances: Floats) -> tuple[Floats, Floats]:
            process = np.tensordot(variances[:, None, 1:], walks, 1)
            bank = UnscentedFilter(
                curve, np.tile(mean, (len(variances), len(chosen), 1)), covariance, process
            )
            steps = [bank.update(t, y, variances[:, :1]) for t, y in zip(time, margin, strict=True)]
            error, variance = np.array(steps).transpose(1, 2, 0, 3)[..., present > 0]
            return error, variance

        reading = np.mean([track.noise**2 for track in chosen]) + 1e-8
        noise = likeliest_variances(innovations, np.array([reading, 10 * reading, 0.3]))
        means, covariances = np.array([mean, curve.centre]), np.array([covariance, vague])
        return cls(curve, means, covariances, np.tensordot(noise[1:], walks, 1), float(noise[0]))

    def unscented_filter(self) -> UnscentedFilter:
        """One filter for each prior, at birth."""
        return UnscentedFilter(self.curve, self.means, self.covariances, self.process)

    def readings(self, track: Track, after: float) -> Iterator[tuple[float, float, float]]:
        """Time, margin and variance of the readings later than `after`, averaged in blocks."""
        new = track.despiked()[np.flatnonzero(track.time > after)]
        if len(new):
            time, margin, count = new.summary(int(np.ptp(new.time) / _BLOCK) + 1)
            yield from zip(time, margin, self.reading / count, strict=True)

    def remaining_lives(
        self, states: Floats, start: float, track: Track, rng: np.random.Generator
    ) -> Floats:
        """Run each row of `states` on from `start` to failure. Not positive if before `now`."""
        time = future(track)
        edges = np.append(start, time)
        steps = np.diff(edges)
        # The parameters move at every fourth time, to the middle of the stretch that follows.
        first = np.arange(0, len(steps), 4)
        bounds = edges[np.minimum(first[:, None] + np.arange(5), len(steps))]
        elapsed = np.diff(bounds.mean(axis=1), prepend=start).clip(min=0)
        shocks = rng.standard_normal((len(states), len(first), states.shape[1] - 1))
        moves = (shocks * np.sqrt(elapsed)[:, None]).cumsum(axis=1) @ root(self.process[1:, 1:]).T
        parameters = (states[:, None, 1:] + moves).T.copy()[:, None]
        losses = np.diff(self.curve.loss(parameters, bounds.T[..., None]), axis=0)
        losses = losses.T.reshape(len(states), -1)[:, : len(steps)]
        diffusion = float(self.process[0, 0])
        walk = rng.standard_normal(losses.shape) * np.sqrt(diffusion * steps.clip(min=0))
        margins = states[:, :1] + (walk - losses).cumsum(axis=1)
        return failure_times(track, time, margins, rng, diffusion) - track.now
