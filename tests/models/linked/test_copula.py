import mpmath as mp
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import log_ndtr, logsumexp

import wearline as wl
from tests.support import DRAWS, covers, reduced_of, run, slopes
from wearline.kernels import transition_logp
from wearline.kernels.latent._copulas import FAMILIES, partner
from wearline.models._pytensor import INTERPRETED
from wearline.models.linked._linked_gamma import copula_logp

HAZARDS = ([0.3, 0.2, 0.1], [0.15, 0.1])
SCALES = ([9, 8, 7, 6], ["good", "fair", "poor"])
PHI = (2.0, 1.0)


def levels(family, tau, count, rng):
    """By Marshall and Olkin's mixtures, which share nothing with the product's transform."""
    if family == "gaussian" or tau == 0:
        rho = np.sin(np.pi * tau / 2)
        return stats.norm.cdf(rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], count))
    waits = rng.exponential(size=(count, 2))
    if family == "clayton":
        a = 2 * tau / (1 - tau)
        return (1 + waits / rng.gamma(1 / a, size=(count, 1))) ** (-1 / a)
    a = 1 - tau
    scale = np.cos(np.pi * a / 2) ** (1 / a)
    mixer = stats.levy_stable.rvs(a, 1, scale=scale, size=(count, 1), random_state=rng)
    return np.exp(-((waits / mixer) ** a))


def sides(family="gumbel", tau=0.5, groups=150, size=4):
    rng = np.random.default_rng(0)
    frailty = stats.gamma.ppf(levels(family, tau, groups, rng), PHI, scale=1 / np.array(PHI))
    member, found = np.repeat(np.arange(groups), size), []
    for k in (0, 1):
        assets = pd.DataFrame({"u": np.log(frailty[member, k]), "x": rng.normal(size=len(member))})
        assets["site"] = [f"s{g:04}" for g in member]
        table = wl.simulate_inspections(
            HAZARDS[k], assets=assets, effects={"u": 1}, scale=SCALES[k], max_age=0, seed=k
        )
        found.append(wl.read_inspections(table, asset="asset", scale=SCALES[k]))
    return found


def only(data, keep):
    pairs = data.pairs[keep(data.pairs["site"].str[1:].astype(int))]
    return wl.read_pairs(pairs, scale=data.ratings, asset="asset")


def exact_log_density(family, v, w, tau):
    """The log of C's mixed derivative at two normal scores, by differences in 150 digits."""
    if family == "gaussian":
        # C is the normal law's integral, so its derivative by u is the conditional law.
        rho = mp.sin(mp.pi * tau / 2)
        level = lambda y: mp.ncdf((y - rho * v) / mp.sqrt(1 - rho**2))  # noqa: E731
        return mp.log((level(w + H) - level(w - H)) / (mp.ncdf(w + H) - mp.ncdf(w - H)))

    def cdf(u, v):
        if family == "gumbel":
            a = 1 / (1 - tau)
            return mp.exp(-(((-mp.log(u)) ** a + (-mp.log(v)) ** a) ** (1 / a)))
        a = 2 * tau / (1 - tau)
        return (u**-a + v**-a - 1) ** (-1 / a)

    (a, b), (c, d) = ((mp.ncdf(x - H), mp.ncdf(x + H)) for x in (v, w))
    return mp.log((cdf(b, d) - cdf(a, d) - cdf(b, c) + cdf(a, c)) / (b - a) / (d - c))


H = mp.mpf(10) ** -25


@pytest.mark.parametrize("tau", [0.05, 0.4, 0.85])
@pytest.mark.parametrize("family", FAMILIES)
def test_densities_and_gradients_match_differences_of_c_far_into_the_tails(family, tau):
    lead, q = np.repeat([-7.0, -1, 0.5, 7], 4), np.tile([-6.0, -0.3, 1, 6], 4)
    k = FAMILIES.index(family)
    other, *derivatives = partner(k, lead, q, tau)
    with mp.workdps(150):
        at = [[mp.mpf(x) for x in (*pair, tau)] for pair in zip(lead, other, strict=True)]
        exact = np.array([exact_log_density(family, *x) for x in at], float)
        exact_slopes = [
            [
                mp.diff(
                    lambda t, x=x, j=j: exact_log_density(family, *x[:j], t, *x[j + 1 :]),
                    x[j],
                    h=1e-12,
                )
                for x in at
            ]
            for j in range(3)
        ]

    # The kernel's transform, by the change of variables.
    assert_allclose((other**2 - q**2) / 2 - np.log(derivatives[1]), exact, atol=1e-8)
    for found, h in zip(derivatives, 1e-6 * np.eye(3), strict=True):
        ahead, behind = (partner(k, lead + a, q + b, tau + c)[0] for a, b, c in (h, -h))
        assert_allclose(found, (ahead - behind) / 2e-6, atol=1e-6)

    # The model's own density.
    inputs = pt.dvectors(3)
    logp = copula_logp(family, *inputs)
    function = pytensor.function(inputs, [logp, *pt.grad(logp.sum(), inputs)], mode=INTERPRETED)
    value, *gradient = function(-log_ndtr(lead), -log_ndtr(other), np.full(16, tau))
    assert_allclose(value, exact, atol=1e-8)
    chain = [-np.exp(stats.norm.logpdf(x) - log_ndtr(x)) for x in (lead, other)] + [1]
    for found, factor, expected in zip(gradient, chain, exact_slopes, strict=True):
        assert_allclose(found * factor, np.array(expected, float), rtol=1e-6, atol=1e-6)


