"""Draws from a model's prior, and its density at a fit's draws."""

from collections.abc import Iterable

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph.traversal import ancestors

from wearline.core._arrays import Floats
from wearline.core._draws import draw_count
from wearline.inference._density import label
from wearline.models._pytensor import INTERPRETED


def prior_draws(model: pm.Model, chains: int, draws: int, seed: int) -> xr.Dataset:
    """Of every unobserved variable."""
    named = [*model.free_RVs, *model.deterministics]
    with pytensor.config.change_flags(cxx=""), np.errstate(all="ignore"):
        values = pm.draw(named, chains * draws, random_seed=seed, mode=INTERPRETED)
    found = {
        x.name: own if chains * draws > 1 else own[None]
        for x, own in zip(named, values, strict=True)
    }
    return label(model, found, chain=np.arange(chains), draw=np.arange(draws))


def log_prior(model: pm.Model, posterior: xr.Dataset, parameters: Iterable[str]) -> Floats:
    """For each draw, that of the named variables, or of the free ones that they are made from.

    The standard scores behind the effects of years or a field are part of the model, as frailties
    are, and have no prior that a user could choose.
    """
    total = np.zeros(draw_count(posterior))
    counted = {*ancestors([model[name] for name in parameters])}
    for variable in model.free_RVs:
        is_top = not {*model.free_RVs} & {*ancestors(variable.owner.inputs)}
        if is_top and variable in counted:
            values = posterior[variable.name].values
            logp = pm.logp(variable, values.reshape(len(total), *values.shape[2:]), warn_rvs=False)
            with np.errstate(all="ignore"):
                total += logp.eval(mode=INTERPRETED).reshape(len(total), -1).sum(axis=1)
    return total
