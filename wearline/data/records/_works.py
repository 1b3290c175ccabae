"""A table of the works that are already decided."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._errors import listing
from wearline.core._scale import fold
from wearline.data.files._numbers import numbers
from wearline.data.files._sources import Sources
from wearline.data.files._table import NoRowsError, Origin, Table
from wearline.data.files._text import as_text
from wearline.data.records._actions import ACTION_HEADERS
from wearline.data.records._forms import Form, amounts, warn_of_gaps
from wearline.data.records._matching import find_ids

_FORM = Form(
    columns={
        "asset": ("asset", "asset id", "id"),
        "action": ACTION_HEADERS,
        "year": ("year", "fiscal year", "financial year", "fy"),
        "cost": ("cost",),
    },
    required=("asset", "action"),
    layout="The table needs asset and action, and may have year and cost.",
    way_out="Correct the cell: a year is counted from 0, and a cost is as in 60000 or 12.5.",
)
# A programme's list of works has these too, which follow from the others.
_DERIVED = ("order", "rating", "size", "saves", "committed")
_RUNNING_TOTAL = "total_cost"


@dataclass(frozen=True, eq=False)
class Works:
    """A ``table`` with the ``headers`` of its roles, and each row's year and cost, or NaN."""

    table: Table
    headers: dict[str, str]
    years: Floats
    costs: Floats

    def check(self, actions: Sequence[object], horizon: int) -> None:
        """Raise at whatever is wrong and can be known without a fit."""
        self.find_actions(actions)
        self._refuse(
            "year",
            ~np.isin(self.years, range(horizon)),
            f"must be a year from 0, the first, to {horizon - 1}.",
            "Count the years from now, and not by the calendar.",
        )
        self._refuse("cost", self.costs < 0, "is a negative cost.", "Give one of 0 or more.")

    def find_actions(self, actions: Sequence[object]) -> Integers:
        """The position of each row's action among those that are known."""
        positions = find_ids(self._texts("action"), actions)
        self._refuse(
            "action",
            positions < 0,
            f"names no action among {listing(map(repr, actions), 30)}.",
            "Correct the cell, or add the action with its cost.",
        )
        return positions

    def find_assets(self, ids: pd.Index) -> Integers:
        """The position of each row's asset. An id that stands several times takes as many works."""
        first = find_ids(self._texts("asset"), ids)
        self._refuse(
            "asset",
            first < 0,
            "names no asset that stands.",
            f"Take the row out, or spell the id as the inspections do, such as {str(ids[0])!r}.",
        )
        rows = pd.DataFrame({"first": first, "year": self.years})
        turns = rows.groupby(["first", "year"]).cumcount().to_numpy()
        positions = first.copy()
        for row in np.flatnonzero(turns):
            copies = np.flatnonzero(ids == ids[first[row]])
            positions[row] = copies[turns[row]] if turns[row] < len(copies) else -1
        self._refuse(
            "asset",
            positions < 0,
            "has a second work in one year.",
            "Keep one, or move it to another year.",
        )
        return positions

    def _texts(self, role: str) -> list[str]:
        return list(as_text(self.table.cells[self.headers[role]]).to_pylist())

    def _refuse(self, role: str, wrong: Mask, problem: str, way_out: str) -> None:
        if wrong.any():
            table = replace(self.table, way_out=way_out)
            table.refuse_all({self.headers[role]: wrong}, problem, way_out)


def no_works() -> Works:
    """A table with no rows."""
    table = Table(pd.DataFrame(columns=["asset", "action"]), Origin(("no table",)))
    return Works(table, {"asset": "asset", "action": "action"}, np.zeros(0), np.zeros(0))


def read_works(source: Sources, option: str, id_column: str | None = None) -> Works:
    """Read the works given for ``option``. The ids may be headed as in the inspections."""
    form = _FORM
    if id_column is not None:
        id_headers = [*form.columns["asset"]]
        id_headers.insert(1, id_column)
        form = replace(form, columns={**form.columns, "asset": id_headers})
    try:
        table, headers = form.open(source, option)
    except NoRowsError:
        return no_works()
    derived = list(_DERIVED)
    if "cost" in headers:  # without that, a total may be meant as the work's own cost
        derived.append(_RUNNING_TOTAL)
    others = [header for header in table.cells if header not in headers.values()]
    form.warn_of(table, [header for header in others if fold(header) not in derived])

    years = np.zeros(len(table.cells))
    if "year" in headers:
        written = numbers(table, headers["year"])
        warn_of_gaps(table, headers["year"], np.isnan(written), "the first year")
        years = np.nan_to_num(written)
    costs = np.full(len(table.cells), np.nan)
    if "cost" in headers:
        costs = amounts(table, headers["cost"])
        warn_of_gaps(table, headers["cost"], np.isnan(costs), "the action's usual cost")
    return Works(table, headers, years, costs)
