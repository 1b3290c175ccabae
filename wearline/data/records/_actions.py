"""A table of the works that an agency can do, with their costs and effects."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from wearline.core._errors import DataError
from wearline.core._scale import Label, Scale, fold, label_key
from wearline.data.files._sources import Sources
from wearline.data.files._table import Table
from wearline.data.files._text import as_text, is_gap
from wearline.data.records._cells import MISSING, Rater, names_in
from wearline.data.records._forms import Form, amounts, warn_of_gaps

ACTION_HEADERS = ("action", "work", "treatment")

_FORM = Form(
    columns={
        "action": ACTION_HEADERS,
        "cost": ("cost", "unit cost"),
        "restores": ("restores", "restores to", "rating after"),
        "rating": ("rating", "ratings", "condition", "condition rating", "rating before"),
    },
    required=("action", "cost", "restores"),
    layout="The table needs action, cost and restores, and may have rating.",
    way_out=(
        "Correct the cell: a rating is one of the scale, or in the column of ratings several, as "
        "in 5-6; and a cost is as in 60000 or 12.5."
    ),
)
_AND = re.compile(r"\s*(?:[,;/+&]|\band\b|\bor\b)\s*")
_TO = re.compile(r"\s*(?:[-‐–—−~〜]|\.\.|\bto\b)\s*")
_EVERY_RATING = ("all", "any", "*")


class ActionTable(NamedTuple):
    """The arguments of that name of `risk.programme`."""

    costs: dict[str, dict[Label, float]]
    restores: dict[str, Label]


def read_actions(source: Sources, scale: Scale) -> ActionTable:
    """Each row allows an action in some ratings, at a cost for a unit of size.

    A row without a rating stands for every rating worse than the one that it restores, unless
    another row names that rating.
    """
    table, headers = _FORM.open(source, "--actions")
    unknown = [header for header in table.cells if header not in headers.values()]
    if "rating" not in headers:
        _refuse_unnamed_ratings(table, unknown, scale)
    _FORM.warn_of(table, unknown)

    names = names_in(table, headers["action"])
    prices = amounts(table, headers["cost"])
    targets, allowed = _ratings(table, headers, scale)
    actions = ActionTable({}, {})
    # The rows that name ratings come first, since the others fill in what those leave.
    for row in sorted(range(len(names)), key=lambda row: not allowed[row]):
        name = names[row]
        if pd.isna(name) or fold(name) == "nothing":
            problem = "is no work. Name one; doing nothing needs no row."
            table.refuse(headers["action"], row, problem)
        if not prices[row] >= 0:
            problem = "is no cost. Give a number of 0 or more, for a unit of size."
            table.refuse(headers["cost"], row, problem)
        if targets[row] == MISSING:
            problem = "is no rating. Give the one that the work leaves."
            table.refuse(headers["restores"], row, problem)
        restored = scale.labels[targets[row]]
        if actions.restores.setdefault(name, restored) != restored:
            problem = f"differs from another row of {name!r}. Give each effect a name of its own."
            table.refuse(headers["restores"], row, problem)

        costs = actions.costs.setdefault(name, {})
        if not allowed[row]:
            for label in scale.labels[targets[row] + 1 :]:
                costs.setdefault(label, prices[row])
        for place in allowed[row]:
            if place <= targets[row]:
                problem = (
                    f"has a rating no worse than what {name!r} restores, so there the work would "
                    "do nothing. Are the two swapped?"
                )
                table.refuse(headers["rating"], row, problem)
            if costs.setdefault(scale.labels[place], prices[row]) != prices[row]:
                problem = f"is the second cost of {name!r} in that rating. Keep one."
                table.refuse(headers["cost"], row, problem)
    _refuse_second_general_cost(table, headers["cost"], list(names), list(prices), allowed)
    return actions


def _refuse_unnamed_ratings(table: Table, unknown: list[str], scale: Scale) -> None:
    """Raise if another column holds ratings, without which every rating would get one cost."""
    for header in unknown:
        cells = [x for x in as_text(table.cells[header]).to_pylist() if not is_gap(table, x)]
        if cells and all(_places_in(cell, scale) for cell in cells):
            raise DataError(
                f"{table.origin}: the column {header!r} is not understood, and seems to hold "
                "ratings. If those are where each work is allowed, head it 'rating'; if not, take "
                "it out."
            )


def _refuse_second_general_cost(
    table: Table, column: str, names: list[str], prices: list[float], allowed: list[list[int]]
) -> None:
    general: dict[str, float] = {}
    for row, name in enumerate(names):
        if not allowed[row] and general.setdefault(name, prices[row]) != prices[row]:
            problem = (
                f"is the second cost of {name!r} with no rating. Keep one, or give each its "
                "ratings in a column 'rating'."
            )
            table.refuse(column, row, problem)


def _ratings(
    table: Table, headers: dict[str, str], scale: Scale
) -> tuple[list[int], list[list[int]]]:
    """For each row, the place on the scale that it restores, and those in which it is allowed."""
    rate = Rater(scale)
    if "rating" not in headers:
        targets = rate(table, headers["restores"]).tolist()
        return targets, [[] for _ in targets]
    cells = as_text(table.cells[headers["rating"]]).to_pylist()
    allowed = [_places_in(cell, scale) for cell in cells]
    # What is left is a gap, a numeral of the other kind or a fault, as among inspections.
    left = table.cells.copy()
    left[headers["rating"]] = [
        "" if places or fold(cell) in _EVERY_RATING else cell
        for cell, places in zip(cells, allowed, strict=True)
    ]
    rest = replace(table, cells=left)
    singles, restored = rate.each(rest, [headers["rating"], headers["restores"]])
    warn_of_gaps(rest, headers["rating"], singles == MISSING, "every worse rating")
    for row in np.flatnonzero(singles != MISSING):
        allowed[row] = [int(singles[row])]
    return restored.tolist(), allowed


def _places_in(cell: str, scale: Scale) -> list[int]:
    """The places of a rating, a range such as 5-6, or a list of those. It is empty if none fits."""
    if label_key(cell) in scale.positions:
        return [scale.positions[label_key(cell)]]
    places: set[int] = set()
    for part in _AND.split(fold(cell)):
        ends = [part] if label_key(part) in scale.positions else _TO.split(part)
        if len(ends) > 2 or any(label_key(end) not in scale.positions for end in ends):
            return []
        bounds = [scale.positions[label_key(end)] for end in ends]
        places.update(range(min(bounds), max(bounds) + 1))
    return sorted(places)
