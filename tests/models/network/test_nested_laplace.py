"""The integration over scales, on a likelihood that no quadratic fits far from its mode."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from wearline.models.network._nested_laplace import LatentNormal, Scales


@pytest.mark.parametrize("seed", range(5))
def test_a_likelihood_that_bends_upwards_gives_no_scale_all_the_weight(seed):
    def log_likelihood(x):
        return (0.8 * x + 4 * x**2 - 4 * x**4).sum(), 0.8 + 8 * x - 16 * x**3

    half_normal = Scales(np.arange(2), np.eye(2), lambda z: 0.3 * ndtri(0.5 + ndtr(z) / 2))
    latent = LatentNormal(log_likelihood, np.ones(2), [half_normal], np.zeros(2, bool))
    assert latent.draws(96, np.random.default_rng(seed)).efficiency > 0.5
