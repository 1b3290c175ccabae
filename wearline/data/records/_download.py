"""FHWA's yearly files of the National Bridge Inventory, fetched once and kept."""

import datetime
import time
from collections.abc import Iterable
from email.utils import parsedate_to_datetime
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

import pooch
import requests

from wearline.core._errors import DataWarning, WearlineError, check_choice, counted, warn
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message
from wearline.core.environment._files import PathName, replacing
from wearline.core.environment._progress import progress_bar

ADDRESS = "https://www.fhwa.dot.gov/bridge/nbi"
STATES = [
    "AK",
    "AL",
    "AR",
    "AZ",
    "CA",
    "CO",
    "CT",
    "DC",
    "DE",
    "FL",
    "GA",
    "HI",
    "IA",
    "ID",
    "IL",
    "IN",
    "KS",
    "KY",
    "LA",
    "MA",
    "MD",
    "ME",
    "MI",
    "MN",
    "MO",
    "MS",
    "MT",
    "NC",
    "ND",
    "NE",
    "NH",
    "NJ",
    "NM",
    "NV",
    "NY",
    "OH",
    "OK",
    "OR",
    "PA",
    "PR",
    "RI",
    "SC",
    "SD",
    "TN",
    "TX",
    "UT",
    "VA",
    "VT",
    "WA",
    "WI",
    "WV",
    "WY",
]
_TERRITORIES = ["GU", "VI"]
_FIRST_YEAR = 1992
_TRIES = 3
_PATIENCE = 60  # seconds to wait for any answer
_LONGEST_WAIT = 120  # seconds between tries, at the server's request
_BUSY = {429: "too many requests", 503: "service unavailable"}


class _Body(NamedTuple):
    """What a transfer brought, and whether the protocol shows that to be the ``whole`` file."""

    content: bytes
    whole: bool


class _PassingError(Exception):
    """A failure that another try may mend, after any ``wait`` in seconds that the server asks."""

    def __init__(self, cause: str, wait: float = 0) -> None:
        super().__init__(cause)
        self.wait = wait


class _RefusedError(Exception):
    """The server has answered, and asking again would not help."""


@checks_keywords
def download_nbi(
    state: str, years: int | Iterable[int], *, folder: PathName | None = None, progress: bool = True
) -> list[Path]:
    """Fetch a state's yearly files of the National Bridge Inventory from FHWA, for `read_nbi`.

    A file that is in the folder already is not fetched again. A broken transfer is tried twice
    more, after any wait that the server asks for, and no failure leaves a file behind. A file that
    comes without its length gives a warning, and is fetched again the next time.

    Parameters
    ----------
    state
        Its postal code, such as ``"MD"``.
    years
        The editions, from 1992 on, such as ``range(2005, 2025)``.
    folder
        Where to keep the files. The default is ``wearline/nbi`` in the user's folder of caches.
    progress
        Show progress.

    Returns
    -------
    list of Path
        The files, in order of year.
    """
    code = str(state).strip().upper()
    this_year = datetime.date.today().year
    check_choice("state", code, STATES + _TERRITORIES)
    listed = sorted(set(years), key=str) if isinstance(years, Iterable) else [years]
    if not listed or not all(
        isinstance(x, Integral) and _FIRST_YEAR <= x <= this_year for x in listed
    ):
        raise WearlineError(
            f"years must be whole years from {_FIRST_YEAR} to {this_year}, such as range(2005, "
            f"2025), not {years!r}."
        )
    home = pooch.os_cache("wearline") / "nbi" if folder is None else Path(folder).expanduser()
    home.mkdir(parents=True, exist_ok=True)
    paths = []
    with progress_bar(f"Fetching {code}", progress, len(listed)) as show:
        for year in listed:
            paths.append(_fetch(f"{ADDRESS}/{year}/delimited/{code}{year % 100:02}.txt", home))
            show(len(paths))
    return paths


