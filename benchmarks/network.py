"""The network as maintained: its forecasts of three real inventories, its speed, and its scale.

python benchmarks/network.py [forecasts] [finer] [speed] [country] [calibration] [--only PANEL …]
"""

import io
import sys
import warnings
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from harness import data_file, gradient_of, massachusetts, peak_gb, report, run, side_by_side, timed
from make_example import network

import wearline as wl
from wearline.cli import main

COMPONENTS = ("deck", "superstructure", "substructure")
LAPLACE = {"method": "laplace", "draws": 100, "seed": 1, "progress": False}
UNTRENDED = partial(wl.network_model, trend=False)  # benchmarks/shares.py scores the trend


def bridges():
    return {x: massachusetts(x, built="year_rebuilt") for x in COMPONENTS}


def banded(name, **options):
    columns = {"asset": "asset", "time": "year", "rating": "band", "scale": range(6, 0, -1)}
    return wl.read_inspections(data_file(name), **columns, **options)


# The data, the origins of the log scores, and the least gains in 0.001 nat.
PANELS = {
    "Massachusetts": (bridges, range(2006, 2015, 2), [7, 18, 10]),
    "Ontario": (
        lambda: banded("ontario_yearly.csv", built="year_built"),
        range(2006, 2019, 2),
        [45, 58, 35],
    ),
    "Minnesota": (lambda: banded("minnesota_yearly.csv"), [2007, 2008, 2010, 2012], [55, 40]),
}


def forecasts():
    """Log scores from the listed origins; coverage and CRPS from every year between them too."""
    from wearline.studies._inventory import Design, backtest_inventory

    only = sys.argv[sys.argv.index("--only") + 1 :] if "--only" in sys.argv else PANELS
    for name in only:
        read, origins, gains = PANELS[name]
        data, horizons = read(), np.array([2, 6, 10][: len(gains)])
        found = wl.studies.backtest(
            data, UNTRENDED, origins=origins, years=horizons, workers=1, **LAPLACE
        )
        print(f"{name}\n{found}")
        between = [x for x in range(origins[0], origins[-1]) if x not in origins]
        design = Design(
            origins=between,
            horizons=horizons,
            component=None,
            classes=None,
            size=None,
            log_scores=False,
        )
        more = backtest_inventory(
            {"": data},
            {"model": UNTRENDED},
            design,
            lambda _: None,
            workers=1,
            **{k: x for k, x in LAPLACE.items() if k != "progress"},
        )
        counts = pd.concat([found.counts, more.counts])
        counts["crps"] /= (
            counts["observed"].groupby(["model", "origin", "horizon"]).transform("sum")
        )
        means = counts.groupby("model")[["covered", "crps"]].mean()
        print(means.assign(crps=means["crps"] / means["crps"]["counting"]).round(2))
        for horizon, least in zip(horizons, gains, strict=True):
            gain = 1000 * found.scores.loc[("model", horizon), "gain"]
            report(f"{name}: gain at {horizon} years", gain, at_least=least)
        if name == "Massachusetts":
            print(found.counts.xs(("model", 2006, 10), level=[0, 1, 2]).round(1))


def in_parts(table, index, count, known_by):
    """Each band cut into ``count`` parts, which were about equally full up to some year."""
    parts = pd.Series(0, table.index)
    for band, known in table[table["year"] <= known_by].groupby("band")[index]:
        values, own = np.sort(known), table.loc[table["band"] == band, index]
        rank = sum(np.searchsorted(values, own, side) for side in ("left", "right")) / 2
        parts[own.index] = (count * rank / len(values)).astype(int).clip(max=count - 1)
    return table.assign(part=count * (table["band"] - 1) + parts + 1)


def finer():
    """Forecasts of the six bands by a model of those bands, and by one of their thirds.

    Thirds were chosen on the origins before these.
    """
    panels = {
        "Ontario": ("condition_index", {"built": "year_built"}, [2012, 2014, 2016, 2018], 2006),
        "Minnesota": ("ride_quality", {}, [2010, 2012], 2007),
    }
    for name, (index, options, origins, known_by) in panels.items():
        table = pd.read_csv(data_file(f"{name.lower()}_yearly.csv"), dtype={"asset": str})
        truth, scores = table.pivot(index="asset", columns="year", values="band"), {}
        horizons = [h for h in (2, 6) if origins[0] + h in truth]
        for count in (1, 3):
            scale = list(range(6 * count, 0, -1))
            columns = {"asset": "asset", "time": "year", "rating": "part", "scale": scale}
            data = wl.read_inspections(
                in_parts(table, index, count, known_by), **columns, **options
            )
            bands = {f"band {6 - k}": scale[count * k : count * (k + 1)] for k in range(6)}
            asked = {"until": origins, "horizon": horizons, "classes": bands, "workers": 1}
            found, logs = wl.studies.backtest(data, UNTRENDED, **asked, **LAPLACE), []
            for (_, origin), fit in found.fits.items():
                rated = fit.data.latest.query("year == @origin")
                chances = wl.forecast.condition(
                    fit, horizons, at=rated, start="latest", average="draw"
                ).transpose("year", "asset", "rating")
                for h, own in zip(horizons, chances.values, strict=True):
                    later = truth.reindex(index=rated.index, columns=[origin + h]).values.ravel()
                    own, later = own[later > 0].reshape(-1, 6, count), later[later > 0].astype(int)
                    given = own.sum(axis=-1)[np.arange(len(later)), 6 - later]
                    logs.append(pd.Series(np.log(given), [h] * len(given)))
            shares = found.shares.xs("model", level="model")
            scores[f"{6 * count} ratings"] = {
                **pd.concat(logs).groupby(level=0).mean().rename("log score at {} years".format),
                **shares[["covered", "crps"]].mean(),
            }
        print(f"{name}\n{pd.DataFrame(scores).round(4)}", flush=True)


