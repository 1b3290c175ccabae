"""What to do with an asset in each rating, over its life."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats
from wearline.core._checks import check_number, finite
from wearline.core._draws import thinned
from wearline.core._errors import WearlineError, check_count, check_level, suggest
from wearline.core._fits import FitLike, is_fit
from wearline.core._keywords import checks_keywords
from wearline.core._scale import Label, Scale, ScaleLike
from wearline.core.environment._tables import Tables
from wearline.forecast._request import deterioration
from wearline.risk._attitudes import MEAN, CVaR, MeanCVaR, Measure, check_measure
from wearline.risk._sources import HazardSource, by_rating, one_asset_hazards
from wearline.risk._upkeep import Upkeep

NOTHING = "nothing"
_MOST_PENALISED_YEARS = 1000


@dataclass(frozen=True, repr=False)
class RepairPolicy(Tables):
    """The result of `repair_policy`. `plots.cost_risk` draws its frontier.

    Attributes
    ----------
    actions
        For each rating: the best ``action`` now, its ``risk``, and for each action the
        probability that it would be best if the parameters were known.
    frontier
        The mean and CVaR of the life-cycle cost under the policy chosen, under more and less
        cautious ones, and under rules of thumb. ``efficient`` marks those that none beats in both.
    schedule
        The best action by year and rating. It changes as the horizon nears.
    cost
        Simulated discounted life-cycle costs under the policy.
    """

    actions: pd.DataFrame
    frontier: pd.DataFrame
    _schedule: pd.DataFrame
    _cost: xr.DataArray

    @property
    def schedule(self) -> pd.DataFrame:
        """See the class."""
        return self._schedule

    @property
    def cost(self) -> xr.DataArray:
        """See the class."""
        return self._cost


@checks_keywords
def repair_policy(
    fit: HazardSource,
    costs: Mapping[str, Any],
    *,
    restores: Mapping[str, Label] | None = None,
    penalty: Any = None,
    discount_rate: float = 0.04,
    interval: float = 2,
    horizon: float = 100,
    measure: Measure = MEAN,
    level: float = 0.9,
    at: Mapping[str, Any] | None = None,
    start: Label | None = None,
    scale: ScaleLike | None = None,
    draws: int = 200,
    paths: int = 10_000,
    seed: int | None = 0,
) -> RepairPolicy:
    """The best action in each rating, for an asset that is inspected and acted on at intervals.

    Parameters
    ----------
    fit
        A fit with constant hazards; or plain hazards, with ``scale`` for their ratings.
    costs
        For each action: one cost, a list by rating, or a dict of the ratings where it is allowed.
        They are paid when the work is done. ``"nothing"`` leaves the asset alone, and is free
        unless it is listed. A cost listed for it is paid once for each inspection, however far
        apart those are, so give what a poor rating costs as ``penalty``.
    restores
        The rating that each action restores. An action that is a kind of repair in a fit of
        `repair_recovery` needs none: it follows the fitted matrix.
    penalty
        The loss for each year spent in a rating, as a list or a dict, such as ``{4: 15, 3: 60}``.
        As in `programme` it is paid by the rating at each year's end, inspected or not. An interval
        that is not in whole years is cut into equal parts of less than a year.
    discount_rate, interval, horizon
        A share a year, and years. Works are done at the inspections, the first of which is now.
    measure
        Iterated at each inspection. It takes the penalties between two inspections at their mean,
        given the ratings found at both. The simulated lives pay them year by year.
    level
        Of the frontier's CVaR.
    at, start
        The asset's covariates, and its rating now. The defaults are the typical asset, new.
    draws, paths, seed
        How many of the fit's draws to use, and how many lives to simulate.
    scale
        The ratings from best to worst. Needed only if ``fit`` is plain hazards.

    Returns
    -------
    RepairPolicy
        The actions, and their life-cycle costs in the unit of ``costs``.
    """
    check_measure(measure)
    check_level(level)
    check_count("paths", paths)
    check_number("discount_rate", discount_rate, 0, 1)
    check_number("interval", interval, above=True)
    check_number("horizon", horizon, interval, 1e4 * interval)
    rates, levels = one_asset_hazards(fit, scale, draws, at)
    costs = {NOTHING: 0, **costs}
    table = np.array([by_rating(f"costs[{a!r}]", x, levels, np.inf) for a, x in costs.items()])
    if (stuck := np.isinf(table).all(axis=0)).any():
        raise WearlineError(
            f"No action is allowed in rating {levels.labels[stuck.argmax()]}. Give one a cost."
        )
    posterior = thinned(cast(FitLike, fit).posterior, draws) if is_fit(fit) else None
    effects = action_effects(fit, list(costs), restores or {}, levels, posterior, len(rates))
    upkeep = Upkeep.of(
        rates,
        effects,
        table,
        penalty=_yearly_penalty(penalty, levels, horizon),
        interval=interval,
        horizon=horizon,
        discount_rate=discount_rate,
    )
    periods = len(upkeep.periods)

    names, ratings = np.array(list(costs), object), pd.Index(levels.labels, name="rating")
    policy, risk = upkeep.policy(measure)
    known = upkeep.best_if_known(measure)
    actions = pd.DataFrame({"action": names[policy[0]], "risk": risk}, ratings)
    for k, name in enumerate(names):
        actions[f"p_best[{name}]"] = (known == k).mean(axis=0)

    rivals = {"chosen": policy}
    for weight in (0, 0.05, 0.2, 0.5, 1):
        rivals[f"iterated CVaR, weight {weight:g}"] = upkeep.policy(MeanCVaR(level, weight))[0]
    place = np.arange(len(levels))
    for a, k in np.argwhere(np.isfinite(table[1:, 1:])) + 1:
        rule = np.where(
            (place >= k) & np.isfinite(table[a]), a, table.argmin(axis=0) * np.isinf(table[0])
        )
        rivals[f"{names[a]} from rating {levels.labels[k]}"] = np.tile(rule, (periods, 1))
    first = 0 if start is None else levels.position(start, "start")
    uniform = np.random.default_rng(seed).random((upkeep.step_count, paths))
    lives = {name: upkeep.simulate(x, first, uniform) for name, x in rivals.items()}
    frontier = pd.DataFrame(
        [(x.mean(), CVaR(level)(x)) for x in lives.values()], list(lives), ["mean", "cvar"]
    )
    x = frontier.to_numpy()
    beaten = (x[:, None] >= x).all(axis=2) & (x[:, None] > x).any(axis=2)
    frontier["efficient"] = ~beaten.any(axis=1)
    schedule = pd.DataFrame(
        names[policy], pd.Index(interval * np.arange(periods), name="year"), ratings
    )
    cost = xr.DataArray(lives["chosen"], dims="path", name="life_cycle_cost")
    return RepairPolicy(
        actions, frontier.sort_values("mean", kind="stable").rename_axis("policy"), schedule, cost
    )


def _yearly_penalty(penalty: Any, scale: Scale, horizon: float) -> Floats:
    """The penalty of each rating, checked."""
    if penalty is None:
        return np.zeros(len(scale))
    if horizon > _MOST_PENALISED_YEARS:
        raise WearlineError(
            f"With a penalty, horizon is at most {_MOST_PENALISED_YEARS:,} years, not "
            f"{horizon:g}. It counts from now, and is no calendar year."
        )
    penalties = by_rating("penalty", penalty, scale, 0)
    if penalties.min() < 0:
        raise WearlineError(
            f"penalty must be 0 or more in every rating, as in {{{scale.labels[-1]!r}: 1}}."
        )
    return penalties


def action_effects(
    fit: Any,
    actions: list[str],
    restores: Mapping[str, Label],
    scale: Scale,
    posterior: Any,
    count: int,
) -> Floats:
    """What each action does at once, as (draw, action, rating, restored)."""
    repairs = deterioration(fit).repairs if is_fit(fit) else None
    kinds = [] if repairs is None else list(repairs.kinds)
    for name in restores.keys() - actions[1:]:
        raise WearlineError(
            f"restores names {name!r}, which has no cost. {suggest(name, actions[1:])}"
        )
    eye, effects = np.eye(len(scale)), np.empty((count, len(actions), len(scale), len(scale)))
    for k, name in enumerate(actions):
        if name in restores or name == NOTHING:
            best = scale.position(restores[name], "restores") if k else len(scale)
            effects[:, k] = eye[np.minimum(np.arange(len(scale)), best)]
        elif name in kinds:
            fitted = posterior["recovery"].sel(repair=name).values
            fitted = finite(f"The fit's recovery by {name!r}", fitted)
            effects[:, k] = fitted.reshape(count, *eye.shape)
        else:
            raise WearlineError(
                f"What does {name!r} do? Give the rating that it leaves, as restores="
                f"{{{name!r}: {scale.labels[0]!r}}}."
                + (f" The fit knows {kinds}." if kinds else "")
            )
    return effects
