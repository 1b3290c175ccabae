"""Laplace's approximation of a network stops soon after Ctrl-C, or after a component's failure."""

import signal
import threading
import time

import numpy as np
import pytest

import wearline as wl
from tests.networks import example, read
from wearline.models._attach import recipe_if_intact
from wearline.models.network._laplace import approximate_each
from wearline.models.network._likelihood import YearlyLikelihood


@pytest.fixture(scope="module")
def likelihoods():
    recipe = recipe_if_intact(wl.network_model(read(example(100))))
    return {name: recipe.description.likelihood(recipe.data) for name in ("one", "other")}


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


def fail():
    raise MemoryError


@pytest.mark.parametrize(
    ("event", "error"), [(press_ctrl_c, KeyboardInterrupt), (fail, MemoryError)]
)
def test_every_thread_stops(event, error, likelihoods, monkeypatch):
    run = YearlyLikelihood.run
    lock = threading.Lock()
    calls = []

    def counted_run(*arguments, **options):
        with lock:
            calls.append(None)
            count = len(calls)
        if count == 5:
            event()
        if count > 5:
            time.sleep(0.05)
        return run(*arguments, **options)

    monkeypatch.setattr(YearlyLikelihood, "run", counted_run)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    threads = threading.active_count()
    try:
        with pytest.raises(error):
            approximate_each(likelihoods, np.random.default_rng(1), frailties=(), count=100)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert len(calls) < 50  # one curvature alone takes hundreds
    assert threading.active_count() == threads
