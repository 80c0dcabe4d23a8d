"""One parameter's formula: its columns, its constraints, and coordinates that suit its penalty."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from heterofit.formula.design import Design, Whitening
from heterofit.growth.constraints import Constraints
from heterofit.numerics.arrays import Array, Matrix, dense, in_blocks, stacked

_SMOOTH_PART = re.compile(r"smooth\(.*?\)\[\d+\]")


@dataclass(frozen=True, eq=False)
class Regressor:
    """The coefficients are ``basis @ u``, where the *coordinates* u start with the unpenalised.

    Those each move the linear predictor by a root mean square of one, and are orthogonal. The rest
    fall into *smooths*, whose roughness is their sum of squares. Independent standard normal
    coordinates in one smooth also move the predictor by a root mean square of one.
    """

    parameter: str
    design: Design
    x: Matrix
    """A row for each cell."""
    constraints: Constraints
    basis: Array
    smooths: dict[str, slice]
    level: Array
    """The coordinates that come nearest to a predictor of one everywhere."""

    @classmethod
    def of(
        cls, parameter: str, design: Design, cells: pd.DataFrame, shares: Array, own: Constraints
    ) -> "Regressor":
        """``shares`` are those of the rows in each cell, and ``own`` the user's constraints."""
        x, prefix = columns(design, cells), prefix_of(parameter)
        root: Any = np.zeros((0, len(design.names)))
        for rows in in_blocks(len(cells)):
            root = np.vstack([root, dense(x[rows]) * np.sqrt(shares[rows])[:, None]])
            root = np.linalg.qr(root, mode="r")
        penalties = {prefix + name: rows for name, rows in design.roughness().items()}
        basis, smooths = _coordinates(root, penalties, [prefix + name for name in design.names])
        level = shares @ x @ basis
        level[min((place.start for place in smooths.values()), default=len(level)) :] = 0.0
        ui, names = design.shape_rows()
        shapes = Constraints.nonnegative(ui, [prefix + name for name in names])
        return cls(parameter, design, x, shapes + own, basis, smooths, level)

    @property
    def terms(self) -> list[str]:
        return [prefix_of(self.parameter) + name for name in self.design.names]

    @property
    def smooth_terms(self) -> list[str]:
        """With those that only say where a smooth starts, such as the intercept."""
        partners = {"Intercept"} if self.smooths else set()
        for name, smooth in zip(self.design.names, self.design.in_smooths, strict=True):
            if smooth:
                partners |= {name, ":".join(_SMOOTH_PART.sub("", name).strip(":").split("::"))}
        return [prefix_of(self.parameter) + name for name in self.design.names if name in partners]

    @property
    def unpenalised(self) -> slice:
        return slice(0, min((s.start for s in self.smooths.values()), default=len(self.basis)))

    @property
    def constant(self) -> bool:
        return self.design.names == ["Intercept"]


def prefix_of(parameter: str) -> str:
    return "" if parameter == "mean" else f"{parameter}:"


def columns(design: Design, rows: pd.DataFrame) -> Matrix:
    return stacked((design.matrix(rows.iloc[some]) for some in in_blocks(len(rows))), len(rows))


def _coordinates(
    root: Array, penalties: dict[str, Array], names: list[str]
) -> tuple[Array, dict[str, slice]]:
    """``root`` is one of the columns' mean cross-products."""
    size = len(names)
    rough = np.vstack([np.zeros((0, size)), *penalties.values()])
    sizes = np.linalg.norm(root) / np.linalg.norm(rough, axis=1, keepdims=True)
    # A penalty determines what the data do not, so only the two together need full rank.
    both = np.vstack([root, 0.01 * sizes * rough, np.zeros((size + 1, size))])
    inverse = Whitening.of(both * np.sqrt(len(both)), names).inverse
    axes, triangle = np.linalg.qr((rough @ inverse).T, mode="complete")
    penalised = axes[:, : len(rough)] @ np.linalg.inv(triangle[: len(rough)]).T
    basis, smooths = inverse @ np.hstack([axes[:, len(rough) :], penalised]), {}
    start = size - len(rough)
    for name, rows in penalties.items():
        smooths[name] = place = slice(start, start := start + len(rows))
        basis[:, place] /= max(float(np.linalg.norm(root @ basis[:, place])), 1e-6)
    return basis, smooths
