"""Errors and warnings, and the wording that they share."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from types import FrameType

from wearline.core._messages import Call, Message, Option


class WearlineError(ValueError):
    """A request that cannot be met. The message names the cause and the way out."""


class DataError(WearlineError):
    """A table, or a cell in it, cannot be read as asked."""


class DataWarning(UserWarning):
    """The data were read, but something about them needs a look."""


class FitWarning(UserWarning):
    """A fit finished, but its numbers should not be trusted as they stand."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's line that called into the package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("wearline."):
        level += 1
        frame = frame.f_back
    warnings.warn(category(message), stacklevel=level)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items joined by commas, cut short if they are many."""
    words = list(map(str, items))
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in '1 row' and '1,200 rows'."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, and lists them."""
    by_lower = {str(item).lower(): item for item in known}
    near = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
    guess = f"Did you mean {by_lower[near[0]]!r}? " if near else ""
    return f"{guess}Choose from: {listing(by_lower.values(), 30)}."


def check_choice(option: str, value: object, known: Iterable[object]) -> None:
    """Raise unless ``value`` is one of the ``known`` values of an option."""
    known = list(known)
    if value not in known:
        raise WearlineError(
            Message(
                "unknown_choice",
                "{option} is not known. {suggestion}",
                option=f"{option}=None" if value is None else Option(option, value),
                suggestion=suggest(value, known),
            )
        )


def check_count(option: str, value: object, least: int = 1) -> None:
    """Raise unless ``value`` is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise WearlineError(f"{option} must be a whole number of at least {least}, not {value!r}.")


def check_level(level: object) -> None:
    """Raise unless ``level`` is a probability strictly between 0 and 1."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise WearlineError(f"level must lie strictly between 0 and 1, such as 0.9, not {level!r}.")


def check_year(option: str, value: object) -> None:
    """Raise unless ``value`` is a time as the readers give it."""
    if not isinstance(value, Real) or value != value:
        raise WearlineError(f"{option} must be a year, such as 2020 or 2020.5, not {value!r}.")


def not_estimable(subject: str) -> WearlineError:
    """The refusal of some results, in the plural, that need what maximum likelihood left as NaN."""
    return WearlineError(
        Message(
            "not_estimable",
            "{subject} rest on parameters that are not estimable by maximum likelihood; {diagnose} "
            "names them. Refit with {laplace} or 'nuts'.",
            subject=subject,
            diagnose=Call("fit.diagnose()"),
            laplace=Option("method", "laplace"),
        )
    )
