"""Whatever a release offered keeps working, so the public surface changes only on purpose.

After adding to it, rewrite the list with ``python -m tests.test_public_names``. In the diff, a line
may gain keyword-only arguments with defaults, and an argument may be renamed under ``@formerly``.
No line may go, or change otherwise.
"""

import dataclasses
import inspect
import re
import typing
from pathlib import Path

import wearline as wl
from wearline.cli._arguments import parser

LISTED = Path(__file__).with_name("public_names.txt")


def exported(module=wl, prefix="wearline"):
    for name in sorted(module.__all__):
        if inspect.ismodule(value := getattr(module, name)):
            yield from exported(value, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}", value


def ours(value):
    return inspect.isclass(value) and value.__module__.startswith("wearline")


def signature(function):
    found = inspect.signature(function)
    bare = [x.replace(annotation=x.empty) for x in found.parameters.values() if x.name != "self"]
    text = str(found.replace(parameters=bare, return_annotation=found.empty))
    for x in found.parameters.values():
        if typing.get_origin(x.annotation) is typing.Unpack:
            keys = typing.get_args(x.annotation)[0].__annotations__
            text += f"  # **{x.name}: {', '.join(keys)}"
    if earlier := getattr(getattr(function, "__init__", None), "formerly", None) or getattr(
        function, "formerly", None
    ):
        text += f"  # formerly: {', '.join(f'{old} for {new}' for old, new in earlier.items())}"
    return text


def results():
    """The classes that functions return, and those that these hold."""
    returned = [
        inspect.signature(x).return_annotation for _, x in exported() if inspect.isfunction(x)
    ]
    returned += [
        wl.Inspections.__annotations__["report"],
        inspect.signature(wl.Fit.diagnose).return_annotation,
    ]
    detector = inspect.signature(wl.pointcloud.train).return_annotation
    returned.append(inspect.signature(detector.score).return_annotation)
    returned += [x for union in returned for x in typing.get_args(union)]
    named = [x for _, x in exported()]
    return sorted({x for x in returned if ours(x) and x not in named}, key=lambda x: x.__name__)


def members(name, kind):
    found = (
        {x.name: None for x in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
    )
    for base in filter(ours, reversed(kind.__mro__)):
        found |= dict.fromkeys(inspect.get_annotations(base)) | dict(vars(base))
    for key, value in sorted(found.items()):
        if not key.startswith(("_", "rv_")):
            method = inspect.isfunction(value) or isinstance(value, classmethod | staticmethod)
            yield f"{name}.{key}{signature(getattr(kind, key)) if method else ''}"


def surface():
    for name, value in exported():
        made_by_us = value in (wl.Fit, wl.Inspections) or (
            ours(value) and issubclass(value, Exception)
        )
        yield name + ("" if made_by_us else signature(value))
        yield from members(name, value) if ours(value) else ()
    for kind in results():
        yield from members(f"a result: {kind.__name__}", kind)
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        for action in command._actions[1:]:
            default = "" if action.default in (None, False) else f" = {action.default!r}"
            yield f"$ wearline {name} {' '.join(action.option_strings) or action.metavar}{default}"


def test_the_names_and_signatures_are_those_listed():
    assert list(surface()) == LISTED.read_text("utf-8").splitlines()


def test_shared_arguments_agree():
    synonyms = {
        "random_seed",
        "random_state",
        "rng",
        "n_draws",
        "samples",
        "axes",
        "progressbar",
        "verbose",
        "alpha",
    }
    for name, value in exported():
        if inspect.isfunction(value):
            parameters = inspect.signature(value).parameters
            assert inspect.getdoc(value), name
            assert not synonyms & set(parameters), name
            for key in {"at", "ax", "draws", "origin", "priors", "progress", "seed"} & set(
                parameters
            ):
                assert parameters[key].kind is inspect.Parameter.KEYWORD_ONLY, (name, key)
            if "level" in parameters:
                assert parameters["level"].default in (0.9, inspect.Parameter.empty), name


def test_the_reference_has_them_all():
    pages = "".join(x.read_text("utf-8") for x in (LISTED.parents[1] / "docs" / "api").glob("*.md"))
    listed = set(re.findall(r"^::: (\S+)", pages, re.MULTILINE))
    for name in [x for x, _ in exported()] + [f"{x.__module__}.{x.__name__}" for x in results()]:
        assert name in listed


if __name__ == "__main__":
    LISTED.write_text("".join(f"{line}\n" for line in surface()), "utf-8")
