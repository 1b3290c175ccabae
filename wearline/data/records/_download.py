"""FHWA's yearly files of the National Bridge Inventory, fetched once and kept."""

import datetime
import logging
from collections.abc import Iterable
from numbers import Integral
from pathlib import Path
from typing import Any

import pooch
import requests

from wearline.core._errors import WearlineError, check_choice
from wearline.core._keywords import checks_keywords
from wearline.core.environment._files import PathName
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
_RETRIES, _PATIENCE = 2, 60  # after a broken transfer; and the seconds to wait for any answer


class _RefusedError(Exception):
    """The server has answered, and asking again would not help."""


@checks_keywords
def download_nbi(
    state: str, years: int | Iterable[int], *, folder: PathName | None = None, progress: bool = True
) -> list[Path]:
    """Fetch a state's yearly files of the National Bridge Inventory from FHWA, for `read_nbi`.

    A file that is in the folder already is not fetched again. A broken transfer is tried twice
    more, and no failure leaves a file behind.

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
    code, this_year = str(state).strip().upper(), datetime.date.today().year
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
    name, logger = url.rpartition("/")[2], pooch.get_logger()
    store = pooch.create(
        home, "", registry={name: None}, urls={name: url}, retry_if_failed=_RETRIES
    )
    level = logger.level
    logger.setLevel(logging.WARNING)  # it would print a line for each file
    try:
        return Path(store.fetch(name, downloader=_download))
    except _RefusedError as error:
        raise WearlineError(f"{url} {error} The files fetched so far are kept in {home}.") from None
    except (requests.RequestException, ValueError) as error:
        raise WearlineError(
            f"{url} could not be fetched whole in {_RETRIES + 1} tries ({type(error).__name__}). "
            f"Check the connection and run this again; or save the file as {home / name} by hand."
        ) from error
    finally:
        logger.setLevel(level)


def _download(url: str, temporary: str, store: Any) -> None:
    """Pooch gives the file its name only if this returns."""
    try:
        pooch.HTTPDownloader(timeout=_PATIENCE, chunk_size=2**16)(url, temporary, store)
    except requests.HTTPError as error:
        if (status := error.response.status_code) >= 500 or status == 429:
            raise
        raise _RefusedError(
            "is not there. FHWA publishes each year's edition in June; leave that year out."
            if status == 404
            else f"was refused, with the status {status}. Try it in a browser, and save it by hand."
        ) from None
    lines = Path(temporary).read_bytes().strip(b" \t\r\n\x1a").splitlines() or [b""]
    if b"STRUCTURE_NUMBER" not in lines[0].upper():
        what = "a web page" if b"<" in lines[0] else "something else"
        raise _RefusedError(
            f"gave {what}, and not the inventory. That year may not be out yet, or a proxy may be "
            "in the way. Open the address in a browser to see."
        )
    if lines[-1].count(b",") < lines[0].count(b",") or len(lines) < 2:
        raise ValueError("The file stops in the middle of a row.")
