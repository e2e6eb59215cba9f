"""A forecast's tables as cells of text, for the terminal and the page."""

import math
import shlex
from collections import Counter
from typing import Any

import pandas as pd

from harness.fleet import Unit
from harness.report.tables.sheet import Sheet
from harness.scoring.ranking.verdicts import listed
from harness.text import counted, figure, some
from harness.workflows.forecasting.backtesting import are_discharges
from harness.workflows.forecasting.population import QUANTILES
from harness.workflows.forecasting.record import Outlook
from harness.workflows.forecasting.specs import FAIL, PASS, UNDECIDED
from harness.workflows.forecasting.wording import Wording

_MILESTONES = {"b10": "B10 life", "median": "Median life", "last_failure": "End of the test"}
_MOST_NAMES = 20


def unit_sheets(outlook: Outlook) -> list[Sheet]:
    """The running units' forecasts, and if the time was timestamps the same as dates."""
    table, settings, say = outlook.table, outlook.settings, Wording(outlook)
    trends = bool(outlook.trends.ends)
    rows = [
        [
            *(row.unit, say.age(row.time), f"{row.value:.4g}", say.age(row.rul)),
            say.span(say.age(row.rul_low), say.age(row.rul_high)),
            say.age(row.eol, row.time),
            say.span(say.age(row.eol_low, row.time), say.age(row.eol_high, row.time)),
            *[say.trend(row.eol_trend)] * trends,
        ]
        for row in table.itertuples()
    ]
    title = f"Forecast by {settings['algorithm']}, in {settings['time_unit']}"
    header = ["unit", "age", "value", "RUL", say.interval, "end of life", say.interval]
    header += ["by trend"] * trends
    sheets = [Sheet(title, header, rows, (0,))]
    if "date" in table:
        rows = [
            [
                r.unit,
                say.date(r.date),
                say.date(r.eol_date),
                say.dates(r.eol_date_low, r.eol_date_high),
            ]
            for r in table.itertuples()
        ]
        title = "As dates" + (" (UTC)" if table.date.dt.tz else "")
        sheets.append(
            Sheet(title, ["unit", "last reading", "end of life", say.interval], rows, (0, 3))
        )
    return sheets + value_sheets(outlook)


def value_sheets(outlook: Outlook) -> list[Sheet]:
    """Every unit's value at each age of `--value-at`."""
    sheets, settings, say = [], outlook.settings, Wording(outlook)
    units = {unit.name: unit for unit in outlook.answers.fleet}
    for age, at_age in outlook.values.groupby("time"):
        rows = [
            [r.unit, figure(r.value, 4), _beside_value(r, units[r.unit], say)]
            for r in at_age.itertuples()
        ]
        title = f"Value at {figure(age, 6)} {settings['time_unit']}"
        sheets.append(Sheet(title, ["unit", "value", say.interval], rows, (0,)))
    return sheets


def _beside_value(row: Any, unit: Unit, say: "Wording") -> str:
    """The interval of a row of `Outlook.values`, or else why it has none."""
    if not math.isnan(row.value):
        return "measured" if row.measured else say.values(row.value_low, row.value_high)
    if row.measured:
        return "not measured: the value is a health index"
    if row.time < unit.time[0]:
        return f"readings start at {say.age(unit.time[0])}"
    if unit.eol is None:
        return "no forecast"
    return f"failed; readings end at {say.age(unit.time[-1])}"


def lot_sheets(outlook: Outlook) -> list[Sheet]:
    """With `--by`, each lot's figures and their ratios. With `--spec`, the verdicts."""
    sheets, say, settings = [], Wording(outlook), outlook.settings
    by, youngest = settings["by"], min(outlook.answers.now, default=0.0)
    if outlook.lots:
        rows, sizes = [], Counter(outlook.lots.values())
        marks = outlook.milestones.set_index(["by", "name"])
        for lot, size in sizes.items():
            rows.append([lot, str(size)])
            for name in QUANTILES:
                mark = marks.reindex([(lot, name)]).iloc[0]
                middle, *ends = (
                    say.age(mark[f"age{end}"], youngest) for end in ("", "_low", "_high")
                )
                rows[-1] += [middle, say.span(*ends)]
        header = [by, "units", "B10 life", say.interval, "median life", say.interval]
        sheets.append(Sheet(f"By {by}, in {settings['time_unit']}", header, rows, (0,)))
    if len(outlook.ratios):
        rows = [
            [r.by, r.over, figure(r.ratio), say.values(r.ratio_low, r.ratio_high, 3)]
            for r in outlook.ratios.itertuples()
        ]
        sheets.append(
            Sheet("Ratios of median lifetimes", [by, "over", "ratio", say.interval], rows, (0, 1))
        )
    sheets += use_sheets(outlook)
    if len(outlook.specs):
        by = by if outlook.specs.by.notna().any() else None
        rows = [
            [
                r.spec,
                *[r.by] * bool(by),
                r.verdict,
                *(figure(x, 4) for x in (r.estimate, r.low, r.high)),
            ]
            for r in outlook.specs.itertuples()
        ]
        header = ["specification", *[by] * bool(by), "verdict", "estimate", "at least", "at most"]
        each = f"each bound has {100 * settings['confidence']:g}% confidence"
        title = f"Specifications{_where(outlook)}: {each}"
        sheets.append(Sheet(title, header, rows, range(2 + bool(by))))
    return sheets


