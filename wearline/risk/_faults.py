"""Fault trees, evaluated exactly through a binary decision diagram."""

from collections.abc import Mapping, Sequence
from functools import cache, partial, reduce
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from wearline.core._checks import finite
from wearline.core._errors import WearlineError, check_choice, listing, suggest
from wearline.core._keywords import checks_keywords
from wearline.risk._problems import check_acyclic

Gate = Literal["or", "and"]

_MOST_EVENTS = 400


@checks_keywords
class FaultTree:
    """OR and AND gates over independent basic events. An event that stands twice is one event.

    Parameters
    ----------
    gates
        For each gate its kind and inputs, as ``{"bridge": ("or", ["deck", "girders"]),
        "girders": ("and", ["left", "right"])}``. The first is the top. An input that is no gate
        is a basic event.

    Attributes
    ----------
    events
        The names of the basic events.
    """

    def __init__(self, gates: Mapping[str, tuple[Gate, Sequence[str]]]) -> None:
        if not gates:
            raise WearlineError(
                "A fault tree needs a gate, as {'bridge': ('or', ['deck', 'pier'])}."
            )
        for name, gate in gates.items():
            if len(gate) != 2 or isinstance(gate[1], str) or not len(gate[1]):
                raise WearlineError(
                    f"The gate {name!r} needs a kind and inputs, as ('or', ['a', 'b'])."
                )
            check_choice(f"The kind of gate {name!r}", gate[0], ["or", "and"])
        self._gates = {name: (kind, list(inputs)) for name, (kind, inputs) in gates.items()}
        links = {name: inputs for name, (_, inputs) in self._gates.items()}
        order = check_acyclic(links, "fault tree", "No gate may feed itself.")
        top = next(iter(gates))
        loose = [x for x in links if x != top and not any(x in own for own in links.values())]
        if loose:
            raise WearlineError(
                f"The gate {listing(loose)} feeds no other. Put the top gate first."
            )
        self.events = list(dict.fromkeys(self._leaves(top)))
        if len(self.events) > _MOST_EVENTS:
            raise WearlineError(
                f"A fault tree takes {_MOST_EVENTS} basic events at most. Merge some."
            )
        self._nodes, self._top = self._diagram(order, top)

    @classmethod
    @checks_keywords
    def from_table(
        cls,
        table: pd.DataFrame,
        *,
        member: str = "member",
        damage: str | None = None,
        gate: str | None = None,
    ) -> Self:
        """A bridge fails if any member does, and a member if any of its kinds of damage does.

        The events are named ``member/damage``, or by the member alone. ``gate`` is a column that
        holds ``"and"`` for the members that fail only by all their damage together.
        """
        for name in filter(None, (member, damage, gate)):
            if name not in table:
                raise WearlineError(
                    f"The table has no column {name!r}. {suggest(name, table.columns)}"
                )
        gates: dict[str, Any] = {"bridge": ("or", list(dict.fromkeys(table[member].astype(str))))}
        for name, rows in table.groupby(table[member].astype(str)) if damage else ():
            kind = "or" if gate is None else str(rows[gate].iloc[0]).lower()
            gates[name] = (kind, [f"{name}/{x}" for x in rows[damage].unique()])
        return cls(gates)

    def _leaves(self, name: str) -> list[str]:
        return (
            [x for own in self._gates[name][1] for x in self._leaves(own)]
            if name in self._gates
            else [name]
        )

    def _diagram(self, order: list[str], top: str) -> tuple[list[tuple[int, int, int]], int]:
        """Nodes of (event, node if it does not occur, node if it does). 0 is safe and 1 failed."""
        nodes = [(len(self.events), 0, 0), (len(self.events), 1, 1)]

        @cache
        def node(event: int, low: int, high: int) -> int:
            if low == high:
                return low
            nodes.append((event, low, high))
            return len(nodes) - 1

        @cache
        def join(decisive: int, a: int, b: int) -> int:
            if decisive in (a, b):
                return decisive
            if min(a, b) < 2 or a == b:
                return max(a, b)
            event = min(nodes[a][0], nodes[b][0])
            one, two = (nodes[x][1:] if nodes[x][0] == event else (x, x) for x in (a, b))
            return node(event, join(decisive, one[0], two[0]), join(decisive, one[1], two[1]))

        built = {name: node(k, 0, 1) for k, name in enumerate(self.events)}
        for name in (x for x in order if x in self._gates):
            kind, inputs = self._gates[name]
            built[name] = reduce(partial(join, int(kind == "or")), [built[x] for x in inputs[::-1]])
        return nodes, built[top]

    @checks_keywords
    def probability(self, events: Mapping[str, Any]) -> Any:
        """Of the top gate, from that of each basic event. Arrays broadcast."""
        chances = []
        for name in self.events:
            if name not in events:
                raise WearlineError(
                    f"The event {name!r} has no probability. {suggest(name, events)}"
                )
            chances.append(finite(f"events[{name!r}]", events[name]))
            if ((chances[-1] < 0) | (chances[-1] > 1)).any():
                raise WearlineError(f"The probability of {name!r} must lie between 0 and 1.")

        @cache
        def value(n: int) -> Any:
            event, low, high = self._nodes[n]
            return n if n < 2 else value(low) + chances[event] * (value(high) - value(low))

        return np.asarray(value(self._top), float)[()]

    def __repr__(self) -> str:
        return f"FaultTree({self._gates!r})"
