"""What `voi.inspection` makes of ratings that its costs leave out, and of the wait for a year."""

import pandas as pd
import pytest

import wearline as wl


def test_a_work_that_an_omitted_rating_makes_free_is_named(estimate):
    costs = {"nothing": [0, 1, 15, 150], "overlay": {7: 10}, "replace": 100}
    with pytest.warns(wl.DataWarning, match=r"'overlay'. has no cost for rating 9, 8, 6,"):
        omitted = wl.voi.inspection(estimate, costs, years=3)
    stated = wl.voi.inspection(estimate, costs | {"overlay": [0, 0, 10, 0]}, years=3)
    assert omitted.values.equals(stated.values)


@pytest.mark.parametrize(
    "costs",
    [
        {"replace": {6: 100}, "wait": {6: 50}},
        {"replace": {6: 100}, "carry on": [0, 0, 5, 50]},
        {"replace": {7: 100}, "patch": 5},
        pd.DataFrame({7: [5, 30], 6: [90, 30]}, ["wait", "replace"]),
    ],
)
def test_a_work_is_not_mistaken_for_waiting(estimate, costs):
    with pytest.warns(wl.DataWarning, match="'replace' is free there"):
        wl.voi.inspection(estimate, costs)


@pytest.mark.parametrize("name", ["wait", "Do_nothing", "carry on"])
def test_waiting_is_free_in_good_ratings_without_a_warning(estimate, name):
    omitted = wl.voi.inspection(estimate, {name: {7: 5, 6: 90}, "repair": 30}, years=3)
    stated = wl.voi.inspection(estimate, {name: [0, 0, 5, 90], "repair": 30}, years=3)
    assert omitted.total == stated.total > 0


def test_a_choice_among_years_says_that_it_leaves_out_the_wait(estimate):
    costs = {"wait": {6: 90}, "repair": 30}
    several = wl.voi.inspection(estimate, costs, years=[1, 5])
    assert "not ranked by the whole expected cost" in several.note
    assert "whole expected cost" not in wl.voi.inspection(estimate, costs, years=5).note
