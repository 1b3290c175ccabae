"""The sampler's statistics, under the names that ArviZ looks for."""

import shutil
import warnings
from pathlib import Path

import arviz as az
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import wearline as wl

RELEASED = {"lp": "logp", "tree_depth": "depth", "reached_max_treedepth": "maxdepth_reached"}


def test_nuts_gives_arviz_its_names_and_keeps_the_released_ones(nuts):
    statistics = nuts.idata.sample_stats
    for standard, released in RELEASED.items():
        assert_array_equal(statistics[standard], statistics[released])
    assert {"diverging", "energy", "energy_error", "n_steps", "step_size"} <= set(statistics)
    assert float(statistics["acceptance_rate"].mean()) == pytest.approx(0.8, abs=0.1)


def test_metropolis_gives_the_names_that_apply_to_it(data):
    fit = wl.fit(wl.markov_hazard(data), method="metropolis", seed=1, progress=False)
    assert set(fit.idata.sample_stats) == {"lp", "logp", "acceptance_rate"}


@pytest.mark.parametrize("name", ["format1_markov_pymc6.nc", "format2_markov_pymc5.nc"])
def test_a_fit_of_an_earlier_release_gains_the_names(name, tmp_path):
    path = shutil.copy(Path(__file__).with_name("saved") / name, tmp_path)
    statistics = wl.load(path).idata.sample_stats
    with xr.open_dataset(path, group="sample_stats") as stored:
        for standard, released in RELEASED.items():
            assert standard not in stored
            assert_array_equal(statistics[standard], stored[released])


@pytest.mark.skipif(not hasattr(az, "diagnose"), reason="ArviZ 0.23 has no diagnose")
def test_arviz_checks_the_depth_of_the_trees(nuts):
    with warnings.catch_warnings(record=True, action="always") as said:
        _, found = az.diagnose(nuts.idata, show_diagnostics=False, return_diagnostics=True)
    # ArviZ 1.3 itself uses a name that xarray has deprecated. Nothing else may be said.
    assert all("DataTree.ds is deprecated" in str(x.message) for x in said)
    assert found["treedepth"]["n_max"] == 0
    assert {"divergent", "bfmi"} <= set(found)
