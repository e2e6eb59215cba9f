"""`forecast` and `outlook`: from a user's data to the forecasts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from harness.base.options import options_of, taken_by, with_keywords
from harness.errors import InputError, NotApplicable
from harness.execution import Execution
from harness.fleet import Fleet, History, Unit
from harness.formulas._temperatures import TEMPERATURE
from harness.plugins import Explains
from harness.reading.assemble.as_of import until
from harness.reading.formats.sources import Source
from harness.reading.lives.plans import with_plans
from harness.reading.options import FileOptions
from harness.reading.pipeline import read_dated_fleet
from harness.replay.covariates import experienced, untested
from harness.replay.entrants import create
from harness.replay.folds import without_split
from harness.replay.schedule import Progress
from harness.replay.values import has_values
from harness.runs.record import ACCOUNT
from harness.text import counted
from harness.workflows.forecasting import backtesting
from harness.workflows.forecasting.lots import lots_by
from harness.workflows.forecasting.method import Answers, Method, bounds
from harness.workflows.forecasting.options import ForecastOptions
from harness.workflows.forecasting.paths import Band
from harness.workflows.forecasting.plans import plan_remarks
from harness.workflows.forecasting.record import Outlook
from harness.workflows.forecasting.specs import parse_ages, parse_specs
from harness.workflows.forecasting.use import LifeAtUse
from harness.workflows.forecasting.use_conditions import parse_use

DEFAULT, FOR_DISCHARGES = "blend", "circuit"
_spelled_out = with_keywords(
    options_of(ForecastOptions)
    | options_of(Execution, without="scheduler cache")
    | options_of(FileOptions, "fleet"),
    keep_all=None,
)


@_spelled_out
def outlook(
    data: "Source | Fleet",
    threshold: float | str | None = None,
    algorithm: object = None,
    *,
    progress: Progress | bool | None = None,
    **keywords: Any,
) -> Outlook:
    """Forecast each running unit and the whole fleet. `harness.plots` draws the result.

    `data` is a `Fleet`, or what `read_fleet` takes, with `threshold` and its other keywords. The
    default `algorithm` is `blend`, or `circuit` for discharges with a load. `plan` is the running
    units' planned load.
    """
    options = ForecastOptions(**taken_by(ForecastOptions, keywords))
    level = options.level
    as_of = options.as_of
    seed = options.seed
    plan = keywords.pop("plan", None)
    reading = {key: x for key, x in taken_by(FileOptions, keywords).items() if x is not None}
    ages = parse_ages(options.value_at)
    parse_specs(options.spec, "%")  # Before any time is spent on reading.
    use = parse_use(options.use)
    execution = Execution(**taken_by(Execution, keywords))
    if not isinstance(data, Fleet):
        fleet, calendar, removed = read_dated_fleet(
            data, threshold, as_of=as_of, plan=plan, what_if=True, **reading
        )
    elif threshold is None and not reading:
        fleet, calendar, removed = data, None, []
    else:
        raise InputError("A Fleet has been read already, so it takes no threshold or file options.")
    units = until(fleet.units, as_of, None) if fleet is data else fleet.units
    fleet = replace(fleet, units=units, protocol=without_split(fleet.protocol))
    if plan is not None and isinstance(data, Fleet):
        fleet = with_plans(fleet, plan, FileOptions(), what_if=True)
    default = FOR_DISCHARGES if backtesting.are_discharges(fleet) else DEFAULT
    label, model = create(default if algorithm is None else algorithm, seed)
    specs = parse_specs(options.spec, fleet.value_unit)
    asked = sorted({*ages, *(each.age for each in specs if each.age is not None and not use)})
    if asked and not has_values(model):
        raise InputError(
            f"'{label}' forecasts only the end of life, so it cannot answer --value-at or a --spec "
            "on the value. Leave out --algorithm, or define predict_values."
        )
    lots = {} if options.by is None else lots_by(options.by, fleet, reading.get("group"))
    at_use = None
    if use:
        at_use = LifeAtUse.of(fleet, use, lots, options.by, level, seed, options.backtest)
    method = Method(label, model, options.horizon, seed, execution)
    try:
        band = Band([*bounds(level).values()], asked)
        answers = replace(method, probe=band)(fleet, progress, removed)
    except NotApplicable as reason:
        raise InputError(
            f"'{label}' does not apply to {fleet.name}: {reason}. "
            + (
                "Leave out --algorithm, or choose another."
                if algorithm
                else "Choose another with --algorithm."
            )
        ) from None
    shown = answers.fleet
    settings = {"dataset": fleet.name, "algorithm": label} | options.recorded()
    settings |= {"horizon": shown.horizon, "value_at": ages, "use": at_use and at_use.conditions}
    settings |= {"threshold": shown.threshold, "direction": shown.direction}
    settings |= {"time_unit": fleet.time_unit, "value_unit": fleet.value_unit}
    # The count of rows is left out, as it would include those after `--as-of`.
    settings |= {key: text for key, text in fleet.about.items() if key in {*ACCOUNT} - {"rows"}}
    wanted = options.backtest and answers.histories
    tested = backtesting.backtest(fleet, method, level) if wanted else None
    return Outlook(
        answers,
        settings,
        *_explained(method, answers, level),
        tested,
        calendar,
        lots,
        specs,
        reading.get("group"),
        at_use,
    )


@_spelled_out
def forecast(
    data: "Source | Fleet",
    threshold: float | str | None = None,
    algorithm: object = None,
    *,
    progress: Progress | bool | None = None,
    **keywords: Any,
) -> pd.DataFrame:
    """One row for each running unit: its RUL and end of life, as of its last reading.

    It takes the arguments of `outlook`. `rul` and `eol` are medians. `_low` and `_high` bound the
    central interval that has the probability `level`. `inf` is beyond the forecast limit, and NaN
    is no answer, which `note` explains. `eol_trend` is the end of life if the unit's own power law
    continues, with no knee. `attrs` holds the `settings`, the `ended` and the `removed`
    units, the algorithm's `failures`, the `basis` of the forecasts and the `backtest`.
    """
    return outlook(data, threshold, algorithm, progress=progress, **keywords).table


def _explained(method: Method, answers: Answers, level: float) -> tuple[str, dict[str, str]]:
    """What the forecasts are based on, and any remark on each unit."""
    model, fleet = method.algorithm, answers.fleet
    state = f"With {len(fleet.failed):,} of {counted(len(fleet), 'unit')} failed"
    if isinstance(model, Explains):
        basis = f"{state}, the forecasts are based on {model.basis(fleet)}."
        remarks = {name: model.remark(fleet, past) for name, past in answers.histories.items()}
    else:
        blind = (
            "" if fleet.failed else ", which can only continue the trends and cannot predict a knee"
        )
        basis, remarks = f"{state}, the forecasts are based on {method.label}{blind}.", {}
    for name, said in plan_remarks(method, answers, level).items():
        remarks[name] = "; ".join(filter(None, [remarks.get(name), said]))
    tested = experienced(fleet.units)
    for name, history in answers.histories.items():
        others = [unit for unit in tested if unit.name != name] if history.conditions else []
        keys = untested(others, history.conditions)
        if "its temperature is" in remarks.get(name, ""):  # The algorithm has said so.
            keys = {key: far for key, far in keys.items() if not TEMPERATURE.search(key)}
        outside = [_outside(key, history, others) for key in keys]
        if outside:
            said = (
                f"outside the tested conditions ({'; '.join(outside)}), so this is an extrapolation"
            )
            remarks[name] = "; ".join(filter(None, [remarks.get(name), said]))
    return basis, remarks


def _outside(name: str, history: History, others: Sequence[Unit]) -> str:
    if isinstance(setting := history.conditions[name], str):
        return f"{name} '{setting}' is new"
    tested = [value for unit in others if isinstance(value := unit.conditions.get(name), float)]
    span = " to ".join(dict.fromkeys(f"{end:.4g}" for end in (min(tested), max(tested))))
    return f"{name} is {setting:.4g}, the other units have {span}"
