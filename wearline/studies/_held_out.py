"""The log score of units that a fit did not see."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._description import Description
from wearline.core._draws import draw_count, thinned
from wearline.core._types import Data
from wearline.data.inspections._parts import some_of, weights_of
from wearline.diagnostics._pointwise import by_unit
from wearline.studies._unseen_groups import marginal_logp
from wearline.studies._unseen_levels import Level, joint_marginal_logp

_DRAWS = 1000
_DRAWS_WITH_UNSEEN_GROUPS = 250  # each of which takes several samples of their frailties


def _within_one_unit(group: Integers, entry: Integers, unit: Integers) -> Mask:
    """The rows whose group lies within one unit, so that a fit without the unit never saw it."""
    # A history that passes from one group to another ties their frailties together.
    spans = pd.Series(group).groupby(entry).transform("nunique")
    rows = pd.DataFrame({"units": unit, "spans": spans}).groupby(group)
    return (
        (rows["units"].transform("nunique") == 1) & (rows["spans"].transform("max") == 1)
    ).to_numpy()


def _unseen_by_term(description: Description, data: Data, unit: Integers) -> list[Mask]:
    """For each frailty of a model, the rows that are `_within_one_unit`."""
    if description.deterioration is not None:
        groups = [term.places(data.pairs) for term in description.deterioration.frailties]
    elif description.grouped is not None:
        groups = [description.grouped.group_of_rows(data)]
    else:
        return []
    entry = description.likelihood(data).entry
    return [_within_one_unit(group, entry, unit) for group in groups]


def _integrated(
    description: Any,
    data: Data,
    posterior: xr.Dataset,
    unit: Integers,
    held: Mask,
    rng: np.random.Generator,
) -> tuple[Mask, Floats]:
    """The ``held`` rows that lie in unseen groups, and their log-likelihood as (draw, unit).

    The frailties of those groups are integrated out. The units are numbered among the held ones.
    """
    held_units = np.unique(unit[held])
    logp = np.zeros((draw_count(posterior), len(held_units)))
    if description.composite is not None:
        # Components that share no frailty are integrated one by one.
        rows_by_side = []
        first = 0
        for name, own in data.items():
            side, draws = description.side(name, posterior)
            span = slice(first, first + len(own))
            rows, of_side = _integrated(side, own, draws, unit[span], held[span], rng)
            logp[:, np.searchsorted(held_units, np.unique(unit[span][held[span]]))] += of_side
            rows_by_side.append(rows)
            first += len(own)
        return np.concatenate(rows_by_side), logp

    unseen = [x & held for x in _unseen_by_term(description, data, unit)]
    rows = np.any([np.zeros(len(held), bool), *unseen], axis=0)
    if not rows.any():
        return rows, logp
    part = some_of(data, rows)
    place = np.searchsorted(held_units, unit[rows])
    if description.grouped is not None and not any(x.any() for x in unseen[1:]):
        first_rows = np.unique(description.group_of_rows(part), return_index=True)[1]
        by_group = marginal_logp(description, part, posterior, rng)
        np.add.at(logp.T, place[first_rows], by_group.T)
        return rows, logp
    likelihood = description.likelihood(part)
    openers = np.unique(likelihood.entry, return_index=True)[1]
    levels = [
        Level(term, term.places(part.pairs)[openers], own[rows][openers])
        for term, own in zip(description.frailties, unseen, strict=True)
    ]
    places, unit_of_entry = np.unique(place[openers], return_inverse=True)
    weight = weights_of(part)[openers]
    logp[:, places] = joint_marginal_logp(likelihood, weight, unit_of_entry, levels, posterior, rng)
    return rows, logp


def _has_unseen_groups(description: Any, data: Data, unit: Integers, held: Mask) -> bool:
    if description.composite is not None:
        return any(side.frailties for side in description.sides.values())
    return any((x & held).any() for x in _unseen_by_term(description, data, unit))


def log_scores(
    description: Description,
    data: Data,
    posterior: xr.Dataset,
    unit: Integers,
    held: Mask,
    rng: np.random.Generator,
) -> Floats:
    """The joint log score of each unit among the ``held`` rows of the data."""
    part = some_of(data, held)
    own = np.unique(unit[held], return_inverse=True)[1]
    weight = weights_of(part)
    if _has_unseen_groups(description, data, unit, held):
        posterior = thinned(posterior, _DRAWS_WITH_UNSEEN_GROUPS)
        unseen, of_unseen = _integrated(description, data, posterior, unit, held, rng)
        weight = weight * ~unseen[held]
    else:
        posterior = thinned(posterior, _DRAWS)
        of_unseen = np.zeros((1, own.max() + 1))
    scores = np.empty(own.max() + 1)
    for units, logp in by_unit(description, part, posterior, own, weight):
        scores[units] = logsumexp(logp + of_unseen[:, units], axis=0) - np.log(len(logp))
    return scores
