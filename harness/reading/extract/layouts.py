"""Takes the readings out of a fleet's table, be it long, wide or one unit's own."""

import logging
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from harness.arrays import Floats
from harness.errors import InputError
from harness.reading.extract.evidence import evidence_columns, read_evidence
from harness.reading.extract.labels import labels_in
from harness.reading.extract.reshaping import normalise_layout
from harness.reading.extract.wide import looks_wide, read_wide
from harness.reading.series import Series
from harness.reading.table import Table, columns, first, is_text, listing
from harness.reading.table.columns import named_like_the_future
from harness.reading.table.names import Names, read_names, tidy
from harness.reading.table.numbers import is_numeric, numbers, refuse_formula_errors, try_numbers
from harness.reading.table.quantities import Quantity, power_between
from harness.reading.table.steps import directions, step_column
from harness.reading.table.times import holds_dates, holds_durations, read_clock

log = logging.getLogger(__name__)

_ROLES = ("unit", "time", "value", "eol", "birth", "group")
_DISCHARGED = re.compile(
    r"(discharge|discharging|dchg|dis)cap(acity)?(m?ah)?|cap(acity)?(discharge|dchg)"
)
_CAPACITY = re.compile(rf"cap(acity)?(m?ah)?|{_DISCHARGED.pattern}")
_ROW_NUMBERS = ("index", "row", "rownumber", "id")


def suitability(table: Table) -> int:
    """How much a sheet looks like readings: 0 for notes, and most with a known time column."""

    def measured(column: int) -> bool:
        return any(holds(table, column) for holds in (is_numeric, holds_dates, holds_durations))

    if sum(map(measured, range(len(table.headers)))) < 2:
        return 0
    names = table.cells[0]
    if not measured(0) and len(names.drop_null().unique()) == len(table):
        return 1  # A summary, with a row for each unit.
    return 2 + ("time" in columns.roles_named(table.headers, table.options.columns))


def extract_series(table: Table, *, alone: bool) -> Series:
    """A table's readings. Unless it stands `alone`, a table with no unit column is one unit's."""
    table, time_of_day = _without_time_of_day(_without_measures(normalise_layout(table)))
    table, by_row = _without_row_option(table)
    canonical = {"unit", "time", "value"} <= set(map(columns.key, table.headers))
    roles = columns.assign(table, _ROLES, own_name_wins=canonical)
    layout = table.options.layout
    free = [i for i in range(len(table.headers)) if i not in roles.values()]
    if (steps := step_column(table, free)) is not None:
        return _discharges(table, steps, alone=alone)
    told = evidence_columns(table, free)
    if alone and layout != "wide" and "unit" not in {*roles, *table.options.columns}:
        roles |= _unit_column(table, roles, [i for i in free if i != told.get("label")])
    if by_row:
        table, roles["time"] = _with_row_numbers(table, roles.get("unit")), len(table.headers)
    if "time" not in roles:
        roles["time"] = _time_column(table, roles, free)
    free = [i for i in free if i not in roles.values() and table.headers[i]]
    time = read_clock(table, roles["time"])
    if time_of_day is not None:
        time = replace(time, values=time.values + time_of_day)
    if "value" not in roles and layout != "wide":
        roles |= _evident_value(table, free, told.values())
    if layout == "wide" or (layout is None and alone and looks_wide(table, roles, free)):
        if "group" in roles:
            raise InputError(f"{table.name}: --group needs a table with a column of units.")
        return read_wide(table, roles["time"], time, free)
    numeric = [i for i in free if is_numeric(table, i)]
    numeric = [i for i in numeric if columns.key(table.headers[i]) not in _ROW_NUMBERS]
    value = roles["value"] if "value" in roles else _value_column(table, numeric)
    if "eol" in roles:
        refuse_formula_errors(table, roles["eol"])
    units = _units(table, roles.get("unit"))
    others = [i for i in free if i != value] if table.options.features is None else []
    return Series(
        table.name,
        table.rows,
        units,
        time,
        numbers(table, value),
        Quantity.of_time(table.headers[roles["time"]]),
        Quantity.of_value("value" if table.headers[value].isdecimal() else table.headers[value]),
        _features(table, [i for i in numeric if i != value], {**roles, "value": value}),
        read_clock(table, roles["eol"]) if "eol" in roles else None,
        read_clock(table, roles["birth"]) if "birth" in roles else None,
        read_names(table, roles["group"], numbered=True) if "group" in roles else None,
        read_evidence(table, {n: i for n, i in told.items() if i not in roles.values()}, value),
        labels=labels_in(table, others, units),
    )


