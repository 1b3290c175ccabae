"""Two gamma frailties joined by a copula, as a PyMC variable."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform
from scipy.special import gammainc, gammaincc, ndtri

from wearline.core._arrays import Floats
from wearline.kernels.latent._copulas import partner_scores_at
from wearline.kernels.latent._quantiles import log_quantile
from wearline.kernels.simd._lanes import WIDTH
from wearline.models._pytensor import Tensor


class _Log(LogTransform):
    """The log, for a variable whose support is a vector."""

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value.sum(axis=-1)


def copula_logp(family: str, x: Tensor, y: Tensor, tau: Tensor) -> Tensor:
    """The log density at the levels exp(-x) and exp(-y), a scale that resolves both tails."""
    if family == "gumbel":
        a = 1 / (1 - tau)
        logs = (pt.log(x), pt.log(y))
        top = pt.maximum(*logs)
        log_sum = top + pt.log1p(pt.exp(-a * pt.abs(logs[0] - logs[1]))) / a
        total = pt.exp(log_sum)
        shares = (a - 1) * (logs[0] + logs[1] - 2 * log_sum)
        return x + y - total + shares + pt.log(total + tau * a) - log_sum
    if family == "clayton":
        a = 2 * tau / (1 - tau)
        high = pt.maximum(x, y)
        low = pt.minimum(x, y)
        log_sum = a * high + pt.log1p(-pt.exp(a * (low - high)) * pt.expm1(-a * low))
        return pt.log1p(a) + (1 + a) * (x + y) - (2 + 1 / a) * log_sum
    rho = pt.sin(tau * np.pi / 2)
    sigma = pt.cos(tau * np.pi / 2)
    v = _score(x)
    w = _score(y)
    return (w**2 - ((w - rho * v) / sigma) ** 2) / 2 - pt.log(sigma)


def _score(x: Tensor) -> Tensor:
    upper = x < np.log(2)
    size = np.sqrt(2) * pt.erfcinv(2 * pt.switch(upper, -pt.expm1(-x), pt.exp(-x)))
    return pt.switch(upper, size, -size)


def tail_dependence(family: str, tau: Tensor) -> Tensor:
    """Of the upper tail for Gumbel's family, and of the lower for Clayton's."""
    if family == "gaussian":
        return 0 * tau
    return 2 - 2 ** (1 - tau) if family == "gumbel" else 2 ** ((tau - 1) / (2 * tau))


def normal_scores(frailty: Floats, phi: float) -> Floats:
    """Where frailties lie in their gamma law, as standard normal values."""
    lower = gammainc(phi, phi * frailty)
    upper = gammaincc(phi, phi * frailty)
    return np.where(lower < 0.5, ndtri(lower), -ndtri(upper)).clip(-12, 12)


def partner_scores(family: str, lead: Floats, tau: float, rng: np.random.Generator) -> Floats:
    """A draw of the other side's score for each of the scores ``lead``."""
    level = rng.standard_normal(len(lead) + -len(lead) % WIDTH)[: len(lead)]
    return partner_scores_at(family, lead, level, tau)


def linked_gamma(family: str, phi: Tensor, tau: Tensor, given: Floats | None) -> Tensor:
    """Add ``frailty`` (group, side) to the model in context.

    It has two sides; or one, if the other's scores are ``given``, NaN where they are unknown.
    """
    groups = len(pm.modelcontext(None).coords["group"])
    fixed = np.full(groups, np.nan) if given is None else given

    def logp(value: Tensor, phi: Tensor, tau: Tensor) -> Tensor:
        lower = pt.gammainc(phi, phi * value)
        upper = pt.gammaincc(phi, phi * value)
        x = pt.switch(
            lower < 0.5, -pt.log(lower.clip(1e-300, 1)), -pt.log1p(-upper.clip(1e-300, 0.6))
        )
        margins = pm.logp(pm.Gamma.dist(phi, phi), value).sum(axis=-1)
        if given is None:
            return margins + copula_logp(family, x[..., 0], x[..., 1], tau)
        other = -pm.logcdf(pm.Normal.dist(), np.nan_to_num(given))
        return margins + np.isfinite(given) * copula_logp(family, other, x[..., 0], tau)

    def random(phi: Floats, tau: Floats, rng: Any = None, size: Any = None) -> Floats:
        lead = np.where(np.isnan(fixed), rng.standard_normal(groups), fixed)
        scores = np.column_stack([lead, partner_scores(family, lead, tau.item(), rng)])
        return np.exp(log_quantile(scores[:, -phi.size :], phi.ravel()).clip(-690))

    return pm.CustomDist(
        "frailty",
        phi,
        tau,
        logp=logp,
        random=random,
        support_point=lambda rv, size, phi, tau: pt.ones((groups, 1)) * pt.ones_like(phi),
        signature="(s),()->(s)",
        dims=("group", "side"),
        default_transform=_Log(),
    )
