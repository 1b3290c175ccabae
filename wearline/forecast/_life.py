"""Hazards, and the years that it takes to reach a rating."""

from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from wearline.core._arrays import Floats
from wearline.core._errors import WearlineError, check_level
from wearline.core._keywords import checks_keywords
from wearline.core._labels import interval_names, interval_tails
from wearline.core._protocols import FitLike, Process
from wearline.core._scale import Label
from wearline.forecast._request import Request
from wearline.forecast._starting_state import Covariates, Start


@checks_keywords
def hazards(
    fit: FitLike, *, at: Covariates | None = None, draws: int | None = None
) -> xr.DataArray:
    """The rate per year of leaving each rating but the worst, for models in which it is constant.

    Its inverse is the expected stay in the rating, in years. `wearline.forecast` describes the
    arguments.
    """
    request = Request.make(fit, at, draws=draws)
    labels = request.model.scale.labels[:-1]
    values = request.each(lambda process, _: process.hazards(), len(labels))
    return request.label("hazard", "1/year", values, rating=labels)


@checks_keywords
def median_years(
    fit: FitLike, *, at: Covariates | None = None, level: float = 0.9, draws: int | None = None
) -> pd.DataFrame:
    """The median years in each rating, as systems such as AASHTOWare BrM take them.

    Half of the assets have left a rating after ln 2/θ years, where θ is its hazard. The mean stay,
    which a summary shows, is 1/θ, so it is 44% longer and must not be entered in their place.

    Parameters
    ----------
    fit
        A fit with constant hazards.
    at, draws
        As `wearline.forecast` describes. Several assets add the level ``asset`` to the index.
    level
        The probability within the intervals.

    Returns
    -------
    pd.DataFrame
        For each rating, the posterior median of its ``median_years``, with their interval.
    """
    check_level(level)
    years = (np.log(2) / hazards(fit, at=at, draws=draws)).quantile(
        [0.5, *interval_tails(level)], ["chain", "draw"]
    )
    names = ["median_years", *interval_names(level)]
    table = pd.DataFrame({name: x.to_series() for name, x in zip(names, years, strict=True)})
    return table.iloc[:, :1] if fit.method == "mle" else table


@checks_keywords
def expected_life(
    fit: FitLike,
    *,
    at: Covariates | None = None,
    start: Start | None = None,
    until: Label | None = None,
    draws: int | None = None,
) -> xr.DataArray:
    """Expected years from one rating until another is reached, for each draw.

    Parameters
    ----------
    fit
        A fitted deterioration model.
    at, start, draws
        As `wearline.forecast` describes.
    until
        The rating that ends the life. The default is the worst.
    """
    request = Request.make(fit, at, start, draws)
    end = _end(request, start, until)
    # A life counts from the last thing known of an asset, which may be a logged repair.
    values = request.each(lambda process, _: process.after_repairs().mean_years(end))
    return request.label("expected_life", "years", values)


@checks_keywords
def life_distribution(
    fit: FitLike,
    *,
    quantiles: ArrayLike = (0.05, 0.25, 0.5, 0.75, 0.95),
    at: Covariates | None = None,
    start: Start | None = None,
    until: Label | None = None,
    draws: int | None = None,
) -> xr.DataArray:
    """Quantiles of the years from one rating until another is reached, for each draw.

    The quantiles describe the scatter among like assets, and the draws our uncertainty about it.

    Parameters
    ----------
    fit
        A fitted deterioration model.
    quantiles
        Shares of the assets, between 0 and 1: at 0.05, the years by which 5% have arrived.
    at, start, draws
        As `wearline.forecast` describes.
    until
        The rating that ends the life. The default is the worst.
    """
    shares = np.asarray(quantiles, float)
    if shares.ndim > 1 or not shares.size or not np.all((shares > 0) & (shares < 1)):
        raise WearlineError(f"quantiles must lie strictly between 0 and 1, not {quantiles!r}.")
    request = Request.make(fit, at, start, draws)
    end = _end(request, start, until)

    def compute(process: Process, _: slice) -> Floats:
        process = process.after_repairs()
        return np.stack([_quantile(process, end, share) for share in shares.ravel()], axis=-1)

    return request.label("life", "years", request.each(compute, shares.size), quantile=shares)


def _end(request: Request, start: Start | None, until: Label | None) -> int:
    scale = request.model.scale
    end = len(scale) - 1 if until is None else scale.position(until, "until")
    if isinstance(start, Real | str) and start != "latest" and end < request.state.assets.rating[0]:
        raise WearlineError(
            f"until={until!r} is better than start={start!r}, and ratings only worsen. Swap them."
        )
    return end


def _quantile(process: Process, end: int, share: float) -> Floats:
    """The root by false position, which asks nothing of a process but `advance`."""

    def excess(years: Floats) -> Floats:
        return process.advance(years)[..., :end].sum(axis=-1) - (1 - share)

    # The bracket grows from one year, since far-off probes would take the kernel's slow path.
    f_a = excess(np.zeros(()))
    a, b = np.zeros_like(f_a), np.ones_like(f_a)
    settled = np.where(np.isnan(f_a), np.nan, 0.0)  # for assets that have already arrived
    open_ = f_a > 0
    while (short := ((f_b := excess(b)) > 0) & (b < 1e200)).any():
        a, f_a, b = np.where(short, b, a), np.where(short, f_b, f_a), np.where(short, 3 * b, b)
    for _ in range(100):
        moving = open_ & (np.abs(b - a) > 1e-10 * b) & (np.abs(f_b) > 1e-14)
        if not moving.any():
            break
        c = b - np.divide(
            f_b * (b - a), f_b - f_a, out=np.zeros_like(b), where=moving & (f_b != f_a)
        )
        f_c = excess(c)
        # The Illinois rule: an end that stays has its value halved, so that it cannot stall.
        crossed = f_c * f_b < 0
        a, f_a, b, f_b = np.where(crossed, b, a), np.where(crossed, f_b, f_a / 2), c, f_c
    return np.where(open_, b, settled)
