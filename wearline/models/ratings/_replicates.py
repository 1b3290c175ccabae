"""Replicates of the records under any terms, at the same dates and after the same repairs."""

from typing import TYPE_CHECKING

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.core._paths import draw_from
from wearline.core._types import Point
from wearline.models.futures._constant import exp_hazards
from wearline.models.ratings._steps import NO_REPAIR

if TYPE_CHECKING:
    from wearline.models.ratings._likelihood import RatingLikelihood


def outcome_chances(
    likelihood: "RatingLikelihood", point: Point, rng: np.random.Generator | None
) -> Floats:
    """As (pair, outcome), where pairs are independent. ``rng`` dates the undated repairs."""
    unknowns = likelihood.unknowns(point)
    rates = exp_hazards(likelihood.log_hazards(point))
    at_start = np.eye(likelihood.columns.size)[likelihood.pairs.start]
    every_pair = np.arange(len(likelihood.pairs))
    at_end = _ahead(likelihood, at_start, every_pair, rates, unknowns.matrices, rng)
    return _normalised(at_end @ unknowns.emissions[:, : len(likelihood.outcomes)])


def replicate_histories(
    likelihood: "RatingLikelihood", point: Point, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """Each pair's first record and its outcome, where records may be wrong.

    Each record is drawn given those before it, so that a pair's chance of loss is right.
    """
    runs = likelihood.runs
    columns = likelihood.columns
    unknowns = likelihood.unknowns(point)
    rates = exp_hazards(likelihood.log_hazards(point))
    of_outcomes = unknowns.emissions[:, : len(likelihood.outcomes)]
    of_first_records = unknowns.emissions[:, columns.first : columns.new]

    start = np.empty(len(likelihood.pairs), np.int64)
    outcome = np.empty(len(likelihood.pairs), np.int64)
    record = np.zeros(runs.count, np.int64)  # each history's latest
    state = np.eye(columns.size)[record]  # the probabilities of its true rating
    opens = ~likelihood.pairs.from_new[runs.first]
    for visit in range(runs.width - 1):
        record[opens] = draw_from(np.tile(of_first_records.sum(axis=0), (opens.sum(), 1)), rng)
        state[opens] = _normalised(of_first_records.T[record[opens]])
        goes_on = runs.length > visit
        pairs = runs.first[goes_on] + visit
        ahead = _ahead(likelihood, state[goes_on], pairs, rates, unknowns.matrices, rng)
        start[pairs] = record[goes_on]
        outcome[pairs] = draw_from(ahead @ of_outcomes, rng)
        state[goes_on] = _normalised(ahead * of_outcomes.T[outcome[pairs]])
        record[goes_on] = outcome[pairs]
        opens = goes_on & (record == columns.lost)
    return start, outcome


def _ahead(
    likelihood: "RatingLikelihood",
    state: Floats,
    pairs: Integers,
    rates: Floats,
    matrices: Floats,
    rng: np.random.Generator | None,
) -> Floats:
    """Weights on the true ratings at some pairs' starts, as they are at those pairs' ends."""
    steps = likelihood.steps
    state = state.copy()
    undated_kinds, undated_dates = _dates_for_undated(likelihood, pairs, rng)
    for number in range(steps.count[pairs].max()):
        rows = np.flatnonzero(steps.count[pairs] > number)
        step = steps.first[pairs[rows]] + number
        now = steps.begin[step]
        end = now + steps.years[step]
        dates = [*undated_dates[rows].T, end]
        kinds = [*undated_kinds[rows].T, steps.matrix[step]]
        for date, kind in zip(dates, kinds, strict=True):
            is_due = (now <= date) & (date <= end)
            then = likelihood.moved(state[rows[is_due]], rates[step[is_due]], (date - now)[is_due])
            is_repaired = kind[is_due] != NO_REPAIR
            recovery = matrices[kind[is_due][is_repaired]]
            then[is_repaired] = np.einsum("na,nab->nb", then[is_repaired], recovery)
            state[rows[is_due]] = then
            now = np.where(is_due, date, now)
    return state


def _dates_for_undated(
    likelihood: "RatingLikelihood", pairs: Integers, rng: np.random.Generator | None
) -> tuple[Integers, Floats]:
    """Some pairs' undated repairs in order of time, with years that are uniform over the pair."""
    kinds = likelihood.steps.undated[pairs]
    if not kinds.size:
        return kinds, np.zeros(kinds.shape)
    assert rng is not None, "only pairs with dates have repairs, and those are replicated"
    drawn = rng.random(kinds.shape) * likelihood.pairs.years[pairs, None]
    dates = np.where(kinds == NO_REPAIR, np.inf, drawn)
    return np.take_along_axis(kinds, dates.argsort(axis=1), axis=1), np.sort(dates)


def _normalised(weights: Floats) -> Floats:
    return weights / weights.sum(axis=-1, keepdims=True).clip(1e-300)
