"""The shares of a network in classes of condition, such as good, fair and poor."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from wearline.core._arrays import Floats, Integers
from wearline.core._checks import finite
from wearline.core._classes import Poor, federal_classes, poor_mask, thirds
from wearline.core._deterioration import Deterioration
from wearline.core._errors import (
    DataWarning,
    FitWarning,
    WearlineError,
    check_count,
    counted,
    listing,
    warn,
)
from wearline.core._fits import FitLike, capabilities_of
from wearline.core._keywords import checks_keywords
from wearline.core._matching import matched
from wearline.core._messages import Call, Message, Option
from wearline.core._moves import Moves
from wearline.core._scale import Label, Scale
from wearline.data.files._table import column_of
from wearline.data.inspections._earlier import asset_ids
from wearline.data.inspections._inspections import source_of
from wearline.data.inspections._networks import about_departures, departures_from
from wearline.forecast._condition import FUTURES_AT_AN_ESTIMATE, ascending_years
from wearline.forecast._origin import Origin
from wearline.forecast._request import Request, deterioration
from wearline.forecast._roster import Roster
from wearline.forecast._starting_state import Covariates
from wearline.forecast._whole_assets import as_lowest, by_component
from wearline.kernels.chains._advance import count_ratings

ClassesLike: TypeAlias = Mapping[str, Sequence[Label] | Label] | Literal["federal"] | None

FEDERAL_LIMIT = 0.1  # of the deck area on the National Highway System that may be poor


class Classes(NamedTuple):
    """Their ``names``, and as (rating, class) a 1 where a rating is ``within`` a class."""

    names: list[Any]
    within: Floats

    @classmethod
    def parse(cls, classes: ClassesLike, scale: Scale) -> Self:
        """Check them against a scale. None makes each rating a class."""
        if classes is None:
            return cls(scale.labels, np.eye(len(scale)))
        if isinstance(classes, str) and classes == "federal":
            federal = federal_classes(scale)
            if federal is None:
                raise WearlineError(
                    Message(
                        "not_federal",
                        "{federal} needs the National Bridge Inventory's ratings, from 9 down, "
                        "with 7 kept apart from 6, and 5 from 4. The scale is {scale}. Name the "
                        "classes, as in {example}.",
                        federal=Option("classes", "federal"),
                        scale=scale,
                        example=Option("classes", {"poor": scale.labels[-1:]}),
                    )
                )
            return cls.parse(federal, scale)
        if not isinstance(classes, Mapping) or not classes:
            raise WearlineError(
                f"classes must be 'federal', or a dict such as {{'poor': [4, 3]}}, not {classes!r}."
            )
        within = np.zeros((len(scale), len(classes)))
        for k, (name, ratings) in enumerate(classes.items()):
            listed: Any = ratings if pd.api.types.is_list_like(ratings) else [ratings]
            within[scale.encode(list(listed), f"classes[{name!r}]"), k] = 1
        return cls(list(classes), within)

    @classmethod
    def asked(cls, poor: Poor | None, classes: ClassesLike, moves: Moves) -> Self:
        """From a function's two arguments. ``poor`` stands for one class of that name."""
        if poor is None:
            return cls.parse(classes, moves.scale)
        if classes is not None:
            raise WearlineError(
                Message(
                    "poor_and_classes",
                    "Give {poor} for one class, or {classes} for several, but not both.",
                    poor=Option("poor"),
                    classes=Option("classes"),
                )
            )
        return cls(["poor"], poor_mask(poor, moves.scale, moves)[:, None].astype(float))

    def last_ratings(self, scale: Scale) -> list[Label]:
        """The ratings in the last class, which is the one to watch."""
        return [scale.labels[rating] for rating in np.flatnonzero(self.within[:, -1])]


def usual_classes(scale: Scale) -> ClassesLike:
    """The federal classes if the scale has them, and else its best, middle and worst thirds."""
    return thirds(scale) if federal_classes(scale) is None else "federal"


def check_limit(limit: object) -> None:
    """Raise unless it is a share, or None."""
    if limit is not None and not (isinstance(limit, Real) and 0 <= float(limit) <= 1):
        raise WearlineError(f"limit must be a share from 0 to 1, such as 0.1, not {limit!r}.")


