"""The pavement rehabilitation index, and its grades in years to come."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr

from wearline.core._arrays import Floats
from wearline.core._checks import check_number, finite
from wearline.core._draws import thinned
from wearline.core._errors import WearlineError, check_choice
from wearline.core._fits import FitLike, capabilities_of
from wearline.core._keywords import checks_keywords
from wearline.forecast._condition import checked_years

Facility: TypeAlias = Literal["runway", "taxiway", "apron"]

_GRADES = ("A", "B1", "B2", "B3", "C")
_CUTS = {
    "runway": (8.0, 6.6, 5.2, 3.8),
    "taxiway": (6.9, 5.6, 4.3, 3.0),
    "apron": (5.9, 3.9, 2.0, 0.0),
}


@checks_keywords
def pavement_index(cracking: Any, rutting: Any, roughness: Any) -> Any:
    """The index PRI, from cracking in percent, and rutting and roughness in millimetres.

    Parameters
    ----------
    cracking
        The cracked share of the area, in percent.
    rutting
        The depth of the ruts, in millimetres.
    roughness
        The roughness, in millimetres.

    Returns
    -------
    float or array
        The index, in the shape of the arguments. Higher is better.
    """
    for name, values in (("cracking", cracking), ("rutting", rutting), ("roughness", roughness)):
        if np.any(np.asarray(values, float) < 0):
            raise WearlineError(f"{name} must not be negative. Mark a missing reading as NaN.")
    cracking, rutting, roughness = (
        np.asarray(x) if isinstance(x, list) else x for x in (cracking, rutting, roughness)
    )
    return 10 - 0.45 * cracking - 0.0511 * rutting - 0.655 * roughness


@checks_keywords
def pavement_grade(index: ArrayLike, facility: Facility = "runway") -> Any:
    """The grade, from A to C, of each index. One on a cut gets the better grade.

    Parameters
    ----------
    index
        Values of the Pavement Rehabilitation Index (PRI), from `pavement_index`.
    facility
        The kind of pavement, which sets the cuts between the grades.

    Returns
    -------
    str or array
        A grade for each index, in the shape of ``index``.
    """
    check_choice("facility", facility, _CUTS)
    return np.array(_GRADES)[(finite("index", index)[..., None] < _CUTS[facility]).sum(axis=-1)]


def outlook(
    fit: FitLike, years: ArrayLike, process_noise: float, anchor: bool, draws: int | None
) -> tuple[Floats, Floats, dict[str, Any]]:
    """The mean and the deviation of a reading as (draw, unit, year), and those axes' labels."""
    model = capabilities_of(fit).curves
    if model is None:
        raise WearlineError("This needs a fit of smooth_trend.")
    check_number("process_noise", process_noise)
    times = np.atleast_1d(checked_years(years))
    posterior = thinned(fit.posterior, draws)
    mean = model.outlook(fit.data, posterior, times, anchor)
    spread = np.hypot(posterior["noise"].values.reshape(-1, 1, 1), process_noise * times) + 0 * mean
    return mean, spread, {"unit": posterior["unit"].values, "year": times}


@checks_keywords
def grades(
    fit: FitLike,
    years: ArrayLike,
    *,
    cuts: Facility | Sequence[float] = "runway",
    process_noise: float = 0.2,
    anchor: bool = True,
    draws: int | None = 400,
) -> xr.DataArray:
    """The probability of each grade, as (unit, year, grade), after `smooth_trend`.

    Parameters
    ----------
    fit, years
        The years count from each unit's last reading.
    cuts
        A kind of facility, for the pavement index; or the values that part the grades, from best
        to worst. The grades are then numbered from 1.
    process_noise
        The deviation that a forecast gains for each year ahead, beside those of the readings and
        of the coefficients.
    anchor
        Shift each curve to pass through its unit's last reading.
    draws
        How many evenly spaced draws to average over.

    Returns
    -------
    xr.DataArray
        Probabilities, which sum to 1 over the grades.
    """
    if isinstance(cuts, str):
        check_choice("cuts", cuts, _CUTS)
    edges = np.atleast_1d(finite("cuts", _CUTS[cuts] if isinstance(cuts, str) else cuts))
    sign = np.sign(np.diff(edges))
    if len(edges) < 2 or abs(sign.sum()) < len(sign):
        raise WearlineError("cuts must be two values or more, which all fall or all rise.")
    mean, spread, coords = outlook(fit, years, process_noise, anchor, draws)
    better = np.stack([ndtr(sign[0] * (x - mean) / spread).mean(axis=0) for x in edges], axis=-1)
    coords["grade"] = list(_GRADES) if isinstance(cuts, str) else np.arange(1, len(edges) + 2)
    return xr.DataArray(
        np.diff(better, prepend=0, append=1), coords, list(coords), "grade_probability"
    )
