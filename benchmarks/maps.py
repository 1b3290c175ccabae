"""The spatial hazard model: a simulated city of Osaka's size, and real sewers.

python benchmarks/maps.py [gradient] [city] [blocks]
"""

import warnings

import numpy as np
import pandas as pd
from harness import (
    data_file,
    gradient_of,
    in_new_process,
    peak_gb,
    report,
    run,
    sewers,
    side_by_side,
    timed,
)
from scipy.special import logsumexp

import wearline as wl

PIPES, SURVEYED = 115_050, 49_243
SPOTS = np.array([[3000, 11000], [10500, 4000], [11000, 12000]])
COORDS = ("east", "north")


def simulated_city(share=1.0):
    """15 km square: a Matérn field (1.5 km, 0.35), three planted spots, frailties (φ = 4)."""
    rng, count = np.random.default_rng(1), round(share * PIPES)
    frequency = rng.normal(size=(2, 500)) / np.sqrt(rng.chisquare(5, 500) / 5) / 1500
    phase, places = rng.uniform(0, 2 * np.pi, 500), rng.uniform(0, 15_000, (count, 2))
    field = sum(np.cos(places @ w + p) for w, p in zip(frequency.T, phase, strict=True))
    field = 0.35 * np.sqrt(2 / 500) * field
    field += np.exp(-((places[:, None] - SPOTS) ** 2).sum(axis=2) / (2 * 800**2)).sum(axis=1)
    pipes = pd.DataFrame(places, columns=COORDS).assign(
        x=rng.normal(size=count), field=field, own=np.log(rng.gamma(4, 1 / 4, count))
    )
    effects = {"x": 0.3, "field": 1, "own": 1}
    table = wl.simulate_inspections(
        [0.04, 0.025, 0.015], assets=pipes, effects=effects, inspections=1, max_age=70, seed=2
    )
    surveyed = np.arange(count) < round(share * SURVEYED)
    data = wl.read_inspections(table[surveyed], asset="asset", scale=[1, 2, 3, 4], built="built")
    return table.drop(columns=["time", "rating"]), surveyed, data


def gradient():
    data = simulated_city()[2]
    seconds = side_by_side(
        plain=gradient_of(wl.markov_hazard(data, "~ x")),
        field=gradient_of(wl.spatial_hazard(data, "~ x", coords=COORDS)),
        frailty=gradient_of(wl.spatial_hazard(data, "~ x", coords=COORDS, frailty=True)),
    )
    rows = len(data.pairs.drop_duplicates(["before", "after", "interval", "x"]))
    print(f"  {rows} distinct rows; microseconds:", {k: round(1e6 * t) for k, t in seconds.items()})
    for name in ("field", "frailty"):
        report(f"gradient, {name} over plain", seconds[name] / seconds["plain"], at_most=3)


def fit_and_forecast(share, frailty):
    pipes, surveyed, data = simulated_city(share)

    def job():
        model = wl.spatial_hazard(data, "~ x", coords=COORDS, frailty=frailty)
        fit = wl.fit(model, seed=1, progress=False)
        rows = wl.forecast.inventory(fit, pipes)
        return fit, wl.forecast.hot_spots(fit, [2010, 2020, 2030], at=rows, bandwidth=400)

    seconds, (fit, found) = timed(job)
    peak, others = peak_gb(), pipes[~surveyed]
    field = fit.predict(others, draws=200).mean(["chain", "draw"])
    at = {name: ("spot", SPOTS[:, k]) for k, name in enumerate(COORDS)}
    near = found.probability.sel(year=2020).interp(at)
    return {
        "seconds": seconds,
        "peak_gb": peak,
        "correlation": np.corrcoef(field, others["field"])[0, 1],
        "spots": near.values.round(2).tolist(),
        "districts": found.districts.loc[2020, [*COORDS, "assets"]].round().values.tolist(),
        "diagnosis": str(fit.diagnose()),
    }


def tenth():
    return fit_and_forecast(0.1, False)


def whole():
    return fit_and_forecast(1.0, False)


def tenth_with_frailty():
    return fit_and_forecast(0.1, True)


def whole_with_frailty():
    return fit_and_forecast(1.0, True)


def city():
    for tasks in ((tenth, whole), (tenth_with_frailty, whole_with_frailty)):
        small, large = map(in_new_process, tasks)
        report("correlation at the unsurveyed pipes", large["correlation"], at_least=0.9)
        report("least probability at a planted spot", min(large["spots"]), at_least=0.9)
        report("peak GB", large["peak_gb"], at_most=6)
        report("time over that of a tenth", large["seconds"] / small["seconds"], at_most=12)


