"""A whole network, surveyed or not, as rows that forecasts can start from."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats
from wearline.core._errors import (
    DataError,
    DataWarning,
    WearlineError,
    counted,
    listing,
    suggest,
    warn,
)
from wearline.core._fits import FitLike
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message, Option
from wearline.core._scale import label_key
from wearline.data.files._sources import Source, load_table
from wearline.data.files._table import find_column
from wearline.data.files._text import distinct
from wearline.data.inspections._internal import roles_of
from wearline.data.records._readers import read_table
from wearline.data.records._times import times
from wearline.forecast._request import deterioration
from wearline.forecast._roster import DEPARTED, Roster


@checks_keywords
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
    model = deterioration(fit)
    data = fit.data
    asset = roles_of(data).asset
    time = roles_of(data).time
    if asset is None or time is None:
        raise WearlineError("inventory needs the dates of the inspections. Use read_inspections.")
    table = table if isinstance(table, pd.DataFrame) else read_table(table)
    table = table.rename(columns={_column(table, x): x for x in (asset, *model.typical)})
    codes, texts = distinct(table[asset])
    ids = pd.Index(np.array(texts.to_pylist(), object)[codes], name="asset")
    wrong = ids.duplicated() | table[asset].isna().to_numpy()
    if wrong.any():
        rows = np.flatnonzero(wrong) + 1
        raise DataError(
            f"{asset!r} is missing or repeated in {counted(len(rows), 'row')} of the table "
            f"(row {listing(rows, 5)} below the header). Give one row for each asset."
        )
    roster = Roster.of(model, data)
    _check_listed(roster.rows.index[roster.absent != DEPARTED], ids)
    surveyed = ids.isin(roster.rows.index)

    latest = roster.rows.astype({"rating": object}).reindex(ids)
    rows = table.set_axis(ids)
    state = {name: latest[name].where(surveyed, x) for name, x in model.defaults.items()}
    state |= {asset: ids, time: latest[time], "surveyed": surveyed}
    state["rating"] = latest["rating"].where(surveyed, model.scale.labels[0])
    if not surveyed.all():
        state[time] = latest[time].where(surveyed, years_built(fit, rows, built))
    rows = rows.assign(**state)
    undated = rows[time].isna().to_numpy()
    unplaced = ~model.field.plane.usable(rows) if model.field else np.zeros(len(rows), bool)
    astray = model.field.strays(data, rows) if model.field else unplaced
    usable = model.can_forecast(rows) & ~undated
    for faulty, cause in (
        (undated, "the year of construction is missing, or is not a date or a year in full"),
        (unplaced & ~undated, "the place is missing or impossible"),
        (usable & astray, "the place lies far from all the others"),
        (~usable & ~unplaced & ~undated, "a covariate is missing, impossible or of a new category"),
    ):
        if faulty.any():
            warn(
                f"{counted(faulty.sum(), 'asset')} of {len(rows):,} left out of the inventory "
                f"({listing(ids[faulty], 5)}): {cause}. Mend those rows to forecast them.",
                DataWarning,
            )
    return rows[usable & ~astray]


def _check_listed(surveyed: pd.Index, ids: pd.Index) -> None:
    """Warn of surveys that no row of the table takes up."""
    lost = surveyed.difference(ids)
    if not len(lost):
        return
    alike = {label_key(x): x for x in lost}
    near = [f"{x!r} for {alike[label_key(x)]!r}" for x in ids if label_key(x) in alike]
    warn(
        f"{len(lost):,} of {counted(len(surveyed), 'surveyed asset')} not in the table "
        f"({listing(lost, 5)}), and so not in the inventory. "
        + (f"It has {near[0]}. Spell them alike." if near else "If they stand, check their ids."),
        DataWarning,
    )


def years_built(fit: FitLike, table: pd.DataFrame, built: str | float | None = None) -> Floats:
    """Of each row's latest construction; NaN where it is unknown."""
    sources = roles_of(fit.data).built if built is None else (built,)
    if not sources:
        raise WearlineError(
            Message(
                "no_construction",
                "An asset that had no inspection yet starts from its construction. Name that "
                "column in {built}, here or when reading the inspections.",
                built=Option("built"),
            )
        )
    calendar = fit.data.records[roles_of(fit.data).time].max() > 1000
    years = np.full(len(table), np.nan)
    for source in sources:
        own = _years(table, source) if isinstance(source, str) else np.full(len(table), source)
        # Beside calendar years, 0 and 9999 stand for an unknown year, and 75 has no century.
        possible = (own > 1000) & (own < 2200) if calendar else np.isfinite(own)
        years = np.fmax(years, np.where(possible, own, np.nan))
    return years


def _years(table: pd.DataFrame, name: str) -> Floats:
    """Numbers as they are, dates as the readers take them, and NaN for the rest."""
    cells = table[_column(table, name)].reset_index(drop=True).astype(object)
    years = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan, copy=True)
    dated = np.isnan(years) & cells.map(str).str.contains(r"\d").to_numpy(bool)
    if dated.any():
        dates = load_table(cells.where(dated).to_frame(name).assign(row=cells.index), {})
        dates = replace(dates, way_out="Give years, or dates such as 1975-04-01.")
        years[dated] = times(dates, name)[dated]
    return years


def _column(table: pd.DataFrame, name: str) -> str:
    found = find_column(name, table.columns)
    if found is None:
        raise DataError(f"The assets have no column {name!r}. {suggest(name, table.columns)}")
    return found
