"""Sums of money that equal a budget but for rounding, as three times 0.1 does 0.3."""

import math

import numpy as np
from numpy.typing import ArrayLike

from wearline.core._arrays import Floats

_ROUNDING = 1e-11  # of a budget: what a sum of 100,000 costs can be out by, or a cent in a billion


def left_of(budgets: Floats, pledged: Floats) -> Floats:
    """What may still be spent, with room for rounding. It is negative if too much is pledged."""
    left = budgets - pledged
    room = _ROUNDING * budgets
    return np.where(abs(left) <= room, 0.0, left + room)


def without_rounding(sums: Floats, budgets: ArrayLike) -> Floats:
    """The sums, with the budget itself in place of any that differs from it by rounding alone."""
    return np.where(np.isclose(sums, budgets, rtol=2 * _ROUNDING, atol=0), budgets, sums)


def rounded_up(budget: float) -> str:
    """A positive budget in three digits or more, and never as less, which might buy too little."""
    decimals = 0 if budget > 100 else max(2, 2 - math.floor(math.log10(budget)))
    steps = math.ceil(budget * 10**decimals * (1 - _ROUNDING / 2))
    return f"{steps / 10**decimals:,.{decimals}f}"
