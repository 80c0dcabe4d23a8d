"""The data record of an LMS model."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, DataError, FormulaError, check_choice, counted, listing
from heterofit.formula.design import Design, Whitening
from heterofit.formula.encoders import SplineTerm
from heterofit.formula.expressions import (
    SITES,
    SMOOTH,
    SPLINES,
    argument,
    called,
    columns_in,
    written,
)
from heterofit.formula.terms import INTERCEPT, Factor, Formula, Term, parse, term_columns
from heterofit.growth.constraints import Constraints
from heterofit.growth.data import CurveData, RandomEffects
from heterofit.growth.lms.distributions import FAMILIES
from heterofit.growth.lms.distributions.base import Distribution
from heterofit.growth.recording import Recording, stand_ins
from heterofit.growth.sd import MEANS
from heterofit.model_data import RowMask
from heterofit.numerics.arrays import Array, Matrix, dense, diagonal, freeze, in_blocks, stacked
from heterofit.numerics.splines import Spline
from heterofit.survey_design import SurveyDesign, column_names
from heterofit.tables.columns import gap_reasons, labelled_rows, numbers, rows_named, weight_reasons

_SMOOTH_PART = re.compile(r"smooth\(.*?\)\[\d+\]")
SMOOTH_DF = {"mean": 23, "sd": 13, "skew": 9, "tails": 5}
"""A smooth's coefficients by default. Saved fits rely on these."""
EXCLUDED = "excluded"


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
        """With the sites', and those that only say where a smooth starts, as the intercept does."""
        partners = {"Intercept"} if any(self.design.in_smooths) else set()
        partners |= {name for sites in self.design.sites for name in sites.names}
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


@dataclass(frozen=True, eq=False)
class LmsData(CurveData):
    """β holds the mean's coefficients, and θ those of the other parameters, one after another.

    Rows with the same covariates share a *cell*, so a curve is computed once for each age.
    """

    family: type[Distribution]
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

    def written(self, y: Array) -> tuple[Array, Array | None]:
        plain = self.ends is None and (self.random or not self.recording.limits)
        return (y, None) if plain else self.recording.written(y, self._walls)

    @cached_property
    def _walls(self) -> Array:
        return self.recording.walls(self.mask.rows)

    def simulated(self, y: Array) -> Self:
        y, ends = self.written(y)
        return replace(self, y=y, ends=ends)

    def inputs(self, rows: pd.DataFrame, dispersion: bool) -> tuple[Matrix, Matrix | None]:
        blocks = (
            np.hstack([r.design.matrix(rows.iloc[some]) for r in self.regressors[1:]])
            for some in in_blocks(len(rows))
        )
        return columns(self.design, rows), stacked(blocks, len(rows)) if dispersion else None

    def _by_rows(self, rows: Array) -> dict[str, Any]:
        cells, cell = np.unique(self.cell[rows], return_inverse=True)
        regressors = tuple(replace(own, x=own.x[cells]) for own in self.regressors)
        return {"cell": cell, "regressors": regressors}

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
    def subject_weights(self) -> Array | None:
        """Without random effects, each row is a subject."""
        if self.weights is None or not self.random:
            return self.weights
        return self.random.subjects.common(self.weights)

    def redrawn(self, rng: np.random.Generator) -> Self:
        """With the weights of one replicate of the design's bootstrap."""
        factors = self.sampling.redrawn(rng)[self.subject]
        return replace(self, weights=factors * (1 if self.weights is None else self.weights))

    @property
    def effective_size(self) -> str:
        """Kish's, in words."""
        weights = self.subject_weights
        assert weights is not None
        return f"an effective {counted(round(weights.sum()), self.noun if self.random else 'row')}"

    @property
    def linked(self) -> Array:
        """The responses on the scale of the mean's formula, with a stand-in for each interval."""
        link = self.family.parameters["mean"].link
        return link.forward(self.y if self.ends is None else stand_ins(self.ends))

    @property
    def linked_ends(self) -> Array:
        """Those of the rows that stand for an interval, on that scale."""
        ends = np.zeros((0, 2)) if self.ends is None else self.ends[self.blurred]
        finite = np.isfinite(ends)
        ends[finite] = self.family.parameters["mean"].link.forward(ends[finite])
        return ends

    @cached_property
    def site_places(self) -> dict[int, Array]:
        """For each parameter that has sites, the places of their effects among β and θ."""
        return {
            k: place.start + np.flatnonzero(np.isin(r.design.names, r.design.sites[0].names))
            for k, (r, place) in enumerate(zip(self.regressors, self.places, strict=True))
            if r.design.sites
        }


def formulas_of(family: str, given: Mapping[str, str | None], mean: Formula) -> dict[str, str]:
    """Those of the family's other parameters. By default the SD has the mean's terms."""
    check_choice("family", family, FAMILIES)
    parameters = list(FAMILIES[family].parameters)[1:]
    for name in (name for name in given if name not in parameters and given[name] is not None):
        others = [repr(other.name) for other in FAMILIES.values() if name in other.parameters]
        raise ArgumentError(f"The {family} family has no {name}. Choose from {listing(others)}.")
    if mean.random and not FAMILIES[family].takes_effects:
        raise FormulaError(
            f"The {family} family takes no random term. Use family='bccg', which estimates the "
            "Box-Cox power, or 'normal'. For sites, any family takes random(site)."
        )
    like_mean = " + ".join(":".join(map(_freed, term)) for term in mean.terms if term) or "1"
    usual = {"sd": like_mean, "skew": "1", "tails": "1"}
    return {name: usual[name] if (text := given[name]) is None else text for name in parameters}


