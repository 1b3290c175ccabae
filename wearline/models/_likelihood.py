"""The law of the observed ratings at one draw, for checks, scores and clustered errors."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers
from wearline.core._protocols import Likelihood, Method, Point
from wearline.data._inspections import Inspections
from wearline.data._runs import Runs
from wearline.kernels._advance import draw_ends
from wearline.kernels._pointwise import pointwise_logp
from wearline.models._constant import ConstantHazards, exp_hazards
from wearline.models._regression import Regression


@dataclass(frozen=True)
class PairLikelihood:
    """The `Likelihood` of the Markov hazard model, on which the others build."""

    regression: Regression
    data: Inspections

    @property
    def explains(self) -> str:
        """What has a probability."""
        return "each rating given the earlier ones"

    @property
    def entry(self) -> Integers:
        """Each pair is its own."""
        return np.arange(len(self.data))

    @property
    def outcomes(self) -> Sequence[Any]:
        """The ratings."""
        return self.regression.scale.labels

    @property
    def observed(self) -> tuple[Integers, Integers]:
        """Each pair's first rating, and its outcome."""
        return self.data._start, self.data._end

    @cached_property
    def _x(self) -> Floats:
        return self.regression.centred(self.data.pairs)

    def log_hazards(self, point: Point) -> Floats:
        """As (pair, rating)."""
        return self.regression.about_centre(point, self._x)

    def logp(self, point: Point) -> Floats:
        """Of each entry."""
        log_rates = self.log_hazards(point) + np.log(self.data._interval)[:, None]
        return pointwise_logp(log_rates, *self.observed)[0]

    def replicate(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """New outcomes, at each pair's own interval."""
        rates = exp_hazards(self.log_hazards(point)) * self.data._interval[:, None]
        return self.data._start, draw_ends(rates, self.data._start, rng)

    def chances(self, point: Point) -> Floats:
        """The probability of each outcome, as (pair, outcome)."""
        rates = exp_hazards(self.log_hazards(point))[None]
        return ConstantHazards(rates, self.data._start).advance(self.data._interval)[0]

    def simulate(self, point: Point, rng: np.random.Generator) -> Inspections:
        """The data with new ratings."""
        return self.data._with_ratings(*self.replicate(point, rng))


@dataclass(frozen=True)
class HistoryLikelihood(PairLikelihood):
    """With an entry for each whole history."""

    @cached_property
    def runs(self) -> Runs:
        """The histories."""
        return Runs.of(self.data)

    @property
    def entry(self) -> Integers:
        """Each pair's history."""
        return self.runs.run


@dataclass(frozen=True)
class FrailtyLikelihood(PairLikelihood):
    """Given the frailties. ``places`` is each pair's group; those from ``known`` on are new."""

    places: Integers
    known: int

    def log_hazards(self, point: Point) -> Floats:
        """A new group's frailty is drawn, with the draw itself for a seed."""
        frailty, phi = point["frailty"].reshape(self.known, -1), np.atleast_1d(point["phi"])
        if (new := self.places.max(initial=0) + 1 - self.known) > 0:
            rng = np.random.default_rng(phi.view(np.uint64))
            frailty = np.vstack([frailty, rng.gamma(phi, 1 / phi, (new, len(phi)))])
        return super().log_hazards(point) + np.log(frailty.clip(1e-300))[self.places]


@dataclass(frozen=True)
class SidesLikelihood:
    """The `Likelihood` of the pairs of several sides, one side after the other."""

    sides: Mapping[str, PairLikelihood]
    explains: ClassVar[str] = "the ratings of linked inspections"
    outcomes: ClassVar[tuple[()]] = ()

    @property
    def entry(self) -> Integers:
        """Each pair is its own."""
        return np.arange(sum(len(x.data) for x in self.sides.values()))

    @property
    def observed(self) -> tuple[Integers, Integers]:
        """Each pair's ratings."""
        return tuple(np.hstack([x.observed for x in self.sides.values()]))

    def _own(self, point: Point) -> Iterator[tuple[str, PairLikelihood, Point]]:
        for k, (name, side) in enumerate(self.sides.items()):
            own = {key.removeprefix(f"{name}_"): x for key, x in point.items()}
            yield name, side, own | {"frailty": point["frailty"][:, k]}

    def logp(self, point: Point) -> Floats:
        """Of each pair."""
        return np.concatenate([side.logp(own) for _, side, own in self._own(point)])

    def replicate(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """New later ratings."""
        return tuple(np.hstack([side.replicate(own, rng) for _, side, own in self._own(point)]))

    def simulate(self, point: Point, rng: np.random.Generator) -> dict[str, Inspections]:
        """Each side's data with new ratings."""
        return {name: side.simulate(own, rng) for name, side, own in self._own(point)}


def by_asset(
    data: Inspections, likelihood: Likelihood, method: Method
) -> Callable[[Point], Floats] | None:
    """Each asset's log-likelihood, if maximum likelihood can cluster by it."""
    if method != "mle" or data._roles.asset is None:
        return None
    first = np.unique(likelihood.entry, return_index=True)[1]
    assets, weight = pd.factorize(data.pairs[data._roles.asset])[0][first], data._weight[first]
    return lambda point: np.bincount(assets, weight * likelihood.logp(point)).astype(float)
