"""Stamps: short digests of source code, which tell whether what is kept on disk came from it."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

STAMP_PATTERN = "[0-9a-f]{12}"

_PACKAGE = Path(__file__).parents[1]
# Parsing whole files would take twenty times as long. The linter allows only absolute imports.
_IMPORT = re.compile(rb"^ *(?:from|import) wearline([\w.]*)(?: import (\([^)]*\)|.*))?", re.M)


def module_stamp(module: str) -> str:
    """The stamp of one of wearline's modules, and of all those that it imports, however indirectly.

    Raises an `OSError` if the package was installed without its source.
    """
    found, waiting = set(), [_PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py")]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _read(path)[1]
    return _stamp(found)


def package_stamp() -> str:
    """The stamp of every module of wearline."""
    return _stamp(x for x in _PACKAGE.rglob("*.py") if x.stem.isidentifier())


def _stamp(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(sorted(_read(path)[0] for path in paths))).hexdigest()[:12]


@cache
def _read(path: Path) -> tuple[bytes, tuple[Path, ...]]:
    """A file's digest and the files that it imports.

    A process reads each file once, since it goes on running the old code after an upgrade.
    """
    source = path.read_bytes()
    name = path.relative_to(_PACKAGE).as_posix().encode()
    return hashlib.sha256(name + source).digest(), tuple(_imported(source))


def _imported(source: bytes) -> Iterator[Path]:
    for module, names in _IMPORT.findall(source):
        place = _PACKAGE.joinpath(*module.decode().split("."))
        if not place.is_dir():
            yield place.with_suffix(".py")
            continue
        for name in re.findall(r"(\w+)(?: as \w+)?", re.sub("#.*", "", names.decode())):
            own = (place / f"{name}.py", place / name / "__init__.py")
            yield next(filter(Path.is_file, own), place / "__init__.py")
