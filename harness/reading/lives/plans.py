"""`--plan FILE`: the load that is planned, for all units or for each."""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from harness.arrays import Floats
from harness.base.plan import Plan
from harness.errors import InputError
from harness.fleet import Fleet, Unit
from harness.reading.account import TIMES, Account, statement
from harness.reading.formats.sources import read_table
from harness.reading.lives.leaks import PLAN_ADVICE, revealing_plans
from harness.reading.lives.plan_currents import from_c_rate, from_watts
from harness.reading.options import FileOptions
from harness.reading.table import Table, as_text, columns, listing
from harness.reading.table.names import read_names
from harness.reading.table.numbers import full_header, numbers
from harness.reading.table.profile import Profile
from harness.reading.table.quantities import Quantity
from harness.reading.table.times import read_time
from harness.reading.vendors.dialect import bare_key, stated_unit
from harness.runs.record import with_account
from harness.text import counted

log = logging.getLogger(__name__)

#: The headers of a time that counts from each unit's last reading.
_FROM_NOW = {"ahead": "ahead", "timeahead": "ahead", "duration": "duration"}
_WATTS, _C_RATE = "watts", "C-rate"
# A plan's peak over the recorded one. Beyond these it is in another unit of measure.
_PLAUSIBLE = (1 / 300, 30)


def with_plans(
    fleet: Fleet,
    source: Any,
    options: FileOptions,
    *,
    what_if: bool = False,
    starts: Mapping[str, float] | None = None,
) -> Fleet:
    """The fleet with the plans in `source`: a file, a DataFrame or a `Plan`.

    With `what_if`, as in a forecast, a plan for all units is for those that are still running.
    `starts` has each unit's start on a clock that they share, which a plan may use too.
    """
    if (load := fleet.load) is None:
        raise InputError("--plan needs --load, the column of the recorded load that it continues.")
    name, from_now, stated, other = "the plan", False, False, ""
    plans: dict[str | None, Plan] = {None: source}
    if not isinstance(source, Plan):
        plain = FileOptions(encoding=options.encoding, decimal=options.decimal)
        table = read_table(source, "plan", plain, lambda table: len(table.headers) > 1)
        roles, kind = _columns(table, fleet, options)
        other, factor = _other_kind(table, roles["load"], load)
        # A conversion that learns from the complete discharges would leak, were they scored.
        if other and not what_if and (other == _WATTS or options.nominal is None):
            raise _other_quantity(table, roles["load"], load)
        name, from_now = table.name, kind != "time"
        plans, stated = _read(roles, kind, fleet, factor if other else None)
        if other == _C_RATE:
            plans = {n: from_c_rate(p, fleet, options.nominal, name) for n, p in plans.items()}
        wanted = dict.fromkeys(TIMES, fleet.time_unit) | {"load": stated_unit(load)}
        brief, account = statement([Account.of(table, roles.taken())], wanted)
        log.info("%s: %s.%s", name, counted(len(plans), "plan"), brief)
        fleet = replace(fleet, about=with_account(fleet.about, account))
    if from_now and not what_if:
        raise InputError(
            f"{name}: a plan that starts at the last reading is for `forecast` only. Here it needs "
            "a column 'time', counted as the readings' time is."
        )
    units = []
    for unit in fleet:
        plan = plans.get(unit.name, None if what_if and unit.eol is not None else plans.get(None))
        if plan and from_now:
            plan = None if unit.eol is not None else replace(plan, time=plan.time + unit.time[-1])
        elif plan and plan.time[0] > 0.5 * (start := (starts or {}).get(unit.name, 0.0)) > 0:
            plan = replace(plan, time=plan.time - start)
        if other == _WATTS and unit.eol is not None:
            plan = None
        elif other == _WATTS and plan and plan.end > unit.age:
            plan = from_watts(plan, unit, fleet, name)
        units.append(replace(unit, plan=plan) if plan else unit)
    _check_names(plans, fleet, name, what_if)
    for plan in [u.plan for u in units if u.plan] if other == _WATTS else plans.values():
        _check_load(plan, fleet, name, stated)
    if what_if:
        _check_times([unit for unit in units if unit.eol is None], load, name)
    if revealing := revealing_plans(units):
        log.warning(
            "%s: the plan of %s shows where the life ends, so scores will be too good. %s",
            *(name, listing(revealing), PLAN_ADVICE),
        )
    return replace(fleet, units=units)


