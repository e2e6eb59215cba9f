"""The scores in a results folder, so that a new algorithm can be ranked against them."""

import logging
import math
from collections import ChainMap
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harness.arrays import Floats
from harness.errors import InputError
from harness.plugins import Metric
from harness.runs import store
from harness.runs.record import BASELINE, AlgorithmInfo, Run, table
from harness.runs.stored_scores import StoredScores
from harness.scoring.alignment import times_hash
from harness.scoring.censoring import STAGE_COUNTS, STAGE_SCORES, Pooled
from harness.scoring.measuring import SILENCE_CHARGED, Measured
from harness.scoring.ranking.wins import CENSORED
from harness.scoring.scores import Scores
from harness.scoring.settings import HIERARCHY, PRESENTATION, WHOLE_LIFE, Settings, flag, written
from harness.scoring.trial import Trial

log = logging.getLogger(__name__)

# These change no unit's score.
_FREE = ("rank_by", *PRESENTATION)
_TABLES = ("units", "datasets", "computation", "censoring")


class Published(StoredScores):
    """Reads only the manifest and the score tables: the predictions need not be there.

    Format 1 has no `log_crps`. If its predictions are there it `needs_scoring` again, and if not,
    `settings` ranks by the hierarchy in place of the default.
    """

    def __init__(self, source: str | Path) -> None:
        super().__init__(source, "--against")
        self.seed = int(self.manifest["settings"].get("seed", 0))
        self.with_running = self.manifest["format"] > 1
        self.hash = self.digest()
        references = self.tables["datasets"].groupby("algorithm", sort=False).reference.all()
        self.roles = {
            name: "reference" if is_one else "entrant" for name, is_one in references.items()
        }
        # Its tables also hold whatever its own --against brought in.
        known = (self.manifest.get("against") or {}).get("algorithms", {})
        infos = self.manifest["algorithms"]
        known = infos | known | {n: info for n, info in infos.items() if info["role"] != "baseline"}
        self.algorithms = {name: AlgorithmInfo(**info) for name, info in known.items()}
        self.needs_scoring = not self.with_running and store.has_predictions(self.folder)

    def adopt(self, settings: Settings) -> None:
        """Take the settings of the new scores, which must be those of the folder."""
        stored = Settings.of(self.manifest["settings"])
        if differing := [name for name in stored.differences(settings) if name not in _FREE]:
            theirs, ours = (written(getattr(each, differing[0])) for each in (stored, settings))
            raise InputError(
                f"--against: {self.name} was scored with {flag(differing[0])} {theirs}, not "
                f"{ours}. Use the same settings, or run its algorithms again."
            )
        self._falls_back = settings.rule == WHOLE_LIFE and not (
            self.with_running or self.needs_scoring
        )
        self.settings = replace(settings, rank_by=HIERARCHY) if self._falls_back else settings

    def check_holds(self, names: Sequence[str], replay: Mapping[str, Any]) -> None:
        """Refuse a run with these options that the folder has no scores for, before it is made."""
        infos = self.infos.values()
        held = {
            "train_on": any(info.train_on for info in infos),
            "also_train_on": any("training" in i.about and not i.train_on for i in infos),
            "train_units": any(info.curve_of for info in infos),
        }
        asked = [name for name in held if replay.get(name)]
        lacking = [flag(name) for name in asked if not held[name]]
        if lacking:
            raise InputError(
                f"--against: {self.name} was run without {lacking[0]}, so its scores cannot be "
                "compared. Leave out --against, and name the rivals with --algorithm."
            )
        # A name with parameters may be spelled otherwise in the folder.
        if names and not (asked or any(":" in name for name in names)):
            self.held(names)

    def update(self, scores: Scores) -> None:
        """Take the tables from a new scoring of the folder's predictions."""
        self.tables.update({name: getattr(scores, name) for name in _TABLES})

    def record(self, datasets: Collection[str], algorithms: Collection[str]) -> dict[str, Any]:
        """For the manifest: where the scores of these algorithms on these datasets came from."""
        return {
            "source": self.source,
            "suite": self.manifest.get("suite"),
            "hash": self.hash,
            "versions": self.manifest.get("versions", {}),
            "datasets": list(datasets),
            "algorithms": {n: asdict(a) for n, a in self.algorithms.items() if n in algorithms},
        }

    def truth(self) -> pd.DataFrame:
        """`dataset, unit, eol, last_seen, group`, as far as the folder tells them."""
        if (recorded := self.recorded_truth()) is not None:
            return recorded
        keys = ["dataset", "unit"]
        units = self.tables["units"][[*keys, "eol"]]
        if "censoring" in self.tables:
            rows = self.tables["censoring"].astype({"failed": bool})
            ages = {"eol": rows.age.where(rows.failed), "last_seen": rows.age.where(~rows.failed)}
            units = pd.concat([units, rows[keys].assign(**ages)])
        columns = [*keys, "eol", "last_seen", "group"]
        return units.drop_duplicates(keys, ignore_index=True).reindex(columns=columns)

    def baseline(self, due: Trial) -> tuple[Floats, Pooled | None] | None:
        """The baseline's `crps` on each unit, and its `crps_censored`, if it was scored."""
        if len(rows := self._rows("units", due, BASELINE)):
            crps = rows.set_index("unit").crps.reindex(due.units).to_numpy()
            return crps, self._censored(due, BASELINE)
        return None

    def datasets(self, run: Run) -> tuple[list[str], list[str]]:
        """Those of a run's datasets that the folder holds, and what a reader must be told."""
        held = self.held(run.datasets)
        others = ", ".join(f"'{name}'" for name in run.datasets if name not in held)
        remarks = []
        if self._falls_back:
            remarks.append(
                "The published scores hold no log_crps and no predictions, so this ranks by the "
                "hierarchy."
            )
        if others:
            remarks.append(f"The published scores do not hold {others}, so that is left out.")
        for remark in remarks:
            log.warning("--against %s: %s", self.name, remark)
        return held, remarks

    def check(self, run: Run, due: Trial) -> None:
        """Refuse a dataset whose data, folds, units or prediction times are not the folder's."""
        self.check_comparable({due.dataset: run.datasets[due.dataset]}, run.units)
        self._check_due(due)

    def on(
        self,
        due: Trial,
        algorithms: Sequence[str],
        metrics: Mapping[str, Metric],
        ranking: Collection[str],
    ) -> tuple[dict[str, Measured], pd.DataFrame]:
        """These algorithms' values on a dataset, and the `left_out` rows of those without any."""
        measured, absent = {}, []
        for algorithm in algorithms:
            units, whole, computed = (self._rows(name, due, algorithm) for name in _TABLES[:3])
            if whole.empty:
                absent.append((due.dataset, algorithm, "the published results leave it out"))
                continue
            result = self._measured(due, units, [whole, computed], metrics, ranking)
            result.censored = self._censored(due, algorithm)
            rows = self._rows("censoring", due, algorithm).reindex(
                columns=STAGE_COUNTS + STAGE_SCORES
            )
            if len(rows) and not np.isnan(counts := rows[STAGE_COUNTS].to_numpy(float)).any():
                means = np.nan_to_num(rows[STAGE_SCORES].to_numpy(float))
                result.stages = Pooled(means * counts, counts)
            seeds, by_unit = (self._rows(n, due, algorithm) for n in ("repeats", "unit_repeats"))
            result.repeats = [
                self._measured(due, by_unit[by_unit.repeat == number], [row], metrics, ranking)
                for number, row in seeds.groupby("repeat")
            ]
            measured[algorithm] = result
        return measured, table("left_out", absent)

    def _rows(self, name: str, due: Trial, algorithm: str) -> pd.DataFrame:
        rows = self.tables.get(name, pd.DataFrame(columns=["dataset", "algorithm", "repeat"]))
        return rows[(rows.dataset == due.dataset) & (rows.algorithm == algorithm)]

    def _measured(
        self,
        due: Trial,
        units: pd.DataFrame,
        wholes: Sequence[pd.DataFrame],
        metrics: Mapping[str, Metric],
        ranking: Collection[str],
    ) -> Measured:
        """From an algorithm's rows for each unit, if any, and its rows for the whole dataset."""
        row = ChainMap(*(record for rows in wholes for record in rows.to_dict("records")))
        result = Measured(per_dataset={name: float(row[name]) for name in metrics if name in row})
        if units.empty:
            return result
        units = units.set_index("unit").reindex(due.units)
        result.per_unit = {n: units[n].to_numpy(dtype=float) for n in metrics if n in units}
        if "log_crps" in units:
            result.ranked["log_crps"] = result.per_unit["log_crps"]
        for name in ranking:
            if name == CENSORED == self.settings.rule and "censoring" in self.tables:
                continue
            if name not in units:
                raise InputError(
                    f"--against: {self.name} does not hold {name} for each unit, so --rank-by "
                    "cannot use it."
                )
            values = result.per_unit[name]
            charged = metrics[name].monotone and metrics[name].family in SILENCE_CHARGED
            result.ranked[name] = np.where((units.answered < 1) & (not charged), np.nan, values)
        return result

    def _censored(self, due: Trial, algorithm: str) -> Pooled | None:
        """An algorithm's `crps_censored` on each unit, failed or running."""
        if "censoring" not in self.tables:
            return None
        rows, cohort = self._rows("censoring", due, algorithm), due.cohort
        if list(rows.unit) != list(cohort.units) or not np.allclose(rows.age, cohort.age, atol=0):
            raise self._unlike("other running units", due.dataset)
        counts = rows.predictions.to_numpy(dtype=float)
        own_rows = self.settings.own_times or self.settings.own_start
        if not (own_rows or np.array_equal(counts, cohort.pooled(cohort.time).counts)):
            raise self._unlike("other prediction times", due.dataset)
        return Pooled(np.nan_to_num(rows[CENSORED].to_numpy(dtype=float)) * counts, counts)

    def _unlike(self, what: str, dataset: str) -> InputError:
        return InputError(
            f"--against: {self.name} has {what} in '{dataset}', so the scores cannot be "
            "compared. Predict at exactly its units and times: `harness task export` lists them."
        )

    def _check_due(self, due: Trial) -> None:
        """Leaving out hard units or times, or moving the horizon, must not pass for a win."""
        units = self.tables["units"]
        units = units[units.dataset == due.dataset].drop_duplicates("unit")
        if units.empty:  # No published algorithm applied to it.
            return
        lives = units.set_index("unit").eol.reindex(due.units)
        protocol = self.manifest.get("protocols", {}).get(due.dataset, {})
        same = {
            "other units": len(units) == len(lives) and np.allclose(lives, due.eol, atol=0),
            "other prediction times": protocol.get("times_hash") in (None, times_hash(due)),
            "other groups": self._same_groups(due),
            "another horizon": math.isclose(protocol.get("horizon", due.horizon), due.horizon),
        }
        if differing := [what for what, alike in same.items() if not alike]:
            raise self._unlike(differing[0], due.dataset)

    def _same_groups(self, due: Trial) -> bool:
        """A folder without its record does not name the groups, but it counts them."""
        rows = self.tables["datasets"]
        counts = rows[rows.dataset == due.dataset].get("scored_groups", pd.Series()).dropna()
        return counts.empty or counts.iloc[0] in (due.groups.count, due.cohort.groups.count)
