"""Electrical units of measure, however they are spelled: `mAh`, `mA.h`, `Amp-hr`, `mΩ`."""

import re
import unicodedata
from functools import lru_cache

import numpy as np

from harness.arrays import Floats

_BASES = {
    "Ah": "ah|ahrs?|amph(?:ou)?rs?",
    "Wh": "wh|whrs?|watth(?:ou)?rs?",
    "A": "a|amps?|amperes?",
    "V": "v|volts?",
    "Ohm": "ohms?|o|\u03c9",
}
_POWERS = {"": 0, "k": 3, "m": -3, "u": -6, "\u03bc": -6}


@lru_cache(256)
def measure(text: str) -> tuple[str, int] | None:
    """`mAh` as its base and its power of ten, ("Ah", -3). None for any other kind of unit."""
    word = re.sub(r"[\s.\xb7*-]", "", unicodedata.normalize("NFKC", text).casefold())
    for base, spellings in _BASES.items():
        if match := re.fullmatch(f"([kmu\u03bc]?)(?:{spellings})", word):
            return base, _POWERS[match[1]]
    return None


def power_between(given: str, wanted: str) -> int | None:
    """The power of ten that turns one unit into another, or None if they are of different kinds."""
    one, other = measure(given), measure(wanted)
    return one[1] - other[1] if one and other and one[0] == other[0] else None


def shifted(values: Floats, power: int) -> Floats:
    """Times a power of ten, to 12 digits, so that 880 mAh meets a threshold of 0.88 Ah."""
    return significant(values * 10.0**power, 12) if power else values


def significant(values: Floats, digits: int) -> Floats:
    """Rounded to so many digits, which takes off what floating-point sums add."""
    size = np.where(np.isfinite(values) & (abs(values) > 1e-9), abs(values), 1.0)
    scale = 10.0 ** (digits - 1 - np.floor(np.log10(size)))
    return np.asarray(np.round(values * scale) / scale)