def _read(
    found: Profile, kind: str, fleet: Fleet, factor: float | None
) -> tuple[dict[str | None, Plan], bool]:
    """Each unit's plan, and whether its unit of measure is certain.

    With a `factor`, the plan is of another quantity than the load, and is only multiplied by it.
    """
    table = found.table
    time = _times(table, found["time"], fleet.time_unit)
    table.refuse(~np.isfinite(time), found["time"], "but every row of a plan needs its time.")
    if factor is None:
        load, stated = _loads(table, found["load"], fleet.load or "")
    else:
        load, stated = factor * np.array(numbers(table, found["load"])), False
    periods = np.full(len(table), np.nan)
    if "period" in found:
        periods = _times(table, found["period"], fleet.time_unit, like=found["time"])
    labels: list[str | None] = [None]
    codes = np.zeros(len(table), dtype=np.intp)
    if "unit" in found:
        names = read_names(table, found["unit"], numbered=True)
        table.refuse(names.codes < 0, found["unit"], "but every row needs its unit.")
        labels, codes = list(names.labels), names.codes
    plans = {}
    for code, label in enumerate(labels):
        unit_table, rows = table.keep(codes == code), codes == code
        times, values = time[rows], load[rows]
        if kind == "duration":
            unit_table.refuse(times <= 0, found["time"], "but a step must last longer than 0.")
        else:
            back = np.diff(times, prepend=-np.inf) < 0
            unit_table.refuse(
                back, found["time"], "which is before the row above. A plan's times must rise."
            )
            if len(values) > 1 and np.isnan(values[-1]):  # That row only marks the end.
                values[-1] = values[-2]
        unit_table.refuse(
            ~np.isfinite(values), found["load"], "but a plan has no gaps. Write 0 for a rest."
        )
        if kind == "duration":
            times, values = np.append(0.0, times.cumsum()), np.append(values, values[-1])
        if len(period := np.unique(periods[rows][np.isfinite(periods[rows])])) > 1:
            raise InputError(f"{table.name}: one plan has several periods: {listing(period, 3)}.")
        last = np.diff(times, append=np.inf) > 0  # A step's edge may be written twice.
        try:
            plans[label] = Plan(times[last], values[last], period[0] if period.size else None)
        except InputError as error:
            raise InputError(f"{table.name}: {error}") from None
    return plans, stated


def _columns(table: Table, fleet: Fleet, options: FileOptions) -> tuple[Profile, str]:
    """The column of each role, and whether the time is a `time`, is `ahead` or is a `duration`."""
    keys = [bare_key(header) for header in table.headers]
    found = Profile(table, {role: keys.index(role) for role in ("period",) if role in keys})
    for role in ("unit", "time"):
        named = columns.named(table, options.columns.get(role, ""))
        named = named or columns.by_own_name(table, role, columns.synonyms_of(table, role, ()))
        found.update({role: named[0]} if named else {})
    if "time" not in found and (timed := [i for i, key in enumerate(keys) if key in ("t", "time")]):
        found["time"] = timed[0]
    kind = "time"
    if relative := [i for i, key in enumerate(keys) if key in _FROM_NOW]:
        if len(relative) > 1 or "time" in found:
            raise InputError(
                f"{table.name}: a plan has one of the columns time, ahead and duration."
            )
        found["time"], kind = relative[0], _FROM_NOW[keys[relative[0]]]
    if "time" not in found:
        raise InputError(
            f"{table.name} (--plan) needs a column 'time', counted as the readings' time is. In a "
            "forecast it may instead be 'ahead', the time from now, or each step's 'duration'. "
            + columns.its_columns(table)
        )
    names = filter(None, (fleet.load, options.load, "load", "value"))
    loads = [i for name in names for i in columns.named(table, name) if i in found.free()]
    if not (loads := loads[:1] or [i for i in found.free() if found.is_numeric(i)]) or loads[1:]:
        raise InputError(
            f"{table.name} (--plan) needs a column '{fleet.load}' or 'load'. "
            + columns.its_columns(table)
        )
    found["load"] = loads[0]
    if "unit" not in found:
        _find_units(found, [unit.name for unit in fleet])
    return found, kind


