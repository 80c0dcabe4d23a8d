"""The ring test's front door: score the labs, compare their scatter, and say how."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from frequentist.doors.choice import Choice, DoorReport
from frequentist.doors.ring_model import Chosen, choose, daily_means
from frequentist.doors.ring_table import Request, RingTable, analytes, stacked
from frequentist.variance import report
from frequentist.variance.result import VarianceFit
from heterofit.errors import DataError, LimitError, plural, spelt_out
from heterofit.findings import Finding, Route, about, notes_of, routed
from heterofit.reporting.report import draw
from heterofit.reporting.sections import Display
from heterofit.reporting.text import (
    Text,
    bullets,
    call_text,
    document,
    fit_text,
    paragraph,
    table_text,
)
from heterofit.variance import tails, wording
from heterofit.variance.analytes import AnalytesOverview
from heterofit.variance.model import absentees
from heterofit.variance.overview import RoundOverview
from heterofit.variance.rounds import Round
from heterofit.variance.standards import checks_of, precision_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_FIT = cast("VarianceFit", None)
"""Typed as a fit, so that a program which knows its own data need not test for None."""
_DEFAULTS = {"columns": "replicates", "seed": 0}


@dataclass(frozen=True, eq=False, repr=False)
class RingTest(Choice[VarianceFit]):
    """The table compares models with the groups held fixed, in the measurement's own units.

    ``best`` is None where no model of the scatter can be fitted, and over several analytes.
    """

    day_to_day: VarianceFit | None
    """The labs grouped by the spread of their daily means, if they have days."""
    analytes: Mapping[Any, "RingTest"] = field(default_factory=dict)
    """A ring test for each, by name, if ``analyte`` was given."""
    _overview: RoundOverview | AnalytesOverview = field(kw_only=True)
    _left_out: pd.Series = field(kw_only=True)
    _request: str = field(kw_only=True)
    """The call of the front door itself."""

    @property
    def untested(self) -> tuple[str, ...]:
        """The questions that these data cannot answer."""
        return notes_of(self._own)

    @property
    def report(self) -> "RingReport":
        return RingReport(self, self._own, self._overview, self._left_out, self._request)

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """Everything that was raised as a warning, with the remedies that this front door takes."""
        doubts = self._overview.round.doubts() if isinstance(self._overview, RoundOverview) else []
        if self.best is not None:
            return self._with_fits([*doubts, *self._own])
        own = routed([*doubts, *self._own], Route(self.report.keywords))
        parts = (about(str(name), part.findings) for name, part in self.analytes.items())
        return *own, *(found for each in parts for found in each)

    def scores(self) -> pd.DataFrame:
        """Each lab's scores on each material, as in ISO 13528.

        Returns
        -------
        DataFrame
            The lab's ``mean``; ``z`` and ``z_prime``; the ``signal``, and which of those two it is
            ``judged_by``; with uncertainties, ``zeta`` and ``En`` and their signals; and the
            ``assigned`` value, its uncertainty and ``sigma_pt``.

        Examples
        --------
        >>> coop = heterofit.datasets.coop()
        >>> ring = frequentist.ring_test(coop, "Conc", "Lab", "Spc", sigma_pt="20%")
        >>> ring.scores()["z"].idxmax()
        ('S2', 'L4')
        """
        return self._overview.scores().copy()

    def precision(self, level: float = 0.95) -> pd.DataFrame:
        """The table of ISO 5725-2, or for one lab of CLSI EP05, with CVs and intervals.

        Parameters
        ----------
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            For each material, a fit's ``precision``; ``s_between_`` each column of ``day``; and for
            r, I and R, the CV in percent, as ``cv_r``, and the ``_lower`` and ``_upper`` limits of
            both. If anything was excluded, the columns that end in ``_all`` have it in.

        Examples
        --------
        >>> ring = frequentist.ring_test(heterofit.datasets.coop(), "Conc", "Lab", "Spc", "Bat")
        >>> ring.precision().loc["S5", ["cv_r", "cv_r_lower", "cv_r_upper"]].round(1).tolist()
        [4.0, 3.0, 5.9]
        """
        return self._overview.precision(level)

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw the candidates' criteria, or the plot named. A wrong name gives the list of plots.

        Parameters
        ----------
        kind : str, optional
            Such as ``"verdicts"``, the default without a model, ``"scores"`` or ``"youden"``.

        Returns
        -------
        Figure
        """
        criteria = {} if self.best is None else {"criteria": super().plot}
        verdicts = {"verdicts": self._overview.headline(Display(), None).picture}
        return draw(criteria | verdicts | self._overview.plots(), kind)

    def summary(self) -> Text:
        """The answers, the standards' checks, the reasons for the model, and any warnings.

        Returns
        -------
        str
        """
        overview, second, blocks = self._overview, self.day_to_day, []
        headline = overview.headline(Display(), None)
        if self.best is not None:
            excuse = cast("RoundOverview", overview).no_excuse()
            first = paragraph([*self.untested, *report.verdict(self.best.inference), *excuse])
            blocks.append(f"{'Repeatability' if second else 'Consistency'}\n{first}")
        if second is not None:
            blocks.append(f"From day to day\n{paragraph(report.verdict(second.inference))}")
        tables, remarks = [headline.grid], []
        if isinstance(overview, RoundOverview):
            remarks = [own for own in overview.round.remarks() if own.code != "action_signals"]
            tables += precision_tables(overview.round, Display())[:1]
            several = len(overview.round.materials.units) > 1
            checks = paragraph(
                [*checks_of(overview.round.materials), *overview.on_checks()] if several else []
            )
        else:
            checks = ""
        grid, *precision = (f"{t.title}\n{table_text(t.shown(len(t.frame)))}" for t in tables)
        return document(
            f"Ring test of {overview.measurement}   ({overview.size})",
            paragraph([*headline.answer[: None if self.best is None else 1], *notes_of(remarks)]),
            grid,
            *blocks,
            *precision,
            checks,
            bullets("Why this model", self.reasons),
            f"To repeat it\n{self.call}",
            bullets("Warnings", self.notes),
        )


