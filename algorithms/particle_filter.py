"""Joint state and parameter tracking by a particle filter."""

from collections.abc import Sequence

import numpy as np

from harness import Samples, register
from harness.arrays import Floats

from .parts.crossing import survivors
from .parts.curve_tracker import CurveTracker
from .parts.extrapolator import at_least
from .parts.gaussian import draw, log_density, outlier_factor
from .parts.particles import Particles, systematic
from .parts.state_space import KINSHIP
from .parts.tracks import Track


@register("particle-filter")
class ParticleFilter(CurveTracker):
    """Particle filter on a degradation model.

    Given the curve's parameters the margin is linear and Gaussian, so each particle carries its
    mean and all share its variance (Rao-Blackwellisation). `samples` of them are run to failure.
    """

    def __init__(self, model: str = "auto", particles: int = 1000, samples: int = 200) -> None:
        super().__init__(model)
        at_least(10, particles=particles)
        at_least(1, samples=samples)
        self.particles, self.samples = particles, samples

    def learn(self, tracks: Sequence[Track], rng: np.random.Generator) -> None:
        super().learn(tracks, rng)
        self.cloud: Particles | None = None

    def forecast(self, track: Track, rng: np.random.Generator) -> Samples:
        cloud = self.follow(track, rng)
        chosen = systematic(cloud.weights, self.samples, rng)
        return survivors(self.run_to_failure(cloud.states[chosen], track, rng))

    def follow(self, track: Track, rng: np.random.Generator) -> Particles:
        """The cloud, brought up to the last reading."""
        for time, margin, noise in self.new_readings(track):
            if self.cloud is None:
                self.cloud, self.variance = self._start(time, margin, noise, rng), 0.0
            else:
                self._step(self.cloud, time, margin, noise, rng)
            self.time: float = time
        assert self.cloud is not None, "a track has readings"
        return self.cloud

    def run_to_failure(self, states: Floats, track: Track, rng: np.random.Generator) -> Floats:
        """One remaining life for each of these particles."""
        margin = rng.normal(states[:, 0], np.sqrt(self.variance))
        return self.space.remaining_lives(np.c_[margin, states[:, 1:]], self.time, track, rng)

    def _start(
        self, time: float, margin: float, noise: float, rng: np.random.Generator
    ) -> Particles:
        """Draws from both priors given the first reading, which few blind draws would match."""
        filters = self.space.unscented_filter()
        evidence = log_density(*filters.update(time, margin, noise))
        # The vague prior is unlikely but wide, so it gets more particles than its weight.
        counts = np.array([self.particles - self.particles // 4, self.particles // 4])
        log_weights = np.log(KINSHIP / counts) + evidence
        return Particles(filters.sample(counts, rng), log_weights.repeat(counts))

    def _step(
        self, cloud: Particles, time: float, margin: float, noise: float, rng: np.random.Generator
    ) -> None:
        curve, process = self.space.curve, self.space.process * (time - self.time)
        parameters = cloud.states[:, 1:].T.copy()
        cloud.states[:, 0] -= np.diff(curve.loss(parameters, np.c_[[self.time, time]]), axis=0)[0]
        cloud.states[:, 1:] = draw(parameters.T, process[1:, 1:], self.particles, rng)
        self.variance += process[0, 0]

        error, weights = margin - cloud.states[:, 0], cloud.weights
        typical, variance = weights @ error, self.variance + noise
        variance *= outlier_factor(typical, variance + weights @ (error - typical) ** 2)
        cloud.weigh(lambda states: log_density(margin - states[:, 0], variance), rng)
        gain = self.variance / variance
        cloud.states[:, 0] += gain * (margin - cloud.states[:, 0])
        self.variance *= 1 - gain
