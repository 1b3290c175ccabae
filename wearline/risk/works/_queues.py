"""The works that a rule would fund in each year, in its order."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.core._paths import Ratings
from wearline.kernels.network._works import ACTION, fund
from wearline.risk.works._problem import Problem

_MERIT_BITS = 32  # merits that agree in so many differ only by rounding


class Entries(NamedTuple):
    """Some ``assets`` that a rule would give an ``action`` in a ``rating``, with their merits."""

    assets: Integers
    rating: int
    action: int
    merits: Floats


Rule: TypeAlias = Callable[[int], Iterator[Entries]]  # from a year to its entries


class Line(NamedTuple):
    """One year's works in their order: by merit, then the worse rating, then the earlier asset."""

    asset: NDArray[np.int32]
    rating: Ratings
    action: NDArray[ACTION]
    merit: Floats


class Queue(NamedTuple):
    """Every year's line, one after another. The kernel `fund` describes the fields."""

    edges: Integers
    assets: NDArray[np.int32]
    ratings: Ratings
    actions: NDArray[ACTION]
    costs: Floats
    least: NDArray[np.float32]

    def funded(self, year: int, seen: Ratings, budget: float) -> tuple[NDArray[ACTION], Floats]:
        """Each asset's action in a year in which its rating is ``seen``, and what that costs."""
        chosen = np.zeros(len(seen), ACTION)
        paid = np.zeros(len(seen))
        fund(tuple(self), year, seen, budget, chosen, paid)
        return chosen, paid


def line_of(problem: Problem, rule: Rule, year: int) -> Line:
    """From the year's entries. Those that cannot be paid for, or are committed, are left out."""
    stock = problem.stock
    parts = [np.zeros((0, 4))]
    for entries in rule(year):
        assets = entries.assets
        costs = stock.sizes[assets] * problem.actions.costs[entries.action, entries.rating]
        is_possible = (costs <= problem.budgets[year]) & (problem.fixed[year, assets] == 0)
        if year == 0:
            is_possible &= stock.likeliest[assets] == entries.rating
        parts.append(np.column_stack(np.broadcast_arrays(*entries))[is_possible])
    asset, rating, action, merit = np.concatenate(parts).T
    fraction, exponent = np.frexp(merit)
    merit = np.ldexp(np.round(fraction * 2.0**_MERIT_BITS), exponent - _MERIT_BITS)
    order = np.lexsort([asset, -rating, -merit])
    return Line(
        asset=asset[order].astype(np.int32),
        rating=rating[order].astype(np.int8),
        action=action[order].astype(ACTION),
        merit=merit[order],
    )


def queue_of(problem: Problem, rule: Rule) -> Queue:
    """The rule's lines in all the years."""
    costs = problem.actions.costs
    least_steps = np.array([_least_step(in_rating) for in_rating in costs.T])
    years = []
    for year in range(problem.years):
        asset, rating, action, _ = line_of(problem, rule, year)
        sizes = problem.stock.sizes[asset]
        least = np.minimum.accumulate((sizes * least_steps[rating])[::-1])[::-1]
        rounded_down = (least * (1 - 1e-6)).astype(np.float32)
        years.append((asset, rating, action, sizes * costs[action, rating], rounded_down))
    edges = np.cumsum([0, *(len(assets) for assets, *_ in years)])
    return Queue(edges, *map(np.concatenate, zip(*years, strict=True)))


def _least_step(costs: Floats) -> float:
    """The least that a work can add to what an asset costs, from the costs in one rating."""
    if costs[1:].min() == 0:
        return 0.0
    return np.diff(np.unique(costs[np.isfinite(costs)])).min(initial=np.inf)
