"""The choice of a reference chart's model: a search by AICc, and its reasons in words."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from frequentist.api import fit_quietly
from frequentist.doors.chart_table import ChartForm, GrowthTable
from frequentist.growth.lms.inference import FittedLms
from frequentist.growth.result import GrowthFit
from frequentist.selection import table_row
from heterofit.errors import DataError, listing, spelt_out
from heterofit.growth.chart_grid import ChartGrid
from heterofit.growth.diagnostics import loose_ends
from heterofit.growth.lms.distributions import FAMILIES
from heterofit.growth.lms.predictor import LmsPredictor
from heterofit.growth.points import Points, Subject

SMALL = 150
"""With fewer rows than this in a group, skew cannot be told to change with age."""
STEPS = 100
MARGIN = 2
"""By how much a family with tails must win, since L, M and S alone are what most software reads;
and likewise a changing skew, and each further way in which groups or covariates act."""
_WAYS = ("median", "spread", "curves")
_LOOSE_END = 10
"""And one that flares at an end, which a few rows there can pay for. A pinch costs more, the
tighter it is, since it makes sound values look extreme."""
_PEAKED = 0.5
_MUCH_CUT = 0.01
_DISTORTED = 0.05


@dataclass
class ChartSearch:
    layout: GrowthTable
    tried: dict[ChartForm, GrowthFit | DataError] = field(default_factory=dict)
    distortion: dict[ChartForm, float] = field(default_factory=dict)
    """The log density that a row loses on the chart, for those candidates where that is much."""
    loose: dict[ChartForm, float] = field(default_factory=dict)
    """What a pinch or a flare costs, for those that have one."""
    wants_effects: bool = True

    @property
    def small(self) -> bool:
        return len(self.layout.rows) < SMALL * self.layout.groups

    @cached_property
    def positive(self) -> bool:
        """Whether the Box-Cox families can take the values, with any zeros as censored."""
        least = self.layout.recorded[0].min()
        return bool(least > 0 or (least == 0 and self.layout.blurred))

    @property
    def can_be_raised(self) -> bool:
        return bool(self.layout.numbers(self.layout.asked.age).min() >= 0)

    @property
    def effects(self) -> list[int]:
        return [] if self.layout.blurred else self.layout.effects

    @property
    def steady_skew(self) -> str:
        """Why the best one's skew may not change with age, if it may not."""
        if self.effects:
            subject = self.layout.asked.subject
            return f"With several rows for each {subject}, no more was tried."
        if self.small:
            return f"Fewer than {SMALL} rows for each curve cannot show more."
        censored = self.layout.blurred and self.best.family == "shash"
        return "Beside a limit, more would be unstable." if censored else ""

    @cached_property
    def families(self) -> list[str]:
        """In the order in which they are tried."""
        if asked := self.layout.asked.families:
            return [*dict.fromkeys(asked)]
        if self.layout.blurred and self.positive:
            # A t's tails are slow to sample where every value is an interval.
            return ["bccg", "shash", "normal" if self.layout.step else "bct"]
        if not self.positive:
            return ["normal", "shash"] if self.small else ["shash", "normal"]
        return ["bccg"] if self.effects else ["bccg", "bct"] if self.small else ["bct", "bccg"]

    @property
    def best(self) -> ChartForm:
        """The first to be tried, if none could be fitted."""
        return min(self.tried, key=self._rank)

    def _rank(self, form: ChartForm) -> tuple[int, bool, float, float]:
        if isinstance(found := self.tried[form], DataError):
            return 3, True, 0.0, math.inf
        doubt = 2 if found.degenerate else not found.converged
        extras = ("tails" in FAMILIES[form.family].parameters) + (
            form.skewed and form.skew == "smooth"
        )
        extras += _WAYS.index(form.groups) + _WAYS.index(form.covariates)
        return (
            doubt,
            bool(form.effects) != self.wants_effects,
            self.distortion.get(form, 0.0),
            aicc(found) + MARGIN * (extras + _chasing(found)) + self.loose.get(form, 0.0),
        )

    def run(self) -> "ChartSearch":
        """The chart's curves are settled without the subjects, whose AICc would drown theirs."""
        layout, small, families = self.layout, self.small, self.families
        skew = "smooth" if families[0] == "bct" and not small else "constant"
        first = ChartForm(families[0], 1, "linear" if small else "smooth", skew, 0)
        self._try([first, first._replace(power=0.5)] if self.can_be_raised else [first])
        if self.best.power < 1:
            self._vary("power", [0.3])
        if layout.varying:
            self._vary("groups", _WAYS)
        if layout.asked.covariates:
            self._vary("covariates", _WAYS)
        self._vary("family", families)
        if not (small or self.effects or layout.blurred or layout.asked.families):
            self._vary("family", ["bcpe"] if self._may_be_light() else [])
        if self.best.skewed:
            self._vary("skew", ["constant"] if self.steady_skew else ["constant", "smooth"])
        if small or self.best in self.loose or self._rank(self.best)[0]:
            self._vary("sd", ["constant", "linear", "smooth"])
        if self.effects:
            self._try_effects(self.best)
        return self

    def _try_effects(self, independent: ChartForm) -> None:
        able = [name for name in self.families if FAMILIES[name].takes_effects]
        if not able:
            return
        form = independent if independent.family in able else independent._replace(family=able[0])
        # A subject's own curve carries the course of the spread. A smooth error would compete.
        plainer = "linear" if form.sd == "smooth" else form.sd
        forms = [form._replace(effects=q, sd=plainer if q > 2 else form.sd) for q in self.effects]
        self._try(forms)
        failures = [f for own in forms if isinstance(f := self.tried[own], DataError)]
        if len(failures) == len(forms):
            raise failures[0]
        self._mark_distorting(independent)
        if form != independent and self.best in self.distortion:
            self.wants_effects = False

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
        predictor = found.inference.predictor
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
            for end in loose_ends(found.inference.predictor, ChartGrid.of(found.model.data)):
                self.loose[form] = _LOOSE_END * (1 - np.log2(np.clip(end.facts["ratio"], 1e-9, 1)))

    def table(self) -> pd.DataFrame:
        rows = [
            form._asdict()
            | ({} if form.skewed else {"skew": ""})
            | table_row(outcome, ("aic", "bic"))
            for form, outcome in self.tried.items()
        ]
        notes = dict.fromkeys(self.loose, "pinches or flares at one end")
        notes |= dict.fromkeys(self.distortion, "distorts the chart")
        for form, row in zip(self.tried, rows, strict=True):
            row["note"] = row.get("note") or notes.get(form, "")
        layout = self.layout
        used = {
            "effects": layout.effects,
            "groups": layout.varying,
            "covariates": layout.asked.covariates,
        }
        table = pd.DataFrame(rows).drop(columns=[name for name in used if not used[name]])
        scores = [np.nan if isinstance(f, DataError) else aicc(f) for f in self.tried.values()]
        table.insert(len(table.columns) - 2, "aicc", scores)
        return table


