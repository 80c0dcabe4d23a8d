"""How the error SD depends on the material or on test conditions."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from heterofit.data import Grouping
from heterofit.errors import DataError, FormulaError
from heterofit.formula.design import Design, Whitening
from heterofit.formula.expressions import Expression, argument, called
from heterofit.formula.terms import INTERCEPT, Formula, parse
from heterofit.numerics.arrays import Array


def parse_scale(text: str | None) -> Formula:
    parsed = parse("1" if text is None else text)
    if parsed.response or parsed.random or INTERCEPT not in parsed.terms:
        raise FormulaError(
            "scale takes fixed terms with an intercept, such as 'C(material)' or 'temperature'. "
            f"It is {text!r}."
        )
    return parsed


@dataclass(frozen=True, eq=False)
class SdScale:
    """A row's error SD is its unit's times exp(z @ coefficients + offset).

    Both are centred, so a unit's SD is the geometric mean of those at all the rows' conditions.
    """

    columns: list[str]
    """Those of the terms."""
    terms: list[str]
    strata: Grouping
    """The rows of equal conditions. The arrays have a row for each."""
    z: Array
    offset: Array

    @classmethod
    def of(cls, parsed: Formula, rows: pd.DataFrame, cells: Grouping) -> "SdScale":
        strata = Grouping("", np.zeros(len(rows), dtype=np.int64), pd.RangeIndex(1))
        if not parsed.columns:
            return cls([], [], strata, np.zeros((1, 0)), np.zeros(1))
        for name in parsed.columns:
            strata = strata.split(Grouping.of(rows, name))
        known = [t for t in parsed.terms if len(t) == 1 and called(t[0].node) == "offset"]
        offsets = (Expression(argument(factor.node)).values(rows) for (factor,) in known)
        offset = sum(offsets, np.zeros(len(rows)))
        design = Design(tuple(term for term in parsed.terms if term not in known), rows)
        design.refuse_shapes("scale")
        z = design.matrix(rows)
        try:
            Whitening.of(z[(cells.sizes > 1)[cells.codes]], design.names)
        except DataError as error:
            raise DataError(f"scale is estimated from replicates, among which {error}") from None
        terms, z = [f"scale:{name}" for name in design.names[1:]], z[:, 1:]
        centred = strata.common(z) - z.mean(axis=0), strata.common(offset) - offset.mean()
        return cls(design.variables, terms, strata, *centred)

    def factors(self, coefficients: Array) -> Array:
        """Each row's SD over its unit's."""
        return np.exp(self.z @ coefficients + self.offset)[self.strata.codes]

    def is_constant_in(self, cells: Grouping) -> bool:
        return not cells.is_split_by(self.strata.codes)

    def among(self, rows: Array) -> "SdScale":
        kept, strata = np.unique(self.strata.codes[rows]), self.strata.among(rows)
        return replace(self, strata=strata, z=self.z[kept], offset=self.offset[kept])
