"""The result of scoring: tidy tables, and the trials that they came from."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harness.base.options import options_of, with_keywords
from harness.errors import InputError, check_names, unknown_name
from harness.runs.record import Run
from harness.scoring.alignment import Alignment
from harness.scoring.breakdown import Comparison
from harness.scoring.display import as_html, as_text
from harness.scoring.measuring import all_metrics
from harness.scoring.ranking.caveats import Caveat
from harness.scoring.ranking.ordering import shown_metrics
from harness.scoring.ranking.wins import BY_WINS
from harness.scoring.report_options import ReportOptions
from harness.scoring.settings import Settings
from harness.scoring.trajectories import were_asked_for
from harness.scoring.trial import Trial

JSON_FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Scores:
    """What `score` returns. In the tables a missing value means undefined."""

    #: A row for each ranked algorithm, best first.
    leaderboard: pd.DataFrame
    #: A row for each dataset and algorithm, best first within a dataset.
    datasets: pd.DataFrame
    #: A row for each dataset, algorithm and failed unit, with any `group` and `condition_NAME`.
    units: pd.DataFrame
    #: The paired tests. Those over all datasets have no `dataset`.
    comparisons: pd.DataFrame
    #: Time and memory. They have their own table, since only they vary between identical runs.
    computation: pd.DataFrame
    #: Errors across units, against the true RUL.
    by_rul: pd.DataFrame
    requirements: pd.DataFrame
    #: `dataset, algorithm, unit, reason, traceback`.
    failures: pd.DataFrame
    #: `dataset, algorithm, reason`: where an algorithm does not apply. These are not failures.
    not_applicable: pd.DataFrame
    #: Who won and whether the lead is significant, overall and for each dataset.
    verdict: str
    verdicts: Mapping[str, str]
    settings: Settings
    run: Run
    _alignments: Mapping[str, Alignment] = field(default_factory=dict)
    #: Like `leaderboard`, for the controls and other references, which are not ranked.
    references: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: `crps_censored` for each dataset, algorithm and unit, failed or running, and by stage.
    censoring: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The calibration tests at each RUL of `pit_at_rul`.
    calibration: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: How many independent draws the overall tests had, and whether each is a unit or a group.
    draws: tuple[int, str] = (0, "unit")
    #: What each algorithm says that it learns from, where it does.
    learns_from: Mapping[str, str] = field(default_factory=dict)
    #: With `repeats`: each dataset's metrics under each seed. The other tables hold their means.
    repeats: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The frozen benchmark's `name`, the `reference`'s hash, the harness's `version`, and whether
    #: the result is `complete`. `label` says all that in a line. Empty for any other result.
    benchmark: Mapping[str, Any] = field(default_factory=dict)
    #: What `against` brought in, as the manifest records it.
    against: Mapping[str, Any] = field(default_factory=dict)
    #: For a run with `trajectories`: the errors of the forecast values, at each look-ahead.
    trajectories: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: What limits the verdict. Each has a `text`, and may name an `algorithm` or `datasets`.
    caveats: Sequence[Caveat] = ()
    #: With `repeats`: each failed unit's metrics under each seed.
    unit_repeats: pd.DataFrame = field(default_factory=pd.DataFrame)
    _places: str = BY_WINS
    _described: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["dataset", "unit"])
    )

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)

    @property
    def censored(self) -> pd.DataFrame:
        """`dataset, unit`: units without an end of life."""
        units = self.run.units
        return units.loc[units.eol.isna(), ["dataset", "unit"]].reset_index(drop=True)

    @cached_property
    def unscored(self) -> pd.DataFrame:
        """`dataset, unit`: test units that had no prediction time to score."""
        keys = ["dataset", "unit"]
        units = self.run.units.dropna(subset="eol")[keys]
        folds = {name: info.folds for name, info in self.run.datasets.items() if info.folds}
        tested = [(name, unit) for name in folds for fold in folds[name] for unit in fold]
        index = pd.MultiIndex.from_frame(units)
        due = ~units.dataset.isin(list(folds)) | index.isin(tested)
        scored = index.isin(pd.MultiIndex.from_frame(self.units[keys]))
        return units[due & ~scored & units.dataset.isin(self.units.dataset)].reset_index(drop=True)

    @property
    def skipped(self) -> pd.DataFrame:
        """`dataset, reason`: datasets of the suite that were not available."""
        return self.run.skipped

    @property
    def passed(self) -> bool:
        """Whether no task failed, and every ranked algorithm meets every requirement."""
        met = "passed" not in self.leaderboard or self.leaderboard.passed.all()
        return bool(self.failures.empty and met)

    @property
    def learning_curves(self) -> dict[str, list[str]]:
        """For each dataset that was run with `train_units`, its points in order of size."""
        infos, curves = self.run.datasets, dict[str, list[str]]()
        for name in sorted(self.verdicts, key=lambda name: infos[name].train_units or 0):
            if whole := infos[name].curve_of:
                curves.setdefault(whole, []).append(name)
        return {whole: points for whole, points in curves.items() if len(points) > 1}

    @cached_property
    def shown_metrics(self) -> list[str]:
        """The metrics that `--metrics` or else `--rank-by` names."""
        return shown_metrics(self.settings, all_metrics())

    def breakdown(self, rival: str | None = None, algorithm: str | None = None) -> pd.DataFrame:
        """Where an algorithm loses: the ratio of its CRPS to a rival's, with its interval.

        `by` is `dataset`, `stage` (thirds of life), `condition`, or `unit` for the five that are
        most badly lost. `level` names the part. Rows with no `dataset` are over all datasets.

        Args:
            rival: By default, each of the others.
            algorithm: By default the one in `focus`, or else the winner.
        """
        names = list(dict.fromkeys([*self.leaderboard.algorithm, *self.datasets.algorithm]))
        check_names("algorithm", filter(None, [rival, algorithm]), names)
        algorithm = algorithm or self.settings.focus or names[0]
        rivals = [rival] if rival else [name for name in names if name != algorithm]
        if rival == algorithm:
            raise InputError(f"'{rival}' cannot be its own rival. Name the other with algorithm=.")
        tables = self.censoring, self._described, self.repeats
        weights = self.datasets.groupby("dataset").weight.first()[list(self.verdicts)]
        comparison = Comparison(algorithm, rivals, *tables, self.settings.significance)
        return comparison.table(weights, self.comparisons)

    def predicting(self, dataset: str) -> list[str]:
        """A dataset's algorithms, best first, except those with only scores from `against`."""
        run, rows = self.run, self.datasets
        present = [a for a in run.taking_part(dataset) if run.algorithms[a].role != "baseline"]
        return [name for name in rows.algorithm[rows.dataset == dataset] if name in present]

    def trial(self, dataset: str, algorithm: str) -> Trial:
        """The predictions behind one row of `datasets`. Rows from `against` have none."""
        if dataset not in self._alignments:
            raise unknown_name("dataset", dataset, self._alignments)
        if algorithm not in (present := self.run.taking_part(dataset)):
            raise unknown_name(f"algorithm with predictions on '{dataset}':", algorithm, present)
        return self._alignments[dataset].trial(algorithm)

    def protocols(self) -> dict[str, dict[str, Any]]:
        """For each dataset, the values of the defaults that depend on it."""
        return {name: dict(alignment.protocol) for name, alignment in self._alignments.items()}

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints: plain Python values, with None for undefined or infinite."""
        tables = {
            name: records(getattr(self, name).drop(columns="traceback", errors="ignore"))
            for name in (
                *("leaderboard", "datasets", "units", "comparisons", "requirements", "computation"),
                *("censored", "unscored", "skipped", "not_applicable", "failures"),
                *("references", "calibration", "repeats"),
                *["trajectories"] * were_asked_for(self.run),
            )
        }
        return {
            "format": JSON_FORMAT,
            "settings": self.settings.recorded() | {"datasets": self.protocols()},
            "benchmark": dict(self.benchmark) or None,
            "verdict": self.verdict,
            "verdicts": [{"dataset": name, "verdict": v} for name, v in self.verdicts.items()],
            "caveats": [asdict(c) | {"datasets": list(c.datasets)} for c in self.caveats],
            **tables,
        }

    @with_keywords(options_of(ReportOptions))
    def save(self, folder: str | Path, *, report: bool = True, **options: Any) -> Path:
        """Write the predictions, the score tables and the report, and return the folder's path.

        A unit in `plot_units` is written `UNIT` or `DATASET/UNIT`.

        Args:
            folder: A new or empty folder, or one that holds earlier results.
            report: Whether to write report.html and its figures.
        """
        from harness.report.folder import save  # The one import from a later layer.

        return save(self, Path(folder), report, **options)


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows for strict JSON."""
    finite = table.replace([math.inf, -math.inf], np.nan)
    columns = [finite[name].astype(object).where(finite[name].notna(), None) for name in finite]
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [dict(zip(table.columns, row, strict=True)) for row in rows]
