"""What each fit and each simple rule expects the inventory to show after a past year."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._errors import WearlineError
from wearline.core._fits import capabilities_of
from wearline.core._meaning import Meaning
from wearline.core._messages import Message, Option
from wearline.data.inspections._bands import bands_of
from wearline.data.inspections._internal import roles_of, timeline_of, with_log_until
from wearline.data.inspections._networks import first_component
from wearline.data.inspections._sightings import SAME_DATE
from wearline.data.inspections._yearly import recent_weights, smoothed_counts
from wearline.forecast._record import LOWEST, Inventory
from wearline.forecast._request import Request, deterioration
from wearline.forecast._roster import Roster
from wearline.forecast._shares import paths, whole_assets
from wearline.inference._result import Fit
from wearline.studies._inventory_scores import COUNTING

RULES = (COUNTING, "recent counting", "nothing changes")
FUTURES = 400  # simulated for the counts, and averaged for each asset's probabilities


class Occasion(NamedTuple):
    """One forecast of an ``inventory``: from the year ``origin``, for some whole years ahead.

    It is of the assets that were ``rated`` then.
    """

    inventory: Inventory
    origin: int
    horizons: Integers
    rated: Mask

    @property
    def start(self) -> NDArray[np.int8]:
        """Each asset's rating at the origin, or -1."""
        return self.inventory.in_years([self.origin])[:, 0]


class Expected(NamedTuple):
    """``futures`` is (future, asset, horizon), with -1 for an asset that has none.

    ``chances`` is (asset, horizon, rating), or NaN where they were not asked for.
    """

    futures: NDArray[np.int8]
    chances: Floats

    @classmethod
    def blank(cls, occasion: Occasion) -> "Expected":
        """With nothing forecast yet."""
        shape = len(occasion.inventory.ids), len(occasion.horizons)
        chances = np.full((*shape, len(occasion.inventory.scale)), np.nan)
        return cls(np.full((FUTURES, *shape), -1, np.int8), chances)


def by_rules(occasion: Occasion, rng: np.random.Generator) -> Iterator[tuple[str, Expected]]:
    """The forecast of each simple rule."""
    for name, matrix in _yearly_matrices(occasion.inventory, occasion.origin).items():
        powers = [np.linalg.matrix_power(matrix, years) for years in occasion.horizons]
        chances = np.stack([power[occasion.start] for power in powers], axis=1)
        edges = chances.cumsum(axis=-1)[..., :-1].transpose(2, 0, 1).astype(np.float32, order="C")
        futures = [
            (edges < rng.random(edges.shape[1:], np.float32)).sum(axis=0, dtype=np.int8)
            for _ in range(FUTURES)
        ]
        yield name, Expected(np.array(futures), chances)


def _yearly_matrices(inventory: Inventory, origin: int) -> dict[str, Floats]:
    """That of each simple rule, from the years up to an origin."""
    known = inventory.ratings[:, : max(origin - inventory.years[0] + 1, 0)].astype(int)
    size = len(inventory.scale)
    asset, year = np.nonzero((known[:, :-1] >= 0) & (known[:, 1:] >= 0))
    moves = known[asset, year], known[asset, year + 1], size
    counts = [smoothed_counts(*moves), smoothed_counts(*moves, recent_weights(year)), np.eye(size)]
    return {name: x / x.sum(axis=1, keepdims=True) for name, x in zip(RULES, counts, strict=True)}


def by_fit(
    fit: Fit, occasion: Occasion, component: str | None, with_chances: bool, seed: int
) -> Expected:
    """A fit's forecast of the ratings that will be on record, whichever ratings it models."""
    if isinstance(fit.data, Mapping) and component != LOWEST:
        fit = fit.side(component or next(iter(fit.data)))
    composite = capabilities_of(fit).composite
    if composite is not None and composite.lowest_name is not None:
        fit = fit.side(composite.lowest_name)
    if isinstance(fit.data, Mapping) or deterioration(fit).meaning is Meaning.RECORDED:
        return _of_the_records(fit, occasion, with_chances, seed)
    return _of_the_true_ratings(fit, occasion, with_chances, seed)


def _rated_rows(fit: Fit, occasion: Occasion) -> pd.DataFrame:
    """The assets on record at the origin that a fit can forecast, with the log as it then was."""
    model = deterioration(fit)
    cut = occasion.inventory.timeline.end_of(occasion.origin)
    rows = Roster.of(model, fit.data, with_log_until(fit.data, cut)).rows
    rated = occasion.inventory.ids[occasion.rated]
    return rows[rows.index.isin(rated) & model.can_forecast(rows)]


