"""Fit up to a date, and score what followed."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from wearline.core._arrays import Integers
from wearline.core._classes import Poor
from wearline.core._errors import WearlineError, check_level
from wearline.core._keywords import passes_options_to
from wearline.core._messages import Message, Option
from wearline.core.environment._progress import progress_bar
from wearline.data.inspections._inspections import Inspections, as_read
from wearline.data.inspections._internal import scale_of
from wearline.data.inspections._networks import components_of, first_component, on_one_timeline
from wearline.data.inspections._yearly import yearly_timeline
from wearline.forecast._shares import ClassesLike
from wearline.inference._many import fit_many
from wearline.studies._deterioration import backtest_deterioration
from wearline.studies._inventory import Design, Maker, backtest_inventory, classes_or_poor
from wearline.studies._inventory_forecasts import RULES
from wearline.studies._inventory_scores import InventoryBacktest
from wearline.studies._scores import Backtest

_USUAL_YEARS = (2, 6, 10)


@passes_options_to(fit_many, formerly={"horizon": "years"})
def backtest(
    data: Inspections | Mapping[str, Inspections],
    models: Maker | Mapping[str, Maker],
    *,
    until: float | Sequence[int] | None = None,
    origins: Sequence[int] | None = None,
    years: float | Sequence[int] | None = None,
    level: float = 0.9,
    seed: int | None = None,
    component: str | None = None,
    classes: ClassesLike = None,
    poor: Poor | None = None,
    size: str | pd.Series | None = None,
    **options: Any,
) -> Backtest | InventoryBacktest:
    """Fit to the inspections up to a date, and score the forecasts of later ones beside counting's.

    **With** ``until``, it scores deterioration. Assets that were in the worst rating, or that
    improved on the way or are marked as lost, are left out. Each model is scored on its probability
    of the later record given that none of that happened, which allows for its misrating, its losses
    and the repairs in its log. With ``years``, an asset that has ended on the way, as by a burst,
    counts as ended then.

    **With** ``origins``, it scores the yearly inventory from each of those past years, repairs
    included: every asset that is rated both at an origin and so many years later. Beside the models
    stand counting, recent counting, and "nothing changes". This is the test of `network_model`.
    What is scored is the rating on record. So a model of hazards ages each asset to the inspection
    that will then be on record, allows for its misrating, and knows no repair after the origin.

    Parameters
    ----------
    data
        From `read_inspections`. With ``origins``, it may be a dict by component.
    models
        A function that makes a model from data, such as `markov_hazard`; or several by name. It
        gets the data up to the date. It may also return a `Fit`; or, with ``until``, a function of
        a table of records and their years ahead, which gives each one's chances of the ratings.
    until
        The last time that the fits see, in years.
    origins
        In place of ``until``: the past calendar years from which to forecast the inventory.
    years
        How far ahead. With ``until``, each asset is forecast from then to so many years later, if
        it has a record within half the usual interval of both; by default each later record is
        forecast from the one before. With ``origins`` it is whole years, by default 2, 6 and 10.
    level
        The probability within the intervals of the counts.
    component
        With ``origins`` and a dict: the one to score, by default the first; or ``"lowest"``.
    classes, poor, size
        With ``origins``: as in `forecast.shares`, for the result's ``shares`` and its fan chart.
    seed, **options
        Those of `fit_many`, such as ``method="laplace"``.

    Returns
    -------
    Backtest or InventoryBacktest
        The first with ``until``, and the second with ``origins``.
    """
    check_level(level)
    if (until is None) == (origins is None):
        raise WearlineError(
            Message(
                "no_date",
                "Give either {until}, to score the deterioration after one date, or {origins}, to "
                "score the whole inventory from past years.",
                until=Option("until", 2010),
                origins=Option("origins", [2010, 2014]),
            )
        )
    # Earlier releases took a list, for either until or the years ahead, to mean origins.
    of_inventory = origins is not None or any(map(pd.api.types.is_list_like, (until, years)))
    named = _named_models(models, taken=RULES if of_inventory else RULES[:1])
    if not of_inventory:
        asks_of_inventory = any(value is not None for value in (component, classes, poor, size))
        if isinstance(data, Mapping) or asks_of_inventory:
            raise WearlineError(
                Message(
                    "needs_origins",
                    "Components, classes and sizes are for the whole inventory. Give {origins}.",
                    origins=Option("origins", [until]),
                )
            )
        return backtest_deterioration(
            as_read(data), named, cast(float, until), cast(float, years), level, seed, options
        )

    components = components_of(data)
    for records in components.values():
        yearly_timeline(records, "A backtest of many years")
    scored = components.get(str(component), first_component(data))
    design = Design(
        origins=whole_years("origins", until if origins is None else origins).tolist(),
        horizons=whole_years("years", _USUAL_YEARS if years is None else years),
        component=component,
        classes=classes_or_poor(classes, poor, scale_of(scored)),
        size=size,
        level=level,
    )
    progress = options.pop("progress", True)
    with progress_bar("Fitting to past years", progress, len(design.origins)) as show:
        return backtest_inventory({"": on_one_timeline(data)}, named, design, show, seed, **options)


def _named_models(models: Maker | Mapping[str, Maker], taken: Sequence[str]) -> dict[str, Maker]:
    """The functions by name, of which none has a name that is ``taken`` by a simple rule."""
    named = dict(models) if isinstance(models, Mapping) else {"model": models}
    if named.keys() & taken or not all(map(callable, named.values())):
        raise WearlineError(
            "models must be functions of the data, such as lambda d: markov_hazard(d, '~ x'), and "
            f"none may be named {' or '.join(map(repr, taken))}."
        )
    return named


def whole_years(option: str, years: Any) -> Integers:
    """One year or a list of them, checked and in order."""
    listed = np.unique(np.asarray(list(years) if np.iterable(years) else [years]))
    if (
        listed.dtype.kind not in "iuf"
        or not listed.size
        or ((listed % 1 != 0) | (listed < 1)).any()
    ):
        raise WearlineError(f"To score the inventory, {option} must be whole years, not {years!r}.")
    return listed.astype(np.int64)
