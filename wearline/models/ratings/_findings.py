"""What the data leave undetermined in a model of ratings: in its regression, and between terms."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import block_diag

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._draws import draw_count
from wearline.core._errors import listing
from wearline.core._messages import Message, Option
from wearline.core._types import Method
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs
from wearline.models._conflict import prior_conflicts
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import Term, variable_of

DRAWS_FOR_A_CORRELATION = 100
_CONFOUNDED = 0.9  # the correlation at which two terms' parameters cannot be told apart


def regression_findings(
    regression: Regression, data: Inspections, posterior: xr.Dataset, method: Method
) -> list[Message]:
    """The ratings whose hazard the data do not bound, and the priors that they contradict."""
    findings = _unbounded_ratings(regression, data, method)
    if method == "mle":
        return findings + _moves_never_made(regression, posterior)
    return findings + _conflicts(regression, data, posterior)


def _unbounded_ratings(regression: Regression, data: Inspections, method: Method) -> list[Message]:
    pairs = coded_pairs(data)
    findings = []
    for rating, label in enumerate(regression.scale.labels):
        if regression.moves.final[rating]:
            continue
        if regression.allowed:
            leaves = (pairs.start == rating) & (pairs.end != rating)
        else:
            leaves = (pairs.start <= rating) & (pairs.end > rating)
        if not leaves.any():
            cause = "No asset was seen to leave"
        elif not (pairs.end == rating).any():
            cause = "No pair ends in"
        else:
            continue
        findings.append(
            Message(
                "unbounded_rating",
                "{cause} rating {rating}, so the time spent in it {verdict}, as is any life that "
                "passes through it. Merge the rating with a neighbour in {scale}, or give a prior "
                "that you can defend.",
                cause=cause,
                rating=label,
                verdict="is not estimable" if method == "mle" else "is driven by its prior",
                scale=Option("scale"),
            )
        )
    return findings


def _moves_never_made(regression: Regression, estimate: xr.Dataset) -> list[Message]:
    if not regression.has_rates:
        return []
    never = np.array(regression.moves.labels)[estimate["rate"].values.ravel() == 0]
    if not len(never):
        return []
    finding = Message(
        "rate_of_zero",
        "The likelihood is highest at a rate of 0 from {never}, so no forecast makes such a move. "
        "Leave it out of {moves}, or use {nuts} to see how large a rate the data allow.",
        never=listing(never),
        moves=Option("moves"),
        nuts=Option("method", "nuts"),
    )
    return [finding]


def _conflicts(regression: Regression, data: Inspections, posterior: xr.Dataset) -> list[Message]:
    """The coefficients whose prior is fighting the data."""
    move_count = len(regression.moves)
    draws = posterior[regression.intercept_name].values.reshape(-1, move_count)
    information = _information(regression, data, rates=np.exp(draws.mean(axis=0)))
    mixing = block_diag(np.eye(move_count), regression.mixing.matrix(len(regression.effects)))
    if regression.effects:
        draws = np.hstack([draws, regression.mixing.independent_draws(posterior, "beta")])
    independent_priors = regression.intercept_priors + regression.effect_priors
    priors = dict(zip(regression.priors, independent_priors, strict=True))
    return prior_conflicts(priors, draws, mixing.T @ information @ mixing)


def _information(regression: Regression, data: Inspections, rates: Floats) -> Floats:
    """Fisher's information on the coefficients, as in a Poisson regression of each move."""
    pairs = coded_pairs(data)
    years = pairs.interval
    if not regression.allowed:
        years = years / ((pairs.end - pairs.start).clip(0) + 1)
    x = np.column_stack([np.ones(len(data)), regression.centred(data.pairs)])
    size = len(rates) + len(regression.effects)
    information = np.zeros((size + 1, size + 1))  # the last is for columns with no effect
    for move, rate in enumerate(rates):
        exposed, made = _exposed_and_made(regression, move, pairs.start, pairs.end)
        expected = (rate * years).clip(max=1) * exposed
        events = pairs.weight * (expected + made) / 2
        places = np.r_[move, len(rates) + regression.slots[move]]
        information[np.ix_(places, places)] += (x.T * events) @ x
    return information[:size, :size]


def _exposed_and_made(
    regression: Regression, move: int, start: Integers, end: Integers
) -> tuple[Mask, Mask]:
    """Roughly, which pairs could make a move, and which did."""
    if regression.allowed:
        before, after = regression.allowed[move]
        return start == before, (start == before) & (end == after)
    exposed = (start <= move) & (move <= np.maximum(start, end))
    return exposed, exposed & (move < end)


def confounded_terms(terms: Sequence[Term], posterior: xr.Dataset) -> list[Message]:
    """The variables of different terms whose draws have a high rank correlation."""
    if draw_count(posterior) < DRAWS_FOR_A_CORRELATION:
        return []
    owners = {variable_of(label): term for term in terms for label in term.priors}
    ranks = {name: _unit_ranks(posterior[name]) for name in sorted(owners) if name in posterior}
    findings = []
    for one, other in combinations(ranks, 2):
        if owners[one] is owners[other]:
            continue
        correlation = float(np.abs(ranks[one].T @ ranks[other]).max())
        if correlation > _CONFOUNDED:
            findings.append(
                Message(
                    "confounded_terms",
                    "The data cannot tell {one} from {other}: their draws have a correlation of "
                    "{correlation:.2f}. Take one of the terms out, or give a prior that you can "
                    "defend.",
                    one=one,
                    other=other,
                    correlation=correlation,
                )
            )
    return findings


def _unit_ranks(draws: xr.DataArray) -> Floats:
    """Each entry's ranks as (draw, entry), scaled so that a product of two is their correlation."""
    by_entry = draws.values.reshape(draws.sizes["chain"] * draws.sizes["draw"], -1)
    ranks = pd.DataFrame(by_entry).rank().to_numpy()
    ranks = ranks - ranks.mean(axis=0)
    return ranks / np.linalg.norm(ranks, axis=0).clip(1e-300)
