"""The rating on record, the true rating, and having reached a rating are three things."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import wearline as wl
from tests.support import laplace, mle, read, run

QUICK = {"workers": 1, "seed": 1, "progress": False}


def one_way(rate, size=5):
    return rate * (np.eye(size, k=1) - np.diag([1] * (size - 1) + [0]))


def on_a_cycle(rate, cycle, rounds, assets=2000, until=np.inf):
    """Dated records from 2005 on, of assets that wear at one rate and are never repaired."""
    rng = np.random.default_rng(1)
    dates = 2005 + rng.uniform(0, cycle, (assets, 1)) + cycle * np.arange(rounds)
    drops = rng.poisson(rate * np.diff(dates, prepend=2005)).cumsum(axis=1)
    columns = {"asset": np.arange(assets).repeat(rounds), "time": dates.ravel()}
    table = pd.DataFrame(columns | {"rating": (1 + drops).clip(max=5).ravel()})
    return table[table["time"] < until]


def pairs_from(generator, years, count, **columns):
    rng = np.random.default_rng(1)
    before = rng.choice(np.flatnonzero(np.diag(generator)), count)
    after = (expm(years * generator)[before].cumsum(axis=1) < rng.random((count, 1))).sum(axis=1)
    return pd.DataFrame({"before": before + 1, "after": after + 1, "interval": years, **columns})


@pytest.fixture(scope="module")
def every_fourth_year():
    table = on_a_cycle(0.12, 4, 5)
    return table, laplace(wl.network_model(read(table, 5)), 25)


def test_a_network_on_dated_records_counts_its_years_from_today(every_fourth_year):
    table, fit = every_fourth_year
    found = wl.forecast.shares(fit, 4, classes={"poor": [5]}, seed=1)
    right = expm(4 * one_way(0.12))[table.groupby("asset")["rating"].last() - 1, -1].mean()
    assert found.mean() == pytest.approx(right, abs=0.025)
    assert found.attrs["meaning"] == "the rating on record"
    assert found.attrs["origin"] == table["time"].max()


def test_old_records_are_not_taken_for_the_truth_in_valuing_an_inspection(every_fourth_year):
    with pytest.raises(wl.WearlineError, match=r"rating on record.*Fit hazard_model"):
        wl.voi.inspection(every_fourth_year[1], {"wait": [0, 0, 0, 0, 10], "repair": 2})


def test_a_year_that_stops_in_april_is_no_year_of_slow_decay():
    table = on_a_cycle(0.1, 1, 15, until=2019.3)
    fit = laplace(wl.network_model(read(table, 5)), 50)
    right = expm(10 * one_way(0.1))[table.groupby("asset")["rating"].last() - 1, -1].mean()
    found = wl.forecast.shares(fit, 10, classes={"poor": [5]}, seed=1)
    assert fit.posterior["year"][-1] == 2018
    assert found.mean() == pytest.approx(right, abs=0.025)


def test_a_backtest_ages_each_asset_to_the_inspection_that_will_be_on_record():
    table = on_a_cycle(0.08, 4, 5)
    asked = {"until": [2016], "horizon": [2], "method": "mle"}
    past = wl.studies.backtest(read(table, 5), wl.hazard_model, **asked, **QUICK)
    best = past.counts.xs("model").xs(1, level="rating").iloc[0]
    assert (
        best["observed"] == (table.query("time < 2019").groupby("asset").last().rating == 1).sum()
    )
    assert best["forecast"] == pytest.approx(best["observed"], rel=0.05)
    assert past.counts.attrs["meaning"] == "the rating on record"


def bursting_pipes(exactly):
    rng = np.random.default_rng(1)
    rows = []
    for pipe, (cracks, bursts) in enumerate(2000 + rng.exponential([10, 8], (2000, 2)).cumsum(1)):
        step = 2 if exactly else 1
        rows += [(pipe, x, 1 + (x > cracks)) for x in range(2000, 2025, step) if x < bursts]
        if bursts < 2024:
            rows.append((pipe, bursts if exactly else np.ceil(bursts), 3))
    return pd.DataFrame(rows, columns=["asset", "time", "rating"])


def test_a_backtest_counts_the_pipes_that_burst_on_the_way():
    table = bursting_pipes(exactly=True)
    data = read(table, 3)

    def make(past):
        return wl.hazard_model(past, exact=[3])

    past = wl.studies.backtest(data, make, until=2012, horizon=10, method="mle", **QUICK)
    bursts = past.counts.loc["model", 3]
    assert bursts["observed"] == len(table.query("2012 < time <= 2022 and rating == 3"))
    assert bursts["forecast"] == pytest.approx(bursts["observed"], rel=0.08)
    for asked in ({"until": 2012}, {"until": [2012]}):
        with pytest.raises(wl.WearlineError, match="exact=, the date of a record depends"):
            wl.studies.backtest(data, make, **asked, method="mle", **QUICK)


def test_a_yearly_backtest_keeps_the_ended_pipes_on_record():
    table = bursting_pipes(exactly=False)
    # Some cracks are seen to close, so the moves are not one-way, and a burst is an end.
    closes = table["rating"].eq(2) & table["time"].eq(2005) & table["asset"].lt(300)
    table.loc[closes, "rating"] = 1
    past = wl.studies.backtest(
        read(table, 3),
        lambda past: wl.hazard_model(past, moves={1: [2], 2: [1, 3]}),
        until=[2012],
        horizon=[6],
        method="mle",
        **QUICK,
    )
    bursts = past.counts.xs("model").xs(3, level="rating").iloc[0]
    assert bursts["observed"] == len(table.query("2012 <= time <= 2018 and rating == 3"))
    assert bursts["forecast"] == pytest.approx(bursts["observed"], rel=0.08)


@pytest.fixture(scope="module")
def with_a_log():
    rng = np.random.default_rng(1)
    rating = np.ones(600, int)
    years = []
    log = []
    for year in range(2000, 2025):
        years.append(pd.DataFrame({"asset": range(600), "time": year, "rating": rating}))
        mended = np.flatnonzero(rating == 4)[: {2008: 20, 2013: 40, 2023: 1}.get(year, 0)]
        log += [(asset, "overlay", year + 0.99) for asset in mended]
        rating = (rating + rng.poisson(0.1, 600)).clip(max=4)
        rating[mended] = 1
    return pd.concat(years), pd.DataFrame(log, columns=["asset", "kind", "date"])


@pytest.mark.filterwarnings("ignore:.*as a repair outside the surveys:wearline.DataWarning")
def test_a_backtest_knows_no_repair_after_its_origin(with_a_log):
    table, log = with_a_log
    with pytest.warns(wl.FitWarning, match="say little of what 'overlay' does from rating 2, 3"):
        past = wl.studies.backtest(
            read(table),
            lambda past: wl.hazard_model(past, terms=[wl.terms.Repairs(log)]),
            until=[2012],
            horizon=[2],
            **QUICK,
        )
    right = expm(2 * one_way(0.1, 4))[table.query("time == 2012")["rating"] - 1, -1].sum()
    worst = past.counts.xs("model").xs(4, level="rating").iloc[0]
    assert worst["forecast"] == pytest.approx(right, rel=0.08)


def test_a_repair_that_is_logged_for_a_later_year_does_not_become_today(with_a_log):
    table, log = with_a_log
    log = pd.concat([log, pd.DataFrame({"asset": [7], "kind": "overlay", "date": 2030})])
    with pytest.warns(wl.DataWarning, match="outside the surveys"):
        model = wl.hazard_model(read(table), terms=[wl.terms.Repairs(log)])
    with pytest.warns(wl.FitWarning, match="say little of what 'overlay' does from rating 2, 3"):
        fit = run(model)
    asked = {"penalty": {4: 1}, "budget": 20, "years": 2, "draws": 10, "paths": 4}
    with pytest.warns(wl.DataWarning, match="7 in 2030"):
        plan = wl.risk.programme(fit, {"overlay": {4: 1}}, **asked)
    right = (table.query("time == 2024")["rating"] == 4).mean()
    assert plan.shares["estimated_today"].sel(condition=4) == pytest.approx(right)


def test_a_programme_shows_the_record_and_starts_from_the_estimate():
    table = on_a_cycle(0.1, 4, 4, assets=500)
    fit = mle(read(table, 5))
    asked = {"restores": {"fix": 1}, "penalty": {5: 1}, "budget": 5, "years": 1, "paths": 4}
    shares = wl.risk.programme(fit, {"fix": {5: 1}}, **asked).shares
    latest = table.groupby("asset").last()
    assert_allclose(shares.sel(year=0, path=0), np.bincount(latest["rating"])[1:] / 500)
    rates = wl.forecast.intensities(fit).squeeze().values
    since = table["time"].max() - latest["time"]
    aged = [expm(t * rates)[k - 1] for t, k in zip(since, latest["rating"], strict=True)]
    assert_allclose(shares["estimated_today"], np.mean(aged, axis=0), atol=1e-6)


def test_priority_counts_a_failure_that_is_mended_later():
    generator = np.array([[-0.2, 0.2, 0], [0, -0.15, 0.15], [0.25, 0, -0.25]])
    data = wl.read_pairs(pairs_from(generator, 1, 5000), scale=[1, 2, 3])
    fit = mle(data, factory=wl.hazard_model, moves={1: [2], 2: [3], 3: [1]})
    found = wl.risk.priority(fit, 10, poor=3, at=pd.DataFrame({"rating": [2]}))
    rate = wl.forecast.intensities(fit).sel(before=2, after=3).item()
    assert found["probability"].item() == pytest.approx(1 - np.exp(-10 * rate))
    assert found.attrs["meaning"] == "having reached a rating"
    assert wl.forecast.condition(fit, 10).attrs["meaning"] == "the true rating"
    assert wl.forecast.expected_life(fit, until=3).attrs["meaning"] == "having reached a rating"


def test_one_end_is_no_worse_than_another():
    generator = np.array([[-0.1, 0.1, 0, 0], [0, -0.12, 0.02, 0.1], [0] * 4, [0] * 4])
    data = wl.read_pairs(pairs_from(generator, 3, 5000), scale=[1, 2, 3, 4])
    fit = mle(data, factory=wl.hazard_model, moves={1: [2], 2: [3, 4]})
    found = wl.risk.priority(fit, 10, poor=3, at=pd.DataFrame({"rating": [2]}))
    rates = wl.forecast.intensities(fit).squeeze().values
    assert found["probability"].item() == pytest.approx(expm(10 * rates)[1, 2])
