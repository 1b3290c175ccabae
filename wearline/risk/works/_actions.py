"""The works that a programme may choose from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from wearline.core._arrays import Floats
from wearline.core._errors import WearlineError
from wearline.core._messages import Message, Option
from wearline.core._scale import Label
from wearline.kernels.network._works import ACTION
from wearline.risk._by_rating import ByRating, by_rating
from wearline.risk._effects import NOTHING, action_effects
from wearline.risk._sources import Subject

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
    def of(
        cls, subject: Subject, costs: Mapping[str, ByRating], restores: Mapping[str, Label] | None
    ) -> Self:
        """Check the arguments ``costs`` and ``restores`` of `programme`."""
        if not isinstance(costs, Mapping) or not costs or NOTHING in costs:
            raise WearlineError(
                Message(
                    "no_works",
                    "costs must be a dict of the works, such as {example}. Doing nothing is always "
                    "allowed, and free; what it loses is {penalty}.",
                    example={"overlay": {6: 12, 5: 20}, "replace": 100},
                    penalty=Option("penalty"),
                )
            )
        if len(costs) > _MOST_WORKS:
            raise WearlineError(
                f"costs has {len(costs):,} works, and a programme takes {_MOST_WORKS:,} at most. "
                "List the kinds of work, and not a work for each asset."
            )
        names = [NOTHING, *costs]
        table = np.zeros((len(names), len(subject.scale)))
        for action, (name, cost) in enumerate(costs.items(), start=1):
            table[action] = by_rating(f"costs[{name!r}]", cost, subject.scale, np.inf)
        if table.min() < 0:
            raise WearlineError("A cost is negative. Give each work's cost for a unit of size.")
        return cls(names, table, action_effects(subject, names, restores))

    @property
    def allowed_costs(self) -> Floats:
        """The costs of all the actions in all the ratings that allow them, in one row."""
        return self.costs[np.isfinite(self.costs)]

    @cached_property
    def mean_effects(self) -> Floats:
        """The effects' mean over the draws, as (action, rating, restored)."""
        return self.effects.mean(axis=0)
