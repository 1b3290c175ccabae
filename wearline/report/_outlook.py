"""The report of an outlook."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, cast

from matplotlib.axes import Axes

from wearline.core._errors import listing
from wearline.core._fits import FitLike
from wearline.core._meaning import Meaning
from wearline.data.inspections._internal import roles_of
from wearline.data.inspections._networks import first_component
from wearline.forecast._prospect import MODEL, Prospect
from wearline.forecast._shares import unit_of
from wearline.plots._fan import fan_chart
from wearline.report import _appendix, _outlook_tables, _sections
from wearline.report._document import Block, Document, Remark, Section
from wearline.report._markup import folded, grid, paragraph, picture
from wearline.report._outlook_answer import answer

if TYPE_CHECKING:
    from wearline.inference._result import Fit

NO_BACKTEST = "To see how past forecasts fared, run 'wearline outlook', or wl.outlook in Python."
_CAPTION = "The share on record, and its mean forecast. The bands hold 50% and 90% of the futures."


def document(prospect: Prospect, lacking: str = NO_BACKTEST) -> Document:
    """The plan of the report. ``lacking`` says why there is no backtest, or no forecast."""
    heading = "The years to come" if prospect.fits else "The network today"
    evidence = [Section(heading, partial(_years, prospect))]
    if prospect.past is not None:
        evidence.append(Section("How past forecasts fared", partial(_past, prospect)))
    appendix = []
    if prospect.fits:
        first_part = next(iter(prospect.fits))
        first_fit = cast("Fit", prospect.fits[first_part])
        if len(prospect.fits) == 1:
            evidence.append(Section("Assets to watch", partial(_watch, prospect)))
            appendix = _appendix.appendix(first_fit)
        else:
            evidence.append(Section("Each network", partial(_parts, prospect)))
            model = partial(_appendix.model, first_fit)
            appendix = [Section(f"Model, as fitted to {first_part}", model)]
    return Document(
        answer=partial(answer, prospect, lacking),
        chart=partial(chart, prospect),
        evidence=evidence,
        appendix=appendix,
        kind="outlook",
    )


def heading_of_shares(prospect: Prospect) -> str:
    """What the table of the years to come holds."""
    heading = f"Per cent of {unit_of(prospect.question.size)} by {Meaning.RECORDED}"
    return f"{heading}, with 90% intervals" if prospect.fits else heading


def notes(prospect: Prospect) -> list[str]:
    """Who is not counted and why, and what was modelled."""
    sentences = prospect.census.notes()
    if any(_is_in_finer_bands(fit) for fit in prospect.fits.values()):
        sentences.append("The measure was modelled in finer bands, and is reported in your own.")
    departed = [key for key in prospect.parts if key not in prospect.fits]
    if prospect.fits and departed:
        sentences.append(
            f"No asset stands in {listing(departed, 5)}, so nothing is forecast there."
        )
    return sentences


def _is_in_finer_bands(fit: FitLike) -> bool:
    return bool(roles_of(first_component(fit.data)).bands)


def draw(prospect: Prospect, ax: Axes | None = None) -> Axes:
    """The fan chart of the last class."""
    past = None if prospect.past is None else prospect.past_forecasts
    shares = prospect.shares if prospect.fits else None
    unit = unit_of(prospect.question.size)
    return fan_chart(prospect.record.iloc[:, -1], past, shares, unit, ax)


def chart(prospect: Prospect) -> Iterator[str]:
    """The fan chart as markup, if there is a forecast to draw."""
    if prospect.fits:
        yield picture(_CAPTION, partial(draw, prospect), height=3.1)


def _years(prospect: Prospect) -> Iterator[Block]:
    yield paragraph(f"{heading_of_shares(prospect)}:")
    yield grid(_outlook_tables.years_to_come(prospect))
    for note in notes(prospect):
        yield Remark(note, "aside")
    yield _sections.departed(prospect.census)


def _parts(prospect: Prospect) -> Iterator[Block]:
    yield grid(_outlook_tables.by_part(prospect), len(prospect.fits))


def _past(prospect: Prospect) -> Iterator[Block]:
    assert prospect.past is not None
    yield paragraph(
        "The model was fitted again to the records up to some past years, and its forecasts "
        f"of the share {prospect.classes.names[-1]} were set beside what came. The table has "
        "each method's error in percentage points, as the continuous ranked probability "
        "score: the less, the better. It judges the whole range, and so differs from the error "
        "of the mean. Counting repeats the yearly moves that were seen, and "
        "recent counting weighs the last years most."
    )
    yield grid(_outlook_tables.record_of_forecasts(prospect))
    yield folded("Every forecast", grid(prospect.past.xs(MODEL), 400))


def _watch(prospect: Prospect) -> Iterator[Block]:
    name = prospect.classes.names[-1]
    asked = prospect.question
    yield paragraph(
        f"Of the assets not yet {name}, these are expected to add most to that share. The rating "
        f"is that on record, of the worst component. The chance is that of being on record as "
        f"{name} in {asked.years} years, with repairs at their usual pace."
    )
    if asked.size is None:
        yield grid(prospect.watch.drop(columns="size"))
    else:
        yield grid(prospect.watch.rename(columns={"size": unit_of(asked.size)}))
