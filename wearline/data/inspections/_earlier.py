"""The earlier records behind some rows of `Inspections.latest`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers, ranges
from wearline.core._assets import JUST_DROPPED, YEARS_IN_RATING, Histories
from wearline.core._scale import Scale
from wearline.data.files._table import find_column
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._past import past_of
from wearline.data.inspections._runs import from_new

_SAME_DATE = 1e-7  # years
_COVARIATE = "covariate "  # before a user's header, so that it cannot clash with one of ours


def earlier_records(
    rows: pd.DataFrame,
    source: Inspections,
    fitted: Inspections,
    scale: Scale,
    covariates: Sequence[str],
    carried: Sequence[str],
) -> Histories:
    """Each row's history: the records of its asset that came before it, and then the row itself.

    Parameters
    ----------
    rows
        Assets with their ``rating``. A row without a time stands in for its asset's last record,
        and one without a known id has no earlier records. Nor has one that was not ``surveyed``.
    source, fitted
        The data that the rows were taken from, and those of the fit, which may be the same. The
        fit's records count as far as they go back further.
    scale, covariates
        The model's ratings, and the columns that it reads.
    carried
        Columns of the fit's pairs, which go with the record that starts each pair.
    """
    built = source._roles.built or fitted._roles.built
    known = _records(source, scale, covariates, built)
    if source is not fitted and fitted._roles.rating == source._roles.rating:
        older = _records(fitted, scale, covariates, built)
        begins = older["asset"].map(known.groupby("asset")["time"].min()).astype(float)
        older = older[~(older["time"] > begins - _SAME_DATE)]
        known = pd.concat([older, known]).sort_values(["asset", "time"], ignore_index=True)
    if carried and fitted.records is not None:
        pairs = fitted.pairs[~from_new(fitted)]
        roles = fitted._roles
        starts = pd.MultiIndex.from_arrays(
            [pairs[roles.asset].astype(str), pairs[roles.time].round(6)]
        )
        own = pairs[list(carried)].set_axis(starts).add_prefix(_COVARIATE)
        own = own.reindex(pd.MultiIndex.from_arrays([known["asset"], known["time"].round(6)]))
        known = known.join(own.set_axis(known.index))

    own = _columns(rows, covariates, built).assign(
        owner=np.arange(len(rows)),
        rating=scale.encode(rows["rating"], "start"),
        true=~was_surveyed(rows),
        from_new=False,
    )
    earlier, own["time"] = _up_to(
        known, asset_ids(rows, source), _numbers(rows, source._roles.time)
    )
    earlier = earlier[~own["true"].to_numpy()[earlier["owner"]]].assign(true=False)
    # A row that is itself on record keeps what was recorded with it, but for its rating.
    same = earlier["time"].to_numpy() > own["time"].to_numpy()[earlier["owner"]] - _SAME_DATE
    itself = earlier["owner"][same].to_numpy()
    earlier.loc[same, "rating"] = own["rating"].to_numpy()[itself]
    later = own.drop(index=itself)
    implied = _first_in_rating(later, earlier, _numbers(rows, YEARS_IN_RATING))
    parts = [x for x in (earlier, implied, later) if len(x)]
    table = pd.concat(parts).sort_values("owner", kind="stable", ignore_index=True)

    owner, time, rating = (table[name].to_numpy() for name in ("owner", "time", "rating"))
    starts = table.filter(regex=r"^built \d").groupby(owner).ffill()
    follows = np.diff(owner, prepend=-1) == 0
    records = past_of(follows, time, rating, list(starts.to_numpy(float).T))
    records = records.astype({JUST_DROPPED: float}).join(
        table[["time", "rating", "true", "from_new"]]
    )
    names = [*covariates, *carried]
    values = table.reindex(columns=[_COVARIATE + name for name in names])
    return Histories(np.bincount(owner), records, values.set_axis(names, axis=1))


def asset_ids(rows: pd.DataFrame, source: Inspections) -> pd.Index:
    """Each row's id as text, from its column or else from the index. It is NaN if there is none."""
    header = source._roles.asset and find_column(source._roles.asset, rows.columns)
    if not header and rows.index.name != "asset":
        return pd.Index(np.full(len(rows), np.nan, object))
    ids = pd.Index(rows[header] if header else rows.index).astype(object)
    return ids.map(str, na_action="ignore")


