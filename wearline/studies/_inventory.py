"""Fit up to each of many years, and score the inventory that followed, repairs included."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.core._classes import Poor, poor_ratings
from wearline.core._errors import DataError, DataWarning, WearlineError, counted, warn
from wearline.core._fits import capabilities_of
from wearline.core._messages import Message, Option, message_of
from wearline.core._scale import Scale
from wearline.data.inspections._internal import ending_ratings, with_ends
from wearline.data.inspections._networks import Network, as_known_on, first_component
from wearline.forecast._record import Inventory, shares_on_record
from wearline.forecast._shares import Classes, ClassesLike, unit_of
from wearline.inference._many import fit_many
from wearline.inference._result import Fit
from wearline.kernels.chains._advance import count_ratings
from wearline.studies._inventory_forecasts import RULES, Occasion, by_fit, by_rules
from wearline.studies._inventory_scores import InventoryBacktest, Tally, tabulate

Maker: TypeAlias = Callable[[Any], Any]


@dataclass(frozen=True, kw_only=True)
class Design:
    """What is scored. Without ``log_scores`` only the totals are, which is far quicker."""

    origins: Sequence[int]
    horizons: Integers
    component: str | None
    classes: ClassesLike
    size: Any
    level: float = 0.9
    log_scores: bool = True


def classes_or_poor(classes: ClassesLike, poor: Poor | None, scale: Scale) -> ClassesLike:
    """The classes that a study was given, of which ``poor`` is short for one named so."""
    if poor is None:
        return classes
    if classes is not None:
        raise WearlineError(
            Message(
                "classes_and_poor",
                "{poor} is short for {classes} with one class. Give only one of them.",
                poor=Option("poor"),
                classes=Option("classes"),
            )
        )
    return {"poor": poor_ratings(poor, scale)}


def backtest_inventory(
    parts: Mapping[Any, Network],
    models: Mapping[str, Maker],
    design: Design,
    show: Callable[[int], None],
    seed: int | None,
    **options: Any,
) -> InventoryBacktest:
    """Fit each part of a network by itself, and score their total.

    The parts share a timeline. ``show`` is told how many origins are done. The fits are kept only
    if there is one part.
    """
    inventories = {key: Inventory.of(x, design.component, design.size) for key, x in parts.items()}
    first = next(iter(inventories.values()))
    classes = Classes.parse(design.classes, first.scale)
    for origin in design.origins:
        check_origin(origin, design.horizons, first.years)
    rng = np.random.default_rng(seed)
    tallies: dict[tuple[str, int], Tally] = {}
    kept: dict[tuple[str, int], Fit] = {}

    for done, origin in enumerate(design.origins, 1):
        known = as_known_on(parts, first.timeline.end_of(origin))
        rated = {
            key: known[key] for key, x in inventories.items() if x.in_years([origin]).max() >= 0
        }
        fits = _fits(rated, models, origin, len(parts) > 1, seed, options)
        for key in rated:
            inventory = inventories[key].keeping(_ends(fits[key], parts[key]))
            if len(parts) == 1:
                kept |= {(name, origin): fit for name, fit in fits[key].items()}
            rated_then = inventories[key].in_years([origin])[:, 0] >= 0
            occasion = Occasion(inventory, origin, design.horizons, rated_then)
            for name, tally in _tallies(occasion, fits[key], design, rng):
                tallies[name, origin] = tally.joined(tallies.get((name, origin)))
        show(done)
    record = shares_on_record(list(inventories.values()), classes)
    unit = unit_of(design.size)
    return tabulate(
        tallies, design.horizons, first.scale, classes, record, unit, design.level, kept
    )


def check_origin(origin: int, horizons: Integers, years: range) -> None:
    """Raise unless the records have that year, and one to score after it."""
    if origin not in years or origin + horizons.min() not in years:
        raise DataError(
            Message(
                "origin_out_of_range",
                "{option} leaves no year to {purpose}: the whole years on record are {first} to "
                "{last}. Give {direction} years.",
                option=Option("origins", origin),
                purpose="fit" if origin < years[0] else "score",
                first=years[0],
                last=years[-1],
                direction="later" if origin < years[0] else "earlier",
            )
        )


def _fits(
    known: Mapping[Any, Network],
    models: Mapping[str, Maker],
    origin: int,
    name_parts: bool,
    seed: int | None,
    options: Mapping[str, Any],
) -> dict[Any, dict[str, Fit]]:
    """By part and by model. A warning about a fit names it by its label."""
    occasions = {
        key: f"up to {origin} for {key}" if name_parts else f"up to {origin}" for key in known
    }
    labels = {}
    made = {}
    for key, network in known.items():
        for name, make in models.items():
            label = f"{name} {occasions[key]}"
            labels[key, name] = label
            try:
                made[label] = make(network)
            except WearlineError as error:
                raise type(error)(message_of(error).placed(label)) from None
    unfitted = {label: x for label, x in made.items() if isinstance(x, pm.Model)}
    fits = fit_many(unfitted, seed=seed, progress=False, **options)
    made |= fits
    for (key, name), label in labels.items():
        if not isinstance(made[label], Fit):
            reason = fits.failed.get(label, "It gave neither a model nor a Fit.")
            raise WearlineError(
                Message(
                    "fit_failed",
                    "{name!r} cannot be fitted {occasion}. {reason}",
                    name=name,
                    occasion=occasions[key],
                    reason=reason,
                )
            )
    return {key: {name: made[labels[key, name]] for name in models} for key in known}


def _ends(fits: Mapping[str, Fit], network: Network) -> list[int]:
    """The ratings at which some model knows the records to stop."""
    models = [capabilities_of(fit).deterioration for fit in fits.values()]
    ends = {k for x in models if x is not None for k in x.ends_of_life}
    return ending_ratings(with_ends(first_component(network), tuple(sorted(ends))))


def _tallies(
    occasion: Occasion, fits: Mapping[str, Fit], design: Design, rng: np.random.Generator
) -> Iterator[tuple[str, Tally]]:
    """Of each rule and fit, on the assets rated at the origin that all can forecast."""
    inventory = occasion.inventory
    expected = {
        name: by_fit(fit, occasion, design.component, design.log_scores, int(rng.integers(2**32)))
        for name, fit in fits.items()
    }
    usable = np.all([occasion.rated, *(x.futures[0, :, 0] >= 0 for x in expected.values())], axis=0)
    left_out = int((occasion.rated & ~usable).sum())
    if left_out:
        warn(
            f"{counted(left_out, 'asset')} rated in {occasion.origin} left out of every score, as "
            "a model cannot forecast them. Look for missing covariates and new categories.",
            DataWarning,
        )
    expected |= dict(by_rules(occasion, rng))
    came = inventory.in_years(occasion.origin + occasion.horizons)
    came = np.where(usable[:, None], came, np.int8(-1))
    sizes = inventory.sizes[:, inventory.years.index(occasion.origin)]
    weights = (came >= 0) * np.stack([np.ones(len(came)), sizes])[..., None]
    observed = _totals(came[None], weights, len(inventory.scale))[:, 0]

    for name in (*RULES, *fits):
        futures, chances = expected[name]
        with np.errstate(divide="ignore"):
            logs = np.log(np.take_along_axis(chances, came.clip(0)[..., None], -1)[..., 0])
        by_asset = pd.DataFrame(np.where(came >= 0, logs, np.nan), inventory.ids)
        totals = _totals(futures, weights, len(inventory.scale))
        yield name, Tally(observed, totals, by_asset if design.log_scores else by_asset[:0])


def _totals(ratings: NDArray[np.int8], weights: Floats, size: int) -> Floats:
    """From (future, asset, horizon), to (count or size, future, horizon, rating)."""
    by_horizon = [np.ascontiguousarray(ratings[..., [k]].clip(0)) for k in range(ratings.shape[2])]
    each = [
        [count_ratings(x, weight[:, k].copy(), size) for k, x in enumerate(by_horizon)]
        for weight in weights
    ]
    return np.array([np.concatenate(x, axis=1) for x in each])
