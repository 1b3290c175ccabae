"""The value of an inspection before choosing between a repair and the risk of waiting."""

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Mask
from wearline.core._process import Process
from wearline.forecast._request import Request
from wearline.risk._misreading import misreading_matrix


def repair_or_wait(
    request: Request, *, years: float, horizon: float, failure_cost: float, error: float
) -> pd.DataFrame:
    """For each asset, the ``value`` of inspecting it in some years, and what is done ``otherwise``.

    A repair costs 1. Waiting costs ``failure_cost`` if the asset then reaches the worst rating,
    or any final one, within the ``horizon``. A rating is off by one with the probability ``error``.
    """
    state, place = request.state.merged()
    found, fails = _found_and_failing(request.of(state).for_means(), years, horizon)
    # What waiting costs more than a repair, jointly with each true rating.
    excess = failure_cost * fails - found
    waits = excess.sum(axis=1) <= 0
    # Summed as regrets, so that an action which wins after every record gives exactly 0.
    regret = (excess @ misreading_matrix(error, excess.shape[1])) * np.where(waits, 1, -1)[:, None]
    table = {"value": regret.clip(0).sum(axis=1), "otherwise": np.where(waits, "wait", "repair")}
    return pd.DataFrame({name: x[place] for name, x in table.items()}, request.state.index)


def _found_and_failing(request: Request, years: float, horizon: float) -> tuple[Floats, Floats]:
    """As (asset, rating): the chance of each true rating, and of that rating and a later failure.

    The product is taken within each draw, since an asset found in a poor rating is likely to be
    one that decays fast.
    """
    state = request.state
    size = len(request.model.scale)
    found, fails = np.zeros((2, len(state), size))
    failed = request.model.moves.target(None)
    states = [
        state,
        *(state.found_in(rating, years) for rating in range(size) if not failed[rating]),
    ]
    for chunks in zip(*(request.of(x).chunks(size**2) for x in states), strict=True):
        rows = np.arange(len(state))[chunks[0][1]]
        for terms in zip(*(process.scenarios() for *_, process in chunks), strict=True):
            (some, weight, now), *later = terms
            own = rows[some]
            chances = now.advance(state.elapsed(years, own)) * weight[:, None]
            ahead = [_failing(process, failed, len(own), horizon) for *_, process in later]
            failing = np.ones(chances.shape)
            failing[..., ~failed] = np.stack(ahead, axis=-1)
            found[own] += chances.sum(axis=0)
            fails[own] += np.where(chances == 0, 0, chances * failing).sum(axis=0)
    return found / request.samples, fails / request.samples


def _failing(process: Process, failed: Mask, assets: int, horizon: float) -> Floats:
    """The chance of reaching a failed rating within the horizon, even if it is mended after."""
    chances = process.reaching(failed, np.zeros(assets), np.full(assets, horizon))
    return chances[..., failed].sum(axis=-1)
