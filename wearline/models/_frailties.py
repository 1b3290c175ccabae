"""What `fit` needs of gamma frailties: a guide for sampling them, and the way to draw them back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.optimize import minimize

from wearline.core._arrays import Floats
from wearline.core._draws import estimable, points
from wearline.core._protocols import Method, Point
from wearline.kernels._frailty import (
    conditional_logp,
    conditional_shape,
    integrate,
    standard_frailties,
)
from wearline.kernels._grouped import GroupedTiles, grouped_logp
from wearline.kernels._lanes import WIDTH
from wearline.models._lone import LoneFrailties
from wearline.models._regression import coefficients_at

_PILOT_PHI = 2.0
_STEP = 1e-4
JUMPS = 12  # each is accepted four times in five, so that a start at the mode is forgotten
DEGREES = 8


@dataclass(frozen=True)
class Frailties:
    """The frailties of ``count`` groups, ``rows`` for each, over some tiles of pairs."""

    tiles: GroupedTiles
    count: int
    rows: int
    effects: int

    @property
    def padded(self) -> int:
        """The number of groups, filled up to whole vectors."""
        return self.count + -self.count % WIDTH

    @property
    def real(self) -> Floats:
        """1 for a group, and 0 for what fills the vectors."""
        return (np.arange(self.padded) < self.count).astype(float)

    def guide(self, spread: Floats) -> Floats:
        """Each frailty's events and exposure, from a rough fit. ``spread`` scales the effects."""
        worst = len(self.tiles.slots)
        size, unit = worst + self.effects, np.r_[np.ones(worst), spread]

        def evaluate(theta: Floats, u: Floats) -> tuple[float, Floats, Floats, Floats]:
            return grouped_logp(theta[:worst], theta[worst:], u, np.empty(0), *self.tiles)

        def objective(x: Floats) -> tuple[float, Floats]:
            u = x[size:].reshape(self.rows, -1)
            logp, gradient, scores, _ = evaluate(x[:size] / unit, u)
            # A loose prior holds the coefficients that the data leave free.
            logp += _PILOT_PHI * (u - np.exp(u)).sum() - 0.05 * x[:size] @ x[:size]
            slope = np.r_[
                gradient / unit - 0.1 * x[:size], (scores - _PILOT_PHI * np.expm1(u)).ravel()
            ]
            return -logp, -slope

        start = np.r_[np.full(worst, -2.0), np.zeros(self.effects + self.rows * self.padded)]
        best = minimize(
            objective, start, jac=True, method="L-BFGS-B", options={"maxiter": 100, "maxcor": 5}
        ).x
        theta, u = best[:size] / unit, best[size:].reshape(self.rows, -1)

        # For a gamma-shaped likelihood the score is events - frailty × exposure.
        scores = evaluate(theta, u)[2]
        nudges = _STEP * np.eye(self.rows)[:, :, None]
        expected = np.stack(
            [(scores - evaluate(theta, u + h)[2])[k] / _STEP for k, h in enumerate(nudges)]
        )
        expected = expected.clip(1e-9)
        raw = [
            (scores - evaluate(theta + h, u)[2]) / (h.sum() * expected)
            for h in np.diag(_STEP / unit)
        ]
        slopes = np.where(
            expected > 1e-6, np.clip(raw, -10 * unit[:, None, None], 10 * unit[:, None, None]), 0
        )
        log_exposure = np.log(expected) - u - np.tensordot(theta, slopes, 1)
        fields = np.stack([(scores + expected).clip(0), log_exposure, *slopes])
        return fields.reshape(len(fields), self.rows, -1, WIDTH).transpose(1, 2, 0, 3).copy()

    def from_standard(self, point: Point, guide: Floats) -> Floats:
        """The frailties that a draw's ``z`` stands for, as (row, group)."""
        logs, _ = standard_frailties(
            *coefficients_at(point), np.atleast_1d(point["phi"]), point["z"], guide
        )
        return np.exp(logs[:, : self.count])

    def _integrated(self, point: Point) -> tuple[Floats, Floats, Floats]:
        return integrate(*coefficients_at(point), float(point["phi"]), self.padded, *self.tiles)

    def group_logp(self, point: Point) -> Floats:
        """Each group's log-likelihood, with its frailty integrated out."""
        return self._integrated(point)[0][: self.count]

    def conditional_rule(self, point: Point) -> tuple[Floats, Floats]:
        """Each group's frailty given the other parameters: nodes and weights as (node, group)."""
        _, logs, weights = self._integrated(point)
        return np.exp(logs[:, : self.count]), weights[:, : self.count]

    def conditional_mean(self, point: Point) -> Floats:
        """Of each group's frailty, given the other parameters."""
        nodes, weights = self.conditional_rule(point)
        return (weights * nodes).sum(axis=0)

    def conditional_draw(self, point: Point, rng: np.random.Generator) -> Floats:
        """Of each group's frailty, by independence sampling on the standard scale."""
        given = (*coefficients_at(point), float(point["phi"]))
        shape = conditional_shape(*given, self.padded, *self.tiles)
        current, logs = np.full(self.padded, -np.inf), np.zeros(self.padded)
        for z in rng.standard_t(DEGREES, (JUMPS, self.padded)):
            density, proposed = conditional_logp(z, *shape, *given, *self.tiles)
            weight = density + (DEGREES + 1) / 2 * np.log1p(z * z / DEGREES)
            accepted = current - rng.standard_exponential(self.padded) < weight
            current, logs = np.where(accepted, weight, current), np.where(accepted, proposed, logs)
        return np.exp(logs[: self.count])


