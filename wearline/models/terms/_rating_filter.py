"""Each asset's true rating at its last record, given all its records, where those may be unsure."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._assets import AGE, Assets, Histories
from wearline.core._draws import samples
from wearline.core._types import Point
from wearline.data.inspections._censoring import (
    CENSORED,
    CENSORED_AFTER,
    codes_in,
    possible_ratings,
)
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._likelihood import RatingLikelihood
from wearline.models.ratings._steps import Pairs
from wearline.models.ratings._term import Offsets

_FACTOR = "log factor on the hazards"
_NEVER_LEFT = -30.0  # a log hazard, in place of one that maximum likelihood could not estimate


def beyond_errors(follows: Mask, start: Integers, end: Integers, logged: Mask, limit: int) -> Mask:
    """Which pairs end more than ``limit`` ratings better than the worst of their history so far.

    Such a pair is taken for a repair, and its later record starts a new history. A pair with a
    ``logged`` repair may improve by any amount, and the worst so far counts from its end.
    """
    beyond = np.zeros(len(start), bool)
    worst = 0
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
        histories = assets.histories
        assert histories is not None
        owner = histories.owner
        rating = histories["rating"]
        recording = model.parts.recording
        now = assets.covariates[list(model.defaults)].iloc[owner].reset_index(drop=True)
        covariates = histories.covariates.assign(**now)
        years_ago = histories["time"][histories.last][owner] - histories["time"]
        ends, is_new = _current_pairs(model, histories, covariates, years_ago, max_improvement)

        since_previous = np.diff(histories["time"], prepend=np.nan)
        years = np.where(is_new, histories[AGE][ends], since_previous[ends])
        # A pair from construction bears the covariates of the record that ends it.
        rows = covariates.iloc[np.where(is_new, ends, ends - 1)].copy()
        rows.loc[is_new, model.carried] = np.nan
        rows = model.as_pairs(rows, years_ago[ends] + years)
        if recording.lost_column is not None:
            rows[recording.lost_column] = False
        codes = np.where(histories["true"], -1, codes_in(covariates, CENSORED, recording.censoring))
        if recording.censoring:
            rows[CENSORED_AFTER] = np.where(codes < 0, "", covariates[CENSORED])[ends]
        pairs = Pairs(
            table=rows,
            start=np.where(is_new, 0, rating[ends - 1]),
            end=rating[ends],
            years=years,
            weight=np.ones(len(ends)),
            follows=np.diff(owner[ends], prepend=-1) == 0,
            from_new=is_new,
        )
        offsets = [Offsets(owner[ends], lambda values: values[_FACTOR])]
        last_codes = codes[histories.last]
        size = len(model.scale)
        return cls(
            likelihood=model.likelihood_of(pairs, offsets),
            possible=possible_ratings(assets.rating, last_codes, recording.censoring, size),
            paired=np.isin(np.arange(len(assets)), owner[ends]),
            certain=histories["true"][histories.last],
        )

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
        weights = np.tile(as_recorded, (shape[0], 1, 1))
        if "error" in draws:
            of_the_record = weights @ draws["error"].values.swapaxes(1, 2)
            weights = draws["initial"].values[:, None] * of_the_record
        if self.paired.any():
            for of_draw, point, log_factor in zip(weights, samples(draws), logs, strict=True):
                of_draw[self.paired] = self._filtered({**point, _FACTOR: log_factor})
        total = weights.sum(axis=-1, keepdims=True)
        # An estimate at its bound may rule a new record out. That record is then believed.
        believed = self.certain[:, None] | (total == 0)
        return np.where(believed, as_recorded, weights / np.where(believed, 1, total))

    def _filtered(self, point: Point) -> Floats:
        """The weights of the last true ratings of the assets that have a pair, at one draw."""
        unknowns = self.likelihood.unknowns(point)
        unknowns = unknowns._replace(
            intercept=np.nan_to_num(unknowns.intercept, nan=_NEVER_LEFT),
            beta=np.nan_to_num(unknowns.beta),
        )
        return self.likelihood.chains.last_ratings(unknowns)[self._last_entries]


def _current_pairs(
    model: HazardModel,
    histories: Histories,
    covariates: pd.DataFrame,
    years_ago: Floats,
    max_improvement: int,
) -> tuple[Integers, Mask]:
    """The records that end a pair of an asset's current history, and which pairs start as new."""
    table = model.as_pairs(covariates, np.nan_to_num(years_ago))
    if CENSORED in table:
        table[CENSORED_AFTER] = np.roll(table[CENSORED].to_numpy(), -1)
    usable = model.regression.design.accepts(table)
    starts_no_pair = ~usable
    if model.parts.recording.lost_column is not None:
        starts_no_pair |= table[model.parts.recording.lost_column].isin([True]).to_numpy()
    restarts = histories["opens"] | histories["true"] | np.roll(starts_no_pair, 1)

    later = np.flatnonzero(~restarts)
    earlier = later - 1
    rating = histories["rating"]
    logged = model.parts.may_improve(table)[earlier]
    continues = ~restarts[earlier]
    beyond = beyond_errors(continues, rating[earlier], rating[later], logged, max_improvement)
    restarts[later[beyond]] = True

    # A pair ends at each record of the current history but its first, unless that has a pair from
    # construction.
    position = np.arange(len(rating))
    last_restart = np.maximum.reduceat(np.where(restarts, position, 0), histories.first)
    is_current = position >= last_restart[histories.owner]
    is_new = is_current & restarts & histories["from_new"] & usable & ~histories["true"]
    ends = np.flatnonzero((is_current & ~restarts) | is_new)
    return ends, is_new[ends]
