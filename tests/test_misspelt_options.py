"""A misspelt keyword gets the right one, from everything that is public."""

import inspect

import numpy as np
import pytest

import wearline as wl
from tests.test_public_names import exported, ours, results

# Their keywords are PyMC's, which checks them. A simulator is the user's own class.
FOREIGN = (wl.Prior, wl.Transition, wl.risk.FleetSimulator)


def callables():
    for name, value in [*exported(), *((x.__name__, x) for x in results())]:
        if value in FOREIGN or (ours(value) and issubclass(value, Exception)):
            continue
        if name.startswith("wearline") and value not in (wl.Fit, wl.Inspections):
            yield name, value
        for key, method in inspect.getmembers(value, inspect.isroutine) if ours(value) else ():
            if not key.startswith("_") and (inspect.isfunction(method) or inspect.ismethod(method)):
                yield f"{name}.{key}", method


def test_every_keyword_of_everything_public_is_suggested():
    tried = 0
    for _, function in callables():
        for name, parameter in inspect.signature(function).parameters.items():
            if name != "self" and parameter.kind != parameter.VAR_KEYWORD and len(name) > 2:
                with pytest.raises(TypeError, match=f"Did you mean '{name}'"):
                    function(**{name + "z": 1})
                tried += 1
    assert tried > 400


@pytest.mark.parametrize(
    ("function", "typed", "meant"),
    [
        (wl.markov_hazard, "efects", "effects"),
        (wl.fit, "drawz", "draws"),
        (wl.read_inspections, "dayfrist", "dayfirst"),
        (wl.read_nbi, "encodng", "encoding"),
        (wl.studies.backtest, "metod", "method"),
        (wl.studies.cross_validate, "wokers", "workers"),
        (wl.voi.wrong_guess, "limt", "limit"),
    ],
)
def test_options_that_are_passed_on_are_suggested_too(function, typed, meant):
    with pytest.raises(wl.WearlineError, match=f"Did you mean '{meant}'"):
        function(**{typed: 1})


def test_probabilities_printed_to_four_places_are_accepted():
    printed, exact = (wl.risk.MDP([[[x] * 3] * 3], [[0, 1, 2]], horizon=2) for x in (0.3333, 1 / 3))
    assert wl.risk.solve(printed).value == pytest.approx(wl.risk.solve(exact).value, abs=1e-12)
    assert wl.voi.discrete([0.1429] * 7, np.eye(7), np.eye(7)).evpi == pytest.approx(1 / 7)
    with pytest.raises(wl.WearlineError, match=r"sum to 0\.99,"):
        wl.risk.MDP([[[0.33] * 3] * 3], [[0, 1, 2]], horizon=2)
