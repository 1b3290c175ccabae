"""Scores of forecasts of ratings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.core._errors import DataError
from wearline.core._keywords import checks_keywords
from wearline.core._labels import interval_ends, interval_names
from wearline.core._meaning import Meaning
from wearline.core.environment._tables import Tables
from wearline.inference._result import Fit
from wearline.plots._fonts import legible
from wearline.plots._style import axes, literal, series


@dataclass(frozen=True)
class Forecast:
    """Each case's ``chances`` of the ratings, and its rating in some simulated ``futures``."""

    chances: Floats
    futures: NDArray[np.int8]

    @classmethod
    def blank(cls, cases: int, size: int, futures: int) -> Self:
        """With nothing forecast yet."""
        return cls(np.full((cases, size), np.nan), np.zeros((futures, cases), np.int8))

    @classmethod
    def of(cls, chances: Floats, rng: np.random.Generator) -> Self:
        """From probabilities that are taken as certain."""
        forecast = cls(chances, np.zeros((200, len(chances)), np.int8))
        forecast.draw(slice(None), np.arange(len(chances)), chances, rng)
        return forecast

    def draw(
        self, futures: slice, cases: Integers, chances: Floats, rng: np.random.Generator
    ) -> None:
        """Fill in some futures of some cases."""
        edges = chances.cumsum(axis=1)[:, :-1]
        for future in self.futures[futures]:
            future[cases] = (edges < rng.random((len(cases), 1))).sum(axis=1)


@dataclass(frozen=True, repr=False)
class Backtest(Tables):
    """The result of `backtest`. Standard errors are clustered by asset.

    Attributes
    ----------
    cases
        How many records were scored.
    scores
        For each model: the mean ``log_score``, higher when better; ``gain``, its improvement as a
        share of counting's; the mean ranked probability score ``rps``, lower when better; and
        ``coverage``, the share of the ratings whose count fell within its interval.
    counts
        For each model and rating, the observed count beside the forecast one.
    fits
        Of the models, to the earlier inspections.
    """

    cases: int
    scores: pd.DataFrame
    counts: pd.DataFrame
    fits: dict[str, Fit]
    _bins: pd.DataFrame

    @checks_keywords
    @legible
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The share that dropped against the forecast chance of a drop, in up to ten bins."""
        ax = axes(ax)
        for k, (name, own) in enumerate(self._bins.groupby(level=0, sort=False)):
            style = series(k)
            # Wilson's interval, for the cases that a clustered error is worth.
            share = own["observed"]
            spread = own["observed"] * (1 - own["observed"])
            worth = (spread / own["error"] ** 2).where(own["error"] > 1e-12, own["cases"])
            width = 1.645**2 / worth
            centre = share + width / 2
            reach = np.sqrt(spread * width + width**2 / 4)
            ends = [(centre + x) / (1 + width) for x in (-reach, reach)]
            ax.vlines(own["forecast"], *ends, color=style["color"], linewidth=1)
            ax.plot(own["forecast"], share, ls="", ms=4, label=literal(name), **style)
        ax.axline((0, 0), slope=1, color="0.6", linewidth=0.8, zorder=0)
        ax.set(xlabel="Forecast chance of a drop", ylabel="Share that dropped (90% interval)")
        ax.legend(frameon=False, loc="upper left")
        return ax


def _mean(values: Floats, asset: Integers) -> tuple[float, float]:
    """With its clustered standard error."""
    with np.errstate(invalid="ignore"):
        totals = np.bincount(asset, values - values.mean())
    return values.mean(), np.sqrt(totals @ totals) / len(values)


def score(
    cases: pd.DataFrame,
    forecasts: Mapping[str, Forecast],
    known: NDArray[np.bool_],
    ratings: list[Any],
    final: Sequence[int],
    level: float,
    fits: dict[str, Fit],
) -> Backtest:
    """Score the ``known`` cases, which have ``asset``, ``start`` and ``end``. Counting is first.

    The ``final`` ratings are ends that compete, so none of them is worse than another.
    """
    if not known.any():
        raise DataError("No record can be forecast by all the models, so nothing is scored.")
    asset = pd.factorize(cases["asset"][known])[0]
    start, end = cases[known][["start", "end"]].values.T
    rows = {}
    counts = {}
    bins = {}
    each = np.arange(len(end))
    observed = np.bincount(end, minlength=len(ratings))
    ends = interval_names(level)
    base = np.log(forecasts["counting"].chances[known][each, end])
    is_final = np.isin(np.arange(len(ratings)), final)
    is_a_step = ~(is_final & np.r_[is_final[1:], False])
    for name, forecast in forecasts.items():
        chances = forecast.chances[known]
        with np.errstate(divide="ignore"):
            logs = np.log(chances[each, end])
        gaps = chances.cumsum(axis=1) - (np.arange(len(ratings)) >= end[:, None])
        ranked = (gaps[:, is_a_step] ** 2).sum(axis=1)
        futures = np.array(
            [np.bincount(x[known], minlength=len(ratings)) for x in forecast.futures]
        )
        own = pd.DataFrame({"observed": observed, "forecast": chances.sum(axis=0)}, ratings)
        own[ends] = interval_ends(futures, level)
        counts[name] = own.assign(covered=own["observed"].between(own[ends[0]], own[ends[1]]))
        gain = _mean((logs - base) / -base.mean(), asset)
        rows[name] = (
            *_mean(logs, asset),
            *gain,
            *_mean(ranked, asset),
            counts[name]["covered"].mean(),
        )

        drop = 1 - chances[each, start]
        place = np.searchsorted(np.quantile(drop, np.arange(1, 10) / 10), drop)
        found = [
            (len(drop[x]), drop[x].mean(), *_mean(1.0 * (end > start)[x], asset[x]))
            for x in (place == k for k in np.unique(place))
        ]
        bins[name] = pd.DataFrame(found, columns=["cases", "forecast", "observed", "error"])
    columns = [f"{x}{suffix}" for x in ("log_score", "gain", "rps") for suffix in ("", "_error")]
    table = pd.DataFrame(rows.values(), list(rows), [*columns, "coverage"]).rename_axis("model")
    table.attrs["meaning"] = Meaning.RECORDED.value
    return Backtest(
        len(end), table, pd.concat(counts, names=["model", "rating"]), fits, pd.concat(bins)
    )
