"""The arithmetic and the functions that a formula may use. Nothing else can be reached."""

import ast
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import DataError, FormulaError, listing, suggestion
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import match, numbers, rows_named

_FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "I": np.asarray,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
}
_LEARNED = ("center", "scale")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
SPLINES = ("ispline", "cspline")
_SPLINE_OPTIONS = ("df", "degree", "knots", "shape", "bounds")
SMOOTH = "smooth"
_WHOLE_TERMS = {
    "C": ("ref",),
    "offset": (),
    SMOOTH: ("df", "shape", "bounds"),
    **dict.fromkeys(SPLINES, _SPLINE_OPTIONS),
}


def called(node: ast.expr) -> str | None:
    """The name of the function that a node calls, if it is a call."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id.removeprefix("np.")
    return None


def argument(node: ast.expr) -> ast.expr:
    assert isinstance(node, ast.Call)
    return node.args[0]


def options(node: ast.expr) -> dict[str, Any]:
    """The keyword arguments of a call, which must be plain values."""
    assert isinstance(node, ast.Call)
    try:
        return {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in node.keywords}
    except ValueError:
        raise FormulaError(
            f"The options in {ast.unparse(node)} must be numbers, quoted text or lists of numbers."
        ) from None


def check_expression(node: ast.expr, whole_term: bool = True) -> None:
    """Refuse anything but columns, numbers, arithmetic and the listed functions."""
    match node:
        case ast.Name() | ast.Constant(int() | float()):
            return
        case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
            parts = [operand]
        case ast.Compare(ast.Name(), [ast.Eq() | ast.NotEq()], [ast.Constant(str())]):
            return
        case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if (
            type(sign) in _OPERATORS
        ):
            parts = [left, right]
        case ast.Call():
            _check_call(node, whole_term)
            parts = node.args
        case _:
            raise FormulaError(f"A formula cannot contain {ast.unparse(node)!r}.")
    for part in parts:
        check_expression(part, whole_term=False)


def _check_call(node: ast.Call, whole_term: bool) -> None:
    name = called(node) or ast.unparse(node.func)
    known = [*_WHOLE_TERMS, *_FUNCTIONS, *_LEARNED]
    if name not in known:
        raise FormulaError(
            f"A formula cannot call {name!r}.{suggestion(name, known)} "
            f"The functions are {listing(known, 20)}."
        )
    if name in _WHOLE_TERMS and not whole_term:
        raise FormulaError(f"{name}(...) is a term of its own and cannot stand inside a function.")
    allowed = _WHOLE_TERMS.get(name, ())
    if len(node.args) != 1 or not set(options(node)) <= set(allowed):
        named = f", and by name {listing(allowed)}" if allowed else ""
        raise FormulaError(f"Cannot use {ast.unparse(node)}: {name} takes one column{named}.")


def columns_in(node: ast.expr) -> list[str]:
    if isinstance(node, ast.Name):
        return [node.id]
    parts = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    return [name for part in parts if isinstance(part, ast.expr) for name in columns_in(part)]


class Expression:
    """A numeric expression. ``center`` and ``scale`` keep what they saw in the first table."""

    def __init__(self, node: ast.expr) -> None:
        self.node = node
        self.text = ast.unparse(node)
        self.learned: dict[ast.expr, tuple[float, float]] = {}

    def values(self, frame: pd.DataFrame, *, may_be_factor: bool = False) -> Array:
        if isinstance(self.node, ast.Name):
            values = numbers(frame[self.node.id], may_be_factor=may_be_factor)
        else:
            with np.errstate(all="ignore"):
                values = self._evaluate(self.node, frame) + np.zeros(len(frame))
        bad = ~np.isfinite(values)
        if bad.any():
            seen = ", ".join(
                f"{name} is {frame[name][bad].iloc[0]}" for name in columns_in(self.node)
            )
            raise DataError(
                f"{self.text} is not a finite number in {rows_named(frame.index[bad])} ({seen}). "
                "Correct or empty those cells, or choose a transformation that allows them."
            )
        return values

    def _evaluate(self, node: ast.expr, frame: pd.DataFrame) -> Any:
        match node:
            case ast.Name(name):
                return numbers(frame[name])
            case ast.Constant(int(value) | float(value)):
                return np.float64(value if value < 1e308 else np.inf)
            case ast.UnaryOp(sign, operand):
                return (-1 if isinstance(sign, ast.USub) else 1) * self._evaluate(operand, frame)
            case ast.Compare(ast.Name(name), [sign], [ast.Constant(str(label))]):
                equal = match(frame[name], pd.Index([label])) == 0
                return 1.0 * (equal == isinstance(sign, ast.Eq))
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
                sides = self._evaluate(left, frame), self._evaluate(right, frame)
                return 1.0 * _OPERATORS[type(sign)](*sides)
        function, inner = str(called(node)), self._evaluate(argument(node), frame)
        if function in _WHOLE_TERMS:
            raise FormulaError(f"{function}(...) cannot be used where a number is needed.")
        if function in _FUNCTIONS:
            return _FUNCTIONS[function](inner)
        if node not in self.learned:
            spread = np.std(inner, ddof=1) if function == "scale" else 1.0
            self.learned[node] = np.mean(inner), spread
        centre, spread = self.learned[node]
        return (inner - centre) / spread
