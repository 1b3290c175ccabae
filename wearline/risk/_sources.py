"""Hazards from a fit or as plain numbers, and values by rating."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wearline.core._arrays import Floats
from wearline.core._checks import finite
from wearline.core._errors import WearlineError
from wearline.core._fits import FitLike, is_fit
from wearline.core._moves import Moves
from wearline.core._scale import Scale, ScaleLike
from wearline.forecast._request import Request, check_one_way
from wearline.kernels.chains._advance import occupancy
from wearline.kernels.chains._any_moves import propagate_moves

HazardSource: TypeAlias = FitLike | ArrayLike


_FRAILTIES_AT_AN_ESTIMATE = 200


def one_asset_hazards(
    source: Any, scale: ScaleLike | None, draws: int | None, at: Any
) -> tuple[Floats, Scale]:
    """One asset's constant hazards as (draw, rating), and their scale.

    If the fit does not hold the asset's frailty, the draws take evenly spaced quantiles of it.
    """
    if not is_fit(source):
        return plain_hazards(source, scale, at)
    check_no_scale(scale)
    request = Request.make(source, at, draws=draws)
    if len(request.state) != 1:
        raise WearlineError("at must describe one asset here, with one value for each column.")
    count = (draws or _FRAILTIES_AT_AN_ESTIMATE) if request.plug_in and request.model.group else 0
    rates = constant_hazards(request.for_futures(count, "stratify"))[:, 0]
    return rates[:1] if count and (rates == rates[0]).all() else rates, request.model.scale


def constant_hazards(request: Request) -> Floats:
    """The hazards as (draw, asset, rating), unless they change with time or are not estimable."""
    check_one_way(request.model, "This plan")
    rates = request.each(lambda process, _: process.hazards(), len(request.model.scale) - 1)
    return finite("The fit's hazard", rates)


def check_no_scale(scale: ScaleLike | None) -> None:
    """Raise if a scale came with a fit."""
    if scale is not None:
        raise WearlineError("A fit has its own scale, so leave scale= out.")


def plain_hazards(source: Any, scale: ScaleLike | None, at: Any = None) -> tuple[Floats, Scale]:
    """Hazards that the user gave as numbers, as (draw, rating), and their scale."""
    rates = finite("hazards", source)
    if rates.ndim not in (1, 2) or not rates.size or (rates <= 0).any() or at is not None:
        raise WearlineError(
            "Plain hazards are positive rates per year, one for each rating but the worst, or "
            "draws of those in rows. They take no at=."
        )
    levels = Scale.parse(range(1, rates.shape[-1] + 2) if scale is None else scale)
    if len(levels) != rates.shape[-1] + 1:
        raise WearlineError(f"A scale of {len(levels)} ratings needs {len(levels) - 1} hazards.")
    return rates.reshape(-1, rates.shape[-1]), levels


def matrices(rates: Floats, years: float) -> Floats:
    """As (draw, before, after), from rates as (draw, rating)."""
    size = rates.shape[1] + 1
    each = np.repeat(rates[:, None], size, axis=1)
    return occupancy(each, np.arange(size), np.full(each.shape[:2], float(years)))


def year_matrices(rates: Floats, moves: Moves) -> Floats:
    """`matrices`, for one year of any moves."""
    if moves.one_way:
        return matrices(rates, 1.0)
    size = len(moves.scale)
    rows = np.tile(np.eye(size), (len(rates), 1)), np.repeat(rates, size, axis=0)
    return propagate_moves(*rows, moves.array).reshape(-1, size, size)


def by_rating(option: str, values: Any, scale: Scale, missing: float | None = None) -> Floats:
    """From one number, a list from best to worst, or a dict by rating, which may lack some."""
    if isinstance(values, Mapping | pd.Series):
        given = {scale.position(label, option): x for label, x in dict(values).items()}
        if missing is None and len(given) < len(scale):
            raise WearlineError(f"{option} needs a value for each rating of the scale {scale}.")
        result = np.full(len(scale), missing, float)
        result[list(given)] = finite(option, list(given.values()))
        return result
    if np.size(values) not in (1, len(scale)):
        raise WearlineError(
            f"{option} must be one number, or one for each rating of the scale {scale}."
        )
    return finite(option, values) + np.zeros(len(scale))
