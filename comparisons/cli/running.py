"""The course of an analysis: fit, show, keep, sample, compare, report."""

import dataclasses
import logging
import shlex
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayesmodels import api as bayes
from bayesmodels.parts import AnyPosterior
from comparisons.analysis import Analysis
from comparisons.cli.options import Engine
from comparisons.comparing import compare
from comparisons.folder import Folder
from frequentist import api as frequentist
from frequentist.parts import AnyFit
from heterofit.errors import ArgumentError
from heterofit.models import Model
from heterofit.reporting.display import printable
from heterofit.results import Result
from heterofit.runtime.notes import hushed
from heterofit.storage import saved_engine

log = logging.getLogger("heterofit")


@dataclass(frozen=True)
class Run:
    engine: Engine
    seed: int
    out: Path | None
    overwrite: bool
    json: bool
    bootstrap: int | None = None

    def analyse(
        self,
        model: Model,
        fit_options: dict[str, Any],
        posterior_options: dict[str, Any],
        checks: Sequence[str] = (),
    ) -> None:
        """``checks`` names methods of the frequentist fit to run and show."""
        fit_options, posterior_options = _given(fit_options), _given(posterior_options)
        extras = [name if name == "stability" else "checks" for name in checks]
        extras += ["bootstrap"] * bool(self.bootstrap)
        idle = {"bayes": [*fit_options, *extras], "frequentist": list(posterior_options)}
        for name in idle.get(self.engine, []):
            raise ArgumentError(
                f"--{name.replace('_', '-')} does nothing with --engine {self.engine}."
            )
        folder = Folder(self.out, self.overwrite) if self.out else None
        analysis = Analysis()
        if self.engine != Engine.bayes:
            started = time.perf_counter()
            seeded: dict[str, Any] = {"seed": self.seed} if model.kind == "ordinal" else {}
            fit = frequentist.fit_quietly(model, **fit_options, **seeded)
            if self.bootstrap:
                with hushed():
                    fit = fit.bootstrap(self.bootstrap, seed=self.seed)
            analysis = Analysis(fit, checks={name: getattr(fit, name)() for name in checks})
            self._deliver(fit, folder, started)
            for check in analysis.checks.values():
                self._show(repr(check))
        if self.engine != Engine.frequentist:
            started = time.perf_counter()
            log.info("Fitting the Bayesian model.")
            try:
                posterior = bayes.fit_quietly(model, seed=self.seed, **posterior_options)
            except KeyboardInterrupt:
                log.info("Sampling was interrupted.")
                if analysis.results:
                    self._finish(analysis, folder)
                sys.exit(130)
            self._deliver(posterior, folder, started)
            analysis = dataclasses.replace(analysis, posterior=posterior)
        if analysis.fit is not None and analysis.posterior is not None:
            comparison = compare(analysis.fit, analysis.posterior)
            analysis = dataclasses.replace(analysis, pair=comparison.view)
            self._show(comparison.summary())
        self._finish(analysis, folder)

    def _deliver(self, result: Result, folder: Folder | None, started: float) -> None:
        seconds = time.perf_counter() - started
        log.info("Finished the %s fit in %.1f s.", result.account.how(), seconds)
        if folder:
            folder.keep(result)
        if not self.json:
            self._show(result.summary())

    def _show(self, text: str) -> None:
        if not self.json:
            print(text, end="\n\n", flush=True)

    def _finish(self, analysis: Analysis, folder: Folder | None) -> None:
        if self.json:
            print(analysis.to_json(), flush=True)
        if self.json or not sys.stdout.isatty():  # otherwise the summaries have just shown them
            for note in analysis.notes:
                log.warning("Warning: %s", printable(note))
        if folder:
            folder.finish(analysis, shlex.join(["heterofit", *sys.argv[1:]]))
            log.info("Wrote the plots, tables and fits to %s. Open report.html there.", folder.path)


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def load_fit(path: str) -> "AnyFit | AnyPosterior":
    """A saved fit from either engine."""
    return bayes.load(path) if saved_engine(path) == "bayes" else frequentist.load(path)
