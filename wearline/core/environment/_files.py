"""Writing a file so that a failure never harms an earlier one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import TypeAlias

PathName: TypeAlias = str | PathLike[str]


def check_target(target: Path) -> None:
    """Raise if a file plainly cannot be written there."""
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder. Name a file in it.")
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"There is no folder {target.parent}. Create it, or save elsewhere."
        )


def existing(path: PathName) -> Path:
    """The path of a file to read."""
    source = Path(path).expanduser()
    if not source.is_file():
        raise FileNotFoundError(f"There is no file {source}.")
    return source


@contextmanager
def replacing(path: PathName) -> Iterator[Path]:
    """Yields a temporary name with the same ending, which is renamed once all has gone well."""
    target = Path(path).expanduser()
    check_target(target)
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield temporary
        _flush(temporary)
        temporary.replace(target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(temporary), temporary):
            raise
        cause = os.strerror(error.errno)
        raise OSError(
            error.errno,
            f"{target} could not be written: {cause}. Any earlier file of that name is as it was. "
            "Put that right, or save elsewhere.",
        ) from error
    finally:
        with suppress(OSError):  # on a read-only disk, even if there is no such file
            temporary.unlink()


def _flush(path: Path) -> None:
    """Wait for the bytes to reach the disk. A network's disk may only then say that it is full."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