def sizes_of(rows: pd.DataFrame, size: Any) -> Floats:
    """Each asset's size: from the column that ``size`` names, from its numbers, or else 1."""
    if size is None:
        return np.ones(len(rows))
    if isinstance(size, str):
        return _sizes_in_column(rows, size)
    source = source_of(rows)
    ids = None if source is None else asset_ids(rows, source)
    by_id = pd.Series(size) if isinstance(size, Mapping) else size
    if isinstance(by_id, pd.Series) and rows.index.astype(str).isin(by_id.index.astype(str)).all():
        by_id = by_id.set_axis(by_id.index.astype(str))  # even 0, 1, 2 are then the assets' ids
    given = matched("size", by_id, rows.index, ids)
    if isinstance(given, pd.Series) and len(given) == len(rows) and given.isna().any():
        lacking = listing(rows.index[given.isna().to_numpy()], 5)
        raise WearlineError(f"size is NaN for {lacking}. Give each asset a positive number.")
    sizes = finite("size", given)
    if sizes.shape not in ((), (len(rows),)) or (sizes <= 0).any():
        raise WearlineError(
            f"size must name a column, or give a positive number for each of the {len(rows):,} "
            "assets."
        )
    return sizes + np.zeros(len(rows))


def unit_of(size: Any) -> str:
    """What shares are of, in a word or two."""
    if size is None:
        return "assets"
    name = size.name if isinstance(size, pd.Series) else size
    return name if isinstance(name, str) else "size"


def _sizes_in_column(rows: pd.DataFrame, size: str) -> Floats:
    """An asset without one gets the median, with a warning."""
    cells = rows[column_of(rows, size, "size")]
    cells = cells if pd.api.types.is_numeric_dtype(cells) else cells.astype(object)
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    is_usable = np.isfinite(values) & (values > 0)
    if not is_usable.any():
        raise WearlineError(
            Message(
                "size_not_positive",
                "{size} must be a column of positive numbers, such as an area.",
                size=Option("size", size),
            )
        )
    if not is_usable.all():
        warn(
            Message(
                "size_missing",
                "{size!r} is missing or not positive for {assets} of {total:,} ({named}), which "
                "count with the median size. Fill it in, or leave those rows out of {at}.",
                size=size,
                assets=counted((~is_usable).sum(), "asset"),
                total=len(rows),
                named=listing(rows.index[~is_usable], 5),
                at=Option("at"),
            ),
            DataWarning,
        )
    return np.where(is_usable, values, np.median(values[is_usable]))


def whole_assets(
    fit: FitLike, at: Any, origin: Origin, draws: int | None, seed: int | None
) -> list[tuple[Request, pd.DataFrame]]:
    """Requests whose paths follow each asset's lowest rating, each with its assets' rows.

    All the requests have the same years to come.
    """
    if seed is not None:
        check_count("seed", seed, least=0)
    seed = int(np.random.default_rng(seed).integers(2**63))
    requests: list[tuple[Request, pd.DataFrame]] = []
    for k, (side, model, given) in enumerate(_series_of_classes(fit, at)):
        roster = Roster.of(model, side.data, given).forecastable(model)
        for _, rows in requests:
            roster = roster.take(~roster.rows.index.isin(rows.index))
        if len(roster.rows):
            request = Request.make(side, roster, "latest", draws, origin, seed)
            request = request.for_futures(
                draws or (FUTURES_AT_AN_ESTIMATE if request.plug_in else 0)
            )
            own = replace(request, model=model, rng=np.random.default_rng([seed, k]))
            requests.append((own, roster.rows))
    return requests


def _series_of_classes(fit: FitLike, at: Any) -> list[tuple[FitLike, Deterioration, Any]]:
    """The fits and the models that give the assets' classes, each with its part of ``at``."""
    composite = capabilities_of(fit).composite
    if composite is None:
        return [(fit, deterioration(fit), pd.DataFrame(at) if isinstance(at, Mapping) else at)]
    if composite.lowest_name is not None:
        side = fit.side(composite.lowest_name)
        return [(side, deterioration(side), part) for part in as_lowest(fit, side.data, at)]
    if len(fit.data) > 1:
        warn(
            Message(
                "independent_components",
                "This fit was saved by an earlier release, which moves an asset's components "
                "independently. Its classes are wrong: the lowest rating falls far too fast. Fit "
                "{refit} again; the forecasts of each {side} are not affected.",
                refit=Call("network_model(fit.data)"),
                side=Call("fit.side(name)"),
            ),
            FitWarning,
        )
    given = dict.fromkeys(fit.data) if at is None else by_component(fit, at)
    return [(fit.side(name), composite.worst_of_sides[name], x) for name, x in given.items()]


