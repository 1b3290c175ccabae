"""Hazards, and the years that it takes to reach a rating."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from wearline.core._arrays import Floats, Mask
from wearline.core._errors import FitWarning, WearlineError, check_level, warn
from wearline.core._fits import FitLike
from wearline.core._keywords import checks_keywords
from wearline.core._labels import interval_names, interval_tails
from wearline.core._meaning import Meaning
from wearline.core._messages import Call, Message
from wearline.core._process import Process
from wearline.core._scale import Label
from wearline.forecast._request import Request, check_one_way
from wearline.forecast._starting_state import Covariates, Start

_NEVER = 1e15  # years


@checks_keywords
def hazards(
    fit: FitLike, *, at: Covariates | None = None, draws: int | None = None
) -> xr.DataArray:
    """The rate per year of leaving each rating but the worst, for models in which it is constant.

    Its inverse is the expected stay in the rating, in years. `wearline.forecast` describes the
    arguments.

    Parameters
    ----------
    fit
        A fit, from `wearline.fit` or `wearline.load`.
    at
        As `wearline.forecast` describes.
    draws
        How many posterior draws to use.

    Returns
    -------
    xr.DataArray
        Rates per year, by ``rating``, for each draw.
    """
    request = Request.make(fit, at, draws=draws)
    check_one_way(request.model, "A result that rests on one hazard for each rating")
    labels = request.model.scale.labels[:-1]
    values = request.each(lambda process, _: process.hazards(), len(labels))
    return request.label("hazard", "1/year", values, rating=labels)


@checks_keywords
def intensities(
    fit: FitLike, *, at: Covariates | None = None, draws: int | None = None
) -> xr.DataArray:
    """The rate per year of each move, for models in which it is constant: the generator matrix.

    Parameters
    ----------
    fit
        A fitted deterioration model.
    at, draws
        As `wearline.forecast` describes.

    Returns
    -------
    xr.DataArray
        Rates by ``before`` and ``after``. Each row sums to 0, so the diagonal is minus the rate of
        leaving.
    """
    request = Request.make(fit, at, draws=draws)
    moves = request.model.moves
    labels = request.model.scale.labels

    def generator(process: Process, _: slice) -> Floats:
        rates = process.hazards()
        matrix = np.zeros((*rates.shape[:2], len(labels), len(labels)))
        matrix[..., moves.array[0], moves.array[1]] = rates
        ratings = np.arange(len(labels))
        matrix[..., ratings, ratings] = -matrix.sum(axis=-1)
        return matrix

    values = request.each(generator, len(labels), len(labels))
    return request.label("intensity", "1/year", values, before=labels, after=labels)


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
    with np.errstate(divide="ignore"):  # a rating that is never left lasts for ever
        medians = np.log(2) / hazards(fit, at=at, draws=draws)
    # An estimate is its own quantile, even if it is infinite or not estimable.
    method: Any = "nearest" if fit.method == "mle" else "linear"
    quantiles = [0.5, *interval_tails(level)]
    years = medians.quantile(quantiles, ["chain", "draw"], method=method, skipna=False)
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
        The life ends on first reaching this rating or a worse one. The default is the worst; or
        with ``moves=``, any final rating.

    Returns
    -------
    xr.DataArray
        Years, for each draw, and for each asset if there are several.
    """
    request = Request.make(fit, at, start, draws)
    request, target = _until(request, start, until)
    # A life counts from the last thing known of an asset, which may be a logged repair.
    values = request.each(
        lambda process, _: process.after_repairs().mean_years(int(target.argmax()))
    )
    if not request.model.moves.one_way and np.isinf(values).any():
        warn(
            Message(
                "infinite_life",
                "Another final rating may come first, so the mean life is infinite. {ends} gives "
                "each end's probability, and the years given that end.",
                ends=Call("forecast.ends"),
            ),
            FitWarning,
        )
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
        The life ends on first reaching this rating or a worse one. The default is the worst; or
        with ``moves=``, any final rating.

    Returns
    -------
    xr.DataArray
        Years, by ``quantile``, for each draw.
    """
    shares = np.asarray(quantiles, float)
    if shares.ndim > 1 or not shares.size or not np.all((shares > 0) & (shares < 1)):
        raise WearlineError(f"quantiles must lie strictly between 0 and 1, not {quantiles!r}.")
    request = Request.make(fit, at, start, draws)
    request, target = _until(request, start, until)

    def compute(process: Process, _: slice) -> Floats:
        process = process.after_repairs()
        return np.stack([_quantile(process, target, share) for share in shares.ravel()], axis=-1)

    return request.label("life", "years", request.each(compute, shares.size), quantile=shares)


@checks_keywords
def ends(
    fit: FitLike,
    *,
    at: Covariates | None = None,
    start: Start | None = None,
    draws: int | None = None,
) -> xr.Dataset:
    """Where final ratings compete: the probability of each end, and the mean years given that end.

    Parameters
    ----------
    fit
        A fitted deterioration model with at least one rating that is never left.
    at, start, draws
        As `wearline.forecast` describes.

    Returns
    -------
    xr.Dataset
        ``probability`` and ``years``, by ``end``, for each draw. The years are NaN for an end that
        cannot be reached.
    """
    request = Request.make(fit, at, start, draws)
    final = request.model.moves.final
    one_way = request.model.moves.one_way
    if not final.any():
        raise WearlineError(
            "Every rating of this model can be left, so it has no ends. forecast.expected_life "
            "gives the years until a rating is first reached."
        )

    def compute(process: Any, _: slice) -> Floats:
        if one_way:
            years = process.after_repairs().mean_years(len(final) - 1)
            return np.stack([np.ones(years.shape), years], axis=-1)[..., None]
        total = np.zeros((*process.advance(0.0).shape[:2], 2, final.sum()))
        for some, weight, own in process.scenarios():
            total[:, some] += np.stack(own.passage(), axis=2)[..., final] * weight[:, None, None]
        return total

    request, _ = _until(request, None, None)
    values = request.each(compute, 2, final.sum())
    labels = [x for x, is_final in zip(request.model.scale.labels, final, strict=True) if is_final]
    chance = request.label("probability", "probability", values[:, :, 0], end=labels)
    years = request.label("years", "years", values[:, :, 1], end=labels) / chance.where(chance > 0)
    return xr.Dataset(
        {"probability": chance, "years": years.assign_attrs(chance.attrs, units="years")}
    )


def _until(request: Request, start: Start | None, until: Label | None) -> tuple[Request, Mask]:
    """The request for futures that stop at the ratings which end a life, and those ratings."""
    model = request.model
    scale = model.scale
    end = len(scale) - 1 if until is None else scale.position(until, "until")
    if isinstance(start, Real | str) and start != "latest" and end < request.state.assets.rating[0]:
        raise WearlineError(
            f"until={until!r} is better than start={start!r}, and a life runs down. Swap them."
        )
    target = model.moves.target(None if until is None else end)
    request = replace(request, meaning=Meaning.REACHED)
    if not model.moves.one_way:
        request = replace(request, model=model.stopped_at(target))
    return request, target


def _quantile(process: Process, target: Mask, share: float) -> Floats:
    """The root by false position, which asks nothing of a process but `advance`."""

    def excess(years: Floats) -> Floats:
        return process.advance(years)[..., ~target].sum(axis=-1) - (1 - share)

    # The bracket grows from one year, since far-off probes would take the kernel's slow path.
    f_a = excess(np.zeros(()))
    a = np.zeros_like(f_a)
    b = np.ones_like(f_a)
    settled = np.where(np.isnan(f_a), np.nan, 0.0)  # for assets that have already arrived
    open_ = f_a > 0
    while True:
        f_b = excess(b)
        short = (f_b > 0) & (b < _NEVER)
        if not short.any():
            break
        a = np.where(short, b, a)
        f_a = np.where(short, f_b, f_a)
        b = np.where(short, 3 * b, b)
    never = f_b > 0
    open_ = open_ & ~np.isnan(f_b)
    settled = np.where((f_a > 0) & np.isnan(f_b), np.nan, settled)
    for _ in range(100):
        moving = open_ & ~never & (np.abs(b - a) > 1e-10 * b) & (np.abs(f_b) > 1e-14)
        if not moving.any():
            break
        c = b - np.divide(
            f_b * (b - a), f_b - f_a, out=np.zeros_like(b), where=moving & (f_b != f_a)
        )
        f_c = excess(c)
        # The Illinois rule: an end that stays has its value halved, so that it cannot stall.
        crossed = f_c * f_b < 0
        a = np.where(crossed, b, a)
        f_a = np.where(crossed, f_b, f_a / 2)
        b = c
        f_b = f_c
    return np.where(open_, np.where(never, np.inf, b), settled)
