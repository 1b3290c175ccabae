"""Parametric insurance of repair costs, as in Kaito's report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats
from wearline.core._checks import check_number, probabilities
from wearline.core._errors import WearlineError, check_count
from wearline.core._keywords import checks_keywords
from wearline.core._scale import ScaleLike
from wearline.core.environment._tables import Tables
from wearline.risk._sources import HazardSource, by_rating, matrices, one_asset_hazards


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
    """

    summary: pd.DataFrame
    payouts: pd.DataFrame
    costs: xr.DataArray


@checks_keywords
def insurance(
    fit: HazardSource,
    *,
    costs: Any,
    allowed: Any,
    components: int,
    shares: Any = None,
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
        A fit with constant hazards; or plain hazards, with ``scale`` for their ratings.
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
    rates, levels = one_asset_hazards(fit, scale, None, at)
    rng = np.random.default_rng(seed)
    cost, limit = by_rating("costs", costs, levels), by_rating("allowed", allowed, levels)
    if (cost < 0).any() or ((limit < 0) | (limit > 1)).any():
        raise WearlineError("costs must not be negative, and allowed must hold shares from 0 to 1.")
    now = (
        np.eye(len(levels))[0]
        if shares is None
        else probabilities("shares", by_rating("shares", shares, levels, 0))
    )
    sizes = np.diff(np.arange(rotation + 1) * components // rotation)
    factors = (1 + discount_rate) ** -np.arange(years + 1.0)

    rows, totals, payouts = {}, [], []
    for name, own in (("uncertain", rates), ("fixed", rates.mean(axis=0, keepdims=True))):
        first, pricing, repaired = (
            _repairs(own, now, sizes, limit, years, paths, rng) for _ in range(3)
        )
        payouts.append(first[1] @ (cost - cost[:, None]).clip(0))
        priced, paid = (
            (x[0] * payouts[-1]).sum(axis=-1) * factors[1:] for x in (pricing, repaired)
        )
        premium = (1 + loading) * priced.sum(axis=1).mean() / factors[:-1].sum()
        bare = repaired[0] @ cost * factors[1:]
        totals.append(np.cumsum([bare, bare - paid + premium * factors[:-1]], axis=-1))
        mean, spread = totals[-1][..., -1].mean(axis=1), totals[-1][..., -1].std(axis=1)
        error = np.hypot((1 + loading) * priced.sum(axis=1).std(), paid.sum(axis=1).std())
        error /= np.sqrt(paths)
        with np.errstate(invalid="ignore"):  # if nothing is ever repaired
            cv = spread / mean
            rows[name] = (premium, paid.sum(axis=1).mean(), *mean, error, *cv, 1 - cv[1] / cv[0])
    columns = [
        "premium",
        "payouts",
        "uninsured",
        "insured",
        "std_error",
        "cv_uninsured",
        "cv_insured",
        "chi",
    ]
    times = pd.RangeIndex(1, years + 1, name="year")
    coords = {"parameters": list(rows), "cover": ["uninsured", "insured"], "year": times}
    return Insurance(
        pd.DataFrame(rows.values(), pd.Index(rows, name="parameters"), columns),
        pd.DataFrame(payouts[0], times, pd.Index(levels.labels, name="rating")),
        xr.DataArray(np.array(totals), coords, ("parameters", "cover", "path", "year"), "cost"),
    )


def _repairs(
    rates: Floats,
    shares: Floats,
    sizes: Any,
    allowed: Floats,
    years: int,
    paths: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """The repairs as (path, year, rating), and the mean shares that each inspection finds."""
    draw = rng.permutation(max(paths, len(rates)))[:paths] % len(rates)
    # Each part starts as near to the shares as whole components allow.
    counts = [
        np.tile(np.diff(np.round(n * shares.cumsum()), prepend=0).astype(int), (paths, 1))
        for n in sizes
    ]
    repairs, found = np.empty((paths, years, len(shares))), np.empty((years, len(shares)))
    for year in range(years):
        part = year % len(sizes)
        if year < len(sizes):
            moves = matrices(rates, year + 1)
            moves = (moves / moves.sum(axis=-1, keepdims=True))[draw]
        seen = rng.multinomial(counts[part], moves).sum(axis=1)
        counts[part] = np.minimum(seen, np.floor(allowed * sizes[part] + 1e-9).astype(int))
        repairs[:, year], found[year] = seen - counts[part], seen.mean(axis=0) / sizes[part]
        counts[part][:, 0] += (seen - counts[part]).sum(axis=1)
    return repairs, found
