"""The mixed hazard model beside the plain one.

python benchmarks/mixed.py [gradient] [copula] [pipes]
"""

import arviz as az
import numpy as np
import pandas as pd
from harness import (
    data_file,
    gradient_of,
    in_new_process,
    massachusetts,
    peak_gb,
    report,
    run,
    side_by_side,
    timed,
)

import wearline as wl

PIPES = 49_243


def gradient():
    data = wl.read_pairs(data_file("nyc_decks.csv"), scale=range(1, 8))
    seconds = side_by_side(
        plain=gradient_of(wl.markov_hazard(data, "~ x1 + x2")),
        mixed=gradient_of(wl.mixed_hazard(data, "~ x1 + x2", group="bridge")),
    )
    rows = len(data.pairs.drop_duplicates())
    print(
        f"  {rows} distinct rows; microseconds:", {k: round(1e6 * t, 1) for k, t in seconds.items()}
    )
    report("gradient, mixed over plain", seconds["mixed"] / seconds["plain"], at_most=2)


def copula():
    """The NYC pairs dealt at random to two sides, and Massachusetts' decks and superstructures."""
    table = wl.read_table(data_file("nyc_decks.csv"))
    heads = np.random.default_rng(1).random(len(table)) < 0.5
    nyc = [wl.read_pairs(table[rows], scale=range(1, 8)) for rows in (heads, ~heads)]
    state = [massachusetts(rating) for rating in ("deck", "superstructure")]
    for name, sides, formula, group in (
        ("NYC", nyc, "~ x1 + x2", "bridge"),
        ("Massachusetts", state, "~ np.log1p(area)", "bridgeID"),
    ):
        models = [wl.mixed_hazard(side, formula, group=group) for side in sides]
        columns = [
            "before",
            "after",
            "interval",
            group,
            *(["x1", "x2"] if sides is nyc else ["area"]),
        ]
        print(f"  {name}:", [len(x.pairs.drop_duplicates(columns)) for x in sides], "distinct rows")
        seconds = side_by_side(
            rounds=7,
            first=gradient_of(models[0]),
            second=gradient_of(models[1]),
            **{
                family: gradient_of(wl.copula_hazard(*models, group=group, copula=family))
                for family in ("gumbel", "clayton", "gaussian")
            },
        )
        apart = seconds.pop("first") + seconds.pop("second")
        for family, time in seconds.items():
            report(f"{name}: gradient, {family} over its two sides", time / apart, at_most=4)


def fit_pipes(factory, **options):
    """Simulated pipes, each surveyed once, with a continuous covariate and φ = 2."""
    rng = np.random.default_rng(1)
    pipes = pd.DataFrame({"x": rng.normal(size=PIPES), "u": np.log(rng.gamma(2, 0.5, PIPES))})
    table = wl.simulate_inspections(
        [0.06, 0.04, 0.03],
        assets=pipes,
        effects={"x": 0.3, "u": 1},
        inspections=1,
        max_age=70,
        seed=2,
    )
    data = wl.read_inspections(table, asset="asset", scale=[1, 2, 3, 4], built="built")
    settings = {"seed": 1, "progress": False}
    seconds, fit = timed(lambda: wl.fit(factory(data, "~ x", **options), **settings))
    ess = az.ess(fit.posterior.drop_dims("group", errors="ignore"))
    return {
        "seconds": seconds,
        "ess": min(float(x.min()) for x in ess.values()),
        "peak_gb": peak_gb(),
    }


def plain_pipes():
    return fit_pipes(wl.markov_hazard)


def mixed_pipes():
    return fit_pipes(wl.mixed_hazard, group="asset")


def pipes():
    plain, mixed = in_new_process(plain_pipes), in_new_process(mixed_pipes)
    report("pipes: least ESS of the mixed model", mixed["ess"], at_least=400)
    report("pipes: time, mixed over plain", mixed["seconds"] / plain["seconds"], at_most=20)
    report("pipes: peak GB", mixed["peak_gb"], at_most=4)


if __name__ == "__main__":
    run(globals(), gradient, copula, pipes)
