"""Fit up to a date, and score what followed."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from wearline.core._arrays import Integers
from wearline.core._errors import WearlineError, check_level
from wearline.core._keywords import passes_options_to
from wearline.core.environment._progress import progress_bar
from wearline.data.inspections._inspections import Inspections, as_read
from wearline.data.inspections._networks import components_of, on_one_timeline
from wearline.data.inspections._yearly import yearly_timeline
from wearline.forecast._shares import ClassesLike
from wearline.inference._many import fit_many
from wearline.studies._deterioration import backtest_deterioration
from wearline.studies._inventory import Design, Maker, backtest_inventory
from wearline.studies._inventory_forecasts import RULES
from wearline.studies._inventory_scores import InventoryBacktest
from wearline.studies._scores import Backtest


@passes_options_to(fit_many)
def backtest(
    data: Inspections | Mapping[str, Inspections],
    models: Maker | Mapping[str, Maker],
    *,
    until: float | Sequence[int],
    horizon: float | Sequence[int] | None = None,
    level: float = 0.9,
    seed: int | None = None,
    component: str | None = None,
    classes: ClassesLike = None,
    size: str | pd.Series | None = None,
    **options: Any,
) -> Backtest | InventoryBacktest:
    """Fit to the inspections up to a date, and score the forecasts of later ones beside counting's.

    **With one date**, it scores deterioration. Assets that were in the worst rating, or that
    improved on the way or are marked as lost, are left out. Each model is scored on its probability
    of the later record given that none of that happened, which allows for its misrating, its losses
    and the repairs in its log. With a horizon, an asset that has ended on the way, as by a burst,
    counts as ended then.

    **With a list of years**, for ``until`` or ``horizon``, it scores the yearly inventory, repairs
    included: every asset that is rated both at an origin and so many years later. Beside the models
    stand counting, recent counting, and "nothing changes". This is the test of `network_model`.
    What is scored is the rating on record. So a model of hazards ages each asset to the inspection
    that will then be on record, allows for its misrating, and knows no repair after the origin.

    Parameters
    ----------
    data
        From `read_inspections`. With lists, it may be a dict by component.
    models
        A function that makes a model from data, such as `markov_hazard`; or several by name. It
        gets the data up to the date. It may also return a `Fit`; or, with one date, a function of a
        table of records and their years ahead, which gives each one's probabilities of the ratings.
    until
        The last time that the fits see, in years; or a list of whole years.
    horizon
        Forecast each asset from ``until`` to this many years later, if it has a record within half
        the usual interval of both. By default each later record is forecast from the one before.
        With lists it is whole years, by default 2, 6 and 10.
    level
        The probability within the intervals of the counts.
    component
        With lists and a dict: the one to score, by default the first; or ``"lowest"``.
    classes, size
        With lists: as in `forecast.shares`, for the result's ``shares`` and its fan chart.
    seed, **options
        Those of `fit_many`, such as ``method="laplace"``.

    Returns
    -------
    Backtest or InventoryBacktest
        The first with one date, and the second with lists.
    """
    check_level(level)
    named = dict(models) if isinstance(models, Mapping) else {"model": models}
    of_inventory = pd.api.types.is_list_like(until) or pd.api.types.is_list_like(horizon)
    taken = RULES if of_inventory else RULES[:1]
    if named.keys() & taken or not all(map(callable, named.values())):
        raise WearlineError(
            "models must be functions of the data, such as lambda d: markov_hazard(d, '~ x'), and "
            f"none may be named {' or '.join(map(repr, taken))}."
        )
    if of_inventory:
        design = Design(
            origins=whole_years("until", until).tolist(),
            horizons=whole_years("horizon", (2, 6, 10) if horizon is None else horizon),
            component=component,
            classes=classes,
            size=size,
            level=level,
        )
        for records in components_of(data).values():
            yearly_timeline(records, "A backtest of many years")
        shown = options.pop("progress", True)
        with progress_bar("Fitting to past years", shown, len(design.origins)) as show:
            network = on_one_timeline(data)
            return backtest_inventory({"": network}, named, design, show, seed, **options)
    if isinstance(data, Mapping) or any(x is not None for x in (component, classes, size)):
        raise WearlineError(
            f"Components, classes and sizes are for the whole inventory. Give until=[{until}], a "
            "list."
        )
    return backtest_deterioration(
        as_read(data), named, cast(float, until), cast(float, horizon), level, seed, options
    )


def whole_years(option: str, years: Any) -> Integers:
    """One year or a list of them, checked and in order."""
    found = np.unique(np.asarray(list(years) if np.iterable(years) else [years]))
    if found.dtype.kind not in "iuf" or not found.size or ((found % 1 != 0) | (found < 1)).any():
        raise WearlineError(f"With lists, {option} must be whole years, not {years!r}.")
    return found.astype(np.int64)
