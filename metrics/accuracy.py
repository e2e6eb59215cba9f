"""The accuracy metrics of the 2008 survey (its Table 2), on point estimates.

The plain functions take predicted RULs r and true RULs r*, reduce the last axis and skip NaN.
With nothing left they give NaN.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from harness import InputError, Metric, Trial, register
from harness.arrays import Floats
from harness.citations import cite
from harness.scoring.trial import SLACK

from .reductions import flags, floats, mean, median, positive, ratio


def error(predicted: ArrayLike, true: ArrayLike) -> Any:
    """The error r - r*, not reduced: positive is late."""
    return np.subtract(*floats(predicted, true))


def bias(predicted: ArrayLike, true: ArrayLike) -> Any:
    """Mean error: mean(r - r*)."""
    return mean(error(predicted, true))


def mse(predicted: ArrayLike, true: ArrayLike) -> Any:
    """Mean squared error: mean((r - r*) ** 2)."""
    with np.errstate(over="ignore"):
        return mean(error(predicted, true) ** 2)


def rmse(predicted: ArrayLike, true: ArrayLike) -> Any:
    """Root mean squared error: the square root of `mse`."""
    return np.sqrt(mse(predicted, true))


def mae(predicted: ArrayLike, true: ArrayLike) -> Any:
    """Mean absolute error: mean(|r - r*|)."""
    return mean(abs(error(predicted, true)))


def mdae(predicted: ArrayLike, true: ArrayLike) -> Any:
    """Median absolute error: median(|r - r*|)."""
    return median(abs(error(predicted, true)))


def mape(predicted: ArrayLike, true: ArrayLike) -> Any:
    """Mean absolute percentage error: mean(100 |r - r*| / r*), over the true RULs above 0."""
    return mean(_percent(predicted, true))


def mdape(predicted: ArrayLike, true: ArrayLike) -> Any:
    """Median absolute percentage error: median(100 |r - r*| / r*)."""
    return median(_percent(predicted, true))


def rmspe(predicted: ArrayLike, true: ArrayLike) -> Any:
    """Root mean squared percentage error: sqrt(mean((100 (r - r*) / r*) ** 2))."""
    return np.sqrt(mean(_percent(predicted, true) ** 2))


def rmdspe(predicted: ArrayLike, true: ArrayLike) -> Any:
    """Root median squared percentage error: sqrt(median((100 (r - r*) / r*) ** 2))."""
    return np.sqrt(median(_percent(predicted, true) ** 2))


def smape(predicted: ArrayLike, true: ArrayLike) -> Any:
    """Symmetric mean absolute percentage error.

    mean(100 |r - r*| / ((|r| + r*) / 2)). The absolute value keeps a negative r from 0 / 0.
    """
    r, truth = floats(predicted, true)
    r = np.minimum(r, 1e300)
    return mean(ratio(100 * abs(r - truth), (abs(r) + abs(truth)) / 2))


def scale_independent_error(predicted: ArrayLike, true: ArrayLike, scale: float) -> Any:
    """Average scale-independent error: mean(exp(-|r - r*| / D0)), with `scale` as D0."""
    positive(scale, "The scale")
    return mean(np.exp(-abs(error(predicted, true)) / scale))


def timeliness(predicted: ArrayLike, true: ArrayLike, early: float = 13, late: float = 10) -> Any:
    """The mean of exp(|r - r*| / a) - 1, where a is `early` or `late` by the error's sign."""
    positive((early, late), "The early and late scales")
    delta = error(predicted, true)
    with np.errstate(over="ignore"):
        return mean(np.expm1(abs(delta) / np.where(delta < 0, early, late)))


def phm08_score(predicted: ArrayLike, true: ArrayLike) -> Any:
    """The score of the PHM 2008 challenge: `timeliness` with 13 and 10, summed."""
    given = np.count_nonzero(~np.isnan(error(predicted, true)), axis=-1)
    with np.errstate(over="ignore"):
        return given * timeliness(predicted, true)


def false_positives(predicted: ArrayLike, true: ArrayLike, limit: ArrayLike) -> Any:
    """The share of predictions that are early by more than `limit`."""
    return false_negatives(true, predicted, limit)


def false_negatives(predicted: ArrayLike, true: ArrayLike, limit: ArrayLike) -> Any:
    """The share of predictions that are late by more than `limit`."""
    delta, allowed = floats(error(predicted, true), limit)
    if (allowed < 0).any():
        raise InputError("The limit must be 0 or more.")
    return mean(flags(delta > allowed * (1 + SLACK), delta))


def anomaly_correlation(predicted: ArrayLike, true: ArrayLike, usual: ArrayLike) -> Any:
    """The uncentred correlation of r - `usual` with r* - `usual`."""
    r, truth, history = floats(predicted, true, usual)
    a, b = r - history, np.where(np.isnan(r), np.nan, truth - history)
    return ratio(mean(a * b), np.sqrt(mean(a**2) * mean(b**2)))


def _percent(predicted: ArrayLike, true: ArrayLike) -> Any:
    return ratio(100 * abs(error(predicted, true)), true)


