"""The course of an analysis: fit, show, keep, sample, compare, report."""

import dataclasses
import logging
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from bayesmodels import api as bayes
from bayesmodels.api import AnyPosterior
from comparisons.analysis import Analysis
from comparisons.cli.notices import logged_warnings
from comparisons.cli.options import Engine, RunFlags
from comparisons.comparing import Comparison, compare
from comparisons.folder import Folder
from comparisons.studies.methods import bayes_method, frequentist_method
from frequentist import api as frequentist
from frequentist import latent_classes, reference_chart, ring_test
from frequentist.api import AnyFit
from heterofit.errors import ArgumentError, InputError, hushed
from heterofit.models import Model
from heterofit.ordinal.outcomes import OUTCOMES, by_cluster
from heterofit.reporting.text import bullets, document, printable, table_text
from heterofit.results import Result
from heterofit.runtime import shell
from heterofit.storage import saved_engine
from heterofit.tables.frames import take_columns

if TYPE_CHECKING:
    from frequentist.selection import Choice

R = TypeVar("R", bound=Result)
log = logging.getLogger("heterofit")
Options = dict[str, Any]
"""A command's own flags, as keyword arguments of an engine's ``fit``."""


@dataclass(frozen=True)
class Run:
    flags: RunFlags
    file_notes: Sequence[str] = ()
    centiles: tuple[float, ...] | None = None
    outcomes: Sequence[str] = ()
    """Columns to compare between the clusters of respondents."""

    def prepare(self, table: Any) -> Folder | None:
        """Check what would otherwise fail only after a long fit, and give the output folder."""
        take_columns(table, dict.fromkeys(self.outcomes))
        return Folder(self.flags.out, self.flags.overwrite) if self.flags.out else None

    def analyse(
        self,
        model: Model,
        fit_options: Options,
        posterior_options: Options,
        checks: Sequence[str] = (),
        choice: "Choice[Any] | None" = None,
        fitted: "AnyFit | None" = None,
    ) -> None:
        """``checks`` names methods of the frequentist fit, which may be ``fitted`` already."""
        flags, fit_options = self.flags, _given(fit_options)
        posterior_options = _given(
            posterior_options | {"draws": flags.draws, "chains": flags.chains}
        )
        self._refuse_idle(fit_options, posterior_options, checks)
        folder = self.prepare(model.recipe.source)
        analysis = Analysis(choice=choice, centiles=self.centiles)
        if choice is not None:
            self._show(analysis.choice_text())
        if flags.engine != Engine.bayes:
            fit = self._deliver(partial(self._fit, model, fit_options, fitted), folder, not fitted)
            found = {name: getattr(fit, name)() for name in checks}
            analysis = dataclasses.replace(analysis, fit=fit, checks=found)
            for check in found.values():
                self._show(repr(check))
        try:
            if flags.engine != Engine.frequentist:
                posterior = self._deliver(partial(self._sample, model, posterior_options), folder)
                analysis = _paired(dataclasses.replace(analysis, posterior=posterior))
            if (days := getattr(choice, "day_to_day", None)) is not None:
                second = self._second(days.model, fit_options, posterior_options, folder)
                analysis = dataclasses.replace(analysis, day_to_day=second)
        except KeyboardInterrupt:
            log.info("Sampling was interrupted.")
            if analysis.results:
                self._finish(analysis, folder, whole=False)
            sys.exit(130)
        if self.outcomes:
            analysis = self._compared(analysis)
        if analysis.pair is not None:
            self._show(Comparison(analysis.pair).summary())
        for question, said in analysis.verdicts.items() if choice else ():  # again, to come last
            self._show(document(bullets(question or "Verdict", said)))
        self._finish(analysis, folder)

    def _refuse_idle(self, fit: Options, posterior: Options, checks: Sequence[str]) -> None:
        extras = [name if name == "stability" else "checks" for name in checks]
        if self.flags.bootstrap:
            extras.append("bootstrap")
        idle = {Engine.bayes: [*fit, *extras], Engine.frequentist: list(posterior)}
        for name in idle.get(self.flags.engine, []):
            raise ArgumentError(
                f"--{name.replace('_', '-')} does nothing with --engine {self.flags.engine}."
            )

    def _fit(self, model: Model, options: Options, fitted: "AnyFit | None" = None) -> AnyFit:
        seed, bootstraps = self.flags.seed, self.flags.bootstrap or 0
        if fitted is None:
            return frequentist_method(model, seed, bootstraps, **options)
        with hushed():
            return fitted.bootstrap(bootstraps, seed=seed) if bootstraps else fitted

    def _compared(self, analysis: Analysis) -> Analysis:
        """A column that cannot be compared does not cost the fits."""
        result: Any = analysis.results[0]
        tables, refusals = [], []
        for name in self.outcomes:
            try:
                tables.append(result.three_step(name))
            except InputError as error:
                refusals.append(f"{name} was not compared between clusters. {error}")
        table = pd.concat(tables) if tables else None
        analysis = dataclasses.replace(analysis, outcomes=table, refusals=tuple(refusals))
        shown = "" if table is None else f"{OUTCOMES}\n{table_text(by_cluster(table))}"
        self._show(document(shown, bullets("Warnings", refusals)))
        return analysis

    def _sample(self, model: Model, options: Options) -> AnyPosterior:
        log.info("Fitting the Bayesian model.")
        return bayes_method(model, self.flags.seed, **options)

    def _second(
        self, model: Model, fit: Options, posterior: Options, folder: Folder | None
    ) -> Analysis:
        """The analysis from day to day. Only its verdict and warnings are shown."""
        analysis = Analysis(
            self._fit(model, fit) if self.flags.engine != Engine.bayes else None,
            self._sample(model, posterior) if self.flags.engine != Engine.frequentist else None,
        )
        for result in analysis.results:
            if folder:
                folder.keep(result, "day_to_day_")
        self._show(document(bullets("Warnings from day to day", analysis.notes)))
        return _paired(analysis)

    def _deliver(self, make: Callable[[], R], folder: Folder | None, timed: bool = True) -> R:
        started = time.perf_counter()
        result = make()
        seconds = time.perf_counter() - started
        if timed:
            log.info("Finished the %s fit in %.1f s.", result.report.how(), seconds)
        if folder:
            folder.keep(result)
        if not self.flags.json:
            self._show(result.summary())
        return result

    def _show(self, text: str) -> None:
        if text and not self.flags.json:
            print(text, end="\n\n", flush=True)

    def _finish(self, analysis: Analysis, folder: Folder | None, whole: bool = True) -> None:
        analysis = dataclasses.replace(analysis, file_notes=tuple(self.file_notes))
        if self.flags.json:
            print(analysis.to_json(), flush=True)
        # On a terminal the summaries have just shown them.
        if self.flags.json or not sys.stdout.isatty():
            for note in analysis.notes:
                log.warning("Warning: %s", printable(note))
        if folder:
            with logged_warnings():
                folder.finish(analysis, shell.commands("heterofit", sys.argv[1:]))
            if whole:
                folder.replace_earlier()
            log.info("Wrote the plots, tables and fits to %s. Open report.html there.", folder.path)


