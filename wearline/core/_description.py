"""What `fit` knows of an estimator: its description, its reduced model and its likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import xarray as xr

from wearline.core._arrays import Floats, Integers
from wearline.core._capabilities import Capabilities
from wearline.core._messages import Message
from wearline.core._prior import Prior
from wearline.core._types import Data, Method, Model, Point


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


class Description(Capabilities, ABC):
    """Everything but the data that makes a model: a frozen dataclass that JSON can hold.

    ``kind`` is the factory's name, under which the registry finds the class.
    """

    kind: ClassVar[str]

    @property
    @abstractmethod
    def statement(self) -> str:
        """The model and its options in sentences, for a methods section."""

    @property
    def laplace_statement(self) -> LaplaceStatement | None:
        """What stands in the statement's place, if the reduced model has its own ``laplace``."""
        return None

    @property
    @abstractmethod
    def units(self) -> Mapping[str, str]:
        """The variables that a summary shows, in order, each with its unit."""

    @property
    @abstractmethod
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter, defaults too, by its label in a summary."""

    @abstractmethod
    def build(self, data: Data) -> Model:
        """The ordinary PyMC model, with one observed entry for each pair or history."""

    @abstractmethod
    def reduced(self, data: Data, method: Method) -> ReducedModel:
        """What `fit` runs on. Raises if the model cannot support the method."""

    @abstractmethod
    def likelihood(self, data: Data) -> "Likelihood":
        """The law of these data, or of any like them, at one draw."""

    def findings(self, data: Data, posterior: xr.Dataset, method: Method) -> list[Message]:
        """What the data leave undetermined, with what to do about it."""
        return []

    def with_own_timeline(self, data: Data) -> Data:
        """The data as a fit holds them. Assets that the model knows to have ended do not stand."""
        return data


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
