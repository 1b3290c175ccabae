"""The tape against PyTensor's own value and gradient."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numba.core.runtime import _nrt_python, rtsys
from numpy.testing import assert_allclose

import wearline as wl
from tests.factories import small_models
from tests.support import reduced_of, slopes
from wearline.inference._density import Density
from wearline.inference._recording import Tape
from wearline.models._pytensor import INTERPRETED

MODELS = small_models()
PRIORS = {
    "Beta": {"alpha": 2, "beta": 3},
    "Cauchy": {"alpha": 0, "beta": 1},
    "Exponential": {"lam": 2},
    "Gamma": {"alpha": 2, "beta": 3},
    "HalfCauchy": {"beta": 2},
    "HalfNormal": {"sigma": 2},
    "InverseGamma": {"alpha": 2, "beta": 3},
    "Laplace": {"mu": 0.1, "b": 2},
    "LogNormal": {"mu": 1, "sigma": 2},
    "Logistic": {"mu": 1, "s": 2},
    "StudentT": {"nu": 4, "mu": 1, "sigma": 2},
    "TruncatedNormal": {"mu": 1, "sigma": 2, "lower": 0, "upper": 3},
    "Uniform": {"lower": -1, "upper": 2},
    "Weibull": {"alpha": 2, "beta": 3},
}


def check(model, density):
    x = density.start + np.random.default_rng(0).normal(0, 0.3, len(density.start))
    cuts = zip(model.value_vars, density._slices, density._shapes, strict=True)
    point = {value: x[cut].reshape(shape) for value, cut, shape in cuts}
    with np.errstate(all="ignore"):
        right = model.logp().eval(point, mode=INTERPRETED)
    assert density(x)[0] == pytest.approx(right, abs=1e-10)
    assert_allclose(density(x)[1], slopes(density, x), rtol=1e-6, atol=1e-6)


def arrays_left_by(density):
    """How many of the arrays that compiled code makes for one gradient it does not free."""
    _nrt_python.memsys_enable_stats()
    try:
        before = rtsys.get_allocation_stats()
        density(density.start)
        after = rtsys.get_allocation_stats()
    finally:
        _nrt_python.memsys_disable_stats()
    assert after.alloc > before.alloc
    return (after.alloc - before.alloc) - (after.free - before.free)


@pytest.mark.parametrize("kind", MODELS)
def test_every_factory_goes_on_a_tape_and_so_compiles_no_graph(kind):
    reduced, density = reduced_of(MODELS[kind](), "nuts")
    assert isinstance(density._alive, Tape)
    check(reduced.model, density)
    assert arrays_left_by(density) == 0


def test_the_usual_priors_go_on_a_tape():
    with pm.Model(check_bounds=False) as model:
        for name, parameters in PRIORS.items():
            getattr(pm, name)(name, **parameters, shape=2)
    density = Density(model, reduced=True)
    assert isinstance(density._alive, Tape)
    check(model, density)


def test_a_graph_that_a_tape_cannot_hold_is_compiled():
    with pm.Model() as model:
        pm.Potential("wave", pt.sin(pm.Normal("x")))
    density = Density(model, reduced=True)
    assert not isinstance(density._alive, Tape)
    check(model, density)


def test_a_prior_that_a_tape_lacks_gives_the_same_posterior_as_one_that_it_has(data):
    """A skew of 0 makes the two the same law."""
    priors = [
        wl.Prior("Normal", mu=-1, sigma=0.1),
        wl.Prior("SkewNormal", mu=-1, sigma=0.1, alpha=0),
    ]
    one, two = (
        reduced_of(wl.markov_hazard(data, priors={"intercept": x}), "nuts")[1] for x in priors
    )
    assert_allclose(one(one.start)[1], two(one.start)[1], rtol=1e-9)
    assert arrays_left_by(two) == 0
