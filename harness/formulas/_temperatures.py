"""Finds the temperature among a unit's conditions, and reads it in kelvin."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.errors import NotApplicable
from harness.fleet import Unit

#: What a temperature's name looks like.
TEMPERATURE = re.compile(r"temp|^t(amb\w*|cell)?\b|^t_|ambient|°\s?[cf]|deg\s?[cf]", re.IGNORECASE)
ZERO = 273.15
_FAHRENHEIT = re.compile(r"fahrenheit|(?<![a-z])(deg)?f(?![a-z])", re.IGNORECASE)
_KELVIN_FROM = 200.0  # No cell is tested at so many degrees Celsius.
_APART = 3.0  # Temperatures that differ by less than so many kelvin are one.


@dataclass(frozen=True)
class Thermometer:
    """The condition that is the temperature, and its unit of measure: `C`, `F` or `K`."""

    name: str
    unit: str

    @classmethod
    def of(cls, units: Sequence[Unit], name: str = "") -> Self:
        """Without a `name`, the one condition that is named like one. Raises `NotApplicable`."""
        numbers: dict[str, list[float]] = {}
        for key, setting in (item for unit in units for item in unit.conditions.items()):
            if not isinstance(setting, str):
                numbers.setdefault(key, []).append(setting)
        found = [key for key in numbers if (key == name if name else TEMPERATURE.search(key))]
        found = [key for key in found if np.ptp(numbers[key])] or found[:1]
        if not found:
            raise NotApplicable(
                f"it needs each unit's {name or 'temperature'} as a number. Add a column that is "
                "constant within each unit, or give one with --conditions FILE"
            )
        if found[1:]:
            raise NotApplicable(
                f"{' and '.join(map(repr, found))} could each be the temperature. Name one, as in "
                f"arrhenius:temperature={found[0]}"
            )
        if _FAHRENHEIT.search(found[0]):
            return cls(found[0], "F")
        return cls(found[0], "K" if min(numbers[found[0]]) > _KELVIN_FROM else "C")

    def kelvin(self, conditions: Mapping[str, float | str]) -> float:
        """NaN if the conditions have no such number."""
        if isinstance(setting := conditions.get(self.name, ""), str):
            return np.nan
        return {"K": setting, "C": setting + ZERO, "F": (setting - 32) / 1.8 + ZERO}[self.unit]

    def setting(self, kelvin: float) -> float:
        """The inverse of `kelvin`."""
        return {"K": kelvin, "C": kelvin - ZERO, "F": 1.8 * (kelvin - ZERO) + 32}[self.unit]

    def levels(self, units: Sequence[Unit]) -> list[list[Unit]]:
        """The units at each temperature, from the coolest."""
        known = [unit for unit in units if np.isfinite(self.kelvin(unit.conditions))]
        levels: list[list[Unit]] = []
        start = -np.inf
        for unit in sorted(known, key=lambda unit: self.kelvin(unit.conditions)):
            if (kelvin := self.kelvin(unit.conditions)) >= start + _APART:
                levels, start = [*levels, []], kelvin
            levels[-1].append(unit)
        return levels
