import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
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

RECOVERY = {
    "overlay": np.array([[1, 0, 0, 0], [0.9, 0.1, 0, 0], [0.7, 0.2, 0.1, 0], [0.5, 0.3, 0.1, 0.1]]),
    "patch": np.array([[1, 0, 0, 0], [0.3, 0.7, 0, 0], [0.1, 0.4, 0.5, 0], [0.1, 0.1, 0.4, 0.4]]),
}


def repaired(assets=800):
    """Simulated histories, with repairs at random times of which half lose their date."""
    rng, rows, log = np.random.default_rng(0), [], []
    for asset in range(assets):
        rating, now = rng.choice(4, p=[0.55, 0.25, 0.1, 0.1]), 2000.0
        rows.append((asset, now, SCALE[rating]))
        for _ in range(3):
            end = now + rng.uniform(1, 3)
            for date in [*np.sort(rng.uniform(now, end, rng.choice(3, p=[0.5, 0.4, 0.1]))), end]:
                rating, now = rng.choice(4, p=expm(HAZARDS, date - now)[rating].clip(0)), date
                if date < end:
                    kind = rng.choice(list(RECOVERY))
                    rating = rng.choice(4, p=RECOVERY[kind][rating])
                    log.append((asset, kind, date if rng.random() < 0.5 else np.nan, end))
            rows.append((asset, now, SCALE[rating]))
    table = pd.DataFrame(rows, columns=["asset", "time", "rating"])
    return simulated(table), pd.DataFrame(log, columns=["asset", "kind", "date", "by"])


def one_pair(before, after, repairs, years=4.0):
    table = pd.DataFrame({"asset": "a", "time": [2000, 2000 + years], "rating": [before, after]})
    others = pd.DataFrame(
        {"asset": np.repeat(["y", "z"], 2), "time": [2000, 2001] * 2, "rating": [9, 8] * 2}
    )
    log = pd.DataFrame(
        [("a", kind, date) for kind, date in repairs], columns=["asset", "kind", "date"]
    )
    return wl.repair_recovery(simulated(pd.concat([table, others])), repairs=log)


def enumerated(before, after, repairs, years=4.0, hazards=HAZARDS):
    """The probability of every sequence of ratings just before and after the repairs."""
    repairs = sorted(repairs, key=lambda x: x[1])
    stretches = [expm(hazards, z) for z in np.diff([2000, *(x[1] for x in repairs), 2000 + years])]
    joint = np.zeros((4, 4) * len(repairs))
    for unseen in itertools.product(range(4), repeat=2 * len(repairs)):
        path = [9 - before, *unseen, 9 - after]
        joint[unseen] = np.prod(
            [p[path[2 * n], path[2 * n + 1]] for n, p in enumerate(stretches)]
            + [RECOVERY[x[0]][unseen[2 * n], unseen[2 * n + 1]] for n, x in enumerate(repairs)]
        )
    return joint


def truth(model, hazards=HAZARDS):
    kinds = recipe_of(model).description.repairs.kinds
    return {"intercept": np.log(hazards), "recovery": np.array([RECOVERY[k] for k in kinds])}


def unseen(model):
    point = truth(model)
    draws = xr.Dataset(
        {
            k: ([*DRAWS, *(f"{k}{n}" for n in range(x.ndim))], x[None, None])
            for k, x in point.items()
        }
    )
    return recipe_of(model).description.unseen(recipe_of(model).data, draws)


@settings(max_examples=15)
@given(
    st.sampled_from(SCALE),
    st.sampled_from(SCALE),
    st.lists(st.floats(-6, 2.5), min_size=3, max_size=3),
)
def test_dated_repairs_equal_enumeration(before, after, logs):
    repairs = [("patch", 2001.5), ("overlay", 2003.0)]
    model = one_pair(before, after, repairs)
    expected = enumerated(before, after, repairs, hazards=np.exp(logs)).sum()
    found = likelihood_of(model).logp(truth(model, np.exp(logs)))[0]
    assert np.exp(found) == pytest.approx(expected, rel=1e-7, abs=1e-14)


