"""The programme of works, against reference values, a linear programme and exact induction."""

from decimal import Decimal
from functools import cache, partial
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.optimize import linprog

import wearline as wl
from tests import networks
from tests.post_processors import network, read_records, repair_log
from tests.support import DRAWS, expm, laplace, massachusetts, mle, run
from wearline.risk import budget_needed, programme

HAZARDS = [0.367131, 0.142405, 0.052170, 0.061437, 0.036510, 0.090604]  # Massachusetts' decks
COSTS = {"overlay": {6: 12, 5: 20, 4: 45}, "replace": {5: 100, 4: 100, 3: 100}}
ASKED = {"restores": {"overlay": 7, "replace": 9}, "penalty": {4: 1, 3: 1}}
START = np.repeat(range(9, 2, -1), [30, 100, 360, 270, 180, 45, 15])
REFERENCE = ASKED | {"start": START, "scale": range(9, 2, -1)}
# A scale of three, on which a patch gains one rating and a renewal all.
SMALL = {"patch": {2: 1.0, 3: 3.0}, "renew": {3: 4.0}}
ON_SMALL = {"restores": {"patch": 1, "renew": 1}, "penalty": [0, 0.2, 1], "years": 4}


@pytest.fixture(scope="module")
def decks():
    return laplace(
        wl.hazard_model(networks.read(networks.example(150)), "~ coastal", effects="shared"), 25
    )


@pytest.mark.parametrize(
    ("budget", "bound", "policy", "worst_first"),
    [(300, 1061.925, 1127, 1518), (500, 548.4044, 577, 1253), (800, 216.8279, 229, 448)],
)
def test_the_reference_values_hold(budget, bound, policy, worst_first):
    plan = programme(HAZARDS, COSTS, budget=budget, paths=1000, **REFERENCE)
    assert plan.bound == pytest.approx(bound, rel=1e-3)
    assert plan.bound < plan.loss.mean() < 1.02 * policy
    rules = plan.rules["loss"]
    assert rules["worst first"] == pytest.approx(worst_first, abs=20)
    assert rules["nothing"] == pytest.approx(1887, abs=20)
    assert plan.gap == pytest.approx(float(plan.loss.mean()) / plan.bound - 1)
    assert plan.rules.loc["programme", "cvar"] == pytest.approx(wl.risk.cvar(plan.loss, 0.9))
    assert plan.spending.max() <= budget
    assert (plan.spending.sel(year=0) == plan.works["cost"].sum()).all()


def test_a_price_is_what_one_more_unit_of_money_saves():
    more = np.full(20, 500.0)
    more[3] += 5
    one, two = (programme(HAZARDS, COSTS, budget=x, paths=2, **REFERENCE) for x in (500, more))
    assert (one.bound - two.bound) / 5 == pytest.approx(one.prices[3], abs=0.025)


def choices(rating):
    """(cost, rating after) in the small problem, whose ratings count from 0 here."""
    return [(0.0, rating), *((x[rating + 1], 0) for x in SMALL.values() if rating + 1 in x)]


def exact_optimum(matrix, start, sizes, budgets):
    @cache
    def value(year, state):
        if year == len(budgets):
            return 0.0
        best = np.inf
        for works in product(*map(choices, state)):
            if np.dot([cost for cost, _ in works], sizes) <= budgets[year]:
                total = 0.0
                for later in product(range(3), repeat=len(state)):
                    if chance := np.prod(matrix[[x for _, x in works], later]):
                        loss = np.dot(np.take(ON_SMALL["penalty"], later), sizes)
                        total += chance * (loss + value(year + 1, later)) / 1.04
                best = min(best, total)
        return best

    return value(0, tuple(start))


def linear_optimum(matrix, start, sizes, budgets):
    cells = [
        (t, k, r, cost * sizes[k], after)
        for t, k, r in product(range(len(budgets)), range(len(start)), range(3))
        for cost, after in choices(r)
        if cost * sizes[k] <= budgets[t]
    ]
    states = list(product(range(len(budgets)), range(len(start)), range(3)))
    flows = [
        [(x[:3] == s) - (x[:2] == (s[0] - 1, s[1])) * matrix[x[4], s[2]] for x in cells]
        for s in states
    ]
    losses = [
        sizes[k] * matrix[after] @ ON_SMALL["penalty"] / 1.04 ** (t + 1)
        for t, k, _, _, after in cells
    ]
    spending = [[x[3] * (x[0] == t) for x in cells] for t in range(len(budgets))]
    return linprog(
        losses, spending, budgets, flows, [t == 0 and r == start[k] for t, k, r in states]
    ).fun


