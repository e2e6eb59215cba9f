"""Requirements such as `ph>=40,ra>=0.8`, held against each dataset's values."""

import math
import operator
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from harness.errors import InputError, unknown_name
from harness.plugins import Metric
from harness.scoring.measuring import Measured

_TESTS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_FORM = re.compile(r"\s*([\w.+-]+)\s*(>=|<=|>|<)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*")


@dataclass(frozen=True)
class Requirement:
    """A bound on one metric."""

    metric: str
    relation: str
    bound: float

    def __str__(self) -> str:
        return f"{self.metric}{self.relation}{self.bound:g}"

    def holds(self, values: object) -> np.ndarray:
        """Where the bound is met. An undefined value never meets it."""
        given = np.asarray(values, dtype=float)
        on_bound = np.isclose(given, self.bound, rtol=1e-9, atol=0)
        return np.asarray(_TESTS[self.relation](np.where(on_bound, self.bound, given), self.bound))


def parse_requirements(text: str | None, metrics: Mapping[str, Metric]) -> list[Requirement]:
    """The requirements in the text of `--require`."""
    requirements = []
    for item in [] if text is None else text.lower().split(","):
        if not (match := _FORM.fullmatch(item)):
            raise InputError(
                f"--require: write METRIC>=NUMBER (or <=, >, <) in quotes, not '{item.strip()}'."
            )
        name = match[1] if match[1] in metrics else match[1].replace("-", "_")
        if name not in metrics:
            raise unknown_name("metric in --require:", name, metrics)
        requirements.append(Requirement(name, match[2], float(match[3])))
    return requirements


def check(
    requirements: Sequence[Requirement], measured: Mapping[tuple[str, str], Measured]
) -> pd.DataFrame:
    """A row for each dataset, algorithm and requirement. The dataset's value decides."""
    rows = []
    for key, result in measured.items():
        for need in requirements:
            value, units = result.per_dataset.get(need.metric, math.nan), result.per_unit
            share = need.holds(units[need.metric]).mean() if need.metric in units else math.nan
            rows.append((*key, str(need), value, bool(need.holds(value)), share))
    columns = ["dataset", "algorithm", "requirement", "value", "passed", "units_passing"]
    return pd.DataFrame(rows, columns=columns).astype({"passed": bool})
