"""Tables as CSV, Markdown and LaTeX, in which the user's text stays text."""

import json
import re
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._errors import WearlineError, check_choice, check_count, check_level, listing
from wearline.core._fits import FitLike, is_fit
from wearline.core._keywords import checks_keywords
from wearline.core._labels import interval_ends, interval_names
from wearline.core.environment._files import PathName, replacing
from wearline.core.environment._tables import DECIMALS, Tables, spreadsheet_safe, table_names

_ENDINGS = {".csv": "csv", ".md": "markdown", ".tex": "latex"}
_LATEX = {x: f"\\{x}" for x in "&%$#_{}"} | {x: f"{{{x}}}" for x in "[]*"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
}
# The signs in our own units, which pdfLaTeX does not take as they are.
_LATEX |= {"α": r"$\alpha$", "τ": r"$\tau$", "φ": r"$\varphi$", "χ": r"$\chi$", "−": "$-$"}


@checks_keywords
def summarise(forecast: xr.DataArray, *, level: float = 0.9) -> pd.DataFrame:
    """A forecast as a tidy table: a row for each entry, with the mean, deviation and interval.

    A forecast with a single draw, or with none, gives its values alone. Where ``at`` was a dict of
    lists, their values name the rows.

    Parameters
    ----------
    forecast
        A result of `wearline.forecast`.
    level
        The probability that the interval holds.

    Returns
    -------
    pd.DataFrame
        A row for each entry, in the unit of the forecast.
    """
    check_level(level)
    if not isinstance(forecast, xr.DataArray):
        raise WearlineError(f"summarise takes a forecast's array, not a {type(forecast).__name__}.")
    over, name = [x for x in ("chain", "draw") if x in forecast.dims], str(forecast.name or "value")
    rest = [x for x in forecast.dims if x not in over]
    index = forecast.isel(dict.fromkeys(over, 0)).to_series().index if rest else pd.Index([name])
    values = forecast.transpose(*over, *rest).values.reshape(-1, len(index))
    if len(values) == 1:
        result = pd.DataFrame({name if rest else "value": values[0]}, index)
    else:
        with np.errstate(invalid="ignore"):  # a life may be infinite
            result = pd.DataFrame(
                {"mean": values.mean(axis=0), "sd": values.std(axis=0, ddof=1)}, index
            )
            result[interval_names(level)] = interval_ends(values, level)
    if "varied" in forecast.attrs and "asset" in rest:
        keys = index.to_frame(index=False)
        varied = pd.DataFrame(json.loads(forecast.attrs["varied"])).iloc[keys.pop("asset")]
        keys = pd.concat([varied.reset_index(drop=True), keys], axis=1)
        result.index = pd.MultiIndex.from_frame(keys) if keys.shape[1] > 1 else keys.iloc[:, 0]
    if "units" in forecast.attrs:
        result.insert(0, "unit", forecast.attrs["units"])
    result.columns.name = forecast.attrs.get("assumes")
    return result


@checks_keywords
def table(
    result: FitLike | pd.DataFrame | pd.Series | xr.DataArray,
    path: PathName | None = None,
    *,
    format: Literal["csv", "markdown", "latex"] | None = None,
    digits: int = 3,
    level: float = 0.9,
) -> str:
    """A table for a paper, as text. It is written to ``path`` too, if that is given.

    Parameters
    ----------
    result
        A table; a fit, for its summary; or a forecast, as `summarise` gives it.
    path, format
        The format follows the ending ``.csv``, ``.md`` or ``.tex``. Without a path it is Markdown.
        LaTeX gives a ``tabular`` that needs the package booktabs.
    digits
        Significant digits in Markdown and LaTeX. CSV keeps them all.
    level
        The probability within the intervals of a fit or a forecast.

    Returns
    -------
    str
        The table's text.
    """
    check_count("digits", digits)
    if format is None and path is not None:
        check_choice("The file's ending", Path(path).suffix.lower(), _ENDINGS)
    chosen = format or ("markdown" if path is None else _ENDINGS[Path(path).suffix.lower()])
    check_choice("format", chosen, _ENDINGS.values())
    plain = flat(_as_table(result, level))
    if chosen == "csv":
        text = spreadsheet_safe(plain).to_csv(index=False, lineterminator="\n")
    else:
        text = (_latex if chosen == "latex" else _markdown)(*cells(plain, digits))
    if path is not None:
        with replacing(path) as temporary:  # Excel takes CSV for UTF-8 only after the mark
            temporary.write_text(text, "utf-8-sig" if chosen == "csv" else "utf-8")
    return text


