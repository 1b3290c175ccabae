"""A simulated city of pipes, some 9 km square, with two planted hot spots."""

import numpy as np
import pandas as pd

import wearline as wl

COORDS = ["lon", "lat"]
SPOTS = np.array([[135.475, 34.72], [135.525, 34.68]])


def true_field(table):
    km = (table[COORDS].to_numpy(float)[:, None] - SPOTS) * [91.6, 110.9]
    return np.exp(-(km**2).sum(axis=2) / (2 * 1.1**2)) @ [1.7, 1.3]


def city(surveyed, unsurveyed=0, inspections=1, phi=1e9, read=True, from_new=True):
    """The table of all pipes, and the inspections."""
    rng, count = np.random.default_rng(0), surveyed + unsurveyed
    pipes = pd.DataFrame(rng.uniform([135.45, 34.66], [135.55, 34.74], (count, 2)), columns=COORDS)
    pipes = pipes.assign(x=rng.normal(size=count), metres=rng.uniform(10, 60, count))
    pipes["truth"] = true_field(pipes) + np.log(rng.gamma(phi, 1 / phi, count))
    options = {"inspections": inspections, "interval": (5, 20), "max_age": 50, "seed": 1}
    table = wl.simulate_inspections(
        [0.03, 0.015], assets=pipes, effects={"x": 0.3, "truth": 1}, **options
    )
    pipes = table.drop_duplicates("asset").drop(columns=["time", "rating"]).reset_index(drop=True)
    table, built = table[: surveyed * inspections], "built" if from_new else None
    return pipes, wl.read_inspections(
        table, asset="asset", scale=[1, 2, 3], built=built
    ) if read else table
