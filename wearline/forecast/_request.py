"""One forecast's draws and assets, served in chunks so that memory stays bounded."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import ceil, prod
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from wearline.core._arrays import Floats
from wearline.core._deterioration import Deterioration
from wearline.core._draws import draw_count, thinned
from wearline.core._errors import FitWarning, WearlineError, warn
from wearline.core._fits import (
    FitLike,
    capabilities_of,
    forecast_draws,
    is_fit,
    run_key,
)
from wearline.core._meaning import Meaning
from wearline.core._messages import Call, Message, Option
from wearline.core._process import Process
from wearline.core._types import Method
from wearline.core._unknowns import Treatment, UnknownFrailties
from wearline.forecast._known_repairs import Schedule
from wearline.forecast._origin import Origin
from wearline.forecast._roster import Roster
from wearline.forecast._starting_state import (
    Covariates,
    Start,
    StartingState,
    starting_state,
)

NO_REPAIRS = "if nothing is repaired"
AS_MAINTAINED = "if repairs go on as they have"

_CHUNK_VALUES = 2**21
_CHUNK_ASSETS = 4096
_MAX_BYTES = 2 * 2**30


def deterioration(fit: FitLike) -> Deterioration:
    """The fit's description, if it can forecast."""
    if not is_fit(fit):
        raise WearlineError(f"Forecasts take a Fit, from fit or load, not a {type(fit).__name__}.")
    model = capabilities_of(fit)
    if model.linked is not None:
        sides = Call(" or ".join(f"fit.side({name!r})" for name in model.linked.sides))
        raise WearlineError(
            Message(
                "several_sides",
                "This fit has several sides. Forecast from one: {sides}.",
                sides=sides,
            )
        )
    if model.deterioration is None:
        raise WearlineError(
            "Forecasts need a deterioration model as a factory such as markov_hazard returned it. "
            "This fit is of another kind, of a hand-written model, or of a copy, which does not "
            "say how its variables make hazards."
        )
    return model.deterioration


def assumption_of(model: Deterioration) -> str:
    """What its forecasts take for granted about repairs, as a clause."""
    return AS_MAINTAINED if model.counts_repairs else NO_REPAIRS


def check_one_way(model: Deterioration, purpose: str) -> None:
    """Raise for a model of hazards with other moves than to the next worse rating."""
    if not model.moves.one_way and not model.by_years:
        raise WearlineError(
            Message(
                "not_one_way",
                "{purpose} needs ratings that go down one at a time, and this fit has other moves. "
                "Use {forecasts}; or refit without {moves}.",
                purpose=purpose,
                forecasts=Call("forecast.intensities, transition_matrix or condition"),
                moves=Option("moves"),
            )
        )


