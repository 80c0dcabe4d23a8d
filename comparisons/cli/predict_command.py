"""The flags of ``heterofit predict``. It imports the rest only when it runs."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from comparisons.cli import options as shared
from comparisons.cli.options import FileFlags, with_flags


@with_flags
def predict(
    fit: Annotated[
        str, Argument(metavar="FIT", help="A saved fit; or, with --value, a table of L, M and S.")
    ],
    file: shared.File,
    subject: Annotated[
        str | None,
        Option(help="new (the default), known or population; for an LMS table, the column of ids."),
    ] = None,
    centiles: shared.Centiles = None,
    given: Annotated[
        str | None,
        Option(metavar="FILE", help="The subjects' other visits, or a new site's controls."),
    ] = None,
    value: Annotated[
        str | None, Option(metavar="COL", help="For an LMS table: your measurements.")
    ] = None,
    age: Annotated[
        str | None, Option(metavar="COL", help="Your ages, in its units (named as its own).")
    ] = None,
    by: Annotated[str | None, Option(metavar="A,B", help="Your groups (likewise).")] = None,
    family: Annotated[
        str | None, Option(help="With a column T: bct (the default) or bcpe.")
    ] = None,
    restricted: Annotated[
        bool, Option("--restricted", help="Follow WHO's rule beyond 3 SD, as for weights.")
    ] = False,
    chart: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the rows on the chart: PNG, SVG or PDF.")
    ] = None,
    sd_lines: Annotated[
        str | None, Option(metavar="-2,0,2", help="Its lines, in place of centiles.")
    ] = None,
    log: Annotated[bool, Option("--log", help="Give it a logarithmic axis.")] = False,
    xlim: Annotated[str | None, Option(metavar="LOW,HIGH", help="The ages to show.")] = None,
    ylim: Annotated[str | None, Option(metavar="LOW,HIGH", help="The values to show.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write here, not to stdout.")] = None,
    overwrite: shared.Overwrite = False,
    json: shared.Json = False,
    *,
    layout: FileFlags,
) -> None:
    """Give z-scores or cluster memberships for new rows, as CSV."""
    from comparisons.cli import predicting
    from comparisons.cli.tables import Source

    visits = None if given is None else Source(given, layout)
    growth = {"subject": subject, "centiles": shared.probabilities(centiles), "given": visits}
    table: dict[str, Any] = {"value": value, "age": age, "by": shared.split(by), "family": family}
    table |= {"restricted": restricted or None}
    texts = {"sd-lines": sd_lines, "xlim": xlim, "ylim": ylim}
    z, xs, ys = (shared.numbers(flag, text) for flag, text in texts.items())
    style = {"z": z, "log": log or None, "xlim": xs, "ylim": ys}
    asked = predicting.Request(growth, table, style, chart)
    predicting.run(fit, Source(file, layout), asked, out, overwrite, json)
