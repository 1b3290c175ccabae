"""What a term may do to a model of ratings. A term overrides only the hooks that it needs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._assets import Assets, Histories
from wearline.core._description import ReducedModel
from wearline.core._draws import samples
from wearline.core._json import Named
from wearline.core._moves import Moves
from wearline.core._prior import Prior
from wearline.core._process import Process
from wearline.core._types import Method
from wearline.core._unknowns import UnknownFrailties
from wearline.data.inspections._inspections import Inspections
from wearline.models import _priors
from wearline.models._pytensor import Tensor
from wearline.models.ratings._regression import Regression

if TYPE_CHECKING:
    from wearline.models.ratings._description import HazardModel
    from wearline.models.ratings._likelihood import RatingLikelihood

Values: TypeAlias = Mapping[str, Any]  # the model's variables by name: tensors, or one draw
Priors: TypeAlias = Mapping[str, Prior]
# From draws to a factor on the hazards, as (draw, asset, 1) or (draw, asset, rating).
Multiplier: TypeAlias = Callable[[xr.Dataset, UnknownFrailties], Floats]
# From a future, its draws and the factor on its hazards, to the future with a term in it.
Change: TypeAlias = Callable[[Any, xr.Dataset, Any, UnknownFrailties], Process]


class Offsets(NamedTuple):
    """What a term adds to the log hazards of some rows.

    Attributes
    ----------
    unit
        For each row, which offset it takes: that of its group, say, or of its place.
    at
        From the variables to the offsets, as (unit) or (unit, rating). It gets tensors or arrays.
    """

    unit: Integers
    at: Callable[[Values], Any]


class Cuts(NamedTuple):
    """Moments within pairs at which the hazards change, or a matrix moves the rating.

    ``years`` count from the pair's start, and are NaN for a repair without a date. ``matrix`` is -1
    where there is none.
    """

    pair: Integers
    years: Floats
    matrix: Integers


class Records(NamedTuple):
    """How true ratings become records, as tensors or arrays.

    Attributes
    ----------
    error
        The probability of each record, as (true, recorded).
    kept
        By the true rating at its end, the probability that a pair is not lost.
    initial
        The weight of each true rating at a history's first record.
    matrices
        What repairs do, as (kind, before, restored).
    """

    error: Any
    kept: Any
    initial: Any
    matrices: Any


@dataclass(frozen=True)
class Term(Named):
    """One extension of the Markov hazard model: a frozen dataclass of plain values.

    Its fields are its options and what it learns from the data, and they are saved with the fit.
    ``priors`` holds the prior of each of its parameters, by the label that a summary shows.
    """

    priors: Priors = field(default_factory=dict, kw_only=True)

    position: ClassVar[int] = 100  # among a model's terms, which take their turns in this order
    repeatable: ClassVar[bool] = False
    only_offsets: ClassVar[bool] = True  # whether all that it does is add to the log hazards
    bounded: ClassVar[tuple[str, ...]] = ()  # as in `ReducedModel`

    # Making the model, in this order.

    def admit(self, data: Inspections, terms: Sequence["Term"]) -> tuple[Self, Inspections]:
        """Refuse other terms or the data; take in improved pairs; and add columns to the pairs."""
        return self, data

    def screen(self, data: Inspections) -> Inspections:
        """Set aside the pairs that the term cannot use."""
        return data

    def for_design(self, data: Inspections, formula: str) -> tuple[Inspections, str]:
        """The pairs and the formula that the regression learns its design from."""
        return data, formula

    @property
    def moves(self) -> Moves | None:
        """The moves that have a rate, if the term says which."""
        return None

    @property
    def prior_names(self) -> tuple[str, ...]:
        """The keys of the user's ``priors=`` that are this term's."""
        return ()

    def learn(self, data: Inspections, regression: Regression, priors: Priors) -> Self:
        """The term with its priors, and with whatever else it takes from the data."""
        return self

    # Its parameters.

    def mean_stay(self, model: "HazardModel") -> Tensor:
        """The mean stay in each rating at a rate of 1, or None if rates change within a stay."""
        return 1.0

    def variables(self, model: "HazardModel") -> dict[str, Tensor]:
        """Add the term's variables to the PyMC model in context."""
        return {}

    def reduced_variables(
        self, model: "HazardModel", data: Inspections, method: Method, values: Values
    ) -> dict[str, Tensor]:
        """The same on a scale that suits `fit`. A helping variable's name begins with `_`."""
        return self.variables(model)

    def reduced(
        self, model: "HazardModel", data: Inspections, method: Method
    ) -> ReducedModel | None:
        """A reduced model on kernels of the term's own, if those serve all the model's terms."""
        return None

    @property
    def hierarchical(self) -> bool:
        """As in `ReducedModel`."""
        return False

    @property
    def caution(self) -> float:
        """As in `ReducedModel`."""
        return 1.0

    def each_prior(self, name: str) -> list[Prior]:
        """The priors of one variable's entries."""
        return [x for label, x in self.priors.items() if label.split("[")[0] == name]

    # Its part in the likelihood.

    def offsets(self, table: pd.DataFrame) -> Offsets | None:
        """What the term adds to the log hazards of some pairs or assets."""
        return None

    def step_offsets(self, table: pd.DataFrame, begin: Floats, years: Floats) -> Offsets | None:
        """The same for steps that ``begin`` some years into their pairs, if that changes."""
        return None

    def cuts(self, table: pd.DataFrame, years: Floats) -> Cuts | None:
        """Where the term divides pairs of some lengths into steps."""
        return None

    def during(self, table: pd.DataFrame, years: Floats) -> pd.DataFrame:
        """The covariates as they are some years into each pair."""
        return table

    def records(self, values: Values, records: Records) -> Records:
        """How the term changes the way from true ratings to records."""
        return records

    @property
    def reach(self) -> int:
        """By how many ratings a record may be wrong. If any, the likelihood is of histories."""
        return 0

    @property
    def lost_column(self) -> str | None:
        """The column that marks the pairs whose later rating was lost."""
        return None

    @property
    def conditional(self) -> bool:
        """Whether each pair is conditional on having been kept."""
        return False

    def likelihood(self, markov: "RatingLikelihood") -> "RatingLikelihood":
        """Another law for the same pairs, if the term's process is not Markov."""
        return markov

    def known_exactly(self) -> Sequence[int]:
        """The positions of the ratings that are never recorded wrongly."""
        return ()

    def moves_ratings(self, table: pd.DataFrame) -> Mask:
        """The pairs in which the term may improve the true rating."""
        return np.zeros(len(table), bool)

    def marked_lost(self, records: pd.DataFrame) -> Mask:
        """Which records start a pair that the user has marked as lost."""
        return np.zeros(len(records), bool)

    # Its words.

    @property
    def statement(self) -> str:
        """The term in sentences, for a methods section."""
        return ""

    def amend_statement(self, statement: str, regression: Regression) -> str:
        """The model's statement with the term's."""
        return f"{statement} {self.statement}".strip()

    def units(self, units: dict[str, str]) -> dict[str, str]:
        """The variables that a summary shows, each with its unit, given those so far."""
        return units | {label.split("[")[0]: "" for label in self.priors}

    def findings(self, model: "HazardModel", data: Inspections, posterior: xr.Dataset) -> list[str]:
        """What the data leave undetermined, in words, with what to do."""
        return []

    def unseen(self, model: "HazardModel", data: Inspections, draws: xr.Dataset) -> Any:
        """A table of the true ratings that no inspection shows, or None."""
        return None

    # Its part in forecasts.

    def typical(self, typical: dict[str, Any]) -> dict[str, Any]:
        """The typical asset's value in each column that a forecast reads, given those so far."""
        return typical

    @property
    def defaults(self) -> Mapping[str, Any]:
        """Further columns that a forecast reads, with their values where they are left out."""
        return {}

    @property
    def carried(self) -> tuple[str, ...]:
        """The columns of the fit's pairs that an asset's earlier records should bring along."""
        return ()

    @property
    def reads_histories(self) -> bool:
        """Whether an asset's earlier records bear on its future."""
        return bool(self.defaults)

    @property
    def width(self) -> int:
        """By how many times the term multiplies the values that a forecast holds."""
        return 1

    def with_past(self, rows: pd.DataFrame, histories: Histories | None) -> pd.DataFrame:
        """Assets as last inspected, with the columns in ``defaults`` as their records give them."""
        return rows

    def identified(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """Assets with a group's name of its own for each that shares its frailty with none."""
        return covariates

    def as_pairs(self, covariates: pd.DataFrame, years_ago: Any = 0.0) -> pd.DataFrame:
        """Assets with the columns that `admit` adds, as for pairs that began some years ago."""
        return covariates

    def can_forecast(self, covariates: pd.DataFrame) -> Mask:
        """Which assets hold values that the term can take."""
        return np.ones(len(covariates), bool)

    def multiplier(self, covariates: pd.DataFrame) -> Multiplier | None:
        """The factor on some assets' hazards. By default it follows from `offsets`."""
        if (offsets := self.offsets(covariates)) is None:
            return None
        return lambda draws, _: np.exp(np.atleast_3d([offsets.at(x) for x in samples(draws)]))[
            :, offsets.unit
        ]

    def change(self, model: "HazardModel", assets: Assets) -> Change | None:
        """What the term does to some assets' future, beyond a factor on their hazards."""
        return None


def positive_priors(
    given: Priors, name: str, default: Prior, labels: Sequence[Any] | None = None
) -> dict[str, Prior]:
    """For `Term.priors`: the user's prior or else the default, of a scalar or of some entries."""
    each = labelled_priors(given, name, default, labels)
    _priors.check_positive(name, each.values())
    return each


def labelled_priors(
    given: Priors, name: str, default: Prior, labels: Sequence[Any] | None = None
) -> dict[str, Prior]:
    """The same for a parameter of any sign."""
    prior = _priors.check_priors({name: given.get(name, default)}, [name])[name]
    names = [name] if labels is None else [f"{name}[{label}]" for label in labels]
    return dict(zip(names, _priors.for_each(prior, name, len(names)), strict=True))
