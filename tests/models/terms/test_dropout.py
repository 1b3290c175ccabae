import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests.support import (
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

LIFE = sum(1 / np.array(HAZARDS))


def thinned(count, lost_at=(7, 6), kept=0.6):
    """Simulated pairs, of which some that end in ``lost_at`` are lost, and marked so."""
    rng = np.random.default_rng(2)
    before, years = rng.choice(4, count, p=[0.5, 0.25, 0.15, 0.1]), rng.integers(1, 13, count)
    edges = np.array([expm(HAZARDS, z).cumsum(axis=1) for z in range(13)])[years, before]
    after = (edges < rng.random((count, 1))).sum(axis=1)
    pairs = pd.DataFrame({"before": 9 - before, "after": 9 - after, "interval": years})
    gone = pairs["after"].isin(lost_at) & (rng.random(count) > kept)
    return pairs.assign(
        gone=gone, after=pairs["after"].mask(gone, pairs["before"]), x=rng.random(count)
    )


def read(pairs):
    return wl.read_pairs(pairs, scale=SCALE)


@pytest.mark.parametrize("lost", ["gone", "unknown"])
def test_the_likelihood_equals_enumeration(lost):
    pairs = thinned(80)
    pairs = pairs if lost == "gone" else pairs[~pairs["gone"]]
    model = wl.dropout_hazard(read(pairs), "~ x", lost_at=[7, 6], lost=lost)
    point, logp = check_densities(model)
    kept, expected = np.r_[1, 1, point["retention"]], []
    for row in pairs.itertuples():
        p = expm(np.exp(point["intercept"] + row.x * point["beta"]), row.interval)[9 - row.before]
        own = p @ (1 - kept) if row.gone else (p * kept)[9 - row.after]
        expected.append(np.log(own / (p @ kept) if lost == "unknown" else own))
    assert_allclose(likelihood_of(model).logp(point), expected, atol=1e-10)
    assert logp == pytest.approx(sum(expected))


def test_without_losses_it_is_the_plain_model():
    data = simulated(records(100))
    plain = mle(data)
    point = {"intercept": plain.posterior["intercept"].values[0, 0], "retention": np.ones(1)}
    for lost in ("unknown", "improved"):
        logp = likelihood_of(wl.dropout_hazard(data, lost_at=[6], lost=lost)).logp(point)
        assert logp.sum() == pytest.approx(plain.max_log_likelihood)


@pytest.mark.parametrize("lost", ["gone", "unknown"])
@pytest.mark.slow
def test_with_two_fifths_of_the_fast_pairs_lost_only_the_corrected_life_covers_the_truth(lost):
    pairs = thinned(100_000)
    pairs = pairs if lost == "gone" else pairs[~pairs["gone"]]
    fit = run(wl.dropout_hazard(read(pairs), lost_at=[7, 6], lost=lost), draws=2500)
    assert fit.diagnose().ok
    assert covers(fit, retention=0.6, intercept=np.log(HAZARDS))
    life = wl.studies.beside_plain(fit, level=0.95, progress=False).loc["life"]
    assert life["dropout_hazard", "2.5%"] < LIFE < life["dropout_hazard", "97.5%"]
    assert life["markov_hazard", "2.5%"] > LIFE


@pytest.mark.slow
def test_reverse_bias():
    pairs = thinned(100_000, lost_at=[9])
    fit = run(wl.dropout_hazard(read(pairs[~pairs["gone"]]), lost_at=[9]))
    assert covers(fit, retention=0.6, life=LIFE)


def test_it_warns_when_the_prior_decides():
    pairs = pd.DataFrame({"before": 1, "after": [1] * 80 + [2] * 20, "interval": 1})
    model = wl.dropout_hazard(wl.read_pairs(pairs, scale=[1, 2]), lost_at=[2])
    with pytest.warns(wl.FitWarning) as caught:
        run(model, target_accept=0.95)
    assert any("The prior decides" in str(x.message) for x in caught)


def test_a_loss_that_lost_at_cannot_explain_is_set_aside():
    pairs = pd.DataFrame({"before": [9, 8, 8, 8, 6], "after": [8, 7, 7, 9, 9], "interval": 1})
    with pytest.warns(wl.DataWarning, match="1 pair of 5 set aside"):
        likelihood = likelihood_of(wl.dropout_hazard(read(pairs), lost_at=[7]))
    assert list(likelihood.observed[1]) == [1, 2, 2, 4]
    with pytest.raises(wl.DataError, match="true and false"):
        wl.dropout_hazard(read(pairs.assign(gone="perhaps")), lost_at=[7], lost="gone")


@pytest.mark.slow
def test_treatments_match_a_simulation_of_the_six_processes():
    slow, fast = thinned(100_000), thinned(50_000, lost_at=[9])
    pairs = pd.concat([slow.assign(treated=False), fast.assign(treated=True)])
    pairs = pairs[~pairs["gone"]]
    study = wl.studies.treatments(
        read(pairs),
        treated="treated",
        lost_at=[7, 6],
        missing_at=[9],
        draws=2500,
        seed=1,
        progress=False,
    )
    effect = study.effects["mean"]
    assert_allclose(effect.groupby(level=[0, 1]).sum(), 0, atol=1e-12)
    rates = {
        k: wl.forecast.hazards(x).mean(["chain", "draw"]).values for k, x in study.fits.items()
    }
    assert_allclose(effect["all", 7], expm(rates[5], 5)[0] - expm(rates[3], 5)[2], atol=0.005)

    stays = np.random.default_rng(0).exponential(1 / rates[3], (200_000, 3))
    stays = stays[stays.sum(axis=1) < np.quantile(stays.sum(axis=1), pairs["treated"].mean())]
    assert study.processes["mean"].iloc[3] == pytest.approx(stays.sum(axis=1).mean(), rel=0.02)
    untreated = np.bincount(1 + (stays[:, 1:].cumsum(axis=1) < 5).sum(axis=1)) / len(stays)
    assert_allclose(effect["fast", 8], expm(rates[1], 5)[0] - untreated, atol=0.01)