def _freed(factor: Factor) -> str:
    if called(factor.node) in (*SPLINES, SMOOTH):
        return f"{SMOOTH}({written(argument(factor.node))})"
    return written(factor.node)


def parse_terms(name: str, text: str, present: pd.Index) -> tuple[Term, ...]:
    parsed = parse(text)
    if parsed.response or parsed.random:
        raise FormulaError(
            f"{name} takes fixed terms alone, such as 'smooth(age) * sex': {text!r}."
        )
    if means := set(term_columns(parsed.terms)) & set(MEANS) - set(present):
        raise FormulaError(
            f"{name} cannot follow the {means.pop()} here. Only the paper's model has that: the "
            "normal family without smooths, sites, weights or limits, and one ispline or cspline "
            "as its sd. Name a column, as in 'smooth(age)'."
        )
    return parsed.terms


def mask_of(table: pd.DataFrame, weights: str | None, excluded: Sequence[str] = ()) -> RowMask:
    reasons = gap_reasons(table)
    reasons[labelled_rows(table, excluded)] = EXCLUDED
    return RowMask.of(table, weight_reasons(table, weights, reasons))


def describe(
    mask: RowMask,
    formula: Formula,
    recording: Recording,
    random: RandomEffects,
    family: type[Distribution],
    terms: Mapping[str, tuple[Term, ...]],
    given: Mapping[str, Any],
    weights: str | None,
) -> LmsData:
    """``terms`` are by parameter, and ``given`` has the model's arguments."""
    rows, response = mask.rows, recording.response
    y, ends = recording.read(rows)
    if random and ends is not None:
        raise DataError(
            f"A random term needs exact values, but {response.text} is censored or rounded in "
            f"{rows_named(rows.index[ends[:, 0] < ends[:, 1]])}. Take it out, or give each "
            f"{random.subjects.name} a level with random({random.subjects.name})."
        )
    if np.ptp(y) == 0:
        raise DataError(f"{response.text} is {y[0]:g} in every row, so it has no spread to chart.")
    designs = {name: Design(own, rows, SMOOTH_DF[name]) for name, own in terms.items()}
    if len(sites := {s.column for design in designs.values() for s in design.sites}) > 1:
        raise FormulaError(
            f"random(...) takes one column in a model, not {listing(sorted(sites))}."
        )
    cell = _cells(rows, {variable for d in designs.values() for variable in d.variables})
    _, first, counts = np.unique(cell, return_index=True, return_counts=True)
    cells, regressors = rows.iloc[first], []
    for name, design in designs.items():
        keyword = "constraints" if name == "mean" else f"{name}_constraints"
        names = [prefix_of(name) + term for term in design.names]
        own = Constraints.from_user(given.get(keyword), names, keyword)
        regressors.append(Regressor.of(name, design, cells, counts / len(y), own))
    if len(y) <= (size := sum(r.unpenalised.stop for r in regressors) + len(random.terms)):
        raise DataError(f"{len(y)} rows are too few for {size} parameters. Use simpler formulas.")
    sampling = _sampling(rows, random, given.get("strata"), given.get("psu"))
    labels = [name for name in mask.table.columns if name != weights]
    findings = [*mask.findings(labels), *mask.code_doubts(columns_in(response.node))]
    findings += sampling.findings()
    findings += [found for design in designs.values() for found in design.findings]
    return LmsData(
        mask=mask,
        y=y,
        formula=formula,
        findings=tuple(dict.fromkeys(findings)),
        sampling=sampling,
        ends=ends,
        recording=recording,
        design=designs["mean"],
        random=random,
        weights=None if weights is None else _scaled(rows[weights], random),
        family=family,
        regressors=tuple(regressors),
        cell=cell,
        weight_column=weights,
    )


def _sampling(
    rows: pd.DataFrame, random: RandomEffects, strata: str | None, psu: str | None
) -> SurveyDesign:
    if not random:
        return SurveyDesign.of(rows, strata, psu)
    for name in column_names(strata=strata, psu=psu):
        if random.subjects.is_split_by(pd.factorize(rows[name])[0]):
            raise DataError(
                f"{name} varies within a {random.subjects.name}. With a random term, each subject "
                "is in one stratum and one sampling cluster."
            )
    return SurveyDesign.of(rows.iloc[random.subjects.common(np.arange(len(rows)))], strata, psu)


def _cells(rows: pd.DataFrame, variables: set[str]) -> Array:
    cell = np.zeros(len(rows), dtype=np.int64)
    for name in sorted(variables):
        codes, values = pd.factorize(rows[name])
        cell = pd.factorize(cell * len(values) + codes)[0]
    return cell


def _scaled(column: pd.Series, random: RandomEffects) -> Array:
    """To Kish's effective number, so that their units do not pass for information."""
    weights = units = numbers(column) / numbers(column).max()
    if random:
        if random.subjects.is_split_by(weights):
            raise DataError(
                f"{column.name} varies within a {random.subjects.name}. With a random term, each "
                "subject has one weight."
            )
        units = random.subjects.common(weights)
    return freeze(weights * units.sum() / (units @ units))


def is_papers(family: Any, mean: Formula, sd: str, others: list[Any]) -> bool:
    """Whether a description is the paper's model. ``others`` are the arguments that it lacks."""
    terms = [term for term in parse(sd).terms if term != INTERCEPT]
    calls = [[called(factor.node) in SPLINES for factor in term] for term in terms]
    smooth = any(called(factor.node) in (SMOOTH, SITES) for term in mean.terms for factor in term)
    plain = family == "normal" and not smooth and all(other is None for other in others)
    return plain and calls in ([], [[True]])
