"""The load that a discharge has drawn: its mean, whether it repeats, and its bootstrap."""

import numpy as np

from harness import Plan
from harness.arrays import Floats, Ints

from .futures import CHUNK, in_chunks
from .logs import Log

_SMOOTHED = 4  # Steps that are averaged before a load is compared with its delayed copy.
# A load goes from regular to irregular over these relative deviations, and these differences.
_VARIES, _REPEATS = (0.05, 0.2), (0.1, 0.3)


def _played(log: Log, step: float) -> tuple[Plan, int]:
    """The load since the discharge began, without its gaps, and how many chunks it fills."""
    first = min(log.started, len(log.time) - 2) + 1
    kept = ~log.gap[first:] if not log.gap[first:].all() else log.gap[first:]
    ends = np.diff(log.time[first - 1 :])[kept].cumsum()
    played = Plan(np.append(0.0, ends[:-1]), log.load[first:][kept], ends[-1])
    return played, max(round(ends[-1] / (CHUNK * step)), 1)


def past_chunks(log: Log, step: float) -> tuple[Floats, Floats]:
    """That load as chunks: each step's mean and peak."""
    played, count = _played(log, step)
    mean, peak, _ = in_chunks(played, 0.0, step, count)
    # Whole chunks hold a little more or less than the past, which must not change its mean.
    return mean + (mean_load(log) - mean.mean()), peak


def irregularity_of(chunks: Floats) -> float:
    """From 0 for a load that is steady or has begun to repeat, to 1 for one that has not.

    It is the least difference between the load and a delayed copy, relative to the mean difference
    over the shorter delays (de Cheveigné and Kawahara 2002).
    """
    from scipy.signal import fftconvolve

    load = chunks.reshape(-1, _SMOOTHED).mean(axis=1)
    mean, size = load.mean(), len(load)
    delays, load = np.arange(1, int(0.75 * size)), load - mean
    squares, products = np.append(0.0, np.cumsum(load**2)), fftconvolve(load, load[::-1])
    differences = squares[size - delays] + squares[-1] - squares[delays]
    differences = (differences - 2 * products[size - 1 + delays]) / (size - delays)
    relative = differences / (differences.cumsum() / delays + 1e-300)
    varies = np.interp(load.std() / abs(mean), _VARIES, (0, 1))
    return float(varies * np.interp(relative.min(), _REPEATS, (0, 1)))


def mean_load(log: Log) -> float:
    first = min(log.started, len(log.time) - 2)
    return float((log.charge[-1] - log.charge[first]) / (log.time[-1] - log.time[first]))


def blocks(size: int, block: float, futures: int, count: int, rng: np.random.Generator) -> Ints:
    """The circular block bootstrap: `count` of the past's `size` chunks for each future."""
    length = max(round(block * size), 1)
    starts = rng.integers(size, size=(futures, count // length + 1, 1))
    return np.asarray((starts + np.arange(length)).reshape(futures, -1)[:, :count] % size)


def bootstrap_variance(loads: Floats, block: float, ahead: float) -> float:
    """The relative variance of the mean load over `ahead` chunks, drawn from those `loads`."""
    length, ahead = max(round(block * len(loads)), 1), max(round(ahead), 1)
    sums = np.append(0.0, np.tile(loads, 2).cumsum())
    whole, rest = (
        (sums[n : n + len(loads)] - sums[: len(loads)]).var() for n in (length, ahead % length)
    )
    return float((ahead // length * whole + rest) / (ahead * loads.mean()) ** 2)
