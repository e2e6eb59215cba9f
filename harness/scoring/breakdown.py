"""Where one algorithm loses to its rivals: by dataset, stage of life, condition and unit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from harness.arrays import Bools, Floats
from harness.scoring.censoring import STAGE_COUNTS, STAGE_SCORES, STAGES
from harness.scoring.groups import Groups
from harness.scoring.ranking.significance import FEWEST_UNITS
from harness.scoring.ranking.wins import CENSORED

#: What stands before a condition's name in the columns of `units`.
CONDITION = "condition_"
RATIO = ["crps_ratio", "crps_ratio_low", "crps_ratio_high"]
COLUMNS = ["algorithm", "rival", "dataset", "by", "condition", "level", "units"]
COLUMNS += ["crps", "rival_crps", *RATIO]
_KEYS = ["dataset", "unit"]
_MOST_LABELS, _MOST_NUMBERS, _WORST = 12, 6, 5


def described(details: pd.DataFrame, conditions: pd.DataFrame) -> pd.DataFrame:
    """A row for each unit, with any `group`, and a column for each of a run's `conditions`."""
    columns = [details.set_index(_KEYS).group.dropna()] * bool(details.group.notna().any())
    for name, rows in conditions.set_index(_KEYS).groupby("condition", sort=False):
        settings = rows.number if rows.label.isna().all() else rows.label.astype(object)
        columns.append(settings.where(settings.notna(), rows.number).rename(f"{CONDITION}{name}"))
    return pd.concat(columns, axis=1).reset_index() if columns else details[_KEYS][:0]


@dataclass(frozen=True)
class Comparison:
    """The `algorithm` beside each of the `rivals`, from the score tables alone."""

    algorithm: str
    rivals: Sequence[str]
    censoring: pd.DataFrame
    units: pd.DataFrame
    repeats: pd.DataFrame
    significance: float

    def table(self, weights: "pd.Series[float]", tests: pd.DataFrame) -> pd.DataFrame:
        """The `COLUMNS`. `weights` are the datasets', and `tests` the ranking's comparisons."""
        parts = [pd.DataFrame(part) for name in weights.index for part in self._of(name)]
        if not parts:
            return pd.DataFrame(columns=COLUMNS)
        rows = pd.concat(parts, ignore_index=True).dropna(subset="log")
        if len(weights) > 1:
            rows = pd.concat([_over_datasets(rows, weights), rows], ignore_index=True)
        rows = _with_ranking(self._with_intervals(rows), tests, self.algorithm)
        order = np.argsort(pd.Index(self.rivals).get_indexer(rows.rival), kind="stable")
        return rows.iloc[order].reindex(columns=COLUMNS).reset_index(drop=True)

    def _with_intervals(self, rows: pd.DataFrame) -> pd.DataFrame:
        from scipy.special import stdtrit

        reach = np.sqrt(rows.variance) * stdtrit(rows.freedom, 1 - self.significance / 2)
        ends = {
            name: np.exp(rows.log + side * reach)
            for name, side in zip(RATIO, (0, -1, 1), strict=True)
        }
        return rows.assign(algorithm=self.algorithm, **ends | {RATIO[0]: np.exp(rows.log)})

    def _of(self, dataset: str) -> Iterator[dict[str, Any]]:
        """Columns with a row for each rival, for each part of a dataset."""
        rows = self.censoring[self.censoring.dataset == dataset]
        present = set(rows.algorithm)
        rivals = [name for name in self.rivals if name in present]
        if self.algorithm not in present or not rivals:
            return
        names, columns = [self.algorithm, *rivals], [CENSORED, "predictions"]
        columns += STAGE_SCORES + STAGE_COUNTS
        wide = rows.set_index(["unit", "algorithm"]).reindex(columns=columns).unstack()
        values = {column: wide[column][names].to_numpy(dtype=float) for column in columns}
        about = self.units[self.units.dataset == dataset].set_index("unit").reindex(wide.index)
        groups = Groups.of(about.get("group", [None] * len(about)))
        seeds = self._seed_variances(dataset, names)

        def ratio(
            chosen: Bools, score: str = CENSORED, count: str = "predictions"
        ) -> dict[str, Any]:
            chosen = chosen & (values[count][:, 0] > 0)
            found = _log_ratios(values[score][chosen], values[count][chosen], groups.draws[chosen])
            return found | {
                "dataset": dataset,
                "rival": rivals,
                "variance": found["variance"] + seeds,
            }

        every = np.ones(len(wide), dtype=bool)
        yield ratio(every) | {"by": "dataset"}
        for stage, score, count in zip(STAGES, STAGE_SCORES, STAGE_COUNTS, strict=True):
            yield ratio(every, score, count) | {"by": "stage", "level": stage}
        for column in about.columns.drop("dataset"):
            for level, chosen in _levels(about[column]):
                name = column.removeprefix(CONDITION)
                yield ratio(chosen) | {"by": "condition", "condition": name, "level": level}
        yield _worst_units(wide.index, values[CENSORED], rivals) | {"dataset": dataset}

    def _seed_variances(self, dataset: str, names: list[str]) -> Floats:
        """What the seeds add to each log ratio's variance. The dataset's holds for its parts."""
        rows = self.repeats[self.repeats.dataset == dataset].reindex(
            columns=["algorithm", CENSORED]
        )
        seeds = rows.astype({CENSORED: float}).groupby("algorithm")[CENSORED]
        variances = ((seeds.sem() / seeds.mean()) ** 2).reindex(names).fillna(0).to_numpy()
        return np.asarray(variances[0] + variances[1:])


