"""Pieces of HTML. Whatever goes into one is escaped, so the user's text stays text."""

import base64
import io
import re
import warnings
from collections.abc import Callable
from html import escape
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from wearline.report._tables import cells, flat

_MOST_ROWS = 60


def element(tag: str, text: object, style: str = "") -> str:
    """Text within a tag, of some class."""
    return f"<{tag}{f' class={style}' if style else ''}>{escape(str(text))}</{tag}>"


def paragraph(text: object, style: str = "") -> str:
    """Nothing, for no text."""
    return element("p", text, style) if text else ""


def grid(table: pd.DataFrame, most: int = _MOST_ROWS, wrap: bool = False) -> str:
    """A table that scrolls sideways on a narrow screen, unless its text may ``wrap``."""
    (head, *body), numeric = cells(shown := flat(table.head(most)))
    for k, (_, own) in enumerate(shown.items()):
        if own.dtype.kind == "f" and (own.abs() >= 10_000).any():  # amounts, and never years
            for texts in body:
                texts[k] = re.sub(r"^-?\d{4,}", lambda x: f"{int(x[0]):,}", texts[k])

    def row(tag: str, texts: list[str]) -> str:
        return (
            "<tr>"
            + "".join(element(tag, x, "number" * n) for x, n in zip(texts, numeric, strict=True))
            + "</tr>"
        )

    rest = f"The first {most} of {len(table):,} rows." if len(table) > most else ""
    rows = "".join(row("td", x) for x in body)
    inner = f"<thead>{row('th', head)}</thead><tbody>{rows}</tbody>"
    markup = f"<table{' class=wrap' * wrap}>{inner}</table>"
    return f"<div class=wide>{markup}</div>{paragraph(rest, 'aside')}"


def folded(title: str, content: str) -> str:
    """Markup that opens on a click."""
    return f"<details>{element('summary', title)}{content}</details>"


def picture(caption: str, draw: Callable[[Any], Any], height: float = 3.4, panels: int = 1) -> str:
    """A plot as a vector image. Its letters are outlines, so the reader needs none of its fonts."""
    figure, svg = Figure((6.4, height), layout="constrained"), io.BytesIO()
    columns = min(panels, 2)
    axes = [figure.add_subplot(-(-panels // columns), columns, k + 1) for k in range(panels)]
    draw(axes if panels > 1 else axes[0])
    with mpl.rc_context({"svg.fonttype": "path", "svg.hashsalt": ""}), warnings.catch_warnings():
        # The plot has said once which font to install. Matplotlib would add a line for each letter.
        warnings.filterwarnings("ignore", "Glyph .* missing from", UserWarning)
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    image = f'<div class=wide><img alt="{escape(caption)}" src="{source}"></div>'
    return f"<figure>{image}{element('figcaption', caption)}</figure>"
