"""Averages an algorithm's scores over its repeats under several seeds.

The scores are averaged, and never the forecasts: that would score an ensemble.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from harness.scoring.censoring import Pooled
from harness.scoring.measuring import Measured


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
        repeats=[each.per_dataset for each in repeats],
    )
    for values in (mean.per_unit, mean.ranked):
        if "qualified" in values:
            values["qualified"] = (values["qualified"] > 0.5).astype(float)
    if "qualified" in mean.per_unit:
        mean.per_dataset["qualified"] = float(mean.per_unit["qualified"].mean())
    pooled = [each.censored for each in repeats if each.censored]
    totals, counts = np.mean([(each.totals, each.counts) for each in pooled], axis=0)
    mean.censored = Pooled(totals, counts)
    return mean


def deviation(measured: Measured, metric: str) -> float:
    """The sample standard deviation of a dataset's value over the repeats; NaN without any."""
    return float(pd.Series([each.get(metric) for each in measured.repeats], dtype=float).std())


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
