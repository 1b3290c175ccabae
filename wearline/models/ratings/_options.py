"""A term as users give it: its options, checked, and nothing else that is public."""

from wearline.core._errors import WearlineError
from wearline.models.ratings._term import Term


class Options:
    """A term before it has seen any data. One may serve many models.

    A subclass checks its arguments, and passes on the term with the values that it should show.
    """

    def __init__(self, term: Term, **shown: object) -> None:
        self._term = term
        self._shown = shown

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._shown.items())
        return f"{type(self).__name__}({arguments})"


def as_terms(given: object) -> list[Term]:
    """The terms that the user means by the argument ``terms``, which is a list or a single one."""
    listed = given if isinstance(given, list | tuple) else [given]
    return [_as_term(options) for options in listed]


def _as_term(given: object) -> Term:
    if isinstance(given, Options):
        return given._term
    example = "Frailty('route')"
    if isinstance(given, type):
        example = f"{given.__name__}(…), with its brackets"
    raise WearlineError(f"terms takes those of wearline.terms, such as {example}, not {given!r}.")
