"""Whether to act on a normal quantity that may lie beyond a limit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, owens_t

from wearline.core._arrays import Floats
from wearline.core._checks import check_number, finite
from wearline.core._errors import WearlineError, check_choice
from wearline.core._fits import FitLike
from wearline.core._keywords import checks_keywords
from wearline.core.environment._tables import Tables
from wearline.forecast._pavement import outlook

Work: TypeAlias = Literal["above", "below"]


def both_above(h: Any, k: Any, rho: Any) -> Floats:
    """P(X > h, Y > k) for standard normals of correlation ``rho``, by Owen's T function."""
    h, k = (np.where(abs(x) < 1e-100, 1e-100, np.clip(x, -1e3, 1e3)) for x in (h, k))
    root = np.sqrt(np.clip(1 - np.square(rho), 1e-32, 1))
    owen = owens_t(h, (k - rho * h) / (h * root)) + owens_t(k, (h - rho * k) / (k * root))
    return ((ndtr(-h) + ndtr(-k)) / 2 - owen - 0.5 * (h * k < 0)).clip(0, 1)


@dataclass(frozen=True)
class Stakes:
    """A limit and its costs. ``waste`` is the regret of needless work, ``harm`` of missed work."""

    limit: Any
    sign: int
    base: tuple[float, float]
    waste: float
    harm: float

    @classmethod
    def of(cls, limit: Any, costs: Sequence[float], work: Work, hazard: float = 1) -> Self:
        """Check the arguments. A need costs its excess only with the probability ``hazard``."""
        check_choice("work", work, ["above", "below"])
        check_number("hazard", hazard, 0, 1)
        table = finite("costs", costs).ravel()
        if table.size != 4:
            raise WearlineError("costs must be (C11, C12, C21, C22), as wearline.voi describes.")
        c11, c12, c21, c22 = table
        c12 = c11 + hazard * (c12 - c11)
        c22 = c21 + hazard * (c22 - c21)
        if c21 < c11 and c12 < c22:
            raise WearlineError(
                "These costs reward work where none is needed, and punish it where it is. Give "
                "them as (C11, C12, C21, C22), and set work= to the side that needs work."
            )
        return cls(
            finite("limit", limit), 1 if work == "above" else -1, (c11, c12), c21 - c11, c12 - c22
        )

    @property
    def score(self) -> float:
        """Act when the mean passes the limit by so many deviations; infinite if one action wins."""
        if self.waste > 0 and self.harm > 0:
            return ndtri(self.waste / (self.waste + self.harm))
        return np.inf if self.harm <= 0 <= self.waste else -np.inf

    def z(self, mean: Any, variance: Any) -> Floats:
        """How far the mean is past the limit, in deviations."""
        spread = np.sqrt(np.maximum(variance, 1e-200))
        return (self.sign * (mean - self.limit) / spread).clip(-1e3, 1e3)

    def regret(self, need: Any) -> Floats:
        """The expected cost of acting less that of doing nothing, given the chance of a need."""
        return self.waste - (self.waste + self.harm) * need

    def cost(self, need: Any) -> Floats:
        """Of the better action."""
        return (
            self.base[0] + (self.base[1] - self.base[0]) * need + np.minimum(self.regret(need), 0)
        )

    def bar(self, z: Any, share: Any) -> Floats:
        """How far a signal that explains a ``share`` of the variance must go to call for work."""
        share = np.clip(share, 1e-200, 1 - 1e-15)
        return ((self.score * np.sqrt(1 - share) - z) / np.sqrt(share)).clip(-1e3, 1e3)

    def value(self, z: Any, share: Any) -> Floats:
        """Of such a signal."""
        if np.isinf(self.score):
            return np.zeros(np.broadcast_shapes(np.shape(z), np.shape(share)))
        h = self.bar(z, share)
        gain = (self.waste + self.harm) * both_above(h, -z, np.sqrt(share)) - self.waste * ndtr(-h)
        return (gain + np.minimum(self.regret(ndtr(z)), 0)).clip(0)

    def slope(self, z: Any, share: Any) -> Floats:
        """Its derivative by the share: only the signals on the bar change the action."""
        share = np.clip(share, 1e-12, 1 - 1e-9)
        density = np.exp(-(self.bar(z, share) ** 2 + self.score**2) / 2) / (2 * np.pi)
        return (self.waste + self.harm) / 2 * density / np.sqrt(share * (1 - share))