def _find_units(found: Profile, names: list[str]) -> None:
    """Plans of several units must not be joined end to end, whatever heads their names."""
    table, spellings = found.table, {columns.key(name) for name in names}
    for column in (i for i in found.free() if table.headers[i]):
        matches, count = found.names_among(column, names)
        if matches and not found.is_numeric(column):
            found["unit"] = column
            return
        # `3` under `discharge` may be the unit `discharge3`, unless it only counts the steps.
        labels = {
            columns.key(as_text(cell)) for cell in table.cells[column].unique()[:999].to_pylist()
        }
        labels |= {columns.key(table.headers[column]) + label for label in labels}
        if labels & spellings and (1 < count < len(table) or not found.is_numeric(column)):
            raise InputError(
                f"{table.name}: {table.title(column)} could name the units. If so, head it 'unit', "
                f"and write the names as in {listing(names, 3)}. Otherwise delete that column."
            )


def _times(table: Table, column: int, time_unit: str, like: int | None = None) -> Floats:
    """In the fleet's unit of time. With none of their own, they have that of the column `like`."""
    clock, given = read_time(table, column)
    if clock.kind == "timestamps":
        raise InputError(
            f"{table.name}: {table.title(column)} holds dates. Give a plan's times in {time_unit}, "
            "from each unit's start, or under the header 'ahead' from its last reading."
        )
    if clock.kind == "durations":
        given = Quantity.of_time("seconds")
    elif not given.unit and like is not None:
        given = Quantity.of_time(full_header(table, like))
    if given.base and given.base == (wanted := Quantity.of_time(time_unit)).base:
        return given.convert(clock.values, wanted)
    if given.unit not in ("", time_unit):
        raise InputError(
            f"{table.name} has its time in {given.unit}, but the readings' is in {time_unit}."
        )
    return clock.values


def _loads(table: Table, column: int, load: str) -> tuple[Floats, bool]:
    """In the recorded load's unit of measure, and whether both state theirs."""
    given, wanted = (Quantity.of("", stated_unit(h)) for h in (full_header(table, column), load))
    values = np.array(numbers(table, column))
    if not (given.base and wanted.base):
        if given.base not in ("", "A") and "current" in load.lower():
            raise _other_quantity(table, column, load)
        return values, False
    if given.base != wanted.base:
        raise _other_quantity(table, column, load)
    return given.convert(values, wanted), True


def _other_kind(table: Table, column: int, load: str) -> tuple[str, float]:
    """`_WATTS` or `_C_RATE`, and the factor to that, if the plan is so and the load a current."""
    kind, factor = _kind_of(full_header(table, column))
    if not kind or kind == _kind_of(load)[0]:
        return "", 1.0
    if _kind_of(load)[0] or Quantity.of("", stated_unit(load)).base not in ("", "A"):
        raise _other_quantity(table, column, load)
    return kind, factor


def _kind_of(header: str) -> tuple[str, float]:
    """By the unit of measure, which may also be the header's last word, or else by its name."""
    words = re.findall(r"[a-z]+", header.lower())
    unit = (stated := stated_unit(header).lower()) or "".join(words[-1:])
    if watts := re.fullmatch(r"([mk]?)(?:w|watts?)", unit):
        return _WATTS, {"": 1.0, "m": 1e-3, "k": 1e3}[watts[1]]
    if not stated and {"power", "leistung"} & {*words}:
        return _WATTS, 1.0
    return _C_RATE * (columns.key(unit) in ("c", "crate", "rate")), 1.0


