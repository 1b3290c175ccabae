"""The Weibull model beside the Markov one, and the baselines beside maximum likelihood.

python benchmarks/ageing.py [gradient] [quadrature] [baselines]
"""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from harness import data_file, gradient_of, report, run, sewers, side_by_side

import wearline as wl
from wearline.models._attach import recipe_of


def gradient():
    table = wl.read_table(data_file("german_sewers.csv"))
    # Ten copies of each pipe, of slightly different lengths.
    copies = [
        table.assign(
            pipe_id=table["pipe_id"] + k * 10**6, pipe_length=table["pipe_length"] + k / 1e3
        )
        for k in range(10)
    ]
    small, large = (
        wl.weibull_hazard(sewers(x), "~ pipe_length") for x in (table, pd.concat(copies))
    )
    data = recipe_of(small).data
    columns = ["before", "after", "interval", "pipe_length"]
    print(f"  {len(data)} pairs, {len(data.pairs.drop_duplicates(columns))} distinct")
    seconds = side_by_side(
        rounds=7,
        markov=gradient_of(wl.markov_hazard(data, "~ pipe_length")),
        small=gradient_of(small, at_mode=False),
        large=gradient_of(large, at_mode=False),
    )
    print("  milliseconds:", {k: round(1e3 * t, 2) for k, t in seconds.items()})
    report("gradient, Weibull over Markov", seconds["small"] / seconds["markov"], at_most=200)
    report("growth with ten times the pipes", seconds["large"] / seconds["small"], at_most=12)


def quadrature():
    """The error against 64 nodes, on simulated histories of three inspections."""
    hazards = np.array([0.3, 0.2, 0.1, 0.1])
    for shape in (0.3, 0.5, 0.7, 1, 1.5, 3, 5):
        table = wl.simulate_inspections(hazards, inspections=3, max_age=40, shapes=shape, seed=1)
        data = wl.read_inspections(table, asset="asset", scale=range(1, 6), built="built")
        recipe = recipe_of(wl.weibull_hazard(data))
        point = {"intercept": np.log(hazards), "shape": np.full(4, float(shape))}
        coarse = recipe.description.likelihood(recipe.data)
        error = abs(coarse.logp(point) - replace(coarse, nodes=64).logp(point))
        print(f"  α = {shape}: mean {error.mean():.1e}, largest {error.max():.1e}")


def baselines():
    data = wl.read_pairs(data_file("nyc_decks.csv"), scale=[1, 2, 3, 4, [5, 6, 7]])
    methods = ("counting", "extended", "mle", "least_squares")
    seconds = side_by_side(
        rounds=3,
        hazard=lambda: wl.fit(wl.markov_hazard(data), method="mle", progress=False),
        **{x: partial(wl.baselines.transition_matrix, data, method=x) for x in methods},
    )
    for method in methods:
        report(f"fit(method='mle') over {method}", seconds["hazard"] / seconds[method], at_least=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", wl.DataWarning)  # of short intervals and broken histories
    run(globals(), gradient, quadrature, baselines)
