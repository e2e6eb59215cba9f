"""Learns noise levels and length scales by maximising a Gaussian likelihood."""

from collections.abc import Callable

import numpy as np

from harness.arrays import Floats

#: At some logarithms: the log likelihood, its gradient and the Fisher information.
Evidence = tuple[float, Floats, Floats]

#: A prior deviation that is barely felt, but holds a logarithm that the data cannot show.
VAGUE = 6.0
_NUDGE = 1e-4
_LONGEST_STEP = 2.0
_LOWEST = -22.0
_DAMPINGS = np.append(0.0, np.geomspace(1e-6, 10.0, 24))


def fisher_scoring(
    evidence: Callable[[Floats], Evidence],
    start: Floats,
    centre: Floats,
    deviation: float | Floats = VAGUE,
    rounds: int = 15,
) -> Floats:
    """The logarithms that are most probable under a Gaussian prior about `centre`."""
    precision = np.ones(len(start)) / deviation**2
    best, highest, step = start, -np.inf, np.zeros(len(start))
    for _ in range(rounds):
        trial = np.maximum(best + step, _LOWEST)
        value, score, information = evidence(trial)
        value -= float(precision @ (trial - centre) ** 2) / 2
        if not value > highest:
            step /= 3
            continue
        best, highest = trial, value
        score = score - precision * (best - centre)
        step = _bounded_step(information + np.diag(precision), score)
        if score @ step < 0.2:  # A tenth of a nat is left to gain.
            break
    return best


def likeliest_variances(
    innovations: Callable[[Floats], tuple[Floats, Floats]], guess: Floats
) -> Floats:
    """The variances under which a filter's innovations are likeliest.

    `innovations` takes (candidates, variances) and returns each candidate's prediction errors and
    their variances, both (candidates, readings). One call gives all the derivatives.
    """
    nudges = _NUDGE * np.eye(len(guess) + 1, len(guess), k=-1)

    def evidence(logarithms: Floats) -> Evidence:
        error, variance = innovations(np.exp(logarithms + nudges))
        z = error[0] / np.sqrt(variance[0])
        d_error = (error[1:] - error[0]) / (_NUDGE * np.sqrt(variance[0]))
        d_variance = np.log(variance[1:] / variance[0]) / _NUDGE
        return (
            -(np.log(variance[0]).sum() + z @ z) / 2,
            d_variance @ (z * z - 1) / 2 - d_error @ z,
            d_variance @ d_variance.T / 2 + d_error @ d_error.T,
        )

    return np.exp(fisher_scoring(evidence, np.log(guess), np.log(guess)))


def _bounded_step(information: Floats, score: Floats) -> Floats:
    """The scoring step, damped until no logarithm moves too far."""
    curvature, axes = np.linalg.eigh(information)
    curvature = np.maximum(curvature, 1 / VAGUE**2)  # The prior's, which rounding can swallow.
    steps = (score @ axes / (curvature + abs(score).max() * _DAMPINGS[:, None])) @ axes.T
    return np.asarray(steps[np.argmax(abs(steps).max(axis=1) <= _LONGEST_STEP)])
