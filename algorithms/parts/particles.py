"""A weighted cloud of states, and the steps that every particle filter takes on it."""

from collections.abc import Callable

import numpy as np

from harness.arrays import Floats, Ints

from .gaussian import draw

_STAGES = 6


def systematic(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """`count` indices, each appearing within one of its expected number of times."""
    cumulative = weights.cumsum()
    positions = (rng.random() + np.arange(count)) * (cumulative[-1] / count)
    return np.searchsorted(cumulative[:-1], positions, side="right")


def normalised(log_weights: Floats) -> Floats:
    """Weights that sum to 1, however small the likelihoods were."""
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


class Particles:
    """`states` is (particles, dimensions). The weights are kept as logarithms."""

    def __init__(self, states: Floats, log_weights: Floats | None = None) -> None:
        self.states = states
        self.log_weights = np.zeros(len(states)) if log_weights is None else log_weights

    @property
    def weights(self) -> Floats:
        """Each particle's share."""
        return normalised(self.log_weights)

    def weigh(self, log_likelihood: Callable[[Floats], Floats], rng: np.random.Generator) -> None:
        """Take in one observation, and resample if the effective size falls below half.

        An observation that would leave under a tenth is taken in several tempered stages.
        """
        left = 1.0
        for stages_left in range(_STAGES, 0, -1):
            evidence, share = log_likelihood(self.states), left
            while (effective := _effective_share(self.log_weights + share * evidence)) < 0.1:
                if stages_left == 1 or share < 1e-6:
                    break
                share /= 3
            self.log_weights = self.log_weights + share * evidence
            if effective < 0.5:
                self.resample(rng)
            if (left := left - share) <= 0:
                return

    def resample(self, rng: np.random.Generator) -> None:
        """Resample systematically, then part the copies so that the cloud is not impoverished.

        The kernel shrinks towards the mean (Liu and West 2001), which keeps the covariance.
        """
        (count, size), weights = self.states.shape, self.weights
        mean = weights @ self.states
        centred = self.states - mean
        bandwidth = min((4 / (count * (size + 2))) ** (1 / (size + 4)), 1.0)  # Silverman's rule.
        jitter = draw(mean, bandwidth**2 * (centred.T * weights) @ centred, count, rng)
        self.states = np.sqrt(1 - bandwidth**2) * centred[systematic(weights, count, rng)] + jitter
        self.log_weights = np.zeros(count)


def _effective_share(log_weights: Floats) -> float:
    weights = normalised(log_weights)
    return float(1 / (len(weights) * (weights @ weights)))
