"""The data records of growth curves: what all have, and that of the paper's model."""

import itertools
from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from heterofit.data import Data, Grouping
from heterofit.errors import counted
from heterofit.formula.design import Design, Whitening
from heterofit.formula.encoders import SplineTerm
from heterofit.formula.expressions import Expression
from heterofit.growth.constraints import Constraints
from heterofit.growth.curves import Curves
from heterofit.growth.sd import SdCurve
from heterofit.growth.units import Units
from heterofit.numerics.arrays import Array, Matrix
from heterofit.numerics.splines import Spline


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """With no random term this is false: z has no columns, and all rows have the code 0."""

    subjects: Grouping
    design: Design | None
    z: Array
    whitening: Whitening

    def __bool__(self) -> bool:
        return self.design is not None

    @property
    def names(self) -> list[str]:
        return self.design.names if self.design else []

    @property
    def terms(self) -> list[str]:
        names = ["1" if name == "Intercept" else name for name in self.names]
        pairs, group = itertools.combinations(names, 2), self.subjects.name
        sds = [f"sd({name} | {group})" for name in names]
        return sds + [f"cor({a}, {b} | {group})" for a, b in pairs]

    def draw(self, root: Array, rng: np.random.Generator) -> Array:
        """What new subjects' effects add to each row."""
        subject = self.subjects.codes
        effects = rng.standard_normal((subject.max() + 1, self.z.shape[1])) @ root.T
        return (self.z * effects[subject]).sum(axis=1)


@dataclass(frozen=True, eq=False)
class CurveData(Data):
    """A row's *dispersion* is whatever its spread is read from, other than its mean."""

    response: Expression
    design: Design
    random: RandomEffects
    weights: Array | None = field(default=None, kw_only=True)
    """Survey weights, scaled so that their sum is the effective number of rows or subjects."""

    @property
    def size(self) -> str:
        subjects = f" in {counted(len(self.random.subjects), 'subject')}" if self.random else ""
        return counted(self.n_obs, "row") + subjects

    @cached_property
    def units(self) -> Units:
        return Units.of(self.response, self.mask.rows)

    @property
    def measured(self) -> Array:
        """The responses in the measurement's own units."""
        return self.units.back(self.y)

    @property
    def designs(self) -> list[Design]:
        return [self.design, *filter(None, [self.random.design])]

    def same_observations(self, other: Data) -> bool:
        """Under the same weights, whichever kind of growth curve each is."""
        if not isinstance(other, CurveData) or not np.array_equal(
            np.sort(self.y), np.sort(other.y)
        ):
            return False
        own, theirs = (
            np.ones(1) if d.weights is None else np.sort(d.weights) for d in (self, other)
        )
        return bool(np.allclose(own, theirs))

    def responses(self, rows: pd.DataFrame) -> Array:
        """Those of new rows."""
        return self.response.values(rows)

    @property
    @abstractmethod
    def dispersion_variables(self) -> list[str]: ...

    @property
    @abstractmethod
    def dispersion_splines(self) -> list[SplineTerm]: ...

    @abstractmethod
    def inputs(self, rows: pd.DataFrame, dispersion: bool) -> tuple[Matrix, Matrix | None]:
        """Some rows' columns for the mean and, if asked for, their dispersion."""

    @abstractmethod
    def fitted_inputs(self) -> tuple[Matrix, Matrix | None]:
        """The same for the fitted rows."""

    @abstractmethod
    def terms(self, spline: Spline | None) -> list[str]:
        """Every term, once the spline is in place: merged knots leave fewer than were asked for."""


@dataclass(frozen=True, eq=False)
class GrowthData(CurveData):
    """The paper's model."""

    x: Array
    whitening: Whitening
    sd: SdCurve
    constraints: Constraints
    """On the mean: its splines' shapes, then the user's own."""
    sd_constraints: Constraints
    """The user's own. Those of the SD's shape wait until its spline is in place."""

    @property
    def dispersion_variables(self) -> list[str]:
        return self.sd.variables

    @property
    def dispersion_splines(self) -> list[SplineTerm]:
        return [self.sd.term] if self.sd.term else []

    def inputs(self, rows: pd.DataFrame, dispersion: bool) -> tuple[Array, Array | None]:
        term = self.sd.term if dispersion else None
        return self.design.matrix(rows), term.expression.values(rows) if term else None

    def fitted_inputs(self) -> tuple[Array, Array | None]:
        return self.x, self.sd.column

    @property
    def sd_terms(self) -> list[str]:
        return self.sd.terms

    def terms(self, spline: Spline | None) -> list[str]:
        sd_terms = self.sd.terms[: 1 + len(spline.labels) if spline else 1]
        return self.design.names + self.random.terms + sd_terms

    def simulate(self, true: Curves, rng: np.random.Generator) -> Array:
        """A response for the fitted rows from one set of parameters, with new subjects."""
        marginal = self.x @ true.beta[0]
        own = marginal + self.random.draw(true.root[0], rng)
        index = self.sd.index(marginal, own, self.sd.column)
        return rng.normal(own, true.sd(index[None])[0])
