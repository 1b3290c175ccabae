"""Which moves each covariate acts on."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import pandas as pd

from wearline.core._errors import WearlineError, check_choice, suggest
from wearline.core._moves import Moves
from wearline.core._scale import ScaleLike
from wearline.data.formulas._design import Design

_Rule = Literal["each", "shared"]
EffectsLike = _Rule | Mapping[str, _Rule | ScaleLike]


class Effect(NamedTuple):
    """One coefficient: a column of the design, acting on the rates of some moves.

    ``ratings`` holds their positions. Where moves are one-way, those are of the ratings left.
    """

    label: str
    column: str
    ratings: tuple[int, ...]


def list_effects(effects: EffectsLike, design: Design, moves: Moves) -> tuple[Effect, ...]:
    """The coefficients that the option ``effects`` asks for."""
    default: Any = "each"
    if not isinstance(effects, Mapping):
        check_choice("effects", effects, ["each", "shared"])
        default = effects
        effects = {}
    names = dict.fromkeys([*design.terms.values(), *design.terms])
    for name in effects:
        if name not in names:
            raise WearlineError(
                f"effects: the formula has no term {name!r}. {suggest(name, names)}"
            )

    listed = []
    for column, term in design.terms.items():
        rule = effects.get(column, effects.get(term, default))
        for ratings in _rating_sets(rule, moves, f"effects[{term!r}]"):
            suffix = "+".join(str(moves.labels[k]) for k in ratings)
            shared = isinstance(rule, str) and rule == "shared"
            listed.append(Effect(column if shared else f"{column}[{suffix}]", column, ratings))
    return tuple(listed)


def _rating_sets(rule: Any, moves: Moves, option: str) -> Sequence[tuple[int, ...]]:
    count = len(moves)
    if isinstance(rule, str) and rule in ("down", "up"):
        rule = [rule]
    if not pd.api.types.is_list_like(rule):
        if rule not in ("each", "shared"):
            raise WearlineError(
                f"{option} must be 'each', 'shared' or a list of ratings or moves, not {rule!r}."
            )
        if rule == "shared":
            return [tuple(range(count))]
        return [(move,) for move in range(count)]
    groups = [item if pd.api.types.is_list_like(item) else [item] for item in rule]
    sets = [tuple(sorted(k for x in group for k in moves.named(x, option))) for group in groups]
    chosen = [k for ratings in sets for k in ratings]
    if not sets or not all(sets) or len(set(chosen)) < len(chosen):
        raise WearlineError(f"{option} must list at least one rating or move, and none twice.")
    return sorted(sets)
