"""Everything that one forecast found."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from harness.arrays import Floats
from harness.reading.assemble.raw_fleet import Calendar
from harness.text import counted, figure, printable
from harness.workflows.forecasting import use, verdicts
from harness.workflows.forecasting.backtesting import Backtest
from harness.workflows.forecasting.lots import plain_split
from harness.workflows.forecasting.method import Answers, bounds
from harness.workflows.forecasting.paths import COLUMNS, path_table
from harness.workflows.forecasting.population import LEVELS, LifeDraws, dates, spread
from harness.workflows.forecasting.sampling import FEWEST_GROUPS
from harness.workflows.forecasting.specs import Spec
from harness.workflows.forecasting.trends import Trends
from harness.workflows.forecasting.values_at import value_table

FORMAT = 1
_MOST_ROWS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Outlook:
    """A forecast for each running unit and for the fleet. `harness.outlook` makes it.

    `basis` is a sentence that says what the forecasts are based on. `backtest` is None if none was
    asked for.
    """

    answers: Answers
    settings: dict[str, Any]
    basis: str
    remarks: dict[str, str]
    backtest: Backtest | None
    calendar: Calendar | None
    #: Each unit's lot, under `by`.
    lots: Mapping[str, str] = field(default_factory=dict)
    wanted: Sequence[Spec] = ()
    #: The name of the column that the units' groups came from.
    group_column: str | None = None
    at_use: use.LifeAtUse | None = None

    def __repr__(self) -> str:
        running = counted(len(self.table), "running unit")
        lines = [f"Outlook: {running}, forecast by {self.settings['algorithm']}. See .table."]
        if len(self.table):
            main = self.table[["unit", "time", "rul", "rul_low", "rul_high", "eol"]]
            lines.append(
                main.to_string(index=False, max_rows=_MOST_ROWS, float_format=_rounded, na_rep="-")
            )
        return printable("\n".join([*lines, *self.sentences]))

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each running unit, as `harness.forecast` returns it."""
        answers, shares = self.answers, bounds(self.settings["level"])
        names, now = pd.Series(list(answers.histories), dtype="str"), answers.now
        values = np.array([history.value[-1] for history in answers.histories.values()])
        table = pd.DataFrame({"unit": names, "time": now, "value": values})
        table.insert(1, "algorithm", self.settings["algorithm"])
        table = table.assign(**{f"rul{bound}": answers.rul(p) for bound, p in shares.items()})
        table = table.assign(**{f"eol{bound}": now + table[f"rul{bound}"] for bound in shares})
        table["eol_trend"] = names.map(self.trends.ends).astype(float)
        if self.calendar is not None:
            table["date"] = dates(names, now, self.calendar)
            for bound in shares:
                ends = table[f"eol{bound}"].to_numpy()
                table[f"eol_date{bound}"] = dates(names, ends, self.calendar)
        table["note"] = [self._note(name, rul) for name, rul in zip(names, table.rul, strict=True)]
        table.attrs = {
            "settings": self.settings,
            "ended": {unit.name: unit.eol for unit in answers.fleet.failed},
            "removed": {unit.name: unit.age for unit in answers.removed},
            "failures": dict(answers.failures),
            "basis": self.basis,
            "backtest": self.backtest and asdict(self.backtest),
        }
        return table

    @property
    def sentences(self) -> list[str]:
        """What the forecasts are based on, and the result of the back-test."""
        return [self.basis, *([self.backtest.sentence] if self.backtest else [])]

    @cached_property
    def trends(self) -> Trends:
        """Each running unit's own power law."""
        return Trends.of(self.answers.histories)

    @cached_property
    def ends(self) -> Floats:
        """Each running unit's end of life at 200 evenly spaced probabilities, (units, 200)."""
        return np.column_stack([self.answers.now + self.answers.rul(share) for share in LEVELS])

    @cached_property
    def trajectories(self) -> pd.DataFrame:
        """`unit, time, value, value_low, value_high`: each unit's future readings.

        The interval is NaN for an algorithm without `predict_values`.
        """
        answers = self.answers
        parts = [
            path_table(name, history, answers.values.get(name), rul)
            for (name, history), rul in zip(
                answers.histories.items(), answers.rul(0.5), strict=True
            )
            if not np.isnan(rul)
        ]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=COLUMNS)

    @cached_property
    def values(self) -> pd.DataFrame:
        """Like `trajectories`, for every unit at the ages of `value_at`, with `measured`."""
        return value_table(self.answers, self.settings["value_at"])

    @cached_property
    def failed_share(self) -> pd.DataFrame:
        """`age, share, share_low, share_high`: the share of units that fail by each age.

        With `by`, the rows of each lot follow those of the whole fleet, whose `by` is missing.
        """
        columns, level = ["age", "share", "share_low", "share_high"], self.settings["level"]
        return self._by_lot(lambda futures: futures.failed_share(level), columns)

    @cached_property
    def milestones(self) -> pd.DataFrame:
        """`name, age, age_low, age_high` of `b10`, `median` and `last_failure`, with any dates."""
        columns, level = ["name", "age", "age_low", "age_high"], self.settings["level"]
        return self._by_lot(lambda futures: futures.milestones(level, self.calendar), columns)

    @cached_property
    def time_left(self) -> pd.DataFrame:
        """Joint draws of the time to each failure, with a column for each unit that has a forecast.

        With dates, it counts from the test's latest reading, and otherwise from the unit's own.
        """
        if (draws := self._lots.get(None)) is None:
            return pd.DataFrame()
        table = self.table[self.table.rul.notna()].set_index("unit")
        left = pd.DataFrame(draws.unbounded, columns=draws.names)[table.index] - table.time
        if self.calendar is None or table.empty:
            return left
        return left - (table.date.max() - table.date).dt.total_seconds() / self.calendar.seconds

    @cached_property
    def ratios(self) -> pd.DataFrame:
        """`by, over, ratio, ratio_low, ratio_high`: one lot's median life over another's."""
        lots = {
            lot: lot_fleet.life_by(0.5)
            for lot, lot_fleet in self._lots.items()
            if lot and lot_fleet.is_sample
        }
        rows = []
        for one, other in combinations(lots, 2):
            with np.errstate(invalid="ignore"):
                draws = lots[one] / lots[other]
            # Where both lie beyond the forecast limit, the ratio could be anything.
            draws[np.isnan(draws)] = np.resize([0.0, np.inf], np.isnan(draws).sum())
            found = spread("ratio", draws, self.settings["level"])
            # Either lot may meet an early knee while the other has none.
            (short, long), (other_short, other_long) = (
                self._both_futures(self._lots[lot], lots[lot]) for lot in (one, other)
            )
            found["ratio_low"] = np.fmin(found["ratio_low"], short / other_long)
            found["ratio_high"] = np.fmax(found["ratio_high"], long / other_short)
            rows.append({"by": one, "over": other} | found)
        return pd.DataFrame(rows, columns=["by", "over", "ratio", "ratio_low", "ratio_high"])

    @cached_property
    def specs(self) -> pd.DataFrame:
        """`spec, by, verdict, estimate, low, high, confidence`, for each lot or the whole fleet.

        An undecided one has its `reason`, and about the age that it will be `decided_at`. With
        `use`, they are judged at those conditions.
        """
        rows, confidence = [], self.settings["confidence"]
        lots = self.at_use.lots if self.at_use else dict.fromkeys(self.lots.values()) or [None]
        for spec, lot in product(self.wanted, lots):
            if self.at_use:
                judged = self.at_use.verdict(spec, lot, confidence)
            else:
                draws = self._lots.get(lot)
                judged = verdicts.verdict(spec, self.answers, draws, self.trends, confidence)
            rows.append({"spec": spec.text, "by": lot, "confidence": confidence} | judged)
        return pd.DataFrame(rows, columns=verdicts.COLUMNS)

    @cached_property
    def use(self) -> pd.DataFrame:
        """Like `milestones`: the `b10` and `median` life at the conditions of `use`, if given."""
        return self.at_use.milestones() if self.at_use else pd.DataFrame(columns=use.COLUMNS)

    @cached_property
    def acceleration(self) -> pd.DataFrame:
        """`name, estimate, low, high, meaning`: the coefficients of the model behind `use`."""
        return self.at_use.coefficients() if self.at_use else pd.DataFrame(columns=use.COEFFICIENTS)

    @cached_property
    def suggested_by(self) -> str | None:
        """Without `by`, a column whose lots differ so much that pooled figures would mislead."""
        if self.lots:
            return None
        lives = dict(zip(self.table.unit, self.table.eol, strict=True)) | self.table.attrs["ended"]
        return plain_split(self.answers.fleet, lives, self.group_column)

    @property
    def groups(self) -> int | None:
        """The number of groups in the fleet, if they are too few to generalise to other groups."""
        groups = {unit.group for unit in self.answers.fleet}
        return len(groups) if None not in groups and len(groups) < FEWEST_GROUPS else None

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints. Anything infinite or unknown is None."""
        about = self.table.attrs
        return {
            "format": FORMAT,
            "settings": self.settings,
            "forecasts": _plain(self.table),
            "ended": [{"unit": unit, "eol": eol} for unit, eol in about["ended"].items()],
            "removed": [{"unit": unit, "time": age} for unit, age in about["removed"].items()],
            "failures": [{"unit": unit, "reason": why} for unit, why in about["failures"].items()],
            "basis": self.basis,
            "backtest": about["backtest"],
            "fleet": [{"by": None} | row for row in _plain(self.milestones)],
            "suggested_by": self.suggested_by,
            **{name: _plain(getattr(self, name)) for name in ("ratios", "specs", "values")},
            "use": [{"by": None} | row for row in _plain(self.use)],
            "acceleration": _plain(self.acceleration),
            "use_backtest": self.at_use and self.at_use.backtest and asdict(self.at_use.backtest),
            "use_notes": self.at_use.notes if self.at_use else [],
        }

    @cached_property
    def _lots(self) -> dict[str | None, LifeDraws]:
        """The whole fleet under None, and each lot, unless no running unit of it has a forecast.

        The failed ones alone would mislead.
        """
        silent = set(self.table.unit[self.table.rul.isna()])
        if len(silent) == len(self.table) > 0 or not (len(self.table) or self.answers.fleet.failed):
            return {}
        whole = LifeDraws.of(self.answers, self.ends, self.lots, self.settings["seed"])
        lots: dict[str | None, LifeDraws] = {None: whole}
        for lot in dict.fromkeys(self.lots.values()):
            running = {name for name in self.answers.histories if self.lots[name] == lot}
            if running - silent or (not running and lot in whole.lots):
                lots[lot] = whole.lot(lot)
        return lots

    def _both_futures(self, lot: LifeDraws, draws: Floats) -> tuple[float, float]:
        """A lot's median life if it meets an early knee, and if it turns out to have none.

        The first is the lower end of its interval, given a knee that is as likely as not. The
        second follows its trend, up to the upper end. It is NaN once one of its units has failed.
        """
        _, low, high = spread("", draws, (1 + self.settings["level"]) / 2).values()
        unfailed = set(lot.names) <= set(self.answers.histories)
        trend = self.trends.life_by(0.5, lot.names) if unfailed else np.nan
        return float(low), float(np.minimum(trend, high))

    def _by_lot(
        self, table: Callable[[LifeDraws], pd.DataFrame], columns: list[str]
    ) -> pd.DataFrame:
        parts = [table(futures).assign(by=lot) for lot, futures in self._lots.items()]
        rows = (
            pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=[*columns, "by"])
        )
        return rows if self.lots else rows.drop(columns="by")

    def _note(self, unit: str, rul: float) -> str:
        remark = self.answers.failures.get(unit) or self.remarks.get(unit, "")
        if np.isnan(rul):
            return remark or "the algorithm has no answer yet"
        beyond = (
            "not expected to fail within the forecast limit (--horizon)" if np.isinf(rul) else ""
        )
        return "; ".join(filter(None, [remark, beyond]))


def _rounded(number: float) -> str:
    return figure(number, 4)


def _plain(table: pd.DataFrame) -> list[dict[str, Any]]:
    def plain(cell: Any) -> Any:
        if hasattr(cell, "isoformat"):
            return cell.isoformat() if cell == cell else None
        return None if isinstance(cell, float) and not np.isfinite(cell) else cell

    return [{name: plain(cell) for name, cell in row.items()} for row in table.to_dict("records")]
