"""The course of an analysis: fit, report, sample, compare, and report again."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from bayesmodels.api import AnyPosterior
from comparisons.analysis import Analysis
from comparisons.comparing import compare
from comparisons.outline import Extra, Origin, Outline
from comparisons.outputs.folder import Folder
from comparisons.outputs.gallery import Gallery
from comparisons.plan import Plan, check_basics, display_of
from comparisons.studies.methods import bayes_method, frequentist_method
from frequentist.api import AnyFit
from frequentist.doors.choice import Choice, DoorReport
from heterofit import wording
from heterofit.errors import ArgumentError, InputError, hushed
from heterofit.findings import Finding, about, warn
from heterofit.reporting.sections import Display, Section, Table
from heterofit.runtime.progress import Stopped, listening

Stage = Literal["fitting", "fitted", "sampling", "finished"]


@dataclass(frozen=True)
class Progress:
    """What ``on_progress`` is given."""

    stage: Stage
    """In order: ``"fitting"``, ``"fitted"``, ``"sampling"`` and ``"finished"``. ``"fitted"``
    comes only if a posterior is still to be sampled."""
    task: str = ""
    """What is being done, in a few words."""
    done: int = 0
    total: int | None = None
    """The task's steps, if they can be counted."""
    analysis: Analysis | None = None
    """When fitted and when finished: all that is known by then."""
    folder: Path | None = None
    """And where that has been written, if it has."""
    part: str = ""
    """The analyte in hand, as ``"lead (2 of 4)"``. Each is fitted and sampled in its turn."""


def analyse(
    subject: Any,
    engine: str = "both",
    on_progress: Callable[[Progress], object] | None = None,
    *,
    cancel: threading.Event | None = None,
    title: str | None = None,
    units: str | Mapping[str, str] | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    seed: int = 0,
    bootstrap: int | None = None,
    centiles: Sequence[float] | None = None,
    checks: Sequence[str] = (),
    outcomes: Sequence[str] = (),
    adjust: Sequence[str] = (),
    _origin: Origin | None = None,
    **options: Any,
) -> Analysis:
    """Fit by both engines, and put the answer first. The command does no more than this.

    Parameters
    ----------
    subject
        What a front door or ``select`` returned, a model, a fit, a posterior or a comparison.
        Whatever is fitted already is used as it is.
    engine : {'both', 'frequentist', 'bayes'}
    on_progress : callable, optional
        It is given a ``Progress`` at each stage and several times a second, from any thread.
    cancel : threading.Event, optional
        Set it to stop at the next step of a bootstrap or of the sampler. What is finished by then
        is returned and written. If nothing is, ``concurrent.futures.CancelledError`` is raised.
    title : str, optional
    units : str or dict, optional
        Of the measurement, as ``"mg/kg"``; or by column, as ``{"weight": "g", "age": "days"}``.
    out : str or path, optional
        A folder to fill as ``save`` does. The report is written there as soon as the frequentist
        fit is done, and again with the posterior.
    overwrite : bool
        Whether an earlier analysis in ``out`` may be replaced.
    seed : int
    bootstrap : int, optional
        Take the frequentist intervals from this many refits.
    centiles : list of float, optional
        For a growth chart, such as ``[0.05, 0.5, 0.95]``.
    checks : list of str, optional
        Checks of the frequentist fit, such as ``"stability"`` or ``"proportional_odds"``.
    outcomes : list of str, optional
        Other columns to compare between clusters of respondents.
    adjust : list of str, optional
        Columns for which those comparisons are adjusted.
    **options
        Those of ``frequentist.fit``, such as ``method``, and of ``bayesmodels.fit``, such as
        ``draws``.

    Returns
    -------
    Analysis

    Warns
    -----
    FitWarning
        For any doubt about a fit that was made here.

    Examples
    --------
    >>> ring = frequentist.ring_test(heterofit.datasets.coop(), "Conc", "Lab", "Spc")
    >>> analysis = comparisons.analyse(ring, "frequentist", title="Spring round", units="g/kg")
    >>> analysis.to_html("spring.html")
    >>> print(analysis.summary())
    Spring round
    (252 rows in 6 labs)
    ...
    """
    origin = _origin or Origin()

    def planned(own: Any) -> Plan:
        return Plan.of(own, engine, seed, bootstrap, checks, outcomes, adjust, options, origin)

    course: _Course
    if isinstance(subject, Choice) and subject.best is None:
        door = subject.report
        assert door.overview is not None
        check_basics(engine, seed, bootstrap, options)
        if centiles is not None or outcomes or adjust:
            raise ArgumentError("A ring test has no centiles and no outcomes.")
        plans = {
            name: planned(part) for name, part in door.parts().items() if part.best is not None
        }
        empty = Outline(door=door, display=display_of(title, units, door.overview.measurement, ()))
        folder = None if out is None else Folder(Path(out), overwrite)
        course = _CourseOfParts(folder, on_progress, cancel, door, plans)
        known = {own for name, plan in plans.items() for own in about(name, plan.known())}
        known |= set(subject.findings)
    else:
        plan = planned(subject)
        empty, known = (
            Outline(door=plan.door, display=plan.display(title, units, centiles)),
            plan.known(),
        )
        folder = None if out is None else Folder(Path(out), overwrite)
        course = _CourseOfOne(folder, on_progress, cancel, plan)
    analysis = course.run(replace(empty, origin=origin))
    if origin.flags is None:  # the command shows them itself
        warn(_new_doubts(analysis, known))
    return analysis


