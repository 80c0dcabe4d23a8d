"""The LLVM text of each operation that a step can record.

In a template, ``{t}`` is the type, ``{f}`` its name in an intrinsic, and ``{0}`` an operand.
"""

import math
import struct

COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq", "not_equal": "une"}
CONNECTIVES = ("and", "or")
ACROSS_LANES = {
    "add": "call reassoc double @llvm.vector.reduce.fadd.{f}(double -0.0, {t} {0})",
    "multiply": "call reassoc double @llvm.vector.reduce.fmul.{f}(double 1.0, {t} {0})",
    "maximum": "call double @llvm.vector.reduce.fmaximum.{f}({t} {0})",
    "minimum": "call double @llvm.vector.reduce.fminimum.{f}({t} {0})",
}
MOVES = {
    "copy": "target = source",
    "add": "target += source",
    "take": "target = source[distance]",
    "add_from": "target += source[distance]",
    "put": "target[distance] = source",
    "add_at": "target[distance] += source",
}


def _intrinsic(name: str, operands: int = 1) -> str:
    arguments = ", ".join(f"{{t}} {{{k}}}" for k in range(operands))
    return f"call {{t}} @llvm.{name}.{{f}}({arguments})"


SPECIAL = {
    **dict.fromkeys(["erf", "erfc", "erfcx", "erfinv", "erfcinv", "gamma", "gammaln", "psi"], 1),
    **{"gammainc": 2, "gammaincc": 2, "betainc": 3},
}
"""SciPy's functions, and how many operands each takes."""
_LIBRARY = {
    name: _intrinsic(name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "atan")
}
_LIBRARY["power"] = _intrinsic("pow", 2)
ONE_BY_ONE = {*SPECIAL, *_LIBRARY}

ARITHMETIC = {
    "add": "fadd contract {t} {0}, {1}",
    "subtract": "fsub contract {t} {0}, {1}",
    "multiply": "fmul contract {t} {0}, {1}",
    "divide": "fdiv {t} {0}, {1}",
    "negative": "fneg {t} {0}",
    "abs": _intrinsic("fabs"),
    "round": _intrinsic("roundeven"),
    **{name: _intrinsic(name) for name in ("sqrt", "floor", "ceil", "trunc")},
    **{name: _intrinsic(name, 2) for name in ("maximum", "minimum")},
    **{name: f"call {{t}} @{name}.{{f}}({{t}} {{0}})" for name in ("exp", "log")},
    **_LIBRARY,
}


def literal(number: float) -> str:
    return f"0x{struct.pack('>d', number).hex()}"


_LOG2_HIGH = float.fromhex("0x1.62e42feep-1")  # its multiples by an exponent are exact
_LOG2_LOW = float.fromhex("0x1.a39ef35793c76p-33")


