"""The columns that a reader is told of, by the role of each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wearline.core._errors import (
    DataError,
    counted,
)
from wearline.core._messages import Message, Option
from wearline.data.files._table import Table, find_column
from wearline.data.inspections._censoring import CENSORED, CENSORED_AFTER
from wearline.data.inspections._inspections import RESERVED
from wearline.data.records._cells import Rater
from wearline.data.records._ledger import Ledger

Columns = str | Sequence[str]


def as_list(names: Any) -> list[str]:
    """The columns of an argument that names none, one or several."""
    if names is None:
        return []
    return list(names) if pd.api.types.is_list_like(names) else [names]


def all_columns(named: dict[str, list[str]]) -> list[str]:
    """The columns of all the roles."""
    return [name for names in named.values() for name in names]


def spelt_as(table: Table, named: dict[str, list[str]], hint: str = "") -> Table:
    """The table with the column for each role under the user's spelling."""
    roles: dict[str, tuple[str, str]] = {}
    for role, names in named.items():
        for name in names:
            header = table.column(name, role, hint)
            if header in roles:
                raise DataError(
                    Message(
                        "column_named_twice",
                        "{option} and {other_option} both name the column {header!r}. Each needs "
                        "its own.",
                        option=Option(roles[header][0]),
                        other_option=Option(role),
                        header=header,
                    )
                )
            if name in RESERVED and role not in RESERVED:
                raise DataError(
                    Message(
                        "reserved_column",
                        "Pairs have a column {name!r} of their own, so rename the one for "
                        "{option}.",
                        name=name,
                        option=Option(role),
                    )
                )
            roles[header] = role, name
    return replace(
        table, cells=table.cells.rename(columns={x: name for x, (_, name) in roles.items()})
    )


def censoring_codes(ledger: Ledger, rate: Rater, columns: Mapping[str, str]) -> dict[str, Any]:
    """The new columns that hold the codes of censoring in some columns of ratings, or else ""."""
    if not rate.censoring:
        return {}
    headers = ledger.table.cells.columns
    taken = [name for name in (CENSORED, CENSORED_AFTER) if find_column(name, headers)]
    if taken:
        raise DataError(
            Message(
                "column_taken",
                "{censored} makes a column {column!r}, and the table has one. Rename it.",
                censored=Option("censored"),
                column=taken[0],
            )
        )
    names = np.array([*(code for code, _ in rate.censoring), ""], object)
    found = {name: ledger.parse(rate.codes, x, -1) for name, x in columns.items()}
    count = sum(int((x >= 0).sum()) for x in found.values())
    ledger.table.notes.append(
        Message(
            "censored_ratings",
            "{censored_ratings}. The table of pairs has each under the best that it may be.",
            censored_ratings=counted(count, "censored rating"),
        )
    )
    return {name: names[x] for name, x in found.items()}
