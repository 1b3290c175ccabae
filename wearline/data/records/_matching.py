"""Finding the ids and names of one table among those of another."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from wearline.core._arrays import Integers
from wearline.core._scale import fold

# Text that a spreadsheet would run as a formula is written with this apostrophe before it.
_GUARD = re.compile(r"^'(?=\s*[-=+@])")
_WHOLE_FLOAT = re.compile(r"^(\d+)\.0$")


def find_ids(written: Iterable[object], known: Iterable[object]) -> Integers:
    """The first position of each text among the known ones, or -1.

    One that is not there as it is written may differ in letter case, width or spaces, if that
    leaves only one to choose. Leading zeros always count.
    """
    exact: dict[str, int] = {}
    for position, name in enumerate(known):
        exact.setdefault(str(name), position)
    texts = [str(name) for name in written]
    lacking = {text for text in texts if text not in exact}
    if lacking:
        exact |= _nearest(lacking, exact)
    return np.array([exact[text] for text in texts], np.int64)


def _nearest(texts: set[str], positions: dict[str, int]) -> dict[str, int]:
    by_key = pd.Series(positions.values(), [_key(name) for name in positions], dtype=np.int64)
    unambiguous = by_key[~by_key.index.duplicated(keep=False)].to_dict()
    nearest = {}
    for text in texts:
        bare = _GUARD.sub("", text)
        nearest[text] = positions.get(bare, unambiguous.get(_key(bare), -1))
    return nearest


def _key(text: str) -> str:
    return _WHOLE_FLOAT.sub(r"\1", fold(text))
