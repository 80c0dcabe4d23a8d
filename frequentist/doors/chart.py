"""The reference chart's front door: its answer, and which of its columns matter."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from frequentist.doors.chart_model import STEPS, ChartSearch, fit, reasons
from frequentist.doors.chart_table import ChartForm, GrowthTable
from frequentist.doors.choice import Choice, DoorReport
from frequentist.growth.lms.inference import FittedLms
from frequentist.growth.result import GrowthFit
from heterofit.errors import DataError, hushed, spelt_out
from heterofit.findings import Finding, Options, notes_of
from heterofit.growth import sections, wording
from heterofit.growth.chart_grid import ChartGrid
from heterofit.growth.diagnostics import change
from heterofit.growth.lms.data import EXCLUDED
from heterofit.growth.points import Points, Subject
from heterofit.reporting.report import Tables
from heterofit.reporting.sections import Display, Section, Table
from heterofit.reporting.text import Text, bullets, document, fit_text, paragraph, table_text
from heterofit.wording import rows_left_out

_SEARCHED_ROWS = 50_000
_MOST_PAIRS = 4
_CHANCE, _WEAK, _MATERIAL = 0.01, 0.1, 0.25
"""The level allows for the choice of the form. A limit that is a quarter of an SD off leaves 4.4%
outside in place of 2.5%, at about which Lahti et al. (2002) would part the groups."""
_LIMITS = np.array([-1.96, 0.0, 1.96])


@dataclass(frozen=True, eq=False, repr=False)
class ReferenceChart(Choice[GrowthFit]):
    """The chart, its tables and its z-scores are members of ``best``."""

    _layout: GrowthTable = field(kw_only=True)
    """What the candidates were compared on."""
    _form: ChartForm = field(kw_only=True)
    """The best one's, with no more than a level for each subject."""

    @property
    def report(self) -> "ChartReport":
        return ChartReport(self, self._own, self._without)

    @cached_property
    def _fits_without(self) -> dict[str | None, GrowthFit]:
        asked, fits = self._layout.asked, {}
        for name in (None, asked.age, *self._layout.varying, *asked.covariates):
            try:
                fits[name] = fit(self._layout, self._form, 10 * STEPS, name)
            except DataError:
                continue
        return fits

    def _without(self, name: str | None) -> GrowthFit | None:
        return self._fits_without.get(name)

    def relevance(self) -> pd.DataFrame:
        """Does age matter at all, or sex, or a covariate? Each is left out in turn.

        Returns
        -------
        DataFrame
            By column: the ``p`` of the likelihood ratio; the ``shift``, in SDs, that the median or
            a 95% limit would have without it, for the twentieth of the rows that move most; and
            whether it ``matters``, which takes p below 0.01 and a shift of a quarter. A column
            that could not be tested has gaps for both, and is taken to matter.

        Examples
        --------
        >>> chart = frequentist.reference_chart(heterofit.datasets.gagurine(), "GAG", "Age")
        >>> chart.relevance()["matters"].to_dict()
        {'Age': True}
        """
        return self._relevance.copy()

    @cached_property
    def _relevance(self) -> pd.DataFrame:
        whole, asked = self._without(None), self._layout.asked
        names = pd.Index([asked.age, *self._layout.varying, *asked.covariates], name="column")
        rows = [_comparison(whole, self._without(name), int(name == asked.age)) for name in names]
        table = pd.DataFrame(rows, names, ["p", "shift"])
        return table.assign(matters=~((table["p"] >= _CHANCE) | (table["shift"] < _MATERIAL)))

    def summary(self) -> Text:
        """The finding, the reasons for the model, the candidates, and any warnings.

        Returns
        -------
        str
        """
        data, report = self.best.model.data, self.best.report
        return document(
            f"Reference chart of {data.units.name}   ({data.size})",
            paragraph([*report.sentences(), *_verdict(self), *notes_of(report.remarks())]),
            bullets("Why this model", self.reasons),
            f"Candidates\n{table_text(candidates(self).round(1))}",
            f"To repeat it\n{self.call}",
            bullets("Warnings", self.notes),
        )


def _spent(found: GrowthFit) -> float:
    """What noise alone would add to twice its log-likelihood. A coefficient that is shrunk to a
    share f adds 2f - f², which is more than it counts for in the AIC."""
    if not isinstance(found.inference, FittedLms):  # a normal model without age is the paper's
        return found.n_parameters
    shares = found.inference.estimate.freedom.clip(0, 1)
    return float(shares @ (2 - shares))