@pytest.mark.parametrize("budgets", [[4, 4, 4, 4], [1, 6.5, 0, 3], [9, 2, 2, 2]])
def test_the_exact_optimum_lies_between_the_bound_and_the_policy(budgets):
    start, sizes, matrix = np.array([1, 2, 1]), [1, 1.5, 2], expm([0.5, 0.4], 1)
    plan = programme(
        [0.5, 0.4], SMALL, budget=budgets, start=start + 1, size=sizes, paths=20_000, **ON_SMALL
    )
    assert plan.bound == pytest.approx(linear_optimum(matrix, start, sizes, budgets), rel=2e-4)
    optimum, error = exact_optimum(matrix, start, sizes, budgets), plan.rules["std_error"].iloc[0]
    assert plan.bound <= optimum + 1e-6
    assert optimum <= plan.loss.mean() + 3 * error
    assert (plan.spending <= budgets).all()


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.integers(1, 3), st.floats(0.5, 3)), min_size=1, max_size=12),
    st.lists(st.floats(0, 12), min_size=4, max_size=4),
    st.lists(st.floats(0, 5), min_size=4, max_size=4),
)
def test_more_money_never_raises_the_bound_and_no_path_overspends(assets, budgets, extra):
    start, sizes = zip(*assets, strict=True)
    money = np.array([budgets, np.add(budgets, extra)])
    poorer, richer = (
        programme([0.5, 0.4], SMALL, budget=x, start=start, size=sizes, paths=20, **ON_SMALL)
        for x in money
    )
    assert richer.bound <= poorer.bound * (1 + 2e-4)
    assert (poorer.spending <= money[0]).all()
    assert (richer.spending <= money[1]).all()


def test_with_no_money_it_is_the_forecast(decks):
    """The origin lies two years after the last inspections, so today's ratings are uncertain."""
    plan = programme(decks, COSTS, budget=0, years=8, origin=2026, paths=2000, **ASKED)
    counts = wl.forecast.simulate(decks, range(9), origin=2026, draws=2000, seed=1) / 150
    assert_allclose(plan.shares.mean("path"), counts.mean(DRAWS), atol=0.004)
    assert_allclose(plan.shares.std("path"), counts.std(DRAWS), atol=0.003)
    exact = wl.forecast.condition(decks, range(1, 9), start="latest", origin=2026).sel(
        rating=[4, 3]
    )
    loss = exact.sum(["asset", "rating"]).mean(DRAWS) @ (1.04 ** -exact["year"].astype(float))
    assert plan.bound == pytest.approx(float(loss), rel=1e-5)
    assert plan.rules["loss"].nunique() == 1
    assert plan.works.empty


def test_a_path_keeps_its_draw_and_the_policy_does_not_see_it():
    asked = {"start": [1] * 200, "budget": 10, "paths": 200} | ON_SMALL
    plan = programme([[0.02, 0.02], [1.0, 1.0]], SMALL, **asked)
    assert plan.loss[:100].max() < plan.loss[100:].min() / 5
    known = [programme(x, SMALL, **asked).bound for x in ([0.02, 0.02], [1.0, 1.0])]
    assert 0.9 * np.mean(known) < plan.bound <= np.mean(known) * (1 + 2e-4)


def test_committed_works_come_first_and_are_paid_for(decks):
    committed = pd.DataFrame(
        {"asset": ["B003", "B004"], "action": "replace", "year": [0, 2], "cost": [np.nan, 7e4]}
    )
    plan = programme(decks, COSTS, budget=1.5e5, size="area", years=5, committed=committed, **ASKED)
    first = plan.works.iloc[0]
    assert (first.name, first["committed"]) == ("B003", True)
    assert first["cost"] == 100 * decks.data.standing.loc["B003", "area"]
    assert 7e4 <= plan.spending.sel(year=2).min() <= plan.spending.max() <= 1.5e5
    alone = {"start": [3], "budget": 4, "committed": {0: "renew"}} | ON_SMALL | {"years": 1}
    assert programme([0.5, 0.4], SMALL, **alone).bound == pytest.approx(
        expm([0.5, 0.4], 1)[0] @ [0, 0.2, 1] / 1.04
    )


def test_an_asset_that_no_budget_can_hold_is_named():
    plan = programme(
        [0.5, 0.4],
        SMALL,
        budget=5,
        start=pd.Series({"big": 3, "small": 3}),
        size=[2, 1],
        **ON_SMALL,
    )
    assert plan.too_large.to_dict("index") == {"big": {"size": 2, "in ratings": "3", "needs": 6}}
    assert "(big)" in plan.note
    assert list(plan.works.index) == ["small"]


