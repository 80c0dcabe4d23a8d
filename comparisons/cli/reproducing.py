"""The course of ``heterofit reproduce``."""

import json
import logging
import sys
from pathlib import Path
from typing import Any

from comparisons.cli.tables import Source
from comparisons.outputs.content import json_rows
from comparisons.outputs.folder import REPORT
from comparisons.reproducing import MARKS, PAPERS, Reproduction, reproduce
from heterofit.errors import ArgumentError, check_choice
from heterofit.runtime.files import claim, write_all

log = logging.getLogger("heterofit")
PAGE = "published.md"
_OPENING = """# The papers' tables

`heterofit reproduce all` writes this page. It also writes a report for each paper, with every table
in the paper's layout, ours beside the published, and every figure. A simulated figure agrees if it
is within three Monte Carlo errors of the published one. [Studies](studies.md#the-papers) explains
the command, and [validation](validation.md) says what follows from the results.
"""


def run(
    paper: str, source: Source | None, out: Path | None, as_json: bool, options: dict[str, Any]
) -> None:
    check_choice("The paper", paper, (*PAPERS, "all"))
    if paper == "all" and (source or options["table"] or options["figure"]):
        raise ArgumentError("--table, --figure and --data belong to one paper. Name it.")
    out = out or Path("heterofit-output", "papers", "" if paper == "all" else paper)
    if paper == "all":
        claim(out, [f"{name}/{mark}" for name in PAPERS for mark in MARKS])
    data = source.read(options["formula"]) if source else None
    found: dict[str, Reproduction] = {}
    for name in PAPERS if paper == "all" else [paper]:
        folder = out / name if paper == "all" else out
        try:
            found[name] = reproduce(name, data=data, out=folder, **options)
        except KeyboardInterrupt:
            log.info("Interrupted. What has finished is in %s; the same command resumes.", out)
            sys.exit(130)
        if not as_json:
            print(found[name], end="\n\n", flush=True)
        log.info("Wrote %s, and the tables and figures beside it.", folder / REPORT)
    if as_json:
        print(json.dumps({name: json_rows(own.verdicts) for name, own in found.items()}, indent=2))
    if paper == "all":
        parts = [own.inference.markdown() for own in found.values()]
        write_all(out, {PAGE: "\n".join([_OPENING, *parts])})
