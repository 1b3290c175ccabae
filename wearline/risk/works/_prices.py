"""The prices of each year's money, and the bound on the loss that they prove.

If the budget need hold only on average, the best plan is a linear programme, as in Golabi, Kulkarni
and Way's "A statewide pavement management system". At given prices it falls apart into one small
problem for each asset. The value of those, less the priced budgets, is a loss that no policy can
beat. That is concave in the prices, and is maximised over them.

All of this is under the stock's closest constant hazards, so it is a bound only if they are true.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._regression import distinct_rows
from wearline.kernels.network._works import BARRED, plan_at_prices
from wearline.kernels.simd._lanes import WIDTH
from wearline.risk.works._level_method import maximise
from wearline.risk.works._problem import Problem

_SHARES = (0.75, 0.88, 1, 1.13, 1.3)  # of the budgets, whose prices are tried for each draw


class Tuning(NamedTuple):
    """How much dearer later money is taken to be than the bound's prices say.

    Every price is multiplied by the ``markup``. ``crowding`` is as in `plan_at_prices`.
    """

    markup: float
    crowding: float


class _Layout(NamedTuple):
    """The first arguments of `plan_at_prices`, which describes them."""

    moves: Floats
    kinds: Floats
    effects: Floats
    costs: Floats
    penalties: Floats


@dataclass(frozen=True)
class Pricing:
    """A ``problem`` whose budgets are replaced by prices on each year's money."""

    problem: Problem

    @cached_property
    def prices(self) -> Floats:
        """Those that give the best bound for the mean transition matrices."""
        return self._best_prices(self.problem.budgets)

    def values(self, tuning: Tuning) -> tuple[Floats, Integers]:
        """What is to come after a year's works, as (year, lane, rating); and each asset's lane."""
        years, size = self.problem.penalties.shape
        tiles = len(self._as_known.moves)
        kept = np.empty((tiles, years * size, WIDTH))
        prices = tuning.markup * self.prices
        plan_at_prices(*self._as_known, prices, self.problem.budgets, tuning.crowding, kept)
        by_year = kept.reshape(tiles, years, size, WIDTH).transpose(1, 0, 3, 2)
        _, lane = self._lanes
        return by_year.reshape(years, -1, size), lane

    def bound_given(self, draw: int, moves: Floats) -> float:
        """A bound for one who knows a draw. Any prices give one, and these are nearly its best.

        Faster decay acts much as less money does, so its prices are sought among those for that.
        ``moves`` are the stock's under that draw.
        """
        stock = self.problem.stock
        budgets = self.problem.budgets
        layout = self._laid_out(moves, stock.now(draw), self.problem.actions.effects[draw])
        candidates = self._prices_by_money if stock.subject.draws > 1 else [self.prices]
        middle = len(candidates) // 2
        best, _ = self._bound_and_spending(layout, candidates[middle], budgets)
        for side in (candidates[middle + 1 :], candidates[:middle][::-1]):
            for prices in side:
                bound, _ = self._bound_and_spending(layout, prices, budgets)
                if bound <= best:
                    break
                best = bound
        return best

    @cached_property
    def _lanes(self) -> tuple[Integers, Integers]:
        """One asset for each lane of the kernel, and each asset's lane. Like assets share one."""
        stock = self.problem.stock
        is_committed = self.problem.fixed.any(axis=0)
        apart = np.where(is_committed, np.arange(len(stock.kind)), -1)
        asset, lane = distinct_rows(np.column_stack([stock.kind, stock.sizes, apart]))
        return np.pad(asset, (0, -len(asset) % WIDTH), mode="edge"), lane

    def _laid_out(self, moves: Floats, now: Floats, effects: Floats) -> _Layout:
        problem = self.problem
        stock = problem.stock
        asset, lane = self._lanes
        fields = [
            stock.sizes[asset],
            np.bincount(lane, stock.sizes, len(asset)),
            now[stock.kind[asset]],
            problem.actions.costs.clip(max=BARRED).T[stock.likeliest[asset]],
            problem.fixed[:, asset].T,
        ]
        return _Layout(
            moves=_in_tiles(moves[stock.kind[asset]]),
            kinds=_in_tiles(np.column_stack(fields)),
            effects=effects,
            costs=problem.actions.costs,
            penalties=problem.penalties,
        )

    @cached_property
    def _as_known(self) -> _Layout:
        """What the planner knows, which is the mean over the draws."""
        stock = self.problem.stock
        return self._laid_out(stock.mean_moves, stock.mean_now, self.problem.actions.mean_effects)

    def _bound_and_spending(
        self, layout: _Layout, prices: Floats, money: Floats
    ) -> tuple[float, Floats]:
        keep_nothing = np.zeros((0, 0, WIDTH))
        value, spending = plan_at_prices(*layout, prices, self.problem.budgets, 0.0, keep_nothing)
        return value - prices @ money, spending

    @cached_property
    def _dearest(self) -> Floats:
        """For each year, a price at which no work is worth its cost."""
        costs = self.problem.actions.costs
        at_stake = np.ptp(self.problem.penalties, axis=1)[::-1].cumsum()[::-1]
        return at_stake / costs[costs > 0].min(initial=BARRED) + 1e-300

    def _best_prices(self, money: Floats) -> Floats:
        """For some money in each year. They are sought as shares of the dearest prices."""

        def bound_and_slopes(shares: Floats) -> tuple[float, Floats]:
            prices = shares * self._dearest
            bound, spending = self._bound_and_spending(self._as_known, prices, money)
            return bound, (spending - money) * self._dearest

        return maximise(bound_and_slopes, self.problem.years) * self._dearest

    @cached_property
    def _prices_by_money(self) -> list[Floats]:
        """The best prices for less money and for more, in that order, with some between."""
        solved = [
            self.prices if share == 1 else self._best_prices(share * self.problem.budgets)
            for share in _SHARES
        ]
        candidates = [solved[0]]
        for poorer, richer in pairwise(solved):
            candidates += [(poorer + richer) / 2, richer]
        return candidates


def _in_tiles(by_lane: Floats) -> Floats:
    """From (lane, ...) to (tile, value, lane within the tile)."""
    tiles = by_lane.reshape(len(by_lane) // WIDTH, WIDTH, -1)
    return np.ascontiguousarray(tiles.swapaxes(1, 2))
