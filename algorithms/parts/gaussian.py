"""Square roots of covariances that may be singular, and draws from them."""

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
