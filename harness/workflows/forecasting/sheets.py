"""A forecast's tables as cells of text, for the terminal and the page."""

import math
from typing import Any

import pandas as pd

from harness.report.text_tables import Sheet
from harness.text import counted, some
from harness.workflows.forecasting.record import Outlook

_MILESTONES = {"b10": "B10 life", "median": "Median life", "last_failure": "Last failure"}
_MOST_NAMES = 20


def unit_sheets(outlook: Outlook) -> list[Sheet]:
    """The running units' forecasts, and if the time was timestamps the same as dates."""
    table, settings, say = outlook.table, outlook.settings, _Wording(outlook)
    rows = [
        [
            *(row.unit, say.age(row.time), f"{row.value:.4g}", say.age(row.rul)),
            say.span(say.age(row.rul_low), say.age(row.rul_high)),
            say.age(row.eol, row.time),
        ]
        for row in table.itertuples()
    ]
    title = f"Forecast by {settings['algorithm']}, in {settings['time_unit']}"
    sheets = [
        Sheet(title, ["unit", "age", "value", "RUL", say.interval, "end of life"], rows, (0,))
    ]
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
    return sheets


def fleet_sheet(outlook: Outlook) -> Sheet:
    """B10 and median life, the last failure, and any date on which the test should end."""
    rows, say = [], _Wording(outlook)
    for row in outlook.milestones.itertuples():
        youngest = min(outlook.answers.now, default=0.0)
        middle, *ends = (say.age(age, youngest) for age in (row.age, row.age_low, row.age_high))
        rows.append([_MILESTONES[row.name], middle, say.span(*ends)])
        if row.name == "last_failure" and outlook.calendar:
            rows.append(
                ["End of the test", say.date(row.date), say.dates(row.date_low, row.date_high)]
            )
    title = f"The fleet, in {outlook.settings['time_unit']}"
    return Sheet(title, ["", "median", say.interval], rows, (0,))


def notes(outlook: Outlook) -> list[str]:
    """Each note with the units that it is about."""
    table = outlook.table
    groups = table[table.note != ""].groupby("note", sort=False).unit
    said = [f"{some(units, _MOST_NAMES)}: {note.rstrip('.')}." for note, units in groups]
    if (silent := int(table.rul.isna().sum())) and len(outlook.milestones):
        said.append(
            f"The fleet's figures leave out the {counted(silent, 'unit')} with no forecast."
        )
    return said


class _Wording:
    def __init__(self, outlook: Outlook) -> None:
        settings, oldest = outlook.settings, max(unit.age for unit in outlook.answers.fleet)
        self.interval, self.horizon = f"{100 * settings['level']:g}% interval", settings["horizon"]
        self.decimals = max(0, 2 - math.floor(math.log10(abs(oldest) or 1)))
        self.by_day = settings["time_unit"] in ("days", "weeks")

    def age(self, time: float, counted_from: float = 0.0) -> str:
        if math.isinf(time):
            return f">{counted_from + self.horizon:.{self.decimals}f}"
        return "-" if math.isnan(time) else f"{time:.{self.decimals}f}"

    def span(self, low: str, high: str) -> str:
        return "-" if low == "-" or low.startswith(">") else f"{low} to {high}"

    def date(self, stamp: Any) -> str:
        form = "%Y-%m-%d" if self.by_day else "%Y-%m-%d %H:%M"
        return "-" if pd.isna(stamp) else str(stamp.strftime(form))

    def dates(self, low: Any, high: Any) -> str:
        return self.span(self.date(low), "later" if pd.isna(high) else self.date(high))
