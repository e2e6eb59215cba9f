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

# Distances of the sigma points from the mean, in deviations. The first is the unscaled transform's.
_SPREADS = np.array([2.0, 1.5, 1.0, 0.5])

Propagator = Callable[[Estimate, Track, np.random.Generator], Samples | Normal]


@dataclass(frozen=True)
class MonteCarlo:
    """Draws whole paths, state and process noise together, and finds where each fails."""

    samples: int = 500

    def __call__(self, state: Estimate, track: Track, rng: np.random.Generator) -> Samples:
        time = future(track)
        basis = state.basis(time)
        covariance = basis @ state.covariance @ basis.T + state.noise.wander(time - state.time)
        margins = draw(basis @ state.mean, covariance, self.samples, rng)
        return remaining_life(track, time, margins, rng, state.noise.level)


def unscented(state: Estimate, track: Track, rng: np.random.Generator) -> Samples | Normal:
    """The Gaussian with the mean and variance of nine sigma points' remaining lives.

    The state is augmented by one variable that scales the process noise accumulated so far. A
    sigma point that never fails has no life to average, so the points are drawn in (the scaled
    transform, with beta 2 and kappa 0) until all fail; failing that it counts as the horizon.
    Where over 0.1% of the Gaussian lies below zero it is moved onto zero, which takes `Samples`.
    """
    from scipy.special import ndtri

    time = future(track)
    basis = state.basis(time)
    axes = np.vstack(
        [
            (basis @ root(state.covariance)).T,
            np.sqrt(state.noise.wander(time - state.time).diagonal()),
        ]
    )
    offsets = _SPREADS[:, None, None] * np.vstack([np.zeros_like(time), axes, -axes])
    margins = basis @ state.mean + offsets.reshape(-1, len(time))
    lives = first_passage(time, margins, rng).reshape(len(_SPREADS), -1) - track.now
    widest = np.isfinite(lives).all(axis=1).argmax()
    lives, square = np.clip(lives[widest], 0.0, track.horizon), _SPREADS[widest] ** 2
    gaps = lives[1:] - lives[0]
    shift = gaps.sum() / (2 * square)
    mean = max(lives[0] + shift, 0.0)
    std = np.sqrt(gaps @ gaps / (2 * square) + (2 - square / len(axes)) * shift**2)
    if mean + std * ndtri(0.001) >= 0:
        return Normal(mean, std)
    return Samples(np.maximum(mean + std * ndtri((np.arange(200) + 0.5) / 200), 0.0))
