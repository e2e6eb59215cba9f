"""The base of the filters that track a margin together with its curve's parameters."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from harness import Samples
from harness.arrays import Floats

from .crossing import survivors
from .degradation import CURVES
from .extrapolator import Extrapolator, at_least
from .gaussian import heavy_log_density
from .particles import normalised, systematic
from .state_space import StateSpace
from .tracks import Track

# The prior probabilities that a unit is like the training units, and that it is not.
_KINSHIP = np.array([0.98, 0.02])


class CurveTracker(Extrapolator):
    """Learns `space` for the curve named `model`; `auto` picks the one that suits the fleet.

    One filter starts from the fleet's prior and one from a vague prior. How well each foretells
    the readings weighs them, so a unit unlike any in training is still followed.
    """

    def __init__(self, model: str, samples: int) -> None:
        super().__init__()
        at_least(1, samples=samples)
        if model != "auto" and model not in CURVES:
            raise ValueError(f"model must be auto or one of {', '.join(CURVES)}, not '{model}'.")
        self.curves = list(CURVES.values()) if model == "auto" else [CURVES[model]]
        self.samples = samples

    @abstractmethod
    def start(self) -> None:
        """Set up one filter for each of the priors of `space`."""

    @abstractmethod
    def update(
        self, time: float, margin: float, noise: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Give the filters a reading of variance `noise`. Returns their errors and variances."""

    @abstractmethod
    def sample(self, which: int, count: int, rng: np.random.Generator) -> Floats:
        """States drawn from one of the filters, one a row."""

    def learn(self, tracks: Sequence[Track], rng: np.random.Generator) -> None:
        self.space = StateSpace.learn(self.curves, tracks)
        self.seen, self.time, self.log_weights = -np.inf, 0.0, np.log(_KINSHIP)
        self.start()

    def forecast(self, track: Track, rng: np.random.Generator) -> Samples:
        for time, margin, noise in self.space.readings(track, self.seen):
            self.log_weights += heavy_log_density(*self.update(time, margin, noise, rng))
            self.time = time
        self.seen = track.time[-1]
        counts = np.bincount(systematic(normalised(self.log_weights), self.samples, rng))
        states = np.vstack([self.sample(which, n, rng) for which, n in enumerate(counts) if n])
        return survivors(self.space.remaining_lives(states, self.time, track, rng))
