"""The answer of a fit of hazards, in plain words."""

from collections.abc import Mapping

import numpy as np

from wearline.core._errors import WearlineError, listing
from wearline.core._fits import FitLike, capabilities_of
from wearline.core._messages import Message, Option, joined
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import roles_of
from wearline.diagnostics._predictive import PredictiveCheck
from wearline.diagnostics._verdict import worst_misfit
from wearline.report._document import Answer
from wearline.report._fit_figures import (
    inspection_table,
    named_ends,
    names_of_the_tied,
    span_of_life,
)
from wearline.report._phrases import ADVICE_TO_PLAN, enumerated, percent, with_range
from wearline.voi._briefing import Briefing

_WHY_INSPECT = "There an inspection is most likely to pay, by changing a decision to repair."
_MOST_NAMED = 5


def answer(briefing: Briefing) -> Answer:
    """The answer of a deterioration model, or of a copula's first side.

    Of any other model it has only the checks.
    """
    subject = briefing
    linked = capabilities_of(briefing.fit).linked
    if linked is not None:
        first_side = next(iter(linked.sides))
        subject = Briefing(briefing.fit.side(first_side), briefing.question)

    today = ahead = advice = ""
    if capabilities_of(subject.fit).deterioration is not None:
        try:
            ahead = _ahead(subject)
            today = _today(subject)
        except WearlineError as error:
            ahead = joined(["No forecast can be made.", error])
        advice = _advice(subject)
    return Answer(
        today=today, ahead=ahead, advice=advice, trust=_trust(briefing), sound=briefing.verdict.ok
    )


def _today(briefing: Briefing) -> str:
    total = briefing.census.asset_count
    recorded = briefing.ended_on_record
    estimated = briefing.tail_risk.now
    when = "as last inspected" if briefing.origin is None else f"in {np.floor(briefing.origin):.0f}"
    worst = "a final rating" if len(briefing.ends) > 1 else "the worst rating"
    text = (
        f"Of {total:,.0f} assets {when}, {recorded:,.0f} ({percent(recorded / total)}) are in "
        f"{worst}, {named_ends(briefing)}, on record."
    )
    if abs(estimated - recorded) >= 0.5:
        text += f" The model estimates that {estimated:,.0f} are truly there by now."
    if briefing.fit.data.records is None:
        text += " The file holds pairs of inspections, and each pair counts as one asset here."
    return joined([text, briefing.census.timeline.about_today()])


def _ahead(briefing: Briefing) -> str:
    _, at_the_horizon = briefing.ended
    assumes = briefing.futures.attrs["assumes"].capitalize()
    count = with_range(at_the_horizon, "{:,.0f}".format)
    rating = "one of those" if len(briefing.ends) > 1 else "that rating"
    text = f"{assumes}, {count} will be in {rating} in {briefing.question.years:g} years."

    life = briefing.life.table.iloc[-1]
    if not np.isfinite(life).all():
        return text
    years = f"{life.iloc[0]:,.0f} years"
    if "5%" in life:
        years += f" ({life['5%']:,.0f} to {life['95%']:,.0f})"
    return f"{text} A typical asset takes {years} from {span_of_life(briefing)}."


def _advice(briefing: Briefing) -> str:
    try:
        shortlist = briefing.shortlist
    except WearlineError:
        return ""
    table = inspection_table(shortlist)
    if table.empty:
        return f"No inspection next year would change a decision to repair. {ADVICE_TO_PLAN}"
    if roles_of(briefing.fit.data).asset is None:
        advice = Message(
            "inspect_by_rating",
            "Inspect assets in rating {ratings} next year. {why} To have them listed by name, give "
            "the column of their ids as {asset}.",
            ratings=enumerated(table["rating"].unique(), "or"),
            why=_WHY_INSPECT,
            asset=Option("asset"),
        )
        return advice.followed_by(ADVICE_TO_PLAN)
    names = [str(asset) for asset in shortlist.certain.index]
    for name, rating in zip(names_of_the_tied(shortlist), shortlist.tied["rating"], strict=True):
        names.append(f"{name} assets in rating {rating}")
    listed = enumerated(names) if len(names) <= _MOST_NAMED else listing(names, _MOST_NAMED)
    return f"Inspect {listed} next year. {_WHY_INSPECT} {ADVICE_TO_PLAN}"


def _trust(briefing: Briefing) -> str:
    """The checks; and a caution if the records have repairs, which the forecast has not."""
    data = briefing.fit.data
    if isinstance(data, Mapping):
        data = next(iter(data.values()))
    sentences = [checks_in_words(briefing)]
    if isinstance(data, Inspections) and len(data.improved):
        sentences.append(
            f"Ratings improved {len(data.improved):,} times, and this forecast has no repairs. "
            "For one that has, run 'wearline outlook'."
        )
    return joined(sentences)


def checks_in_words(briefing: Briefing) -> str:
    """Each check that failed, with what that means for the figures and what to try."""
    fit = briefing.fit
    if fit.method == "prior":
        return "Not at all: these figures come from the priors alone, without the data."
    try:
        misfit = _predictive_failure(briefing.predictive_check)
    except WearlineError:
        misfit = "The model could not be checked against the records."
    sentences = [estimation_failure(fit), misfit]
    if not any(sentences):
        sentences = ["The computation passed its checks, and the model reproduces the records."]
    if fit.method == "mle":
        sentences.append("The ranges leave out the uncertainty of the estimates.")
    return joined(sentences)


def estimation_failure(fit: FitLike) -> str:
    """The first finding of the fit's own diagnosis, or nothing if that is clean."""
    findings = fit.diagnose().findings
    if not findings:
        return ""
    sentences = [
        "The computation failed a check, so the figures and their ranges may be off.",
        findings[0],
    ]
    if len(findings) > 1:
        sentences.append(f"The appendix has {len(findings) - 1} more.")
    return joined(sentences)


def _predictive_failure(check: PredictiveCheck) -> str:
    if check.ok:
        return ""
    text = "The records differ from what this model would produce, by more than chance"
    worst = worst_misfit(check)
    if worst is not None:
        text += (
            f": they show {worst.observed:,.0f} moves from {worst.before} to {worst.after}, where "
            f"it expects {worst.expected:,.0f}"
        )
    return (
        f"{text}. So take the figures as a guide, and the ranges as too narrow. Covariates, groups "
        "or age may close the gap."
    )
