"""A methods section names the model that the method really fitted."""

import pytest

import wearline as wl
from tests.networks import both, example, read
from tests.support import laplace, run


@pytest.mark.parametrize("reader", [read, both])
def test_the_frailties_of_a_network_are_named_by_the_law_that_the_method_used(reader):
    table = example().assign(town=lambda x: "T" + x["bridge"].str[-1])
    model = wl.network_model(reader(table[table["year"] >= 2021]), "~ (1 | town)")

    approximated = wl.report.methods(laplace(model, 10))
    assert "a log-normal frailty by town" in approximated
    assert "gamma frailty" not in approximated
    assert "importance sampling" in approximated

    exact = wl.report.methods(run(model, method="prior", draws=1, chains=1))
    assert "a gamma frailty by town" in exact
    assert "log-normal" not in exact