def _chasing(found: GrowthFit) -> float:
    """Very heavy sinh-arcsinh tails come with a sharp peak, on which a median can chase single
    rows. The AICc then flatters it, so its parameters are counted again."""
    predictor = found.inference.predictor
    assert isinstance(predictor, LmsPredictor)
    if found.model.family != "shash":
        return 0.0
    tails = predictor.averaged(Points.fitted(predictor.data).take([0]), Subject.POPULATION)[0, 3]
    return found.n_parameters if tails < _PEAKED else 0.0


def aicc(found: GrowthFit) -> float:
    """The AIC with Hurvich and Tsai's (1989) correction for small samples, and one for clusters."""
    size = found.n_parameters
    excess = found.inference.excess if isinstance(found.inference, FittedLms) else 0.0
    return found.aic + 2 * excess + 2 * size * (size + 1) / max(found.n_obs - size - 1, 1e-3)


def fit(
    layout: GrowthTable, form: ChartForm, steps: int = STEPS, without: str | None = None
) -> GrowthFit:
    found = fit_quietly(layout.model(form, without), max_iter=steps)
    assert isinstance(found, GrowthFit)
    return found


def reasons(search: ChartSearch, whole: GrowthTable) -> list[str]:
    """``whole`` has every row, where the search had a sample."""
    said = [_power(search), _family(search), *_recording(whole), *_course(search)]
    return [*said, *_groups(search), *_subjects(search)]


def _margin(search: ChartSearch, name: str) -> str:
    """How the choice did where candidates differed in this alone."""
    fitted = {f: aicc(fit) for f, fit in search.tried.items() if not isinstance(fit, DataError)}
    if name == "effects":
        gaps = [aic - fitted[search.best] for form, aic in fitted.items() if form != search.best]
    else:
        twins = {form: form._replace(**{name: getattr(search.best, name)}) for form in fitted}
        gaps = [
            fitted[f] - fitted[twin] for f, twin in twins.items() if twin != f and twin in fitted
        ]
    if not gaps or min(gaps) < -2 * MARGIN:  # the others failed, or were passed over
        return ""
    if min(gaps) < 2:
        return " The next best fits about as well."
    return f" Its AICc is lower than the next best by {min(gaps):.0f}."


