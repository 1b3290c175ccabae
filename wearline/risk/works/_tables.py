"""The tables of a programme's result."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats
from wearline.core._errors import counted, listing
from wearline.core._labels import interval_names, interval_tails, product_index
from wearline.forecast._shares import Classes
from wearline.risk._measures import cvar
from wearline.risk.works._money import without_rounding
from wearline.risk.works._prices import Pricing, Tuning
from wearline.risk.works._problem import Problem
from wearline.risk.works._queues import Queue, line_of
from wearline.risk.works._rules import by_saving, savings
from wearline.risk.works._simulation import Outcome
from wearline.risk.works._ties import Precedence, describe_ties


def rules_table(
    outcomes: Mapping[str, Outcome], losses: Mapping[str, Floats], bound: float, level: float
) -> pd.DataFrame:
    """A row for each rule, with the share by which its loss exceeds the bound.

    No expected loss is under the bound. So where the mean of the paths is, it has erred by at least
    that much, even if too few of them had a loss for their spread to show it.
    """
    unit = bound if bound > 0 else np.nan
    rows = []
    for name, loss in losses.items():
        std_error = loss.std(ddof=1) / np.sqrt(len(loss))
        excess = loss.mean() / unit - 1
        row = {
            "loss": loss.mean(),
            "std_error": std_error,
            "cvar": cvar(loss, level),
            "gap": np.maximum(excess, 0),
            "spending": outcomes[name].spending.mean(),
            "gap_error": np.maximum(std_error / unit, -excess),
        }
        rows.append(row)
    return pd.DataFrame(rows, pd.Index(losses, name="rule"))


def first_works(
    pricing: Pricing, queue: Queue, tuning: Tuning, precedence: Precedence
) -> tuple[pd.DataFrame, str]:
    """The first year's works in their order, those that are committed first; and their ties."""
    problem = pricing.problem
    stock = problem.stock
    chosen, paid = queue.funded(0, stock.likeliest, problem.budgets[0])
    line = line_of(problem, by_saving(pricing, tuning), 0)
    # An asset that gets a dearer work has not gone without.
    is_funded = (chosen[line.asset] > 0) & (paid[line.asset] >= queue.costs[: queue.edges[1]])
    in_line = pd.DataFrame({"asset": line.asset, "rating": line.rating, "action": line.action})
    ties = describe_ties(in_line.assign(merit=line.merit, funded=is_funded), precedence)

    committed = problem.committed[problem.committed["year"] == 0]
    assets = np.r_[committed["asset"], line.asset[chosen[line.asset] == line.action]].astype(int)
    chosen[committed["asset"]] = committed["action"]
    paid[committed["asset"]] = committed["cost"]
    values, lane = pricing.values(tuning)
    saved_by_action = savings(problem, values[0, lane[assets]], 0, assets)[..., 0]
    saved = saved_by_action[np.arange(len(assets)), chosen[assets]]
    works = {
        "rating": stock.scale.decode(stock.likeliest[assets]),
        "action": np.array(problem.actions.names, object)[chosen[assets]],
        "size": stock.sizes[assets],
        "cost": paid[assets],
        "saves": saved * stock.sizes[assets],
        "total_cost": without_rounding(paid[assets].cumsum(), problem.granted[0]),
    }
    if len(committed):
        works["committed"] = np.arange(len(assets)) < len(committed)
    return pd.DataFrame(works, stock.ids[assets].rename("asset")), ties


def by_year_table(
    outcomes: Mapping[str, Outcome], shares: Mapping[str, Floats], classes: Classes, level: float
) -> pd.DataFrame:
    """The spending and the shares of every rule in every year, with their intervals."""
    blocks = []
    for name, outcome in outcomes.items():
        spending = np.pad(outcome.spending, [(0, 0), (0, 1)], constant_values=np.nan)
        figures = np.dstack([spending, shares[name]])
        ends = np.quantile(figures, interval_tails(level), axis=0)
        statistics = np.stack([figures.mean(axis=0), *ends], axis=-1)
        blocks.append(statistics.reshape(len(statistics), -1))
    index = product_index(rule=list(outcomes), year=range(len(blocks[0])))
    columns = product_index(
        figure=["spending", *classes.names], statistic=["mean", *interval_names(level)]
    )
    return pd.DataFrame(np.vstack(blocks), index, columns)


def too_large_table(problem: Problem) -> pd.DataFrame:
    """The assets for which, in some rating, no work fits into any year's budget."""
    stock = problem.stock
    cheapest = problem.actions.costs[1:].min(axis=0)
    has_work = np.isfinite(cheapest)
    needs = stock.sizes * cheapest[has_work].max(initial=0)
    most_money = problem.budgets.max()
    large = np.flatnonzero((needs > most_money) & (most_money > 0))
    large = large[np.argsort(-stock.sizes[large], kind="stable")]
    is_beyond = has_work & (stock.sizes[large, None] * cheapest > most_money)
    labels = np.array(stock.scale.labels, object)
    table = {
        "size": stock.sizes[large],
        "in ratings": [listing(labels[ratings], 50) for ratings in is_beyond],
        "needs": needs[large],
    }
    return pd.DataFrame(table, stock.ids[large].rename("asset"))


def about_too_large(too_large: pd.DataFrame) -> str:
    """A sentence on the assets that no budget can always repair, or nothing."""
    if not len(too_large):
        return ""
    return (
        f"For {counted(len(too_large), 'asset')} ({listing(too_large.index, 5)}), a rating comes "
        "in which no work fits into any year's budget. Such an asset needs money of its own, or "
        "to be split into parts."
    )
