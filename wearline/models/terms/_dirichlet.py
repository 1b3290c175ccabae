"""Matrices whose rows are Dirichlet over some allowed entries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wearline.core._arrays import Floats
from wearline.core._errors import WearlineError
from wearline.core._prior import Prior
from wearline.models._pytensor import Tensor


def dirichlet_prior(
    priors: Mapping[str, Prior], name: str, default: Sequence[float]
) -> dict[str, Prior]:
    """By its name, the user's prior with as many concentrations as the default; or the default."""
    if name not in priors:
        return {name: Prior("Dirichlet", a=list(default))}
    prior = priors[name]
    valid = isinstance(prior, Prior) and prior.distribution == "Dirichlet"
    a: Any = np.ravel(prior.parameters["a"]) if valid and list(prior.parameters) == ["a"] else []
    if len(a) not in (1, len(default)) or min(a) <= 0:
        raise WearlineError(
            f"priors[{name!r}] must be Prior('Dirichlet', a=…), with one positive number or "
            f"{len(default)}, as in the default a={list(default)}."
        )
    return {name: Prior("Dirichlet", a=np.broadcast_to(a, len(default)))}


@dataclass(frozen=True)
class DirichletRows:
    """``concentration`` is (row, column), and 0 where an entry is not allowed."""

    concentration: Floats

    @classmethod
    def by_distance(cls, prior: Prior, size: int, worsen: bool) -> Self:
        """Between ratings: the prior's n-th concentration is that of a move of n ratings."""
        steps = np.subtract.outer(np.arange(size), np.arange(size))
        a = np.r_[prior.parameters["a"], np.zeros(size)]
        return cls(a[abs(steps)] * (worsen | (steps >= 0)))

    @property
    def variance(self) -> Floats:
        """The variance of each entry, under the prior."""
        total = self.concentration.sum(axis=1, keepdims=True)
        mean = self.concentration / total
        return mean * (1 - mean) / (total + 1)

    def variable(self, name: str, dims: tuple[str, ...], leading: tuple[str, ...] = ()) -> Tensor:
        """Add the matrix to the model in context; or a vector, if ``dims`` has one name.

        Its unknowns are ``{name}_break``: each entry's share of what the ones before it left.
        """
        a = self.concentration
        rest = a[:, ::-1].cumsum(axis=1)[:, ::-1] - a
        row, column = np.nonzero((a > 0) & (rest > 1e-12))
        pm.modelcontext(None).add_coord(f"{name}_entry", range(len(row)))
        share = pm.Beta(
            f"{name}_break", a[row, column], rest[row, column], dims=(*leading, f"{name}_entry")
        )[..., None, None, :]
        same = np.arange(len(a))[:, None, None] == row
        place = np.arange(a.shape[1])[:, None]
        logs = (same & (place == column)) * 1.0 * pt.log(share)
        # A share that rounds to 1 would give 0 × -inf.
        logs += (same & (place > column)) * 1.0 * pt.log1p(share * (1e-15 - 1))
        matrix = pt.exp(logs.sum(axis=-1)) * (1.0 * (a > 0))
        matrix = matrix.sum(axis=-2) if len(dims) == 1 else matrix
        return pm.Deterministic(name, matrix, dims=(*leading, *dims))
