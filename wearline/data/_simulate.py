"""Simulated inspection histories with known truth."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wearline.core._errors import WearlineError, check_count, suggest
from wearline.core._keywords import checks_keywords
from wearline.core._scale import Scale, ScaleLike


@checks_keywords
def simulate_inspections(
    hazards: Sequence[float],
    *,
    assets: int | pd.DataFrame = 500,
    effects: Mapping[str, ArrayLike] | None = None,
    scale: ScaleLike | None = None,
    inspections: int = 6,
    interval: float | tuple[float, float] = (1.0, 3.0),
    max_age: float = 20.0,
    shapes: ArrayLike = 1.0,
    seed: int | None = None,
) -> pd.DataFrame:
    """Simulate the inspection records of assets that follow the Markov hazard model.

    Parameters
    ----------
    hazards
        The true rate per year of leaving each rating but the worst, with all covariates at 0.
    assets
        How many, or a table of their covariates.
    effects
        The true slope of the log hazard on a covariate: one number, or one for each hazard.
    scale
        The ratings from best to worst. The default is 1, 2, 3, …
    inspections
        The number of records of each asset. The first is in the year 2000.
    interval
        Years between inspections: one number, or the ends of a uniform range.
    max_age
        Ages at the first inspection are uniform from 0 to this. Assets are built in the best
        rating.
    shapes
        Other than 1, the stays are Weibull with these shapes, as in `weibull_hazard`.
    seed
        The same seed gives the same table.

    Returns
    -------
    pd.DataFrame
        A table for `read_inspections`, with the columns ``asset``, ``time``, ``rating``, ``built``
        and the covariates.
    """
    rates = np.asarray(hazards, float)
    if rates.ndim != 1 or not len(rates) or not np.all(np.isfinite(rates) & (rates > 0)):
        raise WearlineError("hazards must list a positive rate for each rating but the worst.")
    levels = Scale.parse(range(1, len(rates) + 2) if scale is None else scale)
    if len(levels) != len(rates) + 1:
        raise WearlineError(
            f"A scale of {len(levels)} ratings needs {len(levels) - 1} hazards, not {len(rates)}."
        )
    shortest, longest = np.broadcast_to(interval, 2)
    if not 0 < shortest <= longest or max_age < 0:
        raise WearlineError("interval must be positive and ascend, and max_age not negative.")
    check_count("inspections", inspections)
    if not isinstance(assets, pd.DataFrame):
        check_count("assets", assets)
        assets = pd.DataFrame(index=range(assets))

    count = len(assets)
    rates = np.tile(rates, (count, 1))
    for name, slope in (effects or {}).items():
        if name not in assets:
            raise WearlineError(
                f"effects names {name!r}, which assets lacks. {suggest(name, assets)}"
            )
        if np.size(slope) not in (1, rates.shape[1]):
            raise WearlineError(f"The effect of {name!r} needs 1 or {rates.shape[1]} numbers.")
        rates *= np.exp(assets[[name]].to_numpy(float) * np.asarray(slope, float))

    rng = np.random.default_rng(seed)
    built = 2000 - rng.uniform(0, max_age, count)
    stays = rng.exponential(1 / rates)
    if np.size(shapes) not in (1, rates.shape[1]) or not np.all(np.asarray(shapes) > 0):
        raise WearlineError(f"shapes must be 1 or {rates.shape[1]} positive numbers.")
    if np.any(np.asarray(shapes) != 1):
        stays = (stays * rates) ** (1 / np.asarray(shapes)) / rates
    drops = built[:, None] + stays.cumsum(axis=1)
    gaps = rng.uniform(shortest, longest, (count, inspections - 1))
    times = 2000 + np.column_stack([np.zeros(count), gaps.cumsum(axis=1)])
    places = (drops[:, None, :] <= times[:, :, None]).sum(axis=2)

    owner = np.repeat(np.arange(count), inspections)
    records = pd.DataFrame(
        {
            "asset": pd.Index([f"A{n:0{len(str(count))}}" for n in range(1, count + 1)])[owner],
            "time": times.ravel(),
            "rating": levels.decode(places.ravel()),
            "built": built[owner],
        }
    )
    clash = [name for name in assets if name in records]
    if clash:
        raise WearlineError(f"assets has a column {clash[0]!r}, as the result will. Rename it.")
    return records.join(assets.iloc[owner].reset_index(drop=True))
