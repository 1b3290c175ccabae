"""Who a forecast starts with, as of when, and in what state."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests.cities import COORDS, city
from tests.support import DRAWS, expm, laplace, misrate, mle, read
from wearline.core._draws import points
from wearline.inference._result import Fit
from wearline.models._attach import recipe_of

HAZARDS = [0.2, 0.15, 0.1]


@pytest.fixture(scope="module")
def thinned_out():
    """A yearly inventory that loses its first 50 assets after 2002."""
    table = wl.simulate_inspections(HAZARDS, assets=300, interval=1, max_age=8, seed=1)
    return mle(read(table[(table["asset"] > "A050") | (table["time"] <= 2002)]))


def test_assets_that_have_left_are_left_out_and_counted(thinned_out):
    counts = wl.forecast.simulate(thinned_out, 0, draws=1)
    standing = thinned_out.data.standing["rating"].value_counts(sort=False)
    assert counts.values.ravel().tolist() == standing.tolist()
    assert counts.sum() == 250
    assert "leaves out 50 as having left" in counts.attrs["left_out"]
    assert "at=fit.data.latest" in counts.attrs["left_out"]
    assert "leaves out 50" in wl.voi.inspection(thinned_out, {"wait": {4: 9}, "fix": 2}).note
    assert "leaves out 50" in wl.risk.RatedFleet(thinned_out, {"none": (0, 0)}).note


def test_rows_that_are_given_are_never_filtered_and_start_from_their_ratings(thinned_out):
    rows = thinned_out.data.latest.iloc[:80]
    ratings = wl.forecast.simulate(thinned_out, 0, at=rows, by_asset=True, draws=1)
    assert ratings.values.ravel().tolist() == rows["rating"].tolist()
    assert "left_out" not in ratings.attrs


def test_priority_keeps_departed_assets_at_its_foot_unranked(thinned_out):
    ranked = wl.risk.priority(thinned_out, 5, poor=4)
    assert ranked["rank"][:250].notna().all()
    assert ranked["rank"][250:].isna().all()
    assert (ranked["note"][250:] == "left the network").all()
    assert (ranked.index[250:] <= "A050").all()


@pytest.mark.filterwarnings("ignore::wearline.FitWarning")  # the fit only has to hold the assets
def test_an_asset_set_aside_for_a_stray_place_is_not_forecast():
    _, table = city(300, read=False)
    table.loc[0, COORDS] = 35.5, 34.7
    with pytest.warns(wl.DataWarning, match="1 pair of 300 set aside"):
        model = wl.spatial_hazard(read(table, 3, built="built"), coords=COORDS, basis=4)
    chances = wl.forecast.condition(laplace(model, 10), 5, start="latest")
    assert chances.sizes["asset"] == 299
    assert "1 for a place far astray" in chances.attrs["left_out"]


def test_the_time_since_each_inspection_counts_in_a_fleet_and_in_a_ranking():
    table = wl.simulate_inspections(HAZARDS, assets=400, inspections=3, interval=2, seed=1)
    table.loc[table["asset"] > "A200", "time"] += 4
    fit = mle(read(table))
    rows, rates = fit.data.latest, wl.forecast.hazards(fit).values.ravel()
    each = zip(rows["rating"], 2008 + 5 - rows["time"], strict=True)
    exact = sum(expm(rates, years)[rating - 1, 3] for rating, years in each)
    fleet = wl.risk.RatedFleet(fit, {"none": (0, 0)})
    plan = wl.risk.plan_fleet(fleet, periods=1, measure=wl.risk.Mean(), particles=1000, seed=1)
    assert plan.risk == pytest.approx(exact, abs=1)

    rows = pd.DataFrame({"rating": 2, "time": [2004.0, 2014.0]}, ["old", "fresh"])
    ranked = wl.risk.priority(HAZARDS, 5, poor=4, at=rows, origin=2014)
    assert_allclose(ranked["probability"], [expm(HAZARDS, x)[1, 3] for x in (15, 5)])


def test_a_misrated_fit_starts_from_the_filtered_ratings():
    table = wl.simulate_inspections([0.08, 0.05, 0.02], assets=2000, interval=2, max_age=25, seed=1)
    fit = mle(read(misrate(table, 0.08, np.random.default_rng(0))), factory=wl.misrated_hazard)
    estimate = fit.posterior.isel(chain=0, draw=0)
    rates, error = np.exp(estimate["intercept"].values), estimate["error"].values
    records = fit.data.records["rating"].to_numpy(int).reshape(-1, 6) - 1
    now = estimate["initial"].values * error[:, records[:, 0]].T
    for record in records.T[1:]:
        now = now @ expm(rates, 2) * error[:, record].T
    now /= now.sum(axis=1, keepdims=True)

    later = now @ expm(rates, 5)
    assert_allclose(wl.forecast.condition(fit, 5, start="latest")[0, 0], later, atol=1e-9)
    assert_allclose(wl.risk.priority(fit, 5, poor=4)["probability"].sort_index(), later[:, 3])
    worst = wl.forecast.simulate(fit, 0, seed=1).sel(rating=4)
    assert float(worst.mean()) == pytest.approx(now[:, 3].sum(), abs=1)
    assert worst.std() > 3
    costs = np.array([[0, 0, 0, 100], [30] * 4])
    values = wl.voi.inspection(fit, {"wait": {4: 100}, "repair": 30}).values.values.ravel()
    assert_allclose(values, (now @ costs.T).min(axis=1) - now @ costs.min(axis=0), atol=1e-7)


@pytest.mark.filterwarnings("ignore::wearline.FitWarning")  # the forecast is exact for any draws
def test_a_repair_logged_after_the_last_inspection_counts(tmp_path):
    rng, ids = np.random.default_rng(0), np.array([f"A{k:03}" for k in range(600)])
    rating, records, log = rng.integers(0, 4, 600), [], []

    def a_year_on(start):
        return (expm(HAZARDS, 1)[start].cumsum(axis=1) < rng.random((600, 1))).sum(axis=1)

    for year in (2000, 2002, 2004, 2006):
        records.append(pd.DataFrame({"asset": ids, "time": year, "rating": rating + 1}))
        replaced = rng.random(600) < 0.12 * rating
        log.append(pd.DataFrame({"asset": ids[replaced], "kind": "replace", "date": year + 1.0}))
        rating = a_year_on(np.where(replaced, 0, a_year_on(rating)))
    with pytest.warns(wl.DataWarning, match="Forecasts do count the 82 made since"):
        model = wl.repair_recovery(read(pd.concat(records)), repairs=pd.concat(log))
    laplace(model, 20).save(tmp_path / "fit.nc")
    fit = wl.load(tmp_path / "fit.nc")

    each = [
        expm(np.exp(x["intercept"]), 1) @ x["recovery"][0] @ expm(np.exp(x["intercept"]), 3)
        for x in points(fit.posterior)
    ]
    late = fit.data.latest.loc[log[-1]["asset"]]
    exact = np.mean(each, axis=0)[late["rating"].to_numpy(int) - 1, 3]
    found = wl.risk.priority(fit, 2, poor=4, origin=2008)["probability"][late.index]
    assert_allclose(found, exact, atol=1e-9)
    assert found.mean() == pytest.approx(expm(HAZARDS, 3)[0, 3], abs=0.01)


AGEING = {
    "bands": lambda x: wl.markov_hazard(x, age_bands=[10, 20], effects="shared"),
    "past": lambda x: wl.markov_hazard(x.with_history(), "~ years_in_rating", effects="shared"),
    "weibull": wl.weibull_hazard,
}


@pytest.mark.parametrize("kind", AGEING)
def test_last_years_fit_takes_this_years_records(kind):
    options = {"shapes": 2, "inspections": 8, "interval": 2, "max_age": 22, "seed": 1}
    now = read(wl.simulate_inspections([0.12, 0.1, 0.1], assets=300, **options), built="built")
    fit = wl.fit(AGEING[kind](now.until(2006)), method="mle", progress=False)
    # The same estimates, as if the fit had been made with the new records at hand.
    informed = Fit(fit.idata, fit._record, fit._description, recipe_of(AGEING[kind](now)).data)
    right = wl.forecast.condition(informed, 4, start="latest").mean(DRAWS, skipna=False)
    assert right.notnull().all()
    for at in (now, now.latest, now.with_history().latest):
        found = wl.forecast.condition(fit, 4, at=at, start="latest").mean(DRAWS, skipna=False)
        assert_allclose(found, right, atol=1e-12)


def test_a_mistyped_date_is_named_and_does_not_move_the_day(thinned_out):
    table = thinned_out.data.records.copy()
    table.loc[table["asset"].eq("A100") & table["time"].eq(2001), "time"] = 2010
    fit = mle(read(table))
    assert "2010 for A100" in " ".join(fit.data.report.notes)
    with pytest.warns(wl.DataWarning, match="from 2000 to 2005: 2010 for A100"):
        found = wl.forecast.shares(fit, 0, origin=fit.data.today, seed=1)
    assert fit.data.today == 2005
    assert found.attrs["total"] == len(thinned_out.data.standing)


def test_the_origin_that_a_message_prints_is_accepted():
    fit = mle(
        read(
            wl.simulate_inspections(HAZARDS, assets=50, max_age=3, seed=1).eval(
                "time = time + 1 / 3"
            )
        )
    )
    printed = float(f"{fit.data.latest['time'].max():.10g}")
    assert wl.forecast.condition(fit, 0, start="latest", origin=printed).notnull().all()


def test_newer_data_on_a_coarser_scale_are_refused(thinned_out):
    merged = wl.read_inspections(thinned_out.data.records, asset="asset", scale=[1, 2, [3, 4]])
    with pytest.raises(wl.WearlineError, match="merge the ratings 3, 4, which the fit keeps apart"):
        wl.forecast.condition(thinned_out, 5, at=merged)


def test_a_dict_of_fits_takes_a_dict_of_assets(thinned_out):
    fits = {"deck": thinned_out, "pier": thinned_out}
    ranked = wl.risk.priority(fits, 5, poor=4, at={"deck": thinned_out.data.latest})
    assert ranked["rank"].notna().all()
    assert (ranked["note"] == "without pier").sum() == 50
    assert ranked.attrs["left_out"].startswith("pier: Of 300")


@pytest.mark.filterwarnings("ignore::wearline.FitWarning")  # that the last hazard is not estimable
def test_a_ranking_needs_only_the_hazards_on_the_way_to_its_threshold():
    fit = mle(read(wl.simulate_inspections([0.2, 0.15, 1e-9], assets=100, max_age=5, seed=1)))
    rates = np.exp(fit.posterior["intercept"].values.ravel()[:2])
    found = wl.risk.priority(fit, 5, poor=3)["probability"].sort_index()
    assert_allclose(found, expm(rates, 5)[fit.data.standing["rating"].to_numpy(int) - 1, 2])
    with pytest.raises(wl.WearlineError, match="maximum likelihood cannot estimate"):
        wl.risk.priority(fit, 5, poor=4)
