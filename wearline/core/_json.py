"""Descriptions as JSON, and back, by their dataclasses' annotations. No stored value is run."""

import dataclasses
import types
import typing
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

from wearline.core._errors import WearlineError
from wearline.core._prior import Prior
from wearline.core._scale import Scale

NOT_STORED = {"stored": False}  # as the metadata of a field


class Named:
    """A base whose subclasses are told apart in JSON by their names."""

    subclasses: ClassVar[dict[str, type]] = {}

    def __init_subclass__(cls) -> None:
        Named.subclasses[cls.__name__] = cls


def to_json(value: Any) -> Any:
    """Plain values, from which `from_json` makes an equal object."""
    if isinstance(value, Prior):
        return [value.distribution, value.parameters]
    if isinstance(value, Scale):
        return value.groups
    if dataclasses.is_dataclass(value):
        fields = (x.name for x in dataclasses.fields(value) if x.metadata != NOT_STORED)
        name: dict[str, Any] = {"class": type(value).__name__} if isinstance(value, Named) else {}
        return name | {field: to_json(getattr(value, field)) for field in fields}
    if isinstance(value, Mapping):
        return {key: to_json(x) for key, x in value.items()}
    return [to_json(x) for x in value] if isinstance(value, tuple | list) else value


def from_json(kind: Any, stored: Any, classes: Mapping[str, type] | None = None) -> Any:
    """An object of some type. A field that was not stored keeps its default.

    ``classes`` holds the subclasses of `Named` that the JSON may name.
    """
    origin = typing.get_origin(kind)
    parts = typing.get_args(kind)
    read = partial(from_json, classes=classes)
    if stored is None:
        return None
    if kind is Prior:
        return Prior(stored[0], **stored[1])
    if kind is Scale:
        return Scale.parse(stored)
    if origin in (types.UnionType, typing.Union):
        return read(parts[0], stored)
    if origin in (dict, Mapping):
        return {key: read(parts[1], x) for key, x in stored.items()}
    if origin is tuple:
        kinds = [parts[0]] * len(stored) if parts[-1] is ... else parts
        return tuple(read(*x) for x in zip(kinds, stored, strict=True))
    if hasattr(kind, "_fields"):
        return kind(*map(read, typing.get_type_hints(kind).values(), stored))
    if not dataclasses.is_dataclass(kind):
        return stored
    made: Any = _subclass(stored["class"], classes or {}) if "class" in stored else kind
    hints = typing.get_type_hints(made)
    return made(**{name: read(hints[name], x) for name, x in stored.items() if name != "class"})


def _subclass(name: str, classes: Mapping[str, type]) -> type:
    if name not in classes:
        raise WearlineError(
            f"The fit has a term, {name!r}, that this release lacks. Upgrade wearline, or define "
            "that term before loading."
        )
    return classes[name]
