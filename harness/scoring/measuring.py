"""Applies every registered metric to a trial."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from harness import registry
from harness.arrays import Floats
from harness.base.plugin_files import is_built_in
from harness.containment import Failure, stdout_to_stderr
from harness.errors import InputError, unknown_name
from harness.formulas import accuracy, estimators
from harness.plugins import Metric
from harness.scoring.censoring import Pooled
from harness.scoring.trial import Trial

# The first columns of the tables. The others follow by family.
_FIRST = (
    *("answered", "ph", "alpha_lambda", "ra", "cra", "convergence", "bias", "ssd", "mse", "mape"),
    *("crps", "crps_skill", "coverage_90", "q", "q_critical", "qualified", "log_crps"),
)
_FAMILIES = (
    *("hierarchy", "proper score", "calibration", "accuracy", "precision", "robustness"),
    *("cost", "computation"),
)
_RESERVED = (
    *("dataset", "algorithm", "unit", "units", "eol", "rank", "win_rate", "hierarchy"),
    *("weight", "ranked_by", "running_units", "scored_groups", "within_group"),
)
PIT_TESTS = ("pit_units", "q", "q_critical", "q_p", "ks_p", "berkowitz_p")
#: The families whose values score a missing prediction as the worst one.
SILENCE_CHARGED = ("hierarchy", "proper score", "completeness")
#: How tables and figures tell the score that ranks from its namesake.
CRPS_HEADINGS = {"crps_censored": "CRPS", "crps": "Per-unit CRPS"}
_DISTANCES = 20


@dataclass
class Measured:
    """One algorithm's values on one dataset, by metric. NaN is undefined."""

    per_unit: dict[str, Floats] = field(default_factory=dict)
    per_dataset: dict[str, float] = field(default_factory=dict)
    #: For the metrics that rank: each unit's value once silence has been charged for.
    ranked: dict[str, Floats] = field(default_factory=dict)
    failures: dict[str, Failure] = field(default_factory=dict)
    #: `crps_censored` on each unit of the cohort, running ones included.
    censored: Pooled | None = None
    #: The same in each stage of life. Older stored scores lack it.
    stages: Pooled | None = None
    #: With several seeds, each one's values. The fields above are then their means.
    repeats: Sequence["Measured"] = ()

    @property
    def fits(self) -> Sequence["Measured"]:
        """The values by unit of each seed. Published format 3 has only their means."""
        return self.repeats if self.repeats and self.repeats[0].per_unit else [self]


def all_metrics() -> dict[str, Metric]:
    """Every registered metric, in the order of the tables' columns."""
    metrics = {name: registry.create("metric", name)[1] for name in registry.available("metric")}
    if taken := [name for name in metrics if name in _RESERVED]:
        raise InputError(f"A metric cannot be named '{taken[0]}': the tables use that name.")

    def place(name: str) -> int:
        order = (*_FIRST, *_FAMILIES)
        keys = (name, metrics[name].family)
        return next((order.index(key) for key in keys if key in order), len(order))

    return {name: metrics[name] for name in sorted(metrics, key=place)}


def known_metrics(names: Iterable[str], metrics: Collection[str]) -> list[str]:
    """The names of `--metrics` as they are registered. Case and hyphens do not matter."""
    found = []
    for name in names:
        spellings = (name, name.lower(), name.lower().replace("-", "_"))
        if not (known := [spelling for spelling in spellings if spelling in metrics]):
            raise unknown_name("metric in --metrics:", name, metrics)
        found.append(known[0])
    return list(dict.fromkeys(found))


def measure(trial: Trial, metrics: Mapping[str, Metric], ranking: Collection[str]) -> Measured:
    """All the metrics that apply. One that raises is recorded as a failure and left undefined."""
    measured = Measured()
    for name, metric in metrics.items():
        try:
            with np.errstate(over="ignore") if is_built_in(type(metric)) else stdout_to_stderr():
                if not metric.applies(trial):
                    continue
                per_unit, measured.per_dataset[name] = _values(metric, trial)
                if per_unit is not None:
                    measured.per_unit[name] = per_unit
                if name in ranking:
                    measured.ranked[name] = _charged(metric, trial)
        except (Exception, SystemExit) as error:
            measured.per_dataset[name] = math.nan
            measured.failures[name] = Failure.of(error, f"metric '{name}'")
    return measured


