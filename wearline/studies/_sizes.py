"""How much data an estimate needs."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wearline import forecast
from wearline.core._errors import DataError, WearlineError, check_count
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message, Option
from wearline.core._scale import Label
from wearline.core.environment._progress import progress_bar
from wearline.data.inspections._inspections import Inspections, as_read
from wearline.data.inspections._internal import coded_pairs, reweighted, roles_of, scale_of
from wearline.data.inspections._parts import some_of
from wearline.inference._fit import quiet_fit, quietly
from wearline.inference._result import Fit
from wearline.models._presets import markov_hazard


def _refits(
    data: Inspections,
    formula: str,
    unit: Any,
    sizes: Sequence[int],
    repeats: int,
    measure: Callable[[Fit, int], dict[str, float]],
    rng: np.random.Generator,
    progress: bool,
) -> pd.DataFrame:
    """The ``size`` and measures of a fit to each resample of the units; NaN where it failed.

    ``unit`` numbers each row's unit. None draws single pairs, of which a row of weight w holds w.
    """
    check_count("repeats", repeats, least=2)
    chances = None
    if unit is None:
        unit = np.arange(len(data))
        weight = coded_pairs(data).weight
        if roles_of(data).weight is not None:
            data = reweighted(data, np.ones(len(data)))
            chances = weight / weight.sum()
    members = pd.Series(np.arange(len(data))).groupby(unit).indices
    rows = []
    with progress_bar("Refitting", progress, len(sizes) * repeats) as show:
        for size in np.repeat(sizes, repeats).tolist():
            check_count("sizes", size, least=2)
            chosen = np.concatenate([members[k] for k in rng.choice(len(members), size, p=chances)])
            try:
                with quietly():
                    model = markov_hazard(some_of(data, chosen), formula)
                    found = measure(quiet_fit(model, method="mle", progress=False), size)
            except DataError:
                found = {}
            rows.append({"size": size, **found})
            show(len(rows))
    return pd.DataFrame(rows)


@checks_keywords
def pairs_needed(
    data: Inspections,
    formula: str = "~ 1",
    *,
    sizes: Sequence[int] = (250, 500, 1000, 2000, 4000, 8000),
    repeats: int = 10,
    precision: float = 0.1,
    seed: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """How many pairs a precise estimate needs, by maximum likelihood on resamples of the data.

    Parameters
    ----------
    data
        Inspections, from one of the readers.
    formula
        The covariates, as in `markov_hazard`.
    sizes
        The numbers of pairs to try.
    repeats
        How many resamples to draw of each size.
    precision
        The relative error that is small enough.
    seed
        Makes the random numbers repeatable.
    progress
        Whether to show progress.

    Returns
    -------
    pd.DataFrame
        For each size: the share of resamples that are ``estimable``; among those, the medians of
        the life's standard error over the life, and of the smallest absolute t-value of the
        effects; and ``enough``: nine in ten resamples have that error within ``precision`` and all
        t-values above 2.
    """
    data = as_read(data)

    def measure(fit: Fit, size: int) -> dict[str, float]:
        summary = fit.summary()
        t_values = abs(summary["t_value"])
        effects = t_values[summary.index.str.startswith("beta")]
        return {
            "life_error": 1 / t_values["life"],
            "least_t": effects.to_numpy().min(initial=np.inf),
        }

    rng = np.random.default_rng(seed)
    found = _refits(data, formula, None, sizes, repeats, measure, rng, progress)
    found = found.reindex(columns=["size", "life_error", "least_t"])
    precise = (found["life_error"] <= precision) & (found["least_t"] > 2)
    table = found.groupby("size").median().rename_axis("pairs")
    table.insert(0, "estimable", found.notna().all(axis=1).groupby(found["size"]).mean())
    table["enough"] = precise.groupby(found["size"]).mean() >= 0.9
    return table.drop(columns="least_t") if np.isinf(table["least_t"]).any() else table


@checks_keywords
def assets_needed(
    data: Inspections,
    *,
    rating: Label | None = None,
    sizes: Sequence[int] = (50, 100, 250, 500, 1000, 2000),
    repeats: int = 10,
    precision: float = 0.05,
    seed: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """How many assets a steady forecast needs: refit on resamples, and follow a like fleet.

    The forecast is the year by which half the fleet has reached ``rating``, by default the worst.

    Parameters
    ----------
    data
        Inspections, from one of the readers.
    rating
        The rating whose arrival is forecast.
    sizes
        The numbers of assets to try.
    repeats
        How many resamples to draw of each size.
    precision
        The relative error that is small enough.
    seed
        Makes the random numbers repeatable.
    progress
        Whether to show progress.

    Returns
    -------
    pd.DataFrame
        For each size: the share of resamples that are ``estimable``; the mean ``year``, its ``sd``
        and their ratio ``cv``; and ``enough``: all are estimable, and that ratio is within
        ``precision``.
    """
    data = as_read(data)
    rng = np.random.default_rng(seed)
    if roles_of(data).asset is None:
        raise WearlineError(
            Message(
                "no_ids",
                "assets_needed resamples assets, so name their column with {asset}.",
                asset=Option("asset"),
            )
        )
    end = len(data.ratings) - 1 if rating is None else scale_of(data).position(rating, "rating")

    def measure(fit: Fit, size: int) -> dict[str, float]:
        rates = forecast.hazards(fit).values.ravel()[:end]
        return {"year": np.median((rng.standard_exponential((size, end)) / rates).sum(axis=1))}

    assets = pd.factorize(data.pairs[roles_of(data).asset])[0]
    found = _refits(data, "~ 1", assets, sizes, repeats, measure, rng, progress)
    years = found.reindex(columns=["size", "year"]).groupby("size")["year"]
    table = pd.DataFrame(
        {"estimable": years.count() / repeats, "year": years.mean(), "sd": years.std()}
    )
    table["cv"] = table["sd"] / table["year"]
    table["enough"] = (table["cv"] <= precision) & (table["estimable"] == 1)
    return table.rename_axis("assets")
