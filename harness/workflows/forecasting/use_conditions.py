"""Reads the conditions of `--use`, and matches them to a fleet's."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from harness.errors import InputError, NotApplicable, unknown_name
from harness.fleet import Fleet
from harness.formulas._temperatures import ZERO, Thermometer
from harness.reading.table.columns import key

Asked = str | Iterable[str] | Mapping[str, float | str] | None
_DEGREES = re.compile(r"(.*?\d\.?)\s*(?:°|deg)?\s*([CFK])", re.IGNORECASE)
_PLAUSIBLE = (-60, 150)  # Degrees Celsius.


def parse_use(given: Asked) -> dict[str, str]:
    """The settings in the texts of `--use`, by the names as they were written."""
    if isinstance(given, Mapping):
        return {str(name): str(setting) for name, setting in given.items()}
    texts = [given] if isinstance(given, str) else list(given or ())
    pairs = [item.rpartition("=") for text in texts for item in str(text).split(",")]
    if not all(name.strip() and setting.strip() for name, _, setting in pairs):
        raise InputError(
            "--use: write temperature=25, or temperature=25,state_of_charge=0.5, with a point for "
            f"decimals; not '{','.join(map(str, texts))}'."
        )
    return {name.strip(): setting.strip() for name, _, setting in pairs}


def full_names(asked: Iterable[str], fleet: Fleet) -> dict[str, str]:
    """Each condition's name in the fleet. `temperature` also finds `Temp (°C)`."""
    known, names = list(dict.fromkeys(name for unit in fleet for name in unit.conditions)), {}
    for written in asked:
        found = [name for name in known if name == written]
        found = found or [name for name in known if key(name) == key(written)]
        if not found and key(written) in ("temperature", "temp"):
            try:
                found = [Thermometer.of(fleet.units).name]
            except NotApplicable as reason:
                raise InputError(f"--use: {reason}.") from None
        if not found:
            raise unknown_name("condition in --use:", written, known)
        names[written] = found[0]
    return names


def setting_of(name: str, text: str, fleet: Fleet, thermometer: Thermometer) -> float | str:
    """A label that was tested, or a number. A temperature is put on the data's scale."""
    tested = {unit.conditions[name] for unit in fleet if name in unit.conditions}
    if text in tested:
        return text
    if not any(isinstance(each, float) for each in tested):
        raise unknown_name(f"{name} in --use:", text, sorted(map(str, tested)))
    degrees = _DEGREES.fullmatch(text) if name == thermometer.name else None
    try:
        number = float(degrees[1] if degrees else text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"--use: '{name}' must be a number, not '{text}'.")
    if name != thermometer.name:
        if len(tested) == 1 and number not in tested:
            raise InputError(
                f"--use: all units have the same '{name}', so the test does not show its effect."
            )
        return number
    given = replace(thermometer, unit=degrees[2].upper()) if degrees else thermometer
    kelvin = given.kelvin({name: number})
    if not _PLAUSIBLE[0] <= kelvin - ZERO <= _PLAUSIBLE[1]:
        raise InputError(
            f"--use {name}={text} is {kelvin - ZERO:.4g} °C, as the data's unit of measure is "
            f"{thermometer.unit}. State yours, as in {name}=25C."
        )
    return round(thermometer.setting(kelvin), 9)
