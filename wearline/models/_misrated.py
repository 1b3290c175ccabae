"""The Markov hazard model with ratings that are sometimes recorded wrongly."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from wearline.core._arrays import Floats, Integers
from wearline.core._assets import Assets
from wearline.core._draws import points
from wearline.core._errors import WearlineError, check_count, counted
from wearline.core._keywords import checks_keywords
from wearline.core._prior import Prior
from wearline.core._protocols import Future, Method, Point, Process, Twin
from wearline.core._unknowns import UnknownFrailties
from wearline.data._inspections import Inspections, as_read
from wearline.data._runs import follows, from_new
from wearline.kernels._advance import draw_ends
from wearline.kernels._chain_tiles import Batch
from wearline.models import _priors
from wearline.models._attach import attach
from wearline.models._chains import Chains, Unknowns, no_repairs, observe
from wearline.models._constant import exp_hazards
from wearline.models._described import HazardRegression
from wearline.models._effects import EffectsLike
from wearline.models._hidden_chain import HiddenChain, draw_from
from wearline.models._likelihood import HistoryLikelihood, by_asset
from wearline.models._rating_filter import RatingFilter, beyond_errors
from wearline.models._regression import Regression, coefficients_at, usable_pairs
from wearline.models._stochastic import DirichletRows, take_dirichlet


@checks_keywords
def misrated_hazard(
    data: Inspections,
    formula: str = "~ 1",
    *,
    reach: int = 1,
    max_improvement: int | None = None,
    priors: Mapping[str, Prior] | None = None,
    effects: EffectsLike = "each",
) -> pm.Model:
    """The Markov hazard model for true ratings that each inspection may record wrongly.

    Parameters
    ----------
    data
        From `read_inspections`: the likelihood runs over whole histories.
    formula, effects
        As in `markov_hazard`.
    reach
        An error is of this many ratings at most.
    max_improvement
        A record that is better than its history's worst so far by more ratings than this is taken
        for a repair, and starts a new history. The default and the most is twice ``reach``.
    priors
        As in `markov_hazard`, and two of the form ``Prior("Dirichlet", a=…)``. ``"error"`` has a
        number for each error of 0, 1, … ratings, by default 9 and then 1. ``"initial"`` has one
        for each rating, by default 1.

    Returns
    -------
    pm.Model
        A model with the variables of `markov_hazard`, for the true ratings; ``error`` (true,
        recorded), the probability of each record; and ``initial`` (true), the ratings with which
        histories start. The observed ``recorded_rating`` (history, visit) is -1 where there is no
        record.
    """
    data = as_read(data)
    check_count("reach", reach)
    limit = 2 * reach if max_improvement is None else max_improvement
    check_count("max_improvement", limit, least=0)
    if limit > 2 * reach:
        raise WearlineError(
            f"Errors of {reach} explain an improvement of {2 * reach} at most. Lower "
            "max_improvement, or raise reach."
        )
    if data._roles.time is None:
        raise WearlineError(
            "Misrating needs whole histories, and pairs have none. Use read_inspections."
        )
    data = _with_small_improvements(data, limit)
    data = usable_pairs(data, formula, improved=True)
    error, priors = take_dirichlet(priors, "error", [9.0] + [1.0] * reach)
    initial, priors = take_dirichlet(priors, "initial", [1.0] * len(data._scale))
    regression = Regression.learn(data, formula, effects, priors, others=("error", "initial"))
    return attach(MisratedHazard(regression, error, initial, int(limit)), data)


def _with_small_improvements(data: Inspections, limit: int) -> Inspections:
    data = data._with_improved(np.ones(len(data.improved), bool))
    repaired = beyond_errors(follows(data), data._start, data._end, limit)
    data = data._setting_improved_aside(repaired)
    return data._noting(
        f"{counted(int((data._end < data._start).sum()), 'improvement')} put down to errors, and "
        f"{repaired.sum():,} of more than {limit} ratings to repairs, which start new histories."
    )


def implied_max_improvement(data: Inspections, reach: int) -> int:
    """For a fit saved without that option: the largest value that gives its data's histories."""

    def agrees(limit: int) -> bool:
        return len(_with_small_improvements(as_read(data), limit).improved) >= len(data.improved)

    return next(filter(agrees, range(2 * reach, 0, -1)), 0)