@pytest.mark.filterwarnings("ignore::wearline.FitWarning", "ignore::wearline.DataWarning")
def test_a_kind_of_repair_follows_its_fitted_matrix():
    data = read_records(network())
    fit = run(wl.repair_recovery(data, repairs=repair_log(data)), method="prior", draws=3, chains=1)
    asked = {"penalty": {6: 1}, "budget": 1, "years": 1, "start": [6], "discount_rate": 0}
    plan = programme(fit, {"patch": 1}, paths=30_000, **asked)
    rates, patch = wl.forecast.hazards(fit).values[0], fit.posterior["recovery"].values[0, :, 0]
    right = np.mean([x[-1] @ expm(own, 1)[:, -1] for x, own in zip(patch, rates, strict=True)])
    assert plan.bound == pytest.approx(right, rel=1e-5)
    assert float(plan.loss.mean()) == pytest.approx(right, abs=0.01)


@pytest.mark.slow
def test_the_budget_needed_is_the_least_that_meets_the_target():
    asked = {k: x for k, x in REFERENCE.items() if k != "penalty"}
    needed = budget_needed(HAZARDS, COSTS, poor=[4, 3], limit=0.04, year=10, **asked)

    def chance(budget):
        plan = programme(
            HAZARDS, COSTS, budget=budget, classes={"poor": [4, 3]}, paths=1000, seed=5, **REFERENCE
        )
        return float((plan.shares.sel(year=10) <= 0.04 + 1e-9).mean())

    assert chance(0.93 * needed.budget) < 0.85 < chance(1.02 * needed.budget)
    assert wl.plots.budget_curve(needed).lines[-1].get_xdata()[0] == needed.budget
    none = budget_needed(
        HAZARDS,
        {"overlay": {6: 12}},
        poor=[4, 3],
        limit=0.04,
        year=10,
        **asked | {"restores": {"overlay": 7}},
    )
    assert (none.budget, none.verdict[:9]) == (np.inf, "No budget")
    assert budget_needed(HAZARDS, COSTS, poor=[3], limit=0.5, year=10, **asked).budget == 0
    plt.close("all")


def test_the_median_years_are_those_by_which_half_have_left(decks):
    table = wl.forecast.median_years(decks, at={"coastal": 1})
    for rating, years in table["median_years"].items():
        still = wl.forecast.condition(decks, years, at={"coastal": 1}, start=rating).sel(
            rating=rating
        )
        assert float(still.median()) == pytest.approx(0.5, abs=1e-4)


@pytest.mark.slow
def test_on_massachusetts_the_loss_is_within_8_per_cent_of_the_bound(real):
    fit = run(wl.hazard_model(massachusetts(real), "~ np.log1p(area)", effects="shared"))
    plan = programme(fit, COSTS, budget=1e6, size="area", **ASKED)
    assert 0 < plan.gap < 0.08
    assert plan.works.index.isin(fit.data.standing.index).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"budget": [1, 2]}, "one for each of 4 years"),
        ({"budget": -1}, "0 or more"),
        ({"penalty": 1}, "greater in some ratings"),
        ({"start": None}, "need start="),
        ({"size": [1]}, "each of the 2 assets"),
        ({"restores": {"patch": 1}}, "What does 'renew' do"),
        ({"committed": {7: "renew"}}, "no asset that stands"),
        ({"committed": {0: "paint"}}, "no action among"),
        ({"committed": {0: "renew", 1: "renew"}}, "cost 8, and its budget is 5"),
    ],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(wl.WearlineError, match=words):
        programme([0.5, 0.4], SMALL, **{"budget": 5, "start": [3, 3]} | ON_SMALL | options)


def test_a_fit_that_counts_repairs_is_refused():
    fit = run(wl.network_model(networks.read(networks.example(20))), method="prior", draws=2)
    with pytest.raises(wl.WearlineError, match="would count repairs twice"):
        programme(fit, COSTS, budget=100, **ASKED)


def test_it_says_where_the_money_runs_out_among_like_assets():
    asked = {"restores": {"fix": 1}, "penalty": {3: 1}, "start": [1, 3, 3, 3, 3, 3], "years": 3}
    ties = partial(programme, [0.2, 0.1], {"fix": {3: 10}}, **asked)
    assert "reaches 2 of 5 like assets in rating 3." in ties(budget=25).ties
    assert ties(budget=50).ties == ties(budget=0).ties == ""
    assert "A lot chose 2 of 5" in ties(budget=25).ties
    sized = ties(budget=25, size=[1, 1.01, 1.02, 1.03, 1.04, 1.05])
    assert list(sized.works.index) == [5, 4]
    assert "reaches 2 of 5 like assets in rating 3." in sized.ties
    assert "A lot" not in sized.ties


FIX = {"restores": {"fix": 1}, "penalty": {3: 1}, "years": 3, "paths": 20}


def plan_of(names, histories, sizes, budget):
    """The programme for assets with these yearly ratings and sizes."""
    rows = [
        (name, 2020 + year, int(rating), size)
        for name, history, size in zip(names, histories, sizes, strict=True)
        for year, rating in enumerate(history)
    ]
    table = pd.DataFrame(rows, columns=["asset", "time", "rating", "area"])
    fit = mle(wl.read_inspections(table, asset="asset", scale=[1, 2, 3]))
    return programme(fit, {"fix": {3: 1}}, budget=budget, size="area", **FIX)


