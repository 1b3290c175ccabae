"""Each asset's true rating at its last record, given all its records, where those may be unsure."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._assets import AGE, Assets
from wearline.core._draws import samples
from wearline.data.inspections._censoring import (
    CENSORED,
    CENSORED_AFTER,
    codes_in,
    possible_ratings,
)
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._likelihood import RatingLikelihood
from wearline.models.ratings._steps import Pairs
from wearline.models.ratings._term import Offsets, Term

_FACTOR = "log factor on the hazards"
_NEVER_LEFT = -30.0  # a log hazard, in place of one that maximum likelihood could not estimate


def repaired_pairs(terms: Sequence[Term], table: pd.DataFrame) -> Mask:
    """The pairs in which some term may improve the true rating."""
    return np.any([term.moves_ratings(table) for term in terms], axis=0)


def beyond_errors(follows: Mask, start: Integers, end: Integers, logged: Mask, limit: int) -> Mask:
    """Which pairs end more than ``limit`` ratings better than the worst of their history so far.

    Such a pair is taken for a repair, and its later record starts a new history. A pair with a
    ``logged`` repair may improve by any amount, and the worst so far counts from its end.
    """
    beyond, worst = np.zeros(len(start), bool), 0
    moves = zip(follows.tolist(), start.tolist(), end.tolist(), strict=True)
    for k, (continues, before, after) in enumerate(moves):
        worst = max(worst, before) if continues and not (beyond[k - 1] or logged[k - 1]) else before
        beyond[k] = worst - after > limit and not logged[k]
    return beyond


@dataclass(frozen=True)
class RatingFilter:
    """The forward algorithm over each asset's current history, cut as the fit would have cut it.

    Attributes
    ----------
    likelihood
        Of the histories that have at least one pair.
    possible
        As (asset, rating): the ratings that each last record may stand for.
    paired, certain
        Which assets have such a history; and whose last rating is known to be true.
    """

    likelihood: RatingLikelihood
    possible: Mask
    paired: Mask
    certain: Mask

    @classmethod
    def of(cls, model: HazardModel, assets: Assets, max_improvement: int) -> Self:
        """Prepare some assets' records, for any draws."""
        own = assets.histories
        assert own is not None
        time, rating, owner = own["time"], own["rating"], own.owner
        now = assets.covariates[list(model.defaults)].iloc[owner].reset_index(drop=True)
        covariates, ago = own.covariates.assign(**now), time[own.last][owner] - time
        table = model.as_pairs(covariates, np.nan_to_num(ago))
        if CENSORED in table:
            table[CENSORED_AFTER] = np.roll(table[CENSORED].to_numpy(), -1)
        usable, logged = model.regression.design.accepts(table), repaired_pairs(model.terms, table)
        lost = [table[x].isin([True]).to_numpy() for term in model.terms if (x := term.lost_column)]
        restarts = own["opens"] | own["true"] | np.roll(np.any([~usable, *lost], axis=0), 1)
        ends = np.flatnonzero(~restarts)
        moves = ~restarts[ends - 1], rating[ends - 1], rating[ends], logged[ends - 1]
        restarts[ends[beyond_errors(*moves, max_improvement)]] = True

        # A pair ends at each record of the current history but its first, unless that has a pair
        # from construction, which bears the record's own covariates.
        opening = np.maximum.reduceat(np.where(restarts, np.arange(len(time)), 0), own.first)
        current = np.arange(len(time)) >= opening[owner]
        new = current & restarts & own["from_new"] & usable & ~own["true"]
        ends = np.flatnonzero((current & ~restarts) | new)
        new, years = new[ends], np.where(new, own[AGE], np.diff(time, prepend=np.nan))[ends]
        rows = covariates.iloc[ends - ~new].copy()
        rows.loc[new, model.carried] = np.nan
        rows = model.as_pairs(rows, ago[ends] + years)
        rows = rows.assign(**{x: False for term in model.terms if (x := term.lost_column)})
        censoring = tuple(x for term in model.terms for x in getattr(term, "censoring", ()))
        codes = np.where(own["true"], -1, codes_in(covariates, CENSORED, censoring))
        if censoring:
            rows[CENSORED_AFTER] = np.where(codes < 0, "", covariates[CENSORED])[ends]
        follows = np.diff(owner[ends], prepend=-1) == 0
        pairs = Pairs(
            rows, rating[ends - 1] * ~new, rating[ends], years, 1.0 + 0 * years, follows, new
        )
        offsets = [Offsets(owner[ends], lambda values: values[_FACTOR])]
        likelihood = RatingLikelihood(model.regression, model.terms, pairs, offsets)
        likelihood = reduce(lambda law, term: term.likelihood(law), model.terms, likelihood)
        possible = possible_ratings(assets.rating, codes[own.last], censoring, len(model.scale))
        paired = np.isin(np.arange(len(assets)), owner[ends])
        return cls(likelihood, possible, paired, own["true"][own.last])

    @cached_property
    def _last_entries(self) -> Integers:
        """Where a plain record ends an entry, a history has several. These are the last of each."""
        likelihood = self.likelihood
        return likelihood.entry[np.r_[~likelihood.pairs.follows[1:], True]]

    def true_ratings(self, draws: xr.Dataset, factor: Floats) -> Floats:
        """The probability of each true rating at the last record, as (draw, asset, rating)."""
        shape = (draws.sizes["sample"], len(self.possible))
        logs = np.broadcast_to(np.log(factor), (*shape, factor.shape[-1]))
        as_recorded = self.possible / self.possible.sum(axis=1, keepdims=True)
        found = np.tile(as_recorded, (shape[0], 1, 1))
        if "error" in draws:
            found = draws["initial"].values[:, None] * (
                found @ draws["error"].values.swapaxes(1, 2)
            )
        for chances, point, own in (
            zip(found, samples(draws), logs, strict=True) if self.paired.any() else ()
        ):
            unknowns = self.likelihood.unknowns({**point, _FACTOR: own})
            intercept = np.nan_to_num(unknowns.intercept, nan=_NEVER_LEFT)
            unknowns = unknowns._replace(intercept=intercept, beta=np.nan_to_num(unknowns.beta))
            chances[self.paired] = self.likelihood.chains.last_ratings(unknowns)[self._last_entries]
        total = found.sum(axis=-1, keepdims=True)
        # An estimate at its bound may rule a new record out. That record is then believed.
        believed = self.certain[:, None] | (total == 0)
        return np.where(believed, as_recorded, found / np.where(believed, 1, total))
