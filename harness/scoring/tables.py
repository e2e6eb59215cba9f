"""Lays the measured values and the ranking out as tidy tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from harness.arrays import Floats
from harness.plugins import Metric
from harness.record import BASELINE, DatasetInfo
from harness.scoring.measuring import Measured
from harness.scoring.ranking import Contest, standings
from harness.scoring.settings import Settings
from harness.scoring.significance import FEWEST_UNITS, bootstrap_means, interval
from harness.seeds import generator

_TYPES = {bool: "boolean", int: "Int64"}


@dataclass(frozen=True, eq=False)
class Board:
    """Everything that was measured on one dataset. `contest` is None if it has no entrant."""

    dataset: str
    info: DatasetInfo
    units: Sequence[str]
    eol: Floats
    measured: Mapping[str, Measured]
    baseline_crps: Floats | None
    contest: Contest | None
    metrics: Mapping[str, Metric]
    settings: Settings

    @cached_property
    def standings(self) -> pd.DataFrame:
        """The entrants best first, then the unranked references."""
        table = standings([self.contest] if self.contest else [], self.settings)
        return table.reindex([*table.index, *(a for a in self.measured if a not in table.index)])

    def dataset_rows(self) -> pd.DataFrame:
        """A row for each algorithm."""
        names, ranked = list(self.standings.index), self.standings["rank"].notna().to_numpy()
        keys = {"dataset": self.dataset, "algorithm": names, "synthetic": self.info.synthetic}
        keys |= {"reference": ~ranked, "units": len(self.units)}
        parts = (
            self.standings,
            self._values(names, computation=False),
            self._crps_intervals(names),
        )
        return pd.concat([pd.DataFrame(keys, index=names), *parts], axis=1)

    def computation_rows(self) -> pd.DataFrame:
        """A row for each algorithm whose computation was measured."""
        values = self._values(list(self.standings.index), computation=True).dropna(how="all")
        keys = pd.DataFrame(
            {"dataset": self.dataset, "algorithm": values.index}, index=values.index
        )
        return pd.concat([keys, values], axis=1)

    def unit_rows(self) -> pd.DataFrame:
        """A row for each algorithm and unit."""
        names, undefined = list(self.standings.index), np.full(len(self.units), np.nan)
        contest = self.contest
        rates = (
            dict(zip(contest.entrants, contest.unit_win_rates.T, strict=True)) if contest else {}
        )
        columns: dict[str, Any] = {
            "dataset": self.dataset,
            "algorithm": np.repeat(names, len(self.units)),
            "unit": list(self.units) * len(names),
            "eol": np.tile(self.eol, len(names)),
            "win_rate": np.concatenate([rates.get(name, undefined) for name in names]),
        }
        for name, metric in self.metrics.items():
            parts = [self.measured[algorithm].per_unit.get(name) for algorithm in names]
            if metric.family != "computation" and any(part is not None for part in parts):
                values = np.concatenate([undefined if part is None else part for part in parts])
                columns[name] = _typed(values, metric.dtype)
        return pd.DataFrame(columns)

    def _values(self, algorithms: Sequence[str], computation: bool) -> pd.DataFrame:
        rows = [self.measured[algorithm].per_dataset for algorithm in algorithms]
        wanted = [
            name
            for name, metric in self.metrics.items()
            if (metric.family == "computation") == computation and any(name in row for row in rows)
        ]
        return pd.DataFrame(rows, index=algorithms, columns=wanted, dtype=float)

    def _crps_intervals(self, algorithms: Sequence[str]) -> pd.DataFrame:
        columns = [f"{name}_{end}" for name in ("crps", "crps_skill") for end in ("low", "high")]
        table = pd.DataFrame(np.nan, index=algorithms, columns=columns)
        if len(self.units) < FEWEST_UNITS:
            return table
        own = [self.measured[algorithm].per_unit["crps"] for algorithm in algorithms]
        base = own[0] if self.baseline_crps is None else self.baseline_crps
        rng = generator(self.settings.seed, "bootstrap", self.dataset)
        crps, baseline = np.hsplit(bootstrap_means(np.column_stack([*own, base]), rng), [-1])
        table[columns[:2]] = interval(crps, self.settings.significance).T
        if self.baseline_crps is not None and (baseline > 0).all():
            skill = np.where(table.index == BASELINE, 0.0, 1 - crps / baseline)
            table[columns[2:]] = interval(skill, self.settings.significance).T
        return table


def leaderboard(
    boards: Sequence[Board], entrants: Sequence[str], datasets: pd.DataFrame, settings: Settings
) -> pd.DataFrame:
    """A row for each entrant, best first. One that applied to no dataset has no rank."""

    def over(synthetic: bool | None) -> pd.DataFrame:
        chosen = [b for b in boards if synthetic in (None, b.info.synthetic)]
        return standings([board.contest for board in chosen if board.contest], settings)

    table = over(None)
    table = table.reindex([*table.index, *(name for name in entrants if name not in table.index)])
    groups = datasets.groupby("algorithm")
    table = table.assign(
        win_rate_real=over(False).win_rate,
        win_rate_synthetic=over(True).win_rate,
        datasets=groups.size().reindex(table.index, fill_value=0),
        **{name: groups[name].mean() for name in ("answered", "crps_skill", "coverage_90")},
    )
    return table.rename_axis("algorithm").reset_index().astype({"algorithm": "str"})


def _typed(values: Floats, dtype: type) -> Any:
    if dtype not in _TYPES:
        return values
    defined = np.isfinite(values)
    column = pd.array(np.where(defined, values, 0).astype(dtype), dtype=_TYPES[dtype])
    column[~defined] = pd.NA
    return column
