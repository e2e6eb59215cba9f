"""The scores in a results folder, so that a new algorithm can be ranked against them."""

import logging
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from harness.errors import InputError
from harness.plugins import Metric
from harness.runs import store
from harness.runs.record import AlgorithmInfo, Run, failed_by_fold, table
from harness.scoring.alignment import times_hash
from harness.scoring.censoring import Pooled
from harness.scoring.measuring import Measured
from harness.scoring.scores import Scores
from harness.scoring.settings import HIERARCHY, WHOLE_LIFE, Settings, flag, written
from harness.scoring.trial import Trial
from harness.scoring.wins import CENSORED

log = logging.getLogger(__name__)

# These change no unit's score.
_FREE = ("rank_by", "require")
_TABLES = ("units", "datasets", "computation", "censoring")
_SILENCE_CHARGED = ("hierarchy", "proper score", "completeness")


class Published:
    """Reads only the manifest and the score tables: the predictions need not be there.

    Format 1 has no `log_crps`. If its predictions are there it `needs_scoring` again, and if not,
    `settings` ranks by the hierarchy in place of the default.
    """

    def __init__(self, folder: Path, settings: Settings) -> None:
        self._folder, self._manifest = folder, store.read_manifest(folder)
        stored = Settings.of(self._manifest["settings"])
        if differing := [name for name in stored.differences(settings) if name not in _FREE]:
            theirs, ours = (written(getattr(each, differing[0])) for each in (stored, settings))
            raise InputError(
                f"--against: {folder} was scored with {flag(differing[0])} {theirs}, not {ours}. "
                "Use the same settings, or run its algorithms again."
            )
        self.with_running = self._manifest["format"] > 1
        names = _TABLES if self.with_running else _TABLES[:3]
        self._tables = {name: store.read_scores(folder, name) for name in names}
        references = self._tables["datasets"].groupby("algorithm", sort=False).reference.all()
        self.roles = {
            name: "reference" if is_one else "entrant" for name, is_one in references.items()
        }
        self.algorithms = {n: AlgorithmInfo(**a) for n, a in self._manifest["algorithms"].items()}
        self.needs_scoring = not self.with_running and store.has_predictions(folder)
        self._falls_back = settings.rule == WHOLE_LIFE and not (
            self.with_running or self.needs_scoring
        )
        self.settings = replace(settings, rank_by=HIERARCHY) if self._falls_back else settings

    def update(self, scores: Scores) -> None:
        """Take the tables from a new scoring of the folder's predictions."""
        self._tables = {name: getattr(scores, name) for name in _TABLES}

    def datasets(self, run: Run) -> tuple[list[str], str]:
        """Those of a run's datasets that the folder holds, and what a reader must be told."""
        known = self._manifest["datasets"]
        others = ", ".join(f"'{name}'" for name in run.datasets if name not in known)
        if not (held := [name for name in run.datasets if name in known]):
            raise InputError(
                f"--against: {self._folder} has no {others}. It has {', '.join(known)}."
            )
        remarks = []
        if self._falls_back:
            remarks.append(
                "The published scores hold no log_crps and no predictions, so this ranks by the "
                "hierarchy."
            )
        if others:
            remarks.append(f"The published scores do not hold {others}, so that is left out.")
        for remark in remarks:
            log.warning("--against %s: %s", self._folder, remark)
        return held, "".join(f" {remark}" for remark in remarks)

    def on(
        self,
        run: Run,
        due: Trial,
        algorithms: Sequence[str],
        metrics: Mapping[str, Metric],
        ranking: Collection[str],
    ) -> tuple[dict[str, Measured], pd.DataFrame]:
        """These algorithms' values on a dataset, and the `left_out` rows of those without any."""
        self._check(run, due.dataset)
        self._check_due(due)
        measured, absent = {}, []
        for algorithm in algorithms:
            units, whole, computed = (
                rows[(rows.dataset == due.dataset) & (rows.algorithm == algorithm)]
                for rows in (self._tables[name] for name in _TABLES[:3])
            )
            if whole.empty:
                absent.append((due.dataset, algorithm, "the published results leave it out"))
                continue
            units = units.set_index("unit").reindex(due.units)
            result = measured[algorithm] = Measured(
                {name: units[name].to_numpy(dtype=float) for name in metrics if name in units},
                {
                    n: float(r[n].iloc[0])
                    for r in (whole, computed)
                    for n in metrics
                    if n in r and len(r)
                },
            )
            result.censored = self._censored(due, algorithm)
            if "log_crps" in units:
                result.ranked["log_crps"] = result.per_unit["log_crps"]
            for name in ranking:
                if name == CENSORED == self.settings.rule and result.censored:
                    continue
                if name not in units:
                    raise InputError(
                        f"--against: {self._folder} does not hold {name} for each unit, so "
                        "--rank-by cannot use it."
                    )
                values = result.per_unit[name]
                charged = metrics[name].monotone and metrics[name].family in _SILENCE_CHARGED
                result.ranked[name] = np.where((units.answered < 1) & (not charged), np.nan, values)
        return measured, table("left_out", absent)

    def _censored(self, due: Trial, algorithm: str) -> Pooled | None:
        """An algorithm's `crps_censored` on each unit, failed or running."""
        if "censoring" not in self._tables:
            return None
        rows, cohort = self._tables["censoring"], due.cohort
        rows = rows[(rows.dataset == due.dataset) & (rows.algorithm == algorithm)]
        if list(rows.unit) != list(cohort.units) or not np.allclose(rows.age, cohort.age, atol=0):
            raise self._unlike("other running units", due.dataset)
        counts = rows.predictions.to_numpy(dtype=float)
        own_rows = self.settings.own_times or self.settings.own_start
        if not (own_rows or np.array_equal(counts, cohort.pooled(cohort.time).counts)):
            raise self._unlike("other prediction times", due.dataset)
        return Pooled(np.nan_to_num(rows[CENSORED].to_numpy(dtype=float)) * counts, counts)

    def _unlike(self, what: str, dataset: str) -> InputError:
        return InputError(
            f"--against: {self._folder} has {what} in '{dataset}', so the scores cannot be "
            "compared. Score both sets of predictions together instead."
        )

    def _check_due(self, due: Trial) -> None:
        """Leaving out hard units or times, or moving the horizon, must not pass for a win."""
        units = self._tables["units"]
        units = units[units.dataset == due.dataset].drop_duplicates("unit")
        if units.empty:  # No published algorithm applied to it.
            return
        lives = units.set_index("unit").eol.reindex(due.units)
        protocol = self._manifest.get("protocols", {}).get(due.dataset, {})
        same = {
            "other units": len(units) == len(lives) and np.allclose(lives, due.eol, atol=0),
            "other prediction times": protocol.get("times_hash") in (None, times_hash(due)),
            "another horizon": math.isclose(protocol.get("horizon", due.horizon), due.horizon),
        }
        if differing := [what for what, alike in same.items() if not alike]:
            raise self._unlike(differing[0], due.dataset)

    def _check(self, run: Run, dataset: str) -> None:
        info, units = run.datasets[dataset], run.units[run.units.dataset == dataset]
        stored, ours = (
            facts | {"folds": failed_by_fold(facts["folds"], units)}
            for facts in (self._manifest["datasets"][dataset], vars(info))
        )
        for name in ("data_hash", "start", "step", "horizon", "lead", "folds"):
            # Simulated values may differ in their last digit between machines; the lives do not.
            if ours[name] != stored[name] and not (name == "data_hash" and info.synthetic):
                raise InputError(
                    f"--against: '{dataset}' was run with another {name.replace('_', ' ')} in "
                    f"{self._folder}, so the scores cannot be compared."
                )
