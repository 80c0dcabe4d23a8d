"""Results beyond a limit: written so, as '<0.8' is, or declared with ``limits``."""

import math
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, RowsError
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import BEYOND_A_LIMIT, numbers, rows_named

Limits: TypeAlias = list[float | None]
"""The lower and the upper."""
SIGN = r"(?:[<>]=?|[≤≥])\s*"
_WRITTEN = re.compile(rf"\s*{SIGN}([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*")


def checked_limits(given: Any) -> Limits | None:
    """As plain values, or None if there is no limit."""
    if given is None:
        return None
    pair = list(given) if isinstance(given, Sequence | np.ndarray) else []
    if len(pair) != 2 or not all(end is None or isinstance(end, Real) for end in pair):
        raise ArgumentError(f"limits is a lower and an upper one, as (0.8, None), not {given!r}.")
    low, high = (float(end) if end is not None and math.isfinite(end) else None for end in pair)
    if low is not None and high is not None and low >= high:
        raise ArgumentError(f"The lower limit must be below the upper one, not {given!r}.")
    return None if low is None and high is None else [low, high]


def recorded(column: pd.Series, limits: Limits | None) -> tuple[Array, Array]:
    """Each value or its limit, and its side: -1 below the limit, 1 above, and 0 if measured."""
    side = np.zeros(len(column), dtype=np.int64)
    if column.dtype.kind == "O":
        codes, cells = pd.factorize(column.astype(object))
        read = [_read(cell, limits) for cell in cells]
        side = np.array([own for _, own in read] + [0])[codes]
        plain = np.array([value for value, _ in read] + [np.nan], dtype=object)[codes]
        if (vague := (side != 0) & pd.isna(plain)).any():
            raise RowsError(
                f"In {column.name}, {rows_named(column.index[vague][:1])} has "
                f"{column[vague].iloc[0]!r}, which does not say what the limit is. Write it as "
                "'<0.8' is written, or give limits= (--limits).",
                vague,
            )
        column = pd.Series(plain, column.index, name=column.name)
    values = numbers(column)
    for limit, sign in zip(limits or (), (-1, 1), strict=False):
        if limit is not None:
            beyond = (sign * (values - limit) >= 0) & (side != -sign)
            values, side = np.where(beyond, limit, values), np.where(beyond, sign, side)
    return values, side


def has_written_limits(column: pd.Series) -> bool:
    """Whether any cell is like '<0.8' or 'n.d.'."""
    if column.dtype.kind != "O":
        return False
    cells = (cell for cell in column.astype(object).unique() if isinstance(cell, str))
    return any(BEYOND_A_LIMIT.fullmatch(cell.strip()) for cell in cells)


def _read(cell: Any, limits: Limits | None) -> tuple[Any, int]:
    if not isinstance(cell, str) or not BEYOND_A_LIMIT.fullmatch(text := cell.strip()):
        return cell, 0
    side = 1 if text[0] in ">≥" else -1
    if found := _WRITTEN.fullmatch(text):
        return float(found[1]), side
    if re.search(r"\d", text):  # such as '<0,8', which the refusal will name
        return cell, 0
    return (limits or [None, None])[side > 0], side


def in_force(values: Array, side: Array, sign: int) -> Array:
    """For each row, the nearest of the limits on one side that its value has not passed."""
    limits = np.r_[np.unique(sign * values[side == sign]), np.inf]
    return sign * limits[np.searchsorted(limits, sign * values)]
