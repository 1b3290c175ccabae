"""Cross-validation, leaving out whole assets or groups."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import logsumexp

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._draws import draw_count, thinned
from wearline.core._errors import WearlineError, check_count, suggest
from wearline.core._keywords import passes_options_to
from wearline.core._protocols import Data, Description, Grouped
from wearline.data.files._table import find_column
from wearline.data.inspections._parts import asset_column, rows_of, some_of, weights_of
from wearline.diagnostics._compare import row_keys
from wearline.diagnostics._pointwise import by_unit
from wearline.inference._many import fit_many, lasting_seed, run_tasks
from wearline.models._attach import intact_recipe
from wearline.studies._unseen_groups import marginal_logp

_DRAWS = 1000
_DRAWS_WITH_UNSEEN_GROUPS = 250  # each of which takes several samples of their frailties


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
    if options.get("method") == "mle" and any("frailty" in x.named_vars for x in named.values()):
        raise WearlineError(
            "A new group's frailty needs draws to average over. Use method='laplace'."
        )
    for name, recipe in recipes.items():
        if not np.array_equal(row_keys(recipe.data), row_keys(first.data)):
            raise WearlineError(
                f"{name!r} has other rows than the first model. Build all from the data of the "
                "one with the fewest, or from diagnostics.common_rows."
            )
    if len({x.description.likelihood(x.data).explains for x in recipes.values()}) > 1:
        raise WearlineError(
            "These models explain different things. Compare them by studies.backtest."
        )
    groups = (getattr(x.description, "group", None) for x in recipes.values())
    by, rows = by or next(filter(None, groups), asset_column(first.data)), rows_of(first.data)
    if by is None or (column := find_column(by, rows.columns)) is None:
        raise WearlineError(f"by= must name the column of assets or groups. {suggest(by, rows)}")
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
    scores, doubtful = {x: np.full(len(names), np.nan) for x in named}, dict.fromkeys(named, 0)
    for (name, k), fit in fits.items():
        held, own = np.unique(unit[fold == k], return_inverse=True)
        description, data = recipes[name].description, recipes[name].data
        unseen = _in_unseen_groups(description, data, unit)[fold == k]
        rng = np.random.default_rng([seed, k])
        scores[name][held] = _log_scores(
            description, some_of(data, fold == k), fit.posterior, own, unseen, rng
        )
        doubtful[name] += not fit.diagnose().ok

    each = pd.DataFrame(scores)
    total = each.sum(skipna=False)
    gaps = each.sub(each[total.fillna(-np.inf).idxmax()], axis=0)
    table = {"elpd": total, "std_error": each.std(ddof=0) * np.sqrt(len(each))}
    table |= {
        "difference": gaps.sum(skipna=False),
        "difference_error": gaps.std(ddof=0) * np.sqrt(len(each)),
    }
    table["doubtful"] = pd.Series(doubtful)
    return pd.DataFrame(table).rename_axis("model").sort_values("elpd", ascending=False)


def _in_unseen_groups(description: Description, data: Data, unit: Integers) -> Mask:
    """The rows whose group lies within one unit, so that a fit without the unit never saw it."""
    if not isinstance(description, Grouped) or description.group is None:
        return np.zeros(len(unit), bool)
    group = description.group_of_rows(data)
    # A history that passes from one group to another ties their frailties together.
    spans = pd.Series(group).groupby(description.likelihood(data).entry).transform("nunique")
    rows = pd.DataFrame({"units": unit, "spans": spans}).groupby(group)
    return (
        (rows["units"].transform("nunique") == 1) & (rows["spans"].transform("max") == 1)
    ).to_numpy()


def _log_scores(
    description: Any,
    data: Data,
    posterior: xr.Dataset,
    unit: Integers,
    unseen: Mask,
    rng: np.random.Generator,
) -> Floats:
    """The joint log score of each unit of some held-out data."""
    posterior = thinned(posterior, _DRAWS_WITH_UNSEEN_GROUPS if unseen.any() else _DRAWS)
    scores = np.empty(unit.max() + 1)
    if unseen.any():
        part, of_unseen = some_of(data, unseen), np.zeros((draw_count(posterior), len(scores)))
        first_rows = np.unique(description.group_of_rows(part), return_index=True)[1]
        by_group = marginal_logp(description, part, posterior, rng)
        np.add.at(of_unseen.T, unit[unseen][first_rows], by_group.T)
    for units, logp in by_unit(description, data, posterior, unit, weights_of(data) * ~unseen):
        logp = logp + (of_unseen[:, units] if unseen.any() else 0)
        scores[units] = logsumexp(logp, axis=0) - np.log(len(logp))
    return scores
