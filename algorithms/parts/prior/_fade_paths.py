"""Future readings that agree with a forecast of the end of life.

Each path leaves at the present level and slope, and bends to meet the threshold at one quantile of
the life. The spreads below were set so that the 90% band holds about 90% of the public cells' later
readings, with the lives forecast by a prior that had not seen their lab.
"""

import numpy as np

from harness import Distribution, History, Samples
from harness.arrays import Floats

from ..stacking import LEVELS
from ..tracks import Track

_RECENT, _FEWEST, _CURVED = 0.35, 4, 8  # Of the history; readings; readings for a parabola.
_LEAST_NOISE = 0.002  # Of the first margin.
_RATE, _KNEE, _POWER, _BEYOND = 0.3, 2.0, 0.5, 0.35  # Deviations of logarithms, and a median power.
_ROOM = 8.0  # First margins past the threshold, over which a fade slows by a factor of e.
_PATHS_PER_LEVEL = 3
_FURTHEST = 100.0  # Ages.


def future_readings(
    history: History, answer: Distribution | float | None, times: Floats, rng: np.random.Generator
) -> Samples | None:
    """`predict_values` for an algorithm that forecasts only the remaining life, as `answer`."""
    if not isinstance(answer, Distribution) or not len(history):
        return None
    lefts = np.tile(answer.quantile(LEVELS), _PATHS_PER_LEVEL)
    margins = future_margins(Track.of(history), lefts, np.asarray(times, dtype=float), rng)
    if history.direction < 0 < (limit := history.threshold):
        # Past the threshold, a capacity nears 0 and never reaches it.
        margins = np.where(margins < 0, limit * np.expm1(np.minimum(margins, 0) / limit), margins)
    return Samples(history.threshold - history.direction * margins)


def future_margins(track: Track, lefts: Floats, times: Floats, rng: np.random.Generator) -> Floats:
    """(times, paths), with one path for each remaining life in `lefts`, and the readings' noise."""
    level, rate, rate_error, residuals = _present(track)
    lives = (lefts + track.now - track.time[-1]).clip(
        1e-9 * track.horizon, _FURTHEST * max(track.now, track.horizon)
    )
    offset, slope, pace, bend, later = rng.standard_normal((5, len(lives)))
    margin = np.maximum(level + 0.5 * residuals.std() * offset, 1e-3 * abs(level) + 1e-300)
    rates = np.maximum(rate * np.exp(_RATE * pace) + rate_error * slope, 0.0)
    # The share of the margin that a straight line would use, and of the life that has gone by.
    line, gone = rates * lives / margin, np.maximum(times - track.time[-1], 0.0)[:, None] / lives
    power, before = 1 + (_KNEE - 1) * np.exp(_POWER * bend), np.minimum(gone, 1.0)
    faster = line * before + (1 - line) * before**power
    slower = line * before / (1 + (np.maximum(line, 1.0) - 1) * before)  # It never overshoots.
    last_slope = np.where(line < 1, line + (1 - line) * power, 1 / np.maximum(line, 1.0) ** 0.5)
    # Past the threshold the fade goes on, but it cannot keep a knee's slope for ever.
    room = _ROOM * abs(track.margin).max() / margin + 1e-300
    beyond = room * np.log1p((gone - before) * last_slope * np.exp(_BEYOND * later) / room)
    used = np.where(line < 1, faster, slower) + beyond
    # One draw for each path keeps the band smooth over time.
    return np.asarray(margin * (1 - used) + rng.choice(residuals, len(lives)))


def _present(track: Track) -> tuple[float, float, float, Floats]:
    """The margin and its rate of loss now, that rate's standard error, and the residuals."""
    from scipy.special import stdtrit

    least = _LEAST_NOISE * abs(track.margin).max()
    spread = stdtrit(4, (np.arange(50) + 0.5) / 50)
    if len(track) < 2:
        return float(track.margin[-1]), 0.0, 0.0, 5 * least * spread
    ago = (track.time - track.time[-1]) / np.ptp(track.time)
    recent = ago >= min(-_RECENT, ago[-_FEWEST:][0])
    ago, margin = ago[recent], track.margin[recent]
    design = np.vander(ago, 3 if len(ago) >= _FEWEST else 2, increasing=True)
    weights = np.ones(len(ago))
    for _ in range(4):  # Huber's weights, against outliers and recoveries after rests.
        fit = np.linalg.lstsq(design * weights[:, None], margin * weights)[0]
        misses = margin - design @ fit
        weights = np.sqrt(
            np.minimum(1.0, (2 * np.median(abs(misses)) + least) / (abs(misses) + 1e-300))
        )
    misses = (misses - np.median(misses)) * np.sqrt(len(ago) / max(len(ago) - design.shape[1], 1))
    seen = np.quantile(misses, (np.arange(50) + 0.5) / 50)
    trust = len(ago) / (len(ago) + _CURVED)
    residuals = trust * seen + (1 - trust) * seen.std() * spread + least * spread
    # Neighbouring readings err together, so no more than a few count as independent.
    error = residuals.std() / np.ptp(ago) * np.sqrt(12 / min(len(ago), _CURVED))
    chord = (design[0] - design[-1]) @ fit / np.ptp(ago)
    rate = (chord - fit[1]) / 2 if len(ago) < _CURVED else (chord - 2 * fit[1]) / 3
    age = np.ptp(track.time)
    return float(fit[0]), max(float(rate), 0.0) / age, float(error) / age, residuals
