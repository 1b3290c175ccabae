"""One frailty on kernels of its own, which sample it on a standard scale or integrate it out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
import xarray as xr
from scipy.optimize import minimize

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._draws import estimable, points
from wearline.core._moves import Moves
from wearline.core._types import Method, Point
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs
from wearline.kernels.latent._frailty import (
    conditional_logp,
    conditional_shape,
    integrate,
    standard_frailties,
)
from wearline.kernels.latent._grouped import GroupedTiles, grouped_logp, tile_groups
from wearline.kernels.simd._lanes import WIDTH
from wearline.models._kernel_ops import KernelOp
from wearline.models._pytensor import Tensor
from wearline.models.ratings._regression import Regression, coefficients_at
from wearline.models.terms._single_pairs import SinglePairFrailties

_sampled_logp = KernelOp("latent._frailty.sampled_logp", ndim=0, gradients=4)
_marginal_logp = KernelOp("latent._frailty.marginal_logp", ndim=0, gradients=3)
_single_logp = KernelOp("latent._single_pairs.single_pair_logp", ndim=0, gradients=3)

_PILOT_PHI = 2.0
_STEP = 1e-4
JUMPS = 12  # each is accepted four times in five, so that a start at the mode is forgotten
DEGREES = 8

# Maximum likelihood gives this φ for a variance of 0. It is finite, so that forecasts are too.
NO_VARIANCE = 1e8
_NEGLIGIBLE_LOSS = 0.1  # of log-likelihood
_HUGE_PHI = 1e5  # beyond which rounding can make a peak of its own


def settle_variances(
    names: Sequence[str], group_logp: Callable[[Point], Floats], stop: Point, estimate: Point
) -> Point:
    """`NO_VARIANCE` for each named φ that has no peak, if the likelihood is as high at that."""
    highest = group_logp(stop).sum()
    settled: dict[str, Floats] = {}
    for name in names:
        if estimate[name] < _HUGE_PHI:
            continue
        limit = {name: np.array(NO_VARIANCE)}
        if group_logp({**stop, **limit}).sum() > highest - _NEGLIGIBLE_LOSS:
            settled |= limit
    return settled


def drops_and_years(
    data: Inspections, moves: Moves, places: Integers, group_count: int
) -> tuple[Floats, Floats]:
    """Roughly, as (group, move): how often each was made, and its years at risk."""
    pairs = coded_pairs(data)
    start = pairs.start[:, None]
    end = pairs.end[:, None]
    if moves.one_way:
        left = np.arange(len(moves))
        worst = np.maximum(start, end)
        # A rise by one rating most often undoes a drop that was an error.
        undone = (end == left) & (start == end + 1)
        drops = 1.0 * ((start <= left) & (left < end)) - undone
        years = pairs.interval[:, None] / (worst - start + 1) * ((start <= left) & (left <= worst))
    else:
        exposed = start == moves.array[0]
        drops = exposed * (end != start) / exposed.sum(axis=1, keepdims=True).clip(1)
        years = pairs.interval[:, None] * exposed
    totals = np.zeros((2, group_count, len(moves)))
    for total, by_pair in zip(totals, (drops, years), strict=True):
        np.add.at(total, places, pairs.weight[:, None] * by_pair)
    return totals[0].clip(0), totals[1]


@dataclass(frozen=True)
class GroupFrailties:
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
        size = worst + self.effects
        unit = np.r_[np.ones(worst), spread]

        def evaluate(theta: Floats, u: Floats) -> tuple[float, Floats, Floats, Floats]:
            return grouped_logp(theta[:worst], theta[worst:], u, np.empty(0), *self.tiles)

        def objective(x: Floats) -> tuple[float, Floats]:
            u = x[size:].reshape(self.rows, -1)
            logp, gradient, scores, _ = evaluate(x[:size] / unit, u)
            # A loose prior holds the coefficients that the data leave free.
            logp += _PILOT_PHI * (u - np.exp(u)).sum() - 0.05 * x[:size] @ x[:size]
            by_coefficients = gradient / unit - 0.1 * x[:size]
            by_frailties = scores - _PILOT_PHI * np.expm1(u)
            return -logp, -np.r_[by_coefficients, by_frailties.ravel()]

        start = np.r_[np.full(worst, -2.0), np.zeros(self.effects + self.rows * self.padded)]
        best = minimize(
            objective, start, jac=True, method="L-BFGS-B", options={"maxiter": 100, "maxcor": 5}
        ).x
        theta = best[:size] / unit
        u = best[size:].reshape(self.rows, -1)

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
        """The mean of each group's frailty, given the other parameters."""
        nodes, weights = self.conditional_rule(point)
        return (weights * nodes).sum(axis=0)

    def conditional_draw(self, point: Point, rng: np.random.Generator) -> Floats:
        """A draw of each group's frailty, by independence sampling on the standard scale."""
        given = (*coefficients_at(point), float(point["phi"]))
        shape = conditional_shape(*given, self.padded, *self.tiles)
        current = np.full(self.padded, -np.inf)
        logs = np.zeros(self.padded)
        for z in rng.standard_t(DEGREES, (JUMPS, self.padded)):
            density, proposed = conditional_logp(z, *shape, *given, *self.tiles)
            weight = density + (DEGREES + 1) / 2 * np.log1p(z * z / DEGREES)
            accepted = current - rng.standard_exponential(self.padded) < weight
            current = np.where(accepted, weight, current)
            logs = np.where(accepted, proposed, logs)
        return np.exp(logs[: self.count])


