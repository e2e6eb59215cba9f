"""Reads a file of predictions from any tool, alone or with its truth."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from harness.arrays import Floats, Ints
from harness.distributions import Distribution, Forecasts
from harness.errors import InputError
from harness.reading.formats.sources import Source, read_table
from harness.reading.options import FileOptions
from harness.reading.predictions.column_roles import check_against_truth, with_meaning
from harness.reading.predictions.distributions import Grouping, read_forms
from harness.reading.predictions.truth import (
    DETAILS,
    lives_table,
    read_beside,
    required_names,
    truth_of,
)
from harness.reading.table import Table, columns, first, listing
from harness.reading.table.names import Names, combined
from harness.reading.table.numbers import numbers
from harness.reading.table.times import holds_dates
from harness.runs import record
from harness.text import counted

log = logging.getLogger(__name__)

#: The dataset of predictions that name none.
DEFAULT_DATASET = "predictions"

_SAMPLE = 5000
_KEYS = ("dataset", "algorithm", "unit")
_ROLES = (*_KEYS, "time", "eol", *DETAILS, "rul", "rul_mean", "rul_std", "weight")


@dataclass(frozen=True, eq=False)
class Submitted:
    """Predictions without their truth, sorted by dataset, algorithm, unit and time.

    Row i of `predictions` is `forecasts[i]`, and starts at row `rows[i]` of the file `name`.
    `columns` holds the roles that the file has a column for. `lives` is its `eol` column as
    `dataset, unit, eol`, if it has one, and `details` likewise its `last_seen` and `group`.
    """

    name: str
    predictions: pd.DataFrame
    forecasts: Forecasts
    rows: Ints
    columns: frozenset[str]
    lives: pd.DataFrame | None = None
    details: pd.DataFrame | None = None


def read_forecasts(source: Source, **file_options: Any) -> Submitted:
    """Read and check a predictions file or DataFrame, with no need for the truth."""
    options = FileOptions.of(file_options)
    return _submitted(with_meaning(read_table(source, DEFAULT_DATASET, options, _suitability)))


def read_predictions(
    source: Source, *, truth: "Source | None" = None, **file_options: Any
) -> record.Run:
    """A predictions file or DataFrame as a `Run`, ready for `score`.

    `truth` has the columns `unit, eol` and optionally `dataset` and `last_seen`; it is needed
    unless the predictions have an `eol` column. `file_options` are `columns`, `group`,
    `predicted`, `sheet`, `header_row`, `encoding` and `decimal`.
    """
    options = FileOptions.of(file_options)
    table = read_table(source, DEFAULT_DATASET, options, _suitability)
    answers = None if truth is None else read_beside(truth, options)
    if answers is not None:
        table = _without_columns_of(answers, table)
    submitted = _submitted(table := with_meaning(table))
    table = _spare_columns(table)
    if answers is not None:
        submitted, units = _joined(submitted, truth_of(answers), answers.name)
    elif submitted.lives is not None:
        units = submitted.lives
    else:
        raise InputError(
            f"{submitted.name} has no 'eol' column, so the ends of life are not known. Give them "
            "with --truth FILE (columns unit,eol), or name the column with --columns eol=NAME."
        )
    check_against_truth(_sample(submitted, units), table)
    told = [record.table("details", rows) for rows in (units, submitted.details)]
    # The truth file comes first, and so has the last word.
    details = record.stack("details", told).groupby(["dataset", "unit"], sort=False).first()
    if silent := int((~submitted.forecasts.answered).sum()):
        row = submitted.rows[~submitted.forecasts.answered].min()
        log.warning(
            "%s: %s left empty, first in row %d. Empty counts as unanswered.",
            *(submitted.name, counted(silent, "prediction"), row),
        )
    predictions = submitted.predictions
    return record.Run(
        predictions=predictions,
        forecasts=submitted.forecasts,
        units=record.table("units", units),
        details=details.dropna(how="all").reset_index(),
        datasets={name: record.DatasetInfo() for name in predictions.dataset.unique()},
        algorithms={name: record.AlgorithmInfo() for name in predictions.algorithm.unique()},
    )


def _spare_columns(table: Table) -> Table:
    """The columns that have no role, so that the others' memory is free."""
    used = columns.assign(table, _ROLES).values()
    spare = [i for i, header in enumerate(table.headers) if header and i not in used]
    headers, cells = [table.headers[i] for i in spare], [table.cells[i] for i in spare]
    return replace(table, headers=headers, cells=cells)


def _sample(submitted: Submitted, units: pd.DataFrame) -> pd.DataFrame:
    """Predictions from all over the file, with their medians and their units' ends of life."""
    count = len(submitted.predictions)
    chosen = np.linspace(0, count - 1, min(count, _SAMPLE)).astype(int)
    forecasts = submitted.forecasts.take(chosen)
    low, median, high = (
        forecasts.evaluate(Distribution.quantile, level) for level in (0.1, 0.5, 0.9)
    )
    sample = submitted.predictions.iloc[chosen]
    sample = sample.assign(median=median, point=low == high, row=submitted.rows[chosen])
    return sample.merge(units[["dataset", "unit", "eol"]], on=["dataset", "unit"])


def _suitability(table: Table) -> int:
    return int({"unit", "time"} <= columns.roles_named(table.headers, table.options.columns))