def small(family, two_step=False):
    first, second = sides(groups=16, size=3)
    first, second = only(first, lambda g: g > 1), only(second, lambda g: g < 14)
    if two_step:
        first = run(wl.mixed_hazard(first, group="site"), method="mle")
    second = wl.mixed_hazard(second, "~ x", group="site", effects="shared")
    return wl.copula_hazard(first, second, group="site", copula=family)


@pytest.mark.parametrize(
    ("family", "two_step"), [*((x, False) for x in FAMILIES), ("gumbel", True)]
)
def test_the_sampled_reduced_model_has_the_full_density(family, two_step):
    model = small(family, two_step)
    found, density = reduced_of(model, "nuts")
    x = density.start + np.random.default_rng(0).normal(0, 0.5, len(density.start))
    assert_allclose(density(x)[1], slopes(density, x), rtol=1e-5, atol=1e-5)

    def logs(x):
        draws = density.labelled(density.expand(x[None]), chain=[0], draw=[0])
        return np.log(found.restore(draws, None)["frailty"].values[0, 0])

    z = np.arange(len(x))[-32:].reshape(2, 16)
    steps = [1e-5 * np.isin(np.arange(len(x)), row) for row in z]
    jacobian = np.stack([(logs(x + h) - logs(x - h)) / 2e-5 for h in steps], axis=-1)
    if two_step:  # one z of each group moves nothing, and is standard normal
        idle = abs(jacobian[:, 0]).argmin(axis=-1)
        change = np.log(abs(jacobian).max(axis=-1)).sum()
        change += stats.norm.logpdf(x[z[idle, np.arange(16)]]).sum()
    else:
        change = np.linalg.slogdet(jacobian)[1].sum()
    point = {
        value.name: x[cut].reshape(shape)
        for value, cut, shape in zip(
            found.model.value_vars[:-1], density._slices, density._shapes, strict=False
        )
    }
    with np.errstate(all="ignore"):
        expected = model.compile_logp(mode="FAST_COMPILE")(point | {"frailty_log__": logs(x)})
    assert density(x)[0] == pytest.approx(expected + change, abs=2e-4)


@pytest.mark.parametrize("tau", [0.2, 0.7])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_the_integral_over_frailties_matches_a_fine_grid(family, tau):
    data = sides(family, tau, groups=12)
    found, density = reduced_of(wl.copula_hazard(*data, group="site", copula=family), "mle")
    share = (tau + 1) / 2 if family == "gaussian" else tau
    x = np.log(np.r_[share / (1 - share), HAZARDS[0], PHI[0], HAZARDS[1], PHI[1]])
    point = {name: value[0] for name, value in density.expand(x[None]).items()}

    scores = np.linspace(-6, 6, 601)
    with np.errstate(all="ignore"):
        grid = copula_logp(
            family, -log_ndtr(scores)[:, None], -log_ndtr(scores), pt.as_tensor(np.float64(tau))
        )
        grid = grid.eval(mode=INTERPRETED)
    parts = []
    for own, hazards, phi in zip(data, HAZARDS, PHI, strict=True):
        frailty = stats.gamma.ppf(stats.norm.cdf(scores), phi, scale=1 / phi)
        logp = transition_logp(
            frailty[:, None, None] * hazards, own._start, own._end, own._interval
        )
        parts.append(
            logp[0].reshape(601, 12, -1).sum(-1).T + stats.norm.logpdf(scores) + np.log(0.02)
        )
    expected = logsumexp(parts[0][:, :, None] + parts[1][:, None] + grid, axis=(1, 2))
    assert_allclose(found.cluster_logp(point), expected, atol=1e-3)
    assert_allclose(density(x)[1], slopes(density, x), atol=0.02)


@pytest.mark.parametrize(
    ("family", "tau"), [("gaussian", 0), ("gumbel", 0.3), ("gumbel", 0.7), ("clayton", 0.7)]
)
@pytest.mark.slow
def test_nuts_recovers_tau(family, tau):
    fit = run(wl.copula_hazard(*sides(family, tau, 200, 6), group="site", copula=family))
    assert fit.diagnose().ok
    assert fit.posterior["tau"].std() < 0.08
    assert covers(fit, tau=tau, first_phi=PHI[0], second_phi=PHI[1])
    assert covers(fit, first_intercept=np.log(HAZARDS[0]), second_intercept=np.log(HAZARDS[1]))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_the_true_family_wins_on_a_large_sample(family):
    table = wl.studies.compare_copulas(*sides(family, 0.5, 600, 8), group="site", progress=False)
    assert table.index[0] == family
    assert table.index[-1] == "independent"
    assert abs(table["tau"].iloc[0] - 0.5) < 3 * table["tau_std_error"].iloc[0]
    limit = {"gumbel": 2 - 2**0.5, "clayton": 2**-0.5, "gaussian": 0}[family]
    assert table["tail_dependence"].iloc[0] == pytest.approx(limit, abs=0.06)


