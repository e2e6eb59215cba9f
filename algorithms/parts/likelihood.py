"""Learns a filter's noise levels by maximising the likelihood of its innovations."""

from collections.abc import Callable

import numpy as np

from harness.arrays import Floats

_NUDGE = 1e-4
_LONGEST_STEP = 2.0
_PRIOR_PRECISION = 1 / 6.0**2  # Barely felt, but it holds a variance that the data cannot show.
_LOWEST = -25.0


def likeliest_variances(
    innovations: Callable[[Floats], tuple[Floats, Floats]], guess: Floats, rounds: int = 15
) -> Floats:
    """Fisher scoring on the logarithms of some variances, starting from `guess`.

    `innovations` takes (candidates, variances) and returns each candidate's prediction errors and
    their variances, both (candidates, readings). One call gives all the derivatives.
    """
    start = np.log(np.maximum(guess, np.exp(_LOWEST)))
    nudges = _NUDGE * np.eye(len(start) + 1, len(start), k=-1)
    best, lowest, step = start, np.inf, np.zeros(len(start))
    for _ in range(rounds):
        trial = np.maximum(best + step, _LOWEST)
        error, variance = innovations(np.exp(trial + nudges))
        surprise = error[0] ** 2 / variance[0]
        cost = (np.log(variance[0]) + surprise).sum() + _PRIOR_PRECISION * sum((trial - start) ** 2)
        if not cost < lowest:
            step /= 3
            continue
        best, gain, lowest = trial, lowest - cost, cost
        if gain < 0.2:
            break
        d_error = (error[1:] - error[0]) / (_NUDGE * np.sqrt(variance[0]))
        d_variance = np.log(variance[1:] / variance[0]) / _NUDGE
        score = d_variance @ (surprise - 1) / 2 - d_error @ (error[0] / np.sqrt(variance[0]))
        information = d_variance @ d_variance.T / 2 + d_error @ d_error.T
        step = bounded_step(
            information + _PRIOR_PRECISION * np.eye(len(start)),
            score - _PRIOR_PRECISION * (best - start),
        )
    variances: Floats = np.exp(best)
    return variances


def bounded_step(information: Floats, score: Floats) -> Floats:
    """The scoring step, damped until no logarithm moves by more than 2."""
    curvature, axes = np.linalg.eigh(information)
    damping = np.append(0.0, abs(score).max() * np.geomspace(1e-6, len(score), 24))
    steps: Floats = (score @ axes / (curvature + damping[:, None])) @ axes.T
    return np.asarray(steps[np.argmax(abs(steps).max(axis=1) <= _LONGEST_STEP)])
