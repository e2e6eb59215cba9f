"""The precision metrics of the 2008 survey (its Tables 2 and 4), over the predictions given."""

from harness import Metric, Trial, register
from harness.arrays import Floats
from harness.citations import cite

from .estimators import mad, mdad, ssd


class Precision(Metric):
    """A spread, of the errors over time or of one prediction."""

    family = "precision"
    source = "Saxena et al. 2008"
    citation = cite("saxena2008metrics")


@register("ssd")
class SampleStandardDeviation(Precision):
    """Sample standard deviation of the error (divisor n - 1)."""

    def per_unit(self, trial: Trial) -> Floats:
        return trial.by_unit(ssd, trial.error)


@register("mad")
class MeanAbsoluteDeviation(Precision):
    """Mean absolute deviation of the error from its median."""

    def per_unit(self, trial: Trial) -> Floats:
        return trial.by_unit(mad, trial.error)


@register("mdad")
class MedianAbsoluteDeviation(Precision):
    """Median absolute deviation of the error from its median."""

    def per_unit(self, trial: Trial) -> Floats:
        return trial.by_unit(mdad, trial.error)


@register("prediction_spread")
class PredictionSpread(Precision):
    """Sample standard deviation of the relative accuracy over time."""

    def per_unit(self, trial: Trial) -> Floats:
        return trial.by_unit(ssd, 1 - abs(trial.error) / trial.rul)


@register("hpr")
class HorizonPrecisionRatio(Precision):
    """Horizon/precision ratio: the interquartile range over the true RUL at t_lambda."""

    def per_unit(self, trial: Trial) -> Floats:
        return trial.lambda_trial.iqr / trial.lambda_trial.rul
