"""Ratings that are bands of a measure, cut finer for a model, and put together again.

An asset near the foot of its band will soon leave it, which the band alone cannot tell.
"""

from dataclasses import replace

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.core._messages import Message
from wearline.core._scale import Scale
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._roles import Roles
from wearline.data.inspections._transitions import count_pairs
from wearline.data.inspections._yearly import inventory_years, recent_weights, smoothed_counts

# Fifths forecast single assets a little better than thirds, but take several times as long to fit.
_PARTS = (1, 2, 3)
_MOST_RATINGS = 24
_TRIAL_YEARS = 2


def bands_of(data: Inspections) -> Integers:
    """For each rating of the data, the position of the user's rating that it lies in."""
    return np.array(data._roles.bands or range(len(data._scale)), np.int64)


def in_finer_bands(data: Inspections) -> Inspections:
    """The data with each band in the number of equal parts that forecasts them best.

    Data that were not cut from a measure stay as they are. The finer ones are for a model that
    makes its own pairs from the records: in the reader's pairs, a band stands as its first part.
    """
    size = len(data._scale)
    if len(data._roles.cuts) < 2 or data._roles.bands:
        return data
    choices = [count for count in _PARTS if count == 1 or count * size <= _MOST_RATINGS]
    count = max(choices, key=lambda count: _trial_score(data, count))
    if count == 1:
        return data

    parts = _parts_of_records(data, count)
    # A part that no record has would only add parameters, but every band keeps one.
    unseen_bands = np.setdiff1d(np.arange(size), parts // count)
    used = np.union1d(parts, unseen_bands * count)
    bands = used // count
    labels = [f"{data.ratings[part // count]} (part {part % count + 1})" for part in used]
    roles = replace(data._roles, bands=tuple(bands.tolist()), band_scale=data._scale.groups)
    first_parts = np.searchsorted(bands, np.arange(size))
    finer = _recoded(data, Scale.parse(labels), roles, np.searchsorted(used, parts), first_parts)
    return finer._noting(
        Message(
            "finer_bands",
            "Each rating is cut into {count} equal parts of its measure.",
            count=count,
        )
    )


def in_own_bands(data: Inspections) -> Inspections:
    """The reverse of `in_finer_bands`."""
    if not data._roles.bands:
        return data
    bands = bands_of(data)
    roles = replace(data._roles, bands=(), band_scale=())
    scale = Scale.parse([list(group) for group in data._roles.band_scale])
    return _recoded(data, scale, roles, bands[_ratings_of_records(data)], bands)


def _ratings_of_records(data: Inspections) -> Integers:
    assert data.records is not None
    return data._scale.encode(data.records[data._roles.rating]).astype(np.int64)


def _parts_of_records(data: Inspections, count: int) -> Integers:
    """Each record's part, counted through all the bands. An outer band is as wide as the next."""
    assert data.records is not None
    roles = data._roles
    cuts = np.array(roles.cuts)
    edges = np.r_[2 * cuts[0] - cuts[1], cuts, 2 * cuts[-1] - cuts[-2]]
    band = _ratings_of_records(data)
    measure = roles.sign * data.records[roles.measure].to_numpy(float)
    way_through = np.nan_to_num((measure - edges[band]) / np.diff(edges)[band])
    part = np.floor((count * way_through).round(9)).clip(0, count - 1)
    return band * count + part.astype(np.int64)


def _trial_score(data: Inspections, count: int) -> float:
    """The log score of the last year's bands, forecast by counting from two years before."""
    record, year, _ = inventory_years(data)
    owner = data._sightings.owner[record]
    part = _parts_of_records(data, count)[record]
    origin = data._timeline.last_year - _TRIAL_YEARS
    moves = np.flatnonzero((np.diff(owner) == 0) & (year[1:] <= origin))
    cases = np.flatnonzero(
        (owner[_TRIAL_YEARS:] == owner[:-_TRIAL_YEARS]) & (year[:-_TRIAL_YEARS] == origin)
    )
    if not len(moves) or not len(cases):
        return 0.0
    size = len(data._scale)
    counts = smoothed_counts(
        part[moves], part[moves + 1], size * count, recent_weights(year[moves])
    )
    matrix: Floats = counts / counts.sum(axis=1, keepdims=True)
    by_band = np.linalg.matrix_power(matrix, _TRIAL_YEARS).reshape(-1, size, count).sum(axis=-1)
    return float(np.log(by_band[part[cases], part[cases + _TRIAL_YEARS] // count]).mean())


def _recoded(
    data: Inspections, scale: Scale, roles: Roles, of_records: Integers, of_ratings: Integers
) -> Inspections:
    """On another scale, given the new position of each record and of each rating in the pairs."""
    assert data.records is not None
    records = data.records.assign(**{str(roles.rating): scale.decode(of_records)})
    pairs, improved = (
        table.assign(
            before=scale.decode(of_ratings[data._scale.encode(table["before"])]),
            after=scale.decode(of_ratings[data._scale.encode(table["after"])]),
        )
        for table in (data.pairs, data.improved)
    )
    return replace(
        data,
        pairs=pairs,
        improved=improved,
        report=replace(data.report, transitions=count_pairs(pairs, scale, roles)),
        _scale=scale,
        _roles=roles,
        _records=records.copy,
    )
