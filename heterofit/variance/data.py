"""The data record of variance clusters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from heterofit.errors import DataError, FormulaError, counted, noun_for
from heterofit.findings import Finding
from heterofit.formula.design import Design, Whitening
from heterofit.formula.expressions import Expression, argument, called, columns_in
from heterofit.formula.terms import INTERCEPT, Formula, parse
from heterofit.model_data import Data, Grouping
from heterofit.numerics.arrays import Array
from heterofit.tables.censoring import Limits, in_force, recorded
from heterofit.tables.columns import numbers
from heterofit.variance.levels import Completion, Sets, completed, drawn_in, medians
from heterofit.variance.rounding import tied_rows

STABILISERS = ("log", "log2", "log10", "log1p", "sqrt")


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
    level: float | None = None
    """If the SD is in proportion to the rows' levels, their geometric mean."""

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

    def relative(self, y: Array, units: Grouping, materials: Grouping) -> "SdScale":
        """In proportion, too, to a unit's median for each material.

        Where it has a value that is not positive, the material's level stands in for its own.
        """
        cells = units.split(materials)
        usual = medians(np.abs(y), materials)[materials.codes]
        own = np.where(
            (cells.total(y <= 0) == 0)[cells.codes], medians(y, cells)[cells.codes], usual
        )
        logs, strata = np.log(np.where(own > 0, own, np.abs(y).mean())), self.strata.split(cells)
        before = strata.common(self.strata.codes)
        offset = self.offset[before] + strata.common(logs) - logs.mean()
        return replace(
            self, strata=strata, z=self.z[before], offset=offset, level=np.exp(logs.mean())
        )

    def factors(self, coefficients: Array) -> Array:
        """Each row's SD over its unit's."""
        return np.exp(self.z @ coefficients + self.offset)[self.strata.codes]

    def is_constant_in(self, cells: Grouping) -> bool:
        return not cells.is_split_by(self.strata.codes)

    def among(self, rows: Array) -> "SdScale":
        kept, strata = np.unique(self.strata.codes[rows]), self.strata.among(rows)
        return replace(self, strata=strata, z=self.z[kept], offset=self.offset[kept])


def materials_of(rows: pd.DataFrame, column: str | None) -> Grouping:
    if column is None:
        return Grouping("", np.zeros(len(rows), dtype=np.int64), pd.Index(["all"]))
    return Grouping.of(rows, column)


def with_numbers(
    rows: pd.DataFrame, response: Expression, limits: Limits | None
) -> tuple[pd.DataFrame, Array]:
    """With its limit in place of each censored measurement; and on which side each one lies."""
    name = columns_in(response.node)[0]
    values, side = recorded(rows[name], limits)
    return rows.assign(**{name: values}) if side.any() else rows, side


class Censoring(NamedTuple):
    """Each row's limits, on the response's scale. A value at one of them is censored."""

    low: Array
    high: Array

    @classmethod
    def of(cls, response: Expression, rows: pd.DataFrame, side: Array) -> "Censoring | None":
        if not side.any():
            return None
        name, y = columns_in(response.node)[0], response.values(rows)
        given = numbers(rows[name])
        inwards = given - side * 1e-6 * (np.abs(given) + np.ptp(given))
        side = np.sign(y - response.values(rows.assign(**{name: inwards}))).astype(np.int64)
        # A measured value may equal another lab's limit.
        low, high = (in_force(y, side, sign) for sign in (-1, 1))
        low[(low == y) & (side >= 0)], high[(high == y) & (side <= 0)] = -np.inf, np.inf
        return cls(low, high)

    def side(self, y: Array) -> Array:
        return 1 * (y >= self.high) - (y <= self.low)


class Working(NamedTuple):
    """What the normal model of the coefficients and effects is given."""

    y: Array
    """Censored values are as expected, and under t errors those far out are drawn in."""
    trend: Array
    """The fixed terms' part in the differences within blocks."""
    completion: Completion | None


class VarianceParameters(NamedTuple):
    """In the order of the terms."""

    beta: Array
    effect_sd: Array
    """For each level."""
    scale: Array
    error_df: Array
    """One entry if the errors are t, and otherwise none."""
    unit_sd: Array


