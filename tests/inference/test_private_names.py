"""A dependency may drop a private name in any release. A fit then warns once, and goes on."""

import dataclasses
import re
from pathlib import Path

import pymc as pm
import pytest

import wearline as wl
from tests.installs import run_script
from tests.support import covers, pairs, run
from wearline.core.environment import _private_names
from wearline.kernels import _address

PACKAGE = Path(wl.__file__).parent
DISPATCH = "pytensor.link.numba.dispatch.basic"
NAMES = [
    f"{module}.{name}"
    for path in PACKAGE.rglob("*.py")
    for call in re.findall(r'private_names\(\s*("[^)]*)\)', path.read_text("utf-8"))
    for module, *names in [re.findall(r'"([^"]+)"', call)]
    for name in names
]
DATA = pairs([(1, 1, 2), (1, 2, 2), (1, 3, 2), (2, 2, 1), (2, 3, 1)] * 20)


@pytest.fixture(scope="module")
def right():
    return run(wl.markov_hazard(DATA), method="mle").posterior["intercept"].values.ravel()


def forget():
    for cached in (_private_names.private_names, _address.adapter, _address.by_address):
        cached.cache_clear()
    _private_names._WARNED.clear()


@pytest.fixture(autouse=True)
def _as_in_a_new_process(right):
    forget()
    yield
    forget()


def check(package, right):
    """A factory's model goes on a tape, and an edited one is compiled."""
    with (edited := wl.markov_hazard(DATA)):
        pm.Deterministic("twice", 2 * edited["life"])
    with pytest.warns(UserWarning, match=f"version of {package} lacks") as caught:
        sampled, estimate = run(wl.markov_hazard(DATA), draws=500), run(edited, method="mle")
    assert len(caught) == 1
    assert covers(sampled, intercept=right)
    assert estimate.posterior["intercept"].values.ravel() == pytest.approx(right, abs=1e-6)


def test_the_list_of_names_is_not_empty():
    assert len(NAMES) == 5


@pytest.mark.parametrize("name", NAMES)
def test_a_hidden_name_costs_one_warning(name, right, monkeypatch):
    monkeypatch.delattr(name)
    check(name.partition(".")[0], right)


def test_so_do_other_fields_in_nutpies_model(right, monkeypatch):
    other = dataclasses.make_dataclass("CompiledPyMCModel", ["renamed"])
    monkeypatch.setattr("nutpie.compile_pymc.CompiledPyMCModel", other)
    check("nutpie", right)


def test_so_does_a_part_of_numbas_code_generator(right, monkeypatch):
    monkeypatch.delattr("llvmlite.binding.add_symbol")
    check("numba", right)


@pytest.mark.slow
def test_a_name_that_is_gone_before_the_import_stops_neither_a_factory_nor_load():
    saved = Path(__file__).with_name("saved") / "format2_markov_pymc5.nc"
    script = f"""
import warnings
import wearline as wl
import {DISPATCH} as basic
import pytensor.link.numba.dispatch
del basic.register_funcify_default_op_cache_key
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    model = wl.load({str(saved)!r}).model
    print(wl.fit(model, method="mle", progress=False).diagnose().ok)
print(sum("slower route" in str(x.message) for x in caught))
"""
    assert run_script(script, PACKAGE.parent).stdout.split() == ["True", "1"]
