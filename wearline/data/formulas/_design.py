"""Design matrices that come out the same in fitting, in prediction and after loading."""

import re
import warnings
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers, whole_copies
from wearline.core._errors import DataError, WearlineError, listing, suggest
from wearline.core._scale import fold, label_key, plain
from wearline.data.files._table import find_column
from wearline.data.formulas._formula import CONTEXT, STATEFUL, Parsed, parse, warn_of_powers
from wearline.data.formulas._transforms import Ordered

MAX_COLUMNS = 500
_MOST_COPIES = 1_000_000
_TRUTHS = {"true": 1, "false": 0}
_MOST_CODES = 30  # more texts of digits than this may be padded numbers


@dataclass(frozen=True)
class Design:
    """A formula, with all that it learnt from the training data.

    Attributes
    ----------
    terms
        The term behind each column of the matrix, by the column's name. No intercept.
    levels
        The categories of each categorical factor.
    state
        Centres, scales and knots.
    typical
        For each variable its weighted median, or its commonest category.
    order
        The categories of each ordered variable, from the lowest. Comparisons follow them.
    """

    formula: str
    terms: dict[str, str]
    levels: dict[str, list[Any]]
    state: dict[str, Any]
    typical: dict[str, Any]
    order: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def learn(cls, formula: str, table: pd.DataFrame, weight: Floats) -> Self:
        """Learn from a table in which `unusable_rows` finds nothing."""
        parsed = parse(formula)
        variables = _variables(parsed, table)
        order = _order(parsed, table)
        if not parsed.columns:
            return cls(formula, {}, {}, {}, {})
        warn_of_powers(formula)

        def learnt(rows: pd.DataFrame) -> Any:
            """From sorted rows, so that centres and knots do not depend on their order."""
            rows = rows.sort_values(list(rows), ignore_index=True)
            return _evaluate(parsed, rows, order).model_spec

        spec = learnt(variables)
        if spec.transform_state and (weight != 1).any():
            spec = learnt(variables.iloc[np.repeat(np.arange(len(table)), _copies(weight))])
        levels = {
            factor: list(map(plain, state["categories"]))
            for factor, (_, state) in spec.encoder_state.items()
            if "categories" in state
        }
        for factor, known in levels.items():
            if len(known) == 1:
                raise _constant(factor)
        # Text that is only compared, as in I(kind == 'sea'), must be known in a forecast too.
        texts = variables.columns[variables.dtypes == np.dtype(object)]
        for name in texts.difference(list(parsed.factors.values())):
            levels[name] = sorted(variables[name].unique(), key=str)
        terms = {spec.column_names[i]: str(t) for t, own in spec.term_indices.items() for i in own}
        del terms["Intercept"]
        categorical = {parsed.factors.get(factor) for factor in levels}
        typical = {x: _typical(variables[x], weight, x in categorical) for x in variables}
        design = cls(formula, terms, levels, _to_plain(spec.transform_state), typical, order)
        _check_rank(design.matrix(table), list(terms))
        return design

    def __post_init__(self) -> None:
        parse(self.formula)  # one from a saved fit must be one that a factory accepts

    def accepts(self, table: pd.DataFrame) -> NDArray[np.bool_]:
        """Which rows of a table like the training data `matrix` can take."""
        accepted = np.ones(len(table), bool)
        for unusable, _, _ in unusable_rows(self.formula, table, self.order):
            accepted &= ~unusable
        parsed = parse(self.formula)
        for name, levels in self._categories(parsed).items():
            values = _variables(parsed, table)[name]
            known = _spellings(levels)
            accepted &= values.isin([x for x in values.unique() if label_key(x) in known])
        return np.asarray(accepted)

    def variables_read(self) -> dict[str, frozenset[str]]:
        """For each column of the matrix, the variables that its term reads."""
        parsed = parse(self.formula)
        reads = {str(x): [parsed.reads.get(f.expr, ()) for f in x.factors] for x in parsed.formula}
        return {column: frozenset().union(*reads[term]) for column, term in self.terms.items()}

    def reading_numbers(self) -> dict[str, frozenset[str]]:
        """`variables_read`, for the columns in which a variable counts as a number."""
        parsed = parse(self.formula)
        numeric = {
            str(term)
            for term in parsed.formula
            for factor in term.factors
            if factor.expr not in self.levels
            and any(not isinstance(self.typical[x], str) for x in parsed.reads.get(factor.expr, ()))
        }
        return {x: read for x, read in self.variables_read().items() if self.terms[x] in numeric}

    def contrast(self, column: str) -> str:
        """Such as 'material steel, against concrete', for a category's column; or else nothing."""
        found = re.fullmatch(r"((?:C\()?([^:,()]+)[^:]*)\[T\.(.+?)\]", column)
        if found is None:
            return ""
        factor, name, level = found.groups()
        others = [x for x in self.levels.get(factor, ()) if f"{factor}[T.{x}]" not in self.terms]
        return f"{name} {level}, against {others[0]}" if len(others) == 1 else f"{name} {level}"

    def _categories(self, parsed: Parsed) -> dict[str, list[Any]]:
        """The known values of each column that is categorical."""
        names = {name: name for name in parsed.columns} | parsed.factors
        return {names[factor]: known for factor, known in self.levels.items() if factor in names}

    def matrix(self, table: pd.DataFrame) -> Floats:
        """A row for each of the table's, and a column for each of ``terms``."""
        if not self.terms:
            return np.empty((len(table), 0))
        parsed = parse(self.formula)
        variables = _variables(parsed, table)
        for name, values in variables.items():
            if values.isna().any():
                raise DataError(
                    f"{name!r} is missing for {listing(table.index[values.isna()], 5)}. "
                    "Fill it in, or leave those rows out."
                )
            if not isinstance(self.typical[name], str) and values.dtype == object:
                variables[name] = _as_numbers(values)
        for name, known in self._categories(parsed).items():
            variables[name] = _as_levels(variables[name], known)
        encoders = {
            factor: (Factor.Kind.CATEGORICAL, {"categories": list(known)})
            for factor, known in self.levels.items()
        }
        state = _from_plain(deepcopy(self.state))
        learnt = {"transform_state": state, "encoder_state": encoders}
        evaluated = _evaluate(parsed, variables, self.order, {}, **learnt)
        matrix = evaluated[list(self.terms)].to_numpy(float)
        for name, finite in zip(self.terms, np.isfinite(matrix).T, strict=True):
            if not finite.all():
                raise DataError(
                    f"{name} is not a finite number for {listing(table.index[~finite], 5)}. "
                    "Give values that the formula can take, or leave those rows out."
                )
        return matrix


