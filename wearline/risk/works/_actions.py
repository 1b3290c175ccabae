"""The works that a programme may choose from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from wearline.core._arrays import Floats
from wearline.core._errors import WearlineError
from wearline.core._scale import Label
from wearline.kernels.network._works import ACTION
from wearline.risk._policy import NOTHING, action_effects
from wearline.risk._sources import by_rating
from wearline.risk.works._stock import Stock

_MOST_WORKS = np.iinfo(ACTION).max


@dataclass(frozen=True)
class Actions:
    """Their ``names``, with doing nothing first; ``costs`` (action, rating) and ``effects``.

    The effects are (draw, action, rating, restored). A cost is infinite where it is not allowed.
    """

    names: list[str]
    costs: Floats
    effects: Floats

    @classmethod
    def of(cls, stock: Stock, fit: Any, costs: Any, restores: Mapping[str, Label] | None) -> Self:
        """From the arguments of `programme`."""
        if not isinstance(costs, Mapping) or not costs or NOTHING in costs:
            raise WearlineError(
                "costs must be a dict of the works, such as {'overlay': {6: 12, 5: 20}, 'replace': "
                "100}. Doing nothing is always allowed, and free; what it loses is penalty=."
            )
        if len(costs) > _MOST_WORKS:
            raise WearlineError(
                f"costs has {len(costs):,} works, and a programme takes {_MOST_WORKS:,} at most. "
                "List the kinds of work, and not a work for each asset."
            )
        names = [NOTHING, *costs]
        each = [by_rating(f"costs[{name!r}]", x, stock.scale, np.inf) for name, x in costs.items()]
        if (table := np.array([np.zeros(len(stock.scale)), *each])).min() < 0:
            raise WearlineError("A cost is negative. Give each work's cost for a unit of size.")
        effects = action_effects(
            fit, names, restores or {}, stock.scale, stock.posterior, len(stock.rates)
        )
        return cls(names, table, effects)

    @cached_property
    def mean_effects(self) -> Floats:
        """Over the draws."""
        return self.effects.mean(axis=0)
