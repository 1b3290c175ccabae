"""One pair with its frailty integrated out, against 150-digit arithmetic."""

import mpmath as mp
import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from wearline.kernels.latent._grouped import tile_groups
from wearline.kernels.latent._single_pairs import single_pair_logp


def reference(point, start, end):
    """The sum over nodes, which are nudged apart by far less than a double can show."""
    *logs, phi = point
    rates = [mp.exp(x) * (1 + k * mp.mpf("1e-25")) for k, x in enumerate(logs)]
    nodes = [*rates, 0][start : end + 1]
    terms = (
        (1 + u / phi) ** -phi / mp.fprod(v - u for j, v in enumerate(nodes) if j != k)
        for k, u in enumerate(nodes)
    )
    return mp.log(mp.fprod(nodes[:-1]) * mp.fsum(terms))


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(st.floats(-7, 2.5), min_size=3, max_size=3),
    st.lists(st.integers(0, 3), min_size=2, max_size=2).filter(lambda x: min(x) < 3),
    st.floats(-2, 12),
    st.floats(-9, 1),
)
@example([0.0, 1.0, -1.0], [0, 3], 1.0, 0.0)  # far apart, where the closed form serves
@example([0.0, 0.0, 0.0], [0, 3], 1.0, -9.0)  # all but tied, where the series does
def test_either_side_of_the_switch_to_the_series(logs, move, log_phi, log_gap):
    (start, end), phi = sorted(move), np.exp(log_phi)
    logs = np.array([*logs, min(logs[0] + 10**log_gap, 2.5)])[[0, 3, 1, 2]]
    one, slots = np.ones(1), np.zeros((4, 0), np.int64)
    end += end == 3  # so that some moves end in the worst rating
    moves = np.array([start]), np.array([end])
    tiles = tile_groups(*moves, one, np.zeros((1, 0)), one, np.zeros(1, np.int64), slots)
    logp, by_logs, _, by_phi, rows = single_pair_logp(logs, np.zeros(0), phi * one, *tiles[:3])

    with mp.workdps(150):
        point, step = mp.matrix([*logs, phi]), mp.mpf("1e-30")
        exact = reference(point, start, end)
        moved = (reference(point + step * mp.eye(5)[:, k], start, end) for k in range(5))
        gradient = np.array([float((x - exact) / step) for x in moved])
    assert_allclose(logp, float(exact), rtol=0, atol=1e-9)
    assert_allclose([*by_logs, phi * by_phi[0]], gradient * [1, 1, 1, 1, phi], rtol=0, atol=1e-8)
    assert_allclose(rows[1, 0, 0], 1 + gradient[:4].sum() / phi, rtol=1e-8)
