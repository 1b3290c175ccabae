"""Where poor assets will gather: their kernel density over that of all assets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from wearline.core._arrays import Floats, Mask
from wearline.core._checks import check_number, finite
from wearline.core._classes import Poor, poor_mask
from wearline.core._errors import (
    DataError,
    DataWarning,
    WearlineError,
    check_level,
    counted,
    listing,
    warn,
)
from wearline.core._fits import FitLike
from wearline.core._grids import MOST_NODES, Smoother
from wearline.core._keywords import formerly
from wearline.core._messages import Message, Option
from wearline.data._plane import Plane
from wearline.data.files._table import column_of
from wearline.data.inspections._earlier import was_surveyed
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import roles_of
from wearline.forecast._districts import HotSpots, find_districts, with_districts
from wearline.forecast._inventory import years_built
from wearline.forecast._request import Request, deterioration
from wearline.forecast._roster import Roster


@formerly(weight="size")
def hot_spots(
    fit: FitLike,
    year: ArrayLike,
    *,
    at: pd.DataFrame | Inspections | None = None,
    poor: Poor | None = None,
    size: str | None = None,
    bandwidth: float | None = None,
    limit: float | None = None,
    level: float = 0.9,
    coords: Sequence[str] | None = None,
    degrees: bool | None = None,
    draws: int = 200,
    seed: int | None = 0,
) -> HotSpots:
    """Map the local share of poor assets, and rank the districts where it is surely high.

    Parameters
    ----------
    fit
        A fitted deterioration model.
    year
        A calendar year, or a list. Before its latest inspection an asset is forecast from its
        construction, and before that it is not on the map.
    at
        The assets, from `inventory`. The default is the surveyed ones that still stand.
    poor
        The ratings to worry about: a list, or one rating for it and all that are worse. The default
        is the worst.
    size
        A column by which assets count, such as their length.
    bandwidth
        The deviation of the Gaussian kernel, in metres or the unit of ``coords``. The default is
        Scott's rule.
    limit, level
        A district is where the share exceeds ``limit`` with probability ``level``. By default
        the limit is the share whose odds are twice those of the whole network in that year.
    coords, degrees
        As in `spatial_hazard`, whose own are the default.
    draws, seed
        Each of that many futures draws the parameters, and then every asset's rating.

    Returns
    -------
    HotSpots
        The maps, and the table of districts.
    """
    model = deterioration(fit)
    years = np.unique(finite("year", year))
    check_level(level)
    if limit is not None:
        check_number("limit", limit, most=1)
    if roles_of(fit.data).time is None or not len(years):
        raise WearlineError("hot_spots needs a year, and data with dates from read_inspections.")
    is_poor = poor_mask(model.scale.labels[-1] if poor is None else poor, model.scale, model.moves)
    if is_poor.all():
        raise WearlineError(f"poor={poor!r} holds the best rating, so every asset would be poor.")
    rows = at
    left_out = ""
    if at is None or isinstance(at, Inspections):
        roster = Roster.of(model, fit.data, at).forecastable(model)
        rows = roster.rows
        left_out = roster.left_out
    if not isinstance(rows, pd.DataFrame) or not {"rating", roles_of(fit.data).time} <= set(rows):
        raise WearlineError(
            "at must say when each asset was last rated. Pass forecast.inventory's."
        )
    if coords is not None:
        plane = Plane.find(rows, coords, degrees)
    elif model.field is not None:
        plane = model.field.plane
    else:
        raise WearlineError("This model has no map. Name the columns of the places in coords=.")
    rows, sizes = _mappable(rows, plane, size)
    places = plane.project(rows)
    smoother = Smoother.over(places, _bandwidth(places, bandwidth))

    maps = []
    districts = {}
    summary = {}
    for when in years:
        standing, known = _as_known(fit, rows, when)
        request = Request.make(fit, known, "latest", draws, when, seed)
        chance, futures = _poor(request, is_poor, draws)
        standing_size = np.where(standing, sizes, 0)
        poor_size = np.zeros(len(rows))
        poor_size[standing] = sizes[standing] * chance
        network = poor_size.sum() / standing_size.sum()
        bar = 2 * network / (1 + network) if limit is None else limit

        # With less than an asset within the kernel, a share would be that of one far away.
        everything = np.where(
            smoother(standing) * smoother.area < 0.5, np.nan, smoother(standing_size)
        )
        above = np.zeros(everything.shape)
        realised = np.zeros(len(rows))
        for future in futures:
            realised[standing] = sizes[standing] * future
            above += smoother(realised) > bar * everything
        gathered = smoother(poor_size)
        maps.append((gathered / everything, above / len(futures) + 0 * everything, gathered))
        key = int(when) if when == int(when) else when
        districts[key] = find_districts(
            smoother.axes, maps[-1][1], level, places, standing_size, poor_size
        )
        summary[key] = (standing.sum(), poor_size.sum(), network, bar, len(districts[key]))

    axes = {"year": list(summary), "east": smoother.axes[0], "north": smoother.axes[1]}
    share, probability, density = (
        xr.DataArray(np.array(x), axes, list(axes), name)
        for name, x in zip(
            ("share", "probability", "density"), zip(*maps, strict=True), strict=True
        )
    )
    table = pd.DataFrame(
        summary.values(),
        pd.Index(axes["year"], name="year"),
        ["assets", "poor", "share", "limit", "districts"],
    )
    return with_districts(
        table, districts, (share, probability, density), smoother.bandwidth, left_out, plane
    )


def _mappable(rows: pd.DataFrame, plane: Plane, size: str | None) -> tuple[pd.DataFrame, Floats]:
    """The rows that have a place and a size, and the sizes."""
    sizes = np.ones(len(rows))
    faults = [(faulty, detail) for faulty, _, detail in plane.faults(rows)]
    if size is not None:
        cells = pd.to_numeric(rows[column_of(rows, size, "size")].astype(object), errors="coerce")
        sizes = sizes * cells.to_numpy(float, na_value=np.nan)
        faults.append((~(np.isfinite(sizes) & (sizes >= 0)), f"{size} is missing or negative"))
    for faulty, detail in faults:
        if faulty.any():
            warn(
                f"{counted(faulty.sum(), 'asset')} of {len(rows):,} left off the map, as {detail} "
                f"({listing(rows.index[faulty], 5)}).",
                DataWarning,
            )
    kept = ~np.any([faulty for faulty, _ in faults], axis=0)
    if not sizes[kept].sum() > 0:
        raise DataError("No asset has both a place and a size, so there is nothing to map.")
    return rows[kept], sizes[kept]


def _as_known(fit: FitLike, rows: pd.DataFrame, year: float) -> tuple[np.ndarray, pd.DataFrame]:
    """Which assets stood in that year, and those as last known by then."""
    model = deterioration(fit)
    time = roles_of(fit.data).time
    later = rows[time].to_numpy(float) > year
    again = later & was_surveyed(rows)
    if again.any():
        built = np.full(len(rows), np.nan)
        if roles_of(fit.data).built and not model.defaults:
            built = years_built(fit, rows)
        if np.isnan(built[again]).any():
            last = rows[time][again].max()
            raise WearlineError(
                f"year={year:g} lies before the last inspection, in {last:.10g}. "
                "Give a later year. To look back, every asset needs a year of construction, and "
                "the model no ageing."
            )
        ratings = rows["rating"].astype(object).where(~again, model.scale.labels[0])
        as_built = {str(time): rows[time].where(~again, built), "rating": ratings}
        rows = rows.assign(**as_built, surveyed=was_surveyed(rows) & ~again)
    standing = ~(rows[time].to_numpy(float) > year)
    if not standing.any():
        raise WearlineError(f"No asset stood in {year:g}. Give a calendar year, such as 2040.")
    return standing, rows[standing]


def _poor(request: Request, is_poor: Mask, futures: int) -> tuple[Floats, np.ndarray]:
    """Each asset's probability of being poor, and as (future, asset) whether it is."""
    chance = request.mean_chances(np.zeros(1))[:, 0][:, is_poor].sum(axis=-1)
    if np.isnan(chance).any():
        raise WearlineError(
            Message(
                "not_estimable",
                "Some hazards are not estimable. Refit with {nuts}.",
                nuts=Option("method", "nuts"),
            )
        )
    request = request.for_futures(futures)
    poor = request.allocate(request.samples, len(chance), dtype=bool)
    for chosen, rows, process in request.chunks():
        by_draw = process.advance(request.state.elapsed(0, rows))[..., is_poor].sum(axis=-1)
        poor[chosen, rows] = request.rng.random(by_draw.shape) < by_draw
    return chance, poor


def _bandwidth(places: Floats, given: float | None) -> float:
    least = np.ptp(places, axis=0).max() / MOST_NODES
    if given is not None:
        check_number("bandwidth", given, least, above=True)
        return given
    if not least:
        raise DataError("All the assets lie at one place. Check coords.")
    return max(float(np.sqrt(places.var(axis=0).mean()) * len(places) ** (-1 / 6)), 1.5 * least)