@dataclass(frozen=True)
class Request:
    """The draws, the starting state, and the way to label results about them.

    ``treatment`` and ``frailty_seed`` say what becomes of the frailties that the draws do not
    hold, as in `UnknownFrailties`. ``meaning`` is what the results are labelled with.
    """

    model: Deterioration
    posterior: xr.Dataset
    state: StartingState
    method: Method
    rng: np.random.Generator
    treatment: Treatment
    frailty_seed: int
    meaning: Meaning

    @classmethod
    def make(
        cls,
        fit: FitLike,
        at: Covariates | Roster | None,
        start: Start | None = None,
        draws: int | None = None,
        origin: Origin = None,
        seed: int | None = 0,
        repairs: Schedule | None = None,
    ) -> Self:
        """Check the arguments. The seed is fixed unless given, so that forecasts repeat."""
        model = deterioration(fit)
        posterior = thinned(forecast_draws(fit), draws)
        state = starting_state(model, fit.data, at, start, origin, repairs)
        if model.field is not None:
            model.field.check_places(state.assets.covariates, posterior)
        # A new group is the same on both sides of one fit, and independent between fits.
        frailty_seed = int(np.random.default_rng(seed).integers(2**63)) ^ run_key(fit)
        return cls(
            model=model,
            posterior=posterior,
            state=state,
            method=fit.method,
            rng=np.random.default_rng(seed),
            treatment="integrate" if fit.method == "mle" else "draw",
            frailty_seed=frailty_seed,
            meaning=model.meaning,
        )

    @property
    def plug_in(self) -> bool:
        """Whether the one draw is an estimate."""
        return self.method == "mle"

    @property
    def assumes(self) -> str:
        """What the forecast takes for granted about repairs, as a clause."""
        if self.state.repairs is None:
            return assumption_of(self.model)
        return f"{assumption_of(self.model)} but as logged or scheduled"

    @property
    def samples(self) -> int:
        """The number of draws over all chains."""
        return draw_count(self.posterior)

    def of(self, state: StartingState) -> Self:
        """The same draws for other assets."""
        return replace(self, state=state)

    def for_futures(self, count: int, treatment: Treatment = "draw") -> Self:
        """With a value for every frailty in each of at least ``count`` draws, used again if few."""
        posterior = self.posterior
        if count > self.samples:
            draws = np.arange(ceil(count / posterior.sizes["chain"]))
            repeated = posterior.isel(draw=draws % posterior.sizes["draw"])
            posterior = repeated.assign_coords(draw=draws)
        return replace(self, posterior=posterior, treatment=treatment)

    def for_means(self) -> Self:
        """For a mean over the draws, in which every unknown frailty can be integrated out."""
        return replace(self, treatment="integrate")

    def chunks(self, width: float = 1) -> Iterator[tuple[slice, slice, Process]]:
        """Slices of draws and assets, with their process, for ``width`` values of each."""
        for first in range(0, len(self.state), _CHUNK_ASSETS):
            rows = slice(first, first + _CHUNK_ASSETS)
            for draws, process in self._processes(self.state.take(rows), width):
                yield draws, rows, process

    def chunks_of_draws(self) -> Iterator[tuple[slice, Process]]:
        """Slices of draws, each with the process of all the assets."""
        return self._processes(self.state, width=1)

    def _processes(self, state: StartingState, width: float) -> Iterator[tuple[slice, Process]]:
        samples = along_samples(self.posterior)
        unknown = UnknownFrailties(self.treatment, self.frailty_seed, self.samples)
        future = self.model.future(replace(state.assets, repairs=state.repairs))
        values_each = max(width, len(self.model.scale) * self.model.width)
        step = max(1, int(_CHUNK_VALUES / len(state) / values_each))
        for first in range(0, self.samples, step):
            draws = slice(first, first + step)
            yield draws, future(samples.isel(sample=draws), unknown)

    def mean_chances(self, years: Floats) -> Floats:
        """The probabilities as (asset, year, rating), with all that is uncertain averaged over."""
        state, place = self.state.merged()
        values = self.allocate(len(state), len(years), len(self.model.scale))
        for _, rows, process in self.of(state).for_means().chunks():
            for t, time in enumerate(years):
                values[rows, t] += process.advance(state.elapsed(time, rows)).sum(axis=0)
        values /= self.samples
        return values[place]

    def allocate(self, *shape: int, dtype: DTypeLike = float, hint: str = "") -> Any:
        """Zeros for a result, unless it is too large to be meant."""
        size = prod(shape) * np.dtype(dtype).itemsize
        if size > _MAX_BYTES:
            raise WearlineError(
                Message(
                    "too_large",
                    "This forecast would take {gigabytes:,.1f} GB. Ask for fewer draws ({draws}) "
                    "or fewer assets{hint}.",
                    gigabytes=size / 2**30,
                    draws=Option("draws", 100),
                    hint=hint,
                )
            )
        return np.zeros(shape, dtype)

    def each(
        self, compute: Callable[[Process, slice], Floats], *shape: int, hint: str = ""
    ) -> Floats:
        """``compute(process, assets)`` for every draw and asset, as (draw, asset, *shape)."""
        result = self.allocate(self.samples, len(self.state), *shape, hint=hint)
        for draws, rows, process in self.chunks(prod(shape)):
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
            index = self.state.index
            leading["asset"] = 0 if index is None else index.to_numpy()
        coords = leading | coords
        array = xr.DataArray(
            values,
            {dim: np.atleast_1d(labels) for dim, labels in coords.items()},
            list(coords),
            name,
        )
        array = array.squeeze([dim for dim, labels in coords.items() if np.ndim(labels) == 0])
        if self.state.index is None:
            array = array.drop_vars("asset", errors="ignore")
        if self.plug_in and array.isnull().any():
            warn(
                Message(
                    "not_estimable",
                    "Part of {name} is NaN, as it rests on parameters that maximum likelihood "
                    "cannot estimate. {diagnose} names them.",
                    name=name,
                    diagnose=Call("fit.diagnose()"),
                ),
                FitWarning,
            )
        bases = {"mle": "plug-in value at the maximum likelihood", "prior": "prior"}
        basis = bases.get(self.method, "posterior")
        texts = {"varied": self.state.varied, "left_out": self.state.left_out}
        return array.assign_attrs(
            units=units,
            at=self.state.about,
            basis=basis,
            assumes=self.assumes,
            meaning=self.meaning.value,
            # Plain text, which is all that a NetCDF file can hold.
            **{key: str(text) for key, text in texts.items() if text},
        )


def along_samples(posterior: xr.Dataset) -> xr.Dataset:
    """The draws along one dimension ``sample``. Variables that have no draws stay as they are."""
    count = draw_count(posterior)
    variables = {}
    for name, variable in posterior.items():
        if "draw" in variable.dims:
            values = variable.values.reshape(count, *variable.shape[2:])
            variables[name] = (("sample", *variable.dims[2:]), values)
        else:
            variables[name] = (variable.dims, variable.values)
    return xr.Dataset(variables, coords={"sample": np.arange(count)})
