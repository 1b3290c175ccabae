"""The assets to watch, against the exact probabilities of the forward algorithm."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import wearline as wl
from tests.networks import example, read
from tests.support import laplace
from wearline.forecast._shares import whole_assets
from wearline.forecast._watch import are_alike, assets_to_watch

POOR = np.array([0, 0, 0, 0, 0, 1, 1.0])


def test_the_list_is_of_the_likeliest_assets_and_not_of_the_luckiest():
    fit = laplace(wl.network_model(read(example(300))), 50)
    requests = whole_assets(fit, None, None, 400, 1)
    ((request, rows),) = requests
    exact = pd.Series(request.mean_chances(np.array([10.0]))[:, 0] @ POOR, rows.index)
    watched = assets_to_watch(requests, POOR, 10, pd.Series(1.0, rows.index))
    assert (rows["rating"][watched.index] > 4).all()
    # 400 draws of 64 paths leave a standard error of at most 0.003.
    assert_allclose(watched["chance"], exact[watched.index], atol=0.012)
    assert exact[watched.index].mean() > exact[rows["rating"] > 4].nlargest(10).mean() - 0.006


def test_a_list_is_alike_if_its_end_is_within_a_tenth_of_its_third():
    assert are_alike(pd.DataFrame({"size": 1.0, "chance": np.linspace(0.21, 0.2, 10)}))
    assert not are_alike(pd.DataFrame({"size": np.arange(10.0, 0, -1), "chance": 0.2}))