def _fetch(url: str, home: Path) -> Path:
    """The file at that address, which is kept for good only if it is known to be whole."""
    path = home / url.rpartition("/")[2]
    if path.exists():
        return path
    try:
        body = _best_of_tries(url)
    except _RefusedError as error:
        raise WearlineError(f"{url} {error} The files fetched so far are kept in {home}.") from None
    except _PassingError as error:
        raise WearlineError(
            f"{url} could not be fetched whole in {_TRIES} tries: {error}. Run this again later, "
            f"or save the file as {path} by hand."
        ) from error

    unconfirmed = home / "unconfirmed" / path.name
    if body.whole:
        _write(body.content, path)
        unconfirmed.unlink(missing_ok=True)
        return path
    unconfirmed.parent.mkdir(exist_ok=True)
    _write(body.content, unconfirmed)
    rows = counted(len(_lines(body.content)) - 1, "row")
    warn(
        Message(
            "unconfirmed_download",
            "{url} came without its length, so more may belong after its {rows}. It is used now, "
            "and fetched again next time. If it is whole, move {unconfirmed} to {home} to keep "
            "it.",
            url=url,
            rows=rows,
            unconfirmed=unconfirmed,
            home=home,
        ),
        DataWarning,
    )
    return unconfirmed


def _write(content: bytes, path: Path) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def _best_of_tries(url: str) -> _Body:
    """The first body that is known to be whole; or else the longest that ends with a row."""
    bodies: list[_Body] = []
    for attempt in range(1, _TRIES + 1):
        try:
            body = _download(url)
        except _PassingError as error:
            if attempt < _TRIES:
                time.sleep(max(attempt, error.wait))
            elif not bodies:
                raise
            continue
        if body.whole:
            return body
        bodies.append(body)
    return max(bodies, key=lambda body: len(body.content))


def _download(url: str) -> _Body:
    try:
        response = requests.get(url, timeout=_PATIENCE)
    except requests.RequestException as error:
        raise _PassingError(f"the connection failed ({type(error).__name__})") from error
    _check_status(response)
    length = response.headers.get("Content-Length", "")
    chunked = "chunked" in response.headers.get("Transfer-Encoding", "").lower()
    if length.isdecimal() and not chunked and response.raw.tell() < int(length):
        raise _PassingError("the transfer broke off")
    lines = _lines(response.content)
    if lines and b"STRUCTURE_NUMBER" not in lines[0].upper():
        what = "a web page" if b"<" in lines[0] else "something else"
        raise _RefusedError(
            f"gave {what}, and not the inventory. That year may not be out yet, or a proxy may be "
            "in the way. Open the address in a browser to see."
        )
    if len(lines) < 2 or lines[-1].count(b",") < lines[0].count(b","):
        raise _PassingError("the file stops short of a row's end")
    # With neither a length nor chunks, a dropped connection looks just like the end.
    return _Body(response.content, whole=chunked or length.isdecimal())


def _lines(content: bytes) -> list[bytes]:
    return content.strip(b" \t\r\n\x1a").splitlines()


def _check_status(response: requests.Response) -> None:
    status = response.status_code
    if status == 404:
        raise _RefusedError(
            "is not there. FHWA publishes each year's edition in June; leave that year out."
        )
    if status == 429 or status >= 500:
        cause = f"the server answered with the status {status}"
        if status in _BUSY:
            cause += f" ({_BUSY[status]})"
        wait = _retry_after(response.headers.get("Retry-After", ""))
        if wait > _LONGEST_WAIT:
            raise _RefusedError(
                f"cannot be had now: {cause}, and asks for a wait of {wait / 60:,.0f} minutes. Run "
                "this again after that."
            )
        raise _PassingError(cause, wait)
    if status != 200:
        raise _RefusedError(
            f"was refused, with the status {status}. Try it in a browser, and save it by hand."
        )


def _retry_after(header: str) -> float:
    """The seconds that the header asks for, as a count or as a date; or 0."""
    if header.strip().isdecimal():
        return float(header)
    try:
        moment = parsedate_to_datetime(header)
    except ValueError:
        return 0
    moment = moment.replace(tzinfo=moment.tzinfo or datetime.UTC)
    return max(0, (moment - datetime.datetime.now(datetime.UTC)).total_seconds())
