"""Turns the number columns of a predictions file into distributions, and checks each row."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from harness.arrays import Bools, Floats, Ints
from harness.distributions import Forecasts, Mixture, Normal, Point, Quantiles, Samples
from harness.distributions.forecasts import Block
from harness.errors import InputError
from harness.reading.table import Table, columns, first
from harness.reading.table.numbers import numbers

_QUANTILE = re.compile(r"q[ _]?(\d*[.,]?\d+(?:e-\d+)?)", re.IGNORECASE)
_FORMS = ("a point or sample (rul)", "a Gaussian (rul_mean, rul_std)", "quantiles")


@dataclass(frozen=True, eq=False)
class Grouping:
    """Which rows make up which prediction: `order` lists the rows, one prediction after another."""

    order: Ints
    starts: Ints

    @cached_property
    def counts(self) -> Ints:
        """The number of rows of each prediction."""
        return np.diff(self.starts, append=len(self.order))

    @cached_property
    def leaders(self) -> Ints:
        """The first row of each prediction."""
        return self.order[self.starts]

    @cached_property
    def of_row(self) -> Ints:
        """The prediction to which each row belongs."""
        group = np.empty(len(self.order), dtype=np.intp)
        group[self.order] = np.repeat(np.arange(len(self.starts)), self.counts)
        return group


def quantile_columns(table: Table) -> dict[float, int]:
    """The column of each quantile level, in rising order."""
    levels: dict[float, int] = {}
    for column, header in enumerate(table.headers):
        name = unicodedata.normalize("NFKC", columns.split_unit(header)[0])
        if match := _QUANTILE.fullmatch(name):
            level = float(match[1].replace(",", "."))
            if level > 1 or re.fullmatch(r"0\d+", match[1]):
                raise InputError(
                    f"{table.name}: the column '{header}' needs a level from 0 to 1. "
                    "Write the 5% quantile as q0.05."
                )
            if levels.setdefault(level, column) != column:
                raise InputError(f"{table.name} has two columns for the quantile {level:g}.")
    return dict(sorted(levels.items()))


def read_forms(
    table: Table, roles: Mapping[str, int], groups: Grouping, algorithm: Ints, time: Floats
) -> Forecasts:
    """One forecast for each group of rows. `algorithm` and `time` are each row's."""
    roles, levels = _forms_offered(table, roles)
    absent = np.full(len(table), np.nan)
    rul, mean, std, weight = (
        _values(table, roles[role]) if role in roles else absent
        for role in ("rul", "rul_mean", "rul_std", "weight")
    )
    quantiles = np.empty((len(table), len(levels)))
    for place, column in enumerate(levels.values()):
        quantiles[:, place] = _values(table, column)
    if table.options.predicted == "event-time":
        rul, mean, quantiles = rul - time, mean - time, quantiles - time[:, None]
    if "rul_mean" in roles:
        std = np.where(np.isinf(mean) & ~np.isfinite(std), 0.0, std)
        _check_gaussians(table, roles, mean, std)
    filled = np.stack([~np.isnan(rul), ~np.isnan(mean), ~np.isnan(quantiles).all(axis=1)])
    form = _form_of_rows(table, filled, groups)
    several = (groups.counts > 1)[groups.of_row]
    if "weight" in roles:
        _check_weights(table, roles["weight"], weight, form >= 0, groups)
    _refuse_repeats(table, several & (form == 2), groups, "Give its quantiles in one row.")
    advice = "For a mixture, give each row a 'weight'."
    _refuse_repeats(table, several & (form == 1) & np.isnan(weight), groups, advice)

    def single(kind: int) -> tuple[Ints, Ints]:
        chosen = np.flatnonzero(((form == kind) & ~several)[groups.leaders])
        return chosen, groups.leaders[chosen]

    def ragged(kind: type, wanted: Bools, **flat: Floats) -> tuple[Block, ...]:
        rows = groups.order[wanted[groups.order]]
        if "weights" in flat:  # Sums then do not depend on the order of the file's rows.
            rows = rows[np.lexsort([*(a[rows] for a in flat.values()), groups.of_row[rows]])]
        counts = groups.counts * wanted[groups.leaders]
        return Forecasts.ragged(kind, counts, **{n: a[rows] for n, a in flat.items()}).blocks

    blocks: list[Block] = []
    chosen, rows = single(0)
    blocks.append((chosen, Point(rul[rows])))
    chosen, rows = single(1)
    blocks.append((chosen, Normal(mean[rows], std[rows])))
    blocks += ragged(Samples, several & (form == 0) & np.isnan(weight), values=rul)
    blocks += ragged(Samples, several & (form == 0) & ~np.isnan(weight), values=rul, weights=weight)
    blocks += ragged(Mixture, several & (form == 1), means=mean, stds=std, weights=weight)
    chosen, rows = single(2)
    for code in np.unique(algorithm[rows]):
        own = algorithm[rows] == code
        blocks.append((chosen[own], _quantiles(table, levels, quantiles, rows[own])))
    return Forecasts.concat([Forecasts(len(groups.starts), tuple(b for b in blocks if len(b[0])))])


