"""What an asset's own past says at each inspection. Nothing here looks at a later record."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._assets import AGE, JUST_DROPPED, YEARS_IN_RATING
from wearline.core._errors import DataError, WearlineError
from wearline.core._messages import Message, Option
from wearline.data.inspections._runs import from_new

if TYPE_CHECKING:
    from wearline.data.inspections._inspections import Inspections


def constructions(
    built: Sequence[Floats], follows: Mask, when: Floats, improved: Mask
) -> tuple[Floats, Mask]:
    """Each record's latest construction so far, and whether that came after the record before."""
    origin = np.broadcast_to(np.nan, len(when))
    rebuilt = np.zeros(len(when), bool)
    for times in built:
        earlier = np.roll(when, 1)
        # A row may announce a construction that is still to come.
        for known in (times, np.where(follows, np.roll(times, 1), np.nan)):
            known = np.where(known <= when, known, np.nan)
            # A bare year may lie on either side of an inspection in that year: the rating tells.
            same_year = (known == np.floor(earlier)) & improved
            since = follows & ((known > earlier) | same_year)
            origin = np.fmax(origin, np.where(since | (known == times), known, np.nan))
            rebuilt |= since
    return origin, rebuilt


def past_of(follows: Mask, when: Floats, rating: Integers, built: Sequence[Floats]) -> pd.DataFrame:
    """For each record, the three covariates from its past, and whether it ``opens`` a history.

    The records are in order of asset and time. One ``follows`` another if it is of the same asset.
    ``built`` holds the times of construction and reconstruction that each record gives.
    """
    step = np.diff(rating, prepend=0)
    origin, rebuilt = constructions(built, follows, when, improved=step < 0)
    opens = ~follows | rebuilt
    since = np.maximum.accumulate(np.where(opens | (step != 0), np.arange(len(when)), 0))
    return pd.DataFrame(
        {
            AGE: (when - origin).round(10),
            YEARS_IN_RATING: (when - when[since]).round(10),
            JUST_DROPPED: 1 * (~opens & (step > 0)),
            "opens": opens,
        }
    )


def pasts_of_records(data: "Inspections") -> pd.DataFrame:
    """`past_of` the data's own records, by asset and time."""
    records = data.records
    roles = data._roles
    assert records is not None
    asset = pd.factorize(records[roles.asset])[0]
    when = records[roles.time].to_numpy(float)
    built = [
        records[x].to_numpy(float) if isinstance(x, str) else np.full(len(when), x)
        for x in roles.built
    ]
    follows = np.r_[False, asset[1:] == asset[:-1]]
    pasts = past_of(follows, when, data._scale.encode(records[roles.rating]), built)
    return pasts.set_axis(pd.MultiIndex.from_arrays([records[roles.asset].astype(str), when]))


def record_positions(
    pasts: pd.DataFrame, data: "Inspections", pairs: pd.DataFrame, ending: bool = False
) -> Any:
    """The record that starts each pair, or ends it; -1 if there is none."""
    time = pairs[data._roles.time] + ending * pairs["interval"]
    keys = pd.MultiIndex.from_arrays([pairs[data._roles.asset].astype(str), time.round(7)])
    known = pd.MultiIndex.from_arrays(
        [pasts.index.get_level_values(0), pasts.index.get_level_values(1).to_numpy().round(7)]
    )
    return known.get_indexer(keys)


def _at_start(pasts: pd.DataFrame, data: "Inspections", name: str) -> Floats:
    values = pasts[name].to_numpy()[record_positions(pasts, data, data.pairs)]
    return np.where(from_new(data), 0, values)


def with_history(data: "Inspections") -> "Inspections":
    """See `Inspections.with_history`."""
    if data.records is None:
        raise WearlineError("An asset's past needs its whole history. Use read_inspections.")
    if data._roles.past:
        return data
    taken = [x for x in (YEARS_IN_RATING, JUST_DROPPED) if x in data.pairs]
    if taken:
        raise DataError(f"The table has a column {taken[0]!r} of its own. Rename it.")
    pasts = pasts_of_records(data)
    age = [AGE] if data._roles.built and AGE not in data.pairs else []
    made = [*age, YEARS_IN_RATING, JUST_DROPPED]
    pairs = data.pairs.assign(**{name: _at_start(pasts, data, name) for name in made})
    if AGE in data.pairs:  # a pair from construction has the cells of its later row
        pairs[AGE] = pairs[AGE].mask(from_new(data), 0)
    places = record_positions(pasts, data, data.improved)
    improved = data.improved.assign(**{name: pasts[name].to_numpy()[places] for name in made})
    records = data.records.assign(**{name: pasts[name].to_numpy() for name in made})
    past = tuple(x for x in (AGE, YEARS_IN_RATING, JUST_DROPPED) if x in pairs)
    roles = replace(data._roles, past=past)
    return replace(data, pairs=pairs, improved=improved, _records=records.copy, _roles=roles)


def pair_ages(data: "Inspections", purpose: str) -> Floats:
    """The age at each pair's start, from ``built=`` or else a column ``age``. NaN if unknown."""
    if data._roles.built:
        return _at_start(pasts_of_records(data), data, AGE)
    if AGE in data.pairs and pd.api.types.is_numeric_dtype(data.pairs[AGE]):
        return data.pairs[AGE].where(data.pairs[AGE] >= 0).to_numpy(float, na_value=np.nan)
    raise DataError(
        Message(
            "no_ages",
            "{purpose} needs each asset's age, and the data have no origin for their histories. "
            "Give read_inspections the year of construction, as {built}, or {other_built} if time "
            "is an age.",
            purpose=purpose,
            built=Option("built", "year_built"),
            other_built=Option("built", 0),
        )
    )
