"""The data records of growth curves: what all have, and that of the paper's model."""

import dataclasses
import itertools
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from heterofit.errors import counted, noun_for
from heterofit.formula.design import Design, Whitening
from heterofit.formula.encoders import Sites, SplineTerm
from heterofit.formula.expressions import Expression
from heterofit.formula.terms import Formula
from heterofit.formula.units import Units
from heterofit.growth.constraints import Constraints
from heterofit.growth.recording import Recording, is_blurred
from heterofit.growth.sd import SdCurve
from heterofit.model_data import Data, Grouping
from heterofit.numerics.arrays import Array, Matrix, freeze
from heterofit.numerics.splines import Spline


@dataclass(frozen=True)
class Curves:
    """One or many sets of parameters. The first axis of each array runs over the sets."""

    beta: Array
    theta: Array
    root: Array
    """A square root of the random effects' covariance."""
    spline: Spline | None
    breaks: Array | None = None
    """Each set's own range and knots, where a bootstrap has placed them anew."""

    def __post_init__(self) -> None:
        freeze(self.__dict__)

    def __len__(self) -> int:
        return len(self.beta)

    @classmethod
    def joined(cls, parts: list["Curves"]) -> "Curves":
        """Of sets that share a spline."""
        each = ([getattr(part, name) for part in parts] for name in ("beta", "theta", "root"))
        beta, theta, root = map(np.concatenate, each)
        return cls(beta, theta, root, parts[0].spline)

    def thinned(self, most: int) -> "Curves":
        return self.among(slice(None, None, -(-len(self) // most)))

    def among(self, chosen: slice | Array) -> "Curves":
        breaks = None if self.breaks is None else self.breaks[chosen]
        return Curves(self.beta[chosen], self.theta[chosen], self.root[chosen], self.spline, breaks)

    def one(self, k: int) -> "Curves":
        return self.among(slice(k, k + 1))

    def terms(self) -> Array:
        """The reported parameters: β, the effects' SDs and correlations, then θ."""
        sd = np.linalg.norm(self.root, axis=2)
        directions = self.root / np.where(sd > 0, sd, 1.0)[..., None]
        first, second = np.triu_indices(sd.shape[1], 1)
        correlations = (directions[:, first] * directions[:, second]).sum(axis=2).clip(-1, 1)
        return np.hstack([self.beta, sd, correlations, self.theta])

    def sd(self, index: Array) -> Array:
        """The error SD at an index whose first axis runs over the sets; level off the range."""
        if self.spline is None:
            return np.broadcast_to(self.theta.reshape(-1, *[1] * (index.ndim - 1)), index.shape)
        if self.breaks is None:
            return _evaluate(self.spline, self.theta, index)
        values = np.empty(index.shape)
        for k, (lower, *knots, upper) in enumerate(self.breaks):
            spline = dataclasses.replace(
                self.spline, lower=lower, upper=upper, unit_knots=tuple(knots)
            )
            values[k] = _evaluate(spline, self.theta[[k]], index[[k]])[0]
        return values


def _evaluate(spline: Spline, theta: Array, index: Array) -> Array:
    polynomials = spline.height * np.einsum("ipk,sk->psi", spline.pieces, theta[:, 1:])
    polynomials[0] += theta[:, :1]
    interval, offset = spline.locate(index)
    interval += np.arange(len(theta)).reshape(-1, *[1] * (index.ndim - 1)) * polynomials.shape[2]
    values = polynomials[-1].take(interval)
    for coefficients in polynomials[-2::-1]:
        values = values * offset + coefficients.take(interval)
    return values


def square_roots(covariances: Array) -> Array:
    """Lower triangular roots of a stack of covariances, singular ones included."""
    values, vectors = np.linalg.eigh(covariances)
    half = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    return np.linalg.qr(half.swapaxes(-1, -2), mode="r").swapaxes(-1, -2)  # type: ignore[attr-defined]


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

    formula: Formula
    recording: Recording
    design: Design
    random: RandomEffects
    weights: Array | None = field(default=None, kw_only=True)
    """Survey weights, scaled so that their sum is the effective number of rows or subjects."""
    ends: Array | None = field(default=None, kw_only=True)
    """By row, the interval that its response stands for, unless all are exact."""

    @property
    def response(self) -> Expression:
        return self.recording.response

    @property
    def blurred(self) -> Array:
        """Marks the rows that stand for an interval."""
        return np.zeros(self.n_obs, dtype=bool) if self.ends is None else is_blurred(self.ends)

    @property
    def censored(self) -> Array:
        """And those whose interval has an open end."""
        return self.blurred if self.ends is None else np.isinf(self.ends).sum(axis=1) > 0

    def written(self, y: Array) -> tuple[Array, Array | None]:
        """Simulated responses as these rows would have recorded them, with their ends."""
        return y, None

    @property
    def sites(self) -> Sites | None:
        """Of ``random(site)``, in any of the formulas."""
        return next((sites for design in self.designs for sites in design.sites), None)

    @property
    def noun(self) -> str:
        """The user's word for a subject."""
        return noun_for(self.random.subjects.name, "individual")

    @property
    def size(self) -> str:
        subjects = f" in {counted(len(self.random.subjects), self.noun)}" if self.random else ""
        return counted(self.n_obs, "row") + subjects

    @property
    def members(self) -> tuple[int, str]:
        return (len(self.random.subjects), self.noun) if self.random else (self.n_obs, "row")

    @property
    def subject(self) -> Array:
        """Each row's. Without random effects, each row is one."""
        return self.random.subjects.codes if self.random else np.arange(self.n_obs)

    @property
    def cluster(self) -> Array:
        """Each row's sampling cluster, or else its subject. Those are independent."""
        return self.sampling.cluster[self.subject] if self.sampling.psu else self.subject

    def resampled(self, chosen: Array) -> Self:
        rows, subjects, ids = chosen, self.random.subjects, {}
        if self.random:
            rows, subjects = subjects.resampled(chosen)
            ids = {subjects.name: subjects.codes + 1}
        else:
            subjects = dataclasses.replace(subjects, codes=freeze(subjects.codes[rows]))
        return self._of_rows(rows, subjects, ids)

    def among(self, rows: Array) -> Self:
        """The same design, with some of its rows."""
        subjects = self.random.subjects
        kept = (
            subjects.among(rows)
            if self.random
            else Grouping("", subjects.codes[rows], subjects.ids)
        )
        return self._of_rows(rows, kept, {})

    def _of_rows(self, rows: Array, subjects: Grouping, ids: dict[str, Array]) -> Self:
        kept = subjects.common(self.subject[rows]) if self.random else self.subject[rows]
        return dataclasses.replace(
            self,
            mask=self.mask.resampled(rows, ids),
            y=self.y[rows],
            ends=None if self.ends is None else self.ends[rows],
            findings=(),
            sampling=self.sampling.among(kept),
            random=dataclasses.replace(self.random, subjects=subjects, z=self.random.z[rows]),
            weights=None if self.weights is None else self.weights[rows],
            **self._by_rows(rows),
        )

    @abstractmethod
    def _by_rows(self, rows: Array) -> dict[str, Any]:
        """Its other fields that depend on the rows, for some of them."""

    @property
    def units(self) -> Units:
        return self.recording.units

    @property
    def measurement(self) -> str:
        return self.units.name

    @property
    def measured(self) -> Array:
        """The responses in the measurement's own units."""
        return self.recording.shown(self.y, self.units)

    @property
    def designs(self) -> list[Design]:
        return [self.design, *filter(None, [self.random.design])]

    def same_observations(self, other: Data) -> bool:
        """Under the same weights, limits and rounding, whichever kind of growth curve each is."""
        if not isinstance(other, CurveData) or not np.array_equal(
            np.sort(self.y), np.sort(other.y)
        ):
            return False
        if self.recording.step != other.recording.step or self.blurred.sum() != other.blurred.sum():
            return False
        own, theirs = (
            np.ones(1) if d.weights is None else np.sort(d.weights) for d in (self, other)
        )
        return bool(np.allclose(own, theirs))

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

    def _by_rows(self, rows: Array) -> dict[str, Any]:
        column = None if self.sd.column is None else self.sd.column[rows]
        x, sd = self.x[rows], dataclasses.replace(self.sd, column=column)
        return {"x": x, "whitening": Whitening.of(x, self.design.names), "sd": sd}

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
