"""The command ``wearline``."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from wearline.cli._arguments import parser, with_flags
from wearline.core._errors import WearlineError

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0; 1 if draws were not reproduced; 2 after a mistake."""
    options = parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack the file's script
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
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


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {with_flags(message)}", file=sys.stderr)
