"""The detectors on simulated slopes.

python benchmarks/slopes.py [detection] [rough]
"""

import itertools

import pandas as pd
from harness import report, run, timed

import wearline as wl

SEEDS = itertools.count(1)


def frames(rows, columns, **options):
    return wl.pointcloud.cut(
        wl.pointcloud.simulate_slope(rows, columns, seed=next(SEEDS), **options), 2
    )


def rates(**slope):
    """Trained on 27 frames, with the threshold from 100 more. Each rate is of new frames."""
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
    return found["autoencoder"]


def detection():
    dense = rates(points=8000)
    report("dense: per cent of 1 cm bulges found", dense["bulge 1 cm"], at_least=90)
    report("dense: per cent of healthy frames flagged", dense["healthy"], at_most=5)
    rates(points=2500)


def rough():
    rates(points=8000, roughness=0.003)


if __name__ == "__main__":
    run(globals(), detection, rough)