def test_the_unseen_ratings_equal_enumeration():
    repairs = [("patch", 2001.5), ("overlay", 2003.0)]
    joint = enumerated(7, 8, repairs)
    margins = [np.moveaxis(joint, k, 0).sum(axis=(1, 2, 3)) / joint.sum() for k in range(4)]
    found = unseen(one_pair(7, 8, repairs)).sort_index(level="date")
    assert_allclose(found.to_numpy().reshape(4, 4), margins, atol=1e-12)


@pytest.mark.parametrize("kinds", [["patch"], ["patch", "patch"], ["patch", "overlay"]])
def test_undated_repairs_equal_quadrature_over_their_dates(kinds):
    def chance(dates):
        total, now = np.eye(4)[2], 0
        for date, kind in sorted([*zip(dates, kinds, strict=True), (1.0, "overlay")]):
            total, now = total @ expm(HAZARDS, date - now) @ RECOVERY[kind], date
        return (total @ expm(HAZARDS, 4 - now))[1]

    def integral(fixed):
        if len(fixed) == len(kinds):
            return chance(fixed)
        nodes, weights = np.polynomial.legendre.leggauss(8)
        pieces = itertools.pairwise(sorted([0, 1, 4, *fixed]))  # smooth between the kinks
        return sum(
            w * (b - a) / 8 * integral([*fixed, a + (b - a) * (x + 1) / 2])
            for a, b in pieces
            for x, w in zip(nodes, weights, strict=True)
        )

    model = one_pair(7, 8, [("overlay", 2001.0), *((kind, np.nan) for kind in kinds)])
    assert likelihood_of(model).logp(truth(model))[0] == pytest.approx(
        np.log(integral([])), abs=1e-9
    )
    assert_allclose(unseen(model)["after"].sum(axis=1), np.ones(len(kinds) + 1))


def test_the_reduced_model_has_the_full_density():
    data, log = repaired(150)
    data.pairs["x"], data.improved["x"] = data.pairs["interval"] ** 2, 1.0
    model = wl.repair_recovery(data, "~ x", repairs=log)
    point, logp = check_densities(model)
    assert likelihood_of(model).logp(point).sum() == pytest.approx(logp)


def test_without_repairs_it_is_the_plain_model():
    data, log = (
        simulated(records(100)),
        pd.DataFrame({"asset": ["A001"], "kind": [None], "date": [2001]}),
    )
    plain = mle(data)
    model = wl.repair_recovery(data, repairs=log)
    point = {"intercept": plain.posterior["intercept"].values[0, 0]}
    assert likelihood_of(model).logp(point).sum() == pytest.approx(plain.max_log_likelihood)
    assert run(model, method="mle").max_log_likelihood == pytest.approx(plain.max_log_likelihood)


@pytest.fixture(scope="module")
def fit():
    data, log = repaired()
    return run(wl.repair_recovery(data, repairs=log))


@pytest.mark.slow
def test_nuts_recovers_the_truth(fit):
    assert fit.diagnose().ok
    assert covers(fit, intercept=np.log(HAZARDS))
    draws = fit.posterior["recovery"]
    gap = abs(draws.mean(DRAWS) - np.array(list(RECOVERY.values())))
    assert (gap <= 3 * draws.std(DRAWS)).all()
    assert len(fit.data.improved) == 0


@pytest.mark.slow
def test_what_a_repair_buys(fit):
    gains = wl.forecast.repair_gains(fit, level=0.99).loc["overlay", 7]
    assert gains["ratings 0.5%"] < 0.7 * 2 + 0.2 < gains["ratings 99.5%"]
    assert gains["years 0.5%"] < 0.7 * (1 / 0.3 + 5) + 0.2 * 5 < gains["years 99.5%"]
    assert [ax.get_title("left") for ax in wl.plots.recovery_matrices(fit)] == list(RECOVERY)


