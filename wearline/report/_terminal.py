"""The results that follow an answer in a terminal, as blocks of text."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from wearline import forecast
from wearline.core._deterioration import Frailties
from wearline.core._errors import WearlineError
from wearline.core._messages import Spell
from wearline.core.environment._tables import as_text
from wearline.forecast._prospect import Prospect
from wearline.forecast._request import deterioration
from wearline.report import _fit_figures, _outlook, _outlook_tables
from wearline.report._phrases import wrapped
from wearline.report._plan_answer import Plan
from wearline.voi._briefing import Briefing

if TYPE_CHECKING:
    from wearline.inference._result import Fit


def fit_results(briefing: Briefing, spell: Spell) -> Iterator[str]:
    """Lives, effects and groups if there are any, tail risk, and what to inspect."""
    lives = as_text(
        _fit_figures.life_table(briefing), float_format="{:.1f}".format, na_rep="n/a", col_space=8
    )
    yield f"Years for {briefing.life.asset}, {briefing.assumes}\n{lives}"
    effects = _fit_figures.effects_in_words(briefing.fit)
    if len(effects):
        yield f"Effects, with 90% intervals\n{as_text(effects, index=False, max_rows=None)}"
    for term in deterioration(briefing.fit).frailties:
        yield _fastest_groups(briefing.fit, term)
    tail = _fit_figures.tail_in_words(briefing)
    cautions = [wrapped(spell(caution)) for caution in tail.cautions]
    yield "\n".join([tail.heading, tail.figures, *cautions])
    yield _inspections(briefing, spell)


def _fastest_groups(fit: "Fit", term: Frailties) -> str:
    phi = fit.summary(level=0.9).loc[term.prior_names[0]]
    centre = phi["estimate" if fit.method == "mle" else "mean"]
    ranking = forecast.rank_groups(fit, group=term.group)
    return (
        f"Frailties of {len(ranking):,} groups by {term.group}: phi {centre:.3g} "
        f"({phi['5%']:.3g} to {phi['95%']:.3g}); the larger, the more alike. The fastest:\n"
        + as_text(ranking.head(5), float_format="{:.2f}".format)
    )


def _inspections(briefing: Briefing, spell: Spell) -> str:
    try:
        shortlist = briefing.shortlist
    except WearlineError as error:
        return f"No list of inspections: {spell(error)}"
    lines = [spell(_fit_figures.basis_of_inspections(briefing))]
    table = _fit_figures.inspection_table(shortlist)
    if len(table):
        lines.append(as_text(table, float_format="{:.3f}".format, max_rows=None))
    else:
        lines.append("nothing")
    if shortlist.tie is not None:
        lines.append(_fit_figures.about_the_tie(shortlist))
    return "\n".join(lines)


def outlook_results(prospect: Prospect, by: str = "part", spell: Spell = str) -> Iterator[str]:
    """The years to come, the notes, each part if there are several, and the past errors."""
    shares = as_text(_outlook_tables.years_to_come(prospect))
    yield f"{_outlook.heading_of_shares(prospect)}\n{shares}"
    for note in _outlook.notes(prospect):
        yield wrapped(spell(note))
    if len(prospect.parts) > 1 and prospect.fits:
        yield f"By {by}\n{as_text(_outlook_tables.by_part(prospect), max_rows=None)}"
    if prospect.past is not None:
        table = _outlook_tables.record_of_forecasts(prospect)
        errors = as_text(table, float_format="{:.2f}".format)
        heading = "Errors of past forecasts in percentage points (CRPS); the less, the better"
        yield f"{heading}\n{errors}"


def plan_results(plan: Plan) -> Iterator[str]:
    """The first works, and each rule's loss."""
    programme = plan.programme
    yield f"The first works, of {len(programme.works):,}\n{as_text(programme.works.head(5))}"
    heading = f"Loss over {plan.years} years"
    if not math.isnan(programme.bound):
        heading += f"; no policy can beat {programme.bound:,.6g}"
    yield f"{heading}\n{as_text(programme.rules)}"
