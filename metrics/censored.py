"""The proper score that includes censored units, which are still running."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from harness import InputError, Trial, register
from harness.arrays import Floats
from harness.citations import cite
from harness.distributions import Forecasts
from harness.fleet import HORIZON_IN_LIVES
from harness.scoring.censoring import Cohort, Observation
from harness.scoring.groups import Groups

from .proper import Proper
from .reductions import floats, positive, ratio


@register("crps_censored")
class CrpsCensored(Proper):
    """CRPS over failed and running units, with inverse probability of censoring weights."""

    source = "Graf et al. 1999"
    citation = cite("graf1999", "gneiting2007scoring")

    def per_dataset(self, trial: Trial, per_unit: Floats) -> float:
        return trial.cohort.pooled(trial.cohort.scores).mean


@register("crps_censored_skill")
class CrpsCensoredSkill(CrpsCensored):
    """1 - crps_censored / that of fleet-life."""

    best = 1.0
    bounds = (-math.inf, 1.0)
    citation = cite("prognostics-harness", "graf1999", "gneiting2007scoring")

    def per_dataset(self, trial: Trial, per_unit: Floats) -> float:
        cohort = trial.cohort
        baseline = math.nan if cohort.baseline is None else cohort.pooled(cohort.baseline).mean
        return float(1 - ratio(super().per_dataset(trial, per_unit), baseline))


def crps_censored(
    time: ArrayLike, rul: Any, age: ArrayLike, failed: ArrayLike, horizon: float | None = None
) -> float:
    """The integrated Brier score of one prediction for each unit, made at `time`.

    `age` is each unit's end of life if it `failed`, and else the age at which it was last seen.
    The forecast limit, `horizon`, is by default three times the greatest age.
    """
    times, ages, ended = floats(time, age, failed)
    forecasts = Forecasts.of(rul)
    if ages.shape != (len(forecasts),) or not (np.isfinite(times + ages) & (times < ages)).all():
        raise InputError("Give one prediction for each unit, at a finite time before its age.")
    if not np.isin(ended, (0, 1)).all():
        raise InputError("failed must be True or False for each unit.")
    horizon = HORIZON_IN_LIVES * ages.max(initial=0) if horizon is None else horizon
    positive(horizon if horizon < math.inf else math.nan, "A finite horizon")
    units, ended = np.arange(len(ages)), ended.astype(bool)
    cohort = Cohort(
        *(list(map(str, units)), ages, ended, Groups(units), units, times, forecasts, horizon),
        Observation.of(ages, ended),
    )
    return cohort.pooled(cohort.scores).mean
