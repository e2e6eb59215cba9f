"""Gaussian tools: roots of covariances that may be singular, draws, and an outlier gate."""

from typing import Any

import numpy as np

from harness.arrays import Floats


def root(covariance: Floats) -> Floats:
    """L with L L' = `covariance`, over any leading axes. Triangular unless that is impossible."""
    jitter = (1e-10 * covariance + 1e-30) * np.eye(covariance.shape[-1])
    try:
        return np.asarray(np.linalg.cholesky(covariance + jitter), dtype=float)
    except np.linalg.LinAlgError:
        variances, axes = np.linalg.eigh(covariance)
        return np.asarray(axes * np.sqrt(np.maximum(variances, 0.0))[..., None, :])


def draw(mean: Floats, covariance: Floats, count: int, rng: np.random.Generator) -> Floats:
    """`count` rows from a multivariate Gaussian."""
    return mean + rng.standard_normal((count, len(covariance))) @ root(covariance).T


def heavy_log_density(error: Floats, variance: Floats) -> Floats:
    """Of Student's t with 4 degrees of freedom, less its constant. No one reading sways it far."""
    return np.asarray(-2.5 * np.log1p(error * error / (4 * variance)) - np.log(variance) / 2)


def outlier_factor(error: Any, variance: Any) -> Any:
    """Huber's factor on an innovation's variance: 1 within five deviations, and growing beyond.

    It limits how far one wild reading can move a filter. Scalars stay Python floats.
    """
    excess = abs(error) / (5 * variance**0.5) - 1
    return 1 + excess * (excess > 0)


def step_variance(error: Any, factor: Any) -> Any:
    """What to add to a level's variance after an outlier, which may have been a real step.

    If it was, the next reading moves the level. Otherwise the gate would shut that one out too.
    """
    return error * error * (1 - 1 / factor)
