"""Draws figures into files, the same bytes on every run and whatever the user's matplotlibrc."""

import logging
from collections.abc import Sequence
from io import BytesIO
from typing import Any

import matplotlib.style
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from harness.report.contents import Exhibit
from harness.report.ledger import Ledger

DPI = 200

log = logging.getLogger(__name__)

_LOOK = {
    "font.size": 8.5,
    "axes.linewidth": 0.7,
    "axes.edgecolor": "#444444",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "xtick.major.width": 0.7,
    "ytick.major.width": 0.7,
    "xtick.major.size": 3,
    "ytick.major.size": 3,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "svg.hashsalt": "prognostics-harness",
}
# Tried in turn, where installed, for the characters that DejaVu Sans lacks.
_FALLBACKS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic"),
    *("Hiragino Sans", "Arial Unicode MS", "WenQuanYi Zen Hei", "Droid Sans Fallback"),
)
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def render(
    exhibits: Sequence[Exhibit], keys: Sequence[str], formats: Sequence[str], ledger: Ledger
) -> dict[str, str]:
    """Bring each figure's files up to date. Gives the reason for each that could not be drawn."""
    installed = set(font_manager.get_font_names())
    fonts = {"font.family": ["DejaVu Sans", *(name for name in _FALLBACKS if name in installed)]}
    problems = {}
    with matplotlib.style.context(["default", _LOOK, fonts]):
        for exhibit, key in zip(exhibits, keys, strict=True):
            missing = []
            for form in formats:
                if ledger.is_current(f"{exhibit.name}.{form}", key):
                    ledger.keep(f"{exhibit.name}.{form}")
                else:
                    missing.append(form)
            try:
                files = _files(exhibit, missing) if missing else {}
            except Exception as error:  # One figure must not cost the user the results.
                problems[exhibit.name] = f"{type(error).__name__}: {error}"
                log.warning("%s could not be drawn (%s).", exhibit.name, problems[exhibit.name])
                continue
            for form, content in files.items():
                ledger.add(f"{exhibit.name}.{form}", key, content)
    return problems


def _files(exhibit: Exhibit, formats: Sequence[str]) -> dict[str, bytes]:
    figure, files = Figure(dpi=DPI), {}
    exhibit.draw(figure)
    for form in formats:
        buffer = BytesIO()
        if form == "png":
            _write_png(figure, buffer)
        else:
            figure.savefig(buffer, format=form, metadata=_UNDATED[form])
        files[form] = buffer.getvalue()
    return files


def _write_png(figure: Figure, buffer: BytesIO) -> None:
    """With a palette of 256 colours, which is a third of the size and quicker to compress."""
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    full = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
    image = full.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    # The palette holds averages, and the paper has to stay pure white.
    palette, paper = image.getpalette() or [], image.getpixel((0, 0))
    assert isinstance(paper, int)
    palette[3 * paper : 3 * paper + 3] = (255, 255, 255)
    image.putpalette(palette)
    image.save(buffer, "png", dpi=(DPI, DPI))
