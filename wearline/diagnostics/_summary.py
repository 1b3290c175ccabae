"""Tables of parameters."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from wearline.core._draws import draw_count
from wearline.core._labels import entry_labels, interval_ends, interval_names


def _table(posterior: xr.Dataset, units: Mapping[str, str]) -> pd.DataFrame:
    rows = {x: unit for name, unit in units.items() for x in entry_labels(posterior[name])}
    return pd.DataFrame({"unit": rows}).rename_axis("parameter")


def posterior_table(posterior: xr.Dataset, units: Mapping[str, str], level: float) -> pd.DataFrame:
    """The mean, deviation and interval of the variables in ``units``."""
    count = draw_count(posterior)
    draws = np.hstack([posterior[name].values.reshape(count, -1) for name in units]).astype(float)
    table = _table(posterior, units).assign(mean=draws.mean(axis=0))
    table["sd"] = draws.std(axis=0, ddof=1) if count > 1 else np.nan
    table[interval_names(level)] = interval_ends(draws, level)
    return table


def estimate_table(
    posterior: xr.Dataset, errors: xr.Dataset, units: Mapping[str, str], level: float
) -> pd.DataFrame:
    """The estimate, standard errors, t-values and Wald interval of the variables in ``units``."""
    table = _table(posterior, units)
    table["estimate"] = np.concatenate([posterior[name].values.ravel() for name in units])
    for kind in errors["kind"].values:
        suffix = "" if kind == "plain" else f"_{kind}"
        own = errors.sel(kind=kind)
        table[f"std_error{suffix}"] = np.concatenate([own[name].values.ravel() for name in units])
        table[f"t_value{suffix}"] = table["estimate"] / table[f"std_error{suffix}"]
        if kind == "plain":
            reach = ndtri((1 + level) / 2) * table["std_error"]
            lower, upper = interval_names(level)
            table[lower], table[upper] = table["estimate"] - reach, table["estimate"] + reach
    if table["std_error"].isna().any():
        missing = [table["estimate"].isna(), table["std_error"].isna()]
        table["note"] = np.select(missing, ["not estimable", "at its bound"], "")
    return table
