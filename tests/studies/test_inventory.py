"""The backtest of a whole inventory, from many origins."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wearline as wl
from tests.networks import both, example, read
from tests.support import expm, massachusetts, mle
from wearline.studies._inventory_scores import crps

QUICK = {"method": "laplace", "draws": 50, "seed": 1, "workers": 1, "progress": False}


def test_crps_is_that_of_a_normal_law():
    draws, z = stats.norm.ppf((np.arange(4000) + 0.5) / 4000), 0.7
    right = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    assert crps(draws, z) == pytest.approx(right, abs=1e-3)


def test_the_scores_are_those_of_the_table_and_repairs_count():
    table = example()
    models = {"no repairs": mle, "network": wl.network_model}
    asked = {"until": [2014, 2019], "horizon": [2, 8], "classes": "federal", "size": "area"}
    found = wl.studies.backtest(read(table), models, **asked, **QUICK)
    assert found.scores["cases"].xs("network").to_dict() == {2: 1000, 8: 500}
    assert found.scores.loc[("no repairs", 8), "log_score"] == -np.inf
    assert (found.scores.xs("network")["gain"] > 0.01).all()
    assert (
        found.scores.loc[("network", 8), "crps"] < found.scores.loc[("no repairs", 8), "crps"] / 2
    )

    wide = table.pivot(index="bridge", columns="year", values="deck")
    counts = found.counts.xs(("no repairs", 2014, 8), level=[0, 1, 2])
    assert counts["observed"].to_dict() == wide[2022].value_counts().to_dict()
    moves = expm(wl.forecast.hazards(found.fits["no repairs", 2014]).values.ravel(), 8)
    assert_allclose(counts["forecast"], moves[9 - wide[2014]].sum(axis=0), atol=2)
    area = table.groupby("bridge")["area"].first()
    assert found.record.loc[2016, "poor"] == pytest.approx(area[wide[2016] <= 4].sum() / area.sum())
    same = found.shares.loc["nothing changes", 2014, 2, "poor"]
    assert same["crps"] == pytest.approx(abs(found.record["poor"].diff(2)[2016]))

    ahead = wl.forecast.shares(found.fits["network", 2019], range(6), classes="federal", seed=1)
    ax = found.plot(ahead)
    assert_allclose(ax.lines[0].get_ydata(), found.record["poor"])
    assert "if repairs go on" in ax.get_title("left")
    plt.close("all")


def test_several_components_are_scored_on_their_worst():
    table = example(150)
    asked = {"until": [2020], "horizon": 3, "component": "lowest"}
    found = wl.studies.backtest(both(table), wl.network_model, **asked, **QUICK)
    worst = table[table["year"] == 2023][["deck", "superstructure"]].min(axis=1).value_counts()
    observed = found.counts.xs(("model", 2020, 3), level=[0, 1, 2])["observed"]
    assert observed[observed > 0].to_dict() == worst.to_dict()
    assert np.isfinite(found.scores.loc[("model", 3), "log_score"])


def test_counting_has_the_reference_scores_on_massachusetts(real):
    found = wl.studies.backtest(massachusetts(real), {}, until=range(2006, 2015, 2), progress=False)
    assert_allclose(found.scores["log_score"]["counting"], [-0.5044, -0.9464, -1.1595], atol=5e-5)
    assert list((1000 * found.scores["gain"]["recent counting"]).round()) == [2, 3, 2]


@pytest.mark.slow
def test_fitted_to_2006_it_comes_near_the_37_worst_decks_of_2016(real):
    names = ("deck", "superstructure", "substructure")
    data = {x: massachusetts(real, x, built="year_rebuilt") for x in names}
    gains = []
    for seed in (1, 2, 3):  # the gain from one origin varies with the simulated years to come
        options = QUICK | {"draws": 100, "seed": seed}
        found = wl.studies.backtest(data, wl.network_model, until=[2006], horizon=10, **options)
        counts = found.counts.xs(("model", 2006, 10), level=[0, 1, 2])
        assert (counts["observed"].sum(), counts.loc[3, "observed"]) == (2941, 37)
        assert counts.loc[3, "forecast"] < 279 / 2
        assert counts["covered"].sum() >= 5
        gains.append(found.scores.loc[("model", 10), "gain"])
    assert np.mean(gains) > 0.01


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"until": [2024]}, "no year to score"),
        ({"until": [2015.5]}, "whole years"),
        ({"until": [2006]}, "at least 4 whole"),
        ({"until": 2015, "size": "area"}, "Give origins="),
        ({"until": 2015}, "give backtest lists"),
    ],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(wl.WearlineError, match=words):
        wl.studies.backtest(read(example(60)), wl.network_model, **options, **QUICK)


def test_the_released_spellings_and_poor_give_the_same_backtest():
    data = read(example())
    fit = mle(data.until(2019))

    def shares(**asked):
        return wl.studies.backtest(data, lambda _: fit, **asked, **QUICK).shares

    chosen = shares(origins=[2019], years=[2], poor=4)
    assert chosen.equals(shares(until=[2019], horizon=[2], classes={"poor": [4, 3]}))
    assert chosen.equals(shares(until=2019, horizon=[2], poor=[3, 4]))
    by_years = wl.studies.backtest(data, lambda _: fit, until=2019, years=2, **QUICK)
    by_horizon = wl.studies.backtest(data, lambda _: fit, until=2019, horizon=2, **QUICK)
    assert by_years.scores.equals(by_horizon.scores)


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({}, "Give either until=2010"),
        ({"until": 2019, "origins": [2019]}, "Give either until=2010"),
        ({"until": 2019, "poor": 4}, r"Give origins=\[2019\]"),
        ({"origins": [2019], "poor": 4, "classes": "federal"}, "Give only one"),
    ],
)
def test_a_backtest_is_asked_one_way(asked, words):
    with pytest.raises(wl.WearlineError, match=words):
        wl.studies.backtest(read(example()), mle, **asked, **QUICK)