@dataclass(frozen=True)
class MisratedHazard(HazardRegression):
    """The description of `misrated_hazard`'s models."""

    kind: ClassVar[str] = "misrated_hazard"
    group: ClassVar[None] = None
    error_prior: Prior
    initial_prior: Prior
    max_improvement: int

    @property
    def statement(self) -> str:
        """The model in words."""
        return (
            f"{super().statement} The true ratings are hidden: each record may be off by up to "
            f"{self.reach}, independently of the others, and the likelihood is that of whole "
            "histories."
        )

    @property
    def reach(self) -> int:
        """The largest error."""
        return np.size(self.error_prior.parameters["a"]) - 1

    @property
    def units(self) -> Mapping[str, str]:
        """What a summary shows."""
        return {**super().units, "error": "probability", "initial": "probability"}

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter."""
        return {**super().priors, "error": self.error_prior, "initial": self.initial_prior}

    def to_json(self) -> dict[str, Any]:
        """Plain values."""
        priors = _priors.to_json([self.error_prior, self.initial_prior])
        return super().to_json() | {"priors": priors, "max_improvement": self.max_improvement}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """The reverse of `to_json`."""
        error, initial = _priors.from_json(stored["priors"])
        regression = Regression.from_json(stored["regression"])
        return cls(regression, error, initial, stored["max_improvement"])

    def _variables(self) -> dict[str, Any]:
        variables, labels = self.regression.named_coefficients(), self.scale.labels
        pm.modelcontext(None).add_coords({"true": labels, "recorded": labels})
        error = DirichletRows.by_distance(self.error_prior, len(labels), worsen=True)
        initial = DirichletRows(np.array([self.initial_prior.parameters["a"]]))
        variables["error"] = error.variable("error", ("true", "recorded"))
        return variables | {"initial": initial.variable("initial", ("true",))}

    def unknowns(self, values: Mapping[str, Any]) -> Unknowns:
        """The marks: each record; each as the first of a history; and a new asset."""
        size = len(self.scale)
        eye, place = np.eye(size), np.arange(2 * size + 1)
        recorded = np.column_stack([eye, eye, 0 * eye[0]])
        records = (values["error"][:, :, None] * recorded).sum(axis=1)
        first = 1.0 * (place >= size)
        marks = records * (1 - first + first * values["initial"][:, None])
        return (
            *coefficients_at(values),
            marks + np.outer(eye[0], place == 2 * size),
            no_repairs(size),
        )

    def build(self, data: Inspections) -> pm.Model:
        """The model with an observed entry for each history."""
        likelihood, size = self.likelihood(data), len(self.scale)
        runs = likelihood.runs
        cells = np.arange(runs.count * runs.width).reshape(runs.count, runs.width)
        chains = Chains.of(self.regression, likelihood.batches(cells, narrow=False), runs.count)
        shift = np.zeros(cells.shape, np.int64)
        shift[:, 0] = np.where(likelihood.new, 2 * size + 1, size)

        def draw(point: Point, rng: np.random.Generator) -> Integers:
            return likelihood.table(*likelihood.replicate(point, rng))

        with pm.Model(coords={"history": range(runs.count), "visit": range(runs.width)}) as model:
            observe(
                self._variables(),
                lambda value, given: chains.each(self.unknowns(given), (value + shift).ravel()),
                draw,
                likelihood.table(*likelihood.observed),
                ("history", "visit"),
                "recorded_rating",
            )
        return model

    def twin(self, data: Inspections, method: Method) -> Twin:
        """Identical histories are merged."""
        likelihood = self.likelihood(data)
        with pm.Model(check_bounds=False) as model:
            weight = np.ones(likelihood.runs.count)
            pm.Potential(
                "records", likelihood.chains.total(self.unknowns(self._variables()), weight)
            )
        bounded = ("error", "error_break", "initial", "initial_break")
        return Twin(model, cluster_logp=by_asset(data, likelihood, method), bounded=bounded)

    def likelihood(self, data: Inspections) -> "MisratedLikelihood":
        """Of each history."""
        return MisratedLikelihood(self.regression, data, self)

    @property
    def reads_histories(self) -> bool:
        """The earlier records say how far to believe the last."""
        return True

    def future(self, assets: Assets) -> Future:
        """Constant hazards, from the true rating's distribution given the records so far."""
        rates, records = self.constant_rates(assets), None
        if assets.histories is not None:
            records = RatingFilter.of(self.regression, assets.histories, self.max_improvement)

        def process(draws: xr.Dataset, _: UnknownFrailties) -> Process:
            chances = None if records is None else records.true_ratings(draws)
            return HiddenChain(rates(draws), assets.rating, chances, records=draws["error"].values)

        return process

    def unseen(self, data: Inspections, posterior: xr.Dataset) -> pd.DataFrame:
        """For each record, the probability of each true rating: its mark times the gradient."""
        likelihood = self.likelihood(data)
        runs, marks = likelihood.runs, likelihood.marks
        used = np.arange(runs.width) <= runs.length[:, None]
        own = used.cumsum().reshape(used.shape) - 1
        chains = Chains.of(self.regression, likelihood.batches(own), runs.count)
        total: Any = 0
        for point in points(posterior):
            intercept, beta, table, matrices = self.unknowns(point)
            table = table[:, marks[used]]
            total = total + table * chains.run((intercept, beta, table, matrices), True)[3]
        time = data.pairs[data._roles.time].to_numpy()
        recorded = likelihood.table(*likelihood.observed)
        seen = recorded >= 0
        index = {
            "asset": np.repeat(
                data.pairs[data._roles.asset].to_numpy()[runs.first], seen.sum(axis=1)
            ),
            "time": runs.table(time, time + data._interval, np.nan)[seen],
            "recorded": self.scale.decode(recorded[seen]),
        }
        chances = (total / total.sum(axis=0)).T[seen[used]]
        columns = pd.Index(self.scale.labels, name="true")
        return pd.DataFrame(chances, pd.MultiIndex.from_frame(pd.DataFrame(index)), columns)


