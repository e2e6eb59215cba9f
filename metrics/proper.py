"""Proper scores and intervals, which judge the whole distribution."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from harness import Distribution, InputError, Metric, Point, Trial, register
from harness.arrays import Floats
from harness.citations import cite
from harness.scoring.trial import SLACK

from .reductions import flags, floats, mean, ratio


def crps(rul: Distribution | ArrayLike, true: ArrayLike, horizon: float = math.inf) -> Any:
    """The continuous ranked probability score (CRPS) of each prediction.

    It is the integral of (F(x) - [x >= r*]) ** 2. A plain number is a point prediction.
    """
    return (rul if isinstance(rul, Distribution) else Point(rul)).crps(true, horizon)


def interval_score(low: ArrayLike, high: ArrayLike, true: ArrayLike, level: float = 0.9) -> Any:
    """The interval (Winkler) score: width + 2 / (1 - level) * distance outside the interval."""
    if not 0 < level < 1:
        raise InputError(f"An interval's level must lie between 0 and 1, not {level}.")
    lo, hi, truth = _intervals(low, high, true)
    miss = np.maximum(lo - truth, 0.0) + np.maximum(truth - hi, 0.0)
    score = hi - np.where(np.isposinf(lo), 0.0, lo) + 2 / (1 - level) * miss
    return score if any(map(np.ndim, (low, high, true))) else score[0]


def coverage(low: ArrayLike, high: ArrayLike, true: ArrayLike) -> Any:
    """The share of intervals that contain the true RUL, edges included, along the last axis."""
    lo, hi, truth = _intervals(low, high, true)
    slack = SLACK * abs(truth)
    unknown = np.maximum(np.maximum(lo, hi), truth)  # NaN if any of them is.
    return mean(flags((lo <= truth + slack) & (truth - slack <= hi), unknown))


def _intervals(low: ArrayLike, high: ArrayLike, true: ArrayLike) -> list[Any]:
    lo, hi, truth = floats(low, high, true)
    if ((lo > hi) & ~np.isclose(lo, hi, rtol=SLACK, atol=0)).any():
        raise InputError("An interval's low end must not lie above its high end.")
    return [lo, hi, truth]


class Proper(Metric):
    """A score that the true distribution minimises. A missing prediction scores the worst."""

    family = "proper score"
    source = "Gneiting and Raftery 2007"
    citation = cite("gneiting2007scoring")
    monotone = True


@register("crps")
class Crps(Proper):
    """Continuous ranked probability score, in the dataset's time unit."""

    def per_unit(self, trial: Trial) -> Floats:
        return trial.mean(trial.crps)


@register("crps_skill")
class CrpsSkill(Proper):
    """CRPS skill score: 1 - CRPS / the CRPS of fleet-life."""

    best = 1.0
    bounds = (-math.inf, 1.0)
    citation = cite("prognostics-harness", "gneiting2007scoring")

    def per_unit(self, trial: Trial) -> Floats:
        return np.asarray(1 - ratio(trial.mean(trial.crps), trial.baseline_crps))

    def per_dataset(self, trial: Trial, per_unit: Floats) -> float:
        return float(1 - ratio(trial.mean(trial.crps).mean(), trial.baseline_crps.mean()))


@register("interval_score")
class IntervalScore(Proper):
    """Interval score of the central 90% interval."""

    def per_unit(self, trial: Trial) -> Floats:
        worst = trial.rul + trial.worst_error
        silence = interval_score(worst, worst, trial.rul)
        return trial.mean(np.fmin(interval_score(*trial.interval, trial.rul), silence))


@register("coverage_90")
class Coverage(Metric):
    """The share of predictions whose central 90% interval contains the true RUL."""

    family = "calibration"
    source = "Gneiting et al. 2007"
    citation = cite("gneiting2007calibration")
    best = 0.9
    bounds = (0.0, 1.0)

    def per_unit(self, trial: Trial) -> Floats:
        return trial.by_unit(coverage, *trial.interval, trial.rul)

    def per_dataset(self, trial: Trial, per_unit: Floats) -> float:
        return float(coverage(*trial.interval, trial.rul))


@register("sharpness")
class Sharpness(Metric):
    """Mean width of the central 90% interval. Read it beside q or the coverage."""

    family = "calibration"
    source = "Gneiting et al. 2007"
    citation = cite("gneiting2007calibration")

    def per_unit(self, trial: Trial) -> Floats:
        low, high = trial.interval
        return trial.mean(high - low)


@register("answered")
class Answered(Metric):
    """The share of the requested predictions that the algorithm gave."""

    family = "completeness"
    best = 1.0
    bounds = (0.0, 1.0)
    monotone = True
    citation = cite("prognostics-harness")

    def per_unit(self, trial: Trial) -> Floats:
        return trial.mean(trial.answered)

    def per_dataset(self, trial: Trial, per_unit: Floats) -> float:
        return float(trial.answered.mean())
