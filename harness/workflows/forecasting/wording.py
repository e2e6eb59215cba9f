"""How a forecast writes its ages, intervals and dates."""

import math
from typing import Any

import pandas as pd

from harness.text import figure
from harness.workflows.forecasting.record import Outlook


class Wording:
    """With the digits that suit one forecast. A time beyond the forecast limit gets a `>`."""

    def __init__(self, outlook: Outlook) -> None:
        settings, oldest = outlook.settings, max(unit.age for unit in outlook.answers.fleet)
        self.interval, self.horizon = f"{100 * settings['level']:g}% interval", settings["horizon"]
        self.decimals = max(0, 2 - math.floor(math.log10(abs(oldest) or 1)))
        self.time_unit = settings["time_unit"]
        self.by_day = settings["time_unit"] in ("days", "weeks")

    def age(self, time: float, counted_from: float = 0.0) -> str:
        if math.isinf(time):
            return f">{counted_from + self.horizon:.{self.decimals}f}"
        return "-" if math.isnan(time) else f"{time:.{self.decimals}f}"

    def trend(self, age: float) -> str:
        return "never" if math.isinf(age) else self.age(age)

    def timed(self, time: float) -> str:
        return f"{self.age(time)} {self.time_unit}".strip()

    def span(self, low: str, high: str) -> str:
        return "-" if low == "-" or low.startswith(">") else f"{low} to {high}"

    def values(self, low: float, high: float, digits: int = 4) -> str:
        return self.span(figure(low, digits), figure(high, digits))

    def date(self, stamp: Any) -> str:
        form = "%Y-%m-%d" if self.by_day else "%Y-%m-%d %H:%M"
        return "-" if pd.isna(stamp) else str(stamp.strftime(form))

    def dates(self, low: Any, high: Any) -> str:
        return self.span(self.date(low), "later" if pd.isna(high) else self.date(high))
