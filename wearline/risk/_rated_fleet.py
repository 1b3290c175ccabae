"""A fleet of rated assets that follow a fit, for `plan_fleet`."""

from typing import cast

import numpy as np
import pandas as pd

from wearline.core._arrays import Integers, Mask
from wearline.core._checks import check_number
from wearline.core._errors import WearlineError
from wearline.core._fits import FitLike, is_fit
from wearline.core._keywords import checks_keywords
from wearline.core._messages import joined
from wearline.core._paths import Paths
from wearline.core._scale import Label, ScaleLike
from wearline.forecast._origin import PRESENT, Origin
from wearline.forecast._request import Request
from wearline.forecast._starting_state import Covariates, Start, StartingState, fleet_start
from wearline.risk._by_rating import ByRating, by_rating
from wearline.risk._misreading import misread
from wearline.risk._simulators import (
    FleetStep,
    Particles,
    Strategies,
    checked_strategies,
    worst_assets,
)
from wearline.risk._sources import HazardSource, Subject, check_no_scale, fleet_of, plain_hazards

_CHUNK_VALUES = 2**18


def _check_no_later_repairs(state: StartingState) -> None:
    if state.repairs is not None and np.isfinite(state.repairs.after(state.elapsed(0)).years).any():
        raise WearlineError(
            "origin lies before a logged repair. Leave it out, or give a later one."
        )


@checks_keywords
class RatedFleet:
    """Rated assets that follow a fit. Each fleet keeps one draw of the parameters throughout.

    In each period all assets are inspected, those that look worst are made new within the budget,
    and time passes. The loss is that of the ratings at the period's end, plus the repairs' cost. A
    repair resets the asset's age, and its time in the rating.

    Parameters
    ----------
    fit
        A fit of any model of hazards; or plain hazards, with ``scale`` and a list ``start``.
    strategies
        For each name: the budget, in assets a period, and the chance that an inspection is off by
        one rating.
    repair_from
        The best rating in which an asset is repaired. The default is the last but one.
    losses, repair_cost
        The loss of an asset in each rating, by default 1 in the worst; and that of a repair.
    interval
        The years in a period.
    at, start, draws
        As in `forecast.simulate`. The default is the data's standing assets, as last inspected.
    origin
        The calendar year in which the first period begins, by default ``fit.data.today``.
        Each asset decays unseen from its last inspection until then.

    Attributes
    ----------
    note
        How many assets were left out, and why, if any were; and whether the fit has moves up.
    """

    def __init__(
        self,
        fit: HazardSource,
        strategies: Strategies,
        *,
        repair_from: Label | None = None,
        losses: ByRating | None = None,
        repair_cost: float = 0,
        interval: float = 5,
        at: Covariates | None = None,
        start: Start | None = None,
        origin: float | None = None,
        scale: ScaleLike | None = None,
        draws: int = 200,
    ) -> None:
        check_number("interval", interval, above=True)
        check_number("repair_cost", repair_cost)
        self.strategies = checked_strategies(strategies)
        self._repair_cost = repair_cost
        self._interval = interval
        if is_fit(fit):
            check_no_scale(scale)
            when: Origin = PRESENT if origin is None else origin
            request = Request.make(cast(FitLike, fit), at, fleet_start(at, start), draws, when)
            if origin is not None:
                _check_no_later_repairs(request.state)
            subject, kind = fleet_of(request, draws)
            copies, weight = request.state.copies()
            self._kind = np.repeat(kind, copies)
            self._weight = np.repeat(weight, copies)
            self.note: str = joined([request.state.left_out, subject.note])
        else:
            subject = Subject.of_hazards(*plain_hazards(fit, scale, at))
            if not pd.api.types.is_list_like(start) or origin is not None:
                raise WearlineError(
                    "With plain hazards, start must list each asset's rating now, with no origin."
                )
            self._kind = subject.scale.encode(start, "start")
            self._weight = np.ones(len(self._kind))
            self.note = ""
        self._subject = subject
        levels = subject.scale
        self._repair_from = max(len(levels) - 2, 1)
        if repair_from is not None:
            self._repair_from = levels.position(repair_from, "repair_from")
        if losses is None:
            losses = {levels.labels[-1]: 1}
        self._losses = by_rating("losses", losses, levels, 0)
        # Only the shapes of what the process remembers are read from this.
        self._sample = subject.wear.start(np.zeros(1, int), self._kind, np.random.default_rng(0))

    @checks_keywords
    def start(self, count: int, rng: np.random.Generator) -> Particles:
        """A particle is its draw and its ratings; and then, if hazards change, its past."""
        draws = rng.integers(self._subject.draws, size=count)
        chunks = np.array_split(draws, min(count, 1 + count * len(self._kind) // _CHUNK_VALUES))
        wear = self._subject.wear
        return np.vstack([self._packed(wear.start(draw, self._kind, rng)) for draw in chunks])

    @checks_keywords
    def step(self, particles: Particles, strategy: str, rng: np.random.Generator) -> FleetStep:
        """Inspect, repair, and let the interval pass."""
        budget, error = self.strategies[strategy]
        size = len(self._subject.scale)
        paths = self._unpacked(particles)
        seen = misread(paths.rating, error, size, rng)
        is_repaired = self._chosen(seen, budget, rng)
        paths = self._subject.wear.run(paths.renewed(is_repaired), self._interval, rng)
        ratings = paths.rating.astype(np.int64)
        loss = (self._losses[ratings] + self._repair_cost * is_repaired) @ self._weight
        return FleetStep(self._packed(paths), loss, ratings, misread(ratings, error, size, rng))

    def _chosen(self, seen: Integers, budget: int, rng: np.random.Generator) -> Mask:
        """The assets that look worst, within a budget from which each takes its weight."""
        urgency = seen + rng.random(seen.shape) / 2  # a random fraction settles ties
        limit = self._repair_from - 0.25
        chosen = np.zeros(seen.shape, bool)
        if (self._weight == 1).all():
            chosen[worst_assets(urgency, budget, limit)] = True
            return chosen
        order = np.argsort(-urgency, axis=1)
        is_affordable = self._weight[order].cumsum(axis=1) <= budget + 1e-9
        np.put_along_axis(chosen, order, is_affordable, axis=1)
        return chosen & (urgency > limit)

    def _packed(self, paths: Paths) -> Particles:
        """A row for each future."""
        if self._subject.wear.is_constant:
            dtype = np.min_scalar_type(max(self._subject.draws, len(self._subject.scale)))
            return np.hstack([paths.draw[:, None].astype(dtype), paths.rating.astype(dtype)])
        year = np.full(len(paths.draw), paths.year)
        columns: list[Particles] = [paths.draw, paths.rating, *paths.life, *paths.stay, year]
        return np.column_stack(columns).astype(np.float32)

    def _unpacked(self, particles: Particles) -> Paths:
        """The reverse of `_packed`. The particles are all of one period."""
        life_values = len(self._sample.life)
        values = 1 + life_values + len(self._sample.stay)
        by_asset = particles[:, 1 : 1 + values * len(self._kind)]
        by_value = by_asset.reshape(len(particles), values, -1).swapaxes(0, 1)
        return Paths(
            draw=particles[:, 0].astype(np.int64),
            asset=self._kind,
            year=0.0 if self._subject.wear.is_constant else float(particles[0, -1]),
            rating=by_value[0].astype(np.int8, order="C"),
            life=by_value[1 : 1 + life_values].astype(float, order="C"),
            stay=by_value[1 + life_values :].astype(float, order="C"),
        )
