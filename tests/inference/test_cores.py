"""Sharing a machine: with joblib, and with whoever has its other cores."""

import os
import threading
from concurrent.futures import BrokenExecutor

import nutpie
import pytest

import wearline as wl
from tests.installs import run_script
from wearline.data.files import _threads
from wearline.inference import _many
from wearline.inference._pool import local_pool

JOBLIB = """
assert joblib.Parallel(2)(joblib.delayed(abs)(-k) for k in range(3)) == [0, 1, 2]
x, y = [[0], [1], [2], [4]], [0, 1, 2, 3]
assert len(cross_val_score(LinearRegression(), x, y, cv=2, n_jobs=2)) == 2
"""
FIT_MANY = """
assert len(wl.fit_many([model, model], method="mle", workers=2, progress=False)) == 2
"""


@pytest.mark.slow
@pytest.mark.parametrize("steps", [FIT_MANY + JOBLIB, JOBLIB + FIT_MANY], ids=["ours", "joblib's"])
def test_joblib_and_fit_many_take_turns_whichever_pool_starts_first(steps, pytestconfig):
    start = """
import joblib
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
import wearline as wl
from tests.support import records, simulated
model = wl.markov_hazard(simulated(records(100)))
"""
    run_script(start + 2 * steps, pytestconfig.rootpath)


def test_a_pool_serves_the_next_call_unless_a_process_has_died():
    with local_pool(1) as pool:
        first = pool.submit(os.getpid).result()
    with local_pool(1) as pool:
        assert pool.submit(os.getpid).result() == first
        assert isinstance(pool.submit(os._exit, 1).exception(), BrokenExecutor)
    with local_pool(1) as pool:
        assert pool.submit(os.getpid).result() != first


@pytest.fixture
def one_core_of_many(monkeypatch):
    if not hasattr(os, "sched_setaffinity"):
        pytest.skip("this system cannot confine a process to some cores")
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    yield
    os.sched_setaffinity(0, allowed)


class StartedError(Exception):
    """Stops a run once it has shown how many threads or processes it asks for."""


def stop(*arguments, **options):
    raise StartedError(arguments, options)


@pytest.mark.usefixtures("one_core_of_many")
def test_reading_takes_no_more_threads_than_the_process_has_cores():
    meeting = threading.Barrier(2, timeout=0.2)

    def column(_):
        with pytest.raises(threading.BrokenBarrierError):
            meeting.wait()
        return threading.get_ident()

    assert len(set(_threads.each_column(column, range(4), rows=10**6))) == 1


@pytest.mark.usefixtures("one_core_of_many")
def test_chains_and_workers_take_no_more_cores_than_the_process_has(data, monkeypatch):
    model = wl.markov_hazard(data)
    monkeypatch.setattr(_many, "local_pool", stop)
    assert len(wl.fit_many([model, model], method="mle", progress=False)) == 2
    monkeypatch.setattr(nutpie, "sample", stop)
    with pytest.raises(StartedError) as started:
        wl.fit(model, seed=1, progress=False)
    assert started.value.args[1]["cores"] == 1


def test_no_more_workers_start_than_there_are_models(data, monkeypatch):
    monkeypatch.setattr(_many, "local_pool", stop)
    with pytest.raises(StartedError) as started:
        wl.fit_many([wl.markov_hazard(data)] * 3, workers=40, seed=1, progress=False)
    assert started.value.args[0] == (3,)
