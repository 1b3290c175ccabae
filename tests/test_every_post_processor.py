"""What must hold of every post-processor with every model of ratings."""

import ast
import inspect
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests import post_processors as calls
from tests.post_processors import CALLS, MODELS, OF_PAIRS, ORIGIN, Simulated, read_records
from tests.support import DRAWS, SCALE, run
from wearline.core.environment._arviz import to_container, to_groups
from wearline.inference._result import Fit
from wearline.models._attach import recipe_of
from wearline.models._registry import DESCRIPTIONS

# The properties hold for any draws, so these fits are far too short to converge.
pytestmark = pytest.mark.filterwarnings(
    "ignore::wearline.FitWarning", "ignore:.*Forecasts do count the 12 made since"
)

WITH_GROUPS = {"mixed", "per_rating", "copula", "spatial_frailty", "crossed"}
WITH_GROUPS |= {"grouped_weibull", "grouped_records", "network", "moves"}
WITH_LIVES = set(MODELS) - {"network", "components"}
WITH_CONSTANT_HAZARDS = WITH_LIVES - {"banded", "past", "weibull", "grouped_weibull", "years"}
WITH_CONSTANT_HAZARDS -= {"ageing_records", "moves", "moves_of_records"}
ONLY_FOR = {
    wl.forecast.rank_groups: WITH_GROUPS,
    wl.forecast.repair_gains: {"repair", "grouped_records"},
    wl.forecast.unseen_ratings: {
        "repair",
        "misrated",
        "grouped_records",
        "ageing_records",
        "years",
        "moves_of_records",
    },
    wl.forecast.expected_life: WITH_LIVES,
    wl.forecast.life_distribution: WITH_LIVES,
    wl.forecast.ends: WITH_LIVES,
    wl.forecast.intensities: WITH_CONSTANT_HAZARDS | {"moves"},
    wl.forecast.hazards: WITH_CONSTANT_HAZARDS,
    wl.forecast.treatment_effect: WITH_CONSTANT_HAZARDS,
    wl.risk.RatedFleet: WITH_LIVES,
    wl.risk.repair_policy: WITH_LIVES,
    wl.risk.programme: WITH_LIVES,
    wl.risk.budget_needed: WITH_LIVES,
    wl.forecast.median_years: WITH_CONSTANT_HAZARDS,
    wl.risk.insurance: WITH_LIVES,
    # A model of the records cannot say what an inspection would find behind an old one.
    wl.voi.inspection: WITH_LIVES,
}
NEED_DATES = {wl.forecast.hot_spots, wl.forecast.inventory}
NEED_DRAWS = {wl.forecast.treatment_effect, wl.diagnostics.prior_sensitivity}


def cases(kinds, methods=("nuts",)):
    """Two models run with the quick tests, and the others with the slow ones."""
    marks = {kind: () if kind in ("markov", "mixed") else pytest.mark.slow for kind in kinds}
    return [pytest.param(x, method, marks=marks[x]) for x in kinds for method in methods]


EVERY_FIT = cases(MODELS) + cases(["mixed", "misrated", "repair"], ["mle"])


@cache
def fitted(kind, method):
    options = {"draws": 10, "tune": 100, "chains": 2} if method == "nuts" else {}
    return run(MODELS[kind](read_records(calls.network())), method=method, **options)


def with_data(fit, kind, data, renamed=lambda name: name):
    """The same draws in a model that is described anew from other data."""
    recipe, groups = recipe_of(MODELS[kind](data)), to_groups(fit.idata)
    if "group" in (draws := groups["posterior"]).dims:
        groups["posterior"] = draws.assign_coords(group=[*map(renamed, draws["group"].values)])
        groups["posterior"] = groups["posterior"].sortby("group")
    description = with_offsets_of(fit._description, recipe.description)
    return Fit(to_container(groups), fit._record, description, recipe.data)


def with_offsets_of(fitted_model, model):
    """A network's trend has simulated offsets, which belong to the fit as its draws do."""
    if model.composite is not None:
        network = with_offsets_of(fitted_model.network, model.network)
        return replace(
            model, network=network, whole=with_offsets_of(fitted_model.whole, model.whole)
        )
    return model if model.steerable is None else replace(model, trend=fitted_model.trend)


def repeated(fit, times):
    count = fit.posterior.sizes["draw"]
    numbers = np.arange(times * count)
    posterior = fit.posterior.isel(draw=numbers % count).assign_coords(draw=numbers)
    return Fit(to_container({"posterior": posterior}), fit._record, fit._description, fit.data)


def forecasting(fit):
    return fit.side("second") if isinstance(fit.data, dict) else fit


def results(fit, kind):
    """Of every call that applies. Each of the others must be refused."""
    found, side = {}, forecasting(fit)
    for function, call in CALLS.items():
        applies = kind in ONLY_FOR.get(function, MODELS)
        applies &= side.data.records is not None or function not in NEED_DATES
        applies &= fit.method != "mle" or function not in NEED_DRAWS
        if applies:
            own = fit if function is wl.diagnostics.prior_sensitivity else side
            found[function.__name__] = call(own)
        else:
            with pytest.raises(wl.WearlineError):
                call(side)
    return found


