"""Writing a file so that a failure never harms an earlier one."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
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
    if not (source := Path(path).expanduser()).is_file():
        raise FileNotFoundError(f"There is no file {source}.")
    return source


@contextmanager
def replacing(path: PathName) -> Iterator[Path]:
    """Yields a temporary name with the same ending, which is renamed once all has gone well."""
    check_target(target := Path(path).expanduser())
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield temporary
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
