import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests.support import (
    DRAWS,
    HAZARDS,
    SCALE,
    check_densities,
    covers,
    expm,
    likelihood_of,
    mle,
    records,
    run,
    simulated,
)
from wearline.models._attach import recipe_of

ERROR = np.array([[0.9, 0.1, 0, 0], [0.05, 0.85, 0.1, 0], [0, 0.1, 0.85, 0.05], [0, 0, 0.15, 0.85]])
INITIAL = np.array([0.4, 0.3, 0.2, 0.1])
# From R's msm 1.7, by msm_misrated.R.
MSM_AT_THE_TRUTH, MSM_MAXIMUM = -2206.30973017, -2204.12617490


def panel(assets, visits=6):
    """Simulated records, with the true rating beside each."""
    rng = np.random.default_rng(0)
    x, first = rng.normal(size=assets), rng.choice(4, assets, p=INITIAL)
    stays = rng.exponential(1 / (np.exp(0.3 * x)[:, None] * HAZARDS)) * (
        np.arange(3) >= first[:, None]
    )
    years = np.c_[np.zeros(assets), rng.uniform(1, 3, (assets, visits - 1)).cumsum(axis=1)]
    true = (stays.cumsum(axis=1)[:, None] <= years[..., None]).sum(axis=-1).ravel()
    seen = (ERROR.cumsum(axis=1)[true] < rng.random((len(true), 1))).sum(axis=1)
    columns = {"asset": np.repeat(np.arange(assets) + 10_000, visits), "time": 2000 + years.ravel()}
    return pd.DataFrame(columns | {"x": np.repeat(x, visits), "rating": 9 - seen, "true": 9 - true})


def enumerated(point, own):
    """The probability of a history's records together with each sequence of true ratings."""
    rates = np.exp(point["intercept"] + own["x"].iloc[0] * point["beta"])
    steps = [expm(rates, z) for z in np.diff(own["time"])]
    joint = np.zeros((4,) * len(own))
    for true in itertools.product(range(4), repeat=len(own)):
        joint[true] = point["initial"][true[0]] * point["error"][true, 9 - own["rating"]].prod()
        joint[true] *= np.prod([p[a, b] for p, a, b in zip(steps, true, true[1:], strict=False)])
    return joint


@pytest.mark.parametrize("reach", [1, 2])
def test_the_likelihood_equals_enumeration(reach):
    table = panel(30, 4).drop(index=[3, 6, 7])
    model = wl.misrated_hazard(simulated(table), "~ x", reach=reach)
    point, logp = check_densities(model)
    expected = [np.log(enumerated(point, own).sum()) for _, own in table.groupby("asset")]
    assert_allclose(likelihood_of(model).logp(point), expected, atol=1e-10)
    assert logp == pytest.approx(sum(expected))


def test_without_errors_it_is_the_plain_model_given_the_first_record():
    table = records(100)
    plain, first = mle(simulated(table)), 9 - table.groupby("asset")["rating"].first()
    point = {
        "intercept": plain.posterior["intercept"].values[0, 0],
        "error": np.eye(4),
        "initial": INITIAL,
    }
    logp = likelihood_of(wl.misrated_hazard(simulated(table))).logp(point)
    assert (logp - np.log(INITIAL[first])).sum() == pytest.approx(plain.max_log_likelihood)

    from_new = wl.read_inspections(table, asset="asset", scale=SCALE, built="built", from_new="all")
    model = wl.misrated_hazard(from_new)
    plain = likelihood_of(wl.markov_hazard(from_new)).logp(point).sum()
    assert likelihood_of(model).logp(point).sum() == pytest.approx(plain)
    check_densities(model)


def test_it_agrees_with_msm():
    model = wl.misrated_hazard(simulated(panel(400)), "~ x")
    centre = recipe_of(model).description.regression.centre[0]
    point = {"centred_intercept": np.log(HAZARDS) + 0.3 * centre, "beta": np.full(3, 0.3)}
    logp = likelihood_of(model).logp(point | {"error": ERROR, "initial": INITIAL})
    assert logp.sum() == pytest.approx(MSM_AT_THE_TRUTH, abs=1e-6)
    # msm's optimiser stops a little short of the top.
    assert 0 <= run(model, method="mle").max_log_likelihood - MSM_MAXIMUM < 0.1


@pytest.mark.slow
def test_nuts_recovers_the_truth_and_the_true_ratings():
    table = panel(600)
    fit = run(wl.misrated_hazard(simulated(table), "~ x"))
    assert fit.diagnose().ok
    assert covers(fit, intercept=np.log(HAZARDS), beta=0.3, initial=INITIAL)
    error = fit.posterior["error"]
    assert (abs(error.mean(DRAWS) - ERROR) <= 3 * error.std(DRAWS)).all()
    assert sum(x.startswith("error") for x in fit.summary().index) == 10

    likeliest = wl.forecast.unseen_ratings(fit).idxmax(axis=1).to_numpy()
    assert (likeliest != table["true"]).mean() < 0.7 * (table["rating"] != table["true"]).mean()
    one = fit.posterior.isel(chain=[0], draw=[0])
    joint = enumerated({name: x.values[0, 0] for name, x in one.items()}, table[:6])
    margins = [np.moveaxis(joint, k, 0).reshape(4, -1).sum(axis=1) / joint.sum() for k in range(6)]
    assert_allclose(fit._description.unseen(fit.data, one)[:6], margins, atol=1e-10)


def test_an_improvement_that_errors_cannot_explain_starts_a_new_history():
    table = pd.DataFrame(
        {"asset": "a", "time": range(2000, 2009), "rating": [9, 8, 7, 6, 7, 8, 9, 8, 7]}
    )
    model = wl.misrated_hazard(simulated(table))
    likelihood = likelihood_of(model)
    assert list(likelihood.entry) == [0, 0, 0, 0, 0, 1, 1]
    assert "2 improvements put down to errors, and 1 of more than 2" in str(likelihood.data.report)
    point = {"intercept": np.log(HAZARDS), "error": ERROR, "initial": INITIAL}
    assert np.isfinite(likelihood.logp(point)).all()
    with pytest.raises(wl.WearlineError, match="whole histories"):
        wl.misrated_hazard(wl.read_pairs(likelihood.data.pairs[:2], scale=SCALE))
