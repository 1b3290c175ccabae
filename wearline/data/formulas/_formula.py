"""Parsing a formula, and checking that evaluating it can do nothing but arithmetic.

Formulas come back from saved files, so the check is what keeps loading free of foreign code.
"""

import ast
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from wearline.core._errors import DataWarning, WearlineError, suggest, warn
from wearline.core._messages import Message
from wearline.data.formulas._transforms import level_spline

_NUMPY = ["abs", "clip", "exp", "log", "log10", "log1p", "log2", "maximum", "minimum", "sqrt"]
_NUMPY += ["square", "where"]
# These learn a centre, a scale or knots from the training data.
STATEFUL = ("bs", "center", "cr", "poly", "scale", "standardize")
_CALLS = (*(f"np.{name}" for name in _NUMPY), "log", "log10", "log2", "exp", "I", "C", *STATEFUL)
_CALLS += ("contr.treatment", "contr.sum")

_SYNTAX = (
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow),
    *(ast.UnaryOp, ast.USub, ast.UAdd, ast.Invert, ast.BitAnd, ast.BitOr),
    *(ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
    *(ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.Load),
)

CONTEXT = {"np": SimpleNamespace(**{x: getattr(np, x) for x in _NUMPY}), "bs": level_spline}


@dataclass(frozen=True)
class Parsed:
    """A formula that is safe to evaluate."""

    formula: Any
    columns: tuple[str, ...]  # every column that it reads
    factors: dict[str, str]  # the column behind each factor that is a bare column or C(column)
    reads: dict[str, tuple[str, ...]]  # the columns that each factor reads


def parse(text: str) -> Parsed:
    """Parse the right-hand side of a formula, such as ``"~ np.log(traffic) + material"``."""
    if not isinstance(text, str):
        raise WearlineError(f"formula must be text, such as '~ traffic + age', not {text!r}.")
    try:
        formula = Formula(text)
    except (FormulaicError, SyntaxError, ValueError) as error:
        _refuse(text, f"it cannot be parsed. {str(error).splitlines()[0]}")
    if not isinstance(formula, SimpleFormula):
        _refuse(text, "it must have one side only, as in '~ traffic + age'.")
    if "1" not in map(str, formula):
        _refuse(text, "it has no intercept, which the model needs. Take out the '0' or '- 1'.")

    factors = {}
    reads = dict[str, tuple[str, ...]]()
    for factor in (factor for term in formula for factor in term.factors):
        if factor.eval_method.value == "lookup":
            factors[factor.expr] = factor.expr
            reads[factor.expr] = (factor.expr,)
        elif factor.eval_method.value == "python":
            tree, quoted = _syntax_tree(text, factor.expr)
            reads[factor.expr] = read = tuple(quoted.get(x, x) for x in _check(text, tree))
            match tree:
                case ast.Call(func=ast.Name(id="C"), args=[ast.Name(), *_]):
                    factors[factor.expr] = read[0]
    columns = tuple(dict.fromkeys(name for read in reads.values() for name in read))
    return Parsed(formula, columns, factors, reads)


def split_groups(text: str) -> tuple[str, list[tuple[str, ...]]]:
    """A formula without its terms such as ``(1 | g)``, and the columns that make each one's groups.

    As in lme4, ``a:b`` is the groups of both columns together, and ``a/b`` is ``a`` and ``a:b``.
    """
    if not isinstance(text, str):
        return text, []
    # Names in backticks and quoted text may hold any sign, so the search passes over them.
    bare = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", lambda x: "_" * len(x[0]), text)
    rest = ""
    groups = []
    end = 0
    for found in re.finditer(r"(?<![\w.])\(([^()|]*)\|+([^()|]*)\)", bare):
        before = bare[: found.start()].rstrip()
        after = bare[found.end() :].lstrip()
        if before.count("(") > before.count(")"):
            continue
        if found[1].strip() != "1" or before[-1:] not in "~+" or after[:1] not in "+":
            _refuse(text, "a frailty is added as (1 | group), and has no slopes or interactions.")
        cuts = [
            found.start(2) - 1,
            *(k for k in range(*found.span(2)) if bare[k] in ":/"),
            found.end(2),
        ]
        names = [text[a + 1 : b].strip().strip("`") for a, b in pairwise(cuts)]
        groups += [tuple(names[:n]) for n, k in enumerate(cuts[1:], 1) if bare[k] != ":"]
        rest = f"{rest}{text[end : found.start()]}1"
        end = found.end()
    return re.sub(r"\s*\+\s*1(?=\s*(\+|$))", "", rest + text[end:]) if groups else text, groups