def blocks():
    """Five folds of an 8 x 8 grid of blocks. Each pipe's surveys are scored together."""
    table = wl.read_table(data_file("german_sewers.csv"))
    coords, formula, rng = ["Coord_X", "Coord_Y"], "~ np.log(pipe_length)", np.random.default_rng(1)
    places = table.groupby("pipe_id")[coords].transform("median")
    table["block"] = (places * 8).clip(0, 7.5).astype(int) @ [8, 1]
    fold, scores = rng.permutation(64)[table["block"]] % 5, {}
    options = {"seed": 1, "progress": False, "chains": 2}

    for k in range(5):
        train, test = (sewers(table[x], (6, 5, 4, 3, [2, 1])) for x in (fold != k, fold == k))
        models = {
            "plain": wl.markov_hazard(train, formula),
            "mixed": wl.mixed_hazard(train, formula, group="pipe_id"),
            "field": wl.spatial_hazard(train, formula, coords=coords),
            "field and frailty": wl.spatial_hazard(train, formula, coords=coords, frailty=True),
        }
        fits = {name: wl.fit(model, **options) for name, model in models.items()}
        print(
            f"  fold {k}:", {name: str(x.diagnose())[:300] for name, x in fits.items()}, flush=True
        )
        pairs = test.pairs[test.pairs["pipe_length"] > 0]
        pipe = pd.factorize(pairs["pipe_id"])[0]
        fields = dict.fromkeys(fits, 0) | {"two-step": kriged(fits["mixed"], coords, pairs)}
        for name in ("field", "field and frailty"):
            fields[name] = fits[name].predict(pairs).values.reshape(-1, len(pairs))
        for name, field in fields.items():
            fit = fits.get(name, fits["mixed"])
            each = log_scores(fit, test.ratings, pairs, pipe, field, rng)
            block = pairs["block"].groupby(pipe).first()
            scores.setdefault(name, []).append(pd.DataFrame({"score": each, "block": block}))

    each = {name: pd.concat(x) for name, x in scores.items()}
    for name, own in each.items():
        print(f"{name}: {own['score'].mean():.4f} a pipe, of {len(own)}", end="")
        for other in ("plain", "mixed"):
            gain = own["score"].to_numpy() - each[other]["score"].to_numpy()
            totals = np.bincount(own["block"], gain - gain.mean())
            print(
                f"; over {other} {gain.mean():+.4f} ({np.hypot.reduce(totals) / len(gain):.4f})",
                end="",
            )
        print()


def kriged(mixed, coords, new):
    """Draws of the field of mean log frailties, averaged over the cells of a 30 x 30 grid."""
    logs = np.log(mixed.posterior["frailty"]).mean(["chain", "draw"]).to_series()
    pipes = mixed.data.latest[coords].join(logs.rename("log_frailty"), how="inner")
    cells = pipes.groupby([(pipes[x] * 30).astype(int).to_numpy() for x in coords]).mean()
    model = wl.gaussian_field(cells, "log_frailty ~ 1", coords=coords)
    fit = wl.fit(model, method="laplace", draws=50, seed=1, progress=False)
    field = fit.predict(new).values.reshape(-1, len(new)) - logs.mean()
    return np.tile(field, (10, 1))  # as many as the mixed model has


def log_scores(fit, ratings, pairs, pipe, field, rng):
    """Of each pipe, averaged over the draws and over a new frailty where the model has one."""
    at = pairs[["pipe_length"]].assign(Coord_X="average", Coord_Y="average")
    rates = wl.forecast.hazards(fit, at=at).values.reshape(-1, len(pairs), len(ratings) - 1)
    rates = rates * np.exp(np.broadcast_to(field, rates.shape[:2]))[..., None]
    if "phi" in fit.posterior:
        phi = fit.posterior["phi"].values.reshape(-1, 1)
        rates *= rng.gamma(phi, 1 / phi, (len(phi), pipe.max() + 1))[:, pipe, None]
    moves = [pd.Index(ratings).get_indexer(pairs[x]) for x in ("before", "after")]
    logp = (wl.kernels.transition_logp(x, *moves, pairs["interval"].to_numpy())[0] for x in rates)
    return logsumexp([np.bincount(pipe, x) for x in logp], axis=0) - np.log(len(rates))


if __name__ == "__main__":
    warnings.simplefilter("ignore", wl.DataWarning)
    warnings.simplefilter("ignore", wl.FitWarning)
    run(globals(), gradient, city, blocks)
