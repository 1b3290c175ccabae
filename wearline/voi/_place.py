"""Where to observe a field next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NotRequired, TypedDict, Unpack

import numpy as np
import pandas as pd
from scipy.special import ndtr
from scipy.stats import qmc

from wearline.core._arrays import Floats
from wearline.core._capabilities import Mapped
from wearline.core._checks import check_number, finite
from wearline.core._draws import thinned
from wearline.core._errors import WearlineError, check_count, suggest
from wearline.core._fits import FitLike, capabilities_of
from wearline.core._keywords import checks_keywords, passes_options_to
from wearline.core._messages import Message, Option
from wearline.core.environment._tables import Tables
from wearline.voi._search import Menu, Prospect, choose, polish
from wearline.voi._threshold import Stakes, Work, both_above

_SEEDS = 256  # candidates that start a search in a region
_STARTS = 4


class Decision(TypedDict):
    """What is at stake at the sites. `place` describes the entries."""

    limit: float
    costs: Sequence[float]
    work: NotRequired[Work]
    noise: NotRequired[float]
    hazard: NotRequired[float]
    limit_sd: NotRequired[float]
    draws: NotRequired[int]


@dataclass(frozen=True, repr=False)
class Placement(Tables):
    """Points, and what observing them is worth. `plots.placement` maps it.

    Attributes
    ----------
    value, evpi, cost
        Over all the sites: the cost that the points save, that which perfect information would,
        and the expected cost without either.
    points
        Where to observe.
    counts
        If a survey has a cost: the ``value`` and the ``net`` of each number of points.
    sites
        Each site's ``mean`` and ``sd``; ``p_need``, that it needs work; whether to ``act`` now;
        and ``p_judged``, that it will be judged to need work after the survey.
    """

    value: float
    evpi: float
    cost: float
    points: pd.DataFrame
    counts: pd.DataFrame | None
    _sites: pd.DataFrame
    _coords: tuple[str, ...]

    @property
    def sites(self) -> pd.DataFrame:
        """See the class."""
        return self._sites


def coordinate_names(placement: Placement) -> tuple[str, ...]:
    """The columns of a placement's sites and points that hold their positions."""
    return placement._coords


def _prospects(
    fit: FitLike, sites: pd.DataFrame, decision: Decision
) -> tuple[Mapped, list[Prospect]]:
    model = capabilities_of(fit).mapped
    known = Decision.__annotations__
    if model is None:
        raise WearlineError("Placing points needs a fit of gaussian_field.")
    for name in decision.keys() - known.keys():
        raise WearlineError(f"There is no option {name!r}. {suggest(name, known)}")
    if (
        not {"limit", "costs"} <= decision.keys()
        or not isinstance(sites, pd.DataFrame)
        or not len(sites)
    ):
        raise WearlineError(
            Message(
                "no_sites",
                "Give the sites as a DataFrame of one row or more, and {limit} and {costs}.",
                limit=Option("limit"),
                costs=Option("costs"),
            )
        )
    stakes = Stakes.of(
        decision["limit"],
        decision["costs"],
        decision.get("work", "above"),
        decision.get("hazard", 1),
    )
    noise = decision.get("noise")
    limit_sd = decision.get("limit_sd", 0)
    check_number("noise", noise or 0)
    check_number("limit_sd", limit_sd)
    at = model.positions(sites)
    x = model.linear.centred(sites)
    fields = model.fields(fit.data, thinned(fit.posterior, decision.get("draws", 12)))
    return model, [Prospect(field, at, x, stakes, noise, limit_sd) for field in fields]


def _valued(
    model: Mapped,
    prospects: list[Prospect],
    sites: pd.DataFrame,
    points: pd.DataFrame,
    counts: Any = None,
) -> Placement:
    stakes = prospects[0].stakes
    at = model.positions(points)
    shares = np.array([x.weights(at)[1] for x in prospects])
    z, mean, variance, total = (
        np.array([getattr(x, k) for x in prospects]) for k in ("z", "mean", "variance", "total")
    )
    need = ndtr(z).mean(axis=0)
    table = sites[list(model.coords)].assign(
        mean=mean.mean(axis=0),
        sd=np.sqrt(variance.mean(axis=0) + mean.var(axis=0)),
        p_need=need,
        act=stakes.regret(need) < 0,
        p_judged=ndtr(-stakes.bar(z, shares)).mean(axis=0),
    )
    value, evpi = (float(stakes.value(z, x).mean(axis=0).sum()) for x in (shares, variance / total))
    return Placement(
        value, evpi, float(stakes.cost(need).sum()), points, counts, table, model.coords
    )


@checks_keywords
def layout(
    fit: FitLike, sites: pd.DataFrame, points: pd.DataFrame, **decision: Unpack[Decision]
) -> Placement:
    """The value of observing at ``points`` that you propose.

    Parameters
    ----------
    fit, sites
        As in `place`.
    points
        The coordinates of the proposed observations.
    **decision
        The limit and the costs, as `wearline.voi` describes.

    Returns
    -------
    Placement
        The points and their value, in the unit of the costs.
    """
    model, prospects = _prospects(fit, sites, decision)
    return _valued(model, prospects, sites, pd.DataFrame(points))


