"""Which moves between ratings a model allows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd

from wearline.core._arrays import Integers, Mask
from wearline.core._errors import WearlineError
from wearline.core._messages import Message, Option
from wearline.core._scale import Label, Scale, label_key

MovesLike: TypeAlias = Mapping[Label, Sequence[Label] | Label] | Literal["any"] | None

_MOST = 400


@dataclass(frozen=True)
class Moves:
    """The ``pairs`` of a rating before and after, counted from 0 and in order, on a scale."""

    scale: Scale
    pairs: tuple[tuple[int, int], ...]

    @classmethod
    def parse(cls, moves: MovesLike, scale: Scale) -> Self:
        """Check them as the user writes them. None lets each rating go to the next worse."""
        size = len(scale)
        if moves is None:
            return cls(scale, tuple((k, k + 1) for k in range(size - 1)))
        if isinstance(moves, Mapping):
            pairs = set()
            for before, afters in dict[Any, Any](moves).items():
                for after in afters if pd.api.types.is_list_like(afters) else [afters]:
                    pairs.add((scale.position(before, "moves"), scale.position(after, "moves")))
        elif isinstance(moves, str) and moves == "any":
            pairs = {(a, b) for a in range(size) for b in range(size)}
        else:
            raise WearlineError(
                "moves must be 'any', or a dict from each rating to those that it may go to, as in "
                f"{{{scale.labels[0]!r}: {scale.labels[1:3]}}}; not {moves!r}."
            )
        allowed = cls(scale, tuple(sorted((a, b) for a, b in pairs if a != b)))
        if not 0 < len(allowed) <= _MOST:
            raise WearlineError(
                f"moves must allow 1 to {_MOST} moves from one rating to another, and allows "
                f"{len(allowed)}."
            )
        return allowed

    def __len__(self) -> int:
        return len(self.pairs)

    @cached_property
    def array(self) -> Integers:
        """As (before or after, move)."""
        return np.array(self.pairs, np.int64).T.copy()

    @property
    def one_way(self) -> bool:
        """Whether each rating goes to the next worse, and nowhere else."""
        return self.pairs == tuple((k, k + 1) for k in range(len(self.scale) - 1))

    @property
    def improve(self) -> bool:
        """Whether any of them leads to a better rating."""
        return any(after < before for before, after in self.pairs)

    @property
    def names(self) -> list[str]:
        """Such as '7 to 3'."""
        return [f"{self.scale.labels[a]} to {self.scale.labels[b]}" for a, b in self.pairs]

    @property
    def labels(self) -> list[Any]:
        """Those of their rates in a fit: their names; or if they are one-way, the ratings left."""
        return self.scale.labels[:-1] if self.one_way else self.names

    @property
    def dim(self) -> str:
        """The dimension of their rates in a fit."""
        return "rating" if self.one_way else "move"

    @cached_property
    def final(self) -> Mask:
        """Which ratings are never left."""
        return ~np.isin(np.arange(len(self.scale)), self.array[0])

    @cached_property
    def reach(self) -> Mask:
        """As (before, after): whether any number of moves, or none, leads from one to the other."""
        reach = np.eye(len(self.scale), dtype=bool)
        reach[tuple(self.array)] = True
        for _ in range(len(self.scale).bit_length()):
            reach = reach @ reach
        return reach

    def named(self, item: Any, option: str) -> list[int]:
        """The positions of one move, as '7 to 3'; of those from a rating; or of 'down' or 'up'."""
        before, after = self.array
        is_rating = label_key(item) in self.scale.positions or not isinstance(item, str)
        ends = [item] if is_rating else re.split(r" to |\s*(?:->|→)\s*", item)
        is_direction = not is_rating and item in ("down", "up")
        if is_direction:
            chosen = (after > before) == (item == "down")
        elif len(ends) == 2:
            start, end = (self.scale.position(rating, option) for rating in ends)
            chosen = (before == start) & (after == end)
        else:
            chosen = before == self.scale.position(item, option)
        if chosen.any():
            return np.flatnonzero(chosen).tolist()
        if is_direction:
            words = "{option}: the model has no move {item}. Add one to {moves}."
        elif len(ends) == 2:
            words = "{option}: the model has no move {item!r}. Add it to {moves}."
        else:
            words = (
                "{option}: the rating {item} is never left, so it has no hazard to act on. Take it "
                "out of the list."
            )
        raise WearlineError(
            Message("no_such_move", words, option=option, item=item, moves=Option("moves"))
        )

    def target(self, until: int | None) -> Mask:
        """The ratings that end a life: one and those worse; or one of several final ones alone.

        By default it is any final rating, or else the worst.
        """
        ratings = np.arange(len(self.scale))
        if until is None:
            return self.final if self.final.any() else ratings == ratings[-1]
        return ratings == until if self.final[until] else ratings >= until
