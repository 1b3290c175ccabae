"""A table of the works that an agency can do, with their costs and effects."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wearline.core._errors import DataError
from wearline.core._scale import Label, Scale
from wearline.data.files._numbers import numbers
from wearline.data.files._sources import Sources, load_table
from wearline.data.files._table import find_column
from wearline.data.records._cells import MISSING, Rater, covariate

_HINT = " The table needs action, cost and restores, and may have rating."
_WAY_OUT = "Correct the cell: a rating is one of the scale, and a cost is as in 60000 or 12.5."


class ActionTable(NamedTuple):
    """The arguments of that name of `risk.programme`."""

    costs: dict[str, dict[Label, float]]
    restores: dict[str, Label]


def read_actions(source: Sources, scale: Scale) -> ActionTable:
    """Each row allows an action in a rating, at a cost for a unit of size.

    A row without a rating stands for every rating worse than the one that it restores, unless
    another row names that rating.
    """
    table = replace(load_table(source, {}, ["action", "cost", "restores"]), way_out=_WAY_OUT)
    action, cost, restores = (
        table.column(x, "--actions", _HINT) for x in ("action", "cost", "restores")
    )
    if not len(table.cells):
        raise DataError(f"{table.origin} lists no action.{_HINT}")
    rate, rating = Rater(scale), find_column("rating", table.cells.columns)
    names, prices, targets = covariate(table, action), numbers(table, cost), rate(table, restores)
    places = np.full(len(prices), MISSING) if rating is None else rate(table, rating)
    found = ActionTable({}, {})
    for k in np.argsort(places == MISSING, kind="stable").tolist():
        name = str(names[k])
        if names[k] != names[k] or names[k] is None or name.casefold() == "nothing":
            table.refuse(action, k, "is no work. Name one; doing nothing needs no row.")
        if not prices[k] >= 0:
            table.refuse(cost, k, "is no cost. Give a number of 0 or more, for a unit of size.")
        if targets[k] == MISSING:
            table.refuse(restores, k, "is no rating. Give the one that the work leaves.")
        if found.restores.setdefault(name, scale.labels[targets[k]]) != scale.labels[targets[k]]:
            problem = f"differs from another row of {name!r}. Give each effect a name of its own."
            table.refuse(restores, k, problem)
        own = found.costs.setdefault(name, {})
        if places[k] == MISSING:
            own |= {x: own.get(x, prices[k]) for x in scale.labels[targets[k] + 1 :]}
        elif places[k] <= targets[k]:
            problem = f"is no worse than what {name!r} restores, so the work would do nothing."
            table.refuse(str(rating), k, f"{problem} Are the two swapped?")
        elif own.setdefault(scale.labels[places[k]], prices[k]) != prices[k]:
            table.refuse(cost, k, f"is the second cost of {name!r} in that rating. Keep one.")
    return found
