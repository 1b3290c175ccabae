"""The main job's results as text."""

from collections.abc import Callable, Iterator

import wearline as wl
from wearline.core._deterioration import Frailties
from wearline.core._errors import WearlineError
from wearline.core.environment._tables import as_text
from wearline.forecast._request import deterioration
from wearline.report._answer import wrapped
from wearline.report._briefing import Briefing
from wearline.report._fit_answer import effects_in_words


def results(briefing: Briefing, with_flags: Callable[[object], str]) -> Iterator[str]:
    """Lives, groups if there are any, tail risk, and what to inspect."""
    about, life = briefing.life
    yield f"Years for {about}, {briefing.assumes}\n" + as_text(
        life, float_format="{:.1f}".format, na_rep="n/a", col_space=8
    )
    if len(effects := effects_in_words(briefing.fit)):
        yield "Effects, with 90% intervals\n" + as_text(effects, index=False, max_rows=None)
    yield from (_groups(briefing.fit, term) for term in deterioration(briefing.fit).frailties)
    heading, figures, *cautions = briefing.tail
    yield "\n".join([heading, figures, *(wrapped(with_flags(x)) for x in cautions)])
    yield _to_inspect(briefing, with_flags)


def _to_inspect(briefing: Briefing, with_flags: Callable[[object], str]) -> str:
    try:
        basis, best = briefing.to_inspect
    except WearlineError as error:
        return f"No list of inspections: {with_flags(error)}"
    table = as_text(best, float_format="{:.3f}".format, max_rows=None) if len(best) else "nothing"
    return "\n".join(filter(None, [basis, table, briefing.tie]))


def _groups(fit: "wl.Fit", term: Frailties) -> str:
    phi = fit.summary(level=0.9).loc[term.prior_names[0]]
    ranking = wl.forecast.rank_groups(fit, group=term.group)
    return (
        f"Frailties of {len(ranking):,} groups by {term.group}: phi {phi.iloc[1]:.3g} "
        f"({phi['5%']:.3g} to {phi['95%']:.3g}); the larger, the more alike. The fastest:\n"
        + as_text(ranking.head(5), float_format="{:.2f}".format)
    )
