"""A regression of log hazards from data and a formula, with default priors scaled to the data."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.core._moves import Moves
from wearline.core._prior import Prior
from wearline.data.formulas._design import Design
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs, roles_of, scale_of
from wearline.kernels.chains._regression import merge_rows
from wearline.models import _priors
from wearline.models._mixing import Mixing
from wearline.models.ratings._effects import Effect, EffectsLike, list_effects
from wearline.models.ratings._regression import Regression


class _MergedPairs(NamedTuple):
    """The distinct pairs, so that neither their order nor weights for copies move the last bit."""

    start: Floats
    end: Floats
    interval: Floats
    x: Floats
    weight: Floats


def learn_regression(
    data: Inspections,
    formula: str,
    *,
    effects: EffectsLike,
    moves: Moves,
    priors: Mapping[str, Prior] | None,
    names_of_terms: Sequence[str],
) -> Regression:
    """The regression for some pairs. ``names_of_terms`` are the keys of ``priors`` to pass over."""
    design = Design.learn(formula, data.pairs, coded_pairs(data).weight)
    listed = list_effects(effects, design, moves)
    pairs = _merged(data, design)
    centre, spread = _centre_and_spread(pairs)
    rarity = _rarity(moves)

    members = _effects_by_name(listed, design)
    if isinstance(priors, Mapping):
        priors = {name: prior for name, prior in priors.items() if name not in names_of_terms}
    given = _priors.check_priors(priors, ["intercept", *names_of_terms, *members])
    intercept = given.get("intercept", _default_intercept(pairs, moves, rarity))

    spreads = dict(zip(design.terms, spread, strict=True))
    default_deviations: list[float | None] = []  # None where the user has given a prior
    for effect in listed:
        only_on_rare_moves = rarity[list(effect.ratings)].all()
        default_deviations.append((0.5 if only_on_rare_moves else 1) / spreads[effect.column])
    effect_priors = [Prior("Normal", mu=0, sigma=sigma) for sigma in default_deviations]
    for name, places in members.items():
        if name not in given or name == "intercept":
            continue
        each = _priors.for_each(given[name], name, len(places))
        for place, prior in zip(places, each, strict=True):
            effect_priors[place] = prior
            default_deviations[place] = None
    acting = [(effect.column, effect.ratings) for effect in listed]
    mixing = Mixing.learn(design, pairs.x, pairs.weight, default_deviations, effects=acting)

    past = [name for name in roles_of(data).past if name in design.typical]
    return Regression(
        scale=scale_of(data),
        design=design,
        effects=listed,
        centre=tuple(centre.tolist()),
        spread=tuple(spread.tolist()),
        intercept_priors=tuple(_priors.for_each(intercept, "intercept", len(moves))),
        effect_priors=tuple(effect_priors),
        limits=tuple((name, float(data.pairs[name].max())) for name in past),
        step=float(np.median(coded_pairs(data).interval)) if past else 1.0,
        mixing=mixing,
        allowed=() if moves.one_way else moves.pairs,
    )


def _merged(data: Inspections, design: Design) -> _MergedPairs:
    pairs = coded_pairs(data)
    columns = [pairs.start, pairs.end, pairs.interval, design.matrix(data.pairs)]
    rows, weight = merge_rows(np.column_stack(columns), pairs.weight)
    start, end, interval = rows[:, :3].T
    return _MergedPairs(start, end, interval, rows[:, 3:], weight)


def _centre_and_spread(pairs: _MergedPairs) -> tuple[Floats, Floats]:
    """Of each column of the design."""
    x = pairs.x
    total = pairs.weight.sum()
    centre = pairs.weight @ x / total
    deviation = np.sqrt(pairs.weight @ (x - centre) ** 2 / total)
    # A rare category has a small deviation, yet its effect is no larger for being rare.
    is_two_valued = ((x == x.min(axis=0)) | (x == x.max(axis=0))).all(axis=0)
    return centre, np.where(is_two_valued, np.ptp(x, axis=0) / 2, deviation)


def _rarity(moves: Moves) -> Integers:
    """How much rarer each move is taken to be, in logs: one that skips ratings or leads up is."""
    before, after = moves.array
    skipped = abs(after - before) - 1
    return skipped.clip(max=2) + (after < before)


def _default_intercept(pairs: _MergedPairs, moves: Moves, rarity: Integers) -> Prior:
    """A wide prior about the crude rate: the moves that were seen, over the years at risk."""
    changes = (pairs.end - pairs.start).clip(0) if moves.one_way else pairs.end != pairs.start
    years_at_risk = pairs.interval * ~moves.final[pairs.start.astype(int)]
    crude_rate = (pairs.weight @ changes + 0.5) / (pairs.weight @ years_at_risk)
    return Prior("Normal", mu=np.log(crude_rate) - rarity, sigma=np.where(rarity > 0, 1.5, 2.0))


def _effects_by_name(effects: Sequence[Effect], design: Design) -> dict[str, list[int]]:
    """The effects that each key of ``priors=`` stands for, from the widest key to the narrowest."""
    if not effects:
        return {}
    members = {"beta": list(range(len(effects)))}
    terms = [design.terms[effect.column] for effect in effects]
    columns = [effect.column for effect in effects]
    labels = [effect.label for effect in effects]
    for names in (terms, columns, labels):
        for name in dict.fromkeys(names):
            members[name] = [place for place, other in enumerate(names) if other == name]
    return members
