"""From the flags to the reader that they ask for."""

from argparse import Namespace
from collections.abc import Iterable, Mapping
from typing import Any

import wearline as wl
from wearline.cli._flags import flag_of
from wearline.core._errors import WearlineError
from wearline.core._scale import fold
from wearline.data.files._stacking import each_source
from wearline.data.files._table import IfPresent, TableOptions
from wearline.data.formulas._formula import parse, split_groups
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._networks import components_of, on_one_timeline
from wearline.data.records._standing import with_standing

_PAIRS = ("before", "after", "interval", "interval_unit", "weight")
_HISTORIES = ("time", "rating", "built", "from_new", "wide", "dayfirst", "time_format")
_EITHER = ("asset", "thresholds", "worse")
_OPENING = tuple(name for name in TableOptions.__annotations__ if name != "text")


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that the user set."""
    values = vars(options)
    return {name: values[name] for name in names if values[name] is not None}


def _flags(names: Iterable[str]) -> str:
    return " and ".join(map(flag_of, names))


def _code_columns(options: Namespace) -> IfPresent:
    """The columns that name groups or parts, and serve as no number, so that 1.10 is not 1.1."""
    settings = vars(options)
    covariates, groups = split_groups(settings.get("formula") or "~ 1")
    names = [name for columns in groups for name in columns]
    names += [settings[flag] for flag in ("by", "group", "only") if settings.get(flag)]
    if settings.get("group"):
        names += settings["group"].split(":")
    if not names:
        return IfPresent()
    measures = {fold(name) for name in [*parse(covariates).columns, settings.get("size") or ""]}
    return IfPresent(name for name in names if fold(name) not in measures)


def read(options: Namespace) -> Inspections:
    """The data of one component, with the user's word on the date and on who stands."""
    return on_the_timeline({"": read_component(options)}, options)[""]


def on_the_timeline(
    components: Mapping[str, Inspections], options: Namespace
) -> dict[str, Inspections]:
    """The components on one timeline, which ``--today`` and ``--standing`` overrule."""
    if options.today is not None:
        components = {
            name: data.with_timeline(today=options.today) for name, data in components.items()
        }
    components = components_of(on_one_timeline(components))
    if options.standing_assets is None:
        return components
    return with_standing(components, options.standing_assets)


def read_component(options: Namespace) -> Inspections:
    """The data as the files have them. A flag that the chosen reader has no use for is an error."""
    if bool(options.files) == bool(options.nbi):
        raise WearlineError("Give either FILE, or --nbi with the inventory's files.")
    if options.nbi:
        return _read_inventory(options)
    if options.component:
        raise WearlineError("--component is for --nbi. For another file, name --rating.")
    if options.scale is None:
        raise WearlineError("--scale is needed: the ratings from best to worst, as in 1,2,3,4+5.")

    of_pairs = given(options, *_PAIRS)
    of_histories = given(options, *_HISTORIES)
    shared = given(options, "scale", *_EITHER, *_OPENING)
    shared["text"] = _code_columns(options)
    if not of_histories:
        return wl.read_pairs(options.files, **of_pairs, **shared)
    if of_pairs:
        raise WearlineError(
            f"{_flags(of_pairs)} is for a file of pairs, and {_flags(of_histories)} for one with a "
            "row for each inspection. Use one kind."
        )
    _check_columns_of_histories(options)
    return wl.read_inspections(options.files, **of_histories, **shared)


def _read_inventory(options: Namespace) -> Inspections:
    idle = given(options, *_PAIRS, *_HISTORIES, *_EITHER)
    idle.pop("from_new", None)
    if idle:
        raise WearlineError(f"--nbi knows its columns, so leave out {_flags(idle)}.")
    return wl.read_nbi(options.nbi, **given(options, "component", "from_new", "scale", *_OPENING))


def _check_columns_of_histories(options: Namespace) -> None:
    if options.wide:
        return
    lacking = []
    if options.asset is None and options.built is None:  # with --built, each row may be an asset
        lacking.append("asset")
    if options.time is None and len(each_source(options.files)) == 1:
        lacking.append("time")  # yearly files may bear it in their names
    if options.rating is None:
        lacking.append("rating")
    if lacking:
        raise WearlineError(f"A file with a row for each inspection also needs {_flags(lacking)}.")
