"""`forecast` and `outlook`: from a user's data to the forecasts."""

from dataclasses import replace
from typing import Any

import pandas as pd

from harness.errors import InputError, NotApplicable
from harness.execution import Execution
from harness.fleet import Fleet
from harness.plugins import Explains
from harness.reading.assemble.as_of import AsOf, until
from harness.reading.formats.sources import Source
from harness.reading.pipeline import read_dated_fleet
from harness.replay.entrants import create
from harness.replay.schedule import Progress
from harness.text import counted
from harness.workflows.forecasting import backtesting
from harness.workflows.forecasting.method import Answers, Method
from harness.workflows.forecasting.record import Outlook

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
    `as_of` is an age or a date after which no reading is used.
    """
    if not 0 < level < 1:
        raise InputError(f"--level must lie between 0 and 1, such as 0.9, not {level:g}.")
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
    method = Method(label, model, horizon, seed, execution)
    try:
        answers = method(fleet, progress)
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
    tested = backtesting.backtest(fleet, method, level) if backtest and answers.histories else None
    return Outlook(answers, settings, *_explained(method, answers), tested, calendar)


def _explained(method: Method, answers: Answers) -> tuple[str, dict[str, str]]:
    """What the forecasts rest on, and any remark on each unit."""
    model, fleet = method.algorithm, answers.fleet
    state = f"With {len(fleet.failed):,} of {counted(len(fleet), 'unit')} failed"
    if not isinstance(model, Explains):
        blind = "" if fleet.failed else ", which can only continue the trends and foresees no knee"
        return f"{state}, the forecasts rest on {method.label}{blind}.", {}
    remarks = {name: model.remark(fleet, history) for name, history in answers.histories.items()}
    return f"{state}, the forecasts rest on {model.basis(fleet)}.", remarks
