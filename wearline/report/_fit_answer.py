"""The answer of a fit of hazards, in plain words."""

import numpy as np
import pandas as pd

from wearline.core._errors import WearlineError, listing
from wearline.core._fits import FitLike, capabilities_of
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import roles_of
from wearline.diagnostics._predictive import LEAST_P
from wearline.forecast._request import deterioration
from wearline.report._answer import Answer, joined, percent, with_range
from wearline.report._briefing import Briefing


def answer(briefing: Briefing) -> Answer:
    """Of a deterioration model; of a copula's first side; or only the checks of any other."""
    linked = capabilities_of(briefing.fit).linked
    own = briefing
    if linked is not None:
        own = Briefing(briefing.fit.side(next(iter(linked.sides))), briefing.question)
    if capabilities_of(own.fit).deterioration is None:
        return Answer("", "", "", trust(briefing), briefing.verdict.ok)
    try:
        today, ahead = _today_and_ahead(own)
    except WearlineError as error:
        today, ahead = "", f"No forecast can be made. {error}"
    return Answer(today, ahead, _advice(own), trust(briefing), briefing.verdict.ok)


def _today_and_ahead(briefing: Briefing) -> tuple[str, str]:
    futures, years, origin = briefing.futures, briefing.question.years, briefing.origin
    now, then = briefing.ended
    total = briefing.census.asset_count
    recorded = briefing.census.counts[deterioration(briefing.fit).moves.target(None)].sum()
    worst, same = "the worst rating", "that rating"
    if len(briefing.ends) > 1:
        worst, same = "a final rating", "one of those"
    today = (
        f"Of {total:,.0f} assets "
        f"{'as last inspected' if origin is None else f'in {np.floor(origin):.0f}'}, "
        f"{recorded:,.0f} ({percent(recorded / total)}) are in {worst}, {briefing.named_ends}, "
        "on record."
    )
    if abs(float(now.mean()) - recorded) >= 0.5:
        today += f" The model estimates that {float(now.mean()):,.0f} are truly there by now."
    if briefing.fit.data.records is None:
        today += " The file holds pairs of inspections, and each pair counts as one asset here."
    ahead = (
        f"{futures.attrs['assumes'].capitalize()}, {with_range(then, '{:,.0f}'.format)} will be in "
        f"{same} in {years:g} years."
    )
    life = briefing.life[1].iloc[-1]
    if np.isfinite(life).all():
        ends = f" ({life['5%']:,.0f} to {life['95%']:,.0f})" if "5%" in life else ""
        span = str(life.name).removeprefix("expected life, ")
        ahead += f" A typical asset takes {life.iloc[0]:,.0f} years{ends} from {span}."
    return today, ahead


def _advice(briefing: Briefing) -> str:
    try:
        best = briefing.to_inspect[1]
    except WearlineError:
        return ""
    plan = "For a list of works within a budget, run 'wearline plan'."
    if not len(best):
        return f"No inspection next year would change a decision to repair. {plan}"
    why = "There an inspection is most likely to pay, by changing a decision to repair."
    if roles_of(briefing.fit.data).asset is None:
        return (
            f"Inspect assets in rating {joined(best['rating'].unique(), 'or')} next year. {why} "
            f"To have them listed by name, give the column of their ids as --asset, or in "
            f"Python as asset=. {plan}"
        )
    names = [
        f"{name} assets in rating {rating}" if str(name).startswith("any ") else str(name)
        for name, rating in best["rating"].items()
    ]
    listed = joined(names) if len(names) <= 5 else listing(names, 5)
    return f"Inspect {listed} next year. {why} {plan}"


def checks_in_words(briefing: Briefing) -> str:
    """Each check that failed, with what that means for the figures and what to try."""
    fit = briefing.fit
    if fit.method == "prior":
        return "Not at all: these figures come from the priors alone, without the data."
    parts = [estimation_failure(fit)]
    try:
        check = briefing.predictive_check
    except WearlineError:
        parts.append("The model could not be checked against the records.")
    else:
        if not check.ok:
            parts.append(
                "The records differ from what this model would produce, by more than chance"
                f"{_worst_gap(check.table, check.p_values)}. So take the figures as a guide, and "
                "the ranges as too narrow. Covariates, groups or age may close the gap."
            )
    text = " ".join(filter(None, parts))
    text = text or "The computation passed its checks, and the model reproduces the records."
    if fit.method == "mle":
        text += " The ranges leave out the uncertainty of the estimates."
    return text


def trust(briefing: Briefing) -> str:
    """`checks_in_words`; and a caution if the records have repairs, which the forecast has not."""
    fit, text = briefing.fit, checks_in_words(briefing)
    data = next(iter(fit.data.values())) if isinstance(fit.data, dict) else fit.data
    if isinstance(data, Inspections) and len(data.improved):
        text += (
            f" Ratings improved {len(data.improved):,} times, and this forecast has no repairs. "
            "For one that has, run 'wearline outlook'."
        )
    return text


def estimation_failure(fit: FitLike) -> str:
    """Nothing, if the fit's own diagnosis is clean."""
    findings = fit.diagnose().findings
    more = f" The appendix has {len(findings) - 1} more." * (len(findings) > 1)
    return (
        "The computation failed a check, so the figures and their ranges may be off. "
        f"{findings[0]}{more}"
        if findings
        else ""
    )


def _worst_gap(table: pd.DataFrame, p_values: pd.Series) -> str:
    if p_values.get("rating", 1) >= LEAST_P:
        return ""
    counts = table.xs("rating")
    gaps = (np.sqrt(counts["observed"]) - np.sqrt(counts["expected"])).abs()
    (before, after), worst = gaps.idxmax(), counts.loc[gaps.idxmax()]
    return (
        f": they show {worst['observed']:,.0f} moves from {before} to {after}, where it expects "
        f"{worst['expected']:,.0f}"
    )


def effects_in_words(fit: FitLike) -> pd.DataFrame:
    """Each covariate's effect as a factor on the pace of decay. It is empty if there are none."""
    summary, rows = fit.summary(level=0.9), []
    for label, (change, where, step, improves) in capabilities_of(fit).effect_steps.items():
        centre, low, high = np.exp(
            step * summary.loc[label][[summary.columns[1], "5%", "95%"]].to_numpy(float)
        )
        digits = 2 if abs(np.log(centre)) < 0.2 or centre < 1 else 1
        words = f"{centre:.{digits}f} times as fast ({low:.{digits}f} to {high:.{digits}f})"
        verb = "improves" if improves else "decays"
        rows.append((change, where, f"{verb} {words}" if np.isfinite(centre) else "not estimable"))
    return pd.DataFrame(rows, columns=["an asset with", "where", "effect"])
