"""Specifications such as `b10>=1000`, and their verdicts at a confidence."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.arrays import Floats
from harness.errors import InputError

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_FORM = re.compile(
    rf"(b(?:[1-9]\d?(?:\.\d+)?|0\.\d*[1-9]\d*)|median|value@({_NUMBER}))(>=|<=|>|<)({_NUMBER})(%?)"
)
PASS, FAIL, UNDECIDED = "pass", "fail", "undecided"


@dataclass(frozen=True)
class Spec:
    """A bound on a B life such as `b10`, the `median` life, or the median `value` at an `age`."""

    text: str
    figure: str
    age: float | None
    at_least: bool
    bound: float

    @property
    def share(self) -> float:
        """The share of units that have failed by this life."""
        return float(self.figure[1:]) / 100 if self.figure.startswith("b") else 0.5

    def met_by(self, figure: float) -> bool:
        """NaN meets nothing."""
        return figure >= self.bound if self.at_least else figure <= self.bound

    def judged(
        self, lowest: Floats, highest: Floats, confidence: float, trend: float = math.nan
    ) -> dict[str, Any]:
        """The verdict from draws of the figure. The two sets differ where it is known only in part.

        `low` and `high` are one-sided bounds, each at the `confidence`. A `trend` that meets the
        specification is never ruled out, so the bounds reach as far as that.
        """

        def quantile(draws: Floats, share: float) -> float:
            return (
                float(np.quantile(draws, share, method="inverted_cdf")) if len(draws) else math.nan
            )

        low, high = quantile(lowest, 1 - confidence), quantile(highest, confidence)
        if self.met_by(trend) and not self.met_by(high if self.at_least else low) and len(lowest):
            low, high = min(low, trend), max(high, trend)
        middles = quantile(lowest, 0.5), quantile(highest, 0.5)
        above, below = low >= self.bound, high < self.bound
        if not self.at_least:
            above, below = low > self.bound, high <= self.bound
        verdict = UNDECIDED if not (above or below) else PASS if above == self.at_least else FAIL
        estimate = middles[0] if middles[0] == middles[1] else math.nan
        return {"verdict": verdict, "estimate": estimate, "low": low, "high": high}


def parse_specs(given: str | Iterable[str] | None, value_unit: str) -> list[Spec]:
    """The specifications in the texts of `--spec`. Commas separate several in one."""
    texts = [given] if isinstance(given, str) else list(given or ())
    specs = []
    for item in (item for text in texts for item in str(text).split(",")):
        text = "".join(item.split()).lower()
        if not (match := _FORM.fullmatch(text)):
            raise InputError(
                '--spec: write "b10>=1000" (or b1 to b99), "median>=1200" or "value@1000>=0.9", '
                f"in quotes and with no comma inside a number; not '{item.strip()}'."
            )
        if match[5] and not (match[2] and value_unit.startswith("%")):
            raise InputError(
                f"--spec {text}: give the bound in the data's unit of measure, without %."
            )
        age = None if match[2] is None else float(match[2])
        specs.append(
            Spec(text, match[1].partition("@")[0], age, match[3][0] == ">", float(match[4]))
        )
    return list(dict.fromkeys(specs))


def parse_ages(given: float | str | Iterable[float | str] | None) -> list[float]:
    """The ages of `--value-at`."""
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    try:
        ages = [float(part) for item in items if item is not None for part in str(item).split(",")]
    except ValueError:
        ages = [math.nan]
    if not all(0 < age < math.inf for age in ages):
        raise InputError(f"--value-at takes ages above 0, such as 1000 or 500,1000; not {given}.")
    return sorted(set(ages))
