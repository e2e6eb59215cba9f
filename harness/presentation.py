"""The leaderboards as cells of text, for the terminal, Markdown and the report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from harness.scoring.scores import Scores
from harness.scoring.settings import Settings, flag
from harness.text import counted, figure, markdown


@dataclass(frozen=True)
class Sheet:
    """A table of text. The columns in `left` hold names, and the others numbers.

    `values` holds the same rows unrounded, under the score tables' column names.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Sequence[int] = (1,)
    values: pd.DataFrame | None = field(default=None, compare=False)


@dataclass(frozen=True)
class _Column:
    """Makes a cell from a row's `fields`."""

    cell: Callable[[Any], str]
    fields: Sequence[str]


def _of(name: str, shown: Callable[[Any], str]) -> _Column:
    return _Column(lambda row: shown(getattr(row, name)), [name])


def percent(value: Any) -> str:
    """A share as `57%`."""
    return "-" if pd.isna(value) else f"{value:.0%}"


def decimals(value: Any) -> str:
    """A score near 1 as `0.57`."""
    return figure(value) if pd.isna(value) or abs(value) >= 10 else f"{round(value, 2) + 0.0:.2f}"


def dataset_title(scores: Scores, dataset: str) -> str:
    """`nasa (3 units)`, and always says so if the data is synthetic."""
    units = scores.datasets.units[scores.datasets.dataset == dataset].iloc[0]
    kind = "synthetic, " if scores.run.datasets[dataset].synthetic else ""
    return f"{dataset} ({kind}{counted(units, 'unit')})"


def predicting(scores: Scores, dataset: str) -> list[str]:
    """A dataset's algorithms, best first, less those that `against` gave only the scores of."""
    run, rows = scores.run, scores.datasets
    present = [a for a in run.taking_part(dataset) if run.algorithms[a].role != "baseline"]
    return [name for name in rows.algorithm[rows.dataset == dataset] if name in present]


def overall_sheet(scores: Scores) -> Sheet:
    """The leaderboard over all datasets."""
    board, synthetic = scores.leaderboard, scores.datasets.groupby("dataset").synthetic.first()
    columns = _ranking_columns(scores)
    if synthetic.nunique() == 2:
        columns["Real"] = _of("win_rate_real", percent)
        columns["Synthetic"] = _of("win_rate_synthetic", percent)
    columns["Sets"] = _of("datasets", str)
    columns["Skill"] = _of("crps_skill", decimals)
    columns["Answered"] = _of("answered", _answered)
    kinds = f"{(~synthetic).sum()} real and {synthetic.sum()} synthetic"
    title = f"Leaderboard over {counted(len(synthetic), 'dataset')}"
    return _sheet(f"{title}: {kinds}" if synthetic.any() else title, columns, board)


def dataset_sheet(scores: Scores, dataset: str, wide: bool = False) -> Sheet:
    """One dataset's leaderboard. Unless `wide` it fits in 80 columns."""
    rows = scores.datasets[scores.datasets.dataset == dataset]
    columns = _ranking_columns(scores)
    if scores.protocols()[dataset]["predictions"] > rows.units.iloc[0]:
        columns["PH"] = _of("ph", figure)
    else:  # One prediction for each unit, as in C-MAPSS's published test.
        columns["RMSE"] = _of("rmse", figure)
        columns["PHM08"] = _of("phm08", figure)
    columns["Cone"] = _of("alpha_lambda", percent)
    columns["RA"] = _of("ra", decimals)
    if wide:
        columns["CRA"] = _of("cra", decimals)
        columns["Convergence"] = _of("convergence", decimals)
    columns["CRPS"] = _of("crps", figure)
    if wide:
        columns["Skill"] = _of("crps_skill", decimals)
    columns["Cover"] = _of("coverage_90", percent)
    if wide:
        columns["q"] = _of("q", decimals)
    if wide or (rows.answered < 1).any():
        columns["Answered"] = _of("answered", _answered)
    return _sheet(dataset_title(scores, dataset), columns, rows)


def winners_sheet(scores: Scores) -> Sheet:
    """A line for each dataset."""
    rows = []
    for dataset, ranked in scores.datasets.groupby("dataset", sort=False):
        best, own = ranked.iloc[0], scores.units[scores.units.dataset == dataset]
        lives = own.eol[own.algorithm == best.algorithm]
        span = f"{figure(lives.min())} to {figure(lives.max())}"
        shown = ", ".join(map(figure, lives)) if len(lives) <= 3 else span
        kind = "synthetic" if best.synthetic else "real"
        rows.append([str(dataset), kind, str(best.units), shown, best.algorithm])
    return Sheet("Datasets", ["Dataset", "Data", "Units", "Lives", "First"], rows, (0, 1, 4))


