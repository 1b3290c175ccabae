"""The wear of assets whose hazards follow covariates of their past, as of the last inspection."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._paths import Paths
from wearline.kernels.chains._chain_wear import ChainWear, one_way_moves

# Beside the slots of `PiecewiseHazards`, for a stay that a work began since the last inspection.
JUST_WORKED = -1

_SAME_DATE = 1e-4  # of an interval: a fleet's particles keep their years in single precision


class Pasts(NamedTuple):
    """The pasts of some members, as flat arrays.

    ``inspections`` counts those since the asset's record, or since the member was ``renewed``.
    """

    asset: Integers
    inspections: Integers
    renewed: Mask
    slot: Integers


@dataclass(frozen=True, kw_only=True)
class SteppedWear:
    """A `Wear` whose hazards change at inspections, which come at an ``interval``.

    A member's life is its years since the record or a renewal, and whether it is the original. Its
    stay is its slot less `JUST_WORKED`, and whether it has dropped since the last inspection.

    Attributes
    ----------
    rates_of
        From each member's draw and past to its hazards, as (member, rating).
    closest_hazards
        As in `Wear`.
    recorded, lag
        Each asset's rating on record, and the years from that record to today.
    """

    rates_of: Callable[[Integers, Pasts], Floats]
    closest_hazards: Callable[[float], Floats]
    interval: float
    slots: int
    recorded: Integers
    lag: Floats
    now: Floats

    @property
    def is_constant(self) -> bool:
        """The hazards change with the past."""
        return False

    def matrices(self, draws: Integers, since: float, until: float) -> None:
        """There are none, as the rating alone does not say what comes next."""

    def start(self, draw: Integers, asset: Integers, rng: np.random.Generator) -> Paths:
        """Today's members, each run on from its asset's record."""
        shape = (len(draw), len(asset))
        on_record = Paths(
            draw=draw,
            asset=asset,
            rating=np.tile(self.recorded[asset].astype(np.int8), (len(draw), 1)),
            life=np.stack([np.zeros(shape), np.ones(shape)]),
            stay=np.stack([np.full(shape, -float(JUST_WORKED)), np.zeros(shape)]),
        )
        return self._run(on_record, self.lag[asset], rng)

    def run(self, paths: Paths, years: float, rng: np.random.Generator) -> Paths:
        """The members after some years without works."""
        return replace(self._run(paths, years, rng), year=paths.year + years)

    def _run(self, paths: Paths, years: Floats | float, rng: np.random.Generator) -> Paths:
        """Each member goes from one inspection to the next, until its years have passed."""
        rng = np.random.default_rng(rng.integers(2**63))
        shape = paths.rating.shape
        draw = np.repeat(paths.draw, shape[1])
        asset = np.tile(paths.asset, shape[0])
        rating = paths.rating.ravel()
        lived, is_original = paths.life.reshape(2, -1)
        slot = paths.stay[0].ravel().astype(np.int64) + JUST_WORKED
        has_dropped = paths.stay[1].ravel() > 0
        until = lived + np.broadcast_to(years, shape).ravel()

        while (lived < until).any():
            inspections = self._inspections_within(lived)
            end = np.minimum((inspections + 1) * self.interval, until)
            rates = self.rates_of(draw, Pasts(asset, inspections, is_original == 0, slot))
            later = _ratings_after(rating, rates * (end - lived)[:, None], rng)
            has_dropped = has_dropped | (later > rating)
            is_inspected = self._inspections_within(end) > inspections
            slot = np.where(is_inspected, self._next_slot(slot, has_dropped), slot)
            has_dropped = has_dropped & ~is_inspected
            rating = later
            lived = end
        return replace(
            paths,
            rating=rating.reshape(shape),
            life=np.stack([lived, is_original]).reshape(2, *shape),
            stay=np.stack([slot - JUST_WORKED, has_dropped]).astype(float).reshape(2, *shape),
        )

    def _inspections_within(self, years: Floats) -> Integers:
        return np.floor(years / self.interval + _SAME_DATE).astype(np.int64)

    def _next_slot(self, slot: Integers, has_dropped: Mask) -> Integers:
        """After a work the years in the rating count on as after a drop, but there was no drop."""
        aged = np.select([slot == JUST_WORKED, slot == 0], [2, 0], slot + 1)
        return np.minimum(np.where(has_dropped, 1, aged), self.slots - 1)


def _ratings_after(rating: np.ndarray, passed: Floats, rng: np.random.Generator) -> np.ndarray:
    """A later rating for each row of hazards times years."""
    chain = ChainWear.constant(passed[None], one_way_moves(passed.shape[1] + 1), np.zeros(0))
    nothing = np.zeros((0, 1, len(rating)))
    members = Paths(
        draw=np.zeros(1, np.int64),
        asset=np.arange(len(rating)),
        rating=rating[None],
        life=nothing,
        stay=nothing,
    )
    return chain.run(members, 1.0, rng).rating[0]
