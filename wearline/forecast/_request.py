"""One forecast's draws and assets, served in chunks so that memory stays bounded."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import prod
from typing import Any, Self, cast

import numpy as np
import xarray as xr

from wearline.core._draws import draw_count, thinned
from wearline.core._errors import FitWarning, WearlineError, warn
from wearline.core._protocols import (
    Deterioration,
    FitLike,
    Floats,
    Integers,
    Linked,
    Method,
    Placed,
    Process,
    Repairable,
)
from wearline.forecast._assets import Covariates, Fleet, Start, choose_fleet

_CHUNK_VALUES = 2**21
_CHUNK_ASSETS = 4096
_MAX_BYTES = 2 * 2**30


def deterioration(fit: FitLike) -> Deterioration:
    """The fit's description, if it can forecast."""
    if not hasattr(fit, "_description"):
        raise WearlineError(f"Forecasts take a Fit, from fit or load, not a {type(fit).__name__}.")
    if isinstance(fit._description, Linked):
        raise WearlineError(
            "This fit has two sides. Forecast from one: fit.side('first') or fit.side('second')."
        )
    if not isinstance(fit._description, Deterioration):
        raise WearlineError(
            "Forecasts need a deterioration model as a factory such as markov_hazard returned it. "
            "This fit is of another kind, of a hand-written model, or of a copy, which does not "
            "say how its variables make hazards."
        )
    return fit._description


@dataclass(frozen=True)
class Request:
    """The draws, the assets, and the way to label results about them."""

    model: Deterioration
    posterior: xr.Dataset
    fleet: Fleet
    method: Method
    rng: np.random.Generator
    repairs: tuple[Floats, Integers] | None = None  # their years, and their kinds

    @classmethod
    def make(
        cls,
        fit: FitLike,
        at: Covariates | None,
        start: Start | None = None,
        draws: int | None = None,
        origin: float | None = None,
        seed: int | None = 0,
    ) -> Self:
        """Check the arguments. The seed is fixed unless given, so that forecasts repeat."""
        model, posterior = deterioration(fit), thinned(fit.posterior, draws)
        fleet = choose_fleet(model, fit.data, at, start, origin)
        if isinstance(model, Placed):
            model.check_places(fleet.assets.covariates, posterior)
        return cls(model, posterior, fleet, fit.method, np.random.default_rng(seed))

    @property
    def plug_in(self) -> bool:
        """Whether the one draw is an estimate."""
        return self.method == "mle"

    @property
    def samples(self) -> int:
        """The number of draws over all chains."""
        return draw_count(self.posterior)

    def chunks(self, fleet: Fleet, width: float = 1) -> Iterator[tuple[slice, slice, Process]]:
        """Slices of draws and assets, with their process, for ``width`` values of each."""
        flat = xr.Dataset(
            {
                name: (("sample", *x.dims[2:]), x.values.reshape(self.samples, *x.shape[2:]))
                for name, x in self.posterior.items()
            },
            coords={"sample": np.arange(self.samples)},
        )
        states = len(self.model.scale) * self.model.width
        for first in range(0, len(fleet.assets), _CHUNK_ASSETS):
            rows = slice(first, first + _CHUNK_ASSETS)
            assets = fleet.assets.take(rows)
            future = self.model.future(assets)
            step = max(1, int(_CHUNK_VALUES / len(assets) / max(width, states)))
            for draws in (slice(k, k + step) for k in range(0, self.samples, step)):
                chosen = flat.isel(sample=draws)
                process = future(chosen, self.rng)
                if self.repairs is not None:
                    years = fleet.lag[rows, None] + self.repairs[0]
                    model = cast(Repairable, self.model)
                    process = model.repaired(process, chosen, years, self.repairs[1])
                yield draws, rows, process

    def allocate(self, *shape: int, dtype: Any = float, hint: str = "") -> Any:
        """Zeros for a result, unless it is too large to be meant."""
        size = prod(shape) * np.dtype(dtype).itemsize
        if size > _MAX_BYTES:
            raise WearlineError(
                f"This forecast would take {size / 2**30:,.1f} GB. Ask for fewer draws "
                f"(draws=100) or fewer assets{hint}."
            )
        return np.zeros(shape, dtype)

    def each(
        self, compute: Callable[[Process, slice], Floats], *shape: int, hint: str = ""
    ) -> Floats:
        """``compute(process, assets)`` for every draw and asset, as (draw, asset, *shape)."""
        result = self.allocate(self.samples, len(self.fleet.assets), *shape, hint=hint)
        for draws, rows, process in self.chunks(self.fleet, prod(shape)):
            result[draws, rows] = compute(process, rows)
        return result

    def label(
        self,
        name: str,
        units: str,
        values: Any,
        over: tuple[str, ...] = ("draw", "asset"),
        **coords: Any,
    ) -> xr.DataArray:
        """Name the axes: first ``over``, then ``coords``. A scalar coordinate drops its axis."""
        leading: dict[str, Any] = {}
        if "draw" in over:
            leading = {dim: self.posterior[dim].values for dim in ("chain", "draw")}
            values = values.reshape(*map(len, leading.values()), *values.shape[1:])
        if "asset" in over:
            index = self.fleet.index
            leading["asset"] = 0 if index is None else index.to_numpy()
        coords = leading | coords
        array = xr.DataArray(
            values, {k: np.atleast_1d(x) for k, x in coords.items()}, list(coords), name
        )
        array = array.squeeze([dim for dim, x in coords.items() if np.ndim(x) == 0])
        if self.fleet.index is None:
            array = array.drop_vars("asset", errors="ignore")
        if self.plug_in and array.isnull().any():
            warn(
                f"Part of {name} is NaN, as it rests on parameters that maximum likelihood cannot "
                "estimate. fit.diagnose() names them.",
                FitWarning,
            )
        bases = {"mle": "plug-in value at the maximum likelihood", "prior": "prior"}
        basis = bases.get(self.method, "posterior")
        varied = {"varied": self.fleet.varied} if self.fleet.varied else {}
        return array.assign_attrs(units=units, at=self.fleet.about, basis=basis, **varied)