@dataclass(frozen=True)
class Split:
    """The groups of one pair, which are ``lone``, and the others. NUTS has a ``guide`` to those."""

    lone: NDArray[np.bool_]
    ones: LoneFrailties | None
    many: Frailties | None
    guide: Floats | None
    method: Method

    @property
    def _parts(self) -> list[tuple[NDArray[np.bool_], Frailties | LoneFrailties]]:
        both = ((self.lone, self.ones), (~self.lone, self.many))
        return [(chosen, part) for chosen, part in both if part is not None]

    def draw(self, point: Point, rng: np.random.Generator) -> Floats:
        """The frailties that go with a draw, as (group, row); their means after ``"mle"``."""
        values = np.empty((len(self.lone), self.many.rows if self.many else 1))
        if self.many is None and not self.lone.all():  # the others have no pairs, as in a fold
            phi, count = point["phi"], (~self.lone).sum()
            values[~self.lone, 0] = 1 if self.method == "mle" else rng.gamma(phi, 1 / phi, count)
        for chosen, part in self._parts:
            if self.guide is not None and isinstance(part, Frailties):
                values[chosen] = part.from_standard(point, self.guide).T
            elif self.method == "mle":
                values[:, 0][chosen] = part.conditional_mean(point)
            else:
                values[:, 0][chosen] = part.conditional_draw(point, rng)
        return values

    def group_logp(self, point: Point) -> Floats:
        """Each group's log-likelihood, the lone ones first."""
        return np.concatenate([part.group_logp(point) for _, part in self._parts])


def draw_back(
    draws: xr.Dataset,
    dims: tuple[str, ...],
    one: Callable[[Point, np.random.Generator], Floats],
    rng: np.random.Generator,
) -> xr.Dataset:
    """The draws with ``frailty`` in place of ``z``. It is NaN where a parameter is."""
    values = np.full([draws.sizes[dim] for dim in ("chain", "draw", *dims)], np.nan)
    for target, point in zip(values.reshape(-1, *values.shape[2:]), points(draws), strict=True):
        if estimable(point):
            target[...] = one(point, rng).reshape(target.shape)
    draws = draws.drop_dims(["z_dim_0", "z_dim_1"], errors="ignore")
    return draws.assign(frailty=(("chain", "draw", *dims), values))
