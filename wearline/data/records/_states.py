"""The states and territories of the National Bridge Inventory: their codes, and where they lie."""

from typing import Any

import numpy as np
import pandas as pd

from wearline.core._arrays import Mask
from wearline.core._messages import Message
from wearline.core._scale import fold

# By FIPS code: the name, and the southern, northern, western and eastern limits in degrees.
_LIMITS = {
    "01": ("Alabama", 30.1, 35.0, -88.5, -84.9),
    "02": ("Alaska", 51.2, 71.4, -180.0, -130.0),
    "04": ("Arizona", 31.3, 37.0, -114.8, -109.0),
    "05": ("Arkansas", 33.0, 36.5, -94.6, -89.6),
    "06": ("California", 32.5, 42.0, -124.4, -114.1),
    "08": ("Colorado", 37.0, 41.0, -109.1, -102.0),
    "09": ("Connecticut", 41.0, 42.1, -73.7, -71.8),
    "10": ("Delaware", 38.5, 39.8, -75.8, -75.0),
    "11": ("District of Columbia", 38.8, 39.0, -77.1, -76.9),
    "12": ("Florida", 24.5, 31.0, -87.6, -80.0),
    "13": ("Georgia", 30.4, 35.0, -85.6, -80.8),
    "15": ("Hawaii", 18.9, 22.2, -160.2, -154.8),
    "16": ("Idaho", 42.0, 49.0, -117.2, -111.0),
    "17": ("Illinois", 37.0, 42.5, -91.5, -87.5),
    "18": ("Indiana", 37.8, 41.8, -88.1, -84.8),
    "19": ("Iowa", 40.4, 43.5, -96.6, -90.1),
    "20": ("Kansas", 37.0, 40.0, -102.1, -94.6),
    "21": ("Kentucky", 36.5, 39.1, -89.6, -82.0),
    "22": ("Louisiana", 28.9, 33.0, -94.0, -88.8),
    "23": ("Maine", 43.1, 47.5, -71.1, -66.9),
    "24": ("Maryland", 37.9, 39.7, -79.5, -75.0),
    "25": ("Massachusetts", 41.2, 42.9, -73.5, -69.9),
    "26": ("Michigan", 41.7, 48.3, -90.4, -82.4),
    "27": ("Minnesota", 43.5, 49.4, -97.2, -89.5),
    "28": ("Mississippi", 30.2, 35.0, -91.7, -88.1),
    "29": ("Missouri", 36.0, 40.6, -95.8, -89.1),
    "30": ("Montana", 44.4, 49.0, -116.1, -104.0),
    "31": ("Nebraska", 40.0, 43.0, -104.1, -95.3),
    "32": ("Nevada", 35.0, 42.0, -120.0, -114.0),
    "33": ("New Hampshire", 42.7, 45.3, -72.6, -70.6),
    "34": ("New Jersey", 38.9, 41.4, -75.6, -73.9),
    "35": ("New Mexico", 31.3, 37.0, -109.1, -103.0),
    "36": ("New York", 40.5, 45.0, -79.8, -71.9),
    "37": ("North Carolina", 33.8, 36.6, -84.3, -75.5),
    "38": ("North Dakota", 45.9, 49.0, -104.1, -96.6),
    "39": ("Ohio", 38.4, 42.0, -84.8, -80.5),
    "40": ("Oklahoma", 33.6, 37.0, -103.0, -94.4),
    "41": ("Oregon", 42.0, 46.3, -124.6, -116.5),
    "42": ("Pennsylvania", 39.7, 42.3, -80.5, -74.7),
    "44": ("Rhode Island", 41.1, 42.0, -71.9, -71.1),
    "45": ("South Carolina", 32.0, 35.2, -83.4, -78.5),
    "46": ("South Dakota", 42.5, 45.9, -104.1, -96.4),
    "47": ("Tennessee", 35.0, 36.7, -90.3, -81.6),
    "48": ("Texas", 25.8, 36.5, -106.6, -93.5),
    "49": ("Utah", 37.0, 42.0, -114.1, -109.0),
    "50": ("Vermont", 42.7, 45.0, -73.4, -71.5),
    "51": ("Virginia", 36.5, 39.5, -83.7, -75.2),
    "53": ("Washington", 45.5, 49.0, -124.8, -116.9),
    "54": ("West Virginia", 37.2, 40.6, -82.6, -77.7),
    "55": ("Wisconsin", 42.5, 47.1, -92.9, -86.8),
    "56": ("Wyoming", 41.0, 45.0, -111.1, -104.1),
    "60": ("American Samoa", -14.6, -11.0, -171.1, -168.1),
    "66": ("Guam", 13.2, 13.7, 144.6, 145.0),
    "69": ("Northern Mariana Islands", 14.1, 20.6, 144.9, 146.1),
    "72": ("Puerto Rico", 17.9, 18.5, -67.9, -65.2),
    "78": ("Virgin Islands", 17.7, 18.4, -65.1, -64.6),
}
_STATES = pd.DataFrame(_LIMITS.values(), list(_LIMITS), ["name", "south", "north", "west", "east"])
_BY_NAME = {fold(name): code for code, name in _STATES["name"].items()}
_MARGIN = 1.0  # degrees

