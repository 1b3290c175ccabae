"""What every method is given, and what it gives back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from wearline.core._arrays import Floats
from wearline.core._description import ReducedModel
from wearline.core._messages import Message
from wearline.core.environment._progress import progress_bar
from wearline.inference._density import Density
from wearline.inference._mode import find_mode

# Beyond this many parameters a dense curvature costs more than it saves a sampler.
_MAX_WHITENED = 1200


@dataclass(frozen=True)
class Job:
    """One run of one method. ``grafted`` names the user's deterministics in the reduced model."""

    reduced: ReducedModel
    density: Density
    draws: int
    tune: int
    chains: int
    target_accept: float
    rng: np.random.Generator
    progress: bool
    grafted: tuple[str, ...] = ()

    def whitening(self) -> tuple[Floats, Floats] | None:
        """The mode, and a root of the covariance about it, if they describe the posterior."""
        if self.reduced.hierarchical or len(self.density.start) > _MAX_WHITENED:
            return None
        with progress_bar("Finding the mode", self.progress):
            mode = find_mode(self.density)
        return (mode.x, mode.root) if mode.converged and not mode.flat.size else None

    def by_draw(self, points: Floats) -> xr.Dataset:
        """Every variable, from points as (chain, draw, parameter)."""
        chains, draws, size = points.shape
        values = self.density.expand(points.reshape(-1, size))
        return self.density.labelled(values, chain=np.arange(chains), draw=np.arange(draws))


@dataclass(frozen=True)
class Outcome:
    """ArviZ groups, with the posterior among them; plain results; and what went wrong."""

    groups: dict[str, xr.Dataset]
    results: dict[str, Any] = field(default_factory=dict)
    findings: list[Message] = field(default_factory=list)
