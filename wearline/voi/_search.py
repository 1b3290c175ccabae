"""The search for the points whose observation together saves most."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from wearline.core._arrays import Floats
from wearline.core._capabilities import Field
from wearline.kernels.measured._placement import candidate_values
from wearline.voi._threshold import Stakes

_GRID = np.linspace(0, 1, 25) ** 2
_SWEEPS = 4


class Prospect:
    """One draw of the field, at the sites where work may be needed."""

    def __init__(
        self,
        field: Field,
        sites: Floats,
        x: Floats,
        stakes: Stakes,
        noise: float | None,
        limit_sd: float,
    ) -> None:
        self.field = field
        self.sites = sites
        self.stakes = stakes
        self.mean, self.variance, self._w = field.at(sites, x)
        # An uncertain limit widens the gap to it, and no survey of the field narrows that.
        self.total = self.variance + limit_sd**2
        self.z = stakes.z(self.mean, self.total)
        self.noise = (field.noise if noise is None else noise) ** 2 + 1e-10 * self.variance.max()

    def covariances(self, points: Floats, others: Floats) -> tuple[Floats, Floats]:
        """Of some points with the sites, in the sites' deviations; and with other points."""
        w = self.field.explained(points)
        with_sites = (self.field.prior(points, self.sites) - w.T @ self._w) / np.sqrt(self.total)
        return with_sites, self.field.prior(points, others) - w.T @ self.field.explained(others)

    def weights(self, points: Floats) -> tuple[Floats, Floats]:
        """How the observations move each site's mean, as (point, site); and the share explained."""
        with_sites, among = self.covariances(points, points)
        weights = np.linalg.solve(among + self.noise * np.eye(len(points)), with_sites)
        return weights, (weights * with_sites).sum(axis=0).clip(0, 1)

    def value_and_slope(self, points: Floats, step: Floats) -> tuple[float, Floats]:
        """The layout's value, and its gradient by the positions."""
        weights, share = self.weights(points)
        pulls = weights * self.stakes.slope(self.z, share)
        slope = np.empty(points.shape)
        for k, h in enumerate(np.diag(step)):
            ahead, behind = (self.covariances(points + x, points) for x in (h, -h))
            change = ahead[0] - behind[0] - (ahead[1] - behind[1]) @ weights
            slope[:, k] = (pulls * change).sum(axis=1) / step[k]
        return float(self.stakes.value(self.z, share).sum()), slope


class Menu:
    """A prospect with a fixed list of candidates."""

    def __init__(self, prospect: Prospect, candidates: Floats) -> None:
        self.prospect = prospect
        self.with_sites, self.among = prospect.covariances(candidates, candidates)

    @cached_property
    def _table(self) -> Floats:
        return self.prospect.stakes.value(self.prospect.z[:, None], _GRID)

    def values_with(self, chosen: list[int]) -> Floats:
        """Nearly the value of the chosen candidates together with each further one."""
        noise = self.prospect.noise
        root = np.linalg.cholesky(self.among[np.ix_(chosen, chosen)] + noise * np.eye(len(chosen)))
        sites, others = (np.linalg.solve(root, x[chosen]) for x in (self.with_sites, self.among))
        variance = (self.among.diagonal() - (others**2).sum(axis=0)).clip(0) + noise
        left = (self.with_sites.T - sites.T @ others).T
        return candidate_values(left, variance, (sites**2).sum(axis=0), self._table)


def choose(menus: Sequence[Menu], count: int, start: list[int]) -> list[int]:
    """Add the best candidate until there are enough, then swap each while that gains."""

    def best(chosen: list[int]) -> int:
        values = np.sum([menu.values_with(chosen) for menu in menus], axis=0)
        values[chosen] = -np.inf
        return int(values.argmax())

    chosen = start[:count]
    while len(chosen) < count:
        chosen.append(best(chosen))
    settled = 0
    for _ in range(_SWEEPS * count):
        left = chosen.pop(0)
        chosen.append(best(chosen))
        settled = settled + 1 if chosen[-1] == left else 0
        if settled >= count - 1:
            break
    return chosen


def polish(prospects: Sequence[Prospect], points: Floats, box: Floats) -> Floats:
    """Move the points freely within a box, given as (axis, its ends)."""
    low = box[:, 0]
    size = np.ptp(box, axis=1)

    def objective(x: Floats) -> tuple[float, Floats]:
        found = [
            each.value_and_slope(low + size * x.reshape(points.shape), 1e-5 * size)
            for each in prospects
        ]
        return -sum(value for value, _ in found), -(size * sum(slope for _, slope in found)).ravel()

    start = ((points - low) / size).ravel()
    bounds = [(0, 1)] * points.size
    found = minimize(
        objective,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"ftol": 1e-11, "maxiter": 60},
    )
    return low + size * found.x.reshape(points.shape)
