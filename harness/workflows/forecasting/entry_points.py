"""`forecast` and `outlook`: from a user's data to the forecasts."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from harness.errors import InputError, NotApplicable
from harness.execution import Execution
from harness.fleet import Fleet, History, Unit
from harness.plugins import Explains
from harness.reading.assemble.as_of import AsOf, until
from harness.reading.formats.sources import Source
from harness.reading.pipeline import read_dated_fleet
from harness.replay.covariates import experienced, untested
from harness.replay.entrants import create
from harness.replay.schedule import Progress
from harness.replay.values import has_values
from harness.text import counted
from harness.workflows.forecasting import backtesting
from harness.workflows.forecasting.lots import lots_by
from harness.workflows.forecasting.method import Answers, Method, bounds
from harness.workflows.forecasting.paths import Band
from harness.workflows.forecasting.record import Outlook
from harness.workflows.forecasting.specs import parse_ages, parse_specs

DEFAULT = "blend"


def forecast(
    data: "Source | Fleet",
    threshold: float | str | None = None,
    algorithm: object = None,
    **options: Any,
) -> pd.DataFrame:
    """One row for each running unit: its remaining life and end of life, as of its last reading.

    It takes the arguments of `outlook`.
    `rul` and `eol` are medians, and `_low` and `_high` bound the central interval that holds
    `level` of the forecast. `inf` is beyond the horizon, and NaN no answer, which `note` explains.
    `attrs` holds the `settings`, the `ended` units, the algorithm's `failures`, the `basis` of the
    forecasts and the `backtest`.
    """
    return outlook(data, threshold, algorithm, **options).table


def outlook(
    data: "Source | Fleet",
    threshold: float | str | None = None,
    algorithm: object = None,
    *,
    level: float = 0.9,
    horizon: float | None = None,
    as_of: AsOf = None,
    by: str | None = None,
    spec: str | Iterable[str] | None = None,
    value_at: float | str | Iterable[float | str] | None = None,
    confidence: float = 0.9,
    backtest: bool = True,
    seed: int = 0,
    jobs: int | None = None,
    timeout: float | None = None,
    memory_limit: float | str | None = None,
    threads: int = 1,
    progress: Progress | None = None,
    **reading: Any,
) -> Outlook:
    """The table of `forecast`, with the fleet's figures and the trajectories, for `harness.plots`.

    `data` is a `Fleet`, or what `read_fleet` takes, with `threshold` and its other keywords.
    `as_of` is an age or a date after which no reading is used. `by` names a condition whose lots
    get figures of their own. `spec`, such as "b10>=1000", is judged at the one-sided `confidence`.
    `value_at` gives ages at which to forecast each unit's value.
    """
    if not 0 < level < 1:
        raise InputError(f"--level must lie between 0 and 1, such as 0.9, not {level:g}.")
    if not 0.5 <= confidence < 1:
        raise InputError(f"--confidence must be from 0.5 to under 1, not {confidence:g}.")
    ages = parse_ages(value_at)
    parse_specs(spec, "%")  # Before any time is spent on reading.
    execution = Execution(jobs=jobs, timeout=timeout, memory_limit=memory_limit, threads=threads)
    if not isinstance(data, Fleet):
        fleet, calendar = read_dated_fleet(data, threshold, as_of=as_of, **reading)
    elif threshold is None and not reading:
        fleet, calendar = data, None
    else:
        raise InputError("A Fleet has been read already, so it takes no threshold or file options.")
    units = until(fleet.units, as_of, None) if fleet is data else fleet.units
    fleet = replace(fleet, units=units, protocol=replace(fleet.protocol, test_units=()))
    label, model = create(DEFAULT if algorithm is None else algorithm, seed)
    specs = parse_specs(spec, fleet.value_unit)
    asked = sorted({*ages, *(each.age for each in specs if each.age is not None)})
    if asked and not has_values(model):
        raise InputError(
            f"'{label}' forecasts only the end of life, so it cannot answer --value-at or a --spec "
            "on the value. Leave out --algorithm, or define predict_values."
        )
    lots = {} if by is None else lots_by(by, fleet, reading.get("group"))
    method = Method(label, model, horizon, seed, execution)
    try:
        answers = replace(method, probe=Band([*bounds(level).values()], asked))(fleet, progress)
    except NotApplicable as reason:
        raise InputError(
            f"'{label}' does not apply to {fleet.name}: {reason}. "
            "Leave out --algorithm, or choose another."
        ) from None
    shown = answers.fleet
    settings = {"dataset": fleet.name, "algorithm": label, "level": level, "horizon": shown.horizon}
    settings |= {"threshold": shown.threshold, "direction": shown.direction, "seed": seed}
    settings |= {"time_unit": fleet.time_unit, "value_unit": fleet.value_unit}
    settings |= {"as_of": None if as_of is None else str(as_of)}
    settings |= {"by": by, "confidence": confidence, "value_at": ages}
    tested = backtesting.backtest(fleet, method, level) if backtest and answers.histories else None
    return Outlook(
        answers,
        settings,
        *_explained(method, answers),
        tested,
        calendar,
        lots,
        specs,
        reading.get("group"),
    )


def _explained(method: Method, answers: Answers) -> tuple[str, dict[str, str]]:
    """What the forecasts rest on, and any remark on each unit."""
    model, fleet = method.algorithm, answers.fleet
    state = f"With {len(fleet.failed):,} of {counted(len(fleet), 'unit')} failed"
    if isinstance(model, Explains):
        basis = f"{state}, the forecasts rest on {model.basis(fleet)}."
        remarks = {name: model.remark(fleet, own) for name, own in answers.histories.items()}
    else:
        blind = "" if fleet.failed else ", which can only continue the trends and foresees no knee"
        basis, remarks = f"{state}, the forecasts rest on {method.label}{blind}.", {}
    tested = experienced(fleet.units)
    for name, history in answers.histories.items():
        others = [unit for unit in tested if unit.name != name] if history.conditions else []
        outside = [_outside(key, history, others) for key in untested(others, history.conditions)]
        if outside:
            said = (
                f"outside the tested conditions ({'; '.join(outside)}), so this is an extrapolation"
            )
            remarks[name] = "; ".join(filter(None, [remarks.get(name), said]))
    return basis, remarks


def _outside(name: str, history: History, others: Sequence[Unit]) -> str:
    if isinstance(setting := history.conditions[name], str):
        return f"{name} '{setting}' is new"
    tested = [own for unit in others if isinstance(own := unit.conditions.get(name), float)]
    span = " to ".join(dict.fromkeys(f"{end:.4g}" for end in (min(tested), max(tested))))
    return f"{name} is {setting:.4g}, and the others' {span}"
