"""Censored records: codes that mean "one of these ratings".

Such a record stands under the best of its ratings, with its code in a column beside it.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wearline.core._arrays import Integers, Mask
from wearline.core._errors import WearlineError
from wearline.core._messages import Message, Option
from wearline.core._scale import Scale, label_key

# Each code, with the positions of its ratings on the scale.
Censoring: TypeAlias = tuple[tuple[str, tuple[int, ...]], ...]

CENSORED, CENSORED_AFTER = "censored", "censored_after"  # the columns, of a record and a pair's end


def parse_censored(censored: Any, scale: Scale) -> Censoring:
    """Check the readers' option."""
    if censored is None:
        return ()
    if not isinstance(censored, Mapping) or not all(
        map(pd.api.types.is_list_like, censored.values())
    ):
        raise WearlineError(
            "censored must be a dict from codes to lists of ratings, as in {'?': "
            f"{scale.labels[-2:]}}}."
        )
    found = []
    for code, ratings in censored.items():
        places = tuple(sorted({scale.position(x, f"censored[{code!r}]") for x in ratings}))
        if label_key(code) in scale.positions or len(places) < 2 or not str(code).strip():
            raise WearlineError(
                Message(
                    "bad_censoring",
                    "censored: the code {code!r} must stand for two ratings or more, and not be "
                    "on the scale itself. To merge a code with one rating, use an inner list in "
                    "{scale}.",
                    code=code,
                    scale=Option("scale"),
                )
            )
        found.append((str(code), places))
    return tuple(found)


def codes_in(table: pd.DataFrame, column: str, censoring: Censoring) -> Integers:
    """The position of each row's code, or -1 for a plain record."""
    if not censoring or column not in table:
        return np.full(len(table), -1)
    return pd.Index([code for code, _ in censoring]).get_indexer(table[column].astype(object))


def codes_of_pairs(pairs: pd.DataFrame, censoring: Censoring) -> Integers:
    """`codes_in` for both records of each pair, as (start or end, pair)."""
    return np.array([codes_in(pairs, x, censoring) for x in (CENSORED, CENSORED_AFTER)])


def possible_ratings(rating: Integers, code: Integers, censoring: Censoring, size: int) -> Mask:
    """As (record, rating)."""
    sets = [*(np.isin(np.arange(size), own) for _, own in censoring), np.zeros(size, bool)]
    return np.where(code[:, None] < 0, np.eye(size, dtype=bool)[rating], np.array(sets)[code])
