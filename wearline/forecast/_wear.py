"""One `Wear` for all the draws and assets of a request, from which decisions are made."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from numpy.typing import DTypeLike

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._paths import Paths
from wearline.core._process import Wear
from wearline.forecast._request import Request
from wearline.kernels.chains._chain_wear import ChainWear


def wear_of(request: Request, *, dtype: DTypeLike = float) -> Wear:
    """The request's assets from its origin on. ``dtype`` is that of what is kept of each draw."""
    assets = len(request.state)
    now = request.allocate(request.samples, assets, len(request.model.scale), dtype=dtype)
    lag = request.state.elapsed(0)
    parts = ((draws, process.wear(lag)) for draws, process in request.chunks_of_draws())
    first_draws, first_wear = next(parts)
    every_part = chain([(first_draws, first_wear)], parts)

    if first_wear.is_constant:
        # The hazards say all, and take far less memory than the processes that gave them.
        rates = request.allocate(request.samples, assets, len(request.model.moves), dtype=dtype)
        for draws, wear in every_part:
            now[draws] = wear.now
            rates[draws] = wear.closest_hazards(1)
        return ChainWear.constant(rates, request.model.moves.array, now)

    kept = []
    for draws, wear in every_part:
        now[draws] = wear.now
        kept.append(wear)
    return first_wear if len(kept) == 1 else _InParts(kept, now)


@dataclass(frozen=True)
class _InParts:
    """A `Wear` whose draws are divided among ``parts``. All but the last have equally many."""

    parts: Sequence[Wear]
    now: Floats

    @property
    def is_constant(self) -> bool:
        return self.parts[0].is_constant

    def matrices(self, draws: Integers, since: float, until: float) -> Floats | None:
        _, assets, size = self.now.shape
        matrices = np.empty((len(draws), assets, size, size))
        for part, chosen, within in self._divided(draws):
            of_part = part.matrices(within, since, until)
            if of_part is None:
                return None
            matrices[chosen] = of_part
        return matrices

    def closest_hazards(self, years: float) -> Floats:
        return np.concatenate([part.closest_hazards(years) for part in self.parts])

    def start(self, draw: Integers, asset: Integers, rng: np.random.Generator) -> Paths:
        return self._gathered(draw, lambda part, _, within: part.start(within, asset, rng))

    def run(self, paths: Paths, years: float, rng: np.random.Generator) -> Paths:
        def run_part(part: Wear, chosen: Mask, within: Integers) -> Paths:
            some = replace(
                paths,
                draw=within,
                rating=paths.rating[chosen],
                life=paths.life[:, chosen],
                stay=paths.stay[:, chosen],
            )
            return part.run(some, years, rng)

        return self._gathered(paths.draw, run_part)

    def _divided(self, draw: Integers) -> Iterator[tuple[Wear, Mask, Integers]]:
        """Each part that has some of the draws; which those are; and their numbers within it."""
        part, within = np.divmod(draw, len(self.parts[0].now))
        for number in np.unique(part):
            chosen = part == number
            yield self.parts[number], chosen, within[chosen]

    def _gathered(self, draw: Integers, paths_of: Callable[[Wear, Mask, Integers], Paths]) -> Paths:
        """The paths of every part, with the futures in the order of ``draw``."""
        divided = list(self._divided(draw))
        pieces = [paths_of(*division) for division in divided]
        order = np.concatenate([np.flatnonzero(chosen) for _, chosen, _ in divided]).argsort()
        return replace(
            pieces[0],
            draw=draw,
            rating=np.concatenate([piece.rating for piece in pieces])[order],
            life=np.concatenate([piece.life for piece in pieces], axis=1)[:, order],
            stay=np.concatenate([piece.stay for piece in pieces], axis=1)[:, order],
        )
