"""The HTML report, as markup and in a browser."""

import html
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import wearline as wl
from tests.support import COLUMNS, mle, records

ATTACK = "<script>alert(1)</script>$x^{$&amp;"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """Of a fit whose every label is markup."""
    table, scale = records(200), [f"{ATTACK[:8]}{x}" for x in (9, 8, 7, 6)]
    table = table.assign(
        asset=ATTACK + table["asset"], rating=ATTACK[:8] + table["rating"].astype(str)
    )
    table["material"] = table["material"].replace("steel", ATTACK)
    table.loc[0, "rating"] = None
    fit = mle(wl.read_inspections(table, **COLUMNS, scale=scale), "~ material", effects="shared")
    path = tmp_path_factory.mktemp("report") / "report.html"
    wl.report.write(fit, path, title=ATTACK, progress=False)
    return fit, path


def test_it_is_whole_and_self_contained_and_text_stays_text(page):
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(markup := page[1].read_text("utf-8"))
    headings = ["Forecasts", "Risk", "What to inspect", "Predictive checks"]
    headings += ["Data", "Model", "Convergence"]
    assert re.findall("<h2>(.*?)</h2>", markup) == headings
    assert not {"script", "link", "iframe"} & {tag for tag, _ in tags}
    targets = [x[key] for _, x in tags for key in ("src", "href") if key in x]
    assert sum(x.startswith("data:image/svg") for x in targets) == 4
    assert all(x.startswith(("#", "data:")) for x in targets)
    assert {ATTACK, "beta[material[T.timber]]", "missing rating", f"{ATTACK}A001"} <= set(texts)
    assert "Left out" not in markup


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
@pytest.mark.slow
def test_in_chromium_every_picture_shows_and_nothing_overflows(page, tmp_path):
    source = html.escape(page[1].read_text("utf-8"))
    frames = "".join(
        f'<iframe width={x} height=800 srcdoc="{source}"></iframe>' for x in (1400, 360)
    )
    measure = """onload = () => { document.body.textContent = JSON.stringify([0, 1].map(k => {
        const page = frames[k].document, root = page.documentElement;
        return [root.scrollWidth - root.clientWidth, [...page.images].filter(x => x.height >
        100).length];
    })) }"""
    (tmp_path / "frames.html").write_text(f"<script>{measure}</script>{frames}", "utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        "chromium",
        *(f"--{x}" for x in flags.split()),
        f"--user-data-dir={tmp_path}/profile",
    ]
    dom = subprocess.check_output(
        [*command, (tmp_path / "frames.html").as_uri()], text=True, timeout=120
    )
    assert json.loads(re.search("<body>(.*)</body>", dom)[1]) == [[0, 4], [0, 4]]


def test_results_are_tables_in_jupyter_and_text_in_a_terminal(page):
    fit = page[0]
    log = wl.read_repairs(pd.DataFrame({"asset": [ATTACK], "kind": ATTACK, "date": 2001}))
    found = wl.voi.inspection(fit, {ATTACK: [0, 0, 0, 9], "repair": 1}, years=1)
    for result in (fit, fit.data, log, found, wl.diagnostics.predictive_check(fit, draws=20)):
        assert "<table" in result._repr_html_()
        assert "<script>" not in result._repr_html_()
        assert "<table" not in repr(result)
        assert " at 0x" not in repr(result)


def test_what_a_fit_cannot_support_says_why(estimate, tmp_path):
    bare = wl.Fit(estimate.idata, estimate._record, None, None)  # as for a hand-written model
    wl.report.write(bare, tmp_path / "bare.html", progress=False)
    assert re.search(
        "Left out: .*written by hand", (tmp_path / "bare.html").read_text("utf-8"), re.DOTALL
    )


def test_the_answer_comes_first_and_holds_the_figures_of_the_forecast(nuts, tmp_path):
    wl.report.write(nuts, tmp_path / "fit.html", progress=False)
    markup = (tmp_path / "fit.html").read_text("utf-8")
    first = markup[: markup.index("<nav>")]
    leads = ["Today.", "Where it is heading.", "What to do next.", "How far to trust this."]
    assert re.findall("<strong>(.*?)</strong>", first) == leads
    assert first.count("<img") == 1
    assert not re.search("R-hat|posterior|prior|CVaR", first.split("<main>")[1].split("<img")[0])
    origin = nuts.data.records["time"].max()
    worst = wl.forecast.simulate(nuts, [0, 10], origin=origin, seed=1).sel(rating=6, year=10)
    assert f"If nothing is repaired, {worst.mean():,.0f} (nine times in ten" in first
    salt = nuts.summary().loc["beta[salt[8]]", ["mean", "5%", "95%"]].astype(float)
    assert "decays {:.1f} times as fast ({:.1f} to {:.1f})".format(*np.exp(salt)) in markup
    assert repr(nuts).startswith("If nothing is repaired, the typical asset takes")


def test_a_slip_of_the_name_replaces_no_fit(estimate, tmp_path):
    estimate.save(path := tmp_path / "fit.nc")
    with pytest.raises(wl.WearlineError, match=r"needs the ending \.html"):
        wl.report.write(estimate, path)
    assert wl.load(path).summary().equals(estimate.summary())