@dataclass(frozen=True)
class GroupedPairs:
    """Pairs with their ``places`` among some ``groups``, each of which has ``rows`` frailties."""

    regression: Regression
    data: Inspections
    places: Integers
    groups: tuple[str, ...]
    rows: int

    def tiles(self, chosen: Mask, places: Integers) -> GroupedTiles:
        """Some of the pairs laid out, with other numbers for their groups."""
        *moves, weight, _ = coded_pairs(self.data)
        columns = (*moves, self.regression.centred(self.data.pairs), weight, places)
        arguments: list[Any] = [*(x[chosen] for x in columns), self.regression.slots]
        return tile_groups(*arguments)

    def of(self, chosen: Mask) -> GroupFrailties:
        """The frailties of some of the groups."""
        tiles = self.tiles(chosen[self.places], chosen.cumsum()[self.places] - 1)
        return GroupFrailties(tiles, int(chosen.sum()), self.rows, len(self.regression.effects))

    def all(self) -> GroupFrailties:
        """The frailties of every group."""
        return self.of(np.ones(len(self.groups), bool))

    def draw_back(
        self,
        draws: xr.Dataset,
        dims: tuple[str, ...],
        one: Callable[[Point, np.random.Generator], Floats],
        rng: np.random.Generator,
    ) -> xr.Dataset:
        """The draws with ``frailty`` in place of ``z``. It is NaN where a parameter is."""
        draws = draws.assign_coords(group=list(self.groups))
        values = np.full([draws.sizes[dim] for dim in ("chain", "draw", *dims)], np.nan)
        for target, point in zip(values.reshape(-1, *values.shape[2:]), points(draws), strict=True):
            if estimable(point):
                target[...] = one(point, rng).reshape(target.shape)
        draws = draws.drop_dims(["z_dim_0", "z_dim_1"], errors="ignore")
        return draws.assign(frailty=(("chain", "draw", *dims), values))


@dataclass(frozen=True)
class Split:
    """The groups of a ``single`` pair, and the others. For those, NUTS has a ``guide``."""

    pairs: GroupedPairs
    single: Mask
    ones: SinglePairFrailties | None
    many: GroupFrailties | None
    guide: Floats | None
    method: Method

    @classmethod
    def of(cls, pairs: GroupedPairs, method: Method) -> Self:
        """Groups of one pair go to a kernel of their own, if they are enough to pay for it."""
        places = pairs.places
        count = len(pairs.groups)
        rows = np.bincount(places, minlength=count)
        weight = np.bincount(places, coded_pairs(pairs.data).weight, count)
        single = (rows == 1) & (weight == 1)
        if single.mean() <= 0.25 or pairs.rows > 1:
            single[:] = False
        ones = many = guide = None
        if single.any():
            ones = SinglePairFrailties.of(pairs.tiles(single[places], single.cumsum()[places] - 1))
        if not single[places].all():
            many = pairs.of(~single)
            guide = many.guide(pairs.regression.effect_spread) if method == "nuts" else None
        return cls(pairs, single, ones, many, guide, method)

    def add_likelihood(self, *given: Tensor) -> None:
        """Add it to the model in context, given the intercepts, the effects and φ."""
        if self.ones is not None:
            merged = self.pairs.tiles(self.single[self.pairs.places], 0 * self.pairs.places)
            pm.Potential("single", _single_logp(*given, *merged[:3])[0])
        many = self.many
        if many is None:
            return
        if self.guide is None:
            pm.Potential("after", _marginal_logp(*given, many.real, *many.tiles)[0])
        else:
            z = pm.Flat("z", shape=(many.rows, many.padded))
            pm.Potential("after", _sampled_logp(*given, z, self.guide, *many.tiles)[0])

    @property
    def _parts(self) -> list[tuple[Mask, GroupFrailties | SinglePairFrailties]]:
        both = ((self.single, self.ones), (~self.single, self.many))
        return [(chosen, part) for chosen, part in both if part is not None]

    def draw(self, point: Point, rng: np.random.Generator) -> Floats:
        """The frailties that go with a draw, as (group, row); their means after ``"mle"``."""
        values = np.empty((len(self.single), self.many.rows if self.many else 1))
        if self.many is None and not self.single.all():  # the others have no pairs, as in a fold
            phi = point["phi"]
            count = (~self.single).sum()
            values[~self.single, 0] = 1 if self.method == "mle" else rng.gamma(phi, 1 / phi, count)
        for chosen, part in self._parts:
            if self.guide is not None and isinstance(part, GroupFrailties):
                values[chosen] = part.from_standard(point, self.guide).T
            elif self.method == "mle":
                values[:, 0][chosen] = part.conditional_mean(point)
            else:
                values[:, 0][chosen] = part.conditional_draw(point, rng)
        return values

    def group_logp(self, point: Point) -> Floats:
        """Each group's log-likelihood, those of a single pair first."""
        return np.concatenate([part.group_logp(point) for _, part in self._parts])
