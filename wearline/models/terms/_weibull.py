"""Weibull stays: a hazard changes with the time spent in its rating."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._assets import AGE, YEARS_IN_RATING, Assets, Histories
from wearline.core._draws import estimable, points
from wearline.core._errors import DataError, WearlineError
from wearline.core._prior import Prior
from wearline.core._types import Point
from wearline.data.inspections._edits import from_construction, set_aside
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs, roles_of
from wearline.data.inspections._past import pair_ages
from wearline.data.inspections._runs import Runs, follows
from wearline.kernels.chains._regression import distinct_rows
from wearline.kernels.chains._weibull import make_rule, weibull_logp
from wearline.models import _priors
from wearline.models._pytensor import KernelOp, Tensor
from wearline.models.futures._weibull_stays import WeibullStays
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._likelihood import RatingLikelihood
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import Change, Priors, Term, Values, positive_priors

_logp = KernelOp("chains._weibull.weibull_logp", ndim=1, gradients=2)

_DEFAULT_SHAPE = Prior("LogNormal", mu=0, sigma=0.5)
_NEVER = 1e30
_MOST_ERROR, _MOST_ERROR_OF_ONE = 0.1, 0.02  # in the log-likelihood, and in that of one history


@dataclass(frozen=True)
class WeibullTerm(Term):
    """The regression and any offsets act on log λ. The quadrature has so many ``nodes``."""

    nodes: int = 16

    position: ClassVar[int] = 10
    only_offsets: ClassVar[bool] = False

    def admit(self, data: Inspections, terms: Sequence[Term]) -> tuple[Self, Inspections]:
        """Pair the first record of every history with its construction."""
        if not all(term.only_offsets or term is self for term in terms):
            raise WearlineError(
                "Weibull combines only with Frailty and Field: its quadrature needs ratings that "
                "are recorded as they are, and stays that no repair, age band or new year "
                "interrupts. To combine ageing with other terms, use AgeBands."
            )
        if not roles_of(data).built:
            raise DataError(
                "weibull_hazard follows each asset from its construction, and the data have no "
                "origin for their histories. Use read_inspections with built='year_built', or with "
                "built=0 if time is an age."
            )
        return self, from_construction(data)

    def screen(self, data: Inspections) -> Inspections:
        """Set aside the histories that do not reach back to a construction."""
        runs = Runs.of(follows(data))
        rooted = (pair_ages(data, "weibull_hazard") == 0) & (coded_pairs(data).start == 0)
        detail = "the history since construction is broken or of unknown age"
        return set_aside(data, ~rooted[runs.first][runs.run], "no origin", detail)

    @property
    def prior_names(self) -> tuple[str, ...]:
        """The shapes."""
        return ("shape",)

    def learn(self, data: Inspections, regression: Regression, priors: Priors) -> Self:
        """The priors of the shapes."""
        if regression.past:
            raise WearlineError(
                f"The Weibull shape already stands for the past, so take {regression.past[0]!r} "
                "out of the formula."
            )
        return replace(
            self, priors=positive_priors(priors, "shape", _DEFAULT_SHAPE, data.ratings[:-1])
        )

    def mean_stay(self, model: HazardModel) -> Tensor:
        """Add the shapes to the model in context, since the stays depend on them."""
        pm.modelcontext(None).add_coord("rating", model.scale.labels[:-1])
        return pt.exp(
            pt.gammaln(1 + 1 / _priors.vector("shape", self.each_prior("shape"), "rating"))
        )

    def variables(self, model: HazardModel) -> dict[str, Tensor]:
        """The shapes, and the hazards' scale θ = λ^α."""
        known = pm.modelcontext(None)
        pm.Deterministic("log_theta", known["shape"] * known["intercept"], dims="rating")
        return {"shape": known["shape"]}

    def likelihood(self, markov: RatingLikelihood) -> "WeibullLikelihood":
        """The law of whole histories since construction."""
        given = markov.regression, markov.terms, markov.pairs, markov.offsets, markov.data
        return WeibullLikelihood(*given, self.nodes)

    def amend_statement(self, statement: str, regression: Regression) -> str:
        """The model in words, which is no longer Markov."""
        return (
            "An asset passes through the ratings in order from its construction, and its stay in "
            f"each is Weibull, with a rate and a shape. {regression.statement} The unseen "
            f"times of the drops are integrated out on {self.nodes} nodes."
        )

    def units(self, units: dict[str, str]) -> dict[str, str]:
        """An effect speeds time up, and is no hazard ratio."""
        slopes = {"beta": "log speed-up per unit"} if "beta" in units else {}
        return units | slopes | {"shape": "α; above 1 the hazard rises"}

    def findings(self, model: HazardModel, data: Inspections, posterior: xr.Dataset) -> list[str]:
        """A quadrature that is too coarse, at the posterior mean or at its steepest hazards."""
        steepest = posterior["shape"].max("rating").values.ravel().argsort()
        draws = list(points(posterior[[x for x in posterior if posterior[x][0, 0].size < 100]]))
        centre = {str(k): x.values for k, x in posterior.mean(["chain", "draw"]).items()}
        tried = [centre, centre | dict(draws[steepest[int(0.95 * len(steepest))]])]
        coarse = self.likelihood(model.likelihood(data))
        fine = replace(coarse, nodes=2 * self.nodes)
        errors = [coarse.logp(x) - fine.logp(x) for x in tried if estimable(x)] or [np.zeros(1)]
        total, largest = abs(errors[0].sum()), np.abs(errors).max()
        if not (total > _MOST_ERROR or largest > _MOST_ERROR_OF_ONE):
            return []
        return [
            f"The quadrature is too coarse: twice the nodes move the log-likelihood by "
            f"{total:.2g}, "
            f"and one history's by {largest:.2g}. Steep hazards need more nodes. Refit with "
            f"weibull_hazard(…, nodes={2 * self.nodes}), or Weibull(nodes={2 * self.nodes})."
        ]

    @property
    def defaults(self) -> Mapping[str, Any]:
        """An asset has just entered its rating, unless it is said to have been there longer."""
        return {YEARS_IN_RATING: 0.0}

    @property
    def width(self) -> int:
        """The distribution of the time in the rating has about a value for each node."""
        return self.nodes // 2

    def change(self, model: HazardModel, assets: Assets) -> Change:
        """The future given the whole history if that is known, or else the time in the rating."""
        worst = len(model.scale) - 1
        start, age = assets.rating, assets.covariates[YEARS_IN_RATING].to_numpy(float)
        opens = closes = np.full((len(assets), worst), np.nan)
        if assets.histories is not None:
            whole, opens, closes, ages = _since_construction(assets.histories, worst)
            start, age = np.where(whole, 0, start), np.where(whole, ages, age)
        past = start, assets.rating, opens, closes, age
        return lambda constant, draws, *_: WeibullStays(
            np.log(constant.rates), draws["shape"].values, *past, self.nodes
        )


