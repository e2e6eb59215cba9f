"""`score`: predictions in, tables out."""

import logging
import os
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harness.errors import InputError
from harness.forks import side_by_side
from harness.plugins import Metric
from harness.runs import store
from harness.runs.record import Run, merge, stack, table
from harness.runs.usage import release_memory
from harness.scoring import requirements, verdicts
from harness.scoring.alignment import Alignment
from harness.scoring.measuring import (
    PIT_TESTS,
    Measured,
    all_metrics,
    calibration_by_rul,
    error_by_rul,
    is_built_in,
    measure,
    whole_life_values,
)
from harness.scoring.ordering import parse_rank_by
from harness.scoring.published import Published
from harness.scoring.ranking import comparisons
from harness.scoring.scores import Scores
from harness.scoring.settings import WHOLE_LIFE, Settings
from harness.scoring.tables import CENSORING_COLUMNS, Board, confirmed, leaderboard
from harness.scoring.trial import Trial
from harness.scoring.wins import Terms
from harness.text import counted

log = logging.getLogger(__name__)

# The metrics, the errors by RUL and the calibration tests of one algorithm on one dataset.
_Figures = tuple[Measured, dict[str, Any], list[dict[str, Any]]]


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
    if not against:
        return _Scoring(run, chosen, None).result()
    published = Published(Path(against), chosen)
    if published.needs_scoring:
        published.update(score(against, **vars(chosen) | {"require": None}))
    return _Scoring(run, published.settings, published).result()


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
    if isinstance(source, Run):
        return source
    if isinstance(source, str | os.PathLike) and (folder := store.run_folder(Path(source))):
        if truth is not None:
            log.warning("%s holds its own ends of life, so --truth is not used for it.", folder)
        return store.load_run(folder)
    from harness.reading import read_predictions  # It brings in pyarrow.compute.

    return read_predictions(source, truth=truth, **reading)