def _forms_offered(
    table: Table, found: Mapping[str, int]
) -> tuple[dict[str, int], dict[float, int]]:
    """The columns to read. A form that `--columns` names puts the others aside."""
    asked = {role for role in found if role in table.options.columns}
    roles, gaussian = dict(found), {"rul_mean", "rul_std"}
    if asked & gaussian and "rul" not in asked and gaussian <= roles.keys():
        roles.pop("rul", None)
    if "rul" in asked and not asked & gaussian:
        roles = {role: column for role, column in roles.items() if role not in gaussian}
    levels = {} if asked & {"rul", *gaussian} else quantile_columns(table)
    if len(lacking := gaussian - roles.keys()) == 1:
        raise columns.missing(table, lacking.pop())
    if not levels and not roles.keys() & {"rul", "rul_mean"}:
        raise InputError(
            f"{table.name} has no predictions: it needs a 'rul' column, or 'rul_mean' and "
            f"'rul_std', or quantiles such as 'q0.05'. {columns.its_columns(table)} "
            "Name the right one with --columns rul=NAME."
        )
    return roles, levels


def _values(table: Table, column: int) -> Floats:
    values = numbers(table, column)
    table.refuse(values == -np.inf, column, "but only a positive infinity has a meaning.")
    return values


def _check_gaussians(table: Table, roles: Mapping[str, int], mean: Floats, std: Floats) -> None:
    advice = "Write 0 for a point, or leave the mean empty for no answer."
    table.refuse(std < 0, roles["rul_std"], "but a standard deviation cannot be negative.")
    table.refuse(np.isinf(std), roles["rul_std"], "but a standard deviation must be finite.")
    table.refuse(np.isnan(std) & ~np.isnan(mean), roles["rul_std"], f"beside a mean. {advice}")


def _form_of_rows(table: Table, filled: Bools, groups: Grouping) -> Ints:
    """Each row's place in `_FORMS`, or -1 for no answer. A prediction's rows must agree."""
    if (double := filled.sum(axis=0) > 1).any():
        one, other = np.flatnonzero(filled[:, first(double)])[:2]
        keep = "rul=none" if one == 0 else "rul_mean=none,rul_std=none"
        raise table.error(
            double,
            f"there is both {_FORMS[one]} and {_FORMS[other]}. Keep one; --columns {keep} "
            "sets the first aside.",
        )
    form = np.where(filled.any(axis=0), filled.argmax(axis=0), -1)
    leader = groups.leaders[groups.of_row]
    if (mixed := form != form[leader]).any():
        row = first(mixed)
        here, there = ((*_FORMS, "no value")[form[r]] for r in (row, leader[row]))
        raise table.error(
            row,
            f"there is {here}, but row {table.rows[leader[row]]} has {there} for the same "
            "algorithm, unit and time. Write inf for a sample that never fails.",
        )
    return form


def _check_weights(
    table: Table, column: int, weight: Floats, answered: Bools, groups: Grouping
) -> None:
    table.refuse((weight < 0) | np.isinf(weight), column, "but a weight must be finite, 0 or more.")
    given = ~np.isnan(weight) & answered
    some = np.bincount(groups.of_row, given)[groups.of_row] > 0
    table.refuse(some & ~given, column, "but the other rows of this prediction have a weight.")
    total = np.bincount(groups.of_row, np.where(given, weight, 0.0))[groups.of_row]
    table.refuse(given & (total == 0), column, "and no row of this prediction has more.")
    table.refuse(np.isinf(total), column, "and this prediction's weights are too large to add.")


def _refuse_repeats(table: Table, repeated: Bools, groups: Grouping, advice: str) -> None:
    if repeated.any():
        group = groups.of_row[first(repeated)]
        earlier, later = groups.order[groups.starts[group] :][:2]
        raise table.error(
            int(later),
            f"the algorithm, unit and time are the same as in row {table.rows[earlier]}. {advice}",
        )


def _quantiles(table: Table, levels: Mapping[float, int], values: Floats, rows: Ints) -> Quantiles:
    """One algorithm's rows. It may use fewer levels than the file has, but the same in each."""
    used = ~np.isnan(values[rows]).all(axis=0)
    own = np.zeros(len(table), dtype=bool)
    own[rows] = True
    places, where = np.flatnonzero(used), list(levels.values())
    for place in places:
        gaps = own & np.isnan(values[:, place])
        table.refuse(gaps, where[place], "but the row has other quantiles. Fill in all or none.")
    for lower, upper in pairwise(places):
        table.refuse(
            own & (values[:, upper] < values[:, lower]),
            where[upper],
            f"which is below {table.title(where[lower])}. Quantiles must not decrease.",
        )
    return Quantiles(np.array(list(levels))[used], values[rows][:, used])
