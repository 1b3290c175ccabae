"""Findings, notes, warnings and errors as values, from which their words are made."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from string import Formatter
from typing import Any, Self, TypeAlias

_FORMATTER = Formatter()


@dataclass(frozen=True)
class Option:
    """An argument that a message names, with the ``value`` that it has or should be given.

    In Python it reads ``built=`` or ``built=0``. A command spells it as its flag.
    """

    name: str
    value: Any = None

    def __str__(self) -> str:
        if self.value is None:
            return f"{self.name}="
        return f"{self.name}={self.value!r}"


@dataclass(frozen=True)
class Call:
    """Python code that a message advises, such as ``fit.diagnose()``. A command says so."""

    code: str

    def __str__(self) -> str:
        return self.code


Part: TypeAlias = str | Option | Call
# Puts a message, an error or a warning into words: `str` for Python, and a `Speller` for a command.
Spell: TypeAlias = Callable[[object], str]


class Message(str):
    """Text that remembers what it was made from, so that no code need read its words.

    It is a `str`, and users may treat it as one. Formatting it into other text gives plain text,
    so pass it on as a field of another message, or through `joined`.

    Parameters
    ----------
    kind
        What it reports, as a stable name such as ``"divergences"``.
    template
        The words, as for `str.format`. Values go in as fields and never by an f-string, since a
        user's text may hold braces.
    **fields
        The values. One may be an `Option`, a `Call`, another message, or an error or a warning.

    Examples
    --------
    >>> advice = Option("target_accept", 0.95)
    >>> Message("divergences", "{count:,} draws diverged. Give {advice}.", count=12, advice=advice)
    '12 draws diverged. Give target_accept=0.95.'
    """

    kind: str
    fields: Mapping[str, Any]
    parts: tuple[Part, ...]

    def __new__(cls, kind: str, template: str, /, **fields: Any) -> Self:
        parts: list[Part] = []
        for words, name, form, conversion in _FORMATTER.parse(template):
            parts.append(words)
            if name is None:
                continue
            if form or conversion:
                parts.append(format(_FORMATTER.convert_field(fields[name], conversion), form or ""))
            else:
                parts.extend(_parts_of(fields[name]))
        return cls.of_parts(kind, parts, fields)

    @classmethod
    def of_parts(cls, kind: str, parts: Iterable[Part], fields: Mapping[str, Any]) -> Self:
        """A message whose template has been filled in already."""
        parts = tuple(parts)
        message = super().__new__(cls, "".join(map(str, parts)))
        message.kind = kind
        message.fields = fields
        message.parts = parts
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of_parts, (self.kind, self.parts, self.fields)

    def followed_by(self, text: object) -> Self:
        """The same message with a further sentence, if that is not empty."""
        return self.of_parts(self.kind, joined([self, text]).parts, self.fields)

    def placed(self, place: object) -> Self:
        """The same message after the name of the file, the side or the part that it is about."""
        return self.of_parts(self.kind, (f"{place}: ", *self.parts), self.fields)

    def spelt(self, spell: Callable[[Option | Call], str]) -> str:
        """The text, with each option and each call as ``spell`` gives it."""
        return "".join(part if isinstance(part, str) else spell(part) for part in self.parts)


def as_typed(number: float) -> int | float:
    """A number as a user would give it in an `Option`: without a point if it is whole."""
    return int(number) if float(number).is_integer() else float(number)


def message_of(value: object) -> Message:
    """The message of an error, a warning or a text. Plain text has the kind ``"text"``."""
    if isinstance(value, BaseException) and len(value.args) == 1:
        (argument,) = value.args
        if isinstance(argument, Message):
            return argument
    if isinstance(value, Message):
        return value
    return Message.of_parts("text", [str(value)], {})


def joined(texts: Iterable[object], separator: str = " ") -> Message:
    """Messages and plain texts as one message. Empty ones are passed over."""
    messages = [message for message in map(message_of, texts) if message]
    parts: list[Part] = []
    for message in messages:
        if parts:
            parts.append(separator)
        parts.extend(message.parts)
    return Message.of_parts("several", parts, {"messages": messages})


def stored_message(text: str) -> Any:
    """A message in a form that JSON can hold. Of its fields, those that are plain values stay."""
    if not isinstance(text, Message):
        return text
    parts = [part if isinstance(part, str) else vars(part) for part in text.parts]
    fields = {name: x for name, x in text.fields.items() if type(x) in (bool, int, float, str)}
    return {"kind": text.kind, "parts": parts, "fields": fields}


def restored_message(stored: Any) -> Message:
    """The reverse of `stored_message`. Formats before the fourth hold the words alone."""
    if isinstance(stored, str):
        return message_of(stored)
    parts: list[Part] = []
    for part in stored["parts"]:
        if isinstance(part, str):
            parts.append(part)
        elif "code" in part:
            parts.append(Call(**part))
        else:
            parts.append(Option(**part))
    return Message.of_parts(stored["kind"], parts, stored["fields"])


def _parts_of(value: object) -> tuple[Part, ...]:
    if isinstance(value, Option | Call):
        return (value,)
    return message_of(value).parts