@cache
def baseline(kind, method):
    return results(fitted(kind, method), kind)


def assert_alike(found, expected):
    assert found.keys() == expected.keys()
    for name, right in expected.items():
        if isinstance(right, Simulated):
            limit = 5 * np.hypot(found[name].error, right.error) + 1e-6
            assert (abs(found[name].value - right.value) <= limit).all(), name
        else:
            assert_allclose(found[name], right, rtol=1e-5, atol=1e-6, err_msg=name)


def test_no_post_processor_is_left_out():
    packages = (wl.forecast, wl.risk, wl.voi, wl.diagnostics)
    public = {getattr(package, name) for package in packages for name in package.__all__}
    of_fits = {x for x in public if {"fit", "fits"} & set(inspect.signature(x).parameters)}
    assert of_fits == set(CALLS) | calls.NOT_OF_RATINGS


def test_no_model_of_ratings_is_left_out():
    data = read_records(calls.network())
    of_ratings = {
        x for x, own in DESCRIPTIONS.items() if hasattr(own, "future") or hasattr(own, "side")
    }
    assert {recipe_of(make(data)).description.kind for make in MODELS.values()} == of_ratings


@pytest.mark.parametrize(("kind", "method"), EVERY_FIT)
def test_results_do_not_depend_on_the_size_of_the_chunks(kind, method, monkeypatch):
    expected = baseline(kind, method)
    monkeypatch.setattr("wearline.forecast._request._CHUNK_ASSETS", 23)
    for module in (
        "forecast._request",
        "forecast._groups",
        "diagnostics._pointwise",
        "risk._fleet",
    ):
        monkeypatch.setattr(f"wearline.{module}._CHUNK_VALUES", 1500)
    assert_alike(results(fitted(kind, method), kind), expected)


@pytest.mark.parametrize(("kind", "method"), EVERY_FIT)
def test_results_do_not_depend_on_row_order_ids_or_a_negligible_change(kind, method):
    def renamed(name):
        return f"橋 {997 * int(name[1:]) % 101}"

    table = calls.network().sample(frac=1, random_state=0)
    table[["asset", "route"]] = table[["asset", "route"]].map(renamed)
    table["load"] += 1e-10 * np.arange(len(table))
    other = with_data(fitted(kind, method), kind, read_records(table), renamed)
    assert_alike(results(other, kind), baseline(kind, method))


@pytest.mark.parametrize(("kind", "method"), cases(OF_PAIRS) + cases(["mixed"], ["mle"]))
def test_weights_equal_copies(kind, method):
    pairs = read_records(calls.network()).with_history().pairs[::3]
    pairs = pairs.drop(columns=["asset", "time", "built"]).assign(n=np.arange(len(pairs)) % 4 + 1)
    counted = wl.read_pairs(pairs, scale=SCALE, weight="n")
    copies = wl.read_pairs(pairs.loc[pairs.index.repeat(pairs.pop("n"))], scale=SCALE)
    options = {"draws": 10, "tune": 100, "chains": 2} if method == "nuts" else {}
    fit = run(OF_PAIRS[kind](counted), method=method, **options)
    assert_alike(results(with_data(fit, kind, copies), kind), results(fit, kind))


@pytest.mark.parametrize(("kind", "method"), EVERY_FIT)
def test_the_mean_of_simulate_is_condition(kind, method):
    fit, when = forecasting(fitted(kind, method)), {"start": "latest", "origin": ORIGIN - 5}
    has_years = "year" in fit.posterior.dims
    by_draw = wl.forecast.condition(repeated(fit, 10) if has_years else fit, [0, 3, 12], **when)
    chances = by_draw.mean(DRAWS)
    # With effects of years, each draw has one random future, and simulate has others. Those are
    # skewed, so the 20 draws are taken ten times, or their variance would be badly estimated.
    by_draw = by_draw * (has_years / np.sqrt(200))
    paths = wl.forecast.simulate(fit, [0, 3, 12], **when, by_asset=True, draws=4000, seed=1)
    shares = (paths == chances["rating"]).mean(DRAWS)
    variance = (chances * (1 - chances) + 1e-3) / 4000 + by_draw.var(DRAWS)
    assert (abs(shares - chances) < 5 * np.sqrt(variance)).all()
    counts = wl.forecast.simulate(fit, [0, 3, 12], **when, draws=4000, seed=2)
    limit = 5 * np.sqrt(counts.var(DRAWS) / 4000 + by_draw.sum("asset").var(DRAWS)) + 1e-2
    assert (abs(counts.mean(DRAWS) - chances.sum("asset")) < limit).all()


