"""Terms together, against a likelihood that lists every path of true ratings."""

from functools import cache
from itertools import combinations, pairwise, product

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from numpy.polynomial.legendre import leggauss
from numpy.testing import assert_allclose
from scipy.integrate import quad

import wearline as wl
from tests.support import expm, reduced_of, run, slopes
from wearline import terms
from wearline.core._draws import points
from wearline.models._attach import recipe_of
from wearline.models._pytensor import INTERPRETED

pytestmark = pytest.mark.filterwarnings("ignore::wearline.FitWarning")

EDGE, SIZE = 6.0, 3
# Each asset's year of construction, and its records as (time, rating).
HISTORIES = {
    "a": (1998.0, [(2000.0, 1), (2002.5, 1), (2005.0, 2), (2006.0, 3)]),
    "b": (1995.5, [(2000.3, 2), (2002.0, 2), (2004.9, 1), (2007.0, 2)]),
    "c": (1999.0, [(2001.0, 1), (2006.5, 3), (2008.0, 2)]),
    "d": (1990.0, [(2000.0, 2), (2001.0, 2), (2002.0, 2), (2003.0, 2), (2004.0, 3)]),
    "e": (1997.0, [(2000.0, 1), (2004.0, 2)]),
}
LOG = pd.DataFrame(
    [("b", "patch", 2003.1, np.nan), ("e", "patch", np.nan, 2003.9), ("a", "seal", 2004.5, np.nan)],
    columns=["asset", "kind", "date", "by"],
)
TERMS = {
    "frailty": terms.Frailty("owner"),
    "by_rating": terms.Frailty("route", per_rating=True),
    "field": terms.Field(["east", "north"], basis=3),
    "bands": terms.AgeBands([EDGE]),
    "years": terms.Years(),
    "repairs": terms.Repairs(LOG),
    "misrating": terms.Misrating(),
    "lost": terms.Dropout([2, 3], lost="gone"),
    "untraced": terms.Dropout([3], lost="unknown"),
}
PAIRS = [x for x in combinations(TERMS, 2) if x != ("lost", "untraced")]
ALL = [tuple(x for x in TERMS if x != other) for other in ("lost", "untraced")]


@cache
def tiny(improving=True):
    rows = [
        {"asset": name, "built": built, "time": time, "rating": rating, "x": np.sin(k + time)}
        | {"owner": "pq"[k % 2], "route": "uuvvw"[k], "east": k, "north": k * k % 3}
        | {"gone": (name, time) == ("a", 2002.5)}
        for k, (name, (built, records)) in enumerate(HISTORIES.items())
        for time, rating in records
        if improving or name not in "bc"
    ]
    return wl.read_inspections(pd.DataFrame(rows), asset="asset", scale=[1, 2, 3], built="built")


def draw_of(model):
    """A point that is well inside the prior, and the same with its labels."""
    fit = run(model, method="prior", draws=40, chains=1)
    posterior = fit.posterior.median("draw", keepdims=True).assign_coords(draw=[0])
    rng = np.random.default_rng(0)
    for name, values in posterior.items():
        if name in ("error", "initial", "recovery"):
            posterior[name] = fit.posterior[name].isel(draw=[0]).assign_coords(draw=[0])
        elif name.startswith(("frailty", "wave", "beta", "year_effect")):
            posterior[name] = values.copy(data=rng.uniform(0.4, 1.6, values.shape))
    return next(points(posterior)), posterior


def hazards_of(pair, age, recipe, posterior):
    at, regression = posterior.isel(chain=0, draw=0), recipe.description.regression
    x = {"x": pair["x"], "age_band[T.6+]": float(age >= EDGE)}
    logs = at["centred_intercept"].values
    for name, centre in zip(regression.design.terms, regression.centre, strict=True):
        logs = logs + (x[name] - centre) * at["beta"].sel(effect=name).values
    for term in recipe.description.frailties:
        logs = logs + np.log(at[term.variable].sel({term.dims[0]: pair[term.group]}).values)
    if (field := recipe.description.field) is not None:
        logs = logs + field.values(pd.DataFrame([pair]), posterior, None).item()
    return np.exp(logs)