def _comparison(
    whole: GrowthFit | None, reduced: GrowthFit | None, chosen: int
) -> tuple[float, float]:
    """Gaps, unless both fits can be trusted. ``chosen`` counts a power that was picked for it."""
    if whole is None or reduced is None or not (whole.converged and reduced.converged):
        return np.nan, np.nan
    ratio, df = 2 * (whole.loglik - reduced.loglik), _spent(whole) - _spent(reduced) + chosen
    # Other smooths may take up the freedom that a term leaves. The AIC says what that is worth.
    ratio, df = ratio + 2 * max(1 - df, 0.0), max(df, 1.0)
    ours, theirs = whole.inference.predictor, reduced.inference.predictor
    rows = ours.checked[0][:: 1 + whole.n_obs // 2000]
    points = Points.fitted(ours.data).take(rows)
    limits = theirs.quantiles(Points.fitted(theirs.data).take(rows), [*_LIMITS], Subject.NEW).T
    gaps = np.abs(
        [ours.zscores(replace(points, y=y, ends=None)) for y in limits] - _LIMITS[:, None]
    )
    low, high = ours.data.recording.bounds
    shift = np.quantile((gaps * ((limits > low) & (limits < high))).max(axis=0), 0.95)
    if (sampling := ours.data.sampling).psu and isinstance(whole.inference, FittedLms):
        dropped = ~whole.inference.point().index.isin(reduced.inference.point().index)
        ratio /= whole.inference.design_effect(dropped)
        return float(special.fdtrc(df, sampling.freedom, max(ratio, 0.0) / df)), float(shift)
    return float(special.chdtrc(df, max(ratio, 0.0))), float(shift)


def _verdict(chart: ReferenceChart) -> list[str]:
    table, said = chart.relevance(), list[str]()
    p, large = table["p"], table["shift"] >= _MATERIAL
    kinds = {
        "{} depends on {}.": table["matters"] & p.notna(),
        "{} may depend on {}, but the evidence is weak.": large & p.between(_CHANCE, _WEAK),
        "{} changes too little with {} to need separate limits.": ~large & (p <= _WEAK),
        "{} shows no clear change with {}.": p > _WEAK,
        "{} could not be compared soundly with one without {}, which may not matter.": p.isna(),
    }
    for sentence, chosen in kinds.items():
        names = [
            f"{name} (p = {p[name]:.2f})" if p[name] >= _CHANCE else name
            for name in p.index[chosen]
        ]
        said += [sentence.format("It" if said else "The chart", spelt_out(names))] if names else []
    return said


def _in_words(limits: Table, unit: str) -> str:
    """Each pair of limits with its intervals, and its group."""
    figures, labels = limits.shown(_MOST_PAIRS).to_numpy(), limits.frame.index.to_frame()
    groups, each = [name for name in labels if labels[name].nunique() > 1], []
    for k, row in enumerate(figures):
        pair = " to ".join("{} ({}–{})".format(*end) for end in row.reshape(-1, 3))
        each.append(pair + unit + "".join(f" for {name} {labels[name].iloc[k]}" for name in groups))
    return spelt_out(each)


def candidates(found: ReferenceChart) -> pd.DataFrame:
    table = found.table.drop(columns=["loglik", "aic", "bic", "converged"])
    shown = table if table["note"].any() else table.drop(columns="note")
    shown = shown.assign(aicc=shown["aicc"] - shown["aicc"].min())
    return shown.rename(columns={"aicc": "AICc over lowest"})


@dataclass(frozen=True)
class ChartReport(DoorReport[ReferenceChart]):
    without: Callable[[str | None], GrowthFit | None]

    keywords = frozenset(
        {"by", "subject", "weights", "shape", "site", "covariates", "limits", "resolution"}
        | {"families", "exclude_rows", "slips", "strata", "psu"}
    )

    def supersedes(self, found: Finding) -> bool:
        """It names the slips that it left out, which need no second mention."""
        named = sum(len(own.facts.get("slips", ())) for own in self.findings)
        excluded = found.code == rows_left_out.__name__ and found.facts["reason"] == EXCLUDED
        return excluded and len(found.facts["rows"]) == named

    def answer(
        self, own: Sequence[str], others: Mapping[str, Sequence[str]], display: Display
    ) -> Sequence[str]:
        said, limits = [*filter(None, [" ".join(_verdict(self.choice))])], self._ageless(display)
        if (
            limits is None
            or len(limits.frame) > _MOST_PAIRS
            or not sections.asks_for_limits(display)
        ):
            return [own[0], *said, *own[1:]]
        age, data = self.choice.relevance().index[0], self.choice.best.model.data
        layout = ChartGrid.of(data)
        where = f", at {layout.setting}" if layout.held else ""
        words = _in_words(limits, display.unit(data.measurement))
        return [
            *said,
            f"For every {age} alike{where}, the limits and their 90% intervals are {words}.",
            *own[1:],
        ]

    def _ageless(self, display: Display) -> Table | None:
        """The reference limits without age, if there is not even weak evidence that it matters."""
        own = self.choice.relevance().iloc[0]
        idle = own["p"] > _WEAK or own["shift"] < _MATERIAL
        if not idle or (found := self.without(age := own.name)) is None:
            return None
        limits = sections.limits_table(found.inference, display)
        title = f"Limits for every {age} alike, with 90% intervals"
        return replace(limits, title=title, sheet="Limits without age")

    def sections(self, display: Display) -> list[Section]:
        table = self.choice.relevance()
        note = (
            "Each column is left out in turn. The shift is how far that moves the median or a 95% "
            f"limit, in SDs. It matters if p is below {_CHANCE} and the shift at least {_MATERIAL}."
        )
        tables = [Table("With and without", table, note, [3, 2, 0], sheet="What matters")]
        tables += filter(None, [self._ageless(display)])
        return [Section("What matters?", tables=tables)]

    def tables(self) -> Tables:
        return {"relevance": self.choice.relevance()}

    def _candidates(self) -> list[Table]:
        return [Table("Candidates", candidates(self.choice), decimals=1, sheet="Candidates")]

    def methods(self) -> list[str]:
        return [
            f"We chose the model among {len(self.choice.fits)} candidates by the corrected AIC of "
            "Hurvich and Tsai (1989), preferring those that converged and whose centiles were "
            "not distorted. Further parameters, and a pinch or a flare at one end, were penalised."
        ]


def answer(layout: GrowthTable) -> ReferenceChart:
    sampled = len(layout.rows) > 2 * _SEARCHED_ROWS
    search = ChartSearch(layout.sample(_SEARCHED_ROWS) if sampled else layout).run()
    if isinstance(best := search.tried[form := search.best], DataError):
        raise best
    said = reasons(search, layout)
    if sampled:
        best = fit(layout, form)
        said.append(
            f"The candidates were compared on a random {len(search.layout.rows):,} rows, and the "
            "best was then fitted to all. What matters, and any limits for every age alike, rest "
            "on that sample."
        )
    fits = tuple(None if isinstance(f, DataError) else f for f in search.tried.values())
    if not best.converged:  # the search allows few steps
        before, best = best, fit(layout, form, 10 * STEPS)
        fits = tuple(best if found is before else found for found in fits)
    call = fit_text(best.model, best.inference.settings)
    call = f"table = table.reset_index(drop=True)\n{call}" if layout.renumbered else call
    own = [*_of_slips(layout, best), *_of_subjects(search)]
    known: Any = {"_layout": search.layout, "_form": form._replace(effects=min(form.effects, 1))}
    return ReferenceChart(search.table(), best, fits, "aicc", (*said,), call, _own=(*own,), **known)


def _of_slips(layout: GrowthTable, best: GrowthFit) -> list[Finding]:
    if not layout.slips:
        return []
    try:
        with hushed():
            kept = answer(replace(layout, slips=())).best
        moved, tried = change(kept.inference.predictor, best.inference.predictor), True
    except DataError:
        moved, tried = None, False
    name = layout.table.index.name
    return [wording.slips_left_out(layout.slips, name=name, change=moved, tried=tried)]


def _of_subjects(search: ChartSearch) -> list[Finding]:
    layout = search.layout
    if search.best.effects or not layout.effects:
        return []
    ways: dict[str, Options] = {
        "censored": {"limits": [None, None], "resolution": 0},
        "family": {"families": ["bccg" if search.positive else "normal"]},
        "failed": {},
    }
    failed = search.wants_effects and any(form.effects for form in search.tried)
    cause = "censored" if layout.blurred else "failed" if failed else "family"
    return [
        wording.visits_taken_as_independent(str(layout.asked.subject), cause, options=ways[cause])
    ]
