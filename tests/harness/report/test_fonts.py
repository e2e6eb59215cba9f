"""A name is drawn in any installed font that has its characters, and else spelled as codes."""

import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.font_manager import fontManager

import harness
from harness.plots.labels import label
from harness.report import fonts
from harness.report.contents import Exhibit
from harness.report.rendering import drawn

# Neither is assigned in Unicode, so no real font has them.
IN_FONT, IN_NONE = "\U0004f000", "\U0004f001"


@pytest.fixture
def new_font(tmp_path, monkeypatch):
    """A font that was installed after Matplotlib made its list, beside a damaged one."""
    pen, builder = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0))
    pen.lineTo((400, 700))
    pen.lineTo((800, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "triangle"], pen.glyph())
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap({ord(IN_FONT): "triangle"})
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (900, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable(
        {"familyName": "Triangles", "styleName": "Regular", "psName": "Triangles"}
    )
    builder.setupOS2()
    builder.setupPost()
    builder.save(tmp_path / "new.ttf")
    (tmp_path / "damaged.ttf").write_bytes(b"no font")
    monkeypatch.setattr(fonts, "findSystemFonts", lambda: list(map(str, tmp_path.iterdir())))
    monkeypatch.setattr(fontManager, "ttflist", list(fontManager.ttflist))
    fonts._installed.cache_clear()
    yield
    fonts._installed.cache_clear()


@pytest.mark.filterwarnings("error:Glyph")
def test_a_font_that_matplotlib_has_not_listed_is_used(new_font, caplog):
    def draw(figure):
        figure.text(0.1, 0.5, label(f"cell {IN_FONT}{IN_NONE}"), weight="bold")

    files, problems = drawn([Exhibit("a", "", "", "", draw)], {"a": ["png", "svg"]})
    assert not problems and not caplog.text
    assert f"cell {IN_FONT}\\u4f001" in files["a"]["svg"].decode()
    assert "Triangles" in files["a"]["svg"].decode()


def test_no_figure_of_a_report_spells_out_a_name_that_it_can_draw(new_font, tmp_path):
    rows = pd.DataFrame({"unit": f"cell {IN_FONT}", "time": [10, 20, 30], "rul": 25, "eol": 50})
    harness.score(rows).save(tmp_path / "out", figure_formats=["svg"], jobs=0)
    figures = [path.read_text("utf-8") for path in (tmp_path / "out").rglob("*.svg")]
    assert any(IN_FONT in figure for figure in figures)
    assert not any("u4f000" in figure for figure in figures)
