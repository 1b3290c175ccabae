"""The rules that choose each year's works, as queues; and the paths that they lead to."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers
from wearline.kernels.network._works import ACTION, fund, simulate_works
from wearline.risk.works._money import without_rounding
from wearline.risk.works._prices import Problem
from wearline.risk.works._ties import Precedence, describe_ties

PROGRAMME, WORST_FIRST, NO_WORKS = "programme", "worst first", "nothing"
_MARKUPS, _CROWDINGS, _TRIALS = (1.0, 1.25, 1.6), (0.0, 0.4, 1.0), 96
_LUMPY = 0.05  # the share of a budget that a work must take for crowding to matter
_MERIT_BITS = 32  # merits that agree in so many differ only by rounding

# Some assets, the rating in which an action applies to them, that action, and the merit of each.
Entries = tuple[Integers, int, int, Floats]
Rule = Callable[[int], Iterator[Entries]]  # from a year to its entries


class Queue(NamedTuple):
    """The works that a rule would fund in each year, in its order. `fund` describes the fields."""

    edges: Integers
    assets: Any
    ratings: Any
    actions: Any
    costs: Floats
    least: Any


class Paths(NamedTuple):
    """The size in each rating as (path, year, rating), from today on; and each year's spending."""

    totals: Floats
    spending: Floats


class Line(NamedTuple):
    """One year's works in their order: by merit, then the worse rating, then the earlier asset."""

    asset: Any
    rating: Any
    action: Any
    merit: Floats


def _line(problem: Problem, rule: Rule, year: int) -> Line:
    """From the year's entries. Those that cannot be paid for, or are committed, are left out."""
    stock = problem.stock
    parts = [np.zeros((0, 4))]
    for assets, rating, action, merits in rule(year):
        costs = stock.sizes[assets] * problem.actions.costs[action, rating]
        possible = (costs <= problem.budgets[year]) & (problem.fixed[year, assets] == 0)
        if year == 0:
            possible &= stock.likeliest[assets] == rating
        parts.append(np.column_stack(np.broadcast_arrays(assets, rating, action, merits))[possible])
    table = np.concatenate(parts)
    fraction, exponent = np.frexp(table[:, 3])
    merit = np.ldexp(np.round(fraction * 2.0**_MERIT_BITS), exponent - _MERIT_BITS)
    order = np.lexsort([table[:, 0], -table[:, 1], -merit])
    return Line(
        asset=table[order, 0].astype(np.int32),
        rating=table[order, 1].astype(np.int8),
        action=table[order, 2].astype(ACTION),
        merit=merit[order],
    )


def _queue(problem: Problem, rule: Rule) -> Queue:
    """Every year's line, one after another."""
    costs = problem.actions.costs
    # The least by which one work in a rating can be dearer than another.
    steps = [
        np.diff(np.unique(x[np.isfinite(x)])).min(initial=np.inf) * bool(x[1:].min())
        for x in costs.T
    ]
    years = []
    for year in range(len(problem.budgets)):
        asset, rating, action, _ = _line(problem, rule, year)
        sizes = problem.stock.sizes[asset]
        least = np.minimum.accumulate((sizes * np.take(steps, rating))[::-1])[::-1]
        rounded_down = (least * (1 - 1e-6)).astype(np.float32)
        years.append((asset, rating, action, sizes * costs[action, rating], rounded_down))
    edges = np.cumsum([0, *(len(x[0]) for x in years)])
    return Queue(edges, *map(np.concatenate, zip(*years, strict=True)))


def savings(problem: Problem, ahead: Floats, year: int, assets: Any = slice(None)) -> Floats:
    """The loss that each action saves for a unit of size, as (asset, action, rating).

    ``ahead`` is what is still to come for each of the assets. In the first year the rating is not
    seen, so the saving is the mean over the true one, and the last axis has the length 1.
    """
    stock, effects = problem.stock, problem.actions.mean_effects
    saved = ahead[:, None] - (ahead @ effects.reshape(-1, ahead.shape[1]).T).reshape(
        len(ahead), *effects.shape[:2]
    )
    return saved if year else saved @ stock.mean_now[stock.kind[assets]][..., None]


def best_queue(problem: Problem, seed: int) -> tuple[Queue, tuple[float, float]]:
    """`by_saving`, with the markup and crowding that do best on some trial paths; and those two.

    The bound's prices take money to be there on average. A work that needs much of a year's budget
    will in truth be dearer, since it must crowd others out, and so its asset should not wait.
    """
    stock, tried = problem.stock, dict[tuple[float, float], float]()
    seeds, given = (
        np.random.SeedSequence(seed).generate_state(_TRIALS, np.uint64),
        (stock.kind, stock.sizes, stock.likeliest),
    )
    known = stock.mean_moves, stock.mean_now, *given, problem.actions.mean_effects, problem.fixed

    def loss(choice: tuple[float, float]) -> float:
        if choice not in tried:
            queue = tuple(_queue(problem, by_saving(problem, *choice)))
            totals = simulate_works(*known, queue, problem.budgets, seeds)[0]
            tried[choice] = (totals[:, 1:] * problem.penalties).sum()
        return tried[choice]

    costs = problem.actions.costs
    lumpy = stock.sizes.max() * costs[np.isfinite(costs)].max() > _LUMPY * problem.budgets.max()
    crowding = min(((1.0, x) for x in _CROWDINGS), key=loss)[1] if lumpy else 0.0
    choice = min(((x, crowding) for x in _MARKUPS), key=loss)
    return _queue(problem, by_saving(problem, *choice)), choice


