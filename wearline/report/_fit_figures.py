"""The figures of a fit's briefing as tables and sentences, for the page and the terminal alike."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wearline.core._errors import listing
from wearline.core._fits import FitLike
from wearline.core._messages import Call, Message, Option, joined
from wearline.data.inspections._internal import roles_of
from wearline.forecast._effects import EffectFactor, effect_factors
from wearline.voi._briefing import Briefing, Shortlist


def named_ends(briefing: Briefing) -> str:
    """The ratings in which a life ends, such as '3', or 'burst or abandoned'."""
    return " or ".join(map(str, briefing.ends))


def span_of_life(briefing: Briefing) -> str:
    """The ratings between which a life runs, such as '9 to 3'."""
    return f"{briefing.fit.data.ratings[0]} to {named_ends(briefing)}"


def life_table(briefing: Briefing) -> pd.DataFrame:
    """The years in each rating and in all, with the rows named in words."""
    life = briefing.life
    stays = [f"in rating {rating}" for rating in life.ratings]
    return life.table.set_axis([*stays, f"expected life, {span_of_life(briefing)}"])


def effects_in_words(fit: FitLike) -> pd.DataFrame:
    """Each covariate's effect as a factor on the pace of decay. It is empty if there are none."""
    rows = [
        (effect.step.change, effect.step.where, _pace(effect)) for effect in effect_factors(fit)
    ]
    return pd.DataFrame(rows, columns=["an asset with", "where", "effect"])


def _pace(effect: EffectFactor) -> str:
    if not np.isfinite(effect.factor):
        return "not estimable"
    verb = "improves" if effect.step.improves else "decays"
    digits = 2 if np.log(effect.factor) < 0.2 else 1
    return (
        f"{verb} {effect.factor:.{digits}f} times as fast "
        f"({effect.low:.{digits}f} to {effect.high:.{digits}f})"
    )


class TailInWords(NamedTuple):
    """What is counted, the ``figures`` of its risk, and the ``cautions`` that go with them."""

    heading: str
    figures: str
    cautions: list[str]


def tail_in_words(briefing: Briefing) -> TailInWords:
    """The risk in the number of assets that reach the worst rating."""
    tail = briefing.tail_risk
    attrs = briefing.futures.attrs
    level = f"{100 * briefing.question.level:g}%"
    since = "their last inspection" if briefing.origin is None else f"{briefing.origin:.6g}"
    heading = (
        f"Assets in rating {named_ends(briefing)}, of {tail.assets:,.0f}, "
        f"{briefing.question.years:g} years after {since}, {attrs['assumes']}, "
        f"by {attrs['meaning']}"
    )
    figures = (
        f"expected {tail.expected:,.0f} (now {tail.now:,.0f}), "
        f"VaR {level} {tail.var:,.0f}, CVaR {level} {tail.cvar:,.1f}"
    )
    return TailInWords(heading, figures, _cautions(briefing))


def _cautions(briefing: Briefing) -> list[str]:
    cautions: list[str] = []
    notes = briefing.census.notes()
    if notes:
        cautions.append(joined(notes))
    not_forecast = briefing.tail_risk.not_forecast
    if not_forecast > 0.5:
        cautions.append(
            f"The forecast lacks {not_forecast:,.0f} of the standing assets, whose covariates "
            "or place cannot be used."
        )
    roles = roles_of(briefing.fit.data)
    if roles.asset is None:
        counts_as = "one asset" if roles.weight is None else "as many assets as its weight"
        cautions.append(f"Each pair counts as {counts_as}, since no column of ids was named.")
    if briefing.fit.method == "mle":
        cautions.append(
            Message(
                "estimates_taken_as_known",
                "This leaves out the uncertainty of the estimates; {method} counts it.",
                method=Option("method", "nuts"),
            )
        )
    return cautions


def basis_of_inspections(briefing: Briefing) -> Message:
    """What the list of inspections rests on, with no full stop."""
    template = (
        "Inspect next year, if a repair costs 1, reaching rating {ends} within {years:g} years "
        "costs {failure_cost:g},\nand one rating in ten is off by one"
    )
    if roles_of(briefing.fit.data).asset is None:
        template += ".\nWithout ids, an asset goes by its row in {latest}, from 0"
    return Message(
        "basis_of_inspections",
        template,
        ends=named_ends(briefing),
        years=briefing.question.years,
        failure_cost=briefing.question.failure_cost,
        latest=Call("fit.data.latest"),
    )


def names_of_the_tied(shortlist: Shortlist) -> list[str]:
    """A name such as 'any 5 of 40' for each row of assets that tie."""
    if shortlist.tie is None:
        return []
    places = shortlist.tie.places
    return [
        f"any {min(places, count):,.10g} of {count:,.10g}" for count in shortlist.tied["assets"]
    ]


def inspection_table(shortlist: Shortlist) -> pd.DataFrame:
    """The assets to inspect. Those of equal value that do not all fit share a row by rating."""
    table = shortlist.certain
    if shortlist.tie is not None:
        tied = shortlist.tied.set_axis(names_of_the_tied(shortlist))
        table = pd.concat([table, tied]) if len(table) else tied
    columns = ["rating", "value", "otherwise"]
    if shortlist.is_weighted:
        columns.append("assets")
    return table[columns].rename_axis("asset")


def about_the_tie(shortlist: Shortlist) -> str:
    """A sentence on the assets of equal value at the foot of the list, if there are any."""
    if shortlist.tie is None:
        return ""
    return f"{shortlist.tie.sentence} They are {listing(shortlist.tie.rows.index, 5)}."
