"""Training curves, and how well each fits a history when stretched in time and scaled."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from harness.arrays import Floats, Ints

from .particles import systematic
from .tracks import Track

# The candidates for the logarithm of RUL over age, and so for the share of its life now spent.
_LOG_ODDS, _CELL = np.linspace(-6.0, 4.0, 101, retstep=True)
_SPENT = 1 / (1 + np.exp(_LOG_ODDS))
_LOG_LEFT = np.log(1 - _SPENT).astype(np.float32)
_FINE_ODDS = np.exp(_LOG_ODDS[:, None] + _CELL * np.linspace(-0.45, 0.45, 10)).ravel()
# Curves are compared at these shares of the age, closest together near the present.
_PROBES = 1 - np.linspace(0.97, 0.0, 16) ** 1.5
# The settings to choose from: the weight of the scaling beside the shape, and of the distance.
_GAIN_WEIGHTS, _SHARPNESS = (0.1, 0.003, 1.0), (3.0, 1.5, 6.0, 12.0)
_ANY_PACE = 0.5  # A stretch under which the library's lives hardly count; from fleets cut short.
_LAST_STRETCH = 0.9  # The share of life from which a curve's last slope is taken.

_Table = NDArray[np.float32]  # Single precision makes the logarithms several times faster.


class Library:
    """Tracks that end on the threshold. Those of one of the `groups` are held out together.

    `expected` is what was foreseen of each one's log life at birth. With `any_pace` the tracks
    are no fair sample of the fleet: their shapes count, and their lives hardly do.
    """

    def __init__(
        self, library: Sequence[Track], groups: Ints, expected: Floats, any_pace: bool = False
    ) -> None:
        self.lives = np.array([track.now for track in library])
        shares = np.outer(_PROBES, _SPENT)
        # (probes, curves and shares spent)
        self.curves = np.hstack([_smoothed(track, track.now * shares) for track in library])
        self.power = (self.curves**2).mean(axis=0) + 1e-12
        self.floor = np.median([track.noise**2 / len(track) for track in library]) + 1e-12
        self.surprise = np.log(self.lives) - expected
        # Lives that differ by this much in their logarithm are ordinary; wider in a small fleet.
        self.stretch = np.hypot(self.surprise.std() / 2, 0.3 / len(np.unique(groups)) + 0.02)
        self.gain_weight, self.sharpness = _GAIN_WEIGHTS[0], _SHARPNESS[0]
        if any_pace:
            self.stretch = _ANY_PACE
        if len(np.unique(groups)) > 2:
            self.gain_weight, self.sharpness = self._best_setting(library, groups, expected)

    def __call__(
        self, track: Track, expected: float, count: int, rng: np.random.Generator
    ) -> Floats:
        """`count` evenly spaced quantiles of the remaining life."""
        age = max(track.time[-1], 1e-9)
        shape, scaling, prior = self._compare(track, expected)
        weights = _shares(prior - self.sharpness * np.log(shape + self.gain_weight * scaling))
        lives = age * _FINE_ODDS - (track.now - age)
        alive = weights.repeat(len(lives) // len(weights)) * (lives > 0)
        if not alive.any():
            return np.zeros(count)
        return np.asarray(lives[systematic(alive, count, rng)])

    def _paths(
        self, track: Track, expected: float, left: Floats, time: Floats, rng: np.random.Generator
    ) -> Floats:
        """Margins (times, paths), from the present one to 0 after each of the lives `left`.

        Each follows a curve that matches at that share of life, and then its last slope.
        """
        age = max(track.time[-1], 1e-9)
        life = np.maximum(track.now + left, age * (1 + 1e-6))
        shape, scaling, prior = self._compare(track, expected)
        cells = abs(np.log(life / age - 1)[:, None] - _LOG_ODDS).argmin(axis=1)
        match = (prior - self.sharpness * np.log(shape + self.gain_weight * scaling))[:, cells]
        chosen = (match + rng.gumbel(size=match.shape)).argmax(axis=0)  # In proportion to weight.
        curves, shares = self.curves[-1].reshape(-1, len(_SPENT))[:, ::-1], _SPENT[::-1]
        spent = np.vstack([age / life, np.full(len(life), _LAST_STRETCH), time[:, None] / life])
        along = np.column_stack(
            [np.interp(x, shares, curves[row]) for x, row in zip(spent.T, chosen, strict=True)]
        )
        along -= curves[chosen, -1]
        share = (1 - spent[2:]) / (1 - spent[0])  # A straight line, where the curve is too flat.
        np.divide(along[2:], along[0], out=share, where=along[0] > np.sqrt(self.floor))
        slope = np.maximum(along[1], 0.0) / (1 - _LAST_STRETCH)
        level = max(float(_smoothed(track, np.array([age]))[0]), 0.0)
        return np.asarray(np.where(spent[2:] < 1, level * share, slope * (1 - spent[2:])))

    def _compare(self, track: Track, expected: float) -> list[_Table]:
        """Squared distance in shape and in scaling, and log prior, each (curves, shares spent)."""
        age = max(track.time[-1], 1e-9)
        time = age * _PROBES
        seen = time >= min(track.time[0], time[-2])  # A window hides the early probes.
        power = self.power if seen.all() else (self.curves[seen] ** 2).mean(axis=0) + 1e-12
        seen = seen / seen.sum()
        margin = _smoothed(track, time)
        # Scaling a curve to fit, unlike shifting it, leaves its end on the threshold.
        overlap = (seen * margin) @ self.curves
        gain = overlap / power
        overlap *= gain
        shape = np.maximum(seen @ margin**2 - overlap, 0.0, out=overlap)
        shape += np.square(gain * self.curves[-1] - margin[-1])  # The present counts most.
        shape += self.floor
        gain -= 1
        gain *= gain
        gain *= power
        tables = [
            np.minimum(part, 1e30, out=part).astype(np.float32).reshape(-1, len(_SPENT))
            for part in (shape, gain)
        ]
        # Student's t on the stretch: units that age far faster than the fleet still find a match.
        implied = ((np.log(age / _SPENT) - expected) / self.stretch).astype(np.float32)
        stretch = implied - (self.surprise / self.stretch).astype(np.float32)[:, None]
        stretch *= stretch
        stretch += 3
        return [*tables, _LOG_LEFT - 2 * np.log(stretch, out=stretch)]

    def _best_setting(
        self, library: Sequence[Track], groups: Ints, expected: Floats
    ) -> tuple[float, float]:
        """The setting with the lowest CRPS when training units are matched to other groups."""
        settings = list(product(_GAIN_WEIGHTS, _SHARPNESS))
        loss = np.zeros((len(_GAIN_WEIGHTS), len(_SHARPNESS)))
        sharpness = np.array(_SHARPNESS, dtype=np.float32)
        for turn, row in enumerate(np.linspace(0, len(library) - 1, 36).round().astype(int)):
            share = 0.15 + 0.15 * (turn % 6)
            whole, others = library[row], groups != groups[row]
            past = whole[: max(int(np.searchsorted(whole.time, share * whole.now)), 2)]
            shape, scaling, prior = (part[others] for part in self._compare(past, expected[row]))
            lives = past.time[-1] * np.exp(_LOG_ODDS)
            truth, widths = lives >= whole.now - past.time[-1], lives * _CELL
            for total, weight in zip(loss, _GAIN_WEIGHTS, strict=True):
                distance = np.multiply.outer(sharpness, np.log(shape + weight * scaling))
                total += (
                    (_shares(prior - distance).cumsum(axis=1) - truth) ** 2 @ widths / whole.now
                )
        return settings[loss.argmin()]


def _shares(log_weights: _Table | Floats) -> Floats:
    """The probability of each share spent, from weights that are (..., curves, shares spent)."""
    relative = log_weights - log_weights.max(axis=(-2, -1), keepdims=True)
    weights = (
        np.exp(np.maximum(relative, -60.0, out=relative), out=relative).sum(axis=-2).astype(float)
    )
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def _smoothed(track: Track, time: Floats) -> Floats:
    """The margin at `time`, from block means joined by lines that run on past the last."""
    known, margin, _ = track.despiked().summary(max(min(len(track) // 3, 64), 16), taper=1.2)
    back = max(len(known) - 4, 0)
    slope = (margin[-1] - margin[back]) / (known[-1] - known[back])
    return np.asarray(np.interp(time, known, margin) + slope * np.maximum(time - known[-1], 0))
