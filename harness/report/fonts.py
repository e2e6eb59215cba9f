"""Finds installed fonts for the characters that DejaVu Sans lacks, such as Chinese."""

import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib import rc_context, rcParams
from matplotlib.font_manager import findSystemFonts, fontManager

from harness.plots.labels import is_drawable

# Tried first. Any other font that has a character will do.
_PREFERRED = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic"),
    *("Hiragino Sans", "Arial Unicode MS", "WenQuanYi Zen Hei", "Droid Sans Fallback"),
)
# These draw a box for every character, or keep their symbols at other characters' codes.
_UNSUITED = ("Last Resort", "LastResort", ".", "cm", "STIX")


@contextmanager
def falling_back_for(characters: Collection[str]) -> Iterator[None]:
    """Within the block, fonts that have these characters stand behind the current ones."""
    # Matplotlib would complain of each that has no bold, which a reader can do nothing about.
    log = logging.getLogger("matplotlib.font_manager")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        with rc_context({"font.family": [*rcParams["font.family"], *_families_with(characters)]}):
            yield
    finally:
        log.setLevel(level)


def _families_with(characters: Collection[str]) -> list[str]:
    families: list[str] = []
    for character in sorted(characters):
        if not is_drawable(character, tuple(families)):
            found = (family for family in _installed() if is_drawable(character, (family,)))
            families += filter(None, [next(found, None)])
    return families


@cache
def _installed() -> list[str]:
    """Matplotlib lists the fonts once, on its first use, and so misses any installed later."""
    listed = {font.fname for font in fontManager.ttflist}
    for path in sorted(set(findSystemFonts()) - listed):
        with suppress(OSError, RuntimeError, ValueError):  # Damaged, or bitmaps only.
            fontManager.addfont(path)
    names = {f.name for f in fontManager.ttflist if not f.name.startswith(_UNSUITED)}
    others = sorted(names.difference(_PREFERRED), key=lambda name: ("Sans" not in name, name))
    return [*(name for name in _PREFERRED if name in names), *others]
