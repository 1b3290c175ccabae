"""Plots take tables where they take dicts, and say so when they are given no fit."""

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import wearline as wl


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend(fit, at):
    return wl.plots.deterioration_curve(fit, at=at).get_legend_handles_labels()[1]


def test_curves_are_named_by_their_covariates_unless_the_rows_have_names(estimate):
    at = pd.DataFrame({"Salt": [1, 0], "load": 0.5, "remark": ["a", "b"]})
    assert legend(estimate, at) == ["Salt=1", "Salt=0"]
    assert legend(estimate, at[:1]) == ["load=0.5, Salt=1"]
    assert legend(estimate, at.set_index("remark")) == ["a", "b"]


def test_one_row_of_a_table_is_one_asset(estimate):
    at = {"salt": 1, "load": 0.5}
    by_dict = wl.plots.moves(estimate, at=at)
    by_table = wl.plots.moves(estimate, at=pd.DataFrame([at]))
    assert [x.get_text() for x in by_table.texts] == [x.get_text() for x in by_dict.texts]
    with pytest.raises(wl.WearlineError, match="one asset"):
        wl.plots.moves(estimate, at=pd.DataFrame([at, at]))


@pytest.mark.parametrize("plot", [wl.plots.forest, wl.plots.trace, wl.plots.rank])
def test_plots_of_draws_say_that_they_take_a_fit(plot, estimate):
    with pytest.raises(wl.WearlineError, match="takes a Fit"):
        plot(estimate.idata)
