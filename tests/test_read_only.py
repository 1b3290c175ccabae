"""A read-only install and home. A file stands where each folder would go, which stops root too."""

import pytest

from tests.installs import SMALL_KERNEL, copy_of_package, run_script

NOTICE = "wearline cannot keep its compiled code"


@pytest.fixture
def run(tmp_path):
    for module in list(copy_of_package(tmp_path).rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (tmp_path / "file").touch()
    (tmp_path / "temporary").mkdir()
    places = {"HOME": tmp_path / "file" / "home", "TMPDIR": tmp_path / "temporary"}
    return lambda script, **more: run_script(script, tmp_path, **places | more)


def test_kernels_run_and_one_warning_says_that_nothing_is_kept(run, tmp_path):
    assert run(SMALL_KERNEL + "import wearline.kernels.latent._spatial").stderr.count(NOTICE) == 1
    assert not list((tmp_path / "temporary").iterdir())


def test_kernels_run_without_even_a_temporary_folder(run):
    start = (
        "import tempfile, warnings\ntempfile.tempdir = 'file/tmp'\nwarnings.simplefilter('always')"
    )
    said = run(start + SMALL_KERNEL + "import wearline.kernels.latent._spatial").stderr
    assert said.count(NOTICE) == 1
    assert "Set NUMBA_CACHE_DIR" in said


def test_the_way_out_that_the_warning_names_works(run, tmp_path):
    flags = f"base_compiledir={tmp_path / 'graphs'}"
    script = SMALL_KERNEL + "import os; print(os.environ['PYTENSOR_FLAGS'])"
    done = run(script, NUMBA_CACHE_DIR=tmp_path / "kept", PYTENSOR_FLAGS=flags)
    assert (done.stdout.strip(), done.stderr) == (flags, "")
    assert list((tmp_path / "kept").rglob("*.nbc"))


def test_a_writable_home_is_used_and_the_environment_left_alone(run, tmp_path):
    script = f"import os\nbefore = dict(os.environ){SMALL_KERNEL}assert dict(os.environ) == before"
    assert run(script, HOME=tmp_path / "home").stderr == ""
    assert list((tmp_path / "home").rglob("*.nbc"))


@pytest.mark.slow
def test_a_whole_fit_runs_with_its_workers_and_a_plot(run, tmp_path):
    script = """
import wearline as wl
import pandas as pd
table = pd.DataFrame({"before": 1, "after": [1, 1, 2, 2, 3] * 40, "interval": 2.0})
model = wl.markov_hazard(wl.read_pairs(table, scale=(1, 2, 3)))
fit = wl.fit(model, seed=1, progress=False)
assert fit.diagnose().ok
assert len(wl.fit_many([model, model], workers=2, seed=1, progress=False)) == 2
import matplotlib.pyplot as plt
plt.hist(fit.posterior["life"].values.ravel())
plt.savefig("life.png")
"""
    said = run(script, MPLBACKEND="Agg").stderr
    assert said.count(NOTICE) == said.count("UserWarning:") == 1, said
    assert "MPLCONFIGDIR" not in said
    assert not list((tmp_path / "temporary").glob("wearline-*"))
