"""Write the bundled files of simulated bridges again: ``python benchmarks/make_example.py``."""

import numpy as np
import pandas as pd

import wearline as wl

HAZARDS = [0.35, 0.16, 0.09, 0.07, 0.06]  # inland, at 5,000 vehicles a day
EFFECTS = {"log_traffic": 0.2, "coastal": 0.5}


def decks():
    rng = np.random.default_rng(1)
    traffic = np.exp(rng.normal(np.log(5000), 1, 600)).round(-1)
    bridges = pd.DataFrame({"traffic": traffic, "coastal": rng.binomial(1, 0.3, 600)})
    records = wl.simulate_inspections(
        HAZARDS,
        assets=bridges.assign(log_traffic=np.log(traffic / 5000)),
        effects=EFFECTS,
        scale=[9, 8, 7, 6, 5, 4],
        inspections=8,
        interval=2,
        max_age=35,
        seed=2,
    )
    table = records.rename(columns={"asset": "bridge", "time": "year", "rating": "deck"})
    table[["year", "built"]] = np.floor(table[["year", "built"]] + 10)
    return table.drop(columns="log_traffic").astype(
        dict.fromkeys(["year", "built", "traffic"], int)
    )


def network(count=500, years=range(2005, 2025), seed=1):
    """Bridges that wear, and an agency that repairs the worse ones as each year's money allows.

    It follows no model of wearline's. Each component has a hidden index, which falls by a random
    amount that is larger by the sea, and is rated by rounding. Budgets and winters drift.
    """
    rng = np.random.default_rng(seed)
    coastal, area = rng.binomial(1, 0.3, count), np.exp(rng.normal(5.9, 0.7, count)).round()
    speed = 0.085 * np.exp(0.5 * coastal + rng.normal(0, 0.3, count)) * np.array([[1.0], [0.75]])
    built = years[0] - rng.integers(1, 60, count)
    index = (9.4 - speed * (years[0] - built) * rng.uniform(0.4, 1, (2, count))).clip(4.2)
    effort, rows = 0.0, []
    for year in years:
        rating = index.round().clip(3, 9).astype(int)
        own = {"bridge": [f"B{k:03}" for k in range(1, count + 1)], "year": year}
        own |= {"deck": rating[0], "superstructure": rating[1], "built": built.copy()}
        rows.append(pd.DataFrame(own | {"area": area.astype(int), "coastal": coastal}))
        effort = 0.85 * effort + rng.normal(0, 0.2)
        funded = rng.random((3, count)) / np.exp(effort)
        replaced = funded[2] < np.select(
            [rating.min(0) <= 3, rating.min(0) == 4], [0.2, 0.06], 0.002
        )
        index -= rng.gamma(0.5, 2 * speed * np.exp(rng.normal(0, 0.15)))
        repaired = funded[:2] < np.select(
            [rating <= 4, rating == 5], [0.1, 0.04], 0.01 * (rating == 6)
        )
        index = np.where(repaired, np.maximum(index, rng.normal(6.9, 0.5, index.shape)), index)
        index[:, replaced], built[replaced] = 9.4, year + 1
    return pd.concat(rows).sort_values(["bridge", "year"])


if __name__ == "__main__":
    decks().to_csv(wl.example_file(), index=False)
    network().to_csv(wl.example_file("network"), index=False)
