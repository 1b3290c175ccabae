"""The manual's table of what works with what is tried, cell by cell."""

import re
from functools import cache

import pytest

import wearline as wl
from tests.pages import ROOT
from tests.post_processors import (
    COVER,
    FIELD,
    POLICY,
    WORKS,
    WORST,
    network,
    read_records,
    repair_log,
)
from tests.support import SCALE, run
from wearline import terms
from wearline.models._attach import recipe_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::wearline.FitWarning", "ignore::wearline.DataWarning"
)

DATA = read_records(network())
TERMS = {
    "Frailty": terms.Frailty("route"),
    "Field": terms.Field(**FIELD),
    "AgeBands": terms.AgeBands([6]),
    "Weibull": terms.Weibull(),
    "Years": terms.Years(),
    "Repairs": terms.Repairs(repair_log(DATA)),
    "Misrating": terms.Misrating(),
    "Dropout": terms.Dropout([WORST]),
}


@cache
def prior_of(listed):
    return run(wl.hazard_model(DATA, terms=listed), method="prior", draws=4, chains=1)


def by_maximum_likelihood(listed):
    recipe = recipe_of(wl.hazard_model(DATA, terms=listed))
    return recipe.description.reduced(recipe.data, "mle")


def decisions(listed):
    fit = prior_of(listed)
    wl.risk.repair_policy(fit, **POLICY, years=3, paths=100)
    wl.risk.budget_needed(fit, **WORKS, poor=[WORST], limit=1, year=3, paths=2)
    wl.risk.programme(fit, **WORKS, penalty={WORST: 1}, budget=3, paths=2)
    wl.risk.insurance(fit, **COVER, paths=100)
    return wl.risk.RatedFleet(fit, {"some": (5, 0.1)}, repair_cost=0.5, start="latest")


ROWS = {
    "beside `Weibull`": lambda x: wl.hazard_model(DATA, terms=[*x, terms.Weibull()]),
    '`method="mle"`': by_maximum_likelihood,
    "pairs without dates, from `read_pairs`": lambda x: wl.hazard_model(
        wl.read_pairs(DATA.with_history().pairs, scale=SCALE), terms=x
    ),
    "`forecast.hazards`": lambda x: wl.forecast.hazards(prior_of(x)),
    "`risk.programme`, `budget_needed`, `repair_policy`, `RatedFleet`, `insurance`": decisions,
    "`forecast.unseen_ratings`": lambda x: wl.forecast.unseen_ratings(prior_of(x)),
    "a side of `copula_hazard`": lambda x: wl.copula_hazard(
        wl.hazard_model(DATA, terms=x), DATA, group="route"
    ),
}
_TEXT = (ROOT / "docs" / "terms.md").read_text("utf-8").split("## What works with what")[1]
HEADER, _, *BODY = (
    [cell.strip() for cell in line.split("|")[1:-1]]
    for line in re.search(r"(^\|.*\n)+", _TEXT, re.MULTILINE)[0].splitlines()
)


def works(attempt, *listed):
    try:
        attempt(listed)
    except wl.WearlineError:
        return False
    return True


def test_the_table_has_every_term_and_every_row_is_tried():
    assert sorted(HEADER[1:]) == sorted(terms.__all__)
    assert [row[0] for row in BODY] == list(ROWS)


@pytest.mark.parametrize("row", BODY, ids=lambda row: row[0])
def test_each_cell_is_true(row):
    for name, cell in zip(HEADER[1:], row[1:], strict=True):
        if cell:
            assert works(ROWS[row[0]], TERMS[name]) == (cell != "no"), name
        if cell == "alone":
            assert not works(ROWS[row[0]], TERMS[name], TERMS["AgeBands"])
