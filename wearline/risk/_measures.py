"""Value at risk, and its conditional and entropic kin."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from wearline.core._arrays import Floats
from wearline.core._errors import WearlineError, check_level, suggest
from wearline.core._keywords import checks_keywords
from wearline.core._matching import matched

Dim = str | int | Sequence[str] | Sequence[int] | None

ROUNDING = 1e-12  # 0.7 + 0.2 must reach the level 0.9


@checks_keywords
def var(
    losses: ArrayLike, level: float, *, weights: ArrayLike | None = None, dim: Dim = None
) -> Any:
    """Value at risk: the smallest loss that is not exceeded with probability ``level`` or more.

    Parameters
    ----------
    losses
        An array, or a labelled one such as a forecast.
    level
        Strictly between 0 and 1.
    weights
        The probability of each loss, or numbers in proportion to it. The default is equal weights.
    dim
        The dimensions, or axes, along which the losses are alternatives. The default is ``chain``
        and ``draw`` where they exist, and otherwise all.

    Returns
    -------
    float or array
        An array is of the same kind as ``losses``, over the dimensions left.
    """
    return _at_level("var", var_of, losses, level, weights, dim)


@checks_keywords
def cvar(
    losses: ArrayLike, level: float, *, weights: ArrayLike | None = None, dim: Dim = None
) -> Any:
    """Conditional value at risk: the mean of the worst ``1 - level`` of the losses.

    A loss that straddles the quantile counts in part.

    Parameters
    ----------
    losses, level, weights, dim
        As in `var`.

    Returns
    -------
    float or array
        The measure, in the unit of the losses.
    """
    return _at_level("cvar", cvar_of, losses, level, weights, dim)


@checks_keywords
def evar(
    losses: ArrayLike, level: float, *, weights: ArrayLike | None = None, dim: Dim = None
) -> Any:
    """Entropic value at risk: the tightest Chernoff bound on `var`, and never below `cvar`.

    Parameters
    ----------
    losses, level, weights, dim
        As in `var`.

    Returns
    -------
    float or array
        The measure, in the unit of the losses.
    """
    return _at_level("evar", evar_of, losses, level, weights, dim)


def var_of(x: Floats, p: Floats, level: float) -> Any:
    """The value at risk of losses with probabilities ``p``, along the last axis."""
    x, p = np.broadcast_arrays(x, p)
    order = x.argsort(axis=-1, kind="stable")
    reached = np.take_along_axis(p, order, -1).cumsum(axis=-1)
    place = (reached < (level - ROUNDING) * reached[..., -1:]).sum(axis=-1, keepdims=True)
    return np.take_along_axis(x, np.take_along_axis(order, place, -1), -1)[..., 0]


def cvar_of(x: Floats, p: Floats, level: float) -> Any:
    """The conditional value at risk, along the last axis, on which ``p`` sums to 1."""
    quantile = var_of(x, p, level)
    excess = (p * (x - quantile[..., None]).clip(0)).sum(axis=-1)
    return np.minimum(quantile + excess / (1 - level), x.max(axis=-1))


def evar_of(x: Floats, p: Floats, level: float) -> float:
    """The entropic value at risk, for positive probabilities that sum to 1."""
    top = x.max()
    radius = -np.log1p(-level)
    if p[x == top].sum() >= (1 - level) * (1 - ROUNDING):
        return top
    # Measured down from the largest loss, in units of the range, so that nothing overflows.
    y = (x - top) / np.ptp(x)

    def excess_entropy(log_t: float) -> float:
        """The bound is least where tilting by t moves the law this far, in relative entropy."""
        tilted = p * np.exp(np.exp(log_t) * y)
        return np.exp(log_t) * (tilted @ y) / tilted.sum() - np.log(tilted.sum()) - radius

    low = -20.0
    high = 700.0
    if excess_entropy(high) <= 0:
        return top
    t = np.exp(low if excess_entropy(low) >= 0 else brentq(excess_entropy, low, high, maxiter=200))
    return min(top + np.ptp(x) * (np.log(p @ np.exp(t * y)) + radius) / t, top)


def _at_level(
    name: str,
    measure: Callable[[Floats, Floats, float], float],
    losses: Any,
    level: float,
    weights: Any,
    dim: Dim,
) -> Any:
    check_level(level)
    result = reduce(name, lambda x, p: float(measure(x, p, level)), losses, weights, dim)
    return result.assign_attrs(level=level) if isinstance(result, xr.DataArray) else result


def reduce(
    name: str, measure: Callable[[Floats, Floats], float], losses: Any, weights: Any, dim: Dim
) -> Any:
    """Check the losses, and apply a measure along some dimensions."""
    labelled = isinstance(losses, xr.DataArray)
    array = losses if labelled else xr.DataArray(np.asarray(losses))
    if array.dtype.kind not in "biuf" or not array.size:
        raise WearlineError("losses must hold at least one loss, and numbers only.")
    wrong = int((~np.isfinite(array.values)).sum())
    if wrong:
        raise WearlineError(
            f"{wrong:,} of the {array.size:,} losses are NaN or infinite. Mend or remove them."
        )
    dims = _dims(array, dim)
    if isinstance(losses, pd.Series | pd.DataFrame):
        weights = matched("weights", weights, losses.index)

    def one(x: Floats, w: Floats) -> float:
        x = x.ravel().astype(float)
        w = w.ravel()
        if not (np.isfinite(w).all() and (w >= 0).all() and w.any()):
            raise WearlineError("weights must be finite, not negative and not all zero.")
        return measure(x[w > 0], w[w > 0] / w.sum())

    spread = _weights(array, weights, dims)
    result = xr.apply_ufunc(
        one, array, spread, input_core_dims=[dims, dims], vectorize=True, keep_attrs=False
    )
    if labelled:
        return result.rename(name).assign_attrs(array.attrs)
    return result.values if result.ndim else float(result)


def _dims(array: xr.DataArray, dim: Dim) -> list[Any]:
    if dim is None:
        return [d for d in ("chain", "draw") if d in array.dims] or list(array.dims)
    dims = []
    for d in [dim] if isinstance(dim, str | int) else dim:
        if isinstance(d, int) and -array.ndim <= d < array.ndim:
            dims.append(array.dims[d])
        elif d in array.dims:
            dims.append(d)
        else:
            raise WearlineError(f"losses has no dimension {d!r}. {suggest(d, array.dims)}")
    return dims


def _weights(array: xr.DataArray, weights: Any, dims: list[Any]) -> xr.DataArray:
    """Weights for every loss. Plain ones have the shape of the losses, or of their ``dims``."""
    if weights is None:
        return xr.ones_like(array, float)
    if len(dims) == 1 and dims[0] in array.indexes:
        weights = matched("weights", weights, array.indexes[dims[0]])
    if isinstance(weights, xr.DataArray):
        for name in weights.indexes.keys() & array.indexes.keys():
            places = pd.Series(range(weights.sizes[name]), weights.indexes[name])
            weights = weights.isel({name: matched("weights", places, array.indexes[name]).array})
            weights = weights.drop_vars(name)
    else:
        shape = np.shape(weights)
        own = array.dims if shape == array.shape else dims
        weights = xr.DataArray(
            np.asarray(weights, float), dims=own if len(own) == len(shape) else None
        )
    if any(array.sizes.get(d) != size for d, size in weights.sizes.items()):
        raise WearlineError(
            f"weights has the shape {weights.shape}, and losses {array.shape}. Give one weight "
            "for each loss."
        )
    return weights.broadcast_like(array)
