"""Two ways to forecast the class of a bridge from three components, on Massachusetts.

python benchmarks/shock.py

One fits the lowest rating as a series. The other fits the components, with a hidden shock that
they share in each year. Both are small models of the same parts: effects of the rating, the last
move, the other components and the calendar year, with no phases and no trend. So they differ only
in how they treat the components. A third, with independent components, shows what is at stake.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from harness import data_file
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp, softmax

from wearline.studies._inventory_scores import crps

COMPONENTS = ["deck", "superstructure", "substructure"]
FIRST, LAST = 2000, 2016
YEARS = LAST - FIRST
RATINGS = 7  # counted from 0, which is the rating 9
CLASSES = {"good": [0, 1, 2], "poor": [5, 6]}
STAY, DOWN, UP_ONE, UP_MORE = range(4)
FUTURES = 200
WALK, NOISE = 0.1, 0.2  # the yearly deviations of the effects of years


def yearly_ratings():
    """As (bridge, year, component), with -1 where a bridge lacks any of the three."""
    table = pd.read_csv(data_file("massachusetts_bridges.csv")).dropna(subset=COMPONENTS)
    bridge, ids = pd.factorize(table["bridgeID"])
    ratings = np.full((len(ids), YEARS + 1, len(COMPONENTS)), -1)
    ratings[bridge, table["data_year"] - FIRST] = (9 - table[COMPONENTS].to_numpy(int)).clip(max=6)
    return ratings


def moves_between(before, after):
    rise = before - after
    return np.select([rise == 0, rise < 0, rise == 1], [STAY, DOWN, UP_ONE], UP_MORE)


def features(rating, moved, gap):
    """The columns other than the years'. ``gap`` is to the other components' mean rating."""
    return np.column_stack([np.eye(RATINGS)[rating], moved, gap.clip(0, 2), (-gap).clip(0, 2)])


def all_features(ratings, moved):
    """Those of the shock, which follow the whole bridge; and then those of each component."""
    count = ratings.shape[1]
    others = (ratings.sum(axis=1, keepdims=True) - ratings) / max(count - 1, 1)
    gaps = (ratings - others) * (count > 1)
    whole = features(ratings.max(axis=1), moved.any(axis=1), np.ptp(ratings, axis=1))
    return [whole, *(features(ratings[:, c], moved[:, c], gaps[:, c]) for c in range(count))]


def possible_moves(rating):
    """0 for each move that can be made from a rating, and a very low log odds for the others."""
    possible = [rating >= 0, rating < RATINGS - 1, rating > 0, rating > 1]
    return np.where(np.column_stack(possible), 0.0, -50.0)


class Parameters(NamedTuple):
    """Log odds against a calm year or a stay. Each but ``lift`` leads with (shock, *components)."""

    slopes: np.ndarray  # by feature and move
    steps: np.ndarray  # of the years' walk, by year and move
    noise: np.ndarray  # by year and move
    lift: np.ndarray  # what each kind of shock adds to each move


def fit(ratings, with_shock):
    """The posterior mode. A year is calm, or brings one of three shocks, one for each move."""
    before, after = ratings[:, :-1], ratings[:, 1:]
    rated = ((before >= 0) & (after >= 0)).all(axis=2)
    moved = np.pad((before != after) & rated[..., None], [(0, 0), (1, 0), (0, 0)])[:, :-1]
    count = ratings.shape[2]
    columns = [before[rated], moved[rated], moves_between(before, after)[rated]]
    rows = np.column_stack([*columns, np.nonzero(rated)[1]])
    rows, weight = np.unique(rows, axis=0, return_counts=True)
    start, last_moved, made = np.split(rows[:, :-1], 3, axis=1)
    year = rows[:, -1]
    x = [sparse.csr_array(each) for each in all_features(start, last_moved)]
    in_year = sparse.csr_array(np.eye(rated.shape[1])[year])
    by_year = (count + 1, rated.shape[1], 3)
    shapes = [(count + 1, x[0].shape[1], 3), by_year, by_year, (3, 3)]
    edges = np.cumsum([np.prod(shape) for shape in shapes])
    deviations = np.repeat([3, WALK, NOISE, 3], np.diff(edges, prepend=0))
    centre = np.r_[np.zeros(edges[2]), 2 * np.eye(3).ravel()]
    kinds = 4 if with_shock else 1

    def unpack(scores):
        parts = np.split(centre + deviations * scores, edges[:-1])
        return Parameters(*map(np.reshape, parts, shapes))

    def objective(scores):
        p = unpack(scores)
        effects = p.steps.cumsum(axis=1) + p.noise
        logits = [with_stay(x[k] @ p.slopes[k] + effects[k, year]) for k in range(count + 1)]
        log_shock = log_softmax(logits[0][:, :kinds], axis=1)
        lift = np.pad(p.lift, [(1, 0), (1, 0)])[:kinds]
        joint = log_shock.copy()
        residuals = []
        for c in range(count):
            base = logits[c + 1] + possible_moves(start[:, c])
            logs = log_softmax(base[:, None] + lift, axis=2)
            outcome = np.eye(4)[made[:, c], None]
            joint += (logs * outcome).sum(axis=2)
            residuals.append(outcome - np.exp(logs))
        shares = weight[:, None] * softmax(joint, axis=1)
        by_logit = [np.zeros((len(rows), 4))]
        by_logit[0][:, :kinds] = shares - weight[:, None] * np.exp(log_shock)
        by_logit += [np.einsum("nk,nkm->nm", shares, each) for each in residuals]
        by_lift = np.zeros((4, 4))
        by_lift[:kinds] = np.einsum("nk,nkm->km", shares, sum(residuals))
        by_slope = np.array([x[k].T @ each[:, 1:] for k, each in enumerate(by_logit)])
        by_noise = np.array([in_year.T @ each[:, 1:] for each in by_logit])
        by_step = by_noise[:, ::-1].cumsum(axis=1)[:, ::-1]
        gradient = np.concatenate([by_slope, by_step, by_noise, by_lift[1:, 1:]], axis=None)
        value = weight @ logsumexp(joint, axis=1) - scores @ scores / 2
        return -value, scores - deviations * gradient

    found = minimize(objective, np.zeros(edges[-1]), jac=True, method="L-BFGS-B")
    assert found.success, found.message
    return unpack(found.x), end_chances(before, after, rated)


def with_stay(logits):
    return np.pad(logits, [(0, 0), (1, 0)])


def end_chances(before, after, rated):
    """Cumulative, as (component, rating, move, rating after), with a half-life of four years."""
    recent = 0.5 ** ((rated.shape[1] - 1 - np.nonzero(rated)[1]) / 4)
    start, end = np.indices((RATINGS, RATINGS))
    of_move = moves_between(start, end)[:, None] == np.arange(4)[:, None]
    tables = []
    for c in range(before.shape[2]):
        counts = 0.1 * 0.5 ** abs(start - end)
        np.add.at(counts, (before[rated][:, c], after[rated][:, c]), recent)
        counts = counts[:, None] * of_move + 1e-12
        tables.append((counts / counts.sum(axis=2, keepdims=True)).cumsum(axis=2))
    return np.array(tables)


def draw(logits, rng):
    return (softmax(logits, axis=1).cumsum(axis=1)[:, :-1] < rng.random((len(logits), 1))).sum(1)


def future(p, ends, ratings, moved, years, with_shock, rng):
    """Each bridge's worst rating along one path, as (year, bridge)."""
    level = p.steps.sum(axis=1)
    lift = np.pad(p.lift, [(1, 0), (1, 0)])
    path = []
    for _ in range(years):
        level = level + rng.normal(0, WALK, level.shape)
        effects = level + rng.normal(0, NOISE, level.shape)
        x = all_features(ratings, moved)
        logits = [with_stay(x[k] @ p.slopes[k] + effects[k]) for k in range(len(x))]
        shock = draw(logits[0], rng) if with_shock else np.zeros(len(ratings), int)
        shared = rng.random((len(ratings), 1))  # a shock takes its components equally far
        after = np.empty_like(ratings)
        for c, rating in enumerate(ratings.T):
            move = draw(logits[c + 1] + possible_moves(rating) + lift[shock], rng)
            luck = np.where(shock[:, None] > 0, shared, rng.random(shared.shape))
            after[:, c] = (ends[c, rating, move, :-1] < luck).sum(axis=1)
        moved = after != ratings
        ratings = after
        path.append(ratings.max(axis=1))
    return np.array(path)


