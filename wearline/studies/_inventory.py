"""Fit up to each of many years, and score the inventory that followed, repairs included."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.core._errors import DataError, DataWarning, WearlineError, counted, warn
from wearline.data.inspections._yearly import (
    Calendar,
    recent_weights,
    smoothed_counts,
)
from wearline.forecast._record import LOWEST, Inventory, Network, shares_on_record
from wearline.forecast._request import deterioration
from wearline.forecast._roster import Roster
from wearline.forecast._shares import Classes, ClassesLike, paths, whole_assets
from wearline.forecast._starting_state import PRESENT
from wearline.inference._many import fit_many
from wearline.inference._result import Fit
from wearline.kernels.chains._advance import count_ratings
from wearline.studies._inventory_scores import COUNTING, InventoryBacktest, Tally, tabulate

RULES = (COUNTING, "recent counting", "nothing changes")
_FUTURES = 400  # simulated for the counts, and averaged for each asset's probabilities


@dataclass(frozen=True)
class Design:
    """What is scored. Without ``log_scores`` only the totals are, which is far quicker."""

    origins: Sequence[int]
    horizons: Integers
    component: str | None
    classes: ClassesLike
    size: str | None
    level: float
    log_scores: bool = True


def backtest_inventory(
    networks: Mapping[Any, Network],
    models: Mapping[str, Callable[[Any], Any]],
    design: Design,
    seed: int | None,
    **options: Any,
) -> InventoryBacktest:
    """Fit each network by itself, and score their total. Fits are kept only if there is one."""
    inventories = {k: Inventory.of(x, design.component, design.size) for k, x in networks.items()}
    scale, rng = next(iter(inventories.values())).scale, np.random.default_rng(seed)
    classes = Classes.parse(design.classes, scale)
    tallies: dict[Any, Any] = {}
    kept: dict[Any, Any] = {}
    for origin in design.origins:
        if not any((x.in_years(origin + design.horizons) >= 0).any() for x in inventories.values()):
            raise DataError(f"until={origin} leaves no year to score. Give earlier years.")
        made = {
            (key, name, origin): make(_until(network, origin, inventories[key].calendar))
            for key, network in networks.items()
            for name, make in models.items()
        }
        # A warning about a fit names it by its label.
        labels = {k: f"{k[1]} up to {origin}" + f" for {k[0]}" * (len(networks) > 1) for k in made}
        fits = fit_many(
            {labels[k]: x for k, x in made.items() if isinstance(x, pm.Model)}, seed=seed, **options
        )
        made = {k: fits.get(labels[k], x) for k, x in made.items()}
        for (_, name, _), own in made.items():
            if not isinstance(own, Fit):
                reason = next(iter(fits.failed.values()), "It gave neither a model nor a Fit.")
                raise WearlineError(f"{name!r} cannot be fitted up to {origin}. {reason}")
        kept |= {k[1:]: x for k, x in made.items() if len(networks) == 1}
        for key, inventory in inventories.items():
            own = {name: made[key, name, origin] for name in models}
            for name, tally in _tallies(inventory, own, origin, design, rng):
                tallies[name, origin] = tally.joined(tallies.get((name, origin)))
    record = shares_on_record(list(inventories.values()), classes)
    unit = design.size or "assets"
    return tabulate(tallies, design.horizons, scale, classes, record, unit, design.level, kept)


def _until(network: Network, year: int, calendar: Calendar) -> Any:
    time = year + (1 - 1e-6) * calendar.dated
    if isinstance(network, Mapping):
        return {name: x.until(time) for name, x in network.items()}
    return network.until(time)


def _tallies(
    inventory: Inventory,
    fits: Mapping[str, Fit],
    origin: int,
    design: Design,
    rng: np.random.Generator,
) -> Iterator[tuple[str, Tally]]:
    """Of each rule and fit, on the assets rated at the origin that all can forecast."""
    start, size = inventory.in_years([origin])[:, 0], len(inventory.scale)
    forecasts = {name: _forecast(x, inventory, start >= 0, design, rng) for name, x in fits.items()}
    usable = np.all([start >= 0, *(x[0, :, 0] >= 0 for x, _ in forecasts.values())], axis=0)
    if left_out := int(((start >= 0) & ~usable).sum()):
        warn(
            f"{counted(left_out, 'asset')} rated in {origin} left out of every score, as a model "
            "cannot forecast them. Look for missing covariates and new categories.",
            DataWarning,
        )
    for name, matrix in _rules(inventory, origin).items():
        chances = np.stack(
            [np.linalg.matrix_power(matrix, h)[start] for h in design.horizons], axis=1
        )
        edges = chances.cumsum(axis=-1)[..., :-1].transpose(2, 0, 1).astype(np.float32, order="C")
        each = [
            (edges < rng.random(edges.shape[1:], np.float32)).sum(axis=0, dtype=np.int8)
            for _ in range(_FUTURES)
        ]
        forecasts[name] = np.array(each), chances
    end = np.where(usable[:, None], inventory.in_years(origin + design.horizons), np.int8(-1))
    weights = (end >= 0) * np.stack(
        [np.ones(len(end)), inventory.sizes[:, origin - inventory.calendar.first]]
    )[..., None]

    def totals(ratings: NDArray[np.int8]) -> Floats:
        """As (count or size, future, horizon, rating)."""
        by_horizon = [np.ascontiguousarray(ratings[..., [k]].clip(0)) for k in range(end.shape[1])]
        each = [
            [count_ratings(x, w[:, k].copy(), size) for k, x in enumerate(by_horizon)]
            for w in weights
        ]
        return np.array([np.concatenate(x, axis=1) for x in each])

    for name in (*RULES, *fits):
        futures, chances = forecasts[name]
        with np.errstate(divide="ignore"):
            logs = np.log(np.take_along_axis(chances, end.clip(0)[..., None], -1)[..., 0])
        logs = pd.DataFrame(np.where(end >= 0, logs, np.nan), inventory.ids)
        yield (
            name,
            Tally(
                totals(end[None])[:, 0], totals(futures), logs if design.log_scores else logs[:0]
            ),
        )


def _forecast(
    fit: Fit, inventory: Inventory, rated: Any, design: Design, rng: np.random.Generator
) -> tuple[NDArray[np.int8], Floats]:
    """Paths as (future, asset, horizon), with -1 for an asset that has none; and probabilities."""
    times, size, seed = (
        design.horizons.astype(float),
        len(inventory.scale),
        int(rng.integers(2**32)),
    )
    futures = np.full((_FUTURES, len(rated), len(times)), -1, np.int8)
    chances = np.full((len(rated), len(times), size), np.nan)
    if isinstance(fit.data, Mapping) and design.component != LOWEST:
        fit = fit.side(design.component or next(iter(fit.data)))

    def rows_of(side: Fit) -> pd.DataFrame:
        rows = Roster.of(model := deterioration(side), side.data).rows
        return rows[rows.index.isin(inventory.ids[rated]) & model.can_forecast(rows)]

    joint = isinstance(fit.data, Mapping)
    at = {name: rows_of(fit.side(name)) for name in fit.data} if joint else rows_of(fit)
    for request, rows in whole_assets(fit, at, PRESENT, _FUTURES, seed):
        places = inventory.ids.get_indexer(rows.index)
        for draws, source, found in paths(request, times):
            futures[draws, places[source]] = found[: len(futures[draws])]
        if design.log_scores and not joint:
            chances[places] = request.mean_chances(times[::-1])[:, ::-1]
    if design.log_scores and joint:  # the worst of several has only its paths, and half a one more
        counts = np.stack([(futures == k).sum(axis=0) for k in range(size)], axis=-1)
        chances = (counts + 0.5 / size) / (_FUTURES + 0.5)
    return futures, chances


def _rules(inventory: Inventory, origin: int) -> dict[str, Floats]:
    """The yearly matrix of each simple rule, from the years up to an origin."""
    known, size = (
        inventory.ratings[:, : max(origin - inventory.calendar.first + 1, 0)].astype(int),
        len(inventory.scale),
    )
    asset, year = np.nonzero((known[:, :-1] >= 0) & (known[:, 1:] >= 0))
    moves = known[asset, year], known[asset, year + 1], size
    counts = [
        smoothed_counts(*moves),
        smoothed_counts(*moves, recent_weights(year)),
        np.eye(size),
    ]
    return {name: x / x.sum(axis=1, keepdims=True) for name, x in zip(RULES, counts, strict=True)}
