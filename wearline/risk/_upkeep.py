"""One asset that is inspected and acted on at intervals: its best policy, and its lives."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.core._process import Wear
from wearline.risk._attitudes import Measure
from wearline.risk._sources import Subject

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
    step
        The years in each step.
    charges
        As (step, rating): the penalty at each step's end, discounted to the period's start.
    """

    moves: Floats
    penalties: Floats
    factor: float
    step: float
    charges: Floats


@dataclass(frozen=True, kw_only=True)
class Upkeep:
    """The life of an asset. Policies are planned on its ``periods``, and lived under its ``wear``.

    Attributes
    ----------
    start
        The rating today, which is also the asset's position in the ``wear``.
    periods
        Under the closest constant hazards.
    costs, effects
        As (action, rating), where infinity bars an action; and (draw, action, rating, restored).
    """

    wear: Wear
    start: int
    periods: list[Period]
    costs: Floats
    effects: Floats

    @classmethod
    def of(
        cls,
        subject: Subject,
        *,
        start: int,
        effects: Floats,
        costs: Floats,
        penalty: Floats,
        interval: float,
        years: float,
        discount_rate: float,
    ) -> Self:
        """For an asset from `one_asset`, with an inspection today and at each ``interval``."""
        closest = subject.closest(years)

        def period(length: float) -> Period:
            """With a step for each year, or with one step if no penalty needs more."""
            steps = max(1, int(np.ceil(length - _ROUNDING))) if penalty.any() else 1
            step = length / steps
            matrices = closest.matrices(np.arange(subject.draws), 0, step)[:, [start]]
            moves = effects
            # The penalties so far, times the probability of being in each rating now.
            accrued = np.zeros(effects.shape)
            for _ in range(steps):
                moves = moves @ matrices
                accrued = (1 + discount_rate) ** step * accrued @ matrices + moves * step * penalty
            discounts = (1 + discount_rate) ** (-step * np.arange(1.0, steps + 1))
            return Period(
                moves=moves,
                penalties=np.divide(accrued, moves, out=np.zeros(moves.shape), where=moves > 0),
                factor=(1 + discount_rate) ** -length,
                step=step,
                charges=np.outer(discounts, step * penalty),
            )

        whole = int(np.ceil(years / interval - _ROUNDING)) - 1
        # The penalties stop with the years, so that all intervals cover the same ones.
        periods = [period(interval)] * whole + [period(years - whole * interval)]
        return cls(wear=subject.wear, start=start, periods=periods, costs=costs, effects=effects)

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

    def simulate(self, policy: Integers, lives: int, rng: np.random.Generator) -> Floats:
        """The discounted cost of each of some lives, which keeps one draw throughout."""
        draw = np.arange(lives) % len(self.effects)
        paths = self.wear.start(draw, np.array([self.start]), rng)
        total = np.zeros((lives, 1))
        discount = 1.0
        for actions, period in zip(policy, self.periods, strict=True):
            action = actions[paths.rating]
            total += discount * self.costs[action, paths.rating]
            paths = paths.after_works(action, self.effects, rng)
            for charge in period.charges:
                paths = self.wear.run(paths, period.step, rng)
                total += discount * charge[paths.rating]
            discount *= period.factor
        return total[:, 0]

    def _final_values(self) -> Floats:
        """Nothing is paid after the last year: zeros, as (draw, rating)."""
        return np.zeros((len(self.effects), self.costs.shape[1]))


def _pooled(by_draw: Floats) -> Floats:
    """From (draw, action, rating, next) to (action, rating, each draw's every next rating)."""
    return np.moveaxis(by_draw, 0, 2).reshape(*by_draw.shape[1:3], -1)
