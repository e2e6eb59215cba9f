"""Decides whether a fleet's value is a capacity that fades, and puts such values on one scale."""

import logging
import re
from dataclasses import replace

import numpy as np

from harness.errors import InputError
from harness.fleet import Unit
from harness.reading.assemble.raw_fleet import RawFleet, initial_level, trend
from harness.reading.table import columns, first, listing
from harness.reading.table.quantities import Quantity, rescale

log = logging.getLogger(__name__)

_CAPACITY = re.compile(r"cap(acit|$)|kapazit|soh|stateofhealth|retention|energy|^q(d|dis\w*)?$")
_OTHER = re.compile(r"volt|resist|impedan|temp|current|vibrat|pressure|wear|crack|thick|sensor")


def recognise_capacities(raw: RawFleet, *, keep_all: bool) -> RawFleet:
    """With `is_capacity` set. A value by cycle counts as one unless its header says otherwise."""
    word = columns.key(raw.quantity.name)
    named = bool(_CAPACITY.search(word)) or raw.quantity.base == "Ah"
    possible = raw.time_unit == "cycles" and not raw.quantity.unit and not _OTHER.search(word)
    if not (named or possible) or sum(map(trend, raw.units[:200])) > 0:
        return raw
    raw = replace(raw, is_capacity=True)
    return raw if keep_all else _on_one_scale(raw)


def _on_one_scale(raw: RawFleet) -> RawFleet:
    """Capacities that are a thousand times the others' are in mAh."""
    units, name = raw.units, raw.name
    for unit in units:
        _refuse_a_change_of_unit(unit, name)
    levels = np.array([initial_level(unit) for unit in units])
    large = levels > 300 * max(levels.min(), 0)
    if large.all() or not large.any():
        return raw
    if not 500 * np.median(levels[~large]) < np.median(levels[large]) < 2000 * levels[~large].max():
        return raw
    in_milli = (raw.quantity.base, raw.quantity.factor) == ("Ah", 1e-3)
    odd = {unit.name for unit, own in zip(units, large != in_milli, strict=True) if own}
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
            f"{unit.time[at + 1]:g}, as if between Ah and mAh. Write its values in one unit, or "
            "give --keep-all if they are right."
        )
