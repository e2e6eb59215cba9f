"""Brings the threshold to the values' unit of measure, and refuses one that cannot suit them."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from harness.arrays import Floats
from harness.errors import InputError
from harness.fleet import Unit
from harness.reading.assemble.raw_fleet import RawFleet
from harness.reading.lives.conditions import ConditionsFile
from harness.reading.options import FileOptions
from harness.reading.table import columns, listing
from harness.reading.table.quantities import Quantity, measure, power_between, rescale, significant
from harness.reading.threshold import Threshold
from harness.reading.trends import initial_level

log = logging.getLogger(__name__)

_PREFIXES = {6: "M", 3: "k", 0: "", -3: "m", -6: "u"}


def on_one_scale(
    raw: RawFleet, limit: Threshold, options: FileOptions, listed: ConditionsFile | None
) -> tuple[RawFleet, Threshold]:
    """The fleet and the threshold, in one unit of measure."""
    if options.nominal is None or (options.plan is not None and not limit.relative):
        return raw, _threshold_in(limit, raw)
    if not limit.relative:
        raise InputError(f"--nominal needs a threshold in percent, such as 80%, and not {limit}.")
    rated = _nominal_values(str(options.nominal).strip(), raw, listed)
    if np.ptp(rated) == 0:
        level = float(significant(np.array(rated[0] * limit.level / 100), 12))
        log.info("%s: %s of the nominal %g is %g.", raw.name, limit, rated[0], level)
        return raw, Threshold(level)
    # Rounded, so that 0.88 of 1.1 is 80% and not a hair more.
    pairs = zip(raw.units, rated, strict=True)
    units = [replace(unit, value=(100 * unit.value / full).round(10)) for unit, full in pairs]
    quantity = Quantity(raw.quantity.name, f"% of {_condition(str(options.nominal), raw, listed)}")
    return replace(raw, units=units, quantity=quantity), Threshold(limit.level)


def _condition(given: str, raw: RawFleet, listed: ConditionsFile | None) -> str:
    """The full name of the condition that `--nominal` means."""
    names = [*(listed.settings if listed else ()), *raw.units[0].features]
    names += dict.fromkeys(name for unit in raw.units for name in unit.conditions)
    for spelling in (str.strip, columns.key):
        if found := [name for name in names if spelling(name) == spelling(given)]:
            return found[0]
    known = f" The conditions can be {listing(names)}." * bool(names)
    raise InputError(f"--nominal must be a number or a condition's name, not '{given}'.{known}")


def _nominal_values(given: str, raw: RawFleet, listed: ConditionsFile | None) -> Floats:
    """Each unit's, in the values' unit of measure."""
    names, stated = [unit.name for unit in raw.units], raw.quantity.unit
    rated: list[Any]
    try:
        number = Threshold.of(given)
        rated, unit = [number.level] * len(names), "%" * number.relative or number.unit
    except InputError:
        header = _condition(given, raw, listed)
        by_unit: dict[str, Any] = {}
        if listed and header in listed.settings:
            spelt = listed.spellings(raw.units)
            by_unit = {spelt.get(name, ""): cell for name, cell in listed.settings[header].items()}
        for each in () if by_unit else raw.units:
            readings = filter(np.isfinite, each.features.get(header, ()))
            by_unit[each.name] = next(readings, each.conditions.get(header))
        rated, unit = [by_unit.get(name) for name in names], Quantity.of_value(header).unit
    if lacking := [
        n for n, x in zip(names, rated, strict=True) if not isinstance(x, float) or x <= 0
    ]:
        raise InputError(f"--nominal {given} gives no number above 0 for {listing(lacking)}.")
    starts, values = np.array([initial_level(unit.value) for unit in raw.units]), np.array(rated)
    unit = unit or (raw.written_in if np.median(values) > 30 * np.median(starts) else "")
    power = power_between(unit, stated) if unit and stated else 0
    if power is not None and 0.4 < np.median(starts / rescale(values, power)) < 2.5:
        return rescale(values, power)
    raise InputError(
        f"{raw.name}: the values start near {f'{np.median(starts):g} {stated}'.strip()}, far from "
        f"--nominal {given}. Give the nominal value in their unit of measure."
    )


def _threshold_in(limit: Threshold, raw: RawFleet) -> Threshold:
    """The threshold in the values' unit of measure. A bare one may be in the files' own unit."""
    if limit.relative:
        return limit
    units, stated, written_in, name = raw.units, raw.quantity.unit, raw.written_in, raw.name
    start = float(np.median([initial_level(unit.value) for unit in units]))
    given = limit.unit or (written_in if limit.level > 30 * start else "")
    if not given or (not limit.unit and given == stated):
        if raw.is_discharge:
            _check_cut_off(limit, units, name)
        else:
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
    level = float(rescale(np.array(limit.level), power))
    if power:
        in_unit = stated or "in the values' unit of measure"
        log.info("%s: the threshold of %g %s is %g %s.", name, limit.level, given, level, in_unit)
    return Threshold(level)


def check_capacities(limit: Threshold, units: Sequence[Unit], name: str) -> None:
    """Refuse a threshold that is a share, or that cannot be meant for all of these capacities."""
    starts = np.array([initial_level(unit.value) for unit in units])
    if 0.5 <= limit.level < 1 and min(unit.value.min() for unit in units) > 10 * limit.level:
        raise InputError(
            f"{name}: the values start near {np.median(starts):g}, and the threshold {limit} is "
            "far below them. For a percentage of each first reading, give --threshold "
            f"{100 * limit.level:g}%. To keep it as it is, give --keep-all."
        )
    names = [unit.name for unit in units]
    near = (starts > limit.level) & (starts < 3 * limit.level)
    far = starts > 30 * limit.level
    if near.any() and far.any() and (near | far | (starts <= limit.level)).all():
        raise InputError(
            f"{name}: the values of {listing(compress(names, far))} start near "
            f"{np.median(starts[far]):g} and the others' near {np.median(starts[near]):g}, so the "
            f"threshold {limit} cannot suit both. Give it as a percentage of each first reading, "
            "as in --threshold 80%. To keep it as it is, give --keep-all."
        )


def _check_cut_off(limit: Threshold, units: Sequence[Unit], name: str) -> None:
    """Refuse a cut-off in V for a voltage in mV, and the reverse, whatever the header says."""
    top = max(unit.value.max() for unit in units)
    for factor, unit in ((1000, "mV"), (1 / 1000, "V")):
        # A half cell's cut-off can be a few mV, so one of the two must be in the hundreds.
        if 0.1 * top < factor * limit.level < top and max(top, limit.level) > 100:
            raise InputError(
                f"{name}: the voltage reaches {top:g}, and the cut-off {limit} is far from that. "
                f"If the readings are in {unit}, give --threshold {factor * limit.level:g}."
            )


def _check_reach(
    limit: Threshold, units: Sequence[Unit], start: float, stated: str, name: str
) -> None:
    """Refuse a threshold that suits the values only if it is in a unit a thousand times off."""
    low, high = min(u.value.min() for u in units), max(u.value.max() for u in units)
    if 0.3 * start < 1000 * limit.level < start and low > 10 * limit.level:
        theirs, shift = stated or "mAh", 3
    elif 0.3 * start < 1e6 * limit.level < start and low > 10 * limit.level and stated:
        theirs, shift = stated, 6
    elif 0.3 * start < limit.level / 1000 < start and high < limit.level / 100:
        theirs, shift = stated or "Ah", -3
    else:
        return
    if not (found := measure(theirs)):
        return
    prefix = _PREFIXES.get(found[1] + shift)
    if measure(f"{prefix}{found[0]}") == (found[0], found[1] + shift):
        raise InputError(
            f"{name}: the values start near {start:g}, {'in' if stated else 'perhaps in'} "
            f"{theirs}, and the threshold {limit} is far from them. If it is in "
            f"{prefix}{found[0]}, give --threshold {limit}{prefix}{found[0]}."
        )
