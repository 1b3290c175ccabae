"""Efficiency, exp(-u): by facility, and before and after a change of regime."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import wilcoxon

from wearline.core._arrays import Floats
from wearline.core._capabilities import Frontier
from wearline.core._checks import check_number, finite
from wearline.core._errors import WearlineError, check_choice, check_level
from wearline.core._fits import FitLike, capabilities_of
from wearline.core._keywords import checks_keywords
from wearline.core._labels import interval_ends, interval_names
from wearline.core.environment._tables import Tables


def frontier_of(fit: FitLike) -> Frontier:
    """The fit's description, if it is a frontier's."""
    model = capabilities_of(fit).frontier
    if model is None:
        raise WearlineError("This needs a fit of cost_frontier.")
    return model


def mean_table(name: str, draws: Floats, index: Any, level: float) -> pd.DataFrame:
    """Each column's mean, and its interval if there are several draws."""
    check_level(level)
    table = pd.DataFrame({name: draws.mean(axis=0)}, index)
    if len(draws) > 1:
        table[interval_names(level)] = interval_ends(draws, level)
    return table


def _efficiency(fit: FitLike) -> Floats:
    return np.exp(-fit.posterior["u"].values.reshape(-1, fit.posterior.sizes["cluster"]))


@checks_keywords
def scores(
    fit: FitLike, *, cost: str | None = None, share: float = 0.1, level: float = 0.9
) -> pd.DataFrame:
    """The facilities, or the rows, from the most efficient to the least.

    Parameters
    ----------
    fit
        Of `cost_frontier`.
    cost
        A column of costs, or of outputs, to turn the gaps into amounts.
    share, level
        The part that counts as best practice; and the probability within the intervals.

    Returns
    -------
    pd.DataFrame
        The ``rank``; the mean ``efficiency`` with its interval; ``p_best``, of being the best, and
        ``p_top``, of being within the best ``share``; ``best_practice``, for those likeliest to be;
        and the ``gap``: the share of its cost that it would save, or of its output that it would
        gain, on joining them. With ``cost``, ``amount`` is that for a mean row.
        ``attrs["set_aside"]`` lists the rows that the fit left out.
    """
    check_number("share", share, 0, 1, above=True)
    model = frontier_of(fit)
    draws = _efficiency(fit)
    cluster, index = model.clusters(fit.data)
    table = mean_table("efficiency", draws, index, level)
    top = max(1, round(share * len(index)))
    bar = np.partition(draws, -top, axis=1)[:, [-top]]
    if len(draws) > 1:
        table["p_best"] = np.bincount(draws.argmax(axis=1), minlength=len(index)) / len(draws)
        table["p_top"] = (draws >= bar).mean(axis=0)
    table["best_practice"] = (
        table.get("p_top", table["efficiency"]).rank(method="first", ascending=False) <= top
    )
    table["gap"] = (1 - draws / bar if model.sign > 0 else bar / draws - 1).clip(0).mean(axis=0)
    if cost is not None:
        check_choice("cost", cost, fit.data.columns)
        table["amount"] = (
            table["gap"] * np.bincount(cluster, finite(cost, fit.data[cost])) / np.bincount(cluster)
        )
    table = table.sort_values("efficiency", ascending=False, kind="stable")
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    table.attrs["set_aside"] = dict(model.set_aside)
    return table


@dataclass(frozen=True, repr=False)
class RegimeEffect(Tables):
    """The result of `regime_effect`. `plots.before_and_after` draws it.

    Attributes
    ----------
    overall
        The mean ``change`` in efficiency over the facilities that changed regime, its interval,
        the probability ``p_rose`` that it is positive, and ``p_wilcoxon``, the two-sided p-value of
        the signed-rank test across their mean efficiencies.
    facilities
        Each one's efficiency ``before`` and ``after``, the ``change`` with its interval, and
        ``p_rose``.
    """

    overall: pd.DataFrame
    facilities: pd.DataFrame


@checks_keywords
def regime_effect(
    fit: FitLike, *, before: Any = None, after: Any = None, level: float = 0.9
) -> RegimeEffect:
    """Whether efficiency rose in the facilities that were seen under two regimes.

    This is a contrast in time. It shows cause only if nothing else changed with the regime, and
    the facilities were not chosen for a bad spell.

    Parameters
    ----------
    fit
        Of `cost_frontier` with ``unit`` and ``regime``, and with draws.
    before, after
        The regimes. They may be left out if those are 0 and 1, or false and true.
    level
        The probability within the intervals.

    Returns
    -------
    RegimeEffect
        Each facility's efficiency before and after, and the change.
    """
    index = frontier_of(fit).clusters(fit.data)[1]
    draws = _efficiency(fit)
    if index.nlevels < 2 or len(draws) < 2:
        raise WearlineError("An effect needs cost_frontier(…, unit=, regime=), fitted with draws.")
    places = pd.Series(np.arange(len(index)), index).unstack()
    if before is None and after is None and list(places.columns) == [0, 1]:
        before, after = places.columns
    if before is None or after is None:
        raise WearlineError(
            f"Say which regime is before= and which after=, of {list(places.columns)}."
        )
    check_choice("before", before, places.columns)
    check_choice("after", after, places.columns.drop(before))
    places = (
        places.iloc[:, [list(places.columns).index(x) for x in (before, after)]]
        .dropna()
        .astype(int)
    )
    if places.empty:
        raise WearlineError(f"No facility was seen under both {before!r} and {after!r}.")
    one, two = (draws[:, x] for x in places.to_numpy().T)
    each = mean_table("change", two - one, places.index, level)
    each["p_rose"] = (two > one).mean(axis=0)
    mean = (two - one).mean(axis=1, keepdims=True)
    overall = mean_table("change", mean, [f"{len(places)} facilities"], level)
    overall = overall.assign(p_rose=(mean > 0).mean(), p_wilcoxon=wilcoxon(each["change"]).pvalue)
    means = pd.DataFrame({"before": one.mean(axis=0), "after": two.mean(axis=0)}, places.index)
    return RegimeEffect(overall, means.join(each))
