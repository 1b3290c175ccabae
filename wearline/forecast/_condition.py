"""The ratings in years to come: their probabilities, and simulated fleets."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from wearline.core._arrays import Floats
from wearline.core._errors import WearlineError, check_choice, check_count
from wearline.core._fits import FitLike
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message, Option
from wearline.core._process import Process
from wearline.forecast._known_repairs import Schedule
from wearline.forecast._origin import Origin
from wearline.forecast._request import Request
from wearline.forecast._starting_state import Covariates, Start, fleet_start
from wearline.kernels.chains._advance import count_ratings

FUTURES_AT_AN_ESTIMATE = 1000


@checks_keywords
def transition_matrix(
    fit: FitLike, years: ArrayLike, *, at: Covariates | None = None, draws: int | None = None
) -> xr.DataArray:
    """The probability of each rating ``after`` some years, from each rating ``before``.

    ``years`` is a number, or a list, which adds the dimension ``year``. `wearline.forecast`
    describes the other arguments.

    Parameters
    ----------
    fit
        A fit, from `wearline.fit` or `wearline.load`.
    years
        The years that pass.
    at
        As `wearline.forecast` describes.
    draws
        How many posterior draws to use.

    Returns
    -------
    xr.DataArray
        Probabilities, by ``before`` and ``after``, for each draw.
    """
    times = checked_years(years)
    request = Request.make(fit, at, draws=draws)
    labels = request.model.scale.labels
    state = request.state
    values = request.allocate(request.samples, len(state), times.size, len(labels), len(labels))
    for k in range(len(labels)):
        assets = replace(state.assets, rating=np.full(len(state), k), histories=None)
        from_rating = request.of(replace(state, assets=assets, repairs=None))
        for chosen, rows, process in from_rating.chunks(times.size * len(labels)):
            values[chosen, rows, :, k] = _advance(process, state.elapsed(times.ravel(), rows))
    return request.label(
        "transition", "probability", values, year=times, before=labels, after=labels
    )


@checks_keywords
def condition(
    fit: FitLike,
    years: ArrayLike,
    *,
    at: Covariates | None = None,
    start: Start | None = None,
    origin: float | None = None,
    repairs: Schedule | None = None,
    average: Literal["asset", "draw"] | None = None,
    draws: int | None = None,
) -> xr.DataArray:
    """The probability of each rating after some years.

    Parameters
    ----------
    fit
        A fitted deterioration model.
    years
        A number, or a list, which adds the dimension ``year``.
    at, start, origin, repairs, draws
        As `wearline.forecast` describes. The default is the typical asset, from new.
    average
        ``"asset"`` gives the fleet's shares for each draw, and ``"draw"`` each asset's
        probabilities with the uncertainty folded in. Neither holds draws × assets in memory.

    Returns
    -------
    xr.DataArray
        Probabilities, by ``year`` and ``rating``, for each draw.

    Examples
    --------
    >>> import wearline as wl
    >>> columns = {"asset": "bridge", "time": "year", "rating": "deck"}
    >>> decks = wl.read_inspections(wl.example_file(), **columns, scale=range(9, 3, -1))
    >>> fit = wl.fit(wl.hazard_model(decks), method="mle", progress=False)
    >>> wl.forecast.condition(fit, [5, 10], start=7).dims[-2:]
    ('year', 'rating')
    """
    check_choice("average", average, [None, "asset", "draw"])
    times = checked_years(years)
    request = Request.make(fit, at, start, draws, origin, repairs=repairs)
    labels = request.model.scale.labels
    shape = (times.size, len(labels))
    coords: dict[str, Any] = {"year": times, "rating": labels}
    if average is None:
        values = request.each(
            lambda process, rows: _advance(process, request.state.elapsed(times.ravel(), rows)),
            *shape,
            hint=Message(
                "average",
                ", or set {asset} or {draw}",
                asset=Option("average", "asset"),
                draw=Option("average", "draw"),
            ),
        )
        return request.label("condition", "probability", values, **coords)
    if average == "draw":
        values = request.mean_chances(times.ravel())
        return request.label("condition", "probability", values, ("asset",), **coords)

    state, _ = request.state.merged()
    values = request.allocate(request.samples, *shape)
    shares = state.weight / state.weight.sum()
    for chosen, rows, process in request.of(state).chunks():
        for t, time in enumerate(times.ravel()):
            values[chosen, t] += shares[rows] @ process.advance(state.elapsed(time, rows))
    return request.label("condition", "share", values, ("draw",), **coords)


@checks_keywords
def simulate(
    fit: FitLike,
    years: ArrayLike,
    *,
    at: Covariates | None = None,
    start: Start | None = None,
    origin: Origin = None,
    repairs: Schedule | None = None,
    by_asset: bool = False,
    draws: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """Simulate one future of a fleet for each draw, and count its assets in each rating.

    All assets share the draw, so the counts carry both chance and parameter uncertainty.

    Parameters
    ----------
    fit
        A fitted deterioration model.
    years
        A number, or an ascending list, which adds the dimension ``year``.
    at, start, origin, repairs
        As `wearline.forecast` describes. Without ``start``, the fleet starts as last inspected:
        the data's own standing assets, or the rows of ``at`` if they have a ``rating``. Where the
        data have no ids, a row of weight w stands for w assets.
    by_asset
        Give each asset's rating in place of the counts.
    draws
        How many futures. If the fit has fewer draws they are used again; after ``"mle"`` the
        default is 1,000, all at the estimate.
    seed
        The same seed gives the same futures.

    Returns
    -------
    xr.DataArray
        Numbers of assets, by ``year`` and ``rating``, for each draw.
    """
    times = ascending_years(years)
    if seed is not None:
        check_count("seed", seed, least=0)
    request = Request.make(fit, at, fleet_start(at, start), draws, origin, seed, repairs)
    request = request.for_futures(draws or (FUTURES_AT_AN_ESTIMATE if request.plug_in else 0))
    return (_paths if by_asset else _counts)(request, times)


def _paths(request: Request, times: Floats) -> xr.DataArray:
    state = request.state
    labels = np.array(request.model.scale.labels)
    if labels.dtype.kind == "i" and np.abs(labels).max() < 128:
        labels = labels.astype(np.int8)
    paths = request.allocate(request.samples, len(state), times.size, dtype=labels.dtype)
    for chosen, rows, process in request.chunks(times.size):
        years = state.elapsed(times.ravel(), rows)
        paths[chosen, rows] = labels[process.sample(years, np.arange(len(years)), request.rng)]
    return request.label("rating", "rating", paths, year=times)


def _counts(request: Request, times: Floats) -> xr.DataArray:
    copies, weight = request.state.copies()
    # Like assets share their hazards, but each follows a path of its own.
    state, place = request.state.merged(weight)
    copies = np.bincount(place, copies).astype(np.int64)
    weight = state.weight / copies
    labels = request.model.scale.labels
    counts = request.allocate(request.samples, times.size, len(labels))
    for chosen, rows, process in request.of(state).chunks(times.size * copies.mean() / 8):
        source = np.repeat(np.arange(len(copies[rows])), copies[rows])
        paths = process.sample(state.elapsed(times.ravel(), rows), source, request.rng)
        counts[chosen] += count_ratings(paths, weight[rows][source], len(labels))
    if (weight == 1).all():
        counts = counts.astype(np.int64)
    return request.label("count", "assets", counts, ("draw",), year=times, rating=labels)


def _advance(process: Process, elapsed: Floats) -> Floats:
    """The probabilities as (draw, asset, time, rating), for years as (asset, time)."""
    return np.stack([process.advance(years) for years in elapsed.T], axis=2)


def ascending_years(years: ArrayLike) -> Floats:
    """`checked_years`, for a simulation."""
    times = checked_years(years)
    if (np.diff(times.ravel()) < 0).any():
        raise WearlineError("years must ascend, since each asset follows one path through them.")
    return times


def checked_years(years: ArrayLike) -> Floats:
    """One number of years ahead, or a list."""
    times = np.asarray(years)
    numeric = times.dtype.kind in "iuf" and times.size and times.ndim <= 1
    if not (numeric and np.all(np.isfinite(times) & (times >= 0))):
        raise WearlineError(
            f"years must be a number or a list of numbers, finite and not negative: got {years!r}."
        )
    return times
