"""Formulas as users of other tools write them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests.support import mle


def exact_pairs(name, hazards):
    """Invented counts of a year's pairs, at a hazard for each value of one column."""
    rows = []
    for value, hazard in hazards.items():
        stay = np.exp(-hazard)
        rows += [(1, 1, 1, value, 1000 * stay), (1, 2, 1, value, 1000 * (1 - stay))]
    return pd.DataFrame(rows, columns=["before", "after", "interval", name, "n"])


def read(table):
    return wl.read_pairs(table, scale=[1, 2], weight="n")


def effects(data, formula):
    fit = mle(data, formula, effects="shared")
    return fit.summary().filter(like="beta", axis=0)["estimate"].to_dict()


SQUARES = read(
    exact_pairs("x", {x: 0.1 * np.exp(0.5 * x**2) for x in (1, 2, 0, -1)}).assign(
        z=[0, 0, 1, 1] * 2
    )
)


@pytest.mark.parametrize(
    ("formula", "meant"),
    [
        *[(f"~ x + {power}", r"I\(x\*\*2\)") for power in ("x**2", "x^2", "x*x", "x:x", "(x)**2")],
        ("~ x*z*x", r"I\(x\*\*2\)"),
        ("~ np.exp(x)**3", r"I\(np.exp\(x\)\*\*3\)"),
    ],
)
def test_a_power_that_vanishes_is_warned_of(formula, meant):
    with pytest.warns(wl.DataWarning, match=meant):
        wl.markov_hazard(SQUARES, formula)


def test_a_true_power_and_the_square_of_a_sum_are_not():
    assert effects(SQUARES, "~ x + I(x**2)")["beta[I(x ** 2)]"] == pytest.approx(0.5)
    assert len(effects(SQUARES, "~ (x + z)**2")) == 3


@pytest.mark.parametrize(
    ("order", "limit"), [(["low", "medium", "high"], "'medium'"), ([5, 10, 20], "10")]
)
def test_an_ordered_category_is_compared_by_its_order(order, limit, tmp_path):
    table = exact_pairs("load", dict(zip(order, [0.1, 0.2, 0.2], strict=True)))
    data = read(table.astype({"load": pd.CategoricalDtype(order, ordered=True)}))
    for formula, sign in ((f"I(load >= {limit})", 1), (f"C({limit} > load)", -1)):
        assert_allclose([*effects(data, f"~ {formula}").values()], [sign * np.log(2)], rtol=1e-5)
    mle(data, f"~ I(load >= {limit})").save(tmp_path / "fit.nc")
    rates = wl.forecast.hazards(wl.load(tmp_path / "fit.nc"), at={"load": order})
    assert_allclose(rates.values.ravel(), [0.1, 0.2, 0.2], rtol=1e-5)
    with pytest.raises(wl.WearlineError, match="has no category 'heavy'"):
        wl.markov_hazard(data, "~ I(load > 'heavy')")


def test_an_ordered_category_keeps_the_alphabets_reference_level():
    table = exact_pairs("load", {"low": 0.1, "medium": 0.2, "high": 0.4})
    ordered = table.astype({"load": pd.CategoricalDtype(["low", "medium", "high"], ordered=True)})
    for formula in ("~ load", "~ C(load, contr.treatment('low'))"):
        assert effects(read(ordered), formula) == pytest.approx(effects(read(table), formula))


@pytest.mark.parametrize("words", [("FALSE", "TRUE"), ("false", "true"), (False, True)])
@pytest.mark.parametrize("name", ["pairs.csv", "pairs.xlsx", None])
def test_true_and_false_are_understood_in_any_spelling(words, name, tmp_path):
    source = table = exact_pairs("coastal", dict(zip(words, [0.1, 0.25], strict=True)))
    if name is not None:
        source = tmp_path / name
        (table.to_csv if name.endswith("csv") else table.to_excel)(source, index=False)
    fit = mle(read(source), "~ coastal")
    for at in ({"coastal": "TRUE"}, {"coastal": True}, {"coastal": 1}, table.tail(1)):
        assert wl.forecast.expected_life(fit, at=at).item() == pytest.approx(4, rel=1e-5)
    assert wl.forecast.simulate(fit, 0, draws=1).sum() == pytest.approx(2000)


def test_a_spline_takes_the_fits_own_latest_records_and_warns_only_far_beyond_them():
    assets = pd.DataFrame({"adt": np.linspace(100, 5000, 200)})
    table = wl.simulate_inspections([0.3, 0.2], assets=assets, max_age=4, seed=1)
    table["adt"] *= 1.02 ** (table["time"] - 2000)
    data = wl.read_inspections(table, asset="asset", scale=[1, 2, 3])
    fits = [
        mle(data, f"~ bs(adt, df=3{x})", effects="shared") for x in ("", ", extrapolation='clip'")
    ]
    assert data.latest["adt"].max() > data.pairs["adt"].max()
    assert_allclose(*(wl.forecast.condition(x, 5, start="latest") for x in fits))
    with pytest.warns(wl.DataWarning, match="A spline was fitted on adt from 100 to .* 50000"):
        wl.forecast.hazards(fits[0], at={"adt": 50_000})
