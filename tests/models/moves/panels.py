"""Panels simulated move by move, with no code of wearline's."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

EFFECTS = {"x": 0.3, "z": -0.4}  # on every move down


def simulate(
    rates, assets, seed, first=(1,), exact=(), interval=(1.0, 3.0), stop_at_ends=True, digits=6
):
    """Six inspections of each asset. ``rates`` is by (before, after), with ratings from 1.

    ``digits`` rounds the covariate and the dates of inspection.
    """
    rng, rows = np.random.default_rng(seed), []
    leaving = {
        a: {b: x for (own, b), x in rates.items() if own == a} for pair in rates for a in pair
    }
    for asset in range(assets):
        own = {"asset": asset, "x": round(rng.normal(), digits), "z": int(rng.random() < 0.4)}
        factor = np.exp(sum(own[k] * x for k, x in EFFECTS.items()))
        own["built"] = 2000 - int(rng.integers(10))
        rating, now = int(rng.choice(first)), 2000.0
        rows.append(own | {"time": now, "rating": rating})
        for visit in 2000 + rng.uniform(*interval, 5).cumsum().round(digits):
            while True:
                out = {b: x * (factor if b > rating else 1) for b, x in leaving[rating].items()}
                wait = rng.exponential(1 / sum(out.values())) if out else np.inf
                if now + wait > visit:
                    break
                now, rating = (
                    now + wait,
                    int(rng.choice(list(out), p=np.array([*out.values()]) / sum(out.values()))),
                )
                if rating in exact:
                    break
            now = round(now, 6) if rating in exact else visit
            rows.append(own | {"time": now, "rating": rating})
            if stop_at_ends and not leaving[rating]:
                break
    return pd.DataFrame(rows)


# A pipe in the ratings 1 to 3, which may burst, 4, on a known day; or be abandoned, 5.
PIPES = {(1, 2): 0.2, (1, 3): 0.04, (1, 4): 0.01, (2, 1): 0.08, (2, 3): 0.2, (2, 4): 0.04}
PIPES |= {(3, 2): 0.1, (3, 4): 0.15, (3, 5): 0.1}
PIPE_MOVES = {a: [b for own, b in PIPES if own == a] for a in (1, 2, 3)}
CENSORED = {98: [2, 3], 99: [1, 2, 3]}


def pipes(assets=700, seed=1, digits=6):
    """With exactly timed bursts; and in the column ``coded``, some records cut short."""
    table = simulate(PIPES, assets, seed, first=(1, 1, 2), exact=[4], digits=digits)
    chance = np.random.default_rng(seed).random(len(table))
    coded = table["rating"].mask((chance < 0.12) & table["rating"].isin([2, 3]), 98)
    return table.assign(
        coded=coded.mask((chance > 0.95) & (coded < 4) & (table["time"] > 2000), 99)
    )


def misrated(assets=700, seed=2):
    """Three ratings and an exactly timed end, at regular inspections. One in ten is off by one."""
    rates = {(1, 2): 0.15, (1, 4): 0.02, (2, 3): 0.12, (2, 4): 0.04, (3, 4): 0.15}
    table = simulate(rates, assets, seed, first=(1, 1, 2, 3), exact=[4], interval=(2, 2))
    chance, true = np.random.default_rng(seed).random(len(table)), table["rating"]
    return table.assign(
        true=true,
        rating=true.where(true == 4, (true + (chance < 0.05) - (chance > 0.95)).clip(1, 3)),
    )


def coarse():
    """Whole years and few values of the covariates, since msm's time grows with their number."""
    return pipes(400, digits=0)


if __name__ == "__main__":
    for panel in (coarse, misrated):
        panel().to_csv(Path(sys.argv[1]) / f"{panel.__name__}.csv", index=False)
