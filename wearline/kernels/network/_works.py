"""Works under a budget: each asset's best plan at given prices of money, and simulated years.

Action 0 is to do nothing. ``effects`` is (action, rating, restored). ``costs`` is (action, rating)
for a unit of size, and is infinite where an action is not allowed.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import Lanes, helper, inlined, kernel, load, store
from wearline.kernels.simd._random import uniform

ACTION = np.int16  # the type of an action's number
BARRED = 1e200  # a cost that stands in for infinity, since 0 times it is 0
# The first fields of a kind of asset: each one's size, and that of them all. Then come its chance
# of each rating now, each action's cost now, and its committed action in each year.
SIZE, TOTAL, FIELDS = range(3)


@inlined
def _only(chosen: Lanes, action: int, value: Lanes) -> Lanes:
    """``value`` in the lanes that have chosen an action, and 0 in the others."""
    return lanes.if_less((chosen - action) * (chosen - action), 0.5, value, 0.0)


@inlined
def _after(effects: Floats, action: int, rating: int, ahead: Floats) -> Lanes:
    total = lanes.full(0.0)
    for restored in range(effects.shape[2]):
        if effects[action, rating, restored] != 0:
            total = total + load(ahead, restored) * effects[action, rating, restored]
    return total


@kernel
def plan_at_prices(
    moves: Floats,
    kinds: Floats,
    effects: Floats,
    costs: Floats,
    penalties: Floats,
    prices: Floats,
    budgets: Floats,
    crowding: float,
    kept: Floats,
) -> tuple[float, Floats]:
    """The least expected loss plus priced spending, by backward induction; and the spending.

    ``moves`` (tile, before × after, lane) holds a year's transition matrices, and ``kinds`` is
    (tile, field, lane). ``penalties`` (year, rating) are discounted. No work may cost more than its
    year's budget. With ``crowding``, a work's price rises by that much of itself for each whole
    budget that the work takes; the result is then no bound. Unless ``kept`` is empty, it gets the
    loss and priced spending still to come for a unit of size, just after each year's works, as
    (tile, year × rating, lane).
    """
    (actions, size), years, fields = costs.shape, len(prices), kinds.shape[1]
    value, ahead, share = lanes.empty(size), lanes.empty(size), lanes.empty(size)
    chosen, spent, total = lanes.empty(years * size), lanes.zeros(years), lanes.full(0.0)
    for tile in range(len(moves)):
        base, matrix = tile * fields, tile * size * size
        now, opening = base + FIELDS, base + FIELDS + size
        own_size, first_cost = load(kinds, base + SIZE), lanes.full(0.0)
        for r in range(size):
            store(value, r, lanes.full(0.0))
        for t in range(years - 1, -1, -1):
            fixed = load(kinds, opening + actions + t)
            any_fixed = lanes.largest(fixed) > 0
            for r in range(size):
                later = lanes.full(0.0)
                for s in range(size):
                    later = later + load(moves, matrix + r * size + s) * (
                        load(value, s) + penalties[t, s]
                    )
                store(ahead, r, later)
                if len(kept):
                    store(kept, (tile * years + t) * size + r, later)
            # The first year's works are chosen before the true rating is seen, so once for all.
            for r in range(size if t else 1):
                best, action = lanes.full(BARRED * 2), lanes.full(0.0)
                for a in range(actions):
                    if t == 0:
                        cost, loss = load(kinds, opening + a), lanes.full(0.0)
                        for s in range(size):
                            loss = loss + load(kinds, now + s) * _after(effects, a, s, ahead)
                    elif costs[a, r] < BARRED or any_fixed:
                        cost, loss = (
                            lanes.full(min(costs[a, r], BARRED)),
                            _after(effects, a, r, ahead),
                        )
                    else:
                        continue
                    price = (cost * own_size * (crowding / max(budgets[t], 1e-100)) + 1.0) * prices[
                        t
                    ]
                    whole = lanes.if_less(budgets[t], cost * own_size, BARRED, loss + cost * price)
                    whole = lanes.if_less(
                        0.5,
                        fixed,
                        _only(fixed, a, loss) + (BARRED - _only(fixed, a, lanes.full(BARRED))),
                        whole,
                    )
                    if t == 0:
                        first_cost = lanes.if_less(whole, best, cost, first_cost)
                    action, best = lanes.if_less(whole, best, a, action), lanes.minimum(whole, best)
                store(value, r, best)
                store(chosen, t * size + r, action)
        total = total + load(value, 0) * load(kinds, base + TOTAL)

        for r in range(size):
            store(share, r, load(kinds, now + r) * load(kinds, base + TOTAL))
        for t in range(years):
            fixed, spending = load(kinds, opening + actions + t), lanes.full(0.0)
            any_action = t == 0 or lanes.largest(fixed) > 0
            for r in range(size):
                store(ahead, r, lanes.full(0.0))
            for r in range(size):
                for a in range(actions):
                    if any_action or costs[a, r] < BARRED:
                        part = _only(load(chosen, t * size + r * (t > 0)), a, load(share, r))
                        spending = spending + part * (
                            lanes.full(min(costs[a, r], BARRED)) if t else first_cost
                        )
                        for s in range(size):
                            if effects[a, r, s] != 0:
                                store(ahead, s, load(ahead, s) + part * effects[a, r, s])
            store(spent, t, load(spent, t) + lanes.if_less(0.5, fixed, 0.0, spending))
            for s in range(size):
                later = lanes.full(0.0)
                for r in range(size):
                    later = later + load(ahead, r) * load(moves, matrix + r * size + s)
                store(share, s, later)
    by_year = np.empty(years)
    for t in range(years):
        by_year[t] = lanes.total(load(spent, t))
    return lanes.total(total), by_year


@kernel
def fund(
    queue: Any, year: int, seen: NDArray[np.int8], budget: float, chosen: Any, paid: Floats
) -> float:
    """Go down a year's queue, and fund what applies and fits. Returns the money spent.

    The queue has each year's first entry, and for each entry its asset, the rating in which it
    applies, its action and cost, and the least that any entry from there on can add. A dearer work
    replaces one that its asset already has. ``chosen`` and ``paid`` must hold zeros.
    """
    edges, assets, ratings, actions, costs, least = queue
    spent = 0.0
    for k in range(edges[year], edges[year + 1]):
        asset = np.uint64(assets[k])
        if seen[asset] == ratings[k]:
            if spent + least[k] > budget:
                break
            extra = costs[k] - paid[asset]
            if (extra > 0 or chosen[asset] == 0) and spent + extra <= budget:
                chosen[asset], paid[asset], spent = actions[k], costs[k], spent + extra
    return spent


@helper
def _draw(chances: Any, u: float) -> int:
    last = 0
    for drawn in range(len(chances)):
        last = drawn if chances[drawn] > 0 else last
        u -= chances[drawn]
        if u < 0:
            return drawn
    return last  # by rounding, the chances fell short of 1


@kernel
def simulate_works(
    moves: Floats,
    now: Floats,
    kind: Integers,
    sizes: Floats,
    likeliest: NDArray[np.int8],
    effects: Floats,
    committed: NDArray[ACTION],
    queue: Any,
    budgets: Floats,
    seeds: NDArray[np.uint64],
) -> tuple[Floats, Floats]:
    """A path for each seed: the size in each rating as (path, year, rating), and the spending.

    ``moves`` (kind, before, after) and ``now`` (kind, rating) hold the chances. ``committed`` is
    (year, asset). Each asset takes the same random numbers whatever the queue.
    """
    count, size, years = len(kind), now.shape[1], len(budgets)
    totals, spending = np.zeros((len(seeds), years + 1, size)), np.empty((len(seeds), years))
    rating = np.empty(count, np.int8)
    chosen = np.zeros(count, ACTION)
    paid = np.zeros(count)
    stays, seed = np.empty((count, size), np.float32), np.empty(1, np.uint64)
    for asset in range(count):
        for k in range(size):
            stays[asset, k] = moves[kind[asset], k, k]
    for path in range(len(seeds)):
        seed[0] = seeds[path]
        for asset in range(count):
            rating[asset] = _draw(now[kind[asset]], uniform(seed))
            totals[path, 0, rating[asset]] += sizes[asset]
        for year in range(years):
            seen = rating if year else likeliest
            spending[path, year] = fund(queue, year, seen, budgets[year], chosen, paid)
            for asset in range(count):
                r, u, action = (
                    np.int64(rating[asset]),
                    uniform(seed),
                    committed[year, asset] + chosen[asset],
                )
                if action:
                    # The digits of u that the year's move hardly sees are a second number.
                    r = _draw(effects[action, r], u * 2.0**26 % 1)
                    chosen[asset], paid[asset] = 0, 0.0
                if u >= stays[asset, r]:
                    r = _moved(moves[kind[asset], r], r, u)
                rating[asset] = r
                totals[path, year + 1, r] += sizes[asset]
    return totals, spending


@helper
def _moved(chances: Any, rating: int, u: float) -> int:
    """Where an asset goes, given that u is past its chance of staying."""
    u, last = u - chances[rating], rating
    for after in range(len(chances)):
        if after != rating and chances[after] > 0 and u >= 0:
            u, last = u - chances[after], after
    return last
