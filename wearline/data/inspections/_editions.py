"""What the editions of the National Bridge Inventory tell beyond their dates of inspection."""

from functools import cmp_to_key
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

_MOST_REPEATS = 0.1  # the share of a file's rows that may repeat an asset, if it is one edition


class Editions(NamedTuple):
    """Both are None if a file holds several editions, which then cannot be told apart.

    Attributes
    ----------
    departures
        The assets that their own state's last edition does not rate: ``asset``, and ``missed``, the
        date of the first edition after its last.
    previous
        Each state's edition before its last: ``asset``, ``rating`` counted from 0, ``deck_area``,
        and by how many ``years`` it is older. It is also None if some state has only one.
    """

    departures: pd.DataFrame | None
    previous: pd.DataFrame | None


def read_editions(listed: pd.DataFrame) -> Editions:
    """From a row for each asset in each file.

    The columns are ``asset``, ``state``, ``file``, ``deck_area``, the date that it was
    ``inspected``, and its ``rating`` counted from 0, which is negative if it has none.
    """
    if not len(listed) or listed.duplicated(["asset", "file"]).mean() > _MOST_REPEATS:
        return Editions(None, None)
    missed: dict[str, float] = {}
    previous = []
    for _, own in listed.groupby("state"):
        editions = _editions([x for _, x in own.groupby("file")])
        rated = [set(x["asset"][x["rating"] >= 0]) for x in editions]
        for earlier, edition in zip(rated, editions[1:], strict=False):
            missed |= dict.fromkeys(earlier - rated[-1], edition["inspected"].quantile(0.95))
        if len(editions) > 1:
            previous.append(_as_previous(*editions[-2:]))
    assets = sorted(missed)
    columns = {"asset": np.array(assets, object), "missed": np.array([missed[x] for x in assets])}
    all_have_one = len(previous) == listed["state"].nunique()
    return Editions(pd.DataFrame(columns), pd.concat(previous) if all_have_one else None)


def _as_previous(edition: pd.DataFrame, last: pd.DataFrame) -> pd.DataFrame:
    years = last["inspected"].quantile(0.95) - edition["inspected"].quantile(0.95)
    rated = edition[edition["rating"] >= 0].drop_duplicates("asset")
    return rated[["asset", "rating", "deck_area"]].assign(years=np.fmax(np.round(years), 1))


def _editions(files: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """One state's files from the oldest to the newest, with the parts of one edition joined."""
    dates = [x.groupby("asset")["inspected"].max().dropna() for x in files]

    def years_after(one: int, other: int) -> float:
        """A file does not state its year, so its dates of inspection must tell."""
        shared = (dates[one] - dates[other]).dropna()
        if len(shared):
            return shared.mean()
        gap = dates[one].median() - dates[other].median()
        return gap if abs(gap) >= 0.5 else 0.0

    order = sorted(range(len(files)), key=cmp_to_key(lambda *x: int(np.sign(years_after(*x)))))
    editions = [[files[order[0]]]]
    for earlier, later in pairwise(order):
        if years_after(later, earlier) > 0:
            editions.append([])
        editions[-1].append(files[later])
    return [pd.concat(parts) for parts in editions]
