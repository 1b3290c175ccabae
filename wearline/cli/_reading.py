"""From the flags to the reader that they ask for."""

from argparse import Namespace
from collections.abc import Iterable, Mapping
from typing import Any

import wearline as wl
from wearline.core._errors import WearlineError
from wearline.core._scale import fold
from wearline.data.files._stacking import each_source
from wearline.data.files._table import IfPresent, TableOptions
from wearline.data.formulas._formula import parse, split_groups
from wearline.data.inspections._networks import components_of, on_one_timeline
from wearline.data.records._standing import with_standing

_PAIRS = ("before", "after", "interval", "interval_unit", "weight")
_HISTORIES = ("time", "rating", "built", "from_new", "wide", "dayfirst", "time_format")
_EITHER = ("asset", "thresholds", "worse")
_OPENING = tuple(name for name in TableOptions.__annotations__ if name != "text")


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that the user set."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _flags(names: Iterable[str]) -> str:
    return " and ".join(f"--{name.replace('_', '-')}" for name in names)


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


def read(options: Namespace) -> "wl.Inspections":
    """The data of one component, with the user's word on the date and on who stands."""
    return on_the_timeline({"": read_component(options)}, options)[""]


def on_the_timeline(
    components: Mapping[str, "wl.Inspections"], options: Namespace
) -> dict[str, "wl.Inspections"]:
    """The components on one timeline, which ``--today`` and ``--standing`` overrule."""
    if options.today is not None:
        components = {name: x.with_timeline(today=options.today) for name, x in components.items()}
    components = components_of(on_one_timeline(components))
    listed = options.standing_assets
    return components if listed is None else with_standing(components, listed)


def read_component(options: Namespace) -> "wl.Inspections":
    """The data as the files have them. A flag that the chosen reader has no use for is an error."""
    pairs, histories, either = (given(options, *names) for names in (_PAIRS, _HISTORIES, _EITHER))
    opening = given(options, "scale", *_OPENING)
    if bool(options.files) == bool(options.nbi):
        raise WearlineError("Give either FILE, or --nbi with the inventory's files.")
    if options.nbi:
        histories.pop("from_new", None)
        if idle := pairs | histories | either:
            raise WearlineError(f"--nbi knows its columns, so leave out {_flags(idle)}.")
        return wl.read_nbi(options.nbi, **given(options, "component", "from_new"), **opening)

    if options.component:
        raise WearlineError("--component is for --nbi. For another file, name --rating.")
    if options.scale is None:
        raise WearlineError("--scale is needed: the ratings from best to worst, as in 1,2,3,4+5.")
    opening["text"] = _code_columns(options)
    if not histories:
        return wl.read_pairs(options.files, **pairs, **either, **opening)
    if pairs:
        raise WearlineError(
            f"{_flags(pairs)} is for a file of pairs, and {_flags(histories)} for one with a row "
            "for each inspection. Use one kind."
        )
    # Without ids each row is an asset, and yearly files may bear the time in their names.
    needed = ["asset"] * (options.built is None) + ["time"] * (len(each_source(options.files)) == 1)
    needed = [] if options.wide else [*needed, "rating"]
    if lacking := [name for name in needed if getattr(options, name) is None]:
        raise WearlineError(f"A file with a row for each inspection also needs {_flags(lacking)}.")
    return wl.read_inspections(options.files, **histories, **either, **opening)
