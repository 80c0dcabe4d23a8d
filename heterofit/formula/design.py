"""Design matrices: learned from the fitted rows once, then applied to any table."""

import itertools
import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from heterofit import limits
from heterofit.errors import DataError, FormulaError, listing
from heterofit.formula.encoders import Encoder, Levels, Number, SplineTerm, learn
from heterofit.formula.terms import Factor, Term, term_columns
from heterofit.numerics.arrays import Array
from heterofit.tables.codebook import Codebook
from heterofit.tables.columns import is_factor

_BLOCK_ROWS = 100_000

Part = tuple[Encoder, slice]
"""An encoder and which of its columns a term uses."""


class Design:
    """The columns of some terms, with treatment contrasts chosen by R's rule."""

    def __init__(self, terms: tuple[Term, ...], frame: pd.DataFrame) -> None:
        if not terms:
            raise FormulaError("The formula leaves no term, not even an intercept. Drop the 0.")
        self.variables = term_columns(terms)
        factors = dict.fromkeys(factor for term in terms for factor in term)
        encoders = {factor: learn(factor, frame) for factor in factors}
        self.encoders = list(encoders.values())
        self._doubts = _doubts(encoders, frame)
        self._terms: list[list[Part]] = []
        spanned = {frozenset(term) for term in terms}
        for term in terms:
            parts = []
            for factor in term:
                margin = frozenset(term) - {factor}
                contrasts = isinstance(encoders[factor], Levels) and margin in spanned
                if isinstance(encoders[factor], Levels) and not margin:
                    spanned.add(margin)  # a full set of indicators stands in for the intercept
                parts.append((encoders[factor], slice(int(contrasts), None)))
            self._terms.append(parts)
        size = sum(math.prod(len(e.names[used]) for e, used in parts) for parts in self._terms)
        limits.COLUMNS.check(size, "The formula")
        limits.CELLS.check(size * len(frame), "The design matrix")
        self.names = [
            ":".join(names) or "Intercept"
            for parts in self._terms
            for names in itertools.product(*(encoder.names[used] for encoder, used in parts))
        ]

    @property
    def splines(self) -> list[SplineTerm]:
        return [encoder for encoder in self.encoders if isinstance(encoder, SplineTerm)]

    @property
    def notes(self) -> list[str]:
        return [note for term in self.splines for note in term.notes] + self._doubts

    def matrix(self, frame: pd.DataFrame) -> Array:
        return self._assemble({e: e.columns(frame) for e in self.encoders}, len(frame))

    def _assemble(self, values: dict[Encoder, Array], rows: int) -> Array:
        """Multiply out the terms. A term with an encoder that has no values is zero."""
        matrix = np.zeros((rows, len(self.names)))
        start = 0
        for parts in self._terms:
            size = math.prod(len(encoder.names[used]) for encoder, used in parts)
            if all(encoder in values for encoder, _ in parts):
                blocks = (values[encoder][:, used] for encoder, used in parts)
                matrix[:, start : start + size] = reduce(_row_products, blocks, np.ones((rows, 1)))
            start += size
        return matrix

    def shape_rows(self) -> tuple[Array, list[str]]:
        """The rows ui of ``ui @ beta >= 0`` that keep each spline's shape, and their names.

        In an interaction the shape holds at every level, and across a covariate's whole range.
        """
        blocks, names = [np.zeros((0, len(self.names)))], []
        for term in self.splines:
            rows = term.spline.shape_rows()
            if not len(rows):
                continue
            partners = self._partners(term)
            settings = math.prod(len(partner.extremes) for partner in partners)
            limits.COLUMNS.check(settings * len(rows), f"The shape of {term.text}")
            for setting in itertools.product(*(partner.extremes for partner in partners)):
                held: dict[Encoder, Array] = {
                    partner: np.tile(value, (len(rows), 1))
                    for partner, value in zip(partners, setting, strict=True)
                }
                without = self._assemble(held, len(rows))
                blocks.append(self._assemble({**held, term: rows}, len(rows)) - without)
                names += [f"{term.text} {term.spline.shape}"] * len(rows)
        return np.vstack(blocks), names

    def _partners(self, term: SplineTerm) -> list[Levels | Number]:
        members = ([encoder for encoder, _ in parts] for parts in self._terms)
        others = [e for found in members if term in found for e in found if e is not term]
        partners = [other for other in others if isinstance(other, Levels | Number)]
        if len(partners) < len(others):
            raise FormulaError(
                f"{term.text} cannot keep its shape in an interaction with another spline. "
                "Use ispline(..., shape='free') for both."
            )
        return list(dict.fromkeys(partners))

    def refuse_shapes(self, where: str) -> None:
        """For the models that take no constraints: a shape is never ignored in silence."""
        for term in self.splines:
            if term.spline.shape != "free":
                raise FormulaError(
                    f"{term.text} cannot be held {term.spline.shape} in {where}. "
                    "Use ispline(..., shape='free')."
                )


def _doubts(encoders: dict[Factor, Encoder], frame: pd.DataFrame) -> list[str]:
    """About the labelled codes that are fitted as numbers."""
    book = Codebook.of(frame)
    numeric = tuple((f,) for f, encoder in encoders.items() if not isinstance(encoder, Levels))
    columns = [frame[name] for name in term_columns(numeric) if name in book.value_labels]
    columns = [column for column in columns if not is_factor(column)]
    return book.code_doubts(columns) + [note for c in columns for note in book.slope_doubts(c)]


def _row_products(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), left.shape[1] * right.shape[1])


@dataclass(frozen=True)
class Whitening:
    """A change of basis under which a matrix has orthogonal columns of mean square one."""

    root: Array
    """Upper triangular: coefficients of the whitened columns are ``root @ beta``."""
    inverse: Array

    @classmethod
    def of(cls, matrix: Array, names: list[str]) -> "Whitening":
        """Whiten a matrix, naming any column that the earlier ones already explain."""
        rows, size = matrix.shape
        if rows <= size:
            raise DataError(
                f"{rows} rows are too few for {size} coefficients. Use a simpler formula."
            )
        root: Any = np.zeros((0, size))
        for start in range(0, rows, _BLOCK_ROWS):
            root = np.linalg.qr(np.vstack([root, matrix[start : start + _BLOCK_ROWS]]), mode="r")
        norms = np.linalg.norm(root, axis=0)
        for j in np.flatnonzero(np.abs(np.diag(root)) <= 1e-11 * norms):
            if np.ptp(matrix[:, j]) <= 1e-11 * abs(matrix[0, j]):
                cause = f"is constant ({matrix[0, j]:g}) in the rows used"
            else:
                shares = np.abs(np.linalg.solve(root[:j, :j], root[:j, j])) * norms[:j]
                culprits = np.array(names[:j])[shares > 1e-6 * norms[j]]
                cause = f"is collinear with {listing(culprits)}"
            raise DataError(f"{names[j]} {cause}. Take it out, or use a simpler formula.")
        root = root * np.sign(np.diag(root))[:, None] / np.sqrt(rows)
        scales = norms / np.sqrt(rows)
        return cls(root, np.linalg.inv(root / scales) / scales[:, None])
