"""The assets that the editions of the National Bridge Inventory have stopped rating."""

from functools import cmp_to_key
from itertools import pairwise

import numpy as np
import pandas as pd

_MOST_REPEATS = 0.1  # the share of a file's rows that may repeat an asset, if it is one edition


def departures(listed: pd.DataFrame) -> pd.DataFrame | None:
    """The assets that their own state's last edition does not rate, and when each was missed.

    Parameters
    ----------
    listed
        A row for each asset in each file, with its ``asset``, ``state``, ``file``, the date that
        it was ``inspected``, and whether it is ``rated``.

    Returns
    -------
    pd.DataFrame or None
        ``asset``, and ``missed``, the date of the first edition after its last. It is None if a
        file holds several editions, which then cannot be told apart.
    """
    if not len(listed) or listed.duplicated(["asset", "file"]).mean() > _MOST_REPEATS:
        return None
    missed: dict[str, float] = {}
    for _, own in listed.groupby("state"):
        editions = _editions([x for _, x in own.groupby("file")])
        rated = [set(x["asset"][x["rated"]]) for x in editions]
        for earlier, edition in zip(rated, editions[1:], strict=False):
            missed |= dict.fromkeys(earlier - rated[-1], edition["inspected"].quantile(0.95))
    assets = sorted(missed)
    columns = {"asset": np.array(assets, object), "missed": np.array([missed[x] for x in assets])}
    return pd.DataFrame(columns)


def _editions(files: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """One state's files from the oldest to the newest, with the parts of one edition joined."""
    dates = [x.groupby("asset")["inspected"].max().dropna() for x in files]

    def years_after(one: int, other: int) -> float:
        """A file does not state its year, so its dates of inspection must tell."""
        if len(shared := (dates[one] - dates[other]).dropna()):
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
