"""The observed and the expected share in each rating, by the years since the first record."""

import numpy as np
import pandas as pd

from wearline.core._arrays import ranges
from wearline.core._labels import product_index
from wearline.core._protocols import FitLike
from wearline.data.inspections._censoring import CENSORED, codes_in, codes_of_pairs
from wearline.data.inspections._inspections import Inspections, as_rating
from wearline.data.inspections._internal import coded_pairs, roles_of
from wearline.forecast._request import Request, deterioration
from wearline.forecast._roster import Roster

_BINS, _GRID = 10, 25


def prevalence_table(fit: FitLike, draws: int) -> pd.DataFrame:
    """The ``observed`` and ``expected`` shares and the ``records``, by ``years`` and ``rating``."""
    model, data = deterioration(fit), fit.data
    if data.records is None:
        start, end, years, weight, _ = coded_pairs(data)
        plain = (codes_of_pairs(data.pairs, roles_of(data).censored) < 0).all(axis=0)
        later = pd.DataFrame(
            {"owner": np.arange(len(end)), "years": years, "rating": end, "weight": weight}
        )[plain]
        request = Request.make(fit, data.pairs, list(model.scale.decode(start)), draws)
    else:
        rows, later = _later_records(
            data, model.scale.encode(data.records[roles_of(data).rating]), model.moves.final
        )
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
    expected, observed = (
        low + (high - low) * (place % 1)[:, None],
        np.eye(len(model.scale))[later["rating"]],
    )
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
    data: Inspections, rating: np.ndarray, final: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each asset's first plain record, and its later ones as if inspected past a final rating."""
    assert data.records is not None
    roles = roles_of(data)
    plain = codes_in(data.records, CENSORED, roles.censored) < 0
    records, rating = data.records[plain], rating[plain]
    owner, time = pd.factorize(records[roles.asset])[0], records[roles.time].to_numpy(float)
    opens, closes = np.diff(owner, prepend=-1) != 0, np.diff(owner, append=-1) != 0
    years = time - time[opens][owner]
    # The last record of an asset that has ended may be at the very time of that end.
    ended = closes & ~opens & final[rating]
    seen = pd.DataFrame({"owner": owner, "years": years, "rating": rating})[~opens & ~ended]
    usual, last = np.median(np.diff(time)[~opens[1:]]), np.flatnonzero(ended)
    alive = time[closes & ~ended]
    # Each is followed for as long as one of those that did not end, taken in turn.
    follow_up = np.resize(alive, len(last)) if len(alive) else time.max()
    since = np.ceil((time[last] - time[last - 1]) / usual - 1e-6)
    count = (
        (np.round((np.maximum(follow_up, time[last]) - time[last - 1]) / usual) - since + 1)
        .clip(0)
        .astype(int)
    )
    own = np.repeat(last, count)
    further = {
        "owner": owner[own],
        "years": years[own - 1] + usual * ranges(since.astype(int), count),
        "rating": rating[own],
    }
    later = pd.concat([seen, pd.DataFrame(further)], ignore_index=True).assign(weight=1.0)
    return as_rating(records[opens], str(roles.rating)).reset_index(drop=True), later
