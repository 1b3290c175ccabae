"""The description of a model of ratings: a regression of the log hazards, and a list of terms."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import combinations
from math import prod
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._assets import Assets, Histories
from wearline.core._capabilities import EffectStep
from wearline.core._description import Description, ReducedModel
from wearline.core._deterioration import Frailties, Placed, Repairable
from wearline.core._draws import draw_count
from wearline.core._errors import WearlineError, not_estimable
from wearline.core._json import NOT_STORED
from wearline.core._meaning import Meaning
from wearline.core._moves import Moves
from wearline.core._prior import Prior
from wearline.core._process import Future, Process
from wearline.core._scale import Scale
from wearline.core._types import Method, Point
from wearline.core._unknowns import UnknownFrailties
from wearline.data.files._table import find_column
from wearline.data.inspections._inspections import Inspections, as_read
from wearline.data.inspections._internal import roles_of, with_ends
from wearline.data.inspections._parts import some_of
from wearline.models._pytensor import Tensor
from wearline.models.futures._constant import ConstantHazards, exp_hazards
from wearline.models.futures._multistate import MultistateChain
from wearline.models.ratings._likelihood import RatingLikelihood
from wearline.models.ratings._past_covariates import stepped_future, times_since_a_drop
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._steps import Pairs
from wearline.models.ratings._term import Term

_CONFOUNDED = 0.9  # the correlation at which two terms' parameters cannot be told apart


@dataclass(frozen=True)
class HazardModel(Description):
    """A `Description` and a `Deterioration`. ``kind`` is the name of the factory that made it."""

    regression: Regression
    terms: tuple[Term, ...] = ()
    kind: str = "markov_hazard"  # type: ignore[misc]  # several factories make this class
    target: tuple[bool, ...] = dataclasses.field(
        default=(), metadata=NOT_STORED
    )  # see `stopped_at`

    may_be_unknown: ClassVar[tuple[str, ...]] = ()
    by_years: ClassVar[bool] = False
    meaning: ClassVar[Meaning] = Meaning.TRUE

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

    def with_own_timeline(self, data: Inspections) -> Inspections:
        """The data, in which the assets whose records stop at an end no longer stand."""
        return with_ends(data, self.ends_of_life)

    # The model in words.

    @property
    def statement(self) -> str:
        """The model and its terms, for a methods section."""
        statement = (
            "In the Markov hazard model an asset passes through the ratings in order, and leaves "
            f"each at a rate. {self.regression.statement}"
        )
        return reduce(
            lambda x, term: term.amend_statement(x, self.regression), self.terms, statement
        )

    @property
    def units(self) -> Mapping[str, str]:
        """The variables that a summary shows, each with its unit."""
        return reduce(lambda units, term: term.units(units), self.terms, self.regression.units)

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter, by its label in a summary."""
        return self.regression.priors | {
            k: x for term in self.terms for k, x in term.priors.items()
        }

    @property
    def effect_steps(self) -> dict[str, EffectStep]:
        """By effect: a usual change of its column in words, where it acts, and that change."""
        return self.regression.effect_steps

    def findings(self, data: Inspections, posterior: xr.Dataset, method: Method) -> list[str]:
        """What the data leave undetermined: of the regression, of each term, and between terms."""
        findings = self.regression.findings(self._not_lost(data), posterior, method)
        findings += [x for term in self.terms for x in term.findings(self, data, posterior)]
        return findings + self._confounded(posterior)

    def _confounded(self, posterior: xr.Dataset) -> list[str]:
        if (count := draw_count(posterior)) < 100:
            return []
        draws = {}
        for term in self.terms:
            for name in {label.split("[")[0] for label in term.priors} & set(posterior):
                ranks = pd.DataFrame(posterior[name].values.reshape(count, -1)).rank().to_numpy()
                ranks = ranks - ranks.mean(axis=0)
                draws[name] = term, ranks / np.linalg.norm(ranks, axis=0).clip(1e-300)
        return [
            f"The data cannot tell {one} from {other}: their draws have a correlation of "
            f"{correlation:.2f}. Take one of the terms out, or give a prior that you can defend."
            for (one, (term, a)), (other, (its, b)) in combinations(sorted(draws.items()), 2)
            if term is not its and (correlation := np.abs(a.T @ b).max()) > _CONFOUNDED
        ]

    # The PyMC models.

    def coefficients(self) -> dict[str, Tensor]:
        """Add the regression's variables to the model in context, and give them by name."""
        stays = [term.mean_stay(self) for term in self.terms]
        stay = None if any(x is None for x in stays) else prod(stays, start=1.0)
        return self.regression.named_coefficients(stay)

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
        for term in self.terms:
            if (own := term.reduced(self, data, method)) is not None:
                return own
        likelihood = self.likelihood(data)
        with pm.Model(check_bounds=False) as model:
            values = self.coefficients()
            for term in self.terms:
                values |= term.reduced_variables(self, data, method, values)
            pm.Potential("after", likelihood.total(values))
        settle = None
        if method == "mle" and self.regression.has_rates:
            settle = partial(self.regression.settle_rates, likelihood.steps.x)
        return ReducedModel(
            model,
            lambda draws, _: without_helpers(draws),
            _by_asset(data, likelihood) if method == "mle" else None,
            hierarchical=any(term.hierarchical for term in self.terms),
            caution=max((term.caution for term in self.terms), default=1.0),
            bounded=tuple(name for term in self.terms for name in term.bounded),
            settle=settle,
        )

    def likelihood(self, data: Inspections) -> RatingLikelihood:
        """The law of these data, or of any like them."""
        offsets = [x for term in self.terms if (x := term.offsets(data.pairs)) is not None]
        markov = RatingLikelihood(self.regression, self.terms, Pairs.of(data), offsets, data)
        return reduce(lambda law, term: term.likelihood(law), self.terms, markov)

    def _not_lost(self, data: Inspections) -> Inspections:
        for column in filter(None, (term.lost_column for term in self.terms)):
            data = some_of(data, ~data.pairs[column].to_numpy(bool))
        return data

    def plain_data(self, data: Inspections) -> Inspections:
        """The pairs that `markov_hazard` would keep."""
        return as_read(self._not_lost(data), censored=True)

    # What only some terms offer.

    @cached_property
    def frailties(self) -> list[Any]:
        """The terms that give groups a frailty."""
        return [term for term in self.terms if isinstance(term, Frailties)]

    @cached_property
    def field(self) -> Placed | None:
        """The term with a field over a map, if there is one."""
        return next((term for term in self.terms if isinstance(term, Placed)), None)

    @cached_property
    def repairs(self) -> Repairable | None:
        """The term of logged repairs, if there is one."""
        return next((term for term in self.terms if isinstance(term, Repairable)), None)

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

    def marked_lost(self, records: pd.DataFrame) -> Mask:
        """Which records start a pair that is marked as lost, whose later rating means nothing."""
        return np.any(
            [np.zeros(len(records), bool), *(x.marked_lost(records) for x in self.terms)], axis=0
        )

    def unseen(self, data: Inspections, posterior: xr.Dataset) -> pd.DataFrame:
        """The probabilities of the ratings that no inspection shows, by the last term with any."""
        for term in reversed(self.terms):
            table = term.unseen(self, data, posterior)
            if table is None:
                continue
            if table.isna().any(axis=None):
                raise not_estimable("The unseen ratings")
            return table
        raise WearlineError("Only models with Misrating or Repairs have unseen ratings.")

    def predict(self, data: Any, posterior: xr.Dataset, new: pd.DataFrame, rng: Any) -> Floats:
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
        """Those that have a rate."""
        return self.regression.moves

    @property
    def counts_repairs(self) -> bool:
        """Moves up hold the repairs that were usual."""
        return self.moves.improve

    @property
    def exactly_timed(self) -> tuple[int, ...]:
        """The ratings of ``exact=``, by position."""
        return tuple(k for term in self.terms for k in getattr(term, "exact", ()))

    @property
    def ends_of_life(self) -> tuple[int, ...]:
        """The final ratings. The worst of a one-way model is a grade, unless it is timed."""
        final = np.flatnonzero(self.moves.final).tolist()
        return tuple(k for k in final if not self.moves.one_way or k in self.exactly_timed)

    def stopped_at(self, target: Mask) -> "HazardModel":
        """The model in whose futures some ratings are never left, for the time to reach them."""
        return replace(self, target=tuple(target.tolist()))

    @property
    def typical(self) -> Mapping[str, Any]:
        """Every column that a forecast reads, with its value for the typical asset."""
        known, past = self.regression.design.typical, self.regression.past
        typical = {name: x for name, x in known.items() if name not in past}
        return reduce(lambda x, term: term.typical(x), self.terms, typical)

    @property
    def defaults(self) -> Mapping[str, Any]:
        """The columns that a forecast may leave out: a new asset has no past."""
        own = {name: x for term in self.terms for name, x in term.defaults.items()}
        return dict.fromkeys(self.regression.past, 0.0) | own

    @property
    def carried(self) -> list[str]:
        """The columns of the fit's pairs that an asset's earlier records bring along."""
        return [name for term in self.terms for name in term.carried]

    @property
    def width(self) -> int:
        """The values that a forecast holds for each rating, which bounds its chunks."""
        return prod(
            (term.width for term in self.terms), start=times_since_a_drop(self.regression)
        ) * (1 + len(self.regression.allowed) // 4)

    @property
    def reads_histories(self) -> bool:
        """Whether an asset's earlier records bear on its future."""
        return bool(self.regression.past) or any(term.reads_histories for term in self.terms)

    def with_past(self, rows: pd.DataFrame, histories: Histories | None) -> pd.DataFrame:
        """The rows with the covariates of their past: as a row gives them, or else its records."""
        rows = reduce(lambda x, term: term.with_past(x, histories), self.terms, rows)
        if histories is None:
            return rows
        for name in (x for x in self.defaults if x in histories.records):
            header = find_column(name, rows.columns) or name
            given, recorded = rows.get(header, np.nan), histories[name][histories.last]
            rows = rows.assign(**{header: np.where(pd.isna(given), recorded, given)})
        return rows

    def identified(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """The rows with a group's name of its own for each that shares its frailty with none."""
        return reduce(lambda x, term: term.identified(x), self.terms, covariates)

    def as_pairs(self, covariates: pd.DataFrame, years_ago: Any = 0.0) -> pd.DataFrame:
        """Assets with the columns that the terms add, as for pairs that began some years ago."""
        return reduce(lambda x, term: term.as_pairs(x, years_ago), self.terms, covariates)

    def can_forecast(self, covariates: pd.DataFrame) -> Mask:
        """Which rows hold values that the formula and the terms can take."""
        table = self.as_pairs(self.identified(covariates))
        each = [term.can_forecast(table) for term in self.terms]
        return np.all([self.regression.design.accepts(table), *each], axis=0)

    def future(self, assets: Assets) -> Future:
        """The regression's hazards with the terms' factors, and then each term's change in turn."""
        regression, table = self.regression, self.as_pairs(assets.covariates)
        if regression.past and not all(term.only_offsets for term in self.terms):
            raise WearlineError(
                f"{regression.past[0]!r} changes as an asset ages, and forecasts advance it only "
                "in markov_hazard, with or without frailties and a field. Refit without the "
                "covariate; AgeBands can stand for age."
            )
        multipliers = [x for term in self.terms if (x := term.multiplier(table)) is not None]
        changes = [y for term in self.terms if (y := term.change(self, assets)) is not None]
        base = (
            stepped_future(regression, assets) if regression.past else self._constant(table, assets)
        )

        def future(draws: xr.Dataset, unknown: UnknownFrailties) -> Process:
            factor = prod((each(draws, unknown) for each in multipliers), start=np.ones((1, 1, 1)))
            process = base(draws)
            if multipliers:
                process = process.scaled(slice(None), factor)
            for change in changes:
                process = change(process, draws, factor, unknown)
            return process

        return future

    def _constant(self, table: pd.DataFrame, assets: Assets) -> Callable[[xr.Dataset], Any]:
        x, log_hazards = self.regression.design.matrix(table), self.regression.log_hazards
        kind: Any = ConstantHazards
        if not self.moves.one_way:
            kind = partial(MultistateChain, moves=self.moves, target=np.array(self.target, bool))
        return lambda draws: kind(exp_hazards(log_hazards(draws, x)), assets.rating)


def without_helpers(draws: xr.Dataset) -> xr.Dataset:
    """The draws less the variables that only a reduced model has."""
    return draws.drop_vars([name for name in draws.data_vars if str(name).startswith("_")])


def _by_asset(data: Inspections, likelihood: RatingLikelihood) -> Callable[[Point], Floats] | None:
    """Each asset's log-likelihood, if the data have ids to cluster by."""
    if (column := roles_of(data).asset) is None:
        return None
    first = likelihood.runs.first
    assets, weight = pd.factorize(data.pairs[column])[0][first], likelihood.pairs.weight[first]
    return lambda point: np.bincount(assets, weight * likelihood.logp(point)).astype(float)
