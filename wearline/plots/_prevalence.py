"""The observed and the expected share in each rating, by the years since the first record."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers, Mask, ranges
from wearline.core._errors import WearlineError, not_estimable
from wearline.core._fits import FitLike
from wearline.core._labels import product_index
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

_BINS = 10
_GRID = 25
_NEIGHBOURS = 20  # the assets among which one that has ended finds a schedule of inspections


class Compared(NamedTuple):
    """Some later records, with the chance of each rating and the share of the record in it."""

    later: pd.DataFrame
    expected: Floats
    observed: Floats


def prevalence_table(fit: FitLike, draws: int) -> pd.DataFrame:
    """The ``observed`` and ``expected`` shares and the ``records``, by ``years`` and ``rating``.

    Its attributes say ``since`` when the years count, and what share of the records is
    ``filled_in`` because they follow an improvement that the model does not explain.
    """
    model = deterioration(fit)
    data = fit.data
    has_histories = _has_histories(data)
    compare = _of_histories if has_histories else _of_pairs
    later, expected, observed = compare(fit, draws)
    if np.isnan(expected).any() or np.isnan(observed).any():
        raise not_estimable("The expected shares")

    years = later["years"].to_numpy()
    weight = later["weight"].to_numpy()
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
    table = pd.DataFrame({name: x.ravel() for name, x in columns.items()}, index)
    from_new = data.records is not None and not has_histories
    table.attrs["since"] = "construction" if from_new else "the first record"
    table.attrs["filled_in"] = float(np.average(later["filled_in"], weights=weight))
    return table


def _has_histories(data: Inspections) -> bool:
    """Whether any asset has two dated records."""
    if data.records is None:
        return False
    return bool(data.records[roles_of(data).asset].duplicated().any())


def _of_pairs(fit: FitLike, draws: int) -> Compared:
    """Each pair's later record, as forecast from its earlier one."""
    model = deterioration(fit)
    data = fit.data
    start, end, years, weight, _ = coded_pairs(data)
    codes = codes_of_pairs(data.pairs, roles_of(data).censored)
    later = pd.DataFrame({"years": years, "rating": end, "code": codes[1], "weight": weight})
    later = later.assign(owner=np.arange(len(end)), filled_in=False)[codes[0] < 0]
    _check_any(later)
    request = Request.make(fit, data.pairs, list(model.scale.decode(start)), draws)
    expected = _chances(request, later["owner"].to_numpy(), later["years"].to_numpy())
    return Compared(later, expected, _as_recorded(later, expected, data))


def _of_histories(fit: FitLike, draws: int) -> Compared:
    """Each asset's later records, as forecast from its first."""
    model = deterioration(fit)
    data = fit.data
    exact = list(model.exactly_timed)
    rating = model.scale.encode(data.records[roles_of(data).rating])
    records, later = _later_records(data, rating, model.moves.final, exact)
    _check_any(later)
    usable = model.can_forecast(Roster.of_records(model, data, records, data).rows)
    later = later[usable[later["first"]] & usable[later["anchor"]]]
    _check_any(later)

    def forecast(origins: pd.Series, years: pd.Series) -> Floats:
        rows, owner = np.unique(origins, return_inverse=True)
        roster = Roster.of_records(model, data, records.iloc[rows], data)
        return _chances(Request.make(fit, roster, draws=draws), owner, years.to_numpy())

    expected = forecast(later["first"], later["years"])
    observed = _as_recorded(later, expected, data)
    # Leaving these records out would not do: the assets that get repaired are the worse ones.
    filled_in = later["filled_in"].to_numpy()
    if filled_in.any():
        lost = later[filled_in]
        observed[filled_in] = forecast(lost["anchor"], lost["years"] - lost["anchor_years"])
    return Compared(later, expected, observed)


def _check_any(later: pd.DataFrame) -> None:
    if later.empty:
        raise WearlineError(
            "prevalence needs records that follow one with a known rating, and these data have "
            "none. Check the fit with diagnostics.predictive_check."
        )


def _chances(request: Request, owner: Integers, years: Floats) -> Floats:
    """As (record, rating): the chances for some of the request's assets, after some years each."""
    grid = np.unique(years.round(6))
    if len(grid) > _GRID:
        grid = np.linspace(0, 1, _GRID) ** 1.5 * years.max()
    chances = request.mean_chances(grid)
    place = np.interp(years, grid, np.arange(len(grid)))
    low, high = (chances[owner, f(place).astype(int)] for f in (np.floor, np.ceil))
    return low + (high - low) * (place % 1)[:, None]


