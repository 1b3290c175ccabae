"""The flag ``--budget``, in which a comma may part the thousands or the years."""

import argparse
import re

from wearline.core._errors import DataWarning, WearlineError, warn
from wearline.core._messages import Message

_CURRENCY = re.compile(r"[$€£¥]")
_THOUSANDS = re.compile(r"\d{1,3}(,\d{3})+(\.\d+)?")


class Budgets(list[float]):
    """The amounts as read. ``other`` is the reading that the same text would also bear, if any."""

    text: str = ""
    other: list[float] | None = None


def budgets(text: str) -> Budgets:
    """One amount, or one for each year."""
    pieces = re.split(r"\s*;\s*|,\s+", text.strip())
    if len(pieces) > 1 or _CURRENCY.search(text):
        return Budgets(amount for piece in pieces for amount in _amounts(piece, text))
    if not _THOUSANDS.fullmatch(text):
        return Budgets(_yearly(text, text))
    whole = [_number(text.replace(",", ""), text)]
    if ",0" in text or "." in text:
        return Budgets(whole)
    yearly = _yearly(text, text)
    looks_whole = text.index(",") == 1
    amounts = Budgets(whole if looks_whole else yearly)
    amounts.text = text
    amounts.other = yearly if looks_whole else whole
    return amounts


def _amounts(piece: str, text: str) -> list[float]:
    plain = _CURRENCY.sub("", piece).strip()
    if _THOUSANDS.fullmatch(plain) and len(_CURRENCY.findall(piece)) <= 1:
        return [_number(plain.replace(",", ""), text)]
    return _yearly(plain, text)


def _yearly(piece: str, text: str) -> list[float]:
    if re.search(r",0\d\d", piece):
        raise argparse.ArgumentTypeError(
            f"{text!r} has commas both in its amounts and between them. Part the years by "
            "semicolons, as in '1,500,000; 2,000,000'"
        )
    return [_number(part, text) for part in piece.split(",")]


def _number(part: str, text: str) -> float:
    try:
        return float(part)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not an amount such as 1500000, or one for each year between commas"
        ) from None


def check_reading(read: Budgets, years: int | None) -> None:
    """Raise if the commas could mean either, unless the horizon or their look tells which."""
    if read.other is None:
        return
    whole, yearly = sorted([read, read.other], key=len)
    ways = (
        f"For one amount write {whole[0]:.0f}, and for one each year "
        f"'{read.text.replace(',', '; ')}'."
    )
    if len(read) == 1 and years != len(yearly):
        return
    all_alike = len(read) >= 3 and read.text.index(",") == 3
    if len(read) > 1 and (years == len(read) or (years is None and all_alike)):
        warning = Message(
            "budget_read_as_yearly",
            "--budget {text} is read as {count} yearly budgets. {ways}",
            text=read.text,
            count=len(read),
            ways=ways,
        )
        warn(warning, DataWarning)
        return
    raise WearlineError(f"--budget {read.text} may be one amount or {len(yearly)}. {ways}")
