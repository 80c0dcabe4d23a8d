"""The variance command without a formula."""

from collections.abc import Sequence
from typing import Any

from comparisons.cli.options import Engine
from comparisons.cli.running import Options, Run
from frequentist import ring_test
from heterofit.errors import ArgumentError
from heterofit.runtime.notes import hushed


def check_flags(formula: str | None, door: Options, explicit: Options) -> None:
    """Those of the front door and those of a model of one's own do not mix."""
    if formula is None and None in (door["value"], door["lab"]):
        raise ArgumentError("Name the columns with --value and --lab, or give a --formula.")
    for name, given in (explicit if formula is None else door).items():
        if given is not None:
            why = "needs --formula" if formula is None else "does nothing with --formula"
            raise ArgumentError(f"--{name.replace('_', '-')} {why}.")


def analyse(
    run: Run, table: Any, arguments: Options, posterior: Options, checks: Sequence[str] = ()
) -> None:
    with hushed():
        ring = ring_test(table, **arguments, seed=run.flags.seed)
    method = None if run.flags.engine == Engine.bayes else "calibrated"
    run.analyse(ring.best.model, {"method": method}, posterior, checks, ring)
