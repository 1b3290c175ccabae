"""Simulated assets, and what a work does to them under any model."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers, Mask

Ratings = NDArray[np.int8]  # counted from 0, the best


def draw_from(chances: Floats, rng: np.random.Generator) -> Integers:
    """A position along the last axis for each row of probabilities."""
    edges = chances.cumsum(axis=-1)
    return (edges < edges[..., -1:] * rng.random((*edges.shape[:-1], 1))).sum(axis=-1)


@dataclass(frozen=True, kw_only=True)
class Paths:
    """Some simulated futures of the same members, all at one date.

    Attributes
    ----------
    draw
        The draw of the parameters that each future keeps throughout.
    asset
        The asset that each member is a copy of. Several may copy one.
    year
        The years since today.
    rating
        The true ratings, as (future, member).
    life, stay
        As (value, future, member): what the process remembers of each member's life, such as its
        age, and of its stay in the present rating. Zeros stand for one that has just begun. A
        process that remembers nothing has no values.
    """

    draw: Integers
    asset: Integers
    year: float = 0.0
    rating: Ratings
    life: Floats
    stay: Floats

    def renewed(self, chosen: Mask) -> Self:
        """With the ``chosen`` members, as (future, member), made new."""
        rating = np.where(chosen, np.int8(0), self.rating)
        return replace(self, rating=rating, life=self.life * ~chosen, stay=self.stay * ~chosen)

    def after_works(
        self, action: NDArray[np.integer], effects: Floats, rng: np.random.Generator
    ) -> Self:
        """Just after an ``action`` on each member, as (future, member). The action 0 is no work.

        ``effects`` is (draw, action, rating, restored). A work restarts the time in the rating, and
        resets the age only if it restores the best rating. It takes one number from ``rng``
        whatever the works are, so that rival policies go on to meet the same chance.
        """
        outcomes = np.random.default_rng(rng.integers(2**63))
        future, member = np.nonzero(action)
        draw = self.draw[future]
        work = action[future, member]
        before = self.rating[future, member]
        after = draw_from(effects[draw, work, before], outcomes)

        # A patch on a member that is still in the best rating has not restored that rating.
        always_renews = effects[draw, work, -1, 0] == 1
        renews = (after == 0) & ((before > 0) | always_renews)
        paths = replace(
            self, rating=self.rating.copy(), life=self.life.copy(), stay=self.stay.copy()
        )
        paths.rating[future, member] = after
        paths.stay[:, future, member] = 0
        paths.life[:, future[renews], member[renews]] = 0
        return paths
