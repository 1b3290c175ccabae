"""From the text of a flag to its value. argparse names these functions in its messages."""

import re
from argparse import ArgumentTypeError
from typing import TypeAlias

Label: TypeAlias = int | float | str

_YEARS_AND_SPANS = re.compile(r"\d{4}(-\d{4})?(,\d{4}(-\d{4})?)*")


def label(text: str) -> Label:
    """A rating: a number if the text is one, and else the text."""
    unsigned = text.removeprefix("-")
    if unsigned.isdecimal():
        return int(text)
    if unsigned.replace(".", "", 1).isdecimal():
        return float(text)
    return text


def _merged_labels(text: str) -> list[Label]:
    return [label(rating.strip()) for rating in text.split("+")]


def scale(text: str) -> list[list[Label]]:
    """Ratings from text such as ``9,8,7+6``."""
    return [_merged_labels(group) for group in text.split(",")]


def words(text: str) -> list[str]:
    """The words between commas."""
    return [word.strip() for word in text.split(",")]


def numbers(text: str) -> list[float]:
    """The numbers between commas."""
    try:
        return [float(word) for word in words(text)]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not numbers between commas") from None


def columns_or_number(text: str) -> list[str] | float:
    """One number, or else the names of some columns."""
    value = label(text)
    return words(text) if isinstance(value, str) else value


def separator(text: str) -> str:
    """A character, of which a tab may be typed as a backslash and a t."""
    return text.replace("\\t", "\t")


def years(text: str) -> list[int]:
    """Calendar years from text such as ``2005-2010,2014``."""
    text = text.replace(" ", "")
    if not _YEARS_AND_SPANS.fullmatch(text):
        raise ArgumentTypeError(f"{text!r} is not years, such as 2005-2024 or 2008,2012")
    listed: list[int] = []
    for span in text.split(","):
        listed += range(int(span[:4]), int(span[-4:]) + 1)
    return listed


def classes(text: str) -> str | dict[str, list[Label]]:
    """The word ``federal``, or ratings by class from text such as ``good=9+8,poor=4+3``."""
    if text == "federal":
        return text
    ratings_by_class = {}
    for part in text.split(","):
        name, equals, ratings = part.partition("=")
        if not equals:
            raise ArgumentTypeError(f"{text!r} is not federal, or such as good=9+8,poor=4+3")
        ratings_by_class[name.strip()] = _merged_labels(ratings)
    return ratings_by_class


def penalties(text: str) -> dict[Label, float]:
    """A number for each rating, from text such as ``4=1,3=2``."""
    by_rating = {}
    try:
        for part in text.split(","):
            rating, penalty = part.split("=")
            by_rating[label(rating.strip())] = float(penalty)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not such as 4=1,3=2") from None
    return by_rating
