"""The description of a model of ratings: a regression of the log hazards, and a list of terms."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._assets import Assets, Histories
from wearline.core._capabilities import EffectStep
from wearline.core._description import Description, ReducedModel
from wearline.core._deterioration import Placed, Repairable
from wearline.core._errors import WearlineError, not_estimable
from wearline.core._json import NOT_STORED
from wearline.core._meaning import Meaning
from wearline.core._messages import Message
from wearline.core._moves import Moves
from wearline.core._prior import Prior
from wearline.core._process import Future
from wearline.core._scale import Scale
from wearline.core._types import Method, Point
from wearline.data.files._table import find_column
from wearline.data.inspections._inspections import Inspections, as_read, read_flags
from wearline.data.inspections._internal import roles_of, with_ends
from wearline.data.inspections._parts import some_of
from wearline.models._pytensor import Tensor
from wearline.models.ratings._findings import confounded_terms, regression_findings
from wearline.models.ratings._future import future_of
from wearline.models.ratings._likelihood import RatingLikelihood
from wearline.models.ratings._past_covariates import times_since_a_drop
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._steps import Pairs
from wearline.models.ratings._term import Offsets, RateTerm, Term
from wearline.models.ratings._term_list import TermList
from wearline.models.ratings._unseen import ratings_around_repairs, true_ratings_of_records

_OF_ONE_STAY = ("life", "stay", "rate")  # the variables that need rates which last through a stay


@dataclass(frozen=True)
class HazardModel(Description):
    """A `Description` and a `Deterioration`.

    Attributes
    ----------
    kind
        The name of the factory that made it.
    target
        Which ratings its futures never leave; see `stopped_at`.
    """

    regression: Regression
    terms: tuple[Term, ...] = ()
    kind: str = "markov_hazard"  # type: ignore[misc]  # several factories make this class
    target: tuple[bool, ...] = dataclasses.field(default=(), metadata=NOT_STORED)

    may_be_unknown: ClassVar[tuple[str, ...]] = ()
    by_years: ClassVar[bool] = False
    meaning: ClassVar[Meaning] = Meaning.TRUE

    @cached_property
    def parts(self) -> TermList:
        """The terms, by the part of the model that each changes."""
        return TermList(self.terms)

    # What it can do.

    @property
    def deterioration(self) -> Self:
        """It advances assets in continuous time."""
        return self

    @property
    def grouped(self) -> Self | None:
        """The groups of the first frailty, if there is one."""
        return self if self.frailties else None

    @property
    def predictor(self) -> Self | None:
        """A field can be evaluated at new places."""
        return None if self.field is None else self

    @property
    def frailties(self) -> list[Any]:
        """The terms that give groups a frailty."""
        return self.parts.with_role("frailty")

    @property
    def field(self) -> Placed | None:
        """The term with a field over a map, if there is one."""
        return self.parts.one_with_role("field")

    @property
    def repairs(self) -> Repairable | None:
        """The term of logged repairs, if there is one."""
        return self.parts.one_with_role("repairs")

    # The model in words.

    @property
    def statement(self) -> str:
        """The model and its terms, for a methods section."""
        sentences = [self.parts.law(self.regression).statement]
        sentences += [term.statement for term in self.terms]
        return " ".join(filter(None, sentences))

    @property
    def units(self) -> Mapping[str, str]:
        """The variables that a summary shows, each with its unit."""
        units = self.regression.units
        if self.parts.inputs.derived:
            units = {name: unit for name, unit in units.items() if name not in _OF_ONE_STAY}
        if "beta" in units:
            units["beta"] = self.parts.law(self.regression).effect_unit
        for term in self.terms:
            units |= term.units
        return units

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter, by its label in a summary."""
        priors = self.regression.priors
        for term in self.terms:
            priors |= term.priors
        return priors

    @property
    def effect_steps(self) -> dict[str, EffectStep]:
        """Each effect with a usual change of its covariate, by its label in a summary."""
        return self.regression.effect_steps

    def findings(self, data: Inspections, posterior: xr.Dataset, method: Method) -> list[Message]:
        """What the data leave undetermined: of the regression, of each term, and between terms."""
        findings = regression_findings(self.regression, self._not_lost(data), posterior, method)
        for term in self.terms:
            findings += term.findings(self, data, posterior)
        return findings + confounded_terms(self.terms, posterior)

    # The PyMC models.

    def coefficients(self) -> dict[str, Tensor]:
        """Add the regression's variables to the model in context, and give them by name."""
        mean_stay = self.parts.law(self.regression).mean_stay()
        if self.parts.inputs.derived:  # a stay runs through several rates, so forecasts give it
            mean_stay = None
        return self.regression.named_coefficients(mean_stay)

    def build(self, data: Inspections) -> pm.Model:
        """The model with every latent variable, and an observed entry for each pair or history."""
        with pm.Model() as model:
            values = self.coefficients()
            for term in self.terms:
                values |= term.variables(self)
            self.likelihood(data).observe(values)
        return model

    def reduced(self, data: Inspections, method: Method) -> ReducedModel:
        """The same posterior on the cheapest kernels that can serve the terms."""
        for rate_term in self.parts.rates:
            on_own_kernels = rate_term.reduced(self, data, method)
            if on_own_kernels is not None:
                return on_own_kernels

        likelihood = self.likelihood(data)
        with pm.Model(check_bounds=False) as model:
            values = self.coefficients()
            for term in self.terms:
                if isinstance(term, RateTerm):
                    values |= term.reduced_variables(self, data, method, values)
                else:
                    values |= term.variables(self)
            pm.Potential("after", likelihood.total(values))
        settle = None
        if method == "mle" and self.regression.has_rates:
            settle = partial(self.regression.settle_rates, likelihood.steps.x)
        geometry = self.parts.geometry
        return ReducedModel(
            model,
            restore=lambda draws, _: without_helpers(draws),
            cluster_logp=_by_asset(data, likelihood) if method == "mle" else None,
            hierarchical=geometry.hierarchical,
            caution=geometry.caution,
            bounded=geometry.bounded,
            settle=settle,
        )

    def likelihood(self, data: Inspections) -> RatingLikelihood:
        """The law of these data, or of any like them."""
        offsets = [term.offsets(data.pairs) for term in self.parts.rates]
        return self.likelihood_of(Pairs.of(data), list(filter(None, offsets)), data)

    def likelihood_of(
        self, pairs: Pairs, offsets: list[Offsets], data: Inspections | None = None
    ) -> RatingLikelihood:
        """The law of some pairs, with some offsets on their log hazards."""
        one_way = RatingLikelihood(self.regression, self.parts, pairs, offsets, data)
        return self.parts.law(self.regression).likelihood(one_way)

    # Its data.

    def with_own_timeline(self, data: Inspections) -> Inspections:
        """The data, in which the assets whose records stop at an end no longer stand."""
        return with_ends(data, self.ends_of_life)

    def _not_lost(self, data: Inspections) -> Inspections:
        column = self.parts.recording.lost_column
        if column is None:
            return data
        return some_of(data, ~data.pairs[column].to_numpy(bool))

    @property
    def extended(self) -> Self | None:
        """The model itself, if it has any terms."""
        return self if self.terms else None

    def without_terms(self) -> "HazardModel":
        """The description of `markov_hazard` with the same formula and priors."""
        return HazardModel(self.regression)

    def plain_data(self, data: Inspections) -> Inspections:
        """The pairs that `markov_hazard` would keep."""
        return as_read(self._not_lost(data), censored=True)

    def marked_lost(self, records: pd.DataFrame) -> Mask:
        """Which records start a pair that is marked as lost, whose later rating means nothing."""
        marks = self.parts.recording.lost_marks
        if marks is None or find_column(marks, records.columns) is None:
            return np.zeros(len(records), bool)
        return read_flags(records, marks, "lost")

    def unseen(self, data: Inspections, posterior: xr.Dataset) -> pd.DataFrame:
        """The probabilities of the true ratings behind the records, or else around the repairs."""
        if self.parts.recording.reach:
            table = true_ratings_of_records(self, data, posterior)
        elif self.repairs is not None:
            table = ratings_around_repairs(self, data, posterior)
        else:
            raise WearlineError("Only models with Misrating or Repairs have unseen ratings.")
        if table.isna().any(axis=None):
            raise not_estimable("The unseen ratings")
        return table

    # The first frailty, as `Grouped` asks for it; and the field, as `Predictor` does.

    @property
    def group(self) -> str | None:
        """The column of the groups that the variable ``frailty`` belongs to."""
        return self.frailties[0].group if self.frailties else None

    def group_of_rows(self, data: Inspections) -> Integers:
        """The position of each pair's group along ``frailty``."""
        return self.frailties[0].places(data.pairs)

    def frailties_at(self, point: Point, scores: Floats) -> Floats:
        """The prior's ``frailty`` at normal scores of the same shape."""
        return self.frailties[0].at_scores(point, scores)

    def frailty_rule(self, data: Inspections, estimate: Point) -> xr.Dataset:
        """Each group's frailty given an estimate, as the nodes and weights of a quadrature."""
        return self.frailties[0].rule(self.regression, data, estimate)

    def predict(
        self, data: Inspections, posterior: xr.Dataset, new: pd.DataFrame, rng: np.random.Generator
    ) -> Floats:
        """The field on the log hazard, as (draw, row)."""
        assert self.field is not None
        self.field.check_places(new, posterior)
        return self.field.values(new, posterior, None)

    # Forecasts.

    @property
    def scale(self) -> Scale:
        """The ratings."""
        return self.regression.scale

    @property
    def moves(self) -> Moves:
        """The moves that have a rate."""
        return self.regression.moves

    @property
    def counts_repairs(self) -> bool:
        """Moves up hold the repairs that were usual."""
        return self.moves.improve

    @property
    def exactly_timed(self) -> tuple[int, ...]:
        """The ratings of ``exact=``, by position."""
        return self.parts.recording.exact

    @property
    def ends_of_life(self) -> tuple[int, ...]:
        """The final ratings. The worst of a one-way model is a grade, unless it is timed."""
        final = np.flatnonzero(self.moves.final).tolist()
        if not self.moves.one_way:
            return tuple(final)
        return tuple(rating for rating in final if rating in self.exactly_timed)

    def stopped_at(self, target: Mask) -> Self:
        """The model in whose futures some ratings are never left, for the time to reach them."""
        return replace(self, target=tuple(target.tolist()))

    @property
    def typical(self) -> Mapping[str, Any]:
        """Every column that a forecast reads, with its value for the typical asset."""
        worked_out = {*self.regression.past, *self.parts.inputs.derived}
        in_formula = self.regression.design.typical
        typical = {name: value for name, value in in_formula.items() if name not in worked_out}
        for name, value in self.parts.inputs.typical.items():
            typical.setdefault(name, value)
        return typical

    @property
    def defaults(self) -> Mapping[str, Any]:
        """The columns that a forecast may leave out: a new asset has no past."""
        return {**dict.fromkeys(self.regression.past, 0.0), **self.parts.inputs.defaults}

    @property
    def carried(self) -> list[str]:
        """The columns of the fit's pairs that an asset's earlier records bring along."""
        return list(self.parts.inputs.carried)

    @property
    def width(self) -> int:
        """The values that a forecast holds for each rating, which bounds its chunks."""
        for_moves = 1 + len(self.regression.allowed) // 4
        return self.parts.inputs.width * times_since_a_drop(self.regression) * for_moves

    @property
    def reads_histories(self) -> bool:
        """Whether an asset's earlier records bear on its future."""
        return bool(self.regression.past) or self.parts.inputs.histories

    def with_past(self, rows: pd.DataFrame, histories: Histories | None) -> pd.DataFrame:
        """The rows with the covariates of their past: as a row gives them, or else its records."""
        for term in self.parts.timed:
            rows = term.with_past(rows, histories)
        if histories is None:
            return rows
        for name in self.defaults:
            if name not in histories.records:
                continue
            header = find_column(name, rows.columns) or name
            given = rows.get(header, np.nan)
            recorded = histories[name][histories.last]
            rows = rows.assign(**{header: np.where(pd.isna(given), recorded, given)})
        return rows

    def identified(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """The rows with a group's name of its own for each that shares its frailty with none."""
        return covariates if self.field is None else self.field.identified(covariates)

    def as_pairs(self, covariates: pd.DataFrame, years_ago: Floats | float = 0.0) -> pd.DataFrame:
        """Assets with the columns that the terms add, as for pairs that began some years ago."""
        for term in self.parts.timed:
            covariates = term.as_pairs(covariates, years_ago)
        return covariates

    def can_forecast(self, covariates: pd.DataFrame) -> Mask:
        """Which rows hold values that the formula and the terms can take."""
        table = self.as_pairs(self.identified(covariates))
        usable = self.regression.design.accepts(table)
        for term in self.parts.rates:
            usable = usable & term.can_forecast(table)
        return usable

    def future(self, assets: Assets) -> Future:
        """Check and prepare the assets once, for any draws."""
        return future_of(self, assets)


def without_helpers(draws: xr.Dataset) -> xr.Dataset:
    """The draws less the variables that only a reduced model has."""
    return draws.drop_vars([name for name in draws.data_vars if str(name).startswith("_")])


def _by_asset(data: Inspections, likelihood: RatingLikelihood) -> Callable[[Point], Floats] | None:
    """Each asset's log-likelihood, if the data have ids to cluster by."""
    id_column = roles_of(data).asset
    if id_column is None:
        return None
    first_pairs = likelihood.runs.first
    asset = pd.factorize(data.pairs[id_column])[0][first_pairs]
    weight = likelihood.pairs.weight[first_pairs]
    return lambda point: np.bincount(asset, weight * likelihood.logp(point)).astype(float)
