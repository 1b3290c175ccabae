"""The assets that a decision is about, from a fit or from plain hazards."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from wearline.core._arrays import Floats, Integers
from wearline.core._checks import finite
from wearline.core._errors import WearlineError
from wearline.core._fits import FitLike, is_fit
from wearline.core._messages import Message, Option
from wearline.core._moves import Moves
from wearline.core._process import Wear
from wearline.core._scale import Scale, ScaleLike
from wearline.forecast._request import Request
from wearline.forecast._wear import wear_of
from wearline.kernels.chains._chain_wear import ChainWear

HazardSource: TypeAlias = FitLike | ArrayLike

_FRAILTIES_AT_AN_ESTIMATE = 200
_MOVES_UP = Message(
    "moves_up",
    "This fit has moves up, and they go on beside the works. As far as they stand for repairs that "
    "these works would replace, repairs are counted twice.",
)


@dataclass(frozen=True)
class Subject:
    """Some assets under some draws, as every decision sees them.

    Attributes
    ----------
    wear, moves
        How they advance, and the moves that their ratings may make.
    recoveries
        The fitted matrices of each kind of repair, as (draw, before, restored).
    """

    wear: Wear
    moves: Moves
    recoveries: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def of_request(cls, request: Request, *, dtype: DTypeLike = float) -> Self:
        """A request's assets. Its draws must hold every frailty, as after `for_futures`."""
        model = request.model
        kinds = () if model.repairs is None else model.repairs.kinds
        shape = (request.samples, len(model.scale), len(model.scale))
        recoveries = {
            kind: request.posterior["recovery"].sel(repair=kind).values.reshape(shape)
            for kind in kinds
        }
        return cls(wear_of(request, dtype=dtype), model.moves, recoveries)

    @classmethod
    def of_hazards(cls, rates: Floats, scale: Scale) -> Self:
        """An asset in each rating, from plain hazards as (draw, rating)."""
        moves = Moves.parse(None, scale)
        by_asset = np.repeat(rates[:, None], len(scale), axis=1)
        now = np.tile(np.eye(len(scale)), (len(rates), 1, 1))
        return cls(ChainWear.constant(by_asset, moves.array, now), moves)

    @property
    def scale(self) -> Scale:
        """The ratings."""
        return self.moves.scale

    @property
    def draws(self) -> int:
        """How many there are."""
        return len(self.wear.now)

    @property
    def note(self) -> str:
        """What any decision about these assets should say of their model, or nothing."""
        return _MOVES_UP if self.moves.improve else ""

    def closest(self, years: float) -> ChainWear:
        """The same assets under the constant hazards that are closest over some years."""
        return ChainWear.constant(self.wear.closest_hazards(years), self.moves.array, self.wear.now)


def fleet_of(request: Request, draws: int, *, dtype: DTypeLike = float) -> tuple[Subject, Integers]:
    """The distinct kinds among a request's assets, and the kind of each asset.

    After maximum likelihood the ``draws`` are of the groups' frailties, if there are any.
    """
    kinds, kind = request.state.merged()
    request = request.of(kinds).for_futures(draws if _needs_frailties(request) else 0)
    return Subject.of_request(request, dtype=dtype), kind


def one_asset(
    source: HazardSource,
    *,
    at: Mapping[str, Any] | None,
    scale: ScaleLike | None,
    draws: int | None,
    at_the_mean: bool = False,
) -> Subject:
    """One asset, once for each rating that it may start in.

    If the fit does not hold the asset's frailty, the draws take evenly spaced quantiles of it.
    ``at_the_mean`` puts every parameter of a fit at its posterior mean.
    """
    if not is_fit(source):
        return Subject.of_hazards(*plain_hazards(source, scale, at))
    check_no_scale(scale)
    request = Request.make(cast(FitLike, source), at, draws=draws)
    if len(request.state) != 1:
        raise WearlineError("at must describe one asset here, with one value for each column.")
    if at_the_mean:
        request = replace(request, posterior=request.posterior.map(_mean_in_every_draw))
    ratings = np.arange(len(request.model.scale))
    copies = request.state.take(np.zeros_like(ratings))
    request = request.of(replace(copies, assets=replace(copies.assets, rating=ratings)))
    count = (draws or _FRAILTIES_AT_AN_ESTIMATE) if _needs_frailties(request) else 0
    return Subject.of_request(request.for_futures(count, "stratify"))


def _needs_frailties(request: Request) -> bool:
    return request.plug_in and request.model.group is not None


def _mean_in_every_draw(values: xr.DataArray) -> xr.DataArray:
    if "draw" not in values.dims:
        return values
    mean = values.values.mean(axis=(0, 1))
    return values.copy(data=np.broadcast_to(mean, values.shape).copy())


def check_no_scale(scale: ScaleLike | None) -> None:
    """Raise if a scale came with a fit."""
    if scale is not None:
        raise WearlineError(
            Message(
                "idle_scale",
                "A fit has its own scale, so leave {scale} out.",
                scale=Option("scale"),
            )
        )


def plain_hazards(
    source: HazardSource, scale: ScaleLike | None, at: object = None
) -> tuple[Floats, Scale]:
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
