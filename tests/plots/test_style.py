"""What every plot promises."""

import inspect
import io

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import wearline as wl

NAMES = pd.DataFrame({"load": [0, 1], "salt": 0}, index=["橋", "_b $1$"])


@pytest.fixture
def no_fonts(monkeypatch):
    """Only matplotlib's own."""
    own = [x for x in font_manager.fontManager.ttflist if "mpl-data" in x.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [])
    yield
    plt.close("all")


def test_every_plot_takes_an_ax():
    assert all("ax" in inspect.signature(getattr(wl.plots, x)).parameters for x in wl.plots.__all__)


def test_without_a_japanese_font_one_message_names_one(estimate, no_fonts):
    with pytest.warns(UserWarning, match="No installed font has 橋.*Noto Sans CJK JP"):
        wl.plots.deterioration_curve(estimate, at=NAMES)


def test_a_font_installed_later_is_found_and_vectors_are_saved(
    estimate, no_fonts, monkeypatch, tmp_path
):
    pen, builder, glyphs = TTGlyphPen(None), FontBuilder(1000, isTTF=True), [".notdef", "bridge"]
    pen.moveTo((0, 0)), pen.lineTo((0, 700)), pen.lineTo((700, 0)), pen.closePath()
    builder.setupGlyphOrder(glyphs)
    builder.setupCharacterMap({ord("橋"): "bridge"})
    builder.setupGlyf(dict.fromkeys(glyphs, pen.glyph()))
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable(
        {"familyName": "One Bridge", "styleName": "Regular", "psName": "OneBridge"}
    )
    builder.setupOS2()
    builder.setupPost()
    builder.save(tmp_path / "bridge.ttf")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(tmp_path / "bridge.ttf")])

    settings = dict(plt.rcParams)
    ax = wl.plots.deterioration_curve(estimate, at=NAMES)
    assert len(ax.get_legend().get_texts()) == 2
    assert dict(plt.rcParams) == settings
    ax.figure.savefig(svg := io.StringIO(), format="svg")  # a missing glyph would warn
    assert "OneBridge" in svg.getvalue()
    assert "<image" not in svg.getvalue()