def _power(search: ChartSearch) -> str:
    age, shape, power = search.layout.asked.age, search.layout.asked.shape, search.best.power
    held = f", and the curve is held {shape}" if shape != "free" else ""
    if not search.can_be_raised:
        scale = f"{age} itself, since some values are negative"
    elif power == 1:
        scale = f"{age} itself"
    else:
        scale = f"{age} to the power {power}, which leaves more room to bend at its low end"
    return f"The curves are smooth in {scale}{held}.{_margin(search, 'power')}"


def _family(search: ChartSearch) -> str:
    title = FAMILIES[search.best.family].title
    fitted = (form for form, found in search.tried.items() if not isinstance(found, DataError))
    titles = dict.fromkeys(f"the {FAMILIES[form.family].title}" for form in fitted)
    if others := [own for own in titles if own != f"the {title}"]:
        said = f"The family is the {title}, tried against {spelt_out(others)}."
        said += _margin(search, "family")
    elif search.layout.asked.families:
        return f"The family is the {title}, as asked."
    elif search.effects:
        said = f"The family is the {title}, since those with tails take no random effects."
    else:
        said = f"The family is the {title}, since no other could be fitted."
    if not search.positive:
        said += f" Box-Cox needs positive values, and some of {search.layout.asked.value} are not."
    return said


def _recording(layout: GrowthTable) -> list[str]:
    said, values = [], layout.recorded[0]
    for limit, sign in zip(layout.limits or (), (-1, 1), strict=False):
        if limit is not None and layout.asked.limits is None:
            end = values.min() if sign < 0 else values.max()
            pile = f"{np.mean(values == end):.1%} of the values are {end:g}"
            if end == limit:
                said.append(f"{pile}, which is taken as a {'floor' if sign < 0 else 'ceiling'}.")
            else:
                way = "below" if sign < 0 else "above"
                said.append(
                    f"{pile}, and the next is {limit:g}. They are taken as {way} that limit."
                )
    if said:
        said[-1] += " limits= sets others, and limits=(None, None) none."
    if layout.step and layout.asked.resolution is None:
        said.append("The values are small whole numbers, so each stands for all that round to it.")
    return said


def _course(search: ChartSearch) -> list[str]:
    form, asked = search.best, search.layout.asked
    courses = {
        "smooth": f"is a smooth curve in {asked.age}",
        "linear": f"changes steadily with {asked.age}",
        "constant": f"does not change with {asked.age}",
    }
    spread = "relative spread" if FAMILIES[form.family].positive else "spread"
    about = f" about each {asked.subject}'s own curve" if form.effects else ""
    said = [f"The {spread}{about} {courses[form.sd]}.{_margin(search, 'sd')}"]
    if form.skewed:
        why = f"{_margin(search, 'skew')} {search.steady_skew}"
        said.append(f"The skew {courses[form.skew]}.{why}".rstrip())
    return said


def _groups(search: ChartSearch) -> list[str]:
    layout, form, said = search.layout, search.best, []
    if layout.varying:
        ways = {
            "median": "shares the curves, with a median of its own",
            "spread": "shares the curves, with a median and a spread of its own",
            "curves": "has its own curves, whose differences are smoothed too",
        }
        each = " and ".join(layout.varying)
        said.append(f"Each {each} {ways[form.groups]}.{_margin(search, 'groups')}")
    idle = (name for name in layout.asked.by if name not in layout.varying)
    said += [f"{name} has one level, so it makes no groups." for name in idle]
    if covariates := layout.asked.covariates:
        what = "median depends" if form.covariates == "median" else "median and the spread depend"
        bent = ", the median by a curve" if form.covariates == "curves" else ""
        said.append(f"The {what} on {listing(covariates)}{bent}.{_margin(search, 'covariates')}")
    if site := layout.asked.site:
        said.append(f"Each {site} has its own median and spread, drawn towards the typical one's.")
    return said


def _subjects(search: ChartSearch) -> list[str]:
    subject, effects = search.layout.asked.subject, search.best.effects
    if not effects:
        few = f"Hardly any {subject} has two rows, so rows are taken as independent."
        return [few] if subject and not search.layout.effects else []
    own = {1: "level", 2: "level and slope"}.get(effects, f"curve of {effects} coefficients")
    said = f"Each {subject} has its own {own}.{_margin(search, 'effects')}"
    if any(form != search.best for form in search.distortion):
        said += " Some other choices were passed over, since they distort the chart."
    return [said]
