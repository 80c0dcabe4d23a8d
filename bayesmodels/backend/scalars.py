"""PyTensor's scalar operations."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import pytensor.scalar as ps

from bayesmodels.backend import arrays as el
from bayesmodels.backend.arrays import Array, Unsupported, apply

_INSTRUCTIONS = {
    ps.Sub: "subtract",
    ps.TrueDiv: "divide",
    ps.Neg: "negative",
    ps.Abs: "abs",
    ps.Sqrt: "sqrt",
    ps.Exp: "exp",
    ps.Log: "log",
    ps.Floor: "floor",
    ps.Ceil: "ceil",
    ps.Trunc: "trunc",
    ps.RoundHalfToEven: "round",
    ps.Maximum: "maximum",
    ps.Minimum: "minimum",
    ps.Switch: "where",
    ps.LT: "less",
    ps.LE: "less_equal",
    ps.EQ: "equal",
    ps.NEQ: "not_equal",
    ps.Sin: "sin",
    ps.Cos: "cos",
    ps.Tan: "tan",
    ps.Sinh: "sinh",
    ps.Cosh: "cosh",
    ps.Tanh: "tanh",
    ps.ArcTan: "atan",
    ps.Erf: "erf",
    ps.Erfc: "erfc",
    ps.Erfcx: "erfcx",
    ps.Erfinv: "erfinv",
    ps.Erfcinv: "erfcinv",
    ps.Gamma: "gamma",
    ps.GammaLn: "gammaln",
    ps.Psi: "psi",
    ps.GammaInc: "gammainc",
    ps.GammaIncC: "gammaincc",
    ps.BetaInc: "betainc",
}

SCALARS: dict[type, Callable[..., Array]] = {
    **{op: functools.partial(apply, name) for op, name in _INSTRUCTIONS.items()},
    ps.Identity: lambda x: x,
    ps.Cast: lambda x: x,  # every result is converted to its type
    ps.Second: lambda x, y: y,
    ps.Add: lambda *terms: functools.reduce(operator.add, terms),
    ps.Mul: lambda *factors: functools.reduce(operator.mul, factors),
    ps.Sqr: lambda x: x * x,
    ps.Reciprocal: lambda x: 1 / x,
    ps.GT: operator.gt,
    ps.GE: operator.ge,
    ps.IsNan: lambda x: apply("not_equal", x, x),
    ps.IsInf: lambda x: el.equal(abs(x), math.inf),
    ps.Sign: lambda x: el.where(x > 0, 1, el.where(x < 0, -1, x)),
    ps.Clip: lambda x, low, high: el.where(x < low, low, el.where(x > high, high, x)),
    ps.Log1p: el.log1p,
    ps.Expm1: el.expm1,
    ps.Log2: lambda x: el.log(x) / math.log(2),
    ps.Log10: lambda x: el.log(x) / math.log(10),
}
LOGICAL: dict[type, Callable[..., Array]] = {
    ps.AND: el.both,
    ps.OR: functools.partial(apply, "or"),
    ps.XOR: functools.partial(apply, "not_equal"),
    ps.Invert: lambda x: el.equal(x, 0),
}


def _lowers(op: type) -> Callable[[Callable[..., Array]], Callable[..., Array]]:
    return lambda function: SCALARS.setdefault(op, function)


@_lowers(ps.Pow)
def _power(x: Array, y: Array) -> Array:
    exponent = y.buffer.literal
    if exponent == 0.5:
        return el.sqrt(x)
    if exponent not in (-4, -3, -2, -1, 1, 2, 3, 4):
        return apply("power", x, y)
    product = functools.reduce(operator.mul, [x] * abs(int(exponent)))
    return product if exponent > 0 else 1 / product


@_lowers(ps.Softplus)
def _softplus(x: Array) -> Array:
    return el.where(x > 0, x, 0) + el.log1p(el.exp(-abs(x)))


@_lowers(ps.Sigmoid)
def _sigmoid(x: Array) -> Array:
    """It shares its exponential with softplus, whose gradient it is."""
    small = el.exp(-abs(x))
    return el.where(x > 0, 1, small) / (1 + small)


@_lowers(ps.Log1mexp)
def _log1mexp(x: Array) -> Array:
    return el.where(x < math.log(0.5), el.log1p(-el.exp(x)), el.log(-el.expm1(x)))


def scalar(op: Any, operands: list[Array], given: list[str], dtype: str) -> Array:
    """The operation on operands of the ``given`` types, with a result of type ``dtype``."""
    function = SCALARS.get(type(op)) or (LOGICAL.get(type(op)) if dtype == "bool" else None)
    if function is None or dtype.startswith("complex"):
        raise Unsupported(f"{op} for {dtype}")
    result = function(*operands)
    if dtype == "bool" and isinstance(op, ps.Cast | ps.Add):
        return el.truth(result)
    if isinstance(op, ps.Cast) and "int" in dtype and "float" in given[0]:
        return apply("trunc", result)
    return result
