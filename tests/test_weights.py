"""A row of weight 3 equals three copies of it, in checks, studies and decisions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests.support import laplace, likelihood_of, mle
from wearline.core._draws import points
from wearline.data.inspections._parts import as_copies

QUIETLY = {"seed": 1, "progress": False}


def both(table, **options):
    """The same pairs as copies and as counts."""
    counted = table.groupby(list(table)).size().rename("n").reset_index()
    options |= {"scale": [1, 2, 3, 4]}
    return wl.read_pairs(table, **options), wl.read_pairs(counted, weight="n", **options)


def unlike_pairs(count, phi):
    """Pairs whose hazards differ by a frailty that the plain model knows nothing of."""
    rng = np.random.default_rng(0)
    years, start = rng.integers(1, 9, count).astype(float), rng.integers(0, 3, count)
    stays = rng.exponential(1 / (np.array([0.2, 0.15, 0.1]) * rng.gamma(phi, 1 / phi, (count, 1))))
    end = ((stays * (np.arange(3) >= start[:, None])).cumsum(axis=1) <= years[:, None]).sum(axis=1)
    extra = {"interval": years, "age": rng.geometric(0.3, count) * 1.0}
    return pd.DataFrame({"before": start + 1, "after": end + 1, **extra})


def test_the_predictive_check_finds_the_same_fault():
    checks = [
        wl.diagnostics.predictive_check(mle(x), draws=200) for x in both(unlike_pairs(40_000, 6))
    ]
    assert not any(x.ok for x in checks)
    one, other = (x.table for x in checks)
    assert one["observed"].equals(other["observed"])
    widths = [(x["95%"] - x["5%"]).sum() for x in (one, other)]
    assert widths[0] == pytest.approx(widths[1], rel=0.05)


@pytest.mark.parametrize(
    "make",
    [
        lambda data: wl.markov_hazard(data, age_bands=[4], effects="shared"),
        lambda data: wl.dropout_hazard(data, lost_at=[4]),
        lambda data: wl.mixed_hazard(data, group="age"),
    ],
)
def test_the_chances_that_replicate_counted_pairs_are_the_likelihoods(make):
    model = make(both(unlike_pairs(300, 6))[1])
    likelihood = likelihood_of(model)
    point = next(points(wl.fit(model, method="prior", draws=1, **QUIETLY).posterior))
    chances = likelihood.chances(point)
    assert_allclose(chances.sum(axis=1), 1)
    observed = chances[np.arange(len(chances)), likelihood.observed[1]]
    assert_allclose(observed, np.exp(likelihood.logp(point)), atol=1e-12)


def test_knots_centres_and_scores_are_those_of_the_copies():
    formula, found = "~ center(age) + bs(interval, df=4)", []
    for data in both(unlike_pairs(3000, 1e9)):
        fit = laplace(wl.markov_hazard(data, formula, effects="shared"), 50)
        found.append([*fit.summary()["mean"], *wl.diagnostics.compare([fit]).iloc[0]])
    assert_allclose(*found, rtol=1e-4, atol=1e-6)


def test_the_pairs_needed_are_counted_as_pairs_even_with_ids():
    table = unlike_pairs(4000, 1e9).assign(interval=4.0, age=0, id=np.arange(4000) % 50)
    errors = [
        wl.studies.pairs_needed(data, sizes=[500], repeats=8, **QUIETLY)["life_error"].item()
        for data in both(table, asset="id")
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.1)


def test_a_small_sample_holds_so_many_pairs():
    sizes = []

    def counting(data):
        sizes.append(data.pairs["n"].sum())
        return wl.baselines.transition_matrix(data, method="mle")

    data = both(unlike_pairs(20_000, 1e9))[1]
    wl.studies.compare_estimators(data, {"a": counting}, robustness=True, repeats=3, **QUIETLY)
    assert sizes[0] == 20_000
    assert sizes[-3:] == [500] * 3


def test_calibration_simulates_each_of_the_counted_pairs():
    copies, counted = both(unlike_pairs(500, 1e9).assign(age=0))
    assert len(as_copies(counted)) == len(copies)
    model = wl.markov_hazard(counted)
    found = wl.studies.calibrate(model, replicates=20, method="laplace", workers=1, **QUIETLY)
    assert abs(found.table["spread"]).max() < 4


def test_a_budget_of_inspections_counts_assets():
    costs = {"wait": [0, 0, 0, 10], "repair": 3}
    one, other = (
        wl.voi.inspection(mle(x), costs, years=2, budget=20) for x in both(unlike_pairs(2000, 1e9))
    )
    assert len(one.best) == other.best["assets"].sum() == 20
    assert one.total == pytest.approx(other.total)


def test_a_fleet_of_fractional_weights_is_as_large_as_their_sum():
    fit = mle(wl.read_pairs(unlike_pairs(500, 1e9).assign(n=0.1), scale=[1, 2, 3, 4], weight="n"))
    share = wl.forecast.condition(fit, 5, start="latest", average="asset").sel(rating=4).item()
    fleet = wl.risk.RatedFleet(fit, {"none": (0, 0)})
    plan = wl.risk.plan_fleet(fleet, periods=1, measure=wl.risk.Mean(), particles=500, seed=1)
    assert plan.risk == pytest.approx(50 * share, rel=0.01)
