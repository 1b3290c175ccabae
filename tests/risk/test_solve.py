import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import wearline as wl
from wearline.risk import MDP, POMDP, CVaR, EVaR, Mean, MeanCVaR, Tree, VaR, solve

AT_B = {1: [(1, 20)], 2: [(0.1, 30), (0.9, 10)]}
MEASURES = [Mean(), VaR(0.7), CVaR(0.7), EVaR(0.7), MeanCVaR(0.7, 0.3)]


def papers_tree(strategies, root="A"):
    nodes = {"A": {"go": [(0.9, 5), (0.1, 0, "B")]}, "B": {k: AT_B[k] for k in strategies}}
    return Tree(nodes if root == "A" else {"B": nodes["B"]})


@pytest.mark.parametrize(
    ("root", "strategy", "values"),
    [
        ("A", 1, (6.5, 20, 20)),
        ("A", 2, (5.7, 12, 30)),
        ("B", 1, (20, 20, 20)),
        ("B", 2, (12, 30, 30)),
    ],
)
def test_table_1(root, strategy, values):
    tree = papers_tree([strategy], root)
    found = solve(tree), solve(tree, CVaR(0.9), iterated=False), solve(tree, CVaR(0.9))
    assert_allclose([plan.value for plan in found], values)


def test_the_plan_for_the_total_is_abandoned_and_the_iterated_one_is_not():
    static, iterated = (solve(papers_tree([1, 2]), CVaR(0.9), iterated=x) for x in (False, True))
    assert [list(x.policy["action"]) for x in (static, iterated)] == [["go", 2], ["go", 1]]
    (row,) = static.abandoned().itertuples(index=False)
    assert row == pytest.approx(("B", 0.1, 2, 30, 1, 20))
    assert iterated.abandoned().empty
    assert iterated.totals.to_dict() == pytest.approx({5: 0.9, 20: 0.1})


def random_problem(seed):
    rng = np.random.default_rng(seed)
    moves, seen = rng.dirichlet([1, 1], (2, 2)), rng.dirichlet([1, 1], (2, 2))
    return moves, rng.integers(0, 20, (2, 2, 2)).astype(float), seen


def enumerated(moves, costs, seen, belief, measure, discount):
    """The least iterated and total risk over every policy of two periods."""
    found = []
    for a, *later in itertools.product(range(2), repeat=3):
        b = np.array(later)
        # Axes: first state, second state, signal, third state.
        p = np.einsum("s,st,to,otu->stou", belief, moves[a], seen[a], moves[b])
        first, second = costs[a][:, :, None, None] + 0 * p, costs[b].transpose(1, 0, 2) + 0 * p
        rest = [measure(second[:, :, o], weights=p[:, :, o]) for o in range(2)]
        iterated = measure(first + discount * np.array(rest)[:, None], weights=p)
        found.append((iterated, measure(first + discount * second, weights=p)))
    return np.min(found, axis=0)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from(MEASURES), st.sampled_from([1, 0.8]), st.booleans())
def test_solve_equals_enumeration_of_all_policies(seed, measure, discount, hidden):
    moves, costs, seen = random_problem(seed)
    if hidden:
        belief = np.array([0.3, 0.7])
        problem = POMDP(moves, costs, seen, belief=belief, horizon=2, discount=discount)
    else:
        belief, seen = np.array([0.0, 1.0]), np.array([np.eye(2)] * 2)
        problem = MDP(moves, costs, horizon=2, discount=discount, start=1)
    iterated, total = enumerated(moves, costs, seen, belief, measure, discount)
    plan = solve(problem, measure)
    assert plan.value == pytest.approx(iterated)
    assert measure(plan.totals.index, weights=plan.totals) >= total - 1e-8
    if not isinstance(measure, VaR | EVaR):
        assert solve(problem, measure, iterated=False).value == pytest.approx(total)


LOSSES = st.lists(st.floats(-1e3, 1e3), min_size=6, max_size=6).map(np.array)


@given(LOSSES, LOSSES, st.floats(0.01, 0.99), st.floats(0.1, 50), st.sampled_from([CVaR, EVaR]))
def test_cvar_and_evar_are_coherent(x, y, level, factor, kind):
    rho, slack = kind(level), 1e-5
    assert rho(x + y) <= rho(x) + rho(y) + slack
    assert rho(np.maximum(x, y)) >= rho(x) - slack
    assert rho(factor * x + 7) == pytest.approx(factor * rho(x) + 7, abs=factor * slack)


@given(LOSSES, st.floats(0.01, 0.99))
def test_the_measures_are_ordered_and_equal_the_functions(x, level):
    found = [kind(level)(x) for kind in (VaR, CVaR, EVaR)]
    assert_allclose(
        found, [f(x, level) for f in (wl.risk.var, wl.risk.cvar, wl.risk.evar)], atol=1e-8
    )
    assert (np.diff([Mean()(x), MeanCVaR(level)(x), *found[1:], x.max()]) > -1e-6).all()
    assert found[0] <= found[1] + 1e-9


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: CVaR(1), "between 0 and 1"),
        (lambda: Mean()([1, np.nan]), "NaN"),
        (lambda: Tree({"A": {1: [(0.5, 1), (0.4, 2)]}}), r"nodes\['A'\]\[1\] sum to 0.9"),
        (lambda: Tree({"A": {1: [(1, np.nan)]}}), "NaN"),
        (lambda: Tree({"A": {1: [(1, 0, "B")]}, "B": {1: [(1, 0, "A")]}}), "cycle: . → . → ."),
        (
            lambda: MDP([[[1, 0], [0.5, 0.4]]], [[0, 0]], horizon=1),
            r"transitions\[0, 1\] sum to 0.9",
        ),
        (lambda: solve(papers_tree([1]), VaR(0.9), iterated=False), "takes risk.Mean"),
    ],
)
def test_bad_problems(make, words):
    with pytest.raises(wl.WearlineError, match=words):
        make()
