"""Reads ends of life, from a truth file or from an `eol` column."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harness.arrays import Floats
from harness.errors import InputError
from harness.reading.formats.sources import Source, read_table
from harness.reading.options import FileOptions
from harness.reading.table import Table, columns
from harness.reading.table.names import Names, combined, one_each, read_names
from harness.reading.table.numbers import numbers, refuse_formula_errors

#: What a file may say of each unit beside its end of life.
DETAILS = ("last_seen", "group")
_ROLES = ("dataset", "unit", "eol", *DETAILS)


def read_truth(source: Source, **file_options: Any) -> pd.DataFrame:
    """A file or DataFrame of ends of life as `unit, eol`, with `dataset` first if it has one.

    A censored unit has NaN. `last_seen` follows if the file has it, and `group` if the keyword
    of that name gives its column.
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
    roles = columns.assign(table, _ROLES, needed=("unit", "eol"))
    keys = {role: required_names(table, roles, role) for role in _ROLES[:2] if role in roles}
    return lives_table(table, keys, roles)


def required_names(table: Table, roles: Mapping[str, int], role: str) -> Names:
    """A column of names in which no cell may be empty."""
    names = read_names(table, roles[role], numbered=role == "unit")
    table.refuse(names.codes < 0, roles[role], f"but every row needs its {role}.")
    return names


def lives_table(table: Table, keys: Mapping[str, Names], roles: Mapping[str, int]) -> pd.DataFrame:
    """One row for each combination of `keys`, with those of `eol` and `DETAILS` in `roles`."""
    _, starts, unit = np.unique(combined(keys.values()), return_index=True, return_inverse=True)

    def agreed(values: Floats, what: str, shown: Callable[[int], str]) -> Floats:
        def clash(row: int, other: int) -> InputError:
            both = f"{shown(row)} here and {shown(other)} in row {table.rows[other]}"
            return table.error(row, f"unit '{keys['unit'][row]}' has two {what}: {both}.")

        return one_each(values, unit, len(starts), clash)

    def ages(role: str, one: str, several: str) -> Floats:
        values = numbers(table, roles[role])
        if np.isnan(values).any():
            refuse_formula_errors(table, roles[role])
        table.refuse(values < 0, roles[role], f"but {one} cannot be negative.")
        values = agreed(values, several, lambda row: f"{values[row]:.12g}")
        return np.where(np.isinf(values), np.nan, values)

    lives = pd.DataFrame({role: names.column(starts) for role, names in keys.items()})
    if "eol" in roles:
        lives["eol"] = ages("eol", "an end of life", "ends of life")
    if "last_seen" in roles:
        lives["last_seen"] = ages("last_seen", "an age", "values of last_seen")
    if "group" in roles:
        groups = read_names(table, roles["group"], numbered=True)
        lives["group"] = groups.decoded(agreed(groups.numbered(), "groups", groups.__getitem__))
    return lives


def _suitability(table: Table) -> int:
    roles = columns.roles_named(table.headers, table.options.columns)
    return ({"unit", "eol"} <= roles) * (1 if "time" in roles else 2)