@pytest.mark.slow
def test_forecasts_follow_a_schedule(fit):
    schedule = {8: "patch", 3: "overlay"}
    found = wl.forecast.condition(fit, [2, 3, 10], start=7, repairs=schedule, draws=20)
    rates = np.exp(fit.posterior["intercept"].values[0, 0])
    overlay, patch = fit.posterior["recovery"].values[0, 0]
    third = expm(rates, 3)[2] @ overlay
    expected = [expm(rates, 2)[2], third, third @ expm(rates, 5) @ patch @ expm(rates, 2)]
    assert_allclose(found[0, 0], expected, atol=1e-12)
    counts = wl.forecast.simulate(
        fit, [2, 3, 10], start=[7] * 2000, repairs=schedule, draws=20, seed=1
    )
    assert_allclose(counts.mean(DRAWS) / 2000, found.mean(DRAWS), atol=0.01)
    with pytest.raises(wl.WearlineError, match="Did you mean 'patch'"):
        wl.forecast.condition(fit, 5, repairs={1: "pach"})


def test_awkward_repairs_have_a_rule_and_a_line_in_the_report():
    ratings = {"a": [8, 9, 8], "b": [8, 7, 8], "c": [7, 9, 8], "d": [9, 8, 7]}
    rows = [(k, 2000 + 2 * n, x) for k, own in ratings.items() for n, x in enumerate(own)]
    data = simulated(pd.DataFrame(rows, columns=["asset", "time", "rating"]))
    log = [("a", 2002), ("b", 2002), ("nobody", 2001), ("d", 1990), ("d", 2004), ("d", np.nan)]
    log = pd.DataFrame(log, columns=["asset", "date"]).assign(kind="patch")
    with pytest.warns(wl.DataWarning, match="4 of 6 repairs set aside"):
        model = wl.repair_recovery(data, repairs=log)
    used = recipe_of(model).data
    assert used.report.counts == {
        "repair outside the surveys": 2,
        "improved rating": 1,
        "repair in an unknown interval": 1,
        "repair of an unknown asset": 1,
    }
    assert used.report.rows_read == used.report.rows_used + 5 == 18
    assert list(used.report.set_aside["line"][1:]) == [2, 3, 4, 5]
    assert list(used.pairs["repairs"][:4]) == ['[["patch", 2.0]]', "", "", '[["patch", 0.0]]']
    for words in ("taken to follow", "taken to precede", "1 improvement with no repair"):
        assert words in str(used.report)
    assert np.isfinite(likelihood_of(model).logp(truth(model))).all()
    with pytest.warns(wl.FitWarning) as caught:
        run(model)
    assert any("what 'patch' does from rating" in str(x.message) for x in caught)
    assert len(recipe_of(wl.markov_hazard(used)).data) == len(data)


def test_a_log_with_its_own_headers_dates_and_a_kind_spelt_two_ways(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("Works\nid;work;done\n0012;patch;25.03.2019\n0012;Patch.;\n0047;;01.07.2020\n")
    with pytest.warns(wl.DataWarning, match="Patch., patch count as different kinds"):
        log = wl.read_repairs(path, asset="id", kind="work", date="done")
    assert list(log.table["asset"]) == ["0012", "0012"]
    assert_allclose(log.table["date"], [2019.23, np.nan], atol=0.005)
    assert "1 row set aside" in str(log)


def test_a_dated_repair_that_is_listed_twice_counts_once():
    with pytest.warns(wl.DataWarning, match="1 row set aside for repeating"):
        model = one_pair(7, 9, [("patch", 2001.0)] * 2 + [("patch", np.nan)] * 2)
    assert recipe_of(model).data.pairs["repairs"][0].count("patch") == 3


def test_pairs_without_ids_are_refused_before_the_log_is_read():
    pairs = wl.read_pairs(pd.DataFrame({"before": [9], "after": [8], "interval": [2]}), scale=SCALE)
    log = pd.DataFrame({"asset": ["a"], "kind": ["patch"], "date": [2001]})
    with pytest.raises(wl.WearlineError, match="Use read_inspections"):
        wl.repair_recovery(pairs, repairs=log)


def test_a_log_is_joined_on_an_id_whose_header_has_a_slash():
    table = pd.DataFrame({"Route/No": "A", "time": [2000, 2004, 2008], "rating": [2, 1, 2]})
    data = wl.read_inspections(table, asset="Route/No", scale=[1, 2])
    log = pd.DataFrame({"Route/No": ["A"], "kind": "patch", "date": 2002})
    assert len(wl.repair_recovery(data, repairs=log).coords["pair"]) == 2
