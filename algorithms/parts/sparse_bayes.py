"""Sparse Bayesian regression (Tipping 2001) by the sequential method of Tipping and Faul (2003)."""

from dataclasses import dataclass

import numpy as np

from harness.arrays import Floats, Ints

_LEAST_GAIN = 0.2  # Nats of marginal likelihood.
_ROUNDS = 100


@dataclass(frozen=True)
class SparseFit:
    """The `relevant` columns, whose weights have posterior covariance `root @ root.T`."""

    relevant: Ints
    precision: Floats
    mean: Floats
    root: Floats
    noise: float
    evidence: float


def sparse_bayes(
    design: Floats,
    target: Floats,
    kept: Floats,
    least_noise: float = 1e-6,
    start: SparseFit | None = None,
) -> SparseFit:
    """Add, re-estimate or delete one column at a time, whichever most raises the evidence.

    The first columns of `design` always stay, with the prior precisions `kept`. The noise's
    deviation is learnt too, down to `least_noise`. The search begins at `start`, a fit to similar
    data with the same columns, if there is one.
    """
    rows, columns = design.shape
    both = np.column_stack([design, target])
    precision = np.append(kept, np.full(columns - len(kept), np.inf))
    noise = max(float(np.diff(target).std()) / 2, least_noise)
    if start:
        precision[start.relevant], noise = start.precision, max(start.noise, least_noise)
    for remaining in range(_ROUNDS, -1, -1):
        relevant = np.flatnonzero(precision < np.inf)
        alpha, whitened = precision[relevant], both / noise
        # By QR and not the normal equations, because neighbouring kernels are nearly parallel.
        basis, triangle = np.linalg.qr(np.vstack([whitened[:, relevant], np.diag(np.sqrt(alpha))]))
        projection = basis[:rows].T @ whitened
        left = -basis @ projection
        left[:rows] += whitened
        sparsity, quality = (left * left).sum(axis=0), left[:, -1] @ left
        # The rows of the prior hold sqrt(alpha) times the inverse of the triangle.
        root = basis[rows:] / np.sqrt(alpha)[:, None]
        mean, variance = root @ projection[:, -1], (root * root).sum(axis=1)

        # Sparsity and quality as they would be without the column itself.
        s, q = sparsity[:-1] + 1e-300, quality[:-1]
        s[relevant], q[relevant] = sparsity[relevant] / (alpha * variance), mean / variance
        ratio = np.maximum(q * q / s, 1.0)
        gain = ratio - 1 - np.log(ratio) + np.log1p(s / precision) - q * q / (precision + s)
        gain[: len(kept)] = 0.0
        # A column that has become useless goes at once, however little that gains.
        useless = relevant[len(kept) :][ratio[relevant[len(kept) :]] == 1]
        gain[useless] += 2 * _LEAST_GAIN
        best = gain.argmax()

        misfit = left[:rows, -1] * noise
        freedom = max(rows - len(alpha) + alpha @ variance, 1.0)
        new_noise = max(float(np.sqrt(misfit @ misfit / freedom)), least_noise)
        if not remaining or (gain[best] / 2 < _LEAST_GAIN and abs(new_noise / noise - 1) < 0.05):
            break
        if gain[best] / 2 >= _LEAST_GAIN:
            precision[best] = s[best] / (ratio[best] - 1) if ratio[best] > 1 else np.inf
        noise = new_noise
    log_root = rows * np.log(noise) + np.log(abs(triangle.diagonal()) / np.sqrt(alpha)).sum()
    return SparseFit(relevant, alpha, mean, root, noise, -log_root - sparsity[-1] / 2)
