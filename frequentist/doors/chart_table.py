"""The table behind a reference chart: its columns, its slips and limits, and its models."""

import ast
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heterofit import GrowthCurve
from heterofit.errors import ArgumentError, DataError, check_choice, listed
from heterofit.formula.design import as_factor
from heterofit.formula.encoders import FEWEST_SITES
from heterofit.formula.expressions import Expression, quoted
from heterofit.growth import piles, slips
from heterofit.growth.chart_grid import FEWEST_AGES, FEWEST_ROWS
from heterofit.growth.lms.data import mask_of
from heterofit.growth.lms.distributions import FAMILIES
from heterofit.growth.recording import checked_step
from heterofit.growth.wording import Slip
from heterofit.numerics.arrays import Array
from heterofit.numerics.splines import SMOOTH_SHAPES
from heterofit.survey_design import column_names
from heterofit.tables.censoring import Limits, checked_limits, recorded
from heterofit.tables.columns import is_factor, naming_slips
from heterofit.tables.frames import as_frame, take_columns

_MOST_GROUPS = 12
_SUBJECTS_FOR_EACH_EFFECT = 8
EFFECTS = (1, 2, 3, 5)


class ChartForm(NamedTuple):
    """One candidate. ``sd`` and ``skew`` are each 'smooth', 'linear' or 'constant'."""

    family: str
    power: float
    sd: str
    skew: str
    effects: int
    """For each subject: none, a level, a slope too, or a spline."""
    groups: str = "median"
    """What they shift: the 'median', or the 'spread' too. Or they have their own 'curves'."""
    covariates: str = "median"
    """Likewise. 'curves' adds their squares to the median."""

    @property
    def skewed(self) -> bool:
        return "skew" in FAMILIES[self.family].parameters


class Request(NamedTuple):
    """The arguments of ``reference_chart``."""

    value: str
    age: str
    by: Any
    subject: str | None
    weights: str | None
    shape: str
    site: str | None
    covariates: Any
    limits: Any
    resolution: Any
    families: Any
    exclude_rows: Any
    slips: str
    strata: str | None
    psu: str | None


