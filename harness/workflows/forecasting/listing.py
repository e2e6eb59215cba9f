"""The page's table of all units: running, failed and removed."""

import math
from typing import NamedTuple

import pandas as pd

from harness.workflows.forecasting.record import Outlook
from harness.workflows.forecasting.wording import Wording


class ListedUnit(NamedTuple):
    """A row of the page's table: each cell's text and the number that sorts it, after the name."""

    unit: str
    cells: list[tuple[str, float | str]]
    summary: str
    #: The end of life of a unit that has failed.
    end: float | None = None


class Listing(NamedTuple):
    """The page's table of all units. Each heading has its meaning, and whether it holds text."""

    headings: list[tuple[str, str, bool]]
    units: list[ListedUnit]


def soonest_first(outlook: Outlook) -> pd.DataFrame:
    """The running units, in the order in which they should fail."""
    return outlook.table.sort_values(["eol_date"] * bool(outlook.calendar) + ["rul"], kind="stable")


def unit_listing(outlook: Outlook) -> Listing:
    """The running units, the soonest to fail first, and then the failed and the removed ones."""
    say, answers, lots = Wording(outlook), outlook.answers, outlook.lots
    trends, dated = bool(outlook.trends.ends), bool(outlook.calendar)
    ends = "The prediction interval of the column to its left."
    headings = [("State", "Running, failed, or taken off test before it failed.", True)]
    headings += [(outlook.settings["by"], "The unit's lot.", True)] * bool(lots)
    headings += [("Age", "At the last reading.", False), ("Value", "The last reading.", False)]
    headings += [("RUL", "The median remaining useful life.", False), (say.interval, ends, False)]
    headings += [
        ("End of life", "The age at failure, or its median.", False),
        (say.interval, ends, False),
    ]
    headings += [("By trend", "The end of life if the unit's own trend continues.", False)] * trends
    headings += [
        ("Date", "The median date of the failure.", False),
        (say.interval, ends, False),
    ] * dated

    def cell(text: str, number: float = math.nan) -> tuple[str, float | str]:
        return text, "" if math.isnan(number) else min(number, 1e300)

    def start(name: str, state: str, age: float, value: float) -> list[tuple[str, float | str]]:
        labels = [cell(text) for text in (state, *[lots.get(name, "")] * bool(lots))]
        return [*labels, cell(say.age(age), age), cell(f"{value:.4g}", value)]

    units = []
    for place, r in enumerate(soonest_first(outlook).itertuples()):
        span = say.span(say.age(r.eol_low, r.time), say.age(r.eol_high, r.time))
        cells = [*start(r.unit, "running", r.time, r.value), cell(say.age(r.rul), r.rul)]
        cells += [cell(say.span(say.age(r.rul_low), say.age(r.rul_high)), r.rul_low)]
        cells += [cell(say.age(r.eol, r.time), r.eol), cell(span, r.eol_low)]
        cells += [cell(say.trend(r.eol_trend), r.eol_trend)] * trends
        if dated:
            texts = say.date(r.eol_date), say.dates(r.eol_date_low, r.eol_date_high)
            cells += [cell(text, place) for text in texts]
        said = f"End of life at {say.age(r.eol, r.time)} {say.time_unit} ({say.interval}: {span})."
        notes = [said] * (not math.isnan(r.rul)) + [f"Note: {r.note.rstrip('.')}."] * bool(r.note)
        units.append(ListedUnit(r.unit, cells, " ".join(notes)))
    for unit in sorted([*answers.fleet.failed, *answers.removed], key=lambda u: (not u.eol, u.age)):
        state = "removed" if unit.eol is None else "failed"
        cells = [*start(unit.name, state, unit.time[-1], unit.value[-1]), cell("-"), cell("-")]
        cells.append(cell("-") if unit.eol is None else cell(say.age(unit.eol), unit.eol))
        cells += [cell("-")] * (len(headings) - len(cells))
        units.append(
            ListedUnit(
                unit.name, cells, f"{state.capitalize()} at {say.timed(unit.age)}.", unit.eol
            )
        )
    return Listing(headings, units)
