"""The covariates of a treatment may be given in any letter case, and as a table."""

import numpy as np
import pandas as pd
import pytest

import wearline as wl
from tests.support import laplace, records, simulated
from wearline.forecast import treatment_effect


@pytest.fixture(scope="module")
def fit():
    return laplace(wl.markov_hazard(simulated(records(400)), "~ salt * load", effects="shared"))


@pytest.mark.parametrize(
    "at",
    [
        {"load": 2},
        {"LOAD": 2},
        pd.Series({"Load": 2}),
        pd.DataFrame({"load": [2], "remark": "its own"}),
    ],
)
def test_every_spelling_gives_the_ratio_of_the_coefficients(fit, at):
    beta = fit.posterior["beta"]
    right = np.exp(beta.sel(effect="salt") + 2 * beta.sel(effect="salt:load")).median()
    found = treatment_effect(fit, {"Salt": 1}, {"salt": 0}, at=at)
    assert found.loc["life", "hazard_ratio"] == pytest.approx(right.item())


@pytest.mark.parametrize(
    ("treated", "at", "words"),
    [
        ({"SALT": 0}, None, "different values"),
        ({"slat": 1}, None, "Did you mean 'salt'"),
        ({"salt": 1, "Salt": 0}, None, "twice"),
        ({"salt": 1}, pd.DataFrame({"load": [1, 2]}), "2 rows"),
        ({"salt": 1}, pd.DataFrame({"laod": [1]}), "none of the model's columns"),
        ({"salt": [1, 2]}, None, "one value"),
    ],
)
def test_what_is_not_one_asset_is_refused(fit, treated, at, words):
    with pytest.raises(wl.WearlineError, match=words):
        treatment_effect(fit, treated, {"salt": 0}, at=at)