def _of_the_records(fit: Fit, occasion: Occasion, with_chances: bool, seed: int) -> Expected:
    expected = Expected.blank(occasion)
    is_joint = isinstance(fit.data, Mapping)
    if is_joint:
        at = {name: _rated_rows(fit.side(name), occasion) for name in fit.data}
    else:
        at = _rated_rows(fit, occasion)
    timeline = timeline_of(first_component(fit.data))
    assert timeline.today is not None
    assert timeline.year is not None
    origin = timeline.today + max(occasion.origin - timeline.year, 0)
    times = occasion.horizons.astype(float)
    bands = bands_of(first_component(fit.data))  # the fit's ratings may be finer than those scored

    for request, rows in whole_assets(fit, at, origin, FUTURES, seed):
        places = occasion.inventory.ids.get_indexer(rows.index)
        for draws, source, found in paths(request, times):
            expected.futures[draws, places[source]] = bands[found[: len(expected.futures[draws])]]
        if with_chances and not is_joint:
            chances = request.mean_chances(times[::-1])[:, ::-1]
            expected.chances[places] = chances @ np.eye(bands[-1] + 1)[bands]
    if with_chances and is_joint:  # the worst of several has only its paths, and half a one more
        size = len(occasion.inventory.scale)
        counts = np.stack([(expected.futures == k).sum(axis=0) for k in range(size)], axis=-1)
        expected.chances[:] = (counts + 0.5 / size) / (FUTURES + 0.5)
    return expected


def _of_the_true_ratings(fit: Fit, occasion: Occasion, with_chances: bool, seed: int) -> Expected:
    """Each asset is aged to the inspection that will be on record, and then perhaps misread."""
    if deterioration(fit).exactly_timed:
        raise WearlineError(
            Message(
                "exact_times",
                "With {exact}, the date of a record depends on what it shows, so a yearly "
                "inventory cannot be scored. Give one date and one horizon, as in {until}, "
                "{years}.",
                exact=Option("exact"),
                until=Option("until", 2012),
                years=Option("years", 10),
            )
        )
    expected = Expected.blank(occasion)
    ((request, rows),) = whole_assets(fit, _rated_rows(fit, occasion), None, FUTURES, seed)
    places = occasion.inventory.ids.get_indexer(rows.index)
    dates = occasion.inventory.dates_in(occasion.origin + occasion.horizons)[places]
    elapsed = dates - rows[[roles_of(fit.data).time]].to_numpy(float)
    elapsed = np.maximum.accumulate(np.nan_to_num(elapsed).clip(0), axis=1)
    not_inspected = elapsed < SAME_DATE
    recorded = request.state.assets.rating

    for draws, some, process in request.chunks(len(occasion.horizons)):
        found = process.sample(elapsed[some], np.arange(len(elapsed[some])), request.rng)
        found = _misread(found, process.misreadings(), request.rng)
        found = np.where(not_inspected[some], recorded[some, None], found)
        expected.futures[draws, places[some]] = found[: len(expected.futures[draws])]
    if with_chances:
        unchanged = np.eye(len(request.model.scale))[recorded, None]
        chances = _chances_of_records(request, elapsed)
        expected.chances[places] = np.where(not_inspected[..., None], unchanged, chances)
    return expected


def _misread(
    ratings: NDArray[np.int8], misreadings: Floats | None, rng: np.random.Generator
) -> NDArray[np.int8]:
    """Records of some true ratings, which are (draw, asset, time)."""
    if misreadings is None:
        return ratings
    edges = np.broadcast_to(misreadings, (len(ratings), *misreadings.shape[1:])).cumsum(axis=-1)
    edges = edges[np.arange(len(ratings))[:, None, None], ratings, :-1]
    return (edges < rng.random((*ratings.shape, 1))).sum(axis=-1, dtype=np.int8)


def _chances_of_records(request: Request, elapsed: Floats) -> Floats:
    """As (asset, time, rating), averaged over the draws."""
    totals = np.zeros((*elapsed.shape, len(request.model.scale)))
    for _, some, process in request.for_means().chunks():
        misreadings = process.misreadings()
        for k, years in enumerate(elapsed[some].T):
            chances = process.advance(years)
            if misreadings is not None:
                chances = chances @ misreadings
            totals[some, k] += chances.sum(axis=0)
    return totals / request.samples
