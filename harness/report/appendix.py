"""The tables at the back of the page: every metric, what was left out, settings and credits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from harness import registry
from harness.data.signals import MEASURES
from harness.report.notes import CENSORED_UNITS, UNSCORED_UNITS, timed_elsewhere
from harness.report.tables.sheet import Sheet
from harness.runs.record import READ_FROM
from harness.scoring.scores import Scores
from harness.scoring.settings import Settings, flag, written
from harness.text import counted, decimals, figure, some

_MOST_NAMES, _MOST_FAILURES, _MOST_CHARACTERS = 40, 50, 4000
_ABOUT = {"eol_rule": "End of life", READ_FROM: "Read from", "set_aside": "Set aside"}


@dataclass(frozen=True)
class Trouble:
    """The failures of one algorithm on one dataset, with the first one's reason and traceback."""

    what: str
    reason: str
    traceback: str


def every_metric(scores: Scores) -> dict[str, Sheet]:
    """For each dataset, a row for each metric and a column for each algorithm."""
    meanings = {name: registry.summary(kind) for name, kind in registry.available("metric").items()}
    keys = ["dataset", "algorithm"]
    table = scores.datasets.merge(scores.computation, how="left", on=keys).set_index("algorithm")
    sheets, elsewhere = {}, timed_elsewhere(scores)
    for dataset, rows in table.groupby("dataset", sort=False):
        names = [name for name in rows if name in meanings and rows[name].notna().any()]
        marks = ["*" * (name in elsewhere) for name in rows.index]
        cells = [[name, *map(figure, rows[name]), meanings[name]] for name in names]
        for row in cells if any(marks) else ():
            if row[0] in scores.computation:
                row[1:-1] = [text + mark for text, mark in zip(row[1:-1], marks, strict=True)]
                row[-1] += " * Measured on another machine."
        header = ["Metric", *rows.index, "Meaning"]
        sheets[str(dataset)] = Sheet("Every metric", header, cells, (0, len(header) - 1))
    return sheets


def failures(scores: Scores) -> list[Trouble]:
    """At most fifty: failures.csv has them all."""
    troubles = []
    for (name, dataset), rows in scores.failures.fillna("").groupby(
        ["algorithm", "dataset"], sort=False
    ):
        units, first = [unit for unit in rows.unit if unit], rows.iloc[0]
        where = f" on {dataset}" if dataset else ""
        which = f", {counted(len(units), 'unit')} ({some(units)})" if units else ""
        reason, traceback = first.reason[:_MOST_CHARACTERS], first.traceback[-_MOST_CHARACTERS:]
        troubles.append(Trouble(f"{name}{where}{which}", reason, traceback))
    if len(troubles) > _MOST_FAILURES:
        rest = Trouble(f"{len(troubles) - _MOST_FAILURES} more", "See failures.csv.", "")
        troubles[_MOST_FAILURES:] = [rest]
    return troubles


def omissions(scores: Scores) -> Sheet:
    """What was not scored although nothing failed."""
    rows = [["Skipped dataset", row.dataset, row.reason] for row in scores.skipped.itertuples()]
    for kind, units, why in (
        ("Censored", scores.censored, CENSORED_UNITS),
        ("Not scored", scores.unscored, UNSCORED_UNITS),
    ):
        for dataset, names in units.groupby("dataset", sort=False).unit:
            rows.append(
                [
                    kind,
                    f"{counted(len(names), 'unit')} of {dataset}",
                    f"{why}: {some(names, _MOST_NAMES)}",
                ]
            )
    for (name, reason), declined in scores.not_applicable.groupby(
        ["algorithm", "reason"], sort=False
    ):
        rows.append(["Not applicable", f"{name} on {some(declined.dataset, _MOST_NAMES)}", reason])
    return Sheet("Left out", ["Kind", "What", "Why"], rows, (0, 1, 2))


def signals(measures: Mapping[str, Sequence[float | None]]) -> Sheet:
    """A row for the value and for each feature."""
    rows = [[name, *map(decimals, values)] for name, values in measures.items()]
    header = ["Signal", *(name.capitalize() for name in MEASURES)]
    return Sheet("Is this signal worth forecasting?", header, rows, (0,))


def settings(scores: Scores) -> list[tuple[str, str, bool]]:
    """Each option, its value, and whether that differs from the default."""
    changed = scores.settings.differences(Settings())
    given = {name: value for name, value in vars(scores.settings).items() if value is not None}
    return [(flag(name), _written(value), name in changed) for name, value in given.items()]


def protocols(scores: Scores) -> Sheet:
    """What the defaults that depend on a dataset came to."""
    columns = {"start": "Start", "step": "Step", "lead": "Lead time", "horizon": "Forecast limit"}
    columns |= {"median_life": "Median life", "pit_at_age": "PIT at age"}
    columns |= {"event_window": "Event window", "log_offset": "Log offset", "tau": "Tau"}
    rows = [
        [
            name,
            scores.run.datasets[name].time_unit or "-",
            *(figure(protocol[key]) for key in columns),
        ]
        for name, protocol in scores.protocols().items()
    ]
    return Sheet("Protocols", ["Dataset", "Time unit", *columns.values()], rows, (0, 1))


def credits(scores: Scores) -> dict[str, list[tuple[str, str]]]:
    """For each dataset, where it comes from and how it was prepared."""
    result = {}
    for name, info in scores.run.datasets.items():
        facts = [
            (_ABOUT.get(key, key.replace("_", " ").capitalize()), text)
            for key, text in info.about.items()
        ]
        hashed = [("Data hash", info.data_hash[:16])] if info.data_hash else []
        result[name] = (facts or [("Source", "Supplied by the user.")]) + hashed
    return result


def _written(value: Any) -> str:
    return ("yes" if value else "no") if isinstance(value, bool) else written(value)
