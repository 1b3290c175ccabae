"""Simulation-based calibration of the models of ratings, and the memory of LOO.

python benchmarks/calibration.py [calibration] [loo] [--only WORD …]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from harness import in_new_process, peak_gb, run, timed

import wearline as wl
from wearline import terms

PRIORS = {
    "intercept": wl.Prior("Normal", mu=-1.7, sigma=0.5),
    "beta": wl.Prior("Normal", mu=0, sigma=0.3),
}
PHI = {"phi": wl.Prior("LogNormal", mu=1, sigma=0.7)}


def design(seed, assets=100):
    """The simulated ratings give only the starts, the intervals and the covariates."""
    rng = np.random.default_rng(seed)
    columns = {"x": rng.normal(size=assets), "site": np.arange(assets) % 16, "gone": False}
    columns |= {"east": rng.random(assets), "north": rng.random(assets)}
    table = wl.simulate_inspections(
        [0.2, 0.2], assets=pd.DataFrame(columns), inspections=4, max_age=4, seed=seed
    )
    return wl.read_inspections(table, asset="asset", scale=[1, 2, 3], built="built")


def models():
    data, shared = design(1), {"formula": "~ x", "priors": PRIORS, "effects": "shared"}
    log = data.pairs.iloc[::4].assign(kind="patch", by=lambda x: x["time"] + 0.5)
    log["date"] = log["by"].where(log.index % 8 == 0)
    sides = [
        wl.mixed_hazard(design(k), group="site", **shared | {"priors": PRIORS | PHI})
        for k in (1, 2)
    ]
    field = {"coords": ["east", "north"], "basis": 4}
    grouped, bands = terms.Frailty("site"), terms.AgeBands([4])

    def combined(*listed):
        priors = PRIORS | (PHI if grouped in listed else {})
        return wl.hazard_model(data, **shared | {"priors": priors}, terms=listed)

    return {
        "markov_hazard": wl.markov_hazard(data, **shared),
        "markov_hazard with age bands": wl.markov_hazard(data, **shared, age_bands=[4]),
        "mixed_hazard": sides[0],
        "copula_hazard": wl.copula_hazard(*sides, group="site"),
        "repair_recovery": wl.repair_recovery(data, **shared, repairs=log),
        "dropout_hazard": wl.dropout_hazard(data, **shared, lost_at=[3], lost="gone"),
        "misrated_hazard": wl.misrated_hazard(data, **shared),
        "weibull_hazard": wl.weibull_hazard(data, **shared),
        "spatial_hazard": wl.spatial_hazard(data, **shared, **field),
        "spatial_hazard with frailties": wl.spatial_hazard(
            data, **shared | {"priors": PRIORS | PHI}, **field, frailty=True
        ),
        "frailty, age bands and misrating": combined(grouped, bands, terms.Misrating()),
        "repairs, dropout and age bands": combined(
            terms.Repairs(log), terms.Dropout([3], lost="gone"), bands
        ),
        "field, frailty and repairs": combined(terms.Field(**field), grouped, terms.Repairs(log)),
    }


def calibration():
    """Of the models whose names hold a word given after ``--only``, or else of all."""
    words = sys.argv[sys.argv.index("--only") + 1 :] if "--only" in sys.argv else [""]
    for name, model in models().items():
        if not any(word in name for word in words):
            continue
        options = {"chains": 1, "tune": 300, "draws": 400, "seed": 1, "progress": False}
        seconds, found = timed(lambda m=model, o=options: wl.studies.calibrate(m, **o))
        print(
            f"{name}: {'passes' if found.ok else 'FAILS'}, p = {found.p_value:.2f} over "
            f"{len(found.table)} quantities; {found.failed} failed, {found.divergent} with "
            f"divergences; {seconds:.0f} s",
            flush=True,
        )


def million_pairs():
    assets = pd.DataFrame({"x": np.random.default_rng(1).normal(size=1_000_000)})
    table = wl.simulate_inspections([0.2, 0.1], assets=assets, inspections=2, seed=1)
    data = wl.read_inspections(table, asset="asset", scale=[1, 2, 3])
    fit = wl.fit(wl.markov_hazard(data, "~ x"), method="laplace", seed=1, progress=False)
    before = peak_gb()
    seconds, table = timed(lambda: wl.diagnostics.compare([fit]))
    return {
        "seconds": seconds,
        "p_loo": table["p_loo"].item(),
        "gb_before": before,
        "gb": peak_gb(),
    }


def loo():
    in_new_process(million_pairs)


if __name__ == "__main__":
    warnings.simplefilter("ignore", wl.DataWarning)
    run(globals(), calibration, loo)
