"""The stochastic frontier's likelihood, with each cluster's inefficiency integrated out.

A cluster's rows share u. Their scatter about their mean is plain noise, and needs only a Gram
matrix; their mean is u plus a normal variable.
"""

import math

import numpy as np

from wearline.core._arrays import Floats
from wearline.kernels.simd._lanes import kernel, subroutine

_HALF_LOG = 0.5 * math.log(2 * math.pi)


@subroutine
def _scaled_cdf(t: float) -> tuple[float, float]:
    """``log Φ(t) + t²/2``, and its derivative. Far to the left, by the continued fraction."""
    if t > -8:
        value = math.log(0.5 * math.erfc(-t / math.sqrt(2))) + t * t / 2
        return value, t + math.exp(-value - _HALF_LOG)
    rest = 0.0
    for n in range(24, 0, -1):
        rest = n / (rest - t)
    return -math.log(rest - t) - _HALF_LOG, rest


@kernel
def mean_logp(mean: Floats, s: Floats, log_scale: Floats, mu: float, exponential: bool) -> Floats:
    """The log density of u + N(0, s²); its derivatives by the value, log s, log scale and μ.

    Last come the centre and the deviation of the normal law whose positive part u then follows.
    """
    result = np.empty((7, len(mean)))
    for g in range(len(mean)):
        e, noise, per_scale = mean[g], 1 / s[g] ** 2, math.exp(-log_scale[g])
        # The prior of u is exp(pull u - grip u²/2 - constant).
        if exponential:
            grip, pull, constant, by_scale, by_mu = 0.0, -per_scale, log_scale[g], -1.0, 0.0
        else:
            value, slope = _scaled_cdf(mu * per_scale)
            grip, pull = per_scale**2, mu * per_scale**2
            constant = log_scale[g] + _HALF_LOG + value
            by_scale, by_mu = slope * mu * per_scale - 1, -slope * per_scale
        spread = 1 / math.sqrt(noise + grip)
        t = (e * noise + pull) * spread
        value, slope = _scaled_cdf(t)
        first, second = slope * spread, (1 + t * slope) * spread**2  # the moments of u
        result[0, g] = value + math.log(spread / s[g]) - e * e * noise / 2 - constant
        result[1, g] = (first - e) * noise
        result[2, g] = (e * e - 2 * e * first + second) * noise - 1
        result[3, g] = by_scale + grip * second - (1 if exponential else 2) * pull * first
        result[4, g] = by_mu + grip * first
        result[5, g], result[6, g] = t * spread, spread
    return result


@kernel
def frontier_logp(
    intercept: Floats,
    beta: Floats,
    sigma_v: Floats,
    log_scale: Floats,
    mu: Floats,
    means: Floats,
    sizes: Floats,
    gram: Floats,
    form: Floats,
) -> tuple[float, Floats, Floats, Floats, Floats, Floats]:
    """The log-likelihood, and its gradients by the first five.

    ``means`` is (cluster, response and columns), and ``gram`` their scatter within the clusters.
    ``form`` holds 1 for a cost or -1 for an output, and 1 if u is exponential.
    """
    count, sign, noise = len(means), form[0], sigma_v[0]
    residual, s, spare = np.empty(count), np.empty(count), 0.0
    for g in range(count):
        e = means[g, 0] - intercept[0]
        for k in range(len(beta)):
            e -= means[g, k + 1] * beta[k]
        residual[g], s[g], spare = sign * e, noise / math.sqrt(sizes[g]), spare + sizes[g] - 1
    each = mean_logp(residual, s, log_scale, mu[0], form[1] > 0)
    by_beta, scatter = np.zeros(len(beta)), 0.0
    for j in range(len(beta) + 1):
        pull = gram[j, 0]
        for k in range(len(beta)):
            pull -= gram[j, k + 1] * beta[k]
        scatter += pull * (-beta[j - 1] if j else 1)
        if j:
            by_beta[j - 1] = pull / noise**2
    logp = -spare * (math.log(noise) + _HALF_LOG) - scatter / (2 * noise**2)
    by_intercept, by_noise, by_mu = 0.0, scatter / noise**2 - spare, 0.0
    for g in range(count):
        logp += each[0, g] - 0.5 * math.log(sizes[g])
        by_intercept, by_noise, by_mu = (
            by_intercept - sign * each[1, g],
            by_noise + each[2, g],
            by_mu + each[4, g],
        )
        for k in range(len(beta)):
            by_beta[k] -= sign * each[1, g] * means[g, k + 1]
    return (
        logp,
        np.full(1, by_intercept),
        by_beta,
        np.full(1, by_noise / noise),
        each[3].copy(),
        np.full(1, by_mu),
    )
