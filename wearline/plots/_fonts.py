"""Fonts for the user's labels, in whatever script."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from matplotlib import font_manager
from matplotlib.text import Text

from wearline.core._errors import warn

_Arguments = ParamSpec("_Arguments")
_Drawn = TypeVar("_Drawn")
# Chinese fonts have most of these characters too, but shape some of them otherwise.
_JAPANESE = ("CJK JP", "Sans JP", "IPA", "Hiragino", "Yu Gothic", "Meiryo", "MS Gothic", "Takao")


def legible(plot: Callable[_Arguments, _Drawn]) -> Callable[_Arguments, _Drawn]:
    """Give a plot's texts a second font where theirs lacks a character. No setting is changed."""

    @wraps(plot)
    def drawn(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Drawn:
        result: Any = plot(*arguments, **options)
        figure = (result[0] if isinstance(result, list) else result).figure
        lost = set[str]()
        for text in (x for x in figure.findobj(Text) if not x.get_text().isascii()):
            lacking = frozenset(x for x in text.get_text() if not x.isascii())
            for family in text.get_fontfamily():
                font = font_manager.FontProperties(family=[family])
                lacking -= _characters(font_manager.findfont(font))
            if lacking and (family := _family_with(lacking)):
                text.set_fontfamily([*text.get_fontfamily(), family])
            else:
                lost |= lacking
        if lost:
            warn(
                f"No installed font has {''.join(sorted(lost)[:8])}, so the plot shows boxes for "
                "them. For Japanese, install Noto Sans CJK JP (the package fonts-noto-cjk on "
                "Debian and Ubuntu) or IPAexGothic, and run this again.",
                UserWarning,
            )
        return result

    return drawn


@cache
def _characters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    except (OSError, RuntimeError):
        return frozenset()


def _family_with(characters: frozenset[str]) -> str:
    """The name of an installed font that has them all, or else nothing."""
    manager = font_manager.fontManager
    for refreshed in (False, True):
        if refreshed:  # matplotlib lists the fonts once, and misses those installed since
            for path in set(font_manager.findSystemFonts()) - {x.fname for x in manager.ttflist}:
                with suppress(OSError, RuntimeError, NotImplementedError):
                    manager.addfont(path)
        upright = (
            x for x in manager.ttflist if x.style == "normal" and "Last Resort" not in x.name
        )
        for font in sorted(upright, key=_preference):
            if characters <= _characters(font.fname):
                return font.name
    return ""


def _preference(font: font_manager.FontEntry) -> tuple[bool, bool, str]:
    plain = not any(x in font.name for x in ("Serif", "Mincho", "Mono"))
    return not any(x in font.name for x in _JAPANESE), not plain, font.name
