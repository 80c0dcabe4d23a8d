"""The way between a formula's response, such as log(kg), and the measurement's own units."""

import ast
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heterofit.errors import check_choice
from heterofit.formula.expressions import Expression, argument, called, columns_in
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import numbers

_LOGS = {"log": 1.0, "log2": 1 / np.log(2), "log10": 1 / np.log(10)}


class Step(NamedTuple):
    """One operation of the response, with its constant."""

    kind: str
    by: float = 0.0


_Function = Callable[[Array, float], Any]
_FORWARD: dict[str, _Function] = {
    "add": lambda u, c: u + c,
    "times": lambda u, c: u * c,
    "power": lambda u, c: np.where(u < 0, np.nan, np.abs(u) ** c),
    "log": lambda u, c: np.log(u),
    "exp": lambda u, c: np.exp(u),
    "odds": lambda u, c: np.where(u > c, np.nan, u / (c - u)),
}
_BACK: dict[str, _Function] = {
    "add": lambda v, c: v - c,
    "times": lambda v, c: v / c,
    "power": lambda v, c: np.maximum(v, 0.0) ** (1 / c),  # what it cannot reach goes to the edge
    "log": lambda v, c: np.exp(v),
    "exp": lambda v, c: np.log(np.maximum(v, 0.0)),
    "odds": lambda v, c: c / (1 + 1 / np.maximum(v, 0.0)),
}
_SLOPE: dict[str, _Function] = {
    "add": lambda u, c: 1.0,
    "times": lambda u, c: c,
    "power": lambda u, c: c * u ** (c - 1),
    "log": lambda u, c: 1 / u,
    "exp": lambda u, c: np.exp(u),
    "odds": lambda u, c: c / (c - u) ** 2,
}


@dataclass(frozen=True)
class Units:
    """A response that cannot be undone, such as one of two columns, is its own measurement."""

    name: str
    steps: tuple[Step, ...] = ()
    """From the response inwards."""
    rising: bool = True
    """Whether a larger response means a larger measurement."""

    @classmethod
    def of(cls, response: Expression, rows: pd.DataFrame) -> "Units":
        names = set(columns_in(response.node))
        if len(names) != 1 or (steps := _steps(response.node, response, rows)) is None:
            return cls(response.text)
        found = cls(names.pop(), tuple(steps))
        if not steps:
            return found
        y, measured = response.values(rows), numbers(rows[found.name])
        if not np.allclose(found.back(y), measured, 1e-6, 1e-9 * np.abs(measured).max()):
            return cls(response.text)
        return replace(found, rising=bool(y[measured.argmax()] >= y[measured.argmin()]))

    def on(self, scale: str) -> "Units":
        """As they are, or with no way back if the user wants the response itself."""
        check_choice("scale", scale, ("response", "original"))
        return self if scale == "original" else Units(self.name)

    @property
    def sign(self) -> int:
        """Of a z-score in these units, against that of the response."""
        return 1 if self.rising else -1

    def back(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            for kind, by in self.steps:
                values = _BACK[kind](values, by)
        return values

    def forward(self, values: Array) -> Array:
        """From measurements to responses, or to NaN."""
        with np.errstate(all="ignore"):
            for kind, by in reversed(self.steps):
                values = _FORWARD[kind](values, by)
        return values

    def log_slope(self, values: Array) -> Array:
        """What to add to the log density of a response to get that of its measurement."""
        total = np.zeros(np.shape(values))
        with np.errstate(all="ignore"):
            for kind, by in self.steps:
                values = _BACK[kind](values, by)
                total += np.log(np.abs(_SLOPE[kind](values, by)))
        return total

    def as_power(self) -> tuple[float, float, float] | None:
        """(power, factor, offset), if the response is factor × measurement^power + offset.

        A power of zero stands for the logarithm.
        """
        power, factor, offset = 1.0, 1.0, 0.0
        for kind, by in reversed(self.steps):
            if kind == "add":
                offset += by
            elif kind == "times":
                factor, offset = factor * by, offset * by
            elif offset or not power or factor < 0 or kind not in ("power", "log"):
                return None
            elif kind == "power":
                power, factor = power * by, factor**by
            else:
                power, factor, offset = 0.0, power, float(np.log(factor))
        return power, factor, offset


def _steps(node: ast.expr, response: Expression, rows: pd.DataFrame) -> list[Step] | None:
    if isinstance(node, ast.Name):
        return []
    if (found := _outermost(node, response, rows)) is None:
        return None
    inner = _steps(found[0], response, rows)
    return None if inner is None else found[1] + inner


def _outermost(
    node: ast.expr, response: Expression, rows: pd.DataFrame
) -> tuple[ast.expr, list[Step]] | None:
    """What a node's operation is applied to, and that operation as steps."""

    def constant(part: ast.expr) -> float:
        return float(Expression(part).values(rows.iloc[:1])[0])

    match node:
        case ast.UnaryOp(sign, inner):
            return inner, [Step("times", -1.0 if isinstance(sign, ast.USub) else 1.0)]
        case ast.BinOp(inner, sign, right) if not columns_in(right):
            return _with_constant(inner, sign, constant(right), first=False)
        case ast.BinOp(left, sign, inner) if not columns_in(left):
            return _with_constant(inner, sign, constant(left), first=True)
        case ast.BinOp(inner, ast.Div(), ast.BinOp(whole, ast.Sub(), again)) if ast.dump(
            inner
        ) == ast.dump(again) and not columns_in(whole):
            return inner, [Step("odds", constant(whole))]
    name = called(node)
    if name in _LOGS:
        return argument(node), [Step("times", _LOGS[name]), Step("log")]
    if name in ("center", "scale"):
        centre, spread = response.learned[node]
        return argument(node), [Step("times", 1 / spread), Step("add", -centre)]
    plain = {
        "I": [],
        "exp": [Step("exp")],
        "sqrt": [Step("power", 0.5)],
        "log1p": [Step("log"), Step("add", 1.0)],
    }
    return (argument(node), plain[name]) if name in plain else None


def _with_constant(
    inner: ast.expr, sign: ast.operator, c: float, first: bool
) -> tuple[ast.expr, list[Step]] | None:
    """``first`` says that the constant stands on the left."""
    match sign:
        case ast.Add():
            return inner, [Step("add", c)]
        case ast.Sub():
            return inner, [Step("add", c), Step("times", -1.0)] if first else [Step("add", -c)]
        case ast.Mult() if c:
            return inner, [Step("times", c)]
        case ast.Div() if c:
            return inner, [Step("times", c), Step("power", -1)] if first else [Step("times", 1 / c)]
        case ast.Pow() if c and not first:
            return inner, [Step("power", c)]
    return None


def measurements(units: Units, y: Array) -> tuple[Array, Array]:
    """Responses in the measurement's own units, and what that adds to each one's log density.

    Where that is infinite, as for the root of zero, they stay as they are.
    """
    values, logs = units.back(y), units.log_slope(y)
    return (values, logs) if np.isfinite(logs).all() else (y, np.zeros(len(y)))
