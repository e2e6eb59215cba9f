"""Tables with a time column and then a column for each unit."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from harness.errors import InputError
from harness.reading.extract.reshaping import TIME_WORD
from harness.reading.series import Series
from harness.reading.table import Table, columns, listing
from harness.reading.table.names import Names, tidy
from harness.reading.table.numbers import is_numeric, numbers, try_numbers
from harness.reading.table.quantities import Quantity, measure, rescale
from harness.reading.table.times import Clock

log = logging.getLogger(__name__)

_SUMMARY = re.compile(
    r"(average|avg|mean|median|std|std?dev|standarddeviation|sd|sem|min(imum)?|max(imum)?"
    r"|(eol|failure)?(threshold|limit|line)|target)(capacity|soh)?"
)
# Words that say what a unit's column measures. A discharge, a charge, a capacity, or another.
_KINDS = [
    re.compile(rf"(?<![a-z])({words})(?![a-z])", re.IGNORECASE)
    for words in (
        r"(discharge|dchg|dis)([ _]?cap(acity)?)?|qd",
        r"(charge|chg)([ _]?cap(acity)?)?|qc",
        r"cap(acity)?|soh|retention",
        r"ce|(coulombic[ _]?)?efficiency|d?c?ir|resistance|temp(erature)?|voltage|energy",
    )
]


def looks_wide(table: Table, roles: Mapping[str, int], free: Sequence[int]) -> bool:
    """Whether the `free` columns are units. Headers that name quantities leave that in doubt."""
    numeric = [i for i in free if is_numeric(table, i)]
    if roles.keys() != {"time"} or len(numeric) < 2:
        return False
    times = table.cells[roles["time"]].drop_null()
    if len(times.unique()) <= len(times) / 2:
        raise InputError(
            f"{table.name}: the times repeat, but no column is known to name the units. "
            f"{columns.its_columns(table)} Give --columns unit=NAME, or --layout wide if each "
            "column is a unit."
        )
    headers = [table.headers[i] for i in numeric]
    if clocks := _times_among(table, numeric):
        raise InputError(
            f"{table.name} has no 'unit' column, and {listing(clocks)} could be units or more "
            "times. Give each unit the same columns, with its time headed 'cycle' or 'time' and "
            'nothing between them. Otherwise give --layout wide, or --columns "value=NAME" for a '
            "single unit."
        )
    quantities = [header for header in headers if columns.QUANTITY.fullmatch(columns.key(header))]
    kinds = {
        own[0]: header for header in headers if (own := measure(columns.split_unit(header)[1]))
    }
    if quantities := quantities or (list(kinds.values()) if len(kinds) > 1 else []):
        raise InputError(
            f"{table.name} has no 'unit' column, so {listing(headers)} could be units or one "
            f'unit\'s measurements. Give --layout wide, or --columns "value={quantities[0]}".'
        )
    log.info("%s: each column is a unit (--layout).", table.name)
    return True


def _times_among(table: Table, numeric: Sequence[int]) -> list[str]:
    """The rising columns that are headed as a time, or count evenly beside one that falls."""
    values = (try_numbers(table, column)[0] for column in numeric)
    steps = [np.diff(own[~np.isnan(own)]) for own in values]
    falls, clocks = any(own.sum() < 0 for own in steps), []
    for column, own in zip(numeric, steps, strict=True):
        header = table.headers[column]
        counts = falls and len(own) > 2 and np.ptp(own) == 0 and own[0] % 1 == 0
        if (own > 0).all() and (counts or TIME_WORD.search(columns.split_unit(header)[0])):
            clocks.append(header)
    return clocks


def _units_among(table: Table, numeric: Sequence[int]) -> list[int]:
    """Without the fleet's statistics and, where each unit has several, its other quantities."""
    keys = {i: columns.key(table.headers[i]) for i in numeric}
    units = [i for i in numeric if not _SUMMARY.fullmatch(keys[i])]
    named = [i for i in units if not columns.QUANTITY.fullmatch(keys[i])]
    units = named if 2 * len(named) > len(units) else units
    kinds: list[dict[str, int]] = [{} for _ in _KINDS]
    for column in units:
        name = columns.split_unit(table.headers[column])[0]
        matching = [place for place, pattern in enumerate(_KINDS) if pattern.search(name)]
        if matching:
            place = matching[-1] if matching[-1] == len(_KINDS) - 1 else matching[0]
            kinds[place][columns.key(_KINDS[place].sub("", name))] = column
    discharge, charge, capacity, _ = kinds
    value = discharge or capacity or charge
    if any(own is not value and own.keys() & value.keys() for own in kinds):
        units = list(value.values())
    if table.options.keep_all or len(units) in (0, len(numeric)):
        return list(numeric)
    others = listing(table.headers[i] for i in numeric if i not in units)
    log.warning("%s: left out, as they are not units (--keep-all): %s.", table.name, others)
    return units


def read_wide(table: Table, time_column: int, time: Clock, free: Sequence[int]) -> Series:
    """The readings in the `free` columns, each of which is a unit."""
    units = [i for i in free if is_numeric(table, i)]
    if others := [table.headers[i] for i in free if i not in units]:
        log.warning("%s: left out, as they hold no numbers: %s.", table.name, listing(others))
    if not units:
        raise InputError(f"{table.name} has no column of numbers beside the time.")
    units = _units_among(table, units)
    names = [tidy(table.headers[i]) for i in units]
    parts = [columns.split_unit(name) for name in names]
    stated, powers = _common_unit([unit for _, unit in parts])
    if stated and all(name.endswith((")", "]")) for name in names):
        names = [name for name, _ in parts]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{table.name} has two columns named '{twice}'. Rename one.")
    values = np.stack([rescale(numbers(table, i), p) for i, p in zip(units, powers, strict=True)])
    # Above a unit's first reading and below its last, an empty cell is not a missing value.
    order = np.argsort(time.values, kind="stable")
    present = ~np.isnan(values[:, order])
    begun = np.logical_or.accumulate(present, axis=1)
    unit, place = np.nonzero(begun & np.logical_or.accumulate(present[:, ::-1], axis=1)[:, ::-1])
    unit, row = (part[np.lexsort((order[place], unit))] for part in (unit, order[place]))
    return Series(
        table.name,
        table.rows[row],
        Names.of(names, unit),
        replace(time, values=time.values[row]),
        values[unit, row],
        Quantity.of_time(table.headers[time_column]),
        Quantity.of("value", stated),
    )


def _common_unit(units: Sequence[str]) -> tuple[str, list[int]]:
    """The unit that all columns have or can be brought to, and each one's power of ten."""
    known = [found for unit in units if (found := measure(unit))]
    if len(set(units)) > 1 and len(known) == len(units) and len({base for base, _ in known}) == 1:
        return known[0][0], [power for _, power in known]
    return units[0] if len(set(units)) == 1 else "", [0] * len(units)
