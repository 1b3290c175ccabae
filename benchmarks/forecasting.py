"""Which model forecasts Massachusetts' bridges better than counting.

python benchmarks/forecasting.py [choose] [score]

`choose` sees the years to 2010 only. `score` scores the model chosen there on the rest.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from harness import data_file, run

import wearline as wl

COMPONENTS = ["deck", "superstructure", "substructure"]
OPTIONS = {"method": "laplace", "chains": 1, "draws": 200, "seed": 1, "progress": False}
HISTORY = "np.log1p(years_in_rating) + just_dropped"
AGE = "np.log1p(age)"
ATTRIBUTES = "np.log1p(area) + national_highway_system"
OTHERS = "gap_1 + gap_2"
FORMULAS = {
    "plain": "1",
    "attributes": ATTRIBUTES,
    "age": AGE,
    "drift": "I(data_year - 2005)",
    "history": HISTORY,
    "others": OTHERS,
    "age, others": f"{AGE} + {OTHERS}",
    "age, others, history": f"{AGE} + {OTHERS} + {HISTORY}",
    "age, others, just dropped": f"{AGE} + {OTHERS} + just_dropped",
    "those and attributes": f"{AGE} + {OTHERS} + just_dropped + {ATTRIBUTES}",
    "those and settled": f"{AGE} + {OTHERS} + just_dropped + {ATTRIBUTES} + I(data_year < 2002)",
}
CANDIDATES = {
    name: partial(wl.markov_hazard, formula=f"~ {x}", effects="shared")
    for name, x in FORMULAS.items()
}
CANDIDATES |= {
    f"{name}; by rating": partial(wl.markov_hazard, formula=f"~ {FORMULAS[name]}", effects=effects)
    for name, effects in (
        ("age, others", "each"),
        ("age, others, just dropped", {"just_dropped": "shared"}),
    )
}
CANDIDATES["age, others; towns"] = partial(
    wl.mixed_hazard,
    formula=f"~ {AGE.replace('age', 'years_old')} + {OTHERS}",
    group="town",
    effects="shared",
)
CHOSEN = "age, others, just dropped; by rating"


def read(component):
    """With the gaps to the other components' ratings, 0 where they are not rated."""
    table = wl.read_table(data_file("massachusetts_bridges.csv"))
    for k, other in enumerate((x for x in COMPONENTS if x != component), 1):
        table[f"gap_{k}"] = (table[other] - table[component]).clip(-2, 2).fillna(0)
    # An age that is not known, or a rebuilding still to come, falls back on the row itself.
    built, rebuilt = (
        table[x].where(table[x].between(1700, table["data_year"]))
        for x in ("year_built", "year_rebuilt")
    )
    table["age"] = (table["data_year"] - np.fmax(built, rebuilt)).fillna(40)
    table = table.assign(years_old=table["age"], town=table["town"].astype(object).fillna("?"))
    columns = {"asset": "bridgeID", "time": "data_year", "rating": component}
    return wl.read_inspections(
        table, **columns, scale=[9, 8, 7, 6, 5, 4, [3, 2, 1, 0]]
    ).with_history()


def counting_by_cycle(past):
    """Counting, apart for an odd and an even number of years since the rating last changed."""
    size, place = len(past.ratings), {x: k for k, x in enumerate(past.ratings)}
    pairs, counts = past.pairs, np.zeros((2, size, size))
    cells = (
        pairs["years_in_rating"].astype(int) % 2,
        pairs["before"].map(place),
        pairs["after"].map(place),
    )
    np.add.at(counts, cells, 1)
    counts = np.triu(np.maximum(counts, 0.5))
    even, odd = counts / counts.sum(axis=2, keepdims=True)
    stays, drops = (
        [f(x) for x in (even, odd)] for f in (lambda x: np.diag(np.diag(x)), partial(np.triu, k=1))
    )
    step = np.block([[drops[0], stays[0]], [stays[1] + drops[1], 0 * odd]])

    def predict(table, years):
        powers = np.array([np.linalg.matrix_power(step, n) for n in range(int(years.max()) + 1)])
        start = table["years_in_rating"].astype(int) % 2 * size + table["rating"].map(place)
        return powers[years.round().astype(int), start].reshape(-1, 2, size).sum(axis=1)

    return predict


def both_horizons(data, models, until, horizon):
    """The first backtest's fits serve the second."""
    models = {"counting by cycle": counting_by_cycle, **models}
    near = wl.studies.backtest(data, models, until=until, **OPTIONS)
    fitted = {name: (lambda _, fit=fit: fit) for name, fit in near.fits.items()}
    far = wl.studies.backtest(data, models | fitted, until=until, years=horizon, **OPTIONS)
    for name, found in (("next record", near), (f"{horizon} years", far)):
        print(f"{name}, {found.cases:,} cases\n{found.scores.round(4).to_string()}", flush=True)
    return near, far


def choose():
    near, far = both_horizons(read("deck").until(2010), CANDIDATES, 2006, 4)
    gains = pd.concat([near.scores["gain"], far.scores["gain"]], axis=1).loc[list(CANDIDATES)]
    print("Best in the sum of its two gains:", gains.sum(axis=1).idxmax())


def score():
    for component in COMPONENTS:
        print(component)
        models = {"plain": wl.markov_hazard, "chosen": CANDIDATES[CHOSEN]}
        near, _ = both_horizons(read(component), models, 2010, 6)
        print(near.fits["chosen"].summary().filter(like="beta", axis=0).round(2).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore", wl.FitWarning)
    run(globals(), choose, score)