def _discharges(table: Table, steps: int, *, alone: bool) -> Series:
    """The readings of a table with a row for each step, of which only the discharges count."""
    log.info("%s: only the discharges in %s are read.", table.name, table.title(steps))
    headers = [header if i != steps else "" for i, header in enumerate(table.headers)]
    cells = [own if i != steps else pa.nulls(len(own)) for i, own in enumerate(table.cells)]
    own = replace(table, headers=headers, cells=cells).keep(directions(table.cells[steps]) < 0)
    capacities = [header for header in headers if _CAPACITY.fullmatch(columns.key(header))]
    if len(capacities) == 1:
        given = {"value": capacities[0], **table.options.columns}
        own = replace(own, options=replace(table.options, columns=given))
    readings = extract_series(own, alone=alone)
    if readings.quantity not in map(Quantity.of_value, capacities):
        return readings
    value = abs(readings.value)
    more = np.r_[False, (np.diff(readings.unit.codes) == 0) & (np.diff(readings.time.values) == 0)]
    # A capacity that only grows within each cycle may be a running sum already.
    if table.options.repeated is None and (np.diff(value)[more[1:]] < 0).any():
        log.info("%s: the discharges of one cycle are added up.", table.name)
        value = np.add.reduceat(value, np.flatnonzero(~more))[np.cumsum(~more) - 1].round(12)
    return replace(readings, value=value)


def _without_measures(table: Table) -> Table:
    """A column `Unit` that holds `Ah` or `mAh` does not name the units."""
    kept = list(range(len(table.headers)))
    for column in () if "unit" in table.options.columns else columns.named(table, "unit"):
        cells = table.cells[column]
        labels = cells.drop_null().unique()[:5].to_pylist() if is_text(cells) else []
        if labels and all(power_between(label, "Ah") is not None for label in labels):
            kept.remove(column)
    headers, cells = ([own[i] for i in kept] for own in (table.headers, table.cells))
    return replace(table, headers=headers, cells=cells)


def _without_row_option(table: Table) -> tuple[Table, bool]:
    """`--columns time=row` names no column, unless the table has one of that name."""
    given = table.options.columns
    if given.get("time", "").lower() != "row" or columns.named(table, "row"):
        return table, False
    return replace(table, options=replace(table.options, columns={**given, "time": "none"})), True


def _with_row_numbers(table: Table, unit: int | None) -> Table:
    """With a last column that counts each unit's rows from 1."""
    codes = pd.Series(_units(table, unit).codes)
    counts = pa.array(codes.groupby(codes).cumcount() + 1)
    return replace(table, headers=[*table.headers, "cycle"], cells=[*table.cells, counts])


def _evident_value(table: Table, free: Sequence[int], told: Collection[int]) -> dict[str, int]:
    """The one discharge capacity, or a capacity beside nothing but how each cycle was run."""
    numeric = [i for i in free if is_numeric(table, i)]
    found = [i for i in numeric if _DISCHARGED.fullmatch(columns.key(table.headers[i]))]
    if not found and len(others := [i for i in numeric if i not in told]) == 1:
        found = [i for i in others if _CAPACITY.fullmatch(columns.key(table.headers[i]))]
    if len(found) != 1 or len(numeric) == 1:
        return {}
    log.info("%s: %s is the value (--columns).", table.name, table.title(found[0]))
    return {"value": found[0]}


def _without_time_of_day(table: Table) -> tuple[Table, Floats | None]:
    """Loggers write one timestamp as two columns, `Date` and `Time`."""
    keys = [columns.key(header) for header in table.headers]
    if "date" not in keys or "time" not in keys:
        return table, None
    date, time = keys.index("date"), keys.index("time")
    chosen = columns.key(table.options.columns.get("time", "date"))
    if chosen != "date" or not (holds_dates(table, date) and holds_durations(table, time)):
        return table, None
    headers = [header if i != time else "" for i, header in enumerate(table.headers)]
    return replace(table, headers=headers), read_clock(table, time).values


