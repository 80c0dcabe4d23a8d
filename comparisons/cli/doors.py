"""The commands without a formula."""

from collections.abc import Sequence
from typing import Any

from comparisons.cli.options import Engine
from comparisons.cli.running import Options, Run
from frequentist import latent_classes, reference_chart, ring_test
from heterofit.errors import ArgumentError
from heterofit.runtime.notes import hushed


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
