"""The report of a fit: which sections it has."""

from functools import partial

from wearline.core._fits import capabilities_of
from wearline.forecast._prospect import Prospect
from wearline.report import _outlook, _sections
from wearline.report._appendix import appendix
from wearline.report._document import Document, Section
from wearline.report._fit_answer import answer
from wearline.voi._briefing import Briefing

_SECTIONS_ON_ASSETS = {
    "Forecasts": _sections.forecasts,
    "Risk": _sections.risk,
    "What to inspect": _sections.inspect,
}


def document_of(briefing: Briefing) -> Document:
    """The plan of a fit's report."""
    fit = briefing.fit
    model = capabilities_of(fit)
    checks = Section("Predictive checks", partial(_sections.checks, briefing))
    if model.is_of_inventory:
        years = max(1, round(briefing.question.years))
        outlook = _outlook.document(Prospect.of_fit(fit, years, fit.settings["seed"]))
        return Document(
            answer=outlook.answer,
            chart=outlook.chart,
            evidence=[*outlook.evidence, checks],
            appendix=outlook.appendix,
            kind="report",
        )

    sides = _briefings_on_assets(briefing)
    evidence = [
        Section(heading + suffix, partial(blocks, side))
        for suffix, side in sides.items()
        for heading, blocks in _SECTIONS_ON_ASSETS.items()
    ]
    if model.frontier is not None:
        evidence.append(Section("Efficiency", partial(_sections.scores, fit)))

    def chart() -> list[str]:
        return [_sections.fleet(next(iter(sides.values())))] if sides else []

    return Document(
        answer=partial(answer, briefing),
        chart=chart,
        evidence=[*evidence, checks],
        appendix=appendix(fit),
    )


def _briefings_on_assets(briefing: Briefing) -> dict[str, Briefing]:
    """One for each series of ratings, by the words that follow its headings."""
    model = capabilities_of(briefing.fit)
    if model.linked is not None:
        return {
            f": {name} side": Briefing(briefing.fit.side(name), briefing.question)
            for name in model.linked.sides
        }
    if model.deterioration is not None:
        return {"": briefing}
    return {}