def _unit_column(table: Table, roles: Mapping[str, int], free: Sequence[int]) -> dict[str, int]:
    """Where the times repeat and no header says `unit`: the one column of names."""
    if "time" in roles:
        times = table.cells[roles["time"]].drop_null()
        if len(times.unique()) == len(times) and "value" not in roles:
            return {}
    candidates = [
        i
        for i in free
        if 1 < len(table.cells[i].drop_null().unique()) <= len(table) / 2
        and not (holds_dates(table, i) or holds_durations(table, i))
        and (
            columns.key(table.headers[i]) in ("id", "name")
            or (is_text(table.cells[i]) and not is_numeric(table, i))
        )
    ]
    if len(candidates) > 1:
        raise columns.ambiguous(table, "unit", candidates)
    if not candidates:
        return {}
    title, labels = table.title(candidates[0]), table.cells[candidates[0]].drop_null().unique()
    keys = {columns.key(str(label)) for label in labels[:100].to_pylist()}
    if sum(bool(columns.QUANTITY.fullmatch(key)) for key in keys) > 1:
        raise InputError(
            f"{table.name}: by {title}, the rows hold different quantities "
            f"({listing(labels.to_pylist())}). Give each its own column, or keep the rows of one."
        )
    log.info("%s: %s names the units (--columns).", table.name, title)
    return {"unit": candidates[0]}


def _time_column(table: Table, roles: Mapping[str, int], free: Sequence[int]) -> int:
    """With no header that says `time`: the only dates, or a wide table's rising first column."""
    dated = [i for i in free if holds_dates(table, i)]
    if len(dated) == 1:
        return dated[0]
    if "unit" not in roles and 0 in free:
        values, wrong = try_numbers(table, 0)
        restarts = len(table) / 4 if table.headers == ["1", "2"] else 0  # Units may be stacked.
        rises = not wrong.any() and (~(values[1:] > values[:-1])).sum() <= restarts
        if table.options.layout == "wide" or rises:
            log.info("%s: %s is the time (--columns).", table.name, table.title(0))
            return 0
    advice = "If each row is the next cycle, --columns time=row takes the row number as the time."
    raise InputError(f"{columns.missing(table, 'time')} {advice}")


def _value_column(table: Table, numeric: Sequence[int]) -> int:
    candidates = [i for i in numeric if not named_like_the_future(table.headers[i])]
    if not candidates:
        raise columns.missing(table, "value")
    if len(candidates) > 1:
        candidates.sort(key=lambda i: not re.search("cap|soh", columns.key(table.headers[i])))
        raise columns.ambiguous(table, "value", candidates)
    return candidates[0]


def _units(table: Table, column: int | None) -> Names:
    if column is None:
        return Names.throughout(table.stem, len(table))
    names = read_names(table, column, numbered=True)
    empty = names.codes < 0
    if empty.sum() > len(table) / 2:
        table.refuse(empty, column, "but every row needs its unit. Fill the names down.")
    return names


def _features(table: Table, numeric: Sequence[int], roles: Mapping[str, int]) -> dict[str, Floats]:
    chosen = table.options.features
    if chosen is not None:
        numeric = [columns.require_named(table, name, "--features") for name in chosen]
        for role, column in roles.items():
            if column in numeric:
                raise InputError(f"--features: {table.title(column)} is the {role}, not a feature.")
    features = {}
    for column in numeric:
        values, wrong = try_numbers(table, column)
        if wrong.any():
            log.warning(
                "%s, row %d: %s in %s is not a number. Such cells count as missing (%d in all).",
                *(table.name, table.rows[first(wrong)], table.shown(column, first(wrong))),
                *(table.title(column), wrong.sum()),
            )
        if (name := tidy(table.headers[column])) in features:
            raise InputError(f"{table.name} has two columns named '{name}'. Rename one.")
        features[name] = values
    return features