def speed():
    data, quiet = bridges(), {"seed": 1, "progress": False}
    jobs = {
        "plain": lambda: wl.fit(wl.markov_hazard(data["deck"], "~ np.log1p(area)"), **quiet),
        "network": lambda: wl.fit(wl.network_model(data), method="laplace", **quiet),
    }
    seconds = {name: [timed(job)[0] for _ in range(2)][1] for name, job in jobs.items()}
    print("  seconds:", {name: round(x, 1) for name, x in seconds.items()})
    report("Laplace over the plain model's NUTS", seconds["network"] / seconds["plain"], at_most=15)
    model = wl.network_model(data, "~ np.log1p(area)")
    rows = sum(int((model.rvs_to_values[x].data[:, 1:] >= 0).sum()) for x in model.observed_RVs)
    x, out = np.random.default_rng(1).normal(size=(2, 50_000))
    seconds = side_by_side(rounds=7, gradient=gradient_of(model), exp=lambda: np.exp(x, out=out))
    print(f"  {rows:,} yearly steps, none merged; {1e3 * seconds['gradient']:.2f} ms")
    report(
        "a step's gradient in elements of np.exp",
        seconds["gradient"] / rows / (seconds["exp"] / len(x)),
        at_most=60,
    )


def country():
    """The whole command, without its backtest, on a local cluster of two workers."""
    from distributed import Client, LocalCluster

    seconds, flags = (
        {},
        "--asset bridge --time year --rating deck --built built --scale 9,8,7,6,5,4,3",
    )
    flags += " --size area --by state --no-backtest --no-report --quiet --seed 1"
    with (
        TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
    ):
        for states in (2, 5, 50):  # the first lets the workers import
            path = Path(folder) / f"{states}.csv"
            for k in range(states):
                table = network(12_000, range(2015, 2025), seed=k)
                table = table.assign(state=f"S{k}", bridge=f"S{k}/" + table["bridge"])
                table.to_csv(path, mode="a", header=k == 0, index=False)
            command = [
                "outlook",
                str(path),
                *flags.split(),
                "--scheduler",
                cluster.scheduler_address,
            ]
            with redirect_stdout(io.StringIO()) as printed:
                seconds[states] = timed(lambda c=command: main(c))[0]
        with Client(cluster) as client:
            peaks = client.run(lambda: Path("/proc/self/status").read_text()).values()
    print(f"  {printed.getvalue().splitlines()[0]}\n  seconds by states: {seconds}")
    print(f"  the main process: {peak_gb():.2f} GB")
    report("time over that of a tenth", seconds[50] / seconds[5], at_most=12)
    report(
        "GB a worker",
        max(int(x.split("VmHWM:")[1].split()[0]) for x in peaks) / 1e9 * 1024,
        at_most=4,
    )


def calibration():
    """Parameters from the priors, with the intercepts' narrowed so that every move is seen."""
    priors = {"intercept": wl.Prior("Normal", mu=-2.7, sigma=0.5)}
    columns = {"asset": "bridge", "time": "year", "rating": "deck", "built": "built"}
    for method, count, options in (("laplace", 1000, {}), ("nuts", 120, {"tune": 200})):
        table = network(count, range(2017, 2025))
        data = wl.read_inspections(table, **columns, scale=[[9, 8], 7, 6, [5, 4, 3]])
        model = wl.network_model(data, "~ coastal", priors=priors)
        options |= {"method": method, "chains": 1, "draws": 200, "seed": 1, "progress": False}
        seconds, found = timed(lambda m=model, o=options: wl.studies.calibrate(m, **o))
        print(
            f"{method}: {'passes' if found.ok else 'FAILS'}, p = {found.p_value:.2f} over "
            f"{len(found.table)} quantities; {found.failed} failed, {found.divergent} with "
            f"divergences; {seconds:.0f} s\n{found.table.sort_values('p').head(4)}",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", wl.DataWarning)
    run(globals(), forecasts, finer, speed, country, calibration)
