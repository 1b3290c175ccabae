"""An outlook's figures as tables to print."""

import numpy as np
import pandas as pd
import xarray as xr

from wearline.forecast._prospect import Prospect
from wearline.report._phrases import with_interval

_YEARS_SHOWN = (0, 1, 2, 4, 10, 20, 30)


def years_to_come(prospect: Prospect) -> pd.DataFrame:
    """For some calendar years: each class's share in per cent, and the chance of the limit."""
    shares = prospect.shares
    horizon = int(shares["year"][-1])
    ahead = [*(years for years in _YEARS_SHOWN if years < horizon), horizon]
    names = prospect.classes.names
    columns = {
        str(name): [_cell(shares.sel(year=years, condition=name)) for years in ahead]
        for name in names
    }
    if "limit" in shares.attrs:
        heading = f"chance of over {100 * shares.attrs['limit']:g}% {names[-1]}"
        columns[heading] = list(map(chance, shares["over_limit"].sel(year=ahead).values))
    return pd.DataFrame(columns, pd.Index(prospect.year + np.array(ahead), name="year"))


def by_part(prospect: Prospect) -> pd.DataFrame:
    """Each part's share in the last class, now and at the horizon, the highest first."""
    last_class = {key: shares.isel(condition=-1) for key, shares in prospect.shares_by_part.items()}
    order = sorted(last_class, key=lambda key: -float(last_class[key].isel(year=-1).mean()))
    rows = [[_cell(last_class[key].isel(year=end)) for end in (0, -1)] for key in order]
    return pd.DataFrame(rows, order, ["now", f"in {prospect.question.years} years"])


def record_of_forecasts(prospect: Prospect) -> pd.DataFrame:
    """By horizon: each method's error in the last class, in points; and the model's hits."""
    covered = prospect.past_forecasts["covered"].groupby("horizon")
    hits = covered.agg(lambda held: f"{held.sum()} of {len(held)}")
    table = prospect.past_errors.assign(**{"within its range": hits})
    return table.rename_axis(index="years ahead", columns=None)


def chance(probability: float) -> str:
    """A probability in per cent, and never as certain."""
    if probability < 0.01:
        return "under 1%"
    if probability > 0.99:
        return "over 99%"
    return f"{probability:.0%}"


def _cell(draws: xr.DataArray) -> str:
    mean = 100 * float(draws.mean())
    low, high = 100 * np.quantile(draws, [0.05, 0.95])
    return with_interval(mean, low, high)
