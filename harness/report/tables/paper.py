"""`harness table`: algorithms by dataset, from the scores in a results folder."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from harness.errors import InputError, check_names
from harness.report.printed import PRINTED, PublishedTask, published_tasks
from harness.report.tables.exports import latex_tables, markdown_table
from harness.report.tables.headings import CRPS_MEANINGS, metric_heading
from harness.report.tables.sheet import LEAK, TIER, Sheet
from harness.runs.stored_scores import StoredScores
from harness.scoring.measuring import SILENCE_CHARGED, all_metrics, known_metrics
from harness.scoring.ranking.unit_errors import UnitErrors
from harness.scoring.ranking.wins import CENSORED
from harness.scoring.settings import WHOLE_LIFE, Settings, metric_names, spelled
from harness.text import csv_text, figure, markdown, some

FORMATS = ("latex", "markdown", "csv")
_KEYS = ["dataset", "algorithm"]
_NEARLY_ALL = 0.995


def paper_table(
    source: str | Path,
    metrics: str | Iterable[str] | None,
    form: str,
    algorithms: Sequence[str] = (),
    focus: str | None = None,
) -> str:
    """A table for each metric, with the best of each dataset in bold. CSV holds them all in one.

    Unless metrics are named, each paper whose tasks were run first gets a table of its own metric.
    """
    check_names("--format", [form], FORMATS)
    results = _Results(source, algorithms, focus)
    asked = metrics or results.manifest["settings"].get("metrics")
    papers: dict[tuple[str, str], list[str]] = {}
    for dataset, task in () if asked else results.tasks.items():
        for name in task.metrics if task.metrics[-1] in results.rows else ():
            papers.setdefault((name, task.paper), []).append(dataset)
    names = metric_names(asked or [*(name for name, _ in papers), results.usual])
    names = tuple(known_metrics(names, {*all_metrics(), *results.rows.select_dtypes("number")}))
    for name in names:
        if name not in results.rows or results.rows[name].isna().all():
            raise InputError(
                f"--metrics: {source} has no value of {name}. Costs need --costs, crps_skill needs "
                "fleet-life, computation is measured only by `run`, and stored scores lack the "
                "metrics of later releases."
            )
    if form == "csv":
        parts = [results.values(n).reset_index().assign(metric=n) for n in dict.fromkeys(names)]
        table = pd.concat(parts, ignore_index=True)
        return csv_text(table[["metric", *table.columns.drop("metric")]])
    sheets = [results.sheet(name, datasets) for (name, _), datasets in papers.items()]
    sheets += [
        results.sheet(name, results.datasets) for name in (names if asked else [results.usual])
    ]
    if form == "markdown":
        return "\n".join(f"{markdown(s.title)}\n\n{markdown_table(s)}\n" for s in sheets)
    return "\n".join(map(latex_tables, sheets))


class _Results:
    """The score tables of a folder. `order` has the leaderboard's algorithms, then the others."""

    def __init__(self, source: str | Path, algorithms: Sequence[str], focus: str | None) -> None:
        stored = StoredScores(source, "RUN")
        self.manifest, self.tables, tables = stored.manifest, stored.tables, stored.tables
        self.truth, settings = stored.recorded_truth(), stored.manifest["settings"]
        self.significance = settings.get("significance", Settings.significance)
        self.rows = tables["datasets"].merge(tables["computation"], how="left", on=_KEYS)
        self.repeats = tables.get("repeats", pd.DataFrame(columns=_KEYS))
        board = tables["leaderboard"]
        self.board = board[board.algorithm.isin(self.rows.algorithm)].set_index("algorithm")
        self.tiers = self.board.get("tier", pd.Series(dtype=float)).dropna()
        self.order = list(dict.fromkeys([*self.board.index, *self.rows.algorithm]))
        self.datasets = list(self.rows.dataset.unique())
        self.tasks = published_tasks({name: stored.infos[name] for name in self.datasets})
        check_names("algorithm in --algorithm:", algorithms, self.order)
        check_names("algorithm in --focus:", filter(None, [focus]), self.order)
        self.focus = focus or settings.get("focus")
        self.order = [n for n in self.order if not algorithms or n in (*algorithms, self.focus)]

    @property
    def usual(self) -> str:
        """The CRPS that ranked these results. Format 1 has only the one."""
        by_unit = spelled(self.manifest["settings"].get("rank_by", "")) == "crps"
        return "crps" if by_unit or CENSORED not in self.rows else CENSORED

    def values(self, metric: str) -> pd.DataFrame:
        return self._grid(self.rows.set_index(_KEYS)[metric])

    def sheet(self, metric: str, datasets: list[str]) -> Sheet:
        pairs, known = self.rows.set_index(_KEYS), all_metrics().get(metric)
        values, ranked = self.values(metric), self._grid(~pairs.reference).eq(True)
        # Most metrics cover only the predictions that were given, so silence could improve them.
        counts_silence = known is not None and (
            known.family in SILENCE_CHARGED or known.family == "computation"
        )
        partial = self._grid(pairs.answered < _NEARLY_ALL).eq(True) & (not counts_silence)
        eligible = ranked & ~partial
        seeds = self.repeats.reindex(columns=[*_KEYS, metric]).astype({metric: float})
        spreads = self._grid(seeds.groupby(_KEYS)[metric].std())
        texts = values.map(_digits)
        best = eligible & _best(values.where(eligible), texts, known.best if known else None)
        cells = texts + spreads.map(lambda sd: "" if pd.isna(sd) else f" ± {_digits(sd, 2)}")
        tasks = {
            n: task for n, task in self.tasks.items() if n in datasets and metric in task.metrics
        }
        tested = []
        for dataset in datasets if tasks or self.focus else ():
            if errors := UnitErrors.of(self.tables, self.truth, dataset, metric):
                tested.append(dataset)
                cells[dataset] = self._judged(
                    errors, (texts if dataset in tasks else cells)[dataset], dataset in tasks
                )
        partial, best = partial[datasets], best[datasets]
        cells = cells[datasets] + partial.map(lambda marked: "*" * marked)
        keys = pd.DataFrame({"#": list(map(self._rank, self.order))}, self.order)
        keys["Algorithm"] = list(map(self._name, self.order))
        if len(self.tiers):
            keys[TIER] = self.tiers.reindex(self.order).map(figure)
        rows = [[*keys.loc[name], *cells.loc[name]] for name in self.order]
        for name, figures in _printed(tasks, metric).items():
            start = [PRINTED, name, "-"][: keys.shape[1]]
            rows.append([*start, *(figures.get(dataset, "-") for dataset in datasets)])
        bold = {(int(row), int(at) + keys.shape[1]) for row, at in np.argwhere(best.to_numpy())}
        with_sd = seeds[seeds.dataset.isin({*datasets} - ({*tasks} & {*tested}))]
        said = self._caption(metric, known.best if known else None, with_sd, datasets)
        said[-1:-1] = [*self._on_tests(datasets, tested, tasks), *_on_printed(tasks)]
        if partial.any(axis=None):
            said.append("* Over 0.5% of the predictions are missing, and are not counted.")
        return Sheet(
            " ".join(filter(None, said)), [*keys, *map(self._title, datasets)], rows, bold=bold
        )

    def _judged(self, errors: UnitErrors, cells: pd.Series, with_intervals: bool) -> pd.Series:
        """A dataset's cells, with a mark where they differ significantly from the focus entry."""
        p_values = errors.p_values(self.focus, self.order) if self.focus else {}
        cells = cells + ["†" * (p_values.get(name, 1) < self.significance) for name in self.order]
        ends = (with_intervals and errors.interval(n, self.significance) for n in self.order)
        return cells + [f" ({_digits(e[0])} to {_digits(e[1])})" if e else "" for e in ends]

    def _on_tests(
        self, datasets: list[str], tested: list[str], tasks: Collection[str]
    ) -> Iterator[str]:
        if {*tasks} & {*tested}:
            level = f"{100 - 100 * self.significance:g}%"
            yield f"In brackets: the {level} confidence interval, over the test units and seeds."
        if self.focus and tested:
            yield (
                f"† Significantly different from {self.focus} at the {100 * self.significance:g}% "
                "level, by a paired t-test over the units or groups that allows for any seeds, "
                "with Holm's correction within each column."
            )
        if self.focus and (untested := [name for name in datasets if name not in tested]):
            yield f"Differences were not tested on {some(untested, 4)}."

    def _grid(self, by_pair: pd.Series) -> pd.DataFrame:
        pairs = pd.MultiIndex.from_product([self.datasets, self.order], names=_KEYS)
        grid = by_pair.reindex(pairs).unstack("dataset")
        return grid.loc[self.order, self.datasets].rename_axis(columns=None)

    def _title(self, dataset: str) -> str:
        """A paper's own name for its task, unless two datasets would share it."""
        titles = {name: task.title for name, task in self.tasks.items()}
        return titles.get(dataset, dataset) if len({*titles.values()}) == len(titles) else dataset

    def _name(self, algorithm: str) -> str:
        marks = {"self_reported": "self-reported", "possible_leak": LEAK}
        marked = self.board.reindex(index=[algorithm], columns=list(marks)).iloc[0].eq(True)
        return algorithm + "".join(f" ({marks[key]})" for key in marked.index[marked])

    def _rank(self, algorithm: str) -> str:
        if algorithm not in self.board.index:
            return "ref"
        rank = self.board["rank"][algorithm]
        shared = bool((self.board["rank"] == rank).sum() > 1)
        return "n/a" if pd.isna(rank) else f"{'=' * shared}{rank:.0f}"

    def _caption(
        self, metric: str, best: float | None, seeds: pd.DataFrame, datasets: list[str]
    ) -> list[str]:
        """Its sentences. The last names the benchmark, or is empty."""
        ways = {math.inf: "the highest", -math.inf: "the lowest"}
        if (known := all_metrics().get(metric)) is not None:
            ways |= {known.bounds[0]: "the lowest", known.bounds[1]: "the highest"}
        papers = {self.tasks[n].paper if n in self.tasks else "" for n in datasets}
        where = (
            f"on the tasks of {papers.pop()}" if len(papers) == 1 and all(papers) else "by dataset"
        )
        said = [f"{metric_heading(metric)} {where}."]
        if metric in CRPS_MEANINGS:
            said.append(f"It is {CRPS_MEANINGS[metric]}.")
        if metric in ("mape", "life_mape"):
            said.append("It is in percent.")
        if best is not None:
            said.append(
                f"Bold: {ways.get(best, f'the nearest to {best:g}')} of the ranked algorithms."
            )
        said.append("# is the overall rank; ref marks a control.")
        if len(self.tiers):
            said.append("Within a tier, the overall scores do not differ significantly.")
        if seeds[metric].notna().any():
            counts = " or ".join(map(str, sorted(set(seeds.groupby(_KEYS).size()))))
            said.append(f"± is the standard deviation over {counts} seeds.")
        units = {self._title(n): self.manifest["datasets"][n]["time_unit"] for n in datasets}
        said += [_time_units(units), *self._cautions(metric)]
        label = (self.manifest.get("benchmark") or {}).get("label")
        return [*said, f"{label}." if label else ""]

    def _cautions(self, metric: str) -> Iterable[str]:
        rows = self.rows
        seen = rows.algorithm[rows.reference & rows.algorithm.isin(self.board.index)].unique()
        if len(seen := [name for name in seen if name in self.order]):
            yield f"{some(seen)} is not ranked on the datasets that its weights were trained on."
        if self.manifest["format"] in (2, 3) and (rows.ranked_by == WHOLE_LIFE).any():
            yield "These ranks are an older version's. For the tiers, score the folder again."
        if leaky := [n for n in self.datasets if self.manifest["datasets"][n].get("leaks")]:
            yield f"The manifest records a {LEAK} in {some(leaky)}."
        known = all_metrics().get(metric)
        names = rows.algorithm[rows.reindex(columns=["other_machine"]).other_machine.eq(True)]
        if known and known.family == "computation" and len(names):
            yield f"Measured on another machine: {some(names.unique(), 30)}."


