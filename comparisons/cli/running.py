"""A command's analysis: what it hands to ``analyse``, and what it prints."""

import inspect
import logging
import sys
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import bayesmodels
import frequentist
from bayesmodels.api import AnyPosterior
from comparisons.analysing import Progress, analyse
from comparisons.analysis import Analysis
from comparisons.cli.notices import log_findings, logged_warnings
from comparisons.cli.options import FileFlags, RunFlags, units_of
from comparisons.cli.tables import Source
from comparisons.outline import Origin
from comparisons.outputs import text
from comparisons.outputs.folder import REPORT, WORKBOOK, Folder
from frequentist.api import AnyFit
from heterofit import OrdinalMixture
from heterofit.errors import ArgumentError, InputError, hushed
from heterofit.findings import Finding
from heterofit.runtime import shell
from heterofit.storage import saved_engine

log = logging.getLogger("heterofit")
Options = dict[str, Any]
"""A command's own flags, as keyword arguments."""
_LINES = text.LINES - 5
"""The rest are for news of progress."""
_CLOSING = 13


@dataclass
class Run:
    """The first screen is printed as far as it is known, so that the answer need not wait."""

    command: Callable[..., None]
    flags: RunFlags
    of_file: list[Finding] = field(default_factory=list)
    """These stand with the other warnings, unless the run fails first."""
    _shown: set[Finding] | None = None

    def __enter__(self) -> Self:
        if self.flags.full and self.flags.json:
            raise ArgumentError("--full does nothing with --json, which has everything.")
        if self.flags.out:
            Folder(self.flags.out, self.flags.overwrite)  # it may be refused, so try it now
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if self._shown is None:
            log_findings(self.of_file)
        if kind is KeyboardInterrupt:
            log.info("The run was interrupted.")
            sys.exit(130)

    def source(self, file: str, layout: FileFlags) -> Source:
        return Source(file, layout, self.of_file)

    def through(
        self, door: Callable[..., Any], table: Any, arguments: Options, **more: Any
    ) -> None:
        """Analyse what a front door chooses."""
        with hushed():
            chosen = door(table, **arguments)
        self.analyse(chosen, **more)

    def analyse(self, subject: Any, **options: Any) -> None:
        with logged_warnings():
            analyse(
                subject, on_progress=self.hear, _origin=self.origin(), **self.asked(), **options
            )

    def asked(self) -> Options:
        """What the shared flags ask of ``analyse``."""
        flags = self.flags
        return {
            "engine": flags.engine.value,
            "title": flags.title,
            "units": units_of(flags.units),
            "out": flags.out,
            "overwrite": flags.overwrite,
            "seed": flags.seed,
            "bootstrap": flags.bootstrap,
            "draws": flags.draws,
            "chains": flags.chains,
            "target_accept": flags.target_accept,
        }

    def arguments(self) -> list[str]:
        """Those that repeat the run."""
        return sys.argv[1:]

    def origin(self) -> Origin:
        keywords = frozenset(inspect.signature(self.command).parameters)
        return Origin(keywords, shell.commands("heterofit", self.arguments()), tuple(self.of_file))

    def hear(self, progress: Progress) -> None:
        if progress.stage == "sampling" and not progress.task:
            log.info("Fitting the Bayesian model%s.", progress.part and f" for {progress.part}")
        elif progress.analysis is not None and progress.stage == "fitted":
            self._open(progress.analysis, progress.folder)
        elif progress.analysis is not None:
            self._close(progress.analysis, progress.folder)

    def _open(self, analysis: Analysis, folder: Path | None) -> None:
        if not (self.flags.json or self.flags.full):
            print(text.opening(analysis.report, _LINES - _CLOSING - 1), end="\n\n", flush=True)
            self._shown = set(analysis.findings)
        if folder is not None:
            log.info("The report so far is %s.", folder / REPORT)

    def _close(self, analysis: Analysis, folder: Path | None) -> None:
        if analysis.cancelled and isinstance(sys.exception(), InputError):
            return  # whose message is the last word
        outline, shown, self._shown = analysis.report, self._shown, set(analysis.findings)
        if self.flags.json:
            print(analysis.to_json(), flush=True)
        elif self.flags.full:
            print(text.everything(outline), flush=True)
        elif shown is None:
            print(text.first_screen(outline, _pointer(folder), _LINES), flush=True)
        else:
            later = [found for found in analysis.findings if found not in shown]
            print(text.closing(outline, later, _pointer(folder), _CLOSING), flush=True)
        # Someone who has sent the results elsewhere should still see what puts them in doubt.
        if self.flags.json or (sys.stderr.isatty() and not sys.stdout.isatty()):
            log_findings(analysis.findings, spelt=True)
        if folder is not None and (self.flags.json or self.flags.full):
            log.info("Wrote the plots, tables and fits to %s. Open %s there.", folder, REPORT)


runner = ContextVar[Callable[[Callable[..., None], RunFlags], Run]]("runner", default=Run)
"""The page puts its own here. It runs these same commands, and so gives the same figures."""


def start(command: Callable[..., None], flags: RunFlags) -> Run:
    return runner.get()(command, flags)


def _pointer(folder: Path | None) -> str:
    if folder is None:
        return "--full prints everything, and --out DIR writes the report and the workbook."
    return f"The report is {folder / REPORT}, beside {WORKBOOK}. --full prints everything."


def load_fit(path: str) -> "AnyFit | AnyPosterior":
    """A saved fit from either engine."""
    return bayesmodels.load(path) if saved_engine(path) == "bayes" else frequentist.load(path)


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


def checks_of(model: OrdinalMixture) -> list[str]:
    """Those that a survey's model allows."""
    data = model.data
    plain = model.cutpoints == "shared" and not data.structure.groups_items
    several = len(data.items) > 1
    allowed = {
        "proportional_odds": plain and model.link == "logit",
        "partition_change": data.form.covariates + data.form.of_items,
        "trait": several,
        "goodness_of_fit": several and (data.answers >= 0).all(axis=1).any(),
        "pair_residuals": several,
    }
    return [name for name, allows in allowed.items() if allows] or ["proportional_odds"]
