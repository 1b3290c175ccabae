"""Placing observations by their value: against other layouts, and against a particle swarm.

python benchmarks/surveys.py [search] [fields] [meuse] [inspection]
"""

import itertools

import numpy as np
import pandas as pd
from harness import (
    data_file,
    over_release,
    peak_gb,
    report,
    run,
    side_by_side,
    timed,
)
from scipy.special import ndtr

import wearline as wl

DECISION = {"limit": 1, "costs": (0, 10, 2, 2)}
MLE = {"method": "mle", "progress": False}
GRID = pd.DataFrame(itertools.product(np.arange(32) + 0.5, repeat=2), columns=["x", "y"])
XY = GRID.to_numpy()
CROSS = [32 * i + j for i, j in ((16, 16), (8, 16), (24, 16), (16, 8), (16, 24))]


def covariance(a, b):
    return np.exp(-((a[:, None] - b) ** 2).sum(axis=-1) / 64)


def known(table):
    fixed, mean = (
        {"length": 8, "sigma": 1, "noise": 0.1},
        {"intercept": wl.Prior("Normal", mu=0, sigma=1e-6)},
    )
    return wl.gaussian_field(
        table, "v ~ 1", coords=["x", "y"], kernel="squared_exponential", fixed=fixed, priors=mean
    )


def kriging(data):
    """The mean on the grid, and a function for covariances, given some observations."""
    at = data[["x", "y"]].to_numpy()
    inverse = np.linalg.inv(covariance(at, at) + 0.01 * np.eye(len(at)))

    def given(a, b):
        return covariance(a, b) - covariance(a, at) @ inverse @ covariance(at, b)

    cross = covariance(XY, at)
    return cross @ inverse @ data["v"].to_numpy(), 1 - (cross @ inverse * cross).sum(axis=1), given


def swarm(data, size=150, steps=150):
    """The thesis's method. Each site's expected cost is a 30-point quadrature."""
    (mean, variance, given), rng = kriging(data), np.random.default_rng(1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)

    def cost(points):
        cross = given(points, XY)
        moved = (np.linalg.solve(given(points, points) + 0.01 * np.eye(5), cross) * cross).sum(
            axis=0
        )
        z = (mean[:, None] + np.sqrt(moved)[:, None] * nodes - 1) / np.sqrt(variance - moved)[
            :, None
        ]
        return (np.minimum(10 * ndtr(z), 2) @ weights).sum()

    x, speed = rng.uniform(0.5, 31.5, (size, 5, 2)), 0
    best, lowest = x.copy(), np.full(size, np.inf)
    for _ in range(steps):
        costs = np.array([cost(points) for points in x])
        best[costs < lowest], lowest = x[costs < lowest], np.minimum(costs, lowest)
        pulls = 1.49 * rng.random((2, *x.shape))
        speed = 0.73 * speed + pulls[0] * (best - x) + pulls[1] * (best[lowest.argmin()] - x)
        x = (x + speed).clip(0.5, 31.5)
    return pd.DataFrame(best[lowest.argmin()], columns=["x", "y"])


def random_fields(count):
    values, vectors = np.linalg.eigh(covariance(XY, XY))
    return (
        np.random.default_rng(1).normal(size=(count, len(XY))) * np.sqrt(values.clip(0)) @ vectors.T
    )


def search():
    for field in random_fields(2):
        data = GRID.iloc[CROSS].assign(v=field[CROSS])
        fit = wl.fit(known(data), **MLE)
        wl.voi.place(fit, GRID, 1, **DECISION)  # compiles
        ours, found = timed(lambda fit=fit: wl.voi.place(fit, GRID, 5, **DECISION))
        theirs, points = timed(lambda data=data: swarm(data))
        value = wl.voi.layout(fit, GRID, points, **DECISION).value
        print(f"  place {found.value:.4f} in {ours:.2f} s; swarm {value:.4f} in {theirs:.1f} s")
        report("value, place less swarm", found.value - value, at_least=0)
        report("time, swarm over place", theirs / ours, at_least=20)


def summarise(costs):
    table = pd.DataFrame(costs)
    gaps = table.sub(table["value"], axis=0)
    print(
        pd.DataFrame(
            {"cost": table.mean(), "over value": gaps.mean(), "its error": gaps.sem()}
        ).round(1)
    )


