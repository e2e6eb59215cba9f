"""The hierarchy's levels judged over a unit's whole life, as the default ranking uses them.

The plain functions score one unit, and take what those in `hierarchy` take.
"""

import math
from typing import Any

from numpy.typing import ArrayLike

from harness import Trial, register
from harness.arrays import Floats
from harness.citations import cite
from harness.scoring.alignment import one_unit

from .hierarchy import Level
from .proper import Proper
from .reductions import median


@register("qualified")
class Qualified(Level):
    """Whether the last median prediction is in the band, and at least half are in the cone."""

    source = "After Saxena et al. 2009"
    citation = cite("prognostics-harness", "saxena2009evaluating", "saxena2009applying")
    dtype = bool

    def per_unit(self, trial: Trial) -> Floats:
        return trial.qualified.astype(float)


@register("log_crps")
class LogCrps(Proper):
    """CRPS of log(RUL + c): a relative error that judges the whole distribution."""

    citation = cite("prognostics-harness", "gneiting2007scoring")

    def per_unit(self, trial: Trial) -> Floats:
        return trial.mean(trial.log_crps)


@register("ra_median")
class MedianRelativeAccuracy(Level):
    """The median relative accuracy over all predictions, and not at t_lambda alone."""

    source = "After Saxena et al. 2009"
    bounds = (-math.inf, 1.0)

    def per_unit(self, trial: Trial) -> Floats:
        return trial.by_unit(median, 1 - abs(trial.strict_error) / trial.rul)

    def per_dataset(self, trial: Trial, per_unit: Floats) -> float:
        return float(median(1 - abs(trial.strict_error) / trial.rul))


def qualified(
    time: ArrayLike,
    rul: Any,
    eol: float,
    alpha: float | tuple[float, float] = 0.2,
    ph_alpha: float | tuple[float, float] = 0.05,
    *,
    lead: float | None = None,
    **settings: Any,
) -> bool:
    """Whether the last median is in r* +- ph_alpha EOL, and half or more in r* (1 +- alpha)."""
    trial = one_unit(time, rul, eol, alpha=alpha, ph_alpha=ph_alpha, lead=lead, **settings)
    return bool(trial.qualified[0])


def log_crps(
    time: ArrayLike,
    rul: Any,
    eol: float,
    *,
    lead: float | None = None,
    log_offset: float | None = None,
    **settings: Any,
) -> float:
    """The CRPS of log(RUL + c), averaged over one unit's predictions.

    It is twice the mean pinball loss of log(quantile + c) against log(r* + c).
    The levels are (k - 0.5) / 50, so a point scores |log((r + c) / (r* + c))|. c is `log_offset`,
    by default 2% of `eol`.
    """
    trial = one_unit(time, rul, eol, lead=lead, log_offset=log_offset, **settings)
    return float(LogCrps().per_unit(trial)[0])
