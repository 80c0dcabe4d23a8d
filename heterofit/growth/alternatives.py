"""Other models to try where a growth curve misleads, as changes to its arguments."""

from dataclasses import dataclass, replace

import numpy as np

from heterofit.findings import Options, Remedy
from heterofit.formula.design import as_factor
from heterofit.formula.expressions import edit_calls, quoted, written
from heterofit.formula.terms import Term, formula_text, logged_text, parse, term_columns, terms_text
from heterofit.growth import piles, wording
from heterofit.growth.chart_grid import FEWEST_AGES, FEWEST_ROWS, ChartGrid
from heterofit.growth.data import GrowthData
from heterofit.growth.lms.data import LmsData
from heterofit.growth.lms.distributions import FAMILIES
from heterofit.growth.lms.distributions.normal import Normal
from heterofit.tables.censoring import Limits

_CROWDED = 0.35
"""The ages crowd at their low end if the median is within this share of their range."""


@dataclass(frozen=True)
class Alternatives:
    """The data may refuse some of these. Each is tried on them before the user is told of it."""

    layout: ChartGrid

    @property
    def positive(self) -> bool:
        """Whether the Box-Cox families can take the measurements."""
        return bool(self.layout.data.measured.min() > 0)

    def for_mean(self) -> list[Remedy]:
        return self._remedies([change] if (change := self._freer_mean()) else [])

    def for_spread(self, mean_too: bool, tails_too: bool) -> list[Remedy]:
        """A wrong mean or family makes the spread wrong too, so they are mended together."""
        mean, family = self._freer_mean() if mean_too else {}, self._wider() if tails_too else {}
        own = wording.models([{**mean, **family, **self._piles(), "sd": self._flexible_text("sd")}])
        # With random effects the fault is more often in those, and the front door tries others.
        return (self._door() or own) if self.layout.data.random else own + self._door()

    def for_tails(self) -> list[Remedy]:
        data, changes = self.layout.data, [wider] if (wider := self._wider()) else []
        skew = data.regressors[2:3] if isinstance(data, LmsData) else ()
        changes += [{"skew": self._flexible_text("skew")} for r in skew if not r.smooths]
        return self._remedies([{**change, **self._piles()} for change in changes])

    def _piles(self) -> Options:
        """No family's shape can follow a pile at a limit, so that is censored too."""
        data = self.layout.data
        limits = None if data.random or data.ends is not None else piles.limits_in(data.measured)
        return self.censored(limits) if limits else {}

    def for_positive(self) -> list[Remedy]:
        data = self.layout.data
        plain = replace(data.formula, response=parse(f"{quoted(data.units.name)} ~ 1").response)
        box_cox = {"formula": formula_text(plain)} if data.units.steps else {}
        changes = [{"formula": logged_text(plain)}, {**box_cox, **self._box_cox()}]
        return wording.models(changes if self.positive else [self.censored([0.0, None])])

    def censored(self, limits: Limits) -> Options:
        return {"limits": limits, **self._lms_sd()}

    def stiffer(self) -> list[Remedy]:
        """An SD whose log is a straight line, which cannot plunge at one end; or a constant."""
        data = self.layout.data
        curved = data.dispersion_splines or (isinstance(data, GrowthData) and data.sd.follows_mean)
        return self._remedies([{"sd": self._by(self._x()) if curved and self.layout.x else "1"}])

    def steadier_skew(self) -> list[Remedy]:
        """A smooth's fit holds the cut-off part of the family back."""
        return [
            *self.for_mean(),
            *wording.models([{"family": "normal", "skew": None, "tails": None}]),
        ]

    def fewer_effects(self) -> str:
        formula = self.layout.data.formula
        (own,) = formula.random
        shorter = (replace(own, terms=own.terms[:-1]),) if own.terms[1:] else ()
        return formula_text(replace(formula, random=shorter))

    def freed(self) -> str:
        """The formula without its splines' shapes."""
        text = formula_text(self.layout.data.formula)
        return edit_calls(text, ("ispline", "cspline", "smooth"), None, shape=repr("free"))

    def sd_spline(self, df: int) -> str:
        """The paper's SD curve with that many coefficients beside its intercept."""
        data = self.layout.data
        assert isinstance(data, GrowthData)
        if not df or data.sd.spec is None:
            return "1"
        index = written(data.sd.term.expression.node) if data.sd.term else data.sd.index_name
        kept = data.sd.spec.shape if data.sd.spec.kind == "ispline" else "free"
        shape = "" if kept == "increasing" else f", shape={kept!r}"
        return f"ispline({index}, df={df}, degree={min(df - 1, 1)}{shape})"

    def _remedies(self, changes: list[Options]) -> list[Remedy]:
        return wording.models(changes) + self._door()

    def _door(self) -> list[Remedy]:
        """The front door, if it can chart these data."""
        layout, data = self.layout, self.layout.data
        if not layout.x or data.measurement not in data.mask.table:
            return []
        ages = [layout.positions[panel.rows] for panel in layout.panels(2)]
        if any(len(own) < FEWEST_ROWS or len(np.unique(own)) < FEWEST_AGES for own in ages):
            return []
        site = data.sites.column if data.sites else None
        columns = {
            "value": data.measurement,
            "age": layout.x,
            "by": layout.by,
            "subject": data.random and data.random.subjects.name,
            "site": site,
            "covariates": [name for name in layout.held if name != site],
            "weights": data.weight_column if isinstance(data, LmsData) else None,
            "strata": data.sampling.strata,
            "psu": data.sampling.psu,
        }
        return [wording.front_door({role: name for role, name in columns.items() if name})]

    def _freer_mean(self) -> Options:
        formula = self.layout.data.formula
        if (terms := self._flexible(formula.terms)) == formula.terms:
            return {}
        return {"formula": formula_text(replace(formula, terms=terms)), **self._lms_sd()}

    def _wider(self) -> Options:
        """The next family with more shape, if there is one that takes the model's effects."""
        data = self.layout.data
        for name in (data.family if isinstance(data, LmsData) else Normal).wider:
            family = FAMILIES[name]
            takes = self.positive or not family.positive or data.recording.zero
            if takes and (family.takes_effects or not data.random):
                return {"family": name, **self._lms_sd()}
        return {}

    def _box_cox(self) -> Options:
        return {"family": "bccg", **self._lms_sd()}

    def _lms_sd(self) -> Options:
        """Only the paper's model has an SD that follows the mean."""
        data = self.layout.data
        follows = isinstance(data, GrowthData) and data.sd.follows_mean
        return {"sd": self._flexible_text("sd")} if follows else {}

    def _flexible_text(self, parameter: str) -> str:
        data = self.layout.data
        if isinstance(data, LmsData):
            (terms,) = (r.design.terms for r in data.regressors if r.parameter == parameter)
            return terms_text(self._flexible(terms))
        return terms_text(self._flexible(((),) if self.layout.x else data.formula.terms))

    def _flexible(self, terms: tuple[Term, ...]) -> tuple[Term, ...]:
        """With a smooth curve for each of the chart's panels, or a finer one if they have that."""
        if not self.layout.x:
            return terms
        own = {self.layout.x, *self.layout.by}
        others = tuple(term for term in terms if not set(term_columns((term,))) <= own)
        smooth = parse(self._by(f"smooth({self._x()})")).terms
        if set(smooth) <= set(terms):
            smooth = parse(self._by(f"smooth({self._x()}, df=40)")).terms
        return smooth + others

    def _x(self) -> str:
        x, name = self.layout.positions, quoted(str(self.layout.x))
        crowded = 0 <= x.min() < _CROWDED * x.max() and np.median(x - x.min()) < _CROWDED * np.ptp(
            x
        )
        return f"sqrt({name})" if crowded else name

    def _by(self, term: str) -> str:
        rows = self.layout.data.mask.rows
        return " * ".join([term, *(as_factor(name, rows) for name in self.layout.by)])
