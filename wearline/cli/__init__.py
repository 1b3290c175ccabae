"""The command ``wearline``."""

import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module

from wearline.cli._arguments import parser
from wearline.cli._flags import Speller
from wearline.core._errors import WearlineError
from wearline.core._messages import Spell

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0; 1 if draws were not reproduced; 2 after a mistake."""
    root = parser()
    options = root.parse_args(arguments)
    spell = Speller(root.commands[options.command])
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack the file's script
    try:
        return _run(options, spell)
    except BrokenPipeError:  # as under "| head"
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (WearlineError, OSError) as error:
        print(f"wearline: {spell(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("wearline: stopped.", file=sys.stderr)
        return 130


def _run(options: Namespace, spell: Spell) -> int:
    """Call ``run`` in the module of the command's name, and print each warning once."""
    shown: set[str] = set()

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        text = spell(message)
        if text not in shown:
            shown.add(text)
            print(f"Warning: {text}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        # These are imported here, so that --help does not wait for NumPy and pandas.
        from wearline.cli._limits import check_options

        check_options(options)
        command = import_module(f"wearline.cli._{options.command}")
        return command.run(options, spell) or 0
