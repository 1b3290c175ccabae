import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests.support import HAZARDS, expm


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_logp_and_gradients_match_the_matrix_exponential_at_ties(mode):
    hazards, years = pt.dvector(), pt.dscalar()
    logp = pm.logp(wl.Transition.dist(hazards, [0, 0, 1], years, weight=[1, 2, 3]), [2, 1, 3]).sum()
    function = pytensor.function(
        [hazards, years], [logp, *pt.grad(logp, [hazards, years])], mode=mode
    )

    def slow(x):
        return np.log(expm(x[:3], x[3])[[0, 0, 1], [2, 1, 3]]) @ [1, 2, 3]

    x = np.array([0.2, 0.2, 0.2, 3.0])
    value, *gradients = function(x[:3], x[3])
    assert_allclose(value, slow(x), rtol=1e-12)
    assert_allclose(
        np.hstack(gradients),
        [(slow(x + h) - slow(x - h)) / 2e-6 for h in 1e-6 * np.eye(4)],
        rtol=1e-6,
    )


def test_draws_follow_the_matrix_exponential():
    variable = wl.Transition.dist(HAZARDS, start=np.arange(4), interval=4.0, size=(20_000, 4))
    draws = pm.draw(variable, random_seed=0, mode="FAST_COMPILE")
    shares = (draws[..., None] == np.arange(4)).mean(axis=0)
    assert_allclose(shares, expm(HAZARDS, 4), atol=4 * np.sqrt(0.25 / 20_000))


def test_impossible_values_have_no_probability():
    logp = pm.logp(wl.Transition.dist(HAZARDS, start=1), [0, 4, -1])
    assert (logp.eval(mode="FAST_COMPILE") == -np.inf).all()


def test_needs_exactly_one_kind_of_hazards():
    with pytest.raises(wl.WearlineError, match="either hazards or log_hazards"):
        wl.Transition.dist(start=0)
