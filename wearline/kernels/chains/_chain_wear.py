"""The wear of assets that follow a Markov chain, whether fitted or given as plain hazards."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import Self

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.core._paths import Paths, Ratings, draw_from
from wearline.kernels.chains._advance import occupancy, propagate
from wearline.kernels.chains._any_moves import propagate_moves
from wearline.kernels.chains._run_paths import run_chain
from wearline.kernels.chains._timetable import Timetable

LEAST_EXPOSURE = 1e-12  # gives a rating that is never reached the plain mean of its hazards

_MOST_STEPS = 100


def one_way_moves(ratings: int) -> Integers:
    """The moves from each rating to the next worse, as (before or after, move)."""
    return np.array([np.arange(ratings - 1), np.arange(1, ratings)])


@dataclass(frozen=True)
class ChainWear:
    """A `Wear` at the rates of a ``timetable``, of ``moves`` as (before or after, move).

    ``now`` is the probability of each rating today, as (draw, asset, rating).
    """

    timetable: Timetable
    moves: Integers
    now: Floats

    @classmethod
    def constant(cls, rates: Floats, moves: Integers, now: Floats) -> Self:
        """From rates that never change, as (draw, asset, move)."""
        return cls(Timetable.constant(np.ascontiguousarray(rates)), moves, now)

    @property
    def is_constant(self) -> bool:
        """Whether the hazards depend on the rating alone."""
        return self.timetable.is_constant

    def matrices(self, draws: Integers, since: float, until: float) -> Floats:
        """The transition matrices between two years, as (draw, asset, before, after)."""
        _, assets, size = self.now.shape
        matrices = None
        for begin, end, rates in self.timetable.of_draws(draws).later(since).stretches():
            years = (np.minimum(end, until - since) - begin).clip(0)
            passed = (rates * years[:, None]).reshape(-1, rates.shape[-1])
            step = self._matrices_after(passed).reshape(len(draws), assets, size, size)
            matrices = step if matrices is None else matrices @ step
            if (end >= until - since).all():
                break
        assert matrices is not None
        return matrices

    def closest_hazards(self, years: float) -> Floats:
        """The expected moves over the expected years at risk, as (draw, asset, move)."""
        if self.is_constant:
            return self.timetable.rates[0]
        as_new = np.zeros(self.now.shape)
        as_new[..., 0] = 1
        renewed = replace(self.timetable, ages=np.zeros_like(self.timetable.ages))
        steps = min(ceil(years), _MOST_STEPS)
        length = years / steps
        moves = np.zeros(self.timetable.rates.shape[1:])
        exposure = np.zeros(moves.shape)
        for timetable, chances in ((self.timetable, self.now), (renewed, as_new)):
            for step in range(steps):
                rates = timetable.rates_after((step + 0.5) * length)
                later = self._moved(chances, rates * length)
                at_risk = (chances + later)[..., self.moves[0]] + LEAST_EXPOSURE
                moves += at_risk * rates
                exposure += at_risk
                chances = later
        return moves / exposure

    def start(self, draw: Integers, asset: Integers, rng: np.random.Generator) -> Paths:
        """Today's members, each in a rating drawn from its asset's chances."""
        nothing = np.zeros((0, len(draw), len(asset)))
        life = nothing
        if self.timetable.has_bands:
            life = np.tile(self.timetable.ages[asset], (1, len(draw), 1))
        rating = self._ratings_today(draw, asset, rng)
        return Paths(draw=draw, asset=asset, rating=rating, life=life, stay=nothing)

    def run(self, paths: Paths, years: float, rng: np.random.Generator) -> Paths:
        """The members after some years without works."""
        table = self.timetable
        rating = paths.rating.copy()
        run_chain(
            (table.rates, table.band_ends, table.factors, table.dates + paths.year),
            self.moves,
            paths.draw,
            paths.asset,
            rating,
            np.ascontiguousarray(paths.life[0]) if table.has_bands else np.zeros((0, 0)),
            float(years),
            rng.integers(2**63),
        )
        return replace(paths, year=paths.year + years, rating=rating, life=paths.life + years)

    @cached_property
    def _certain_ratings(self) -> Ratings | None:
        """Today's ratings as (draw, asset), if none is in doubt."""
        if (self.now.max(axis=-1) == 1).all():
            return self.now.argmax(axis=-1).astype(np.int8)
        return None

    def _ratings_today(self, draw: Integers, asset: Integers, rng: np.random.Generator) -> Ratings:
        if self._certain_ratings is not None:
            return self._certain_ratings[draw[:, None], asset]
        return draw_from(self.now[draw[:, None], asset], rng).astype(np.int8)

    @cached_property
    def _is_one_way(self) -> bool:
        return np.array_equal(self.moves, one_way_moves(self.now.shape[-1]))

    def _moved(self, chances: Floats, passed: Floats) -> Floats:
        """Weights on the ratings, after the time that makes the moves' rates ``passed``."""
        weights = np.ascontiguousarray(chances, float).reshape(-1, chances.shape[-1])
        passed = np.ascontiguousarray(passed).reshape(len(weights), -1)
        if self._is_one_way:
            return propagate(weights, passed).reshape(chances.shape)
        return propagate_moves(weights, passed, self.moves).reshape(chances.shape)

    def _matrices_after(self, passed: Floats) -> Floats:
        """A transition matrix for each row of rates times years."""
        size = self.now.shape[-1]
        by_start = np.repeat(passed[:, None], size, axis=1)
        if self._is_one_way:
            return occupancy(by_start, np.arange(size), np.ones(by_start.shape[:2]))
        return self._moved(np.tile(np.eye(size), (len(passed), 1, 1)), by_start)
