"""The parts of a model of ratings that a term may change, each with a small interface.

A term derives from the class of the part that it changes, and overrides only what it needs.

- A `RateTerm` adds to each move's log rate. A `TimedRateTerm` adds something that changes in time.
- A `ProcessTerm` says which moves exist, and how time passes.
- A `RecordTerm` says how the true rating becomes a record.

What all of them share is in `Term`: how a term meets the data, its parameters, and its words.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._assets import Assets, Histories
from wearline.core._description import ReducedModel
from wearline.core._draws import samples
from wearline.core._errors import DataError, counted, listing
from wearline.core._messages import Message
from wearline.core._prior import Prior
from wearline.core._process import Process
from wearline.core._types import Method
from wearline.core._unknowns import UnknownFrailties
from wearline.data.inspections._censoring import Censoring
from wearline.data.inspections._inspections import Inspections
from wearline.models import _priors
from wearline.models._pytensor import Tensor
from wearline.models.ratings._regression import EFFECT_UNIT, Regression

if TYPE_CHECKING:
    from wearline.models.ratings._description import HazardModel
    from wearline.models.ratings._likelihood import RatingLikelihood
    from wearline.models.ratings._term_list import TermList

# The model's variables by name. They are tensors in a graph, and arrays at one draw.
Values: TypeAlias = Mapping[str, Tensor]
Priors: TypeAlias = Mapping[str, Prior]
# From draws to a factor on the hazards, as (draw, asset, 1) or (draw, asset, rating).
Multiplier: TypeAlias = Callable[[xr.Dataset, UnknownFrailties], Floats]
# From a process, its draws and the factor on its hazards, to the process with a term in it.
Change: TypeAlias = Callable[[Any, xr.Dataset, Floats, UnknownFrailties], Process]
# The terms that other code asks for by name. All but "moves" have a protocol in core/.
Role: TypeAlias = Literal["frailty", "field", "repairs", "moves"]


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """What `fit` should know of a term's posterior. `ReducedModel` describes each attribute."""

    hierarchical: bool = False
    caution: float = 1.0
    bounded: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """What a term reads of an asset, in order to forecast it.

    Attributes
    ----------
    typical
        The columns that every asset must have, with their values for the typical asset.
    defaults
        The columns that an asset may lack, with the values that it then has.
    derived
        The columns that the term works out by itself, and adds to the formula.
    carried
        The columns of the fit's pairs that an asset's earlier records should bring along.
    histories
        Whether an asset's earlier records bear on its future.
    width
        By how many times the term multiplies the values that a forecast holds in memory.
    """

    typical: Mapping[str, Any] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    derived: tuple[str, ...] = ()
    carried: tuple[str, ...] = ()
    histories: bool = False
    width: int = 1


@dataclass(frozen=True)
class Term:
    """One extension of the Markov hazard model: a frozen dataclass of plain values.

    Its fields are its options and what it learns from the data, and they are saved with the fit.
    ``priors`` holds the prior of each of its parameters, by the label that a summary shows.
    """

    priors: Priors = field(default_factory=dict, kw_only=True)

    position: ClassVar[int] = 100  # among a model's terms, which take their turns in this order
    role: ClassVar[Role | None] = None

    # Meeting the data, in this order.

    def admit(self, data: Inspections, terms: "TermList") -> tuple[Self, Inspections]:
        """Find the term's columns, refuse what it cannot go with, and take in improved pairs."""
        return self, data

    def screen(self, data: Inspections) -> Inspections:
        """Set aside the pairs that the term cannot use."""
        return data

    @property
    def prior_names(self) -> tuple[str, ...]:
        """The keys of the user's ``priors=`` that belong to this term."""
        return ()

    def learn(self, data: Inspections, regression: Regression, priors: Priors) -> Self:
        """The term with its priors, and with whatever else it takes from the data."""
        return self

    # Its parameters.

    def variables(self, model: "HazardModel") -> dict[str, Tensor]:
        """Add the term's variables to the PyMC model in context, and give them by name."""
        return {}

    @property
    def geometry(self) -> Geometry:
        """What `fit` should know of their posterior."""
        return Geometry()

    # Its words.

    @property
    def statement(self) -> str:
        """The term in sentences, for a methods section."""
        return ""

    @property
    def units(self) -> dict[str, str]:
        """The variables that a summary shows, each with its unit."""
        return dict.fromkeys(map(variable_of, self.priors), "")

    def findings(
        self, model: "HazardModel", data: Inspections, posterior: xr.Dataset
    ) -> list[Message]:
        """What the data leave undetermined, with what to do about it."""
        return []

    # Its part in forecasts.

    @property
    def inputs(self) -> Inputs:
        """What it reads of an asset."""
        return Inputs()

    def change(self, model: "HazardModel", assets: Assets) -> Change | None:
        """What the term does to some assets' future, beyond a constant factor on their hazards."""
        return None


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
    at: Callable[[Values], Tensor]


