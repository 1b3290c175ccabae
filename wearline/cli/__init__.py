"""The command ``wearline``."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from wearline.cli._arguments import parser
from wearline.cli._flags import Respeller
from wearline.cli._limits import check_options
from wearline.core._errors import WearlineError

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0; 1 if draws were not reproduced; 2 after a mistake."""
    root = parser()
    typed = sys.argv[1:] if arguments is None else arguments
    options = root.parse_args(typed)
    options.with_flags = with_flags = Respeller(root, options.command, typed)
    shown: set[str] = set()

    def show_warning(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {with_flags(message)}", file=sys.stderr)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack the file's script
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            check_options(options)
            from wearline.cli import _commands  # here, so that --help does not wait for pandas

            return getattr(_commands, options.command)(options) or 0
    except BrokenPipeError:  # as under "| head"
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (WearlineError, OSError) as error:
        print(f"wearline: {with_flags(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("wearline: stopped.", file=sys.stderr)
        return 130
    return 0
