"""Following the advice of `compare` gives a ranking."""

import pandas as pd
import pytest

import wearline as wl
from tests.support import mle, read
from wearline.diagnostics import common_rows, compare

# Rows are set aside on purpose, and the fits need only exist.
pytestmark = pytest.mark.filterwarnings(
    "ignore::wearline.DataWarning", "ignore::wearline.FitWarning"
)


def repaired():
    """Records of which some last ones follow an overlay, and the log of those."""
    table = wl.simulate_inspections([0.3, 0.2, 0.1], assets=120, inspections=3, max_age=6, seed=1)
    last = table.groupby("asset").tail(1).iloc[::3]
    table.loc[last.index, "rating"] = 1
    log = pd.DataFrame({"asset": last["asset"], "kind": "overlay", "date": last["time"] - 0.01})
    return table, log


def refitted(data, makers):
    fits = {name: make(data) for name, make in makers.items()}
    with pytest.raises(wl.WearlineError, match="common_rows"):
        compare(fits)
    shared = common_rows(fits)
    fits = {name: make(shared) for name, make in makers.items()}
    assert len(compare(fits)) == len(makers)
    return fits


@pytest.mark.parametrize("order", [["plain", "repairs"], ["repairs", "plain"]])
def test_no_model_takes_the_improved_pairs_in_again(order):
    table, log = repaired()
    makers = {"plain": mle, "repairs": lambda x: mle(x, factory=wl.repair_recovery, repairs=log)}
    fits = refitted(read(table), {name: makers[name] for name in order})
    assert len(fits["repairs"].data) == (table.groupby("asset")["rating"].diff() >= 0).sum()


def test_the_improved_pairs_that_every_fit_used_are_kept():
    table, log = repaired()
    table["load"] = pd.Series(table.index % 7, dtype=float).mask(table.index < 30)
    options = {"factory": wl.repair_recovery, "repairs": log, "effects": "shared"}
    makers = {x: lambda data, x=x: mle(data, x, **options) for x in ("~ 1", "~ load")}
    assert len(refitted(read(table), makers)["~ 1"].data) == 2 * (120 - 10)


@pytest.mark.slow
def test_every_model_gets_the_pairs_from_construction_that_one_adds():
    table = wl.simulate_inspections([0.3, 0.2, 0.1], assets=60, inspections=3, max_age=6, seed=1)
    makers = {"plain": mle, "weibull": lambda x: mle(x, factory=wl.weibull_hazard)}
    fits = refitted(read(table, built="built"), makers)
    assert len(fits["plain"].data) == (table["time"] > table["built"]).sum()