def fields():
    rng, costs = np.random.default_rng(2), []
    regular = [32 * i + j for i in (4, 12, 20, 28) for j in (4, 12, 20, 28)]
    for field in random_fields(50):
        seen = GRID.assign(v=rng.normal(field, 0.1))

        def realised(rows, seen=seen, field=field):
            mean, variance, _ = kriging(seen.iloc[rows])
            return np.where(ndtr((mean - 1) / np.sqrt(variance)) > 0.2, 2, 10 * (field > 1)).sum()

        widest = list(CROSS)
        for _ in range(15):
            widest.append(int(kriging(seen.iloc[widest])[1].argmax()))
        rounds = wl.studies.survey_rounds(
            seen.iloc[CROSS], known, lambda x, seen=seen: seen.loc[x.index], GRID, 5,
            rounds=3, candidates=GRID[(XY // 1 % 2 == 0).all(axis=1)], fitting=MLE, **DECISION,
        )  # fmt: skip
        layouts = {
            "value": CROSS + [k for _, placed in rounds for k in placed.points.index],
            "grid of 16": CROSS + regular,
            "random": CROSS + list(rng.choice(len(XY), 15, replace=False)),
            "variance": widest,
        }
        costs.append({name: realised(rows) for name, rows in layouts.items()})
    summarise(costs)


def meuse():
    """Zinc above 500 ppm needs work. The field's parameters come from all the sites."""
    soil = wl.read_table(data_file("meuse_soil.csv"))[["x", "y", "zinc"]]
    decision, rng, costs = (
        {"limit": np.log(500), "costs": (0, 10, 2, 2)},
        np.random.default_rng(1),
        [],
    )
    whole = wl.fit(wl.gaussian_field(soil, "np.log(zinc) ~ 1", coords=["x", "y"]), **MLE).posterior
    fixed = {name: whole[name].values[0, 0] for name in ("length", "sigma", "noise")}
    mean = {"intercept": wl.Prior("Normal", mu=6, sigma=1)}

    def model(table):
        return wl.gaussian_field(
            table, "np.log(zinc) ~ 1", coords=["x", "y"], fixed=fixed, priors=mean
        )

    def realised(rows):
        act = wl.voi.place(wl.fit(model(soil.loc[rows]), **MLE), soil, 0, **decision).sites["act"]
        return np.where(act, 2, 10 * (soil["zinc"] > 500)).sum()

    xy, along = soil[["x", "y"]].to_numpy(float), (soil["x"] + soil["y"]).argsort().to_numpy()
    r = np.sqrt(5 * (((xy[:, None] - xy) / fixed["length"]) ** 2).sum(axis=-1))
    prior = fixed["sigma"] ** 2 * (1 + r + r**2 / 3) * np.exp(-r) + 1
    for _ in range(15):
        first = list(rng.choice(len(soil), 5, replace=False))
        rest, widest = soil.drop(first), list(first)
        for _ in range(15):
            among = prior[np.ix_(widest, widest)] + fixed["noise"] ** 2 * np.eye(len(widest))
            widest.append(
                int((np.linalg.solve(among, prior[widest]) * prior[widest]).sum(axis=0).argmin())
            )
        rounds = wl.studies.survey_rounds(
            soil.loc[first],
            model,
            lambda x: x,
            soil,
            5,
            rounds=3,
            candidates=rest,
            fitting=MLE,
            **decision,
        )
        layouts = {
            "value": [k for _, placed in rounds for k in placed.points.index],
            "regular": list(along[5::10]),
            "random": list(rng.choice(rest.index, 15, replace=False)),
            "variance": widest[5:],
        }
        costs.append({name: realised(first + rows) for name, rows in layouts.items()})
    summarise(costs)


def fleets():
    calls = {}
    for count in (10_000, 100_000):
        assets = pd.DataFrame({"x": np.random.default_rng(1).normal(size=count)})
        table = wl.simulate_inspections([0.3, 0.2, 0.1], assets=assets, inspections=2, seed=1)
        data = wl.read_inspections(table, asset="asset", scale=[1, 2, 3, 4])
        fit = wl.fit(wl.markov_hazard(data, "~ x"), method="laplace", seed=1, progress=False)
        costs = {"wait": [0, 0, 2, 10], "repair": 3}
        calls[str(count)] = lambda fit=fit, costs=costs: wl.voi.inspection(
            fit, costs, years=[0, 1, 2], error=0.1
        )
    return side_by_side(rounds=1, **calls) | {"peak_gb": peak_gb()}


def inspection():
    found, ratios = over_release(fleets)
    report("inspection: time over the release's", ratios["100000"], at_most=1.3)
    report("inspection: memory over the release's", ratios["peak_gb"], at_most=1.3)
    report("inspection: growth", found["100000"] / found["10000"], at_most=12)
    report("inspection: peak GB", found["peak_gb"], at_most=2)


if __name__ == "__main__":
    run(globals(), search, fields, meuse, inspection)
