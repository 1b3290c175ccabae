import errno
import importlib
import json
import pkgutil
import shutil
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5netcdf
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import wearline as wl
import wearline.models
from tests.factories import figure, small_models
from tests.support import mle, records, simulated
from wearline.models._term_table import TERMS
from wearline.models.ratings._term import Term

SAVED = Path(__file__).with_name("saved")
ROOT = Path(__file__).parents[2]


@pytest.fixture
def path(nuts, tmp_path):
    nuts.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize("name", ["nuts", "estimate"])
def test_a_fit_comes_back_whole(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    again = wl.load(tmp_path / "fit.nc")
    xr.testing.assert_equal(again.posterior, fit.posterior)
    assert_frame_equal(again.summary(), fit.summary())
    assert (again.settings, again.versions, again.diagnose()) == (
        fit.settings,
        fit.versions,
        fit.diagnose(),
    )
    assert type(again.idata) is type(fit.idata)
    refit = wl.fit(again.model, **again.settings, progress=False)
    xr.testing.assert_equal(refit.posterior, fit.posterior)


def test_every_option_and_column_survives(tmp_path):
    table = records(200).rename(columns={"load": "橋長 m/s"})
    table = table.assign(
        seen=pd.Timestamp("2020-04-01"),
        flag=table.salt == 1,
        sparse=pd.array([1, None] * 600, "Int64"),
        note=["a", None] * 600,
        nothing=None,
        grade=pd.Categorical(["x", "y"] * 600, ["y", "x"], ordered=True),
    )
    table.loc[4, "rating"] = np.nan
    priors = {"beta": wl.Prior("StudentT", nu=4, mu=0, sigma=1)}
    formula = "~ poly(`橋長 m/s`, 2) + material * flag"
    fit = mle(simulated(table), formula, effects="shared", priors=priors)
    fit.save(tmp_path / "fit.nc")
    again = wl.load(tmp_path / "fit.nc")
    assert again._description == fit._description
    assert_frame_equal(
        again.data.pairs.drop(columns="nothing"), fit.data.pairs.drop(columns="nothing")
    )
    assert again.data.pairs["nothing"].isna().all()
    assert_frame_equal(again.data.report.set_aside, fit.data.report.set_aside)
    assert str(again.data.report) == str(fit.data.report)
    lives = (wl.forecast.expected_life(x, start="latest") for x in (again, fit))
    xr.testing.assert_identical(*lives)


def test_arviz_and_xarray_open_the_file_unaided(path, nuts):
    with xr.open_dataset(path, group="posterior") as posterior:
        xr.testing.assert_equal(posterior["life"], nuts.posterior["life"])
    with az.rc_context({"data.load": "eager"} if "data.load" in az.rcParams else {}):
        assert "life" in az.summary(az.from_netcdf(path)).index


def test_a_hand_written_model_is_saved_too(tmp_path):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), 1, observed=[1.0, 2.0, 3.0])
    wl.fit(model, seed=1, progress=False).save(tmp_path / "fit.nc")
    fit = wl.load(tmp_path / "fit.nc")
    assert fit.summary().loc["mu", ["mean", "sd"]].tolist() == pytest.approx([1.5, 0.5], abs=0.05)
    with pytest.raises(wl.WearlineError, match="cannot be built again"):
        _ = fit.model


def test_loading_runs_no_code(path, tmp_path):
    with h5netcdf.File(path, "r+") as file:
        header = json.loads(file.attrs["wearline"])
        formula = f"~ I(open('{tmp_path / 'ran'}', 'w'))"
        header["description"]["regression"]["design"]["formula"] = formula
        file.attrs["wearline"] = json.dumps(header)
    with pytest.raises(wl.WearlineError, match="open is not among the transforms"):
        wl.load(path)
    assert not (tmp_path / "ran").exists()