def _as_recorded(later: pd.DataFrame, expected: Floats, data: Inspections) -> Floats:
    """As (record, rating). A censored record is shared among its ratings as the model expects."""
    rating, code = (later[x].to_numpy() for x in ("rating", "code"))
    possible = possible_ratings(rating, code, roles_of(data).censored, expected.shape[1])
    observed = possible * np.fmax(expected, 1e-300)
    return observed / observed.sum(axis=1, keepdims=True)


def _later_records(
    data: Inspections, rating: Integers, final: Mask, exact: list[int]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The records from each asset's first plain one on; and a table of those after that one.

    The table goes on as if assets were inspected past a final rating. Its ``first`` is the position
    of the asset's first record. A row that is ``filled_in`` follows an improvement that was set
    aside, and its ``anchor`` is the position of the last plain record before that.
    """
    assert data.records is not None
    roles = roles_of(data)
    code = codes_in(data.records, CENSORED, roles.censored)
    kept = pd.Series(code < 0).groupby(pd.factorize(data.records[roles.asset])[0]).cummax().values
    records = data.records[kept]
    rating = rating[kept]
    code = code[kept]
    owner = pd.factorize(records[roles.asset])[0]
    time = records[roles.time].to_numpy(float)
    opens = np.diff(owner, prepend=-1) != 0
    closes = np.diff(owner, append=-1) != 0
    years = time - time[opens][owner]
    ended = closes & ~opens & final[rating] & (code < 0)
    event = ended & np.isin(rating, exact)  # which is no inspection
    filled_in = pd.Series(_rises_unexplained(data, records, rating, code)).groupby(owner).cummax()
    anchor = np.maximum.accumulate(np.where(~filled_in & (code < 0), np.arange(len(owner)), 0))
    table = pd.DataFrame({"years": years, "rating": rating, "code": code, "filled_in": filled_in})
    table["first"] = np.flatnonzero(opens)[owner]
    table["anchor"] = np.where(filled_in, anchor, table["first"])
    table["anchor_years"] = years[table["anchor"]]
    own, further = _further_visits(time, np.flatnonzero(opens), ended[closes], event[closes])
    parts = [table[~opens & ~event], table[closes].iloc[own].assign(years=further)]
    later = pd.concat(parts, ignore_index=True).assign(weight=1.0)
    return as_rating(records, str(roles.rating)).reset_index(drop=True), later


def _rises_unexplained(
    data: Inspections, records: pd.DataFrame, rating: Integers, code: Integers
) -> Mask:
    """The plain records that improve on their asset's last plain one, in no pair of the fit."""
    roles = roles_of(data)
    plain = pd.Series(rating).where(code < 0)
    asset = records[roles.asset].astype(str).to_numpy()
    last_plain = plain.groupby(asset).ffill().groupby(asset).shift()
    previous = np.roll(records[roles.time].to_numpy(float), 1)
    pairs = data.pairs
    fitted = pd.MultiIndex.from_arrays([pairs[roles.asset].astype(str), pairs[roles.time]])
    is_fitted = pd.MultiIndex.from_arrays([asset, previous]).isin(fitted)
    return (plain < last_plain).to_numpy() & ~is_fitted


def _further_visits(
    time: Floats, first: Integers, ended: Mask, at_event: Mask
) -> tuple[Integers, Floats]:
    """The inspections that the assets which ended would have had: whose, and after how many years.

    Each takes the schedule of one that did not end, was first seen at about the same date, and was
    followed for at least as long. ``first`` is the position of each asset's first record.
    """
    count = np.diff(first, append=len(time))
    rng = np.random.default_rng(0)
    span = time[first + count - 1] - time[first]
    own = np.flatnonzero(ended)
    others = rng.permutation(np.flatnonzero(~ended))
    if not len(others):
        return own[:0], time[:0]
    others = others[np.argsort(time[first[others]], kind="stable")]
    low, high = (
        np.searchsorted(time[first[others]], time[first[own]], x) for x in ("left", "right")
    )
    low = (low - _NEIGHBOURS // 2).clip(0)
    high = (high + _NEIGHBOURS // 2).clip(max=len(others))
    tried = others[rng.integers(low, high, (_NEIGHBOURS, len(own)))]
    lender = tried[(span[tried] >= span[own]).argmax(axis=0), np.arange(len(own))]

    # After an event the lender's dates serve as they are. After an inspection, its intervals do.
    alike = first[lender] + np.minimum(count[own], count[lender]) - 1
    origin = np.where(at_event[own], time[first[lender]], time[alike] - span[own])
    own = np.repeat(own, count[lender])
    years = time[ranges(first[lender], count[lender])] - np.repeat(origin, count[lender])
    later = years > span[own] + np.where(at_event[own], -1e-9, 1e-9)
    return own[later], years[later]