def true_moves(pair, recipe, posterior):
    """The matrix of one pair's true ratings, through its bands and any repair."""
    start, end = pair["time"], pair["time"] + pair["interval"]
    edge = pair["built"] + EDGE
    young, old = (hazards_of(pair, age, recipe, posterior) for age in (0, EDGE))

    changes = [start, end, edge, *range(2000, 2009)]
    by_year = dict(posterior["year_effect"][0, 0].to_series()) if "year_effect" in posterior else {}

    def worn(since, until):
        matrix = np.eye(SIZE)
        for a, b in pairwise(np.unique(np.clip(changes, since, until))):
            factor = np.exp(by_year[int(a)]) if by_year else 1
            matrix = matrix @ expm(factor * (young if a < edge else old), b - a)
        return matrix

    own = LOG[LOG["asset"] == pair["asset"]]
    own = own[own["date"].fillna(own["by"]).between(start, end)]
    if "recovery" not in posterior or not len(own):
        return worn(start, end)
    (repair,) = own.itertuples()
    matrix = posterior["recovery"].sel(repair=repair.kind).values[0, 0]
    dates, weights = [repair.date], [1.0]
    if np.isnan(repair.date):
        (x, w), cuts = leggauss(12), np.unique(np.clip(changes, start, end))
        dates = np.concatenate([a + (b - a) * (x + 1) / 2 for a, b in pairwise(cuts)])
        weights = np.concatenate([w * (b - a) / 2 / (end - start) for a, b in pairwise(cuts)])
    each = zip(dates, weights, strict=True)
    return sum(w * worn(start, t) @ matrix @ worn(t, end) for t, w in each)


def by_listing_paths(names, recipe, point, posterior):
    hidden, kept = "misrating" in names, np.ones(SIZE)
    error, initial = point.get("error", np.eye(SIZE)), point.get("initial", np.ones(SIZE))
    if "retention" in point:
        kept[SIZE - len(point["retention"]) :] = point["retention"]
    runs, before = [], None
    for pair in recipe.data.pairs.to_dict("records"):
        pair["gone"] &= "lost" in names
        goes_on = hidden and before and before["asset"] == pair["asset"] and not before["gone"]
        runs += [] if goes_on else [[]]
        runs[-1].append(before := pair)

    def chance(run, matrices, any_last_record=False):
        ends = [1 - kept if x["gone"] else kept * error[:, x["after"] - 1] for x in run]
        ends = [*ends[:-1], kept] if any_last_record else ends
        first = initial * error[:, run[0]["before"] - 1]
        return sum(
            first[path[0]]
            * np.prod(
                [
                    m[a, b] * e[b]
                    for m, e, (a, b) in zip(matrices, ends, pairwise(path), strict=False)
                ]
            )
            for path in product(range(SIZE), repeat=len(run) + 1)
        )

    total = 0.0
    for run_ in runs:
        matrices = [true_moves(pair, recipe, posterior) for pair in run_]
        total += np.log(chance(run_, matrices))
        for n in range(len(run_) if "untraced" in names else 0):
            # Each pair is one that was kept, given the records before it.
            so_far = chance(run_[:n], matrices) if n else initial @ error[:, run_[0]["before"] - 1]
            total -= np.log(chance(run_[: n + 1], matrices, any_last_record=True) / so_far)
    return total


