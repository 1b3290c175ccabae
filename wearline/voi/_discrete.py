"""Decisions among a few actions: the value of a signal, and of learning a parameter."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from wearline.core._arrays import Floats
from wearline.core._checks import finite, probabilities
from wearline.core._errors import WearlineError
from wearline.core._fits import FitLike
from wearline.core._keywords import checks_keywords
from wearline.core._labels import entry_labels
from wearline.core._matching import is_numbered, matched
from wearline.core._messages import Message, Option
from wearline.core.environment._tables import Tables


@dataclass(frozen=True, repr=False)
class Discrete(Tables):
    """The result of `discrete`.

    Attributes
    ----------
    evsi, evpi
        The value of the signal, and of perfect information.
    action, cost
        The best action without the signal, and its expected cost.
    signals
        Each signal's probability, and the best action after it.
    """

    evsi: float
    evpi: float
    action: Any
    cost: float
    signals: pd.DataFrame


def signal_value(prior: Floats, costs: Floats, likelihood: Floats) -> Floats:
    """For priors along the last axis. It sums regrets, so an action that always wins gives 0."""
    regret = costs - costs[(prior @ costs.T).argmin(axis=-1)][..., None, :]
    return (0.0 - ((regret * prior[..., None, :]) @ likelihood).min(axis=-2)).sum(axis=-1)


@checks_keywords
def discrete(prior: ArrayLike, costs: ArrayLike, likelihood: ArrayLike) -> Discrete:
    """The value of a signal about a state.

    Parameters
    ----------
    prior
        The probability of each state.
    costs
        As [action, state]. A DataFrame's index names the actions.
    likelihood
        The probability of each signal, as [state, signal]. A DataFrame's columns name the signals.

    Returns
    -------
    Discrete
        The expected values of sample information (``evsi``) and of perfect information (``evpi``),
        in the unit of the costs.
    """
    costs, likelihood = _by_state(prior, costs, likelihood)
    chances = probabilities("prior", prior)
    table = finite("costs", costs)
    signals = probabilities("likelihood", likelihood)
    same_states = chances.shape == table.shape[1:] == signals.shape[:1]
    if (table.ndim, signals.ndim) != (2, 2) or not same_states:
        raise WearlineError(
            f"With {len(chances)} states, costs must be [action, state] and likelihood [state, "
            f"signal]; they are {table.shape} and {signals.shape}."
        )
    actions = costs.index if isinstance(costs, pd.DataFrame) else pd.RangeIndex(len(table))
    names = likelihood.columns if isinstance(likelihood, pd.DataFrame) else range(signals.shape[1])
    after = {
        "probability": chances @ signals,
        "action": actions[((table * chances) @ signals).argmin(axis=0)],
    }
    evsi, evpi = (float(signal_value(chances, table, x)) for x in (signals, np.eye(len(chances))))
    before = table @ chances
    return Discrete(
        evsi,
        evpi,
        actions.tolist()[before.argmin()],
        float(before.min()),
        pd.DataFrame(after, pd.Index(names, name="signal")),
    )


def _by_state(prior: Any, costs: Any, likelihood: Any) -> tuple[Any, Any]:
    """The two tables with their states in the prior's order, where both sides name them.

    Tables that name none of the prior's states go by position.
    """

    def order(option: str, labels: pd.Index, states: pd.Index) -> Any:
        if not labels.astype(str).isin(states.astype(str)).any() or len(labels) != len(states):
            return slice(None)
        return matched(option, pd.Series(range(len(labels)), labels), states).to_numpy()

    states = None
    if isinstance(prior, pd.Series) and not is_numbered(prior.index):
        states = prior.index
    if isinstance(costs, pd.DataFrame):
        if states is None:
            states = costs.columns
        costs = costs.iloc[:, order("costs", costs.columns, states)]
    if isinstance(likelihood, pd.DataFrame) and states is not None:
        likelihood = likelihood.iloc[order("likelihood", likelihood.index, states)]
    return costs, likelihood


@checks_keywords
def evppi(costs: xr.DataArray, parameters: FitLike | xr.Dataset) -> pd.DataFrame:
    """The value of learning each parameter exactly, from posterior draws.

    Each action's cost is regressed on the parameter by a cubic spline, after Strong, Oakley and
    Brennan. Chance fits leave a small value for a parameter that has none.

    Parameters
    ----------
    costs
        The expected cost of each action under each draw: ``chain``, ``draw`` and one more axis.
    parameters
        The fit, for the parameters in its summary; or any variables along the same draws.

    Returns
    -------
    pd.DataFrame
        Each parameter's ``evppi``, the largest first, and its ``share`` of the value of learning
        all.
    """
    if not (
        isinstance(costs, xr.DataArray) and costs.ndim == 3 and {"chain", "draw"} < set(costs.dims)
    ):
        raise WearlineError("costs must be a DataArray along chain, draw and the actions.")
    shown = None if isinstance(parameters, xr.Dataset) else parameters.summary().index
    draws: Any = parameters if isinstance(parameters, xr.Dataset) else parameters.posterior
    draws = draws.sel(chain=costs["chain"].values, draw=costs["draw"].values)
    table = finite("costs", costs.transpose("chain", "draw", ...))
    table = table.reshape(costs["chain"].size * costs["draw"].size, -1)
    if len(table) < 100:
        raise WearlineError(
            Message(
                "needs_draws",
                "evppi needs at least 100 draws. Refit with {laplace} or 'nuts'.",
                laplace=Option("method", "laplace"),
            )
        )
    regret = table - table[:, [table.mean(axis=0).argmin()]]
    evpi = -regret.min(axis=1).mean()
    found = {}
    for values in draws.values():
        columns = values.values.reshape(len(table), -1).T
        for label, x in zip(entry_labels(values), columns, strict=True):
            if (shown is None or label in shown) and np.ptp(x) > 0:
                quartiles = np.unique(np.quantile(x, np.linspace(0, 1, 5)))
                knots = np.r_[[x.min()] * 3, quartiles, [x.max()] * 3]
                basis = BSpline.design_matrix(x, knots, 3).toarray()
                fitted = basis @ np.linalg.lstsq(basis, regret)[0]
                found[label] = np.clip(-fitted.min(axis=1).mean(), 0, evpi) + 0.0
    result = (
        pd.Series(found, name="evppi")
        .sort_values(ascending=False)
        .rename_axis("parameter")
        .to_frame()
    )
    result = result.assign(share=result["evppi"] / evpi if evpi else 0.0)
    result.attrs["evpi"] = float(evpi)
    return result
