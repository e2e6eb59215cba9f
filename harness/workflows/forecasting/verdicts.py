"""Judges a specification for one lot, and says why a verdict is undecided."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from harness.arrays import Floats
from harness.text import counted, figure
from harness.workflows.forecasting.method import Answers
from harness.workflows.forecasting.population import LifeDraws
from harness.workflows.forecasting.specs import UNDECIDED, Spec
from harness.workflows.forecasting.trends import Trends
from harness.workflows.forecasting.values_at import median_value

COLUMNS = ["spec", "by", "verdict", "estimate", "low", "high", "confidence", "reason", "decided_at"]
_STEPS = 16  # Ages that are tried, between now and the last failure.


def verdict(
    spec: Spec, answers: Answers, draws: LifeDraws | None, trends: Trends, confidence: float
) -> dict[str, Any]:
    """The columns of `COLUMNS` from `verdict` on. `draws` is None for a lot with no forecast."""
    if draws is None or not draws.is_sample:
        judged = spec.judged(np.empty(0), np.empty(0), confidence)
        return judged | {"reason": "it needs two units that have failed or have a forecast"}
    running = [name for name in draws.names if name in answers.histories]
    unfailed = len(running) == len(draws.names)
    trend = trends.figure(spec, running) if unfailed else math.nan
    ends = _lives(spec, draws) if spec.age is None else median_value(answers, draws, spec.age)
    judged = spec.judged(*ends, confidence, trend)
    if judged["verdict"] != UNDECIDED:
        return judged | {"reason": ""}
    if spec.age is None and draws.reach < spec.bound and math.isinf(judged["high"]):
        return judged | {"reason": "it lies beyond the forecast limit. Give a longer --horizon"}
    now = np.array([answers.histories[name].now for name in running])
    if spec.age is None:
        middle = np.median(draws.lives, axis=0)[len(draws.names) - len(now) :]
        if spec.met_by(trend) and not spec.met_by(judged["estimate"]):
            # The lot cannot fail while it follows its trend, so that is the future to wait for.
            by_trend = [trends.ends.get(n, life) for n, life in zip(running, middle, strict=True)]
            middle = np.minimum(by_trend, draws.furthest)
        age = _decided_at(spec, draws, now, middle, confidence)
    else:
        age = spec.age if (now < spec.age).any() else math.nan
    if spec.met_by(trend) and spec.at_least and (spec.age is None or answers.fleet.direction < 0):
        why = "no unit has failed, and their trend meets it, but a knee may still come"
    elif math.isnan(age):
        why = "the estimate is too near the limit"
    else:
        why = "the forecasts are still too uncertain"
    if math.isnan(age):
        count = counted(len(draws.names), "unit")
        why += f". If the forecasts hold, {count} are too few to decide it"
    else:
        why += f". It should be decided at an age of about {figure(age, 3)} "
        why += answers.fleet.time_unit
    return judged | {"reason": why.strip(), "decided_at": age}


def _lives(spec: Spec, draws: LifeDraws) -> tuple[Floats, Floats]:
    highest = draws.life_by(spec.share)
    # Beyond the forecast limit, a life is known only to be at least that.
    return np.where(np.isinf(highest), draws.reach, highest), highest


def _decided_at(
    spec: Spec, draws: LifeDraws, now: Floats, middle: Floats, confidence: float
) -> float:
    """The first age with a verdict, if the lives turn out as `middle`. NaN if there is none.

    A forecast's error is taken to shrink with the logarithm of the life that is left.
    """
    if not len(now):
        return math.nan
    known, lives = np.split(draws.lives, [len(draws.names) - len(now)], axis=1)
    now = np.maximum(now, 1e-3 * lives.min())
    for age in np.geomspace(now.min(), middle.max(), _STEPS + 1)[1:]:
        left = (np.log(middle / age) / np.maximum(np.log(middle / now), 1e-9)).clip(0, 1)
        later = np.maximum(middle * (lives / middle) ** left, np.minimum(age, middle))
        ends = _lives(spec, replace(draws, lives=np.hstack([known, later])))
        if spec.judged(*ends, confidence)["verdict"] != UNDECIDED:
            return float(age)
    return math.nan
