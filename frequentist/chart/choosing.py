"""A short search by AICc: the power of age, the family, what can be simpler, and the subjects."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from frequentist.api import fit_quietly
from frequentist.chart.layout import ChartForm, GrowthTable
from frequentist.growth.result import GrowthFit
from frequentist.selection import table_row
from heterofit.errors import DataError
from heterofit.growth.chart_grid import ChartGrid as Panels
from heterofit.growth.diagnostics import pinched
from heterofit.growth.lms.families import FAMILIES
from heterofit.growth.lms.predictor import LmsPredictor
from heterofit.growth.points import Points

SMALL = 150
"""With fewer rows than this in a group, skew cannot be told to change with age."""
_STEPS = 100
TAILS_MARGIN = 2
"""By how much a family with tails must win, since L, M and S alone are what most software reads."""
_MUCH_CUT = 0.01
_DISTORTED = 0.05


@dataclass
class ChartSearch:
    layout: GrowthTable
    tried: dict[ChartForm, GrowthFit | DataError] = field(default_factory=dict)
    distortion: dict[ChartForm, float] = field(default_factory=dict)
    """The log density that a row loses on the chart, for those candidates where that is much."""
    pinching: set[ChartForm] = field(default_factory=set)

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
    def best(self) -> ChartForm:
        """The first to be tried, if none could be fitted."""
        return min(self.tried, key=self._rank)

    def _rank(self, form: ChartForm) -> tuple[int, bool, float, bool, float]:
        if isinstance(found := self.tried[form], DataError):
            return 3, True, 0.0, True, math.inf
        doubt = 2 if found.degenerate else not found.converged
        return (
            doubt,
            not form.effects,
            self.distortion.get(form, 0.0),
            form in self.pinching,
            aicc(found) + TAILS_MARGIN * ("tails" in FAMILIES[form.family].parameters),
        )

    def run(self) -> "ChartSearch":
        effects, small = self.layout.effects, self.small
        families = ["bccg"] if effects else ["bccg", "bct"] if small else ["bct", "bccg"]
        families = families if self.positive else ["normal"]
        skew = "smooth" if families[0] == "bct" else "constant"
        # The chart's own curves are settled without the subjects, whose AICc would drown theirs.
        first = ChartForm(families[0], 1, "linear" if small else "smooth", skew, 0)
        self._try([first, *[first._replace(power=0.5)] * self.can_be_raised])
        if self.best.power < 1:
            self._vary("power", [0.3])
        self._vary("family", families)
        self._vary("family", ["bcpe"] * (not small and not effects and self._may_be_light()))
        self._vary("skew", ["constant"])
        if small or self.best in self.pinching or self._rank(self.best)[0]:
            self._vary("sd", ["constant", "linear", "smooth"])
        # A subject's own curve carries the course of the spread. A smooth error would compete.
        form = self.best
        plainer = "linear" if form.sd == "smooth" else form.sd
        self._try([form._replace(effects=q, sd=plainer if q > 2 else form.sd) for q in effects])
        failures = [
            f for form, f in self.tried.items() if form.effects and isinstance(f, DataError)
        ]
        if effects and len(failures) == len(effects):
            raise failures[0]
        self._mark_distorting(form)
        return self

    def _mark_distorting(self, independent: ChartForm) -> None:
        """Effects can fit each subject's course well, and yet spoil the chart for a new one."""
        fits = {form: fit for form, fit in self.tried.items() if not isinstance(fit, DataError)}
        for form in (form for form in fits if form.effects and independent in fits):
            plain, data = fits[independent], fits[form].model.data
            gaps = plain.log_density() - fits[form].log_density()
            loss = float(np.average(gaps, weights=data.weights)) - plain.n_parameters / data.n_obs
            if not loss <= _DISTORTED:
                self.distortion[form] = np.nan_to_num(loss, nan=math.inf)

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

    def _try(self, forms: list[ChartForm]) -> None:
        for form in (form for form in forms if form not in self.tried):
            try:
                self.tried[form] = found = fit(self.layout, form)
            except DataError as error:
                self.tried[form] = error
                continue
            if pinched(found.view.predictor, Panels.of(found.model.data)):
                self.pinching.add(form)

    def table(self) -> pd.DataFrame:
        rows = [
            form._asdict()
            | ({} if FAMILIES[form.family].box_cox else {"skew": ""})
            | table_row(outcome, ("aic", "bic"))
            | ({"note": "pinches at one end"} if form in self.pinching else {})
            | ({"note": "distorts the chart"} if form in self.distortion else {})
            for form, outcome in self.tried.items()
        ]
        table = pd.DataFrame(rows).drop(columns=[] if self.layout.effects else "effects")
        scores = [np.nan if isinstance(f, DataError) else aicc(f) for f in self.tried.values()]
        table.insert(len(table.columns) - 2, "aicc", scores)
        return table


def aicc(found: GrowthFit) -> float:
    """The AIC with Hurvich and Tsai's (1989) correction for small samples."""
    size = found.n_parameters
    return found.aic + 2 * size * (size + 1) / max(found.n_obs - size - 1, 1e-3)


def fit(layout: GrowthTable, form: ChartForm) -> GrowthFit:
    found = fit_quietly(layout.model(form), max_iter=_STEPS)
    assert isinstance(found, GrowthFit)
    return found
