"""Gaussian predictions and mixtures of them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from harness.arrays import Floats
from harness.distributions.base import (
    Distribution,
    InvalidDistribution,
    lives,
    numbers,
    shares,
    weighted_sum,
)

# Beyond this many deviations a Gaussian's tail is zero in double precision.
_FAR = 40.0
# The place of `inf` when floats are counted from 0.
_INFINITY = np.float64(np.inf).view(np.int64)


class Normal(Distribution):
    """A Gaussian distribution of the RUL. Its parameters are kept as `loc` and `scale`.

    Args:
        mean: The mean RUL, or an array of them.
        std: The standard deviation. 0 makes it a point prediction.
    """

    kind = "normal"

    def __init__(self, mean: ArrayLike, std: ArrayLike) -> None:
        self.loc, self.scale = _checked(mean, std)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.loc.shape

    @property
    def parameters(self) -> dict[str, Floats]:
        return {"mean": self.loc, "std": self.scale}

    def _cdf(self, x: Floats, strict: bool) -> Any:
        return _normal_cdf(x, self.loc, self.scale, strict)

    def _quantile(self, level: Floats) -> tuple[Any, Any]:
        from scipy.special import ndtri

        spread = (self.scale > 0) & np.isfinite(self.loc)
        return (self.loc + self.scale * np.where(spread, ndtri(level), 0.0),) * 2

    def _moment(self, order: int, about: Floats, horizon: float) -> Any:
        return _capped_moment(order, self.loc, self.scale, about, horizon)

    def _crps(self, truth: Floats, horizon: Floats) -> Any:
        loc = _near(self.loc, self.scale, horizon)
        whole = _mean_distance(loc - truth, self.scale) - self.scale / np.sqrt(np.pi)
        # Less the integral of (1 - F) ** 2 past the horizon.
        z = _standard(loc - horizon, self.scale)
        tail = z * _phi(z) ** 2 + 2 * _density(z) * _phi(z) - _phi(np.sqrt(2) * z) / np.sqrt(np.pi)
        return whole - self.scale * tail


class Mixture(Distribution):
    """A Gaussian mixture distribution of the RUL. The components lie along the last axis.

    Args:
        means: The components' means.
        stds: Their standard deviations.
        weights: Their weights, which need not sum to 1. By default they are equal.
    """

    kind = "mixture"

    def __init__(self, means: ArrayLike, stds: ArrayLike, weights: ArrayLike | None = None) -> None:
        self.means, self.stds = np.atleast_1d(*_checked(means, stds))
        if not self.means.shape[-1]:
            raise InvalidDistribution("A mixture needs at least one component.")
        given = np.ones(self.means.shape) if weights is None else weights
        self.weights = shares(given, self.means.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.means.shape[:-1]

    @property
    def parameters(self) -> dict[str, Floats]:
        return {"means": self.means, "stds": self.stds, "weights": self.weights}

    def _cdf(self, x: Floats, strict: bool) -> Any:
        parts = _normal_cdf(x[..., None], self.means, self.stds, strict)
        return np.minimum((self.weights * parts).sum(axis=-1), 1.0)

    def _quantile(self, level: Floats) -> tuple[Any, Any]:
        ends = []
        # Both ends of a stretch on which the CDF rests on the level, as between two far modes.
        for nudge in (-1e-12, 1e-12):
            target = np.clip(level + nudge, 1e-13, 1 - 1e-13)
            # Halving the count of floats, not their range, is exact however far a component lies.
            lo, hi = np.array(-_INFINITY), np.array(_INFINITY)
            for _ in range(64):
                middle = (lo >> 1) + (hi >> 1) + (lo & hi & 1)
                short = self._cdf(_float_at(middle), strict=False) < target
                lo, hi = np.where(short, middle, lo), np.where(short, hi, middle)
            ends.append(_float_at(hi))
        return ends[0], ends[1]

    def _moment(self, order: int, about: Floats, horizon: float) -> Any:
        parts = _capped_moment(order, self.means, self.stds, about[..., None], horizon)
        return weighted_sum(self.weights, parts)

    def _crps(self, truth: Floats, horizon: Floats) -> Any:
        # E|X - y| - E|X - X'| / 2 (Grimit et al. 2006), less the part past the horizon.
        horizon = horizon[..., None]
        means = np.where(self.weights > 0, _near(self.means, self.stds, horizon), 0.0)
        stds, weights = self.stds, self.weights
        score = weighted_sum(weights, _mean_distance(means - truth[..., None], stds))
        reaches_horizon = (means + 8 * stds > horizon).any()
        for i in range(means.shape[-1]):
            mean, std = means[..., i, None], stds[..., i, None]
            pairs = _mean_distance(means - mean, np.hypot(stds, std)) / 2
            if reaches_horizon:
                # Over all ordered pairs, each of the two is the smaller one equally often.
                pairs = pairs + 2 * _smaller_excess(mean - horizon, std, means - horizon, stds)
            score = score - weights[..., i] * weighted_sum(weights, pairs)
        return score


def _checked(mean: ArrayLike, std: ArrayLike) -> tuple[Floats, Floats]:
    loc, scale = lives(mean, "A Gaussian's mean"), numbers(std, "A standard deviation")
    if not ((scale >= 0) & np.isfinite(scale)).all():
        raise InvalidDistribution("A standard deviation must be finite and not negative.")
    try:
        loc, scale = np.broadcast_arrays(loc, scale)
    except ValueError:
        raise InvalidDistribution("Give one standard deviation for each mean.") from None
    return loc, scale


def _float_at(place: Any) -> Floats:
    """The float that is `place` floats away from 0."""
    return np.asarray(np.copysign(np.asarray(abs(place)).view(np.float64), place))


def _phi(z: Any) -> Any:
    from scipy.special import ndtr

    return ndtr(z)


def _density(z: Any) -> Any:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _standard(distance: Any, scale: Any) -> Any:
    """`distance / scale` within +-_FAR, and 0 for 0 / 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.clip(np.nan_to_num(distance / scale), -_FAR, _FAR)


