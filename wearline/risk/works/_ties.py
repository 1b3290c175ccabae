"""Which asset comes first, of those whose works save the same for their cost."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers
from wearline.core._fits import FitLike, is_fit
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import roles_of
from wearline.forecast._starting_state import Covariates
from wearline.risk._sources import HazardSource
from wearline.risk.works._stock import Stock


class Precedence(NamedTuple):
    """A stock whose assets are in order of precedence, and the ``rank`` of each.

    Assets share a rank if only a lot could order them.
    """

    stock: Stock
    rank: Integers


def by_precedence(stock: Stock, fit: HazardSource, at: Covariates | None, seed: int) -> Precedence:
    """Put first the worse rating, the worse prospect, the longer stay, and the greater size.

    Queues and random numbers both go by position. So once the assets are in this order, nothing
    depends on the order in which they came.
    """
    next_year = np.einsum("kr,krs->ks", stock.mean_now, stock.mean_moves)
    expected_rating = next_year @ np.arange(len(stock.scale))
    grounds = np.column_stack(
        [
            stock.likeliest,
            expected_rating.round(6)[stock.kind],
            _years_in_rating(stock.ids, fit, at).round(6),
            stock.sizes,
        ]
    )
    # An asset's lot follows from its id, and so does not change with its row.
    names = np.array([f"{seed} {name}" for name in stock.ids], object)
    lots = pd.util.hash_array(names, categorize=False)
    order = np.lexsort([lots, *-grounds.T[::-1]])
    differs = np.diff(grounds[order], axis=0).any(axis=1)
    ordered = replace(
        stock,
        ids=stock.ids[order],
        sizes=stock.sizes[order],
        kind=stock.kind[order],
        recorded=None if stock.recorded is None else stock.recorded[order],
    )
    return Precedence(ordered, np.r_[0, differs.cumsum()])


def _years_in_rating(ids: pd.Index, fit: HazardSource, at: Covariates | None) -> Floats:
    """For how long the records show each asset in its latest rating, or 0 if it has none."""
    data = at
    if is_fit(fit) and not isinstance(at, Inspections):
        data = cast(FitLike, fit).data
    if not isinstance(data, Inspections) or data.records is None:
        return np.zeros(len(ids))
    roles = roles_of(data)
    owner, assets = pd.factorize(data.records[roles.asset])
    rating = data.records[roles.rating].to_numpy()
    time = data.records[roles.time].to_numpy(float)
    opens = np.diff(owner, prepend=-1) != 0
    enters = opens | (rating != np.roll(rating, 1))
    entered = np.maximum.accumulate(np.where(enters, np.arange(len(time)), 0))
    is_last = np.roll(opens, -1)
    stays = pd.Series((time - time[entered])[is_last], np.asarray(assets, object))
    return stays.reindex(ids, fill_value=0.0).to_numpy()


def describe_ties(line: pd.DataFrame, precedence: Precedence) -> str:
    """Some sentences on the main sets of tied works of which only some are funded, if any.

    ``line`` has the first year's queue: each ``asset``, ``rating``, ``action`` and ``merit``, and
    whether it is ``funded``.
    """
    line = line.assign(rank=precedence.rank[line["asset"]])
    tied = ["rating", "action", "merit"]
    split = _partly_funded(line, tied)
    if split.empty:
        return ""
    labels = precedence.stock.scale.labels
    largest = split.sort_values("count", ascending=False, kind="stable").head(2)
    reached = " and ".join(
        f"{funded:,} of {count:,} like assets in rating {labels[rating]}"
        for (rating, *_), funded, count in largest.itertuples()
    )
    words = (
        f"The money reaches {reached}. Their works save the same for their cost, so it goes first "
        "to those likelier to be worse in a year, then to those longest in that rating, then to "
        "the largest that it can pay for."
    )
    by_lot = _partly_funded(line, [*tied, "rank"])
    if by_lot.empty:
        return words
    return (
        f"{words} A lot chose {by_lot['sum'].sum():,} of {by_lot['count'].sum():,} that are alike "
        "in all of that, and any of those will do as well as another."
    )


def _partly_funded(line: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """For each group in which some works are funded and some not, their ``sum`` and ``count``."""
    groups = line.groupby(keys)["funded"].agg(["sum", "count"])
    return groups[(groups["sum"] > 0) & (groups["sum"] < groups["count"])]
