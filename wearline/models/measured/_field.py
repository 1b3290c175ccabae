"""A regression trend plus a Gaussian process, observed with noise."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.linalg import cho_factor, solve_triangular

from wearline.core._arrays import Floats
from wearline.core._checks import finite
from wearline.core._description import Description, ReducedModel
from wearline.core._draws import estimable, points
from wearline.core._errors import DataError, WearlineError, check_choice
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message, Option
from wearline.core._prior import Prior
from wearline.core._types import Method, Point
from wearline.data.files._sources import Source
from wearline.data.files._table import column_of
from wearline.kernels.measured._gaussian import (
    JITTER,
    KERNELS,
    correlation,
    field_logp,
    scaled_squares,
)
from wearline.models import _priors
from wearline.models._attach import attach
from wearline.models._kernel_ops import KernelOp
from wearline.models._pytensor import Tensor
from wearline.models.measured._linear import (
    Linear,
    TableLikelihood,
    as_table,
    split_formula,
    usable_rows,
)

_logp = KernelOp("measured._gaussian.field_logp", ndim=0, gradients=4)

_HYPERPARAMETERS = ("length", "sigma", "noise")
_MOST_SITES = 5000


@checks_keywords
def gaussian_field(
    table: Source,
    formula: str,
    *,
    coords: str | Sequence[str],
    kernel: Literal["squared_exponential", "matern52", "matern32", "matern12"] = "matern52",
    fixed: Mapping[str, Any] | None = None,
    priors: Mapping[str, Prior] | None = None,
) -> pm.Model:
    """A measured quantity as a trend, plus a Gaussian field, plus noise.

    Parameters
    ----------
    table
        A path or a DataFrame, with a row for each observation. Sites may repeat.
    formula
        The response and its trend, such as ``"np.log(zinc) ~ 1"``.
    coords
        One to three columns of positions, such as metres east and north.
    kernel
        With r the distance in lengths, the squared exponential is exp(-r²); the others are
        Matérn's of order 5/2, 3/2 and 1/2.
    fixed
        Known values of ``length`` (one, or one for each axis), ``sigma`` or ``noise``.
    priors
        For those that are not fixed, and for ``"intercept"``, ``"beta"`` or one of its terms.

    Returns
    -------
    pm.Model
        A model with ``intercept``, ``beta`` (effect), ``length`` (axis), the field's deviation
        ``sigma``, the observations' ``noise``, and the observed ``value`` (row).
    """
    check_choice("kernel", kernel, KERNELS)
    table = as_table(table)
    fixed = dict(fixed or {})
    axes = tuple(
        column_of(table, x, "coords") for x in ([coords] if isinstance(coords, str) else coords)
    )
    if not 1 <= len(set(axes)) == len(axes) <= 3:
        raise WearlineError("coords must name one, two or three different columns.")
    response, rest = split_formula(formula)
    table, _ = usable_rows(table, [f"~ I({response})", rest, *(f"~ I(`{x}` + 0)" for x in axes)])
    if len(table) > _MOST_SITES:
        raise DataError(
            f"A field takes {_MOST_SITES:,} rows at most. Average them over a grid first."
        )
    linear = Linear.learn(table, formula, priors, [x for x in _HYPERPARAMETERS if x not in fixed])
    size = linear.observed(table).std()
    extent = np.ptp(table[list(axes)].to_numpy(float), axis=0)
    if size == 0 and not {"sigma", "noise"} <= fixed.keys():
        raise DataError(f"{response} is the same in every row. Give sigma and noise in fixed=.")
    if not extent.all() and "length" not in fixed:
        raise DataError(
            f"{axes[extent.argmin()]!r} is the same in every row. Take it out of coords."
        )

    known: dict[str, tuple[float, ...]] = {}
    for name, value in fixed.items():
        check_choice("fixed", name, _HYPERPARAMETERS)
        values = finite(f"fixed[{name!r}]", value).ravel()
        count = len(axes) if name == "length" else 1
        if (
            len(values) not in (1, count)
            or (values < 0).any()
            or (name != "noise" and not values.all())
        ):
            raise WearlineError(f"fixed[{name!r}] must be one positive number, or {count}.")
        known[name] = tuple(np.broadcast_to(values, count).tolist())
    if known.get("noise") == (0,) and table.duplicated(list(axes)).any():
        raise DataError("Some sites are observed twice, which needs a noise above 0.")
    typical = {"length": extent / 4, "sigma": [size], "noise": [size / 4]}
    free = {}
    for name in (x for x in _HYPERPARAMETERS if x not in known):
        default = Prior("LogNormal", mu=np.log(typical[name]), sigma=1)
        free[name] = tuple(
            _priors.for_each((priors or {}).get(name, default), name, len(typical[name]))
        )
        _priors.check_positive(name, free[name])
    return attach(GaussianField(linear, axes, kernel, known, free), table)


@dataclass(frozen=True)
class GaussianField(Description):
    """The description of `gaussian_field`'s models."""

    kind: ClassVar[str] = "gaussian_field"
    linear: Linear
    coords: tuple[str, ...]
    kernel: str
    fixed: Mapping[str, tuple[float, ...]]
    free: Mapping[str, tuple[Prior, ...]]

    @property
    def mapped(self) -> Self:
        """The model is of such a field."""
        return self

    @property
    def predictor(self) -> Self:
        """The field can be evaluated at new places."""
        return self

    @property
    def statement(self) -> str:
        """The model in words."""
        fixed = "; ".join(
            f"{name} = {', '.join(f'{x:g}' for x in own)}" for name, own in self.fixed.items()
        )
        trend = self.linear
        coords = ", ".join(self.coords)
        return (
            f"{trend.response} is a trend in the formula {trend.design.formula}, plus a Gaussian "
            f"field over {coords} with the kernel {self.kernel}, plus normal noise."
            f"{f' These are fixed: {fixed}.' if fixed else ''}{trend.mixing.statement}"
        )

    @property
    def units(self) -> Mapping[str, str]:
        """What a summary shows."""
        own = {x: "as coords" if x == "length" else self.linear.response for x in self.free}
        return self.linear.units | own

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter."""
        labels = {
            "length": [f"length[{x}]" for x in self.coords],
            "sigma": ["sigma"],
            "noise": ["noise"],
        }
        own = {
            k: x
            for name, each in self.free.items()
            for k, x in zip(labels[name], each, strict=True)
        }
        return self.linear.priors | own

    def positions(self, table: pd.DataFrame) -> Floats:
        """As (row, axis)."""
        columns = [column_of(table, x, "coords") for x in self.coords]
        return np.ascontiguousarray(finite("The position at row and axis ", table[columns]))

    def _hyperparameters(self) -> list[Tensor]:
        pm.modelcontext(None).add_coord("axis", self.coords)

        def one(name: str) -> Tensor:
            if name in self.fixed:
                return pt.as_tensor(np.array(self.fixed[name]))
            if name == "length":
                return _priors.vector(name, self.free[name], "axis")
            return _priors.scalar(name, self.free[name][0])[None]

        return [one(name) for name in _HYPERPARAMETERS]

    def build(self, data: pd.DataFrame) -> pm.Model:
        """The model with the field integrated out, so that the rows are one observation."""
        sites = self.positions(data)
        family = KERNELS.index(self.kernel)
        with pm.Model(coords={"row": range(len(data))}) as model:
            mean = self.linear.graph(*self.linear.coefficients(), data)
            length, sigma, noise = self._hyperparameters()
            squares = (((sites[:, None] - sites) / length) ** 2).sum(axis=-1)
            r = pt.sqrt((7 - 2 * family) * squares + 1e-30)
            shape = (
                (1 + int(family < 3) * r + int(family == 1) * r**2 / 3) * pt.exp(-r)
                if family
                else pt.exp(-squares)
            )
            covariance = sigma**2 * shape + (noise**2 + JITTER * sigma**2) * np.eye(len(data))
            pm.MvNormal("value", mean, covariance, observed=self.linear.observed(data), dims="row")
        return model

    def reduced(self, data: pd.DataFrame, method: Method) -> ReducedModel:
        """The same on one kernel."""
        with pm.Model(check_bounds=False) as model:
            mean = self.linear.graph(*self.linear.coefficients(), data)
            residual = self.linear.observed(data) - mean
            given = self.positions(data), np.full(1, float(KERNELS.index(self.kernel)))
            pm.Potential("value", _logp(residual, *self._hyperparameters(), *given)[0])
        return ReducedModel(model, bounded=("noise",))

    def values(self, point: Point) -> list[Floats]:
        """The length, sigma and noise at one draw, as vectors."""
        return [
            np.array(self.fixed[x] if x in self.fixed else point[x], float, ndmin=1)
            for x in _HYPERPARAMETERS
        ]

    def likelihood(self, data: pd.DataFrame) -> "FieldLikelihood":
        """Of all the rows together."""
        linear = self.linear
        return FieldLikelihood(
            data, linear.response, linear.observed(data), linear.centred(data), self
        )

    def findings(self, data: pd.DataFrame, posterior: xr.Dataset, method: Method) -> list[Message]:
        """The priors of the trend that the data contradict."""
        return self.linear.findings(data, posterior, method)

    def fields(self, data: pd.DataFrame, posterior: xr.Dataset) -> Iterator["Kriging"]:
        """The field given the data, under each draw."""
        own = self.likelihood(data)
        for point in points(posterior):
            if not estimable(point):
                raise WearlineError(
                    Message(
                        "not_estimable",
                        "Some parameters are not estimable. Fix them, or use {nuts}.",
                        nuts=Option("method", "nuts"),
                    )
                )
            yield Kriging(self, point, own)

    def predict(
        self, data: pd.DataFrame, posterior: xr.Dataset, new: pd.DataFrame, rng: Any
    ) -> Floats:
        """The field without noise, as (draw, row). Each row is drawn by itself."""
        x = self.linear.centred(new)
        at = self.positions(new)
        single = posterior["intercept"].size == 1
        found = []
        for field in self.fields(data, posterior):
            mean, variance, _ = field.at(at, x)
            found.append(mean if single else rng.normal(mean, np.sqrt(variance)))
        return np.array(found)


@dataclass(frozen=True)
class FieldLikelihood(TableLikelihood):
    """The `Likelihood` of a field's rows."""

    model: GaussianField

    @cached_property
    def sites(self) -> Floats:
        """Their positions."""
        return self.model.positions(self.table)

    def logp(self, point: Point) -> Floats:
        """Of the one entry."""
        family = np.full(1, float(KERNELS.index(self.model.kernel)))
        residual = self.y - Linear.mean(point, self.x)
        return np.array(field_logp(residual, *self.model.values(point), self.sites, family)[:1])

    def draw(self, point: Point, rng: np.random.Generator) -> Floats:
        """A new field at the same sites."""
        covariance = Kriging(self.model, point, self).observed_covariance(0)
        field = np.linalg.cholesky(covariance) @ rng.standard_normal(len(self.y))
        return Linear.mean(point, self.x) + field


