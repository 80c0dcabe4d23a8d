"""Design matrices: learned from the fitted rows once, then applied to any table."""

import itertools
import math
import re
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from heterofit import limits
from heterofit.errors import DataError, FormulaError, listing
from heterofit.findings import Finding
from heterofit.formula.encoders import Encoder, Levels, Number, Sites, SplineTerm, learn
from heterofit.formula.expressions import quoted
from heterofit.formula.terms import Factor, Term, term_columns
from heterofit.numerics.arrays import Array
from heterofit.numerics.splines import Smooth
from heterofit.tables.codebook import Codebook
from heterofit.tables.columns import is_factor
from heterofit.tables.diagnostics import code_doubts, slope_doubts

_BLOCK_ROWS = 100_000

Part = tuple[Encoder, slice]
"""An encoder and which of its columns a term uses."""


class Design:
    """The columns of some terms, with treatment contrasts chosen by R's rule."""

    def __init__(self, terms: tuple[Term, ...], frame: pd.DataFrame, smooth_df: int = 0) -> None:
        """``smooth_df`` is a smooth's by default. Without one, smooths are refused."""
        if not terms:
            raise FormulaError("The formula leaves no term, not even an intercept. Drop the 0.")
        self.terms, self.variables = terms, term_columns(terms)
        factors = dict.fromkeys(factor for term in terms for factor in term)
        encoders = {factor: learn(factor, frame, smooth_df) for factor in factors}
        self.encoders = list(encoders.values())
        self._doubts = _doubts(encoders, frame)
        self._terms: list[list[Part]] = []
        spanned = {frozenset(term) for term in terms}
        for term in terms:
            parts = []
            for factor in term:
                if isinstance(encoders[factor], Sites) and term[1:]:
                    raise FormulaError(f"{factor.text} stands by itself, in no interaction.")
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
    def sites(self) -> list[Sites]:
        return [encoder for encoder in self.encoders if isinstance(encoder, Sites)]

    @property
    def in_smooths(self) -> list[bool]:
        """For each column, whether it is part of a smooth."""
        smooths = [term for term in self.splines if isinstance(term.spline, Smooth)]
        return [
            any(encoder in smooths for encoder, _ in parts)
            for parts in self._terms
            for _ in range(math.prod(len(encoder.names[used]) for encoder, used in parts))
        ]

    @property
    def findings(self) -> list[Finding]:
        return [found for term in self.splines for found in term.findings] + self._doubts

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
            if len(rows):
                blocks.append(self._by_setting(term, rows).reshape(-1, len(self.names)))
                names += [f"{term.text} {term.spline.shape}"] * len(blocks[-1])
        return np.vstack(blocks), names

    def roughness(self) -> dict[str, Array]:
        """Rows that give the second differences of each smooth, or the sites' effects, by name.

        In an interaction, the average curve and the departures from it each have their own, so
        that no level is special.
        """
        found: dict[str, Array] = {}
        for term in self.splines:
            if not isinstance(term.spline, Smooth):
                continue
            partners, curves = (
                self._partners(term),
                self._by_setting(term, term.spline.differences(2)),
            )
            for varies in sorted(itertools.product((False, True), repeat=len(partners)), key=sum):
                rows = _effect(curves, varies)
                if np.abs(rows).max() > 1e-10 * np.abs(curves).max() and _adds(rows, found):
                    others = [partner.text for partner in itertools.compress(partners, varies)]
                    found[":".join([term.text, *others])] = rows
        for sites in self.sites:
            found[sites.text] = np.eye(len(self.names))[np.isin(self.names, sites.names)]
        return found

    def _by_setting(self, term: SplineTerm, rows: Array) -> Array:
        """Rows on a spline's coefficients as rows on all, with a first axis for each partner."""
        partners, blocks = self._partners(term), []
        sizes = [len(partner.extremes) for partner in partners]
        limits.COLUMNS.check(math.prod(sizes) * len(rows), f"The shape of {term.text}")
        for setting in itertools.product(*(partner.extremes for partner in partners)):
            held: dict[Encoder, Array] = {
                partner: np.tile(value, (len(rows), 1))
                for partner, value in zip(partners, setting, strict=True)
            }
            without = self._assemble(held, len(rows))
            blocks.append(self._assemble({**held, term: rows}, len(rows)) - without)
        return np.reshape(blocks, (*sizes, len(rows), len(self.names)))

    def _partners(self, term: SplineTerm) -> list[Levels | Number]:
        members = ([encoder for encoder, _ in parts] for parts in self._terms)
        others = [e for found in members if term in found for e in found if e is not term]
        partners = [other for other in others if isinstance(other, Levels | Number)]
        if len(partners) < len(others):
            if isinstance(term.spline, Smooth):
                raise FormulaError(
                    f"{term.text} can interact with factors and numbers, not splines."
                )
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


