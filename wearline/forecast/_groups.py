"""Comparisons: of groups with one another, and of treated assets with untreated ones."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._deterioration import Deterioration
from wearline.core._errors import (
    WearlineError,
    check_choice,
    check_level,
    listing,
    not_estimable,
    suggest,
)
from wearline.core._fits import FitLike
from wearline.core._keywords import checks_keywords
from wearline.core._labels import interval_ends, interval_names, interval_tails
from wearline.core._messages import Call, Message, Option
from wearline.core._scale import Label
from wearline.data.files._table import find_column
from wearline.forecast._life import hazards
from wearline.forecast._request import deterioration

OneAsset: TypeAlias = Mapping[str, Any] | pd.Series | pd.DataFrame

_CHUNK_VALUES = 2**22


def frailties(fit: FitLike, group: str | None = None) -> xr.DataArray:
    """The draws of some groups' frailties, along ``group``. The default is the model's first."""
    terms = {term.group: term for term in deterioration(fit).frailties}
    if not terms:
        raise WearlineError(
            Message(
                "no_groups",
                "This fit has no groups. Fit {call} to get them.",
                call=Call("mixed_hazard(data, group=…)"),
            )
        )
    if group is None:
        group = next(iter(terms))
    check_choice("group", group, terms)
    draws = fit.posterior[terms[group].variable]
    check_estimable(draws)
    return draws.rename({draws.dims[2]: "group"})


def check_estimable(frailty: xr.DataArray) -> None:
    """Raise unless the fit has a value for every frailty."""
    if frailty.isnull().any():
        raise not_estimable("The frailties")


@checks_keywords
def rank_groups(
    fit: FitLike,
    *,
    rating: Label | None = None,
    share: float = 0.1,
    level: float = 0.9,
    group: str | None = None,
) -> pd.DataFrame:
    """The groups from fastest to slowest, by how much faster than their covariates explain.

    Parameters
    ----------
    fit
        Of a model with a `Frailty`.
    rating
        Whose frailty to rank by, if there is one for each rating.
    share
        The part of the groups that counts as the fastest.
    level
        The probability within the intervals.
    group
        Which frailty, by its column, if the model has several. The default is the first.

    Returns
    -------
    pd.DataFrame
        For each group its ``rank`` and mean ``frailty``, a multiplier of the hazards; an interval
        for that; and ``p_fastest``, the probability of being among the fastest. After ``"mle"``
        there is only the conditional mean.
    """
    check_level(level)
    if not 0 < share < 1:
        raise WearlineError(f"share must lie strictly between 0 and 1, not {share!r}.")
    frailty = frailties(fit, group)
    if ("rating" in frailty.dims) != (rating is not None):
        raise WearlineError(
            Message(
                "rating_of_frailty",
                "Give {rating} if, and only if, the model has {per_rating}.",
                rating=Option("rating"),
                per_rating=Option("per_rating", True),
            )
        )
    if rating is not None:
        place = deterioration(fit).scale.position(rating, "rating")
        if place == frailty.sizes["rating"]:
            raise WearlineError(
                f"The worst rating, {rating!r}, is never left, so it has no frailty."
            )
        frailty = frailty.isel(rating=place)

    draws = frailty.values.reshape(-1, frailty.sizes["group"])
    table = pd.DataFrame({"frailty": draws.mean(axis=0)}, index=frailty.get_index("group"))
    if fit.method != "mle":
        pieces = -(-draws.size // _CHUNK_VALUES)
        ends = [interval_ends(part, level) for part in np.array_split(draws, pieces, axis=1)]
        table[interval_names(level)] = np.vstack(ends)
        top = max(1, round(share * len(table)))
        hits = np.zeros(len(table))
        for part in np.array_split(draws, pieces):
            hits += np.bincount(
                np.argpartition(-part, top - 1)[:, :top].ravel(), minlength=len(table)
            )
        table["p_fastest"] = hits / len(draws)
    table = table.sort_values("frailty", ascending=False, kind="stable")
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    return table


@checks_keywords
def treatment_effect(
    fit: FitLike,
    treated: OneAsset,
    untreated: OneAsset,
    *,
    at: OneAsset | None = None,
    level: float = 0.9,
) -> pd.DataFrame:
    """The effect of a technology on each rating, and on the whole life.

    It is a contrast of two fitted assets, and shows cause only as far as the treated and untreated
    were otherwise alike.

    Parameters
    ----------
    fit
        A deterioration model with constant hazards, and with draws.
    treated, untreated
        What tells the two apart: covariates, as ``{"coated": 1}`` and ``{"coated": 0}``, or groups.
    at
        What they have in common, as a dict or one row of a table. The rest is as in the typical
        asset.
    level
        The probability within the intervals.

    Returns
    -------
    pd.DataFrame
        A row for each rating and one for ``"life"``: the ``hazard_ratio`` of treated to untreated,
        the probability ``p_slower`` that decay is slowed, and the ``years_gained``. Figures are
        posterior medians, each with an interval. For the life, the ratio is that of the mean rates
        of decay.
    """
    check_level(level)
    model = deterioration(fit)
    if fit.method == "mle":
        raise WearlineError(
            Message(
                "needs_draws",
                "An effect needs its uncertainty. Refit with {laplace} or 'nuts'.",
                laplace=Option("method", "laplace"),
            )
        )
    treated = _one_asset(model, treated, "treated")
    untreated = _one_asset(model, untreated, "untreated")
    if treated.keys() != untreated.keys() or treated == untreated:
        raise WearlineError("treated and untreated must give different values of the same columns.")
    shared = dict(model.typical)
    if at is not None:
        shared |= _one_asset(model, at, "at")
    stays = []
    for own in (treated, untreated):
        rates = hazards(fit, at=shared | own)
        each = 1 / rates.values.reshape(-1, rates.sizes["rating"])
        stays.append(np.column_stack([each, each.sum(axis=1)]))

    table = pd.DataFrame(index=pd.Index([*rates["rating"].values.tolist(), "life"], name="rating"))
    for name, draws in (
        ("hazard_ratio", stays[1] / stays[0]),
        ("years_gained", stays[0] - stays[1]),
    ):
        columns = [name, *(f"{name} {end}" for end in interval_names(level))]
        table[columns] = np.quantile(draws, [0.5, *interval_tails(level)], axis=0).T
    table.insert(3, "p_slower", (stays[0] > stays[1]).mean(axis=0))
    return table


def _one_asset(model: Deterioration, given: OneAsset, option: str) -> dict[str, Any]:
    """One asset's values under the model's own headers, however their letter case was typed."""
    if isinstance(given, pd.DataFrame):
        if len(given) != 1:
            raise WearlineError(f"{option} has {len(given):,} rows. Give one, for one asset.")
        cells = given.to_dict("records")[0]
    elif isinstance(given, Mapping | pd.Series):
        cells = dict(given)
    else:
        raise WearlineError(f"{option} must be a dict of covariates, not {given!r}.")
    known = [*model.typical, *model.defaults]
    values = {}
    for name, value in cells.items():
        header = find_column(str(name), known)
        if header is None and not isinstance(given, Mapping):
            continue  # a table may carry columns of its own, but a key was typed to be used
        if header is None:
            hint = suggest(str(name), known) if known else "It has no covariates."
            raise WearlineError(f"{option}: the model does not use {name!r}. {hint}")
        if header in values:
            raise WearlineError(f"{option} gives {header!r} twice. Leave one of them out.")
        if np.ndim(value):
            raise WearlineError("treated, untreated and at take one value for each column.")
        values[header] = value
    if cells and not values:
        raise WearlineError(f"{option} has none of the model's columns: {listing(known)}.")
    return values
