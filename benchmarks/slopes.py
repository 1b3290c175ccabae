"""The detectors on simulated slopes.

python benchmarks/slopes.py [dense] [sparse] [rough]
"""

import itertools

import pandas as pd
from harness import report, run, timed

import wearline as wl


def rates(trial, **slope):
    """Trained on 27 frames, with the threshold from 100 more. Each rate is of new frames."""
    seeds = itertools.count(7 * trial + 1)

    def frames(rows, columns, **options):
        scan = wl.pointcloud.simulate_slope(rows, columns, seed=next(seeds), **options)
        return wl.pointcloud.cut(scan, 2)

    healthy, held_out = frames(3, 9, **slope), frames(10, 10, **slope)
    faults = {f"bulge {k} cm": {"bulges": k / 100} for k in (1, 2, 3)} | {
        "twist 2 cm": {"twists": 0.02}
    }
    cases = {name: frames(10, 10, **slope, **fault) for name, fault in faults.items()}
    cases["healthy"] = frames(20, 20, **slope)
    found = {}
    for method in ("autoencoder", "surface"):
        options = {"held_out": held_out, "method": method, "seed": 1, "progress": False}
        seconds, detector = timed(lambda o=options: wl.pointcloud.train(healthy, **o))
        found[method] = {"seconds": seconds, "threshold mm": 1000 * detector.threshold} | {
            name: 100 * detector.score(x, progress=False).frames["flagged"].mean()
            for name, x in cases.items()
        }
    print(slope, pd.DataFrame(found).T.round(1).to_string(), sep="\n", flush=True)
    return pd.DataFrame(found).T


def dense():
    """Five trials, since a threshold is itself random."""
    trials = pd.concat([rates(k, points=8000) for k in (0, 3, 4, 5, 6)])
    print(trials.groupby(level=0).mean().round(1).to_string())
    own = trials.loc["autoencoder"]
    for name, figure in (("mean", own.mean()), ("first", own.iloc[0])):
        report(f"{name} trial: per cent of 1 cm bulges found", figure["bulge 1 cm"], at_least=90)
        report(f"{name} trial: per cent of healthy frames flagged", figure["healthy"], at_most=5)


def sparse():
    rates(1, points=2500)


def rough():
    rates(2, points=8000, roughness=0.003)


if __name__ == "__main__":
    run(globals(), dense, sparse, rough)
