"""The data record of an LMS model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from heterofit.errors import DataError, counted
from heterofit.formula.design import Design
from heterofit.formula.encoders import SplineTerm
from heterofit.formula.expressions import Expression
from heterofit.growth.constraints import Constraints
from heterofit.growth.data import CurveData
from heterofit.growth.lms.families import LmsFamily
from heterofit.growth.lms.regressor import Regressor, columns
from heterofit.numerics.arrays import Array, Matrix, dense, diagonal, in_blocks, stacked
from heterofit.numerics.splines import Spline
from heterofit.tables.columns import rows_named


@dataclass(frozen=True, eq=False)
class LmsData(CurveData):
    """β holds the mean's coefficients, and θ those of the other parameters, one after another.

    Rows with the same covariates share a *cell*, so a curve is computed once for each age.
    """

    family: LmsFamily
    regressors: tuple[Regressor, ...]
    """In the order of the family's parameters."""
    cell: Array
    weight_column: str | None

    @property
    def designs(self) -> list[Design]:
        return super().designs + [regressor.design for regressor in self.regressors[1:]]

    @property
    def dispersion_variables(self) -> list[str]:
        return list(dict.fromkeys(v for r in self.regressors[1:] for v in r.design.variables))

    @property
    def dispersion_splines(self) -> list[SplineTerm]:
        return [term for regressor in self.regressors[1:] for term in regressor.design.splines]

    def responses(self, rows: pd.DataFrame) -> Array:
        return checked_responses(self.response, rows, self.family)

    def inputs(self, rows: pd.DataFrame, dispersion: bool) -> tuple[Matrix, Matrix | None]:
        blocks = (
            np.hstack([r.design.matrix(rows.iloc[some]) for r in self.regressors[1:]])
            for some in in_blocks(len(rows))
        )
        return columns(self.design, rows), stacked(blocks, len(rows)) if dispersion else None

    def fitted_inputs(self) -> tuple[Matrix, Matrix]:
        return self._by_row

    @cached_property
    def _by_row(self) -> tuple[Matrix, Matrix]:
        def of(regressors: tuple[Regressor, ...]) -> Matrix:
            cells = (self.cell[some] for some in in_blocks(self.n_obs))
            blocks = (np.hstack([dense(r.x[chosen]) for r in regressors]) for chosen in cells)
            return stacked(blocks, self.n_obs)

        return of(self.regressors[:1]), of(self.regressors[1:])

    def terms(self, spline: Spline | None = None) -> list[str]:
        return self.design.names + self.random.terms + self.theta_terms

    @property
    def sd_terms(self) -> list[str]:
        return self.regressors[1].terms

    @property
    def theta_terms(self) -> list[str]:
        return [term for regressor in self.regressors[1:] for term in regressor.terms]

    @property
    def minor_terms(self) -> list[str]:
        return [term for regressor in self.regressors for term in regressor.smooth_terms]

    @cached_property
    def places(self) -> list[slice]:
        """Of each regressor's coefficients or coordinates, among those of all."""
        ends = np.cumsum([0, *(len(regressor.basis) for regressor in self.regressors)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @cached_property
    def smooths(self) -> dict[str, slice]:
        """Of each smooth's coordinates, among those of all."""
        return {
            name: slice(place.start + own.start, place.start + own.stop)
            for regressor, place in zip(self.regressors, self.places, strict=True)
            for name, own in regressor.smooths.items()
        }

    @cached_property
    def basis(self) -> Array:
        """From all the coordinates to β and θ."""
        return diagonal([regressor.basis for regressor in self.regressors])

    @cached_property
    def constraints(self) -> Constraints:
        """On β and θ together."""
        each = [regressor.constraints for regressor in self.regressors]
        ui, ci = diagonal([c.ui for c in each]), np.concatenate([c.ci for c in each])
        return Constraints(ui, ci, tuple(name for c in each for name in c.names))

    @property
    def effective_size(self) -> str:
        """Kish's, in words."""
        assert self.weights is not None
        weights = self.random.subjects.common(self.weights) if self.random else self.weights
        return f"an effective {counted(round(weights.sum()), 'subject' if self.random else 'row')}"

    @property
    def linked(self) -> Array:
        """The responses on the scale of the mean's formula."""
        return np.log(self.y) if self.family.box_cox else self.y


def checked_responses(response: Expression, rows: pd.DataFrame, family: LmsFamily) -> Array:
    y = response.values(rows)
    if family.box_cox and (y <= 0).any():
        raise DataError(
            f"The {family.name} family is for positive values, but {response.text} is zero or "
            f"negative in {rows_named(rows.index[y <= 0])}. Correct or empty those cells, or use "
            "family='normal'."
        )
    return y
