"""Draws figures into files, the same bytes on every run and whatever the user's matplotlibrc."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from io import BytesIO
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from harness.plots.labels import noting_lacking_characters
from harness.report.contents import Exhibit
from harness.report.fonts import falling_back_for
from harness.report.raster import DPI, Rasteriser

#: The formats to draw, by a figure's name.
Wanted = Mapping[str, Sequence[str]]
#: A figure's content, by format.
Files = dict[str, bytes]

LOOK = {
    "font.size": 8.5,
    "axes.linewidth": 0.7,
    "axes.edgecolor": "#444444",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "xtick.major.width": 0.7,
    "ytick.major.width": 0.7,
    "xtick.major.size": 3,
    "ytick.major.size": 3,
    # Fixed, which spares matplotlib a search for room above every axis.
    "axes.titley": 1.0,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "svg.hashsalt": "prognostics-harness",
}
UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def drawn(exhibits: Sequence[Exhibit], wanted: Wanted) -> tuple[dict[str, Files], dict[str, str]]:
    """The wanted figures' files by name, and the reason for each that could not be drawn."""
    files, problems, rasteriser = {}, {}, Rasteriser()
    with (
        matplotlib.style.context(["default", LOOK, {"font.family": ["DejaVu Sans"]}]),
        _seldom_collecting(),
    ):
        for exhibit in exhibits:
            try:
                if exhibit.name in wanted:
                    files[exhibit.name] = _files(exhibit, wanted[exhibit.name], rasteriser)
            except Exception as error:  # One figure must not cost the user the results.
                problems[exhibit.name] = f"{type(error).__name__}: {error}"
    return files, problems


def _files(exhibit: Exhibit, formats: Sequence[str], rasteriser: Rasteriser) -> Files:
    with noting_lacking_characters() as lacking:
        exhibit.draw(figure := Figure(dpi=DPI))
    if not lacking:
        return _saved(figure, formats, rasteriser)
    # For this figure alone, so that its bytes do not depend on which were drawn before it.
    with falling_back_for(lacking):
        exhibit.draw(figure := Figure(dpi=DPI))
        return _saved(figure, formats, rasteriser)


def _saved(figure: Figure, formats: Sequence[str], rasteriser: Rasteriser) -> Files:
    files = {}
    for form in formats:
        if form == "png":
            files[form] = rasteriser.png(figure)
        else:
            figure.savefig(file := BytesIO(), format=form, metadata=UNDATED[form])
            files[form] = file.getvalue()
    return files


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Figures make many small objects: at the usual rate, collecting takes a tenth of the time."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000, 1, 20)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
