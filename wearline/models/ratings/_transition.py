"""The rating after an interval, as a PyMC distribution."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.tensor.type_other import NoneConst

from wearline.core._errors import WearlineError
from wearline.models._kernel_ops import KernelOp
from wearline.models._pytensor import Tensor, exponential

_pointwise_logp = KernelOp("chains._pointwise.pointwise_logp", ndim=1)


class TransitionRV(SymbolicRandomVariable):
    """Draws by adding up exponential stays, so it runs on every back end."""

    name = "transition"
    extended_signature = "[rng],[size],(k),(),(),()->[rng],()"
    _print_name = ("Transition", "\\operatorname{Transition}")

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> Tensor:
        """The variable for log hazards, start, interval and weight."""
        log_hazards, start, interval, _ = inputs = [pt.as_tensor(x) for x in parameters]
        if size is None or NoneConst.equals(size):
            size = pt.broadcast_shape(log_hazards[..., 0], *inputs[1:])
        # An ordinary variable brings the generator and the size into the form that PyMC needs.
        rng = pytensor.shared(np.random.default_rng()) if rng is None else rng
        rng, size = exponential(size, rng)[1].owner.inputs[:2]

        ratings = log_hazards.shape[-1]
        next_rng, stays = exponential((*tuple(size), ratings), rng)
        ahead = pt.arange(ratings) >= start[..., None]
        leaves = pt.switch(ahead, stays * pt.exp(-log_hazards), 0).cumsum(axis=-1)
        end = (leaves <= interval[..., None]).sum(axis=-1)
        return cls(inputs=[rng, size, *inputs], outputs=[next_rng, end])(rng, size, *inputs)


class Transition(pm.Discrete):
    """The rating of an asset ``interval`` years after it was in the rating ``start``.

    Ratings are counted from 0, the best. The worst, ``hazards.shape[-1]``, is never left.

    After its name it takes these, beside PyMC's own such as ``observed``:

    - ``hazards`` or ``log_hazards``: the rate per year of leaving each rating but the worst, along
      the last axis.
    - ``start``: the rating at the earlier inspection.
    - ``interval``: years.
    - ``weight``: multiplies the log probability, as if the pair stood that many times.
    """

    rv_type = TransitionRV
    rv_op = TransitionRV.rv_op

    @classmethod
    def dist(
        cls,
        hazards: Any = None,
        start: Any = 0,
        interval: Any = 1.0,
        *,
        log_hazards: Any = None,
        weight: Any = 1.0,
        **kwargs: Any,
    ) -> Tensor:
        """The variable, outside any model."""
        if (hazards is None) == (log_hazards is None):
            raise WearlineError("Transition takes either hazards or log_hazards.")
        if log_hazards is None:
            log_hazards = pt.log(_cast(hazards))
        if _cast(log_hazards).ndim == 0:
            raise WearlineError("Transition needs a hazard for each rating but the worst.")
        parameters = [_cast(log_hazards), _cast(start, "int64"), _cast(interval), _cast(weight)]
        return super().dist(parameters, **kwargs)

    def support_point(
        rv: Tensor, size: Any, log_hazards: Tensor, start: Tensor, interval: Tensor, weight: Tensor
    ) -> Tensor:
        """Staying put is always possible."""
        return pt.full(rv.shape, start)

    def logp(
        value: Tensor, log_hazards: Tensor, start: Tensor, interval: Tensor, weight: Tensor
    ) -> Tensor:
        """The weighted log probability."""
        worst = log_hazards.shape[-1]
        _, *rows = pt.broadcast_arrays(log_hazards[..., 0], start, _cast(value, "int64"), interval)
        # Only the product of hazard and interval matters, so the interval gets a gradient too.
        log_rates = log_hazards + pt.log(rows[2])[..., None]
        flat = [x.ravel() for x in rows[:2]]
        logp, _ = _pointwise_logp(log_rates.reshape((-1, worst)), *flat)
        logp = logp.reshape(rows[0].shape) - pt.eq(start, worst) * _tie_breaker(log_hazards)
        return check_parameters(
            pt.switch(pt.eq(weight, 0), 0.0, weight * logp),
            (start >= 0) & (start <= worst),
            interval >= 0,
            weight >= 0,
            msg="0 <= start <= the worst rating, interval >= 0, weight >= 0",
        )


def _tie_breaker(log_hazards: Tensor) -> Tensor:
    """A number under 1e-12 that differs from draw to draw, and has no gradient.

    A pair that starts in the worst rating is certain. ArviZ's LOO cannot rank draws whose
    log-likelihoods are all exactly 0: version 1 raises, and 0.23 reports an infinite Pareto k.
    """
    digits = (1e9 * log_hazards.clip(-1e3, 1e3).sum(axis=-1)).astype("int64")
    return 1e-16 * (digits % 10_000)


def _cast(value: Any, dtype: str = "float64") -> Tensor:
    return pt.as_tensor(value).astype(dtype)
