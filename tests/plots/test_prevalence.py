"""The observed and the expected shares are of like records."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests.support import expm, mle, read
from wearline.plots._prevalence import prevalence_table

HAZARDS = [0.25, 0.15]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def renewed(share, worst_only, assets=1500):
    """Yearly records. Each year a share of the worn assets is made new."""
    rng = np.random.default_rng(1)
    step = expm(HAZARDS, 1).cumsum(axis=1)
    rating = np.zeros(assets, int)
    editions = []
    for year in range(2000, 2011):
        editions.append(pd.DataFrame({"asset": range(assets), "time": year, "rating": rating + 1}))
        is_renewed = (rating > worst_only) & (rng.random(assets) < share)
        worn = (step[rating, :2] < rng.random((assets, 1))).sum(axis=1)
        rating = np.where(is_renewed, 0, worn)
    return pd.concat(editions, ignore_index=True)


@pytest.mark.filterwarnings("ignore::wearline.DataWarning")  # of the improved pairs
@pytest.mark.parametrize("worst_only", [True, False])
def test_repairs_that_were_set_aside_do_not_spoil_a_correct_model(worst_only):
    records = renewed(0.3, worst_only)
    fit = mle(read(records, 3))
    table = prevalence_table(fit, 1)
    right = np.concatenate([expm(HAZARDS, years)[0] for years in range(1, 11)])
    assert_allclose(table["observed"], right, atol=0.03)
    assert_allclose(table["expected"], right, atol=0.03)
    rose = records.groupby("asset")["rating"].diff() < 0
    share = rose.groupby(records["asset"]).cummax().sum() / (1500 * 10)
    assert table.attrs["filled_in"] == pytest.approx(share, abs=0.01)
    assert "improvement" in wl.plots.prevalence(fit)[0].get_legend().get_title().get_text()


def test_without_repairs_nothing_is_filled_in():
    records = renewed(0, worst_only=True, assets=200)
    table = prevalence_table(mle(read(records, 3)), 1)
    counted = pd.crosstab(records["time"], records["rating"], normalize="index").iloc[1:]
    assert_allclose(table["observed"], counted.to_numpy().ravel())
    assert table.attrs["filled_in"] == 0


@pytest.mark.parametrize("asset", [None, "asset"])
def test_one_survey_is_shown_by_age(asset):
    survey = wl.simulate_inspections(HAZARDS, assets=300, inspections=1, seed=1)
    given = survey if asset else survey.drop(columns="asset")
    fit = mle(wl.read_inspections(given, asset=asset, built="built", scale=[1, 2, 3]))
    assert wl.plots.prevalence(fit)[0].get_xlabel() == "Years since construction"
    table = prevalence_table(fit, 1)
    counts = (table["observed"] * table["records"]).groupby("rating").sum()
    aged = survey[survey["time"] > survey["built"]]
    assert_allclose(counts, aged["rating"].value_counts().sort_index())


def test_shares_that_are_not_estimable_are_refused():
    records = renewed(0, worst_only=True, assets=50)
    with pytest.warns(wl.FitWarning):
        fit = mle(read(records.assign(rating=records["rating"].clip(upper=2)), 3))
    with pytest.raises(wl.WearlineError, match="not estimable"):
        wl.plots.prevalence(fit)
