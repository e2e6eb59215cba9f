"""Two ways from a Gaussian state to a RUL distribution, as compared by Leão and Yoneyama.

Both take an `Estimate`, from any estimator, and the `Track` that says when `now` is, how far to
look and how noisy the readings are.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from harness import Normal, Samples

from .crossing import first_passage, future, remaining_life
from .gaussian import draw, root
from .kalman import Estimate
from .tracks import Track

Propagator = Callable[[Estimate, Track, np.random.Generator], Samples | Normal]


@dataclass(frozen=True)
class MonteCarlo:
    """Draws whole paths, state and process noise together, and finds where each fails."""

    samples: int = 500

    def __call__(self, state: Estimate, track: Track, rng: np.random.Generator) -> Samples:
        time = future(track)
        basis = state.basis(time)
        covariance = basis @ state.covariance @ basis.T + state.wander(time)
        margins = draw(basis @ state.mean, covariance, self.samples, rng)
        return remaining_life(track, time, margins, rng, state.noise.level)


def unscented(state: Estimate, track: Track, rng: np.random.Generator) -> Samples | Normal:
    """The Gaussian with the mean and variance of eight sigma points' remaining lives.

    The state is augmented by one variable that scales the process noise accumulated so far, and
    kappa is 0. A sigma point that never fails counts as failing at the horizon. Where more than
    0.1% of the Gaussian lies below zero, that mass is moved onto zero, which takes `Samples`.
    """
    from scipy.special import ndtri

    time = future(track)
    basis = state.basis(time)
    axes = np.vstack([(basis @ root(state.covariance)).T, np.sqrt(state.wander(time).diagonal())])
    margins = basis @ state.mean + np.sqrt(len(axes)) * np.vstack([axes, -axes])
    lives = np.clip(first_passage(time, margins, rng) - track.now, 0.0, track.horizon)
    mean, std = lives.mean(), lives.std()
    if mean + std * ndtri(0.001) >= 0:
        return Normal(mean, std)
    return Samples(np.maximum(mean + std * ndtri((np.arange(200) + 0.5) / 200), 0.0))
