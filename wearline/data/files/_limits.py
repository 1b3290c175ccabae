"""Sizes above anything real, past which a table is refused before it fills the memory."""

from wearline.core._errors import DataError

LIMITS = {"rows": 20_000_000, "columns": 2_000, "cells": 500_000_000, "bytes unpacked": 2**31}


def check_limit(name: object, what: str, count: int) -> None:
    """Raise if the table ``name`` has more of ``what`` than the limit."""
    if count > LIMITS[what]:
        raise DataError(
            f"{name} has more than {LIMITS[what]:,} {what}, which is the limit. Check that it is "
            "the right file, or split it."
        )


def check_shape(name: object, rows: int, columns: int) -> None:
    """Raise if a table of this shape is too large."""
    for what, count in (("rows", rows), ("columns", columns), ("cells", rows * columns)):
        check_limit(name, what, count)
