"""A fleet as its files give it, before any threshold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from harness.arrays import Floats
from harness.fleet import Unit
from harness.reading.table.quantities import Quantity


@dataclass(frozen=True)
class Calendar:
    """When each unit was born, in seconds from 1970, and the `seconds` in one unit of time."""

    births: Mapping[str, float]
    seconds: float
    zoned: bool


@dataclass(frozen=True, eq=False)
class RawFleet:
    """The `units` of the source `name`. They have lives only if `has_lives`, from an `eol` column.

    `evidence` tells, by the unit's name, how each of its cycles was run. `labels` has each unit's
    label in the columns of text. `formats` are the cyclers', and `written_in` is the unit of
    measure in their files. `is_capacity` says that the value is a capacity that fades.
    """

    name: str
    units: Sequence[Unit]
    quantity: Quantity
    time_unit: str
    calendar: Calendar | None
    has_lives: bool
    evidence: Mapping[str, Mapping[str, Floats]]
    labels: Mapping[str, Mapping[str, str]]
    formats: Sequence[str]
    written_in: str
    is_capacity: bool = False


def trend(unit: Unit) -> int:
    """The sign of the change from the first third to the last, or 0 if it is within the noise."""
    if len(unit.value) < 3:
        return 0
    third = len(unit.value) // 3
    change = np.median(unit.value[-third:]) - np.median(unit.value[:third])
    noise = np.median(abs(np.diff(unit.value, 2)))
    return int(np.sign(change)) if abs(change) > 2 * noise else 0


def initial_level(unit: Unit) -> float:
    """About where a unit starts, whatever its first cycles were."""
    return float(np.sort(early := unit.value[:9])[len(early) // 2])