def _near(loc: Any, scale: Any, horizon: Any) -> Any:
    """Bring in a Gaussian that lies wholly past the horizon, which avoids cancellation."""
    return np.minimum(loc, horizon + _FAR * scale)


def _normal_cdf(x: Any, loc: Any, scale: Any, strict: bool) -> Any:
    with np.errstate(invalid="ignore", over="ignore"):
        smooth = _phi(_standard(x - loc, scale))
    return np.where((scale > 0) & np.isfinite(loc), smooth, loc < x if strict else loc <= x)


def _mean_distance(loc: Any, scale: Any) -> Any:
    """E|X| for X ~ N(loc, scale)."""
    z = _standard(loc, scale)
    return loc * (2 * _phi(z) - 1) + 2 * scale * _density(z)


def _capped_moment(order: int, loc: Any, scale: Any, about: Any, horizon: float) -> Any:
    centre = _near(loc, scale, horizon) - about
    z = _standard(horizon - about - centre, scale)
    cap = horizon - about if np.isfinite(horizon) else 0.0
    inside, beyond = _phi(z), _phi(-z)
    if order == 1:
        return centre * inside - scale * _density(z) + cap * beyond
    return (centre**2 + scale**2) * inside - scale * (centre + cap) * _density(z) + cap**2 * beyond


def _smaller_excess(a: Any, s: Any, b: Any, t: Any) -> Any:
    """E[X; 0 < X < Y] for independent X ~ N(a, s) and Y ~ N(b, t) (Rosenbaum 1961)."""
    from scipy.special import owens_t

    floor = 1e-9 * (s + t) + 1e-100
    s, t = np.maximum(s, floor), np.maximum(t, floor)
    spread = np.hypot(s, t)
    rho, root = -s / spread, t / spread
    h, k = (np.where(z == 0, 1e-100, z) for z in (a / s, (b - a) / spread))
    given_h, given_k = (k - rho * h) / root, (h - rho * k) / root
    # The bivariate normal CDF at (h, k), by Owen's T function.
    both = (_phi(h) + _phi(k) - (np.sign(h) != np.sign(k))) / 2
    both = both - owens_t(h, given_h / h) - owens_t(k, given_k / k)
    return a * both + s * (_density(h) * _phi(given_h) + rho * _density(k) * _phi(given_k))
