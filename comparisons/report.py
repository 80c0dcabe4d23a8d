"""One self-contained page for a reader who does not run Python."""

import base64
import platform
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

import heterofit
from comparisons.analysis import Analysis
from heterofit.errors import FileError
from heterofit.reporting.display import number, printable
from heterofit.runtime.files import atomic_write

_ROWS = 200
_CAPTIONS = {
    "unit_sd": "The SD of each unit. A smaller SD means more consistent results.",
    "residuals": "What the model leaves unexplained.",
    "mandel": "Mandel's h (is a unit's level unusual?) and k (is its spread?), with their limits.",
    "path": "Units merge into groups as λ grows; the lowest modified BIC picks the grouping.",
    "criterion": "The criterion for each number of groups; the lowest wins.",
    "coclustering": "Dark cells are pairs of units that very probably share a group.",
    "chart": "The reference chart. Each line has the stated percentage of measurements below it.",
    "sd": "How widely single measurements scatter, and how well that is known.",
    "bands": "How well the centiles themselves are known, by each method.",
    "profiles": "The answers that a member of each cluster tends to give.",
    "effects": "Right of the line, a covariate goes with higher answers; left of it, lower.",
    "certainty": "Subjects at the right-hand end clearly belong to their cluster.",
    "criteria": "Criteria for choosing the number of clusters; the lowest is preferred.",
    "qq": "Points near the line mean that the errors are close to normal.",
    "worm": "A worm that leaves its limits shows where the chart misses the data.",
}


def write_page(analysis: Analysis, path: str | PathLike[str], overwrite: bool) -> None:
    if Path(path).exists() and not overwrite:
        raise FileError(f"{path} exists. Choose another name, or pass overwrite=True.")
    page = render(analysis)
    with atomic_write(path) as file:
        file.write(page.encode("utf-8", "replace"))


def render(analysis: Analysis, command: str | None = None) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("comparisons", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    model, comparison = analysis.model, analysis.comparison
    page = environment.get_template("report.html").render(
        model=model,
        size=model._size(),
        finding=analysis.results[0]._finding() + [c.sentence for c in analysis.checks.values()],
        agrees=comparison.agrees if comparison else None,
        explanation=comparison._verdict() + comparison._reasons() if comparison else None,
        side_by_side=_table(comparison._shown()) if comparison else None,
        level=f"{100 * comparison.level:g}" if comparison else "95",
        notes=analysis.notes,
        figures=[
            {"caption": _CAPTIONS[name], "data": base64.b64encode(image).decode()}
            for name, image in analysis.images.items()
        ],
        engines=[_engine(result) for result in analysis.results],
        left_out=_table(model.left_out.to_frame()),
        command=command,
        code=_code(analysis),
        versions=_versions(analysis),
    )
    return printable(page)


def _engine(result: Any) -> dict[str, Any]:
    tables = result._highlights() | {"Estimates with 95% intervals": result.estimates()}
    if result.engine == "bayes":
        tables |= {"Priors": result.priors.table, "Diagnostics": result.diagnostics().table}
    return {
        "title": result._how()[0].upper() + result._how()[1:],
        "finding": result._finding(),
        "remarks": [result._uncertainty(), result._quality()],
        "tables": {title: _table(table) for title, table in tables.items()},
    }


def _table(table: pd.DataFrame) -> dict[str, Any]:
    shown = table.head(_ROWS)
    cells = shown.astype(object).to_numpy()
    return {
        "corner": shown.index.name or "",
        "columns": [str(column) for column in shown.columns],
        "numeric": [pd.api.types.is_numeric_dtype(dtype) for dtype in shown.dtypes],
        "rows": [(i, list(map(number, row))) for i, row in zip(shown.index, cells, strict=True)],
        "hidden": len(table) - len(shown),
    }


def _code(analysis: Analysis) -> str:
    """Python that repeats the run, given the table."""

    def call(function: str, first: str, arguments: dict[str, Any]) -> str:
        given = [f"{name}={value!r}" for name, value in arguments.items() if value is not None]
        return f"{function}({', '.join([first, *given])})"

    model, fit, posterior = analysis.model, analysis.fit, analysis.posterior
    arguments = {name: value for name, value in model._arguments.items() if name != "formula"}
    made = call(f"heterofit.{type(model).__name__}", f"{model.formula!r}, table", arguments)
    lines = ["import heterofit, frequentist, bayesmodels", "", f"model = {made}"]
    if fit is not None:
        lines.append(f"fit = {call('frequentist.fit', 'model', fit._settings)}")
        if (run := fit._bootstrap) is not None:
            lines.append(f"fit = fit.bootstrap({run.replicates}, seed={run.seed})")
    if posterior is not None:
        settings = posterior._settings | {"priors": posterior.priors._overrides() or None}
        lines.append(f"posterior = {call('bayesmodels.fit', 'model', settings)}")
    return "\n".join(lines)


def _versions(analysis: Analysis) -> str:
    names = ["numpy", "pandas", "numba"] + ["pymc", "nutpie"] * (analysis.posterior is not None)
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in names)
    return f"heterofit {heterofit.__version__} on Python {platform.python_version()}, {libraries}"