@dataclass(frozen=True, eq=False)
class VarianceData(Data):
    formula: Formula
    conditions: Formula
    """The scale's."""
    response: Expression
    design: Design
    x: Array
    whitening: Whitening
    levels: tuple[Grouping, ...]
    """The random intercepts, outermost first."""
    nesting: tuple[str, ...]
    """The columns that make them."""
    scale: SdScale
    replicates_only: bool
    """Whether an innermost cell's effect takes in the mean of its errors."""
    steps: Array
    """To what each value was rounded, on the response's scale."""
    material: str | None
    """The fixed factor that names what was measured, if there is one."""
    materials: Grouping
    """Without such a factor, all rows are of one."""
    errors: str
    limits: Limits | None
    censoring: Censoring | None
    reported: Array
    """Which rows of the table the standard's tables take: also those of units without a spread."""
    misfits: tuple[Finding, ...] = ()
    """What the table shows that the formula leaves out."""

    @property
    def units(self) -> Grouping:
        """The outermost level, whose members each have an error SD."""
        return self.levels[0]

    @property
    def noun(self) -> str:
        """The user's word for a unit."""
        return noun_for(self.units.name, "lab")

    @property
    def measured(self) -> Expression:
        """The response, less any logarithm or root that only steadies its spread."""
        node = self.response.node
        return Expression(argument(node)) if called(node) in STABILISERS else self.response

    @property
    def measurement(self) -> str:
        return self.measured.text

    @property
    def as_in_paper(self) -> bool:
        """Whether this is equation (1): one effect and one error SD for each unit."""
        plain = len(self.levels) == 1 and len(self.scale.strata) == 1
        return plain and self.is_normal and not self.replicates_only

    @property
    def is_normal(self) -> bool:
        """Whether every value is known and has a normal error, so that sums of squares suffice."""
        return self.errors == "normal" and self.censoring is None

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Those that are used, with numbers for the measurements."""
        return with_numbers(self.mask.rows, self.response, self.limits)[0]

    @cached_property
    def side(self) -> Array:
        """By row: -1 if the response is at most ``y``, 1 if it is at least that, and else 0."""
        if self.censoring is None:
            return np.zeros(self.n_obs, dtype=np.int64)
        return self.censoring.side(self.y)

    @cached_property
    def blocks(self) -> Grouping:
        """The rows of an innermost cell that have one error SD."""
        return self.levels[-1].split(self.scale.strata)

    @property
    def censored_blocks(self) -> Array:
        return self.blocks.total(self.side != 0) > 0

    @property
    def integrated(self) -> Array:
        """For each block, whether its scatter is not that of known, normal errors."""
        return self.censored_blocks | ((self.blocks.sizes > 1) & (self.errors == "t"))

    @cached_property
    def set_aside(self) -> Array:
        """By row, that scatter of the working values. The normal model is given none of it."""
        rest, blocks = self.working.y - self.working.trend, self.blocks
        return (rest - blocks.mean(rest)[blocks.codes]) * self.integrated[blocks.codes]

    def mostly_censored(self, cells: Grouping) -> Array:
        """By row, whether its cell's median is unknown."""
        return (np.maximum(cells.mean(self.side < 0), cells.mean(self.side > 0)) >= 0.5)[
            cells.codes
        ]

    @cached_property
    def working(self) -> Working:
        y, trend = self.y, np.zeros(self.n_obs)
        if self.is_normal:
            return Working(y, trend, None)
        sets = Sets(self.whitened, self.blocks, self.materials, self.units)
        if self.errors == "t":
            y, trend = drawn_in(y, self.side == 0, sets)
        if not self.side.any():
            return Working(y, trend, None)
        parents = [level for level in self.levels if len(level) < len(self.blocks)]
        found = completed(y, self.side, sets, [self.blocks, *parents][-1])
        return Working(found.values, found.trend, found)

    @cached_property
    def completed(self) -> Array:
        """The responses, with censored ones as they are expected."""
        beyond = self.side * (self.working.y - self.y) > 0
        return np.where(beyond, self.working.y, self.y)

    @property
    def has_covariates(self) -> bool:
        """Whether anything but the material and the nesting sets values apart."""
        return not set(self.design.variables) <= {self.material, *self.nesting}

    @cached_property
    def whitened(self) -> Array:
        return self.x @ self.whitening.inverse

    @cached_property
    def absorbed(self) -> Array:
        """For each level, whether the fixed terms give each of its members a mean of its own."""

        def spanned(level: Grouping) -> bool:
            if len(level) > self.x.shape[1]:
                return False
            explained = (level.total(self.whitened) ** 2).sum(axis=1) / self.n_obs
            return np.allclose(explained, level.sizes, rtol=1e-9)

        return np.array([spanned(level) for level in self.levels])

    @cached_property
    def ties(self) -> Array:
        """The variance of rounding, for the rows whose likelihood would be unbounded without it."""
        inner, strata = self.levels[-1], self.scale.strata
        pairs = [(inner, self.units), *([(inner.split(strata), strata)] if len(strata) > 1 else [])]
        known = np.where(self.side, np.nan, self.y)
        shares = [
            tied_rows(known, cells, wholes) * (1 - 1 / cells.sizes[cells.codes])
            for cells, wholes in pairs
        ]
        return np.max(shares, axis=0) * self.steps**2 / 12

    @property
    def effect_terms(self) -> list[str]:
        return [f"sd(1 | {level.name})" for level in self.levels]

    @property
    def unit_terms(self) -> list[str]:
        return [f"unit_sd[{unit}]" for unit in self.units.ids]

    @property
    def terms(self) -> list[str]:
        shared = *self.design.names, *self.effect_terms, *self.scale.terms
        return [*shared, *self.tail_terms, *self.unit_terms]

    @property
    def tail_terms(self) -> list[str]:
        return ["error_df"] if self.errors == "t" else []

    @property
    def size(self) -> str:
        return f"{counted(self.n_obs, 'row')} in {counted(len(self.units), self.noun)}"

    def simulate(self, true: VarianceParameters, effects: Array, rng: np.random.Generator) -> Array:
        """A response for the fitted rows, given each unit's effect. Inner effects are drawn."""
        sd = true.unit_sd[self.units.codes] * self.scale.factors(true.scale)
        errors, cells = sd * rng.standard_normal(self.n_obs), self.levels[-1]
        for df in true.error_df:
            errors *= np.sqrt((df - 2) / rng.chisquare(df, self.n_obs))
        if self.replicates_only:
            errors -= cells.mean(errors)[cells.codes]
        y = self.x @ true.beta + effects[self.units.codes] + errors
        for level, effect_sd in zip(self.levels[1:], true.effect_sd[1:], strict=True):
            y += effect_sd * rng.standard_normal(len(level))[level.codes]
        return y if self.censoring is None else np.clip(y, *self.censoring)

    def simulated(self, y: Array) -> Self:
        return replace(self, y=y, steps=np.zeros_like(y), misfits=())

    @property
    def members(self) -> tuple[int, str]:
        return len(self.units), self.noun

    def resampled(self, chosen: Array) -> Self:
        rows, units = self.units.resampled(chosen)
        inner = [replace(units.split(own.among(rows)), name=own.name) for own in self.levels[1:]]
        some = self.among(rows)
        return replace(
            some,
            mask=self.mask.resampled(rows, {units.name: units.codes + 1}),
            findings=(),
            whitening=Whitening.of(some.x, self.design.names),
            levels=(units, *inner),
            reported=np.ones(len(rows), dtype=bool),
        )

    def without(self, unit: int) -> Self:
        return self.among(self.units.codes != unit)

    def among(self, kept: Array) -> Self:
        """For an engine alone: the mask and the findings stay those of all the rows."""
        return replace(
            self,
            y=self.y[kept],
            x=self.x[kept],
            levels=tuple(level.among(kept) for level in self.levels),
            scale=self.scale.among(kept),
            steps=self.steps[kept],
            materials=self.materials.among(kept),
            censoring=self.censoring and Censoring(*(end[kept] for end in self.censoring)),
        )
