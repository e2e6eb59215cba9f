"""Predictions given as quantiles."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from harness.arrays import Floats
from harness.distributions.base import (
    Distribution,
    InvalidDistribution,
    lives,
    numbers,
    pick,
    weighted_sum,
)


class Quantiles(Distribution):
    """A distribution of the RUL given by quantiles.

    The CDF is linear between them. Each tail continues at the slope of the outermost segment,
    but not from a positive RUL to below 0. The probability between a finite and an infinite
    quantile lies at infinity.

    Args:
        levels: Increasing probabilities, such as `[0.05, 0.5, 0.95]`.
        values: The RUL at each level, along the last axis.
    """

    kind = "quantiles"

    def __init__(self, levels: ArrayLike, values: ArrayLike) -> None:
        given = np.atleast_1d(numbers(levels, "Quantile levels"))
        self.values = np.atleast_1d(lives(values, "Quantiles"))
        if given.shape not in (self.values.shape, self.values.shape[-1:]) or not given.shape[-1]:
            raise InvalidDistribution("Quantiles needs one value for each level, and at least one.")
        if not (((given >= 0) & (given <= 1)).all() and (np.diff(given) > 0).all()):
            raise InvalidDistribution("Quantile levels must increase and lie between 0 and 1.")
        if (self.values[..., 1:] < self.values[..., :-1]).any():
            raise InvalidDistribution("Quantiles must not decrease as the level rises.")
        self.levels = np.broadcast_to(given, self.values.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[:-1]

    @property
    def parameters(self) -> dict[str, Floats]:
        return {"levels": self.levels, "values": self.values}

    @cached_property
    def _segments(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each uniform piece's first RUL, last RUL, starting level and mass, tails included."""
        p, x = self.levels, self.values
        low, high = x[..., :1], x[..., -1:]
        if x.shape[-1] > 1:
            with np.errstate(invalid="ignore", over="ignore"):
                slope = np.nan_to_num(np.diff(x) / np.diff(p), nan=0.0, posinf=0.0)
            floor = np.where(low >= 0, 0.0, -np.inf)
            low = np.maximum(low - slope[..., :1] * p[..., :1], floor)
            high = high + slope[..., -1:] * (1 - p[..., -1:])
        knots = np.concatenate([low, x, high], axis=-1)
        levels = np.concatenate([np.zeros_like(low), p, np.ones_like(low)], axis=-1)
        last = knots[..., 1:]
        first = np.where(np.isinf(last), np.inf, knots[..., :-1])
        return first, last, levels[..., :-1], np.diff(levels)

    def _covered(self, x: Any, strict: bool = False) -> Any:
        """The share of each piece that lies at or below x."""
        first, last, _, _ = self._segments
        x = np.asarray(x)[..., None]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            share = np.clip((x - first) / (last - first), 0.0, 1.0)
        return np.where(last > first, share, first < x if strict else first <= x)

    def _cdf(self, x: Floats, strict: bool) -> Any:
        return np.minimum((self._segments[3] * self._covered(x, strict)).sum(axis=-1), 1.0)

    def _quantile(self, level: Floats) -> tuple[Any, Any]:
        index = np.count_nonzero(self.levels < level[..., None], axis=-1)
        first, last, start, mass = (pick(array, index) for array in self._segments)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = (level - start) / mass
            rul = np.where((last > first) & (share < 1), first + share * (last - first), last)
        return rul, rul

    def _moment(self, order: int, about: Floats, horizon: float) -> Any:
        first, last, _, mass = self._segments
        a, b = (np.minimum(end, horizon) - about[..., None] for end in (first, last))
        uniform = (a + b) / 2 if order == 1 else (a * a + a * b + b * b) / 3
        inside = self._covered(horizon)
        return weighted_sum(mass, inside * uniform + (1 - inside) * b**order)

    def _crps(self, truth: Floats, horizon: Floats) -> Any:
        # Twice the pinball loss over all levels. Cut at the truth and the horizon, each piece
        # makes it quadratic in the level, and Simpson's rule is then exact.
        first, last, start, mass = self._segments
        width = np.where(last > first, last - first, 0.0)
        early, inside = self._covered(truth), self._covered(horizon)
        total = 0.0
        for lo, hi, late in ((0.0, early, 0), (early, inside, 1), (inside, 1.0, 1)):
            for share, weight in ((lo, 1), ((lo + hi) / 2, 4), (hi, 1)):
                error = np.minimum(first + share * width, horizon[..., None]) - truth[..., None]
                loss = error * (late - start - share * mass)
                total = total + weight / 3 * weighted_sum(mass * (hi - lo), loss)
        return total
