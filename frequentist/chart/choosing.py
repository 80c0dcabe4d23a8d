"""A short search by AIC: the power of age, then the family, then what can be simpler."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from frequentist.api import fit_quietly
from frequentist.chart.layout import Form, Layout
from frequentist.growth.result import GrowthFit
from frequentist.selection import table_row
from heterofit.errors import DataError
from heterofit.growth.lms.families import FAMILIES
from heterofit.growth.lms.predictor import LmsPredictor
from heterofit.growth.points import Points

SMALL = 150
"""With fewer rows than this in a group, skew cannot be told to change with age."""
_STEPS = 100
_MUCH_CUT = 0.01


@dataclass
class Search:
    layout: Layout
    tried: dict[Form, GrowthFit | DataError] = field(default_factory=dict)

    @property
    def small(self) -> bool:
        return len(self.layout.rows) < SMALL * self.layout.groups

    @property
    def positive(self) -> bool:
        return bool(self.layout.numbers(self.layout.value).min() > 0)

    @property
    def can_be_raised(self) -> bool:
        return bool(self.layout.numbers(self.layout.age).min() >= 0)

    @property
    def best(self) -> Form:
        """The first to be tried, if none could be fitted."""
        return min(self.tried, key=self._rank)

    def _rank(self, form: Form) -> tuple[int, float]:
        if isinstance(fit := self.tried[form], DataError):
            return 3, math.inf
        return 2 if fit.degenerate else not fit.converged, fit.aic

    def run(self) -> "Search":
        effects, small = self.layout.effects, self.small
        families = ["bccg"] if effects[0] else ["bccg", "bct"] if small else ["bct", "bccg"]
        if not self.positive:
            families = ["normal"]
        elif small or effects[0]:
            families.append("normal")
        skew = "constant" if small or effects[0] or not self.positive else "smooth"
        first = Form(families[0], 1, "smooth", skew, effects[:2][-1])
        self._try([first, *[first._replace(power=0.5)] * self.can_be_raised])
        if self.best.power < 1:
            self._vary("power", [0.3])
        self._vary("effects", effects)
        self._vary("family", families)
        self._vary("family", ["bcpe"] * (not small and not effects[0] and self._may_be_light()))
        self._vary("sd", ["linear", "constant"] * small)
        self._vary("skew", ["constant"])
        return self

    def _may_be_light(self) -> bool:
        """Whether the tails are not heavy, and are there to be seen.

        If one is cut off, the power exponential can only wrap itself round the data's edge.
        """
        if self.best.family != "bccg" or isinstance(found := self.tried[self.best], DataError):
            return False
        predictor = found.view.predictor
        assert isinstance(predictor, LmsPredictor)
        return bool(predictor.cut_off(Points.fitted(predictor.data)).max() < _MUCH_CUT)

    def _vary(self, name: str, values: Iterable[Any]) -> None:
        self._try([self.best._replace(**{name: value}) for value in values])

    def _try(self, forms: list[Form]) -> None:
        for form in (form for form in forms if form not in self.tried):
            try:
                self.tried[form] = fit(self.layout, form)
            except DataError as error:
                self.tried[form] = error

    def table(self) -> pd.DataFrame:
        rows = [
            form._asdict()
            | ({} if FAMILIES[form.family].box_cox else {"skew": ""})
            | table_row(outcome, ("aic", "bic"))
            for form, outcome in self.tried.items()
        ]
        return pd.DataFrame(rows).drop(columns=[] if self.layout.effects[0] else "effects")


def fit(layout: Layout, form: Form) -> GrowthFit:
    found = fit_quietly(layout.model(form), max_iter=_STEPS)
    assert isinstance(found, GrowthFit)
    return found