@dataclass(frozen=True)
class RateTerm(Term):
    """A term that adds to the log rates. Most need only `offsets`, which serves forecasts too."""

    def offsets(self, table: pd.DataFrame) -> Offsets | None:
        """What the term adds to the log hazards of some pairs or assets, for all time."""
        return None

    def can_forecast(self, covariates: pd.DataFrame) -> Mask:
        """Which assets hold values that the term can take. By default, none may be missing."""
        return covariates[list(self.inputs.typical)].notna().all(axis=1).to_numpy()

    def multiplier(self, covariates: pd.DataFrame) -> Multiplier | None:
        """The factor on some assets' hazards. By default it follows from `offsets`."""
        refused = ~self.can_forecast(covariates)
        if refused.any() and self.inputs.typical:
            columns = " or ".join(map(repr, self.inputs.typical))
            raise DataError(
                f"{columns} is missing or impossible for {counted(int(refused.sum()), 'asset')} "
                f"({listing(covariates.index[refused], 5)}). Correct those, or leave them out."
            )
        offsets = self.offsets(covariates)
        if offsets is None:
            return None

        def multiplier(draws: xr.Dataset, _: UnknownFrailties) -> Floats:
            by_unit = np.atleast_3d([offsets.at(point) for point in samples(draws)])
            return np.exp(by_unit)[:, offsets.unit]

        return multiplier

    # Two ways to be faster, for a term with many latent variables.

    def reduced_variables(
        self, model: "HazardModel", data: Inspections, method: Method, values: Values
    ) -> dict[str, Tensor]:
        """`variables` on a scale that suits `fit`. A helping variable's name begins with `_`."""
        return self.variables(model)

    def reduced(
        self, model: "HazardModel", data: Inspections, method: Method
    ) -> ReducedModel | None:
        """A reduced model on kernels of the term's own, if those serve all the model's terms."""
        return None


class Cuts(NamedTuple):
    """Moments within pairs: which ``pair`` each is in, and how many ``years`` after its start."""

    pair: Integers
    years: Floats


class StepRates(NamedTuple):
    """What sets the rates in some steps: their ``covariates``, and any further ``offsets``."""

    covariates: pd.DataFrame
    offsets: Offsets | None = None


@dataclass(frozen=True)
class TimedRateTerm(RateTerm):
    """A term of rates that change with a clock, such as the asset's age or the calendar.

    It implements all of these, and `Term.change` for its forecasts.
    """

    def cuts(self, table: pd.DataFrame, years: Floats) -> Cuts | None:
        """Where the rates jump within pairs of some lengths, which divides those into steps."""
        raise NotImplementedError

    def in_steps(self, table: pd.DataFrame, begin: Floats, years: Floats) -> StepRates:
        """The rates of steps that ``begin`` some years into their pairs, and last ``years``."""
        raise NotImplementedError

    def with_past(self, rows: pd.DataFrame, histories: Histories | None) -> pd.DataFrame:
        """Assets as last inspected, with the clock set as their records give it."""
        raise NotImplementedError

    def as_pairs(self, covariates: pd.DataFrame, years_ago: Floats | float) -> pd.DataFrame:
        """Assets with the columns that `admit` adds, as for pairs that began some years ago."""
        raise NotImplementedError


