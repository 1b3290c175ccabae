"""From the flags of `outlook` and `plan` to a whole network."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import wearline as wl
from wearline.cli._reading import on_the_timeline, read_component
from wearline.core._errors import DataError, WearlineError
from wearline.data.files._stacking import each_source
from wearline.data.inspections._inspections import Inspections, read_flags
from wearline.data.inspections._networks import components_of, keys_of, split_network

_EXAMPLES: dict[str, dict[str, Any]] = {
    "network": {
        "asset": ["bridge"],
        "time": "year",
        "rating": "deck",
        "built": ["built"],
        "size": "area",
        "scale": [9, 8, 7, 6, 5, 4, 3],
    },
    "massachusetts": {
        "asset": ["bridgeID"],
        "time": "data_year",
        "rating": "deck,superstructure,substructure",
        "built": ["year_rebuilt"],
        "size": "area",
        "scale": [9, 8, 7, 6, 5, 4, [3, 2, 1, 0]],
    },
}


class Source(NamedTuple):
    """The data by ``components``; the ``files`` that they came from; and a ``stem`` for results.

    ``notes`` says which assets ``--only`` left out.
    """

    components: dict[str, Inspections]
    files: list[Any]
    stem: str
    notes: list[str]


def read_network(options: Namespace, component: str) -> Source:
    """Read, fetching first if need be. It fills in the options that the source implies."""
    if sum(map(bool, (options.files, options.nbi, options.state, options.example))) != 1:
        raise WearlineError("Give one of FILE, --nbi with its files, --state, and --example.")
    if bool(options.state) != bool(options.editions):
        raise WearlineError(
            "--state and --editions go together, as in --state MD --editions 2005-2024."
        )
    if options.example:
        options.files = [str(wl.example_file(options.example))]
        implied = _EXAMPLES[options.example] | ({"rating": "deck"} if component == "deck" else {})
        vars(options).update({k: x for k, x in implied.items() if getattr(options, k) is None})
    if options.state:
        from wearline.data.records._download import STATES

        fetch: dict[str, Any] = {"folder": options.folder, "progress": not options.quiet}
        states = STATES if options.state == ["all"] else options.state
        options.nbi = [
            x for state in states for x in wl.download_nbi(state, options.editions, **fetch)
        ]
    files = each_source(options.nbi or options.files)
    stem = stem_of(options, files)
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
        found = {str(x): read_component(Namespace(**vars(options) | {"rating": x})) for x in names}
    found = on_the_timeline(found, options)
    notes = []
    if options.only is not None:
        found, note = _only(found, options.only)
        notes.append(note)
    return Source(found, files, "_".join(options.state or [stem]), notes)


def stem_of(options: Namespace, files: list[Any]) -> str:
    """What the results are named after."""
    if options.nbi:
        return "nbi"
    if len(files) > 1:
        return "inspections"
    if options.command != "fit" and options.example:
        return files[0].name.partition(".")[0]
    return files[0].stem


def _only(components: dict[str, Inspections], column: str) -> tuple[dict[str, Inspections], str]:
    """The assets with a 1 in a column, and a sentence on the others."""
    values = keys_of(components, column, "only").to_frame(column)
    chosen = pd.Series(read_flags(values, column, "only"), values.index)
    if not chosen.any():
        raise DataError(f"No asset has a 1 in {column!r} at its last record, so --only keeps none.")
    note = (
        f"--only leaves out {int((~chosen).sum()):,} of the file's {len(chosen):,} assets, which "
        f"have no 1 in {column!r} at their last record."
    )
    return components_of(split_network(components, chosen)[True]), note


def default_page(source: Source, command: str) -> Path:
    """A name in the current folder, from which the report's follows."""
    return Path(f"{source.stem}_{command}.nc")
