"""The course of an analysis: fit, show, keep, sample, compare, report."""

import dataclasses
import logging
import shlex
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bayesmodels import api as bayes
from bayesmodels.parts import AnyPosterior
from comparisons.analysis import Analysis
from comparisons.cli.notices import logged_warnings
from comparisons.cli.options import Engine, RunFlags
from comparisons.comparing import compare
from comparisons.folder import Folder
from comparisons.studies.methods import bayes_method, frequentist_method
from frequentist import api as frequentist
from frequentist.parts import AnyFit
from heterofit.errors import ArgumentError
from heterofit.models import Model
from heterofit.reporting.display import printable
from heterofit.results import Result
from heterofit.storage import saved_engine

log = logging.getLogger("heterofit")

Options = dict[str, Any]
"""A command's own flags, as keyword arguments of an engine's ``fit``."""


@dataclass(frozen=True)
class Run:
    flags: RunFlags
    file_notes: Sequence[str] = ()

    def analyse(
        self,
        model: Model,
        fit_options: Options,
        posterior_options: Options,
        checks: Sequence[str] = (),
    ) -> None:
        """``checks`` names methods of the frequentist fit to run and show."""
        flags, fit_options = self.flags, _given(fit_options)
        posterior_options = _given(
            posterior_options | {"draws": flags.draws, "chains": flags.chains}
        )
        self._refuse_idle(fit_options, posterior_options, checks)
        folder = Folder(flags.out, flags.overwrite) if flags.out else None
        analysis = Analysis()
        if flags.engine != Engine.bayes:
            analysis = self._fitted(model, fit_options, checks, folder)
        if flags.engine != Engine.frequentist:
            analysis = self._sampled(model, posterior_options, analysis, folder)
        if analysis.fit is not None and analysis.posterior is not None:
            comparison = compare(analysis.fit, analysis.posterior)
            analysis = dataclasses.replace(analysis, pair=comparison.view)
            self._show(comparison.summary())
        self._finish(analysis, folder)

    def _refuse_idle(self, fit: Options, posterior: Options, checks: Sequence[str]) -> None:
        extras = [name if name == "stability" else "checks" for name in checks]
        extras += ["bootstrap"] * bool(self.flags.bootstrap)
        idle = {Engine.bayes: [*fit, *extras], Engine.frequentist: list(posterior)}
        for name in idle.get(self.flags.engine, []):
            raise ArgumentError(
                f"--{name.replace('_', '-')} does nothing with --engine {self.flags.engine}."
            )

    def _fitted(
        self, model: Model, options: Options, checks: Sequence[str], folder: Folder | None
    ) -> Analysis:
        started = time.perf_counter()
        fit = frequentist_method(model, self.flags.seed, self.flags.bootstrap or 0, **options)
        analysis = Analysis(fit, checks={name: getattr(fit, name)() for name in checks})
        self._deliver(fit, folder, started)
        for check in analysis.checks.values():
            self._show(repr(check))
        return analysis

    def _sampled(
        self, model: Model, options: Options, so_far: Analysis, folder: Folder | None
    ) -> Analysis:
        started = time.perf_counter()
        log.info("Fitting the Bayesian model.")
        try:
            posterior = bayes_method(model, self.flags.seed, **options)
        except KeyboardInterrupt:
            log.info("Sampling was interrupted.")
            if so_far.results:
                self._finish(so_far, folder)
            sys.exit(130)
        self._deliver(posterior, folder, started)
        return dataclasses.replace(so_far, posterior=posterior)

    def _deliver(self, result: Result, folder: Folder | None, started: float) -> None:
        seconds = time.perf_counter() - started
        log.info("Finished the %s fit in %.1f s.", result.account.how(), seconds)
        if folder:
            folder.keep(result)
        if not self.flags.json:
            self._show(result.summary())

    def _show(self, text: str) -> None:
        if not self.flags.json:
            print(text, end="\n\n", flush=True)

    def _finish(self, analysis: Analysis, folder: Folder | None) -> None:
        analysis = dataclasses.replace(analysis, file_notes=tuple(self.file_notes))
        if self.flags.json:
            print(analysis.to_json(), flush=True)
        # On a terminal the summaries have just shown them.
        if self.flags.json or not sys.stdout.isatty():
            for note in analysis.notes:
                log.warning("Warning: %s", printable(note))
        if folder:
            with logged_warnings():
                folder.finish(analysis, shlex.join(["heterofit", *sys.argv[1:]]))
            log.info("Wrote the plots, tables and fits to %s. Open report.html there.", folder.path)


def _given(options: Options) -> Options:
    return {name: value for name, value in options.items() if value is not None}


def load_fit(path: str) -> "AnyFit | AnyPosterior":
    """A saved fit from either engine."""
    return bayes.load(path) if saved_engine(path) == "bayes" else frequentist.load(path)
