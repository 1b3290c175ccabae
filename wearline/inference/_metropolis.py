"""Adaptive Metropolis–Hastings. Its moves use no gradient, so it checks NUTS independently."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from wearline.core._arrays import Floats
from wearline.core.environment._progress import progress_bar
from wearline.inference._density import Density
from wearline.inference._run import Job, Outcome

_DEGREES = 7  # of the Student t that proposes jumps: heavier-tailed than the posterior
_WALK_ACCEPTANCE = 0.25
_MAX_SWEEPS = 25


@dataclass
class _Chain:
    """A sweep is one independent jump and one random-walk step, both shaped by ``root``."""

    density: Density
    rng: np.random.Generator
    centre: Floats
    root: Floats

    def __post_init__(self) -> None:
        self.step = 2.38 / np.sqrt(len(self.centre))
        self.z = self.rng.uniform(-2, 2, len(self.centre))
        self.logp = self._logp(self.z)

    @property
    def x(self) -> Floats:
        return self.centre + self.root @ self.z

    def _logp(self, z: Floats) -> float:
        logp = self.density(self.centre + self.root @ z)[0]
        return logp if logp == logp else -np.inf

    def _move(self, z: Floats, correction: float = 0.0) -> bool:
        logp = self._logp(z)
        accepted = -self.rng.exponential() < logp - self.logp + correction
        if accepted:
            self.z = z
            self.logp = logp
        return accepted

    def sweep(self) -> tuple[bool, bool]:
        """Whether the jump and the step were accepted."""
        size = len(self.z)
        z = self.rng.standard_normal(size) * np.sqrt(_DEGREES / self.rng.chisquare(_DEGREES))
        ratio = (_DEGREES + z @ z) / (_DEGREES + self.z @ self.z)
        jumped = self._move(z, (_DEGREES + size) / 2 * np.log(ratio))
        return jumped, self._move(self.z + self.step * self.rng.standard_normal(size))

    def reshape(self, visited: Floats, moves: int) -> None:
        """Blend the proposal with the points visited, by the number of moves among them."""
        x = self.x
        trust = moves / (moves + 20 * len(self.z))
        covariance = (1 - trust) * self.root @ self.root.T + trust * np.cov(visited.T)
        self.centre = (1 - trust) * self.centre + trust * visited.mean(axis=0)
        self.root = np.linalg.cholesky(covariance).astype(float)
        self.z = np.linalg.solve(self.root, x - self.centre)

    def run(self, tune: int, draws: int) -> Iterator[tuple[Floats, float, float]]:
        """Each iteration's point, log density and share of moves accepted."""
        visited = []
        jumps = 0
        moves = 0.0
        sweeps = 2
        window = max(tune // 5, 20)
        for iteration in range(tune + draws):
            accepted = np.zeros(2)
            for _ in range(sweeps):
                accepted += self.sweep()
            yield self.x, self.logp, accepted.sum() / (2 * sweeps)
            if iteration < tune:
                visited.append(self.x)
                self.step *= np.exp(
                    (accepted[1] / sweeps - _WALK_ACCEPTANCE) / np.sqrt(len(visited) + 9)
                )
                jumps += accepted[0]
                moves += accepted[0] + accepted[1] / len(self.z)
                if len(visited) == window:
                    self.reshape(np.array(visited), int(moves))
                    # Enough sweeps between kept draws for about one and a half jumps.
                    sweeps = min(int(np.ceil(1.5 * sweeps * window / max(jumps, 1))), _MAX_SWEEPS)
                    visited = []
                    jumps = 0
                    moves = 0.0


def run_metropolis(job: Job) -> Outcome:
    """Run the chains one after another. The proposals are frozen once tuning ends."""
    size = len(job.density.start)
    length = job.tune + job.draws
    centre, root = job.whitening() or (job.density.start, 0.3 * np.eye(size))
    points = np.empty((job.chains, length, size))
    logp, acceptance = np.empty((2, job.chains, length))
    with progress_bar("Sampling", job.progress, job.chains * length) as show:
        for c, rng in enumerate(job.rng.spawn(job.chains)):
            chain = _Chain(job.density, rng, centre, root)
            for k, state in enumerate(chain.run(job.tune, job.draws)):
                points[c, k], logp[c, k], acceptance[c, k] = state
                show(c * length + k)
    posterior = job.by_draw(points[:, job.tune :])
    statistics = xr.Dataset(
        {
            name: (("chain", "draw"), values[:, job.tune :])
            for name, values in (("logp", logp), ("acceptance_rate", acceptance))
        },
        coords={dim: posterior[dim] for dim in ("chain", "draw")},
    )
    return Outcome({"posterior": posterior, "sample_stats": statistics})
