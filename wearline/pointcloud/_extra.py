"""The libraries that a plain install lacks."""

from importlib import import_module
from typing import Any


def need(library: str, purpose: str) -> Any:
    """Import a library of the extra, or say how to install it."""
    try:
        return import_module(library)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {library}, which is not installed. In wearline's folder, run: "
            'pip install ".[pointcloud]"'
        ) from error
