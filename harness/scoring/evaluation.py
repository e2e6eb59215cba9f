"""`score`: predictions in, tables out."""

import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from harness.errors import InputError
from harness.plugins import Metric
from harness.record import Run, merge, stack, table
from harness.scoring import requirements, verdicts
from harness.scoring.alignment import Alignment
from harness.scoring.measuring import all_metrics, error_by_rul, measure
from harness.scoring.ordering import parse_rank_by
from harness.scoring.published import Published
from harness.scoring.ranking import Contest, comparisons
from harness.scoring.scores import Scores
from harness.scoring.settings import Settings
from harness.scoring.tables import Board, leaderboard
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
        self.left_out = [run.left_out]
        if published:
            for name, role in published.roles.items():
                if self.roles.get(name, "baseline") == "baseline":
                    self.roles[name] = role

    def result(self) -> Scores:
        settings = self.settings
        boards = [board for name in self.run.datasets if (board := self._board(name))]
        if not boards:
            reasons = "".join(
                f"\n{r.algorithm}: {r.reason}" for r in self.run.left_out.itertuples()
            )
            raise InputError(f"No algorithm applies to the data, so nothing is scored.{reasons}")
        datasets = _stacked([board.dataset_rows() for board in boards])
        units = _stacked([board.unit_rows() for board in boards])
        entrants = [name for name, role in self.roles.items() if role == "entrant"]
        overall = leaderboard(boards, entrants, datasets, settings)
        failures = stack("failures", [self.run.failures, table("failures", self.failures)])
        overall["failures"] = overall.algorithm.map(failures.algorithm.value_counts())
        overall["failures"] = overall.failures.fillna(0).astype(int)
        needs = requirements.check(
            requirements.parse_requirements(settings.require, self.metrics),
            {(b.dataset, name): b.measured[name] for b in boards for name in b.standings.index},
        )
        if settings.require:
            overall["passed"] = overall.algorithm.map(needs.groupby("algorithm").passed.all())
            overall["passed"] = overall.passed.astype("boolean")
        contests = [board.contest for board in boards if board.contest]
        tests = comparisons(contests, overall.algorithm, None, settings)
        own_tests = {
            b.dataset: comparisons(
                [b.contest] if b.contest else [], b.standings.index, b.dataset, settings
            )
            for b in boards
        }
        said = {b.dataset: self._verdict(b, own_tests[b.dataset], units) for b in boards}
        verdict = said[boards[0].dataset]
        if len(boards) > 1:
            verdict = verdicts.verdict(overall, tests, sum(len(b.units) for b in boards), settings)
            verdict += verdicts.narrow_lead(overall, len(boards)) if len(overall) else ""
        left_out = stack("left_out", self.left_out)
        shown = left_out.algorithm.map(self.roles) != "baseline"
        return Scores(
            leaderboard=overall,
            datasets=datasets,
            units=units,
            comparisons=_stacked([tests, *own_tests.values()]),
            computation=_stacked([board.computation_rows() for board in boards]),
            by_rul=_stacked(self.by_rul or [pd.DataFrame()]),
            requirements=needs,
            failures=failures,
            not_applicable=left_out[shown].reset_index(drop=True),
            verdict=verdict,
            verdicts=said,
            settings=settings,
            run=self.run,
            _alignments=self.alignments,
        )

    def _board(self, dataset: str) -> Board | None:
        alignment, measured = self.alignments[dataset], {}
        for name in self.run.taking_part(dataset):
            if self.run.algorithms[name].role == "baseline":
                continue
            if (gaps := alignment.gaps(name)) and not self.settings.own_times:
                log.warning(
                    "%s lacks %s that another algorithm gives on '%s'. Each counts as silence; "
                    "for algorithms on different time grids, use --own-times.",
                    *(name, counted(gaps, "prediction"), dataset),
                )
            trial = alignment.trial(name)
            measured[name] = measure(trial, self.metrics, self.weights)
            self.by_rul.append(error_by_rul(trial))
            for failure in measured[name].failures.values():
                self.failures.append((dataset, name, None, failure.reason, failure.traceback))
        due = alignment.due()
        if self.published:
            others = [name for name in self.roles if name not in measured]
            others = [a for a in others if a not in self.run.algorithms or self._stands_in(a)]
            stored, absent = self.published.on(self.run, due, others, self.metrics, self.weights)
            measured |= stored
            self.left_out.append(absent)
        if not measured:
            return None
        entrants = {name: m for name, m in measured.items() if self.roles[name] == "entrant"}
        contest = None
        if entrants:
            contest = Contest.hold(
                dataset, entrants, self.weights, self.metrics, self.settings.seed
            )
        windowed = (
            self.settings.own_start or self.settings.own_times or self.settings.within_horizon
        )
        baseline = None if due.baseline is None or windowed else due.baseline_crps
        info = self.run.datasets[dataset]
        return Board(
            dataset,
            info,
            due.units,
            due.eol,
            measured,
            baseline,
            contest,
            self.metrics,
            self.settings,
        )

    def _stands_in(self, algorithm: str) -> bool:
        """Whether the published scores replace an algorithm that ran here only as the baseline."""
        return self.run.algorithms[algorithm].role == "baseline" != self.roles[algorithm]

    def _verdict(self, board: Board, tests: pd.DataFrame, units: pd.DataFrame) -> str:
        ranked = board.standings.rename_axis("algorithm").reset_index()
        text = verdicts.verdict(ranked, tests, len(board.units), self.settings)
        best = ranked.algorithm.iloc[0]
        own = units[(units.dataset == board.dataset) & (units.algorithm == best)]
        return text + verdicts.trust(best, own, board.info.time_unit, self.settings)


def _stacked(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts, ignore_index=True)
