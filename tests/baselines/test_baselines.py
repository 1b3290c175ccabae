import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests.support import HAZARDS, SCALE, expm, nyc, pairs, simulated
from wearline import baselines

MATRIX = expm(HAZARDS, 1)


def exact(steps=(1, 2, 4)):
    """Pairs weighted by their exact probabilities."""
    rows = [
        (9 - i, 9 - j, z, 1e4 * np.linalg.matrix_power(MATRIX, z)[i, j])
        for z in steps
        for i, j in zip(*np.triu_indices(4), strict=True)
    ]
    table = pd.DataFrame(rows, columns=["before", "after", "interval", "n"])
    return wl.read_pairs(table, scale=SCALE, weight="n")


@pytest.mark.parametrize("method", ["extended", "mle", "least_squares"])
def test_the_methods_that_heed_the_interval_find_the_matrix(method):
    assert_allclose(baselines.transition_matrix(exact(), method=method), MATRIX, atol=1e-6)


def test_counting_reproduces_the_reports_table(real):
    counts = np.array(
        [
            [1150, 828, 106, 18, 4],
            [0, 2999, 1389, 205, 10],
            [0, 0, 9927, 2821, 254],
            [0, 0, 0, 8239, 1522],
            [0, 0, 0, 0, 3430],
        ]
    )
    found = baselines.transition_matrix(nyc(real, merged=True), method="counting")
    assert_allclose(found, counts / counts.sum(axis=1, keepdims=True), atol=1e-15)


def test_extended_counting_agrees_with_maximum_likelihood(real):
    with pytest.warns(wl.DataWarning, match="less than half a step"):
        one, two = (
            baselines.transition_matrix(nyc(real, merged=True), method=x)
            for x in ("extended", "mle")
        )
    assert_allclose(one, two, atol=1e-6)


def test_life_and_curve_follow_from_the_matrix():
    matrix = baselines.transition_matrix(exact([1]), method="counting", step=1)
    assert_allclose(
        baselines.expected_life(matrix), np.linalg.inv(np.eye(3) - MATRIX[:3, :3]).sum(1)
    )
    curve = baselines.expected_rating(matrix, 30)
    assert curve.sel(year=7) == pytest.approx(expm(HAZARDS, 7)[0] @ SCALE)
    fits = baselines.rating_curve(matrix, 30)
    a, b, c, d = fits.loc["logistic", "coefficients"]
    error = a + b / (1 + np.exp(c * (curve["year"] - d))) - curve
    assert np.sqrt((error**2).mean()) == pytest.approx(fits.loc["logistic", "rmse"])

    two = baselines.transition_matrix(pairs([(1, 1, 1)] * 9 + [(1, 2, 1)], [1, 2]), method="mle")
    best = baselines.rating_curve(two).iloc[0]
    assert best.name == "exponential"
    assert_allclose(best["coefficients"], [2, -1, -np.log(0.9)], atol=1e-5)


def ageing(stay):
    rows = [
        (1, 1 + k, 1, age, 1000 * p)
        for age in range(40)
        for k, p in enumerate([stay(age), 1 - stay(age)])
    ]
    table = pd.DataFrame(rows, columns=["before", "after", "interval", "age", "n"])
    return wl.read_pairs(table, scale=[1, 2], weight="n")


def test_counting_by_age_band():
    data = ageing(lambda age: 0.95 if age < 10 else 0.8)
    matrix = baselines.transition_matrix(data, method="counting", age_bands=[10, 20])
    assert_allclose(matrix.sel(before=1, after=1), [0.95, 0.8, 0.8])
    assert baselines.expected_life(matrix).item() == pytest.approx(
        (1 - 0.95**10) / 0.05 + 0.95**10 / 0.2
    )


def test_the_weibull_shortcut_finds_its_parameters():
    matrix = baselines.weibull_shortcut(ageing(lambda age: np.exp(-0.01 * (age + 1) ** 0.8)))
    assert_allclose([matrix.attrs["theta"], matrix.attrs["alpha"]], [[0.01], [0.8]], rtol=1e-5)
    survival = np.exp(-0.01 * (np.arange(300) ** 0.8).cumsum())
    assert baselines.expected_life(matrix).item() == pytest.approx(survival.sum(), rel=1e-4)


def test_the_bootstrap_resamples_assets():
    """Each asset's pair stands ten times, which must not narrow the interval."""
    table = pd.DataFrame(
        {"before": 1, "after": [1] * 300 + [2] * 100, "interval": 1, "id": range(400)}
    )
    data = wl.read_pairs(table.loc[table.index.repeat(10)], scale=[1, 2], asset="id")
    matrix = baselines.transition_matrix(data, method="counting", bootstrap=500, seed=1)
    row = baselines.interval(matrix).loc[1, 2]
    assert row["estimate"] == 0.25
    assert row["95%"] - row["5%"] == pytest.approx(2 * 1.645 * np.sqrt(0.25 * 0.75 / 400), rel=0.12)
    assert baselines.interval(baselines.expected_life(matrix)).loc[1, "estimate"] == 4


def test_short_intervals_and_empty_rows_are_reported():
    data = pairs([(1, 1, 0.2), (1, 2, 1)])
    with pytest.warns(wl.DataWarning) as caught:
        matrix = baselines.transition_matrix(data, method="extended")
    assert ["1 pair of 2 span" in str(x.message) for x in caught] == [True, False]
    assert matrix.attrs["pairs_under_half_a_step"] == 1
    assert matrix.sel(before=2).isnull().all()
    assert baselines.expected_life(matrix).isnull().all()


def test_estimators_side_by_side(data):
    found = wl.studies.compare_estimators(data, robustness=True, repeats=2, seed=1, progress=False)
    life, truth = found.life["all pairs"], sum(1 / np.array(HAZARDS))
    # Counting takes two years for one.
    assert life["counting"] < 0.7 * life["markov_hazard"]
    assert life["markov_hazard"] == pytest.approx(truth, rel=0.2)
    assert life["extended"] == pytest.approx(life["mle"], rel=1e-5)
    assert np.isnan(found.life.loc["counting", "from the best rating"])
    assert "No pair informs" in " ".join(found.notes["warning"])
    assert len(found.plot("no long intervals").lines) == 5


def test_sample_sizes_follow_the_root_n_law(data):
    table = wl.studies.pairs_needed(
        data, sizes=[500, 8000], repeats=3, precision=0.03, seed=1, progress=False
    )
    assert table["life_error"][500] / table["life_error"][8000] == pytest.approx(4, rel=0.25)
    assert list(table["enough"]) == [False, True]
    table = wl.studies.assets_needed(
        simulated(), sizes=[20, 2000], repeats=5, seed=1, progress=False
    )
    assert list(table["enough"]) == [False, True]