@dataclass(frozen=True)
class MisratedLikelihood(HistoryLikelihood):
    """The `Likelihood` of whole histories of records."""

    model: MisratedHazard

    @property
    def explains(self) -> str:
        """What has a probability."""
        return "every record, the first too"

    @cached_property
    def new(self) -> Any:
        """Which histories start at construction, in the best rating and with no record."""
        return from_new(self.data)[self.runs.first]

    def table(self, start: Integers, end: Integers) -> Integers:
        """The records as (history, visit), with -1 where there is none."""
        table = self.runs.table(start, end, -1)
        table[self.new, 0] = -1
        return table

    @property
    def marks(self) -> Integers:
        """Of the observed records."""
        marks, size = self.table(*self.observed), len(self.model.scale)
        marks[:, 0] = np.where(self.new, 2 * size, size + marks[:, 0])
        return marks

    def batches(self, marks: Integers, narrow: bool = True) -> Iterator[Batch]:
        """The histories as chains. If ``narrow``, only the ratings that the records allow count."""
        worst = len(self.model.scale) - 1
        reach = self.model.reach if narrow else len(self.model.scale)
        for runs, pairs in self.runs.by_length():
            low = np.maximum.accumulate(self.data._start[pairs] - reach, axis=1).clip(0)
            high = np.minimum.accumulate(self.data._end[pairs][:, ::-1] + reach, axis=1)[:, ::-1]
            own, years = marks[runs, : pairs.shape[1] + 1], self.data._interval[pairs]
            yield Batch(
                runs, own[:, 0], years, self._x[pairs], own[:, 1:], low, high.clip(0, worst)
            )

    @cached_property
    def chains(self) -> Chains:
        """Of the observed histories."""
        return Chains.of(self.regression, self.batches(self.marks), self.runs.count)

    def logp(self, point: Point) -> Floats:
        """Of each history."""
        return self.chains.logp(self.model.unknowns(point))

    def replicate(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """New records of whole histories, at the same dates."""
        rates = exp_hazards(self.log_hazards(point)) * self.data._interval[:, None]
        start, end = np.empty((2, len(self.data)), np.int64)
        true = draw_from(np.tile(point["initial"], (self.runs.count, 1)), rng) * ~self.new
        record = draw_from(point["error"][true], rng) * ~self.new
        for visit in range(self.runs.width - 1):
            live = self.runs.length > visit
            pairs = self.runs.first[live] + visit
            true[live], start[pairs] = draw_ends(rates[pairs], true[live], rng), record[live]
            end[pairs] = record[live] = draw_from(point["error"][true[live]], rng)
        return start, end