def paths(request: Request, times: Floats) -> Iterator[tuple[slice, Integers, NDArray[np.int8]]]:
    """Some draws; each path's row, as a row of weight w has w; and paths as (draw, path, time)."""
    state = request.state
    copies, _ = state.copies()
    for draws, rows, process in request.chunks(times.size * copies.mean() / 8):
        source = np.repeat(np.arange(len(copies[rows])), copies[rows])
        found = process.sample(state.elapsed(times.ravel(), rows), source, request.rng)
        yield draws, rows.start + source, found


@checks_keywords
def shares(
    fit: FitLike,
    years: ArrayLike,
    *,
    poor: Poor | None = None,
    classes: ClassesLike = None,
    size: str | pd.Series | None = None,
    at: Covariates | None = None,
    origin: Origin = None,
    draws: int | None = None,
    seed: int | None = None,
    limit: float | None = None,
) -> xr.DataArray:
    """Simulate one future of the network for each draw, and give its share in each class.

    An asset's class is that of its worst component, where the fit has several. A fit of
    `network_model` counts repairs at their past pace, and any other says what happens without them.

    Parameters
    ----------
    fit
        A fitted deterioration model.
    years
        How far ahead: a number, or an ascending list, which adds the dimension ``year``.
    poor
        The ratings to worry about: a list, or one rating for it and all that are worse. They make
        the one class ``"poor"``.
    classes
        In place of that, the ratings in each of several classes, as in ``{"fair": [6, 5], "poor":
        [4, 3]}``; or ``"federal"``, for which 7 to 9 are good, 5 and 6 fair, and 4 or less poor. By
        default each rating is a class.
    size
        A column, such as the deck area, by which the assets count; or a Series by id. By default
        each counts once.
    at
        The assets as last inspected: by default ``fit.data.standing``, or else some of its rows.
        With several components, give rows of the first, or a dict by component.
    origin, draws, seed
        As in `simulate`. For `network_model` the years count from ``fit.data.today``.
    limit
        A share, which is by default 0.1 for the federal classes.

    Returns
    -------
    xr.DataArray
        Shares from 0 to 1, by ``chain``, ``draw``, ``year`` and ``condition``. With a limit, the
        coordinate ``over_limit`` is the probability that the last class's share exceeds it.

    Examples
    --------
    >>> import wearline as wl
    >>> columns = {"asset": "bridge", "time": "year", "rating": "deck"}
    >>> decks = wl.read_inspections(wl.example_file(), **columns, scale=range(9, 3, -1))
    >>> fit = wl.fit(wl.hazard_model(decks), method="mle", progress=False)
    >>> wl.forecast.shares(fit, 10, classes="federal", seed=1)["over_limit"].item()
    1.0
    """
    if limit is None and isinstance(classes, str):
        limit = FEDERAL_LIMIT
    check_limit(limit)
    times = ascending_years(years)
    requests = whole_assets(fit, at, origin, draws, seed)
    first = requests[0][0]
    named = Classes.asked(poor, classes, first.model.moves)
    sizes = sizes_of(pd.concat([rows for _, rows in requests]), size)
    totals = first.allocate(first.samples, times.size, len(first.model.scale))
    for request, rows in requests:
        weight = sizes[: len(rows)] * request.state.copies()[1]
        sizes = sizes[len(rows) :]
        for chosen, source, found in paths(request, times):
            totals[chosen] += count_ratings(found, weight[source], totals.shape[-1])
    total = totals[0, 0].sum()
    assets = sum(request.state.weight.sum() for request, _ in requests)
    coords = {"year": times, "condition": named.names}
    result = first.label(
        "share", f"share of {unit_of(size)}", totals @ named.within / total, ("draw",), **coords
    )
    result.attrs |= {"at": f"{assets:,.10g} assets as last inspected", "total": total}
    if first.state.origin is not None:
        result.attrs["origin"] = first.state.origin
    if isinstance(fit.data, Mapping) and at is None:
        _name_departures(result, departures_from(fit.data), assets)
    return result if limit is None else with_limit(result, limit)


def _name_departures(found: xr.DataArray, reasons: pd.Series, standing: float) -> None:
    """Say which whole assets have left, in place of what the first component says of itself."""
    found.attrs.pop("left_out", None)
    if len(reasons):
        found.attrs["left_out"] = (
            f"Of {standing + len(reasons):,.0f} assets on record, this leaves out "
            f"{about_departures(reasons)}. To bring them back, pass each component's latest in at=."
        )


def with_limit(found: xr.DataArray, limit: float) -> xr.DataArray:
    """The shares with the probability that the last class exceeds a limit, as a coordinate."""
    over = (found.isel(condition=-1, drop=True) > limit).mean(
        [x for x in ("chain", "draw") if x in found.dims]
    )
    return found.assign_coords(over_limit=over).assign_attrs(limit=limit)
