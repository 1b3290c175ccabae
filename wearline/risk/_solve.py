"""Backward induction under an iterated risk measure, and the plan for the total's, for contrast."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers
from wearline.core._errors import WearlineError
from wearline.core._keywords import checks_keywords
from wearline.core.environment._tables import Tables
from wearline.risk._attitudes import MEAN, Measure, check_measure
from wearline.risk._problems import Problem

_MOST = 200_000  # situations, or values of the total cost
_CLOSE = 1e-9


class _Situation(NamedTuple):
    """A node, with the joint law of the hidden state and the discounted cost so far."""

    node: Hashable | None
    factor: float
    state: Integers
    spent: Floats
    chance: Floats

    def afresh(self) -> "_Situation":
        """With the past costs forgotten."""
        return _merged(self.node, 1.0, self.state, 0 * self.spent, self.chance)


def _merged(node: Any, factor: float, state: Integers, spent: Floats, chance: Floats) -> _Situation:
    if len(state) > 1:
        keys, first, which = np.unique(
            state + 1j * spent.round(9), return_index=True, return_inverse=True
        )
        state = state[first]
        spent = spent[first]
        chance = np.bincount(which, chance, len(keys)).astype(float)
    return _Situation(node, factor, state, spent, chance / chance.sum())


class _Edge(NamedTuple):
    chance: float
    arrival: _Situation
    child: int


class _Graph:
    """Every situation that can follow the first. Unless it ``remembers``, each starts afresh."""

    def __init__(self, problem: Problem, first: _Situation, remembers: bool) -> None:
        self.situations = [first]
        self.edges: list[dict[Hashable, list[_Edge]]] = []
        known: dict[Any, int] = {}
        for here in self.situations:
            self.edges.append({})
            for action, chance, arrival in _arrivals(problem, here):
                there = arrival if remembers else arrival.afresh()
                key = (there.node, there.factor, *(x.round(9).tobytes() for x in there[2:]))
                if known.setdefault(key, len(self.situations)) == len(self.situations):
                    self.situations.append(there)
                self.edges[-1].setdefault(action, []).append(_Edge(chance, arrival, known[key]))
            _check_size(len(self.situations))
        links = {n: [e.child for own in x.values() for e in own] for n, x in enumerate(self.edges)}
        self.backwards = list(TopologicalSorter(links).static_order())

    def reached(self, choice: dict[int, Hashable], start: int = 0) -> dict[int, float]:
        """The probability of each situation under a plan."""
        chances = {start: 1.0}
        for n in reversed(self.backwards):
            for edge in self.edges[n][choice[n]] if n in chances and n in choice else ():
                chances[edge.child] = chances.get(edge.child, 0) + chances[n] * edge.chance
        return chances

    def totals(self, choice: dict[int, Hashable], start: int = 0) -> tuple[Floats, Floats]:
        """The law of the total cost under a plan, if the graph remembers."""
        ends = [
            (self.situations[n], p)
            for n, p in self.reached(choice, start).items()
            if n not in choice
        ]
        costs = np.concatenate([x.spent for x, _ in ends])
        return costs, np.concatenate([p * x.chance for x, p in ends])


def _check_size(count: int) -> None:
    if count > _MOST:
        raise WearlineError(
            f"This problem has over {_MOST:,} situations to tell apart. Shorten the horizon, or "
            "use fewer actions, signals or different costs."
        )


def _arrivals(problem: Problem, here: _Situation) -> Iterator[tuple[Hashable, float, _Situation]]:
    for action, branches in problem._choices(here.node) if here.node is not None else ():
        for branch in branches:
            atom, way = np.nonzero((here.state[:, None] == branch.source) & (branch.chance > 0))
            if len(way):
                spent = here.spent[atom] + here.factor * branch.cost[way]
                chance = here.chance[atom] * branch.chance[way]
                factor = here.factor * problem._discount
                yield (
                    action,
                    chance.sum(),
                    _merged(branch.node, factor, branch.target[way], spent, chance),
                )


@dataclass(frozen=True, repr=False)
class Plan(Tables):
    """The result of `solve`.

    Attributes
    ----------
    value
        The risk at the start, by the measure that the plan minimises.
    policy
        A row for each ``node``, with its ``action`` and the ``probability`` of getting there. An
        iterated plan has the risk from there on of each action too. A plan for the total depends
        on the cost ``spent`` so far, and lists only where it can get.
    """

    value: float
    policy: pd.DataFrame
    _problem: Problem
    _measure: Measure
    _graph: _Graph
    _choice: dict[int, Hashable] = field(repr=False)

    @cached_property
    def totals(self) -> pd.Series:
        """The probability of each total discounted cost under the plan."""
        if "spent" in self.policy:
            costs, chances = self._graph.totals(self._choice)
        else:
            graph = _Graph(self._problem, self._graph.situations[0], remembers=True)
            actions = dict(zip(self.policy["node"], self.policy["action"], strict=True))
            nodes = (x.node for x in graph.situations)
            costs, chances = graph.totals(
                {n: actions[x] for n, x in enumerate(nodes) if x is not None}
            )
        return (
            pd.Series(chances, name="probability").groupby(costs.round(9)).sum().rename_axis("cost")
        )

    def abandoned(self) -> pd.DataFrame:
        """Where a later manager, with the same measure of the cost still to come, would not go on.

        Each row has the ``planned`` action and the risk of keeping to the plan, beside the
        ``preferred`` action and the risk of a new plan. An iterated plan has no such rows.
        """
        rows = []
        reached = self._graph.reached(self._choice) if "spent" in self.policy else {}
        for n, chance in reached.items():
            if n in self._choice:
                here = self._graph.situations[n]
                new = _for_the_total(self._problem, here.afresh(), self._measure)
                kept = self._measure._rows(*self._still_to_come(n))
                if new.value < kept - _CLOSE * (1 + abs(kept)):
                    rows.append(
                        (here.node, chance, self._choice[n], kept, new._choice[0], new.value)
                    )
        columns = ["node", "probability", "planned", "planned_risk", "preferred", "preferred_risk"]
        return pd.DataFrame(rows, columns=columns)

    def _still_to_come(self, start: int) -> tuple[Floats, Floats]:
        """The law of the cost from a situation on, if the plan is kept."""
        stack = [(start, self._graph.situations[start].afresh(), 1.0)]
        costs = []
        chances = []
        while stack:
            n, here, chance = stack.pop()
            if n not in self._choice:
                costs.append(here.spent)
                chances.append(chance * here.chance)
                continue
            arrivals = (x for x in _arrivals(self._problem, here) if x[0] == self._choice[n])
            edges = self._graph.edges[n][self._choice[n]]
            for edge, (_, p, there) in zip(edges, arrivals, strict=True):
                stack.append((edge.child, there, chance * p))
            _check_size(len(costs))
        return np.concatenate(costs), np.concatenate(chances)


@checks_keywords
def solve(problem: Problem, measure: Measure = MEAN, *, iterated: bool = True) -> Plan:
    """The best plan for a `Tree`, an `MDP` or a `POMDP`.

    Parameters
    ----------
    problem
        Its costs are losses.
    measure
        Such as ``CVaR(0.9)``.
    iterated
        Apply the measure at every step, ρ(R₁ + ρ(R₂ + ⋯)), which no later manager will wish to
        undo. If false, apply it once to the total; that takes `Mean`, `CVaR` or `MeanCVaR`.

    Returns
    -------
    Plan
        The best actions, and their value in the unit of the losses.
    """
    check_measure(measure)
    if not isinstance(problem, Problem):
        raise WearlineError(
            f"problem must be a risk.Tree, MDP or POMDP, not a {type(problem).__name__}."
        )
    (states,) = np.nonzero(problem._belief)
    first = _Situation(problem._root, 1.0, states, np.zeros(len(states)), problem._belief[states])
    return (_iterated if iterated else _for_the_total)(problem, first, measure)


def _iterated(problem: Problem, first: _Situation, measure: Measure) -> Plan:
    graph = _Graph(problem, first, remembers=False)
    values = np.zeros(len(graph.situations))
    choice = {}
    risks = {}

    def risk(edges: list[_Edge]) -> float:
        costs = [e.arrival.spent + problem._discount * values[e.child] for e in edges]
        chances = [e.chance * e.arrival.chance for e in edges]
        return float(measure._rows(np.concatenate(costs), np.concatenate(chances)))

    for n in (n for n in graph.backwards if graph.edges[n]):
        risks[n] = {action: risk(edges) for action, edges in graph.edges[n].items()}
        choice[n], values[n] = min(risks[n].items(), key=lambda x: x[1])
    reached = graph.reached(choice)
    rows = [
        {"node": graph.situations[n].node, "action": choice[n], "probability": reached.get(n, 0.0)}
        | {f"risk[{action}]": x for action, x in risks[n].items()}
        for n in sorted(choice)
    ]
    return Plan(float(values[0]), pd.DataFrame(rows), problem, measure, graph, choice)


def _for_the_total(problem: Problem, first: _Situation, measure: Measure) -> Plan:
    """CVaR is the least over k of k + E(X - k)₊ / (1 - level), and each k is a problem of means."""
    mixture = measure._as_mean_cvar()
    if mixture is None:
        raise WearlineError("iterated=False takes risk.Mean, risk.CVaR or risk.MeanCVaR.")
    weight, level = mixture
    graph = _Graph(problem, first, remembers=True)
    cuts = np.unique(np.concatenate([x.spent for x in graph.situations if x.node is None]))

    def induct(k: Floats) -> tuple[Floats, dict[int, Hashable]]:
        values = np.empty((len(graph.situations), len(k)))
        choice = {}
        for n in graph.backwards:
            edges = graph.edges[n]
            if edges:
                each = np.array(
                    [sum(e.chance * values[e.child] for e in own) for own in edges.values()]
                )
                values[n] = each.min(axis=0)
                choice[n] = list(edges)[each[:, 0].argmin()]
            else:
                total = graph.situations[n].spent[:, None]
                tail = k + (total - k).clip(0) / (1 - level)
                # A trace of the mean settles the many ties below the quantile.
                values[n] = graph.situations[n].chance @ (
                    (1 - weight + 1e-11) * total + weight * tail
                )
        return values[0], choice

    cuts = cuts if weight else cuts[:1]
    pieces = np.array_split(cuts, 1 + len(cuts) * len(graph.situations) // 2**24)
    choice = induct(cuts[[np.concatenate([induct(k)[0] for k in pieces]).argmin()]])[1]
    rows = []
    for n, chance in sorted(graph.reached(choice).items()):
        here = graph.situations[n]
        if here.node is not None:
            rows.append((here.node, here.chance @ here.spent, choice[n], chance))
    policy = pd.DataFrame(rows, columns=["node", "spent", "action", "probability"])
    return Plan(
        float(measure._rows(*graph.totals(choice))), policy, problem, measure, graph, choice
    )
