"""Pieces of HTML. Whatever goes into one is escaped, so the user's text stays text."""

import base64
import io
import math
import re
import warnings
from collections.abc import Callable
from html import escape

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from wearline.report._cells import Cells, flat

LONG_TABLE = 200  # rows
_SHORT_TABLE = 60


def element(tag: str, text: object, style: str = "") -> str:
    """Text within a tag, of some class."""
    opening = f"{tag} class={style}" if style else tag
    return f"<{opening}>{escape(str(text))}</{tag}>"


def paragraph(text: object, style: str = "") -> str:
    """A paragraph of some class, or nothing if there is no text."""
    return element("p", text, style) if text else ""


def grid(table: pd.DataFrame, most: int = _SHORT_TABLE, wrap: bool = False) -> str:
    """A table that scrolls sideways on a narrow screen, unless its text may ``wrap``."""
    shown = flat(table.head(most))
    cells = Cells.of(shown)
    for position, (_, column) in enumerate(shown.items()):
        holds_amounts = column.dtype.kind == "f" and (column.abs() >= 10_000).any()  # never years
        if holds_amounts:
            for row in cells.rows:
                row[position] = _with_thousands(row[position])

    head = _row("th", cells.header, cells.is_numeric)
    body = "".join(_row("td", row, cells.is_numeric) for row in cells.rows)
    opening = "<table class=wrap>" if wrap else "<table>"
    markup = f"<div class=wide>{opening}<thead>{head}</thead><tbody>{body}</tbody></table></div>"
    if len(table) > most:
        markup += paragraph(f"The first {most} of {len(table):,} rows.", "aside")
    return markup


def _with_thousands(number: str) -> str:
    return re.sub(r"^-?\d{4,}", lambda digits: f"{int(digits[0]):,}", number)


def _row(tag: str, texts: list[str], is_numeric: list[bool]) -> str:
    styles = ["number" if numeric else "" for numeric in is_numeric]
    cells = [element(tag, text, style) for text, style in zip(texts, styles, strict=True)]
    return f"<tr>{''.join(cells)}</tr>"


def folded(title: str, content: str) -> str:
    """Markup that opens on a click."""
    return f"<details>{element('summary', title)}{content}</details>"


def picture(
    caption: str, draw: Callable[..., object], *, height: float = 3.4, panels: int = 1
) -> str:
    """A plot as a vector image. Its letters are outlines, so the reader needs none of its fonts.

    ``draw`` gets the axes as ``ax``, in a list if there are several ``panels``.
    """
    figure = Figure((6.4, height), layout="constrained")
    columns = min(panels, 2)
    rows = math.ceil(panels / columns)
    axes = [figure.add_subplot(rows, columns, panel + 1) for panel in range(panels)]
    draw(ax=axes if panels > 1 else axes[0])

    svg = io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "path", "svg.hashsalt": ""}), warnings.catch_warnings():
        # The plot has said once which font to install. Matplotlib would add a line for each letter.
        warnings.filterwarnings("ignore", "Glyph .* missing from", UserWarning)
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    image = f'<div class=wide><img alt="{escape(caption)}" src="{source}"></div>'
    return f"<figure>{image}{element('figcaption', caption)}</figure>"