# The guide's code adds a digit for FHWA's region. These are the codes that begin with a zero, as a
# spreadsheet leaves them. Four of them are also another state's code of two digits.
_WITHOUT_ZERO = {"14": "01", "20": "02", "49": "04", "56": "05", "69": "06", "88": "08", "91": "09"}


def state_codes(
    cells: pd.Series, latitude: pd.Series, longitude: pd.Series
) -> tuple[pd.Series, list[Message]]:
    """One file's item 1 as FIPS codes, and notes on those that had lost a zero.

    The places, in degrees without a sign, tell such a code from another state's.
    """
    written = {text: _digits(text) for text in cells.unique()}
    with_region = any(len(x) == 3 for x in written.values())
    codes = {}
    notes = []
    for text, digits in written.items():
        codes[text] = digits.zfill(2)[:2] if digits.isdecimal() else digits or None
        other = _WITHOUT_ZERO.get(digits)
        if other is None or fold(text) in _BY_NAME:
            continue
        places = latitude[cells == text], longitude[cells == text]
        in_other, in_own = (_count_within(code, *places) for code in (other, digits))
        if digits not in _LIMITS or in_other > in_own or (in_other == in_own and with_region):
            codes[text] = other
            notes.append(
                Message(
                    "state_code_padded",
                    "The state code {digits} is read as 0{digits}, {state}, with its zero lost.",
                    digits=digits,
                    state=_LIMITS[other][0],
                )
            )
    return cells.map(codes).astype(cells.dtype), notes


def _digits(text: str) -> str:
    """The code in a cell such as '31', '31.0', '31 - Nebraska' or 'Nebraska'."""
    return _BY_NAME.get(fold(text)) or text.split(" - ")[0].removesuffix(".0")


def _count_within(code: str, latitude: pd.Series, longitude: pd.Series) -> int:
    state = pd.Series(code, latitude.index)
    known = (latitude + longitude).notna()
    return int((known & ~far_outside(state, *signed(state, latitude, longitude))).sum())


def signed(state: pd.Series, latitude: pd.Series, longitude: pd.Series) -> tuple[Any, Any]:
    """Degrees made negative to the south and west, as each row's state has them."""
    limits = _STATES.reindex(state)
    southern = (limits["north"] < 0).to_numpy()
    eastern = (limits["west"] > 0).to_numpy()
    return latitude * np.where(southern, -1, 1), longitude * np.where(eastern, 1, -1)


def far_outside(state: pd.Series, latitude: pd.Series, longitude: pd.Series) -> Mask:
    """Which places lie more than a degree beyond their state's limits."""
    limits = _STATES.drop(columns="name").reindex(state).to_numpy()
    places = np.column_stack([latitude, longitude])
    beyond = (places < limits[:, ::2] - _MARGIN) | (places > limits[:, 1::2] + _MARGIN)
    return beyond.any(axis=1)