@checks_keywords
def place(
    fit: FitLike,
    sites: pd.DataFrame,
    n: int,
    *,
    candidates: pd.DataFrame | None = None,
    region: Mapping[str, tuple[float, float]] | None = None,
    survey_cost: float | None = None,
    seed: int | None = 0,
    **decision: Unpack[Decision],
) -> Placement:
    """Place ``n`` new observations of a field, together, where they save most.

    Parameters
    ----------
    fit
        Of `gaussian_field`. The value is averaged over some of its draws.
    sites
        Where work may be needed, with the model's coordinates and covariates. Each counts alike.
    n
        How many points; or with ``survey_cost``, the most.
    candidates, region
        A table of the possible points; or the ends of each coordinate, between which they may lie
        anywhere. The default is the box around the sites.
    survey_cost
        Of one point. The number with the greatest value less cost is then chosen.
    seed
        Of the search's random starts.

    Other Parameters
    ----------------
    limit : float
        As in `threshold`, and required.
    costs : sequence of float
        Likewise.
    work : {"above", "below"}, optional
        As in `threshold`.
    noise : float, optional
        Of the new observations. The default is the fitted one.
    hazard : float, optional
        The probability of the event, such as an earthquake, that makes a need costly.
    limit_sd : float, optional
        The standard deviation of an uncertain limit.
    draws : int, optional
        How many of the fit's draws to use, by default 12.
    **decision
        The limit and the costs, as `wearline.voi` describes.

    Returns
    -------
    Placement
        The chosen points and their value, in the unit of the costs.
    """
    check_count("n", n, least=0)
    check_number("survey_cost", survey_cost or 0)
    model, prospects = _prospects(fit, sites, decision)
    rng = np.random.default_rng(seed)
    if candidates is not None and (region is not None or len(candidates) < n):
        raise WearlineError(f"Give either a region, or at least {n} candidates.")
    box = _box(model, prospects[0].sites, region) if candidates is None else None
    if box is None:
        options = model.positions(candidates)
    else:
        unit = qmc.Halton(len(box), seed=rng).random(max(_SEEDS, 2 * n))
        options = box[:, 0] + np.ptp(box, axis=1) * unit
    menus = [Menu(x, options) for x in prospects]

    def search(count: int) -> Placement:
        found = []
        for attempt in range(_STARTS if count > 1 else 1):
            chosen = choose(
                menus, count, rng.permutation(len(options))[: count * (attempt > 0)].tolist()
            )
            if candidates is not None:
                points = candidates.iloc[chosen]
            else:
                assert box is not None
                at = polish(prospects, options[chosen], box) if count else options[chosen]
                points = pd.DataFrame(at, columns=model.coords)
            found.append(_valued(model, prospects, sites, points))
        return max(found, key=lambda x: x.value)

    if survey_cost is None:
        return search(n)
    each = [search(count) for count in range(n + 1)]
    counts = pd.DataFrame({"value": [x.value for x in each]}).rename_axis("points")
    counts["net"] = counts["value"] - survey_cost * counts.index
    return _valued(model, prospects, sites, each[counts["net"].idxmax()].points, counts)


def _box(model: Mapped, sites: Floats, region: Mapping[str, Any] | None) -> Floats:
    if region is None:
        box = np.column_stack([sites.min(axis=0), sites.max(axis=0)])
        is_flat = np.ptp(box, axis=1, keepdims=True) == 0
    return np.where(is_flat, box + np.array([0, 1e-6]), box)
    box = finite("region", [region.get(x, (1, 0)) for x in model.coords])
    if box.shape[1:] != (2,) or (np.diff(box) <= 0).any() or len(region) != len(box):
        raise WearlineError(
            f"region must give a lower and an upper end for each of {list(model.coords)}."
        )
    return box


@passes_options_to(place)
def wrong_guess(
    truth: FitLike, guess: FitLike, sites: pd.DataFrame, n: int, **options: Any
) -> pd.Series:
    """What it costs to place ``n`` points, and to act on them, by a wrong model of the field.

    ``truth`` and ``guess`` are fits of the same data, as with different ``fixed=``. The other
    arguments are `place`'s.

    Parameters
    ----------
    truth
        The fit that is taken to be right.
    guess
        The fit that is acted on.
    sites
        As in `place`.
    n
        How many points to place.
    **options
        The other arguments of `place`.

    Returns
    -------
    pd.Series
        The expected cost under the truth: if it is known; if only the points follow the guess; and
        if the decisions do too. ``loss`` is the last less the first.
    """
    right, wrong = (place(fit, sites, n, **options) for fit in (truth, guess))
    decision: Any = {name: x for name, x in options.items() if name in Decision.__annotations__}
    (model, real), (_, believed) = (_prospects(fit, sites, decision) for fit in (truth, guess))
    at = model.positions(wrong.points)
    stakes = real[0].stakes
    costs = []
    # The points take the covariates of their nearest sites.
    nearest = ((at[:, None] - real[0].sites) ** 2).sum(axis=-1).argmin(axis=1)
    x = model.linear.centred(sites)[nearest]
    for k, true in enumerate(real):
        own = believed[k % len(believed)]
        weights, share = own.weights(at)
        with_sites, among = true.covariances(at, at)
        shift = stakes.sign * (true.field.at(at, x)[0] - own.field.at(at, x)[0]) @ weights
        variance = ((among + true.noise * np.eye(len(at))) @ weights * weights).sum(axis=0)
        spread = np.sqrt(variance).clip(1e-100)
        h = (stakes.score * np.sqrt((1 - share).clip(1e-15)) - own.z - shift) / spread
        met = both_above(h, -true.z, (weights * with_sites).sum(axis=0) / spread)
        idle = stakes.base[0] + (stakes.base[1] - stakes.base[0]) * ndtr(true.z)
        costs.append((idle + stakes.waste * ndtr(-h) - (stakes.waste + stakes.harm) * met).sum())
    without = np.mean([stakes.cost(ndtr(x.z)).sum() for x in real])
    found = {
        "known": without - right.value,
        "points guessed": without - layout(truth, sites, wrong.points, **decision).value,
    }
    return pd.Series(
        found | {"all guessed": np.mean(costs), "loss": np.mean(costs) - found["known"]},
        name="cost",
    )
