"""Which assets are still in the network, and which have left it."""

from functools import cmp_to_key
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearline.core._arrays import Floats

_USUAL_INTERVALS = 3  # without a record, after which an asset has left
_MOST_SKIPS = 0.1  # the share of an inventory's pairs that may pass over an edition
_LEAST_EDITION = 0.25  # of the assets in the edition before; with fewer it has only been begun


class Standing(NamedTuple):
    """Whether each asset stands, and in words why the others are taken to have left."""

    stands: NDArray[np.bool_]
    reason: str = ""


def standing_by_dates(asset: pd.Series, time: Floats) -> Standing:
    """Judge each asset by the dates of its records, which are in order of asset and time."""
    codes = pd.factorize(asset)[0]
    follows = np.diff(codes, prepend=-1) == 0
    last = time[np.roll(~follows, -1)]
    if not follows.any() or (np.bincount(codes) == 1).mean() > 0.5:
        return Standing(np.ones(len(last), bool))  # a survey, with no cycle to fall behind
    if (edition := _last_edition(time, follows)) is not None:
        return Standing(last >= edition, f"not rated in the last edition, of {edition:.6g}")
    gaps = pd.Series(np.diff(time, prepend=np.nan)[follows])
    own = gaps.groupby(codes[follows]).median().reindex(range(len(last))).to_numpy()
    # An asset on a long cycle is judged by that, and no gap that is often seen means departure.
    limit = np.maximum(_USUAL_INTERVALS * np.fmax(own, gaps.median()), gaps.quantile(0.99))
    # Not the very last date, which may be a slip or the first record of a new round.
    present = np.quantile(last, 0.9, method="higher")
    reason = f"without a record for more than {_USUAL_INTERVALS} usual intervals"
    return Standing(present - last <= limit + 1e-7, reason)


def _last_edition(time: Floats, follows: NDArray[np.bool_]) -> float | None:
    """The date of the last whole edition, if the records are those of a yearly inventory."""
    dates, edition, sizes = np.unique(time, return_inverse=True, return_counts=True)
    yearly = abs(np.median(np.diff(dates)) - 1) < 0.05
    if not yearly or (np.diff(edition, prepend=0)[follows] > 1).mean() > _MOST_SKIPS:
        return None
    whole = sizes >= _LEAST_EDITION * np.r_[0, np.maximum.accumulate(sizes)[:-1]]
    return float(dates[whole][-1])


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
    if not len(listed) or listed.duplicated(["asset", "file"]).mean() > _MOST_SKIPS:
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
