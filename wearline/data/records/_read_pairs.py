"""The reader of a table with one row for each pair of inspections."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal, Unpack

import numpy as np

from wearline.core._arrays import Floats
from wearline.core._errors import (
    DataError,
    check_choice,
)
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message, Option
from wearline.core._scale import Label, ScaleLike, fold
from wearline.data.files._numbers import numbers
from wearline.data.files._sources import Sources, load_table
from wearline.data.files._table import TableOptions
from wearline.data.inspections._censoring import CENSORED, CENSORED_AFTER
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._roles import Roles
from wearline.data.records._cells import MISSING, Rater
from wearline.data.records._columns import Columns, all_columns, as_list, censoring_codes, spelt_as
from wearline.data.records._ledger import Ledger
from wearline.data.records._times import PER_YEAR

_UNIT_IN_HEADER = {"months": r"month|[^年]月", "days": r"(?<![a-z])days?(?![a-z])|日"}


@checks_keywords
def read_pairs(
    source: Sources,
    *,
    scale: ScaleLike,
    before: str = "before",
    after: str = "after",
    interval: str = "interval",
    asset: Columns | None = None,
    weight: str | None = None,
    interval_unit: Literal["years", "months", "days"] | None = None,
    thresholds: Sequence[float] | None = None,
    worse: Literal["above", "below"] | None = None,
    censored: Mapping[Label, Sequence[Label]] | None = None,
    **options: Unpack[TableOptions],
) -> Inspections:
    """Read a table with one row for each pair of inspections.

    Parameters
    ----------
    source
        A path or a DataFrame, or several as in `read_table`.
    scale
        The ratings from best to worst. An inner list merges ratings under its first label.
    before, after, interval
        The columns of the two ratings, and of the time between them.
    asset
        The column of ids, or several that together make one. Standard errors are clustered by it.
    weight
        A column that says how many pairs each row stands for.
    interval_unit
        The default is years, unless the header speaks of days or months: that is an error.
    thresholds, worse, censored
        As in `read_inspections`.
    **options
        Those of `read_table`.

    Returns
    -------
    Inspections
        The pairs of inspections, with a ``report`` of all that was set aside.
    """
    rate = Rater.parse(scale, thresholds, worse, censored)
    check_choice("interval_unit", interval_unit, [None, *PER_YEAR])
    named = {"before": [before], "after": [after], "interval": [interval]}
    named |= {"asset": as_list(asset), "weight": as_list(weight)}
    table = spelt_as(load_table(source, options, all_columns(named)), named)
    ledger = Ledger(table, named["asset"])

    start, end = np.full((2, len(ledger.rows)), MISSING)
    if ledger.usable.any():
        rated = rate.each(table.where(ledger.usable), [before, after])
        start[ledger.usable], end[ledger.usable] = rated
    ledger.set_aside((start == MISSING) | (end == MISSING), "missing rating")
    years = ledger.parse(numbers, interval, np.nan)
    ledger.set_aside(np.isnan(years), "missing interval")
    ledger.set_aside(years <= 0, "zero or negative interval")
    years = years / PER_YEAR[interval_unit or _implied_unit(ledger, interval, years[ledger.usable])]
    parsed = {}
    if weight is not None:
        parsed[weight] = weights = ledger.parse(numbers, weight, np.nan)
        if (weights < 0).any():
            problem = "is negative. A weight counts pairs; correct the cell."
            table.refuse(weight, np.argmax(weights < 0), problem, noun="the weight ")
        ledger.set_aside(np.isnan(weights), "missing weight")
        ledger.set_aside(weights == 0, "zero weight")

    parsed |= censoring_codes(ledger, rate, {CENSORED: before, CENSORED_AFTER: after})
    columns = ledger.columns(parsed, leave=[before, after, interval])
    rows = np.flatnonzero(ledger.usable)
    roles = Roles(asset=ledger.asset_column, weight=weight, censored=rate.censoring)
    moves = (start[rows], end[rows], years[rows])
    return ledger.close(columns, rows, rows, moves, rate.scale, roles)


def _implied_unit(ledger: Ledger, column: str, intervals: Floats) -> str:
    for unit, pattern in _UNIT_IN_HEADER.items():
        if re.search(pattern, fold(column)):
            raise DataError(
                Message(
                    "unit_in_header",
                    "{origin}: the header {column!r} suggests {unit}, and intervals are taken to "
                    "be years. Set {interval_unit}, or 'years'.",
                    origin=ledger.table.origin,
                    column=column,
                    unit=unit,
                    interval_unit=Option("interval_unit", unit),
                )
            )
    if len(intervals) and np.median(intervals) > 100:
        ledger.caution(
            Message(
                "long_intervals",
                "Most intervals in column {column!r} are over 100 years. If they are days or "
                "months, set {interval_unit}.",
                column=column,
                interval_unit=Option("interval_unit"),
            )
        )
    return "years"