def was_surveyed(rows: pd.DataFrame) -> np.ndarray:
    """Whether each row is a record, and not an asset as built that an inventory added."""
    flags = rows.get("surveyed")
    flagged = flags is not None and pd.api.types.is_bool_dtype(flags)
    return flags.to_numpy(bool) if flagged else np.ones(len(rows), bool)


def _numbers(table: pd.DataFrame, name: str | None) -> Floats:
    """A column as numbers, with NaN for whatever is not one, or if there is no such column."""
    if name is None or (header := find_column(name, table.columns)) is None:
        return np.full(len(table), np.nan)
    cells = table[header]
    cells = cells if pd.api.types.is_numeric_dtype(cells) else cells.astype(object)
    return pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)


def _columns(
    table: pd.DataFrame, covariates: Sequence[str], built: Sequence[str | float]
) -> pd.DataFrame:
    """The times of construction and the covariates, under our own headers."""
    columns = {
        f"built {k}": _numbers(table, x) if isinstance(x, str) else np.full(len(table), x)
        for k, x in enumerate(built)
    }
    for name in covariates:
        header = find_column(name, table.columns)
        if header is not None:
            columns[_COVARIATE + name] = table[header].to_numpy()
    return pd.DataFrame(columns, pd.RangeIndex(len(table)))


def _records(
    data: Inspections, scale: Scale, covariates: Sequence[str], built: Sequence[str | float]
) -> pd.DataFrame:
    """Some data's records, in order of asset and time and under our own headers."""
    records = data.records
    roles = data._roles
    assert records is not None
    asset = records[roles.asset].astype(str).astype(object)
    time = records[roles.time].to_numpy(float)
    new = data.pairs[from_new(data)]
    ends = [new[roles.asset].astype(str), (new[roles.time] + new["interval"]).round(6)]
    paired = pd.MultiIndex.from_arrays([asset, time.round(6)]).isin(pd.MultiIndex.from_arrays(ends))
    rating = scale.encode(records[roles.rating], "at")
    return _columns(records, covariates, built).assign(
        asset=asset, time=time, rating=rating, from_new=paired
    )


def _up_to(known: pd.DataFrame, ids: pd.Index, time: Floats) -> tuple[pd.DataFrame, Floats]:
    """Each row's records up to its time, with the row as their ``owner``; and those times."""
    codes, names = pd.factorize(known["asset"])
    asset: Integers = pd.Index(names).get_indexer(ids)
    counts = np.r_[np.bincount(codes, minlength=len(names)), 0]  # the last is for unknown ids
    ends = counts.cumsum()
    last_time = np.r_[known["time"].to_numpy()[ends[:-1] - 1], np.nan]
    time = np.where(np.isnan(time), last_time[asset], time)
    found = known.iloc[ranges((ends - counts)[asset], counts[asset])].drop(columns="asset")
    found = found.assign(owner=np.repeat(np.arange(len(ids)), counts[asset]))
    return found[found["time"].to_numpy() < time[found["owner"]] + _SAME_DATE], time


def _first_in_rating(later: pd.DataFrame, earlier: pd.DataFrame, years: Floats) -> pd.DataFrame:
    """The records that a row's ``years_in_rating`` tells of, where they are not known already."""
    first = later.assign(time=later["time"] - years[later["owner"]])
    seen = earlier.groupby("owner")["time"].max().reindex(later["owner"]).to_numpy()
    return first[(first["time"] < later["time"]) & ~(first["time"] < seen + _SAME_DATE)]
