"""What an asset's state says about its next move: its last move, its age and its other parts."""

from dataclasses import dataclass

import numpy as np

from wearline.core._arrays import Floats, Integers, Mask
from wearline.kernels.network._futures import RENEWED
from wearline.kernels.network._likelihood import DOWN, STAY, UP_MORE

OLDEST = 200  # years
_WIDEST_GAP = 2.0  # ratings


def moves_between(before: Integers, after: Integers) -> Integers:
    """The kind of each move, or `STAY`."""
    return np.select(
        [after == before, after > before], [STAY, DOWN], (before - after).clip(max=UP_MORE)
    )


def last_moves(rating: Integers, follows: Mask, built: Floats) -> tuple[Mask, Floats]:
    """For one asset's years after another's: whether it moved last year, and its age.

    ``built`` is the age by the date of construction. A renewal since then sets the age back.
    """
    move = np.where(follows, moves_between(np.roll(rating, 1), rating), STAY)
    renewed = (move == UP_MORE) & (rating < RENEWED)
    place = np.arange(len(rating))
    since = np.maximum.accumulate(np.where(renewed | ~follows, place, 0))
    ages = np.fmin(built, np.where(renewed[since], place - since, np.nan))
    return move != STAY, ages.clip(max=OLDEST)


def gaps_to(rating: Integers, others: Integers) -> Floats:
    """How much worse each rating is than the mean of the others (row, component), -1 aside."""
    known = others >= 0
    return ((rating[:, None] - others) * known).sum(axis=1) / known.sum(axis=1).clip(1)


@dataclass(frozen=True)
class States:
    """The covariates of the state that a model has, on a scale of some ``size``.

    ``log_age`` is the mean of log(1 + age), or None if ages are left out.
    """

    size: int
    log_age: float | None
    joint: bool

    @property
    def names(self) -> list[str]:
        """Those of the columns of `columns`."""
        names = ["moved last year"]
        if self.log_age is not None:
            names += ["age", "age × rating"]
        if self.joint:
            names += ["worse than the others", "better than the others"]
        return names

    def columns(self, rating: Integers, moved: Mask, age: Floats, gap: Floats) -> Floats:
        """Along a new last axis. An unknown age counts as the usual one."""
        columns = [1.0 * moved]
        if self.log_age is not None:
            older = np.nan_to_num(np.log1p(age) - self.log_age)
            columns += [older, older * (rating - (self.size - 1) / 2) / 2]
        if self.joint:
            columns += [gap.clip(0, _WIDEST_GAP), (-gap).clip(0, _WIDEST_GAP)]
        return np.stack(np.broadcast_arrays(*columns, rating, age, gap)[:-3], axis=-1)