def exp_and_log(lanes: int) -> str:
    """The C library's take one value at a time. These take a vector, and agree to a few ulps."""
    t, i, b = (f"<{lanes} x {kind}>" for kind in ("double", "i64", "i1"))
    f = f"v{lanes}f64"

    def c(number: float) -> str:
        return f"splat (double {literal(number)})"

    def fma(name: str, *operands: str) -> str:
        return f"%{name} = " + _intrinsic("fmuladd", 3).format(*operands, t=t, f=f)

    def polynomial(x: str, coefficients: list[float]) -> str:
        """Into ``%series``, by Estrin's scheme, whose terms need not wait for each other."""
        lines: list[str] = []
        terms = [c(number) for number in coefficients]
        while len(terms) > 2:
            for k in range(len(terms) // 2):
                lines.append(fma(f"p{len(lines)}", terms[k + 1], x, terms[k]))
                terms[k : k + 2] = [f"%p{len(lines) - 1}"]
            lines.append(f"{x}.2 = fmul {t} {x}, {x}")
            x += ".2"
        return "\n".join([*lines, fma("series", terms[1], x, terms[0])])

    rounder = 1.5 * 2.0**52  # adding it leaves a rounded integer in the low bits
    return f"""
define internal double @exp.f64(double %x) nounwind {{
  %y = call double @llvm.exp.f64(double %x)
  ret double %y
}}
define internal double @log.f64(double %x) nounwind {{
  %y = call double @llvm.log.f64(double %x)
  ret double %y
}}

; x = n log 2 + r, and exp(r) by its series. 2^n comes as two factors, so that both are normal.
define internal {t} @exp.{f}({t} %x) nounwind {{
  %low = fcmp olt {t} %x, {c(-746)}
  %high = fcmp ogt {t} %x, {c(710)}
  %capped = select {b} %high, {t} {c(710)}, {t} %x
  %y = select {b} %low, {t} {c(0)}, {t} %capped
  {fma("shifted", "%y", c(1 / math.log(2)), c(rounder))}
  %n = fsub {t} %shifted, {c(rounder)}
  {fma("rough", "%n", c(-_LOG2_HIGH), "%y")}
  {fma("r", "%n", c(-_LOG2_LOW), "%rough")}
  {polynomial("%r", [1 / math.factorial(k) for k in range(1, 14)])}
  {fma("reduced", "%series", "%r", c(1))}
  %bits = bitcast {t} %shifted to {i}
  %biased = add {i} %bits, splat (i64 2046)
  %half = lshr {i} %biased, splat (i64 1)
  %rest = sub {i} %biased, %half
  %first.bits = shl {i} %half, splat (i64 52)
  %second.bits = shl {i} %rest, splat (i64 52)
  %first = bitcast {i} %first.bits to {t}
  %second = bitcast {i} %second.bits to {t}
  %partly = fmul {t} %reduced, %first
  %scaled = fmul {t} %partly, %second
  %result = select {b} %low, {t} {c(0)}, {t} %scaled
  ret {t} %result
}}

; x = 2^n (1 + u) with 1 + u between the roots of 1/2 and 2, and log(1 + u) = 2 atanh(u / (2 + u)).
define internal {t} @log.{f}({t} %x) nounwind {{
  %tiny = fcmp olt {t} %x, {c(2.0**-1022)}
  %factor = select {b} %tiny, {t} {c(2.0**54)}, {t} {c(1)}
  %bias = select {b} %tiny, {t} {c(1023 + 54)}, {t} {c(1023)}
  %normal = fmul {t} %x, %factor
  %bits = bitcast {t} %normal to {i}
  %moved = add {i} %bits, splat (i64 {0x3FF0000000000000 - 0x3FE6A09E667F3BCD})
  %exponent = lshr {i} %moved, splat (i64 52)
  %narrow = trunc {i} %exponent to <{lanes} x i32>
  %biased = sitofp <{lanes} x i32> %narrow to {t}
  %n = fsub {t} %biased, %bias
  %fraction = and {i} %moved, splat (i64 {2**52 - 1})
  %mantissa.bits = add {i} %fraction, splat (i64 {0x3FE6A09E667F3BCD})
  %mantissa = bitcast {i} %mantissa.bits to {t}
  %u = fsub {t} %mantissa, {c(1)}
  %sum = fadd {t} %u, {c(2)}
  %s = fdiv {t} %u, %sum
  %square = fmul {t} %s, %s
  {polynomial("%square", [2 / (2 * k + 3) for k in range(10)])}
  %minus = fneg {t} %u
  {fma("excess", "%series", "%square", "%minus")}
  %small = fmul {t} %n, {c(_LOG2_LOW)}
  {fma("correction", "%s", "%excess", "%small")}
  %part = fadd {t} %u, %correction
  {fma("usual", "%n", c(_LOG2_HIGH), "%part")}
  %zero = fcmp oeq {t} %x, {c(0)}
  %positive = fcmp ogt {t} %x, {c(0)}
  %infinite = fcmp oeq {t} %x, {c(math.inf)}
  %odd = select {b} %zero, {t} {c(-math.inf)}, {t} {c(math.nan)}
  %finite = select {b} %positive, {t} %usual, {t} %odd
  %result = select {b} %infinite, {t} %x, {t} %finite
  ret {t} %result
}}
"""
