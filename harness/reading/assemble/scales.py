"""Brings a fleet's values to one unit of measure, such as Ah, and the threshold to that unit."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.errors import InputError
from harness.fleet import Unit
from harness.reading.series import Readings
from harness.reading.table import first, listing
from harness.reading.table.columns import split_unit
from harness.reading.table.quantities import measure, power_between, shifted

log = logging.getLogger(__name__)


def in_one_unit(parts: Sequence[Readings], wanted: str = "") -> list[Readings]:
    """Files in Ah and files in mAh, all in Ah. With a `wanted` unit, all that can be in that."""
    headers = [split_unit(part.value_header) for part in parts]
    known = {found for _, unit in headers if (found := measure(unit))}
    if len(known) > 1:
        wanted = min(known)[0]
    converted, changed = list(parts), []
    for place, (part, (name, unit)) in enumerate(zip(parts, headers, strict=True)):
        if power := power_between(unit, wanted):
            value = shifted(part.value, power)
            converted[place] = replace(part, value=value, value_header=f"{name} ({wanted})")
            changed.append(part.name)
    if changed:
        log.info("Converted to %s: %s.", wanted, listing(changed))
    return converted


def on_one_scale(units: Sequence[Unit], stated: str, name: str) -> tuple[list[Unit], str]:
    """Capacities that are a thousand times the others' are in mAh. Also gives the result's unit."""
    for unit in units:
        _refuse_a_change_of_unit(unit, name)
    levels = np.array([initial_level(unit) for unit in units])
    large = levels > 300 * max(levels.min(), 0)
    if large.all() or not large.any():
        return list(units), stated
    if not 500 * np.median(levels[~large]) < np.median(levels[large]) < 2000 * levels[~large].max():
        return list(units), stated
    in_milli = power_between(stated, "Ah") == -3
    odd = {unit.name for unit, own in zip(units, large != in_milli, strict=True) if own}
    log.warning(
        "%s: the values of %s are %s the others', and were converted from %s (--keep-all).",
        *(name, listing(unit.name for unit in units if unit.name in odd)),
        *(("a thousandth of", "Ah to mAh") if in_milli else ("a thousand times", "mAh to Ah")),
    )
    power = 3 if in_milli else -3
    scaled = [replace(u, value=shifted(u.value, power)) if u.name in odd else u for u in units]
    return scaled, stated or "Ah"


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


def initial_level(unit: Unit) -> float:
    """About where a unit starts, whatever its first cycles were."""
    return float(np.sort(early := unit.value[:9])[len(early) // 2])
