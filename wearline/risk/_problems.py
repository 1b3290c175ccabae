"""Sequential decisions: scenario trees, and Markov problems whose state is seen or hidden."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wearline.core._arrays import Floats, Integers
from wearline.core._checks import discount_factor, finite, probabilities
from wearline.core._errors import WearlineError, check_choice, check_count, suggest
from wearline.core._keywords import checks_keywords


class Branch(NamedTuple):
    """What the manager may see after an action. The arrays list the ways that it comes about."""

    node: Hashable | None  # None at the end
    source: Integers
    target: Integers
    chance: Floats  # given the source
    cost: Floats


def _certain(node: Hashable | None, chance: float, cost: float) -> Branch:
    return Branch(node, np.zeros(1, int), np.zeros(1, int), np.array([chance]), np.array([cost]))


class Problem:
    """At each node the manager chooses an action, knowing only a law of the hidden state."""

    _root: Hashable
    _belief: Floats = np.ones(1)
    _discount: float = 1.0

    def _choices(self, node: Any) -> Iterator[tuple[Hashable, list[Branch]]]:
        raise NotImplementedError


@checks_keywords
class Tree(Problem):
    """A scenario tree. Branches may join, but not loop.

    Parameters
    ----------
    nodes
        For each node, its actions; for each action, a list of outcomes ``(probability, cost)`` or
        ``(probability, cost, next node)``. The first node is the root.
    discount_rate
        For each step down the tree, such as 0.04. By default nothing is discounted.
    discount
        Another way to give it: as the factor 1/(1 + rate).
    """

    def __init__(
        self,
        nodes: Mapping[Any, Mapping[Any, Sequence[Any]]],
        *,
        discount: float = 1.0,
        discount_rate: float | None = None,
    ) -> None:
        discount = discount_factor(discount_rate, discount)
        if not nodes or not all(isinstance(x, Mapping) and x for x in nodes.values()):
            raise WearlineError("A tree needs nodes, and each node a dict of one action or more.")
        self._root = next(iter(nodes))
        self._discount = discount
        self._nodes = {
            node: {a: _outcomes(f"nodes[{node!r}][{a!r}]", x, nodes) for a, x in actions.items()}
            for node, actions in nodes.items()
        }
        links = {k: [b.node for own in x.values() for b in own] for k, x in self._nodes.items()}
        check_acyclic(links, "tree", "For decisions that recur, use risk.MDP.")

    def _choices(self, node: Any) -> Iterator[tuple[Hashable, list[Branch]]]:
        yield from self._nodes[node].items()


def check_acyclic(links: Mapping[Any, Sequence[Any]], noun: str, advice: str) -> list[Any]:
    """The nodes, each after all those that it leads to."""
    try:
        return list(TopologicalSorter(links).static_order())
    except CycleError as error:
        cycle = " → ".join(map(str, reversed(error.args[1])))
        raise WearlineError(f"The {noun} has a cycle: {cycle}. {advice}") from None


def _outcomes(place: str, outcomes: Sequence[Any], nodes: Mapping[Any, Any]) -> list[Branch]:
    if not all(isinstance(x, tuple | list) and len(x) in (2, 3) for x in outcomes):
        raise WearlineError(f"{place} must list (probability, cost) or (probability, cost, node).")
    chances = probabilities(place, [x[0] for x in outcomes])
    costs = finite(f"The cost in {place}", [x[1] for x in outcomes])
    later = [(*x, None)[2] for x in outcomes]
    for node in later:
        if node is not None and node not in nodes:
            raise WearlineError(
                f"{place} leads to {node!r}, which is no node. {suggest(node, nodes)}"
            )
    return [_certain(*x) for x in zip(later, chances, costs, strict=True)]


class _Markov(Problem):
    def _read(
        self, transitions: Any, costs: Any, horizon: int, discount: float, actions: Any
    ) -> None:
        check_count("horizon", horizon)
        self._moves = probabilities("transitions", transitions)
        costs = finite("costs", costs)
        shape = self._moves.shape
        if len(shape) != 3 or shape[1] != shape[2] or costs.shape not in (shape, shape[:2]):
            raise WearlineError(
                "transitions must be [action, state, next state], and costs [action, state] or the "
                f"same; they are {shape} and {costs.shape}."
            )
        self._costs = np.broadcast_to(costs.reshape(*shape[:2], -1), shape)
        self._horizon = horizon
        self._discount = discount
        self._actions = _names("actions", actions, shape[0])


def _names(option: str, names: Any, count: int) -> list[Any]:
    names = list(range(count) if names is None else names)
    if len(set(names)) != count or len(names) != count:
        raise WearlineError(f"{option} must hold {count} different names.")
    return names


@checks_keywords
class MDP(_Markov):
    """A Markov decision problem over some periods. Its nodes are (period, state).

    Parameters
    ----------
    transitions, costs
        As [action, state, next state]; and the same, or [action, state].
    horizon
        The number of periods.
    discount_rate, discount
        For each period, as in `Tree`.
    start
        The first state. The default is the first.
    states, actions
        Their names. The defaults count from 0.
    """

    def __init__(
        self,
        transitions: ArrayLike,
        costs: ArrayLike,
        *,
        horizon: int,
        discount: float = 1.0,
        start: Any = None,
        states: Sequence[Any] | None = None,
        actions: Sequence[Any] | None = None,
        discount_rate: float | None = None,
    ) -> None:
        self._read(transitions, costs, horizon, discount_factor(discount_rate, discount), actions)
        self._states = _names("states", states, self._moves.shape[1])
        self._root = (0, self._states[0] if start is None else start)
        check_choice("start", self._root[1], self._states)

    def _choices(self, node: Any) -> Iterator[tuple[Hashable, list[Branch]]]:
        period = node[0] + 1
        s = self._states.index(node[1])
        later = [(period, x) if period < self._horizon else None for x in self._states]
        for action, moves, costs in zip(self._actions, self._moves, self._costs, strict=True):
            yield (
                action,
                [_certain(later[t], moves[s, t], costs[s, t]) for t in np.flatnonzero(moves[s])],
            )


@checks_keywords
class POMDP(_Markov):
    """The same with a hidden state. A node is the tuple of the (action, signal) pairs so far.

    Costs are not signals: the manager learns nothing from them.

    Parameters
    ----------
    transitions, costs, horizon, discount_rate, discount, actions
        As in `MDP`.
    observations
        The probability of each signal, as [next state, signal] or [action, next state, signal].
    belief
        The probability of each state at the start.
    signals
        Their names.
    """

    def __init__(
        self,
        transitions: ArrayLike,
        costs: ArrayLike,
        observations: ArrayLike,
        *,
        belief: ArrayLike,
        horizon: int,
        discount: float = 1.0,
        actions: Sequence[Any] | None = None,
        signals: Sequence[Any] | None = None,
        discount_rate: float | None = None,
    ) -> None:
        self._read(transitions, costs, horizon, discount_factor(discount_rate, discount), actions)
        seen = probabilities("observations", observations)
        shape = self._moves.shape
        self._root = ()
        self._belief = probabilities("belief", belief)
        if seen.shape[:-1] not in (shape[:2], shape[1:2]) or self._belief.shape != shape[1:2]:
            raise WearlineError(
                f"observations and belief need an entry for each of {shape[1]} states."
            )
        self._seen = np.broadcast_to(seen, (*shape[:2], seen.shape[-1]))
        self._signals = _names("signals", signals, seen.shape[-1])

    def _choices(self, node: Any) -> Iterator[tuple[Hashable, list[Branch]]]:
        for a, action in enumerate(self._actions):
            s, t = np.nonzero(self._moves[a])
            chance = self._moves[a, s, t]
            cost = self._costs[a, s, t]
            if len(node) + 1 == self._horizon:
                yield action, [Branch(None, s, t, chance, cost)]
                continue
            signals = zip(self._signals, self._seen[a, t].T, strict=True)
            yield action, [Branch((*node, (action, x)), s, t, chance * p, cost) for x, p in signals]
