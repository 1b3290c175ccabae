"""From the flags of `outlook` and `plan` to a whole network."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import wearline as wl
from wearline.cli._outputs import stem_of
from wearline.cli._reading import on_the_timeline, read_component
from wearline.cli._values import words
from wearline.core._errors import WearlineError
from wearline.core._messages import message_of
from wearline.data.files._stacking import each_source
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._only import only_flagged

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
    files: list[str]
    stem: str
    notes: list[str]

    def default_output(self, command: str) -> Path:
        """A fit's name in the current folder, from which the report's follows."""
        return Path(f"{self.stem}_{command}.nc")


def read_network(options: Namespace, component: str) -> Source:
    """Read, fetching first if need be. It fills in the options that the source implies."""
    _check_one_source(options)
    if options.example:
        _fill_in_example(options, component)
    if options.state:
        options.nbi = _fetched_files(options)
    if options.nbi:
        options.component = options.component or component
        options.size = options.size or "deck_area"
    files = each_source(options.nbi or options.files)
    stem = "_".join(options.state) if options.state else stem_of(options, files)

    components = on_the_timeline(_read_components(options), options)
    notes: list[str] = []
    if options.only is not None:
        components, note = only_flagged(components, options.only)
        notes.append(note)
    return Source(components=components, files=files, stem=stem, notes=notes)


def _check_one_source(options: Namespace) -> None:
    sources = [options.files, options.nbi, options.state, options.example]
    if len([source for source in sources if source]) != 1:
        raise WearlineError("Give one of FILE, --nbi with its files, --state, and --example.")
    if bool(options.state) != bool(options.editions):
        raise WearlineError(
            "--state and --editions go together, as in --state MD --editions 2005-2024."
        )


def _fill_in_example(options: Namespace, component: str) -> None:
    options.files = [str(wl.example_file(options.example))]
    implied = dict(_EXAMPLES[options.example])
    if component == "deck":
        implied["rating"] = "deck"
    for name, value in implied.items():
        if vars(options)[name] is None:
            setattr(options, name, value)


def _fetched_files(options: Namespace) -> list[Path]:
    from wearline.data.records._download import STATES

    states = STATES if options.state == ["all"] else options.state
    files = []
    for state in states:
        files += wl.download_nbi(
            state, options.editions, folder=options.folder, progress=not options.quiet
        )
    return files


def _read_components(options: Namespace) -> dict[str, Inspections]:
    """The data for each column that ``--rating`` names, or else the files' one series."""
    columns = [None] if options.rating is None else words(options.rating)
    components = {}
    for column in columns:
        of_one_column = Namespace(**{**vars(options), "rating": column})
        components[str(column)] = read_component(of_one_column)
    return components


@contextmanager
def without_warnings(kind: str) -> Iterator[None]:
    """Hold back the warnings of one kind. The others are given at the end."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    finally:
        for warning in caught:
            if message_of(warning.message).kind != kind:
                warnings.warn_explicit(
                    warning.message, warning.category, warning.filename, warning.lineno
                )
