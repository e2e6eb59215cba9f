"""Lays one dataset's measured values and ranking out as tidy tables."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from harness.arrays import Floats
from harness.plugins import Metric
from harness.runs.record import TEXT, DatasetInfo
from harness.scoring.censoring import STAGE_COUNTS, STAGE_SCORES, Pooled
from harness.scoring.groups import Groups
from harness.scoring.measuring import Measured
from harness.scoring.ranking.places import PROPER, standings
from harness.scoring.ranking.repeats import by_seed, deviation, log_deviations
from harness.scoring.ranking.significance import (
    RESAMPLES,
    Bootstrapped,
    weighted_estimate,
    widening,
)
from harness.scoring.ranking.tiers import LogScores
from harness.scoring.ranking.wins import CENSORED, Contest, RankingBasis, count_wins, stack_pooled
from harness.scoring.settings import WHOLE_LIFE
from harness.scoring.trial import Trial
from harness.seeds import generator

CENSORING_COLUMNS = ("dataset", "algorithm", "unit", "age", "failed", "predictions", CENSORED)
# As a share of the median life. Without a floor, one exact dataset would outweigh all the others.
_LEAST_SCORE = 1e-4
_TYPES = {bool: "boolean", int: "Int64"}


@dataclass(frozen=True, eq=False)
class Board:
    """Everything that was measured on one dataset, on the rows and units of `due`.

    It is not `counted` in the overall figures if another dataset has the same test units. In
    those figures, the entrants in `filled` have the baseline's results.
    """

    info: DatasetInfo
    due: Trial
    basis: RankingBasis
    measured: Mapping[str, Measured]
    entrants: Sequence[str]
    metrics: Mapping[str, Metric]
    counted: bool = True
    filled: Collection[str] = ()

    @property
    def dataset(self) -> str:
        """The dataset's name."""
        return self.due.dataset

    @property
    def running(self) -> int:
        """How many running units were scored."""
        return int((~self.due.cohort.failed).sum())

    def contest(self, reference: str | None = None) -> list[Contest]:
        """The entrants' contest in a list, or that of a `reference` with them. It may be empty."""
        return [self._contests[reference]] if reference in self._contests else []

    @cached_property
    def _contests(self) -> dict[str | None, Contest]:
        """A reference has a contest of its own, so that it changes no entrant's figures."""
        if not self.entrants:
            return {}
        entrants = {name: self.measured[name] for name in self.entrants}
        fields: dict[str | None, dict[str, Measured]] = {None: entrants}
        fields |= {r: entrants | {r: m} for r, m in self.measured.items() if r not in entrants}
        return {name: self._contest_of(field) for name, field in fields.items()}

    def _contest_of(self, field: Mapping[str, Measured]) -> Contest:
        contest = count_wins(self.basis, field, self.metrics)
        if self.due.settings.rule != WHOLE_LIFE:
            return contest
        return replace(contest, proper=self.proper, ordering=self._ordering)

    @cached_property
    def proper(self) -> LogScores:
        """Every algorithm's `crps_censored`. It is NaN for those of published format 1."""
        groups, floor = self.due.cohort.groups, _LEAST_SCORE * self.due.median_life
        return self._log_scores(CENSORED, self._pooled, groups, floor)

    @cached_property
    def _ordering(self) -> LogScores:
        if not self.basis.by_mean or self.basis.rule == CENSORED:
            return self.proper
        rule, ones = self.basis.rule, np.ones(len(self.due.units))
        pooled = {name: Pooled(each.ranked[rule], ones) for name, each in self.measured.items()}
        return self._log_scores(rule, pooled, self.due.groups, _LEAST_SCORE)

    def _log_scores(
        self, score: str, pooled: Mapping[str, Pooled], groups: Groups, floor: float
    ) -> LogScores:
        """Resampled over the units and the seeds, with the allowance for few of either."""

        def log(means: Any) -> Floats:
            return np.asarray(np.log(np.maximum(means, floor)))

        values = log(np.nan_to_num([each.mean for each in pooled.values()], nan=self.due.horizon))
        draws = log(self.basis.resampled(*stack_pooled(list(pooled.values())), groups))
        factor = widening(groups.size, generator(self.basis.seed, "widening", self.dataset))
        deviations = np.nan_to_num(draws - values) * factor[:, None]
        deviations += self._of_seeds(score, pooled) * (values > log(0.0))
        names = list(self.measured)
        by_name = pd.DataFrame(deviations, columns=list(pooled)).reindex(columns=names).to_numpy()
        means = pd.Series(values, list(pooled)).reindex(names)
        return LogScores(means, by_name, groups.size, self.basis.weight)

    def _of_seeds(self, score: str, algorithms: Iterable[str]) -> Floats:
        """What resampling the seeds adds to the logarithm of a score: (resamples, algorithms)."""
        seeds = {name: by_seed(self.measured[name], score) for name in algorithms}
        return np.column_stack([log_deviations(x, self.basis.seed, n) for n, x in seeds.items()])

    @cached_property
    def standings(self) -> pd.DataFrame:
        """The entrants best first, then the unranked references."""
        references = [name for name in self.measured if name not in self.entrants]
        parts = [standings(self.contest(r), self.due.settings, r) for r in (None, *references)]
        return pd.concat(parts)

    def dataset_rows(self) -> pd.DataFrame:
        """A row for each algorithm."""
        names, ranked = list(self.standings.index), self.standings["rank"].notna().to_numpy()
        keys = {"dataset": self.dataset, "algorithm": names, "synthetic": self.info.synthetic}
        keys |= {"reference": ~ranked, "units": len(self.due.units)}
        groups, level = self.basis.groups, self.due.settings.significance
        more: dict[str, Any] = {}
        for score in ("crps", "crps_skill", f"{CENSORED}_skill", CENSORED):
            ends = [weighted_estimate([self.estimate(score, name)], level)[1:] for name in names]
            more[f"{score}_low"], more[f"{score}_high"] = np.transpose(ends)
        more |= {"weight": self.basis.weight * self.counted, "ranked_by": self.basis.rule}
        more |= {"running_units": self.running, "within_group": groups.only}
        more |= {"scored_groups": groups.count if groups.given else None}
        more |= {"repeats": [len(self.measured[name].repeats) or 1 for name in names]}
        more |= {"crps_skill_sd": [deviation(self.measured[n], "crps_skill") for n in names]}
        ranking = self.standings.drop(columns=PROPER)
        parts = (keys, ranking, self._values(names, computation=False), more)
        table = pd.concat([pd.DataFrame(part, index=names) for part in parts], axis=1)
        return table.astype({"within_group": TEXT, "scored_groups": "Int64"})

    def repeat_rows(self) -> list[dict[str, Any]]:
        """A row for each repeat of each algorithm that had several."""
        steady = [name for name, metric in self.metrics.items() if metric.family != "computation"]
        return [
            {"dataset": self.dataset, "algorithm": algorithm, "repeat": number}
            | {name: repeat.per_dataset[name] for name in steady if name in repeat.per_dataset}
            for algorithm in self.standings.index
            for number, repeat in enumerate(self.measured[algorithm].repeats, start=1)
        ]

    def unit_repeat_rows(self) -> list[pd.DataFrame]:
        """For each of those repeats, a row for each failed unit."""
        steady = [name for name, metric in self.metrics.items() if metric.family != "computation"]
        return [
            pd.DataFrame(
                {"dataset": self.dataset, "algorithm": algorithm, "repeat": number}
                | {"unit": self.due.units}
                | {name: repeat.per_unit[name] for name in steady if name in repeat.per_unit}
            )
            for algorithm in self.standings.index
            for number, repeat in enumerate(self.measured[algorithm].repeats, start=1)
            if repeat.per_unit
        ]

    def computation_rows(self) -> pd.DataFrame:
        """A row for each algorithm whose computation was measured."""
        values = self._values(list(self.standings.index), computation=True).dropna(how="all")
        keys = pd.DataFrame(
            {"dataset": self.dataset, "algorithm": values.index}, index=values.index
        )
        return pd.concat([keys, values], axis=1)

    def unit_rows(self, repeated: bool) -> pd.DataFrame:
        """A row for each algorithm and failed unit. `repeated` if any value is a mean of seeds."""
        names, units = list(self.standings.index), self.due.units

        def joined(parts: Sequence[Floats | None]) -> Floats:
            return np.concatenate([np.full(len(units), np.nan) if p is None else p for p in parts])

        def win_rates(name: str) -> Floats | None:
            contests = self.contest(None if name in self.entrants else name)
            return contests[0].unit_win_rates(name) if contests else None

        columns: dict[str, Any] = {
            "dataset": self.dataset,
            "algorithm": np.repeat(names, len(units)),
            "unit": list(units) * len(names),
            "eol": np.tile(self.due.eol, len(names)),
            "win_rate": joined([win_rates(name) for name in names]),
        }
        for name, metric in self.metrics.items():
            parts = [self.measured[algorithm].per_unit.get(name) for algorithm in names]
            if metric.family != "computation" and any(part is not None for part in parts):
                columns[name] = joined(parts)
                # A mean over repeats lies between False and True.
                if not repeated or name == "qualified":
                    columns[name] = _typed(columns[name], metric.dtype)
        return pd.DataFrame(columns)

    def censoring_rows(self) -> list[pd.DataFrame]:
        """Each algorithm's `crps_censored` on every unit, failed or running."""
        cohort, tables = self.due.cohort, []
        for name in filter(self._pooled.__contains__, self.standings.index):
            totals, counts = (part[:, 0] for part in stack_pooled([self.measured[name].censored]))
            means = totals / np.where(counts > 0, counts, np.nan)
            columns = self.dataset, name, cohort.units, cohort.age, cohort.failed, counts, means
            table = dict(zip(CENSORING_COLUMNS, columns, strict=True))
            if stages := self.measured[name].stages:
                means = stages.totals / np.where(stages.counts > 0, stages.counts, np.nan)
                table |= zip(STAGE_COUNTS, stages.counts.T, strict=True)
                table |= zip(STAGE_SCORES, means.T, strict=True)
            tables.append(pd.DataFrame(table))
        return tables

    def estimate(self, score: str, algorithm: str) -> Bootstrapped:
        """An algorithm's CRPS or one of its skills, with its resamples if it has any."""
        groups = self.due.cohort.groups if score.startswith(CENSORED) else self.due.groups
        draws = self._resampled.get(score, {}).get(algorithm, np.full(RESAMPLES, np.nan))
        value = self.measured[algorithm].per_dataset.get(score, np.nan)
        return Bootstrapped(value, draws, groups.size, self.basis.weight)

    def _values(self, algorithms: Sequence[str], computation: bool) -> pd.DataFrame:
        rows = [self.measured[algorithm].per_dataset for algorithm in algorithms]
        wanted = [
            name
            for name, metric in self.metrics.items()
            if (metric.family == "computation") == computation and any(name in row for row in rows)
        ]
        return pd.DataFrame(rows, index=algorithms, columns=wanted, dtype=float)

    @cached_property
    def _pooled(self) -> dict[str, Pooled]:
        """`crps_censored` by unit, of those that have it: published format 1 does not."""
        return {name: each.censored for name, each in self.measured.items() if each.censored}

    @cached_property
    def _resampled(self) -> dict[str, dict[str, Floats]]:
        due, cohort, settings = self.due, self.due.cohort, self.due.settings
        ones = np.ones(len(due.units))
        plain = {a: Pooled(self.measured[a].per_unit["crps"], ones) for a in self.standings.index}
        bases: list[Pooled | None] = [None, None]
        # The baseline's mean over all rows is no yardstick for an algorithm that chose its own.
        if cohort.baseline is not None and not settings.windowed:
            bases = [Pooled(due.baseline_crps, ones), cohort.pooled(cohort.baseline)]
        resampled = {}
        for score, pooled, base, groups in zip(
            ("crps", CENSORED),
            (plain, self._pooled),
            bases,
            (due.groups, cohort.groups),
            strict=True,
        ):
            if scores := list(pooled.values()):
                means = self.basis.resampled(*stack_pooled([*scores, base or scores[0]]), groups)
                means[:, :-1] *= np.exp(self._of_seeds(score, pooled))
                resampled[score] = dict(zip(pooled, means.T, strict=False))
                if base and not (means[:, -1] <= 0).any():
                    skills = (1 - means[:, :-1] / means[:, -1:]).round(14)
                    resampled[f"{score}_skill"] = dict(zip(pooled, skills.T, strict=True))
        return resampled


def skill_of(ranked_by: str) -> str:
    """The skill that stands beside the win rate of a dataset which was ordered that way."""
    return f"{CENSORED}_skill" if ranked_by == CENSORED else "crps_skill"


def _typed(values: Floats, dtype: type) -> Any:
    if dtype not in _TYPES:
        return values
    defined = np.isfinite(values)
    column = pd.array(np.where(defined, values, 0).astype(dtype), dtype=_TYPES[dtype])
    column[~defined] = pd.NA
    return column