def whole_life_values(trial: Trial, convergence: Metric) -> dict[str, Floats]:
    """What the default order compares. Its point is the median, whatever `--location` says."""
    values = {"qualified": trial.qualified.astype(float), "log_crps": trial.mean(trial.log_crps)}
    if trial.settings.location != "median":
        by_median = replace(trial, settings=replace(trial.settings, location="median"))
        values |= measure(by_median, {"convergence": convergence}, ()).per_unit
    return values


def calibration_by_rul(trial: Trial, metrics: Mapping[str, Metric]) -> list[dict[str, Any]]:
    """The calibration tests at each RUL of `--pit-at-rul`."""
    rows, tests = [], {name: metrics[name] for name in PIT_TESTS}
    for rul in trial.settings.pit_ruls:
        at = replace(trial, settings=replace(trial.settings, pit_at_rul=rul))
        keys = {"dataset": trial.dataset, "algorithm": trial.algorithm, "rul": rul}
        rows.append(keys | measure(at, tests, ()).per_dataset)
    return rows


@np.errstate(over="ignore")
def error_by_rul(trial: Trial) -> dict[str, Any]:
    """The survey's view: the columns of errors across units, at some distances from end of life.

    A unit gives its prediction nearest to a distance, if that is nearer than to the next one.
    """
    distances = np.unique(trial.rul)
    if len(distances) > _DISTANCES:
        distances = np.linspace(0, distances[-1], 2 * _DISTANCES + 1)[1::2]
    nearest = np.searchsorted((distances[1:] + distances[:-1]) / 2, trial.rul)
    order = np.argsort(abs(trial.rul - distances[nearest]), kind="stable")
    rows = order[np.unique((nearest * len(trial.units) + trial.unit)[order], return_index=True)[1]]
    predicted, true = np.full((2, len(distances), len(trial.units)), np.nan)
    cell = nearest[rows], trial.unit[rows]
    predicted[cell], true[cell] = trial.point[rows], trial.rul[rows]
    columns = {"rul": distances, "units": np.count_nonzero(~np.isnan(predicted), axis=1)}
    for name in ("bias", "mae", "mdae", "mse", "rmse", "mape", "mdape", "smape", "rmspe", "rmdspe"):
        columns[name] = getattr(accuracy, name)(predicted, true)
    for name in ("ssd", "mad", "mdad"):
        columns[name] = getattr(estimators, name)(predicted - true)
    keys = {"dataset": trial.dataset, "algorithm": trial.algorithm}
    labels = {name: np.full(len(distances), key, dtype=object) for name, key in keys.items()}
    return {name: column[columns["units"] > 0] for name, column in (labels | columns).items()}


def _values(metric: Metric, trial: Trial) -> tuple[Floats | None, float]:
    given = metric.per_unit(trial)
    per_unit = None if given is None else np.asarray(given, dtype=float)
    if per_unit is not None and per_unit.shape != (len(trial.units),):
        raise InputError(
            f"per_unit gave shape {per_unit.shape}, not one value for each of {len(trial.units)} "
            "units. trial.mean(values) averages a value for each row over each unit."
        )
    defined = np.empty(0) if per_unit is None else per_unit[~np.isnan(per_unit)]
    with np.errstate(over="ignore"):
        return per_unit, float(metric.per_dataset(trial, defined))


def _charged(metric: Metric, trial: Trial) -> Floats:
    """Silence scores as the worst point, or where that could help, leaves the value undefined."""
    per_unit, whole = _values(metric, replace(trial, strict=True) if metric.monotone else trial)
    silent = trial.count(~trial.answered) > 0
    if per_unit is None:
        per_unit = np.full(len(trial.units), whole)
        silent = np.full(len(trial.units), not trial.whole.answered.all())
    return np.where(silent & (not metric.monotone), np.nan, per_unit)