@dataclass(frozen=True, repr=False)
class Threshold(Tables):
    """The result of `threshold`. Each is a number, or an array like the arguments.

    Attributes
    ----------
    evsi, evpi
        The value of the observation, and of perfect information.
    cost, act, p_need
        Without it: the expected cost, whether to act, and the probability that work is needed.
    threshold, margin
        The mean at which to act, and how far that lies on the safe side of the limit.
    """

    evsi: Any
    evpi: Any
    cost: Any
    act: Any
    p_need: Any
    threshold: Any
    margin: Any


@checks_keywords
def threshold(
    mean: ArrayLike,
    sd: ArrayLike,
    *,
    noise: ArrayLike,
    limit: ArrayLike,
    costs: Sequence[float],
    work: Work = "above",
) -> Threshold:
    """The value of observing a normal quantity with some ``noise``, a standard deviation.

    Work is needed if the quantity is ``"above"`` the ``limit``, or ``"below"`` it. `wearline.voi`
    describes the costs. The arguments broadcast.

    Parameters
    ----------
    mean
        The quantity's mean, before it is observed.
    sd
        Its standard deviation, in the same unit.
    noise
        The standard deviation of the observation's error, in that unit.
    limit
        The value beyond which work is needed.
    costs
        As `wearline.voi` describes.
    work
        On which side of the limit work is needed.

    Returns
    -------
    Threshold
        The expected values of sample information (``evsi``) and of perfect information (``evpi``),
        in the unit of the costs.
    """
    stakes = Stakes.of(limit, costs, work)
    centre = finite("mean", mean)
    spread = finite("sd", sd)
    error = finite("noise", noise)
    if (spread < 0).any() or (error < 0).any():
        raise WearlineError("sd and noise are standard deviations, so they must not be negative.")
    z = stakes.z(centre, spread**2)
    share = spread**2 / np.maximum(spread**2 + error**2, 1e-300)
    margin = -stakes.score * (np.ones_like(spread) if np.isinf(stakes.score) else spread)
    found = np.broadcast_arrays(
        stakes.value(z, share),
        stakes.value(z, 1.0),
        stakes.cost(ndtr(z)),
        z > stakes.score,
        ndtr(z),
        stakes.limit - stakes.sign * margin,
        margin,
    )
    return Threshold(*(x.copy() if x.ndim else x.item() for x in found))


@dataclass(frozen=True, repr=False)
class Timing(Tables):
    """The result of `timing`: each unit's ``best`` year with its value, and all the ``values``."""

    best: pd.DataFrame
    values: xr.DataArray


@checks_keywords
def timing(
    fit: FitLike,
    years: ArrayLike = tuple(range(1, 31)),
    *,
    limit: float,
    costs: Sequence[float],
    work: Work = "below",
    noise: float | None = None,
    process_noise: float = 0.2,
    anchor: bool = True,
) -> Timing:
    """When to inspect each unit of a `smooth_trend` fit: the year in which it is worth most.

    Parameters
    ----------
    fit, years, process_noise, anchor
        As in `forecast.grades`. The forecast is taken to be normal.
    limit, costs, work
        As in `threshold`.
    noise
        Of the inspection. The default is that of the readings.

    Returns
    -------
    Timing
        The value of inspecting in each year, in the unit of the costs.
    """
    mean, spread, coords = outlook(fit, years, process_noise, anchor, 1000)
    error = float(fit.posterior["noise"].mean()) if noise is None else noise
    sd = np.sqrt(mean.var(axis=0) + (spread**2).mean(axis=0))
    found = threshold(mean.mean(axis=0), sd, noise=error, limit=limit, costs=costs, work=work)
    values = xr.DataArray(found.evsi, coords, list(coords), "value")
    top = values.max("year")
    best = pd.DataFrame(
        {"year": values.idxmax("year").where(top > 0), "value": top}, values.get_index("unit")
    )
    return Timing(best, values)
