"""What a model declares that it can do. Nothing else is ever asked of its class."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats, Integers
from wearline.core._deterioration import Deterioration
from wearline.core._types import Data, Point

if TYPE_CHECKING:
    from wearline.core._description import Description


class Capabilities:
    """The questions that may be put to any model. Here every answer is no.

    A model that can do something answers with an object that has the protocol for it, which is
    most often the model itself.
    """

    @property
    def deterioration(self) -> Deterioration | None:
        """The way to advance assets through time, in a model of one series of ratings."""
        return None

    @property
    def group(self) -> str | None:
        """The column whose values the model treats as groups, such as those of its frailties."""
        return None

    @property
    def grouped(self) -> "Grouped | None":
        """The groups of the variable ``frailty``, if the model has that variable."""
        return None

    @property
    def linked(self) -> "Linked | None":
        """The sides of a model of several series, each of which is a model of its own."""
        return None

    @property
    def composite(self) -> "Composite | None":
        """The way to class whole assets, if the sides are their components."""
        return None

    @property
    def dependence(self) -> "Copula | None":
        """The link between the frailties of two sides."""
        return None

    @property
    def steerable(self) -> "Steerable | None":
        """The trend of the poor share, in a model whose futures can carry one."""
        return None

    @property
    def predictor(self) -> "Predictor | None":
        """The frontier, field or curve that `Fit.predict` evaluates at new rows."""
        return None

    @property
    def mapped(self) -> "Mapped | None":
        """The Gaussian field of a measured quantity."""
        return None

    @property
    def curves(self) -> "Trend | None":
        """The curve of a measured quantity over time, for each unit."""
        return None

    @property
    def frontier(self) -> "Frontier | None":
        """The inefficiencies of a stochastic frontier."""
        return None

    @property
    def extended(self) -> "Extended | None":
        """The way back to `markov_hazard`, in a model that adds terms to it."""
        return None

    @property
    def is_of_inventory(self) -> bool:
        """Whether it forecasts a yearly inventory as maintained, and so gives an outlook."""
        return False

    @property
    def omissions(self) -> tuple[str, ...]:
        """The parts of the model that were left out for these data, each with the reason."""
        return ()

    @property
    def effect_steps(self) -> Mapping[str, "EffectStep"]:
        """Each effect on the rates of a model of ratings, by its label in a summary."""
        return {}


class EffectStep(NamedTuple):
    """A usual change in a covariate, by which its effect can be told in words.

    Attributes
    ----------
    change
        The change in words, such as "one more lane".
    where
        The ratings or moves on which the effect acts, in words.
    size
        The change in the column of the design matrix.
    improves
        Whether those moves lead up.
    """

    change: str
    where: str
    size: float
    improves: bool


class Grouped(Protocol):
    """A description that has a variable ``frailty``."""

    def group_of_rows(self, data: Data) -> Integers:
        """The position of each row's group along the variable ``frailty``."""

    def frailties_at(self, point: Point, scores: Floats) -> Floats:
        """The prior's frailties at independent normal scores. Both have the variable's shape."""

    def frailty_rule(self, data: Data, estimate: Point) -> xr.Dataset:
        """Each group's frailty given an estimate, as the nodes and weights of a quadrature.

        ``frailty_node`` and ``frailty_weight`` lie along ``node`` and ``group``.
        """


class Extended(Protocol):
    """A description that adds terms to `markov_hazard`."""

    @property
    def kind(self) -> str:
        """The name of the factory that made it."""

    def without_terms(self) -> "Description":
        """The description of `markov_hazard` with the same formula and priors."""

    def plain_data(self, data: Data) -> Data:
        """The pairs that `markov_hazard` would keep."""


class Linked(Protocol):
    """A description of several kinds of inspection, whose data are a dict by side."""

    @property
    def sides(self) -> Mapping[str, Any]:
        """The description of each side that is fitted."""

    def side(self, name: str, values: xr.Dataset) -> tuple[Any, xr.Dataset]:
        """One side's description, and its variables under their own names."""


class Composite(Protocol):
    """A `Linked` description of the components of some assets, whose worst sets their class."""

    @property
    def lowest_name(self) -> str | None:
        """The side that is each asset's lowest rating, if that was fitted as a series."""

    @property
    def worst_of_sides(self) -> Mapping[str, Deterioration]:
        """The description of each component, with paths that follow the worst of them all."""

    def lowest_data(self, data: Data) -> Data:
        """Those of the side `lowest_name`, from those of the components."""


class Copula(Protocol):
    """A description of two sides whose groups have linked frailties."""

    @property
    def sides(self) -> Mapping[str, Grouped]:
        """The description of each side that is fitted."""

    def paired_frailties(self, posterior: xr.Dataset) -> xr.DataArray:
        """Each group's mean frailty on both sides, as (group, side)."""


class Predictor(Protocol):
    """A description with a function of the covariates that can be evaluated at new rows."""

    def predict(
        self, data: Data, posterior: xr.Dataset, new: pd.DataFrame, rng: np.random.Generator
    ) -> Floats:
        """The function without noise, as (draw, row)."""


class Steerable(Protocol):
    """A description whose futures may be drawn towards a trend in the records."""

    @property
    def carries_trend(self) -> bool:
        """Whether they are."""

    def steered(self, data: Data, posterior: xr.Dataset) -> "Description":
        """With whatever its trend needs to know of the draws. A fit holds this description."""

    def without_trend(self) -> "Description":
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


class Mapped(Protocol):
    """A description of a field."""

    @property
    def coords(self) -> tuple[str, ...]:
        """The columns of the positions."""

    @property
    def linear(self) -> Any:
        """The regression of the mean."""

    def positions(self, table: Any) -> Floats:
        """Of a table's rows."""

    def fields(self, data: Data, posterior: xr.Dataset) -> Iterator[Field]:
        """One for each draw."""


class Trend(Protocol):
    """A description of curves by unit."""

    def outlook(self, data: Data, posterior: xr.Dataset, years: Floats, anchor: bool) -> Floats:
        """As (draw, unit, year): the curves some years after each unit's last reading."""


class Frontier(Protocol):
    """A description with an inefficiency ``u`` (cluster), which has ``sign`` in the response."""

    @property
    def linear(self) -> Any:
        """The regression of the frontier."""

    @property
    def sign(self) -> int:
        """That of the inefficiency in the response."""

    @property
    def set_aside(self) -> tuple[tuple[str, str], ...]:
        """Each row that could not be used, with the reason."""

    def clusters(self, data: Data) -> tuple[Integers, pd.Index]:
        """Each row's cluster, and the clusters' labels."""
