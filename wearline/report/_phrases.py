"""Figures and lists in words, as all the reports give them."""

import textwrap
from collections.abc import Callable, Iterable
from itertools import chain, compress
from typing import SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from wearline.forecast._census import Census
from wearline.forecast._shares import Classes

ADVICE_TO_PLAN = "For a list of works within a budget, run 'wearline plan'."


def wrapped(text: str) -> str:
    """A paragraph for a terminal. It is plain text, so spell a message first."""
    return textwrap.fill(text, 100, break_on_hyphens=False, break_long_words=False)


def percent(share: SupportsFloat) -> str:
    """A share with one decimal, or none from 20% up."""
    decimals = 0 if float(share) >= 0.1995 else 1
    return f"{100 * float(share):.{decimals}f}%"


def with_range(draws: ArrayLike, show: Callable[[float], str]) -> str:
    """The mean of some draws, and the range that holds nine in ten."""
    values = np.ravel(draws)
    low, high = np.quantile(values, [0.05, 0.95])
    return f"{show(values.mean())} (nine times in ten, {show(low)} to {show(high)})"


def with_interval(mean: float, low: float, high: float) -> str:
    """A figure in per cent for a table, with its interval unless that is too narrow to show."""
    if high - low > 0.05:
        return f"{mean:.1f} ({low:.1f} to {high:.1f})"
    return f"{mean:.1f}"


def classes_today(census: Census, classes: Classes, unit: str) -> str:
    """The end of a sentence with the share in each class, and what the last class is."""
    verb = "are" if unit == "assets" else "is"
    shares = census.shares(classes)
    listed = enumerated(f"{percent(share)} {verb} {name}" for name, share in shares.items())
    last_groups = compress(census.scale.groups, classes.within[:, -1])
    ratings = enumerated(chain.from_iterable(last_groups), "or")
    return f"{listed}, which means a rating of {ratings} on record."


def enumerated(items: Iterable[object], conjunction: str = "and") -> str:
    """Items as a sentence lists them, such as '2, 6 and 10'."""
    *first, last = map(str, items)
    if not first:
        return last
    return f"{', '.join(first)} {conjunction} {last}"
