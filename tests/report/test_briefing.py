"""The list of inspections and the verdict, which the command and the report share."""

import numpy as np
import pandas as pd
import pytest

import wearline as wl
from tests.support import expm, gamma_nodes, laplace, massachusetts, mle, nyc, read
from wearline.report._fit_figures import about_the_tie, inspection_table, tail_in_words
from wearline.voi._briefing import Briefing, Question


def briefing(fit, inspect=5):
    return Briefing(fit, Question(years=10, level=0.9, inspect=inspect, failure_cost=5))


def exact_value(hazards, rating):
    """Of the stated problem, for an asset with equally likely rows of hazards."""
    size = hazards.shape[1] + 1
    error = 0.05 * (np.eye(size, k=1) + np.eye(size, k=-1))
    error += np.diag(1 - error.sum(axis=1))
    found = np.array([expm(x, 1)[rating] for x in hazards])
    wait = (found * [5 * expm(x, 10)[:, -1] for x in hazards]).mean(axis=0)
    return min(wait.sum(), 1) - np.minimum(wait @ error, found.mean(axis=0) @ error).sum()


@pytest.fixture(scope="module")
def coastal():
    assets = pd.DataFrame({"coastal": np.random.default_rng(3).binomial(1, 0.3, 600)})
    options = {"effects": {"coastal": 1}, "interval": 2, "inspections": 4, "max_age": 25, "seed": 2}
    table = wl.simulate_inspections([0.12, 0.08, 0.05, 0.04], assets=assets, **options)
    return laplace(wl.markov_hazard(read(table, 5), "~ coastal", effects="shared"), 50)


def test_each_asset_waits_at_its_own_hazards(coastal):
    listed = inspection_table(briefing(coastal, 600).shortlist)["value"]
    for (coast, rating), own in coastal.data.latest.groupby(["coastal", "rating"], observed=True):
        hazards = wl.forecast.hazards(coastal, at={"coastal": coast}).values.reshape(-1, 4)
        found = listed.reindex(own.index, fill_value=0.0).to_numpy()
        assert found == pytest.approx(exact_value(hazards, rating - 1), abs=1e-9)


def test_assets_that_tie_are_not_picked_as_if_they_were_special(coastal):
    tied = len(coastal.data.latest.query("coastal == 1 and rating == 2"))
    assert list(inspection_table(briefing(coastal).shortlist).index) == [f"any 5 of {tied}"]
    assert f"{tied} assets are worth the same" in about_the_tie(briefing(coastal).shortlist)
    assert about_the_tie(briefing(coastal, tied).shortlist) == ""
    note = wl.voi.inspection(coastal, {"wait": {5: 9}, "fix": 2}, years=3, budget=2).note
    assert "are worth the same, and the list has room for 2" in note


def test_after_an_estimate_the_value_is_joint_over_an_unknown_frailty():
    assets = pd.DataFrame({"u": np.log(np.random.default_rng(1).gamma(2, 1 / 2, 400))})
    options = {"effects": {"u": 1}, "max_age": 0, "interval": 2, "seed": 2}
    table = wl.simulate_inspections([0.2, 0.08, 0.05], assets=assets, **options)
    new = pd.DataFrame({"asset": ["new"], "time": 2010.0, "rating": 2})
    fit = mle(read(pd.concat([table, new])), factory=wl.mixed_hazard, group="asset")
    nodes = gamma_nodes(fit.posterior["phi"].item())[:, None]
    exact = exact_value(nodes * np.exp(fit.posterior["intercept"].values.ravel()), 1)
    assert exact > 0.005
    assert inspection_table(briefing(fit, 500).shortlist)["value"]["new"] == pytest.approx(
        exact, abs=3e-4
    )


def test_one_verdict_says_which_part_failed(coastal, tmp_path):
    assert "No problems found" in str(briefing(coastal).verdict)
    assets = pd.DataFrame({"u": np.log(np.random.default_rng(1).gamma(0.5, 2, 3000))})
    table = wl.simulate_inspections([0.3] * 3, assets=assets, effects={"u": 1}, max_age=0, seed=2)
    fit = mle(read(table))
    assert fit.diagnose().ok
    wl.report.write(fit, tmp_path / "report.html", progress=False)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "the estimation passed its checks" in page
    assert "the predictive checks failed" in page
    assert "No problems found" not in page
    assert "ranges as too narrow. Covariates, groups or age" in page[: page.index("<nav>")]


def test_massachusetts_is_briefed_on_the_decks_that_it_has(real):
    found = briefing(mle(massachusetts(real)), 4000)
    heading, figures, (left_out, _) = tail_in_words(found)
    assert "of 3,292" in heading
    assert "(now 37)" in figures
    assert "as having left the network" in left_out
    assert (
        found.fit.data.latest["data_year"][inspection_table(found.shortlist).index] == found.origin
    ).all()


def test_every_new_york_deck_on_the_list_is_worth_inspecting(real):
    fit = mle(nyc(real, merged=True), "~ x1 + x2")
    listed = inspection_table(briefing(fit, 10_000).shortlist)[:5]
    assert len(listed) == 5
    for name, row in fit.data.latest.loc[listed.index].iterrows():
        hazards = wl.forecast.hazards(fit, at=row[["x1", "x2"]].to_dict()).values[0]
        assert listed["value"][name] == pytest.approx(exact_value(hazards, int(row["rating"]) - 1))