def _printed(tasks: Mapping[str, PublishedTask], metric: str) -> dict[str, dict[str, str]]:
    """Each printed row's figures, by dataset."""
    rows: dict[str, dict[str, str]] = {}
    for dataset, task in tasks.items():
        for row in task.rows:
            rows.setdefault(row.name, {})[dataset] = row.figures[metric]
    return rows


def _on_printed(tasks: Mapping[str, PublishedTask]) -> Iterator[str]:
    """Who read what, and where the papers' protocols are questionable."""
    if tasks:
        theirs = {row.citation: row.inputs for task in tasks.values() for row in task.rows}
        ours: dict[str, list[str]] = {}
        for task in tasks.values():
            ours.setdefault(task.inputs, []).append(task.title)
        yield "A printed row is a paper's own figure, and is not ranked or tested."
        yield (
            "Inputs: " + "; ".join(f"{inputs} ({paper})" for paper, inputs in theirs.items()) + "."
        )
        yield (
            "The others could read: " + "; ".join(f"{i} ({some(d)})" for i, d in ours.items()) + "."
        )
        yield from dict.fromkeys(task.caveat for task in tasks.values())


def _digits(value: float, count: int = 3) -> str:
    """As `figure`, but with its trailing zeros, so that a column shows one precision."""
    text = figure(value, count)
    padded = f"{value + 0.0:#.{count}g}"
    return text if text == "-" or "e" in padded or "e" in text else padded.removesuffix(".")


def _best(values: pd.DataFrame, texts: pd.DataFrame, best: float | None) -> pd.DataFrame:
    """Where a cell reads the same as its column's best value."""
    if best is None:
        return pd.DataFrame(False, values.index, values.columns)
    values = values.astype(float)
    loss = -math.copysign(1, best) * values if math.isinf(best) else abs(values - best)
    return texts.eq(values.where(loss.eq(loss.min())).max().map(_digits)) & values.notna()


def _time_units(by_dataset: Mapping[str, str]) -> str:
    units = pd.Series(by_dataset)
    if not len(units := units[units != ""]):
        return ""
    usual = units.mode()[0]
    others = [f"{unit} for {name}" for name, unit in units.items() if unit != usual]
    return f"Time is in {usual}" + (f", but {', '.join(others)}." if others else ".")
