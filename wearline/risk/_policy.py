"""What to do with an asset in each rating, over its life."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats, Integers
from wearline.core._checks import check_number
from wearline.core._errors import WearlineError, check_count, check_level
from wearline.core._keywords import formerly
from wearline.core._messages import Message, joined
from wearline.core._scale import Label, Scale, ScaleLike
from wearline.core.environment._tables import Tables
from wearline.risk._attitudes import MEAN, CVaR, MeanCVaR, Measure, check_measure
from wearline.risk._by_rating import ByRating, by_rating
from wearline.risk._effects import NOTHING, action_effects
from wearline.risk._sources import HazardSource, one_asset
from wearline.risk._upkeep import Upkeep

_MOST_PENALISED_YEARS = 1000
_CAUTIONS = (0, 0.05, 0.2, 0.5, 1)  # the weights on the CVaR of the frontier's policies
_CLOSEST_HAZARDS = Message(
    "closest_hazards",
    "This model's hazards change with time. The actions, their risks and their probabilities of "
    "being best are those of the closest constant hazards, so another policy may do better. The "
    "frontier and the costs are simulated under the model itself.",
)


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
        The best action by year and rating. It changes as the last year nears.
    cost
        Simulated discounted life-cycle costs under the policy.
    note
        Whether the policy was planned on other hazards than the model's, and whether the model has
        moves up. Or empty.
    """

    actions: pd.DataFrame
    frontier: pd.DataFrame
    _schedule: pd.DataFrame
    _cost: xr.DataArray
    note: str = ""

    @property
    def schedule(self) -> pd.DataFrame:
        """The best action by year and rating."""
        return self._schedule

    @property
    def cost(self) -> xr.DataArray:
        """Simulated discounted life-cycle costs under the policy."""
        return self._cost


@formerly(horizon="years")
def repair_policy(
    fit: HazardSource,
    costs: Mapping[str, ByRating],
    *,
    restores: Mapping[str, Label] | None = None,
    penalty: ByRating | None = None,
    discount_rate: float = 0.04,
    interval: float = 2,
    years: float = 100,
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
        A fit of any model of hazards; or plain hazards, with ``scale`` for their ratings. Hazards
        that change with time are planned for as the closest constant ones, and simulated as they
        are.
    costs
        For each action: one cost, a list by rating, or a dict of the ratings where it is allowed.
        They are paid when the work is done. ``"nothing"`` leaves the asset alone, and is free
        unless it is listed. A cost listed for it is paid once for each inspection, however far
        apart those are, so give what a poor rating costs as ``penalty``.
    restores
        The rating that each action restores. An action that is a kind of repair in a fit of
        `repair_recovery` needs none: it follows the fitted matrix. A work restarts the time in the
        rating, and resets the age only if it restores the best rating.
    penalty
        The loss for each year spent in a rating, as a list or a dict, such as ``{4: 15, 3: 60}``.
        As in `programme` it is paid by the rating at each year's end, inspected or not. An interval
        that is not in whole years is cut into equal parts of less than a year.
    discount_rate, interval, years
        A share a year; the years between inspections; and the years ahead that count. Works are
        done at the inspections, the first of which is now.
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
    check_number("years", years, interval, 1e4 * interval)
    subject = one_asset(fit, at=at, scale=scale, draws=draws)
    levels = subject.scale
    costs = {NOTHING: 0, **costs}
    names = np.array(list(costs), object)
    upkeep = Upkeep.of(
        subject,
        costs=_cost_table(costs, levels),
        effects=action_effects(subject, list(costs), restores),
        penalty=_yearly_penalty(penalty, levels, years),
        start=0 if start is None else levels.position(start, "start"),
        interval=interval,
        years=years,
        discount_rate=discount_rate,
    )

    ratings = pd.Index(levels.labels, name="rating")
    policy, risk = upkeep.policy(measure)
    actions = pd.DataFrame({"action": names[policy[0]], "risk": risk}, ratings)
    best_by_draw = upkeep.best_if_known(measure)
    for action, name in enumerate(names):
        actions[f"p_best[{name}]"] = (best_by_draw == action).mean(axis=0)

    policies = {"chosen": policy, **_rivals(upkeep, list(costs), levels, level)}
    shared_seed = np.random.default_rng(seed).integers(2**63)
    lives = {
        name: upkeep.simulate(rival, paths, np.random.default_rng(shared_seed))
        for name, rival in policies.items()
    }
    inspections = pd.Index(interval * np.arange(len(policy)), name="year")
    return RepairPolicy(
        actions=actions,
        frontier=_frontier(lives, level),
        _schedule=pd.DataFrame(names[policy], inspections, ratings),
        _cost=xr.DataArray(lives["chosen"], dims="path", name="life_cycle_cost"),
        note=joined(["" if subject.wear.is_constant else _CLOSEST_HAZARDS, subject.note]),
    )


def _cost_table(costs: Mapping[str, ByRating], scale: Scale) -> Floats:
    """The costs as (action, rating), which are infinite where an action is not allowed."""
    table = np.array(
        [by_rating(f"costs[{name!r}]", cost, scale, np.inf) for name, cost in costs.items()]
    )
    is_stuck = np.isinf(table).all(axis=0)
    if is_stuck.any():
        raise WearlineError(
            f"No action is allowed in rating {scale.labels[is_stuck.argmax()]}. Give one a cost."
        )
    return table


def _yearly_penalty(penalty: ByRating | None, scale: Scale, years: float) -> Floats:
    """The penalty of each rating, checked."""
    if penalty is None:
        return np.zeros(len(scale))
    if years > _MOST_PENALISED_YEARS:
        raise WearlineError(
            f"With a penalty, years is at most {_MOST_PENALISED_YEARS:,}, not {years:g}. It counts "
            "from now, and is no calendar year."
        )
    penalties = by_rating("penalty", penalty, scale, 0)
    if penalties.min() < 0:
        raise WearlineError(
            f"penalty must be 0 or more in every rating, as in {{{scale.labels[-1]!r}: 1}}."
        )
    return penalties


def _rivals(upkeep: Upkeep, names: list[str], scale: Scale, level: float) -> dict[str, Integers]:
    """More and less cautious policies, and each work from each rating on, as (period, rating)."""
    rivals = {}
    for weight in _CAUTIONS:
        rivals[f"iterated CVaR, weight {weight:g}"], _ = upkeep.policy(MeanCVaR(level, weight))
    is_allowed = np.isfinite(upkeep.costs)
    otherwise = np.where(is_allowed[0], 0, upkeep.costs.argmin(axis=0))
    for action, first in np.argwhere(is_allowed[1:, 1:]) + 1:
        applies = (np.arange(len(scale)) >= first) & is_allowed[action]
        rule = np.where(applies, action, otherwise)
        name = f"{names[action]} from rating {scale.labels[first]}"
        rivals[name] = np.tile(rule, (len(upkeep.periods), 1))
    return rivals


def _frontier(lives: Mapping[str, Floats], level: float) -> pd.DataFrame:
    """Each policy's mean cost and CVaR, and whether no other beats it in both."""
    figures: Floats = np.array([(costs.mean(), CVaR(level)(costs)) for costs in lives.values()])
    is_no_better = np.all(figures[:, None] >= figures, axis=2)
    is_worse = (figures[:, None] > figures).any(axis=2)
    frontier = pd.DataFrame(figures, pd.Index(lives, name="policy"), ["mean", "cvar"])
    frontier["efficient"] = ~np.any(is_no_better & is_worse, axis=1)
    return frontier.sort_values("mean", kind="stable")
