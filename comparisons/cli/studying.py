"""The course of ``heterofit study``."""

import json
import logging
import re
import runpy
import sys
from pathlib import Path
from typing import Any

from comparisons.catalogue import NAMES, builtin_study, study_from_fit
from comparisons.cli.notices import logged_warnings
from comparisons.cli.options import split
from comparisons.cli.running import load_fit
from comparisons.outputs.content import json_rows
from comparisons.outputs.folder import REPORT, csv_text
from comparisons.studies import report
from comparisons.studies.results import load_study
from comparisons.studies.store import writing
from comparisons.studies.study import Study
from heterofit.errors import ArgumentError, FileError
from heterofit.runtime.files import write_all

log = logging.getLogger("heterofit")


def find(name: str, methods: list[str] | None, bootstraps: int | None, size: str | None) -> Study:
    settings: dict[str, Any] = {} if bootstraps is None else {"bootstraps": bootstraps}
    is_fit = name not in NAMES and Path(name).is_file()
    if size is not None and not is_fit:
        raise ArgumentError("--size changes the design of a saved fit. Other studies take --where.")
    path, _, variable = name.rpartition(":")
    if path.endswith(".py"):
        if not Path(path).is_file():
            raise FileError(f"There is no file {path}.")
        found = runpy.run_path(path).get(variable)
        if not isinstance(found, Study) or settings:
            raise ArgumentError(
                f"{path} must define a Study named {variable}, with its own settings."
            )
        return found
    if is_fit:
        try:
            sizes = None if size is None else [float(entry) for entry in split(size) or [""]]
        except ValueError:
            raise ArgumentError(f"--size takes multiples, as in 0.5,1,2, not {size!r}.") from None
        return study_from_fit(load_fit(name), methods, size=sizes, **settings)
    return builtin_study(name, **settings)


def run(
    study: Study,
    out: Path,
    replicates: int | None,
    where: list[str],
    as_json: bool,
    options: dict[str, Any],
) -> None:
    if replicates is None:
        raise ArgumentError("Say how many replicates to run, as in --replicates 200.")
    chosen: dict[str, list[str]] = {}
    for text in where:
        name, _, values = text.partition("=")
        if not values:
            raise ArgumentError(f"--where takes NAME=VALUE, such as n=15, not {text!r}.")
        chosen.setdefault(name.strip(), []).extend(split(values) or [])
    try:
        with logged_warnings(None if as_json else []):  # the text has them
            results = study.run(out, replicates, where=chosen, **options)
    except KeyboardInterrupt:
        log.info("Interrupted. What has finished is in %s; the same command resumes.", out)
        sys.exit(130)
    summary, failures = results.summary(), results.failures
    if as_json:
        tables = {"summary": summary, "failures": failures, "findings": results.findings}
        rows = {name: json_rows(table.set_index("method")) for name, table in tables.items()}
        print(json.dumps(rows, indent=2))
    else:
        print(results)
    with logged_warnings():
        images = report.images(results.inference)
    plots = {f"{re.sub(r'[^A-Za-z0-9_-]', '_', name)}.png": png for name, png in images.items()}
    table = csv_text(summary.set_index("method")).encode("utf-8-sig")
    page = report.page(results.inference, images)
    with writing(out):
        write_all(out, {"summary.csv": table, **plots, REPORT: page})
    log.info("Wrote report.html, summary.csv and the plots to %s.", out)


def replay(study: Study, out: Path, seed: int, methods: list[str] | None) -> None:
    """By default, the methods that failed or did not converge on that replicate."""
    records = [record for record in load_study(out).inference.records if record["seed"] == seed]
    if not records:
        raise ArgumentError(f"No replicate in {out} has the seed {seed}.")
    troubled = [record["method"] for record in records if record["status"] != "ok"]
    for name in methods or troubled or [record["method"] for record in records]:
        print(f"{name}, {records[0]['condition']}, replicate {records[0]['replicate']}", flush=True)
        print(study.replay(records[0]["condition"], seed, name), end="\n\n")
