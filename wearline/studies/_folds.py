"""Cross-validation, leaving out whole assets or groups."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from wearline.core._errors import FitWarning, WearlineError, check_count, listing, suggest, warn
from wearline.core._keywords import passes_options_to
from wearline.core._messages import Message, Option
from wearline.data.files._table import find_column
from wearline.data.inspections._parts import asset_column, rows_of, some_of
from wearline.diagnostics._compare import row_keys
from wearline.inference._many import fit_many, lasting_seed, run_tasks
from wearline.models._attach import intact_recipe
from wearline.studies._held_out import log_scores


@passes_options_to(fit_many)
def cross_validate(
    models: pm.Model | Mapping[Any, pm.Model],
    *,
    by: str | None = None,
    folds: int = 5,
    seed: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """K-fold cross-validation in which all the rows of an asset, or a group, are left out together.

    Parameters
    ----------
    models
        One factory's model, or several of the same rows by name. Their priors stay as they are.
    by
        The column of the units. The default is a model's group, or else the asset.
    folds
        How many. The units are dealt among them at random.
    seed, **options
        Those of `fit_many`.

    Returns
    -------
    pd.DataFrame
        The best first. ``elpd`` adds up each unit's joint log score, and ``difference`` is the gap
        to the best; their errors treat the units as independent. ``doubtful`` counts the folds
        whose fit has findings.
    """
    named = dict(models) if isinstance(models, Mapping) else {"model": models}
    recipes = {name: intact_recipe(model, "cross_validate") for name, model in named.items()}
    first = next(iter(recipes.values()))
    has_frailties = any(recipe.description.grouped is not None for recipe in recipes.values())
    if options.get("method") == "mle" and has_frailties:
        raise WearlineError(
            Message(
                "needs_draws",
                "A new group's frailty needs draws to average over. Use {method}.",
                method=Option("method", "laplace"),
            )
        )
    for name, recipe in recipes.items():
        if not np.array_equal(row_keys(recipe.data), row_keys(first.data)):
            raise WearlineError(
                f"{name!r} has other rows than the first model. Fit each once, and build all "
                "again from diagnostics.common_rows(fits)."
            )
    if len({x.description.likelihood(x.data).explains for x in recipes.values()}) > 1:
        raise WearlineError(
            "These models explain different things. Compare them by studies.backtest."
        )
    groups = (x.description.group for x in recipes.values())
    by = by or next(filter(None, groups), asset_column(first.data))
    rows = rows_of(first.data)
    column = None if by is None else find_column(by, rows.columns)
    if column is None:
        raise WearlineError(
            Message(
                "no_such_column",
                "{by} must name the column of assets or groups. {suggestion}",
                by=Option("by"),
                suggestion=suggest(by, rows),
            )
        )
    unit, names = pd.factorize(rows[column].astype(str), sort=True, use_na_sentinel=False)
    check_count("folds", folds, least=2)
    if folds > len(names):
        raise WearlineError(f"{column!r} has {len(names)} values, too few for {folds} folds.")
    for name, recipe in recipes.items():
        entry = recipe.description.likelihood(recipe.data).entry
        if (pd.Series(unit).groupby(entry).nunique() > 1).any():
            raise WearlineError(
                f"{column!r} parts rows that {name!r} takes together. Choose another."
            )

    seed = lasting_seed(seed, options.get("folder"))
    fold = (np.random.default_rng(seed).permutation(len(names)) % folds)[unit]
    tasks = {
        (name, k): (recipe.description, some_of(recipe.data, fold != k))
        for name, recipe in recipes.items()
        for k in range(folds)
    }
    fits = run_tasks(tasks, seed=seed, **options)
    scores = {x: np.full(len(names), np.nan) for x in named}
    doubtful = dict.fromkeys(named, 0)
    for (name, k), fit in fits.items():
        recipe = recipes[name]
        held = fold == k
        rng = np.random.default_rng([seed, k])
        scores[name][np.unique(unit[held])] = log_scores(
            recipe.description, recipe.data, fit.posterior, unit, held, rng
        )
        doubtful[name] += not fit.diagnose().ok

    each = pd.DataFrame(scores)
    total = each.sum(skipna=False)
    if total.isna().any():
        warn(
            f"The score of {listing(total.index[total.isna()])} is NaN: a fold's fit failed, or "
            "left a parameter that is not estimable. Use a simpler model, more folds, or a method "
            "that gives draws.",
            FitWarning,
        )
    gaps = each.sub(each[total.fillna(-np.inf).idxmax()], axis=0)
    table = {"elpd": total, "std_error": each.std(ddof=0) * np.sqrt(len(each))}
    table |= {
        "difference": gaps.sum(skipna=False),
        "difference_error": gaps.std(ddof=0) * np.sqrt(len(each)),
    }
    table["doubtful"] = pd.Series(doubtful)
    return pd.DataFrame(table).rename_axis("model").sort_values("elpd", ascending=False)
