"""Models with any moves: reference values, forecasts against SciPy, and messages."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.linalg import expm

import wearline as wl
from tests.models.moves import panels
from tests.support import DRAWS, massachusetts, mle, read, run
from wearline import forecast
from wearline.plots._prevalence import prevalence_table
from wearline.voi._briefing import Briefing, Question

PIPES = {"moves": panels.PIPE_MOVES, "exact": [4]}


@cache
def fitted():
    fit = mle(read(panels.pipes(), 5), factory=wl.hazard_model, **PIPES)
    return fit, forecast.intensities(fit).values[0, 0]


@pytest.mark.slow
def test_the_reference_log_likelihoods_on_massachusetts(real):
    data = massachusetts(real)
    neighbours = {a: [b for b in data.ratings if abs(a - b) == 1] for a in data.ratings}
    any_better = {a: [b for b in data.ratings if b > a or b == a - 1] for a in data.ratings}
    one, two = (mle(data, factory=wl.hazard_model, moves=x) for x in (neighbours, any_better))
    assert len(two.data) == 49_748
    assert one.max_log_likelihood == pytest.approx(-23476.1357, abs=1e-3)
    assert two.max_log_likelihood == pytest.approx(-17216.7665, abs=1e-3)
    down = [0.371329, 0.141754, 0.052529, 0.062127, 0.038279, 0.098013]
    assert_allclose(np.diag(forecast.intensities(two)[0, 0], 1), down, atol=1e-5)
    with pytest.warns(wl.FitWarning) as caught:
        three = mle(data, factory=wl.hazard_model, moves="any")
    assert [x.message.args[0].kind for x in caught] == ["not_estimable", "rate_of_zero"]
    assert "rate of 0 from 9 to 4, 8 to 4," in str(caught[1].message)
    assert three.max_log_likelihood == pytest.approx(-17000.50, abs=0.02)


@pytest.mark.slow
def test_nuts_finds_the_true_rates_and_effects():
    effects = {"x": ["down"], "z": ["down"]}
    fit = run(wl.hazard_model(read(panels.pipes(), 5), "~ x + z", **PIPES, effects=effects))
    rates = forecast.intensities(fit, at={"x": 0, "z": 0})
    found = [rates.sel(before=a, after=b) for a, b in panels.PIPES]
    found += list(fit.posterior["beta"].transpose("effect", ...))
    for draws, true in zip(found, [*panels.PIPES.values(), *panels.EFFECTS.values()], strict=True):
        assert abs(draws.mean() - true) < 3 * draws.std()
    assert fit.diagnose().ok


def test_default_priors_keep_a_move_that_never_happens_rare():
    moves = panels.PIPE_MOVES | {1: [2, 3, 4, 5]}
    fit = run(wl.hazard_model(read(panels.pipes(200), 5), moves=moves, exact=[4]), chains=2)
    rates = forecast.intensities(fit).quantile(0.95, DRAWS)
    assert rates.sel(before=1, after=5) < 0.02


def test_moves_from_a_rating_that_starts_no_pair_are_warned_of():
    with pytest.warns(wl.DataWarning, match="No pair starts from 4 and 5|No pair starts from 4, 5"):
        wl.hazard_model(read(panels.pipes(200), 5), moves="any")


def test_ends_and_lives_are_those_of_first_passage():
    fit, rates = fitted()
    ends = forecast.ends(fit).squeeze(DRAWS)
    for end in (4, 5):

        def density(t, end=end):
            return expm(rates * t)[0, :3] @ rates[:3, end - 1]

        chance, years = (quad(lambda t, n=n: t**n * density(t), 0, 600)[0] for n in (0, 1))
        assert ends["probability"].sel(end=end) == pytest.approx(chance)
        assert ends["years"].sel(end=end) == pytest.approx(years / chance)
    with pytest.warns(wl.FitWarning, match="forecast.ends"):
        assert np.isinf(forecast.expected_life(fit, until=4)).all()
    worn = forecast.expected_life(fit, until=3).item()
    assert worn == pytest.approx(np.linalg.solve(-rates[:2, :2], np.ones(2))[0])
    median = forecast.life_distribution(fit, quantiles=[0.5], until=3).item()
    assert expm(rates[:2, :2] * median)[0].sum() == pytest.approx(0.5, abs=1e-5)


def test_a_change_that_the_moves_cannot_produce_is_reported_with_its_line(tmp_path):
    table = panels.pipes(40)[["asset", "time", "rating"]]
    wrong = pd.DataFrame({"asset": 99, "time": [2000, 2002], "rating": [4, 5]})
    pd.concat([wrong, table]).to_csv(path := tmp_path / "pipes.csv", index=False)
    with pytest.warns(wl.DataWarning, match=r"(?s)(?=.*cannot lead from 4 to 5)(?=.*line 3)"):
        wl.hazard_model(read(path, 5), **PIPES)


def test_a_forecast_starts_from_what_a_censored_record_may_mean():
    table = panels.pipes(200).assign(rating=lambda x: x["coded"])
    last = pd.DataFrame({"asset": 999, "time": [2008.0, 2010.0], "rating": [1, 98], "x": 0, "z": 0})
    data = read(pd.concat([table, last.assign(built=2000)]), 5, censored=panels.CENSORED)
    fit = mle(data, factory=wl.hazard_model, **PIPES)
    right = expm(2 * forecast.intensities(fit).values[0, 0])[0] * [0, 1, 1, 0, 0]
    found = forecast.condition(fit, 0, start="latest").isel(asset=-1)
    assert_allclose(found.values.ravel(), right / right.sum(), atol=1e-9)


@pytest.mark.slow
def test_moves_up_beside_misrating_are_diagnosed():
    data = read(panels.misrated(300), 4)
    moves = {1: [2, 4], 2: [1, 3, 4], 3: [2, 4]}
    model = wl.hazard_model(data, moves=moves, exact=[4], terms=[wl.terms.Misrating()])
    with pytest.warns(wl.FitWarning) as caught:
        run(model, chains=2, tune=400, draws=400)
    assert any("hardly tell the moves from" in str(x.message) for x in caught)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moves": {1: [7]}}, "7"),
        ({"moves": "all"}, "any"),
        ({"moves": {1: [2], 2: [3]}, "exact": [5]}, "no move leads to 5"),
        (PIPES | {"effects": {"x": ["1 to 5"]}}, "no move '1 to 5'"),
    ],
)
def test_faulty_options_are_named(options, message):
    with pytest.raises(wl.WearlineError, match=message):
        wl.hazard_model(read(panels.pipes(40), 5), "~ x", **options)


def test_the_plots_show_the_rates_and_the_shares():
    fit, rates = fitted()
    assert f"{rates[0, 1]:.2g}" in [x.get_text() for x in wl.plots.moves(fit).texts]
    for panel in wl.plots.prevalence(fit):
        expected, observed = (line.get_ydata() for line in panel.lines[:2])
        assert_allclose(expected[:-1], np.array(observed[:-1], float), atol=0.07)


def test_under_the_true_model_no_share_drifts_though_assets_end_and_records_are_censored():
    table = panels.pipes(6000).assign(rating=lambda x: x["coded"])
    data = read(table, 5, censored=panels.CENSORED)
    fit = mle(data, "~ x + z", factory=wl.hazard_model, **PIPES, effects={"x": "down", "z": "down"})
    shares = prevalence_table(fit, 1).query("records > 500")
    error = np.sqrt(shares["expected"] * (1 - shares["expected"]) / shares["records"])
    assert len(shares) >= 30
    assert (abs(shares["observed"] - shares["expected"]) < 3.5 * error).all()
    assert "censored" not in forecast.intensities(fit).attrs["at"]


def test_the_report_counts_every_end_and_no_asset_that_has_ended(tmp_path):
    fit, rates = fitted()
    briefing, last = (
        Briefing(fit, Question(years=10, level=0.95, inspect=5, failure_cost=5.0)),
        fit.data.latest,
    )
    now, then = briefing.ended
    assert briefing.futures[0, 0, 0].sum() == (fit.data.standing["rating"] < 4).sum()
    assert "ended in 4" in briefing.futures.attrs["left_out"]
    alive = last.loc[fit.data.standing.index].query("rating < 4")
    each = zip(alive["rating"], briefing.origin - alive["time"], strict=True)
    right = np.sum([[expm(rates * (t + x))[k - 1, 3:].sum() for x in (0, 10)] for k, t in each], 0)
    assert_allclose([now.mean(), then.mean()], right, rtol=0.03)
    wl.report.write(fit, tmp_path / "pipes.html")
    assert "a final rating, 4 or 5" in (tmp_path / "pipes.html").read_text("utf-8")


def test_an_event_on_the_date_of_an_inspection_is_not_lost_in_silence():
    both = pd.DataFrame({"asset": 999, "time": [2000, 2002, 2002], "rating": [1, 2, 4]})
    data = read(pd.concat([panels.pipes(40)[list(both)], both]), 5)
    with pytest.warns(wl.DataWarning, match="2 records set aside, as an exactly timed rating"):
        wl.hazard_model(data, **PIPES)


def test_an_impossible_change_names_the_censored_code_and_the_way_out():
    wrong = pd.DataFrame({"asset": 999, "time": [2000, 2002, 2004], "rating": [5, 5, 98]})
    data = read(pd.concat([panels.pipes(40)[list(wrong)], wrong]), 5, censored=panels.CENSORED)
    with pytest.warns(wl.DataWarning, match="cannot lead from 5 to 98.*Add the moves"):
        wl.hazard_model(data, **PIPES)
    with pytest.raises(wl.DataError, match=r"nor among the codes \['98', '99'\].*censored="):
        read(wrong.replace(98, 97), 5, censored=panels.CENSORED)


def test_rates_that_are_not_estimable_give_lives_of_nan():
    with pytest.warns(wl.DataWarning, match="No pair starts"):
        model = wl.hazard_model(read(panels.pipes(120), 5), moves="any", exact=[4])
    with pytest.warns(wl.FitWarning):
        fit = wl.fit(model, method="mle", progress=False)
    assert "No asset was seen to leave rating 4" in str(fit)
    for life in (forecast.expected_life, forecast.life_distribution):
        with pytest.warns(wl.FitWarning):
            assert np.isnan(life(fit)).all()


def test_other_moves_are_not_set_beside_the_plain_models_rates():
    with pytest.raises(wl.WearlineError, match="lacks these moves"):
        wl.studies.beside_plain(fitted()[0])
