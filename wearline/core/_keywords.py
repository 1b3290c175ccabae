"""A misspelt keyword argument gets the name that was probably meant."""

import functools
import inspect
import typing
from collections.abc import Callable
from typing import Any, TypeVar, cast

from wearline.core._errors import WearlineError, suggest

Public = TypeVar("Public", bound=Callable[..., Any])


class KeywordError(WearlineError, TypeError):
    """An unknown keyword. It is a TypeError too, as it would be from Python itself."""


def checks_keywords(public: Public) -> Public:
    """Decorate a public function, method or class."""
    return passes_options_to()(public)


def passes_options_to(*receivers: Callable[..., Any]) -> Callable[[Public], Public]:
    """`checks_keywords`, for a function whose ``**options`` are those of some others."""

    def decorate(public: Any) -> Any:
        maker = "__new__" if hasattr(public, "_fields") else "__init__"  # as a NamedTuple has it
        function = getattr(public, maker) if inspect.isclass(public) else public
        known = _keywords(function)
        known += [x for receiver in receivers for x in _options_of(receiver) if x not in known]

        @functools.wraps(function)
        def checked(*arguments: Any, **options: Any) -> Any:
            for name in options:
                if name not in known:
                    raise KeywordError(
                        f"{public.__qualname__} has no option {name!r}. {suggest(name, known)}"
                    )
            return function(*arguments, **options)

        cast(Any, checked).keywords = known
        if function is public:
            return checked
        setattr(public, maker, checked)
        return public

    return decorate


def _options_of(receiver: Any) -> list[str]:
    """The keywords of a decorated function, but for its leading arguments."""
    parameters = inspect.signature(receiver).parameters.values()
    leading = {x.name for x in parameters if x.kind == x.POSITIONAL_OR_KEYWORD}
    return [name for name in receiver.keywords if name not in leading]


def _keywords(function: Callable[..., Any]) -> list[str]:
    """The names that a function takes, with those of a TypedDict that its ``**options`` unpack."""
    names = []
    for name, parameter in inspect.signature(function).parameters.items():
        if typing.get_origin(parameter.annotation) is typing.Unpack:
            names += typing.get_args(parameter.annotation)[0].__annotations__
        elif parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            names += [name] * (name not in ("self", "cls", "_cls"))
    return names
