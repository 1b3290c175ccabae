"""The library's messages as a command's user needs them: with flags in place of arguments."""

import argparse
import re
from collections.abc import Iterable

from wearline.cli._arguments import Parser

# Arguments that no command has, which messages may still advise.
_ONLY_IN_PYTHON = {"at", "censored", "exact", "moves", "origin", "priors", "start", "terms", "text"}
_QUOTED = r"""(?<!\w)'[^']*'(?!\w)|"[^"]*\""""
_ARGUMENT = r"(?<![\w.-])([a-z_]+)=(True|False|'[^']*'|\[[-\d., ]+\]|-?[\d.]*\d)?"
_PYTHON_CALL = re.compile(r"(?<![\w/.'-])(fit|data|forecast|risk|wl)\.(?!csv|nc|html|txt|xls)[a-z]")
_SENTENCE_END = re.compile(r"((?<=\.)\s+(?=[A-Z])|\n)")


def _flags_of(parser: argparse.ArgumentParser) -> dict[str, list[str]]:
    """Each flag with its choices, if it has any. Only its usage lists them in public."""
    usage = re.sub(r"\x1b\[[\d;]*m", "", parser.format_usage())  # it may be in colour
    found = re.findall(r"(--[a-z-]+)(?:\s+\[?\{(.*?)\})?", usage)
    return {flag: choices.split(",") if choices else [] for flag, choices in found}


class Respeller:
    """Rewrites messages for one command. Quoted text, and the words that the user typed, stay."""

    def __init__(self, root: Parser, command: str, typed: Iterable[str]) -> None:
        self._choices = _flags_of(root.commands[command])
        every_flag = [flag for parser in root.commands.values() for flag in _flags_of(parser)]
        self._arguments = {flag[2:].replace("-", "_") for flag in every_flag} | _ONLY_IN_PYTHON
        names = {name for word in typed for name in re.split(r"[,/\\]", word) if "=" in name}
        own_words = [re.escape(name) for name in sorted(names, key=len, reverse=True)]
        self._pattern = re.compile("|".join([*own_words, _QUOTED, _ARGUMENT]))

    def __call__(self, message: object) -> str:
        """With a flag for each argument that has one. Other advice is marked as Python's."""
        return "".join(map(self._sentence, _SENTENCE_END.split(str(message))))

    def _sentence(self, sentence: str) -> str:
        without_flags = []

        def respell(match: re.Match[str]) -> str:
            if match[1] is None:
                return match[0]
            flag = self._flag(match[1], match[2])
            if flag is None and match[1] in self._arguments:
                without_flags.append(match[1])
            return flag or match[0]

        respelt = self._pattern.sub(respell, sentence)
        needs_python = without_flags or _PYTHON_CALL.search(re.sub(_QUOTED, "", sentence))
        if not needs_python or "Python" in sentence or not respelt.endswith("."):
            return respelt
        return f"{respelt[:-1]} (in Python)."

    def _flag(self, argument: str, value: str | None) -> str | None:
        name = argument.replace("_", "-")
        if f"--{name}" not in self._choices:
            return None
        if value is None or value == "True":
            return f"--{name}"
        if value == "False":
            return f"--no-{name}" if f"--no-{name}" in self._choices else None
        choices = self._choices[f"--{name}"]
        bare = value.strip("'")
        if choices and bare not in choices:
            return None
        if value.startswith("["):  # with "=", or a negative number would pass for a flag
            return f"--{name}={value[1:-1].replace(' ', '')}"
        return f"--{name} {bare if choices else value}"
