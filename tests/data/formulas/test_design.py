import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from wearline.core._json import from_json, to_json
from wearline.data.formulas._design import Design

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "x": RNG.uniform(1, 9, 60),
        "deck area": RNG.uniform(1, 9, 60),
        "lanes": RNG.integers(1, 4, 60),
        "kind": RNG.choice(["steel", "timber"], 60),
        "flag": RNG.random(60) < 0.5,
    }
)


def learn(formula, table=TABLE):
    return Design.learn(formula, table, np.ones(len(table)))


@pytest.mark.parametrize(
    "formula",
    [
        "~ x * kind + flag",
        "~ center(np.log(x)):C(lanes) + scale(`deck area`)",
        "~ bs(x, df=4) + poly(`deck area`, 2)",
        "~ cr(x, df=3, constraints='center')",
        "~ I(x ** 2) + I(kind == 'steel') + np.where(x > 4, x, 0)",
        "~ C(kind, contr.treatment('timber')) + X",
    ],
)
def test_a_stored_design_gives_single_rows_as_in_training(formula):
    design = learn(formula)
    again = from_json(Design, json.loads(json.dumps(to_json(design))))
    assert again == design
    for row in (0, 17):
        assert_allclose(again.matrix(TABLE.iloc[[row]])[0], design.matrix(TABLE)[row], atol=1e-14)


def test_columns_are_what_the_formula_says():
    design = learn("~ np.log(x) * kind")
    timber, log = (TABLE.kind == "timber").to_numpy(), np.log(TABLE.x)
    assert list(design.terms) == ["np.log(x)", "kind[T.timber]", "np.log(x):kind[T.timber]"]
    assert_allclose(design.matrix(TABLE), np.column_stack([log, timber, log * timber]))


@pytest.mark.parametrize(
    "formula",
    [
        "~ I(__import__('os').getcwd())",
        "~ I(x.__class__)",
        "~ np.load('file')",
        "~ I([y for y in x])",
        "~ I((lambda: 1)())",
        "~ I(x[0])",
        "~ I(x + 9 ** 9 ** 9)",
        "~ I('a' * 99999999999)",
        "~ I(x + '`' + print(1) + '`')",
        "y ~ x",
        "~ 0 + x",
        "~ x +* (",
    ],
)
def test_anything_but_arithmetic_is_refused(formula):
    with pytest.raises(wl.WearlineError, match="cannot be used"):
        learn(formula)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("~ x + one", "one is the same in every row"),
        ("~ x + word", "word is the same in every row"),
        ("~ x + lanes + twice", "twice duplicates x"),
        ("~ lane", "Did you mean 'lanes'"),
        ("~ np.lg(x)", "Did you mean 'np.log'"),
    ],
)
def test_useless_columns_are_named(formula, words):
    with pytest.raises(wl.WearlineError, match=words):
        learn(formula, TABLE.assign(one=1.0, word="a", twice=2 * TABLE.x + 1))


def test_an_unseen_category_lists_the_known_ones():
    with pytest.raises(wl.DataError, match=r"kind = 'stone'.*steel, timber"):
        learn("~ kind").matrix(pd.DataFrame({"kind": ["stone"]}))


def test_text_that_is_only_compared_is_checked_too():
    design = learn("~ I(kind == 'steel')")
    assert design.matrix(pd.DataFrame({"kind": ["Steel", "timber"]})).tolist() == [[1], [0]]
    with pytest.raises(wl.DataError, match="Did you mean 'steel'"):
        design.matrix(pd.DataFrame({"kind": ["stel"]}))
