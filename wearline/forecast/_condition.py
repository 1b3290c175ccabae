"""The ratings in years to come: their probabilities, and simulated fleets."""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from wearline.core._errors import WearlineError, check_choice, check_count
from wearline.core._protocols import FitLike, Floats, Process
from wearline.forecast._assets import Covariates, Fleet, Start
from wearline.forecast._repairs import Schedule, read_schedule
from wearline.forecast._request import Request
from wearline.kernels._advance import count_ratings


def transition_matrix(
    fit: FitLike, years: ArrayLike, *, at: Covariates | None = None, draws: int | None = None
) -> xr.DataArray:
    """The probability of each rating ``after`` some years, from each rating ``before``.

    ``years`` is a number, or a list, which adds the dimension ``year``. `wearline.forecast`
    describes the other arguments.
    """
    times = checked_years(years)
    request = Request.make(fit, at, draws=draws)
    labels, fleet = request.model.scale.labels, request.fleet
    values = request.allocate(
        request.samples, len(fleet.assets), times.size, len(labels), len(labels)
    )
    for k in range(len(labels)):
        assets = replace(fleet.assets, rating=np.full(len(fleet.assets), k))
        chunks = request.chunks(replace(fleet, assets=assets), times.size * len(labels))
        for chosen, rows, process in chunks:
            values[chosen, rows, :, k] = _advance(process, fleet, rows, times)
    return request.label(
        "transition", "probability", values, year=times, before=labels, after=labels
    )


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
    """
    check_choice("average", average, [None, "asset", "draw"])
    times = checked_years(years)
    request = Request.make(fit, at, start, draws, origin)
    request = replace(request, repairs=read_schedule(fit, repairs))
    labels = request.model.scale.labels
    shape = (times.size, len(labels))
    if average is None:
        values = request.each(
            lambda process, rows: _advance(process, request.fleet, rows, times),
            *shape,
            hint=", or set average='asset' or average='draw'",
        )
        return request.label("condition", "probability", values, year=times, rating=labels)

    fleet, place = request.fleet.merged()
    values = request.allocate(request.samples if average == "asset" else len(fleet.assets), *shape)
    for chosen, rows, process in request.chunks(fleet):
        for t, time in enumerate(times.ravel()):
            chances = process.advance(time + fleet.lag[rows])
            if average == "asset":
                values[chosen, t] += fleet.weight[rows] / fleet.weight.sum() @ chances
            else:
                values[rows, t] += chances.sum(axis=0) / request.samples
    if average == "asset":
        return request.label("condition", "share", values, ("draw",), year=times, rating=labels)
    return request.label(
        "condition", "probability", values[place], ("asset",), year=times, rating=labels
    )


def simulate(
    fit: FitLike,
    years: ArrayLike,
    *,
    at: Covariates | None = None,
    start: Start | None = None,
    origin: float | None = None,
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
        As `wearline.forecast` describes. With neither ``at`` nor ``start``, the fleet is the
        data's own, as last inspected. A row of weight w stands for w assets.
    by_asset
        Give each asset's rating in place of the counts.
    draws
        How many futures. If the fit has fewer draws they are used again; after ``"mle"`` the
        default is 1,000, all at the estimate.
    seed
        The same seed gives the same futures.
    """
    times = checked_years(years)
    if (np.diff(times.ravel()) < 0).any():
        raise WearlineError("years must ascend, since each asset follows one path through them.")
    if seed is not None:
        check_count("seed", seed, least=0)
    start = "latest" if at is None and start is None else start
    request = Request.make(fit, at, start, draws, origin, seed)
    request = replace(request, repairs=read_schedule(fit, repairs))
    wanted = draws or (1000 if request.plug_in else 0)
    if wanted > request.samples:
        each = -(-wanted // request.posterior.sizes["chain"])
        again = request.posterior.isel(draw=np.arange(each) % request.posterior.sizes["draw"])
        request = replace(request, posterior=again.assign_coords(draw=np.arange(each)))
    return (_paths if by_asset else _counts)(request, times)


def _paths(request: Request, times: Floats) -> xr.DataArray:
    fleet, labels = request.fleet, np.array(request.model.scale.labels)
    if labels.dtype.kind == "i" and np.abs(labels).max() < 128:
        labels = labels.astype(np.int8)
    paths = request.allocate(request.samples, len(fleet.assets), times.size, dtype=labels.dtype)
    for chosen, rows, process in request.chunks(fleet, times.size):
        years = fleet.lag[rows, None] + times.ravel()
        paths[chosen, rows] = labels[process.sample(years, np.arange(len(years)), request.rng)]
    return request.label("rating", "rating", paths, year=times)


def _counts(request: Request, times: Floats) -> xr.DataArray:
    fleet, _ = request.fleet.merged()
    labels = request.model.scale.labels
    # A fractional total is spread evenly over the next whole number of paths.
    copies = np.ceil(fleet.weight - 1e-9).clip(1).astype(np.int64)
    counts = request.allocate(request.samples, times.size, len(labels))
    for chosen, rows, process in request.chunks(fleet, times.size * copies.mean() / 8):
        source = np.repeat(np.arange(len(copies[rows])), copies[rows])
        paths = process.sample(fleet.lag[rows, None] + times.ravel(), source, request.rng)
        counts[chosen] += count_ratings(paths, (fleet.weight / copies)[rows][source], len(labels))
    if (fleet.weight == copies).all():
        counts = counts.astype(np.int64)
    return request.label("count", "assets", counts, ("draw",), year=times, rating=labels)


def _advance(process: Process, fleet: Fleet, rows: slice, times: Floats) -> Floats:
    return np.stack([process.advance(time + fleet.lag[rows]) for time in times.ravel()], axis=2)


def checked_years(years: ArrayLike) -> Floats:
    """One number of years ahead, or a list."""
    times = np.asarray(years)
    numeric = times.dtype.kind in "iuf" and times.size and times.ndim <= 1
    if not (numeric and np.all(np.isfinite(times) & (times >= 0))):
        raise WearlineError(
            f"years must be a number or a list of numbers, finite and not negative: got {years!r}."
        )
    return times