def scores(ratings, with_shock):
    """A row for each origin, horizon and class."""
    worst = ratings.max(axis=2)
    rng = np.random.default_rng(1)
    rows = []
    for origin in range(6, 15, 2):
        p, ends = fit(ratings[:, : origin + 1], with_shock)
        rated = worst[:, origin] >= 0
        start, earlier = ratings[rated, origin], ratings[rated, origin - 1]
        moved = (start != earlier) & (earlier >= 0)
        years = min(10, YEARS - origin)
        paths = [future(p, ends, start, moved, years, with_shock, rng) for _ in range(FUTURES)]
        for horizon in range(2, years + 1, 2):
            came = worst[rated, origin + horizon]
            both = came >= 0
            for name, members in CLASSES.items():
                outcome = np.isin(came[both], members).mean()
                forecast = np.isin(np.array(paths)[:, horizon - 1, both], members).mean(axis=1)
                unchanged = np.isin(worst[rated, origin][both], members).mean()
                low, high = np.quantile(forecast, [0.05, 0.95])
                errors = {"crps": crps(forecast, outcome), "unchanged": abs(unchanged - outcome)}
                rows.append({"class": name, "covered": low <= outcome <= high} | errors)
    means = pd.DataFrame(rows).groupby("class").agg("mean")
    ratio = means["crps"] / means["unchanged"]
    return pd.DataFrame({"CRPS over nothing changes": ratio, "coverage": means["covered"]})


if __name__ == "__main__":
    components = yearly_ratings()
    results = {
        "independent components": scores(components, with_shock=False),
        "a shared shock": scores(components, with_shock=True),
        "the lowest as a series": scores(components.max(axis=2, keepdims=True), with_shock=False),
    }
    print(pd.concat(results).astype(float).round(2))
