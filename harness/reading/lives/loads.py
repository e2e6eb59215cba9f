"""Checks the logs of discharges, and ends each at its cut-off."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from harness.errors import InputError
from harness.fleet import Unit
from harness.reading.table import listing

log = logging.getLogger(__name__)

_OTHER_UNIT = 100  # Loads that differ by this factor are in different units of measure.
_NEAR_CUT_OFF = 0.02  # Of the voltage's range.
_LONG_GAP = 0.01  # Of the record's length.


def check_loads(units: Sequence[Unit], load: str, name: str) -> None:
    """Refuse loads whose signs or units of measure disagree, and warn of gaps."""
    measured = [u for u in units if load in u.features and np.isfinite(u.features[load]).any()]
    if not measured:
        raise InputError(f"{name} has no reading of the load '{load}' (--load).")
    names = [unit.name for unit in measured]
    if lacking := [unit.name for unit in units if unit.name not in names]:
        log.warning("%s: '%s' was not measured on %s.", name, load, listing(lacking))
    signs = np.array([discharge_sign(unit, load) for unit in measured])
    if (signs > 0).any() and (signs < 0).any():
        positive, negative = (listing(compress(names, signs == way), 3) for way in (1, -1))
        raise InputError(
            f"{name}: a discharge has a positive '{load}' in {positive}, and a negative one in "
            f"{negative}. Either sign is fine, but it must be the same in all units."
        )
    peaks = np.array([np.nanmax(abs(unit.features[load])) for unit in measured])
    if (small := (signs != 0) & (peaks * _OTHER_UNIT < peaks.max())).any():
        raise InputError(
            f"{name}: '{load}' reaches {peaks.max():g} in '{names[peaks.argmax()]}', but only "
            f"{peaks[small].max():g} in {listing(compress(names, small), 3)}. Give it in one unit "
            "of measure, or state each file's in its header, as in 'Current (mA)'."
        )
    if gaps := [text for unit in measured if (text := _longest_gap(unit, load))]:
        log.warning(
            "%s: '%s' has gaps, in which the charge drawn is unknown: %s%s.",
            *(name, load, "; ".join(gaps[:3]), f"; and {len(gaps) - 3:,} more" * (len(gaps) > 3)),
        )


def discharge_sign(unit: Unit, load: str) -> float:
    """The sign of the load that lowers the voltage, or 0 if the record does not show it."""
    known = np.isfinite(values := unit.features[load])
    values, time, volts = values[known], unit.time[known], unit.value[known]
    if len(values) < 3:
        return 0.0
    steps, drops = np.diff(values), -np.diff(volts)
    if len(steps) >= 10 and abs(steps @ drops) > 0.7 * np.linalg.norm(steps) * np.linalg.norm(
        drops
    ):
        return float(np.sign(steps @ drops))
    top, lengths = int(volts.argmax()), np.diff(time)
    net, whole = values[top + 1 :] @ lengths[top:], abs(values[top + 1 :]) @ lengths[top:]
    fell = volts[top] - volts[-1] > 0.02 * abs(volts[top])
    return float(np.sign(net)) if fell and abs(net) > 0.3 * whole else 0.0


def is_cut_off(level: float, units: Sequence[Unit]) -> bool:
    """Whether the voltage is to fall to that level. A log's trend is no guide if it charges."""
    return bool(level < 0.95 * np.median([unit.value.max() for unit in units]))


def after_first_charge(units: Sequence[Unit], cut_off: float, name: str) -> list[Unit]:
    """Each unit from where it is well above the cut-off, if its log begins with an empty cell."""
    kept, empty = [], []
    for unit in units:
        first = int(np.argmax(unit.value - cut_off > 0.2 * (unit.value.max() - cut_off)))
        if (unit.value[:first] <= cut_off).any():
            empty.append(unit.name)
            features = {column: values[first:] for column, values in unit.features.items()}
            unit = replace(
                unit, time=unit.time[first:], value=unit.value[first:], features=features
            )
        kept.append(unit)
    if empty:
        log.info(
            "%s: the log of %s begins below the cut-off, so the next discharge is used.",
            *(name, listing(empty)),
        )
    return kept


def up_to_cut_off(units: Sequence[Unit], cut_off: float, name: str) -> list[Unit]:
    """Each unit without the rest and the charge that follow its end of discharge."""
    span = max(unit.value.max() for unit in units) - cut_off
    running = [unit for unit in units if unit.eol is None]
    if near := [u for u in running if 0 < u.value.min() - cut_off < _NEAR_CUT_OFF * span]:
        log.warning(
            "%s: %s stopped just above the cut-off, and so count as still running. If those "
            "discharges are complete, give --threshold %.6g.",
            *(name, listing(unit.name for unit in near), max(unit.value.min() for unit in near)),
        )
    cut, again = [], []
    for unit in units:
        last = min(int(unit.time.searchsorted(unit.age)), len(unit.time) - 1)
        later = unit.value[last:]
        recharged = np.logical_or.accumulate(later > cut_off + 0.8 * span)
        if (recharged & (later < cut_off + 0.3 * span)).any():
            again.append(unit.name)
        cut.append(replace(unit.until(unit.time[last]) or unit, eol=unit.eol))
    if again:
        log.warning(
            "%s: only the first discharge of %s is read. To use them all, give each its own name "
            "in a unit column, with its time counted from its start.",
            *(name, listing(again)),
        )
    return cut


def _longest_gap(unit: Unit, load: str) -> str:
    known = np.isfinite(values := unit.features[load])
    if known.sum() < 3:
        return ""
    time, size = np.append(unit.time[known], unit.time[-1]), abs(values[known])
    lengths = np.diff(time)
    # Loggers slow down at rest.
    resting = np.maximum(size, np.append(size[1:], np.inf)) < 0.01 * size.mean()
    at = int(np.where(resting, 0.0, lengths).argmax())
    if lengths[at] <= max(10 * np.median(lengths), _LONG_GAP * np.ptp(time)):
        return ""
    return f"'{unit.name}' from {time[at]:g} to {time[at + 1]:g}"
