"""The data record of a growth curve."""

import itertools
from dataclasses import dataclass

import numpy as np

from heterofit.data import Data, Grouping
from heterofit.errors import counted
from heterofit.formula.design import Design, Whitening
from heterofit.formula.expressions import Expression
from heterofit.growth.constraints import Constraints
from heterofit.growth.curves import Curves
from heterofit.growth.family import Family
from heterofit.growth.sd import SdCurve
from heterofit.numerics.arrays import Array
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


@dataclass(frozen=True, eq=False)
class GrowthData(Data):
    response: Expression
    design: Design
    x: Array
    whitening: Whitening
    random: RandomEffects
    sd: SdCurve
    family: Family
    constraints: Constraints
    """On the mean: its splines' shapes, then the user's own."""
    sd_constraints: Constraints
    """The user's own. Those of the SD's shape wait until its spline is in place."""

    @property
    def size(self) -> str:
        subjects = f" in {counted(len(self.random.subjects), 'subject')}" if self.random else ""
        return counted(self.n_obs, "row") + subjects

    def terms(self, spline: Spline | None) -> list[str]:
        """Every term, once the spline is in place: merged knots leave fewer than were asked for."""
        sd_terms = self.sd.terms[: 1 + len(spline.labels) if spline else 1]
        return self.design.names + self.random.terms + sd_terms

    def simulate(self, true: Curves, rng: np.random.Generator) -> Array:
        """A response for the fitted rows from one set of parameters, with new subjects."""
        z, subject = self.random.z, self.random.subjects.codes
        effects = rng.standard_normal((subject.max() + 1, z.shape[1])) @ true.root[0].T
        marginal = self.x @ true.beta[0]
        own = marginal + (z * effects[subject]).sum(axis=1)
        index = self.sd.index(marginal, own, self.sd.column)
        return self.family.draw(own, true.sd(index[None])[0], rng)