def _without_columns_of(truth: Table, table: Table) -> Table:
    """`--columns` serves both files, so a name that only the truth has is no fault here."""
    given = {
        role: name
        for role, name in table.options.columns.items()
        if role not in truth.options.columns or columns.named(table, name)
    }
    return replace(table, options=replace(table.options, columns=given))


def _submitted(table: Table) -> Submitted:
    roles = columns.assign(table, _ROLES, needed=("unit", "time"))
    defaults = {"dataset": DEFAULT_DATASET, "algorithm": table.stem.strip() or DEFAULT_DATASET}
    keys = {
        role: required_names(table, roles, role)
        if role in roles
        else Names.throughout(defaults[role], len(table))
        for role in _KEYS
    }
    time = _times(table, roles["time"])
    groups = _grouping(keys, time)
    forecasts = read_forms(table, roles, groups, keys["algorithm"].codes, time)
    units = {role: keys[role] for role in ("dataset", "unit")}
    lives, details = (
        lives_table(table, units, given) if given else None
        for given in ({r: roles[r] for r in kinds if r in roles} for kinds in (["eol"], DETAILS))
    )
    named = {role: names.column(groups.leaders) for role, names in keys.items()}
    predictions = record.table("predictions", {**named, "time": time[groups.leaders]})
    rows = table.rows[groups.leaders]
    return Submitted(table.name, predictions, forecasts, rows, frozenset(roles), lives, details)


def _times(table: Table, column: int) -> Floats:
    if holds_dates(table, column):
        advice = "but it must be the unit's age, as a number in the same unit as the RUL."
        table.refuse(np.arange(len(table)) == 0, column, advice)
    time = numbers(table, column)
    table.refuse(~np.isfinite(time), column, "but every prediction needs a finite time.")
    return time


def _grouping(keys: Mapping[str, Names], time: Floats) -> Grouping:
    code = combined(keys.values())
    order = np.lexsort((time, code))
    code, time = code[order], time[order]
    return Grouping(
        order, np.flatnonzero(np.r_[True, (np.diff(code) != 0) | (time[1:] != time[:-1])])
    )


def _joined(submitted: Submitted, truth: pd.DataFrame, name: str) -> tuple[Submitted, pd.DataFrame]:
    """The predictions and the truth of their datasets, which must cover them and agree."""
    submitted, truth = _same_datasets(submitted, truth, name)
    keys = ["dataset", "unit"]
    asked = submitted.predictions[keys].assign(row=submitted.rows)
    asked = asked.groupby(keys, sort=False, as_index=False).row.min().sort_values("row")
    matched = asked.merge(truth, how="left", on=keys, indicator=True)
    if len(unknown := matched[matched._merge == "left_only"]):
        dataset, unit, row = unknown.iloc[0][[*keys, "row"]]
        known = truth.unit[truth.dataset == dataset]
        where = f" of '{dataset}'" if "dataset" in submitted.columns else ""
        like = [other for other in known if other.lower().lstrip("0") == unit.lower().lstrip("0")]
        like = like or get_close_matches(unit, set(known) - set(asked.unit), n=1, cutoff=0.9)
        advice = "Add it there, with an empty eol if it has not failed."
        raise InputError(
            f"{submitted.name}, row {row}: unit '{unit}'{where} has no end of life in {name}. "
            + (f"That file has '{like[0]}'; if that is it, spell them alike." if like else advice)
        )
    if submitted.lives is not None:
        both = matched.merge(submitted.lives, on=keys, suffixes=("", "_own"))
        differs = both.eol_own.notna() & ~np.isclose(both.eol_own, both.eol, rtol=1e-12, atol=0)
        if differs.any():
            clash = both.iloc[first(differs.to_numpy())]
            theirs = "none" if np.isnan(clash.eol) else f"{clash.eol:.12g}"
            raise InputError(
                f"{submitted.name}, row {clash.row}: unit '{clash.unit}' has two ends of life: "
                f"{clash.eol_own:.12g} here and {theirs} in {name}. To go by {name} alone, give "
                "--columns eol=none."
            )
    covered = truth.dataset.isin(asked.dataset.unique())
    if not covered.all():
        others = listing(truth.dataset[~covered].unique())
        log.warning("%s has no predictions for %s of %s.", submitted.name, others, name)
    return submitted, truth[covered].reset_index(drop=True)


def _same_datasets(
    submitted: Submitted, truth: pd.DataFrame, name: str
) -> tuple[Submitted, pd.DataFrame]:
    """Where only one of the two files names its dataset, the other takes that name."""
    if "dataset" in truth and "dataset" in submitted.columns:
        return submitted, truth
    has, lacks = (name, submitted.name) if "dataset" in truth else (submitted.name, name)
    datasets = (truth if "dataset" in truth else submitted.predictions).dataset.unique()
    if len(datasets) > 1:
        raise InputError(
            f"{has} has the datasets {listing(datasets)}, so {lacks} needs a 'dataset' column too."
        )
    named: dict[str, Any] = {
        name: rows.assign(dataset=datasets[0])
        for name in ("predictions", "lives", "details")
        if (rows := getattr(submitted, name)) is not None
    }
    return replace(submitted, **named), truth.assign(dataset=datasets[0])
