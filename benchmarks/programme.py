"""The programme of works: its gap on real decks, its growth, and its bound beside HiGHS.

python benchmarks/programme.py [gaps] [growth] [highs]
"""

import warnings

import numpy as np
from harness import in_new_process, massachusetts, peak_gb, report, run, timed
from scipy import sparse
from scipy.optimize import linprog

import wearline as wl
from wearline.risk.works._actions import Actions
from wearline.risk.works._committed import read_committed
from wearline.risk.works._prices import Pricing
from wearline.risk.works._problem import Problem, discounted
from wearline.risk.works._stock import Selection, Stock

COSTS = {"overlay": {6: 12, 5: 20, 4: 45}, "replace": {5: 100, 4: 100, 3: 100}}
ASKED = {"restores": {"overlay": 7, "replace": 9}, "penalty": {4: 1, 3: 1}}


def decks(method="nuts"):
    model = wl.hazard_model(massachusetts(), "~ np.log1p(area) + national_highway_system")
    return wl.fit(model, method=method, seed=1, progress=False)


def gaps():
    """An average work is of the mean area, at the mean of the overlays' and replacement's costs."""
    fit = decks()
    work = fit.data.standing["area"].mean() * np.mean([12, 20, 45, 100])
    for count in (20, 35, 50, 75, 100, 200):
        plan = wl.risk.programme(fit, COSTS, budget=count * work, size="area", paths=2000, **ASKED)
        rules, done = plan.rules["loss"], len(plan.works)
        print(
            f"  {count} average works ({done} in the first year): bound {plan.bound:,.0f}, "
            f"{rules.round().to_dict()}"
        )
        report(f"{count} works a year: gap in per cent", 100 * plan.gap, at_most=8)


def stock_of(fit, count):
    """Decks drawn from those that stand, each with an area of its own."""
    rng = np.random.default_rng(1)
    rows = fit.data.standing.dropna(subset=["area", "national_highway_system"]).query("area > 0")
    rows = rows.sample(count, replace=True, random_state=1).reset_index(drop=True)
    return rows.assign(area=rows["area"] * rng.uniform(0.9, 1.1, count))[
        ["rating", "area", "national_highway_system"]
    ]


def planned(count):
    fit = decks("laplace")

    def plan(rows):
        return wl.risk.programme(
            fit, COSTS, budget=0.5 * rows["area"].sum(), size="area", at=rows, **ASKED
        )

    plan(stock_of(fit, 50))
    seconds, found = timed(lambda: plan(stock_of(fit, count)))
    return {"seconds": seconds, "gb": peak_gb(), "gap": found.gap}


def ten_thousand():
    return planned(10_000)


def hundred_thousand():
    return planned(100_000)


def growth():
    small, large = in_new_process(ten_thousand), in_new_process(hundred_thousand)
    report("time with ten times the assets", large["seconds"] / small["seconds"], at_most=12)
    report("GB", large["gb"], at_most=4)


def whole_programme(problem):
    """The share of each asset in each year, rating and action, as one linear programme."""
    stock, costs, years = problem.stock, problem.actions.costs, len(problem.budgets)
    action, rating = np.nonzero(np.isfinite(costs))
    count, size = len(stock.kind), len(stock.scale)
    moves = problem.actions.mean_effects[action, rating] @ stock.mean_moves[stock.kind]
    within = sparse.kron(sparse.eye(years * count), np.eye(size)[rating].T)
    flows = within - sparse.kron(
        sparse.eye(years, k=-1), sparse.block_diag(list(moves.swapaxes(1, 2)))
    )
    spent = (stock.sizes[:, None] * costs[action, rating]).ravel()
    losses = np.einsum("nks,ts,n->tnk", moves, problem.penalties, stock.sizes).ravel()
    start = np.pad(stock.mean_now[stock.kind].ravel(), (0, (years - 1) * count * size))
    limits = np.column_stack([0 * losses, (spent <= problem.budgets[:, None]).ravel()])
    spending = sparse.kron(sparse.eye(years), spent[None])
    return losses, spending, problem.budgets, flows, start, limits


def highs():
    fit = decks("mle")
    rows = stock_of(fit, 2_000)

    def solved():
        stock = Stock.of(fit, Selection(size="area", at=rows), years=20, draws=1, seed=0)
        actions = Actions.of(stock.subject, COSTS, ASKED["restores"])
        problem = Problem.of(
            stock,
            actions,
            penalties=discounted(ASKED["penalty"], stock.scale, 20, 0.04),
            committed=read_committed(None, stock, actions, 20),
            budget=0.5 * rows["area"].sum(),
        )
        return problem, Pricing(problem).bound_given(0, stock.moves(0))

    solved()
    ours, (problem, bound) = timed(solved)
    whole = whole_programme(problem)
    theirs, found = timed(lambda: linprog(*whole, options={"time_limit": 100 * ours}))
    ended = f"{found.fun:,.1f}" if found.success else "stopped unfinished"
    print(f"  wearline {bound:,.1f} in {ours:.2f} s; HiGHS {ended} in {theirs:.0f} s")
    report("HiGHS over wearline", theirs / ours, at_least=20)


if __name__ == "__main__":
    warnings.simplefilter("ignore", wl.DataWarning)
    warnings.simplefilter("ignore", wl.FitWarning)
    run(globals(), gaps, growth, highs)
