"""The density of a Gaussian field at its sites."""

import math
from typing import Any

import numpy as np

from wearline.core._arrays import Floats
from wearline.kernels.simd._lanes import kernel

KERNELS = ("squared_exponential", "matern52", "matern32", "matern12")
JITTER = 1e-10  # of the field's variance


@kernel
def correlation(family: int, squares: Floats) -> tuple[Floats, Floats]:
    """At squared scaled distances, with its derivative by them."""
    value, slope = np.empty(squares.shape), np.empty(squares.shape)
    for i in range(squares.shape[0]):
        for j in range(squares.shape[1]):
            if family == 0:
                value[i, j] = math.exp(-squares[i, j])
                slope[i, j] = -value[i, j]
                continue
            r = math.sqrt((7 - 2 * family) * squares[i, j])
            decay = math.exp(-r)
            if family == 1:
                value[i, j], slope[i, j] = (1 + r + r * r / 3) * decay, -5 / 6 * (1 + r) * decay
            elif family == 2:
                value[i, j], slope[i, j] = (1 + r) * decay, -1.5 * decay
            else:
                value[i, j], slope[i, j] = decay, -decay / (2 * r) if r > 0 else 0.0
    return value, slope


@kernel
def scaled_squares(a: Floats, b: Floats, length: Floats) -> Floats:
    """The squared distance between each row of ``a`` and each of ``b``, in lengths."""
    squares = np.zeros((len(a), len(b)))
    for k in range(len(length)):
        for i in range(len(a)):
            for j in range(len(b)):
                squares[i, j] += ((a[i, k] - b[j, k]) * (1 / length[k])) ** 2
    return squares


@kernel
def field_logp(
    residual: Floats, length: Floats, sigma: Floats, noise: Floats, sites: Floats, family: Floats
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """The log density of the residuals, and its gradients by the first four."""
    count, variance = len(sites), sigma[0] ** 2
    shape, slope = correlation(int(family[0]), scaled_squares(sites, sites, length))
    covariance = np.empty((count, count))
    inverse: Any = np.zeros((count, count))
    for i in range(count):
        shape[i, i] += JITTER
        for j in range(count):
            covariance[i, j] = variance * shape[i, j] + (i == j) * noise[0] ** 2
    logp = -0.5 * count * math.log(2 * math.pi)
    try:
        root, inverse = np.linalg.cholesky(covariance), np.linalg.inv(covariance).copy()
        for i in range(count):
            logp -= math.log(root[i, i])
    except Exception:
        logp = -np.inf
    pull, by_length, by_sigma, by_noise = np.zeros(count), np.zeros(len(length)), 0.0, 0.0
    for i in range(count):
        for j in range(count):
            pull[i] -= inverse[i, j] * residual[j]
        logp += 0.5 * pull[i] * residual[i]
    for i in range(count):
        by_noise += (pull[i] ** 2 - inverse[i, i]) * noise[0]
        for j in range(count):
            weight = pull[i] * pull[j] - inverse[i, j]
            by_sigma += weight * shape[i, j] * sigma[0]
            for k in range(len(length)):
                by_length[k] -= weight * slope[i, j] * (sites[i, k] - sites[j, k]) ** 2
    for k in range(len(length)):
        by_length[k] *= variance / length[k] ** 3
    return logp, pull, by_length, np.full(1, by_sigma), np.full(1, by_noise)
