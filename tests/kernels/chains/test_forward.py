"""The forward algorithm along a run of like steps, against 50-digit arithmetic."""

import mpmath
import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from wearline.kernels.chains._chain_tiles import Batch, StepKind, tile_chains
from wearline.kernels.chains._forward import chain_logp

SIZE = 7
ERROR = 0.8 * np.eye(SIZE) + 0.1 * np.eye(SIZE, k=1) + 0.1 * np.eye(SIZE, k=-1)
HISTORIES = np.array([[0, 1, 3, 2, 6], [5, 4, 5, 6, 6], [2, 2, 2, 2, 2], [1, 6, 6, 5, 6]])


def exactly(logs, history):
    generator = mpmath.zeros(SIZE)
    for k, log in enumerate(logs):
        generator[k, k], generator[k, k + 1] = -mpmath.exp(log), mpmath.exp(log)
    matrix, state = mpmath.expm(generator), mpmath.matrix([ERROR[:, history[0]].tolist()])
    for record in history[1:]:
        state = state * matrix * mpmath.diag(ERROR[:, record].tolist())
    return mpmath.log(sum(state))


def by_the_kernel(logs):
    count, steps = HISTORIES[:, 1:].shape
    ones, zeros = np.ones((count, steps)), np.zeros((count, steps), np.int64)
    layout = ones, ones, np.zeros((count, steps, 0)), zeros, HISTORIES[:, 1:], zeros
    batch = Batch(
        (StepKind(),) * steps, np.arange(count), HISTORIES[:, 0], *layout, zeros, zeros + 6
    )
    tiles, lane = tile_chains([batch], count)
    weight = np.bincount(lane, minlength=tiles.first.size).reshape(tiles.first.shape) * 1.0
    unknowns = np.array(logs), np.zeros(0), np.zeros((0, 1)), ERROR, np.zeros((0, SIZE, SIZE))
    tiles = tiles._replace(given=tiles.given[:0])
    found = chain_logp(*unknowns, np.zeros((SIZE - 1, 0), np.int64), *tiles, weight)
    return found[6].ravel()[lane], found[1]


@settings(max_examples=15)
@given(st.lists(st.floats(-12, 2), min_size=SIZE - 1, max_size=SIZE - 1))
@example([-1.0] * 6)
@example([0.34, -12.0] * 3)  # the largest rates at which rows are derived from the first
@example([-12.0, -12.0, -12.0, 0.34, 0.34, 0.34])
@example([0.34, 0.34, 0.34, -12.0, -12.0, -12.0])
@example([3.0, -2.0] * 3)
@example([-70.0] * 6)
def test_a_shared_matrix_keeps_ten_digits_whether_its_rows_are_summed_or_derived(logs):
    logp, gradient = by_the_kernel(logs)
    with mpmath.workdps(50 if min(logs) > -20 else 250):
        right, step = [exactly(logs, x) for x in HISTORIES], mpmath.mpf("1e-20")
        moved = [[x + step * (k == own) for k, x in enumerate(logs)] for own in (0, 3, 5)]
        slopes = [(sum(exactly(own, x) for x in HISTORIES) - sum(right)) / step for own in moved]
    assert_allclose(logp, np.array(right, float), rtol=0, atol=1e-10)
    assert_allclose(gradient[[0, 3, 5]], np.array(slopes, float), rtol=0, atol=1e-9)
