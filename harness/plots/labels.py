"""Keeps users' names as plain, legible text in figures."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from matplotlib import rcParams
from matplotlib.font_manager import FontProperties, findfont, get_font

from harness.text import printable

ALPHA, BETA, LAMBDA = "\N{GREEK SMALL LETTER ALPHA}", "β", "λ"
NAME_LENGTH = 26

_lacking: ContextVar[set[str]] = ContextVar("lacking")


def label(text: str, most: int = NAME_LENGTH) -> str:
    """`text` on one line of at most about `most` characters, never read as mathematics.

    A character that none of the current fonts has is spelled as its code, not drawn as a box.
    """
    families = tuple(rcParams["font.family"])
    plain = printable(str(text)).replace("\n", " ")
    lacking = {c for c in plain if not (c.isascii() or is_drawable(c, families))}
    _lacking.get(set()).update(lacking)
    parts = [f"\\u{ord(c):04x}" if c in lacking else c for c in plain]
    if sum(map(len, parts)) > most:
        head = _fitting(parts, most // 2)
        parts = [*head, "…", *_fitting(parts[::-1], most - 1 - sum(map(len, head)))[::-1]]
    shown = "".join(parts).replace("$", r"\$")
    # A legend drops a label that starts with an underscore.
    return "\N{ZERO WIDTH SPACE}" + shown if shown.startswith("_") else shown


@contextmanager
def noting_lacking_characters() -> Iterator[set[str]]:
    """Gathers the characters that `label` has to spell as their codes within the block."""
    token = _lacking.set(set())
    try:
        yield _lacking.get()
    finally:
        _lacking.reset(token)


def distinct_labels(names: Iterable[str], most: int = NAME_LENGTH) -> dict[str, str]:
    """A label for each name. Those that shortening makes alike are numbered."""
    labels: dict[str, str] = {}
    taken: set[str] = set()
    for name in names:
        shown, count = label(name, most), 1
        while shown in taken:
            count += 1
            shown = f"{label(name, most - 4)} ({count})"
        labels[name] = shown
        taken.add(shown)
    return labels


def with_unit(quantity: str, unit: str) -> str:
    """`RUL (cycles)`, or `RUL` where the unit is not known."""
    return f"{quantity} ({label(unit, 16)})" if unit else quantity


def share(value: float) -> str:
    """A setting as `5%` or `2.5%`."""
    return f"{100 * value:.4g}%"


def either_way(sides: tuple[float, float]) -> str:
    """Early and late bounds as `±5%` or `-20% to +10%`."""
    early, late = map(share, sides)
    return f"±{early}" if early == late else f"\N{MINUS SIGN}{early} to +{late}"


def _fitting(parts: list[str], room: int) -> list[str]:
    kept = []
    for part in parts:
        if (room := room - len(part)) < 0:
            break
        kept.append(part)
    return kept


@cache
def is_drawable(character: str, families: tuple[str, ...]) -> bool:
    """Whether one of these font families has the character."""
    fonts = (get_font(findfont(FontProperties(family=[family]))) for family in families)
    return any(font.get_char_index(ord(character)) for font in fonts)
