"""The seams between estimators, `fit` and the post-processors.

An estimator is a `Description`. `fit` knows nothing else of it, and forecasts know only the
`Deterioration` that some descriptions also are.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol, Self, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._assets import Assets, Histories
from wearline.core._meaning import Meaning
from wearline.core._moves import Moves
from wearline.core._prior import Prior
from wearline.core._scale import Scale
from wearline.core._unknowns import UnknownFrailties

Method = Literal["nuts", "metropolis", "laplace", "mle", "prior"]
Point = Mapping[str, Floats]  # one value of each variable, by name

Model = Any  # a pm.Model, which this layer may not import
Data = Any  # Inspections, a DataFrame, or a dict of those: whatever a saved fit can hold


class Approximation(NamedTuple):
    """Draws of a model's free variables, by name, from an approximation to their posterior.

    ``efficiency`` is the share of the draws that its importance weights left effective, and
    ``converged`` whether its optimiser found a maximum.
    """

    values: dict[str, Floats]
    efficiency: float
    converged: bool


class LaplaceStatement(NamedTuple):
    """For a methods section: the ``model`` as an approximation takes it, and that ``method``."""

    model: str
    method: str


@dataclass(frozen=True)
class ReducedModel:
    """A cheaper model with the same posterior as a factory's, for one method of `fit`.

    Attributes
    ----------
    model
        Its variables bear the names of the full model's. Its likelihood may be a potential.
    restore
        Adds to the draws whatever was integrated out.
    cluster_logp
        The log-likelihood of each independent cluster at a point, for clustered standard errors.
    hierarchical
        Latent variables remain, so the mode says little about where the mass lies.
    caution
        NUTS aims at this many times fewer rejections, for a posterior known to be curved.
    bounded
        The variables whose estimate may lie at an end of their range, as a probability's may.
    settle
        Given where the optimiser stopped, and the estimate with NaN where there is no peak: new
        values for the variables that the model knows to lie at an edge, or to be unknown.
    laplace
        Makes so many draws, for a model whose joint mode is no guide and that has a better way.
    """

    model: Model
    restore: Callable[[xr.Dataset, np.random.Generator], xr.Dataset] | None = None
    cluster_logp: Callable[[Point], Floats] | None = None
    hierarchical: bool = False
    caution: float = 1.0
    bounded: tuple[str, ...] = ()
    settle: Callable[[Point, Point], Point] | None = None
    laplace: Callable[[int, np.random.Generator], Approximation] | None = None


class Description(Protocol):
    """Everything but the data that makes a model: frozen, and fit for JSON."""

    @property
    def kind(self) -> str:
        """The factory's name, under which the registry finds the class."""

    @property
    def statement(self) -> str:
        """The model and its options in sentences, for a methods section."""

    @property
    def laplace_statement(self) -> LaplaceStatement | None:
        """What stands in its place, if the reduced model has a ``laplace`` of its own."""

    @property
    def units(self) -> Mapping[str, str]:
        """The variables that a summary shows, in order, each with its unit."""

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter, defaults too, by its label in a summary."""

    def build(self, data: Data) -> Model:
        """The ordinary PyMC model, with one observed entry for each pair or history."""

    def reduced(self, data: Data, method: Method) -> ReducedModel:
        """What `fit` runs on. Raises if the model cannot support the method."""

    def likelihood(self, data: Data) -> "Likelihood":
        """The law of these data, or of any like them, at one draw."""

    def findings(self, data: Data, posterior: xr.Dataset, method: Method) -> list[str]:
        """What the data leave undetermined, in words, with what to do."""


class Likelihood(Protocol):
    """The law of some data's observed ratings, at one draw."""

    @property
    def entry(self) -> Integers:
        """For each pair, the observed entry that holds it: itself, or its history."""

    @property
    def explains(self) -> str:
        """In words. Likelihoods can be compared only if they explain the same."""

    @property
    def outcomes(self) -> Sequence[Any]:
        """The labels of what may become of a pair: the ratings, and perhaps more."""

    @property
    def observed(self) -> tuple[Integers, Integers]:
        """Each pair's first rating, and its outcome."""

    def logp(self, point: Point) -> Floats:
        """Of each entry, without its weight."""

    def replicate(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """A draw of what is `observed`."""

    def simulate(self, point: Point, rng: np.random.Generator) -> Data:
        """The data with a draw in place of what was observed."""


class PairChances(Protocol):
    """A `Likelihood` of independent pairs, which are the only data that can carry weights."""

    def chances(self, point: Point) -> Floats:
        """The probability of each of the ``outcomes``, as (pair, outcome)."""


class Process(Protocol):
    """The future of some assets under some draws. Arrays lead with (draw, asset)."""

    def advance(self, years: Floats) -> Floats:
        """The probability of each rating after ``years``, which broadcasts to (draw, asset)."""

    def reaching(self, target: Mask, since: Floats, until: Floats) -> Floats:
        """As `advance` to ``until``, if no asset leaves the ``target`` ratings after ``since``.

        Both are years by asset, and no known repair lies between them.
        """

    def misreadings(self) -> Floats | None:
        """The probability of each record as (draw, true, recorded), or None if none is wrong."""

    def mean_years(self, until: int) -> Floats:
        """The expected years until the rating ``until`` is reached."""

    def sample(self, years: Floats, source: Integers, rng: np.random.Generator) -> NDArray[np.int8]:
        """Ratings along a random path of each asset in ``source``, as (draw, path, time).

        ``years`` is (asset, time), and ascends in time.
        """

    def hazards(self) -> Floats:
        """The rate per year of each of the model's moves. Raises unless they are constant."""

    def unimproved(self, visits: Floats) -> Floats:
        """The probability that no record improves on the one before, and of the last record.

        ``visits`` is (asset, visit): the years to each later inspection, and NaN once there are
        no more. The result is (draw, asset, rating).
        """

    def after_repairs(self) -> "Process":
        """The future from just after each asset's last repair, or as it is if there is none."""

    def scenarios(self) -> Iterator[tuple[Any, Floats, "Process"]]:
        """The terms of any average over frailties: some assets, their weights, and their future."""


Future: TypeAlias = Callable[[xr.Dataset, UnknownFrailties], Process]  # takes draws along "sample"


@runtime_checkable
class Deterioration(Protocol):
    """A description that can advance assets through time."""

    @property
    def moves(self) -> Moves:
        """Those that a rating may make."""

    @property
    def meaning(self) -> Meaning:
        """Whether its futures are of the true rating, or of the rating on record."""

    @property
    def ends_of_life(self) -> tuple[int, ...]:
        """The final ratings, by position, that may be ends such as a burst, and no mere grades."""

    @property
    def exactly_timed(self) -> tuple[int, ...]:
        """The ratings, by position, whose first record has the very date of the move."""

    @property
    def counts_repairs(self) -> bool:
        """Whether its forecasts hold the repairs that nobody has logged or scheduled."""

    @property
    def may_be_unknown(self) -> Sequence[str]:
        """Those of the ``defaults`` that may be NaN for an asset."""

    @property
    def scale(self) -> Scale:
        """The ratings."""

    @property
    def typical(self) -> Mapping[str, Any]:
        """Every column that a forecast reads, with its value for the typical asset."""

    @property
    def group(self) -> str | None:
        """The column of the groups that the variable ``frailty`` belongs to."""

    @property
    def frailties(self) -> Sequence["Frailties"]:
        """The terms that give groups a frailty."""

    @property
    def field(self) -> "Placed | None":
        """The term with a field over a map."""

    @property
    def repairs(self) -> "Repairable | None":
        """The term of logged repairs."""

    @property
    def carried(self) -> Sequence[str]:
        """The columns of the fit's pairs that an asset's earlier records bring along."""

    @property
    def defaults(self) -> Mapping[str, Any]:
        """Further columns that a forecast reads, with their values where they are left out."""

    @property
    def width(self) -> int:
        """The states that a forecast holds for each rating, which bounds its chunks."""

    @property
    def reads_histories(self) -> bool:
        """Whether an asset's earlier records bear on its future."""

    def with_past(self, rows: pd.DataFrame, histories: Histories | None) -> pd.DataFrame:
        """Assets as last inspected, with the columns in ``defaults`` as their records give them."""

    def identified(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """The rows with a group's name of its own for each that shares its frailty with none."""

    def can_forecast(self, covariates: pd.DataFrame) -> NDArray[np.bool_]:
        """Which rows hold values that the model can take."""

    def future(self, assets: Assets) -> Future:
        """Check and prepare the assets once, for any draws."""

    def marked_lost(self, records: pd.DataFrame) -> NDArray[np.bool_]:
        """Which records start a pair that is marked as lost, whose later rating means nothing."""

    def unseen(self, data: Data, posterior: xr.Dataset) -> pd.DataFrame:
        """The probabilities of the ratings that no inspection shows. Raises if there are none."""


@runtime_checkable
class Grouped(Protocol):
    """A description that may have a variable ``frailty``. It does if it has a ``group``."""

    @property
    def group(self) -> str | None:
        """The column of the groups."""

    def group_of_rows(self, data: Data) -> Integers:
        """The position of each row's group along the variable ``frailty``."""

    def frailties_at(self, point: Point, scores: Floats) -> Floats:
        """The prior's frailties at independent normal scores. Both have the variable's shape."""

    def frailty_rule(self, data: Data, estimate: Point) -> xr.Dataset:
        """Each group's frailty given an estimate, as the nodes and weights of a quadrature.

        ``frailty_node`` and ``frailty_weight`` lie along ``node`` and ``group``.
        """


@runtime_checkable
class Frailties(Protocol):
    """A term that gives a frailty to the groups that some ``columns`` name together."""

    columns: tuple[str, ...]
    group: str  # the columns' names, joined by ":"
    variable: str  # the frailties' name in the posterior
    prior_names: tuple[str, ...]  # the name of their φ

    def places(self, table: pd.DataFrame) -> Integers:
        """The position of each pair's group along the variable."""

    def at_scores(self, point: Point, scores: Floats) -> Floats:
        """The prior's frailties at independent normal scores. Both have the variable's shape."""


@runtime_checkable
class Repairable(Protocol):
    """A term with a variable ``recovery`` (repair, before, restored)."""

    kinds: tuple[str, ...]  # of repair in the log, in the order of the dimension ``repair``

    def uninformed(self, posterior: xr.Dataset) -> NDArray[np.bool_]:
        """As (kind, before): the rows of the matrices that the data say little of."""


@runtime_checkable
class Timed(Protocol):
    """A term for which the moves into some ratings are recorded on their ``exact`` dates."""

    exact: tuple[int, ...]


@runtime_checkable
class Placed(Protocol):
    """A term with a field over a map."""

    plane: Any

    def strays(self, data: Data, table: pd.DataFrame) -> NDArray[np.bool_]:
        """Which assets lie far astray, by the rule that set some of the data's pairs aside."""

    def check_places(self, table: pd.DataFrame, posterior: xr.Dataset) -> None:
        """Raise for rows without a place, and warn of those far from the survey."""

    def values(self, table: pd.DataFrame, posterior: xr.Dataset, draws: int | None) -> Floats:
        """The field at each row's place, as (draw, row)."""


@runtime_checkable
class Linked(Protocol):
    """A description of several kinds of inspection, whose data are a dict by side."""

    @property
    def sides(self) -> Mapping[str, Any]:
        """The description of each side that is fitted."""

    def side(self, name: str, values: xr.Dataset) -> tuple[Any, xr.Dataset]:
        """One side's description, and its variables under their own names."""


@runtime_checkable
class Composite(Protocol):
    """A `Linked` description of the components of some assets, whose worst sets their class."""

    @property
    def lowest_name(self) -> str | None:
        """The side that is each asset's lowest rating, if that was fitted as a series."""

    @property
    def worst_of_sides(self) -> Mapping[str, Any]:
        """The description of each component, with paths that follow the worst of them all."""

    def lowest_data(self, data: Data) -> Data:
        """Those of the side `lowest_name`, from those of the components."""


@runtime_checkable
class Steerable(Protocol):
    """A description whose futures may be drawn towards a trend in the records."""

    @property
    def carries_trend(self) -> bool:
        """Whether they are."""

    def steered(self, data: Data, posterior: xr.Dataset) -> Self:
        """With whatever its trend needs to know of the draws. A fit holds this description."""

    def without_trend(self) -> Self:
        """The same, on the same random numbers, with no trend."""


class Field(Protocol):
    """A Gaussian field given its data, under one draw. Positions are (row, axis)."""

    noise: float

    def prior(self, a: Floats, b: Floats) -> Floats:
        """The covariance before any data."""

    def explained(self, positions: Floats) -> Floats:
        """W, such that the covariance given the data is the prior's less W'W."""

    def at(self, positions: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
        """For a centred design matrix: the mean, the variance and `explained`."""


@runtime_checkable
class Mapped(Protocol):
    """A description of a field."""

    coords: tuple[str, ...]
    linear: Any

    def positions(self, table: Any) -> Floats:
        """Of a table's rows."""

    def fields(self, data: Data, posterior: xr.Dataset) -> Iterator[Field]:
        """One for each draw."""


@runtime_checkable
class Trend(Protocol):
    """A description of curves by unit."""

    def outlook(self, data: Data, posterior: xr.Dataset, years: Floats, anchor: bool) -> Floats:
        """As (draw, unit, year): the curves some years after each unit's last reading."""


@runtime_checkable
class Frontier(Protocol):
    """A description with an inefficiency ``u`` (cluster), which has ``sign`` in the response."""

    linear: Any
    sign: int
    set_aside: tuple[tuple[str, str], ...]

    def clusters(self, data: Data) -> tuple[Integers, pd.Index]:
        """Each row's cluster, and the clusters' labels."""


class FitLike(Protocol):
    """What post-processors may ask of a fit."""

    @property
    def method(self) -> Method:
        """How the draws were made."""

    @property
    def posterior(self) -> xr.Dataset:
        """The draws, along ``chain`` and ``draw``."""

    @property
    def data(self) -> Data:
        """The data that were used, or None for a hand-written model."""

    @property
    def max_log_likelihood(self) -> float:
        """After ``"mle"``."""

    @property
    def aic(self) -> float:
        """After ``"mle"``."""

    def summary(self, *, level: float = 0.9) -> pd.DataFrame:
        """A row for each parameter."""

    def diagnose(self) -> Any:
        """What is wrong with it, as ``findings``."""

    def side(self, name: str) -> "FitLike":
        """Of a `Linked` description."""

    def predict(self, new: pd.DataFrame, *, draws: int | None = None) -> xr.DataArray:
        """Of a frontier, field, map or trend."""

    # The members below are read only by the functions in core/_fits.py, which describe them.

    @property
    def _description(self) -> Description | None: ...

    @property
    def _edited(self) -> bool: ...

    @property
    def _side(self) -> str | None: ...

    @property
    def _saved_outlook(self) -> dict[str, Any] | None: ...

    @property
    def _run_key(self) -> int: ...

    @property
    def _forecast_draws(self) -> xr.Dataset: ...

    def _log_prior(self) -> Floats: ...

    def _without_trend(self) -> "FitLike | None": ...