@dataclass(frozen=True)
class RingReport(DoorReport[RingTest]):
    _overview: RoundOverview | AnalytesOverview
    _left_out: pd.Series
    _request: str

    keywords = frozenset(
        {"material", "day", "analyte", "exclude", "exclude_rows", "resolution", "limits", "errors"}
    )

    @property
    def overview(self) -> RoundOverview | AnalytesOverview:
        return self._overview

    def left_out(self) -> pd.Series:
        return self._left_out

    def code(self) -> str:
        return self._request if self.choice.best is None else f"{self._request}\n{self.choice.call}"

    def parts(self) -> Mapping[str, Choice[Any]]:
        return {str(name): part for name, part in self.choice.analytes.items()}

    def companions(self) -> Mapping[str, VarianceFit]:
        return {"day_to_day": self.choice.day_to_day} if self.choice.day_to_day else {}

    def answer(
        self, own: Sequence[str], others: Mapping[str, Sequence[str]], display: Display
    ) -> Sequence[str]:
        if not others:
            return own
        *bias, scatter = own
        scatter = scatter.removeprefix("Consistency: ")
        return [*bias, f"Repeatability: {scatter}", f"From day to day: {others['day_to_day'][0]}"]

    def methods(self) -> list[str]:
        said = (
            ["The scale and the errors were chosen from the data, chiefly by the AIC."]
            if self.choice.fits[1:]
            else []
        )
        if (second := self.choice.day_to_day) is not None:
            formula = second.model.formula
            said.append(f"The daily means were analysed in the same way, as {formula}.")
        return said


def answer(data: Any, given: Request) -> RingTest:
    stated = {name: value for name, value in given._asdict().items() if _is_stated(name, value)}
    request = call_text(
        "ring = frequentist.ring_test", f"table, {given.value!r}, {given.lab!r}", stated
    )
    table, asked, code = stacked(data, given)
    if asked.analyte is None:
        return _of_one(table, asked, code, request)
    parts, refusals = {}, []
    for name, rows, own in analytes(table, asked):
        choice = f"table = table[table[{asked.analyte!r}] == {name!r}]"
        try:
            parts[name] = _of_one(
                rows, own, f"{code}\n{choice}".strip(), f"{request}.analytes[{name!r}]"
            )
        except LimitError:
            raise
        except DataError as error:
            refusals.append(wording.analyte_refused(str(name), str(error)))
    if not parts:
        raise DataError(refusals[0].sentence if refusals else "The table is empty.")
    each = {name: cast("RoundOverview", part.report.overview) for name, part in parts.items()}
    left_out = pd.concat([part.report.left_out() for part in parts.values()])
    return _without_model(AnalytesOverview(asked.analyte, each), left_out, refusals, request, parts)


def _is_stated(name: str, value: Any) -> bool:
    empty = isinstance(value, list) and not value
    return (
        name not in ("value", "lab")
        and not empty
        and not (name in _DEFAULTS and value == _DEFAULTS[name])
    )


def _without_model(
    overview: RoundOverview | AnalytesOverview,
    left_out: pd.Series,
    found: list[Finding],
    request: str,
    parts: Mapping[Any, RingTest],
) -> RingTest:
    table = pd.DataFrame(columns=["formula", "scale", "parameters", "loglik", "aic", "bic"])
    return RingTest(
        table,
        _NO_FIT,
        (),
        "aic",
        (),
        request,
        None,
        parts,
        _own=(*found,),
        _overview=overview,
        _left_out=left_out,
        _request=request,
    )