def use_sheets(outlook: Outlook) -> list[Sheet]:
    """With `--use`, the life at those conditions and the model's coefficients."""
    if not outlook.at_use:
        return []
    say, by = Wording(outlook), [outlook.settings["by"]] * ("by" in outlook.use)
    lives = [
        [
            *(r.by for _ in by),
            *(_MILESTONES[r.name], figure(r.age), say.values(r.age_low, r.age_high, 3)),
        ]
        for r in outlook.use.itertuples()
    ]
    coefficients = [
        [r.name, figure(r.estimate), say.values(r.low, r.high, 3), r.meaning]
        for r in outlook.acceleration.itertuples()
    ]
    title = f"Life{_where(outlook)}, in {outlook.settings['time_unit']}"
    return [
        Sheet(title, [*by, "", "estimate", say.interval], lives, range(1 + len(by))),
        Sheet("The fitted acceleration", ["", "estimate", say.interval, ""], coefficients, (0, 3)),
    ]


def use_sentences(outlook: Outlook) -> list[str]:
    """With `--use`, its back-test and its notes."""
    use = outlook.at_use
    return [*([use.backtest.sentence] if use.backtest else []), *use.notes] if use else []


def _where(outlook: Outlook) -> str:
    return f" at {outlook.at_use.label}" if outlook.at_use else ""


def verdicts(outlook: Outlook) -> list[str]:
    """One sentence for each specification."""
    said, confidence = [], outlook.settings["confidence"]
    by = outlook.settings["by"] if outlook.specs.by.notna().any() else None
    phrases = {PASS: "is met", FAIL: "is not met", UNDECIDED: "cannot be decided yet"}
    for spec, rows in outlook.specs.groupby("spec", sort=False):
        parts = [
            phrase + (f" for {by} {listed(list(rows.by[rows.verdict == verdict]))}" if by else "")
            for verdict, phrase in phrases.items()
            if (rows.verdict == verdict).any()
        ]
        opening = f"At {100 * confidence:g}% confidence, {spec}{_where(outlook)}"
        said.append(f"{opening} {'; it '.join(parts)}.")
    return said


def reasons(outlook: Outlook) -> list[str]:
    """Why each undecided verdict is so."""
    by = outlook.settings["by"]
    return [
        f"{r.spec} is undecided{f' for {by} {r.by}' * pd.notna(r.by)}: {r.reason}."
        for r in outlook.specs.itertuples()
        if r.reason
    ]


def shows_fleet(outlook: Outlook) -> bool:
    """A B10 life means little for discharges under different loads, so it must be asked for."""
    return bool(outlook.lots or outlook.wanted) or not are_discharges(outlook.answers.fleet)


def fleet_sheet(outlook: Outlook) -> Sheet:
    """B10 and median life, the last failure, and any date on which the test should end."""
    rows, say = [], Wording(outlook)
    marks = outlook.milestones if shows_fleet(outlook) else outlook.milestones[:0]
    for row in (marks[marks.by.isna()] if outlook.lots else marks).itertuples():
        if outlook.lots and row.name in QUANTILES:
            continue
        youngest = min(outlook.answers.now, default=0.0)
        middle, *ends = (say.age(age, youngest) for age in (row.age, row.age_low, row.age_high))
        rows.append([_MILESTONES[row.name], middle, say.span(*ends)])
        if row.name == "last_failure" and outlook.calendar:
            rows.append(["Its date", say.date(row.date), say.dates(row.date_low, row.date_high)])
    whole = "All units pooled" if outlook.suggested_by else "The fleet"
    title = f"{whole}, in {outlook.settings['time_unit']}"
    return Sheet(title, ["", "median", say.interval], rows, (0,))


def notes(outlook: Outlook) -> list[str]:
    """Each note with the units that it is about."""
    table = outlook.table
    groups = table[table.note != ""].groupby("note", sort=False).unit
    said = [f"{some(units, _MOST_NAMES)}: {note.rstrip('.')}." for note, units in groups]
    if removed := [f"{u.name} at {figure(u.age, 4)}" for u in outlook.answers.removed]:
        said.append(
            f"Taken off test, so right-censored and not forecast: {some(removed, _MOST_NAMES)}. "
            "To forecast every unit, give --columns removed=none."
        )
    if not shows_fleet(outlook) or outlook.milestones.empty:
        return said
    if silent := int(table.rul.isna().sum()):
        said.append(
            f"The fleet's figures leave out the {counted(silent, 'unit')} with no forecast."
        )
    if outlook.groups and not outlook.lots:
        said.append(
            f"The fleet's figures hold for these {outlook.groups} groups only. That is too few to "
            "say how much another group could differ."
            if outlook.groups > 1
            else "All units are of one group, so the fleet's figures hold for that group only."
        )
    return said


def suggestion(outlook: Outlook) -> str:
    """Advice to split the fleet, if a condition plainly decides the lives."""
    if not (shows_fleet(outlook) and (column := outlook.suggested_by)):
        return ""
    return (
        f"The lifetimes differ widely by {column}, so a pooled B10 or median life describes none "
        f"of its lots. Add --by {shlex.quote(column)} for the figures of each."
    )
