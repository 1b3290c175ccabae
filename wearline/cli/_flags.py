"""The library's messages as a command's user needs them: with flags in place of arguments."""

import argparse
import re

from wearline.core._messages import Call, Option, message_of

_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_FLAG_WITH_CHOICES = re.compile(r"(--[a-z-]+)(?:\s+\[?\{(.*?)\})?")


def flag_of(argument: str) -> str:
    """The flag for an argument's name, such as ``--time-format`` for ``time_format``."""
    return f"--{argument.replace('_', '-')}"


def choices_by_flag(command: argparse.ArgumentParser) -> dict[str, list[str]]:
    """Each flag of a command, with its choices if it has any. Only its usage has them in public."""
    usage = _COLOUR.sub("", command.format_usage())
    flags = _FLAG_WITH_CHOICES.findall(usage)
    return {flag: choices.split(",") if choices else [] for flag, choices in flags}


class Speller:
    """Puts messages, errors and warnings into words for one command.

    Only a message's `Option` and `Call` fields change. So the user's own text never does.
    """

    def __init__(self, command: argparse.ArgumentParser) -> None:
        self._choices = choices_by_flag(command)

    def __call__(self, message: object) -> str:
        """The text, with a flag for each option that has one. The rest is marked as Python's."""
        return message_of(message).spelt(self._advice)

    def _advice(self, part: Option | Call) -> str:
        flag = self._as_flag(part) if isinstance(part, Option) else None
        return flag or f"{part} (in Python)"

    def _as_flag(self, option: Option) -> str | None:
        """What to type, or None if the command lacks the flag or does not take the value."""
        flag = flag_of(option.name)
        value = option.value
        if flag not in self._choices:
            return None
        if value is None or value is True:
            return flag
        if value is False:
            negation = flag_of(f"no_{option.name}")
            return negation if negation in self._choices else None
        if self._choices[flag]:
            return f"{flag} {value}" if value in self._choices[flag] else None
        if isinstance(value, list | tuple):  # with "=", or a negative number would pass for a flag
            return f"{flag}={','.join(map(str, value))}"
        return f"{flag} {value!r}"
