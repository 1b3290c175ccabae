"""One-step matrices from counts as (steps - 1, before, after). A row without data is NaN."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from wearline.core._arrays import Floats
from wearline.core._errors import FitWarning, warn

_MOST_ROUNDS = 20_000

Loss = Callable[[Floats], tuple[float, Floats]]  # of the powers, with its gradient


def counting(counts: Floats) -> Floats:
    """The shares of the pairs, whatever their interval."""
    total = counts.sum(axis=0)
    total[-1, -1] += 1
    with np.errstate(invalid="ignore"):
        return total / total.sum(axis=1, keepdims=True)


def _through_powers(matrix: Floats, steps: int, loss: Loss) -> tuple[float, Floats]:
    """A loss of the matrix's first powers, and its gradient by the matrix."""
    powers = np.empty((steps + 1, *matrix.shape))
    powers[0] = np.eye(len(matrix))
    for n in range(steps):
        np.matmul(powers[n], matrix, out=powers[n + 1])
    value, slopes = loss(powers[1:])
    for n in range(steps - 2, -1, -1):
        slopes[n] += slopes[n + 1] @ matrix.T
    return value, (powers[:-1].swapaxes(1, 2) @ slopes).sum(axis=0)


def _deviance(counts: Floats) -> Loss:
    def loss(powers: Floats) -> tuple[float, Floats]:
        chances = powers.clip(1e-300)
        return -float((counts * np.log(chances)).sum()), -counts / chances

    return loss


def _start(counts: Floats) -> Floats:
    """Inside the simplex, since neither method can leave a zero."""
    size = counts.shape[1]
    total = np.triu(counts.sum(axis=0) + 0.5) + np.diag(np.arange(len(counts)) @ counts.sum(axis=2))
    return total / total.sum(axis=1).reshape(size, 1)


def _blanked(matrix: Floats, counts: Floats) -> Floats:
    """Without the rows of ratings in which no pair is known to have spent a step."""
    seen = (counts.sum(axis=(0, 2)) > 0) | (counts[1:].sum(axis=(0, 1)) > 0)
    seen[-1] = True
    return np.where(seen[:, None], matrix, np.nan)


def extended(counts: Floats) -> Floats:
    """Count the one-step moves expected inside each pair, and repeat. This is EM."""
    matrix = _start(counts)
    loss = _deviance(counts)
    for _ in range(_MOST_ROUNDS):
        moves = -matrix * _through_powers(matrix, len(counts), loss)[1] + 1e-100 * matrix
        before = matrix
        matrix = moves / moves.sum(axis=1, keepdims=True)
        if abs(matrix - before).max() < 1e-11:
            break
    else:
        warn("Extended counting has not settled. Use method='mle', or a longer step.", FitWarning)
    return _blanked(matrix, counts)


def _minimise(counts: Floats, loss: Loss, scale: Floats) -> Floats:
    """Over the roots of the entries, in which a probability of 0 is a point like any other."""
    upper = np.triu(np.ones(counts.shape[1:], bool))

    def unfold(x: Floats) -> tuple[Floats, Floats, Floats]:
        roots = np.zeros(upper.shape)
        roots[upper] = x
        norms = (roots**2).sum(axis=1, keepdims=True)
        return roots**2 / norms, roots, norms

    def objective(x: Floats) -> tuple[float, Floats]:
        matrix, roots, norms = unfold(x)
        value, slopes = _through_powers(matrix, len(counts), loss)
        centred = slopes - (slopes * matrix).sum(axis=1, keepdims=True)
        return value, (2 * roots * centred / norms)[upper]

    start = np.sqrt(_start(counts) * scale[:, None])[upper]
    best = minimize(objective, start, jac=True, method="BFGS", tol=1e-9).x
    return _blanked(unfold(best)[0], counts)


def likelihood(counts: Floats) -> Floats:
    """Maximise the sum of the logs of the pairs' entries in the matrix's powers."""
    return _minimise(counts, _deviance(counts), 4 * counts.sum(axis=(0, 2)) + 1)


def least_squares(counts: Floats) -> Floats:
    """Fit each power to the shares counted at its interval, unweighted."""
    totals = counts.sum(axis=2, keepdims=True)
    shares = counts / totals.clip(1e-300)

    def loss(powers: Floats) -> tuple[float, Floats]:
        residuals = (powers - shares) * (totals > 0)
        return float((residuals**2).sum()), 2 * residuals

    return _minimise(counts, loss, np.ones(counts.shape[1]))


METHODS = {
    "counting": counting,
    "extended": extended,
    "mle": likelihood,
    "least_squares": least_squares,
}
