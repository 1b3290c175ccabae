"""The futures of a stock under each way of spending its budgets."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._advance import count_ratings
from wearline.kernels.network._works import ACTION, simulate_works
from wearline.risk.works._money import without_rounding
from wearline.risk.works._prices import Pricing
from wearline.risk.works._problem import Problem
from wearline.risk.works._queues import Queue

_TRIALS = 96
_CHUNK_VALUES = 2**18


class Spending(NamedTuple):
    """A way to spend: a ``queue``, after the actions that are ``fixed`` and the money ``pledged``.

    The last two are as in `Problem`.
    """

    queue: Queue
    fixed: NDArray[ACTION]
    pledged: Floats

    @classmethod
    def with_committed(cls, problem: Problem, queue: Queue) -> Self:
        """A queue that comes after the problem's committed works."""
        return cls(queue, problem.fixed, problem.pledged)


class Outcome(NamedTuple):
    """The size in each rating as (path, year, rating), from today on; and each year's spending."""

    totals: Floats
    spending: Floats


def simulate(
    problem: Problem,
    rules: Mapping[str, Spending],
    *,
    paths: int,
    seed: int,
    pricing: Pricing | None = None,
) -> tuple[dict[str, Outcome], float]:
    """Each rule's outcome under the true process, on the same random numbers; and a bound.

    A path keeps one draw of the parameters throughout, and no queue depends on that draw. The bound
    is the mean of those of the paths' draws. It needs a ``pricing`` and constant hazards, and is
    otherwise NaN.
    """
    stock = problem.stock
    seeds = _seeds(seed, paths)
    draw_of_path = np.arange(paths) * stock.subject.draws // paths
    pieces: dict[str, list[Outcome]] = {name: [] for name in rules}
    bounds = np.full(paths, np.nan)
    if stock.subject.wear.is_constant:
        for draw in np.unique(draw_of_path):
            chosen = draw_of_path == draw
            moves = stock.moves(draw)
            chain = _Chain(moves, stock.now(draw), problem.actions.effects[draw])
            for name, rule in rules.items():
                pieces[name].append(_by_matrices(problem, rule, chain, seeds[chosen]))
            if pricing is not None:
                bounds[chosen] = pricing.bound_given(draw, moves)
    else:
        step = max(1, _CHUNK_VALUES // len(stock.kind))
        for first in range(0, paths, step):
            draws = draw_of_path[first : first + step]
            for name, rule in rules.items():
                rng = np.random.default_rng(seeds[first])
                pieces[name].append(_by_paths(problem, rule, draws, rng))

    outcomes = {}
    for name, rule in rules.items():
        totals, spending = map(np.concatenate, zip(*pieces[name], strict=True))
        outcomes[name] = Outcome(totals, without_rounding(spending + rule.pledged, problem.granted))
    return outcomes, float(bounds.mean())


def trial_loss(problem: Problem, queue: Queue, seed: int) -> float:
    """A queue's total loss on a few paths of what the planner knows: the mean closest matrices."""
    stock = problem.stock
    chain = _Chain(stock.mean_moves, stock.mean_now, problem.actions.mean_effects)
    seeds = _seeds(seed, _TRIALS)
    outcome = _by_matrices(problem, Spending.with_committed(problem, queue), chain, seeds)
    return (outcome.totals[:, 1:] * problem.penalties).sum()


def _seeds(seed: int, paths: int) -> NDArray[np.uint64]:
    return np.random.SeedSequence(seed).generate_state(paths, np.uint64).astype(np.uint64)


def _by_paths(
    problem: Problem, rule: Spending, draws: Integers, rng: np.random.Generator
) -> Outcome:
    """A path for each of some draws, under any process."""
    stock = problem.stock
    wear = stock.subject.wear
    spending = np.empty((len(draws), problem.years))
    paths = wear.start(draws, stock.kind, rng)
    ratings = [paths.rating]
    for year, budget in enumerate(problem.budgets):
        actions = np.tile(rule.fixed[year], (len(draws), 1))
        for path in range(len(draws)):
            seen = paths.rating[path] if year else stock.likeliest
            chosen, paid = rule.queue.funded(year, seen, budget)
            actions[path] += chosen
            spending[path, year] = paid.sum()
        paths = paths.after_works(actions, problem.actions.effects, rng)
        paths = wear.run(paths, 1, rng)
        ratings.append(paths.rating)
    totals = count_ratings(np.stack(ratings, axis=-1), stock.sizes, len(stock.scale))
    return Outcome(totals, spending)


class _Chain(NamedTuple):
    """A year's matrices and today's chances, by kind; and what each action does."""

    moves: Floats
    now: Floats
    effects: Floats


def _by_matrices(
    problem: Problem, rule: Spending, chain: _Chain, seeds: NDArray[np.uint64]
) -> Outcome:
    """The fast twin of `_by_paths` for constant hazards, with a path for each seed."""
    stock = problem.stock
    totals, spending = simulate_works(
        moves=chain.moves,
        now=chain.now,
        kind=stock.kind,
        sizes=stock.sizes,
        likeliest=stock.likeliest,
        effects=chain.effects,
        committed=rule.fixed,
        queue=tuple(rule.queue),
        budgets=problem.budgets,
        seeds=seeds,
    )
    return Outcome(totals, spending)