def extra_sheets(scores: Scores) -> list[Sheet]:
    """The tables that options ask for: costs and requirements."""
    sheets, rows = [], scores.datasets
    keys: dict[str, _Column] = {"Algorithm": _of("algorithm", str)}
    if rows.dataset.nunique() > 1:
        keys = {"Dataset": _of("dataset", str)} | keys
    if scores.settings.costs:
        costs = {
            "Failed": _of("failed_in_service", percent),
            "Cost rate": _of("cost_rate", figure),
            "Saved": _of("saving_vs_failure", percent),
            "vs fixed age": _of("saving_vs_fixed_age", percent),
            "ROI": _of("roi", decimals),
        }
        title = "Replacement policy: savings against running to failure, and the best fixed age"
        sheets.append(_sheet(title, keys | costs, rows, range(len(keys))))
    if scores.settings.require:
        needs, lines = scores.requirements, []
        for _, own in needs.groupby(["dataset", "algorithm"], sort=False):
            missed = [f"{r.requirement} ({figure(r.value)})" for r in own[~own.passed].itertuples()]
            names = [column.cell(own.iloc[0]) for column in keys.values()]
            lines.append([*names, "FAIL" if missed else "pass", ", ".join(missed)])
        header = [*keys, "Result", "Missed (value)"]
        title = f"Requirements: {scores.settings.require}"
        sheets.append(Sheet(title, header, lines, range(len(header))))
    return sheets


def legend(scores: Scores, columns: Sequence[str]) -> str:
    """What the short column names mean, and the settings behind them."""
    settings = scores.settings
    order = "the hierarchy" if settings.rank_by == "hierarchy" else settings.rank_by
    meanings = {
        "Wins": f"the share of (unit, opponent) pairs won, by {order}",
        "Sets": "datasets taken part in",
        "PH": "prognostic horizon",
        "Cone": "units that pass alpha-lambda",
        "RA": "relative accuracy",
        "Skill": "CRPS skill over fleet-life",
        "Cover": "coverage of the 90% interval",
    }
    shown = ["alpha", "ph_alpha", "beta", "lam"]
    shown += [n for n in settings.differences(Settings()) if n not in (*shown, "require", "costs")]
    options = (f"{flag(name)} {getattr(settings, name)}".removesuffix(" True") for name in shown)
    said = "; ".join(f"{name}: {text}" for name, text in meanings.items() if name in columns)
    return f"{said}. Scored with {' '.join(options)}."


def notes(scores: Scores) -> list[str]:
    """What was not scored, and why."""
    said = []
    for label, units in (
        ("Censored (no end of life, so not scored)", scores.censored),
        ("No prediction time to score", scores.unscored),
    ):
        groups = units.groupby("dataset", sort=False).unit
        if len(units):
            said.append(f"{label}: {'; '.join(f'{some(u)} in {d}' for d, u in groups)}.")
    everywhere = scores.datasets.dataset.nunique()
    for name, own in scores.not_applicable.groupby("algorithm", sort=False):
        where = some(own.dataset) if len(own) < everywhere or len(own) == 1 else "any dataset"
        said.append(f"{name} does not apply to {where}: {own.reason.iloc[0].rstrip('.')}.")
    for (name, dataset), own in scores.failures.groupby(["algorithm", "dataset"], sort=False):
        units = own.unit.dropna().loc[lambda names: names != ""]
        where = (f" on {counted(len(units), 'unit')} of" if len(units) else " on") + f" {dataset}"
        said.append(f"FAILED: {name}{where if dataset else ''}: {own.reason.iloc[0]}")
    return said + [f"Left out {row.dataset}: {row.reason}" for row in scores.skipped.itertuples()]


def markdown_table(sheet: Sheet) -> str:
    """A sheet without its title."""
    rule = ["---" if index in sheet.left else "--:" for index in range(len(sheet.header))]
    header, *rows = ([markdown(cell) for cell in row] for row in (sheet.header, *sheet.rows))
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def markdown_leaderboard(scores: Scores) -> str:
    """The text of leaderboard.md."""
    sheets = [(dataset_sheet(scores, name, wide=True), v) for name, v in scores.verdicts.items()]
    if len(sheets) > 1:
        sheets.insert(0, (overall_sheet(scores), scores.verdict))
    sheets += [(sheet, "") for sheet in extra_sheets(scores)]
    parts = ["# Leaderboard"]
    for sheet, verdict in sheets:
        parts += [f"## {markdown(sheet.title)}", markdown(verdict), markdown_table(sheet)]
    remarks = [legend(scores, [name for s, _ in sheets for name in s.header]), *notes(scores)]
    parts += ["## Notes", "\n".join(f"- {markdown(remark)}" for remark in remarks)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _ranking_columns(scores: Scores) -> dict[str, _Column]:
    def interval(row: Any) -> str:
        low, high = row.win_rate_low, row.win_rate_high
        return "-" if pd.isna(low) else f"{100 * low:.0f}-{high:.0%}"

    def rank(row: Any) -> str:
        unranked = "ref" if getattr(row, "reference", False) else "n/a"
        return unranked if pd.isna(row.rank) else str(row.rank)

    return {
        "#": _Column(rank, ["rank"]),
        "Algorithm": _of("algorithm", str),
        "Wins": _of("win_rate", percent),
        f"{100 - 100 * scores.settings.significance:g}% CI": _Column(
            interval, ["win_rate_low", "win_rate_high"]
        ),
    }


def _sheet(
    title: str,
    columns: dict[str, _Column],
    rows: pd.DataFrame,
    left: Sequence[int] = (1,),
) -> Sheet:
    cells = [[column.cell(row) for column in columns.values()] for row in rows.itertuples()]
    fields = [name for column in columns.values() for name in column.fields]
    return Sheet(title, list(columns), cells, left, rows[fields])


def _answered(share: float) -> str:
    """Never rounded up to 100%."""
    return ">99%" if 0.995 <= share < 1 else percent(share)


def some(names: Sequence[str], most: int = 8) -> str:
    """`a, b and 3 more`."""
    listed = list(names)
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more
