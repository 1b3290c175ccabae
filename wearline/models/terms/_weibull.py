"""Weibull stays: a hazard changes with the time spent in its rating."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._assets import AGE, YEARS_IN_RATING, Assets, Histories
from wearline.core._draws import estimable, points
from wearline.core._errors import DataError, WearlineError, check_count
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Call, Message, Option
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
from wearline.models._kernel_ops import KernelOp
from wearline.models._pytensor import Tensor
from wearline.models.futures._constant import ConstantHazards
from wearline.models.futures._weibull_stays import WeibullStays
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._likelihood import RatingLikelihood
from wearline.models.ratings._options import Options
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import (
    Change,
    Inputs,
    Law,
    Priors,
    ProcessTerm,
    Values,
    positive_priors,
    priors_of,
)
from wearline.models.ratings._term_list import TermList

_logp = KernelOp("chains._weibull.weibull_logp", ndim=1, gradients=2)

_DEFAULT_SHAPE = Prior("LogNormal", mu=0, sigma=0.5)
_NEVER = 1e30
_MOST_ERROR = 0.1  # in the log-likelihood
_MOST_ERROR_OF_ONE = 0.02  # in that of one history


@checks_keywords
class Weibull(Options):
    """Weibull stays, whose hazard changes with the time spent in the rating.

    It needs histories that are known since construction, and combines only with `Frailty` and
    `Field`. Like the formula, those then speed time up. ``shape`` names a variable and its prior.

    Parameters
    ----------
    nodes
        Of the quadrature over the unseen times. `Fit.diagnose` says when it needs more.
    """

    def __init__(self, *, nodes: int = 16) -> None:
        check_count("nodes", nodes, least=8)
        super().__init__(WeibullTerm(int(nodes)), nodes=nodes)


@dataclass(frozen=True)
class WeibullTerm(ProcessTerm):
    """The regression and any offsets act on log λ. The quadrature has so many ``nodes``."""

    nodes: int = 16

    position: ClassVar[int] = 10

    def admit(self, data: Inspections, terms: TermList) -> tuple[Self, Inspections]:
        """Pair the first record of every history with its construction."""
        terms.require_one_way("Weibull")
        if terms.constant_factors < len(terms.terms) - 1:
            raise WearlineError(
                "Weibull combines only with Frailty and Field: its quadrature needs ratings that "
                "are recorded as they are, and stays that no repair, age band or new year "
                "interrupts. To combine ageing with other terms, use AgeBands."
            )
        if not roles_of(data).built:
            raise DataError(
                Message(
                    "no_construction",
                    "weibull_hazard follows each asset from its construction, and the data have no "
                    "origin for their histories. Use read_inspections with {column}, or with "
                    "{zero} if time is an age.",
                    column=Option("built", "year_built"),
                    zero=Option("built", 0),
                )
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
        shapes = positive_priors(priors, "shape", _DEFAULT_SHAPE, data.ratings[:-1])
        return replace(self, priors=shapes)

    def law(self, regression: Regression) -> Law:
        """Weibull stays, with a likelihood of whole histories since construction."""

        def mean_stay() -> Tensor:
            pm.modelcontext(None).add_coord("rating", regression.scale.labels[:-1])
            shape = _priors.vector("shape", priors_of(self.priors, "shape"), "rating")
            return pt.exp(pt.gammaln(1 + 1 / shape))

        return Law(
            statement="An asset passes through the ratings in order from its construction, and its "
            f"stay in each is Weibull, with a rate and a shape. {regression.statement} The unseen "
            f"times of the drops are integrated out on {self.nodes} nodes.",
            likelihood=self._likelihood,
            mean_stay=mean_stay,
            effect_unit="log speed-up per unit",  # an effect speeds time up, and is no hazard ratio
        )

    def _likelihood(self, markov: RatingLikelihood) -> "WeibullLikelihood":
        return WeibullLikelihood(
            markov.regression, markov.terms, markov.pairs, markov.offsets, markov.data, self.nodes
        )

    def variables(self, model: HazardModel) -> dict[str, Tensor]:
        """The shapes, which the mean stays have added already; and the hazards' scale θ = λ^α."""
        so_far = pm.modelcontext(None)
        pm.Deterministic("log_theta", so_far["shape"] * so_far["intercept"], dims="rating")
        return {"shape": so_far["shape"]}

    @property
    def units(self) -> dict[str, str]:
        """The shapes."""
        return {"shape": "α; above 1 the hazard rises"}

    def findings(
        self, model: HazardModel, data: Inspections, posterior: xr.Dataset
    ) -> list[Message]:
        """A quadrature that is too coarse, at the posterior mean or at its steepest hazards."""
        coarse = self._likelihood(model.likelihood(data))
        fine = replace(coarse, nodes=2 * self.nodes)
        tried = filter(estimable, _mean_and_steep_point(posterior))
        errors = [coarse.logp(point) - fine.logp(point) for point in tried]
        if not errors:
            return []
        total = float(abs(errors[0].sum()))
        largest = float(np.abs(errors).max())
        if not (total > _MOST_ERROR or largest > _MOST_ERROR_OF_ONE):
            return []
        finding = Message(
            "coarse_quadrature",
            "The quadrature is too coarse: twice the nodes move the log-likelihood by {total:.2g}, "
            "and one history's by {largest:.2g}. Steep hazards need more nodes. Refit with "
            "{factory}, or {term}.",
            total=total,
            largest=largest,
            factory=Call(f"weibull_hazard(…, nodes={fine.nodes})"),
            term=Call(f"Weibull(nodes={fine.nodes})"),
        )
        return [finding]

    @property
    def inputs(self) -> Inputs:
        """An asset has just entered its rating, unless it is said to have been there longer.

        The distribution of the time in the rating has about a value for every other node.
        """
        return Inputs(defaults={YEARS_IN_RATING: 0.0}, histories=True, width=self.nodes // 2)

    def change(self, model: HazardModel, assets: Assets) -> Change:
        """The future given the whole history if that is known, or else the time in the rating."""
        worst = len(model.scale) - 1
        start = assets.rating
        age = assets.covariates[YEARS_IN_RATING].to_numpy(float)
        opens = closes = np.full((len(assets), worst), np.nan)
        if assets.histories is not None:
            is_whole, opens, closes, since_built = _since_construction(assets.histories, worst)
            start = np.where(is_whole, 0, start)
            age = np.where(is_whole, since_built, age)

        def change(constant: ConstantHazards, draws: xr.Dataset, *_: object) -> WeibullStays:
            log_rates = np.log(constant.rates)
            shape = draws["shape"].values
            return WeibullStays(
                log_rates, shape, start, assets.rating, opens, closes, age, self.nodes
            )

        return change


def _mean_and_steep_point(posterior: xr.Dataset) -> list[Point]:
    """The posterior mean; and a draw with nearly the steepest shape, but for its latent values."""
    mean = {str(name): x.values for name, x in posterior.mean(["chain", "draw"]).items()}
    small = [name for name in posterior if posterior[name][0, 0].size < 100]
    by_steepness = posterior["shape"].max("rating").values.ravel().argsort()
    steep = list(points(posterior[small]))[by_steepness[int(0.95 * len(by_steepness))]]
    return [mean, mean | dict(steep)]


def _windows(ratings: Tensor, ages: Floats, worst: int) -> tuple[Tensor, Tensor, Tensor]:
    """From arrays or tensors as (history, visit): the last rating, and when each drop may be."""
    where = np.where if isinstance(ratings, np.ndarray) else pt.where
    has_dropped = ratings[..., None] > np.arange(worst)
    opens = where(has_dropped, 0.0, ages[..., None]).max(axis=1)
    closes = where(has_dropped, ages[..., None], _NEVER).min(axis=1)
    return ratings.max(axis=1), opens, closes


def _since_construction(histories: Histories, worst: int) -> tuple[Mask, Floats, Floats, Floats]:
    """Which histories are whole since construction; when each drop may have been; and the ages."""
    current = histories.since(histories["opens"])
    rating = current["rating"]
    age = current[AGE]
    improves = (np.diff(rating, prepend=0) < 0) & ~current["opens"]
    breaks = improves | np.isnan(age) | ((age == 0) & (rating > 0))
    is_whole = ~np.logical_or.reduceat(breaks, current.first)
    has_dropped = rating[:, None] > np.arange(worst)
    age = np.nan_to_num(age)
    opens = np.maximum.reduceat(np.where(has_dropped, 0.0, age[:, None]), current.first)
    closes = np.minimum.reduceat(np.where(has_dropped, age[:, None], _NEVER), current.first)
    opens[~is_whole] = np.nan
    closes[~is_whole] = np.nan
    return is_whole, opens, closes, age[current.last]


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
    def _observed_windows(self) -> tuple[Integers, Floats, Floats]:
        return _windows(self.as_observed(*self.observed), self.ages, self.columns.size - 1)

    def _arguments(
        self, values: Values, windows: Sequence[Tensor], chosen: Integers | slice = slice(None)
    ) -> list[Tensor]:
        """The arguments of the kernel, for some histories."""
        age = self.ages.max(axis=1)[chosen]
        zeros = np.zeros((len(age), 1))
        logs = self.log_hazards(values, self.runs.first[chosen])
        start = np.zeros(len(age), np.int64)
        return [logs + zeros, values["shape"] + zeros, start, *windows, age, *make_rule(self.nodes)]

    def logp(self, point: Point) -> Floats:
        """The log-likelihood of each history."""
        given = self._arguments(point, self._observed_windows)
        return weibull_logp(*map(np.ascontiguousarray, given))[0]

    def total(self, values: Values) -> Tensor:
        """The graph of the log-likelihood, in which identical histories are merged."""
        first = self.runs.first
        windows = self._observed_windows
        keys = [*windows, self.ages.max(axis=1), self.steps.x[first], self.units[first]]
        kept, which = distinct_rows(np.column_stack(keys))
        logp = _logp(*self._arguments(values, [x[kept] for x in windows], kept))[0]
        return (logp * np.bincount(which).astype(float)).sum()

    def each(self, value: Tensor, values: Values) -> Tensor:
        """The graph of each history's log-likelihood, for any records."""
        return _logp(*self._arguments(values, _windows(value, self.ages, self.columns.size - 1)))[0]

    def replicate(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """New histories, inspected at the same ages."""
        log_rates = self.log_hazards(point, self.runs.first)
        visit = self.runs.visit
        drops = (rng.weibull(point["shape"], log_rates.shape) * np.exp(-log_rates)).cumsum(axis=1)
        ratings = (drops[:, None] < self.ages[..., None]).sum(axis=-1)
        return ratings[self.entry, visit], ratings[self.entry, visit + 1]
