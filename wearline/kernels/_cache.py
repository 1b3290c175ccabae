"""Compiled code on disk: named after the source that it came from, and cleared once that is gone.

numba checks only the file that defines a function, though it compiles in helpers and constants from
other files, and pip leaves numba's files in place when it upgrades a package. But numba names those
files after the function's ``__qualname__``, so a stamp in that name hides the old ones from it.
"""

import os
import re
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit

from wearline.kernels._stamps import STAMP_PATTERN, module_stamp

_SHARED_LIFE = 30 * 24 * 3600  # seconds for which a shared folder keeps the files of other stamps

_CACHEABLE: dict[str, bool] = {}


def prepare_cache(function: Callable[..., Any]) -> bool:
    """Stamp a function's name, and return whether numba can cache it, as its option ``cache``."""
    module = function.__module__
    if (stamp := _stamp_of(module)) is None:
        return False
    function.__qualname__ = f"{function.__name__}_{stamp}"
    if module not in _CACHEABLE:
        try:
            probe = njit(cache=True)(function)  # compiles nothing
        except RuntimeError:  # numba found no folder that it can write to
            _CACHEABLE[module] = False
            _warn_of_no_cache("there is no folder to write it to. Set NUMBA_CACHE_DIR to one")
        else:
            _CACHEABLE[module] = True
            if probe is not function:  # as it is under NUMBA_DISABLE_JIT
                # The folder serves this install alone, so no other stamp will be needed again.
                stem = module.rpartition(".")[2]
                _remove(Path(probe.stats.cache_path), rf"{stem}\.(?!\w+_{stamp}-)", age=None)
    return _CACHEABLE[module]


@cache
def shared_name(purpose: str, module: str, folder: Path) -> str:
    """The stamped name of the functions that a module generates, and PyTensor caches in a folder.

    Other installs of wearline may share that folder, so their files go only after a month.
    """
    # Without the source, a name that no other process uses keeps old code from being found.
    stamp = _stamp_of(module) or os.urandom(6).hex()
    others = rf".*\.wearline_{purpose}_(?!{stamp}){STAMP_PATTERN}-"
    _remove(folder, others, age=_SHARED_LIFE)
    return f"wearline_{purpose}_{stamp}"


@cache
def _stamp_of(module: str) -> str | None:
    try:
        return module_stamp(module)
    except OSError:
        _warn_of_no_cache("its source files cannot be read. Install it with pip")
        return None


@cache
def _warn_of_no_cache(reason: str) -> None:
    warnings.warn(
        f"wearline cannot keep its compiled code, because {reason}. Until then every run compiles "
        "anew, which is slower and gives the same results.",
        stacklevel=1,
    )


def _remove(folder: Path, start: str, *, age: float | None) -> None:
    """Delete those of numba's files whose names have that start, if they are older than ``age``."""
    pattern = re.compile(rf"{start}.*\.nb[ic]")
    # Another process may be clearing the same files, and one that stays does no harm.
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if pattern.fullmatch(entry.name):
                with suppress(OSError):
                    if age is None or time.time() - entry.stat().st_mtime > age:
                        Path(entry).unlink()