def unusable_rows(
    formula: str, table: pd.DataFrame, order: Mapping[str, list[str]] | None = None
) -> Iterator[tuple[NDArray[np.bool_], str, str]]:
    """Masks of the rows that a formula cannot use, each with the reason and the culprit.

    ``order`` is as in `Design`. By default it is that of the table's ordered Categoricals.
    """
    parsed = parse(formula)
    variables = _variables(parsed, table)
    for name, values in variables.items():
        yield values.isna().to_numpy(), "missing covariate", f"{name} is missing"
    complete = variables.notna().all(axis=1).to_numpy()
    if not parsed.columns or not complete.any():
        return
    for name, values in variables[complete].items():
        _check_text(values, bare=parsed.factors.get(name) == name)
    # One infinity would spoil a learnt centre for every row, so nothing is learnt yet.
    unlearnt = dict.fromkeys(STATEFUL, lambda x, *_, **__: x)
    order = _order(parsed, table) if order is None else order
    for name, values in _evaluate(parsed, variables[complete], order, unlearnt).items():
        infinite = np.zeros(len(table), bool)
        infinite[complete] = ~np.isfinite(values.to_numpy(float))
        yield infinite, "covariate not finite", f"{name} is not finite"


def simulated_column(expression: str) -> str:
    """The name of the column in which a simulation puts a response."""
    return f"simulated {expression}"


def evaluate(expression: str, table: pd.DataFrame) -> Floats:
    """A response, such as ``np.log(cost)``; or the column that a simulation put in its place."""
    simulated = simulated_column(expression)
    if simulated in table:
        return table[simulated].to_numpy(float)
    parsed = parse(f"~ I({expression})")
    values = _evaluate(parsed, _variables(parsed, table), _order(parsed, table))
    if values.shape[1] != 2:
        raise DataError(f"The response {expression} must be a number in every row.")
    return values.iloc[:, 1].to_numpy(float)


def _variables(parsed: Parsed, table: pd.DataFrame) -> pd.DataFrame:
    """The columns that a formula reads, under its spelling, as numbers or as objects."""
    variables = {}
    for name in parsed.columns:
        header = find_column(name, table.columns)
        if header is None:
            raise DataError(
                f"The formula uses {name!r}, which is not a column. {suggest(name, table.columns)}"
            )
        values = table[header].reset_index(drop=True)
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.astype(object).map(str, na_action="ignore").astype(object)
        elif values.dtype.kind in "mM":
            raise DataError(f"The column {header!r} holds dates. Turn them into years first.")
        elif pd.api.types.is_numeric_dtype(values := values.infer_objects()):
            values = pd.Series(values.to_numpy(float, na_value=np.nan))
            whole = (values == values.round()).all() and values.abs().max() < 2**53
            # So that a level reads C(lanes)[T.2]. Arithmetic stays in floats, which cannot wrap.
            if whole and name in parsed.factors.values() and name not in parsed.factors:
                values = values.astype(np.int64)
        else:
            values = values.astype(object)
        variables[name] = values.rename(name)
    return pd.DataFrame(variables, index=pd.RangeIndex(len(table)))


def _order(parsed: Parsed, table: pd.DataFrame) -> dict[str, list[str]]:
    kinds = {name: table[find_column(name, table.columns)].dtype for name in parsed.columns}
    ordered = {name: x for name, x in kinds.items() if getattr(x, "ordered", False)}
    return {name: [str(x) for x in kind.categories] for name, kind in ordered.items()}


