"""The law of the observed ratings at one draw, for checks, scores and clustered errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wearline.core._protocols import Floats, Integers, Likelihood, Method, Point
from wearline.data._inspections import Inspections
from wearline.kernels._advance import draw_ends
from wearline.kernels._pointwise import pointwise_logp
from wearline.models._constant import exp_hazards
from wearline.models._regression import Regression


@dataclass(frozen=True)
class PairLikelihood:
    """The `Likelihood` of the Markov hazard model, on which the others build."""

    regression: Regression
    data: Inspections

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

    def as_data(self, start: Integers, outcome: Integers) -> Inspections:
        """The data with other ratings."""
        return self.data._with_ratings(start, outcome)


def by_asset(
    data: Inspections, likelihood: Likelihood, method: Method
) -> Callable[[Point], Floats] | None:
    """Each asset's log-likelihood, if maximum likelihood can cluster by it."""
    if method != "mle" or data._roles.asset is None:
        return None
    first = np.unique(likelihood.entry, return_index=True)[1]
    assets, weight = pd.factorize(data.pairs[data._roles.asset])[0][first], data._weight[first]
    return lambda point: np.bincount(assets, weight * likelihood.logp(point)).astype(float)
