"""Like components, of which one part is inspected each year and the excess is made new."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.core._process import Wear

_CHUNK_VALUES = 2**18


class Findings(NamedTuple):
    """The ``repairs`` as (path, year, rating), and the mean ``shares`` that each year finds."""

    repairs: Floats
    shares: Floats


@dataclass(frozen=True, kw_only=True)
class Rotation:
    """Inspections at the end of each of some ``years``, in a number of ``paths``.

    Attributes
    ----------
    sizes
        The components in each part.
    shares, allowed
        By rating: the shares today, and the share of the inspected that may stay unrepaired.
    """

    sizes: Integers
    shares: Floats
    allowed: Floats
    years: int
    paths: int

    def simulate(self, wear: Wear, rng: np.random.Generator) -> Findings:
        """Under a `Wear` with an asset for each rating that a component may start in."""
        draws = len(wear.now)
        draw = rng.permutation(max(self.paths, draws))[: self.paths] % draws
        if wear.is_constant:
            seen = self._seen_by_counts(wear, draw, rng)
        else:
            step = max(1, _CHUNK_VALUES // self.sizes.max())
            chunks = np.split(draw, np.arange(step, self.paths, step))
            seen = np.concatenate([self._seen_by_paths(wear, chunk, rng) for chunk in chunks])
        parts = np.arange(self.years) % len(self.sizes)
        return Findings(
            repairs=(seen - self._may_stay[parts]).clip(0).astype(float),
            shares=seen.mean(axis=0) / self.sizes[parts, None],
        )

    @property
    def _counts_today(self) -> Integers:
        """As (part, rating). Each part starts as near to the shares as whole components allow."""
        at_or_above = np.round(np.outer(self.sizes, self.shares.cumsum()))
        return np.diff(at_or_above, prepend=0).astype(int)

    @property
    def _may_stay(self) -> Integers:
        """The most components that an inspection leaves unrepaired, as (part, rating)."""
        return np.floor(np.outer(self.sizes, self.allowed) + 1e-9).astype(int)

    def _seen_by_paths(self, wear: Wear, draw: Integers, rng: np.random.Generator) -> Integers:
        """The counts that each inspection finds, as (path, year, rating), under any process."""
        ratings = np.arange(len(self.shares))
        seen = np.empty((len(draw), self.years, len(ratings)), int)
        for part, counts in enumerate(self._counts_today):
            paths = wear.start(draw, np.repeat(ratings, counts), rng)
            for year in range(part, self.years, len(self.sizes)):
                paths = wear.run(paths, year + 1 - paths.year, rng)
                # A lot decides which of those in one rating stay, whatever their pasts.
                by_lot = rng.permutation(counts.sum())
                in_turn = paths.rating[:, by_lot]
                is_excess = np.zeros(in_turn.shape, bool)
                for rating, most in enumerate(self._may_stay[part]):
                    is_in_rating = in_turn == rating
                    so_far = is_in_rating.cumsum(axis=1, dtype=np.int32)
                    is_excess |= is_in_rating & (so_far > most)
                    seen[:, year, rating] = so_far[:, -1]
                paths = paths.renewed(is_excess[:, by_lot.argsort()])
        return seen

    def _seen_by_counts(self, wear: Wear, draw: Integers, rng: np.random.Generator) -> Integers:
        """The fast twin of `_seen_by_paths` for constant hazards, where only the counts matter."""
        seen = np.empty((len(draw), self.years, len(self.shares)), int)
        counts = np.repeat(self._counts_today[:, None], len(draw), axis=1)
        for year in range(self.years):
            part = year % len(self.sizes)
            if year < len(
                self.sizes
            ):  # later inspections are all as far apart as the last of these
                matrices = wear.matrices(np.arange(len(wear.now)), 0, year + 1)
                assert matrices is not None, "constant hazards are Markov"
                moves = matrices[:, 0] / matrices[:, 0].sum(axis=-1, keepdims=True)
            seen[:, year] = rng.multinomial(counts[part], moves[draw]).sum(axis=1)
            counts[part] = np.minimum(seen[:, year], self._may_stay[part])
            counts[part, :, 0] += (seen[:, year] - counts[part]).sum(axis=1)
        return seen