@dataclass(frozen=True)
class ProcessTerm(Term):
    """A term that changes which moves exist, or how time passes."""

    def law(self, regression: Regression) -> "Law | None":
        """What stands in place of the one-way Markov process. A model has one such term at most."""
        return None

    def may_improve(self, table: pd.DataFrame) -> Mask:
        """The pairs in which the term may improve the true rating."""
        return np.zeros(len(table), bool)


@dataclass(frozen=True, kw_only=True)
class Law:
    """The process that ratings follow. The defaults are those of the Markov hazard model.

    Attributes
    ----------
    statement
        The sentences that open a methods section.
    likelihood
        From the one-way likelihood of some pairs to this law's.
    mean_stay
        Gives the mean stay in each rating at a rate of 1. It is called first in the model's
        context, so it may add the variables on which that depends.
    effect_unit
        What a coefficient of the formula measures.
    """

    statement: str
    likelihood: Callable[["RatingLikelihood"], "RatingLikelihood"] = lambda markov: markov
    mean_stay: Callable[[], Tensor] = lambda: 1.0
    effect_unit: str = EFFECT_UNIT


@dataclass(frozen=True, kw_only=True)
class Recording:
    """How records may differ from true ratings. The defaults are of records that never do.

    Attributes
    ----------
    reach
        By how many ratings a record may be wrong. If by any, the likelihood is of histories.
    certain
        The ratings, by position, that are never recorded wrongly.
    exact
        The ratings, by position, whose first record has the very date of the move.
    censoring
        The codes that stand for any of several ratings.
    lost_column, lost_marks
        The column of the fit's pairs that marks those whose later rating was lost; and the user's
        column that it came from.
    conditional
        Whether the lost pairs left no trace, so that each pair is conditional on having been kept.
    """

    reach: int = 0
    certain: tuple[int, ...] = ()
    exact: tuple[int, ...] = ()
    censoring: Censoring = ()
    lost_column: str | None = None
    lost_marks: str | None = None
    conditional: bool = False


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
    """

    error: Tensor
    kept: Tensor
    initial: Tensor


@dataclass(frozen=True)
class RecordTerm(Term):
    """A term that changes how the true rating becomes a record."""

    @property
    def recording(self) -> Recording:
        """The ways in which it lets records differ from true ratings."""
        return Recording()

    def records(self, values: Values, records: Records) -> Records:
        """The probabilities of the records with this term, given those without it."""
        return records


def variable_of(label: str) -> str:
    """The name of the variable in a summary's label: ``shape`` for ``shape[7]``."""
    return label.partition("[")[0]


def priors_of(priors: Priors, variable: str) -> list[Prior]:
    """Among priors by their labels, those of one variable's entries."""
    return [prior for label, prior in priors.items() if variable_of(label) == variable]


def labelled_priors(
    given: Priors, name: str, default: Prior, labels: Sequence[object] | None = None
) -> dict[str, Prior]:
    """For `Term.priors`: the user's prior or else the default, of a scalar or of some entries."""
    prior = _priors.check_priors({name: given.get(name, default)}, [name])[name]
    names = [name] if labels is None else [f"{name}[{label}]" for label in labels]
    return dict(zip(names, _priors.for_each(prior, name, len(names)), strict=True))


def positive_priors(
    given: Priors, name: str, default: Prior, labels: Sequence[object] | None = None
) -> dict[str, Prior]:
    """`labelled_priors`, for a parameter that must be positive."""
    priors = labelled_priors(given, name, default, labels)
    _priors.check_positive(name, priors.values())
    return priors
