"""The true ratings that no inspection shows: behind the records, and around the repairs.

The posterior probability of a hidden state is its weight in the likelihood, times the gradient of
the log-likelihood by that weight. So the kernel's gradient does the work of a smoother.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats
from wearline.core._draws import draw_count, points
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import roles_of
from wearline.data.inspections._parts import some_of
from wearline.kernels.chains._chain_tiles import Batch
from wearline.models.ratings._chains import Chains
from wearline.models.ratings._likelihood import RatingLikelihood
from wearline.models.ratings._steps import NO_REPAIR

if TYPE_CHECKING:
    from wearline.models.ratings._description import HazardModel


def true_ratings_of_records(
    model: "HazardModel", data: Inspections, draws: xr.Dataset
) -> pd.DataFrame:
    """For each record, the probability of each true rating."""
    likelihood = model.likelihood(data)
    runs = likelihood.runs
    shared_columns = likelihood.columns.count
    chains = likelihood.chains_of(np.ones(runs.count, bool), likelihood.own_columns)
    # Each record gets a copy of its column of weights, and so a gradient of its own.
    copies = np.r_[:shared_columns, likelihood.emitted.ravel()]
    total = np.zeros((len(model.scale), len(copies)))
    for point in points(draws):
        unknowns = likelihood.unknowns(point)
        unknowns = unknowns._replace(emissions=unknowns.emissions[:, copies])
        total += unknowns.emissions * chains.slopes(unknowns)[0]

    roles = roles_of(data)
    recorded = likelihood.as_observed(*likelihood.observed)
    is_seen = (recorded >= 0) & (recorded != likelihood.columns.lost)
    time = data.pairs[roles.time].to_numpy()
    labels = {
        "asset": np.repeat(data.pairs[roles.asset].to_numpy()[runs.first], is_seen.sum(axis=1)),
        "time": runs.table(time, time + likelihood.pairs.years, np.nan)[is_seen],
        "recorded": model.scale.decode(recorded[is_seen]),
    }
    joint = total[:, shared_columns:].T[is_seen.ravel()]
    return pd.DataFrame(
        joint / joint.sum(axis=1, keepdims=True),
        index=pd.MultiIndex.from_frame(pd.DataFrame(labels)),
        columns=pd.Index(model.scale.labels, name="true"),
    )


def ratings_around_repairs(
    model: "HazardModel", data: Inspections, draws: xr.Dataset
) -> pd.DataFrame:
    """For each repair, the probability of each rating just before it and just after."""
    assert model.repairs is not None
    data = some_of(data, model.parts.may_improve(data.pairs))
    columns = pd.MultiIndex.from_product([["before", "after"], model.scale.labels])
    if not len(data):
        return pd.DataFrame(np.zeros((0, len(columns))), columns=columns)

    roles = roles_of(data)
    likelihood = model.likelihood(data)
    labels = []
    chances = []
    for batch in likelihood.batches(np.ones(len(data), bool), likelihood.emitted):
        pairs = data.pairs.iloc[batch.chains]
        inspected = pairs[roles.time].to_numpy()
        for repair in _repairs_of_batch(likelihood, batch, draws):
            label = {
                "asset": pairs[roles.asset].to_numpy(),
                "inspected": inspected,
                "kind": model.repairs.kinds[repair.kind],
                "date": inspected + repair.years,
            }
            labels.append(pd.DataFrame(label))
            chances.append(np.hstack([repair.joint.sum(axis=2), repair.joint.sum(axis=1)]))
    index = pd.MultiIndex.from_frame(pd.concat(labels))
    return pd.DataFrame(np.vstack(chances), index, columns).sort_index()


class _Repair(NamedTuple):
    """One repair in each pair of a batch. ``joint`` is as (pair, before, restored)."""

    kind: int
    years: Floats | float
    joint: Floats


def _repairs_of_batch(
    likelihood: RatingLikelihood, batch: Batch, draws: xr.Dataset
) -> Iterator[_Repair]:
    """Each repair gets a slot with a copy of its kind's matrix, and so a gradient of its own."""
    dated_steps = [n for n, step in enumerate(batch.kinds) if step.matrix != NO_REPAIR]
    undated = batch.kinds[0].undated
    undated_kinds = sorted(set(undated))
    kind_of_slot = [batch.kinds[n].matrix for n in dated_steps] + undated_kinds
    undated_slots = tuple(len(dated_steps) + undated_kinds.index(kind) for kind in undated)
    steps = []
    for n, step in enumerate(batch.kinds):
        slot = dated_steps.index(n) if n in dated_steps else NO_REPAIR
        steps.append(step._replace(matrix=slot, undated=undated_slots))
    count = len(batch.chains)
    alone = replace(batch, kinds=tuple(steps), chains=np.arange(count))
    chains = Chains.of(likelihood.regression.slots, [alone], count, conditional=False)

    size = likelihood.columns.size
    mean = np.zeros((count, len(kind_of_slot), size, size))
    for point in points(draws):
        unknowns = likelihood.unknowns(point)._replace(matrices=point["recovery"][kind_of_slot])
        joint = chains.matrix_slopes(unknowns) * unknowns.matrices
        mean += joint / joint.sum(axis=(2, 3), keepdims=True) / draw_count(draws)
    for slot, n in enumerate(dated_steps):
        yield _Repair(kind_of_slot[slot], batch.years[:, : n + 1].sum(axis=1), mean[:, slot])
    for slot in undated_slots:
        yield _Repair(kind_of_slot[slot], np.nan, mean[:, slot])
