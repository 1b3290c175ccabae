"""Results that show themselves as tables."""

import html
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


DECIMALS = "decimals"  # in a table's attrs: the columns, such as places, that need so many


def _format(table: pd.DataFrame) -> dict[str, Any]:
    fixed = {name: f"{{:.{k}f}}".format for name, k in table.attrs.get(DECIMALS, {}).items()}
    return {"float_format": _number, "formatters": fixed, "max_rows": 60}


class Tables:
    """A dataclass that shows its numbers, texts and tables: plain, or as HTML in Jupyter."""

    def _shown(self) -> Iterator[tuple[str, Any]]:
        for name, value in vars(self).items():
            if isinstance(value, xr.DataArray) and value.ndim <= 2 and "draw" not in value.dims:
                value = value.to_pandas() if value.ndim else value.item()
            if isinstance(value, pd.Series):
                value = value.to_frame(name)
            if name.startswith("_") or (isinstance(value, str) and not value):
                continue
            if isinstance(value, pd.DataFrame | str | int | float):
                yield name, f"{value:.6g}" if isinstance(value, float) else value

    def __repr__(self) -> str:
        return "\n".join(
            f"{name}:\n{as_text(x)}" if isinstance(x, pd.DataFrame) else f"{name}: {x}"
            for name, x in self._shown()
        )

    def _repr_html_(self) -> str:
        parts = [
            f"<p><strong>{name}</strong></p>{as_html(x)}"
            if isinstance(x, pd.DataFrame)
            else f"<p><strong>{name}</strong>: {html.escape(str(x))}</p>"
            for name, x in self._shown()
        ]
        return in_notebook(*parts)


def table_names(result: Tables) -> list[str]:
    """The names of a result's attributes that are tables."""
    return [name for name, value in result._shown() if isinstance(value, pd.DataFrame)]


def in_notebook(*parts: str) -> str:
    """Markup in which Jupyter takes no dollar sign for mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def as_html(table: pd.DataFrame) -> str:
    """In four digits, and cut short if it is long."""
    return table.to_html(border=0, **_format(table))


def as_text(table: pd.DataFrame, **options: Any) -> str:
    """The same for a terminal, where a Japanese character takes two columns."""
    with pd.option_context("display.unicode.east_asian_width", True):
        return table.to_string(**_format(table) | options) if len(table) else "(none)"


def spreadsheet_safe(table: pd.DataFrame) -> pd.DataFrame:
    """With an apostrophe before any text or header that a spreadsheet would run as a formula."""

    def text(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky and not re.fullmatch(r"[-+][\d.]*", cell) else cell

    result = table.rename(columns=text)
    for k, kind in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            result.isetitem(k, table.iloc[:, k].map(text))
    return result
