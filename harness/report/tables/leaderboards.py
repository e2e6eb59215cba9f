"""The leaderboards: over all datasets, and for each dataset or published task."""

from dataclasses import replace
from typing import Any

import pandas as pd

from harness.report.printed import PRINTED, PublishedTask, published_tasks
from harness.report.tables.headings import interval_heading, metric_heading
from harness.report.tables.sheet import (
    INPUTS,
    LEAK,
    LEARNS,
    SOURCE,
    TIER,
    WARNING,
    Column,
    Sheet,
    answered_share,
    column_of,
    interval_column,
    sheet_of,
)
from harness.scoring.ranking.tables import skill_of
from harness.scoring.ranking.unit_errors import UnitErrors
from harness.scoring.ranking.wins import CENSORED
from harness.scoring.scores import Scores
from harness.scoring.settings import WHOLE_LIFE
from harness.text import counted, decimals, figure, percent, some


def dataset_title(scores: Scores, dataset: str) -> str:
    """`nasa (3 failed units, 1 running)`. It says if the data is synthetic, or of one group."""
    row = _first_row(scores, dataset)
    units = counted(row.units, "failed unit" if row.running_units else "unit")
    facts = [*["synthetic"] * bool(row.synthetic), units, *_dependence(row)]
    facts += [LEAK] * bool(scores.run.datasets[dataset].leaks)
    return f"{dataset} ({', '.join(facts)})"


def _first_row(scores: Scores, dataset: str) -> pd.Series:
    return scores.datasets.iloc[(scores.datasets.dataset == dataset).argmax()]


def _dependence(row: Any) -> list[str]:
    facts = [f"{row.running_units:,} running"] if row.running_units else []
    if pd.notna(row.within_group):
        return [*facts, f"within {row.within_group} only"]
    return facts if pd.isna(row.scored_groups) else [*facts, counted(row.scored_groups, "group")]


def overall_sheet(scores: Scores) -> Sheet:
    """The leaderboard over all datasets: the hierarchy's four levels, then what ranks."""
    counts = scores.datasets[scores.datasets.weight > 0]
    synthetic = counts.groupby("dataset").synthetic.first()
    parts = scores.leaderboard.assign(reference=False), scores.references.assign(reference=True)
    board = pd.concat(parts, ignore_index=True).query("datasets > 0")
    columns = _names(scores, board)
    if not scores.settings.metrics:
        columns["Lasting PH"] = column_of("ph_lasting_share", percent)
        columns["In cone"] = column_of("alpha_share", percent)
        columns |= {
            "Median RA": column_of("ra_median", decimals),
            "Conv.": column_of("convergence", decimals),
        }
    columns |= _wins(scores)
    if board.relative_crps.notna().any():
        columns["Rel. CRPS"] = column_of("relative_crps", decimals)
    if not scores.settings.metrics:
        columns |= _skill("skill", board)
        if synthetic.nunique() == 2:
            columns["Real"] = column_of("win_rate_real", percent)
            columns["Synth."] = column_of("win_rate_synthetic", percent)
    columns |= (asked := _asked(scores, board, columns))
    if board.filled_in.any():
        columns["Filled"] = column_of("filled_in", lambda count: str(count or "-"))
    elif board.datasets.nunique() > 1:
        columns["Sets"] = column_of("datasets", str)
    if (board.answered < 1).any():
        columns["Answered"] = column_of("answered", answered_share)
    kinds = f"{(~synthetic).sum()} real and {synthetic.sum()} synthetic"
    title = f"Leaderboard over {counted(len(synthetic), 'dataset')}"
    sheet = sheet_of(f"{title}: {kinds}" if synthetic.any() else title, columns, board)
    spare = ["Sets", "Synth.", "Real", "Skill CI", LEARNS, interval_heading(scores), SOURCE]
    spare += ["Answered", "Skill", "Filled"]
    return replace(sheet, spare=[name for name in spare if name not in asked])


def dataset_sheet(scores: Scores, dataset: str) -> Sheet:
    """One dataset's leaderboard."""
    if task := published_tasks(scores.run.datasets).get(dataset):
        return _task_sheet(scores, dataset, task)
    rows = _rows_of(scores, dataset)
    rule = rows.ranked_by.iloc[0]
    columns = _names(scores, rows) | _wins(scores)
    if rule in (WHOLE_LIFE, CENSORED) and CENSORED in rows:
        columns["CRPS"] = column_of(CENSORED, figure)
    if not scores.settings.metrics:
        columns |= _usual(scores, dataset, rows)
    if (rows.repeats > 1).any() and {"Skill", "crps_skill"} & {*columns, *scores.shown_metrics}:
        columns["Skill SD"] = column_of("crps_skill_sd", lambda sd: figure(sd, 2))
    columns |= (asked := _asked(scores, rows, columns))
    if (rows.answered < 1).any():
        columns["Answered"] = column_of("answered", answered_share)
    spare = ["q", "CRA", "Conv.", "Qual.", metric_heading("crps"), "Log CRPS", "Skill CI"]
    spare += [LEARNS, "Cover", SOURCE, "RA", "Cone"]
    kept = {*scores.shown_metrics, rule}
    spare = [
        n for n in spare if n in columns and n not in asked and not kept & {*columns[n].fields}
    ]
    return replace(sheet_of(dataset_title(scores, dataset), columns, rows), spare=spare)


