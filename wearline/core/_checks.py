"""Checks of the numbers and arrays that users give."""

from numbers import Real
from typing import Any

import numpy as np

from wearline.core._arrays import Floats, Mask
from wearline.core._errors import WearlineError

_ROUNDING = 0.5e-4  # of a probability that was printed to four places


def finite(option: str, values: Any) -> Floats:
    """An array of finite numbers."""
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise WearlineError(f"{option} must be numbers, in rows of one length.") from None
    if not np.isfinite(array).all():
        raise WearlineError(
            f"{option}{_place(~np.isfinite(array))} is NaN or infinite. Give a number."
        )
    return array


def probabilities(option: str, values: Any) -> Floats:
    """Rows along the last axis that sum to 1 within rounding, made exact."""
    array = np.atleast_1d(finite(option, values))
    if (array < 0).any():
        raise WearlineError(f"{option}{_place(array < 0)} is negative, so it is no probability.")
    totals = array.sum(axis=-1)
    wrong = abs(totals - 1) > _ROUNDING * array.shape[-1] + 1e-12
    if wrong.any():
        raise WearlineError(
            f"The probabilities in {option}{_place(wrong)} sum to {totals[wrong].flat[0]:.8g}, "
            "not 1. Correct them, or divide them by their sum."
        )
    return array / totals[..., None]


def check_number(
    option: str, value: Any, least: float = 0, most: float = np.inf, above: bool = False
) -> None:
    """Raise unless it is one finite number in a range, whose lower end ``above`` leaves out."""
    number = float(value) if isinstance(value, Real) else np.nan
    is_too_low = number <= least if above else number < least
    if np.isfinite(number) and not is_too_low and number <= most:
        return
    wanted = "a finite number"
    if least > -np.inf:
        wanted += f" above {least:g}" if above else f" of at least {least:g}"
    if most < np.inf:
        wanted += f" and at most {most:g}"
    raise WearlineError(f"{option} must be {wanted}, not {value!r}.")


def _place(wrong: Mask) -> str:
    return str(np.argwhere(wrong)[0].tolist()) if np.ndim(wrong) else ""


def discount_factor(discount_rate: float | None, discount: float = 1.0) -> float:
    """The factor for one period, from its rate or from the earlier argument that gave a factor."""
    check_number("discount", discount, 0, 1, above=True)
    if discount_rate is None:
        return discount
    if discount != 1:
        raise WearlineError("discount_rate and discount say the same thing. Give discount_rate.")
    check_number("discount_rate", discount_rate, 0, 1)
    return 1 / (1 + discount_rate)
