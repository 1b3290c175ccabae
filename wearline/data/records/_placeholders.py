"""Numbers that stand for "not measured" in a column of measurements, such as −1, 0 and 999."""

import re

import numpy as np

from wearline.core._arrays import Floats

_CODE = re.compile(r"0|-1|-9|-?9[9.]*9")
_SPACINGS = 3  # between neighbouring measurements, by which a code must lie apart from them all
_QUARTILE_RANGES = {True: 0.75, False: 1.5}  # likewise, for 0 and for the other codes
_STRAYS = 0.002  # the share of the measurements at either end that may be slips


def placeholders(values: Floats) -> list[float]:
    """The usual codes that lie apart from the measurements, so that they cannot be among them.

    A true zero is not found, as the measurements reach down to it.
    """
    values = values[~np.isnan(values)]
    found = []
    # One code may hide another behind it, as −999 hides −1.
    while len(values) and (codes := [x for x in {values.min(), values.max()} if _is_code(x)]):
        apart = [x for x in codes if _lies_apart(x, values)]
        if not apart:
            break
        found += apart
        values = values[~np.isin(values, apart)]
    return sorted(found)


def _is_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value + 0.0:.12g}"))


def _lies_apart(code: float, values: Floats) -> bool:
    distinct, counts = np.unique(values[values != code], return_counts=True)
    # Other codes at the ends are no measurements either.
    measured = np.ones(len(distinct), bool)
    for k in {0, 1, len(distinct) - 1} & set(range(len(distinct))):
        measured[k] = distinct[k] == 0 or not _is_code(distinct[k])
    distinct, rest = distinct[measured], np.repeat(distinct[measured], counts[measured])
    if code < 0 and len(rest) and rest[0] >= 0:
        return True
    if len(distinct) < 3:
        return False
    # A value that occurs once may be the end of a long tail, so it must lie apart from them all.
    strays = _STRAYS * ((values == code).sum() > 1)
    low, first, third, high = np.quantile(rest, [strays, 0.25, 0.75, 1 - strays], method="nearest")
    least = _SPACINGS * np.median(np.diff(distinct)), _QUARTILE_RANGES[code == 0] * (third - first)
    return bool(max(low - code, code - high) > max(least))