@dataclass
class _Course(ABC):
    folder: Folder | None
    on_progress: Callable[[Progress], object] | None
    cancel: threading.Event | None
    gallery: Gallery = field(default_factory=Gallery, init=False)
    latest: Outline = field(default_factory=Outline, init=False)
    """What would be reported if the work stopped now."""

    @abstractmethod
    def work(self) -> None: ...

    @abstractmethod
    def undone(self) -> list[str]: ...

    def run(self, empty: Outline) -> Analysis:
        self.latest = empty
        try:
            self.work()
        except (Stopped, KeyboardInterrupt, Exception) as cause:
            analysis = (
                self._finish(whole=False) if self.latest.results or self.latest.parts else None
            )
            if not isinstance(cause, Stopped):
                raise
            if analysis is None:
                raise CancelledError from None
            return analysis
        return self._finish(whole=True)

    def _finish(self, whole: bool) -> Analysis:
        outline = self.latest
        if not whole:
            stopped = wording.analysis_stopped(self.undone())
            outline = replace(outline, own_findings=(*outline.own_findings, stopped))
        analysis, place = Analysis(outline, not whole, self.gallery), None
        try:
            if self.folder:
                self.folder.finish(outline, self.gallery)
                if whole:
                    self.folder.replace_earlier()
                place = self.folder.path
        finally:  # a full disk must not cost the answer
            self._tell(Progress("finished", analysis=analysis, folder=place))
        return analysis

    def _report_so_far(self) -> None:
        first = replace(self.latest, awaited=True)
        if self.folder:
            self.folder.write_report(first, self.gallery)
        place = self.folder.path if self.folder else None
        self._tell(Progress("fitted", analysis=Analysis(first, False, self.gallery), folder=place))

    @contextmanager
    def _stage(self, stage: Stage) -> Iterator[None]:
        def hear(task: str, done: int, total: int | None) -> None:
            self._tell(Progress(stage, task, done, total))

        self._tell(Progress(stage))
        with listening(hear, self.cancel):
            yield

    def _tell(self, progress: Progress) -> None:
        if self.on_progress is not None:
            self.on_progress(progress)


@dataclass
class _CourseOfParts(_Course):
    """For a front door's result that has no model of its own. Its parts, if any, may have."""

    door: DoorReport[Any]
    plans: Mapping[str, Plan]

    def work(self) -> None:
        whole = self.latest
        origin, parts = Origin(whole.origin.flags), {}
        for name, part in self.door.parts().items():
            title = f"{name}: {whole.display.title or 'the ring test'}"
            parts[name] = Outline(
                part.best,
                door=part.report,
                display=replace(whole.display, title=title),
                origin=origin,
            )
            if name in self.plans:
                seconds = self.plans[name].companions.items()
                parts[name] = replace(
                    parts[name],
                    companions={k: Outline(fit, is_companion=True) for k, fit in seconds},
                )
        self.latest = replace(whole, parts=parts)
        if any(plan.fits and plan.samples for plan in self.plans.values()):
            self._report_so_far()
        for count, (name, plan) in enumerate(self.plans.items(), 1):
            forward = partial(self._forward, f"{name} ({count} of {len(self.plans)})")
            course = _CourseOfOne(None, forward, self.cancel, plan)
            course.latest = replace(parts[name], fit=None, companions={})
            course.work()
            self.latest = replace(self.latest, parts={**self.latest.parts, name: course.latest})

    def _forward(self, part: str, progress: Progress) -> None:
        if progress.analysis is None:
            self._tell(replace(progress, part=part))

    def undone(self) -> list[str]:
        return ["posterior" if any(plan.samples for plan in self.plans.values()) else "bootstrap"]