def test_newer_foreign_and_damaged_files_are_told_apart(path, tmp_path):
    (tmp_path / "cut.nc").write_bytes(path.read_bytes()[:50_000])
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    with h5netcdf.File(path, "r+") as file:
        file.attrs["wearline_format"] = 99
    for name, words in [
        ("fit", "format 99, newer"),
        ("foreign", "not written by"),
        ("cut", "damaged"),
    ]:
        with pytest.raises(wl.WearlineError, match=words):
            wl.load(tmp_path / f"{name}.nc")


SAVE_WITHOUT_ROOM = """
import gc, os, resource, sys
import wearline as wl

fit = wl.load(sys.argv[1])
size = os.path.getsize(sys.argv[1])
for room in (500, size // 3, size * 9 // 10):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    try:
        fit.save(sys.argv[1])
    except OSError as error:
        print(error.errno, error.strerror)
    gc.collect()
"""


def in_new_process(code, *arguments):
    """What some code prints. It must end well."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_save_on_a_full_disk_raises_and_leaves_the_earlier_file(path):
    pytest.importorskip("resource")
    before = path.read_bytes()
    errors = in_new_process(SAVE_WITHOUT_ROOM, path).splitlines()
    assert len(errors) == 3
    for error in errors:
        assert error.startswith(f"{errno.EFBIG} {path} could not be written")
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def saved_names(quick):
    """The name of every saved fit, each marked as slow but for one."""
    for name in json.loads((SAVED / "lives.json").read_text()):
        yield pytest.param(name, marks=() if name == quick else pytest.mark.slow)


@pytest.mark.parametrize("name", list(saved_names(quick="format3_years_pymc5.nc")))
def test_a_saved_fit_opens_in_a_process_that_has_imported_nothing_else(name):
    code = (
        "import sys, wearline\n"
        "fit = wearline.load(sys.argv[1])\n"
        "from tests.factories import figure\n"
        "print(figure(fit))"
    )
    life = json.loads((SAVED / "lives.json").read_text())[name]
    assert float(in_new_process(code, SAVED / name)) == pytest.approx(life, rel=1e-9)


def test_a_saved_detector_opens_in_a_process_that_has_imported_nothing_else():
    saved = ROOT / "tests" / "pointcloud" / "format1_detector.npz"
    code = "import sys, wearline; print(wearline.pointcloud.load_detector(sys.argv[1]).threshold)"
    with np.load(saved) as stored:
        threshold = json.loads(stored["header"].item())["threshold"]
    assert float(in_new_process(code, saved)) == threshold


def test_every_term_is_listed_under_the_name_that_it_is_saved_by():
    for module in pkgutil.walk_packages(wearline.models.__path__, "wearline.models."):
        importlib.import_module(module.name)

    def descendants(part):
        return [x for child in part.__subclasses__() for x in [child, *descendants(child)]]

    homes = ("wearline.models.terms.", "wearline.models.moves.")
    shipped = {term for term in descendants(Term) if term.__module__.startswith(homes)}
    assert shipped == set(TERMS.values())
    assert set(wl.terms.__all__) == set(TERMS) - {"Moves"}


@pytest.mark.parametrize("name", json.loads((SAVED / "lives.json").read_text()))
def test_fits_of_earlier_releases_open(name, tmp_path):
    """saved/make.py wrote each file, on the stack in its name, and noted one figure."""
    fit = wl.load(shutil.copy(SAVED / name, tmp_path))
    life = json.loads((SAVED / "lives.json").read_text())[name]
    assert figure(fit) == pytest.approx(life, rel=1e-9)
    model = fit.model
    for name, observed in fit.idata.observed_data.items():
        assert_allclose(model.rvs_to_values[model[name]].data, observed)
    assert len(fit.summary()) > 1


def test_a_fit_of_every_model_is_kept():
    kept = {
        name.split("_", 1)[1].rsplit("_", 1)[0]
        for name in json.loads((SAVED / "lives.json").read_text())
    }
    assert kept == set(small_models())