class Accuracy(Metric):
    """A `formula` of each unit's predicted and true RULs, over the predictions given."""

    family = "accuracy"
    source = "Saxena et al. 2008"
    citation = cite("saxena2008metrics")
    monotone = True
    formula: ClassVar[Callable[..., Any]]

    def per_unit(self, trial: Trial) -> Floats:
        return self._apply(trial, type(self).formula)

    def _apply(self, trial: Trial, formula: Callable[..., Any], *columns: Floats) -> Floats:
        return trial.by_unit(formula, trial.rul + trial.error, trial.rul, *columns)


class RootOfMean(Accuracy):
    """For a dataset the root is taken last, as published figures take it."""

    def per_dataset(self, trial: Trial, per_unit: Floats) -> float:
        return math.sqrt(super().per_dataset(trial, per_unit**2))


@register("bias")
class Bias(Accuracy):
    """Mean error; positive is late."""

    bounds = (-math.inf, math.inf)
    monotone = False
    formula = bias


@register("mse")
class MeanSquaredError(Accuracy):
    """Mean squared error."""

    formula = mse


@register("rmse")
class RootMeanSquaredError(RootOfMean):
    """Root mean squared error."""

    formula = rmse


@register("mae")
class MeanAbsoluteError(Accuracy):
    """Mean absolute error."""

    formula = mae


@register("mdae")
class MedianAbsoluteError(Accuracy):
    """Median absolute error."""

    formula = mdae


@register("mape")
class MeanAbsolutePercentageError(Accuracy):
    """Mean absolute percentage error."""

    formula = mape


@register("mdape")
class MedianAbsolutePercentageError(Accuracy):
    """Median absolute percentage error."""

    formula = mdape


@register("smape")
class SymmetricPercentageError(Accuracy):
    """Symmetric mean absolute percentage error."""

    bounds = (0.0, 200.0)
    monotone = False  # It is largest for a prediction of 0, not for the farthest one.
    formula = smape


@register("rmspe")
class RootMeanSquaredPercentageError(RootOfMean):
    """Root mean squared percentage error."""

    formula = rmspe


@register("rmdspe")
class RootMedianSquaredPercentageError(Accuracy):
    """Root median squared percentage error."""

    formula = rmdspe


@register("asie")
class ScaleIndependentError(Accuracy):
    """Average scale-independent error: the mean of exp(-|error| / D0)."""

    best = 1.0
    bounds = (0.0, 1.0)

    def per_unit(self, trial: Trial) -> Floats:
        scale = trial.settings.error_scale or trial.median_life / 10
        return self._apply(trial, lambda r, true: scale_independent_error(r, true, scale))


@register("timeliness")
class Timeliness(Accuracy):
    """Mean exponential penalty, steeper for late predictions."""

    monotone = False  # The farthest point may be an early one.

    def per_unit(self, trial: Trial) -> Floats:
        scales = trial.settings.timeliness or (0.13 * trial.median_life, 0.1 * trial.median_life)
        return self._apply(trial, lambda r, true: timeliness(r, true, *scales))


@register("phm08")
class Phm08Score(Accuracy):
    """The PHM08 score of each unit's last prediction, summed over units."""

    monotone = False
    citation = cite("saxena2008damage")

    def per_unit(self, trial: Trial) -> Floats:
        return np.asarray(timeliness(trial.error[trial.last, None], 0.0))

    def per_dataset(self, trial: Trial, per_unit: Floats) -> float:
        # A sum over fewer units would reward silence.
        return float(per_unit.sum()) if len(per_unit) == len(trial.units) else math.nan


@register("false_positives")
class FalsePositives(Accuracy):
    """The share of predictions that are unacceptably early."""

    bounds = (0.0, 1.0)
    monotone = False

    def per_unit(self, trial: Trial) -> Floats:
        return self._apply(trial, false_positives, _limit(trial, trial.settings.early_limit, 0))


@register("false_negatives")
class FalseNegatives(FalsePositives):
    """The share of predictions that are unacceptably late."""

    def per_unit(self, trial: Trial) -> Floats:
        return self._apply(trial, false_negatives, _limit(trial, trial.settings.late_limit, 1))


@register("acc")
class AnomalyCorrelation(Metric):
    """Anomaly correlation: how well departures from the fleet's mean life are predicted."""

    family = "accuracy"
    source = "Saxena et al. 2008"
    citation = cite("saxena2008metrics")
    best = 1.0
    bounds = (-1.0, 1.0)

    def per_dataset(self, trial: Trial, per_unit: Floats) -> float:
        # The usual RUL at an age is the mean over the units that live past it.
        lives = np.sort(trial.eol)
        mean_from = lives[::-1].cumsum()[::-1] / np.arange(len(lives), 0, -1)
        usual = mean_from[np.searchsorted(lives, trial.time, side="right")] - trial.time
        usual = np.minimum(usual, trial.settings.rul_cap or np.inf)
        if np.allclose(usual, trial.rul, rtol=SLACK, atol=0):
            return math.nan
        return float(anomaly_correlation(trial.point, trial.rul, usual))


def _limit(trial: Trial, given: float | None, side: int) -> Floats:
    """The acceptable error of each row: by default that side of the horizon band."""
    band = trial.settings.band[side] * trial.eol[trial.unit]
    return band if given is None else np.full_like(band, given)
