"""The units of a scan's coordinates: as the user gives them, or as a LAS header states them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from wearline.core._errors import DataWarning, WearlineError, check_choice, warn
from wearline.pointcloud._extra import need


@dataclass(frozen=True)
class Unit:
    """A unit of length, by its name in the plural and its size in metres."""

    name: str
    metres: float


METRES = Unit("metres", 1.0)
_UNITS = {
    "m": METRES,
    "ft": Unit("international feet", 0.3048),
    "us-ft": Unit("US survey feet", 1200 / 3937),
}
_DEGREES = Unit("degrees", 1.0)  # no length, so they are left as they are
_BY_EPSG_CODE = dict(zip((9001, 9002, 9003), _UNITS.values(), strict=True))

# The ids of LAS records, of GeoTIFF keys, and two values of keys.
_WKT = 2112
_KEY_DIRECTORY = 34735
_KEY_DOUBLES = 34736
_MODEL_TYPE = 1024
_PROJECTED_SYSTEM = 3072
_LINEAR_UNIT = 3076
_LINEAR_UNIT_SIZE = 3077
_VERTICAL_SYSTEM = 4096
_VERTICAL_UNIT = 4099
_GEOGRAPHIC = 2
_USER_DEFINED = 32767

Stated = tuple[Unit | None, Unit | None]  # horizontal and vertical; None where nothing is said


def given_units(units: str | Sequence[str]) -> tuple[Unit, Unit]:
    """The horizontal and the vertical unit, from the option of `read_scan`."""
    pair = units if isinstance(units, list | tuple) else (units, units)
    if len(pair) != 2:
        raise WearlineError(
            f"units must be one unit, or the horizontal and the vertical one, not {units!r}."
        )
    for unit in pair:
        check_choice("units", unit, _UNITS)
    return _UNITS[pair[0]], _UNITS[pair[1]]


def stated_units(name: str, records: Sequence[Any], wkt_first: bool) -> tuple[Unit, Unit]:
    """The horizontal and the vertical unit in a file's records, with a warning unless metres.

    ``wkt_first`` is the header's flag that the WKT counts, and not the GeoTIFF keys. The other of
    the two only fills in what that one leaves unsaid.
    """
    by_id = {x.record_id: x for x in records}  # an extended record comes later, and so prevails
    horizontal = vertical = fault = None
    for read in (_from_wkt, _from_keys) if wkt_first else (_from_keys, _from_wkt):
        try:
            found = read(by_id)
        except (ImportError, RuntimeError, ValueError) as error:  # pyproj's are RuntimeErrors
            fault = fault or str(error)
        else:
            horizontal = horizontal or found[0]
            vertical = vertical or found[1]
    if horizontal is _DEGREES:
        warn(
            f"{name} gives its places in degrees, from which no frames can be cut. Export it in a "
            "projected system.",
            DataWarning,
        )
        return _DEGREES, vertical or METRES
    units = horizontal or vertical or METRES, vertical or horizontal or METRES
    if fault and horizontal is None:
        warn(
            f"{name}: its coordinate system cannot be read ({fault[:200]}), so it is taken to be "
            f"in {units[0].name}. Set units= to say what it is in.",
            DataWarning,
        )
    elif units != (METRES, METRES):
        if horizontal is None or vertical is None:
            unsaid = "heights" if vertical is None else "x and y"
            found_words = f"{units[0].name}, and names no unit for {unsaid}, which are taken alike"
        else:
            found_words = in_words(units)
        warn(
            f"By its header, {name} is in {found_words}. Its coordinates stay so, in origin=, "
            "outlines= and exports too; sizes, distances and scores are converted to metres. Set "
            "units= to confirm or correct that.",
            DataWarning,
        )
    return units


def in_words(units: tuple[Unit, Unit]) -> str:
    """As in 'metres, with heights in US survey feet'."""
    horizontal, vertical = units
    return horizontal.name + (
        "" if vertical == horizontal else f", with heights in {vertical.name}"
    )


def _from_wkt(records: dict[int, Any]) -> Stated:
    text = records[_WKT].record_data_bytes().strip(b"\0 '\"") if _WKT in records else b""
    if not text:
        return None, None
    return _of_system(_pyproj().CRS.from_wkt(text.decode(errors="replace")))


def _from_keys(records: dict[int, Any]) -> Stated:
    """A key that names a unit overrules the unit of the system that another key names."""
    if _KEY_DIRECTORY not in records:
        return None, None
    doubles = getattr(records.get(_KEY_DOUBLES), "doubles", [])
    keys = {}
    for key in getattr(records[_KEY_DIRECTORY], "geo_keys", []):
        if key.tiff_tag_location == 0 and key.value_offset not in (0, _USER_DEFINED):
            keys[key.id] = key.value_offset
        elif key.tiff_tag_location == _KEY_DOUBLES and key.value_offset < len(doubles):
            keys[key.id] = doubles[key.value_offset].value

    horizontal = vertical = None
    if keys.get(_MODEL_TYPE) == _GEOGRAPHIC and _PROJECTED_SYSTEM not in keys:
        horizontal = _DEGREES
    elif _LINEAR_UNIT in keys:
        horizontal = _of_code(keys[_LINEAR_UNIT])
    elif _LINEAR_UNIT_SIZE in keys:
        horizontal = _of_size(keys[_LINEAR_UNIT_SIZE])
    elif _PROJECTED_SYSTEM in keys:
        horizontal = _of_system(_pyproj().CRS.from_epsg(keys[_PROJECTED_SYSTEM]))[0]
    if _VERTICAL_UNIT in keys:
        vertical = _of_code(keys[_VERTICAL_UNIT])
    elif _VERTICAL_SYSTEM in keys:
        pyproj = _pyproj()
        # GeoTIFF 1.0 puts the code of a datum here, which says nothing of a unit.
        with suppress(pyproj.exceptions.CRSError):
            vertical = _of_system(pyproj.CRS.from_epsg(keys[_VERTICAL_SYSTEM]))[1]
    return horizontal, vertical


def _of_system(system: Any) -> Stated:
    horizontal = vertical = None
    for axis in system.axis_info:
        if axis.direction in ("up", "down"):
            vertical = _of_size(axis.unit_conversion_factor)
        else:
            horizontal = _DEGREES if system.is_geographic else _of_size(axis.unit_conversion_factor)
    return horizontal, vertical


def _of_code(code: int) -> Unit:
    if code in _BY_EPSG_CODE:
        return _BY_EPSG_CODE[code]
    for unit in _pyproj().get_units_map("EPSG", "linear").values():
        if unit.code == str(code):
            return _of_size(unit.conv_factor)
    raise ValueError(f"{code} is not the code of a unit of length")


def _of_size(metres: float) -> Unit:
    """Files round a unit's size. The two feet differ by two parts in a million."""
    if not 0 < metres < math.inf:
        raise ValueError(f"its unit is {metres} m long")
    known = (x for x in _UNITS.values() if math.isclose(x.metres, metres, rel_tol=2e-7))
    return next(known, Unit(f"units of {metres:.9g} m", metres))


def _pyproj() -> Any:
    return need("pyproj", "Finding its units")
