"""The later rows of a one-way transition matrix P from its first, without a series for each.

P commutes with Q, so ``u[a] P[a + 1, b] = (u[a] - u[b]) P[a, b] + u[b - 1] P[a, b - 1]``, where
``u`` is hazard × interval. That subtracts, so it serves only while the rates are moderate.
``work`` is as `set_rates` left it, and only the ratings from ``low`` to ``high`` matter.
"""

from wearline.core._arrays import Floats
from wearline.kernels.chains._series import NODE, RATE
from wearline.kernels.chains._uniformisation import TOP
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import add, helper, load, store

_MOST_GROWTH = 200.0  # of a rounding error, from the first row to the last


@helper
def can_derive_rows(work: Floats, low: int, high: int) -> bool:
    """Whether no rate is so large that digits would be lost, or so small that P would underflow."""
    product, growth, factor = lanes.full(-1.0), 1.0, 1 + lanes.largest(load(work, TOP))
    for k in range(low, high):
        product, growth = product * load(work, RATE + k), growth * factor
    return growth < _MOST_GROWTH and lanes.largest(product) < -1e-150


@helper
def derive_rows(work: Floats, matrix: Floats, at: int, low: int, high: int, size: int) -> None:
    """Fill in the matrix that starts at the row ``at``."""
    lanes.keep_loops()
    for a in range(low, high):
        row, rate = at + a * size, load(work, RATE + a)
        inverse = 1.0 / rate
        for b in range(a + 1, high + 1):
            arriving = load(work, RATE + b - 1) * load(matrix, row + b - 1)
            value = (rate - load(work, RATE + b)) * load(matrix, row + b) + arriving
            store(matrix, row + size + b, value * inverse)


@helper
def derive_rows_back(
    work: Floats, matrix: Floats, at: int, low: int, high: int, size: int, adjoint: Floats
) -> None:
    """The reverse of `derive_rows`, just before `pass_time_back`."""
    lanes.keep_loops()
    for a in range(high - 1, low - 1, -1):
        row, rate = a * size, load(work, RATE + a)
        inverse = 1.0 / rate
        for b in range(a + 1, high + 1):
            g, own = load(adjoint, row + size + b) * inverse, load(matrix, at + row + b)
            add(adjoint, row + b, g * (rate - load(work, RATE + b)))
            add(adjoint, row + b - 1, g * load(work, RATE + b - 1))
            add(work, NODE + a - low, g * (own - load(matrix, at + row + size + b)))
            add(work, NODE + b - low, 0.0 - g * own)
            add(work, NODE + b - 1 - low, g * load(matrix, at + row + b - 1))