def check(model, point, right, tolerance=1e-9):
    """The likelihood at a draw, the graph that is fitted, and the gradient of that graph."""
    recipe = recipe_of(model)
    likelihood = recipe.description.likelihood(recipe.data)
    assert likelihood.logp(point).sum() == pytest.approx(right, abs=tolerance)
    graph = likelihood.total({name: pt.as_tensor(x) for name, x in point.items()})
    assert graph.eval(mode=INTERPRETED) == pytest.approx(right, abs=tolerance)
    _, density = reduced_of(model, "nuts")
    x = density.start + np.random.default_rng(0).normal(0, 0.3, len(density.start))
    assert_allclose(density(x)[1], slopes(density, x), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("names", PAIRS + ALL, ids="+".join)
def test_the_likelihood_is_the_sum_over_the_true_ratings(names):
    model = wl.hazard_model(tiny(), "~ x", terms=[TERMS[x] for x in names], effects="shared")
    point, posterior = draw_of(model)
    check(model, point, by_listing_paths(names, recipe_of(model), point, posterior))


@pytest.mark.parametrize("name", ["frailty", "by_rating", "field"])
def test_weibull_stays_are_sped_up_by_the_other_term(name):
    listed = [terms.Weibull(nodes=32), TERMS[name]]
    model = wl.hazard_model(tiny(improving=False), "~ x", terms=listed, effects="shared")
    (point, posterior), recipe, total = draw_of(model), recipe_of(model), 0.0
    for asset, pairs in recipe.data.pairs.groupby("asset", observed=True):
        rates, (built, records) = hazards_of(pairs.iloc[0], 0, recipe, posterior), HISTORIES[asset]
        opens, closes = np.zeros(2), np.full(2, np.inf)
        for (time, rating), k in product(records, range(2)):
            if rating > k + 1:
                closes[k] = min(closes[k], time - built)
            else:
                opens[k] = time - built

        def outlasts(k, years, rates=rates):
            return np.exp(-((rates[k] * max(years, 0)) ** point["shape"][k]))

        def density(t, rates=rates, opens=opens, closes=closes):
            shape = point["shape"][0]
            first = shape * rates[0] * (rates[0] * t) ** (shape - 1) * outlasts(0, t)
            return first * (outlasts(1, opens[1] - t) - outlasts(1, closes[1] - t))

        total += np.log(quad(density, opens[0], closes[0], epsabs=1e-13)[0])
    check(model, point, total, tolerance=1e-6)


@pytest.mark.parametrize("name", ["bands", "years", "repairs", "misrating", "lost"])
def test_weibull_says_why_it_takes_no_other_term(name):
    with pytest.raises(wl.WearlineError, match="combines only with Frailty and Field"):
        wl.hazard_model(tiny(), terms=[TERMS[name], terms.Weibull()])


def test_the_order_of_the_terms_does_not_matter_and_a_formula_may_name_the_frailties():
    listed = [TERMS[x] for x in ("frailty", "bands", "misrating")]
    one = recipe_of(wl.hazard_model(tiny(), "~ x", terms=listed)).description
    two = recipe_of(wl.hazard_model(tiny(), "~ x + (1 | owner)", terms=listed[:0:-1])).description
    assert (one.terms, one.priors) == (two.terms, two.priors)
    nested = wl.hazard_model(tiny(), "~ (1 | owner/route)")
    assert nested.coords["group_owner:route"] == ("p:u", "p:v", "p:w", "q:u", "q:v")


@pytest.mark.parametrize(
    ("listed", "words"),
    [
        ([terms.Misrating(), terms.Misrating()], "lists Misrating twice"),
        ([terms.Frailty("owner"), terms.Frailty("owner")], "cannot be told apart"),
        ([terms.Misrating], "with its brackets"),
        (["owner"], "those of wearline.terms"),
    ],
)
def test_a_list_that_cannot_be_fitted_is_refused_with_the_reason(listed, words):
    with pytest.raises(wl.WearlineError, match=words):
        wl.hazard_model(tiny(), terms=listed)


def test_findings_name_only_what_a_summary_shows():
    listed = [TERMS[x] for x in ("field", "repairs", "misrating")]
    model = wl.hazard_model(tiny(), "~ x * built", terms=listed, effects="shared")
    findings = " ".join(run(model, draws=10, tune=20, chains=2).diagnose().findings)
    assert "R-hat" in findings
    assert not any(x in findings for x in ("_break", "centred_", "orthogonal_", "wave["))
