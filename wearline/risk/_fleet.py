"""Time-consistent plans for a whole fleet, by Osawa and Honda's clustering and resampling.

Each period, as many particles are simulated from every cluster of fleets, rare or common, which
resolves the tail. The clusters are the hidden states of a problem that is solved over beliefs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.cluster import KMeans

from wearline.core._checks import check_number, finite
from wearline.core._errors import WearlineError, check_count
from wearline.core._protocols import Floats, Integers
from wearline.core._tables import Tables
from wearline.risk._attitudes import CVaR, Measure, check_measure
from wearline.risk._simulators import FleetSimulator, Particles

_CHUNK_VALUES = 2**18
_TAIL = 0.005
_FITTED = 20_000
_BATCHES = 10
_MOST_BELIEFS = 20_000
_DEFAULT = CVaR(0.9)

History = tuple[tuple[int, int], ...]  # each period's strategy and signal


@dataclass(frozen=True, repr=False)
class FleetPlan(Tables):
    """The result of `plan_fleet`. `plots.exceedance` draws its losses.

    Attributes
    ----------
    strategy, risk, std_error
        The best first strategy, the iterated risk, and its Monte Carlo error. That leaves out the
        bias of coarse clusters: check it by doubling them.
    first
        The risk of starting with each strategy.
    policy
        For each period, and each history that the plan can meet: what the last inspection found,
        how likely that is, and the strategy to take.
    losses
        Total losses in new simulations, under the plan and under each strategy kept throughout.
    """

    strategy: str
    risk: float
    std_error: float
    first: pd.Series
    policy: pd.DataFrame
    _losses: xr.DataArray

    @property
    def losses(self) -> xr.DataArray:
        """See the class."""
        return self._losses


def _features(values: Any) -> Floats:
    """Each fleet's mean, the mean of its worst half percent, and its worst."""
    share = _TAIL * values.shape[1]
    count = int(np.ceil(share))
    top = -np.sort(-np.partition(values, -count, axis=1)[:, -count:].astype(float), axis=1)
    weight = (share - np.arange(count)).clip(0, 1) / share
    return np.column_stack([values.mean(axis=1, dtype=float), top @ weight, top[:, 0]])


