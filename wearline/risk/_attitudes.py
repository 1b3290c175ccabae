"""Risk measures as values that can be passed around."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wearline.core._arrays import Floats
from wearline.core._errors import WearlineError, check_level
from wearline.core._keywords import checks_keywords
from wearline.risk._measures import Dim, cvar_of, evar_of, reduce, var_of


class Measure:
    """Call a measure on losses, with ``weights`` and ``dim`` as in `var`."""

    def __call__(
        self, losses: ArrayLike, *, weights: ArrayLike | None = None, dim: Dim = None
    ) -> Any:
        """A float, or an array of the same kind as ``losses`` over the dimensions left."""
        name = type(self).__name__.lower()
        return reduce(name, lambda x, p: float(self._rows(x, p)), losses, weights, dim)

    def _rows(self, x: Floats, p: Floats) -> Any:
        """Along the last axis, on which the probabilities sum to 1."""
        raise NotImplementedError

    def _as_mean_cvar(self) -> tuple[float, float] | None:
        """The weight and the level at which it is a `MeanCVaR`, if there are such."""
        return None


@dataclass(frozen=True)
class Mean(Measure):
    """The expected loss."""

    def _rows(self, x: Floats, p: Floats) -> Any:
        return (x * p).sum(axis=-1)

    def _as_mean_cvar(self) -> tuple[float, float]:
        return 0.0, 0.0


@dataclass(frozen=True)
class _AtLevel(Measure):
    level: float

    def __post_init__(self) -> None:
        check_level(self.level)


@checks_keywords
@dataclass(frozen=True)
class VaR(_AtLevel):
    """`var` at a level. It is not coherent: it may reward piling up risk."""

    def _rows(self, x: Floats, p: Floats) -> Any:
        return var_of(x, p, self.level)


@checks_keywords
@dataclass(frozen=True)
class CVaR(_AtLevel):
    """`cvar` at a level."""

    def _rows(self, x: Floats, p: Floats) -> Any:
        return cvar_of(x, p, self.level)

    def _as_mean_cvar(self) -> tuple[float, float]:
        return 1.0, self.level


@checks_keywords
@dataclass(frozen=True)
class EVaR(_AtLevel):
    """`evar` at a level."""

    def _rows(self, x: Floats, p: Floats) -> Any:
        def one(x: Floats, p: Floats) -> float:
            return evar_of(x[p > 0], p[p > 0], self.level)

        return np.vectorize(one, signature="(n),(n)->()")(x, p)


@checks_keywords
@dataclass(frozen=True)
class MeanCVaR(_AtLevel):
    """``weight`` times the CVaR at a level, and the rest times the mean."""

    weight: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.weight <= 1:
            raise WearlineError(f"weight must lie between 0 and 1, not {self.weight!r}.")

    def _rows(self, x: Floats, p: Floats) -> Any:
        return (1 - self.weight) * (x * p).sum(axis=-1) + self.weight * cvar_of(x, p, self.level)

    def _as_mean_cvar(self) -> tuple[float, float]:
        return self.weight, self.level


MEAN = Mean()


def check_measure(measure: Any) -> None:
    """Raise unless it is one of the measures."""
    if not isinstance(measure, Measure):
        raise WearlineError(
            f"measure must be such as risk.Mean() or risk.CVaR(0.9), not {measure!r}."
        )
