"""The stochastic frontier: a cost, or an output, with noise and a one-sided inefficiency."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.special import log_ndtr, ndtri_exp

from wearline.core._arrays import Floats, Integers
from wearline.core._description import Description, ReducedModel
from wearline.core._draws import points
from wearline.core._errors import DataError, FitWarning, WearlineError, check_choice, warn
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message, Option
from wearline.core._prior import Prior
from wearline.core._types import Method, Point
from wearline.data.files._sources import Source
from wearline.data.files._table import column_of
from wearline.data.formulas._design import Design
from wearline.data.inspections._parts import ROW
from wearline.kernels.measured._frontier import mean_logp
from wearline.models import _priors
from wearline.models._attach import attach
from wearline.models._conflict import prior_conflicts
from wearline.models._kernel_ops import KernelOp
from wearline.models._mixing import Mixing
from wearline.models._pytensor import Tensor
from wearline.models.measured._linear import (
    Linear,
    TableLikelihood,
    as_table,
    split_formula,
    usable_rows,
)

_logp = KernelOp("measured._frontier.frontier_logp", ndim=0, gradients=5)


@checks_keywords
def cost_frontier(
    table: Source,
    formula: str,
    *,
    unit: str | None = None,
    regime: str | None = None,
    inefficiency: Literal["halfnormal", "exponential", "truncated"] = "halfnormal",
    kind: Literal["cost", "production"] = "cost",
    determinants: str = "~ 1",
    priors: Mapping[str, Prior] | None = None,
) -> pm.Model:
    """A log cost as a frontier, plus noise, plus an inefficiency u ≥ 0; or a log output, less u.

    Parameters
    ----------
    table
        A path or a DataFrame. Rows that the formula cannot use are set aside, and named.
    formula
        Such as ``"np.log(cost) ~ np.log(output)"``. `efficiency.translog` writes a flexible one.
    unit, regime
        The columns of the facility and of its regime. There is one u for each row; or for each
        facility; or for each facility under each regime. Panels may be unbalanced.
    inefficiency, kind
        The law of u, where ``"truncated"`` is the truncated normal; and the side that it lies on.
    determinants
        A formula for the log of u's scale, such as ``"~ outsourced"``. Rows that share a u count
        by their mean.
    priors
        For ``"intercept"``, ``"beta"`` or one of its terms, ``"sigma_v"``, ``"sigma_u"``, and where
        the model has them ``"gamma"`` and ``"mu"``.

    Returns
    -------
    pm.Model
        A model with ``intercept``, ``beta`` (effect), the noise ``sigma_v``, u's scale ``sigma_u``
        at the determinants' mean, their effects ``gamma`` (determinant), the truncated normal's
        centre ``mu``, ``u`` (cluster), and the observed ``response`` (row).
    """
    check_choice("inefficiency", inefficiency, ["halfnormal", "exponential", "truncated"])
    check_choice("kind", kind, ["cost", "production"])
    if regime is not None and unit is None:
        raise WearlineError(
            "regime needs unit. For a scale that differs by regime, use determinants=."
        )
    table = as_table(table)
    response, rest = split_formula(formula)
    keys = tuple(
        column_of(table, x, name)
        for name, x in (("unit", unit), ("regime", regime))
        if x is not None
    )
    table, set_aside = usable_rows(table, [f"~ I({response})", rest, determinants], keys)
    design = Design.learn(determinants, table, np.ones(len(table)))
    others = ["sigma_v", "sigma_u"]
    if design.terms:
        others.append("gamma")
    if inefficiency == "truncated":
        others.append("mu")
    linear = Linear.learn(table, formula, priors, others)
    z = design.matrix(table)

    x = linear.centred(table)
    y = linear.observed(table)
    size = TableLikelihood(table, response, y, x).residuals(y).std()
    if len(table) <= x.shape[1] + 3 or size < 1e-10 * abs(y).max():
        raise DataError("The formula fits these rows exactly, so no noise is left. Give more rows.")
    given = priors or {}
    defaults = {
        "sigma_v": [Prior("LogNormal", mu=np.log(size / 2), sigma=1)],
        "sigma_u": [Prior("LogNormal", mu=np.log(size), sigma=1)],
        "gamma": [Prior("Normal", mu=0, sigma=1 / (np.ptp(own) / 2)) for own in z.T],
        "mu": [Prior("Normal", mu=0, sigma=2 * size)],
    }
    own = {
        name: tuple(
            _priors.for_each(given[name], name, len(defaults[name]))
            if name in given
            else defaults[name]
        )
        for name in others
    }
    _priors.check_positive("sigma_v or sigma_u", own["sigma_v"] + own["sigma_u"])
    spreads = [None if "gamma" in given else 2 / np.ptp(column) for column in z.T]
    mixing = Mixing.learn(design, z, np.ones(len(z)), spreads)
    centre = tuple(z.mean(axis=0).tolist())
    model = CostFrontier(linear, design, centre, keys, inefficiency, kind, own, set_aside, mixing)
    for finding in model.skew(table):
        warn(finding, FitWarning)
    return attach(model, table)


@dataclass(frozen=True)
class CostFrontier(Description):
    """The description of `cost_frontier`'s models. ``keys`` are the columns that make a cluster."""

    kind: ClassVar[str] = "cost_frontier"
    linear: Linear
    determinants: Design
    centre: tuple[float, ...]
    keys: tuple[str, ...]
    inefficiency: str
    side: str
    own_priors: Mapping[str, tuple[Prior, ...]]
    set_aside: tuple[tuple[str, str], ...]
    mixing: Mixing = field(default_factory=Mixing)  # of the determinants' effects

    @property
    def frontier(self) -> Self:
        """The model is one."""
        return self

    @property
    def predictor(self) -> Self:
        """The frontier can be evaluated at new rows."""
        return self

    @property
    def statement(self) -> str:
        """The model in words."""
        return (
            f"{self.linear.response} is a {self.side} frontier in the formula "
            f"{self.linear.design.formula}, with normal noise and an inefficiency for each "
            f"{' and '.join(self.keys) or 'row'}. The inefficiency's law is {self.inefficiency}, "
            f"and its log scale is linear in the formula {self.determinants.formula}."
        ) + (self.linear.mixing or self.mixing).statement

    @property
    def sign(self) -> int:
        """Of u in the response."""
        return 1 if self.side == "cost" else -1

    @property
    def group(self) -> str:
        """The column by which to cross-validate."""
        return (*self.keys, ROW)[0]

    @property
    def units(self) -> Mapping[str, str]:
        """What a summary shows. `efficiency.scores` tabulates the u."""
        own = {
            x: "log scale per unit" if x == "gamma" else self.linear.response
            for x in self.own_priors
        }
        return self.linear.units | own

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter."""
        marginal = self.mixing.marginal(self.own_priors.get("gamma", ()))
        gamma = zip(self.determinants.terms, marginal, strict=True)
        single = {name: x[0] for name, x in self.own_priors.items() if name != "gamma"}
        return self.linear.priors | single | {f"gamma[{name}]": x for name, x in gamma}

    def clusters(self, data: pd.DataFrame) -> tuple[Integers, pd.Index]:
        """Each row's cluster, and the clusters' facility and regime, or row."""
        if not self.keys:
            return np.arange(len(data)), pd.Index(data[ROW], name="row")
        groups = data.groupby(list(self.keys), observed=True)
        return groups.ngroup().to_numpy(), groups.size().index

    def _labels(self, data: pd.DataFrame) -> list[str]:
        return [
            "/".join(map(str, x)) if isinstance(x, tuple) else str(x)
            for x in self.clusters(data)[1]
        ]

    def _variables(self, z: Floats) -> tuple[Tensor, ...]:
        """The centred intercept, beta, sigma_v, each cluster's log scale, and mu."""
        coefficients = self.linear.coefficients()
        own = self.own_priors
        noise, scale = (_priors.scalar(name, own[name][0]) for name in ("sigma_v", "sigma_u"))
        shift = np.zeros(len(z))
        if "gamma" in own:
            pm.modelcontext(None).add_coord("determinant", list(self.determinants.terms))
            spread = z.std(axis=0).clip(1e-9)
            gamma = self.mixing.variable("gamma", own["gamma"], "determinant", spread)
            shift = (z * gamma).sum(axis=1)
        mu = _priors.scalar("mu", own["mu"][0])[None] if "mu" in own else np.zeros(1)
        return *coefficients, noise, pt.log(scale) + shift, mu

    def build(self, data: pd.DataFrame) -> pm.Model:
        """The model with every u, and an observed entry for each row."""
        own = self.likelihood(data)
        with pm.Model(coords={"cluster": self._labels(data), "row": range(len(data))}) as model:
            intercept, beta, noise, log_scale, mu = self._variables(own.z)
            scale = pt.exp(log_scale)
            if self.inefficiency == "exponential":
                u = pm.Exponential("u", scale=scale, dims="cluster")
            elif self.inefficiency == "halfnormal":
                u = pm.HalfNormal("u", scale, dims="cluster")
            else:
                u = pm.TruncatedNormal("u", mu[0], scale, lower=0, dims="cluster")
            mean = self.linear.graph(intercept, beta, data) + self.sign * u[own.entry]
            pm.Normal("response", mean, noise, observed=own.y, dims="row")
        return model

    def reduced(self, data: pd.DataFrame, method: Method) -> ReducedModel:
        """Every u is integrated out, and drawn back from its truncated normal law."""
        own = self.likelihood(data)
        within = np.column_stack([own.y, own.x]) - own.means[own.entry]
        form = np.array([self.sign, self.inefficiency == "exponential"], float)
        with pm.Model(check_bounds=False) as model:
            intercept, beta, noise, log_scale, mu = self._variables(own.z)
            given = own.means, own.sizes, within.T @ within, form
            pm.Potential(
                "response", _logp(intercept[None], beta, noise[None], log_scale, mu, *given)[0]
            )

        def restore(draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
            found = np.empty((draws.sizes["chain"], draws.sizes["draw"], len(own.sizes)))
            for target, point in zip(found.reshape(-1, len(own.sizes)), points(draws), strict=True):
                centre, spread = own.by_cluster(point)[5:]
                if method == "mle":  # Battese and Coelli's score: exp(-u) is the mean of exp(-u)
                    t = centre / spread
                    target[:] = centre - spread**2 / 2 + log_ndtr(t) - log_ndtr(t - spread)
                else:
                    target[:] = positive_normal(centre, spread, rng)
            draws = draws.assign_coords(cluster=self._labels(data))
            return draws.assign(u=(("chain", "draw", "cluster"), found))

        facility = pd.factorize(data[self.group])[0][np.unique(own.entry, return_index=True)[1]]

        def by_facility(point: Point) -> Floats:
            return np.bincount(facility, own.logp(point)).astype(float)

        return ReducedModel(model, restore, by_facility if method == "mle" and self.keys else None)

    def likelihood(self, data: pd.DataFrame) -> "FrontierLikelihood":
        """Of each cluster, with its u integrated out."""
        linear = self.linear
        return FrontierLikelihood(
            data, linear.response, linear.observed(data), linear.centred(data), self
        )

    def skew(self, data: pd.DataFrame) -> list[Message]:
        """The warning, if the residuals lean the wrong way."""
        own = self.likelihood(data)
        residuals = np.bincount(own.entry, own.residuals(own.y)) / own.sizes
        if self.sign * ((residuals - residuals.mean()) ** 3).sum() > 0:
            return []
        finding = Message(
            "wrong_skew",
            "The residuals are skewed the wrong way for a {side} frontier, so efficiency is not "
            "identified: the prior or the noise decides the scores. Check {kind}, the formula, and "
            "any outliers.",
            side=self.side,
            kind=Option("kind"),
        )
        return [finding]

    def findings(self, data: pd.DataFrame, posterior: xr.Dataset, method: Method) -> list[Message]:
        """Residuals that lean the wrong way, and the priors that the data contradict."""
        findings = self.skew(data) + self.linear.findings(data, posterior, method)
        if method == "mle" or not (terms := self.determinants.terms):
            return findings
        # An inefficiency that was seen would carry an information of 2 on its log scale.
        z = self.likelihood(data).z @ self.mixing.matrix(len(terms))
        priors = dict(zip((f"gamma[{x}]" for x in terms), self.own_priors["gamma"], strict=True))
        draws = self.mixing.independent_draws(posterior, "gamma")
        return findings + prior_conflicts(priors, draws, 2 * z.T @ z)

    def predict(
        self, data: pd.DataFrame, posterior: xr.Dataset, new: pd.DataFrame, rng: Any
    ) -> Floats:
        """The frontier, as (draw, row)."""
        x = self.linear.centred(new)
        return np.array([Linear.mean(point, x) for point in points(posterior)])


def positive_normal(centre: Any, spread: Floats, rng: np.random.Generator) -> Floats:
    """Draws from normal laws cut off at 0."""
    level = log_ndtr(centre / spread) - rng.standard_exponential(len(spread))
    return (centre - spread * ndtri_exp(level)).clip(1e-300)


@dataclass(frozen=True)
class FrontierLikelihood(TableLikelihood):
    """The `Likelihood` of each cluster of rows."""

    model: CostFrontier

    @cached_property
    def entry(self) -> Integers:
        """Each row's cluster."""
        return self.model.clusters(self.table)[0]

    @cached_property
    def sizes(self) -> Floats:
        """Of the clusters."""
        return np.bincount(self.entry).astype(float)

    def _averaged(self, columns: Floats) -> Floats:
        return np.array(pd.DataFrame(columns).groupby(self.entry).mean(), float, order="C")

    @cached_property
    def means(self) -> Floats:
        """Each cluster's, of the response and then of the design."""
        return self._averaged(np.column_stack([self.y, self.x]))

    @cached_property
    def z(self) -> Floats:
        """Each cluster's centred determinants."""
        return self._averaged(
            self.model.determinants.matrix(self.table) - np.array(self.model.centre)
        )

    def _log_scale(self, point: Point) -> Floats:
        return np.log(point["sigma_u"]) + self.z @ point.get("gamma", np.zeros(0))

    def by_cluster(self, point: Point) -> Floats:
        """All that `mean_logp` gives."""
        residual = self.model.sign * (self.means[:, 0] - Linear.mean(point, self.means[:, 1:]))
        s = point["sigma_v"] / np.sqrt(self.sizes)
        exponential = self.model.inefficiency == "exponential"
        return mean_logp(
            residual, s, self._log_scale(point), float(point.get("mu", 0)), exponential
        )

    def logp(self, point: Point) -> Floats:
        """Of each cluster."""
        residual = self.y - Linear.mean(point, self.x)
        noise = point["sigma_v"]
        within = residual - (np.bincount(self.entry, residual) / self.sizes)[self.entry]
        scatter = np.bincount(self.entry, within**2) / noise**2 + np.log(self.sizes)
        deviance = scatter + (self.sizes - 1) * np.log(2 * np.pi * noise**2)
        return self.by_cluster(point)[0] - deviance / 2

    def draw(self, point: Point, rng: np.random.Generator) -> Floats:
        """A new response, with new u."""
        scale = np.exp(self._log_scale(point))
        if self.model.inefficiency == "exponential":
            u = rng.exponential(scale)
        else:
            u = positive_normal(point.get("mu", 0), scale, rng)
        return rng.normal(
            Linear.mean(point, self.x) + self.model.sign * u[self.entry], point["sigma_v"]
        )
