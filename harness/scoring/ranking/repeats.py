"""An algorithm's repeats under several seeds: their mean scores, and their part in the tests.

The scores are averaged, and never the forecasts: that would score an ensemble.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from harness.arrays import Floats
from harness.scoring.censoring import Pooled
from harness.scoring.measuring import Measured
from harness.scoring.ranking.significance import RESAMPLES, widening
from harness.seeds import generator


def averaged(repeats: Sequence[Measured]) -> Measured:
    """The mean of each value. A unit is `qualified` if it is in more than half of the repeats."""
    if len(repeats) == 1:
        return repeats[0]
    mean = Measured(
        per_unit=_means([each.per_unit for each in repeats]),
        per_dataset={n: float(v) for n, v in _means([r.per_dataset for r in repeats]).items()},
        # An undefined value ranks last, so one in any repeat must stay undefined.
        ranked=_means([each.ranked for each in repeats], skip_undefined=False),
        failures={name: failure for each in repeats for name, failure in each.failures.items()},
        repeats=repeats,
    )
    for values in (mean.per_unit, mean.ranked):
        if "qualified" in values:
            values["qualified"] = (values["qualified"] > 0.5).astype(float)
    if "qualified" in mean.per_unit:
        mean.per_dataset["qualified"] = float(mean.per_unit["qualified"].mean())
    pooled = [each.censored for each in repeats if each.censored]
    totals, counts = np.mean([(each.totals, each.counts) for each in pooled], axis=0)
    mean.censored = Pooled(totals, counts)
    if staged := [(each.stages.totals, each.stages.counts) for each in repeats if each.stages]:
        mean.stages = Pooled(*np.mean(staged, axis=0))
    return mean


def deviation(measured: Measured, metric: str) -> float:
    """The sample standard deviation of a dataset's value over the repeats; NaN without any."""
    return float(pd.Series(by_seed(measured, metric)).std())


def by_seed(measured: Measured, metric: str) -> Floats:
    """A dataset's value under each seed."""
    repeats = measured.repeats or [measured]
    return np.array([each.per_dataset.get(metric, np.nan) for each in repeats], dtype=float)


@lru_cache(maxsize=256)
def seed_shifts(seed: int, algorithm: str, count: int) -> Floats:
    """By how much each bootstrap resample changes the weights of the seeds: (resamples, count).

    They are the same on every dataset, since one seed's luck may carry over between datasets.
    """
    rng = generator(seed, "repeats", algorithm)
    drawn = rng.multinomial(count, np.full(count, 1 / count), RESAMPLES)
    return np.asarray((drawn - 1) / count * widening(count, rng)[:, None])


def log_deviations(scores: Floats, seed: int, algorithm: str) -> Floats:
    """What resampling the seeds adds to the logarithm of the mean of their `scores`."""
    if not (np.isfinite(scores).all() and np.ptp(scores)):
        return np.zeros(RESAMPLES)
    shifts = seed_shifts(seed, algorithm, len(scores)) @ (scores / scores.mean())
    return np.asarray(shifts.clip(-100, 100))


def with_seeds(p: float, first: Floats, other: Floats) -> float:
    """The p-value of a lead that has `p` for fixed models, given the two sides' scores by seed.

    The variance that `p` implies and the seeds' variances add up, as in Welch's t-test. The
    degrees of freedom are a harmonic mean, since Welch's are too many with two or three seeds.
    """
    from scipy.special import ndtri, stdtr

    varying = [
        x for x in (first, other) if np.isfinite(x).all() and np.ptp(x) > 1e-12 * abs(x).max()
    ]
    if not varying or p >= 1:
        return p
    lead, z = abs(first.mean() - other.mean()), -ndtri(max(p, 1e-300) / 2)
    parts = np.array([x.var(ddof=1) / len(x) for x in varying])
    variance = (lead / z) ** 2 + parts.sum()
    freedom = 1 / np.sum(parts / variance / [len(x) - 1 for x in varying])
    return max(p, float(2 * stdtr(freedom, -lead / math.sqrt(variance))))


@np.errstate(invalid="ignore", over="ignore")
def _means(tables: Sequence[Mapping[str, Any]], skip_undefined: bool = True) -> dict[str, Any]:
    means = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        values = np.array([table[name] for table in tables if name in table], dtype=float)
        counted = ~np.isnan(values) | (not skip_undefined)
        mean = np.where(counted, values, 0.0).sum(axis=0) / counted.sum(axis=0)
        # Exactly equal values stay as they are, so that a deterministic algorithm keeps its ties.
        means[name] = np.where((values == values[0]).all(axis=0), values[0], mean)
    return means
