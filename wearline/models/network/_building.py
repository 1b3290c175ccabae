"""The PyMC models of some series of yearly ratings, which share no parameter."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pymc as pm

from wearline.core._arrays import Integers
from wearline.core._description import Approximation, ReducedModel
from wearline.core._errors import WearlineError
from wearline.core._messages import Message, Option
from wearline.core._types import Method
from wearline.models.network._laplace import approximate_each, check_laplace
from wearline.models.network._likelihood import YearlyLikelihood
from wearline.models.ratings._description import without_helpers
from wearline.models.ratings._observed import observe

if TYPE_CHECKING:
    from wearline.models.network._description import NetworkModel


class Series(NamedTuple):
    """A component, or the lowest rating. The names of its variables begin with the ``prefix``."""

    prefix: str
    model: "NetworkModel"
    law: YearlyLikelihood
    state_dim: str = "state"


def build(series: Sequence[Series]) -> pm.Model:
    """The model, with an observed entry for each history."""

    def replicates(law: YearlyLikelihood) -> Callable[..., Integers]:
        return lambda point, rng: law.records(*law.histories(point, rng))

    with pm.Model() as model:
        for prefix, network, law, state_dim in series:
            values = network.variables(prefix, reduced=False, state_dim=state_dim)
            observe(values, law.each, replicates(law), law.records(*law.observed), prefix)
    return model


def reduced(series: Sequence[Series], method: Method) -> ReducedModel:
    """The same with the likelihood of each series as one number."""
    if method not in ("nuts", "laplace"):
        raise WearlineError(
            Message(
                "method_refused",
                "{method} cannot fit the hundreds of effects of years, which need their priors. "
                "Use {laplace}, or {nuts}, which is slower.",
                method=Option("method", method),
                laplace=Option("method", "laplace"),
                nuts=Option("method", "nuts"),
            )
        )
    with pm.Model(check_bounds=False) as model:
        for prefix, network, law, state_dim in series:
            values = network.variables(prefix, reduced=True, state_dim=state_dim)
            pm.Potential(f"{prefix}after", law.total(values))

    def laplace(count: int, rng: np.random.Generator) -> Approximation:
        frailties = series[0].model.frailties
        check_laplace(series[0].law, frailties)
        found = approximate_each({x.prefix: x.law for x in series}, rng, frailties, count)
        values = {
            f"_{prefix}{name[1:]}" if name.startswith("_") else prefix + name: x
            for prefix, own in found.items()
            for name, x in own.values.items()
        }
        efficiency = min(x.efficiency for x in found.values())
        return Approximation(values, efficiency, all(x.converged for x in found.values()))

    return ReducedModel(
        model,
        lambda draws, _: without_helpers(draws),
        hierarchical=True,
        caution=2.0,
        laplace=laplace,
    )
