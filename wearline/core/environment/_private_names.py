"""Names that a dependency does not promise to keep. Each is for speed, and has a public route."""

import warnings
from functools import cache
from importlib import import_module
from types import SimpleNamespace
from typing import Any


@cache
def private_names(module: str, *names: str) -> Any:
    """Some names of a module, as attributes; or None, after a warning, if any of them has gone."""
    try:
        return SimpleNamespace(**{name: getattr(import_module(module), name) for name in names})
    except (ImportError, AttributeError) as error:
        warn_of_slower_route(module.partition(".")[0], str(error))
        return None


_WARNED: set[str] = set()


def warn_of_slower_route(package: str, reason: str) -> None:
    """Once for each package."""
    if package not in _WARNED:
        _WARNED.add(package)
        warnings.warn(
            f"This version of {package} lacks something that wearline uses for speed ({reason}). "
            "Fits take a slower route to the same posterior. Upgrading wearline may help.",
            stacklevel=1,
        )
