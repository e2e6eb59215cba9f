"""Decides whether a fleet's value is a capacity that fades, and puts such values on one scale."""

import logging
import re
from dataclasses import replace

import numpy as np

from harness.arrays import Floats
from harness.errors import InputError
from harness.fleet import Unit
from harness.reading.assemble.raw_fleet import RawFleet
from harness.reading.table import columns, first, listing
from harness.reading.table.quantities import Quantity, rescale, significant
from harness.reading.table.value_names import Kind, kind_of
from harness.reading.threshold import Threshold
from harness.reading.trends import ends, initial_level, trend

log = logging.getLogger(__name__)


def recognise_capacities(raw: RawFleet, limit: Threshold | None, *, keep_all: bool) -> RawFleet:
    """With `is_capacity` set. A value by cycle counts as one unless its header says otherwise."""
    quantity = raw.quantity
    kind = kind_of(quantity.name)
    named = kind not in (Kind.UNKNOWN, Kind.OTHER) or quantity.base == "Ah"
    named |= bool(re.search("capacit|energy|^q$", columns.key(quantity.name)))
    if not (named or (raw.time_unit == "cycles" and not quantity.unit and kind == Kind.UNKNOWN)):
        return raw
    if not keep_all and _is_meant_to_fade(raw, limit, kind):
        raw = _without_running_totals(raw)
    if sum(_overall_trend(unit.value) for unit in raw.units[:200]) > 0:
        return raw
    raw = replace(raw, is_capacity=True)
    return raw if keep_all else _on_one_scale(raw)


def _overall_trend(value: Floats) -> int:
    """An early rate test lowers the first third, and so looks like a rise until it is set aside."""
    start, end = ends(value)
    return min(trend(value), int(end > start))


def _is_meant_to_fade(raw: RawFleet, limit: Threshold | None, kind: Kind) -> bool:
    """A throughput that rises to its threshold is a running total too, and must stay one."""
    if limit is None:
        return kind > Kind.UNKNOWN or any((u.value[1:] < u.value[:-1] / 2).any() for u in raw.units)
    if limit.relative:
        return limit.level < 100
    given, stated = Quantity.of("", limit.unit), raw.quantity
    level = limit.level * (given.factor / stated.factor if given.base == stated.base else 1)
    return bool(level < max(unit.value[0] for unit in raw.units))


def _without_running_totals(raw: RawFleet) -> RawFleet:
    """Where a counter adds up the cycles, what each cycle added."""
    added = {unit.name: steps for unit in raw.units if (steps := _increments(unit)) is not None}
    if not added:
        return raw
    log.warning(
        "%s: the values of %s are cumulative, so each cycle's capacity is taken as the increase "
        "in that cycle (--keep-all).",
        *(raw.name, listing(added)),
    )
    units = [replace(u, value=added[u.name]) if u.name in added else u for u in raw.units]
    return replace(raw, units=units)


def _increments(unit: Unit) -> Floats | None:
    """None, unless most readings exceed the one before by about a first cycle's capacity."""
    value, steps = unit.value, np.diff(unit.value, prepend=0.0)
    if len(value) < 3 or not 0 < value[0] < value[1:3].max() / 1.3:
        return None
    steps[1:] /= np.diff(unit.time) / np.diff(unit.time).min()  # Over cycles that have no row.
    adds = steps > 0.3 * value[0]
    if adds[1:].mean() < 0.6 or np.median(steps[adds]) > 3 * value[0]:
        return None
    restarts = (steps < 0) | (~adds & (value < 1.3 * np.median(steps[adds])))
    added = np.where(restarts, value, steps)
    steady = np.median(abs(np.diff(added))) < 0.05 * np.median(added)
    return significant(added, 10) if steady else None


def _on_one_scale(raw: RawFleet) -> RawFleet:
    """Capacities that are a thousand times the others' are in mAh."""
    units, name = raw.units, raw.name
    for unit in units:
        _refuse_a_change_of_unit(unit, name)
    levels = np.array([initial_level(unit.value) for unit in units])
    large = levels > 300 * max(levels.min(), 0)
    if large.all() or not large.any():
        return raw
    if not 500 * np.median(levels[~large]) < np.median(levels[large]) < 2000 * levels[~large].max():
        return raw
    in_milli = (raw.quantity.base, raw.quantity.factor) == ("Ah", 1e-3)
    odd = {unit.name for unit, is_odd in zip(units, large != in_milli, strict=True) if is_odd}
    log.warning(
        "%s: the values of %s are %s the others', and were converted from %s (--keep-all).",
        *(name, listing(unit.name for unit in units if unit.name in odd)),
        *(("a thousandth of", "Ah to mAh") if in_milli else ("a thousand times", "mAh to Ah")),
    )
    power = 3 if in_milli else -3
    scaled = [replace(u, value=rescale(u.value, power)) if u.name in odd else u for u in units]
    quantity = raw.quantity if raw.quantity.unit else Quantity.of(raw.quantity.name, "Ah")
    return replace(raw, units=scaled, quantity=quantity)


def _refuse_a_change_of_unit(unit: Unit, name: str) -> None:
    before, after = unit.value[:-1], unit.value[1:]
    low, high = np.minimum(before, after), np.maximum(before, after)
    if (leaps := (high > 950 * low) & (high < 1050 * low)).any():
        at = first(leaps)
        raise InputError(
            f"{name}: unit '{unit.name}' goes from {before[at]:g} to {after[at]:g} at time "
            f"{unit.time[at + 1]:g}, as if between Ah and mAh. Write its values in one unit of "
            "measure, or give --keep-all if they are right."
        )
