"""The fan chart: a share on record, past forecasts of it, and the years to come."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from wearline.core._errors import WearlineError
from wearline.plots._style import COLOURS, axes, literal

_MOST_FANS = 3


def fan_chart(
    record: pd.Series,
    past: pd.DataFrame | None,
    forecast: xr.DataArray | None,
    unit: str,
    ax: Axes | None,
) -> Axes:
    """``record`` is by year, and named after its class. ``past`` is by origin and horizon."""
    ax = axes(ax)
    last = record.index[-1]
    ax.plot(record.index, record, "o-", color="black", markersize=3.5, label="On record", zorder=3)
    origins = [] if past is None else list(past.index.unique("origin"))
    for k, origin in enumerate(origins[:: -(-len(origins) // _MOST_FANS) or 1]):
        assert past is not None
        own = past.xs(origin, level="origin").iloc[:, 1:4]
        names = own.columns
        years = [origin, *(origin + own.index)]
        mean, low, high = ([record[origin], *own[x]] for x in names)
        label = f"Past forecasts ({names[1]} to {names[2]})" if k == 0 else None
        ax.plot(years, mean, "--", color=COLOURS[1], linewidth=1.2, label=label)
        ax.fill_between(years, low, high, color=COLOURS[1], alpha=0.13, linewidth=0)
    if forecast is not None:
        if "year" not in forecast.dims or record.name not in forecast["condition"]:
            raise WearlineError(
                f"forecast must come from forecast.shares, with a list of years and a class "
                f"{record.name!r}."
            )
        draws = forecast.sel(condition=record.name)
        over = [x for x in draws.dims if x != "year"]
        years = np.floor(forecast.attrs.get("origin", last)) + draws["year"].values
        ax.plot(years, draws.mean(over), color=COLOURS[0], label="Forecast (50% and 90%)")
        for tails in ([0.05, 0.95], [0.25, 0.75]):
            ax.fill_between(
                years, *draws.quantile(tails, over), color=COLOURS[0], alpha=0.2, linewidth=0
            )
        if "limit" in forecast.attrs and record.name == forecast["condition"][-1]:
            limit = forecast.attrs["limit"]
            ax.axhline(
                limit, color="0.4", linestyle=":", linewidth=1.2, label=f"Limit of {100 * limit:g}%"
            )
        ax.set_title(
            f"The forecast holds {forecast.attrs['assumes']}", loc="left", fontsize="medium"
        )
    name = record.name if isinstance(record.name, str) else f"rated {record.name}"
    ax.set(xlabel="Year", ylabel=literal(f"Share of {unit} {name}"))
    ax.set_ylim(0, 1.22 * ax.get_ylim()[1])  # the legend gets a strip of its own
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(frameon=False, loc="upper left", ncols=2, fontsize="small")
    ax.grid(alpha=0.25)
    return ax