def _task_sheet(scores: Scores, dataset: str, task: PublishedTask) -> Sheet:
    """A paper's task leads with that paper's metric, and ends with its printed rows."""
    rows = _with_interval(scores, dataset, task)
    columns = _names(scores, rows) | {
        metric_heading(task.metrics[0]): column_of(task.metrics[0], figure)
    }
    columns[interval_heading(scores)] = interval_column(task.metrics[0], _span)
    columns |= {metric_heading(name): column_of(name, figure) for name in task.metrics[1:]}
    columns |= {"CRPS": column_of(CENSORED, figure), "Cover": column_of("coverage_90", percent)}
    columns |= {"Wins": column_of("win_rate", percent)}
    columns |= _asked(scores, rows, columns)
    if (rows.answered < 1).any():
        columns["Answered"] = column_of("answered", answered_share)
    columns[INPUTS] = Column(lambda row: task.inputs, [])
    sheet = sheet_of(dataset_title(scores, dataset), columns, rows)
    printed = [
        {"#": PRINTED, "Algorithm": row.name, INPUTS: row.inputs}
        | {metric_heading(name): text for name, text in row.figures.items()}
        for row in task.rows
    ]
    cells = [*sheet.rows, *([row.get(head, "-") for head in columns] for row in printed)]
    return replace(sheet, rows=cells, values=None, spare=[LEARNS, "Wins", INPUTS, SOURCE])


def _with_interval(scores: Scores, dataset: str, task: PublishedTask) -> pd.DataFrame:
    """A dataset's rows, with the ends of the interval of the task's leading metric."""
    rows, lead = _rows_of(scores, dataset), task.metrics[0]
    rows = rows.reindex(columns=list(dict.fromkeys([*rows, *task.metrics])))
    tables = {name: getattr(scores, name) for name in ("datasets", "units", "censoring", "repeats")}
    errors, level = UnitErrors.of(tables, scores.run.details, dataset, lead), scores.settings
    ends = [
        (errors and errors.interval(a, level.significance)) or (None,) * 2 for a in rows.algorithm
    ]
    return rows.join(pd.DataFrame(ends, rows.index, [f"{lead}_low", f"{lead}_high"], dtype=float))


def _span(low: float, high: float) -> str:
    return f"{figure(low)} to {figure(high)}"


def tasks_sheet(scores: Scores, tasks: dict[str, PublishedTask]) -> Sheet:
    """One algorithm on every task, so that none is picked by its result there."""
    name, lines = scores.settings.focus or scores.leaderboard.algorithm.iloc[0], []
    for dataset, task in tasks.items():
        rows, lead = _with_interval(scores, dataset, task), task.metrics[0]
        for row in rows[rows.algorithm == name].itertuples():
            ours = (
                figure(getattr(row, lead)),
                interval_column(lead, _span).cell(row),
                percent(row.coverage_90),
            )
            lines.append(
                [dataset, metric_heading(lead), *ours, task.best.figures[lead], task.best.name]
            )
    header = ["Task", "Metric", "Value", interval_heading(scores), "Cover", "Best printed", "By"]
    title = f"Published tasks: {name}, beside the best figure that is printed for each"
    return Sheet(title, header, lines, (0, 1, 6), spare=["By"])


def _rows_of(scores: Scores, dataset: str) -> pd.DataFrame:
    rows = scores.datasets[scores.datasets.dataset == dataset]
    return rows.merge(scores.computation, how="left", on=["dataset", "algorithm"])


def _usual(scores: Scores, dataset: str, rows: pd.DataFrame) -> dict[str, Column]:
    """The columns of a dataset's leaderboard without `--metrics`."""
    rule = rows.ranked_by.iloc[0]
    columns = _skill(skill_of(rule), rows)
    if rule in (WHOLE_LIFE, "log_crps") and "log_crps" in rows:
        columns |= {
            "Qual.": column_of("qualified", percent),
            "Log CRPS": column_of("log_crps", figure),
        }
    if scores.protocols()[dataset]["predictions"] > rows.units.iloc[0]:
        columns["PH"] = column_of("ph", figure)
    else:  # One prediction for each unit, as in C-MAPSS's published test.
        columns |= {"RMSE": column_of("rmse", figure), "PHM08": column_of("phm08", figure)}
    columns |= {"Cone": column_of("alpha_lambda", percent), "RA": column_of("ra", decimals)}
    columns |= {"CRA": column_of("cra", decimals), "Conv.": column_of("convergence", decimals)}
    columns |= {
        metric_heading("crps"): column_of("crps", figure),
        "Cover": column_of("coverage_90", percent),
    }
    return columns | {"q": column_of("q", decimals)}


