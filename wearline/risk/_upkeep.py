"""One asset that is inspected and acted on at intervals: its best policy, and its lives."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.risk._attitudes import Measure
from wearline.risk._sources import matrices

_ROUNDING = 1e-9


class Period(NamedTuple):
    """The time from one inspection to the next, in equal steps.

    Attributes
    ----------
    moves
        As (draw, action, rating, next): an action, and then the whole period.
    penalties
        In the same shape: the mean of the period's penalties, compounded to its end.
    factor
        The discount over the period.
    steps
        The matrix of each step as (draw, action, rating, next). The first holds the action.
    charges
        As (step, rating): the penalty at each step's end, discounted to the period's start.
    """

    moves: Floats
    penalties: Floats
    factor: float
    steps: list[Floats]
    charges: Floats


def _period(
    rates: Floats, effects: Floats, penalty: Floats, years: float, discount_rate: float
) -> Period:
    """A period with a step for each year, or with one step if no penalty needs more."""
    count = max(1, int(np.ceil(years - _ROUNDING))) if penalty.any() else 1
    length = years / count
    step = matrices(rates, length)[:, None]
    moves = effects
    # The penalties so far, times the probability of being in each rating now.
    accrued = np.zeros(effects.shape)
    for _ in range(count):
        moves = moves @ step
        accrued = (1 + discount_rate) ** length * accrued @ step + moves * length * penalty
    discounts = (1 + discount_rate) ** (-length * np.arange(1.0, count + 1))
    return Period(
        moves=moves,
        penalties=np.divide(accrued, moves, out=np.zeros(moves.shape), where=moves > 0),
        factor=(1 + discount_rate) ** -years,
        steps=[effects @ step, *[np.broadcast_to(step, effects.shape)] * (count - 1)],
        charges=np.outer(discounts, length * penalty),
    )


@dataclass(frozen=True)
class Upkeep:
    """The ``periods`` of a life, and ``costs`` as (action, rating), where infinity bars one."""

    periods: list[Period]
    costs: Floats

    @classmethod
    def of(
        cls,
        rates: Floats,
        effects: Floats,
        costs: Floats,
        *,
        penalty: Floats,
        interval: float,
        horizon: float,
        discount_rate: float,
    ) -> Self:
        """From hazards as (draw, rating), and effects as (draw, action, rating, restored)."""
        whole = int(np.ceil(horizon / interval - _ROUNDING)) - 1
        usual = _period(rates, effects, penalty, interval, discount_rate)
        # The penalties stop at the horizon, so that all intervals cover the same years.
        last = _period(rates, effects, penalty, horizon - whole * interval, discount_rate)
        return cls([*[usual] * whole, last], costs)

    @property
    def step_count(self) -> int:
        """How many random numbers a simulated life takes."""
        return sum(len(period.steps) for period in self.periods)

    def best_if_known(self, measure: Measure) -> Integers:
        """The first action if each draw were known to be true, as (draw, rating)."""
        values = self._final_values()
        for period in reversed(self.periods):
            losses = values[:, None, None] + period.penalties
            risks = self.costs + period.factor * measure._rows(losses, period.moves)
            values = risks.min(axis=1)
        return risks.argmin(axis=1)

    def policy(self, measure: Measure) -> tuple[Integers, Floats]:
        """One action for each period and rating, judged over all the draws; and the first risks."""
        values = self._final_values()
        ratings = np.arange(self.costs.shape[1])
        chosen = []
        for period in reversed(self.periods):
            # Each draw keeps its own values, since a fast asset stays fast.
            losses = values[:, None, None] + period.penalties
            pooled = measure._rows(_pooled(losses), _pooled(period.moves) / len(values))
            risks = self.costs + period.factor * pooled
            actions = risks.argmin(axis=0)
            chosen.append(actions)
            later = measure._rows(losses[:, actions, ratings], period.moves[:, actions, ratings])
            values = self.costs[actions, ratings] + period.factor * later
        return np.array(chosen[::-1]), risks.min(axis=0)

    def simulate(self, policy: Integers, start: int, uniform: Floats) -> Floats:
        """The cost of a life for each column of ``uniform``, which keeps one draw throughout."""
        paths = uniform.shape[1]
        draw = np.arange(paths) % len(self.periods[0].moves)
        rating = np.full(paths, start)
        total = np.zeros(paths)
        numbers = iter(uniform)
        for k, (actions, period) in enumerate(zip(policy, self.periods, strict=True)):
            discount = self.periods[0].factor ** k
            action = actions[rating]
            total += discount * self.costs[action, rating]
            for step, charge in zip(period.steps, period.charges, strict=True):
                edges = step.cumsum(axis=-1)[draw, action, rating, :-1]
                rating = (edges < next(numbers)[:, None]).sum(axis=1)
                total += discount * charge[rating]
        return total

    def _final_values(self) -> Floats:
        """Nothing is paid after the horizon: zeros, as (draw, rating)."""
        return np.zeros((len(self.periods[0].moves), self.costs.shape[1]))


def _pooled(by_draw: Floats) -> Floats:
    """From (draw, action, rating, next) to (action, rating, each draw's every next rating)."""
    return np.moveaxis(by_draw, 0, 2).reshape(*by_draw.shape[1:3], -1)