def by_saving(problem: Problem, markup: float, crowding: float) -> Rule:
    """The most saved for each unit of cost comes first, at the prices of later years' money.

    A dearer work ranks by what it adds to the best of the cheaper ones.
    """
    (values, lane), costs = problem.values(markup, crowding), problem.actions.costs
    tiny = 1e-12 * problem.penalties.max()

    def entries(year: int) -> Iterator[Entries]:
        saved = savings(problem, values[year, lane], year)
        for action, rating in np.argwhere(np.isfinite(costs[1:])) + np.array([1, 0]):
            own, cost = saved[..., rating if year else 0], costs[:, rating]
            cheaper = (cost < cost[action]) | (
                (cost == cost[action]) & (np.arange(len(cost)) != action)
            )
            gain = own[:, [action]] - own[:, cheaper]
            # Of two works that cost and save the same, the one listed first is taken.
            gain += (
                2 * tiny * ((np.flatnonzero(cheaper) > action) & (cost[cheaper] == cost[action]))
            )
            keys = (gain / (cost[action] - cost[cheaper]).clip(1e-100)).min(axis=1)
            assets = np.flatnonzero(gain.min(axis=1) > tiny)
            yield assets, rating, action, keys[assets]

    return entries


def worst_first(problem: Problem, rng: np.random.Generator) -> Queue:
    """The cheapest work that improves a rating, for the worst assets first.

    Within a rating they go by precedence in the first year, and by lot in later ones.
    """
    actions = problem.actions
    assets = np.arange(len(problem.stock.kind))
    lots = rng.random(len(assets))
    improves = np.tril(actions.mean_effects, -1).sum(axis=-1) > 0
    costs = np.where(improves, actions.costs, np.inf)
    cheapest = [(r, x.argmin()) for r, x in enumerate(costs.T) if np.isfinite(x.min())]

    def entries(year: int) -> Iterator[Entries]:
        within_rating = lots if year else np.zeros(len(assets))
        for rating, action in cheapest:
            yield assets, rating, action, rating + within_rating

    return _queue(problem, entries)


def no_works(problem: Problem) -> Queue:
    """An empty queue."""
    return _queue(problem, lambda _: iter(()))


def first_works(
    problem: Problem, queue: Queue, choice: tuple[float, float], precedence: Precedence
) -> tuple[pd.DataFrame, str]:
    """The first year's works in their order, those that are committed first; and their ties."""
    stock, fixed = problem.stock, problem.committed[problem.committed["year"] == 0]
    chosen = np.zeros(len(stock.kind), ACTION)
    paid = np.zeros(len(stock.kind))
    fund(tuple(queue), 0, stock.likeliest, problem.budgets[0], chosen, paid)
    line = _line(problem, by_saving(problem, *choice), 0)
    # An asset that gets a dearer work has not gone without.
    funded = (chosen[line.asset] > 0) & (paid[line.asset] >= queue.costs[: queue.edges[1]])
    in_line = {"asset": line.asset, "rating": line.rating, "action": line.action}
    ties = describe_ties(pd.DataFrame(in_line).assign(merit=line.merit, funded=funded), precedence)
    assets = np.r_[fixed["asset"], line.asset[chosen[line.asset] == line.action]].astype(int)
    chosen[fixed["asset"]], paid[fixed["asset"]] = fixed["action"], fixed["cost"]
    (values, lane), actions = problem.values(*choice), chosen[assets]
    saved = savings(problem, values[0, lane[assets]], 0, assets)[np.arange(len(assets)), actions, 0]
    works = {
        "rating": stock.scale.decode(stock.likeliest[assets]),
        "action": np.array(problem.actions.names, object)[actions],
        "size": stock.sizes[assets],
        "cost": paid[assets],
        "saves": saved * stock.sizes[assets],
        "total_cost": without_rounding(paid[assets].cumsum(), problem.granted[0]),
    }
    works |= {"committed": np.arange(len(assets)) < len(fixed)} if len(fixed) else {}
    return pd.DataFrame(works, stock.ids[assets].rename("asset")), ties


def simulate(
    problem: Problem, queues: Mapping[str, Queue], paths: int, seed: int, with_bound: bool = False
) -> tuple[dict[str, Paths], float]:
    """Each rule's paths, on the same random numbers; and the mean of their draws' bounds.

    A path keeps one draw of the parameters throughout, and no queue depends on that draw.
    """
    stock, years = problem.stock, len(problem.budgets)
    seeds, draw = (
        np.random.SeedSequence(seed).generate_state(paths, np.uint64),
        np.arange(paths) * len(stock.rates) // paths,
    )
    found = {
        x: Paths(np.empty((paths, years + 1, len(stock.scale))), np.empty((paths, years)))
        for x in queues
    }
    pledged, bound = np.bincount(problem.committed["year"], problem.committed["cost"], years), 0.0
    for k in np.unique(draw):
        moves, own = stock.moves(k), draw == k
        given = (
            moves,
            stock.now[k].astype(float),
            stock.kind,
            stock.sizes,
            stock.likeliest,
            problem.actions.effects[k],
        )
        for name, queue in queues.items():
            acts = name != NO_WORKS
            totals, spent = simulate_works(
                *given, problem.fixed * ACTION(acts), tuple(queue), problem.budgets, seeds[own]
            )
            found[name].totals[own] = totals
            found[name].spending[own] = without_rounding(spent + acts * pledged, problem.granted)
        bound += own.mean() * problem.bound_given(k, moves) if with_bound else 0
    return found, bound
