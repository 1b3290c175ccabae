"""Time-consistent plans for a whole fleet, by Osawa and Honda's clustering and resampling.

Each period, as many particles are simulated from every cluster of fleets, rare or common, which
resolves the tail. The clusters only steer that effort. Each particle keeps its own weight and the
strategies and signals that led to it, so the belief after a history is the particles that share it.
That keeps what a history says of things that no cluster shows, such as the hazards themselves.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.cluster import KMeans

from wearline.core._arrays import Floats, Integers
from wearline.core._checks import discount_factor, finite
from wearline.core._errors import WearlineError, check_count
from wearline.core._keywords import checks_keywords
from wearline.core.environment._tables import Tables
from wearline.risk._attitudes import CVaR, Measure, check_measure
from wearline.risk._simulators import FleetSimulator, Particles

_CHUNK_VALUES = 2**18
_TAIL = 0.005
_FITTED = 20_000
_BATCHES = 10
_MOST_BELIEFS = 20_000
_LEAST_PARTICLES = 20  # of one history, for a belief of its own
_DEFAULT = CVaR(0.9)

History = tuple[tuple[int, int], ...]  # each period's strategy and signal


@dataclass(frozen=True, repr=False)
class FleetPlan(Tables):
    """The result of `plan_fleet`. `plots.exceedance` draws its losses.

    Attributes
    ----------
    strategy, risk, std_error
        The best first strategy, the iterated risk, and its Monte Carlo error. The plan sees only
        which cluster an inspection falls in, so more clusters may lower the risk.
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
    found = []
    size = max(1, _CHUNK_VALUES // parents[0].size)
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
    """Parent particles, and what became of each under each strategy.

    Attributes
    ----------
    lineage, weight, batch
        Each parent's history, as (parent, period, 2); its probability given the strategies in that
        history; and the batch of the first particle that it descends from.
    loss, signal
        As (strategy, parent). The last period has no signal, nor the clusters of ``signals``.
    """

    lineage: Integers
    weight: Floats
    batch: Integers
    loss: Floats
    signal: Any = None
    signals: Any = None


def _simulate(
    simulator: FleetSimulator, periods: int, particles: int, clusters: int, rng: np.random.Generator
) -> list[_Period]:
    pool = simulator.start(particles, rng)
    found = list[_Period]()
    parents = np.arange(particles)
    weight = np.full(particles, 1 / particles)
    lineage = np.zeros((particles, 0, 2), np.int64)
    batch = parents % _BATCHES
    for period in range(periods):
        last = period == periods - 1
        shape = (len(simulator.strategies), len(parents))
        # Every strategy meets the same parents and the same chance, which sharpens their contrast.
        seed = rng.integers(2**63)
        steps = [
            _advance(simulator, pool, parents, name, np.random.default_rng(seed), last)
            for name in simulator.strategies
        ]
        loss, *rest = map(np.concatenate, zip(*steps, strict=True))
        if last:
            return [*found, _Period(lineage, weight, batch, loss.reshape(shape))]
        pool, features, seen = rest
        signals = _Clusters(seen, clusters, rng)
        signal = signals(seen)
        found.append(
            _Period(lineage, weight, batch, loss.reshape(shape), signal.reshape(shape), signals)
        )
        strategy, parent = np.divmod(np.arange(len(loss)), shape[1])
        step = np.column_stack([strategy, signal])[:, None]
        lineage = np.concatenate([lineage[parent], step], axis=1)
        cluster = _Clusters(features, clusters, rng)(features)
        parents, weight = _resample(cluster, _numbered(lineage), weight[parent], particles, rng)
        lineage = lineage[parents]
        batch = batch[parent[parents]]
    raise AssertionError


def _numbered(lineage: Integers) -> Integers:
    """A number for each particle, which is the same for those with the same history."""
    flat = lineage.reshape(len(lineage), -1)
    return np.asarray(np.ravel_multi_index(tuple(flat.T), flat.max(axis=0) + 1))


def _resample(
    cluster: Integers, history: Integers, weight: Floats, count: int, rng: np.random.Generator
) -> tuple[Integers, Floats]:
    """``count`` particles from each cluster, and the weights that keep every mean unbiased.

    Within a cluster the histories share them by the square root of their weight, so that a rare
    history is not starved. Sampling is systematic.
    """
    chosen = []
    weights = []
    for members in pd.Series(cluster).groupby(cluster).indices.values():
        members = members[history[members].argsort(kind="stable")]
        cell = np.unique(history[members], return_inverse=True)[1]
        chance = weight[members] / np.sqrt(np.bincount(cell, weight[members]))[cell]
        chance /= chance.sum()
        picks = np.searchsorted(chance.cumsum()[:-1], (np.arange(count) + rng.random()) / count)
        chosen.append(members[picks])
        weights.append((weight[members] / chance)[picks] / count)
    return np.concatenate(chosen), np.concatenate(weights)


def _by_ending(period: _Period, batch: int | None) -> dict[History, Integers]:
    """The parents of one batch, or of all, under each ending of their history."""
    own = np.flatnonzero((period.batch == batch) | (batch is None))
    groups: dict[History, Integers] = {(): own}
    for first in range(period.lineage.shape[1] if len(own) else 0):
        endings = period.lineage[own, first:]
        for rows in pd.Series(own).groupby(_numbered(endings)).indices.values():
            groups[tuple(map(tuple, endings[rows[0]].tolist()))] = own[rows]
    return groups


class _Solver:
    """Backward induction over the histories, on one batch of the particles or on all."""

    def __init__(
        self, periods: list[_Period], batch: int | None, measure: Measure, discount: float
    ) -> None:
        self.periods = periods
        self.measure = measure
        self.discount = discount
        self.groups = [_by_ending(period, batch) for period in periods]
        self.risks: dict[History, Floats] = {}
        self.chances: dict[History, float] = {(): 1.0}
        self.last_risks: dict[History, Floats] = {}
        self.value(())

    def belief(self, history: History) -> History:
        """The ending of a history whose particles stand for it: the longest that has enough."""
        groups = self.groups[len(history)]
        for first in range(len(history) - 1):
            if len(groups.get(history[first:], ())) >= _LEAST_PARTICLES:
                return history[first:]
        if not history or history[-1:] in groups:
            return history[-1:]
        strategy, signal = history[-1]
        near = [x for x in groups if len(x) == 1 and x[0][0] == strategy]
        return min(near, key=lambda x: abs(x[0][1] - signal), default=())

    def value(self, history: History) -> float:
        period = self.periods[len(history)]
        ending = self.belief(history)
        if period.signal is None and ending in self.last_risks:
            self.risks[history] = self.last_risks[ending]
            return self.risks[history].min()
        parents = self.groups[len(history)][ending]
        risks = []
        weight = period.weight[parents] / period.weight[parents].sum()
        for a, loss in enumerate(period.loss[:, parents]):
            if period.signal is not None:
                signal = period.signal[a, parents]
                chances = np.bincount(signal, weight)
                later = np.zeros(len(chances))
                for o in np.flatnonzero(chances).tolist():
                    there = (*history, (a, o))
                    self.chances[there] = self.chances[history] * chances[o]
                    later[o] = self.value(there)
                loss = loss + self.discount * later[signal]
            risks.append(self.measure._rows(loss, weight))
        self.risks[history] = np.array(risks, float)
        if period.signal is None:
            self.last_risks[ending] = self.risks[history]
        return min(risks)

    def nearest(self, history: History, a: int, o: int) -> History:
        """A signal that no particle gave counts as the closest one that some did."""
        known = [
            x
            for x in range(len(self.periods[len(history)].signals.centres))
            if (*history, (a, x)) in self.risks
        ]
        return (*history, (a, min(known, key=lambda x: abs(x - o))))


@checks_keywords
def plan_fleet(
    simulator: FleetSimulator,
    *,
    periods: int = 2,
    measure: Measure = _DEFAULT,
    particles: int = 10_000,
    clusters: int = 20,
    discount: float = 1.0,
    seed: int | None = None,
    discount_rate: float | None = None,
) -> FleetPlan:
    """The strategy for each period, given what the inspections so far have shown.

    Parameters
    ----------
    simulator
        `CorrodingSlabs`, a `RatedFleet`, or any other `FleetSimulator`.
    periods
        How many. The work grows as (strategies × clusters) to the power of those after the first.
    discount_rate, discount
        For each period, as in `Tree`.
    measure
        Iterated over the periods' losses.
    particles
        Simulated from each cluster, under each strategy.
    clusters
        Of the fleets' states, and of what the inspections find. Use five or more: two may
        understate a tail measure by several percent.
    seed
        The same seed gives the same plan.

    Returns
    -------
    FleetPlan
        The strategies, and the losses that they lead to.
    """
    check_measure(measure)
    discount = discount_factor(discount_rate, discount)
    check_count("periods", periods)
    check_count("particles", particles, least=100)
    check_count("clusters", clusters)
    if not isinstance(simulator, FleetSimulator):
        raise WearlineError(
            "simulator needs strategies, start and step, as risk.RatedFleet(fit, …) has."
        )
    names = list(simulator.strategies)
    rng = np.random.default_rng(seed)
    if (len(names) * clusters) ** (periods - 1) > _MOST_BELIEFS:
        raise WearlineError(
            f"That plan has over {_MOST_BELIEFS:,} histories. Use fewer periods or clusters."
        )
    found = _simulate(simulator, periods, particles, clusters, rng)
    solver = _Solver(found, None, measure, discount)
    parts = [_Solver(found, k, measure, discount).risks[()].min() for k in range(_BATCHES)]

    rows = []
    for history in sorted(solver.risks, key=lambda x: (len(x), x)):
        if all(solver.risks[history[:n]].argmin() == a for n, (a, _) in enumerate(history)):
            seen = (
                found[len(history) - 1].signals.centres[history[-1][1]] if history else [np.nan] * 2
            )
            signals = tuple(o for _, o in history)
            risks = solver.risks[history]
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
        later = []
        last = period.signal is None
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
