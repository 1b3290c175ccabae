"""From the flags of `outlook` and `plan` to a whole network."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import wearline as wl
from wearline.cli._reading import read
from wearline.core._errors import DataError, WearlineError, counted, listing
from wearline.data.files._stacking import each_source
from wearline.data.files._table import column_of
from wearline.data.inspections._inspections import Inspections, read_flags
from wearline.data.inspections._internal import roles_of
from wearline.data.inspections._yearly import split_by

_EXAMPLE: dict[str, Any] = {"asset": ["bridge"], "time": "year", "built": ["built"], "size": "area"}
_EXAMPLE |= {"rating": "deck", "scale": [[x] for x in range(9, 2, -1)]}


class Source(NamedTuple):
    """The data by ``components``; the ``files`` that they came from; and a ``stem`` for results."""

    components: dict[str, Inspections]
    files: list[Any]
    stem: str


def read_network(options: Namespace, component: str) -> Source:
    """Read, fetching first if need be. It fills in the options that the source implies."""
    if sum(map(bool, (options.files, options.nbi, options.state, options.example))) != 1:
        raise WearlineError("Give one of FILE, --nbi with its files, --state, and --example.")
    if bool(options.state) != bool(options.editions):
        raise WearlineError(
            "--state and --editions go together, as in --state MD --editions 2005-2024."
        )
    if options.example:
        options.files = [str(wl.example_file("network"))]
        vars(options).update({k: x for k, x in _EXAMPLE.items() if getattr(options, k) is None})
    if options.state:
        from wearline.data.records._download import STATES

        fetch: dict[str, Any] = {"folder": options.folder, "progress": not options.quiet}
        states = STATES if options.state == ["all"] else options.state
        options.nbi = [
            x for state in states for x in wl.download_nbi(state, options.editions, **fetch)
        ]
    files = each_source(options.nbi or options.files)
    stem = "nbi" if options.nbi else files[0].stem if len(files) == 1 else "inspections"
    if options.nbi:
        options.component, options.size = (
            options.component or component,
            options.size or "deck_area",
        )
    names = [None] if options.rating is None else [x.strip() for x in options.rating.split(",")]
    with warnings.catch_warnings():
        # That warning is for models which set improvements aside.
        if options.command == "outlook":
            warnings.filterwarnings("ignore", ".*Most changes are improvements", wl.DataWarning)
        found = {str(x): read(Namespace(**vars(options) | {"rating": x})) for x in names}
    if options.only is not None:
        found = {name: _only(data, options.only) for name, data in found.items()}
    return Source(found, files, "_".join(options.state or [stem]))


def _only(data: Inspections, column: str) -> Inspections:
    values = keys_of(data, column, "--only").to_frame(column)
    chosen = pd.Series(read_flags(values, column, "only"), values.index)
    if not chosen.any():
        raise DataError(f"No asset has a 1 in {column!r} at its last record, so --only keeps none.")
    return split_by(data, chosen)[True]


def keys_of(data: Inspections, column: str, flag: str) -> pd.Series:
    """Each asset's last known value in a column, by id."""
    if data.records is None:
        raise WearlineError(f"{flag} needs a file with a row for each inspection.")
    ids = data.records[roles_of(data).asset].astype(str)
    keys = data.records[column_of(data.records, column, flag)].groupby(ids).last()
    if (unknown := keys.isna()).any():
        raise DataError(
            f"{flag} {column}: it is missing for {counted(int(np.sum(unknown)), 'asset')} "
            f"({listing(keys.index[unknown], 5)}). Fill it in, or name another column."
        )
    return keys


def default_page(source: Source, command: str) -> Path:
    """A name in the current folder, from which the report's follows."""
    return Path(f"{source.stem}_{command}.nc")
