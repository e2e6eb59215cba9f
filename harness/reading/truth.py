"""Reads ends of life, from a truth file or from an `eol` column."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harness.arrays import Floats, Ints
from harness.errors import InputError
from harness.reading import columns
from harness.reading.names import Names, read_names
from harness.reading.numerals import numbers
from harness.reading.options import FileOptions
from harness.reading.sources import Source, read_table
from harness.reading.table import Table, first, is_text, matching

_ROLES = ("dataset", "unit", "eol")


def read_truth(source: Source, **file_options: Any) -> pd.DataFrame:
    """A file or DataFrame of ends of life as `unit, eol`, with `dataset` first if it has one.

    A censored unit has NaN.
    """
    return truth_of(read_table(source, "truth", FileOptions.of(file_options), _suitability))


def read_beside(source: Source, options: FileOptions) -> Table:
    """The truth that goes with a predictions file, under those of its options that carry over."""
    given = {role: name for role, name in options.columns.items() if role in _ROLES}
    shared = replace(options, columns=given, header_row=None, sheet=None)
    try:
        table = read_table(source, "truth", shared, _suitability)
    except InputError:
        if options.sheet is None and options.header_row is None:
            raise
        table = read_table(source, "truth", replace(options, columns=given), _suitability)
    given = {role: name for role, name in given.items() if columns.named(table, name)}
    return replace(table, options=replace(shared, columns=given))


def truth_of(table: Table) -> pd.DataFrame:
    """The ends of life in a table that has been opened."""
    roles = columns.assign(table, _ROLES)
    for role in ("unit", "eol"):
        if role not in roles:
            raise columns.missing(table, role)
    keys = {role: required_names(table, roles, role) for role in _ROLES[:2] if role in roles}
    return lives_table(table, keys, roles["eol"])


def required_names(table: Table, roles: Mapping[str, int], role: str) -> Names:
    """A column of names in which no cell may be empty."""
    names = read_names(table, roles[role], numbered=role == "unit")
    table.refuse(names.codes < 0, roles[role], f"but every row needs its {role}.")
    return names


def lives_table(table: Table, keys: Mapping[str, Names], column: int) -> pd.DataFrame:
    """One row for each combination of `keys`, with its end of life."""
    eol = numbers(table, column)
    if np.isnan(eol).any():
        refuse_formula_errors(table, column)
    table.refuse(eol < 0, column, "but an end of life cannot be negative.")
    code = np.zeros(len(table), dtype=np.intp)
    for names in keys.values():
        code = code * len(names.labels) + names.codes
    _, starts, group = np.unique(code, return_index=True, return_inverse=True)
    lives = one_each(
        eol,
        group,
        len(starts),
        lambda row, other: table.error(
            row,
            f"unit '{keys['unit'][row]}' has two ends of life: {eol[row]:.12g} here and "
            f"{eol[other]:.12g} in row {table.rows[other]}.",
        ),
    )
    named = {role: names.column(starts) for role, names in keys.items()}
    return pd.DataFrame({**named, "eol": np.where(np.isinf(lives), np.nan, lives)})


def refuse_formula_errors(table: Table, column: int) -> None:
    """In an `eol` column a missing value censors the unit, which `#DIV/0!` must not do."""
    if is_text(table.cells[column]):
        broken = matching(table.cells[column], r"#.*[!?]")
        table.refuse(broken, column, "a formula's error. Leave it empty if the unit still runs.")


def one_each(
    values: Floats, group: Ints, count: int, clash: Callable[[int, int], InputError]
) -> Floats:
    """The value that each group's rows agree on, or NaN. It need stand in only one of them."""
    rows = np.flatnonzero(~np.isnan(values))
    groups, earliest = np.unique(group[rows], return_index=True)
    source = np.full(count, -1)
    source[groups] = rows[earliest]
    agreed: Floats = np.append(values, np.nan)[source]
    # Programs that work it out as time + RUL differ in the last digits.
    differs = ~np.isclose(values[rows], agreed[group[rows]], rtol=1e-12, atol=0)
    if differs.any():
        row = int(rows[first(differs)])
        raise clash(row, int(source[group[row]]))
    return agreed


def _suitability(table: Table) -> int:
    roles = columns.roles_named(table.headers, table.options.columns)
    return ({"unit", "eol"} <= roles) * (1 if "time" in roles else 2)
