"""Predictions whose mass lies on points."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from harness.arrays import Floats
from harness.distributions.base import (
    Distribution,
    InvalidDistribution,
    count_below,
    lives,
    pick,
    shares,
    weighted_sum,
)

_ROUNDING = 1e-12
_WORTH_A_SEARCH = 40_000


class Point(Distribution):
    """A prediction with no uncertainty. Returning a float from `predict` means the same."""

    kind = "point"

    def __init__(self, value: ArrayLike) -> None:
        self.value = lives(value, "A predicted RUL")

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape

    @property
    def parameters(self) -> dict[str, Floats]:
        return {"value": self.value}

    def _cdf(self, x: Floats, strict: bool) -> Any:
        return np.asarray(self.value < x if strict else self.value <= x, dtype=float)

    def _quantile(self, level: Floats) -> tuple[Any, Any]:
        return (self.value + np.zeros_like(level),) * 2

    def _moment(self, order: int, about: Floats, horizon: float) -> Any:
        return (np.minimum(self.value, horizon) - about) ** order

    def _crps(self, truth: Floats, horizon: Floats) -> Any:
        return abs(np.minimum(self.value, horizon) - truth)


class Samples(Distribution):
    """A distribution of the RUL given by samples, such as particles. They are kept sorted.

    Args:
        values: The samples, along the last axis. `inf` is a sample that does not fail.
        weights: Their weights, which need not sum to 1. By default they are equal.
    """

    kind = "samples"

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        array = np.atleast_1d(lives(values, "Samples"))
        if not array.shape[-1]:
            raise InvalidDistribution("Samples needs at least one value. For no answer, use None.")
        self._weights = None if weights is None else shares(weights, array.shape)
        if self._weights is None:
            self.values = np.sort(array, axis=-1)
        else:
            order = np.argsort(array, axis=-1, kind="stable")
            self.values = np.take_along_axis(array, order, axis=-1)
            self._weights = np.take_along_axis(self._weights, order, axis=-1)

    @property
    def weights(self) -> Floats:
        """Each sample's probability."""
        return np.broadcast_to(self._shares, self.values.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[:-1]

    @property
    def parameters(self) -> dict[str, Floats]:
        if self._weights is None:
            return {"values": self.values}
        return {"values": self.values, "weights": self._weights}

    def __getitem__(self, index: Any) -> Self:
        # Already checked and sorted, which costs more than most metrics do.
        return self._like(
            self.values[index], None if self._weights is None else self._weights[index]
        )

    def _like(self, values: Floats, weights: Floats | None = None) -> Self:
        """The same, with other rows that are known to be valid and sorted."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), values=values, _weights=weights)
        return other

    @property
    def _shares(self) -> Floats:
        count = self.values.shape[-1]
        return np.full(count, 1 / count) if self._weights is None else self._weights

    def _cdf(self, x: Floats, strict: bool) -> Any:
        if self._weights is None and self.values.size > _WORTH_A_SEARCH and self.values.ndim == 2:
            return count_below(self.values, x, strict) / np.float64(self.values.shape[-1])
        reached = self.values < x[..., None] if strict else self.values <= x[..., None]
        if self._weights is None:
            return np.count_nonzero(reached, axis=-1) / np.float64(self.values.shape[-1])
        return np.minimum((self._weights * reached).sum(axis=-1), 1.0)

    def _quantile(self, level: Floats) -> tuple[Any, Any]:
        cumulative = self._shares.cumsum(axis=-1)
        cumulative /= cumulative[..., -1:]
        ends = []
        for nudged in (level - _ROUNDING, level + _ROUNDING):
            target = np.clip(nudged, _ROUNDING, 1 - _ROUNDING)
            ends.append(pick(self.values, count_below(cumulative, target)))
        return ends[0], ends[1]

    def _moment(self, order: int, about: Floats, horizon: float) -> Any:
        if order == 1:
            return self._expected(self._within(horizon)) - about
        return self._expected((self._within(horizon) - about[..., None]) ** 2)

    def _crps(self, truth: Floats, horizon: Floats) -> Any:
        # E|X - y| - E|X - X'| / 2. Sorted samples give the second term in one pass, each counting
        # by the middle of its own step of the CDF.
        error = self._within(horizon) - truth[..., None]
        level = self._shares.cumsum(axis=-1) - self._shares / 2
        half_spread = self._expected(error, 2 * level - 1)
        return self._expected(np.abs(error, out=error)) - half_spread

    def _within(self, horizon: Any) -> Floats:
        late = (self.values[..., -1] > horizon).any()
        return np.minimum(self.values, np.asarray(horizon)[..., None]) if late else self.values

    def _expected(self, terms: Floats, factor: Any = 1.0) -> Any:
        if self._weights is None:
            return np.einsum("...i,i", terms, self._shares * factor)
        return weighted_sum(self._weights, terms * factor)
