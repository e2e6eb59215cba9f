"""Reads the user's own fleet."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from harness.fleet import EOL_RULES, Fleet, Unit
from harness.reading.assemble.as_of import AsOf
from harness.reading.assemble.merge import Calendar
from harness.reading.formats.sources import Source, stem_of
from harness.reading.lives.threshold_units import check_capacities, threshold_in
from harness.reading.lives.thresholds import (
    Threshold,
    check_given_lives,
    in_percent,
    infer_direction,
    parse_direction,
    with_lives,
)
from harness.reading.options import FileOptions, choice
from harness.reading.table import listing
from harness.reading.units import Ending, Read, comparable_units, finished, read_units
from harness.runs.record import READ_FROM
from harness.text import counted

log = logging.getLogger(__name__)

_RULES = {
    None: "as given in the eol column",
    "first": "the first reading at or past the threshold",
    "last": "the crossing after which the value stays past the threshold",
    "end": "the last reading",
    "interpolate": "where the line between two readings meets the threshold",
}


def read_fleet(
    source: Source,
    threshold: float | str,
    *,
    eol_rule: str | None = None,
    time_unit: str | None = None,
    name: str | None = None,
    direction: str | int | None = None,
    **file_options: Any,
) -> Fleet:
    """A fleet from cycler exports or tables: a file, a folder or zip of them, or a DataFrame.

    `threshold` is a value, or text such as "880mAh", or "80%" of each unit's first reading; the
    values are then in percent too. Lives come from `eol_rule` (first, last, end or interpolate) if
    it is given, else from an `eol` column, else from the rule `first`. `direction` (falling or
    rising) is inferred. `file_options` are `columns`, `group`, `features`, `conditions`, `layout`,
    `repeated`, `cells`, `keep_all`, `set_aside`, `date_order`, `sheet`, `header_row`, `encoding`
    and `decimal`, as on the command line.
    """
    return read_dated_fleet(
        source,
        threshold,
        eol_rule=eol_rule,
        time_unit=time_unit,
        name=name,
        direction=direction,
        **file_options,
    )[0]


def read_dated_fleet(
    source: Source,
    threshold: float | str | None,
    *,
    eol_rule: str | None = None,
    time_unit: str | None = None,
    name: str | None = None,
    direction: str | int | None = None,
    as_of: AsOf = None,
    **file_options: Any,
) -> tuple[Fleet, Calendar | None]:
    """`read_fleet` up to `as_of`, and the units' dates of birth if the time was timestamps."""
    limit, sign = Threshold.of(threshold), parse_direction(direction)
    rule = None if eol_rule is None else choice("eol_rule", eol_rule, EOL_RULES)
    options = FileOptions.of(file_options)
    read = read_units([source], options, time_unit, eol_column=rule is None, as_of=as_of)
    label, rule = read.name, rule or (None if read.records.has_lives else "first")
    value_name, value_unit = read.value_name, read.value_unit
    limit = threshold_in(limit, read.units, value_unit, read.records.parts[0].written_in, label)
    if read.is_capacity and not (limit.relative or options.keep_all or rule in (None, "end")):
        check_capacities(limit, read.units, label)
    units = comparable_units(read, options, Ending(limit, sign, rule))
    if limit.relative:
        units, value_unit = in_percent(units, label), "% of initial"
    sign = sign or infer_direction(units, limit, label)
    if rule is None:
        check_given_lives(units, limit.level, sign, label)
    else:
        units = with_lives(units, limit.level, sign, rule, label)
    _warn_of_shared_clock(units, label)
    fleet = Fleet(
        finished(units, read, options),
        limit.level,
        sign,
        name=name or stem_of(source, "fleet"),
        time_unit=read.records.time_unit,
        value_name=value_name or "value",
        value_unit=value_unit,
        about={"eol_rule": _RULES[rule], **_provenance(read, units)},
    )
    _describe(fleet, limit, label)
    return fleet, read.records.calendar


def _provenance(read: Read, units: Sequence[Unit]) -> dict[str, str]:
    formats = sorted({part.format for part in read.records.parts} - {""})
    about = {READ_FROM: f"{' and '.join(formats)} exports" if formats else "a table of readings"}
    if reasons := Counter(reading.reason for unit in units for reading in unit.set_aside):
        about["set_aside"] = "; ".join(f"{count:,} {why}" for why, count in reasons.items())
    return about


def _warn_of_shared_clock(units: Sequence[Unit], name: str) -> None:
    starts = np.array([unit.time[0] for unit in units])
    spans = np.array([np.ptp(unit.time) for unit in units])
    if 0 < 3 * np.median(spans) < np.median(starts):
        log.warning(
            "%s: the records start near time %g, which counts as the units' age. If it is a "
            "shared clock, add a 'birth' column with the time at which each unit started.",
            *(name, np.median(starts)),
        )


def _describe(fleet: Fleet, limit: Threshold, name: str) -> None:
    conditions = list(dict.fromkeys(name for unit in fleet for name in unit.conditions))
    features = list(fleet.units[0].features)
    log.info(
        "%s: %s, %d failed (%s); %s %s to %s; time in %s.%s%s",
        *(name, counted(len(fleet), "unit"), len(fleet.failed), fleet.about["eol_rule"]),
        *(fleet.value_name, "falls" if fleet.direction < 0 else "rises", limit, fleet.time_unit),
        f" Features: {listing(features)}." if features else "",
        f" Conditions: {listing(conditions)}." if conditions else "",
    )
