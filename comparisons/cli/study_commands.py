"""The commands that run simulation studies. Each imports what it needs only when it runs."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from comparisons.cli import options as shared
from comparisons.cli.options import FileFlags, with_flags


def study(
    name: Annotated[
        str,
        Argument(
            help="variance, growth or ordinal, each also with -coverage or -calibration; "
            "variance-ring; growth-centiles; growth-censored; growth-censored-calibration; "
            "ordinal-application; ordinal-classes-calibration; "
            "ordinal-family-calibration; derived-coverage; a saved fit to simulate from; or "
            "FILE.py:NAME of your own Study."
        ),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Where results go. A run there is resumed.")],
    replicates: Annotated[int | None, Option(metavar="N", help="For each condition.")] = None,
    where: Annotated[
        list[str] | None, Option(metavar="NAME=A,B", help="Only these conditions; may be repeated.")
    ] = None,
    methods: Annotated[str | None, Option(metavar="A,B", help="Only these methods.")] = None,
    bootstraps: Annotated[int | None, Option(metavar="N", help="In each replicate (200).")] = None,
    size: Annotated[
        str | None, Option(metavar="0.5,1,2", help="Multiples of a saved fit's labs or subjects.")
    ] = None,
    replay: Annotated[
        int | None, Option(metavar="SEED", help="Repeat the recorded replicate with this seed.")
    ] = None,
    seed: shared.Seed = 0,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    json: shared.Json = False,
) -> None:
    """Run a validation study, print its measures, and write a report."""
    from comparisons.cli import studying

    names = shared.split(methods)
    found = studying.find(name, names, bootstraps, size)
    if replay is not None:
        studying.replay(found, out, replay, names)
    else:
        options = {"seed": seed, "methods": names, "jobs": jobs, "scheduler": scheduler}
        studying.run(found, out, replicates, where or [], json, options)


@with_flags
def reproduce(
    paper: Annotated[str, Argument(help="variance, growth, ordinal or all.")],
    table: Annotated[
        list[int] | None, Option(metavar="N", help="Only this table; may be repeated.")
    ] = None,
    figure: Annotated[list[int] | None, Option(metavar="N", help="The same for a figure.")] = None,
    application: Annotated[
        bool, Option("--application", help="Only the real data, which need no simulation.")
    ] = False,
    quick: Annotated[bool, Option("--quick", help="Few replicates, and larger errors.")] = False,
    replicates: Annotated[int | None, Option(metavar="N", help="For each condition.")] = None,
    data: Annotated[
        str | None, Option(metavar="FILE", help="Your table, in place of data that are not public.")
    ] = None,
    formula: Annotated[
        str | None, Option(help="Its model: 'y ~ x + (1 | lab)', or for growth 'y ~ age'.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where the report goes. A run there is resumed.")
    ] = None,
    seed: shared.Seed = 0,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    json: shared.Json = False,
    *,
    layout: FileFlags,
) -> None:
    """Give a paper's tables and figures, ours beside the published, in one report."""
    from comparisons.cli import reproducing
    from comparisons.cli.tables import Source

    options: dict[str, Any] = {"table": table, "figure": figure, "application": application}
    options |= {"quick": quick, "replicates": replicates, "formula": formula}
    options |= {"seed": seed, "jobs": jobs, "scheduler": scheduler}
    reproducing.run(paper, None if data is None else Source(data, layout), out, json, options)
