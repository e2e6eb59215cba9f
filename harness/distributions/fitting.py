"""Fits a Gaussian, or a mixture of them, to samples."""

import numpy as np
from numpy.typing import ArrayLike

from harness.arrays import Floats
from harness.distributions.discrete import Samples
from harness.distributions.forecasts import Forecasts
from harness.distributions.gaussian import Mixture, Normal
from harness.errors import InputError

_MAX_STEPS, _TOLERANCE = 500, 1e-7
# A component's least deviation, as a share of the samples' own: the likelihood has no maximum
# if one may shrink onto a single sample.
_FLOOR = 1e-3
_BATCH = 500_000
# The square of a larger sample overflows, so it counts as infinite.
_LARGEST = 1e150


def fit_gaussian(samples: Samples | ArrayLike) -> Normal | Mixture:
    """The Gaussian with the mean and standard deviation (divisor n) of the last axis.

    Mass at infinity stays there, which makes the result a `Mixture`.
    """
    fitted = fit_mixture(samples, 1)
    return (
        Normal(fitted.means[..., 0], fitted.stds[..., 0]) if fitted.means.shape[-1] == 1 else fitted
    )


def fit_mixture(samples: Samples | ArrayLike, components: int) -> Mixture:
    """A mixture of one to four Gaussians, by maximum likelihood, along the last axis.

    Expectation-maximisation starts from slices of equal mass and from slices of equal width, and
    the likelier result is kept. Mass at infinity becomes one more component.
    """
    if components not in (1, 2, 3, 4):
        raise InputError(f"A mixture is fitted with 1 to 4 components, not {components}.")
    given = samples if isinstance(samples, Samples) else Samples(samples)
    count = given.values.shape[-1]
    values, weights = given.values.reshape(-1, count), given.weights.reshape(-1, count)
    finite = values < _LARGEST
    beyond = np.where(finite, 0.0, weights).sum(axis=1, keepdims=True)
    weights = np.where(finite, weights, 0.0)
    within = weights.sum(axis=1, keepdims=True)
    weights = np.where(within > 0, weights, 1.0) / np.where(within > 0, within, count)
    values = np.where(finite, np.maximum(values, -_LARGEST), 0.0)
    centre = (weights * values).sum(axis=1, keepdims=True)
    scale = np.sqrt((weights * (values - centre) ** 2).sum(axis=1, keepdims=True))
    standard = np.where(weights > 0, values - centre, 0.0) / np.where(scale > 0, scale, 1.0)
    batches = np.array_split(np.arange(len(values)), 1 + values.size // _BATCH)
    mean, std, share = np.concatenate(
        [_best_fit(standard[rows], weights[rows], int(components)) for rows in batches], axis=1
    )
    parts = [centre + scale * mean, scale * std, within * share]
    if beyond.any():
        extra = (np.full_like(beyond, np.inf), np.zeros_like(beyond), beyond)
        parts = [np.hstack(pair) for pair in zip(parts, extra, strict=True)]
    return Mixture(*(part.reshape(*given.shape, -1) for part in parts))


def approximated(forecasts: Forecasts, components: int) -> Forecasts:
    """The forecasts with each set of samples replaced by its fit."""

    def fit(block: Samples) -> Normal | Mixture:
        return fit_gaussian(block) if components == 1 else fit_mixture(block, components)

    blocks = ((rows, fit(b) if isinstance(b, Samples) else b) for rows, b in forecasts.blocks)
    return Forecasts(forecasts.size, tuple(blocks))


def _best_fit(x: Floats, weights: Floats, components: int) -> Floats:
    """Means, deviations and shares as (3, predictions, components), for standardised samples."""
    if components == 1:
        return np.broadcast_to(np.array([0.0, 1.0, 1.0])[:, None, None], (3, len(x), 1))
    by_mass = weights.cumsum(axis=1) - weights / 2
    by_width = (x - x.min(axis=1, keepdims=True)) / (np.ptp(x, axis=1, keepdims=True) + 1e-9)
    (first, first_fit), (second, second_fit) = (
        _maximise(x, weights, (components * position).astype(int), components)
        for position in (by_mass, by_width)
    )
    best = np.where((first_fit >= second_fit)[:, None], first, second)
    return np.take_along_axis(best, best[:1].argsort(axis=-1), axis=-1)


def _maximise(
    x: Floats, weights: Floats, labels: np.ndarray, components: int
) -> tuple[Floats, Floats]:
    """EM from hard labels. Each prediction stops by itself, whatever else is in the batch."""
    result, likelihood = np.empty((3, len(x), components)), np.full(len(x), -np.inf)
    active, x, weights = np.arange(len(x)), x[:, None], weights[:, None]
    member = (labels[:, None] == np.arange(components)[:, None]).astype(float)
    for _ in range(_MAX_STEPS):
        member *= weights
        share = member.sum(axis=2, keepdims=True) + 1e-300
        mean = (member * x).sum(axis=2, keepdims=True) / share
        squares = (x - mean) ** 2
        variance = np.maximum((member * squares).sum(axis=2, keepdims=True) / share, _FLOOR**2)
        result[:, active] = np.stack([mean, np.sqrt(variance), share])[..., 0]
        density = share / np.sqrt(variance) * np.exp(-squares / (2 * variance)) + 1e-300
        total = density.sum(axis=1, keepdims=True)
        reached = (weights * np.log(total)).sum(axis=(1, 2))
        going = reached - likelihood[active] > _TOLERANCE
        likelihood[active] = reached
        if not going.any():
            break
        active, x, weights = active[going], x[going], weights[going]
        member = (density / total)[going]
    return result, likelihood
