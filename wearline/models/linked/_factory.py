"""From two models of the same groups, or their data or fits, to the model that links them."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, cast

import numpy as np
import pymc as pm

from wearline.core._errors import DataError, WearlineError, check_choice, counted, listing
from wearline.core._fits import FitLike, description_of, is_edited, is_fit
from wearline.core._keywords import checks_keywords
from wearline.core._prior import Prior
from wearline.data.inspections._edits import noting
from wearline.data.inspections._inspections import Inspections, as_read
from wearline.kernels.latent._copulas import FAMILIES
from wearline.models import _priors
from wearline.models._attach import attach, recipe_if_described
from wearline.models.linked._copula import (
    SIDES,
    CopulaHazard,
    Held,
    frailty_of,
    with_frailty,
)
from wearline.models.ratings._building import describe
from wearline.models.ratings._description import HazardModel
from wearline.models.terms._frailty import FrailtyTerm

Side: TypeAlias = Inspections | pm.Model | FitLike


@checks_keywords
def copula_hazard(
    first: Side,
    second: Side,
    *,
    group: str,
    copula: Literal["gumbel", "clayton", "gaussian"] = "gumbel",
    priors: Mapping[str, Prior] | None = None,
) -> pm.Model:
    """Two kinds of inspection of the same groups, whose gamma frailties a copula joins.

    Parameters
    ----------
    first, second
        Each is a model whose one term is a frailty, as from `mixed_hazard`. It brings its own
        data, scale, formula and priors. Or it is data from a reader,
        for the formula ``"~ 1"``. One of them may be a `Fit` of
        `mixed_hazard`: its frailties are then held at their means, for the two-step fit.
    group
        The column that names each pair's group, on both sides. A group may be on one side only.
    copula
        Gumbel's ties the fast groups most closely, and Clayton's the slow ones. Only the Gaussian
        allows negative dependence.
    priors
        For ``"tau"``. The default is uniform over the family's range.

    Returns
    -------
    pm.Model
        A model with Kendall's ``tau``, ``tail_dependence``, ``frailty`` (group, side), and each
        side's variables under a prefix, as in ``first_phi``. Forecast from `Fit.side`.
    """
    check_choice("copula", copula, FAMILIES)
    least = -1 if copula == "gaussian" else 0
    default = Prior("Uniform", lower=least, upper=1)
    tau = _priors.check_priors(priors, ["tau"]).get("tau", default)
    _priors.check_within("tau", tau, least, 1)

    sides = {}
    data = {}
    held = {}
    for name, side in zip(SIDES, (first, second), strict=True):
        sides[name], data[name] = _describe_side(name, side, group)
        if is_fit(side):
            held[name] = cast(FitLike, side).posterior.mean(["chain", "draw"])
    if len(held) == 2:
        raise WearlineError("Both sides are fits, so nothing is left to fit. Give one as a model.")
    one, two = (set(frailty_of(side).groups) for side in sides.values())
    if not one & two:
        raise DataError(
            f"No group is on both sides, so nothing links them: {group!r} holds "
            f"{listing(sorted(one), 3)} on the first and {listing(sorted(two), 3)} on the second. "
            "Spell the groups alike."
        )
    groups = tuple(sorted(one | two))
    for name, own, other in zip(SIDES, (one, two), (two, one), strict=True):
        note = (
            f"{counted(len(one & two), 'group')} on both sides, {len(own - other):,} on this side "
            f"only, and {len(other - own):,} on the other only."
        )
        data[name] = noting(data[name], note)

    fixed = None
    for name, means in held.items():
        if means["frailty"].isnull().any():
            raise WearlineError(f"The {name} side's fit has no frailties. fit.diagnose() says why.")
        values = means["frailty"].reindex(group=list(groups)).values
        listed = tuple(None if np.isnan(x) else float(x) for x in values)
        fixed = Held(name, float(means["phi"]), listed)
        del sides[name], data[name]
    for name, side in sides.items():
        term = frailty_of(side)
        unmoved = (*term.unmoved, *sorted({*groups} - {*term.groups}))
        sides[name] = with_frailty(side, groups=groups, unmoved=unmoved)
    return attach(CopulaHazard(copula, tau, sides, fixed), data)


def _describe_side(name: str, side: Any, group: str) -> tuple[HazardModel, Inspections]:
    if isinstance(side, Inspections):
        return describe("mixed_hazard", as_read(side), "~ 1", [FrailtyTerm((group,))], None, "each")
    description: Any = None
    data: Any = None
    recipe = recipe_if_described(side)
    if recipe is not None:
        description = recipe.description
        data = recipe.data
    elif is_fit(side) and not is_edited(side):
        description = description_of(side)
        data = side.data
    terms = description.terms if isinstance(description, HazardModel) else ()
    if len(terms) != 1 or not description.frailties or frailty_of(description).per_rating:
        raise WearlineError(
            f"{name} must be data from a reader, an unedited model whose only term is one frailty "
            "a group, as from mixed_hazard, or a fit of such an unedited model."
        )
    if description.group.casefold() != group.casefold():
        raise WearlineError(f"{name} is grouped by {description.group!r}, not by {group!r}.")
    return with_frailty(description, link=None), data
