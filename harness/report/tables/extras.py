"""The tables that an option asks for."""

from harness.report.printed import published_tasks
from harness.report.tables.headings import metric_heading
from harness.report.tables.leaderboards import tasks_sheet
from harness.report.tables.sheet import Column, Sheet, answered_share, column_of, sheet_of
from harness.scoring.ranking.wins import CENSORED
from harness.scoring.scores import Scores
from harness.text import decimals, figure, percent


def extra_sheets(scores: Scores) -> list[Sheet]:
    """The tables that options ask for: learning curves, costs, requirements and so on."""
    sheets, rows = [_curve_sheet(scores, name) for name in scores.learning_curves], scores.datasets
    keys: dict[str, Column] = {"Algorithm": column_of("algorithm", str)}
    if rows.dataset.nunique() > 1:
        keys = {"Dataset": column_of("dataset", str)} | keys
    tasks = published_tasks({name: scores.run.datasets[name] for name in scores.verdicts})
    if len(tasks) > 1 and len(scores.leaderboard):
        sheets.insert(0, tasks_sheet(scores, tasks))
    if scores.settings.costs:
        costs = {
            "Failed": column_of("failed_in_service", percent),
            "Cost rate": column_of("cost_rate", figure),
            "Saved": column_of("saving_vs_failure", percent),
            "vs fixed age": column_of("saving_vs_fixed_age", percent),
            "ROI": column_of("roi", decimals),
        }
        title = "Replacement policy: savings over running to failure, and over the best fixed age"
        sheets.append(sheet_of(title, keys | costs, rows, range(len(keys))))
    if len(scores.trajectories):
        columns = keys | {
            "Ahead": column_of("look_ahead", percent),
            "Readings": column_of("readings", str),
        }
        columns |= {
            "RMSE": column_of("value_rmse", figure),
            "CRPS": column_of("value_crps", figure),
        }
        columns |= {"Skill": column_of("value_skill", decimals)}
        columns |= {"Cover": column_of("value_coverage_90", percent)}
        columns |= {"Answered": column_of("answered", answered_share)}
        title = "Trajectories: errors of the forecast value, a share of the median life ahead"
        sheets.append(sheet_of(title, columns, scores.trajectories, range(len(keys))))
    if len(scores.calibration):
        tests = {"RUL": "rul", "Units": "pit_units", "q": "q", "Critical": "q_critical"}
        tests |= {"p of q": "q_p", "KS p": "ks_p", "Berkowitz p": "berkowitz_p"}
        columns = keys | {head: column_of(name, figure) for head, name in tests.items()}
        title = "Calibration: at fixed true RULs, a test that can reject even a perfect forecast"
        sheets.append(sheet_of(title, columns, scores.calibration, range(len(keys))))
    if level := scores.settings.confidence:
        columns = keys | {"Requirement": column_of("requirement", str)}
        columns["Result"] = column_of("verdict", lambda verdict: verdict.replace("fail", "FAIL"))
        columns |= {name.capitalize(): column_of(name, figure) for name in ("value", "low", "high")}
        columns["Units meeting"] = column_of("units_passing", answered_share)
        columns["Units to decide"] = column_of("units_needed", figure)
        title = f"Requirements: judged by one-sided bounds at {100 * level:g}% confidence"
        sheets.append(sheet_of(title, columns, scores.requirements, range(len(keys) + 2)))
    elif scores.settings.require:
        needs, lines = scores.requirements, []
        for _, judged in needs.groupby(["dataset", "algorithm"], sort=False):
            missed = [
                f"{r.requirement} ({figure(r.value)})" for r in judged[~judged.passed].itertuples()
            ]
            names = [column.cell(judged.iloc[0]) for column in keys.values()]
            shares = ", ".join(map(answered_share, judged.units_passing))
            lines.append([*names, "FAIL" if missed else "pass", ", ".join(missed), shares])
        header = [*keys, "Result", "Missed (value)", "Units meeting each"]
        title = f"Requirements: {scores.settings.require}"
        sheets.append(Sheet(title, header, lines, range(len(header))))
    return sheets


def curve_metric(scores: Scores) -> str:
    """What a learning curve shows. Skill would not do, as the baseline learns too."""
    return next((name for name in scores.shown_metrics if name in scores.datasets), CENSORED)


def _curve_sheet(scores: Scores, dataset: str) -> Sheet:
    points, metric = scores.learning_curves[dataset], curve_metric(scores)
    rows = scores.datasets[scores.datasets.dataset.isin(points)]
    order = dict.fromkeys([*rows.algorithm[rows.dataset == points[-1]], *rows.algorithm])
    grid = rows.pivot(index="algorithm", columns="dataset", values=metric).loc[list(order), points]
    sizes = [f"{scores.run.datasets[name].train_units:.0f}" for name in points]
    heads = [
        f"all ({size})" if n == dataset else size for n, size in zip(points, sizes, strict=True)
    ]
    title = f"Learning curve: {metric_heading(metric)} on {dataset}, by size of the training set"
    cells = [[str(name), *map(figure, values)] for name, *values in grid.itertuples()]
    return Sheet(title, ["Algorithm", *heads], cells, (0,))
