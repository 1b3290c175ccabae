"""The rules that choose each year's works: by what they save, worst first, or none."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.risk.works._prices import Pricing, Tuning
from wearline.risk.works._problem import Problem
from wearline.risk.works._queues import Entries, Queue, Rule, queue_of
from wearline.risk.works._simulation import Spending, trial_loss

PROGRAMME = "programme"
WORST_FIRST = "worst first"
NO_WORKS = "nothing"

_MARKUPS = (1.0, 1.25, 1.6)
_CROWDINGS = (0.0, 0.4, 1.0)
_LUMPY = 0.05  # the share of a budget that a work must take for crowding to matter


def savings(
    problem: Problem, ahead: Floats, year: int, assets: Integers | slice = slice(None)
) -> Floats:
    """The loss that each action saves for a unit of size, as (asset, action, rating).

    ``ahead`` is what is still to come for each of the assets. In the first year the rating is not
    seen, so the saving is the mean over the true one, and the last axis has the length 1.
    """
    stock = problem.stock
    effects = problem.actions.mean_effects
    actions, size, _ = effects.shape
    after_works = (ahead @ effects.reshape(-1, size).T).reshape(len(ahead), actions, size)
    saved = ahead[:, None] - after_works
    if year == 0:
        return saved @ stock.mean_now[stock.kind[assets]][..., None]
    return saved


def best_queue(pricing: Pricing, seed: int) -> tuple[Queue, Tuning]:
    """The queue of `by_saving` under the tuning that does best on trial paths; and that tuning.

    The bound's prices take money to be there on average. A work that needs much of a year's budget
    will in truth be dearer, since it must crowd others out, and so its asset should not wait.
    """
    problem = pricing.problem

    @cache
    def loss(tuning: Tuning) -> float:
        return trial_loss(problem, queue_of(problem, by_saving(pricing, tuning)), seed)

    dearest_work = problem.stock.sizes.max() * problem.actions.allowed_costs.max()
    crowding = 0.0
    if dearest_work > _LUMPY * problem.budgets.max():
        crowding = min(_CROWDINGS, key=lambda crowding: loss(Tuning(1.0, crowding)))
    best = min((Tuning(markup, crowding) for markup in _MARKUPS), key=loss)
    return queue_of(problem, by_saving(pricing, best)), best


def by_saving(pricing: Pricing, tuning: Tuning) -> Rule:
    """The most saved for each unit of cost comes first, at the prices of later years' money.

    A dearer work ranks by what it adds to the best of the cheaper ones.
    """
    problem = pricing.problem
    values, lane = pricing.values(tuning)
    costs = problem.actions.costs
    actions = np.arange(len(costs))
    tiny = 1e-12 * problem.penalties.max()

    def entries(year: int) -> Iterator[Entries]:
        saved = savings(problem, values[year, lane], year)
        for work, rating in np.argwhere(np.isfinite(costs[1:])):
            action = work + 1
            by_action = saved[..., rating if year else 0]
            extra_cost = costs[action, rating] - costs[:, rating]
            is_rival = (extra_cost >= 0) & (actions != action)
            gain = by_action[:, [action]] - by_action[:, is_rival]
            # Of two works that cost and save the same, the one listed first is taken.
            gain += 2 * tiny * ((actions > action) & (extra_cost == 0))[is_rival]
            merits = (gain / extra_cost[is_rival].clip(1e-100)).min(axis=1)
            assets = np.flatnonzero(gain.min(axis=1) > tiny)
            yield Entries(assets, rating, action, merits[assets])

    return entries


def worst_first(problem: Problem, rng: np.random.Generator) -> Spending:
    """The cheapest work that improves a rating, for the worst assets first.

    Within a rating they go by precedence in the first year, and by lot in later ones.
    """
    assets = np.arange(len(problem.stock.kind))
    lots = rng.random(len(assets))
    improves = np.tril(problem.actions.mean_effects, -1).sum(axis=-1) > 0
    costs = np.where(improves, problem.actions.costs, np.inf)

    def entries(year: int) -> Iterator[Entries]:
        within_rating = lots if year else np.zeros(len(assets))
        for rating, by_action in enumerate(costs.T):
            if np.isfinite(by_action.min()):
                yield Entries(assets, rating, by_action.argmin(), rating + within_rating)

    return Spending.with_committed(problem, queue_of(problem, entries))


def no_works(problem: Problem) -> Spending:
    """Nothing at all, not even what is committed."""
    return Spending(
        queue=queue_of(problem, lambda _: iter(())),
        fixed=np.zeros_like(problem.fixed),
        pledged=np.zeros(problem.years),
    )
