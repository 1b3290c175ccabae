"""Any moves, exact times and censored records beside each term, against SciPy's matrices."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import wearline as wl
from tests.models.terms.test_combinations import EDGE, TERMS, check, draw_of, hazards_of
from wearline.models._attach import recipe_of

pytestmark = pytest.mark.filterwarnings("ignore::wearline.FitWarning")

MOVES = {1: [2, 3, 4], 2: [1, 3], 3: [1, 2, 4]}
BEFORE, AFTER = np.array([(a - 1, b - 1) for a in MOVES for b in MOVES[a]]).T
HISTORIES = {
    "a": (1998.0, [(2000.0, 1), (2002.5, "2-"), (2005.0, 2), (2006.2, 4)]),
    "b": (1995.5, [(2000.3, 2), (2002.0, 3), (2004.9, 1), (2007.0, "2-")]),
    "c": (1999.0, [(2001.0, 1), (2006.5, 4)]),
    "d": (1990.0, [(2000.0, 3), (2001.0, "2-"), (2002.0, "2-"), (2003.7, 4)]),
    "e": (1997.0, [(2000.0, 1), (2004.0, 2)]),
}
EACH = ["frailty", "field", "bands", "years", "misrating"]


def histories():
    rows = [
        {"asset": name, "built": built, "time": time, "rating": rating, "x": np.sin(k + time)}
        | {"owner": "pq"[k % 2], "east": k, "north": k * k % 3}
        for k, (name, (built, records)) in enumerate(HISTORIES.items())
        for time, rating in records
    ]
    options = {"asset": "asset", "scale": [1, 2, 3, 4], "built": "built"}
    return wl.read_inspections(pd.DataFrame(rows), **options, censored={"2-": [2, 3]})


def forward(recipe, point, posterior):
    error, initial = point.get("error", np.eye(4)), point.get("initial", np.ones(4))
    by_year = dict(posterior["year_effect"][0, 0].to_series()) if "year_effect" in posterior else {}
    pairs = pd.concat([recipe.data.pairs, recipe.data.improved]).drop_duplicates(["asset", "time"])
    total = 0.0
    for asset, own in pairs.sort_values("time").groupby("asset", observed=True):
        built, records = HISTORIES[asset]
        state = initial * error[:, records[0][1] - 1]
        for pair, (end, rating) in zip(own.to_dict("records"), records[1:], strict=True):
            cuts = np.unique(np.clip([built + EDGE, *range(1999, 2009)], pair["time"], end))
            for a, b in pairwise(cuts):
                rates = np.zeros((4, 4))
                rates[BEFORE, AFTER] = hazards_of(pair, a - built, recipe, posterior)
                rates *= np.exp(by_year[int(a)]) if by_year else 1
                state = state @ expm((rates - np.diag(rates.sum(axis=1))) * (b - a))
            seen = error[:, 1:3].sum(axis=1) if rating == "2-" else error[:, rating - 1]
            state = (state @ rates if rating == 4 else state) * seen
        total += np.log(state.sum())
    return total


@pytest.mark.parametrize("names", [[], *([x] for x in EACH), EACH], ids="+".join)
def test_the_likelihood_is_the_forward_sum(names):
    listed = [TERMS[x] for x in names]
    model = wl.hazard_model(
        histories(), "~ x", terms=listed, moves=MOVES, exact=[4], effects="shared"
    )
    point, posterior = draw_of(model)
    check(model, point, forward(recipe_of(model), point, posterior))


@pytest.mark.parametrize("term", [wl.terms.Weibull(), TERMS["repairs"], wl.terms.Dropout([3])])
def test_a_term_that_needs_one_way_moves_says_so(term):
    with pytest.raises(wl.WearlineError, match=r"does not combine with moves=|combines only with"):
        wl.hazard_model(histories(), terms=[term], moves=MOVES)
