"""Simulated networks with repairs, and the network model written out in the plainest way."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

import wearline as wl

SCALE = range(9, 2, -1)
COMPONENTS = ("deck", "superstructure")
MOVES = ("down", "up one", "up more")


def example(bridges=500):
    table = pd.read_csv(wl.example_file("network"))
    return table[table["bridge"] <= f"B{bridges:03}"]


def read(table, rating="deck", **options):
    columns = {"asset": "bridge", "time": "year", "built": "built", "scale": SCALE}
    return wl.read_inspections(table, rating=rating, **columns | options)


def both(table):
    return {name: read(table, name) for name in COMPONENTS}


def kind_of(before, after):
    return None if before == after else MOVES[0 if after < before else min(after - before, 2)]


def chance_of_history(rows, draw, network, component=0):
    """Of one asset's yearly rows after the first, by listing every path of the phases."""
    name = network.components[component] if network.components else "deck"
    prefix, parameters = network.prefixes[component], network.parameters
    value = {
        str(k).removeprefix(prefix): x.to_series() if x.ndim else x.item()
        for k, x in draw.items()
        if str(k).startswith(prefix)
    }
    ratings, rows = rows[name].tolist(), rows.to_dict("records")
    chance, ends = expit(value["phase_logit"]), network.end_counts[component]
    renewed, steps = -np.inf, []
    for n, (row, before, after) in enumerate(zip(rows, ratings, ratings[1:], strict=False)):
        last = kind_of(ratings[n - 1], before) if n else None
        renewed = row["year"] if last == "up more" and before >= 8 else renewed
        older = np.log1p(row["year"] - max(row["built"], renewed)) - parameters.states.log_age
        gap = np.mean([row[x] for x in network.components if x != name] or [before]) - before
        state = {"moved last year": last is not None, "age": older}
        state["age × rating"] = older * (6 - before) / 2
        if network.components:
            state["worse than the others"] = np.clip(gap, 0, 2)
            state["better than the others"] = np.clip(-gap, 0, 2)
        odds = {None: np.ones(2)}
        for move in MOVES:
            if (own := f"{move} from {before}") in value["intercept"]:
                logit = value["intercept"][own] + value["year_effect"][move, row["year"] + 1]
                logit += value["rating_year_effect"][own, row["year"] + 1]
                logit += sum(x * value["state_effect"][f"{k}[{move}]"] for k, x in state.items())
                for column, centre in zip(parameters.design.terms, parameters.centre, strict=True):
                    logit += (row[column] - centre) * value["beta"][f"{column}[{move}]"]
                if move == "down" and "frailty" in value:
                    logit += np.log(value["frailty"][row["town"]])
                width = value["phase_gap"][move] + value["phase_gap_by_rating"][own]
                width = np.exp(width) if move == "down" else width
                odds[move] = np.exp(logit + np.array([-width, width]) / 2)
        move = kind_of(before, after)
        alike = [9 - x for x in SCALE if kind_of(before, x) == move]
        where = ends[9 - before, 9 - after] / ends[9 - before, alike].sum()
        fast = [chance["slow to fast"], 1 - chance["fast to slow"]]
        fast = fast if move is None else [chance[f"fast after {move}"]] * 2
        steps.append((where * odds[move] / sum(odds.values()), fast))

    total = 0.0
    for path in product((0, 1), repeat=len(steps)):
        weight, fast = 1.0, chance[f"fast when first seen in {ratings[0]}"]
        for phase, (emitted, later) in zip(path, steps, strict=True):
            weight, fast = weight * (fast if phase else 1 - fast) * emitted[phase], later[phase]
        total += weight
    return total