class _Scoring:
    """The steps of `score`, and what they gather on the way."""

    def __init__(self, run: Run, settings: Settings, published: Published | None) -> None:
        self.run, self.settings, self.published = run, settings, published
        self.metrics: Mapping[str, Metric] = all_metrics()
        self.weights = parse_rank_by(settings.rank_by, self.metrics)
        held, self.remarks = published.datasets(run) if published else (list(run.datasets), "")
        with_running = not published or published.with_running
        self.alignments = {name: Alignment(run, name, settings, with_running) for name in held}
        self.roles = {name: info.role for name, info in run.algorithms.items()}
        self.by_rul: list[dict[str, Any]] = []
        self.calibration: list[dict[str, Any]] = []
        self.failures: list[tuple[Any, ...]] = []
        self.lacking: dict[str, list[str]] = {name: [] for name in run.datasets}
        self.left_out = [run.left_out]
        self.algorithms = {**(published.algorithms if published else {}), **run.algorithms}
        if published:
            for name, role in published.roles.items():
                if self.roles.get(name, "baseline") == "baseline":
                    self.roles[name] = role

    def result(self) -> Scores:
        boards = self._boards()
        release_memory()
        datasets = _stacked([board.dataset_rows() for board in boards])
        units = _stacked([board.unit_rows() for board in boards])
        failures = stack("failures", [self.run.failures, table("failures", self.failures)])
        needs = requirements.check(
            requirements.parse_requirements(self.settings.require, self.metrics),
            {(b.dataset, name): b.measured[name] for b in boards for name in b.standings.index},
        )
        overall = self._leaderboard(boards, failures, needs, "entrant")
        tests = self._tests(boards, overall.algorithm[overall["rank"].notna()], None)
        own_tests = {b.dataset: self._tests([b], b.standings.index, b.dataset) for b in boards}
        real_first = sorted(boards, key=lambda board: board.info.synthetic)
        said = {b.dataset: self._verdict(b, own_tests[b.dataset], units) for b in real_first}
        closing = self.remarks + verdicts.blind_spot(self.settings)
        draws = verdicts.independent([board.terms.groups for board in boards])
        if len(boards) > 1:
            verdict = verdicts.verdict(overall, tests, draws, self.settings)
            verdict += self._cautions(real_first, overall) + closing
        else:
            verdict = said[boards[0].dataset] = said[boards[0].dataset] + closing
        censoring = [rows for board in boards for rows in board.censoring_rows()]
        return Scores(
            leaderboard=overall,
            datasets=datasets,
            units=units,
            comparisons=_stacked([tests, *own_tests.values()]),
            computation=_stacked([board.computation_rows() for board in boards]),
            by_rul=_from_columns(self.by_rul),
            requirements=needs,
            failures=failures,
            not_applicable=self._not_applicable(),
            verdict=verdict,
            verdicts=said,
            settings=self.settings,
            run=self.run,
            references=self._leaderboard(boards, failures, needs, "reference"),
            censoring=_stacked(censoring or [pd.DataFrame(columns=CENSORING_COLUMNS)]),
            calibration=pd.DataFrame(
                self.calibration, columns=["dataset", "algorithm", "rul", *PIT_TESTS]
            ),
            draws=draws,
            learns_from={n: a.learns_from for n, a in self.algorithms.items() if a.learns_from},
            _alignments=self.alignments,
        )

    def _boards(self) -> list[Board]:
        pairs = [
            (dataset, name)
            for dataset in self.alignments
            for name in self.run.taking_part(dataset)
            if self.run.algorithms[name].role != "baseline"
        ]
        calls = [partial(self._figures, *pair) for pair in pairs]
        # A user's metric may keep something between calls, so it stays in this process.
        shared = all(map(is_built_in, self.metrics.values()))
        found = side_by_side(calls) if shared else [call() for call in calls]
        figures = dict(zip(pairs, found, strict=True))
        boards = [board for name in self.alignments if (board := self._board(name, figures))]
        if not boards:
            reasons = "".join(
                f"\n{r.algorithm}: {r.reason}" for r in self.run.left_out.itertuples()
            )
            raise InputError(f"No algorithm applies to the data, so nothing is scored.{reasons}")
        return boards

    def _board(self, dataset: str, figures: Mapping[tuple[str, str], _Figures]) -> Board | None:
        alignment = self.alignments[dataset]
        due = alignment.due()
        measured = {a: self._noted(d, a, own) for (d, a), own in figures.items() if d == dataset}
        measured |= self._published_on(due, measured)
        if not measured:
            return None
        terms = Terms.of(due, alignment.running / alignment.tested)
        entrants = [name for name in measured if self.roles[name] == "entrant"]
        entrants = [name for name in entrants if not self._has_seen(name, dataset)]
        return Board(self.run.datasets[dataset], due, terms, measured, entrants, self.metrics)

    def _has_seen(self, algorithm: str, dataset: str) -> bool:
        return algorithm in self.algorithms and self.algorithms[algorithm].has_seen(dataset)

    def _figures(self, dataset: str, algorithm: str) -> _Figures:
        trial = self.alignments[dataset].trial(algorithm)
        measured = measure(trial, self.metrics, self.weights)
        if self.settings.rule == WHOLE_LIFE:
            measured.ranked |= whole_life_values(trial, self.metrics["convergence"])
        measured.censored = trial.cohort.pooled(trial.cohort.scores)
        return measured, error_by_rul(trial), calibration_by_rul(trial, self.metrics)

    def _noted(self, dataset: str, algorithm: str, figures: _Figures) -> Measured:
        alignment, (measured, by_rul, calibration) = self.alignments[dataset], figures
        if (gaps := alignment.gaps(algorithm)) and not self.settings.own_times:
            self.lacking[dataset].append(algorithm)
            log.warning(
                "%s lacks %s that another algorithm gives on '%s'. Each counts as silence; "
                "for algorithms on different time grids, use --own-times.",
                *(algorithm, counted(gaps, "prediction"), dataset),
            )
        self.by_rul.append(by_rul)
        self.calibration += calibration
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
        self, boards: Sequence[Board], failures: pd.DataFrame, needs: pd.DataFrame, role: str
    ) -> pd.DataFrame:
        ranked = {name for board in boards for name in board.entrants}
        unranked = {name for board in boards for name in board.measured} - ranked
        names = [
            n for n, own in self.roles.items() if role == ("reference" if n in unranked else own)
        ]
        if role == "reference":
            names = [name for name in names if any(name in board.measured for board in boards)]
        overall = leaderboard(boards, names, self.settings, references=role == "reference")
        failed = overall.algorithm.map(failures.algorithm.value_counts())
        overall["failures"] = failed.fillna(0).astype(int)
        if self.settings.require:
            passed = overall.algorithm.map(needs.groupby("algorithm").passed.all())
            overall["passed"] = passed.astype("boolean")
        return overall

    def _tests(
        self, boards: Sequence[Board], order: Sequence[str], dataset: str | None
    ) -> pd.DataFrame:
        contests = [contest for board in boards for contest in board.contest()]
        tests = comparisons(contests, order, dataset, self.settings)
        pairs = zip(tests.algorithm, tests.opponent, strict=True)
        return tests.assign(confirmed=pd.array([confirmed(boards, *p) for p in pairs], "boolean"))

    def _not_applicable(self) -> pd.DataFrame:
        left_out = stack("left_out", self.left_out)
        return left_out[left_out.algorithm.map(self.roles) != "baseline"].reset_index(drop=True)

    def _cautions(self, boards: Sequence[Board], overall: pd.DataFrame) -> str:
        text = verdicts.narrow_lead(overall, len(boards)) if len(overall) else ""
        text += verdicts.specialists(overall, len(boards))
        lacking = {name for names in self.lacking.values() for name in names}
        text += verdicts.unequal_times(sorted(lacking))
        return text + self._terms(boards)

    def _verdict(self, board: Board, tests: pd.DataFrame, units: pd.DataFrame) -> str:
        ranked = board.standings.rename_axis("algorithm").reset_index()
        draws = verdicts.independent([board.terms.groups])
        text = verdicts.verdict(ranked, tests, draws, self.settings)
        text += verdicts.unequal_times(self.lacking[board.dataset]) + self._terms([board])
        best = ranked.algorithm.iloc[0]
        own = units[(units.dataset == board.dataset) & (units.algorithm == best)]
        if board.info.stop_at is not None:
            return text + verdicts.stopped(board.info, len(board.due.units))
        return text + verdicts.trust(best, own, board.info.time_unit, self.settings)

    def _terms(self, boards: Sequence[Board]) -> str:
        text, stopped = "", [board for board in boards if board.info.stop_at is not None]
        for board in boards:
            own = self.alignments[board.dataset]
            if len(stopped) < 2 or board not in stopped:  # Else each would say the same.
                text += verdicts.terms_of(board.terms, own.running, own.tested, board.running)
        text += verdicts.predicted_once([board.terms for board in boards])
        for name in self.roles:
            seen = [
                b.dataset for b in boards if name in b.measured and self._has_seen(name, b.dataset)
            ]
            text += verdicts.trained_on(name, seen)
        return text


def _from_columns(parts: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Like `_stacked`, without the cost of a table for each part."""
    names = parts[0] if parts else ()
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in names})


def _stacked(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts, ignore_index=True)