@pytest.fixture(scope="module")
def split():
    cheap, costly = sides(tau=0.7, groups=200)
    return cheap, only(costly, lambda g: g < 100), only(costly, lambda g: g >= 100)


@pytest.fixture(scope="module")
def joint(split):
    return run(wl.copula_hazard(*split[:2], group="site"))


def held_out_score(fit, pairs):
    rates = wl.forecast.hazards(fit, at=pairs.pairs[["site"]], draws=200).values.reshape(200, -1, 2)
    logp = transition_logp(rates, pairs._start, pairs._end, pairs._interval)[0]
    return (logsumexp(logp, axis=0) - np.log(200)).mean()


@pytest.mark.slow
def test_the_cheap_side_improves_the_forecast_of_the_costly_one(split, joint):
    cheap, costly, unseen = split
    alone = held_out_score(run(wl.mixed_hazard(costly, group="site")), unseen)
    first = run(wl.mixed_hazard(cheap, group="site"), method="mle")
    two_step = run(wl.copula_hazard(first, costly, group="site"))
    for fit in (joint, two_step):
        assert held_out_score(fit.side("second"), unseen) > alone + 0.02
    assert "first_phi" not in two_step.posterior
    with pytest.raises(wl.WearlineError, match="held fixed"):
        two_step.side("first")
    assert len(wl.plots.paired_frailties(two_step).collections) == 2


@pytest.mark.slow
def test_laplace_agrees_with_nuts(split, joint):
    fit = run(wl.copula_hazard(*split[:2], group="site"), method="laplace", draws=100)
    for name in ("tau", "frailty", "second_intercept"):
        ours, theirs = fit.posterior[name], joint.posterior[name]
        assert (abs(ours.mean(DRAWS) - theirs.mean(DRAWS)) < 0.45 * theirs.std(DRAWS)).all()


def test_sides_are_saved_reported_and_plotted(joint, tmp_path):
    joint.save(tmp_path / "fit.nc")
    again = wl.load(tmp_path / "fit.nc")
    assert again._description == joint._description
    xr.testing.assert_equal(*(wl.forecast.hazards(x.side("second")) for x in (joint, again)))
    assert "100 groups on both sides, 0 on this side only" in str(again.data["second"].report)
    assert list(again.side("second").summary().index[:2]) == ["life", "stay[good]"]
    ax = wl.plots.paired_frailties(again)
    assert [len(x.get_offsets()) for x in ax.collections] == [100, 100]
    with pytest.raises(wl.WearlineError, match=r"fit\.side"):
        wl.forecast.expected_life(joint)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_the_prior_draws_have_the_dependence_asked_for(family):
    priors = {"tau": wl.Prior("Uniform", lower=0.599, upper=0.601)}
    model = wl.copula_hazard(*sides(groups=500, size=1), group="site", copula=family, priors=priors)
    draws = pm.sample_prior_predictive(4, model=model, random_seed=1).prior["frailty"].values[0]
    assert np.mean([stats.kendalltau(*x.T)[0] for x in draws]) == pytest.approx(0.6, abs=0.04)


def test_bad_sides(split):
    cheap, costly, unseen = split
    with pytest.raises(wl.DataError, match="No group is on both sides"):
        wl.copula_hazard(costly, unseen, group="site")
    with pytest.raises(wl.WearlineError, match="Did you mean 'gumbel'"):
        wl.copula_hazard(cheap, costly, group="site", copula="gumble")
    with pytest.raises(wl.WearlineError, match="mixed_hazard"):
        wl.copula_hazard(wl.markov_hazard(cheap), costly, group="site")
    with pytest.raises(wl.WearlineError, match="between 0 and 1"):
        wl.copula_hazard(cheap, costly, group="site", priors={"tau": wl.Prior("Normal")})


@pytest.mark.filterwarnings("ignore::wearline.FitWarning")  # the fit only has to exist
def test_an_edited_fit_is_not_taken_for_an_unedited_one():
    table = wl.simulate_inspections([0.2, 0.1], assets=20, max_age=0, seed=1)
    data = wl.read_inspections(table, asset="asset", scale=[1, 2, 3])
    with wl.mixed_hazard(data, group="asset") as model:
        pm.Potential("belief", -model["phi"])
    edited = wl.fit(model, method="prior", draws=2, seed=1, progress=False)
    with pytest.raises(wl.WearlineError, match="a fit of such an unedited model"):
        wl.copula_hazard(edited, data, group="asset")
