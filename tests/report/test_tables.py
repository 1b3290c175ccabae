"""Tables and the statement of methods."""

import csv
import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import wearline as wl
from wearline.report._cells import _cell

NAMES = ["=1+1", "[a]|b_c & 50% #1", r"\input{x} $y^2$ ~<b>", "*-- @A1"]
TABLE = pd.DataFrame(
    {"+note": ["-2+3", "@SUM(A1)", "-1", None], "life": [83.62, -1.234e-7, np.nan, 12345.678]},
    pd.Index(NAMES, name="asset"),
)


def test_csv_keeps_every_digit_and_runs_no_formula(tmp_path):
    text = wl.report.table(TABLE, tmp_path / "t.csv")
    rows = list(csv.reader(io.StringIO(text)))
    assert rows[:3] == [
        ["asset", "'+note", "life"],
        ["'=1+1", "'-2+3", "83.62"],
        [NAMES[1], "'@SUM(A1)", "-1.234e-07"],
    ]
    assert rows[3][1] == "-1"
    assert (tmp_path / "t.csv").read_text("utf-8") == "\ufeff" + text


def test_markdown_is_escaped():
    assert wl.report.table(TABLE).splitlines()[1:5] == [
        "| --- | --- | ---: |",
        "| =1+1 | -2+3 | 83.6 |",
        r"| \[a\]\|b_c \& 50% #1 | @SUM(A1) | -1.23e-07 |",
        r"| \\input{x} \$y^2\$ \~\<b\> | -1 |  |",
    ]


def test_latex_is_escaped():
    assert wl.report.table(TABLE, format="latex").splitlines()[5:8] == [
        r"{[}a{]}\textbar{}b\_c \& 50\% \#1 & @SUM(A1) & $-1.23 \times 10^{-7}$ \\",
        r"\textbackslash{}input\{x\} \$y\textasciicircum{}2\$ \textasciitilde{}\textless{}b"
        r"\textgreater{} & -1 &  \\",
        r"{*}-{}- @A1 &  & $12346$ \\",
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(tmp_path, nuts):
    tables = "".join(wl.report.table(x, format="latex") + "\n" for x in (TABLE, nuts))
    source = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}" + tables + r"\end{document}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", source.replace("\n", " ")], cwd=tmp_path)
    assert done.returncode == 0


@given(st.floats(allow_nan=False, min_value=-1e300, max_value=1e300), st.integers(1, 8))
def test_a_number_keeps_its_significant_digits(number, digits):
    assert float(_cell(number, digits)) == pytest.approx(number, rel=5.01 * 10.0**-digits, abs=0)


def test_a_forecast_is_summarised_like_a_parameter(nuts, estimate):
    stays = wl.report.summarise(1 / wl.forecast.hazards(nuts))
    expected = nuts.summary().filter(like="stay", axis=0)
    columns = ["mean", "sd", "5%", "95%"]
    np.testing.assert_allclose(stays[columns], expected[columns])
    assert list(stays.index) == [9, 8, 7]
    assert list(wl.report.summarise(wl.forecast.expected_life(estimate))) == ["unit", "value"]
    assert wl.report.table(wl.forecast.condition(nuts, [5, 9])).startswith(
        "| year | rating | unit |"
    )
    assert " 1.00" in wl.report.table(nuts)


def test_lists_of_covariates_name_the_rows_and_the_curves(nuts):
    at = {"load": 0, "salt": [1, 0]}
    table = wl.report.summarise(wl.forecast.condition(nuts, 5, at=at).isel(asset=[1, 0]))
    alone = wl.forecast.condition(nuts, 5, at=at | {"salt": 1}).sel(rating=8)
    assert table.index.names == ["salt", "rating"]
    assert table["mean"][1, 8] == pytest.approx(alone.mean())
    ax = wl.plots.deterioration_curve(nuts, at=at, draws=8, ax=Figure().subplots())
    assert [x.get_label() for x in ax.lines] == ["salt=1", "salt=0"]


def test_mistakes_name_the_way_out(estimate):
    with pytest.raises(wl.WearlineError, match=r"Choose from: \.csv, \.md, \.tex"):
        wl.report.table(TABLE, "table.xlsx")
    with pytest.raises(wl.WearlineError, match="attributes: p_values, table"):
        wl.report.table(wl.diagnostics.predictive_check(estimate, draws=20))


def test_the_methods_are_those_of_the_fit(nuts, estimate):
    text, prior = wl.report.methods(nuts), nuts.priors["beta[load[9]]"].parameters["sigma"]
    for words in (
        f"{len(nuts.data):,} pairs",
        "~ load + salt",
        f"sigma={prior:.4g}",
        "4 chains of 1,000",
        "seed 1.",
        "largest R-hat",
    ):
        assert words in text
    assert all(f"{name} {version}" in text for name, version in nuts.versions.items())
    assert "maximum likelihood" in wl.report.methods(estimate)
    assert "prior" not in wl.report.methods(estimate)