@dataclass(frozen=True, eq=False)
class GrowthTable:
    table: pd.DataFrame
    asked: Request
    """With lists of text for what may be one or several."""
    slips: tuple[Slip, ...] = ()
    """Those that are left out."""
    renumbered: bool = False
    """Whether the rows had to be, since their labels could not name those."""

    @classmethod
    def of(cls, data: Any, given: Request) -> "GrowthTable":
        check_choice("shape", given.shape, SMOOTH_SHAPES)
        check_choice("slips", given.slips, ("leave_out", "keep"))
        for family in listed(given.families):
            check_choice("Each of families", family, FAMILIES)
        asked = given._replace(
            by=listed(given.by),
            covariates=listed(given.covariates),
            families=listed(given.families),
            resolution=0 if given.resolution == 0 else checked_step(given.resolution),
            exclude_rows=list(map(str, listed(given.exclude_rows))),
        )
        layout = cls(as_frame(data), asked)
        column_names(strata=asked.strata, psu=asked.psu)
        names = layout.roles
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise ArgumentError(
                "value, age, by, subject, weights, site and covariates each name a column of their "
                f"own, not {names}."
            )
        with naming_slips(layout.rows[asked.by]):
            layout._check()
            return layout._without_slips() if asked.slips == "leave_out" else layout

    def _check(self) -> None:
        if self.groups > _MOST_GROUPS:
            raise DataError(
                f"by makes {self.groups} groups, and a chart has at most {_MOST_GROUPS}. Give a "
                "measurement such as height as covariates=, and many centres as site=."
            )
        ages = pd.Series(self.numbers(self.asked.age))
        keys = [self.rows[name].astype(str).to_numpy() for name in self.varying]
        for levels in itertools.product(*map(np.unique, keys)):
            own = ages[np.all([ages.notna(), *map(np.equal, keys, levels)], axis=0)]
            if len(own) < FEWEST_ROWS or own.nunique() < FEWEST_AGES:
                group = ", ".join(map(" ".join, zip(self.varying, levels, strict=True)))
                remedy = " Leave those rows out, or merge them with another group." if group else ""
                raise DataError(
                    f"A chart needs {FEWEST_ROWS} complete rows at {FEWEST_AGES} values of "
                    f"{self.asked.age}, but {group or 'the table'} has {len(own)} at "
                    f"{own.nunique()}.{remedy}"
                )
        if (site := self.asked.site) and (count := self.rows[site].nunique()) < FEWEST_SITES:
            raise DataError(
                f"site needs {FEWEST_SITES} levels to tell how much they vary, and {site} has "
                f"{count}. Give two as by=."
            )

    def _without_slips(self) -> "GrowthTable":
        asked, rows = self.asked, self.rows
        found = slips.find(rows, asked.value, asked.age, self.varying, asked.covariates, asked.site)
        if not found:
            return self
        if not self.table.index.map(str).is_unique:
            if asked.exclude_rows:
                raise DataError("The table's row labels repeat. Use reset_index() on it first.")
            return replace(self.of(self.table.reset_index(drop=True), asked), renumbered=True)
        return replace(self, slips=tuple(found.values()))

    @property
    def names(self) -> list[str]:
        """A site may be the sampling cluster too, or a group the stratum."""
        design = column_names(strata=self.asked.strata, psu=self.asked.psu)
        return [*dict.fromkeys([*self.roles, *design])]

    @property
    def roles(self) -> list[str]:
        asked = self.asked
        single = (name for name in (asked.subject, asked.weights, asked.site) if name is not None)
        return [asked.value, asked.age, *asked.by, *single, *asked.covariates]

    @property
    def excluded(self) -> list[str]:
        return [*self.asked.exclude_rows, *(str(slip.row) for slip in self.slips)]

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Those that can be used."""
        table = take_columns(self.table, self.names)
        return mask_of(table, self.asked.weights, self.excluded).rows

    def numbers(self, name: str) -> Array:
        return Expression(ast.Name(name)).values(self.rows)

    @cached_property
    def recorded(self) -> tuple[Array, Array]:
        """The measurements or their limits, and their sides of those that are written or given."""
        return recorded(self.rows[self.asked.value], checked_limits(self.asked.limits))

    @cached_property
    def limits(self) -> Limits | None:
        if self.asked.limits is not None:
            return checked_limits(self.asked.limits)
        values, side = self.recorded
        low, high = piles.limits_in(values) or (None, None)
        # Values that are written as beyond a limit pile up there, and need nothing more.
        ends = values == values.min(), values == values.max()
        return checked_limits(
            [None if side[e].all() else v for v, e in zip((low, high), ends, strict=True)]
        )

    @cached_property
    def step(self) -> float | None:
        if self.asked.resolution is not None:
            return self.asked.resolution or None
        values, side = self.recorded
        written = side.any() and self.asked.limits is None
        if written or (self.effects and not self.limits):  # which are worth more
            return None
        return piles.step_in(values, self.limits)

    @cached_property
    def blurred(self) -> bool:
        """Whether some value stands for an interval."""
        return bool(self.step or recorded(self.rows[self.asked.value], self.limits)[1].any())

    @cached_property
    def varying(self) -> list[str]:
        """Those of ``by`` that have more than one level."""
        return [name for name in self.asked.by if self.rows[name].nunique() > 1]

    @cached_property
    def groups(self) -> int:
        return len(self.rows[self.varying].drop_duplicates()) if self.varying else 1

    @cached_property
    def effects(self) -> list[int]:
        """The numbers of effects for which enough subjects have enough visits."""
        if self.asked.subject is None:
            return []
        visits = self.rows.groupby(self.asked.subject, observed=True)[self.asked.age]
        rows, ages = visits.size(), visits.nunique()
        enough = [q for q in EFFECTS[1:] if (ages > q).sum() >= _SUBJECTS_FOR_EACH_EFFECT * q]
        return [1, *enough] if (rows > 1).sum() > 1 else []

    def sample(self, rows: int) -> "GrowthTable":
        """About that many rows, of whole subjects, under the limits of all."""
        subject = self.asked.subject
        units = pd.factorize(self.rows[subject])[0] if subject else np.arange(len(self.rows))
        drawn = np.random.default_rng(0).random(units.max() + 1) < rows / len(units)
        limits, step = self.limits or (None, None), self.step or 0
        asked = self.asked._replace(limits=limits, resolution=step, exclude_rows=[])
        return GrowthTable(self.rows[drawn[units]], asked)

    def model(self, form: ChartForm, without: str | None = None) -> GrowthCurve:
        """Perhaps without one of its columns."""
        asked, age = self.asked, quoted(self.asked.age)
        x = {1: age, 0.5: f"sqrt({age})"}.get(form.power, f"{age}**{form.power}")
        linear = f"I({x})" if "**" in x.replace(age, "") else x
        shape = f", shape={asked.shape!r}" if asked.shape != "free" else ""
        by = " * ".join(as_factor(name, self.rows) for name in self.varying if name != without)
        site = [f"random({quoted(asked.site)})"] if asked.site else []
        slopes, bends = self._covariates(form, without)

        def curve(course: str, grouped: bool, shape: str = "") -> list[str]:
            own = {"smooth": f"smooth({x}{shape})", "linear": linear}.get(course)
            parts = [own if without != asked.age else None, by if grouped else None]
            return [
                *filter(
                    None, [(" * " if form.groups == "curves" else " + ").join(filter(None, parts))]
                )
            ]

        mean = [*curve("smooth", True, shape), *slopes, *bends, *site]
        sd = curve(form.sd, form.groups != "median")
        sd += [*(slopes if form.covariates != "median" else []), *site]
        skew = curve(form.skew, form.groups == "curves" and form.skew != "constant")
        if form.effects and asked.subject:
            spline = (
                f"1 + ispline({x}, df={form.effects - 1}, degree=0, knots='quantile', shape='free')"
            )
            own = {1: "1", 2: f"1 + {linear}"}.get(form.effects, spline)
            mean.append(f"({own} | {quoted(asked.subject)})")
        return GrowthCurve(
            f"{quoted(asked.value)} ~ {_sum(mean)}",
            self.table,
            sd=_sum(sd),
            family=form.family,
            skew=_sum(skew) if form.skewed else None,
            weights=asked.weights,
            limits=self._limits_for(form),
            resolution=self.step,
            exclude_rows=self.excluded,
            strata=asked.strata,
            psu=asked.psu or (asked.subject if self.effects and not form.effects else None),
        )

    def _covariates(self, form: ChartForm, without: str | None) -> tuple[list[str], list[str]]:
        """Their terms, and any squares. Under a log link, a positive one acts as a power."""
        slopes, bends = [], []
        for name in (name for name in self.asked.covariates if name != without):
            term = quoted(name)
            if not is_factor(self.rows[name]) and self.rows[name].nunique() > FEWEST_AGES:
                logged = FAMILIES[form.family].positive and self.numbers(name).min() > 0
                term = f"log({term})" if logged else term
                bends += [f"I(center({term})**2)"] if form.covariates == "curves" else []
            slopes.append(term)
        return slopes, bends

    def _limits_for(self, form: ChartForm) -> Limits | None:
        """Where no value is negative, a family on the whole line is kept from giving any."""
        low, high = self.limits or (None, None)
        unbounded = low is None and not FAMILIES[form.family].positive
        if unbounded and self.blurred and self.asked.limits is None and self.recorded[0].min() >= 0:
            low = 0.0
        return checked_limits([low, high])


def _sum(terms: Sequence[str]) -> str:
    return " + ".join(terms) or "1"
