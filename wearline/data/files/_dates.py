"""One date in text, as a fractional year.

Each month is a twelfth of a year, so anniversaries lie whole years apart however they are written.
A year alone stands for 1 January, and a month for its first day.
"""

import calendar
import datetime
import re

from wearline.core._scale import fold

_ERAS = {"明治": 1868, "大正": 1912, "昭和": 1926, "平成": 1989, "令和": 2019}
_ERAS |= dict(zip("mtshr", _ERAS.values(), strict=True)) | {x[0]: y for x, y in _ERAS.items()}
_MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august", "september"]
_MONTHS += ["october", "november", "december"]

_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)

_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_CLOCK = re.compile(r"[ t]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d(:?\d\d)?)?$")
_REST = r"(?: ?[年./-] ?(\d\d?)(?: ?[月./-] ?(\d\d?) ?日?| ?月)?| ?年度?)?"
_YEAR_FIRST = re.compile(r"(?:fy ?)?(\d{4})" + _REST)
_ERA = re.compile(rf"({'|'.join(_ERAS)})\.? ?(\d\d?|元)" + _REST)
_MONTH_YEAR = re.compile(r"(\d\d?)[/-](\d{4})")
_DAY_NAME = re.compile(r"(?:(\d\d?)\.?[ -])?([a-z]{3,9})\.?[ -](?:(\d\d?),? )?(\d{4}|\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[./-] ?(\d\d?)[./-] ?(\d{4}|\d\d)")


def fractional_year(year: int, month: int = 1, day: int = 1) -> float:
    """Raises ValueError if there is no such day, or if no record could be of that year."""
    datetime.date(year, month, day)
    if not 1000 <= year <= 2200:
        raise ValueError(year)
    days = _DAYS[month - 1] + (month == 2 and calendar.isleap(year))
    return year + (month - 1 + (day - 1) / days) / 12


def year_last(text: str) -> tuple[int, int, str] | None:
    """The parts of a date such as 01/02/2024, in which day and month may stand either way."""
    match = None if text[:4].isdigit() else _YEAR_LAST.fullmatch(_CLOCK.sub("", fold(text)))
    return match and (int(match[1]), int(match[2]), match[3])


def lacks_century(text: str) -> bool:
    """Whether a date ends in a year of two digits, as 6/15/65 and 15-Jun-65 do."""
    bare = _CLOCK.sub("", fold(text))
    match = _YEAR_LAST.fullmatch(bare) or _DAY_NAME.fullmatch(bare)
    return match is not None and len(match.groups()[-1]) == 2


def full_year(digits: str) -> int:
    """Two digits stand for a year from 1970 to 2069."""
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 70 else 2000)


def parse_date(text: str, dayfirst: bool | None = None) -> float | None:
    """The fractional year, or None if the text is no date that can be read for sure."""
    try:
        if len(text) == 10 and _ISO.fullmatch(text):  # the commonest form, at a tenth of the cost
            return fractional_year(int(text[:4]), int(text[5:7]), int(text[8:]))
        parts = _parts(_CLOCK.sub("", fold(text)), dayfirst)
        return None if parts is None else fractional_year(*parts)
    except ValueError:
        return None


def _parts(text: str, dayfirst: bool | None) -> tuple[int, int, int] | None:
    match = _YEAR_FIRST.fullmatch(text)
    if match:
        return int(match[1]), int(match[2] or 1), int(match[3] or 1)
    match = _ERA.fullmatch(text)
    if match:
        year = 1 if match[2] == "元" else int(match[2])
        month = int(match[3] or 1)
        day = int(match[4] or 1)
        return (_ERAS[match[1]] + year - 1, month, day) if year else None
    match = _MONTH_YEAR.fullmatch(text)
    if match:
        return int(match[2]), int(match[1]), 1
    match = _DAY_NAME.fullmatch(text)
    if match and (match[1] or match[3] or len(match[4]) == 4):
        day = int(match[1] or match[3] or 1)
        months = [k for k, name in enumerate(_MONTHS, 1) if name.startswith(match[2])]
        return (full_year(match[4]), months[0], day) if months else None
    if dayfirst is not None and (found := year_last(text)):
        first, second, digits = found
        return full_year(digits), *((second, first) if dayfirst else (first, second))
    return None