def warn_of_powers(text: str) -> None:
    """Warn where a formula multiplies a term by itself, which gives the term and not its square."""
    for written, name, power in _powers(DefaultFormulaParser().get_ast(text)):
        warn(
            Message(
                "idle_power",
                "In the formula {text!r}, {written} is just {name}: outside I(…), a power or a "
                "product makes interactions. For the power itself, write I({name}**{power}).",
                text=text,
                written=written,
                name=name,
                power=power,
            ),
            DataWarning,
        )


def _powers(node: Any) -> Iterator[tuple[str, str, Any]]:
    """Each power of a single factor under a node: as it is written, the factor, and the power."""
    if not isinstance(node, ASTNode):
        return
    operands = list(node.args)
    symbol = node.operator.symbol
    if symbol in ("**", "^") and not isinstance(operands[0], ASTNode):
        if str(operands[1]) != "1":
            name = _spelling(operands[0])
            yield f"{name}{symbol}{operands[1]}", name, operands[1]
    elif symbol in ("*", ":"):
        operands = list(_multiplied(node))
        counts = Counter(_spelling(x) for x in operands if not isinstance(x, ASTNode))
        yield from ((symbol.join([x] * n), x, n) for x, n in counts.items() if n > 1)
    for operand in operands:
        yield from _powers(operand)


def _multiplied(node: Any) -> Iterator[Any]:
    if isinstance(node, ASTNode) and node.operator.symbol in ("*", ":"):
        yield from (x for operand in node.args for x in _multiplied(operand))
    else:
        yield node


def _spelling(token: Any) -> str:
    quoted = token.kind.value == "name" and not token.token.isidentifier()
    return f"`{token.token}`" if quoted else token.token


def _refuse(text: str, why: str) -> NoReturn:
    raise WearlineError(f"The formula {text!r} cannot be used: {why}") from None


def _syntax_tree(text: str, expression: str) -> tuple[ast.expr, dict[str, str]]:
    """The tree, with stand-ins for the column names in backticks."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        # With these inside, the check and the evaluation could disagree on where a name ends.
        if re.search(r"""['"\\#\n]""", match[1]):
            _refuse(text, f"the name {match[0]} holds a quote, '#' or '\\'. Rename the column.")
        name = f"_quoted_{len(quoted)}"
        quoted[name] = match[1]
        return name

    try:
        tree = ast.parse(re.sub(r"`([^`]*)`", stand_in, expression).strip(), mode="eval").body
    except SyntaxError:
        _refuse(text, f"{expression} is not an expression.")
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and re.search("`|_quoted_", str(node.value)):
            _refuse(text, "it has a backtick inside quoted text.")
    return tree, quoted


def _check(text: str, node: ast.AST) -> list[str]:
    """The columns under a node. Raises at anything but arithmetic and the known transforms."""
    if isinstance(node, ast.Name):
        return [node.id]
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        name = ast.unparse(children.pop(0))
        if name not in _CALLS:
            _refuse(text, f"{name} is not among the transforms. {suggest(name, _CALLS)}")
    elif not isinstance(node, _SYNTAX):
        _refuse(
            text,
            f"{ast.unparse(node) or type(node).__name__} is neither arithmetic nor a known "
            "transform. Compute it as a column of the table.",
        )
    columns = [column for child in children for column in _check(text, child)]
    # A power of constants, or repeated text, could take any amount of memory.
    if isinstance(node, ast.BinOp):
        operands = (node.left, node.right)
        sequence = any(
            isinstance(getattr(x, "value", x), str | bytes | ast.List | ast.Tuple) for x in operands
        )
        if sequence or (isinstance(node.op, ast.Pow) and not columns):
            _refuse(text, f"write {ast.unparse(node)} as a plain number.")
    return columns
