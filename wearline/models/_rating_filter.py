"""Each asset's true rating at its last record, given all its records, where those may be wrong."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._assets import AGE, Histories
from wearline.models._constant import exp_hazards
from wearline.models._hidden_chain import moved
from wearline.models._regression import Regression


def beyond_errors(follows: Mask, start: Integers, end: Integers, limit: int) -> Mask:
    """Which pairs end more than ``limit`` ratings better than the worst of their history so far.

    Such a pair is taken for a repair, and its later record starts a new history.
    """
    repaired, worst = np.zeros(len(start), bool), 0
    moves = zip(follows.tolist(), start.tolist(), end.tolist(), strict=True)
    for k, (continues, before, after) in enumerate(moves):
        worst = max(worst, before) if continues and not repaired[k - 1] else before
        repaired[k] = worst - after > limit
    return repaired


@dataclass(frozen=True)
class RatingFilter:
    """The forward algorithm over each asset's current history.

    Attributes
    ----------
    histories
        Cut where the fit would have started each asset's last history.
    designs, design_of
        The distinct rows of the design matrix, and which of them holds for the years up to each
        record.
    years
        Since the record before, or since construction for a first record that is paired with it.
        It is NaN for any other first record, whose true rating follows ``initial``.
    """

    regression: Regression
    histories: Histories
    designs: Floats
    design_of: Integers
    years: Floats

    @classmethod
    def of(cls, regression: Regression, histories: Histories, max_improvement: int) -> Self:
        """Prepare some assets' records, for any draws."""
        usable, rating = regression.design.accepts(histories.covariates), histories["rating"]
        restarts = histories["opens"] | histories["true"] | ~np.roll(usable, 1)
        ends = np.flatnonzero(~restarts)
        repaired = beyond_errors(
            ~restarts[ends - 1], rating[ends - 1], rating[ends], max_improvement
        )
        restarts[ends[repaired]] = True

        own = histories.since(restarts)
        usable, first = regression.design.accepts(own.covariates), own.first
        years, source = np.diff(own["time"], prepend=np.nan), np.arange(len(usable)) - 1
        years[first] = np.where((own["from_new"] & usable)[first], own[AGE][first], np.nan)
        source[first] = first  # a pair from construction has the covariates of its only record
        x = np.zeros((len(usable), len(regression.design.terms)))
        if usable.any():
            x[usable] = regression.design.matrix(own.covariates[usable])
        designs, design_of = np.unique(x[source], axis=0, return_inverse=True)
        return cls(regression, own, designs, design_of.ravel(), years)

    def true_ratings(self, draws: xr.Dataset) -> Floats:
        """The probability of each true rating at the last record, as (draw, asset, rating)."""
        own, given = (
            self.histories,
            np.moveaxis(draws["error"].values, 1, 2),
        )  # (draw, recorded, true)
        certain, initial = np.eye(given.shape[-1]), draws["initial"].values[:, None]
        state = np.where(np.isnan(self.years[own.first, None]), initial, certain[0])
        for step in range(own.length.max()):
            live = np.flatnonzero(own.length > step)
            records = own.first[live] + step
            designs, which = np.unique(self.design_of[records], return_inverse=True)
            rates = exp_hazards(self.regression.log_hazards(draws, self.designs[designs]))
            ahead = moved(state[:, live], rates[:, which], np.nan_to_num(self.years[records]))
            weights = given[:, own["rating"][records]]
            joint, as_recorded = np.where(weights == 0, 0, ahead * weights), own["rating"][records]
            total = joint.sum(axis=-1, keepdims=True)
            # An estimate at its bound may rule a new record out. That record is then believed.
            believed = own["true"][records, None] | (total == 0)
            state[:, live] = np.where(
                believed, certain[as_recorded], joint / np.where(believed, 1, total)
            )
        return state
