"""The terms as users give them: their options, checked, and nothing else that is public."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wearline.core._errors import WearlineError, check_count
from wearline.core._keywords import checks_keywords
from wearline.core._labels import band_edges
from wearline.core._scale import Label
from wearline.data._plane import Plane, check_coords
from wearline.data.files._sources import Sources
from wearline.data.records import _repairs
from wearline.models.ratings._term import Term
from wearline.models.terms._age_bands import AgeBandsTerm
from wearline.models.terms._dropout import DropoutTerm
from wearline.models.terms._field import FieldTerm
from wearline.models.terms._frailty import FrailtyTerm
from wearline.models.terms._misrating import MisratingTerm
from wearline.models.terms._repairs import RepairsTerm
from wearline.models.terms._weibull import WeibullTerm
from wearline.models.terms._years import YearsTerm


class Options:
    """A term before it has seen any data. One may serve many models."""

    def __init__(self, term: Term, **shown: Any) -> None:
        self._term, self._shown = term, shown

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={x!r}' for k, x in self._shown.items())})"


def as_term(given: Any) -> Term:
    """The term that the user means."""
    if isinstance(given, Options | Term):
        return given._term if isinstance(given, Options) else given
    hint = (
        f"{given.__name__}(…), with its brackets" if isinstance(given, type) else "Frailty('route')"
    )
    raise WearlineError(f"terms takes those of wearline.terms, such as {hint}, not {given!r}.")


@checks_keywords
class Frailty(Options):
    """A Gamma(φ, φ) frailty for each group, which multiplies its hazards: a random effect.

    A model may have several, crossed or nested. The first has the variables ``phi``, the inverse of
    the frailties' variance, and ``frailty`` (group). Each further one has its column's name after
    those, as in ``phi_route`` and ``frailty_route``. The same names set the prior of φ.

    Parameters
    ----------
    group
        The column that names each pair's group; or several, as ``"district:route"``, where a name
        such as route 1 stands for another group in each district. Pairs without a group are set
        aside with a warning.
    per_rating
        Give each group a frailty for each rating, and each rating its own φ.
    """

    def __init__(self, group: str, *, per_rating: bool = False) -> None:
        super().__init__(
            FrailtyTerm((str(group),), bool(per_rating)), group=group, per_rating=per_rating
        )


@checks_keywords
class Field(Options):
    """A Gaussian field over a map, which is added to every log hazard.

    It has the variables ``length`` and ``sigma``, which also name their priors, and the standard
    normal weights ``wave`` of its basis functions.

    Parameters
    ----------
    coords
        The columns of each asset's place, east and then north. Pairs whose place is missing,
        impossible or far astray are set aside with a warning.
    degrees
        Whether they are longitude and latitude, which are projected to metres. By default they
        are if their names say so.
    basis
        The field is a sum of about this many basis functions squared.
    """

    def __init__(
        self, coords: Sequence[str], *, degrees: bool | None = None, basis: int = 24
    ) -> None:
        check_count("basis", basis, least=2)
        term = FieldTerm(Plane(check_coords(coords), None), degrees, int(basis))
        super().__init__(term, coords=coords, degrees=degrees, basis=basis)


@checks_keywords
class AgeBands(Options):
    """Hazards that are constant within bands of the asset's age.

    The formula gains the category ``age_band``, unless it already uses that. Ages come from the
    reader's ``built=``, or else from a column ``age``.

    Parameters
    ----------
    edges
        The ages at which the hazards may change, such as ``[20, 40]``.
    """

    def __init__(self, edges: Sequence[float]) -> None:
        super().__init__(AgeBandsTerm(band_edges(edges)), edges=edges)


@checks_keywords
class Years(Options):
    """An effect of each calendar year on every log hazard: a random walk, plus noise.

    Budgets, inspectors, manuals and winters change from year to year, for all assets at once. Each
    draw of a forecast has one path of the years to come, so its intervals allow for that.

    It has the variables ``year_effect`` (year), and the yearly deviations ``year_walk`` and
    ``year_noise``, which also name their priors.
    """

    def __init__(self) -> None:
        super().__init__(YearsTerm())


@checks_keywords
class Weibull(Options):
    """Weibull stays, whose hazard changes with the time spent in the rating.

    It needs histories that are known since construction, and combines only with `Frailty` and
    `Field`. Like the formula, those then speed time up. ``shape`` names a variable and its prior.

    Parameters
    ----------
    nodes
        Of the quadrature over the unseen times. `Fit.diagnose` says when it needs more.
    """

    def __init__(self, *, nodes: int = 16) -> None:
        check_count("nodes", nodes, least=8)
        super().__init__(WeibullTerm(int(nodes)), nodes=nodes)


@checks_keywords
class Repairs(Options):
    """Logged repairs, each of which moves the true rating by its kind's matrix, ``recovery``.

    `repair_recovery` describes that variable and its prior.

    Parameters
    ----------
    log
        From `read_repairs`; or a path or DataFrame with the data's column of ids, ``kind``,
        ``date`` and perhaps ``by``.
    """

    def __init__(self, log: _repairs.Repairs | Sources) -> None:
        super().__init__(RepairsTerm(log=log))


@checks_keywords
class Misrating(Options):
    """Records that may differ from the true rating: a hidden Markov model.

    `misrated_hazard` describes the variables ``error`` and ``initial``, and their priors.

    Parameters
    ----------
    reach
        An error is of this many ratings at most.
    max_improvement
        A record that is better than its history's worst so far by more ratings than this, with no
        logged repair between, starts a new history. The default and the most is twice ``reach``.
    """

    def __init__(self, *, reach: int = 1, max_improvement: int | None = None) -> None:
        check_count("reach", reach)
        limit = 2 * reach if max_improvement is None else max_improvement
        check_count("max_improvement", limit, least=0)
        if limit > 2 * reach:
            raise WearlineError(
                f"Errors of {reach} explain an improvement of {2 * reach} at most. Lower "
                "max_improvement, or raise reach."
            )
        super().__init__(MisratingTerm(int(reach), int(limit)), reach=reach, max_improvement=limit)


@checks_keywords
class Dropout(Options):
    """Pairs that are kept only with a probability, ``retention``, if they end in some ratings.

    That variable also names its prior, which is uniform by default.

    Parameters
    ----------
    lost_at
        The true ratings in which a pair may be lost.
    lost
        ``"improved"`` takes for lost the improved pairs that no other term explains. A column of
        true and false marks them. ``"unknown"`` says that they left no trace. The default is
        ``"improved"`` if any such pair is left, and else ``"unknown"``.
    """

    def __init__(self, lost_at: Sequence[Label], *, lost: str | None = None) -> None:
        listed: Any = [lost_at] if np.ndim(lost_at) == 0 else lost_at
        super().__init__(DropoutTerm(tuple(listed), lost), lost_at=lost_at, lost=lost)
