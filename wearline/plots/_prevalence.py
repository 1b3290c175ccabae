"""The observed and the expected share in each rating, by the years since the first record."""

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers, Mask, ranges
from wearline.core._labels import product_index
from wearline.core._protocols import FitLike
from wearline.data.inspections._censoring import (
    CENSORED,
    codes_in,
    codes_of_pairs,
    possible_ratings,
)
from wearline.data.inspections._inspections import Inspections, as_rating
from wearline.data.inspections._internal import coded_pairs, roles_of
from wearline.forecast._request import Request, deterioration
from wearline.forecast._roster import Roster

_BINS, _GRID = 10, 25
_NEIGHBOURS = 20  # the assets among which one that has ended finds a schedule of inspections


def prevalence_table(fit: FitLike, draws: int) -> pd.DataFrame:
    """The ``observed`` and ``expected`` shares and the ``records``, by ``years`` and ``rating``."""
    model, data = deterioration(fit), fit.data
    censoring = roles_of(data).censored
    if data.records is None:
        (start, end, years, weight, _), codes = (
            coded_pairs(data),
            codes_of_pairs(data.pairs, censoring),
        )
        later = pd.DataFrame({"years": years, "rating": end, "code": codes[1], "weight": weight})
        later = later.assign(owner=np.arange(len(end)))[codes[0] < 0]
        request = Request.make(fit, data.pairs, list(model.scale.decode(start)), draws)
    else:
        exact = [k for term in getattr(model, "terms", ()) for k in getattr(term, "exact", ())]
        rating = model.scale.encode(data.records[roles_of(data).rating])
        rows, later = _later_records(data, rating, model.moves.final, exact)
        roster = Roster.of_records(model, data, rows, data)
        usable = model.can_forecast(roster.rows)
        later = later[usable[later["owner"]]].assign(
            owner=lambda x: (usable.cumsum() - 1)[x["owner"]]
        )
        request = Request.make(fit, roster.take(usable), draws=draws)

    years, weight = later["years"].to_numpy(), later["weight"].to_numpy()
    if len(grid := np.unique(years.round(6))) > _GRID:
        grid = np.linspace(0, 1, _GRID) ** 1.5 * years.max()
    chances, place = request.mean_chances(grid), np.interp(years, grid, np.arange(len(grid)))
    low, high = (chances[later["owner"], f(place).astype(int)] for f in (np.floor, np.ceil))
    expected = low + (high - low) * (place % 1)[:, None]
    # A censored record is shared among its ratings as the model expects.
    rating, code = (later[x].to_numpy() for x in ("rating", "code"))
    observed = possible_ratings(rating, code, censoring, len(model.scale)) * np.fmax(
        expected, 1e-300
    )
    observed /= observed.sum(axis=1, keepdims=True)
    bins = np.unique((years / years.max() * _BINS - 1e-9).astype(int), return_inverse=True)[1]
    shares = (bins == np.arange(bins.max() + 1)[:, None]) * weight
    records = shares.sum(axis=1)
    shares /= records[:, None]
    columns = {
        "observed": shares @ observed,
        "expected": shares @ expected,
        "records": np.repeat(records, observed.shape[1]),
    }
    index = product_index(years=(shares @ years).tolist(), rating=model.scale.labels)
    return pd.DataFrame({name: x.ravel() for name, x in columns.items()}, index)


def _later_records(
    data: Inspections, rating: Integers, final: Mask, exact: list[int]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each asset's first plain record, and its later ones as if inspected past a final rating."""
    assert data.records is not None
    roles = roles_of(data)
    code = codes_in(data.records, CENSORED, roles.censored)
    kept = pd.Series(code < 0).groupby(pd.factorize(data.records[roles.asset])[0]).cummax().values
    records, rating, code = data.records[kept], rating[kept], code[kept]
    owner, time = pd.factorize(records[roles.asset])[0], records[roles.time].to_numpy(float)
    opens, closes = np.diff(owner, prepend=-1) != 0, np.diff(owner, append=-1) != 0
    years = time - time[opens][owner]
    ended = closes & ~opens & final[rating] & (code < 0)
    event = ended & np.isin(rating, exact)  # which is no inspection
    table = pd.DataFrame({"owner": owner, "years": years, "rating": rating, "code": code})
    own, further = _further_visits(time, np.flatnonzero(opens), ended[closes], event[closes])
    parts = [table[~opens & ~event], table[closes].iloc[own].assign(years=further)]
    later = pd.concat(parts, ignore_index=True).assign(weight=1.0)
    return as_rating(records[opens], str(roles.rating)).reset_index(drop=True), later


def _further_visits(
    time: Floats, first: Integers, ended: Mask, at_event: Mask
) -> tuple[Integers, Floats]:
    """The inspections that the assets which ended would have had: whose, and after how many years.

    Each takes the schedule of one that did not end, was first seen at about the same date, and was
    followed for at least as long. ``first`` is the position of each asset's first record.
    """
    count, rng = np.diff(first, append=len(time)), np.random.default_rng(0)
    span, own = time[first + count - 1] - time[first], np.flatnonzero(ended)
    others = rng.permutation(np.flatnonzero(~ended))
    if not len(others):
        return own[:0], time[:0]
    others = others[np.argsort(time[first[others]], kind="stable")]
    low, high = (
        np.searchsorted(time[first[others]], time[first[own]], x) for x in ("left", "right")
    )
    low, high = (low - _NEIGHBOURS // 2).clip(0), (high + _NEIGHBOURS // 2).clip(max=len(others))
    tried = others[rng.integers(low, high, (_NEIGHBOURS, len(own)))]
    lender = tried[(span[tried] >= span[own]).argmax(axis=0), np.arange(len(own))]

    # After an event the lender's dates serve as they are. After an inspection, its intervals do.
    alike = first[lender] + np.minimum(count[own], count[lender]) - 1
    origin = np.where(at_event[own], time[first[lender]], time[alike] - span[own])
    own = np.repeat(own, count[lender])
    years = time[ranges(first[lender], count[lender])] - np.repeat(origin, count[lender])
    later = years > span[own] + np.where(at_event[own], -1e-9, 1e-9)
    return own[later], years[later]
