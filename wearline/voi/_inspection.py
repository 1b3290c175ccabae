"""Which rated assets to inspect, and in which year."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from wearline.core._arrays import Floats
from wearline.core._assets import CALENDAR_YEAR
from wearline.core._checks import check_number, probabilities
from wearline.core._errors import WearlineError, counted
from wearline.core._fits import FitLike
from wearline.core._keywords import checks_keywords
from wearline.core._meaning import Meaning
from wearline.core._messages import joined
from wearline.core.environment._tables import Tables
from wearline.data.inspections._inspections import Inspections
from wearline.forecast._condition import checked_years
from wearline.forecast._origin import PRESENT
from wearline.forecast._request import Request, deterioration
from wearline.risk._misreading import misreading_matrix
from wearline.voi._costs import costs_by_action
from wearline.voi._discrete import signal_value
from wearline.voi._shortlist import shortlist

_FRESH_YEARS = 0.5  # the age up to which a record counts as of the last inventory
_WAITING_IS_FREE = (
    "An asset's year is that in which an inspection saves most. The years are not ranked by the "
    "whole expected cost, since what is paid while waiting for the inspection is left out."
)


@dataclass(frozen=True, repr=False)
class Inspection(Tables):
    """The result of `inspection`.

    Attributes
    ----------
    total
        The value of the list, less its price.
    best
        The assets to inspect, the most valuable first: each with its best ``year``, the ``value``
        then, and the ``action`` that would be taken without the inspection. Where a row stands for
        several assets, ``assets`` says how many of them to inspect, and the value is that of one.
    values
        The value of inspecting each asset in each year, before the price.
    note
        Which assets were left out, whether the budget cuts through assets of equal value, and what
        a choice among years leaves out.
    """

    total: float
    best: pd.DataFrame
    _values: xr.DataArray
    note: str = ""

    @property
    def values(self) -> xr.DataArray:
        """See the class."""
        return self._values


@checks_keywords
def inspection(
    fit: FitLike,
    costs: Mapping[str, Any] | pd.DataFrame,
    *,
    years: ArrayLike = 0,
    error: float | ArrayLike = 0.0,
    budget: float | None = None,
    price: float = 0,
    discount_rate: float = 0,
    at: pd.DataFrame | Inspections | None = None,
    origin: float | None = None,
    draws: int | None = 200,
) -> Inspection:
    """The value of inspecting each asset before choosing an action for it, now or in a later year.

    Parameters
    ----------
    fit
        A deterioration model. Each standing asset starts as last inspected, at that date.
    costs
        Of each action in each true rating: a dict of numbers, lists or dicts by rating; or a
        DataFrame with a row for each action. A rating left out costs 0, with a warning unless the
        action is the one that does nothing, such as ``"wait"``.
    years, origin
        When an inspection could be. They count from ``origin``, by default the latest date in the
        data; for pairs, from each asset's last inspection. Each year is valued by itself: what is
        paid while waiting for it is left out, so the best year need not cost least in all.
    error
        The chance that an inspection is off by one rating; or a matrix as [true, recorded].
    budget, price
        The money for inspections, and the price of one. With no price, the budget counts them.
    discount_rate
        A share a year.
    at, draws
        Some rows of ``fit.data.latest``, or newer data; and how many draws to average over.

    Returns
    -------
    Inspection
        Each asset's value of inspection, in the unit of the costs.
    """
    scale = deterioration(fit).scale
    times = np.atleast_1d(checked_years(years))
    check_number("budget", budget or 0)
    check_number("price", price)
    check_number("discount_rate", discount_rate)
    if times.min() > 1000:
        raise WearlineError(
            "years count from now, as [0, 1, 2]. Give the calendar year as origin=."
        )
    actions, table = costs_by_action(costs, scale)
    request = Request.make(fit, at, "latest", draws, PRESENT if origin is None else origin)
    _check_knows_the_truth(request)
    state = request.state
    chances = request.mean_chances(times)
    seen = _errors(error, len(scale))
    factor = (1 + discount_rate) ** -times.astype(float)
    gross = np.transpose([signal_value(x, table, seen) for x in chances.swapaxes(0, 1)]) * factor
    values = request.label("value", "as costs", gross, ("asset",), year=times)

    net = gross - price * factor
    each = np.arange(len(net))
    year = np.nan_to_num(net).argmax(axis=1)
    best = {
        "year": times[year],
        "value": gross[each, year],
        "net": net[each, year],
        "action": np.array(actions, object)[(chances[each, year] @ table.T).argmin(axis=1)],
        "assets": state.weight,
    }
    places = np.inf if budget is None else np.floor(budget / (price or 1) + 1e-9)
    labels = None if state.index is None else state.index.rename("asset")
    listed, tie = shortlist(pd.DataFrame(best, labels), "net", places)
    total = float(listed["net"] @ listed["assets"])
    hidden = [] if price else ["net"]
    if (state.weight == 1).all():
        hidden.append("assets")
    notes = [state.left_out, tie and tie.sentence]
    if len(np.unique(times)) > 1:
        notes.append(_WAITING_IS_FREE)
    note = joined(filter(None, notes))
    return Inspection(total, listed.drop(columns=hidden), values, note)


def _check_knows_the_truth(request: Request) -> None:
    """Raise where a model of the records would pass old ratings off as today's true ones."""
    if request.meaning is not Meaning.RECORDED:
        return
    state = request.state
    known_to = state.assets.covariates[CALENDAR_YEAR].to_numpy(float)
    inspected = known_to if state.origin is None else state.origin - state.lag
    stale = int((known_to - inspected > _FRESH_YEARS).sum())
    if stale:
        raise WearlineError(
            f"network_model forecasts {request.meaning}, which stays as it is until an inspection. "
            f"So it cannot say what one would find in the {counted(stale, 'asset')} whose record "
            "is older than the last inventory. Fit hazard_model, which forecasts the true rating."
        )


def _errors(error: Any, size: int) -> Floats:
    if np.ndim(error) == 0:
        check_number("error", error, 0, 1)
        return misreading_matrix(error, size)
    if np.shape(error) != (size, size):
        raise WearlineError(
            f"error must be one number, or a {size} × {size} matrix as [true, recorded]."
        )
    return probabilities("error", error)
