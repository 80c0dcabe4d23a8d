"""Linear inequalities ``ui @ coefficients >= ci``, as R's constrOptim takes them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, listing, suggestion
from heterofit.numerics.arrays import Array, freeze
from heterofit.numerics.splines import Spline

_SUBDIVISIONS = 4


@dataclass(frozen=True)
class Constraints:
    ui: Array
    ci: Array
    names: tuple[str, ...]

    def __add__(self, other: "Constraints") -> "Constraints":
        ui, ci = np.vstack([self.ui, other.ui]), np.r_[self.ci, other.ci]
        return Constraints(ui, ci, self.names + other.names)

    def __len__(self) -> int:
        return len(self.ci)

    @classmethod
    def nonnegative(cls, ui: Array, names: list[str]) -> "Constraints":
        return cls(ui, np.zeros(len(ui)), tuple(names))

    @classmethod
    def from_user(cls, given: Any, terms: list[str], argument: str) -> "Constraints":
        """Read ``(ui, ci)``. A row of ui is a list in the order of the terms, or a dict by term."""
        if given is None:
            return cls.nonnegative(np.zeros((0, len(terms))), [])
        try:
            rows, bounds = given
            rows = rows.fillna(0).to_dict("records") if isinstance(rows, pd.DataFrame) else rows
            rows = [rows] if isinstance(rows, Mapping) or np.isscalar(rows[0]) else rows
            ui = np.array([_row(row, terms, argument) for row in rows], dtype=float)
            ci = np.broadcast_to(np.array(bounds, dtype=float), len(ui)).copy()
            usable = ui.shape == (len(ci), len(terms)) and ui.any(axis=1).all()
            usable = usable and np.isfinite(ui).all() and np.isfinite(ci).all()
        except ArgumentError:
            raise
        except (TypeError, ValueError, LookupError):
            usable = False
        if not usable:
            raise ArgumentError(
                f"{argument} must be a pair (ui, ci), meaning ui @ coefficients >= ci. Each row "
                f"of ui is a dict by term, or {len(terms)} numbers, not all zero, for "
                f"{listing(terms, 20)}."
            )
        return cls(ui, ci, tuple(f"row {k + 1} of {argument}" for k in range(len(ci))))


def plain(given: Any, terms: list[str], argument: str) -> list[Any] | None:
    """A user's constraints as lists of numbers."""
    own = Constraints.from_user(given, terms, argument)
    return [own.ui.tolist(), own.ci.tolist()] if len(own) else None


def _row(row: Any, terms: list[str], argument: str) -> Any:
    if not isinstance(row, Mapping):
        return row
    for name in row:
        if name not in terms:
            raise ArgumentError(
                f"{argument} names {name!r}, which is not its term.{suggestion(name, terms)}"
                f" Its terms are {listing(terms, 20)}."
            )
    return [row.get(term, 0.0) for term in terms]


def sd_rows(spline: Spline | None) -> tuple[Array, Array]:
    """Rows for an SD curve on its unit basis: those for its shape, and those for its lowest value.

    The curve is at least c over its whole range if every row of the second kind gives at least c.
    """
    if spline is None:
        return np.zeros((0, 1)), np.ones((1, 1))
    return _sd_rows(spline.kind, spline.degree, spline.shape, spline.unit_knots)


@lru_cache(maxsize=64)
def _sd_rows(kind: str, degree: int, shape: str, knots: tuple[float, ...]) -> tuple[Array, Array]:
    unit = Spline(kind, degree, shape, 0.0, 1.0, knots)
    ends = unit.basis(np.array([0.0, 1.0]))
    if "increasing" in shape or "decreasing" in shape:
        lowest = ends[[int("decreasing" in shape)]]
    else:
        lowest = ends if shape == "concave" else _control_points(unit)
    for_shape = np.insert(unit.shape_rows(), 0, 0.0, axis=1)
    return freeze(for_shape), freeze(np.insert(lowest, 0, 1.0, axis=1))


def _control_points(unit: Spline) -> Array:
    """Bernstein coefficients on short stretches. A polynomial never falls below its smallest."""
    order = unit.pieces.shape[1] - 1
    nodes, powers = np.linspace(0, 1, order + 1)[:, None], np.arange(order + 1)
    binomials = np.array([math.comb(order, k) for k in powers])
    bernstein = binomials * nodes**powers * (1 - nodes) ** (order - powers)
    breaks = np.r_[0.0, unit.unit_knots, 1.0]
    edges = np.unique(np.linspace(breaks[:-1], breaks[1:], _SUBDIVISIONS + 1))
    values = unit.basis(edges[:-1, None] + np.diff(edges)[:, None] * nodes.T)
    points = np.linalg.solve(bernstein, values)
    return np.vstack([points[:, :-1].reshape(-1, points.shape[-1]), points[-1, -1]])
