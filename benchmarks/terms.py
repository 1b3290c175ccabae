"""Terms together, the first fit on a machine, and every released model beside the release.

python benchmarks/terms.py [gradient] [first_fit] [new_formula] [released] [towns] [copula]
"""

import compileall
import sys
import time
import timeit
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import (
    gradient_of,
    in_new_process,
    latest_release,
    massachusetts,
    over_release,
    report,
    run,
    side_by_side,
    timed,
)

import wearline as wl

SHARED = {"effects": "shared"}


def simulated(assets):
    """Five pairs for each asset. A continuous covariate makes every pair distinct."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"x": rng.normal(size=assets), "owner": rng.integers(40, size=assets)})
    table = table.assign(route=rng.integers(60, size=assets), east=rng.random(assets))
    table = table.assign(north=rng.random(assets), u=rng.normal(0, 0.3, 40)[table["owner"]])
    records = wl.simulate_inspections(
        [0.12, 0.08, 0.05, 0.04], assets=table, effects={"x": 0.3, "u": 1}, max_age=30, seed=1
    )
    return wl.read_inspections(records, asset="asset", scale=range(1, 6), built="built")


def fit(model, **options):
    return wl.fit(model, seed=1, progress=False, **options)


def gradient():
    data = simulated(4_600)
    moving = data.pairs[data.pairs["before"] < 5]
    print(f"  {len(moving.drop_duplicates(['before', 'after', 'interval', 'x']))} distinct pairs")
    bands = [wl.terms.AgeBands([10, 25])]
    combined = wl.hazard_model(data, "~ x + (1 | owner) + (1 | route)", terms=bands, **SHARED)
    seconds = side_by_side(
        plain=gradient_of(wl.markov_hazard(data, "~ x", **SHARED)), both=gradient_of(combined)
    )
    report("two frailties and age bands over plain", seconds["both"] / seconds["plain"], at_most=6)


def decks():
    columns = {"asset": "bridge", "time": "year", "rating": "deck"}
    return wl.read_inspections(wl.example_file(), **columns, scale=[9, 8, 7, 6, 5, 4])


def plain_process():
    return {"life": fit(wl.markov_hazard(decks(), "~ coastal")).summary().loc["life", "mean"]}


def misrated_process():
    return {"life": fit(wl.misrated_hazard(decks(), "~ coastal")).summary().loc["life", "mean"]}


def first_fit():
    """A whole process with empty caches, from its start to its end."""
    with latest_release() as folder:
        for source in (folder, Path(wl.__file__).parents[1]):  # as an installer leaves them
            compileall.compile_dir(source / "wearline", quiet=1)
        for task, target in ((plain_process, 0.7), (misrated_process, 0.5)):
            ours, theirs = (
                timed(lambda t=task, s=source: in_new_process(t, cold=True, source=s))[0]
                for source in (None, folder)
            )
            print(f"  {ours:.1f} s and {theirs:.1f} s")
            report(f"{task.__name__}: over the release", ours / theirs, at_most=target)


def formulas():
    """In a new process: a model's first fit less its second, over a plain warm fit."""
    data, terms = simulated(400), wl.terms
    models = {
        "plain": lambda: wl.markov_hazard(data, "~ x"),
        "formula": lambda: wl.markov_hazard(data, "~ x * east + I(north**2)", **SHARED),
        "frailties": lambda: wl.hazard_model(data, "~ x + (1 | owner) + (1 | route)", **SHARED),
        "three terms": lambda: wl.hazard_model(
            data, "~ (1 | owner)", terms=[terms.AgeBands([15]), terms.Misrating()], **SHARED
        ),
    }
    seconds = {}
    for name, make in models.items():
        short = {} if name == "plain" else {"draws": 20, "tune": 20}
        first, second = (timed(lambda m=make, o=short: fit(m(), **o))[0] for _ in range(2))
        seconds[name] = second if name == "plain" else first - second
    return seconds