@dataclass
class _CourseOfOne(_Course):
    plan: Plan

    def work(self) -> None:
        if self.plan.fits:
            self._fit()
        if self.plan.samples:
            self._sample()

    def _fit(self) -> None:
        plan = self.plan
        with self._stage("fitting"):
            fit = plan.fit or frequentist_method(plan.model, plan.seed, **plan.fit_options)
            seconds = {name: self._companion(fit=own) for name, own in plan.companions.items()}
            self.latest = replace(self.latest, fit=fit, companions=seconds)
            if plan.bootstrap:
                seconds = {
                    name: self._companion(fit=self._bootstrapped(own))
                    for name, own in plan.companions.items()
                }
                self.latest = replace(self.latest, fit=self._bootstrapped(fit), companions=seconds)
            self._keep()
            done = plan.door.checks() if plan.door else {}
            extras = tuple(
                _checked(self.latest.fit, name) for name in plan.checks if name not in done
            )
            self.latest = _with_outcomes(replace(self.latest, extras=extras), plan)
        if plan.samples and plan.posterior is None:
            self._report_so_far()

    def _bootstrapped(self, fit: AnyFit) -> AnyFit:
        with hushed():
            return fit.bootstrap(self.plan.bootstrap, seed=self.plan.seed)

    def _sample(self) -> None:
        plan, options = self.plan, self.plan.posterior_options
        if self.cancel is not None and self.cancel.is_set():  # or the model would compile first
            raise Stopped
        with self._stage("sampling"):
            posterior = plan.posterior or bayes_method(plan.model, plan.seed, **options)
            self.latest = self._paired(self.latest, posterior)
            if not plan.fits:
                self.latest = _with_outcomes(self.latest, plan)
            self._keep()
            # The user's own priors are about the first model's terms.
            options = {k: v for k, v in options.items() if k not in ("priors", "pymc_model")}
            for name, fit in plan.companions.items():
                seconds = dict(self.latest.companions)
                posterior = bayes_method(fit.model, plan.seed, **options)
                seconds[name] = self._paired(seconds.get(name, self._companion()), posterior)
                self.latest = replace(self.latest, companions=seconds)

    def _paired(self, outline: Outline, posterior: AnyPosterior) -> Outline:
        pair = compare(outline.fit, posterior, self.plan.level).inference if outline.fit else None
        if pair is not None and outline.display.centiles:
            pair = replace(pair, display=outline.display)
        return replace(outline, posterior=posterior, pair=pair)

    def _companion(self, fit: "AnyFit | None" = None) -> Outline:
        """It is about the same measurement under another name, and so has its units."""
        unit = self.latest.display.units.get(str(self.plan.model.data.measurement))
        names = (str(own.model.data.measurement) for own in self.plan.companions.values())
        return Outline(
            fit,
            is_companion=True,
            display=Display(units=dict.fromkeys(names, unit) if unit else {}),
        )

    def _keep(self) -> None:
        if self.folder:
            self.folder.keep(self.latest)

    def undone(self) -> list[str]:
        plan, outline = self.plan, self.latest
        companions = outline.companions.values()
        sampled = sum(own.posterior is not None for own in (outline, *companions))
        undone = {
            "bootstrap": plan.bootstrap and outline.fit and not outline.fit.inference.bootstrap,
            "checks": plan.checks and not outline.extras,
            "posterior": plan.samples and sampled <= len(plan.companions),
        }
        return [name for name, lacking in undone.items() if lacking]


def _new_doubts(analysis: Analysis, known: set[Finding]) -> list[Finding]:
    """Remarks are for the report alone."""
    sources = filter(None, [*analysis.report.reports, analysis.report.overview])
    remarks = {found.code for source in sources for found in source.remarks()}
    return [
        found for found in analysis.findings if found not in known and found.code not in remarks
    ]


def _checked(fit: Any, name: str) -> Extra:
    check, title = getattr(fit, name)(), name.replace("_", " ").capitalize()
    across = f"Across: {check.table.columns.name}" if check.table.columns.name else ""
    section = Section(title, [check.sentence], [Table(across, check.table, sheet=title)])
    return Extra(name, section, check.table, {"passed": check.passed, "sentence": check.sentence})


def _with_outcomes(outline: Outline, plan: Plan) -> Outline:
    """A column that cannot be compared does not cost the fits."""
    if not plan.outcomes:
        return outline
    from heterofit.ordinal.outcomes import ThreeStep
    from heterofit.ordinal.wording import outcome_refused

    inference: Any = outline.results[0].inference
    steps, tables, refusals = None, [], []
    for name in plan.outcomes:
        try:
            steps = steps or ThreeStep(inference, plan.model.recipe.source, plan.adjust)
            tables.append(steps.tables([name], 0.95))
        except InputError as error:
            refusals.append(outcome_refused(name, str(error)))
    extras = list(outline.extras)
    if steps and tables:
        means, gaps = map(pd.concat, zip(*tables, strict=True))
        section, between = steps.sections(means, gaps)
        extras += [
            Extra("outcomes", section, means, None, [steps.method]),
            Extra("contrasts", between, gaps),
        ]
    return replace(outline, extras=tuple(extras), own_findings=tuple(refusals))
