"""The costs of the actions that may follow an inspection."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats
from wearline.core._errors import DataWarning, WearlineError, listing, warn
from wearline.core._scale import Scale
from wearline.risk._by_rating import by_rating

_NAMES_OF_WAITING = {"nothing", "do nothing", "none", "no action", "wait", "defer", "leave"}


def costs_by_action(
    costs: Mapping[str, Any] | pd.DataFrame, scale: Scale
) -> tuple[list[str], Floats]:
    """The actions' names, and their costs as (action, rating). A rating left out costs 0."""
    given = dict(costs.iterrows()) if isinstance(costs, pd.DataFrame) else costs
    if not isinstance(given, Mapping) or len(given) < 2:
        raise WearlineError(
            "costs needs two actions or more, as {'wait': [0, 0, 10], 'repair': 2}."
        )
    actions = list(given)
    table = np.array([by_rating(f"costs[{x!r}]", given[x], scale, np.nan) for x in actions])
    waiting = _waiting_actions(actions, table)
    for action, row in zip(actions, table, strict=True):
        omitted = [scale.labels[k] for k in np.flatnonzero(np.isnan(row))]
        if omitted and action not in waiting:
            warn(
                f"costs[{action!r}] has no cost for rating {listing(omitted, 50)}, so {action!r} "
                "is free there. In risk.repair_policy and risk.programme it would be barred. Give "
                "it a cost in every rating: a high one where it is of no use, or 0 if it is free.",
                DataWarning,
            )
    return actions, np.nan_to_num(table)


def _waiting_actions(actions: list[str], table: Floats) -> list[str]:
    """The actions that do nothing, known by name or else by costs, which are NaN where omitted.

    Without a name to go by, it is the first action if that omits only the best ratings, is alone
    in being free in the very best, and is the dearest in the worst.
    """
    named = [x for x in actions if str(x).lower().replace("_", " ") in _NAMES_OF_WAITING]
    if named:
        return named
    first = table[0]
    others = np.nan_to_num(table[1:])
    is_given = ~np.isnan(first)
    omits_only_the_best = is_given[is_given.argmax() :].all()
    if omits_only_the_best and first[-1] > others[:, -1].max() and others[:, 0].all():
        return actions[:1]
    return []
