"""Scores of forecasts of a whole inventory."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from wearline.core._arrays import Floats, Integers
from wearline.core._errors import check_choice
from wearline.core._keywords import checks_keywords
from wearline.core._labels import interval_names, interval_tails
from wearline.core._meaning import Meaning
from wearline.core._scale import Scale
from wearline.core.environment._tables import as_html, as_text, in_notebook
from wearline.forecast._shares import Classes
from wearline.inference._result import Fit
from wearline.plots._fan import fan_chart
from wearline.plots._fonts import legible

COUNTING = "counting"


class Tally(NamedTuple):
    """One forecast from one origin.

    ``observed`` is (count or size, horizon, rating), and ``futures`` has the futures as its second
    axis. ``logs`` is the log probability of each asset's rating by horizon, or NaN if it has none.
    """

    observed: Floats
    futures: Floats
    logs: pd.DataFrame

    def joined(self, other: "Tally | None") -> "Tally":
        """That of two networks together."""
        if other is None:
            return self
        logs = pd.concat([self.logs, other.logs])
        return Tally(self.observed + other.observed, self.futures + other.futures, logs)


@dataclass(frozen=True, repr=False)
class InventoryBacktest:
    """The result of `backtest` from many origins. It prints its ``scores``.

    Attributes
    ----------
    scores
        For each model and horizon, over all origins: the ``cases`` scored; their mean
        ``log_score``, higher when better; its ``gain`` over counting's in nats, with a standard
        error clustered by asset; the ``coverage``, which is the share of the ratings' counts that
        fell within their intervals; and the ``crps``, the continuous ranked probability score of
        the share in a rating, lower when better.
    counts
        For each model, origin, horizon and rating: the ``observed`` count, the ``forecast`` with
        its interval, whether that ``covered`` it, and the ``crps`` in assets.
    shares
        The same for the share of the size in each class.
    record
        Those shares of the whole inventory, year by year. Like all the figures here, they are of
        the rating on record.
    fits
        By model and origin.
    """

    scores: pd.DataFrame
    counts: pd.DataFrame
    shares: pd.DataFrame
    record: pd.DataFrame
    fits: dict[tuple[str, int], Fit]
    _unit: str

    def __repr__(self) -> str:
        return as_text(self.scores)

    def _repr_html_(self) -> str:
        return in_notebook(as_html(self.scores))

    @checks_keywords
    @legible
    def plot(
        self,
        forecast: xr.DataArray | None = None,
        *,
        condition: Any = None,
        model: str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """A fan chart of one class's share: the record, past forecasts, and the years to come.

        Parameters
        ----------
        forecast
            From `forecast.shares` with a list of years, counted from the record's last.
        condition, model
            Which class, and whose past forecasts. The defaults are the last of each.
        ax
            Where to draw.
        """
        models = list(self.shares.index.unique("model"))
        condition = self.record.columns[-1] if condition is None else condition
        check_choice("condition", condition, self.record.columns)
        model = model or models[-1]
        check_choice("model", model, models)
        past = self.shares.xs((model, condition), level=["model", "condition"])
        return fan_chart(self.record[condition], past, forecast, self._unit, ax)


def crps(futures: Floats, observed: Floats) -> Floats:
    """The continuous ranked probability score of draws along the first axis."""
    count = len(futures)
    weights = (2 * np.arange(count) + 1 - count) / count / (count - 1)
    return np.abs(futures - observed).mean(axis=0) - np.tensordot(
        weights, np.sort(futures, axis=0), 1
    )


def _beside(futures: Floats, observed: Floats, level: float, **index: Any) -> pd.DataFrame:
    low, high = np.quantile(futures, interval_tails(level), axis=0)
    columns = {"observed": observed, "forecast": futures.mean(axis=0)}
    columns |= dict(zip(interval_names(level), (low, high), strict=True))
    columns |= {"covered": (low <= observed) & (observed <= high), "crps": crps(futures, observed)}
    rows = pd.MultiIndex.from_product(index.values(), names=list(index))
    return pd.DataFrame({name: x.ravel() for name, x in columns.items()}, rows)


def tabulate(
    tallies: Mapping[tuple[str, int], Tally],
    horizons: Integers,
    scale: Scale,
    classes: Classes,
    record: pd.DataFrame,
    unit: str,
    level: float,
    fits: dict[tuple[str, int], Fit],
) -> InventoryBacktest:
    """From the tally of each model and origin."""
    models = list(dict.fromkeys(name for name, _ in tallies))
    counts = {}
    shares = {}
    logs = {}
    for name in models:
        own = {key: x for key, x in tallies.items() if key[0] == name}
        logs[name] = pd.concat([x.logs for x in own.values()]).set_axis(horizons, axis=1)
        for key, (observed, futures, _) in own.items():
            came = observed[0].sum(axis=1) > 0
            observed = observed[:, came]
            futures = futures[:, :, came]
            ahead = horizons[came]
            counts[key] = _beside(
                futures[0], observed[0], level, horizon=ahead, rating=scale.labels
            )
            by_class = (
                x @ classes.within / observed[1].sum(axis=1)[:, None]
                for x in (futures[1], observed[1])
            )
            shares[key] = _beside(*by_class, level, horizon=ahead, condition=classes.names)  # type: ignore[call-arg]
    table = pd.concat(counts, names=["model", "origin"])
    rows = {}
    for (name, horizon), own in table.groupby(["model", "horizon"], sort=False):
        total = own["observed"].groupby("origin").transform("sum")
        scored = logs[name][horizon].dropna()
        gains = scored - logs[COUNTING][horizon].dropna().to_numpy()
        with np.errstate(invalid="ignore"):
            by_asset = (gains - gains.mean()).groupby(level=0).sum()
            error = np.linalg.norm(by_asset) / len(gains) if np.isfinite(gains.mean()) else np.nan
        rows[name, horizon] = {
            "cases": int(own["observed"].sum()),
            "log_score": scored.mean(),
            "gain": gains.mean(),
            "gain_error": error,
            "coverage": own["covered"].mean(),
            "crps": (own["crps"] / total).mean(),
        }
    scores = pd.DataFrame(
        rows.values(), pd.MultiIndex.from_tuples(rows, names=["model", "horizon"])
    )
    by_class = pd.concat(shares, names=["model", "origin"])
    for result in (scores, table, by_class, record):
        result.attrs["meaning"] = Meaning.RECORDED.value
    return InventoryBacktest(scores, table, by_class, record, fits, unit)