@pytest.mark.parametrize(("kind", "method"), EVERY_FIT)
def test_at_zero_years_a_forecast_is_the_starting_state(kind, method):
    fit = forecasting(fitted(kind, method))
    standing = fit.data.standing
    assert len(standing) == 55
    right = pd.get_dummies(standing["rating"], dtype=float)[SCALE]
    if "error" in fit.posterior:
        right = wl.forecast.unseen_ratings(fit).groupby("asset").last().loc[standing.index, SCALE]
    assert_allclose(wl.forecast.condition(fit, 0, start="latest").mean(DRAWS), right, atol=1e-9)
    now = wl.risk.priority(fit, 0, poor=SCALE[-1])["probability"][standing.index]
    assert_allclose(now, right[SCALE[-1]], atol=1e-6)
    given = wl.forecast.simulate(fit, 0, at=standing[:4], start=SCALE, by_asset=True, draws=2)
    assert (given.values == SCALE).all()


def assert_follows(simulated, by_draw, fit):
    """The mean of some paths is that of a forecast's draws.

    With effects of years each draw has one random future, and the paths have others.
    """
    simulated = np.ravel(simulated)
    variance = simulated.var() / simulated.size
    if "year" in fit.posterior.dims:
        variance += 2 * by_draw.var().item() / by_draw.size
    assert abs(simulated.mean() - by_draw.mean().item()) < 4 * np.sqrt(variance) + 1e-6


FITS_WITH_LIVES = [case for case in EVERY_FIT if case.values[0] in WITH_LIVES]
RENEW = {"costs": {"renew": 1}, "restores": {"renew": SCALE[0]}}


@pytest.mark.parametrize(("kind", "method"), FITS_WITH_LIVES)
def test_without_works_a_network_follows_the_forecast(kind, method):
    fit = forecasting(fitted(kind, method))
    when = {"start": "latest", "origin": ORIGIN - 5}
    forecast = wl.forecast.condition(fit, 6, **when, average="asset")
    # After maximum likelihood, each path needs frailties of its own.
    paths = {"paths": 1000, "draws": 1000 if method == "mle" else 20}

    plan = wl.risk.programme(fit, **RENEW, penalty={6: 1}, budget=0, years=6, **when, **paths)
    for rating in SCALE:
        shares = plan.shares.sel(year=6, condition=rating)
        assert_follows(shares, forecast.sel(rating=rating), fit)

    asked = {"poor": 6, "limit": 1, "year": 6, "years": 6}
    needed = wl.risk.budget_needed(fit, **RENEW, **asked, **when, **paths)
    spread = plan.shares.sel(year=6, condition=6).values
    assert_follows(spread - spread.mean() + needed.tried["share"][0], forecast.sel(rating=6), fit)

    fleet = wl.risk.RatedFleet(fit, {"none": (0, 0)}, interval=3, **when, draws=paths["draws"])
    rng = np.random.default_rng(0)
    halfway = fleet.step(fleet.start(500, rng), "none", rng)
    assert_follows(
        fleet.step(halfway.particles, "none", rng).loss / 55, forecast.sel(rating=6), fit
    )


@pytest.mark.parametrize(("kind", "method"), FITS_WITH_LIVES)
def test_without_works_one_asset_follows_the_forecast(kind, method):
    fit = forecasting(fitted(kind, method))
    at = fit.data.standing[:1].assign(age=3, years_in_rating=2)
    forecast = wl.forecast.condition(fit, [1, 2, 3, 4, 5], at=at, start=8)
    years_poor = forecast.sel(rating=[7, 6]).sum(["rating", "year"])
    asked = {"at": at, "years": 5, "discount_rate": 0, "paths": 4000}

    policy = wl.risk.repair_policy(fit, {}, penalty={7: 1, 6: 1}, start=8, **asked)
    assert_follows(policy.cost, years_poor, fit)

    # Each year one component is inspected for the first time, so none has been repaired yet.
    cover = wl.risk.insurance(
        fit, costs=[0, 0, 1, 1], allowed=0, shares={8: 1}, components=5, rotation=5, **asked
    )
    costs = cover.costs.sel(parameters="uncertain", cover="uninsured", year=5)
    assert_follows(costs, years_poor, fit)


POST_PROCESSORS = ["forecast", "risk", "voi", "diagnostics", "efficiency", "studies", "report"]


@pytest.mark.parametrize("package", [*POST_PROCESSORS, "baselines", "plots", "cli"])
def test_no_post_processor_reads_the_latest_records_or_a_private_attribute_for_itself(package):
    folder = Path(wl.__file__).parent / package
    trees = {path.name: ast.parse(path.read_text("utf-8")) for path in folder.rglob("*.py")}
    nodes = [(name, node) for name, tree in trees.items() for node in ast.walk(tree)]
    own = {x.name for _, x in nodes if isinstance(x, ast.FunctionDef)}
    own |= {getattr(x.target, "id", "") for _, x in nodes if isinstance(x, ast.AnnAssign)}
    read = [
        f"{name}:{x.lineno} {x.attr}"
        for name, x in nodes
        if isinstance(x, ast.Attribute) and getattr(x.value, "id", "") not in ("self", "argparse")
        if x.attr in ("latest", "standing")
        or (x.attr.startswith("_") and not x.attr.endswith("__") and x.attr not in own)
    ]
    assert read == []
