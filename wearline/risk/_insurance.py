"""Parametric insurance of repair costs, as in Kaito's report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats
from wearline.core._checks import check_number, probabilities
from wearline.core._errors import WearlineError, check_count
from wearline.core._keywords import checks_keywords
from wearline.core._process import Wear
from wearline.core._scale import ScaleLike
from wearline.core.environment._tables import Tables
from wearline.kernels.chains._chain_wear import ChainWear
from wearline.risk._by_rating import ByRating, by_rating
from wearline.risk._rotation import Rotation
from wearline.risk._sources import HazardSource, one_asset


@dataclass(frozen=True, repr=False)
class Insurance(Tables):
    """The result of `insurance`. `plots.cost_bands` draws it.

    Attributes
    ----------
    summary
        With the parameters ``"uncertain"``, and ``"fixed"`` at their mean: the yearly ``premium``;
        the present value of the ``payouts``; the mean and the coefficient of variation of the
        total discounted cost, without cover and with it; the Monte Carlo error of the gap between
        the means; and ``chi``, the share of that coefficient which the cover removes.
    payouts
        For each year, what one repaired component in each rating is paid.
    costs
        Cumulative discounted costs, as (parameters, cover, path, year).
    note
        Whether the model has moves up, or empty.
    """

    summary: pd.DataFrame
    payouts: pd.DataFrame
    costs: xr.DataArray
    note: str = ""


@checks_keywords
def insurance(
    fit: HazardSource,
    *,
    costs: ByRating,
    allowed: ByRating,
    components: int,
    shares: ByRating | None = None,
    years: int = 30,
    rotation: int = 5,
    discount_rate: float = 0.01,
    loading: float = 0,
    at: Mapping[str, Any] | None = None,
    scale: ScaleLike | None = None,
    paths: int = 10_000,
    seed: int | None = 0,
) -> Insurance:
    """Price a cover that pays when a repaired component is in a costlier rating than expected.

    Each year one part of the components is inspected. Those beyond the allowed share of their
    rating are made new, and each is paid Σₖ max(cᵢ - cₖ, 0) uₖ, u being the shares expected at that
    inspection. The level premium falls at each year's start; repairs and payouts at its end.

    Parameters
    ----------
    fit
        A fit of any model of hazards; or plain hazards, with ``scale`` for their ratings. If the
        hazards change with time every component is simulated by itself, which takes longer.
    costs, allowed, shares
        By rating: the cost of a repair; the share of the inspected that may stay unrepaired; and
        the shares now, by default all new.
    components, years, rotation
        How many components; the term; and the years in which all are inspected once.
    discount_rate, loading
        A share a year; and the insurer's margin, as a share of the fair premium.
    at
        The components' covariates. The default is the typical asset.
    paths, seed
        Of each simulation. The expected shares, the price and the costs each come from their own.
    scale
        The ratings from best to worst. Needed only if ``fit`` is plain hazards.

    Returns
    -------
    Insurance
        The premium and the simulated costs, in the unit of ``costs``.
    """
    check_count("years", years)
    check_count("rotation", rotation)
    check_count("paths", paths, least=100)
    check_count("components", components, least=rotation)
    check_number("discount_rate", discount_rate, 0, 1)
    check_number("loading", loading)
    subject = one_asset(fit, at=at, scale=scale, draws=None)
    levels = subject.scale
    cost = by_rating("costs", costs, levels)
    may_stay = by_rating("allowed", allowed, levels)
    if (cost < 0).any() or ((may_stay < 0) | (may_stay > 1)).any():
        raise WearlineError("costs must not be negative, and allowed must hold shares from 0 to 1.")
    if shares is None:
        shares = {levels.labels[0]: 1}
    inspections = Rotation(
        sizes=np.diff(np.arange(rotation + 1) * components // rotation),
        shares=probabilities("shares", by_rating("shares", shares, levels, 0)),
        allowed=may_stay,
        years=years,
        paths=paths,
    )
    if subject.wear.is_constant:
        mean_rates = subject.wear.closest_hazards(years).mean(axis=0, keepdims=True)
        fixed: Wear = ChainWear.constant(mean_rates, subject.moves.array, subject.wear.now[:1])
    else:
        fixed = one_asset(fit, at=at, scale=scale, draws=None, at_the_mean=True).wear

    rng = np.random.default_rng(seed)
    discounts = (1 + discount_rate) ** -np.arange(years + 1.0)
    covers = {
        name: _cover(wear, inspections, cost=cost, discounts=discounts, loading=loading, rng=rng)
        for name, wear in (("uncertain", subject.wear), ("fixed", fixed))
    }
    times = pd.RangeIndex(1, years + 1, name="year")
    return Insurance(
        summary=pd.DataFrame(
            [cover.summary for cover in covers.values()], pd.Index(covers, name="parameters")
        ),
        payouts=pd.DataFrame(
            covers["uncertain"].payouts, times, pd.Index(levels.labels, name="rating")
        ),
        costs=xr.DataArray(
            np.array([cover.costs for cover in covers.values()]),
            coords={"parameters": list(covers), "cover": ["uninsured", "insured"], "year": times},
            dims=("parameters", "cover", "path", "year"),
            name="cost",
        ),
        note=subject.note,
    )


class _Cover(NamedTuple):
    """The parts of an `Insurance` for one treatment of the parameters."""

    summary: dict[str, float]
    payouts: Floats
    costs: Floats


def _cover(
    wear: Wear,
    inspections: Rotation,
    *,
    cost: Floats,
    discounts: Floats,
    loading: float,
    rng: np.random.Generator,
) -> _Cover:
    """The payouts, the premium and the costs, each from a simulation of its own."""
    expected_shares = inspections.simulate(wear, rng).shares
    payouts = expected_shares @ (cost - cost[:, None]).clip(0)

    def paid_out(repairs: Floats) -> Floats:
        return (repairs * payouts).sum(axis=-1) * discounts[1:]

    priced = (1 + loading) * paid_out(inspections.simulate(wear, rng).repairs).sum(axis=1)
    premium = priced.mean() / discounts[:-1].sum()

    repairs = inspections.simulate(wear, rng).repairs
    paid = paid_out(repairs)
    uninsured = repairs @ cost * discounts[1:]
    insured = uninsured - paid + premium * discounts[:-1]
    costs = np.cumsum([uninsured, insured], axis=-1)
    means = costs[..., -1].mean(axis=1)
    with np.errstate(invalid="ignore"):  # if nothing is ever repaired
        cv_uninsured, cv_insured = costs[..., -1].std(axis=1) / means
        chi = 1 - cv_insured / cv_uninsured
    summary = {
        "premium": premium,
        "payouts": paid.sum(axis=1).mean(),
        "uninsured": means[0],
        "insured": means[1],
        "std_error": np.hypot(priced.std(), paid.sum(axis=1).std()) / np.sqrt(len(paid)),
        "cv_uninsured": cv_uninsured,
        "cv_insured": cv_insured,
        "chi": chi,
    }
    return _Cover(summary, payouts, costs)
