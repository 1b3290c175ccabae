"""Inspections that are off by one rating, as often up as down, but never off the scale."""

import numpy as np
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers


def misreading_matrix(error: float, size: int) -> Floats:
    """The law of `misread`, as (true, recorded)."""
    off = error / 2 * (np.eye(size, k=1) + np.eye(size, k=-1))
    return off + np.diag(1 - off.sum(axis=1))


def misread(
    ratings: NDArray[np.integer], error: float, size: int, rng: np.random.Generator
) -> Integers:
    """What inspections record of some true ratings."""
    u = rng.random(ratings.shape, np.float32)
    return (ratings + (u < error / 2) - (u > 1 - error / 2)).clip(0, size - 1)