def _advance(
    simulator: FleetSimulator,
    parents: Particles,
    chosen: Integers,
    strategy: str,
    rng: Any,
    last: bool,
) -> tuple[Any, ...]:
    """The losses; and unless it is the ``last`` period, particles, features and seen features."""
    found, size = [], max(1, _CHUNK_VALUES // parents[0].size)
    for rows in np.array_split(chosen, -(-len(chosen) // size)):
        step = simulator.step(parents[rows], strategy, rng)
        more = (
            ()
            if last
            else (step.particles, _features(step.condition), _features(step.observed)[:, :2])
        )
        found.append((finite("The simulator's loss", step.loss), *more))
    return tuple(map(np.concatenate, zip(*found, strict=True)))


class _Clusters:
    """k-means on standardised features."""

    def __init__(self, features: Floats, count: int, rng: np.random.Generator) -> None:
        self.spread = np.where(np.ptp(features, axis=0) > 0, features.std(axis=0), 1)
        some = rng.permutation(features)[:_FITTED] / self.spread
        count = min(count, len(np.unique(some.round(9), axis=0)))
        found = KMeans(count, n_init=1, random_state=int(rng.integers(2**31))).fit(some)
        self.centres = found.cluster_centers_[found.cluster_centers_[:, 0].argsort()] * self.spread

    def __call__(self, features: Floats) -> Integers:
        return np.argmin(
            [(((features - x) / self.spread) ** 2).sum(axis=1) for x in self.centres], axis=0
        )


@dataclass(frozen=True)
class _Period:
    """Arrays are (strategy, parent cluster, particle). The last period has only its losses."""

    loss: Floats
    cluster: Any = None
    signal: Any = None
    signals: Any = None


def _simulate(
    simulator: FleetSimulator, periods: int, particles: int, clusters: int, rng: np.random.Generator
) -> list[_Period]:
    pool, found = simulator.start(particles, rng), list[_Period]()
    parents, weight = np.arange(particles)[None], np.ones(1)
    for period in range(periods):
        last, shape = period == periods - 1, (len(simulator.strategies), *parents.shape)
        # Every strategy meets the same parents and the same chance, which sharpens their contrast.
        seed = rng.integers(2**63)
        steps = [
            _advance(simulator, pool, parents.ravel(), name, np.random.default_rng(seed), last)
            for name in simulator.strategies
        ]
        loss, *rest = map(np.concatenate, zip(*steps, strict=True))
        if last:
            return [*found, _Period(loss.reshape(shape))]
        pool, features, seen = rest
        cluster = np.unique(_Clusters(features, clusters, rng)(features), return_inverse=True)[1]
        signals = _Clusters(seen, clusters, rng)
        found.append(
            _Period(
                loss.reshape(shape), cluster.reshape(shape), signals(seen).reshape(shape), signals
            )
        )
        each = np.broadcast_to(weight[:, None], shape).ravel() / (shape[0] * particles)
        weight = np.bincount(cluster, each).astype(float)
        members = [np.flatnonzero(cluster == k) for k in range(len(weight))]
        parents = np.array([rng.choice(x, particles, p=each[x] / each[x].sum()) for x in members])
    raise AssertionError


class _Solver:
    """Backward induction over beliefs, on some of the particles."""

    def __init__(
        self, periods: list[_Period], some: slice, measure: Measure, discount: float
    ) -> None:
        self.periods, self.some, self.measure, self.discount = periods, some, measure, discount
        self.risks: dict[History, Floats] = {}
        self.chances: dict[History, float] = {(): 1.0}
        # Sorted once, as most of the work lies in the last period.
        last = periods[-1].loss[..., some]
        order = last.reshape(len(last), -1).argsort(axis=1)
        self.last = (
            np.take_along_axis(last.reshape(len(last), -1), order, 1),
            order // last.shape[2],
        )
        self.value(np.ones(1), ())

    def value(self, belief: Floats, history: History) -> float:
        period, risks = self.periods[len(history)], []
        for a, loss in enumerate(period.loss[..., self.some]):
            weight = np.repeat(belief / loss.shape[1], loss.shape[1])
            if period.cluster is None:
                loss, weight = self.last[0][a], belief[self.last[1][a]] / loss.shape[1]
            else:
                cluster, signal = (
                    x[a, :, self.some].ravel() for x in (period.cluster, period.signal)
                )
                size = self.periods[len(history) + 1].loss.shape[1]
                later = np.zeros(signal.max() + 1)
                joint = np.bincount(signal * size + cluster, weight, len(later) * size)
                joint = joint.reshape(-1, size)
                for o in np.flatnonzero(joint.sum(axis=1)).tolist():
                    there = (*history, (a, o))
                    self.chances[there] = self.chances[history] * joint[o].sum()
                    later[o] = self.value(joint[o] / joint[o].sum(), there)
                loss = loss.ravel() + self.discount * later[signal]
            risks.append(self.measure._rows(loss[weight > 0], weight[weight > 0]))
        self.risks[history] = np.array(risks, float)
        return min(risks)

    def nearest(self, history: History, a: int, o: int) -> History:
        """A signal that no particle gave counts as the closest one that some did."""
        known = [
            x
            for x in range(len(self.periods[len(history)].signals.centres))
            if (*history, (a, x)) in self.risks
        ]
        return (*history, (a, min(known, key=lambda x: abs(x - o))))


def plan_fleet(
    simulator: FleetSimulator,
    *,
    periods: int = 2,
    measure: Measure = _DEFAULT,
    particles: int = 10_000,
    clusters: int = 20,
    discount: float = 1.0,
    seed: int | None = None,
) -> FleetPlan:
    """The strategy for each period, given what the inspections so far have shown.

    Parameters
    ----------
    simulator
        `CorrodingSlabs`, a `RatedFleet`, or any other `FleetSimulator`.
    periods, discount
        How many, and the factor for each. The work grows as (strategies × clusters) to the power
        of the periods after the first.
    measure
        Iterated over the periods' losses.
    particles
        Simulated from each cluster, under each strategy.
    clusters
        Of the fleets' states, and of what the inspections find.
    seed
        The same seed gives the same plan.
    """
    check_measure(measure)
    check_number("discount", discount, 0, 1, above=True)
    check_count("periods", periods)
    check_count("particles", particles, least=100)
    check_count("clusters", clusters)
    if not all(hasattr(simulator, x) for x in ("strategies", "start", "step")):
        raise WearlineError(
            "simulator needs strategies, start and step, as risk.RatedFleet(fit, …) has."
        )
    names, rng = list(simulator.strategies), np.random.default_rng(seed)
    if (len(names) * clusters) ** (periods - 1) > _MOST_BELIEFS:
        raise WearlineError(
            f"That plan has over {_MOST_BELIEFS:,} histories. Use fewer periods or clusters."
        )
    found = _simulate(simulator, periods, particles, clusters, rng)
    solver = _Solver(found, slice(None), measure, discount)
    parts = [
        _Solver(found, slice(k, None, _BATCHES), measure, discount).risks[()].min()
        for k in range(_BATCHES)
    ]

    rows = []
    for history in sorted(solver.risks, key=lambda x: (len(x), x)):
        if all(solver.risks[history[:n]].argmin() == a for n, (a, _) in enumerate(history)):
            seen = (
                found[len(history) - 1].signals.centres[history[-1][1]] if history else [np.nan] * 2
            )
            signals, risks = tuple(o for _, o in history), solver.risks[history]
            best = names[risks.argmin()], risks.min()
            rows.append((len(history), signals, *seen, solver.chances[history], *best))
    columns = ["period", "signals", "seen_mean", "seen_tail", "probability", "strategy", "risk"]
    again = rng.integers(2**63)
    losses = [
        _follow(simulator, solver, x, particles, np.random.default_rng(again))
        for x in (None, *range(len(names)))
    ]
    plans = ["plan", *(f"always {name}" for name in names)]
    first = pd.Series(solver.risks[()], pd.Index(names, name="strategy"), name="risk")
    return FleetPlan(
        first.idxmin(),
        float(first.min()),
        float(np.std(parts, ddof=1) / np.sqrt(_BATCHES)),
        first,
        pd.DataFrame(rows, columns=columns),
        xr.DataArray(losses, {"plan": plans}, ("plan", "path"), "total_loss"),
    )


def _follow(
    simulator: FleetSimulator, solver: _Solver, always: int | None, count: int, rng: Any
) -> Floats:
    """Total losses of new fleets, under the plan or under one strategy."""
    groups: list[tuple[History, Particles, Floats]] = [
        ((), simulator.start(count, rng), np.zeros(count))
    ]
    for n, period in enumerate(solver.periods):
        later, last = [], period.cluster is None
        for history, pool, total in groups:
            a = int(solver.risks[history].argmin()) if always is None else always
            name = list(simulator.strategies)[a]
            loss, *rest = _advance(simulator, pool, np.arange(len(pool)), name, rng, last)
            total = total + solver.discount**n * loss
            if last or always is not None:
                later.append((history, pool if last else rest[0], total))
                continue
            signal = period.signals(rest[2])
            later += [
                (solver.nearest(history, a, o), rest[0][signal == o], total[signal == o])
                for o in np.unique(signal).tolist()
            ]
        groups = later
    return np.concatenate([total for _, _, total in groups])
