"""The future of assets under a model of ratings: the regression's, changed by each term in turn."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._assets import Assets
from wearline.core._errors import WearlineError
from wearline.core._process import Future, Process
from wearline.core._unknowns import UnknownFrailties
from wearline.models.futures._constant import ConstantHazards, exp_hazards
from wearline.models.futures._multistate import MultistateChain
from wearline.models.ratings._past_covariates import stepped_future

if TYPE_CHECKING:
    from wearline.models.ratings._description import HazardModel


def future_of(model: "HazardModel", assets: Assets) -> Future:
    """The regression's hazards with the terms' factors, and then each term's change in turn."""
    table = model.as_pairs(assets.covariates)
    _check_past_covariates(model)
    multipliers = list(filter(None, (term.multiplier(table) for term in model.parts.rates)))
    changes = list(filter(None, (term.change(model, assets) for term in model.terms)))
    without_terms: Callable[[xr.Dataset], Any]
    if model.regression.past:
        without_terms = stepped_future(model.regression, assets)
    else:
        without_terms = _constant_future(model, table, assets)

    def future(draws: xr.Dataset, unknown: UnknownFrailties) -> Process:
        factor = np.ones((1, 1, 1))
        for multiplier in multipliers:
            factor = factor * multiplier(draws, unknown)
        process = without_terms(draws)
        if multipliers:
            process = process.scaled(slice(None), factor)
        for change in changes:
            process = change(process, draws, factor, unknown)
        return process

    return future


def _check_past_covariates(model: "HazardModel") -> None:
    past = model.regression.past
    if past and not model.parts.only_scale_hazards:
        raise WearlineError(
            f"{past[0]!r} changes as an asset ages, and forecasts advance it only in "
            "markov_hazard, with or without frailties and a field. Refit without the covariate; "
            "AgeBands can stand for age."
        )


def _constant_future(
    model: "HazardModel", table: pd.DataFrame, assets: Assets
) -> Callable[[xr.Dataset], Any]:
    """From draws to the process with the regression's constant rates."""
    x = model.regression.design.matrix(table)
    target = np.array(model.target, bool)

    def process(draws: xr.Dataset) -> ConstantHazards | MultistateChain:
        rates = exp_hazards(model.regression.log_hazards(draws, x))
        if model.moves.one_way:
            return ConstantHazards(rates, assets.rating)
        return MultistateChain(rates, assets.rating, moves=model.moves, target=target)

    return process