@np.errstate(divide="ignore", invalid="ignore")
def _log_ratios(scores: Floats, counts: Floats, draws: np.ndarray) -> dict[str, Any]:
    """Of the first column's mean over each other's, with its variance by the delta method."""
    totals = np.nan_to_num(scores) * counts
    means = totals.sum(axis=0) / counts.sum(axis=0)
    shares = totals / totals.sum(axis=0) - counts / counts.sum(axis=0)
    groups = Groups(draws)
    size, shares = len(np.unique(draws)), groups.totals(shares)
    variance = ((shares[:, :1] - shares[:, 1:]) ** 2).sum(axis=0) * size / max(size - 1, 1)
    return {
        "units": len(scores),
        "crps": means[0],
        "rival_crps": means[1:],
        "log": np.where(means[0] == means[1:], 0.0, np.log(means[0] / means[1:])),
        "variance": variance if size >= FEWEST_UNITS else np.nan * variance,
        "freedom": size - 1,
    }


def _levels(settings: "pd.Series[Any]") -> Iterator[tuple[str, Bools]]:
    """Each setting of a condition, or thirds of the units if it is a number with many."""
    known = settings.dropna().infer_objects()
    count, numeric = known.nunique(), pd.api.types.is_numeric_dtype(known)
    if count < 2 or not (numeric or count <= min(_MOST_LABELS, len(known) - 1)):
        return
    if not numeric:
        for label, part in known.groupby(known.map(str)):
            yield str(label), settings.index.isin(part.index)
        return
    edges = np.quantile(known, [1 / 3, 2 / 3], method="lower")
    for _, part in known.groupby(known if count <= _MOST_NUMBERS else edges.searchsorted(known)):
        ends = dict.fromkeys(f"{end:.4g}" for end in (part.min(), part.max()))
        yield " to ".join(ends), settings.index.isin(part.index)


@np.errstate(divide="ignore", invalid="ignore")
def _worst_units(units: pd.Index, scores: Floats, rivals: list[str]) -> dict[str, Any]:
    """For each rival, the units on which the score exceeds that rival's by the most."""
    excess = np.nan_to_num(scores[:, :1] - scores[:, 1:])
    worst = np.argsort(-excess, axis=0, kind="stable")[:_WORST].T
    rival, place = np.nonzero(np.take_along_axis(excess.T, worst, axis=1) > 0)
    unit = worst[rival, place]
    ours, theirs = scores[unit, 0], scores[unit, rival + 1]
    keys = {"rival": np.array(rivals, dtype=object)[rival], "by": "unit", "level": units[unit]}
    return keys | {"units": 1, "crps": ours, "rival_crps": theirs, "log": np.log(ours / theirs)}


def _over_datasets(rows: pd.DataFrame, weights: "pd.Series[float]") -> pd.DataFrame:
    """Weighted geometric means. As in the leaderboard, a tiny dataset adds no variance."""
    rows = rows[rows.by.isin(["dataset", "stage"]) & np.isfinite(rows.log)]
    weight = rows.dataset.map(weights)
    parts = rows.assign(weight=weight, log=weight * rows.log, variance=weight**2 * rows.variance)
    groups = parts[weight > 0].groupby(["rival", "by", "level"], sort=False, dropna=False)
    sums = groups[["weight", "log", "variance", "units", "freedom"]].sum(min_count=1)
    means = sums.assign(log=sums.log / sums.weight, variance=sums.variance / sums.weight**2)
    return means.reset_index()


def _with_ranking(rows: pd.DataFrame, tests: pd.DataFrame, algorithm: str) -> pd.DataFrame:
    """Where the ranking has compared the pair, on a dataset or over all, its figures stand."""
    ahead, behind = tests[tests.algorithm == algorithm], tests[tests.opponent == algorithm]
    turned = 1 / behind[[RATIO[0], RATIO[2], RATIO[1]]].set_axis(RATIO, axis=1)
    pairs = [ahead.assign(rival=ahead.opponent), behind.assign(rival=behind.algorithm, **turned)]
    keys = ["dataset", "rival"]

    def keyed(table: pd.DataFrame) -> pd.DataFrame:
        return table[keys].astype(object).fillna("").join(table[RATIO].astype(float))

    known = keyed(pd.concat(pairs, ignore_index=True))
    found = keyed(rows)[keys].merge(known, how="left").set_axis(rows.index)
    replaced = (rows.by == "dataset") & found[RATIO[0]].notna()
    rows.loc[replaced, RATIO] = found.loc[replaced, RATIO]
    return rows