def _asked(scores: Scores, rows: pd.DataFrame, present: dict[str, Column]) -> dict[str, Column]:
    """The columns of `--metrics` and `--rank-by` that are not there yet."""
    shown = {name for column in present.values() for name in column.fields}
    names = [name for name in scores.shown_metrics if name in rows and name not in shown]
    heads = {name: metric_heading(name) for name in names}
    return {
        name if head in present else head: column_of(name, figure) for name, head in heads.items()
    }


def errors_sheet(scores: Scores, dataset: str) -> Sheet:
    """The conventional errors of the point estimate."""
    rows = _rows_of(scores, dataset)
    columns = {"Algorithm": column_of("algorithm", str)}
    names = ["rmse", "mae", "mape", "life_mape", "bias", "rmse_pooled", "rmse_last"]
    names = [name for name in names if name in rows]
    heads = {"mape": "MAPE of RUL (%)", "life_mape": "MAPE of life (%)", "bias": "Bias"}
    columns |= {heads.get(name, metric_heading(name)): column_of(name, figure) for name in names}
    columns["Answered"] = column_of("answered", answered_share)
    unit = scores.run.datasets[dataset].time_unit
    title = f"Errors of the {scores.settings.location} RUL" + f", in {unit}" * bool(unit)
    return sheet_of(f"{title} (RMSE weights the units equally)", columns, rows, (0,))


def winners_sheet(scores: Scores) -> Sheet:
    """A line for each dataset, the real ones first."""
    rows = []
    for dataset in scores.verdicts:
        best = _first_row(scores, dataset)
        units = scores.units
        lives = units.eol[(units.dataset == dataset) & (units.algorithm == best.algorithm)]
        span = f"{figure(lives.min())} to {figure(lives.max())}"
        shown = ", ".join(map(figure, lives)) if len(lives) <= 3 else span
        kind = ", ".join(["synthetic" if best.synthetic else "real", *_dependence(best)])
        kind += f", {LEAK}" * bool(scores.run.datasets[dataset].leaks)
        weight, first = f"{best.weight:.2f}", first_place(scores, dataset) or "-"
        rows.append([dataset, kind, str(best.units), shown, weight, best.ranked_by, first])
    header = ["Dataset", "Data", "Units", "Lives", "Weight", "Ranked by", "First"]
    return Sheet("Datasets", header, rows, (0, 1, 5, 6), spare=("Lives", "Units"))


def first_place(scores: Scores, dataset: str) -> str:
    """The algorithms that have rank 1 on a dataset."""
    rows = scores.datasets[scores.datasets.dataset == dataset]
    return some(rows.algorithm[rows["rank"].eq(1).fillna(False)], 2)


def _names(scores: Scores, rows: pd.DataFrame) -> dict[str, Column]:
    shared = set(rows["rank"][rows["rank"].duplicated()].dropna())

    def rank(row: Any) -> str:
        unranked = "ref" if row.reference else "n/a"
        return unranked if pd.isna(row.rank) else f"{'=' * (row.rank in shared)}{row.rank}"

    columns = {"#": Column(rank, ["rank"]), "Algorithm": column_of("algorithm", str)}
    if rows.tier.notna().any():
        columns[TIER] = column_of("tier", figure)
    if marked := set(scores.leaderboard.algorithm[scores.leaderboard.possible_leak]):
        columns[WARNING] = Column(lambda row: LEAK * (row.algorithm in marked), [])
    if len({scores.learns_from.get(name) for name in scores.leaderboard.algorithm} - {None}) > 1:
        columns[LEARNS] = Column(lambda row: scores.learns_from.get(row.algorithm, "-"), [])
    if claimed := set(scores.leaderboard.algorithm[scores.leaderboard.self_reported]):
        columns[SOURCE] = Column(lambda row: "self-reported" * (row.algorithm in claimed), [])
    return columns


def _wins(scores: Scores) -> dict[str, Column]:
    ends = interval_column("win_rate", lambda low, high: f"{100 * low:.0f}-{high:.0%}")
    return {"Wins": column_of("win_rate", percent), interval_heading(scores): ends}


def _skill(name: str, rows: pd.DataFrame) -> dict[str, Column]:
    if name not in rows or rows[name].isna().all():
        return {}
    ends = interval_column(name, lambda low, high: f"{decimals(low)} to {decimals(high)}")
    return {"Skill": column_of(name, decimals), "Skill CI": ends}