def test_tied_works_go_by_years_in_the_rating_and_then_by_size_whatever_the_names():
    histories = ["1123", "1233", "2333", "1233", "1223", "1112"]
    sizes = [14, 11, 10, 12, 13, 10]
    one = plan_of("abcdef", histories, sizes, budget=48)
    other = plan_of("fedcba", histories, sizes, budget=48)
    assert list(one.works.index) == ["c", "d", "b", "a"]
    assert list(other.works.index) == ["d", "c", "e", "f"]
    assert_frame_equal(one.rules, other.rules)  # worst first too


def test_a_lot_favours_no_letter_and_no_row_but_changes_with_the_seed():
    start = pd.Series(3, [f"{district}{k:03}" for district in "AZ" for k in range(200)])
    plan = partial(programme, [0.2, 0.1], {"fix": {3: 1}}, budget=200, **FIX)
    funded = plan(start=start).works.index
    assert funded.str.startswith("A").mean() == pytest.approx(0.5, abs=0.1)  # four deviations
    assert list(plan(start=start[::-1]).works.index) == list(funded)
    assert set(plan(start=start, seed=1).works.index) != set(funded)


def test_where_losses_are_rare_the_gap_is_not_negative_and_its_error_is_large():
    asked = FIX | {"start": [1] * 5, "budget": 0}
    plan = programme([0.001, 0.001], {"fix": {3: 1}}, **asked)
    assert plan.loss.max() == 0 < plan.bound
    assert (plan.gap, plan.gap_error) == (0, 1)
    # With no money the bound is the expected loss itself, so a gap is nothing but error.
    plans = [programme([0.5, 0.5], {"fix": {3: 1}}, seed=k, **asked) for k in range(40)]
    spread = np.std([x.loss.mean() / x.bound for x in plans])
    assert np.median([x.gap_error for x in plans]) == pytest.approx(spread, rel=0.35)


@pytest.mark.parametrize(("cost", "count"), [("0.1", 3), ("0.07", 100), ("1234567.1", 7)])
@pytest.mark.parametrize("committed", [0, 1, 3])
def test_a_budget_buys_all_that_it_covers_exactly(cost, count, committed):
    budget = float(Decimal(cost) * count)
    asked = FIX | {"start": [3] * 120, "committed": dict.fromkeys(range(committed), "fix")}
    plan = programme([0.2, 0.1], {"fix": {3: float(cost)}}, budget=budget, **asked)
    assert len(plan.works) == count
    assert plan.works["total_cost"].max() == plan.spending.max() == budget


def test_a_cent_too_little_is_too_little():
    plan = partial(programme, [0.2, 0.1], {"fix": {3: 1e6}}, start=[3] * 5, budget=3e6 - 0.01)
    assert len(plan(**FIX).works) == 2
    with pytest.raises(wl.WearlineError, match=r"3,000,000, and its budget is 2,999,999\.99"):
        plan(committed=dict.fromkeys(range(3), "fix"), **FIX)


@pytest.mark.parametrize(
    ("cost", "shown"), [(0.1, "0.100"), (0.0012344, "0.00124"), (200.4, "201")]
)
def test_the_budget_in_the_verdict_is_enough(cost, shown):
    asked = {"poor": [3], "limit": 0, "year": 1, "start": [3]} | FIX
    needed = budget_needed([1e-4, 1e-4], {"fix": {3: cost}}, **asked)
    assert needed.budget == cost
    assert needed.verdict.startswith(f"A budget of {shown} a year")


def test_works_past_the_127th_keep_their_names():
    costs = {f"work {k}": {3: 300.0 - k} for k in range(1, 141)}
    asked = FIX | {"restores": dict.fromkeys(costs, 1), "committed": {0: "work 135"}, "years": 1}
    plan = programme([1e-4, 1e-4], costs, budget=325, start=[3, 3], **asked)
    assert plan.works[["action", "cost"]].values.tolist() == [["work 135", 165], ["work 140", 160]]
    assert plan.loss.max() == 0


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (programme, {"budget": 1, "years": 2034}),
        (programme, {"budget": 1, "years": 501}),
        (budget_needed, {"poor": [3], "limit": 0.1, "year": 2034, "years": None}),
        (budget_needed, {"poor": [3], "limit": 0.1, "year": 5, "years": 100_000}),
    ],
)
def test_a_calendar_year_is_refused_as_a_horizon(function, options):
    with pytest.raises(wl.WearlineError, match=r"not a calendar year\. Give 500 at most"):
        function([0.2, 0.1], {"fix": {3: 1}}, start=[3], **FIX | options)
