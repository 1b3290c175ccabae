"""`spatial_hazard` against PyMC's HSGP, its own ordinary model, and simulated truth."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy.stats import gamma

import wearline as wl
from tests.cities import COORDS, city, true_field
from tests.support import DRAWS, covers, likelihood_of, reduced_of, run, sewers, slopes
from wearline.models._attach import recipe_of
from wearline.models._pytensor import INTERPRETED
from wearline.models.terms._basis import SineBasis

PLACES = np.random.default_rng(0).uniform(0, [10, 6], (300, 2))


def draws_of(waves, places, count=3000):
    rng = np.random.default_rng(1)
    lengths = 1.5 + 1e-9 * rng.random(count)  # a draw is its own seed
    points = ({"length": x, "sigma": 0.5, "wave": rng.normal(size=waves.counts)} for x in lengths)
    return np.array([waves.field(point, places) for point in points])


def test_the_field_is_pymcs_hsgp_at_the_nodes_and_linear_between():
    waves = SineBasis.around(PLACES, np.ones(len(PLACES)), 6)
    step, half = waves.sides / np.subtract(waves.shape, 1), waves.sides / 2
    nodes = np.array([[5, 5], [6, 5], [9, 8], [12, 6]]) * step
    covariance = 0.7**2 * pm.gp.cov.Matern52(2, ls=2.0)
    process = pm.gp.HSGP(m=list(waves.counts), L=list(half), cov_func=covariance)
    basis, root = process.prior_linearized(np.vstack([nodes, [0, 0], waves.sides]))
    wave = np.random.default_rng(1).normal(size=waves.counts)
    expected = (basis * root).eval(mode=INTERPRETED)[:4] @ wave.T.ravel()

    point = {"length": 2.0, "sigma": 0.7, "wave": wave}
    found = waves.field(point, waves.corner + np.vstack([nodes, [5.25, 5] * step]))
    assert_allclose(found[1:4] - found[0], expected[1:] - expected[0], atol=1e-9)
    assert found[4] == pytest.approx(0.75 * found[0] + 0.25 * found[1])
    assert waves.field(point, PLACES).mean() == pytest.approx(0, abs=1e-12)


def test_beyond_the_survey_the_prior_keeps_its_variance_and_correlation():
    places = np.array([[5, 3], [11, 3], [11.9, 3], [60, 3], [61.5, 3], [200, 3.0]])
    field = draws_of(SineBasis.around(PLACES, np.ones(len(PLACES)), 24), places)
    # Differences from a far place cancel the centring.
    assert_allclose((field[:, :4] - field[:, 5:]).var(axis=0), 2 * 0.25, rtol=0.1)
    matern = (1 + 5**0.5 + 5 / 3) * np.exp(-(5**0.5))
    assert (field[:, 3] - field[:, 4]).var() == pytest.approx(0.5 * (1 - matern), rel=0.1)


@pytest.mark.parametrize(
    ("frailty", "method", "inspections"),
    [(False, "nuts", 3), (True, "nuts", 1), (True, "nuts", 3), (True, "laplace", 3)],
    ids=["plain", "single", "sampled", "integrated"],
)
def test_the_reduced_model_has_the_models_density_and_its_own_gradient(
    frailty, method, inspections
):
    data = city(32, inspections=inspections, from_new=inspections == 1)[1]
    model = wl.spatial_hazard(data, "~ x", coords=COORDS, frailty=frailty, basis=3)
    reduced, density = reduced_of(model, method)
    x = density.start + np.random.default_rng(0).normal(0, 0.4, len(density.start))
    assert_allclose(density(x)[1], slopes(density, x), rtol=1e-4, atol=1e-4)

    def values(x):
        return density.labelled(density.expand(x[None]), chain=[0], draw=[0])

    def at(x):
        draws = reduced.restore(values(x), np.random.default_rng(0))
        return {name: value.values[0, 0] for name, value in draws.items()}

    point, likelihood = at(x), likelihood_of(model)
    free = model.free_RVs
    observed = pm.logp(model["after"], data._end).eval(
        {v: point[v.name] for v in free if v.name != "phi"}, mode=INTERPRETED
    )
    assert_allclose(observed, likelihood.logp(point), atol=1e-9)

    def expected(x):
        """All that depends on the weights, with frailties by brute force or with their Jacobian."""
        point = at(x)
        logp = -(point["wave"] ** 2).sum() / 2
        if not frailty:
            return logp + likelihood.logp(point).sum()
        law = gamma(point["phi"], scale=1 / point["phi"])
        if reduced.hierarchical:
            step = np.zeros(len(x))
            step[-32:] = 1e-6
            jacobian = np.log((at(x + step)["frailty"] - at(x - step)["frailty"]) / 2e-6)
            return (
                logp
                + likelihood.logp(point).sum()
                + (law.logpdf(point["frailty"]) + jacobian).sum()
            )
        owner, grid = pd.factorize(data.pairs["asset"])[0], np.exp(np.arange(-14, 4, 0.05))
        each = [
            np.bincount(owner, likelihood.logp(point | {"frailty": np.full(32, u)})) for u in grid
        ]
        return logp + np.log(law.pdf(grid) * grid @ np.exp(each)).sum()

    moved = x.copy()
    moved[density._slices[[v.name for v in reduced.model.value_vars].index("_wave")]] += 0.5
    assert density(moved)[0] - density(x)[0] == pytest.approx(
        expected(moved) - expected(x), abs=1e-4
    )


def test_without_data_the_reduced_model_gives_the_prior_back():
    pipes = city(20)[0].assign(
        before=1, after=[1] * 19 + [2], interval=1.0, copies=[1e-9] * 19 + [1]
    )
    data = wl.read_pairs(pipes, scale=[1, 2], weight="copies")
    reduced, density = reduced_of(wl.spatial_hazard(data, coords=COORDS, basis=3), "nuts")
    x = density.start + np.random.default_rng(0).normal(0, 0.4, len(density.start))
    point = {name: value[0] for name, value in density.expand(x[None]).items()}
    inputs = {reduced.model[name]: point[name] for name in ("length", "sigma", "_wave")}
    jacobian = np.log(point["wave"] / point["_wave"]).sum()
    normal = -(point["wave"] ** 2 + np.log(2 * np.pi)).sum() / 2
    assert reduced.model["field"].eval(inputs, mode=INTERPRETED) == pytest.approx(normal + jacobian)


@pytest.mark.slow
def test_the_field_and_the_effects_are_recovered_where_nobody_surveyed(mapped):
    pipes, fit = mapped
    others = pipes[~pipes["asset"].isin(fit.data.latest.index)]
    field = fit.predict(others, draws=400)
    truth = true_field(others) - true_field(fit.data.pairs).mean()
    assert fit.diagnose().ok
    assert np.corrcoef(field.mean(DRAWS), truth)[0, 1] > 0.9
    assert (abs(field.mean(DRAWS) - truth) < 2 * field.std(DRAWS)).mean() > 0.85
    assert covers(fit, beta=0.3)
    assert fit.summary().loc["length", "unit"] == "m"
    assert_allclose(wl.forecast.expected_life(fit), fit.posterior["life"])


@pytest.mark.slow
def test_a_forecast_far_outside_widens_and_says_so(mapped):
    fit, at = mapped[1], {"x": 0, "lat": 34.7}
    inside = np.log(wl.forecast.expected_life(fit, at=at | {"lon": 135.5}))
    with pytest.warns(wl.DataWarning, match="farther from the survey.*widen"):
        outside = np.log(wl.forecast.expected_life(fit, at=at | {"lon": 137}))
    assert outside.std() > max(3 * inside.std(), 0.9 * fit.posterior["sigma"].mean())
    with pytest.raises(wl.DataError, match="missing or impossible in 1 row"):
        wl.forecast.expected_life(fit, at=at | {"lon": 400})


@pytest.mark.filterwarnings("ignore::wearline.FitWarning")  # the run is short
@pytest.mark.slow
def test_frailties_are_recovered_and_each_unsurveyed_asset_draws_its_own():
    pipes, data = city(3000, phi=3)
    model = wl.spatial_hazard(data, "~ x", coords=COORDS, frailty=True, basis=8, effects="shared")
    fit = run(model, draws=300, tune=300, chains=2)
    assert covers(fit, beta=0.3, phi=3)
    place = {"x": 0, "lon": 135.5, "lat": 34.7}
    ids = ["benchmark", pipes["asset"][0], "new", "new", "other", "unnamed", "unnamed"]
    rates = wl.forecast.hazards(fit, at=pd.DataFrame(place | {"asset": ids})).isel(rating=0)
    frailty = (rates / rates.isel(asset=0, drop=True)).values.reshape(-1, len(ids))
    assert_allclose(frailty[:, 1], fit.posterior["frailty"].sel(group=ids[1]).values.ravel())
    assert_allclose(frailty[:, 2], frailty[:, 3])
    assert abs(np.corrcoef(frailty[:, 3:].T) - np.eye(4)).max() < 0.15
    assert frailty[:, 3:].var() == pytest.approx(np.mean(1 / fit.posterior["phi"].values), rel=0.15)


def test_bad_places_are_set_aside_each_with_its_reason():
    table = city(60, read=False)[1].astype({"lon": object})
    table.loc[:3, ["lon", "lat"]] = [[np.nan, 34.7], [135.5, 134.7], [0, 0], [13.55, 34.7]]
    data = wl.read_inspections(table, asset="asset", scale=[1, 2, 3], built="built")
    with pytest.warns(wl.DataWarning, match="set aside"):
        kept = recipe_of(wl.spatial_hazard(data, coords=["lat", "lon"], basis=3)).data
    reasons = kept.report.set_aside["reason"].value_counts().to_dict()
    assert reasons == {"impossible place": 2, "missing place": 1, "stray place": 1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coords": "lon"}, "two columns"),
        ({"coords": ["lon", "lati"]}, "Did you mean 'lat'"),
        ({"coords": ["x", "built"], "degrees": True}, "swapped"),
        ({"formula": "~ lon"}, "out of the formula"),
        ({"priors": {"sigma": wl.Prior("Normal")}}, "positive"),
        ({"priors": {"phi": wl.Prior("HalfNormal")}}, "no 'phi'"),
        ({"basis": 1}, "at least 2"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(wl.WearlineError, match=message):
        wl.spatial_hazard(city(30)[1], **{"coords": COORDS} | options)


@pytest.mark.slow
def test_maximum_likelihood_is_refused_and_too_few_waves_are_named(mapped):
    with pytest.raises(wl.WearlineError, match="method='nuts'"):
        run(mapped[1].model, method="mle")
    description, draws = mapped[1]._description, mapped[1].posterior
    (finding,) = description.findings(
        mapped[1].data, draws.assign(length=draws["length"] / 9), "nuts"
    )
    assert "Try basis=" in finding


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wearline.FitWarning", "ignore::wearline.DataWarning")
def test_the_sewers_have_a_field(real):
    data = sewers(real, (6, 5, 4, 3, [2, 1]))
    fit = run(wl.spatial_hazard(data, coords=["Coord_X", "Coord_Y"], basis=12), method="laplace")
    assert fit.posterior["sigma"].quantile(0.05) > 0.1
    pipes = wl.read_table(real / "german_sewers.csv").drop_duplicates("pipe_id")
    assert wl.forecast.inventory(fit, pipes)["surveyed"].mean() > 0.99
