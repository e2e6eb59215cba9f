"""Joint state and parameter tracking by the unscented Kalman filter."""

from collections.abc import Sequence

import numpy as np

from harness import Samples, register

from .parts.crossing import survivors
from .parts.curve_tracker import CurveTracker
from .parts.extrapolator import at_least
from .parts.gaussian import log_density
from .parts.particles import normalised, systematic
from .parts.state_space import KINSHIP
from .parts.tracks import Track


@register("ukf")
class Ukf(CurveTracker):
    """Unscented Kalman filter on a degradation model.

    One filter starts from the fleet's prior and one from a vague prior. Their likelihoods weigh
    them, so a unit unlike any in training is still followed.
    """

    def __init__(self, model: str = "auto", samples: int = 200) -> None:
        super().__init__(model)
        at_least(1, samples=samples)
        self.samples = samples

    def learn(self, tracks: Sequence[Track], rng: np.random.Generator) -> None:
        super().learn(tracks, rng)
        self.filters, self.log_weights = self.space.unscented_filter(), np.log(KINSHIP)

    def forecast(self, track: Track, rng: np.random.Generator) -> Samples:
        for reading in self.new_readings(track):
            error, variance = self.filters.update(*reading)
            self.log_weights += log_density(error, variance)
        chosen = systematic(normalised(self.log_weights), self.samples, rng)
        states = self.filters.sample(np.bincount(chosen, minlength=len(KINSHIP)), rng)
        return survivors(self.space.remaining_lives(states, self.filters.time, track, rng))
