"""The arithmetic and the functions that a formula may use. Nothing else can be reached.

Python's parser reads the text, once names and R's operators have been rewritten for it. The tree is
only ever walked, never executed.
"""

import ast
import copy
import operator
import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from heterofit import limits
from heterofit.errors import FormulaError, RowsError, listing, suggestion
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
SITES = "random"
_WHOLE_TERMS = {
    "C": ("ref",),
    SITES: (),
    "offset": (),
    SMOOTH: ("df", "shape", "bounds"),
    **dict.fromkeys(SPLINES, _SPLINE_OPTIONS),
}
_TOKEN = re.compile(
    r"""(?P<text>'[^'\\]*'|"[^"\\]*")
      | `(?P<quoted>[^`]+)`
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
      | (?P<name>[^\W\d][\w.]*)
      | (?P<symbol>\*\*|[=!<>]=|[-+*/^:|~(),\[\]=<>])
      | \s+""",
    re.VERBOSE,
)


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
            raise RowsError(
                f"{self.text} is not a finite number in {rows_named(frame.index[bad])} ({seen}). "
                "Correct or empty those cells, or choose a transformation that allows them.",
                bad,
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


def parse_sides(text: str) -> tuple[ast.expr | None, ast.expr]:
    """The trees left and right of the ``~``. Without one, everything is on the right."""
    if not isinstance(text, str):
        raise FormulaError(f"A formula is text, such as 'y ~ x', not {type(text).__name__}.")
    limits.FORMULA_LENGTH.check(len(text), "The formula")
    tokens, names = _rewrite(text)
    if tokens.count("~") > 1:
        raise FormulaError(f"The formula {text!r} has more than one '~'.")
    split = tokens.index("~") if "~" in tokens else -1
    left = _tree(tokens[:split], names, text) if split > 0 else None
    return left, _tree(tokens[split + 1 :], names, text)


def _rewrite(text: str) -> tuple[list[str], list[str]]:
    """Python tokens for the formula, with each name replaced by its place in a list."""
    tokens: list[str] = []
    names: list[str] = []
    brackets: list[bool] = []  # whether each open bracket belongs to a call
    position = 0
    while position < len(text):
        found = _TOKEN.match(text, position)
        if found is None:
            raise FormulaError(
                f"Cannot read {text[position : position + 20]!r} in the formula. Close every "
                "quote, and put a column name with spaces or symbols in backticks: `my name`."
            )
        position, token = found.end(), found.group()
        if found["quoted"] or (found["name"] and token not in ("True", "False")):
            names.append(found["quoted"] or token)
            token = f"_{len(names) - 1}"
        elif token in ("(", "["):
            brackets.append(bool(tokens) and tokens[-1].startswith("_"))
            limits.FORMULA_NESTING.check(len(brackets), "The formula")
        elif token in (")", "]"):
            brackets = brackets[:-1]
        elif token == "|" and not brackets:
            raise FormulaError("A random term needs brackets, as in 'y ~ x + (1 | lab)'.")
        elif token == ":" and any(brackets):
            raise FormulaError("':' has no meaning inside a function. For a product, use '*'.")
        if not token.isspace():
            tokens.append("**" if token in (":", "^") else token)
    operators = sum(token in ("+", "-", "*", "/", "**") for token in tokens)
    limits.FORMULA_TERMS.check(operators, "The formula")
    return tokens, names


def _tree(tokens: list[str], names: list[str], text: str) -> ast.expr:
    try:
        tree = ast.parse(" ".join(tokens), mode="eval").body
    except SyntaxError:
        raise FormulaError(
            f"Cannot read the formula {text!r}. Check its brackets and operators, and put a "
            "column name with spaces or symbols in backticks: `my name`."
        ) from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names[int(node.id[1:])]
        elif isinstance(node, ast.keyword) and node.arg:
            node.arg = names[int(node.arg[1:])]
    return tree


def edit_calls(text: str, functions: Collection[str], first: str | None, **options: Any) -> str:
    """Give each call of some functions another first argument, other options, or both."""
    tokens = [found.group() for found in _TOKEN.finditer(text)]
    edited, position = [], 0
    while position < len(tokens):
        token, position = tokens[position], position + 1
        if token not in functions or not "".join(tokens[position:]).lstrip().startswith("("):
            edited.append(token)
            continue
        position = tokens.index("(", position) + 1
        arguments, depth = [""], 0
        while depth or tokens[position] != ")":
            piece, position = tokens[position], position + 1
            depth += (piece in ("(", "[")) - (piece in (")", "]"))
            if piece == "," and not depth:
                arguments.append("")
            else:
                arguments[-1] += piece
        kept = [a.strip() for a in arguments[1:] if a.split("=")[0].strip() not in ("", *options)]
        added = [f"{name}={value}" for name, value in options.items()]
        edited.append(f"{token}({', '.join([first or arguments[0].strip(), *added, *kept])}")
    return "".join(edited)


def quoted(name: str) -> str:
    """A column's name as a formula takes it."""
    if "`" in name:
        raise FormulaError(f"A formula cannot name the column {name!r}. Rename it without the `.")
    plain = re.fullmatch(r"[^\W\d][\w.]*", name) and name not in ("True", "False")
    return name if plain else f"`{name}`"


def written(node: ast.expr) -> str:
    """An expression as text that a formula takes."""
    node = copy.deepcopy(node)
    functions = [part.func for part in ast.walk(node) if isinstance(part, ast.Call)]
    for part in ast.walk(node):
        if isinstance(part, ast.Name) and part not in functions:
            part.id = quoted(part.id)
    return ast.unparse(node)