def _other_quantity(table: Table, column: int, load: str) -> InputError:
    return InputError(
        f"{table.name} plans {table.title(column)}, but the recorded load is '{load}'. Give both "
        "as the same quantity, in the same unit of measure. Only a log of current takes a plan in "
        "C-rate, with --nominal, or in a forecast one in watts."
    )


def _check_names(plans: dict[str | None, Plan], fleet: Fleet, name: str, what_if: bool) -> None:
    if None in plans:
        return
    names = [unit.name for unit in fleet]
    if not plans.keys() & set(names):
        raise InputError(
            f"{name} (--plan) has plans for {listing(plans, 3)}, but the units are "
            f"{listing(names, 3)}. Spell them alike, or leave out the column of units."
        )
    wanted = [unit for unit in fleet if unit.eol is None or not what_if]
    if lacking := [unit.name for unit in wanted if unit.name not in plans and not unit.plan]:
        log.warning("%s has no plan for %s, whose future load is unknown.", name, listing(lacking))


def _check_load(plan: Plan, fleet: Fleet, name: str, stated: bool) -> None:
    """Refuse a plan whose sign or size cannot be that of the recorded load."""
    recorded = np.concatenate([unit.features.get(fleet.load or "", []) for unit in fleet])
    if not (recorded := recorded[np.isfinite(recorded)]).any():
        return
    end = plan.time[0] + plan.period if plan.period else plan.time[-1]
    net = plan.integral(end) if end > plan.time[0] else plan.value[0]
    # The sign of the records' ends, since a log may begin with a charge.
    usual = sum(
        np.nansum(u.features.get(fleet.load or "", np.zeros(1))[-len(u.time) // 3 :]) for u in fleet
    )
    if net * usual < 0:
        ours, theirs = ("positive", "negative") if usual > 0 else ("negative", "positive")
        raise InputError(
            f"{name}: the planned load is {theirs} on average, but the recorded '{fleet.load}' is "
            f"{ours}. Write the plan with the same sign as the readings."
        )
    planned, seen = abs(plan.value).max(), abs(recorded).max()
    if planned and not stated and not _PLAUSIBLE[0] < planned / seen < _PLAUSIBLE[1]:
        raise InputError(
            f"{name}: the planned load reaches {planned:g}, and the recorded '{fleet.load}' "
            f"{seen:g}. Give both in one unit of measure, or state it in both headers, as in "
            "'current (mA)'."
        )


def _check_times(running: list[Unit], load: str, name: str) -> None:
    """A plan whose time was meant to count from now shows in how it meets the past."""
    advice = (
        "A plan's 'time' is counted as the readings' time is. For a plan that starts now, head "
        "that column 'ahead'."
    )
    for unit in running:
        if unit.plan and unit.plan.end <= unit.age:
            raise InputError(
                f"{name}: the plan ends at {unit.plan.end:g}, but '{unit.name}' has readings up to "
                f"{unit.age:g}. {advice}"
            )
    if strays := [unit.name for unit in running if _strays(unit, load)]:
        doubt = f"{name}: so far, the load of {listing(strays)} is not the plan's. {advice}"
        if any(u.plan and not u.plan.period for u in running if u.name in strays):
            raise InputError(f"{doubt} Otherwise start the plan at the time of the last reading.")
        log.warning("%s", doubt)


def _strays(unit: Unit, load: str) -> bool:
    """Whether a plan that varies covers the past, and is far from the recorded load there."""
    if not unit.plan or not np.ptp(unit.plan.value) or load not in unit.features:
        return False
    pairs = np.column_stack([unit.features[load], unit.plan.at(unit.time)])
    if len(pairs := pairs[np.isfinite(pairs).all(axis=1)]) < max(len(unit.time) / 4, 10):
        return False
    edges = np.linspace(0, len(pairs), 11).astype(int)
    recorded, planned = np.transpose([pairs[a:b].mean(axis=0) for a, b in pairwise(edges)])
    return bool(np.linalg.norm(recorded - planned) > 0.15 * np.linalg.norm(recorded))