def _paired(analysis: Analysis) -> Analysis:
    if analysis.fit is None or analysis.posterior is None:
        return analysis
    return dataclasses.replace(analysis, pair=compare(analysis.fit, analysis.posterior).inference)


def _given(options: Options) -> Options:
    return {name: value for name, value in options.items() if value is not None}


def load_fit(path: str) -> "AnyFit | AnyPosterior":
    """A saved fit from either engine."""
    return bayes.load(path) if saved_engine(path) == "bayes" else frequentist.load(path)


def check_flags(formula: str | None, door: Options, explicit: Options) -> None:
    """Those of the front door, which needs its first two, and those of a formula do not mix."""
    first, second = list(door)[:2]
    if formula is None and None in (door[first], door[second]):
        raise ArgumentError(f"Name the columns with --{first} and --{second}, or give a --formula.")
    refuse_mixed(formula, door, explicit)


def refuse_mixed(formula: str | None, door: Options, explicit: Options) -> None:
    for name, given in (explicit if formula is None else door).items():
        if given is not None:
            why = "needs --formula" if formula is None else "does nothing with --formula"
            raise ArgumentError(f"--{name.replace('_', '-')} {why}.")


def chart(run: Run, table: Any, arguments: Options) -> None:
    with hushed():
        found = reference_chart(table, **arguments)
    run.analyse(found.best.model, {}, {}, choice=found)


def classes(run: Run, table: Any, arguments: Options) -> None:
    run.prepare(table)
    with hushed():
        found = latent_classes(table, **arguments, seed=run.flags.seed)
    run.analyse(found.best.model, {}, {}, choice=found, fitted=found.best)


def ring(
    run: Run, table: Any, arguments: Options, posterior: Options, checks: Sequence[str] = ()
) -> None:
    with hushed():
        found = ring_test(table, **arguments, seed=run.flags.seed)
    method = None if run.flags.engine == Engine.bayes else "calibrated"
    run.analyse(found.best.model, {"method": method}, posterior, checks, found)
