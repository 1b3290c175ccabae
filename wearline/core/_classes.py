"""Classes of condition: the ratings that a user calls poor, and those of a scale by default."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wearline.core._arrays import Mask
from wearline.core._errors import WearlineError
from wearline.core._messages import Message, Option
from wearline.core._moves import Moves
from wearline.core._scale import Label, Scale

Poor: TypeAlias = Label | Sequence[Label]

_FEDERAL = {"good": range(7, 10), "fair": range(5, 7), "poor": range(5)}  # 23 CFR 490.409


def poor_mask(poor: Poor, scale: Scale, moves: Moves | None = None) -> Mask:
    """Which ratings the argument ``poor`` names: those in a list, or one and all that are worse.

    If the one rating is an end of the model's ``moves``, it counts alone, since no end is worse
    than another.
    """
    given: Any = poor
    if not pd.api.types.is_list_like(given):
        return (moves or Moves.parse(None, scale)).target(scale.position(given, "poor"))
    listed = list(given)
    if not listed:
        raise WearlineError(
            Message(
                "no_poor_ratings",
                "{poor} lists no rating. Give those to worry about, or the best of them.",
                poor=Option("poor"),
            )
        )
    return np.isin(np.arange(len(scale)), scale.encode(listed, "poor"))


def poor_ratings(poor: Poor, scale: Scale, moves: Moves | None = None) -> list[Label]:
    """The labels of the ratings in `poor_mask`, from best to worst."""
    return [scale.labels[rating] for rating in np.flatnonzero(poor_mask(poor, scale, moves))]


def federal_classes(scale: Scale) -> dict[str, list[Label]] | None:
    """The ratings that are good, fair and poor, if the scale can tell them."""
    classes = {
        name: [group[0] for group in scale.groups if all(_number(x) in numbers for x in group)]
        for name, numbers in _FEDERAL.items()
    }
    classed = [rating for ratings in classes.values() for rating in ratings]
    if all(classes.values()) and classed == [group[0] for group in scale.groups]:
        return classes
    return None


def thirds(scale: Scale) -> dict[str, list[Label]]:
    """The best, middle and worst thirds of a scale, as good, fair and poor."""
    labels = scale.labels
    third = max(1, round(len(scale) / 3))
    classes = {"good": labels[:third], "fair": labels[third:-third], "poor": labels[-third:]}
    return {name: ratings for name, ratings in classes.items() if ratings}


def usually_poor(scale: Scale) -> list[Label]:
    """The ratings that are federally poor if the scale has those classes, or its worst third."""
    return (federal_classes(scale) or thirds(scale))["poor"]


def _number(label: Label) -> Any:
    return int(label) if isinstance(label, str) and label.isdecimal() else label
