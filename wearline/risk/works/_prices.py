"""The prices of each year's money, and the bound on the loss that they prove.

If the budget need hold only on average, the best plan is a linear programme, as in Golabi, Kulkarni
and Way's "A statewide pavement management system". At given prices it falls apart into one small
problem for each asset. The value of those, less the priced budgets, is a loss that no policy can
beat. That is concave in the prices, and is maximised here by Lemaréchal, Nemirovskii and Nesterov's
level method.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linprog, nnls

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._regression import distinct_rows
from wearline.kernels.network._works import BARRED, plan_at_prices
from wearline.kernels.simd._lanes import WIDTH
from wearline.risk.works._stock import Actions, Stock

_TOLERANCE, _MOST_CUTS = 1e-4, 600  # of the bound
_LEVEL = 0.5  # of the way from the best value to the most that the cuts allow


class Prices(NamedTuple):
    """The best ``prices``; the spending at them; and the ``cuts`` that were met on the way.

    A cut is a row of slopes and then a constant, of a plane that lies above the bound.
    """

    prices: Floats
    spending: Floats
    cuts: Floats


@dataclass(frozen=True)
class Problem:
    """A stock with its actions and money.

    Attributes
    ----------
    penalties
        As (year, rating): the discounted loss of a unit of size in each rating at each year's end.
    committed, budgets
        The works from `read_committed`, and what they leave of each year's money.
    """

    stock: Stock
    actions: Actions
    penalties: Floats
    committed: pd.DataFrame
    budgets: Floats

    @cached_property
    def fixed(self) -> np.ndarray:
        """The committed actions, as (year, asset)."""
        fixed = np.zeros((len(self.budgets), len(self.stock.kind)), np.int8)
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

    def _bound(self, laid_out: tuple[Floats, ...], prices: Floats) -> tuple[float, Floats]:
        value, spending = plan_at_prices(*laid_out, prices, self.budgets, np.zeros((0, 0, WIDTH)))
        return value - prices @ self.budgets, spending

    @cached_property
    def _dearest(self) -> Floats:
        """For each year, a price at which no work is worth its cost."""
        costs, at_stake = self.actions.costs, np.ptp(self.penalties, axis=1)[::-1].cumsum()[::-1]
        return at_stake / costs[costs > 0].min(initial=BARRED) + 1e-300

    @cached_property
    def solution(self) -> Prices:
        """For the mean transition matrices. It works in shares of the dearest prices."""
        unit, cuts, best = self._dearest, [], None
        point = np.zeros(len(unit))
        for _ in range(_MOST_CUTS):
            value, spending = self._bound(self._as_known, point * unit)
            slopes = (spending - self.budgets) * unit
            cuts.append(np.r_[slopes, value - slopes @ point])
            if best is None or value > best[0]:
                best = value, point, spending
            top, peak = _highest(np.array(cuts))
            if top - best[0] <= _TOLERANCE * abs(best[0]) + 1e-12 * np.abs(cuts[0]).max():
                break
            point = _nearest(np.array(cuts), best[1], best[0] + _LEVEL * (top - best[0]), peak)
        assert best is not None
        return Prices(best[1] * unit, best[2], np.array(cuts))

    def values(self) -> tuple[Floats, Integers]:
        """What is to come after a year's works, as (year, lane, rating); and each asset's lane."""
        (years, size), tiles = self.penalties.shape, len(self._as_known[0])
        kept = np.empty((tiles, years * size, WIDTH))
        plan_at_prices(*self._as_known, self.solution.prices, self.budgets, kept)
        kept = kept.reshape(tiles, years, size, WIDTH).transpose(1, 0, 3, 2)
        return kept.reshape(years, -1, size), self._distinct[1]

    def bound_given(self, draw: int, moves: Floats) -> float:
        """A bound for one who knows a draw. Any prices give one, and these are nearly its best.

        They follow from the cuts of the mean, tilted by how the draw's spending differs.
        """
        now, (prices, usual, cuts) = self.stock.now[draw].astype(float), self.solution
        laid_out = self._laid_out(moves, now, self.actions.effects[draw])
        value, spending = self._bound(laid_out, prices)
        if len(self.stock.rates) == 1:
            return value
        peak = _highest(cuts + np.r_[(spending - usual) * self._dearest, 0])[1] * self._dearest
        others = (self._bound(laid_out, prices + step * (peak - prices))[0] for step in (0.15, 0.6))
        return max(value, *others)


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