def new_formula():
    """With empty caches but for the plain model's, and then with the kernels on disk."""
    in_new_process(formulas)  # puts the kernels on disk, if this machine has not yet compiled them
    for cold in (True, False):
        seconds = in_new_process(formulas, cold=cold)
        warm, when = seconds.pop("plain"), "after a plain fit" if cold else "kernels on disk"
        for name, added in seconds.items():
            report(f"{name}, {when}: added time over a plain warm fit", added / warm, at_most=5)


def each_model():
    """The seconds of a gradient and of a warm fit. It runs on the release too."""
    from wearline.inference._density import Density
    from wearline.models._attach import recipe_of

    data, given = simulated(400), {"formula": "~ x"}
    log = data.pairs.iloc[::9].assign(kind="patch", date=lambda x: x["time"] + 0.5)
    rows = data.records.assign(y=lambda x: x["rating"] + x["x"] + np.sin(99 * x["time"]))[:600]
    models = {
        "markov": lambda: wl.markov_hazard(data, **given),
        "bands": lambda: wl.markov_hazard(data, **given, age_bands=[15]),
        "mixed": lambda: wl.mixed_hazard(data, **given, group="owner"),
        "copula": lambda: wl.copula_hazard(data, data.until(2005), group="owner"),
        "repairs": lambda: wl.repair_recovery(data, **given, repairs=log),
        "dropout": lambda: wl.dropout_hazard(data, **given, lost_at=[5], lost="improved"),
        "misrated": lambda: wl.misrated_hazard(data, **given),
        "weibull": lambda: wl.weibull_hazard(simulated(60), **given, **SHARED),
        "spatial": lambda: wl.spatial_hazard(data, **given, coords=["east", "north"], basis=8),
        "frontier": lambda: wl.cost_frontier(rows, "y ~ x", unit="asset"),
        "field": lambda: wl.gaussian_field(rows[:360:6], "y ~ 1", coords=["east", "north"]),
        "trend": lambda: wl.smooth_trend(rows, unit="asset", age="time", value="y"),
    }
    seconds = {}
    for name, make in models.items():
        recipe = recipe_of(model := make())
        if hasattr(recipe.description, "reduced"):
            density = Density(recipe.description.reduced(recipe.data, "nuts").model, reduced=True)
        else:
            density = Density(recipe.description.twin(recipe.data, "nuts").model)
        x = density.start + np.random.default_rng(0).normal(0, 0.1, len(density.start))
        once = min(timeit.repeat(lambda d=density, x=x: d(x), number=20, repeat=40)) / 20
        short = {"draws": 300, "tune": 300, "chains": 2}
        seconds |= {
            f"{name}, gradient": once,
            f"{name}, fit": timed(lambda m=model, o=short: fit(m, **o))[0],
        }
    return seconds


def released():
    for name, ratio in over_release(each_model, rounds=2)[1].items():
        report(f"{name}: over the release", ratio, at_most=1.2)


def towns():
    data, terms = massachusetts(built="year_rebuilt"), wl.terms
    listed = [terms.AgeBands([20, 40]), terms.Misrating()]
    start = time.perf_counter()
    found = fit(wl.hazard_model(data, "~ (1 | town)", terms=listed, **SHARED))
    print(found, f"\n  {time.perf_counter() - start:.0f} s")


def copula():
    sides = [
        wl.mixed_hazard(massachusetts(rating), "~ np.log1p(area)", group="bridgeID")
        for rating in ("deck", "superstructure")
    ]
    seconds, found = timed(lambda: fit(wl.copula_hazard(*sides, group="bridgeID"), method="mle"))
    print(f"  maximum likelihood: {found.max_log_likelihood:.3f} in {seconds:.0f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", wl.DataWarning)
    if "--task" in sys.argv:  # short runs, which are timed and not read
        warnings.simplefilter("ignore", wl.FitWarning)
    run(globals(), gradient, first_fit, new_formula, released, towns, copula)
