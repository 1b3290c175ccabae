"""The description of `network_model`'s models: of one series, or of one component among several."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._assets import AGE, CALENDAR_YEAR, Assets, Histories
from wearline.core._description import Description, LaplaceStatement, ReducedModel
from wearline.core._errors import WearlineError, listing
from wearline.core._meaning import Meaning
from wearline.core._moves import Moves
from wearline.core._prior import Prior
from wearline.core._scale import Scale, label_key
from wearline.core._types import Method
from wearline.core._unknowns import UnknownFrailties
from wearline.data.files._table import find_column
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs, roles_of
from wearline.data.inspections._runs import follows
from wearline.data.inspections._sightings import year_of
from wearline.models._pytensor import Tensor
from wearline.models.network._building import Series, build, reduced
from wearline.models.network._calendar import FittedYears
from wearline.models.network._future import MaintainedFuture, Start
from wearline.models.network._likelihood import YearlyLikelihood, end_chances
from wearline.models.network._parameters import Parameters
from wearline.models.network._steering import steered
from wearline.models.network._trend import PoorTrend
from wearline.models.terms._frailty import FrailtyTerm

SAME = "the same"  # as another component's rating: that of the component which is forecast
_UNITS = {
    "intercept": "log odds",
    "state_effect": "log odds ratio",
    "beta": "log odds ratio per unit",
}
_UNITS |= dict.fromkeys(["year_walk", "year_noise", "rating_walk", "rating_noise"], "log odds")


@dataclass(frozen=True)
class NetworkModel(Description):
    """A `Description` and a `Deterioration` of the component at some ``position``.

    Attributes
    ----------
    components
        Their names, which also head the columns of their ratings; none for a model of one.
    ends
        As (component, before, after): the weighted counts of the yearly moves.
    age_column
        That of the fit's pairs which holds the age by construction.
    notes
        The parts of the model that were left out, and why.
    lowest
        Whether simulated paths are of the worst of the components.
    trend
        That of the poor share, if the futures carry it.
    keyed_paths
        Whether each year of each path has random numbers of its own, so that paths with and
        without the trend can be compared.
    """

    parameters: Parameters
    calendar: FittedYears
    components: tuple[str, ...]
    ends: tuple[tuple[tuple[float, ...], ...], ...]
    frailties: tuple[FrailtyTerm, ...]
    age_column: str
    notes: tuple[str, ...]
    position: int = 0
    lowest: bool = False
    trend: PoorTrend | None = None
    keyed_paths: bool = False

    is_of_inventory: ClassVar[bool] = True
    kind: ClassVar[str] = "network_model"
    counts_repairs: ClassVar[bool] = True
    by_years: ClassVar[bool] = True
    meaning: ClassVar[Meaning] = Meaning.RECORDED
    ends_of_life: ClassVar[tuple[int, ...]] = ()
    exactly_timed: ClassVar[tuple[int, ...]] = ()
    field: ClassVar[None] = None
    repairs: ClassVar[None] = None
    carried: ClassVar[tuple[str, ...]] = ()
    reads_histories: ClassVar[bool] = True
    width: ClassVar[int] = 12

    @property
    def deterioration(self) -> Self:
        """It advances assets by whole years."""
        return self

    @property
    def steerable(self) -> Self:
        """Its futures may carry the trend of the poor share."""
        return self

    @property
    def omissions(self) -> tuple[str, ...]:
        """The parts of the model that were left out, and why."""
        return self.notes

    @property
    def prefixes(self) -> list[str]:
        """What the names of each component's variables begin with."""
        return [f"{x}_" for x in self.components] or [""]

    @property
    def others(self) -> list[str]:
        """The columns of the other components' ratings."""
        return [x for k, x in enumerate(self.components) if k != self.position]

    @cached_property
    def end_counts(self) -> Floats:
        """``ends``, as an array."""
        return np.array(self.ends)

    # The model in words.

    @property
    def statement(self) -> str:
        """The model, for a methods section."""
        return self._statement(frailty_law="gamma")

    @property
    def laplace_statement(self) -> LaplaceStatement:
        """The model with the log-normal frailties that `approximate` takes, and how it works."""
        method = (
            "The posterior was approximated by Laplace's method given the scales of the years' "
            "effects, which were integrated over by importance sampling."
        )
        if self.frailties:
            method += (
                " So was each phi. A frailty has the mean 1, and its logarithm the variance 1/phi."
                " The prior of an intercept of the move down applies at the median frailty."
            )
        return LaplaceStatement(model=self._statement(frailty_law="log-normal"), method=method)

    def _statement(self, frailty_law: str) -> str:
        parameters = self.parameters
        parts = list(parameters.states.names)
        if parameters.has_phases:
            parts.append("a hidden phase, fast or slow")
        if parameters.design.terms:
            parts.append(f"the formula {parameters.design.formula}")
        for term in self.frailties:
            parts.append(f"a {frailty_law} frailty by {term.group}, on the move down")
        joint = f" of each of {listing(self.components)}" if self.components else ""
        return " ".join(
            [
                f"The network is modelled as it was maintained, from {self.calendar.first} to "
                f"{self.calendar.last}. The pairs are of successive years, and a year without an "
                "inspection carries the last rating forward. "
                f"Each year the rating{joint} stays, moves down, moves up by "
                "one, or moves up by more. The log odds of each move depend on the rating, the "
                f"calendar year, and: {'; '.join(parts)}. The effects of years, one for all "
                "ratings and one for each, are a random walk plus noise. Where a move ends "
                f"follows the counts, with a half-life of four years.{parameters.mixing.statement}",
                *([] if self.trend is None else [self.trend.statement(self.scale)]),
                *self.notes,
            ]
        )

    @property
    def units(self) -> Mapping[str, str]:
        """The variables that a summary shows, each with its unit."""
        units = {name: x for name, x in _UNITS.items() if name in self.parameters.each_prior}
        return units | {x.prior_names[0]: "1/variance of frailty" for x in self.frailties}

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter, by its label."""
        return self.parameters.priors | {
            k: x for own in self.frailties for k, x in own.priors.items()
        }

    # The PyMC models.

    def variables(self, prefix: str, *, reduced: bool, state_dim: str) -> dict[str, Tensor]:
        """Add one component's variables to the model in context.

        A reduced model has the log frailties in units of their deviation, with an exact Jacobian.
        Only its graph may hold a product of matrices, of which PyTensor's C back end would warn.
        """
        product = pt.dot if reduced else lambda a, b: (a[..., None] * b).sum(axis=1)
        values = self.parameters.variables(prefix, product, state_dim)
        for term in self.frailties:
            pm.modelcontext(None).add_coord(term.dims[0], term.groups)
            phi = term.phi(prefix)
            name = prefix + term.variable
            if not reduced:
                values[term.variable] = pm.Gamma(name, phi, phi, dims=term.dims)
                continue
            logs = pm.Flat(f"_{name}", dims=term.dims) / pt.sqrt(phi)
            prior = phi * (logs - pt.expm1(logs) - 1) + (phi - 0.5) * pt.log(phi) - pt.gammaln(phi)
            pm.Potential(f"{name}_prior", prior.sum())
            values[term.variable] = pm.Deterministic(name, pt.exp(logs), dims=term.dims)
        return values

    def build(self, data: Inspections) -> pm.Model:
        """The model, with an observed entry for each history."""
        return build([Series("", self, self.likelihood(data))])

    def reduced(self, data: Inspections, method: Method) -> ReducedModel:
        """The same with the likelihood as one number."""
        return reduced([Series("", self, self.likelihood(data))], method)

    def ratings_in(self, table: pd.DataFrame, own: Integers) -> Integers:
        """As (row, component). A component that an asset lacks, or that is not rated, has -1."""
        columns = []
        places = self.scale.positions | {label_key(SAME): -2}
        for name in self.others:
            codes, labels = pd.factorize(table[name])
            found = np.array([*(places.get(label_key(x), -1) for x in labels), -1])[codes]
            columns.append(np.where(found == -2, own, found))
        return np.column_stack([*columns[: self.position], own, *columns[self.position :]])

    def likelihood(self, data: Inspections) -> YearlyLikelihood:
        """The law of one component's yearly pairs."""
        pairs = data.pairs
        start, end, *_ = coded_pairs(data)
        return YearlyLikelihood(
            self.parameters,
            end_chances(self.end_counts[self.position]),
            start,
            end,
            follows(data),
            year_of(pairs[roles_of(data).time]) - self.calendar.first,
            len(self.parameters.years),
            pairs[self.age_column].to_numpy(float),
            np.delete(self.ratings_in(pairs, start), self.position, axis=1),
            self.parameters.centred(pairs),
            [term.offsets(pairs) for term in self.frailties],
            data,
        )

    # The trend.

    @property
    def carries_trend(self) -> bool:
        """Whether its futures are drawn towards the trend of the poor share."""
        return self.trend is not None and bool(self.trend.offsets)

    def steered(self, data: Inspections, posterior: xr.Dataset) -> Self:
        """With the offsets of its trend under these draws."""
        return replace(self, trend=steered(self, [data], posterior))

    def without_trend(self) -> Self:
        """The same, on the same random numbers, with no trend."""
        return replace(self, trend=None)

    # Forecasts.

    @property
    def scale(self) -> Scale:
        """The ratings."""
        return self.parameters.scale

    @property
    def moves(self) -> Moves:
        """From any rating to any other."""
        return Moves(self.scale, tuple(permutations(range(len(self.scale)), 2)))

    @property
    def group(self) -> str | None:
        """The column of the groups that the variable ``frailty`` belongs to."""
        return self.frailties[0].group if self.frailties else None

    @property
    def typical(self) -> Mapping[str, Any]:
        """Every column that a forecast reads, with its value for the typical asset."""
        typical = self.parameters.design.typical | dict.fromkeys(self.others, SAME)
        for term in self.frailties:
            typical = {**term.inputs.typical, **typical}
        return typical

    @property
    def defaults(self) -> Mapping[str, Any]:
        """An asset is new at the last date on record, unless it is given an age or a date."""
        ages = {} if self.parameters.states.log_age is None else {AGE: 0.0}
        return ages | {CALENDAR_YEAR: self.calendar.present}

    def with_past(self, rows: pd.DataFrame, histories: Histories | None) -> pd.DataFrame:
        """The rows with their ages."""
        assert histories is not None, "the fit's own data have dates"
        header = find_column(AGE, rows.columns) or AGE
        age = histories[AGE][histories.last]
        given = pd.to_numeric(rows.get(header, np.nan), errors="coerce")
        age = np.where(np.isnan(age), given, age)
        ages = {header: np.where(age >= 0, age, np.nan)} if AGE in self.defaults else {}
        return rows.assign(**ages)

    @property
    def may_be_unknown(self) -> tuple[str, ...]:
        """An unknown age counts as the usual one."""
        return (AGE,)

    def identified(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """The rows as they are: every group has a name."""
        return covariates

    def can_forecast(self, covariates: pd.DataFrame) -> Mask:
        """Which rows hold values that the formula and the frailties can take."""
        each = [term.can_forecast(covariates) for term in self.frailties]
        return np.all([self.parameters.design.accepts(covariates), *each], axis=0)

    def future(self, assets: Assets) -> Callable[[xr.Dataset, UnknownFrailties], MaintainedFuture]:
        """Lay the assets' pasts out once, for any draws."""
        start = Start.of(self, assets)
        multipliers = [term.multiplier(assets.covariates) for term in self.frailties]

        def future(draws: xr.Dataset, unknown: UnknownFrailties) -> MaintainedFuture:
            frailty = np.ones((len(self.prefixes), draws.sizes["sample"], len(assets)))
            drawn = replace(unknown, treatment="draw")
            for own, prefix in zip(frailty, self.prefixes, strict=True):
                for multiplier in multipliers:
                    own *= multiplier(without_prefix(draws, prefix), drawn)[..., 0]
            return MaintainedFuture(self, start, draws, frailty, unknown)

        return future

    def stopped_at(self, target: Mask) -> Self:
        """The model as it is, since its futures refuse to give a time to any rating."""
        return self

    def marked_lost(self, records: pd.DataFrame) -> Mask:
        """No pair is lost."""
        return np.zeros(len(records), bool)

    def unseen(self, data: Inspections, posterior: xr.Dataset) -> pd.DataFrame:
        """There are none."""
        raise WearlineError("Only models with Misrating or Repairs have unseen ratings.")


def without_prefix(draws: xr.Dataset, prefix: str) -> xr.Dataset:
    """One component's variables, without their prefix."""
    names = {x: str(x).removeprefix(prefix) for x in draws.data_vars if str(x).startswith(prefix)}
    return draws[list(names)].rename(names)
