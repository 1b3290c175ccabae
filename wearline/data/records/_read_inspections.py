"""The reader of a table with one row for each inspection."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats
from wearline.core._errors import (
    DataError,
    DataWarning,
    WearlineError,
    check_choice,
    counted,
    warn,
)
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message, Option
from wearline.core._scale import Label, ScaleLike
from wearline.data.files._numbers import numbers
from wearline.data.files._sources import Sources, load_table
from wearline.data.files._stacking import dated_by_file
from wearline.data.files._table import Table, TableOptions, find_column
from wearline.data.files._wide import Wide, dated_columns, lengthen
from wearline.data.inspections._censoring import CENSORED
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._roles import Roles
from wearline.data.records._cells import MISSING, Rater
from wearline.data.records._columns import Columns, all_columns, as_list, censoring_codes, spelt_as
from wearline.data.records._histories import FromNew, pair_histories
from wearline.data.records._ledger import Ledger
from wearline.data.records._times import PER_YEAR, times


@checks_keywords
def read_inspections(
    source: Sources,
    *,
    asset: Columns | None = None,
    time: str = "time",
    rating: str = "rating",
    scale: ScaleLike,
    built: Columns | float | None = None,
    from_new: FromNew | None = None,
    wide: Wide = False,
    dayfirst: bool | None = None,
    time_format: str | None = None,
    thresholds: Sequence[float] | None = None,
    worse: Literal["above", "below"] | None = None,
    censored: Mapping[Label, Sequence[Label]] | None = None,
    **options: Unpack[TableOptions],
) -> Inspections:
    """Read a table with one row for each inspection, and pair each with its asset's next.

    The order of the rows does not matter. A pair takes its covariates from the earlier
    inspection, and passes over any unrated rows between the two.

    Parameters
    ----------
    source
        A path or a DataFrame, or several as in `read_table`.
    asset
        The column of ids, or several that together make one. Leave it out only if each row is an
        asset of its own: in one survey with ``built``, or in a ``wide`` sheet.
    time, rating
        The columns of years or dates, and of ratings. Files that have no column ``time`` may
        each bear their year in their name.
    scale
        The ratings from best to worst. An inner list merges ratings under its first label.
    built
        The column that says when the asset was built, or several (built, rebuilt), or one time
        for all: 0 if ``time`` is an age. A reconstruction starts a new history.
    from_new
        With ``built``: which histories get a first pair from the best rating at construction.
        ``"single"`` (the default) is those with one survey only; or ``"all"``, or ``"none"``.
    wide
        True for a sheet with a column of ratings for each year, headed as ``2019`` or with
        ``rating`` beside the year. Or a list of such columns, or a dict from columns to years.
    dayfirst
        Whether 01/02/2024 is in February. Needed only if no date in the column shows it.
    time_format
        For times that are not recognised: ``"years"``, ``"months"`` or ``"days"`` from any fixed
        start, ``"excel"``, or a ``strptime`` pattern.
    thresholds
        Cut a measure into the ratings at these values, listed from best to worst. A value on a
        threshold gets the worse rating.
    worse
        Whether a measure ``"above"`` or ``"below"`` a threshold is worse. Needed for only one.
    censored
        Codes that mean "one of these ratings", as in ``{"3-": [3, 2, 1]}``, for `hazard_model`.
        Such a record stands under the best of them, with its code in the column ``censored``.
    **options
        Those of `read_table`.

    Returns
    -------
    Inspections
        The pairs of inspections, with a ``report`` of all that was set aside.

    Examples
    --------
    >>> import wearline as wl
    >>> columns = {"asset": "bridge", "time": "year", "rating": "deck"}
    >>> decks = wl.read_inspections(wl.example_file(), **columns, scale=range(9, 3, -1))
    >>> list(decks.ratings)
    [9, 8, 7, 6, 5, 4]
    """
    rate = Rater.parse(scale, thresholds, worse, censored)
    check_choice("from_new", from_new, [None, "single", "all", "none"])
    check_choice("dayfirst", dayfirst, [None, True, False])
    if from_new is not None and built is None:
        raise WearlineError(
            Message(
                "from_new_needs_built",
                "{from_new} pairs assets with their construction, so it needs {built}.",
                from_new=Option("from_new"),
                built=Option("built"),
            )
        )
    named = {"asset": as_list(asset), "time": [time], "rating": [rating]}
    named["built"] = [] if isinstance(built, Real) else as_list(built)
    if not named["asset"] and built is None and wide is False:
        raise WearlineError(
            Message(
                "no_ids",
                "{asset} must name the column of ids. For one survey of assets without ids, give "
                "{built}.",
                asset=Option("asset"),
                built=Option("built"),
            )
        )
    table = load_table(source, options, all_columns(named))
    if not named["asset"]:
        table, named["asset"] = _numbered(table)
    if wide is False and time == "time" and find_column(time, table.cells.columns) is None:
        table = dated_by_file(table, time)
    if wide is not False:
        table = lengthen(table, wide, time, rating, dayfirst)
        if time_format is not None:
            raise WearlineError(
                Message(
                    "idle_option",
                    "{time_format} does not apply to {wide}. Give that a dict of years.",
                    time_format=Option("time_format"),
                    wide=Option("wide"),
                )
            )
        time_format = "years"
    hint = ""
    if dated_columns(table, rating):
        hint = Message(
            "may_be_wide",
            " For a column of ratings for each year, set {wide}.",
            wide=Option("wide", True),
        )
    ledger = Ledger(spelt_as(table, named, hint), named["asset"])

    places = ledger.parse(rate, rating, MISSING)
    ledger.set_aside(places == MISSING, "missing rating")
    years = ledger.parse(lambda rows, name: times(rows, name, dayfirst, time_format), time, np.nan)
    ledger.set_aside(np.isnan(years), "missing time")
    parsed = {time: years}
    if rate.cuts is not None:
        parsed[f"{rating}_value"] = ledger.parse(numbers, rating, np.nan)
    # Beside calendar years, a 0 says that there was no reconstruction.
    calendar = bool((years > 1000).any())
    last = float(np.nanmax(years)) if calendar else None
    for name in named["built"]:
        parsed[name] = ledger.parse(
            lambda rows, x: _built(rows, x, dayfirst, time_format, last), name, np.nan
        )
    starts = [parsed[name] for name in named["built"]]
    if isinstance(built, Real):
        starts = [np.full(len(years), float(built))]
    if starts and ledger.usable.any():
        _check_construction(ledger, starts, last, is_by_column=bool(named["built"]))

    parsed |= censoring_codes(ledger, rate, {CENSORED: rating})
    columns = ledger.columns(parsed, leave=[rating])
    origins = (float(built),) if isinstance(built, Real) else tuple(named["built"])
    roles = Roles(
        asset=ledger.asset_column,
        time=time,
        rating=rating,
        built=origins,
        censored=rate.censoring,
        cuts=tuple(map(float, rate.cuts or ())),
        sign=rate.sign,
    )
    return pair_histories(
        ledger, columns, years, places, rate.scale, roles, starts, from_new or "single"
    )


def _check_construction(
    ledger: Ledger, starts: list[Floats], last: float | None, is_by_column: bool
) -> None:
    """Warn of times of construction that cannot be right. ``last`` is as in `_built`."""
    if (last is not None) != any((start > 1000).any() for start in starts):
        ledger.caution(
            Message(
                "built_unlike_time",
                "{built} holds no time like those in {time}: one is an age and the other a year, "
                "or it is empty.",
                built=Option("built"),
                time=Option("time"),
            )
        )
        return
    if not is_by_column or last is None:
        return
    ahead = np.fmin.reduce(starts) > last + 1
    if ahead.any():
        ledger.caution(
            Message(
                "built_after_the_records",
                "{rows} with a construction after the last inspection of all (first at {place}), "
                "which cannot be used. A spreadsheet may have put a year of two digits in the "
                "wrong century.",
                rows=counted(ahead.sum(), "row"),
                place=ledger.table.origin.place(ledger.rows[ahead.argmax()]),
            )
        )


def _numbered(table: Table) -> tuple[Table, list[str]]:
    """The table with each row's line as its id, and the name of that new column."""
    files, lines = table.origin.locate(table.cells.index.to_numpy())
    ids = pd.Series(lines).astype(str)
    name = "asset"
    if len(table.origin.names) > 1:
        ids = pd.Series(np.array(table.origin.names)[files]) + ":" + ids
    note = Message(
        "rows_as_assets",
        "No {asset} was named, so each row is an asset, and its {noun} is its id.",
        asset=Option("asset"),
        noun=table.origin.noun,
    )
    table.notes.append(note)
    header = find_column("asset", table.cells.columns) or find_column("id", table.cells.columns)
    if header:
        warn(
            Message(
                "ids_not_named",
                "{origin}: {note} If {header!r} holds ids, set {asset}.",
                origin=table.origin,
                note=note,
                header=header,
                asset=Option("asset", header),
            ),
            DataWarning,
        )
    while find_column(name, table.cells.columns):
        name += "_"
    return replace(table, cells=table.cells.assign(**{name: ids.to_numpy()})), [name]


def _built(
    table: Table, column: str, dayfirst: bool | None, time_format: str | None, last: float | None
) -> Floats:
    """Years of construction are often plain years beside dates of inspection in some format.

    ``last`` is the date of the last inspection, or None if the times are not calendar years.
    """
    if time_format in PER_YEAR and last is None:
        return times(table, column, time_format=time_format)
    try:
        return times(table, column, dayfirst, None, last is not None, last)
    except DataError:
        if time_format is None:
            raise
        return times(table, column, dayfirst, time_format, last is not None, last)
