"""Each unit's curve of condition against age, tied to its neighbours'."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.linalg import solve_banded

from wearline.core._arrays import Floats, Integers
from wearline.core._checks import check_number, finite
from wearline.core._description import Description, ReducedModel
from wearline.core._draws import points
from wearline.core._errors import DataError, WearlineError, check_choice, listing
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message
from wearline.core._prior import Prior
from wearline.core._types import Method, Point
from wearline.data.files._sources import Source
from wearline.data.files._table import column_of
from wearline.data.formulas._design import evaluate
from wearline.kernels.measured._trend import BAND, trend_logp
from wearline.models import _priors
from wearline.models._attach import attach
from wearline.models._kernel_ops import KernelOp
from wearline.models._pytensor import Tensor
from wearline.models.measured._linear import TableLikelihood, as_table, usable_rows

_logp = KernelOp("measured._trend.trend_logp", ndim=0)

_CURVES = ("line", "falling", "rising")
_MOST_UNITS = 3000


@checks_keywords
def smooth_trend(
    table: Source,
    *,
    unit: str,
    age: str,
    value: str,
    curve: Literal["line", "falling", "rising"] = "line",
    limit: float | None = None,
    order: Literal[1, 2] = 1,
    priors: Mapping[str, Prior] | None = None,
) -> pm.Model:
    """A curve for each unit of a pavement, with the smoothing between neighbours estimated.

    Parameters
    ----------
    table
        A path or a DataFrame, with a row for each reading.
    unit, age, value
        The columns of the unit, the years since its repair, and the reading. Units are neighbours
        in sorted order (U2 before U10), so number them along the road.
    curve
        A ``"line"``, up or down; or a Weibull curve: ``"falling"`` is limit · exp(-(age/c₁)^c₂),
        and ``"rising"`` is the limit less that.
    limit
        A line's value at age 0, by default free; or the top of a Weibull curve.
    order
        Tie the first or the second differences of the neighbours' coefficients.
    priors
        For ``"noise"``, and for ``"smoothing"``: the deviation of those differences over the noise.

    Returns
    -------
    pm.Model
        A model with ``noise``, ``smoothing`` (term), and for each unit ``intercept`` and ``slope``,
        or ``log_scale`` and ``log_shape``, the logs of c₁ and c₂. The observed ``reading`` is by
        row.
    """
    check_choice("curve", curve, _CURVES)
    check_choice("order", order, [1, 2])
    if limit is not None or curve != "line":
        check_number("limit", limit, -np.inf if curve == "line" else 0, above=True)
    table = as_table(table)
    columns = tuple(
        column_of(table, x, name) for name, x in (("unit", unit), ("age", age), ("value", value))
    )
    table, _ = usable_rows(table, [f"~ I(`{x}` + 0)" for x in columns[1:]], columns[:1])
    labels = table[columns[0]].drop_duplicates()
    labels = labels if pd.api.types.is_numeric_dtype(labels) else labels.astype(str)
    years, readings = (table[x].to_numpy(float) for x in columns[1:])
    if len(labels) <= order or years.min() < 0 or not np.ptp(years) or not np.ptp(readings):
        raise DataError(
            f"A trend needs more than {order} units, ages that are not negative, and some "
            f"variety in {age!r} and in {value!r}."
        )
    if len(labels) > _MOST_UNITS:
        raise DataError(f"A trend takes {_MOST_UNITS:,} units at most. Fit the road in stretches.")
    size = float(readings.std())
    span = float(np.sqrt(np.mean(years**2)))
    if curve == "line":
        centre = (readings.mean() if limit is None else limit, 0.0)
        wide = (10 * size, 10 * size / span)
        steps = (0.1, 0.1 / span)[limit is not None :]
    else:
        centre = (np.log(2 * span), 0.0)
        wide = (2.0, 1.0)
        steps = (0.1 / size,) * 2
    given = _priors.check_priors(priors, ["noise", "smoothing"])
    noise = given.get("noise", Prior("LogNormal", mu=np.log(size / 4), sigma=1.5))
    smoothing = given.get("smoothing", Prior("LogNormal", mu=np.log(steps), sigma=2))
    each = (noise, *_priors.for_each(smoothing, "smoothing", len(steps)))
    _priors.check_positive("noise or smoothing", each)
    units = tuple(map(str, sorted(labels, key=_natural)))
    shape = tuple(map(float, (*centre, *wide)))
    return attach(SmoothTrend(columns, units, curve, limit, order, shape, each), table)


def _natural(label: Any) -> Any:
    """A key by which U2 comes before U10."""
    if not isinstance(label, str):
        return label
    return [int(x) if k % 2 else x for k, x in enumerate(re.split(r"(\d+)", label))]


@dataclass(frozen=True)
class SmoothTrend(Description):
    """The description of `smooth_trend`'s models.

    ``level`` holds the centres, then the deviations, of the wide prior on the units' mean
    coefficients. ``hyperpriors`` are those of the noise and of each smoothing ratio.
    """

    kind: ClassVar[str] = "smooth_trend"
    columns: tuple[str, ...]
    labels: tuple[str, ...]
    curve: str
    limit: float | None
    order: int
    level: tuple[float, ...]
    hyperpriors: tuple[Prior, ...]

    @property
    def curves(self) -> Self:
        """The model is of such curves."""
        return self

    @property
    def predictor(self) -> Self:
        """The curves can be evaluated at new ages."""
        return self

    @property
    def statement(self) -> str:
        """The model in words."""
        unit, age, value = self.columns
        limit = "" if self.limit is None else f", with the limit {self.limit:g}"
        return (
            f"For each {unit}, {value} follows a curve in {age} ({self.curve}{limit}), with normal "
            f"noise. The differences of order {self.order} between neighbours' coefficients are "
            "normal."
        )

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the free coefficients."""
        names = ("intercept", "slope") if self.curve == "line" else ("log_scale", "log_shape")
        return names[3 - len(self.hyperpriors) :]

    @property
    def units(self) -> Mapping[str, str]:
        """What a summary shows."""
        return {"noise": self.columns[2], "smoothing": "ratio to the noise"}

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter."""
        return dict(
            zip(["noise", *(f"smoothing[{x}]" for x in self.terms)], self.hyperpriors, strict=True)
        )

    def places(self, table: pd.DataFrame) -> Integers:
        """Each row's unit."""
        names = table[column_of(table, self.columns[0], "unit")].astype(str)
        places = pd.Index(self.labels).get_indexer(names)
        if (places < 0).any():
            raise DataError(
                f"The trend was not fitted to unit {listing(names[places < 0].unique(), 5)}."
            )
        return places

    def ties(self) -> tuple[Floats, Floats]:
        """D'D, and for each coefficient the small precision that makes the prior proper."""
        differences = np.diff(np.eye(len(self.labels)), self.order, axis=0)
        return differences.T @ differences, 1 / np.square(self.level[2:]) / len(self.labels)

    def mean(self, values: Mapping[str, Any], unit: Any, age: Floats, exp: Any = np.exp) -> Any:
        """The curves of some units at some ages, from coefficients with the units last."""
        *first, b = (values[name][..., unit] for name in self.terms)
        if self.curve == "line":
            return (first[0] if first else self.limit) + b * age
        left = self.limit * exp(-exp(exp(b) * (np.log(np.clip(age, 1e-300, None)) - first[0])))
        return left if self.curve == "falling" else self.limit - left

    def _hyperparameters(self) -> tuple[Tensor, Tensor]:
        pm.modelcontext(None).add_coord("term", self.terms)
        noise = _priors.scalar("noise", self.hyperpriors[0])
        return noise, _priors.vector("smoothing", self.hyperpriors[1:], "term")

    def build(self, data: pd.DataFrame) -> pm.Model:
        """The model with every unit's coefficients."""
        own = self.likelihood(data)
        ties, ridge = self.ties()
        eye = np.eye(len(self.labels))
        with pm.Model(coords={"unit": self.labels, "row": range(len(data))}) as model:
            noise, smoothing = self._hyperparameters()
            for k, name in enumerate(self.terms, -len(self.terms)):
                precision = ties / (noise * smoothing[k]) ** 2 + ridge[k] * eye
                pm.MvNormal(name, np.full(len(eye), self.level[2 + k]), tau=precision, dims="unit")
            mean = self.mean(model.named_vars, own.unit, own.x[:, 0], pt.exp)
            pm.Normal("reading", mean, noise, observed=own.y, dims="row")
        return model

    def reduced(self, data: pd.DataFrame, method: Method) -> ReducedModel:
        """The coefficients are integrated out, and drawn back."""
        own = self.likelihood(data)
        free = len(self.terms)
        with pm.Model(check_bounds=False) as model:
            noise, smoothing = self._hyperparameters()
            logs = np.eye(3)[0] * pt.log(noise)
            logs += (np.eye(3)[:, -free:] * pt.log(smoothing)).sum(axis=1)
            pm.Potential("reading", _logp(logs, *own.arguments)[0])

        def restore(draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
            found = np.array(
                [own.coefficients(x, None if method == "mle" else rng) for x in points(draws)]
            )
            found = found.reshape(draws.sizes["chain"], draws.sizes["draw"], -1, 2)
            named = {
                x: (("chain", "draw", "unit"), found[..., k])
                for k, x in enumerate(self.terms, -free)
            }
            return draws.assign_coords(unit=list(self.labels)).assign(named)

        return ReducedModel(model, restore, bounded=("smoothing",))

    def likelihood(self, data: pd.DataFrame) -> "TrendLikelihood":
        """Of each reading, given its unit's coefficients."""
        value = f"`{self.columns[2]}`"
        return TrendLikelihood(
            data, value, evaluate(value, data), data[[self.columns[1]]].to_numpy(float), self
        )

    def findings(self, data: pd.DataFrame, posterior: xr.Dataset, method: Method) -> list[Message]:
        """There are none beyond those of the method."""
        return []

    def predict(
        self, data: pd.DataFrame, posterior: xr.Dataset, new: pd.DataFrame, rng: Any
    ) -> Floats:
        """The curves without noise, as (draw, row)."""
        age = finite("The age in row ", new[column_of(new, self.columns[1], "age")])
        if (age < 0).any():
            raise WearlineError("Ages must not be negative.")
        values = {x: posterior[x].values for x in self.terms}
        return self.mean(values, self.places(new), age).reshape(-1, len(new))

    def outlook(
        self, data: pd.DataFrame, posterior: xr.Dataset, years: Floats, anchor: bool
    ) -> Floats:
        """As (draw, unit, year): the curves some years after each unit's last reading."""
        own = self.likelihood(data)
        units = np.arange(len(self.labels))
        rows = pd.DataFrame({"age": own.x[:, 0], "value": own.y, "unit": own.unit})
        oldest = rows["age"] == rows.groupby("unit")["age"].transform("max")
        last = rows[oldest].groupby("unit").mean()
        values = {x: posterior[x].values.reshape(-1, len(units)) for x in self.terms}
        curves = self.mean(values, units[:, None], last[["age"]].to_numpy() + np.r_[0, years])
        return curves[..., 1:] + anchor * (last[["value"]].to_numpy() - curves[..., :1])


@dataclass(frozen=True)
class TrendLikelihood(TableLikelihood):
    """The `Likelihood` of the readings. Its ``x`` is their age."""

    model: SmoothTrend

    @property
    def entry(self) -> Integers:
        """Each reading is its own."""
        return np.arange(len(self.y))

    @cached_property
    def unit(self) -> Integers:
        """Each reading's."""
        return self.model.places(self.table)

    @cached_property
    def arguments(self) -> tuple[Any, ...]:
        """Those of `trend_logp` after the first. Its search starts from a smooth fit."""
        model = self.model
        ties, ridge = self.model.ties()
        form = np.r_[
            _CURVES.index(model.curve),
            model.limit or 0,
            model.level[:2],
            ridge,
            len(model.terms) - 1,
            1,
        ]
        band = np.column_stack([np.r_[np.zeros(k), np.diagonal(ties, -k)] for k in range(3)])
        spectrum = np.r_[np.zeros(model.order), np.linalg.eigvalsh(ties)[model.order :]]
        rest = form, band, spectrum, self.unit.copy(), self.x[:, 0].copy(), self.y.copy()
        logs = np.log([self.y.std() / 4, 0.1 / self.y.std(), 0.1 / self.y.std()])
        return trend_logp(logs, np.tile(model.level[:2], len(ties)), *rest)[2], *rest

    def coefficients(self, point: Point, rng: np.random.Generator | None) -> Floats:
        """Their mode given the other parameters, or with ``rng`` a draw."""
        logs = np.log(np.r_[point["noise"], np.r_[1, point["smoothing"]][-2:]])
        if np.isnan(logs).any():
            return np.full(2 * len(self.model.labels), np.nan)
        _, _, mode, root = trend_logp(logs, *self.arguments)
        if rng is None:
            return mode
        return mode + solve_banded((0, BAND - 1), root.T[::-1], rng.standard_normal(len(mode)))

    def logp(self, point: Point) -> Floats:
        """Of each reading."""
        z = (self.y - self.model.mean(point, self.unit, self.x[:, 0])) / point["noise"]
        return -z * z / 2 - np.log(point["noise"] * np.sqrt(2 * np.pi))

    def draw(self, point: Point, rng: np.random.Generator) -> Floats:
        """New readings."""
        return rng.normal(self.model.mean(point, self.unit, self.x[:, 0]), point["noise"])
