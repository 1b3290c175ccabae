"""The surface of a healthy frame, as a function of a short code.

With s and t running from -1 to 1 across a frame, the height is ``T(s + u, t + v)(1 + g) + h``: a
template T, slid by u and v, stretched by g and bent by h. Those four are smooth fields, linear in
the code. They are too smooth to follow a bulge, and a bounded code cannot follow a twist.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import spsolve
from scipy.special import eval_legendre

from wearline.core._arrays import Floats
from wearline.core._grids import bilinear
from wearline.pointcloud._frames import Frame

REACH = 1.1  # of the grids, in half frames
POSE = 6  # the leading entries of a code, which are never bounded
_MODE_NODES = 17
_STEPS = 8
_POINTS_PER_NODE = 20
_BOUND = 4.0  # deviations of the healthy codes


def polynomial_modes(half: float, rich: bool) -> Floats:
    """As (field, s, t, entry), for frames of some half side. A unit is a large, healthy change."""
    s, t = np.meshgrid(*2 * [np.linspace(-REACH, REACH, _MODE_NODES)], indexing="ij")
    zero = 0 * s
    one = 1 + 0 * s

    def terms(*degrees: int) -> list[Floats]:
        return [
            eval_legendre(k, s) * eval_legendre(n - k, t) for n in degrees for k in range(n + 1)
        ]

    modes = [[zero, zero, zero, 0.1 * half * x] for x in terms(0, 1)]
    modes += [[0.05 * u, 0.05 * v, zero, zero] for u, v in ((one, zero), (zero, one), (-t, s))]
    modes += [[zero, zero, zero, 0.02 * half * x] for x in (terms(2, 3, 4) if rich else terms(2))]
    if rich:
        slides = [
            (s, zero),
            (zero, t),
            (t, s),
            *((x, zero) for x in terms(2)),
            *((zero, x) for x in terms(2)),
        ]
        modes += [[0.02 * u, 0.02 * v, zero, zero] for u, v in slides]
        modes += [[zero, zero, 0.05 * x, zero] for x in terms(0, 1, 2)]
    return np.moveaxis(np.array(modes), 0, -1).copy()


def _sites(flat: Floats, nodes: int) -> Floats:
    return (flat / REACH + 1) * (nodes - 1) / 2


@dataclass(frozen=True)
class Surface:
    """A ``template`` (s, t), its ``modes``, the ``bounds`` of a healthy code, and the noise."""

    template: Floats
    modes: Floats
    bounds: Floats
    noise: float

    @classmethod
    def learn(cls, frames: Sequence[Frame], modes: Floats) -> tuple[Self, Floats]:
        """Fit the template and each frame's code in turn, from coarse to fine."""
        total = sum(len(x.rows) for x in frames)
        nodes = int(np.clip(np.sqrt(total / _POINTS_PER_NODE), 4, 110))
        free = np.array([[-np.inf], [np.inf]]) * np.ones(modes.shape[-1])
        surface = cls(np.zeros((2, 2)), modes, free, 1e-5 * float(frames[0].size.max()))
        codes = np.zeros((len(frames), modes.shape[-1]))
        for count in (max(nodes // 2, 4), nodes, nodes):
            surface = replace(surface, template=surface._template(frames, codes, count))
            codes = np.array([surface.fit(*x)[0] for x in zip(frames, codes, strict=True)])
        return surface, codes

    def bounded(self, frames: Sequence[Frame], codes: Floats) -> Self:
        """With the codes held to what some healthy frames need, and with their noise."""
        found, distances = zip(
            *(self.fit(*x) for x in zip(frames, codes, strict=True)), strict=True
        )
        reach = _BOUND * np.std(found, axis=0) + 1e-6
        reach[:POSE] = np.inf
        bounds = np.mean(found, axis=0) + np.outer([-1, 1], reach)
        return replace(
            self, bounds=bounds, noise=max(_deviation(np.concatenate(distances)), self.noise)
        )

    def _basis(self, frame: Frame) -> Floats:
        """The modes at each point, as (field, point, entry)."""
        at = bilinear(
            _sites(frame.local[:, :2] * 2 / frame.size, _MODE_NODES), self.modes.shape[1:3]
        )
        return np.array([at @ x.reshape(-1, x.shape[-1]) for x in self.modes])

    def _template(self, frames: Sequence[Frame], codes: Floats, nodes: int) -> Floats:
        """By least squares, with a slight penalty on slopes that fills the gaps."""
        normal = sparse.csr_array((nodes**2, nodes**2))
        right = np.zeros(nodes**2)
        for frame, code in zip(frames, codes, strict=True):
            u, v, g, h = self._basis(frame) @ code
            slid = frame.local[:, :2] * 2 / frame.size + np.column_stack([u, v])
            at = bilinear(_sites(slid, nodes), (nodes, nodes))
            normal = normal + at.T @ at
            right = right + (frame.local[:, 2] - h) / (1 + g).clip(0.2) @ at
        step = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(nodes - 1, nodes))
        penalty = 0.05 * sparse.kronsum(step.T @ step, step.T @ step)
        return spsolve((normal + penalty).tocsc(), right).reshape(nodes, nodes)

    def distances(
        self, frame: Frame, code: Floats, basis: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Each point's height over the surface along its normal; and its fall with each field."""
        u, v, g, h = (self._basis(frame) if basis is None else basis) @ code
        nodes = len(self.template)
        slid = frame.local[:, :2] * 2 / frame.size + np.column_stack([u, v])
        grids = np.stack(
            [self.template, *np.gradient(self.template, 2 * REACH / (nodes - 1))], axis=-1
        )
        height, *slopes = (bilinear(_sites(slid, nodes), (nodes, nodes)) @ grids.reshape(-1, 3)).T
        by_slide = np.array(slopes) * (1 + g)
        cosine = 1 / np.sqrt(1 + (2 / frame.size) ** 2 @ by_slide**2)
        gap = frame.local[:, 2] - height * (1 + g) - h
        return gap * cosine, np.vstack([by_slide, height, np.ones_like(h)]) * cosine

    def fit(self, frame: Frame, code: Floats) -> tuple[Floats, Floats]:
        """The nearest healthy code, by Gauss and Newton from a guess, and the distances to it.

        Cauchy weights keep a fault from pulling the surface towards itself, and a standard normal
        prior settles what a frame of few points leaves open.
        """
        basis = self._basis(frame)
        code = code.clip(*self.bounds)
        for _ in range(_STEPS):
            distance, slopes = self.distances(frame, code, basis)
            noise = max(_deviation(distance), self.noise)
            root = 1 / np.hypot(noise, distance / 3)
            jacobian = np.einsum("fp,fpk->pk", slopes * root, basis)
            lower = np.linalg.cholesky(jacobian.T @ jacobian + np.eye(len(code)))
            target = solve_triangular(lower, (root * distance) @ jacobian - code, lower=True)
            step = lsq_linear(lower.T, target, self.bounds - code, method="bvls").x
            code = code + step
            if np.linalg.norm(step @ lower) < 1:  # within its own standard error
                break
        return code, self.distances(frame, code, basis)[0]


def _deviation(distance: Floats) -> float:
    return float(1.4826 * np.median(abs(distance)))
