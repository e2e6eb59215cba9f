"""Keeps columns that give the future away out of a fleet's features and conditions."""

import logging
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from harness.arrays import Floats
from harness.errors import InputError
from harness.fleet import Unit
from harness.reading.table import listing
from harness.reading.table.columns import named_like_the_future, words_of

log = logging.getLogger(__name__)

# What one number or label for a whole unit must not be. A column that changes may be any of them.
_HINDSIGHT = re.compile(
    r"\b((mean|avg|average|median)(?! (current|c rate|soc)\b)"  # A profile sets those.
    r"|total|overall|cumulative|throughput|duration|end(ed)? (date|time)"
    r"|status|state$|outcome|result|reason|cause|notes?|comments?|remarks?)\b"
)
_FATE = re.compile(
    r"\b(fail(ed|ure)?|dead|died|alive|running|ongoing|censored|finished|survived|eol)\b", re.I
)
# A lifetime that a column implies may be counted from 0 or 1, or to a slightly other threshold.
_TOLERANCE = 0.02


def leaking_conditions(
    units: Sequence[Unit], conditions: Mapping[str, Mapping[str, float | str]]
) -> list[str]:
    """Those that sum up a life or tell its end, by their names or by each unit's setting."""

    def leaks(name: str, settings: Mapping[str, float | str]) -> bool:
        if named_like_the_future(name) or _HINDSIGHT.search(words_of(name)):
            return True
        if labels := {setting for setting in settings.values() if isinstance(setting, str)}:
            return any(_FATE.search(label) for label in labels)
        known = [unit for unit in units if unit.name in settings]
        return bool(known) and _are_lives(np.array([[settings[u.name]] for u in known]), known)

    return [name for name, settings in conditions.items() if leaks(name, settings)]


def leaking_features(units: Sequence[Unit], *, chosen: bool) -> list[str]:
    """Those that tell the future. If the user has `chosen` them, a name is no fault."""
    features = list(units[0].features)
    shown = [feature for feature in features if _tells_the_life(units, feature)]
    if chosen and shown:
        raise InputError(f"--features: '{shown[0]}' leaks each unit's end of life.")
    return [f for f in features if f in shown or (not chosen and _named_as_a_leak(units, f))]


def without_features(units: Sequence[Unit], leaks: Collection[str], name: str) -> list[Unit]:
    """The units without the features that are `leaks`."""
    if not (found := [feature for feature in units[0].features if feature in leaks]):
        return list(units)
    log.warning(
        "%s: not used as features, since they seem to leak the future: %s (see --features).",
        *(name, listing(found)),
    )
    return [
        replace(unit, features={f: v for f, v in unit.features.items() if f not in found})
        for unit in units
    ]


def _named_as_a_leak(units: Sequence[Unit], feature: str) -> bool:
    """A mean that never changes within a unit, but does between them, is over its whole life."""
    if not _HINDSIGHT.search(words_of(feature)) or named_like_the_future(feature):
        return named_like_the_future(feature)
    series = [column[np.isfinite(column)] for column in (unit.features[feature] for unit in units)]
    series = [column for column in series if len(column) > 1]
    return not any(map(np.ptp, series)) and len({column[0] for column in series}) > 1


def _tells_the_life(units: Sequence[Unit], feature: str) -> bool:
    """Whether a column is the life, a countdown to its end, or the share of it that is used."""
    sample = [unit for unit in units if np.isfinite(unit.features[feature]).sum() > 2][:200]
    if not sample:
        return False
    implied = np.array([_implied_lives(unit.time, unit.features[feature]) for unit in sample])
    countdown = implied[:, 1]
    counts_down = np.isfinite(countdown).all() and np.ptp(countdown) > 1e-6 * countdown.max()
    return bool(counts_down) or _are_lives(implied, sample)


def _are_lives(implied: Floats, units: Sequence[Unit]) -> bool:
    """Whether any column of `implied` has the units' lives, or the lengths of their records."""
    for ends in np.array([(unit.eol or np.nan, *_lengths(unit)) for unit in units]).T:
        known, lives = implied[np.isfinite(ends)], ends[np.isfinite(ends)]
        if lives.size and (any(_equal(c, lives) for c in known.T) or _scaled(known[:, 0], lives)):
            return True
    return False


def _lengths(unit: Unit) -> tuple[float, float, int]:
    """A record's last time, without and with the readings that were set aside, and its rows."""
    last = max([unit.time[-1], *(reading.time for reading in unit.set_aside[-1:])])
    return unit.time[-1], last, len(unit.time) + len(unit.set_aside)


def _implied_lives(time: Floats, column: Floats) -> list[float]:
    """The column if it is constant, and the times at which its straight part reaches 0, 1 and 100.

    The second entry is the time of 0 again, but only for a countdown with a slope of -1.
    """
    known = np.isfinite(column)
    time, column = time[known], column[known]
    if not np.ptp(column):
        return [column[0], *[np.nan] * 4]
    # A countdown is often capped at its start, and held at 0 after the end.
    moving = (column > column.min()) & (column < column.max())
    time, column = time[moving], column[moving]
    if len(time) < 3 or column[-1] == column[0]:
        return [np.nan] * 5
    slope = (column[-1] - column[0]) / (time[-1] - time[0])
    if abs(column - column[0] - slope * (time - time[0])).max() > 0.01 * np.ptp(column):
        return [np.nan] * 5
    reached = [time[0] + (level - column[0]) / slope for level in (0, 1, 100)]
    return [np.nan, reached[0] if abs(slope + 1) < 1e-6 else np.nan, *reached]


def _equal(implied: Floats, lives: Floats) -> bool:
    near = abs(implied - lives) <= _TOLERANCE * lives + (lives >= 20)
    return bool(near.all() and (len(lives) == 1 or np.ptp(implied) > 0))


def _scaled(constants: Floats, lives: Floats) -> bool:
    """Whether, over enough different lives, the constants follow them or their logarithm."""
    if len(np.unique(lives)) < 5 or not np.ptp(constants) > 0 or lives.min() <= 0:
        return False
    return any(abs(np.corrcoef(constants, form)[0, 1]) > 0.9999 for form in (lives, np.log(lives)))
