"""The multi-stage Weibull hazard model: a hazard changes with the time spent in its rating."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._assets import AGE, YEARS_IN_RATING, Assets, Histories
from wearline.core._errors import DataError, WearlineError, check_count
from wearline.core._keywords import checks_keywords
from wearline.core._prior import Prior
from wearline.core._protocols import Future, Method, Point, Twin
from wearline.data._inspections import Inspections, as_read
from wearline.data._past import from_construction, pair_ages
from wearline.data._runs import Runs
from wearline.kernels._regression import distinct_rows
from wearline.kernels._weibull import make_rule, weibull_logp
from wearline.models import _priors
from wearline.models._attach import attach
from wearline.models._chains import observe
from wearline.models._described import HazardRegression
from wearline.models._effects import EffectsLike
from wearline.models._likelihood import HistoryLikelihood, by_asset
from wearline.models._pytensor import KernelOp, Tensor
from wearline.models._regression import (
    Regression,
    coefficients_at,
    set_aside,
    usable_pairs,
)
from wearline.models._weibull_process import WeibullStays

_logp = KernelOp("_weibull.weibull_logp", ndim=1, gradients=2)

_DEFAULT_SHAPE = Prior("LogNormal", mu=0, sigma=0.5)
_NEVER = 1e30
_MOST_ERROR = 0.1  # in the log-likelihood


@checks_keywords
def weibull_hazard(
    data: Inspections,
    formula: str = "~ 1",
    *,
    priors: Mapping[str, Prior] | None = None,
    effects: EffectsLike = "each",
    nodes: int = 16,
) -> pm.Model:
    """Each stay is Weibull: it outlasts y years with probability exp(-(λy)^α), λ = exp(x·β).

    The hazard after y years in a rating is θαy^(α-1), with θ = λ^α.

    Parameters
    ----------
    data
        From `read_inspections` with ``built=``: histories, or single surveys, of known age. What
        follows an improvement has no known origin, and is set aside.
    formula, effects
        As in `markov_hazard`. A history takes its covariates from its first inspection.
    priors
        As in `markov_hazard`, and ``"shape"``, which must be positive.
    nodes
        Of the quadrature over the unseen times. `Fit.diagnose` says when it needs more.

    Returns
    -------
    pm.Model
        A model with ``shape`` (rating), which is α; ``intercept`` and ``beta``, which act on log λ;
        ``log_theta`` (rating), with all covariates at 0; and the mean ``stay`` and ``life``. The
        observed ``recorded_rating`` (history, visit) is -1 where there is no record.
    """
    data = as_read(data)
    check_count("nodes", nodes, least=8)
    if not data._roles.built:
        raise DataError(
            "weibull_hazard follows each asset from its construction, and the data have no origin "
            "for their histories. Use read_inspections with built='year_built', or with built=0 if "
            "time is an age."
        )
    data = usable_pairs(from_construction(data), formula)
    runs = Runs.of(data)
    rooted = ((pair_ages(data, "weibull_hazard") == 0) & (data._start == 0))[runs.first]
    detail = "the history since construction is broken or of unknown age"
    data = usable_pairs(set_aside(data, ~rooted[runs.run], "no origin", detail), formula)
    regression = Regression.learn(data, formula, effects, priors, others=("shape",))
    if regression.past:
        raise WearlineError(
            f"The Weibull shape already stands for the past, so take {regression.past[0]!r} out of "
            "the formula."
        )
    prior = (priors or {}).get("shape", _DEFAULT_SHAPE)
    shapes = tuple(_priors.for_each(prior, "shape", len(data._scale) - 1))
    _priors.check_positive("shape", shapes)
    return attach(WeibullHazard(regression, shapes, int(nodes)), data)


def _cells(ratings: Any, ages: Floats, worst: int) -> tuple[Any, Any, Any]:
    """From arrays or tensors as (history, visit): the last rating, and when each drop may be."""
    where = np.where if isinstance(ratings, np.ndarray) else pt.where
    beyond, ages = ratings[..., None] > np.arange(worst), ages[..., None]
    opens, closes = where(beyond, 0.0, ages).max(axis=1), where(beyond, ages, _NEVER).min(axis=1)
    return ratings.max(axis=1), opens, closes


@dataclass(frozen=True)
class WeibullHazard(HazardRegression):
    """The description of `weibull_hazard`'s models."""

    kind: ClassVar[str] = "weibull_hazard"
    group: ClassVar[None] = None
    shape_priors: tuple[Prior, ...]
    nodes: int

    @property
    def statement(self) -> str:
        """The model in words."""
        return (
            "An asset passes through the ratings in order from its construction, and its stay in "
            f"each is Weibull, with a rate and a shape. {self.regression.statement} The unseen "
            f"times of the drops are integrated out on {self.nodes} nodes."
        )

    @property
    def units(self) -> Mapping[str, str]:
        """What a summary shows."""
        slopes = {"beta": "log speed-up per unit"} if self.regression.effects else {}
        return {**super().units, **slopes, "shape": "α; above 1 the hazard rises"}

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter."""
        own = zip(self.scale.labels, self.shape_priors, strict=False)
        return {**super().priors, **{f"shape[{label}]": prior for label, prior in own}}

    @property
    def defaults(self) -> Mapping[str, Any]:
        """An asset has just entered its rating, unless it is said to have been there longer."""
        return {YEARS_IN_RATING: 0.0}

    @property
    def width(self) -> int:
        """The law of the time in the rating has about a value for each node."""
        return self.nodes // 2

    def to_json(self) -> dict[str, Any]:
        """Plain values."""
        return super().to_json() | {
            "priors": _priors.to_json(self.shape_priors),
            "nodes": self.nodes,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """The reverse of `to_json`."""
        regression = Regression.from_json(stored["regression"])
        return cls(regression, _priors.from_json(stored["priors"]), stored["nodes"])

    def _variables(self) -> dict[str, Tensor]:
        model = pm.modelcontext(None)
        model.add_coord("rating", self.scale.labels[:-1])
        shape = _priors.vector("shape", self.shape_priors, "rating")
        variables = self.regression.named_coefficients(pt.exp(pt.gammaln(1 + 1 / shape)))
        pm.Deterministic("log_theta", shape * model["intercept"], dims="rating")
        return variables | {"shape": shape}

    def _graph(self, given: Mapping[str, Tensor], x: Floats, cells: Any, age: Floats) -> Tensor:
        zeros = np.zeros((len(x), 1))
        log_rates = self.regression.graph(*coefficients_at(given), x) + zeros
        start = np.zeros(len(x), np.int64)
        shapes, rule = given["shape"] + zeros, make_rule(self.nodes)
        return _logp(log_rates, shapes, start, *cells, age, *rule)[0]

    def build(self, data: Inspections) -> pm.Model:
        """The model with an observed entry for each history."""
        own, worst = self.likelihood(data), len(self.scale) - 1

        def logp(value: Tensor, given: Mapping[str, Tensor]) -> Tensor:
            return self._graph(given, own.x, _cells(value, own.ages, worst), own.ages.max(axis=1))

        def draw(point: Point, rng: np.random.Generator) -> Integers:
            return own.runs.table(*own.replicate(point, rng), -1)

        coords = {"history": range(own.runs.count), "visit": range(own.runs.width)}
        with pm.Model(coords=coords) as model:
            observed = own.runs.table(*own.observed, -1)
            observe(self._variables(), logp, draw, observed, tuple(coords), "recorded_rating")
        return model

    def twin(self, data: Inspections, method: Method) -> Twin:
        """Identical histories are merged."""
        own = self.likelihood(data)
        age = own.ages.max(axis=1)
        kept, which = distinct_rows(np.column_stack([*own.cells, age, own.x]))
        with pm.Model(check_bounds=False) as model:
            logp = self._graph(
                self._variables(), own.x[kept], [x[kept] for x in own.cells], age[kept]
            )
            pm.Potential("records", (logp * np.bincount(which).astype(float)).sum())
        return Twin(model, cluster_logp=by_asset(data, own, method))

    def likelihood(self, data: Inspections) -> "WeibullLikelihood":
        """Of each history."""
        return WeibullLikelihood(self.regression, data, self.nodes)

    def findings(self, data: Inspections, posterior: xr.Dataset, method: Method) -> list[str]:
        """The ratings that the data do not inform, and a quadrature that is too coarse."""
        findings = super().findings(data, posterior, method)
        point = {str(k): x.values for k, x in posterior.mean(["chain", "draw"]).items()}
        coarse, fine = (WeibullLikelihood(self.regression, data, n * self.nodes) for n in (1, 2))
        if (error := abs((coarse.logp(point) - fine.logp(point)).sum())) > _MOST_ERROR:
            findings.append(
                f"The quadrature is too coarse: twice the nodes move the log-likelihood by "
                f"{error:.2g}. Refit with weibull_hazard(…, nodes={2 * self.nodes})."
            )
        return findings

    def future(self, assets: Assets) -> Future:
        """Given the whole history where that is known, and else the time in the rating."""
        x, worst = self.regression.design.matrix(assets.covariates), len(self.scale) - 1
        start, age = assets.rating, assets.covariates[YEARS_IN_RATING].to_numpy(float)
        opens = closes = np.full((len(assets), worst), np.nan)
        if assets.histories is not None:
            whole, opens, closes, ages = _since_construction(assets.histories, worst)
            start, age = np.where(whole, 0, start), np.where(whole, ages, age)
        past = start, assets.rating, opens, closes, age
        return lambda draws, _: WeibullStays(
            self.regression.log_hazards(draws, x), draws["shape"].values, *past, self.nodes
        )


def _since_construction(histories: Histories, worst: int) -> tuple[Mask, Floats, Floats, Floats]:
    """Which histories are whole since construction; when each drop may have been; and the ages."""
    own = histories.since(histories["opens"])
    rating, age = own["rating"], own[AGE]
    improves = (np.diff(rating, prepend=0) < 0) & ~own["opens"]
    broken = improves | np.isnan(age) | ((age == 0) & (rating > 0))
    whole = ~np.logical_or.reduceat(broken, own.first)
    beyond, age = rating[:, None] > np.arange(worst), np.nan_to_num(age)[:, None]
    opens = np.maximum.reduceat(np.where(beyond, 0.0, age), own.first)
    closes = np.minimum.reduceat(np.where(beyond, age, _NEVER), own.first)
    opens[~whole] = closes[~whole] = np.nan
    return whole, opens, closes, age[own.last, 0]


@dataclass(frozen=True)
class WeibullLikelihood(HistoryLikelihood):
    """The `Likelihood` of whole histories since construction."""

    nodes: int

    @property
    def x(self) -> Floats:
        """Each history's covariates."""
        return self._x[self.runs.first]

    @cached_property
    def ages(self) -> Floats:
        """As (history, visit), and 0 where there is no record."""
        steps = self.runs.table(0 * self.data._interval, self.data._interval, 0.0)
        return steps.cumsum(axis=1) * (steps > 0)

    @cached_property
    def cells(self) -> tuple[Any, Any, Any]:
        """Of the observed histories."""
        ratings = self.runs.table(*self.observed, -1)
        return _cells(ratings, self.ages, len(self.regression.scale) - 1)

    def logp(self, point: Point) -> Floats:
        """Of each history."""
        log_rates = self.regression.about_centre(point, self.x)
        given = log_rates, point["shape"] + 0 * log_rates, 0 * self.runs.first, *self.cells
        arrays = map(np.ascontiguousarray, (*given, self.ages.max(axis=1)))
        return weibull_logp(*arrays, *make_rule(self.nodes))[0]

    def replicate(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """New histories, inspected at the same ages."""
        log_rates = self.regression.about_centre(point, self.x)
        drops = (rng.weibull(point["shape"], log_rates.shape) * np.exp(-log_rates)).cumsum(axis=1)
        ratings = (drops[:, None] < self.ages[..., None]).sum(axis=-1)
        visit = np.arange(len(self.data)) - self.runs.first[self.entry]
        return ratings[self.entry, visit], ratings[self.entry, visit + 1]
