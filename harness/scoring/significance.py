"""How much of a difference could be chance: the bootstrap, paired tests and Holm's correction."""

import math
from collections.abc import Sequence

import numpy as np

from harness.arrays import Floats

RESAMPLES = 2000
#: With fewer units, resamples are too much alike to give an interval.
FEWEST_UNITS = 6
# Past this many units the resampled mean is drawn from its Gaussian limit instead.
_LARGE_FLEET = 2000
# Datasets' weights become whole numbers of at least this, which puts them within 1% of 1 / units.
_LEAST_WEIGHT = 50


def bootstrap_means(values: Floats, rng: np.random.Generator) -> Floats:
    """The means of (units, columns) under resampling of whole units, as (resamples, columns)."""
    units = len(values)
    if units <= _LARGE_FLEET:
        return rng.multinomial(units, np.full(units, 1 / units), RESAMPLES) @ values / units
    covariance = np.atleast_2d(np.cov(values, rowvar=False, bias=True)) / units
    return rng.multivariate_normal(values.mean(axis=0), covariance, RESAMPLES, check_valid="ignore")


def interval(resampled: Floats, significance: float) -> Floats:
    """The percentile interval of each column, as (2, columns)."""
    return np.quantile(resampled, [significance / 2, 1 - significance / 2], axis=0)


def sign_test(wins: Sequence[int], losses: Sequence[int], units: Sequence[int]) -> float:
    """The two-sided p-value that neither of two algorithms is better, from each dataset's counts.

    If neither is, each untied unit's outcome is a coin toss. For one dataset this is the exact sign
    test. For several, an outcome counts 1 / units, as it does in the win rate, and the exact
    distribution of the sum comes from its characteristic function.
    """
    from scipy.special import bdtr

    won, lost = np.array(wins), np.array(losses)
    if len(set(units)) == 1:
        return float(min(1.0, 2 * bdtr(min(won.sum(), lost.sum()), (won + lost).sum(), 0.5)))
    weights = np.round(_LEAST_WEIGHT * max(units) / np.array(units)).astype(int)
    lead, size = abs(weights @ (won - lost)), 2 ** int(2 * weights @ (won + lost) + 1).bit_length()
    angle = 2 * np.pi / size * np.arange(size // 2 + 1)
    spectrum = np.ones(len(angle))
    # The most tosses first: they leave the fewest frequencies to compute for the rest.
    for tosses, weight in sorted(zip(won + lost, weights, strict=True), reverse=True):
        alive = np.flatnonzero(abs(spectrum) > 1e-18)
        wave = np.cos(weight * angle[alive])
        spectrum[alive] *= abs(wave) ** tosses * (np.sign(wave) if tosses % 2 else 1)
    chance = np.fft.irfft(spectrum, size)
    return float(np.clip(2 * chance[lead : size // 2].sum(), 1e-12, 1.0))


def holm(p: Floats) -> Floats:
    """p-values adjusted so that the chance of any false finding among them is bounded."""
    order = np.argsort(p, kind="stable")
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1.0)


def units_needed(algorithms: int, significance: float) -> int:
    """The fewest units on which winning every one is significant, after Holm's correction."""
    pairs = max(1, math.comb(algorithms, 2))
    return math.ceil(math.log2(2 * pairs / significance))
