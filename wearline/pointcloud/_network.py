"""Training the PointNet autoencoder. Only this module imports torch."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree
from torch import Tensor, nn

from wearline.core._arrays import Floats
from wearline.pointcloud._encoder import HEAD, SHARED, encode
from wearline.pointcloud._frames import Frame
from wearline.pointcloud._surface import REACH, Surface

_SAMPLES = 512
_POINTS = 1024
_BATCH = 16
_LEARNT_MODES = 4
_JITTER = 0.015  # of a half frame


def _grid_at(grids: Tensor, flat: Tensor) -> Tensor:
    """Grids (sample, channel, s, t) at places (sample, point, 2), as (channel, sample, point)."""
    places = flat.flip(-1)[:, None] / REACH
    found = nn.functional.grid_sample(grids, places, padding_mode="border", align_corners=True)
    return found[:, :, 0].transpose(0, 1)


def distances(
    template: Tensor, modes: Tensor, code: Tensor, points: Tensor, size: Tensor
) -> Tensor:
    """`Surface.distances`, for (sample, point, axis) with s and t in place of the first two."""
    u, v, g, h = _grid_at(torch.einsum("fstk,nk->nfst", modes, code), points[..., :2])
    slopes = torch.gradient(template.detach(), spacing=2 * REACH / (len(template) - 1))
    slid = (points[..., :2] + torch.stack([u, v], dim=-1)).reshape(1, -1, 2)
    found = _grid_at(torch.stack([template, *slopes])[None], slid).reshape(3, *u.shape)
    steepness = ((found[1:] * (1 + g) * 2 / size.T[..., None]) ** 2).sum(dim=0).detach()
    return (points[..., 2] - found[0] * (1 + g) - h) / torch.sqrt(1 + steepness)


def _samples(frames: Sequence[Frame], rng: np.random.Generator) -> list[Tensor]:
    """Random subsets of the frames: their owners, points, sizes and weights in the loss.

    The Chamfer distance goes from each point to the surface, and from each node of the surface to
    its nearest point. Measured along the normal, both are that point's distance, so the two sums
    are one, in which a point counts for itself and for the nodes that it is nearest to.
    """
    nodes = np.stack(np.meshgrid(*2 * [np.linspace(-1, 1, 48)]), axis=-1).reshape(-1, 2)
    owners = [k % len(frames) for k in range(max(_SAMPLES, len(frames)))]
    points = []
    weights = []
    for frame in (frames[k] for k in owners):
        some = frame.local[rng.choice(len(frame.rows), _POINTS, len(frame.rows) < _POINTS)]
        points.append(some * [*(2 / frame.size), 1])
        gap, nearest = KDTree(points[-1][:, :2]).query(nodes)
        seen = nearest[gap < 0.25]  # what the scanner missed has no nearest point to speak of
        weights.append(1 / _POINTS + np.bincount(seen, minlength=_POINTS) / max(len(seen), 1))
    arrays = (points, [frames[k].size for k in owners], weights)
    return [torch.tensor(owners), *(torch.tensor(np.array(x), dtype=torch.float32) for x in arrays)]


def _layers(widths: Sequence[int], rng: np.random.Generator) -> list[Tensor]:
    arrays = [
        x for a, b in pairwise(widths) for x in (rng.normal(0, (2 / a) ** 0.5, (a, b)), np.zeros(b))
    ]
    return [torch.tensor(x, dtype=torch.float32, requires_grad=True) for x in arrays]


def train_network(
    frames: Sequence[Frame],
    surface: Surface,
    codes: Floats,
    epochs: int,
    rng: np.random.Generator,
    show: Callable[[int], None],
) -> tuple[list[Floats], Surface, Floats]:
    """The encoder's layers; the surface with a tuned template and more modes; and the codes.

    The encoder learns from the reconstruction at its own code, of frames slid at random. The
    decoder learns from that at each frame's refined code, so the encoder's errors do not blur it.
    """
    owners, points, sizes, weights = _samples(frames, rng)
    noise = surface.bounded(frames, codes).noise
    half = float(frames[0].size.mean()) / 2
    units = np.array([0.02, 0.02, 0.05, 0.02 * half])[:, None, None, None]
    fresh = units * gaussian_filter(
        rng.normal(size=(*surface.modes.shape[:3], _LEARNT_MODES)), (0, 2, 2, 0)
    )
    codes = np.hstack([codes, np.zeros((len(codes), _LEARNT_MODES))])
    fixed, template, learnt, refined = (
        torch.tensor(x, dtype=torch.float32)
        for x in (surface.modes, surface.template, fresh / units, codes)
    )
    layers = _layers((4, *SHARED), rng) + _layers((SHARED[-1], *HEAD, codes.shape[1]), rng)
    layers[-2].data *= 0.01
    # The layers learn on standard scales, which are folded into them at the end.
    inputs = torch.tensor([2, 2, 1 / max(float(points[..., 2].std()), noise), 1 / (4 * noise)])
    outputs = refined.std(dim=0) + 0.02
    outputs[3:5] += 0.5  # the slides

    def encoder() -> list[Tensor]:
        return [layers[0] * inputs[:, None], *layers[1:-2], *(x * outputs for x in layers[-2:])]

    rates = ((layers, 3e-3), ([template], noise / 100), ([learnt], 3e-3), ([refined], 3e-3))
    optimiser = torch.optim.Adam(
        [{"params": [x.requires_grad_() for x in own], "lr": lr} for own, lr in rates]
    )
    batches = -(-len(owners) // _BATCH)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, epochs * batches)

    def modes() -> Tensor:
        return torch.cat([fixed, learnt * torch.tensor(units, dtype=torch.float32)], dim=-1)

    def chamfer(distance: Tensor, chosen: Tensor) -> Tensor:
        """Quadratic within the noise and linear beyond it, so that stray points count for less."""
        return (weights[chosen] * torch.sqrt(1 + (distance / noise) ** 2)).sum(dim=1).mean()

    for epoch in range(epochs):
        for chosen in torch.tensor(rng.permutation(len(owners))).tensor_split(batches):
            own = points[chosen]
            size = sizes[chosen]
            every = modes()
            slid = own + torch.tensor(rng.normal(0, _JITTER, (len(own), 1, 3)) * [1, 1, 0]).float()
            with torch.no_grad():
                plain = distances(template, every, 0 * refined[:1].expand(len(own), -1), slid, size)
            features = torch.cat([slid, plain[..., None]], dim=-1)
            code = encode(encoder(), features, lambda x: x.max(dim=-2).values)
            loss = chamfer(distances(template.detach(), every.detach(), code, slid, size), chosen)
            loss += chamfer(distances(template, every, refined[owners[chosen]], own, size), chosen)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
        show(epoch + 1)

    tuned, every_mode, codes, *arrays = (
        x.detach().double().numpy() for x in (template, modes(), refined, *encoder())
    )
    bounds = surface.bounds[:, :1] * np.ones(codes.shape[1])
    return (
        arrays,
        replace(surface, template=tuned, modes=every_mode, bounds=bounds),
        codes,
    )
