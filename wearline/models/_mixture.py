"""The future of assets whose frailty is known, drawn anew, or averaged over the population."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv, ndtr
from scipy.stats import qmc

from wearline.core._errors import FitWarning, WearlineError, warn
from wearline.core._protocols import Floats, Integers
from wearline.models._constant import ConstantHazards

_Z = np.linspace(-6, 6, 49)  # the trapezoid rule on normal scores
_SOBOL_POINTS = 256


@dataclass(frozen=True)
class MixedHazards:
    """A `Process` whose assets in ``population`` stand for all groups at once.

    Attributes
    ----------
    given
        The hazards with the frailty in, or with a frailty of 1 for those assets.
    phi
        (draw, 1), or (draw, rating).
    unbounded
        The assets whose frailty the data do not hold away from 0.
    """

    given: ConstantHazards
    phi: Floats
    population: NDArray[np.bool_]
    unbounded: NDArray[np.bool_]

    def advance(self, years: Floats) -> Floats:
        """The probability of each rating."""
        result, some = self.given.advance(years), self.population
        if some.any():
            rates, start = self.given.rates[:, some], self.given.start[some]
            years = np.broadcast_to(years, result.shape[:2])[:, some]

            def given(frailty: Floats) -> ConstantHazards:
                return ConstantHazards(np.ascontiguousarray(rates * frailty[:, None]), start)

            result[:, some] = sum(weight * given(x).advance(years) for weight, x in self._nodes)
        return result

    @cached_property
    def _nodes(self) -> list[tuple[float, Floats]]:
        if self.phi.shape[1] == 1:
            levels, weights = ndtr(_Z)[:, None], np.exp(-(_Z**2) / 2)
        else:
            sobol = qmc.Sobol(self.phi.shape[1], scramble=False)
            levels = sobol.random(_SOBOL_POINTS) + 0.5 / _SOBOL_POINTS
            weights = np.ones(_SOBOL_POINTS)
        frailties = gammaincinv(self.phi, levels[:, None]) / self.phi
        return list(zip(weights / weights.sum(), frailties, strict=True))

    def mean_years(self, until: int) -> Floats:
        """The mean of 1/frailty is φ/(φ - 1), and infinite unless φ exceeds 1."""
        if (self.phi <= 1).any() and (self.population | self.unbounded).any():
            warn(
                "φ is 1 or less in some draws, so the population, a new group, and a group that "
                "never dropped a rating have no finite mean life. Report quantiles, from "
                "forecast.life_distribution.",
                FitWarning,
            )
        factor = np.where(self.population[:, None], (1 - 1 / self.phi[:, None]).clip(0), 1.0)
        with np.errstate(divide="ignore"):
            return ConstantHazards(self.given.rates * factor, self.given.start).mean_years(until)

    def sample(self, years: Floats, source: Integers, rng: np.random.Generator) -> NDArray[np.int8]:
        """Each path of the population has a frailty of its own."""
        if not self.population.any():
            return self.given.sample(years, source, rng)
        phi, rates = self.phi[:, None], np.ascontiguousarray(self.given.rates[:, source])
        own = self.population[source]
        frailties = rng.gamma(phi, 1 / phi, (len(rates), own.sum(), phi.shape[-1]))
        rates[:, own] *= frailties.clip(1e-100)
        each = ConstantHazards(rates, self.given.start[source])
        return each.sample(years[source], np.arange(len(source)), rng)

    def hazards(self) -> Floats:
        """The rates."""
        if self.population.any():
            raise WearlineError(
                "The population's hazards are not constant: its fast groups leave a rating first. "
                "Ask for one group, for 'new' or for 'benchmark', or use forecast.condition."
            )
        return self.given.rates