def _doubts(encoders: dict[Factor, Encoder], frame: pd.DataFrame) -> list[Finding]:
    """About the labelled codes that are fitted as numbers."""
    book = Codebook.of(frame)
    numeric = tuple(
        (f,) for f, encoder in encoders.items() if not isinstance(encoder, Levels | Sites)
    )
    columns = [frame[name] for name in term_columns(numeric) if name in book.value_labels]
    columns = [column for column in columns if not is_factor(column)]
    slopes = (slope_doubts(book, column, f"C({quoted(column.name)})") for column in columns)
    return sum(slopes, code_doubts(book, columns))


def _effect(curves: Array, varies: tuple[bool, ...]) -> Array:
    """Orthonormal contrasts along the first axes that vary, and the average along the others."""
    for axis, contrasted in enumerate(varies):
        turn = np.linalg.qr(np.ones((curves.shape[axis], 1)), mode="complete")[0].T
        turned = np.tensordot(turn[1:] if contrasted else turn[:1], curves, (1, axis))
        curves = np.moveaxis(turned, 0, axis)
    return curves.reshape(-1, curves.shape[-1])


def _adds(rows: Array, earlier: dict[str, Array]) -> bool:
    """Whether some rows are independent of each other and of the earlier ones."""
    if not earlier:
        return True
    both = np.vstack([block / np.abs(block).max() for block in (rows, *earlier.values())])
    return bool(np.linalg.matrix_rank(both) == len(both))


def _empty_span(name: str, culprits: list[str]) -> str:
    """The message for a spline's column that no other covariate explains, else nothing."""
    spline = re.search(r"[ic]spline\(.*?\)(?=\[)", name)
    others = [
        c for c in culprits if c != "Intercept" and ("[" not in c or "(" in c.replace("C(", ""))
    ]
    if spline is None or any(spline[0] not in other for other in others):
        return ""
    where = ", at least for one level" if ":" in name.removeprefix("sd:") else ""
    return (
        f"There are no data between some knots of {spline[0]}, or too few distinct values{where}. "
        "Give it knots='quantile' or a lower df, or use smooth(...) in a growth curve."
    )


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
                cause, culprits = f"is constant ({matrix[0, j]:g}) in the rows used", []
            else:
                shares = np.abs(np.linalg.solve(root[:j, :j], root[:j, j])) * norms[:j]
                culprits = np.array(names[:j])[shares > 1e-6 * norms[j]].tolist()
                cause = f"is collinear with {listing(culprits)}"
            raise DataError(
                _empty_span(names[j], culprits)
                or f"{names[j]} {cause}. Take it out, or use a simpler formula."
            )
        root = root * np.sign(np.diag(root))[:, None] / np.sqrt(rows)
        scales = norms / np.sqrt(rows)
        return cls(root, np.linalg.inv(root / scales) / scales[:, None])


def as_factor(name: str, rows: pd.DataFrame) -> str:
    """A column as a term that makes groups, even if it holds numbers."""
    return quoted(name) if is_factor(rows[name]) else f"C({quoted(name)})"
