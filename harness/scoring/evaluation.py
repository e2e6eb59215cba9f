"""`score`: predictions in, tables out."""

import logging
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from harness.errors import InputError
from harness.plugins import Metric
from harness.record import Run, merge, stack, table
from harness.scoring import requirements, verdicts
from harness.scoring.alignment import Alignment
from harness.scoring.measuring import Measured, all_metrics, error_by_rul, measure
from harness.scoring.ordering import parse_rank_by
from harness.scoring.published import Published
from harness.scoring.ranking import Contest, comparisons
from harness.scoring.scores import Scores
from harness.scoring.settings import Settings
from harness.scoring.tables import Board, leaderboard
from harness.scoring.trial import Trial
from harness.text import counted

log = logging.getLogger(__name__)


def score(
    predictions: object,
    truth: object = None,
    *,
    against: str | Path | None = None,
    reading: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Scores:
    """Score and rank predictions: a `Run`, a DataFrame, a file, a run's folder, or a list of them.

    `truth` is a DataFrame or file of `unit,eol`, for predictions without an `eol` column, and
    `reading` holds further keywords of `read_predictions`. `against` is a results folder whose
    algorithms join the ranking without being run again. The other keywords are the options of
    `harness score`, such as `alpha=0.1` or `rank_by="crps"`; `--lambda` is `lam`.
    """
    check_settings(settings)
    sources = predictions if isinstance(predictions, list | tuple) else [predictions]
    if not sources:
        raise InputError("No predictions were given.")
    run = merge([_as_run(source, truth, reading or {}) for source in sources])
    chosen = Settings.of({"seed": run.seed} | settings)
    return _Scoring(run, chosen, Published(Path(against), chosen) if against else None).result()


def check_settings(
    keywords: dict[str, Any], against: Path | None = None, named: bool = True
) -> None:
    """Refuse wrong settings before any time is spent on reading or running.

    The metrics' names are looked up only if `named`: plugins yet to be loaded may add some.
    """
    settings, metrics = Settings.of(keywords), all_metrics()
    if against:
        Published(against, settings)
    if named:
        needs = requirements.parse_requirements(settings.require, metrics)
        used = [*parse_rank_by(settings.rank_by, metrics), *(need.metric for need in needs)]
        if not settings.costs and (costly := [n for n in used if metrics[n].family == "cost"]):
            raise InputError(f"{costly[0]} needs --costs failure=COST,replacement=COST.")


def _as_run(source: object, truth: object, reading: Mapping[str, Any]) -> Run:
    from harness import store

    if isinstance(source, Run):
        return source
    if isinstance(source, str | os.PathLike) and (folder := store.run_folder(Path(source))):
        if truth is not None:
            log.warning("%s holds its own ends of life, so --truth is not used for it.", folder)
        return store.load_run(folder)
    from harness.reading import read_predictions

    return read_predictions(source, truth=truth, **reading)


class _Scoring:
    """The steps of `score`, and what they gather on the way."""

    def __init__(self, run: Run, settings: Settings, published: Published | None) -> None:
        self.run, self.settings, self.published = run, settings, published
        self.metrics: Mapping[str, Metric] = all_metrics()
        self.weights = parse_rank_by(settings.rank_by, self.metrics)
        self.alignments = {name: Alignment(run, name, settings) for name in run.datasets}
        self.roles = {name: info.role for name, info in run.algorithms.items()}
        self.by_rul: list[pd.DataFrame] = []
        self.failures: list[tuple[Any, ...]] = []
        self.lacking: dict[str, list[str]] = {name: [] for name in run.datasets}
        self.left_out = [run.left_out]
        if published:
            for name, role in published.roles.items():
                if self.roles.get(name, "baseline") == "baseline":
                    self.roles[name] = role

    def result(self) -> Scores:
        boards = self._boards()
        datasets = _stacked([board.dataset_rows() for board in boards])
        units = _stacked([board.unit_rows() for board in boards])
        failures = stack("failures", [self.run.failures, table("failures", self.failures)])
        needs = requirements.check(
            requirements.parse_requirements(self.settings.require, self.metrics),
            {(b.dataset, name): b.measured[name] for b in boards for name in b.standings.index},
        )
        overall = self._leaderboard(boards, datasets, failures, needs)
        tests = self._tests(boards, overall.algorithm[overall["rank"].notna()], None)
        own_tests = {b.dataset: self._tests([b], b.standings.index, b.dataset) for b in boards}
        said = {b.dataset: self._verdict(b, own_tests[b.dataset], units) for b in boards}
        verdict = said[boards[0].dataset]
        if len(boards) > 1:
            verdict = self._overall_verdict(boards, overall, tests)
        return Scores(
            leaderboard=overall,
            datasets=datasets,
            units=units,
            comparisons=_stacked([tests, *own_tests.values()]),
            computation=_stacked([board.computation_rows() for board in boards]),
            by_rul=_stacked(self.by_rul or [pd.DataFrame()]),
            requirements=needs,
            failures=failures,
            not_applicable=self._not_applicable(),
            verdict=verdict,
            verdicts=said,
            settings=self.settings,
            run=self.run,
            _alignments=self.alignments,
        )

    def _boards(self) -> list[Board]:
        boards = [board for name in self.run.datasets if (board := self._board(name))]
        if not boards:
            reasons = "".join(
                f"\n{r.algorithm}: {r.reason}" for r in self.run.left_out.itertuples()
            )
            raise InputError(f"No algorithm applies to the data, so nothing is scored.{reasons}")
        return boards

    def _board(self, dataset: str) -> Board | None:
        settings, due = self.settings, self.alignments[dataset].due()
        taking_part = self.run.taking_part(dataset)
        shown = [name for name in taking_part if self.run.algorithms[name].role != "baseline"]
        measured = {name: self._measure(dataset, name) for name in shown}
        measured |= self._published_on(due, measured)
        if not measured:
            return None
        contest = None
        if entrants := {name: m for name, m in measured.items() if self.roles[name] == "entrant"}:
            contest = Contest.hold(dataset, entrants, self.weights, self.metrics, settings.seed)
        windowed = settings.own_start or settings.own_times or settings.within_horizon
        return Board(
            dataset=dataset,
            info=self.run.datasets[dataset],
            units=due.units,
            eol=due.eol,
            measured=measured,
            baseline_crps=None if due.baseline is None or windowed else due.baseline_crps,
            contest=contest,
            metrics=self.metrics,
            settings=settings,
        )

    def _measure(self, dataset: str, algorithm: str) -> Measured:
        alignment = self.alignments[dataset]
        if (gaps := alignment.gaps(algorithm)) and not self.settings.own_times:
            self.lacking[dataset].append(algorithm)
            log.warning(
                "%s lacks %s that another algorithm gives on '%s'. Each counts as silence; "
                "for algorithms on different time grids, use --own-times.",
                *(algorithm, counted(gaps, "prediction"), dataset),
            )
        trial = alignment.trial(algorithm)
        measured = measure(trial, self.metrics, self.weights)
        self.by_rul.append(error_by_rul(trial))
        for failure in measured.failures.values():
            self.failures.append((dataset, algorithm, None, failure.reason, failure.traceback))
        return measured

    def _published_on(self, due: Trial, measured: Collection[str]) -> dict[str, Measured]:
        """The stored values of the algorithms that were not measured here."""
        if not self.published:
            return {}
        others = [name for name in self.roles if name not in measured]
        others = [a for a in others if a not in self.run.algorithms or self._stands_in(a)]
        stored, absent = self.published.on(self.run, due, others, self.metrics, self.weights)
        self.left_out.append(absent)
        return stored

    def _stands_in(self, algorithm: str) -> bool:
        """Whether the published scores replace an algorithm that ran here only as the baseline."""
        return self.run.algorithms[algorithm].role == "baseline" != self.roles[algorithm]

    def _leaderboard(
        self,
        boards: Sequence[Board],
        datasets: pd.DataFrame,
        failures: pd.DataFrame,
        needs: pd.DataFrame,
    ) -> pd.DataFrame:
        entrants = [name for name, role in self.roles.items() if role == "entrant"]
        overall = leaderboard(boards, entrants, datasets, self.settings)
        failed = overall.algorithm.map(failures.algorithm.value_counts())
        overall["failures"] = failed.fillna(0).astype(int)
        if self.settings.require:
            passed = overall.algorithm.map(needs.groupby("algorithm").passed.all())
            overall["passed"] = passed.astype("boolean")
        return overall

    def _tests(
        self, boards: Sequence[Board], order: Sequence[str], dataset: str | None
    ) -> pd.DataFrame:
        contests = [board.contest for board in boards if board.contest]
        return comparisons(contests, order, dataset, self.settings)

    def _not_applicable(self) -> pd.DataFrame:
        left_out = stack("left_out", self.left_out)
        return left_out[left_out.algorithm.map(self.roles) != "baseline"].reset_index(drop=True)

    def _overall_verdict(
        self, boards: Sequence[Board], overall: pd.DataFrame, tests: pd.DataFrame
    ) -> str:
        text = verdicts.verdict(overall, tests, sum(len(b.units) for b in boards), self.settings)
        text += verdicts.narrow_lead(overall, len(boards)) if len(overall) else ""
        text += verdicts.specialists(overall, len(boards))
        lacking = {name for names in self.lacking.values() for name in names}
        return text + verdicts.unequal_times(sorted(lacking))

    def _verdict(self, board: Board, tests: pd.DataFrame, units: pd.DataFrame) -> str:
        ranked = board.standings.rename_axis("algorithm").reset_index()
        text = verdicts.verdict(ranked, tests, len(board.units), self.settings)
        text += verdicts.unequal_times(self.lacking[board.dataset])
        best = ranked.algorithm.iloc[0]
        own = units[(units.dataset == board.dataset) & (units.algorithm == best)]
        return text + verdicts.trust(best, own, board.info.time_unit, self.settings)


def _stacked(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts, ignore_index=True)
