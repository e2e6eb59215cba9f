"""Brings a fleet's values to one unit of measure, such as Ah, and the threshold to that unit."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from harness.errors import InputError
from harness.fleet import Unit
from harness.reading.lives.thresholds import Threshold
from harness.reading.series import Readings
from harness.reading.table import first, listing
from harness.reading.table.columns import split_unit
from harness.reading.table.quantities import measure, power_between, shifted

log = logging.getLogger(__name__)

_PREFIXES = {3: "k", 0: "", -3: "m", -6: "u"}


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
    levels = np.array([_start(unit) for unit in units])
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


def _start(unit: Unit) -> float:
    """About where a unit starts, whatever its first cycles were."""
    return float(np.sort(early := unit.value[:9])[len(early) // 2])


def threshold_in(
    limit: Threshold, units: Sequence[Unit], stated: str, written_in: str, name: str
) -> Threshold:
    """The threshold in the values' unit, `stated`. A bare one may be in the files' own unit."""
    if limit.relative:
        return limit
    start = float(np.median([_start(unit) for unit in units]))
    given = limit.unit or (written_in if limit.level > 30 * start else "")
    if not given or (not limit.unit and given == stated):
        _check_reach(limit, units, start, stated, name)
        return limit
    power = power_between(given, stated)
    if not stated:  # The values say nothing, but only one prefix puts them near the threshold.
        power = 3 * round(np.log10(abs(start / limit.level)) / 3) if start * limit.level else 0
    if power is None:
        raise InputError(
            f"--threshold is in {given}, but the values of {name} are in {stated}. Give it in "
            f"{stated}, or as a percentage."
        )
    level = float(shifted(np.array(limit.level), power))
    if power:
        own = stated or "in the unit of the values"
        log.info("%s: the threshold of %g %s is %g %s.", name, limit.level, given, level, own)
    return Threshold(level)


def check_capacities(limit: Threshold, units: Sequence[Unit], name: str) -> None:
    """Refuse a threshold that is a share, or that cannot be meant for all of these capacities."""
    starts = np.array([_start(unit) for unit in units])
    if 0.5 <= limit.level < 1 and min(unit.value.min() for unit in units) > 10 * limit.level:
        raise InputError(
            f"{name}: the values start near {np.median(starts):g}, and the threshold {limit} is "
            f"far below them. For a share of each first reading, give --threshold "
            f"{100 * limit.level:g}%. To keep it as it is, give --keep-all."
        )
    names = [unit.name for unit in units]
    near = (starts > limit.level) & (starts < 3 * limit.level)
    far = starts > 30 * limit.level
    if near.any() and far.any() and (near | far | (starts <= limit.level)).all():
        raise InputError(
            f"{name}: the values of {listing(compress(names, far))} start "
            f"near {np.median(starts[far]):g} and the others' near {np.median(starts[near]):g}, so "
            f"the threshold {limit} cannot suit both. Give it as a share of each first reading, "
            "as in --threshold 80%. To keep it as it is, give --keep-all."
        )


def _check_reach(
    limit: Threshold, units: Sequence[Unit], start: float, stated: str, name: str
) -> None:
    """Refuse a threshold that suits the values only if it is in a unit a thousand times off."""
    low, high = min(u.value.min() for u in units), max(u.value.max() for u in units)
    if 0.3 * start < 1000 * limit.level < start and low > 10 * limit.level:
        theirs, shift = stated or "mAh", 3
    elif 0.3 * start < limit.level / 1000 < start and high < limit.level / 100:
        theirs, shift = stated or "Ah", -3
    else:
        return
    if (found := measure(theirs)) and (prefix := _PREFIXES.get(found[1] + shift)) is not None:
        raise InputError(
            f"{name}: the values start near {start:g}, {'in' if stated else 'perhaps in'} "
            f"{theirs}, and the threshold {limit} is far from them. If it is in "
            f"{prefix}{found[0]}, give --threshold {limit}{prefix}{found[0]}."
        )
