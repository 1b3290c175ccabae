"""Tables as CSV, Markdown and LaTeX from fits and forecasts."""

import json
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._errors import WearlineError, check_choice, check_count, check_level, listing
from wearline.core._fits import FitLike, is_fit
from wearline.core._keywords import checks_keywords
from wearline.core._labels import interval_ends, interval_names
from wearline.core.environment._files import PathName, replacing
from wearline.core.environment._tables import Tables, spreadsheet_safe, table_names
from wearline.report._cells import Cells, flat

_ENDINGS = {".csv": "csv", ".md": "markdown", ".tex": "latex"}


@checks_keywords
def summarise(forecast: xr.DataArray, *, level: float = 0.9) -> pd.DataFrame:
    """A forecast as a tidy table: a row for each entry, with the mean, deviation and interval.

    A forecast with a single draw, or with none, gives its values alone. Where ``at`` was a dict of
    lists, their values name the rows.

    Parameters
    ----------
    forecast
        A result of `wearline.forecast`.
    level
        The probability that the interval holds.

    Returns
    -------
    pd.DataFrame
        A row for each entry, in the unit of the forecast.
    """
    check_level(level)
    if not isinstance(forecast, xr.DataArray):
        raise WearlineError(f"summarise takes a forecast's array, not a {type(forecast).__name__}.")
    samples = [dim for dim in ("chain", "draw") if dim in forecast.dims]
    entries = [dim for dim in forecast.dims if dim not in samples]
    name = str(forecast.name or "value")
    index = pd.Index([name])
    if entries:
        index = forecast.isel(dict.fromkeys(samples, 0)).to_series().index
    values = forecast.transpose(*samples, *entries).values.reshape(-1, len(index))

    if len(values) == 1:
        result = pd.DataFrame({name if entries else "value": values[0]}, index)
    else:
        with np.errstate(invalid="ignore"):  # a life may be infinite
            result = pd.DataFrame({"mean": values.mean(axis=0)}, index)
            result["sd"] = values.std(axis=0, ddof=1)
            result[interval_names(level)] = interval_ends(values, level)
    if "varied" in forecast.attrs and "asset" in entries:
        result.index = _by_covariates(index, json.loads(forecast.attrs["varied"]))
    if "units" in forecast.attrs:
        result.insert(0, "unit", forecast.attrs["units"])
    result.columns.name = forecast.attrs.get("assumes")
    return result


def _by_covariates(index: pd.Index, varied: dict[str, list[object]]) -> pd.Index:
    """The index with the covariates that were varied in place of each asset's number."""
    keys = index.to_frame(index=False)
    covariates = pd.DataFrame(varied).iloc[keys.pop("asset")].reset_index(drop=True)
    keys = pd.concat([covariates, keys], axis=1)
    if keys.shape[1] > 1:
        return pd.MultiIndex.from_frame(keys)
    return pd.Index(keys.iloc[:, 0])


@checks_keywords
def table(
    result: FitLike | pd.DataFrame | pd.Series | xr.DataArray,
    path: PathName | None = None,
    *,
    format: Literal["csv", "markdown", "latex"] | None = None,
    digits: int = 3,
    level: float = 0.9,
) -> str:
    """A table for a paper, as text. It is written to ``path`` too, if that is given.

    Parameters
    ----------
    result
        A table; a fit, for its summary; or a forecast, as `summarise` gives it.
    path, format
        The format follows the ending ``.csv``, ``.md`` or ``.tex``. Without a path it is Markdown.
        LaTeX gives a ``tabular`` that needs the package booktabs.
    digits
        Significant digits in Markdown and LaTeX. CSV keeps them all.
    level
        The probability within the intervals of a fit or a forecast.

    Returns
    -------
    str
        The table's text.
    """
    check_count("digits", digits)
    chosen = format or _format_of(path)
    check_choice("format", chosen, _ENDINGS.values())
    plain = flat(_as_table(result, level))
    encoding = "utf-8"
    if chosen == "csv":
        text = spreadsheet_safe(plain).to_csv(index=False, lineterminator="\n")
        encoding = "utf-8-sig"  # Excel takes CSV for UTF-8 only after the mark
    elif chosen == "latex":
        text = Cells.of(plain, digits).as_latex()
    else:
        text = Cells.of(plain, digits).as_markdown()
    if path is not None:
        with replacing(path) as temporary:
            temporary.write_text(text, encoding)
    return text


def _format_of(path: PathName | None) -> str:
    if path is None:
        return "markdown"
    ending = Path(path).suffix.lower()
    check_choice("The file's ending", ending, _ENDINGS)
    return _ENDINGS[ending]


def _as_table(result: Any, level: float) -> pd.DataFrame:
    if isinstance(result, pd.DataFrame):
        return result
    if isinstance(result, pd.Series):
        return result.to_frame()
    if isinstance(result, xr.DataArray):
        return summarise(result, level=level)
    if is_fit(result):
        return result.summary(level=level)
    parts = table_names(result) if isinstance(result, Tables) else []
    hint = f" Pass one of its attributes: {listing(parts)}." if parts else ""
    raise WearlineError(
        f"table takes a table, a fit or a forecast, not a {type(result).__name__}.{hint}"
    )
