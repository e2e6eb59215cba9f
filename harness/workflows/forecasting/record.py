"""Everything that one forecast found."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from harness.arrays import Floats
from harness.reading.assemble.raw_fleet import Calendar
from harness.workflows.forecasting.backtesting import Backtest
from harness.workflows.forecasting.method import Answers, bounds
from harness.workflows.forecasting.paths import trajectories
from harness.workflows.forecasting.population import LEVELS, Futures, dates

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Outlook:
    """A forecast for each running unit and for the fleet. `harness.outlook` makes it.

    `basis` is a sentence on what it rests on. `backtest` is None if none was asked for.
    """

    answers: Answers
    settings: dict[str, Any]
    basis: str
    remarks: dict[str, str]
    backtest: Backtest | None
    calendar: Calendar | None

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(index=False), *self.sentences])

    @cached_property
    def table(self) -> pd.DataFrame:
        """What `harness.forecast` returns."""
        answers, shares = self.answers, bounds(self.settings["level"])
        names, now = pd.Series(list(answers.histories), dtype="str"), answers.now
        values = np.array([history.value[-1] for history in answers.histories.values()])
        table = pd.DataFrame({"unit": names, "time": now, "value": values})
        table.insert(1, "algorithm", self.settings["algorithm"])
        table = table.assign(**{f"rul{bound}": answers.rul(p) for bound, p in shares.items()})
        table = table.assign(**{f"eol{bound}": now + table[f"rul{bound}"] for bound in shares})
        if self.calendar is not None:
            table["date"] = dates(names, now, self.calendar)
            for bound in shares:
                ends = table[f"eol{bound}"].to_numpy()
                table[f"eol_date{bound}"] = dates(names, ends, self.calendar)
        table["note"] = [self._note(name, rul) for name, rul in zip(names, table.rul, strict=True)]
        table.attrs = {
            "settings": self.settings,
            "ended": {unit.name: unit.eol for unit in answers.fleet.failed},
            "failures": dict(answers.failures),
            "basis": self.basis,
            "backtest": self.backtest and asdict(self.backtest),
        }
        return table

    @property
    def sentences(self) -> list[str]:
        """What the forecasts rest on, and how the method did earlier."""
        return [self.basis, *([self.backtest.sentence] if self.backtest else [])]

    @cached_property
    def ends(self) -> Floats:
        """Each running unit's end of life at 200 evenly spaced probabilities, (units, 200)."""
        return np.column_stack([self.answers.now + self.answers.rul(share) for share in LEVELS])

    @cached_property
    def trajectories(self) -> pd.DataFrame:
        """`unit, time, value, value_low, value_high`: each band, on to the threshold."""
        return trajectories(self.answers, self.settings["level"])

    @cached_property
    def failed_share(self) -> pd.DataFrame:
        """`age, share, share_low, share_high`: how many of these units fail by each age."""
        if not self._futures:
            return pd.DataFrame(columns=["age", "share", "share_low", "share_high"])
        return self._futures.failed_share(self.settings["level"])

    @cached_property
    def milestones(self) -> pd.DataFrame:
        """`name, age, age_low, age_high` of `b10`, `median` and `last_failure`, with any dates."""
        if not self._futures:
            return pd.DataFrame(columns=["name", "age", "age_low", "age_high"])
        return self._futures.milestones(self.settings["level"], self.calendar)

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints. Anything infinite or unknown is None."""
        about = self.table.attrs
        return {
            "format": FORMAT,
            "settings": self.settings,
            "forecasts": _plain(self.table),
            "ended": [{"unit": unit, "eol": eol} for unit, eol in about["ended"].items()],
            "failures": [{"unit": unit, "reason": why} for unit, why in about["failures"].items()],
            "basis": self.basis,
            "backtest": about["backtest"],
            "fleet": _plain(self.milestones),
        }

    @cached_property
    def _futures(self) -> Futures | None:
        """None if no running unit has a forecast: the failed ones alone would mislead."""
        if len(self.ends) and np.isnan(self.ends).all():
            return None
        return Futures.of(self.answers, self.ends, self.settings["seed"])

    def _note(self, unit: str, rul: float) -> str:
        remark = self.answers.failures.get(unit) or self.remarks.get(unit, "")
        if np.isnan(rul):
            return remark or "the algorithm has no answer yet"
        beyond = "not expected to fail within the horizon" if np.isinf(rul) else ""
        return "; ".join(filter(None, [remark, beyond]))


def _plain(table: pd.DataFrame) -> list[dict[str, Any]]:
    def plain(cell: Any) -> Any:
        if hasattr(cell, "isoformat"):
            return cell.isoformat() if cell == cell else None
        return None if isinstance(cell, float) and not np.isfinite(cell) else cell

    return [{name: plain(cell) for name, cell in row.items()} for row in table.to_dict("records")]
