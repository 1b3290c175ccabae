"""The classes of condition that a scale has if the user names none."""

from typing import Any

from wearline.core._scale import Label, Scale

_FEDERAL = {"good": range(7, 10), "fair": range(5, 7), "poor": range(5)}  # 23 CFR 490.409


def federal_classes(scale: Scale) -> dict[str, list[Label]] | None:
    """The ratings that are good, fair and poor, if the scale can tell them."""
    found = {
        name: [group[0] for group in scale.groups if all(_number(x) in own for x in group)]
        for name, own in _FEDERAL.items()
    }
    listed = [x for own in found.values() for x in own]
    return found if all(found.values()) and listed == [x[0] for x in scale.groups] else None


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
