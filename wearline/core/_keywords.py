"""The keywords of public functions: a misspelt one is corrected, and an earlier one still works."""

import functools
import inspect
import typing
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

from wearline.core._errors import WearlineError, suggest

Public = TypeVar("Public", bound=Callable[..., Any])


class KeywordError(WearlineError, TypeError):
    """An unknown keyword. It is a TypeError too, as it would be from Python itself."""


def checks_keywords(public: Public) -> Public:
    """Decorate a public function, method or class, so that it names a misspelt keyword."""
    return passes_options_to()(public)


def formerly(**present_names: str) -> Callable[[Public], Public]:
    """`checks_keywords`, for a function with keywords that a release spelt otherwise.

    Under ``@formerly(weight="size")``, a call with ``weight=`` reaches the function as ``size=``.
    """
    return passes_options_to(formerly=present_names)


def passes_options_to(
    *receivers: Callable[..., Any], formerly: Mapping[str, str] | None = None
) -> Callable[[Public], Public]:
    """`checks_keywords`, for a function whose ``**options`` are those of some others."""
    present_names = dict(formerly or {})

    def decorate(public: Any) -> Any:
        constructor = "__init__"
        if inspect.isclass(public) and issubclass(public, tuple):
            constructor = "__new__"
        function = getattr(public, constructor) if inspect.isclass(public) else public
        known = _keywords(function)
        for receiver in receivers:
            known += [name for name in _options_of(receiver) if name not in known]

        @functools.wraps(function)
        def checked(*arguments: Any, **options: Any) -> Any:
            options = _respelt(options, present_names)
            for name in options:
                if name not in known:
                    raise KeywordError(
                        f"{public.__qualname__} has no option {name!r}. {suggest(name, known)}"
                    )
            return function(*arguments, **options)

        cast(Any, checked).keywords = known
        cast(Any, checked).formerly = present_names
        if function is public:
            return checked
        setattr(public, constructor, checked)
        return public

    return decorate


def _respelt(options: dict[str, Any], present_names: Mapping[str, str]) -> dict[str, Any]:
    """The options, with each earlier keyword under its present name."""
    for earlier, present in present_names.items():
        if earlier in options and present in options:
            raise KeywordError(f"{earlier} is an earlier name of {present}. Give only {present}.")
    return {present_names.get(name, name): value for name, value in options.items()}


def _options_of(receiver: Any) -> list[str]:
    """The keywords of a decorated function, but for its leading arguments."""
    parameters = inspect.signature(receiver).parameters.values()
    leading = {x.name for x in parameters if x.kind == x.POSITIONAL_OR_KEYWORD}
    return [name for name in receiver.keywords if name not in leading]


def _keywords(function: Callable[..., Any]) -> list[str]:
    """The names that a function takes, with those of a TypedDict that its ``**options`` unpack."""
    names = []
    for name, parameter in inspect.signature(function).parameters.items():
        if name in ("self", "cls", "_cls"):
            continue
        if typing.get_origin(parameter.annotation) is typing.Unpack:
            names += typing.get_args(parameter.annotation)[0].__annotations__
        elif parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            names.append(name)
    return names
