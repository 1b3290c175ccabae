"""Every public function documents its parameters and its result, and the examples run."""

import doctest
import inspect
import re

import pytest

import wearline as wl

PACKAGES = [wl, *(x for name in wl.__all__ if inspect.ismodule(x := getattr(wl, name)))]
FUNCTIONS = {
    f"{package.__name__}.{name}": x
    for package in PACKAGES
    for name in package.__all__
    if inspect.isfunction(x := getattr(package, name))
}


def test_each_parameter_and_result_is_described():
    missing = []
    for name, function in FUNCTIONS.items():
        text, signature = inspect.getdoc(function), inspect.signature(function)
        missing += [
            f"{name}: {x}"
            for x, own in signature.parameters.items()
            if own.kind != own.VAR_KEYWORD and not re.search(rf"`{x}`|^[\w, *]*\b{x}\b", text, re.M)
        ]
        if "Returns\n" not in text and signature.return_annotation is not None:
            missing.append(f"{name}: its result")
    assert len(FUNCTIONS) > 100
    assert missing == []


@pytest.mark.slow
@pytest.mark.parametrize("name", [k for k, x in FUNCTIONS.items() if ">>>" in x.__doc__])
def test_the_example_runs(name):
    example = doctest.DocTestParser().get_doctest(FUNCTIONS[name].__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed == 0
