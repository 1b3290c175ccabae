"""What follows from a one-step matrix: the expected life, and the curve of the expected rating."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import least_squares
from scipy.special import expit

from wearline.core._arrays import Floats
from wearline.core._errors import WearlineError, check_level
from wearline.core._keywords import checks_keywords
from wearline.core._labels import interval_names, interval_tails


def _by_step(matrix: xr.DataArray) -> tuple[Floats, Iterator[Floats]]:
    """The last band's matrix, and those of the steps before it, each with any draws in front."""
    if not isinstance(matrix, xr.DataArray) or "step" not in matrix.attrs:
        raise WearlineError(
            "matrix must come from baselines.transition_matrix or weibull_shortcut."
        )
    if "age" not in matrix.dims:
        return matrix.values, iter(())
    edges = matrix["age"].values
    values = matrix.transpose("age", ...).values
    ages = np.arange(0, edges[-1] - 1e-9, matrix.attrs["step"])
    return values[-1], (values[k] for k in np.searchsorted(edges, ages + 1e-9, "right") - 1)


def _times(state: Floats, matrix: Floats) -> Floats:
    """The product, which a row without data spoils only if it is reached."""
    spoilt = (state > 0) @ np.isnan(matrix) | np.isnan(state).any(axis=-1, keepdims=True)
    return np.where(spoilt, np.nan, state @ np.nan_to_num(matrix))


@checks_keywords
def expected_life(matrix: xr.DataArray) -> xr.DataArray:
    """Expected years to the worst rating from each ``before``, by the fundamental matrix.

    With matrices by age, the asset starts at age 0. A rating that is never left gives infinity.

    Parameters
    ----------
    matrix
        A result of `transition_matrix` or `weibull_shortcut`.

    Returns
    -------
    xr.DataArray
        Years, by ``before``.
    """
    last, earlier = _by_step(matrix)
    size = last.shape[-1]
    state = np.broadcast_to(np.eye(size), last.shape)
    steps = np.zeros(last.shape[:-1])
    for own in earlier:
        steps = steps + state[..., :-1].sum(axis=-1)
        state = _times(state, own)
    # The row sums of (I - Π')⁻¹, by back substitution.
    rest = np.zeros(last.shape[:-1])
    with np.errstate(divide="ignore", invalid="ignore"):
        for k in range(size - 2, -1, -1):
            row = last[..., k, k:]
            onward = np.where(row == 0, 0, row * rest[..., k:]).sum(axis=-1)
            leaving = 1 - last[..., k, k]
            rest[..., k] = (1 + onward) / np.where(leaving < 1e-12, 0, leaving)  # mere rounding
        steps = steps + np.where(state < 1e-12, 0, state * rest[..., None, :]).sum(axis=-1)
    like = matrix.isel(after=0, age=0, drop=True, missing_dims="ignore")
    life = like.copy(data=steps * matrix.attrs["step"]).isel(before=slice(0, -1))
    return life.rename("expected_life").assign_attrs(units="years")


@checks_keywords
def expected_rating(matrix: xr.DataArray, years: float = 100) -> xr.DataArray:
    """The mean rating of an asset that starts in the best, at each step up to some ``years``.

    Ratings that are text count as 1, 2, 3, … from the best.

    Parameters
    ----------
    matrix
        A result of `transition_matrix` or `weibull_shortcut`.
    years
        How many years to follow the asset.

    Returns
    -------
    xr.DataArray
        The mean rating at each step.
    """
    last, earlier = _by_step(matrix)
    labels = matrix["after"].values
    if not 0 < years < 1e5 * matrix.attrs["step"]:
        raise WearlineError(f"years must be positive, and under 100,000 steps, not {years!r}.")
    worth = labels if labels.dtype.kind in "iuf" else np.arange(1, len(labels) + 1)
    times = np.arange(0, years + 1e-9, matrix.attrs["step"])
    state = np.broadcast_to(np.eye(len(labels)), last.shape)[..., :1, :]
    means = []
    for _ in times:
        means.append(state[..., 0, :] @ worth)
        state = _times(state, next(earlier, last))
    coords = {**({"draw": matrix["draw"].values} if "draw" in matrix.dims else {}), "year": times}
    return xr.DataArray(np.stack(means, axis=-1), coords, list(coords), "expected_rating")


@checks_keywords
def rating_curve(matrix: xr.DataArray, years: float = 100) -> pd.DataFrame:
    """Four functions of the years t fitted to `expected_rating`, the closest first.

    Each row has the ``formula``, its ``coefficients`` from a on, and the root mean square error.

    Parameters
    ----------
    matrix
        A result of `transition_matrix` or `weibull_shortcut`.
    years
        How many years to fit the functions over.

    Returns
    -------
    pd.DataFrame
        A row for each function.
    """
    curve = expected_rating(matrix, years).isel(draw=0, missing_dims="ignore")
    t = curve["year"].values
    y = curve.values
    if len(t) < 7 or np.isnan(y).any():
        raise WearlineError(
            "A curve needs at least six steps, and a matrix with no NaN on the way."
        )

    def curved(function: Callable[..., Floats], *start: float) -> tuple[Any, Floats]:
        found = least_squares(lambda p: function(*p) - y, start, x_scale="jac")
        return found.x, found.fun

    def polynomial(degree: int) -> tuple[Any, Floats]:
        found = np.polynomial.Polynomial.fit(t, y, degree)
        return found.convert().coef, found(t) - y

    fall = y[0] - y[-1]
    rate = 3 / t[-1]
    fits = {
        ("exponential", "a + b exp(-c t)"): curved(
            lambda a, b, c: a + b * np.exp(np.minimum(-c * t, 50)), y[-1], fall, rate
        ),
        ("cubic", "a + b t + c t² + d t³"): polynomial(3),
        ("quintic", "a + b t + … + f t⁵"): polynomial(5),
        ("logistic", "a + b / (1 + exp(c (t - d)))"): curved(
            lambda a, b, c, d: a + b * expit(c * (d - t)), y[-1], 2 * fall, 2 * rate, 0.0
        ),
    }
    rows = [(*key, tuple(map(float, p)), np.sqrt(np.mean(r**2))) for key, (p, r) in fits.items()]
    table = pd.DataFrame(rows, columns=["function", "formula", "coefficients", "rmse"])
    return table.set_index("function").sort_values("rmse")


@checks_keywords
def interval(result: xr.DataArray, *, level: float = 0.9) -> pd.DataFrame:
    """The estimate and the percentile interval of a bootstrapped matrix, life or curve.

    ``resamples`` counts those in which the value could be estimated.

    Parameters
    ----------
    result
        A result of this package that was made with ``bootstrap=``.
    level
        The probability that the interval holds.

    Returns
    -------
    pd.DataFrame
        A row for each entry, in the unit of ``result``.
    """
    check_level(level)
    if "draw" not in result.dims:
        raise WearlineError("An interval needs resamples. Give transition_matrix bootstrap=200.")
    estimate = result.isel(draw=0, drop=True).to_series()
    draws = np.sort(result.transpose("draw", ...).values[1:].reshape(-1, len(estimate)), axis=0)
    known = (~np.isnan(draws)).sum(axis=0)
    table = estimate.to_frame("estimate")
    for name, share in zip(interval_names(level), interval_tails(level), strict=True):
        table[name] = draws[np.round(share * (known - 1)).astype(int), np.arange(len(table))]
    return table.assign(resamples=known)
