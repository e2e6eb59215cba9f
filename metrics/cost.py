"""Cost and benefit (2008 survey, Table 3), from replaying a replacement policy.

A unit is replaced at the first prediction whose probability of failing within the lead time reaches
the level. One that is never replaced fails in service.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from harness import InputError, Metric, Trial, register
from harness.arrays import Floats
from harness.citations import cite
from harness.scoring.settings import Costs
from harness.scoring.trial import SLACK

from .reductions import floats, ratio


def cost_rate(service: ArrayLike, failed: ArrayLike, failure: float, replacement: float) -> float:
    """The cost per time in service, given how long each unit served and whether it failed."""
    time, broke = floats(service, failed)
    if np.isnan(time + broke).any():
        raise InputError("Every unit needs a time in service and an outcome, not NaN.")
    return (
        float(np.where(broke, failure, replacement).sum() / time.sum())
        if time.sum() > 0
        else math.inf
    )


def best_fixed_age(lives: ArrayLike, failure: float, replacement: float) -> tuple[float, float]:
    """The replacement age that is cheapest in hindsight, and its cost rate.

    The best age lies just before some unit's end of life, or is `inf`: running to failure.
    """
    ordered = np.sort(floats(lives)[0])
    if not (ordered.size and (np.isfinite(ordered) & (ordered > 0)).all()):
        raise InputError("The lives must be finite and above 0, and there must be at least one.")
    ages = np.append(ordered, math.inf)
    failures = np.searchsorted(ordered, ages)
    survivors = len(ordered) - failures
    service = np.append(0, ordered.cumsum())[failures] + survivors * np.minimum(ages, ordered[-1])
    rates = ratio(failures * failure + survivors * replacement, service)
    best = np.nanargmin(rates)
    return float(ages[best]), float(rates[best])


def technical_value(
    p_failure: float, detection: float, saving: float, false_alarm: float, false_alarm_cost: float
) -> float:
    """P_f D alpha - (1 - P_f) P_d phi: the survey's formula without its fault isolation terms."""
    return p_failure * detection * saving - (1 - p_failure) * false_alarm * false_alarm_cost


@dataclass(frozen=True)
class _Policy:
    """The policy's outcome, over the service that the fleet gives when it runs to failure."""

    trial: Trial
    costs: Costs
    alarm: Any

    @classmethod
    def replay(cls, scored: Trial) -> "_Policy":
        trial, costs = scored.whole, scored.settings.costs
        assert costs is not None
        risk = trial.cdf(trial.lead * (1 + SLACK))
        return cls(trial, costs, trial.first_where(risk >= costs.level - 1e-12))

    @property
    def service(self) -> Floats:
        return np.where(self.alarm >= 0, self.trial.time[self.alarm], self.trial.eol)

    @property
    def rate(self) -> float:
        return cost_rate(self.service, self.alarm < 0, self.costs.failure, self.costs.replacement)

    @property
    def investment(self) -> float:
        return self.costs.acquisition + self.costs.operation

    @property
    def life_cycle_cost(self) -> float:
        return self.investment + self.rate * float(self.trial.eol.sum())

    @property
    def run_to_failure(self) -> float:
        return self.costs.failure * len(self.trial.eol)

    @property
    def technical_value(self) -> float:
        """For one unit: the value of a decision, times the decisions taken for each unit."""
        trial, costs, rows = self.trial, self.costs, np.arange(len(self.trial.time))
        taken = rows <= np.where(self.alarm >= 0, self.alarm, trial.last)[trial.unit]
        due = (trial.eol[trial.unit] - trial.time <= trial.lead * (1 + SLACK))[taken]
        raised = (rows == self.alarm[trial.unit])[taken]
        detection, false_alarm = (raised[case].mean() if case.any() else 0 for case in (due, ~due))
        saving = costs.failure - costs.replacement
        each = technical_value(due.mean(), detection, saving, false_alarm, costs.false_alarm)
        return float(each * taken.sum() / len(trial.units))


class OfPolicy(Metric):
    """A metric of the replacement policy. It needs `--costs`."""

    family = "cost"
    source = "Saxena et al. 2008"
    citation = cite("saxena2008metrics")

    def applies(self, trial: Trial) -> bool:
        return trial.settings.costs is not None

    def per_dataset(self, trial: Trial, per_unit: Floats) -> float:
        return float(self._of(_Policy.replay(trial)))

    def _of(self, policy: _Policy) -> Any:
        raise NotImplementedError


class Benefit(OfPolicy):
    """A metric of the replacement policy for which higher is better."""

    best = math.inf
    bounds = (-math.inf, math.inf)


@register("failed_in_service")
class FailedInService(OfPolicy):
    """The share of units that the policy let fail."""

    bounds = (0.0, 1.0)
    citation = cite("prognostics-harness")

    def _of(self, policy: _Policy) -> Any:
        return (policy.alarm < 0).mean()


@register("mtbf_mtbur")
class LifeUsed(OfPolicy):
    """Mean life over mean time to replacement. Read it beside failed_in_service."""

    best = 1.0
    bounds = (1.0, math.inf)

    def _of(self, policy: _Policy) -> Any:
        return ratio(policy.trial.eol.sum(), policy.service.sum())


@register("cost_rate")
class CostRate(OfPolicy):
    """Cost of replacements and failures for each unit of time in service."""

    citation = cite("prognostics-harness")

    def _of(self, policy: _Policy) -> Any:
        return policy.rate


@register("saving_vs_failure")
class SavingOverRunToFailure(Benefit):
    """The share of the cost rate saved against running to failure."""

    bounds = (-math.inf, 1.0)
    citation = cite("prognostics-harness")

    def _of(self, policy: _Policy) -> Any:
        return 1 - policy.rate * policy.trial.eol.sum() / policy.run_to_failure


@register("saving_vs_fixed_age")
class SavingOverFixedAge(Benefit):
    """The share of the cost rate saved against the best fixed replacement age."""

    bounds = (-math.inf, 1.0)
    citation = cite("prognostics-harness")

    def _of(self, policy: _Policy) -> Any:
        costs = policy.costs
        return (
            1 - policy.rate / best_fixed_age(policy.trial.eol, costs.failure, costs.replacement)[1]
        )


@register("life_cycle_cost")
class LifeCycleCost(OfPolicy):
    """Acquisition, operation and maintenance, over the sum of the units' lives."""

    def _of(self, policy: _Policy) -> Any:
        return policy.life_cycle_cost


@register("roi")
class ReturnOnInvestment(Benefit):
    """The fall in life-cycle cost against running to failure, over the investment."""

    def _of(self, policy: _Policy) -> Any:
        return ratio(policy.run_to_failure - policy.life_cycle_cost, policy.investment)


@register("technical_value")
class TechnicalValue(Benefit):
    """For each unit, the savings from timely alarms less the cost of false ones."""

    def _of(self, policy: _Policy) -> Any:
        return policy.technical_value


@register("total_value")
class TotalValue(Benefit):
    """The fleet's technical value less acquisition and operation."""

    def _of(self, policy: _Policy) -> Any:
        return len(policy.trial.units) * policy.technical_value - policy.investment