class Kriging:
    """A `Field` under one draw. A normal intercept is integrated out, as new data inform it too."""

    def __init__(self, model: GaussianField, point: Point, data: FieldLikelihood) -> None:
        self._family = KERNELS.index(model.kernel)
        self._point = dict(point)
        self._data = data
        self._length, sigma, noise = model.values(point)
        self._variance = sigma[0] ** 2
        self.noise = float(noise[0])
        self._offset = 0.0
        prior = model.linear.intercept_prior
        if prior.distribution == "Normal" and set(prior.parameters) == {"mu", "sigma"}:
            name = "centred_intercept" if "beta" in point else "intercept"
            self._point[name] = np.array(prior.parameters["mu"])
            self._offset = float(np.square(prior.parameters["sigma"]))

    def prior(self, a: Floats, b: Floats) -> Floats:
        """The covariance before any data."""
        squares = scaled_squares(np.ascontiguousarray(a), np.ascontiguousarray(b), self._length)
        return self._variance * correlation(self._family, squares)[0] + self._offset

    def observed_covariance(self, offset: float) -> Floats:
        """Of the data, with some variance for the intercept."""
        sites = self._data.sites
        nugget = self.noise**2 + JITTER * self._variance
        return self.prior(sites, sites) + (offset - self._offset) + nugget * np.eye(len(sites))

    @cached_property
    def _solved(self) -> tuple[Floats, Floats]:
        root = cho_factor(self.observed_covariance(self._offset), lower=True)[0]
        residual = self._data.y - Linear.mean(self._point, self._data.x)
        return root, solve_triangular(root, residual, lower=True)

    def explained(self, positions: Floats) -> Floats:
        """W, as (datum, position), such that the covariance given the data is the prior's - W'W."""
        covariance = self.prior(self._data.sites, positions)
        return solve_triangular(self._solved[0], covariance, lower=True, check_finite=False)

    def at(self, positions: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean and the variance given the data, and `explained`."""
        w = self.explained(positions)
        left = self._variance + self._offset - (w**2).sum(axis=0)
        variance = left.clip(JITTER * self._variance)
        return Linear.mean(self._point, x) + self._solved[1] @ w, variance, w