def _as_table(result: Any, level: float) -> pd.DataFrame:
    if isinstance(result, pd.DataFrame | pd.Series):
        return result.to_frame() if isinstance(result, pd.Series) else result
    if isinstance(result, xr.DataArray):
        return summarise(result, level=level)
    if is_fit(result):
        return result.summary(level=level)
    parts = table_names(result) if isinstance(result, Tables) else []
    hint = f" Pass one of its attributes: {listing(parts)}." if parts else ""
    raise WearlineError(
        f"table takes a table, a fit or a forecast, not a {type(result).__name__}.{hint}"
    )


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """With a meaningful index among the columns, and with plain text for headers."""
    headers = [" ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in table.columns]
    table = table.set_axis(headers, axis=1)
    if table.index.name is None and table.index.equals(pd.RangeIndex(len(table))):
        return table
    names = ["" if x is None else str(x) for x in table.index.names]
    return table.reset_index(names=names, allow_duplicates=True)


def cells(table: pd.DataFrame, digits: int = 3) -> tuple[list[list[str]], list[bool]]:
    """The rows as text, the header first; and which columns hold numbers."""
    fixed = table.attrs.get(DECIMALS, {})

    def text(name: str, value: Any) -> str:
        if name in fixed:
            return f"{value:.{fixed[name]}f}"
        return _cell(value, max(digits, 4) if name == "r_hat" else digits)  # its limit is 1.01

    columns = [[name, *(text(name, x) for x in own)] for name, own in table.items()]
    numeric = [x.kind in "iuf" for x in table.dtypes]
    return [[" ".join(x.split()) for x in row] for row in zip(*columns, strict=True)], numeric


def _cell(value: Any, digits: int) -> str:
    if np.ndim(value) == 0 and pd.isna(value):
        return ""
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if number.is_integer() and abs(number) < 1e15:
        return str(int(number))
    if not 1e-4 <= abs(number) < 1e15:
        return f"{number:.{digits - 1}e}"
    exponent = int(f"{number:.{digits - 1}e}".split("e")[1])
    return f"{number:.{max(digits - 1 - exponent, 0)}f}"


def _markdown(rows: list[list[str]], numeric: list[bool]) -> str:
    escaped = [
        [re.sub(r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", x) for x in row]
        for row in rows
    ]
    escaped.insert(1, ["---:" if x else "---" for x in numeric])
    return "".join(f"| {' | '.join(row)} |\n" for row in escaped)


def _latex(rows: list[list[str]], numeric: list[bool]) -> str:
    def text(cell: str) -> str:
        return re.sub("-(?=-)", "-{}", cell.translate(str.maketrans(_LATEX)))

    def number(cell: str) -> str:
        cell = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", cell).replace("inf", r"\infty")
        return f"${cell}$" if cell else ""

    head, *body = rows
    lines = [
        [*map(text, head)],
        *([(number if n else text)(x) for x, n in zip(row, numeric, strict=True)] for row in body),
    ]
    top, *rest = (" & ".join(line) + r" \\" for line in lines)
    opening = r"\begin{tabular}{" + "".join("r" if x else "l" for x in numeric) + "}"
    return "\n".join(
        [opening, r"\toprule", top, r"\midrule", *rest, r"\bottomrule", "\\end{tabular}\n"]
    )
