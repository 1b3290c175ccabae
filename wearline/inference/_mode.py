"""The maximum of a density, and the curvature there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from wearline.core._arrays import Floats
from wearline.core._errors import WearlineError
from wearline.inference._density import Density

_NEWTON_STEPS = 60
_TOLERANCE = 1e-9  # on the log density that a further Newton step would gain
_STEP = 1e-5
_NEAR = 0.01  # in standard deviations
_MOST_STEEPENING = 4  # the most that the fall there may exceed a parabola's


@dataclass(frozen=True)
class Mode:
    """A maximum.

    Attributes
    ----------
    root
        ``root @ root.T`` is the inverse of the curvature, in the directions that have any.
    flat
        Columns: the directions in which the density does not fall away on both sides.
    """

    x: Floats
    logp: float
    root: Floats
    flat: Floats
    converged: bool


def central_differences(function: Callable[[Floats], Floats], x: Floats, axes: Floats) -> Floats:
    """The derivative of a function along each column of ``axes``, as the columns of the result."""
    steps = _STEP * axes.T
    return np.stack([function(x + h) - function(x - h) for h in steps], axis=-1) / (2 * _STEP)


def check_start(density: Density) -> None:
    """Raise if no method could start."""
    logp, gradient = density(density.start)
    if not (np.isfinite(logp) and np.isfinite(gradient).all()):
        raise WearlineError(
            "The model's log density is not finite at its starting point. Check that the priors' "
            "parameters are valid and that the data are possible; model.debug() shows where."
        )


def _approach(objective: Callable[[Floats], tuple[float, Floats]], start: Floats) -> Floats:
    """A point near the minimum, by L-BFGS.

    Where parameters differ much in scale that takes thousands of steps. So after about as many as
    a Hessian costs, it goes on in coordinates that the Hessian there makes round.
    """
    options: dict[str, float] = {"maxcor": 30, "maxfun": 2 * len(start) + 20}
    first = minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
    if first.success:
        return first.x
    ahead = np.array([objective(first.x + h)[1] for h in _STEP * np.eye(len(start))])
    hessian = (ahead - objective(first.x)[1]) / _STEP
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    root = axes / np.sqrt(np.abs(curvature).clip(1))

    def whitened(z: Floats) -> tuple[float, Floats]:
        value, gradient = objective(first.x + root @ z)
        return value, gradient @ root

    options = {"maxcor": 30, "ftol": 1e-14}
    z = minimize(whitened, 0 * start, jac=True, method="L-BFGS-B", options=options).x
    return first.x + root @ z


def find_mode(density: Density) -> Mode:
    """Quasi-Newton to get near, then Newton's method to finish at full precision."""

    def objective(x: Floats) -> tuple[float, Floats]:
        logp, gradient = density(x)
        finite = np.isfinite(logp) and np.isfinite(gradient).all()
        return (-logp, -gradient) if finite else (1e100, np.zeros_like(x))

    x = _approach(objective, density.start)
    converged = False
    for _ in range(_NEWTON_STEPS):
        logp, gradient = density(x)
        hessian = central_differences(lambda y: density(y)[1], x, np.eye(len(x)))
        curvature, axes = np.linalg.eigh(-np.nan_to_num(hessian + hessian.T) / 2)
        # The floor is what the differences can resolve.
        floor = max(1e-13 * np.abs(curvature).max(), 1e-300)
        step = axes @ (axes.T @ gradient / np.maximum(np.abs(curvature), floor))
        rounding = 1e-14 * abs(logp)
        if gradient @ step < max(_TOLERANCE, 10 * rounding):
            converged = True
            break
        lengths = 0.5 ** np.arange(40)
        length = next((t for t in lengths if -objective(x + t * step)[0] > logp), None)
        if length is None:
            converged = gradient @ step < 1e-5
            break
        x = x + length * step
        # Towards a limit, as for a probability that runs to 1, each step gains only a little. More
        # steps by the same Hessian cost far less than a new one.
        for _ in range(_NEWTON_STEPS if length == 1 else 0):
            here, slope = objective(x)
            step = axes @ (axes.T @ -slope / np.maximum(np.abs(curvature), floor))
            gains = [(here - objective(x + t * step)[0], t) for t in (1, 4, 16, 64)]
            gain, length = max(gains)
            if not gain > max(_TOLERANCE, 10 * rounding) / 2:
                break
            x = x + length * step

    def falls_away(curvature: float, axis: Floats) -> bool:
        """Tell a wide peak from a slope that levels off, as for a rating never left."""
        if not floor < curvature < 1e-2:
            return curvature > floor
        deviation = axis / np.sqrt(curvature)
        far = [objective(x + t * deviation)[0] + logp for t in (2, -2)]
        # A straight line soon leaves a ridge that levels off, and so falls on both sides too. But
        # only about a peak does it begin to fall as the curvature says.
        near = [objective(x + t * deviation)[0] + logp for t in (_NEAR, -_NEAR)]
        return min(far) > 0.1 and max(near) < _MOST_STEEPENING * _NEAR**2 / 2

    # Near a limit many curvatures are close to 0 and their axes mix, so no probe can clear them.
    peaked = np.array([falls_away(c, axis) for c, axis in zip(curvature, axes.T, strict=True)])
    if not peaked.all():
        peaked &= curvature > 1e-6
    root = axes[:, peaked] / np.sqrt(curvature[peaked])
    return Mode(x, density(x)[0], root, axes[:, ~peaked], converged)
