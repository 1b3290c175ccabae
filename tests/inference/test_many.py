import errno
import os
import threading
import time
from concurrent.futures import Executor, Future

import pymc as pm
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import wearline as wl
from tests.support import records, simulated
from wearline.inference import _many

OPTIONS = {"seed": 1, "progress": False}


@pytest.fixture(scope="module")
def models():
    return {f"state/{k}": wl.markov_hazard(simulated(records(100, seed=k))) for k in range(4)}


@pytest.fixture(scope="module")
def serial(models):
    return wl.fit_many(models, workers=1, **OPTIONS)


def assert_same(fits, serial):
    assert sorted(fits) == sorted(serial)
    for name, fit in fits.items():
        xr.testing.assert_equal(fit.posterior, serial[name].posterior)


def test_local_processes_give_the_serial_draws_and_outlive_a_failure(models, serial):
    with pm.Model() as broken:
        pm.Bernoulli("coin", 0.5)
    with pytest.warns(wl.FitWarning, match="1 of 5 fits failed"):
        fits = wl.fit_many(
            {"broken": broken} | dict(reversed(models.items())), workers=2, **OPTIONS
        )
    assert "continuous" in fits.failed["broken"]
    assert_same(fits, serial)


def test_an_interrupted_run_resumes(models, serial, tmp_path, monkeypatch):
    calls, run = [], _many._run

    def interrupted(*job):
        calls.append(job)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return run(*job)

    monkeypatch.setattr(_many, "_run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        wl.fit_many(models, workers=1, folder=tmp_path, **OPTIONS)
    assert_same(wl.fit_many(models, workers=1, folder=tmp_path, **OPTIONS), serial)
    assert len(calls) == 5
    wl.fit_many({"state/0": models["state/1"]}, workers=1, folder=tmp_path, **OPTIONS)
    assert len(calls) == 6  # other data under an old name are not taken for done


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_draws(models, serial, tmp_path):
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": str(tmp_path),
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        lost = []

        def kill_a_busy_worker():
            while not (busy := [x for x, tasks in client.processing().items() if tasks]):
                time.sleep(0.05)
            nanny = next(x for x in cluster.workers.values() if x.worker_address == busy[0])
            nanny.process.process._process.kill()
            lost.append(busy[0])

        killer = threading.Thread(target=kill_a_busy_worker, daemon=True)
        killer.start()
        fits = wl.fit_many(models, executor=client.get_executor(), **OPTIONS)
        assert lost[0] not in client.nthreads()
    assert_same(fits, serial)


def test_a_misspelt_option_is_refused_before_any_work(models):
    with pytest.raises(wl.WearlineError, match="Did you mean 'draws'"):
        wl.fit_many(models, drawz=5)


@pytest.mark.parametrize("change", ["code", "version", "no stamp"])
def test_fits_from_before_an_upgrade_are_made_again(change, models, tmp_path, monkeypatch):
    def run():
        return wl.fit_many([models["state/0"]], method="mle", folder=tmp_path, **OPTIONS)

    run()
    (old,) = tmp_path.glob("*.nc")
    if change == "code":
        monkeypatch.setattr(_many, "package_stamp", lambda: "other")
    elif change == "version":
        monkeypatch.setattr(_many, "versions", lambda: {"wearline": "99"})
    else:
        old = old.rename(old.with_stem(old.stem.rpartition("-")[0]))
    old.write_text("This would fail to load.")
    (copy := old.with_stem(f"{old.stem} copy")).touch()
    with pytest.warns(UserWarning, match="another version .* made 1 of the 1 fits"):
        assert len(run()) == 1
    assert not old.exists()
    assert copy.exists()
    monkeypatch.setattr(_many, "_run", None)
    assert len(run()) == 1


@pytest.mark.slow
def test_a_model_that_kills_its_process_fails_alone(models, serial):
    class Fatal:
        def __reduce__(self):
            return os._exit, (1,)

    with pm.Model() as fatal:
        pm.Normal("x")
    fatal.note = Fatal()
    with pytest.warns(wl.FitWarning, match="1 of 5 fits failed"):
        fits = wl.fit_many({"fatal": fatal} | models, workers=2, **OPTIONS)
    assert "Terminated" in fits.failed["fatal"]
    assert_same(fits, serial)


class LosesTheSecond(Executor):
    """Runs each task at once, but for the second."""

    def __init__(self, how):
        self.how = how
        self.count = 0

    def submit(self, function, *arguments):
        self.count += 1
        future = Future()
        if self.count != 2:
            future.set_result(function(*arguments))
        elif self.how == "refused":
            raise RuntimeError("cannot schedule new futures after shutdown")
        else:
            future.cancel()
            if self.how == "cancelled":  # a shutdown cancels without this notice
                future.set_running_or_notify_cancel()
        return future


@pytest.mark.parametrize("how", ["cancelled", "shut down", "refused"])
def test_a_task_that_the_executor_drops_fails_alone(how, models, serial):
    with pytest.warns(wl.FitWarning, match="1 of 4 fits failed, as 'state/1' did"):
        fits = wl.fit_many(models, executor=LosesTheSecond(how), **OPTIONS)
    assert list(fits.failed) == ["state/1"]
    assert_same(fits, {name: fit for name, fit in serial.items() if name != "state/1"})


@pytest.mark.slow
def test_a_task_that_a_dask_cluster_cancels_fails_alone(models, tmp_path):
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": str(tmp_path),
    }
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        submit = client.submit
        submitted = []

        def cancel_the_last(*arguments, **options):
            submitted.append(submit(*arguments, **options))
            if len(submitted) == len(models):
                submitted[-1].cancel()
            return submitted[-1]

        client.submit = cancel_the_last
        with pytest.warns(wl.FitWarning, match="1 of 4 fits failed.*Cancelled"):
            fits = wl.fit_many(models, executor=client.get_executor(), method="mle", **OPTIONS)
    assert list(fits) == list(models)[:3]


def test_a_full_disk_costs_no_fit(models, serial, tmp_path, monkeypatch):
    def full(fit, path):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(wl.Fit, "save", full)
    with pytest.warns(UserWarning, match="4 of 4 fits could not be saved.*No space left"):
        assert_same(wl.fit_many(models, workers=1, folder=tmp_path, **OPTIONS), serial)


@pytest.mark.parametrize(("name", "start"), [("", ""), ("north", "The fit of 'north': ")])
def test_the_warning_of_a_doubtful_fit_gives_its_findings(name, start, models):
    with pytest.warns(wl.FitWarning) as caught:
        fits = wl.fit_many({name: models["state/0"]}, draws=20, tune=20, **OPTIONS)
    findings = " ".join(fits[name].diagnose().findings)
    assert [str(warning.message) for warning in caught] == [start + findings]
