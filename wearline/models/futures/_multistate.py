"""The future of assets whose ratings may move in any way."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._moves import Moves
from wearline.kernels.chains._any_moves import draw_moves, propagate_moves
from wearline.models.futures._hidden_chain import HiddenChain

_CERTAIN = 1 - 1e-9


def moved_by(moves: Moves, chances: Floats, passed: Floats) -> Floats:
    """Weights on the ratings, along the last axis, after the time that makes the rates ``passed``.

    Where a rate is not estimable they are NaN.
    """
    passed = np.broadcast_to(passed, (*chances.shape[:-1], len(moves)))
    flat = (np.nan_to_num(x).reshape(-1, x.shape[-1]) for x in (chances, passed))
    result = propagate_moves(*map(np.ascontiguousarray, flat), moves.array).reshape(chances.shape)
    result[np.isnan(passed).any(axis=-1) | np.isnan(chances).any(axis=-1)] = np.nan
    return result


def _inverse(rates: Floats) -> Floats:
    """Of minus the generators among the ratings on the way, or NaN where a rate is not estimable.

    A slight leak keeps each invertible where the only way out is so rare that rounding loses it.
    """
    unknown = np.isnan(rates).any(axis=(-2, -1), keepdims=True)
    identity = np.eye(rates.shape[-1])
    leaking = rates * (1 + 1e-15 * identity) + 1e-300 * identity
    return np.where(unknown, np.nan, np.linalg.inv(np.where(unknown, identity, leaking)))


@dataclass(frozen=True)
class MultistateChain(HiddenChain):
    """A `Process` with a rate for each of some ``moves``. Any ``target`` ratings are never left."""

    moves: Moves = field(kw_only=True)
    target: Mask = field(kw_only=True)

    @property
    def _size(self) -> int:
        return len(self.moves.scale)

    @property
    def _moves(self) -> Integers:
        return self.moves.array

    @property
    def _only_worsens(self) -> bool:
        return False

    @cached_property
    def _open(self) -> Mask:
        """Which moves can be made."""
        return ~np.isin(self.moves.array[0], np.flatnonzero(self.target))

    def _moved(self, state: Floats, rates: Floats, years: Floats) -> Floats:
        return moved_by(self.moves, state, np.where(self._open, rates * years[..., None], 0))

    def _ends(self, passed: Floats, start: Integers, rng: np.random.Generator) -> Integers:
        return draw_moves(passed * self._open, start, self.moves.array, rng)

    def reaching(self, target: Mask, since: Floats, until: Floats) -> Floats:
        """The probability of each rating, with the moves out of the target closed in between."""
        return replace(self, target=target)._between(self.advance(since), since, until)

    def passage(self) -> tuple[Floats, Floats]:
        """For each rating of the target: the chance of reaching it first, and that times the years.

        Both are (draw, asset, rating). In each stretch, the years spent in the ratings on the way,
        and their moment, solve linear equations in the generator.
        """
        before, after = self.moves.array
        size = self._size
        on_the_way = ~self.target & self.moves.reach[:, self.target].any(axis=1)
        state = self._now
        chance = self._now * self.target
        moment = 0 * self._now
        for begin, end, rates in self._timetable.stretches():
            generator = np.zeros((*rates.shape[:2], size, size))
            generator[..., before, after] = rates
            generator -= generator.sum(axis=-1, keepdims=True) * np.eye(size)
            inverse = _inverse(-generator[..., on_the_way, :][..., on_the_way])
            length = np.where(np.isinf(end), 0, end - begin)[:, None]
            later = 0 * state if np.isinf(end).all() else self._moved(state, rates, length[:, 0])
            spent = np.einsum("dak,dakl->dal", (state - later)[..., on_the_way], inverse)
            timed = np.einsum("dak,dakl->dal", spent - length * later[..., on_the_way], inverse)
            exits = generator[..., on_the_way, :] * self.target
            state = later
            chance = chance + np.einsum("dak,dakl->dal", spent, exits)
            moment = moment + np.einsum("dak,dakl->dal", begin[:, None] * spent + timed, exits)
        return chance, moment

    def mean_years(self, until: int) -> Floats:
        """Until the target is reached. It is infinite if that may never be."""
        chance, moment = (x.sum(axis=-1) for x in self.passage())
        return np.where(chance < _CERTAIN, np.inf, moment)
