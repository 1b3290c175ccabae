"""The prices of each year's money, and the bound on the loss that they prove.

If the budget need hold only on average, the best plan is a linear programme, as in Golabi, Kulkarni
and Way's "A statewide pavement management system". At given prices it falls apart into one small
problem for each asset. The value of those, less the priced budgets, is a loss that no policy can
beat. That is concave in the prices, and is maximised here by Lemaréchal, Nemirovskii and Nesterov's
level method.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import linprog, nnls

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._regression import distinct_rows
from wearline.kernels.network._works import ACTION, BARRED, plan_at_prices
from wearline.kernels.simd._lanes import WIDTH
from wearline.risk.works._actions import Actions
from wearline.risk.works._stock import Stock

_TOLERANCE, _MOST_CUTS = 1e-4, 600  # of the bound
_SHARES = (0.75, 0.88, 1, 1.13, 1.3)  # of the budgets, whose prices are tried for each draw
_LEVEL = 0.5  # of the way from the best value to the most that the cuts allow


@dataclass(frozen=True)
class Problem:
    """A stock with its actions and money.

    Attributes
    ----------
    penalties
        As (year, rating): the discounted loss of a unit of size in each rating at each year's end.
    committed, budgets
        The works from `read_committed`, and what they leave of each year's money.
    granted
        Each year's whole budget.
    """

    stock: Stock
    actions: Actions
    penalties: Floats
    committed: pd.DataFrame
    budgets: Floats
    granted: Floats

    @cached_property
    def fixed(self) -> np.ndarray:
        """The committed actions, as (year, asset)."""
        fixed = np.zeros((len(self.budgets), len(self.stock.kind)), ACTION)
        fixed[self.committed["year"], self.committed["asset"]] = self.committed["action"]
        return fixed

    @cached_property
    def _distinct(self) -> tuple[Integers, Integers]:
        """One asset for each lane of the kernel, and each asset's lane."""
        stock = self.stock
        own = np.where(self.fixed.any(axis=0), np.arange(len(stock.kind)), -1)
        first, lane = distinct_rows(np.column_stack([stock.kind, stock.sizes, own]))
        return np.pad(first, (0, -len(first) % WIDTH), mode="edge"), lane

    def _laid_out(self, moves: Floats, now: Floats, effects: Floats) -> tuple[Floats, ...]:
        stock, (first, lane) = self.stock, self._distinct
        costs = self.actions.costs.clip(max=BARRED).T[stock.likeliest[first]]
        sizes = stock.sizes[first], np.bincount(lane, stock.sizes, len(first))
        kinds = np.column_stack([*sizes, now[stock.kind[first]], costs, self.fixed[:, first].T])
        tiles = (
            x.reshape(len(first) // WIDTH, WIDTH, -1).swapaxes(1, 2)
            for x in (moves[stock.kind[first]], kinds)
        )
        return *map(np.ascontiguousarray, tiles), effects, self.actions.costs, self.penalties

    @cached_property
    def _as_known(self) -> tuple[Floats, ...]:
        """The kernel's first arguments, for what the planner knows."""
        return self._laid_out(self.stock.mean_moves, self.stock.mean_now, self.actions.mean_effects)

    def _bound(
        self, laid_out: tuple[Floats, ...], prices: Floats, money: Floats
    ) -> tuple[float, Floats]:
        value, spending = plan_at_prices(
            *laid_out, prices, self.budgets, 0.0, np.zeros((0, 0, WIDTH))
        )
        return value - prices @ money, spending

    @cached_property
    def _dearest(self) -> Floats:
        """For each year, a price at which no work is worth its cost."""
        costs, at_stake = self.actions.costs, np.ptp(self.penalties, axis=1)[::-1].cumsum()[::-1]
        return at_stake / costs[costs > 0].min(initial=BARRED) + 1e-300

    @cached_property
    def prices(self) -> Floats:
        """Those that give the best bound for the mean transition matrices."""
        return self._solve(self.budgets)

    def _solve(self, money: Floats) -> Floats:
        """It works in shares of the dearest prices. A cut is a plane's slopes and its constant."""
        unit, cuts, best = self._dearest, [], None
        point = np.zeros(len(unit))
        for _ in range(_MOST_CUTS):
            value, spending = self._bound(self._as_known, point * unit, money)
            slopes = (spending - money) * unit
            cuts.append(np.r_[slopes, value - slopes @ point])
            if best is None or value > best[0]:
                best = value, point
            top, peak = _highest(np.array(cuts))
            if top - best[0] <= _TOLERANCE * abs(best[0]) + 1e-12 * np.abs(cuts[0]).max():
                break
            point = _nearest(np.array(cuts), best[1], best[0] + _LEVEL * (top - best[0]), peak)
        assert best is not None
        return best[1] * unit

    def values(self, markup: float, crowding: float) -> tuple[Floats, Integers]:
        """What is to come after a year's works, as (year, lane, rating); and each asset's lane.

        The prices are raised by a ``markup``, and by ``crowding`` as in `plan_at_prices`.
        """
        (years, size), tiles = self.penalties.shape, len(self._as_known[0])
        kept = np.empty((tiles, years * size, WIDTH))
        plan_at_prices(*self._as_known, markup * self.prices, self.budgets, crowding, kept)
        kept = kept.reshape(tiles, years, size, WIDTH).transpose(1, 0, 3, 2)
        return kept.reshape(years, -1, size), self._distinct[1]

    @cached_property
    def _other_prices(self) -> list[Floats]:
        """The best prices for less money and for more, in that order, with some between."""
        solved = [
            self._solve(share * self.budgets) if share != 1 else self.prices for share in _SHARES
        ]
        return [x for one, two in pairwise(solved) for x in (one, (one + two) / 2)] + solved[-1:]

    def bound_given(self, draw: int, moves: Floats) -> float:
        """A bound for one who knows a draw. Any prices give one, and these are nearly its best.

        Faster decay acts much as less money does, so its prices are sought among those for that.
        """
        laid_out = self._laid_out(
            moves, self.stock.now[draw].astype(float), self.actions.effects[draw]
        )
        candidates = self._other_prices if len(self.stock.rates) > 1 else [self.prices]
        middle = len(candidates) // 2
        best = self._bound(laid_out, candidates[middle], self.budgets)[0]
        for side in (candidates[middle + 1 :], candidates[:middle][::-1]):
            for prices in side:
                if (value := self._bound(laid_out, prices, self.budgets)[0]) <= best:
                    break
                best = value
        return best


def _highest(cuts: Floats) -> tuple[float, Floats]:
    """The greatest value that the cuts allow within the unit cube, and where."""
    years, scale = cuts.shape[1] - 1, np.abs(cuts[-1]).max() + 1e-300
    rows, limits = np.column_stack([-cuts[:, :-1] / scale, np.ones(len(cuts))]), [(0, 1)] * years
    found = linprog(
        -np.eye(years + 1)[-1], rows, cuts[:, -1] / scale, bounds=[*limits, (None, None)]
    )
    return -found.fun * scale, found.x[:-1].clip(0)


def _nearest(cuts: Floats, centre: Floats, level: float, peak: Floats) -> Floats:
    """The point nearest the centre at which every cut reaches a level, after Lawson and Hanson."""
    slopes = np.vstack([cuts[:, :-1], np.eye(len(centre))])
    short = np.r_[level - cuts[:, -1] - cuts[:, :-1] @ centre, -centre]
    lengths = np.linalg.norm(slopes, axis=1).clip(1e-300)
    step = max((short / lengths).max(), 1e-300)
    system, target = np.vstack([slopes.T, short / step]) / lengths, np.eye(len(centre) + 1)[-1]
    try:
        residual = system @ nnls(system, target, maxiter=50 * len(short))[0] - target
    except RuntimeError:
        return (centre + peak) / 2
    if not abs(residual[-1]) > 1e-12:  # the cuts leave no room, but for rounding
        return (centre + peak) / 2
    return (centre - step * residual[:-1] / residual[-1]).clip(0, 1)