def _of_one(table: pd.DataFrame, asked: Request, code: str, request: str) -> RingTest:
    layout = RingTable.of(table, asked)
    plain = layout.round(asked, logged=False)  # it fails if the values or the targets are wrong
    counts = [len(own.side) for own in plain.materials.each.values()]
    if len(plain.materials.units) in (1, sum(counts)):
        return _tables_alone(layout, plain, [], request)
    try:
        chosen = choose(layout, asked.seed)
    except LimitError:
        raise
    except DataError as error:
        return _tables_alone(layout, plain, [wording.no_model(str(error))], request)
    logged = chosen.form.spread == "logged" and plain.materials.censored
    own, best = layout.round(asked, logged=True) if logged else plain, chosen.best
    reasons = [*_nesting(layout), *_scale(layout, chosen), *_method(layout, chosen)]
    untested, second = [], None
    day = None if layout.batch else next(iter(layout.days), None)
    # Without replicates of a material, the fit itself says so.
    if day is not None and layout.unreplicated[:1] == [day]:
        untested.append(wording.no_replicates_in_a_day(day))
    elif day is not None and day not in layout.unreplicated:
        found = _from_day_to_day(layout, own, best, asked.seed)
        if isinstance(found, Finding):
            untested.append(found)
        else:
            second = found
            reasons.append(_of_days(day, second))
    call = f"{code}\n{fit_text(best.model, best.inference.settings)}".strip()
    return RingTest(
        chosen.table,
        best,
        chosen.fits,
        "aic",
        (*reasons,),
        call,
        second,
        _own=(*untested,),
        _overview=RoundOverview(own, best.inference, second.inference if second else None),
        _left_out=best.model.left_out,
        _request=request,
    )


def _tables_alone(layout: RingTable, own: Round, why: list[Finding], request: str) -> RingTest:
    """With what a model would have said of the table."""
    mask = layout.mask
    found = [*mask.findings(mask.table.columns), *mask.code_doubts([layout.value])]
    found += absentees(mask.table[layout.lab], mask.table.isna().any(axis=1).to_numpy())
    found += [*tails.piles(own.materials), *why]
    return _without_model(RoundOverview(own), mask.left_out, found, request, {})


def _from_day_to_day(
    layout: RingTable, own: Round, first: VarianceFit, seed: int
) -> VarianceFit | Finding:
    """The second fit, or why there is none."""
    noun, day = first.model.data.noun, layout.days[0]
    if day not in layout.nesting:
        return wording.too_few_days(noun, day, True)
    try:
        days = daily_means(layout, own.materials, first)
        return (
            wording.too_few_days(noun, day, False) if days.unreplicated else choose(days, seed).best
        )
    except DataError as error:
        return wording.daily_means_refused(str(error))


def _of_days(day: str, second: VarianceFit) -> str:
    data = second.model.data
    allowing = f", allowing for each {data.noun}'s repeatability and replicates"
    return (
        f"From day to day, the means of each {day} are compared in the same way"
        f"{allowing if data.scale.offset.any() else ''}: {second.model.formula}."
    )


def _nesting(layout: RingTable) -> list[str]:
    said = f"Each {layout.lab} has a bias of its own, which is not counted as inconsistency."
    if inner := layout.nesting[1:]:
        said = (
            f"Each {layout.lab} has a bias of its own, which may change with "
            f"{spelt_out(inner)}. None of that is counted as poor repeatability."
        )
    if layout.batch:
        said += f" No two share a {layout.batch}, so those are taken as samples of one material."
    return [said]


def _scale(layout: RingTable, chosen: Chosen) -> list[str]:
    spread, scaled, errors = chosen.form
    said, several = [], chosen.table["scale"].nunique() > 1
    why = "The spread grows with the level"
    if chosen.low is not None:
        why = f"By its small SD, {chosen.low} would gain from reading low"
    if spread == "logged":
        said.append(f"{why}, so the logarithm of {layout.value} is used.")
    if spread == "relative":
        said.append(
            f"{why}, but zero or negative values rule out the logarithm. "
            f"So each {layout.lab}'s SD is taken in proportion to its own level."
        )
    if scaled:
        differs = "differs" if spread == "plain" else "still differs"
        said.append(
            f"The spread {differs} with {layout.material}, so each has a factor "
            "for the SD that all labs share."
        )
    elif spread == "plain" and several:
        said.append(f"The spread is about the same for each {layout.material}.")
    if chosen.wary:
        said.append("Only under normal errors would the scatter differ, so they are taken as t.")
    elif layout.errors is None:
        heavy = "The errors have heavy tails, so they are taken as t."
        said.append(heavy if errors == "t" else "The errors are taken as normal.")
    if (count := len(chosen.table)) > 1 and not chosen.wary:
        said.append(f"Of {count} models, that has the lowest AIC.")
    return [" ".join(said)] if said else []


def _method(layout: RingTable, chosen: Chosen) -> list[str]:
    nouns = plural(chosen.best.model.data.noun, 2)
    said = [
        f"The {nouns} are split only where a permutation test at the 5% level shows that they "
        "differ. It does not assume normal errors."
    ]
    if not chosen.best.model.data.replicates_only:
        return said
    example = "" if chosen.erratic is None else f", as {chosen.erratic} has,"
    alone = (
        f"The SDs are taken from the replicates alone, so that an unusual mean{example} cannot "
        "pass for poor repeatability."
    )
    return [alone, *said]
