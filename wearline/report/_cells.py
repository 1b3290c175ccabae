"""A table's cells as text, and as Markdown and LaTeX in which the user's text stays text."""

import re
from numbers import Integral, Real
from typing import NamedTuple, Self

import pandas as pd

from wearline.core.environment._tables import DECIMALS

# An underscore within a word means nothing to Markdown.
_SPECIAL_IN_MARKDOWN = re.compile(r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])")
_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {sign: f"{{{sign}}}" for sign in "[]*"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
}
# The signs in our own units, which pdfLaTeX does not take as they are.
_LATEX |= {"α": r"$\alpha$", "τ": r"$\tau$", "φ": r"$\varphi$", "χ": r"$\chi$", "−": "$-$"}


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a meaningful index among the columns, and with plain text for headers."""
    table = table.set_axis([_header(label) for label in table.columns], axis=1)
    if table.index.name is None and table.index.equals(pd.RangeIndex(len(table))):
        return table
    names = ["" if name is None else str(name) for name in table.index.names]
    return table.reset_index(names=names, allow_duplicates=True)


def _header(label: object) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


class Cells(NamedTuple):
    """The ``header`` and the ``rows`` of a table as text, and which columns hold numbers."""

    header: list[str]
    rows: list[list[str]]
    is_numeric: list[bool]

    @classmethod
    def of(cls, table: pd.DataFrame, digits: int = 3) -> Self:
        """The cells of a `flat` table, with so many significant digits unless it fixes decimals."""
        decimals = table.attrs.get(DECIMALS, {})

        def text(name: str, value: object) -> str:
            if name in decimals:
                return f"{value:.{decimals[name]}f}"
            if name == "r_hat":  # its limit is 1.01
                return _cell(value, max(digits, 4))
            return _cell(value, digits)

        columns = [[text(name, value) for value in column] for name, column in table.items()]
        return cls(
            header=[_on_one_line(name) for name in table.columns],
            rows=[list(map(_on_one_line, row)) for row in zip(*columns, strict=True)],
            is_numeric=[dtype.kind in "iuf" for dtype in table.dtypes],
        )

    def as_markdown(self) -> str:
        """A table with pipes, whose numbers are set to the right."""
        header = list(map(_markdown_text, self.header))
        alignments = ["---:" if numeric else "---" for numeric in self.is_numeric]
        rows = [list(map(_markdown_text, row)) for row in self.rows]
        return "".join(f"| {' | '.join(row)} |\n" for row in [header, alignments, *rows])

    def as_latex(self) -> str:
        """A ``tabular`` with the rules of the package booktabs."""
        alignments = "".join("r" if numeric else "l" for numeric in self.is_numeric)
        formats = [_latex_number if numeric else _latex_text for numeric in self.is_numeric]
        lines = [r"\begin{tabular}{" + alignments + "}", r"\toprule"]
        lines += [" & ".join(map(_latex_text, self.header)) + r" \\", r"\midrule"]
        for row in self.rows:
            cells = [in_latex(cell) for in_latex, cell in zip(formats, row, strict=True)]
            lines.append(" & ".join(cells) + r" \\")
        lines += [r"\bottomrule", r"\end{tabular}"]
        return "\n".join(lines) + "\n"


def _on_one_line(text: str) -> str:
    return " ".join(text.split())


def _cell(value: object, digits: int) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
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


def _markdown_text(cell: str) -> str:
    return _SPECIAL_IN_MARKDOWN.sub(r"\\\g<0>", cell)


def _latex_text(cell: str) -> str:
    escaped = cell.translate(str.maketrans(_LATEX))
    return re.sub("-(?=-)", "-{}", escaped)  # or two hyphens would make a dash


def _latex_number(cell: str) -> str:
    if not cell:
        return ""
    formula = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", cell).replace("inf", r"\infty")
    return f"${formula}$"
