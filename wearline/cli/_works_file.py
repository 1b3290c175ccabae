"""The file with the list of works. Users edit it, so it is not lightly replaced."""

import hashlib
from contextlib import suppress
from itertools import count
from pathlib import Path

import pandas as pd
import pooch

from wearline.core._errors import warn
from wearline.core.environment._files import replacing
from wearline.core.environment._tables import spreadsheet_safe


def write_works(works: pd.DataFrame, path: Path, *, was_named: bool, inputs: list[str]) -> Path:
    """Write the list, beside ``path`` if a user's edits are there. Give where it went.

    A file that no plan is known to have written is replaced only if the user named it. None of
    the plan's own ``inputs`` ever is.
    """
    target = _free_path(path, was_named, inputs)
    if target != path:
        warn(
            f"{path} may hold your own work, so it is kept, and the new list goes to {target}. To "
            "replace a list that you have changed, delete it first.",
            UserWarning,
        )
    table = spreadsheet_safe(works.reset_index().astype({"asset": str}))
    table.insert(0, "order", range(1, len(table) + 1))
    with replacing(target) as temporary:
        if target.suffix.lower() == ".xlsx":
            table.to_excel(temporary, sheet_name="works", index=False, engine="openpyxl")
        else:  # Excel takes CSV for UTF-8 only after the mark
            table.to_csv(temporary, index=False, encoding="utf-8-sig")
    with suppress(OSError):  # without a receipt the next list goes beside this one, and says so
        _receipt(target).parent.mkdir(parents=True, exist_ok=True)
        _receipt(target).write_text(_digest(target.read_bytes()))
    return target


def _free_path(path: Path, was_named: bool, inputs: list[str]) -> Path:
    """The path if it may be replaced, or else the first such with a number after its name."""
    input_paths = {Path(name).expanduser().resolve() for name in inputs}
    if path.resolve() not in input_paths and _may_replace(path, was_named):
        return path
    numbered = (path.with_stem(f"{path.stem}_{number}") for number in count(2))
    return next(
        other
        for other in numbered
        if other.resolve() not in input_paths and _may_replace(other, was_named=False)
    )


def _may_replace(path: Path, was_named: bool) -> bool:
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return True
    if not path.is_file():
        return False
    try:
        return _receipt(path).read_text() == _digest(path.read_bytes())
    except OSError:
        return was_named


def _receipt(path: Path) -> Path:
    """Where the digest of the list that was last written to a path is kept."""
    return pooch.os_cache("wearline") / "works" / _digest(bytes(path.resolve()))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
