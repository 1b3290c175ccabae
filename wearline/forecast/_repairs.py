"""What repairs buy, and the ratings that nobody saw."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wearline.core._draws import thinned
from wearline.core._errors import check_level
from wearline.core._fits import FitLike
from wearline.core._keywords import checks_keywords
from wearline.core._labels import interval_ends, interval_names, product_index
from wearline.forecast._known_repairs import repairable
from wearline.forecast._life import expected_life
from wearline.forecast._request import deterioration


@checks_keywords
def repair_gains(
    fit: FitLike, *, at: Mapping[str, Any] | None = None, level: float = 0.9
) -> pd.DataFrame:
    """What each kind of repair buys from each rating, in ratings and in years of expected life.

    Parameters
    ----------
    fit
        Of `repair_recovery`.
    at
        One asset's covariates. The default is the typical asset.
    level
        The probability within the intervals.

    Returns
    -------
    pd.DataFrame
        For each kind and rating before: the mean ``ratings`` and ``years`` gained, with intervals,
        and whether the data ``informed`` that row.
    """
    check_level(level)
    model = repairable(deterioration(fit))
    labels = deterioration(fit).scale.labels
    life = expected_life(fit, at=at, start=labels).values
    recovery = fit.posterior["recovery"].values
    index = product_index(kind=model.kinds, before=labels[1:])
    table = pd.DataFrame(index=index)
    for name, worth in (("ratings", -np.arange(len(labels)) + 0 * life), ("years", life)):
        gain = (recovery * worth[:, :, None, None]).sum(axis=-1) - worth[:, :, None]
        draws = gain[..., 1:].reshape(-1, len(table))
        table[name] = draws.mean(axis=0)
        if fit.method != "mle":
            ends = [f"{name} {end}" for end in interval_names(level)]
            table[ends] = interval_ends(draws, level)
    return table.assign(informed=~model.uninformed(fit.posterior)[:, 1:].ravel())


@checks_keywords
def unseen_ratings(fit: FitLike, *, draws: int | None = 200) -> pd.DataFrame:
    """The posterior probability of the true ratings that no inspection shows.

    Parameters
    ----------
    fit
        With `Misrating`, for a row for each record; or else with `Repairs`, for a row for
        each repair, with the ratings just ``"before"`` and just ``"after"`` it.
    draws
        How many evenly spaced draws to average over.

    Returns
    -------
    pd.DataFrame
        A row for each record or repair, with a column of probabilities for each rating.
    """
    return deterioration(fit).unseen(fit.data, thinned(fit.posterior, draws))
