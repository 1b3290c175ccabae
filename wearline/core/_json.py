"""Descriptions as JSON, and back, by their dataclasses' annotations. No stored value is run."""

import dataclasses
import types
import typing
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from wearline.core._prior import Prior
from wearline.core._scale import Scale

NOT_STORED = {"stored": False}  # as the metadata of a field
TERM = "term"  # the key of a term's name, which its annotation cannot tell


def to_json(value: Any, name_of: Callable[[object], str | None] = lambda _: None) -> Any:
    """Plain values, from which `from_json` makes an equal object.

    ``name_of`` gives the name of a term, and None for anything else.
    """
    if isinstance(value, Prior):
        return [value.distribution, value.parameters]
    if isinstance(value, Scale):
        return value.groups
    if dataclasses.is_dataclass(value):
        name = name_of(value)
        stored: dict[str, Any] = {} if name is None else {TERM: name}
        for field in dataclasses.fields(value):
            if field.metadata != NOT_STORED:
                stored[field.name] = to_json(getattr(value, field.name), name_of)
        return stored
    if isinstance(value, Mapping):
        return {key: to_json(item, name_of) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [to_json(item, name_of) for item in value]
    return value


def from_json(kind: Any, stored: Any, class_of: Callable[[str], type] | None = None) -> Any:
    """An object of some type. A field that was not stored keeps its default.

    ``class_of`` gives the class of a term from its name.
    """
    if stored is None:
        return None
    if kind is Prior:
        distribution, parameters = stored
        return Prior(distribution, **parameters)
    if kind is Scale:
        return Scale.parse(stored)

    read = partial(from_json, class_of=class_of)
    container = typing.get_origin(kind)
    items = typing.get_args(kind)
    if container in (types.UnionType, typing.Union):
        return read(items[0], stored)
    if container in (dict, Mapping):
        return {key: read(items[1], item) for key, item in stored.items()}
    if container is tuple:
        kinds = [items[0]] * len(stored) if items[-1] is ... else items
        return tuple(read(*each) for each in zip(kinds, stored, strict=True))
    if hasattr(kind, "_fields"):  # a named tuple
        return kind(*map(read, typing.get_type_hints(kind).values(), stored))
    if not dataclasses.is_dataclass(kind):
        return stored

    fields = dict(stored)
    made: Any = kind
    if class_of is not None and TERM in fields:
        made = class_of(fields.pop(TERM))
    hints = typing.get_type_hints(made)
    return made(**{name: read(hints[name], item) for name, item in fields.items()})