def _evaluate(
    parsed: Parsed,
    variables: pd.DataFrame,
    order: Mapping[str, list[str]],
    functions: Mapping[str, Any] = {},
    **learnt: Any,
) -> Any:
    ordered = {name: Ordered.of(variables[name], own) for name, own in order.items()}
    variables = variables.drop(columns=list(ordered))
    context = {**CONTEXT, **functions, **ordered}
    spec = ModelSpec(parsed.formula, na_action="ignore", output="pandas", **learnt)
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            return spec.get_model_matrix(variables, context=context)
    except (FormulaicError, DataMismatchWarning, TypeError, ValueError) as error:
        raise WearlineError(f"The formula cannot be evaluated on these data. {error}") from None


def _check_text(values: pd.Series, bare: bool) -> None:
    """Refuse text that would turn into a host of categories by mistake."""
    if values.dtype != object:
        return
    distinct = pd.Series(values.unique())
    words = distinct[pd.to_numeric(distinct, errors="coerce").isna()]
    if bare and 0 < len(words) < len(distinct) / 2:
        raise DataError(
            f"The column {values.name!r} holds numbers, but also {listing(map(repr, words), 3)}. "
            f"Correct those cells, or write C({values.name}) if the values are categories."
        )
    if bare and words.empty and len(distinct) > _MOST_CODES:
        raise DataError(
            f"The column {values.name!r} holds digits as text, such as {distinct[0]!r}. Write "
            f"C({values.name}) if they are codes, or turn the column into numbers first."
        )
    if len(distinct) > MAX_COLUMNS:
        raise DataError(
            f"The column {values.name!r} is text with {len(distinct):,} different values, and a "
            f"formula takes {MAX_COLUMNS} at most. Merge the categories, or make them numbers."
        )


def _as_numbers(values: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(values.map(lambda x: _TRUTHS.get(fold(x), x)), errors="coerce")
    if numbers.isna().any():
        raise DataError(
            f"{values.name!r} must be a number, not {values[numbers.isna()].iloc[0]!r}."
        )
    return numbers


def _spellings(levels: list[Any]) -> dict[str, Any]:
    """The levels by their `label_key`. The texts TRUE and FALSE answer to 1 and 0 too."""
    known = {label_key(level): level for level in levels}
    return {label_key(_TRUTHS[key]): x for key, x in known.items() if key in _TRUTHS} | known


def _as_levels(values: pd.Series, levels: list[Any]) -> pd.Series:
    """The values in the spelling of the levels."""
    known = _spellings(levels)
    spelling = {}
    for value in values.unique():
        if value not in levels and label_key(value) not in known:
            raise DataError(
                f"The model was not fitted to {values.name} = {plain(value)!r}. "
                f"{suggest(value, levels)}"
            )
        spelling[value] = value if value in levels else known[label_key(value)]
    return values.map(spelling).astype(object if isinstance(levels[0], str) else type(levels[0]))


def _copies(weight: Floats) -> Integers:
    """How often to write each row out, so that centres and knots follow the weights."""
    whole = (weight % 1 == 0).all() and weight.sum() <= _MOST_COPIES
    return whole_copies(weight if whole else weight * _MOST_COPIES / weight.sum())


def _typical(values: pd.Series, weight: Floats, categorical: bool) -> Any:
    totals = pd.Series(weight).groupby(values).sum()
    if categorical or values.dtype == object:
        return plain(totals.idxmax())
    return plain(totals.index[np.searchsorted(totals.cumsum(), totals.sum() / 2)])


def _constant(name: str) -> DataError:
    return DataError(
        f"{name} is the same in every row, so its effect cannot be told from the intercept. "
        "Take it out of the formula."
    )


def _check_rank(matrix: Floats, names: list[str]) -> None:
    for name, spread in zip(names, np.ptp(matrix, axis=0), strict=True):
        if spread == 0:
            raise _constant(name)
    centred = matrix - matrix.mean(axis=0)
    triangle = np.asarray(np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r"))
    for k, name in enumerate(names):
        if k >= len(triangle) or abs(triangle[k, k]) < 1e-9:
            shares = np.linalg.lstsq(triangle[:k, :k], triangle[:k, k])[0]
            others = [names[i] for i in np.flatnonzero(np.abs(shares) > 1e-6)]
            raise DataError(
                f"{name} duplicates {listing(others)}: it is a linear function of that, so their "
                "effects cannot be told apart. Take one of them out of the formula."
            )


def _to_plain(state: Any) -> Any:
    if isinstance(state, dict):
        return {str(key): _to_plain(value) for key, value in state.items()}
    if isinstance(state, list | tuple):
        return [_to_plain(value) for value in state]
    return {"array": state.tolist()} if isinstance(state, np.ndarray) else plain(state)


def _from_plain(state: Any) -> Any:
    if not isinstance(state, dict):
        return state
    if list(state) == ["array"]:
        return np.array(state["array"])
    return {int(key) if key.isdigit() else key: _from_plain(x) for key, x in state.items()}