def _windows(ratings: Any, ages: Floats, worst: int) -> tuple[Any, Any, Any]:
    """From arrays or tensors as (history, visit): the last rating, and when each drop may be."""
    where = np.where if isinstance(ratings, np.ndarray) else pt.where
    beyond, ages = ratings[..., None] > np.arange(worst), ages[..., None]
    opens, closes = where(beyond, 0.0, ages).max(axis=1), where(beyond, ages, _NEVER).min(axis=1)
    return ratings.max(axis=1), opens, closes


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
class WeibullLikelihood(RatingLikelihood):
    """The `Likelihood` of whole histories, each with the covariates of its first inspection."""

    nodes: int = 16

    @property
    def of_histories(self) -> bool:
        """An entry is a history since construction."""
        return True

    def as_observed(self, start: Integers, outcome: Integers) -> Integers:
        """The records as (history, visit), from the best rating at construction on."""
        return self.runs.table(start, outcome, -1)

    @cached_property
    def ages(self) -> Floats:
        """As (history, visit), and 0 where there is no record."""
        steps = self.runs.table(0 * self.pairs.years, self.pairs.years, 0.0)
        return steps.cumsum(axis=1) * (steps > 0)

    @cached_property
    def _observed_windows(self) -> tuple[Any, Any, Any]:
        return _windows(self.as_observed(*self.observed), self.ages, self.columns.size - 1)

    def _arguments(self, values: Values, windows: Any, chosen: Any = slice(None)) -> list[Any]:
        """Those of the kernel, for some histories."""
        age = self.ages.max(axis=1)[chosen]
        zeros, logs = np.zeros((len(age), 1)), self.log_hazards(values, self.runs.first[chosen])
        start = np.zeros(len(age), np.int64)
        return [logs + zeros, values["shape"] + zeros, start, *windows, age, *make_rule(self.nodes)]

    def logp(self, point: Point) -> Floats:
        """Of each history."""
        given = self._arguments(point, self._observed_windows)
        return weibull_logp(*map(np.ascontiguousarray, given))[0]

    def total(self, values: Values) -> Tensor:
        """The graph of the log-likelihood, in which identical histories are merged."""
        first, windows = self.runs.first, self._observed_windows
        keys = [*windows, self.ages.max(axis=1), self.steps.x[first], self.units[first]]
        kept, which = distinct_rows(np.column_stack(keys))
        logp = _logp(*self._arguments(values, [x[kept] for x in windows], kept))[0]
        return (logp * np.bincount(which).astype(float)).sum()

    def each(self, value: Tensor, values: Values) -> Tensor:
        """The graph of each history's log-likelihood, for any records."""
        return _logp(*self._arguments(values, _windows(value, self.ages, self.columns.size - 1)))[0]

    def replicate(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """New histories, inspected at the same ages."""
        log_rates, visit = self.log_hazards(point, self.runs.first), self.runs.visit
        drops = (rng.weibull(point["shape"], log_rates.shape) * np.exp(-log_rates)).cumsum(axis=1)
        ratings = (drops[:, None] < self.ages[..., None]).sum(axis=-1)
        return ratings[self.entry, visit], ratings[self.entry, visit + 1]
