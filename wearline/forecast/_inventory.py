"""A whole network, surveyed or not, as rows that forecasts can start from."""

import numpy as np
import pandas as pd

from wearline.core._errors import (
    DataError,
    DataWarning,
    WearlineError,
    counted,
    listing,
    suggest,
    warn,
)
from wearline.core._protocols import FitLike, Floats
from wearline.core._scale import label_key
from wearline.data._readers import read_table
from wearline.data._sources import Source
from wearline.data._table import find_column
from wearline.data._text import distinct
from wearline.forecast._request import deterioration


def inventory(fit: FitLike, table: Source, *, built: str | float | None = None) -> pd.DataFrame:
    """Every asset of a network as last known: at its latest inspection, or else as built.

    Pass the result as ``at=`` to `hot_spots`, or with ``start="latest"`` to any other forecast.

    Parameters
    ----------
    fit
        A deterioration model of data from `read_inspections`.
    table
        A path or a DataFrame with a row for each asset: its id, under the same header as in the
        inspections, and what the model reads. Rows that cannot be forecast are left out with a
        warning.
    built
        The column of the years of construction, or one year for all. The default is the reader's.

    Returns
    -------
    pd.DataFrame
        The table by asset, with ``rating``, the time of that rating, and ``surveyed``.
    """
    model, data = deterioration(fit), fit.data
    asset, time = data._roles.asset, data._roles.time
    if time is None:
        raise WearlineError("inventory needs the dates of the inspections. Use read_inspections.")
    table = table if isinstance(table, pd.DataFrame) else read_table(table)
    table = table.rename(columns={column(table, x): x for x in (asset, *model.typical)})
    codes, texts = distinct(table[asset])
    ids = pd.Index(np.array(texts.to_pylist(), object)[codes], name="asset")
    if (wrong := ids.duplicated() | table[asset].isna().to_numpy()).any():
        raise DataError(
            f"{asset!r} is missing or repeated in {counted(wrong.sum(), 'row')} "
            f"({listing(ids[wrong], 5)}). Give one row for each asset."
        )
    latest = data.latest
    surveyed = ids.isin(latest.index)
    unlisted = {label_key(x): x for x in latest.index.difference(ids)}
    if unlisted and (near := [x for x in ids[~surveyed] if label_key(x) in unlisted]):
        warn(
            f"{counted(len(near), 'asset')} taken as never surveyed, though the inspections have a "
            f"like id, as {unlisted[label_key(near[0])]!r} for {near[0]!r}. Spell them alike.",
            DataWarning,
        )

    latest, rows = latest.reindex(ids), table.set_axis(ids)
    state = {
        name: latest[name].fillna(x) if name in latest else x for name, x in model.defaults.items()
    }
    state |= {asset: ids, time: latest[time], "surveyed": surveyed}
    state["rating"] = latest["rating"].astype(object).where(surveyed, model.scale.labels[0])
    if not surveyed.all():
        state[time] = latest[time].where(surveyed, years_built(fit, rows, built))
    rows = rows.assign(**state)
    if not (usable := model.can_forecast(rows) & rows[time].notna().to_numpy()).all():
        warn(
            f"{counted((~usable).sum(), 'asset')} of {len(rows):,} left out of the inventory "
            f"({listing(ids[~usable], 5)}): the year of construction, the place or a covariate is "
            "missing, impossible or of a new category. Mend those rows to forecast them.",
            DataWarning,
        )
    return rows[usable]


def years_built(fit: FitLike, table: pd.DataFrame, built: str | float | None = None) -> Floats:
    """Of each row's latest construction; NaN where it is unknown."""
    sources = fit.data._roles.built if built is None else (built,)
    if not sources:
        raise WearlineError(
            "An asset that had no inspection yet starts from its construction. Name that column "
            "in built=, here or when reading the inspections."
        )
    years = np.full(len(table), np.nan)
    for source in sources:
        values = (
            table[column(table, source)]
            if isinstance(source, str)
            else pd.Series(source, table.index)
        )
        if pd.api.types.is_datetime64_any_dtype(values):
            values = values.dt.year + (values.dt.dayofyear - 1) / (365 + values.dt.is_leap_year)
        numbers = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(
            float, na_value=np.nan
        )
        # Beside calendar years, 0 stands for an unknown year.
        blank = (numbers <= 0) & (numbers > 1000).any()
        years = np.fmax(years, np.where(blank | np.isinf(numbers), np.nan, numbers))
    return years


def column(table: pd.DataFrame, name: str) -> str:
    """The header for a name."""
    if (found := find_column(name, table.columns)) is None:
        raise DataError(f"The assets have no column {name!r}. {suggest(name, table.columns)}")
    return found
