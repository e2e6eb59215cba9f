"""What a user can ask of a forecast."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from harness.base.options import option
from harness.errors import InputError


@dataclass(frozen=True)
class ForecastOptions:
    """The keywords of `outlook`, beside those for reading and for the workers."""

    level: float = option(0.9, None, "The probability of the prediction interval.")
    horizon: float | None = option(
        None, "TIME", "The forecast limit. Default: three times the longest lifetime."
    )
    as_of: float | str | datetime.date | None = option(
        None, "TIME", "Use only the readings up to this age or date."
    )
    by: str | None = option(None, "COLUMN", "Give B10 and median life for each lot or condition.")
    spec: str | Iterable[str] | None = option(
        None,
        "BOUND",
        'A specification to judge as pass, fail or undecided: "b10>=1000" or any other bN, '
        '"median>=1200", "value@1000>=0.9".',
        parsed=list[str],
    )
    confidence: float = option(0.9, "SHARE", "The one-sided confidence of --spec's verdicts.")
    value_at: float | str | Iterable[float | str] | None = option(
        None, "AGE", "Give each unit's value at this age.", parsed=list[str]
    )
    use: str | Iterable[str] | Mapping[str, float | str] | None = option(
        None,
        "NAME=VALUE",
        "Give B10 and median life at these conditions, such as temperature=25, from a test at two "
        "temperatures or more. --spec is then judged there.",
        parsed=list[str],
    )
    backtest: bool = option(
        True, None, "Test the algorithm on the units' earlier readings.", flag=False
    )
    seed: int = option(0, None, "Seed of every random draw.", flag=False)

    def __post_init__(self) -> None:
        if not 0 < self.level < 1:
            raise InputError(f"--level must lie between 0 and 1, such as 0.9, not {self.level:g}.")
        if not 0.5 <= self.confidence < 1:
            raise InputError(
                f"--confidence must be at least 0.5 and less than 1, not {self.confidence:g}."
            )

    def recorded(self) -> dict[str, Any]:
        """For a result's `settings`. The verdicts and the back-test have entries of their own."""
        values = vars(self) | {"as_of": None if self.as_of is None else str(self.as_of)}
        return {name: value for name, value in values.items() if name not in ("spec", "backtest")}
