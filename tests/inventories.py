"""Simulated inventories as irregular as real ones, and their figures by plain counting."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import wearline as wl

FIRST, LAST = 2010, 2023
SCALE = [8, 7, 6, 5, 4]
COMPONENTS = ["deck", "girders"]
FLAGS = ["--asset", "bridge", "--time", "time", "--scale", "8,7,6,5,4", "--seed", "1", "--quiet"]


@dataclass
class Inventory:
    """``table`` is the file. ``sound`` is its rows of standing assets, without the stray one."""

    table: pd.DataFrame
    sound: pd.DataFrame
    today: float

    def read(self, rating="deck"):
        columns = {"asset": "bridge", "time": "time", "scale": SCALE}
        return wl.read_inspections(self.table, rating=rating, **columns)

    def latest(self, components=("deck",), year=LAST + 1):
        """Each standing asset's last row up to a year, with the lowest of the ratings in it."""
        rows = self.sound[self.sound["time"] < year + 1].sort_values("time")
        rows = rows.drop_duplicates("bridge", keep="last").set_index("bridge")
        return rows.assign(rating=rows[list(components)].min(axis=1))

    def poor(self, components=("deck",), year=LAST + 1):
        """The share of the area in the worst rating."""
        rows = self.latest(components, year)
        return rows["area"][rows["rating"] == 4].sum() / rows["area"].sum()


def inventory(seed, *, dated, cycles, departures, begun, stray, assets=150):
    rng = np.random.default_rng(seed)
    number = np.arange(assets)
    longer = [2] if dated else [2, 4]
    cycle = np.where(cycles & (rng.random(assets) < 0.35), rng.choice(longer, assets), 1)
    turn = rng.integers(0, 4, assets)
    day = rng.uniform(0.01, 0.99, assets).round(3) * dated
    owner = np.where(number % 2, "east", "west").astype(object)
    last_seen = np.full(assets, LAST + 1)
    girders_end = np.full(assets, LAST + 1)
    if departures:
        owner[:15] = "closed"
        last_seen[:25] = FIRST + 5
        girders_end[25:35] = FIRST + 5
    reports_early = begun & (np.where(dated, day, rng.random(assets)) < rng.uniform(0.05, 0.4))

    area = rng.integers(50, 900, assets)
    ratings = rng.integers(4, 9, (2, assets))
    years = []
    for year in range(FIRST, LAST + 2):
        due = ((year + turn) % cycle == 0) & (year <= last_seen)
        columns = {"bridge": [f"B{k:03}" for k in number], "time": year + day, "owner": owner}
        columns |= {"area": area, "deck": ratings[0]}
        columns["girders"] = np.where(year <= girders_end, ratings[1], np.nan)
        columns["stands"] = last_seen > LAST
        years.append(pd.DataFrame(columns)[due & (reports_early | (year <= LAST))])
        luck = rng.random(ratings.shape)
        ratings = np.where(ratings == 4, np.where(luck < 0.2, 8, 4), ratings - (luck < 0.12))
    table = pd.concat(years, ignore_index=True)
    sound = table[table.pop("stands")]
    today = table["time"].max() if dated else LAST
    if stray:
        row = rng.choice(sound.index[sound["time"].between(FIRST + 2, FIRST + 4)])
        table.loc[row, "time"] = stray
        sound = sound.drop(row)
    return Inventory(table.sample(frac=1, random_state=seed), sound, today)


def plain(seed=1, **changes):
    """Yearly editions with nothing amiss but what is asked for."""
    regular = {"dated": False, "cycles": False, "departures": False, "begun": False, "stray": None}
    return inventory(seed, **regular | changes)
