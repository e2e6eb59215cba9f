"""The steps from a run to its `Scores`: measure, rank, test, and say the verdict."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from harness.base.plugin_files import is_built_in
from harness.errors import InputError, check_names
from harness.execution.parallel import in_parallel
from harness.plugins import Metric
from harness.runs import provenance
from harness.runs.record import BASELINE, CELLS_OF, AlgorithmInfo, Run, stack, table
from harness.runs.usage import release_memory
from harness.scoring import requirements
from harness.scoring.alignment import Alignment
from harness.scoring.breakdown import described
from harness.scoring.measuring import (
    PIT_TESTS,
    Measured,
    all_metrics,
    calibration_by_rul,
    error_by_rul,
    measure,
    whole_life_values,
)
from harness.scoring.ranking import caveats, confidence, verdicts
from harness.scoring.ranking.caveats import Caveat
from harness.scoring.ranking.ordering import parse_rank_by, shown_metrics
from harness.scoring.ranking.overall import (
    MEANS,
    crps_ratios,
    filled_in,
    is_counted,
    leaderboard,
    lowest_score,
)
from harness.scoring.ranking.places import PROPER, comparisons
from harness.scoring.ranking.repeats import averaged
from harness.scoring.ranking.tables import CENSORING_COLUMNS, Board
from harness.scoring.ranking.wins import BY_WINS, RankingBasis
from harness.scoring.scores import Scores
from harness.scoring.settings import WHOLE_LIFE, Settings
from harness.scoring.stored.benchmarks import identify
from harness.scoring.stored.published import Published
from harness.scoring.trajectories import trajectory_scores
from harness.scoring.trial import Trial
from harness.text import counted

log = logging.getLogger(__name__)

_REPEAT_KEYS = ["dataset", "algorithm", "repeat"]
# The metrics, the errors by RUL and the calibration tests of one algorithm on one dataset.
_Figures = tuple[Measured, dict[str, Any], list[dict[str, Any]]]


class Scoring:
    """The steps of `score`, and what they gather on the way."""

    def __init__(
        self, run: Run, settings: Settings, published: Published | None, places: str = BY_WINS
    ) -> None:
        self.run, self.settings, self.published, self.places = run, settings, published, places
        self.metrics: Mapping[str, Metric] = all_metrics()
        self.weights = parse_rank_by(settings.rank_by, self.metrics)
        held, self.remarks = published.datasets(run) if published else (list(run.datasets), [])
        with_running = not published or published.with_running
        self.alignments = {name: Alignment(run, name, settings, with_running) for name in held}
        self.shown = shown_metrics(settings, self.metrics)
        self.roles = {name: info.role for name, info in run.algorithms.items()}
        self.by_rul: list[dict[str, Any]] = []
        self.calibration: list[dict[str, Any]] = []
        self.failures: list[tuple[Any, ...]] = []
        self.lacking: dict[str, list[str]] = {name: [] for name in run.datasets}
        self.left_out = [run.left_out]
        self.algorithms = dict(run.algorithms)
        #: The algorithms whose scores come from `published`.
        self.borrowed: list[str] = []
        if published:
            self._join(published)
        if settings.focus is not None:
            ranked = [name for name, role in self.roles.items() if role == "entrant"]
            check_names("ranked algorithm in --focus:", [settings.focus], ranked)

    def _join(self, published: Published) -> None:
        for name, role in published.roles.items():
            if self.roles.get(name, "baseline") == "baseline":
                self.roles[name] = role
                self.algorithms[name] = published.algorithms.get(name, AlgorithmInfo(role))
                self.borrowed.append(name)
            elif self._is_as_published(name, published):
                log.info("--against: '%s' was run again, and is ranked by its new scores.", name)
            else:
                log.warning(
                    "--against: '%s' replaces the published algorithm of that name. To "
                    "compare the two, give yours another name.",
                    name,
                )
        for alignment in self.alignments.values():
            published.check(self.run, due := alignment.due())
            if baseline := published.baseline(due):
                alignment.borrow_baseline(*baseline)

    def _is_as_published(self, name: str, published: Published) -> bool:
        ours, theirs = self.algorithms[name], published.algorithms.get(name, AlgorithmInfo())
        return bool(ours.source_hash) and ours.source_hash == theirs.source_hash

    def result(self) -> Scores:
        boards = self._boards()
        release_memory()
        datasets = _stacked([board.dataset_rows() for board in boards])
        units = _stacked([board.unit_rows(datasets.repeats.max() > 1) for board in boards])
        failures = stack("failures", [self.run.failures, table("failures", self.failures)])
        needs = self._requirements(boards)
        counted_boards = filled_in(boards, self._stand_in)
        overall = self._leaderboard(counted_boards, failures, needs)
        references = self._leaderboard(counted_boards, failures, needs, lowest_score(overall))
        tests = self._tests(counted_boards, overall.algorithm[overall["rank"].notna()], None)
        own_tests = {b.dataset: self._tests([b], b.standings.index, b.dataset) for b in boards}
        real_first = sorted(boards, key=lambda board: board.info.synthetic)
        said = {b.dataset: self._verdict(b, own_tests[b.dataset], units) for b in real_first}
        draws = verdicts.independent([board.basis.groups for board in counted_boards])
        if len(boards) > 1:
            verdict = verdicts.verdict(overall, tests, draws, self.settings)
            verdict += self._on_seeds(counted_boards)
        else:
            verdict = said[boards[0].dataset]
        censoring = [rows for board in boards for rows in board.censoring_rows()]
        repeats = [row for board in boards for row in board.repeat_rows()]
        by_unit = [rows for board in boards for rows in board.unit_repeat_rows()]
        about = self._described()
        return Scores(
            leaderboard=overall.drop(columns=PROPER),
            datasets=datasets,
            units=units.merge(about, how="left", on=["dataset", "unit"]),
            comparisons=_stacked([tests, *own_tests.values()]),
            computation=self._computation(boards),
            by_rul=_from_columns(self.by_rul),
            requirements=needs,
            failures=failures,
            not_applicable=self._not_applicable(),
            verdict=verdict,
            verdicts=said,
            caveats=tuple(self._caveats(real_first, overall)),
            settings=self.settings,
            run=self.run,
            references=references.drop(columns=PROPER),
            censoring=_stacked(censoring or [pd.DataFrame(columns=CENSORING_COLUMNS)]),
            calibration=pd.DataFrame(
                self.calibration, columns=["dataset", "algorithm", "rul", *PIT_TESTS]
            ),
            draws=draws,
            learns_from={n: a.learns_from for n, a in self.algorithms.items() if a.learns_from},
            repeats=pd.DataFrame(repeats, columns=None if repeats else _REPEAT_KEYS),
            unit_repeats=_stacked(by_unit or [pd.DataFrame(columns=[*_REPEAT_KEYS, "unit"])]),
            benchmark=identify(self.run, list(said), self.settings, self.published),
            against=self.published.record(said, self.borrowed) if self.published else {},
            trajectories=trajectory_scores(self.run, said),
            _alignments=self.alignments,
            _places=self.places,
            _described=about,
        )

    def _described(self) -> pd.DataFrame:
        """Each unit's group and conditions. A file of predictions has none, but `against` may."""
        conditions = self.run.conditions
        if self.published:
            stored = self.published.conditions()
            conditions = stack(
                "conditions", [conditions, stored[~stored.dataset.isin(conditions.dataset)]]
            )
        return described(
            self.run.details, conditions[conditions.dataset.isin(list(self.alignments))]
        )

    def _requirements(self, boards: Sequence[Board]) -> pd.DataFrame:
        needs = requirements.parse_requirements(self.settings.require, self.metrics)
        measured = {(b.dataset, n): b.measured[n] for b in boards for n in b.standings.index}
        rows, level = requirements.check(needs, measured), self.settings.confidence
        return rows if level is None else confidence.judged(rows, needs, boards, level)

    def _boards(self) -> list[Board]:
        pairs = [
            (dataset, name)
            for dataset in self.alignments
            for name in self.run.taking_part(dataset)
            if self.run.algorithms[name].role != "baseline"
        ]
        calls = [partial(self._figures, *pair) for pair in pairs]
        # A user's metric may keep something between calls, so it stays in this process.
        shared = all(is_built_in(type(metric)) for metric in self.metrics.values())
        found = in_parallel(calls) if shared else [call() for call in calls]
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
        measured = {a: self._noted(d, a, each) for (d, a), each in figures.items() if d == dataset}
        measured |= self._published_on(due, measured)
        if not measured:
            return None
        basis = RankingBasis.of(due, alignment.running / alignment.tested, self.places)
        entrants = [name for name in measured if self.roles[name] == "entrant"]
        entrants = [name for name in entrants if not self._has_seen(name, dataset)]
        info, held = self.run.datasets[dataset], {n: self.run.datasets[n] for n in self.alignments}
        return Board(info, due, basis, measured, entrants, self.metrics, is_counted(dataset, held))

    def _stand_in(self, board: Board) -> Measured:
        """What an entrant gets overall on a dataset that it did not enter."""
        if BASELINE in board.measured:
            return board.measured[BASELINE]
        alignment, ran = self.alignments[board.dataset], self.run.taking_part(board.dataset)
        return self._measured(alignment.trial(BASELINE) if BASELINE in ran else alignment.silence())

    def _has_seen(self, algorithm: str, dataset: str) -> bool:
        cells = self.run.datasets[dataset].about.get(CELLS_OF, dataset)
        return algorithm in self.algorithms and self.algorithms[algorithm].has_seen(cells)

    def _figures(self, dataset: str, algorithm: str) -> _Figures:
        """The metrics are means over any repeats. The rest is the first repeat's."""
        alignment = self.alignments[dataset]
        trial, further = alignment.trial(algorithm), self.run.repeats.get((dataset, algorithm), ())
        repeats = [self._measured(trial)]
        repeats += [self._measured(alignment.trial(algorithm, k + 1)) for k in range(len(further))]
        return averaged(repeats), error_by_rul(trial), calibration_by_rul(trial, self.metrics)

    def _measured(self, trial: Trial) -> Measured:
        measured = measure(trial, self.metrics, self.weights)
        if self.settings.rule == WHOLE_LIFE:
            measured.ranked |= whole_life_values(trial, self.metrics["convergence"])
        measured.censored = trial.cohort.pooled(trial.cohort.scores)
        measured.stages = trial.cohort.by_stage()
        return measured

    def _noted(self, dataset: str, algorithm: str, figures: _Figures) -> Measured:
        alignment, (measured, by_rul, calibration) = self.alignments[dataset], figures
        if (gaps := alignment.gaps(algorithm)) and not self.settings.own_times:
            self.lacking[dataset].append(algorithm)
            log.warning(
                "%s lacks %s that another algorithm gives on '%s'. Each counts as missing. "
                "For algorithms on different time grids, use --own-times.",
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
        others = [name for name in self.borrowed if name not in measured]
        stored, absent = self.published.on(due, others, self.metrics, self.weights)
        self.left_out.append(absent)
        return stored

    def _computation(self, boards: Sequence[Board]) -> pd.DataFrame:
        """Times from a folder that does not name its machine count as from another, if borrowed."""
        rows = _stacked([board.computation_rows() for board in boards])
        elsewhere = {
            name: info.machine != provenance.machine()
            and bool(info.machine or name in self.borrowed)
            for name, info in self.algorithms.items()
        }
        return rows.assign(other_machine=rows.algorithm.map(elsewhere).astype(bool))

    def _leaderboard(
        self,
        boards: Sequence[Board],
        failures: pd.DataFrame,
        needs: pd.DataFrame,
        best: str | None = None,
    ) -> pd.DataFrame:
        """That of the entrants, or given the `best` of those, that of the references."""
        ranked = {name for board in boards for name in board.entrants}
        unranked = {name for board in boards for name in board.measured} - ranked
        if best is None:
            names = [n for n, role in self.roles.items() if role == "entrant" and n not in unranked]
        else:
            names = [name for name in self.roles if name in unranked]
        overall = leaderboard(boards, names, [n for n in self.shown if n not in MEANS], best)
        claimed = [self.algorithms[name].self_reported for name in overall.algorithm]
        overall["self_reported"] = np.array(claimed, dtype=bool)
        marked = [bool(self.algorithms[name].leaks) for name in overall.algorithm]
        overall["possible_leak"] = np.array(marked, dtype=bool)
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
        return crps_ratios(boards, comparisons(contests, order, dataset, self.settings))

    def _not_applicable(self) -> pd.DataFrame:
        left_out = stack("left_out", self.left_out)
        return left_out[left_out.algorithm.map(self.roles) != "baseline"].reset_index(drop=True)

    def _caveats(self, boards: Sequence[Board], overall: pd.DataFrame) -> Iterator[Caveat]:
        yield from caveats.leaks({board.dataset: board.info for board in boards})
        yield from caveats.leaks(self.algorithms)
        yield from caveats.self_reported([n for n, a in self.algorithms.items() if a.self_reported])
        yield from map(Caveat, self.remarks)
        yield from caveats.blind_spot(self.settings)
        if len(boards) > 1:
            count = sum(board.counted for board in boards)
            stand_in = BASELINE if BASELINE in self.roles else "giving no prediction"
            yield from caveats.partial_entries(overall, count, stand_in)
            if count < len(boards):
                yield Caveat("Only the largest training set of a learning curve counts overall.")
        lacking = {name for names in self.lacking.values() for name in names}
        yield from caveats.unequal_times(sorted(lacking))
        for board in boards:
            alignment = self.alignments[board.dataset]
            yield from caveats.terms_of(
                board.basis, alignment.running, alignment.tested, board.running
            )
        yield from caveats.predicted_once([board.basis for board in boards])
        for name in self.roles:
            measured = [board.dataset for board in boards if name in board.measured]
            yield from caveats.trained_on(name, [d for d in measured if self._has_seen(name, d)])

    def _on_seeds(self, boards: Sequence[Board]) -> str:
        results = [(n, b.measured[n]) for b in boards for n in b.entrants if n not in b.filled]
        single = list(dict.fromkeys(name for name, values in results if len(values.fits) == 1))
        # Neither a file nor a competition's entry can be run again with --repeats.
        ran = any(board.info.data_hash for board in boards) and self.places == BY_WINS
        advise = ran and not all(self.algorithms[name].self_reported for name in single)
        return verdicts.one_seed(single, len(dict(results)), advise)

    def _verdict(self, board: Board, tests: pd.DataFrame, units: pd.DataFrame) -> str:
        ranked = board.standings.rename_axis("algorithm").reset_index()
        draws = verdicts.independent([board.basis.groups])
        text = verdicts.verdict(ranked, tests, draws, self.settings) + self._on_seeds([board])
        focus = self.settings.focus
        best = focus if focus and focus in board.entrants else ranked.algorithm.iloc[0]
        rows = units[(units.dataset == board.dataset) & (units.algorithm == best)]
        if board.info.stop_at is not None:
            return text + verdicts.stopped(board.info, len(board.due.units))
        return text + verdicts.trust(best, rows, board.info.time_unit, self.settings)


def _from_columns(parts: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Like `_stacked`, without the cost of a table for each part."""
    names = parts[0] if parts else ()
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in names})


def _stacked(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts, ignore_index=True)
