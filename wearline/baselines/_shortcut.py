"""The Weibull model as agencies fit it: by age, and one rating a step at most."""

import numpy as np
import xarray as xr
from scipy.optimize import minimize

from wearline.baselines._matrices import labelled, resampled, whole_steps, with_ages
from wearline.core._arrays import Floats
from wearline.core._errors import DataWarning, listing, warn
from wearline.core._keywords import checks_keywords
from wearline.data.inspections._inspections import Inspections, as_read
from wearline.data.inspections._internal import coded_pairs, scale_of

_HORIZON = 300  # years


@checks_keywords
def weibull_shortcut(
    data: Inspections, *, step: float = 1.0, bootstrap: int = 0, seed: int | None = None
) -> xr.DataArray:
    """Matrices by ``age``, in which a step that ends at age s keeps rating i by exp(-θᵢ s^αᵢ).

    Each rating is fitted by maximum likelihood to whether its pairs stayed, so a drop of several
    ratings counts as one. ``attrs`` hold ``theta`` and ``alpha``. The arguments are those of
    `transition_matrix`.

    Parameters
    ----------
    data
        Inspections, from one of the readers.
    step
        The years of one step.
    bootstrap
        How many resamples to add, for `interval`.
    seed
        Makes the random numbers repeatable.

    Returns
    -------
    xr.DataArray
        Probabilities, by ``age``, ``before`` and ``after``.
    """
    data, ages = with_ages(as_read(data), "weibull_shortcut")
    steps, short = whole_steps(data, step)
    size = len(scale_of(data))
    pairs = coded_pairs(data)
    keys = np.column_stack([pairs.start, ages, steps, pairs.end > pairs.start])
    rows, which = np.unique(keys, axis=0, return_inverse=True)
    grid = step * np.arange(np.ceil(_HORIZON / step))
    fitted = []

    def estimate(weight: Floats) -> Floats:
        weight = np.bincount(which.ravel(), weight).astype(float)
        matrices = np.tile(np.eye(size), (len(grid), 1, 1))
        for k in range(size - 1):
            own = (rows[:, 0] == k) & (weight > 0)
            theta, alpha = _fit(rows[own, 1:], weight[own], step) if own.any() else (np.nan, np.nan)
            matrices[:, k, k] = np.exp(-theta * (grid + step) ** alpha)
            matrices[:, k, k + 1] = 1 - matrices[:, k, k]
            fitted.append((theta, alpha))
        return matrices

    matrix = labelled(data, resampled(data, estimate, bootstrap, seed), grid, bootstrap)
    theta, alpha = np.array(fitted[: size - 1]).T.tolist()
    falling = [x for x, a in zip(data.ratings, alpha, strict=False) if a < 0]
    if falling:
        warn(
            f"The chance of leaving rating {listing(falling)} falls with age, and a life "
            "carries that on beyond the data. Check that ages count from the last renewal.",
            DataWarning,
        )
    facts = {"method": "weibull_shortcut", "step": float(step), "pairs_under_half_a_step": short}
    return matrix.assign_attrs(facts, theta=theta, alpha=alpha)


def _fit(rows: Floats, weight: Floats, step: float) -> tuple[float, float]:
    """θ and α, from rows of age, steps and whether the pair dropped."""
    age = rows[:, 0]
    steps = rows[:, 1].astype(int)
    dropped = rows[:, 2] > 0
    pair = np.repeat(np.arange(len(rows)), steps)
    logs = np.log(age[pair] + step * (np.arange(len(pair)) - (steps.cumsum() - steps)[pair] + 1))
    centre = logs.mean()

    def objective(x: Floats) -> tuple[float, Floats]:
        each = np.exp(x[0] + x[1] * (logs - centre))
        total = np.bincount(pair, each)
        gone = -np.expm1(-total)
        slope = (weight * np.where(dropped, 1 - 1 / gone, 1))[pair] * each
        value = weight @ np.where(dropped, -np.log(gone), total)
        return value / weight.sum(), np.array([slope.sum(), slope @ (logs - centre)]) / weight.sum()

    start = np.array([-2.0, 0.0])
    bounds = [(-30, 5), (-10, 10)]
    x = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-13).x
    return float(np.exp(x[0] - x[1] * centre)), float(x[1])
