"""The kinds of array that pass between the layers."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def ranges(first: Integers, length: Integers) -> Integers:
    """The positions in several ranges, one range after the other."""
    return np.repeat(first - (length.cumsum() - length), length) + np.arange(length.sum())


def whole_copies(weight: Floats) -> Integers:
    """How many rows each weight stands for. A fraction is spread over the next whole number."""
    return np.ceil(weight - 1e-9).clip(1).astype(np.int64)
