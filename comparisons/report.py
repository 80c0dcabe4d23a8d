"""One self-contained page for a reader who does not run Python."""

import base64
import platform
from collections.abc import Collection, Hashable, Mapping
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict

import jinja2
import pandas as pd

from bayesmodels import sensitivity
from bayesmodels.prior_distributions import overridden
from bayesmodels.results import Posterior
from comparisons.analysis import Analysis
from heterofit.errors import FileError
from heterofit.ordinal.outcomes import by_cluster
from heterofit.reporting.text import call_text, fit_text, model_text, number, printable
from heterofit.results import Result
from heterofit.runtime.files import atomic_write
from heterofit.tables.codebook import by_question
from heterofit.version import __version__

_ROWS = 200
_CAPTIONS = {
    "unit_sd": "The SD of each unit. A smaller SD means more consistent results.",
    "day_to_day_unit_sd": "The same for each unit's daily means.",
    "values": "Every value, coloured by its unit's group. A unit's days stand side by side.",
    "precision": "How repeatability and reproducibility change with the level.",
    "residuals": "What the model leaves unexplained.",
    "mandel": "Mandel's h (is a unit's level unusual?) and k (is its spread?), with their limits.",
    "path": "Units merge into groups as λ grows; the lowest modified BIC picks the grouping.",
    "criterion": "The criterion for each number of groups; lower is better.",
    "coclustering": "Dark cells are pairs of units that very probably share a group.",
    "chart": "The reference chart. Each line has the stated percentage of measurements below it.",
    "sd": "How widely single measurements scatter, and how well that is known.",
    "bands": "How well the centiles themselves are known, by each method.",
    "profiles": "The answers that a member of each cluster tends to give.",
    "heatmap": "Blue marks the items on which a cluster answers above the average, and red below.",
    "table": "Each row is a subject and each column an item. The model treats a block as one.",
    "together": "Dark cells are pairs of items that very probably share a cluster.",
    "scores": "Answers with the same score are not told apart by anything in the model.",
    "membership": "How the covariates change the odds of each cluster, before any answer is known.",
    "choice": "The candidates. Where a curve levels off, more clusters add little.",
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


def render(analysis: Analysis, commands: Mapping[str, str] | None = None) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("comparisons", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    model, pair = analysis.model, analysis.pair
    checks = [check.sentence for check in analysis.checks.values()]
    ring = _ring(analysis, checks) if analysis.verdicts else None
    page = environment.get_template("report.html").render(
        model=model,
        size=model.data.size,
        finding=analysis.results[0].report.finding() + checks,
        ring=ring,
        reasons=analysis.choice.reasons if analysis.choice else (),
        classes=_classes(analysis),
        outcomes=None if analysis.outcomes is None else _table(by_cluster(analysis.outcomes)),
        chart_table=_table(analysis.chart_table()) if model.kind == "growth" else None,
        caveat=pair.caveat() if pair else None,
        explanation=pair.explanation() if pair else None,
        side_by_side=_table(pair.shown()) if pair and len(pair.shown()) else None,
        level=f"{100 * pair.level:g}" if pair else "95",
        notes=[*analysis.file_notes, *analysis.notes, *_on_priors(analysis)],
        questions=by_question(model.column_labels),
        figures={
            name: {"caption": _CAPTIONS[name], "data": base64.b64encode(image).decode()}
            for name, image in analysis.images.items()
        },
        engines=[_engine(result, ring["tables"] if ring else ()) for result in analysis.results],
        left_out=_table(model.left_out.to_frame()),
        commands=commands or {},
        code=_code(analysis),
        versions=_versions(analysis),
    )
    return printable(page)


class _Table(TypedDict):
    corner: Hashable
    columns: list[str]
    numeric: list[bool]
    rows: list[tuple[Hashable, list[str]]]
    hidden: int


class _Engine(TypedDict):
    title: str
    finding: list[str]
    remarks: list[str]
    tables: dict[str, _Table]


class _Answer(TypedDict):
    question: str
    paragraphs: list[str]
    groups: _Table


class _Ring(TypedDict):
    answers: list[_Answer]
    checks: list[str]
    tables: dict[str, _Table]


def _ring(analysis: Analysis, checks: list[str]) -> _Ring:
    from comparisons.variance.report import groups, standard_tables
    from heterofit.variance.report import standard_checks

    parts: list[Any] = [analysis, analysis.day_to_day]
    inference = parts[0].results[0].inference
    return {
        "answers": [
            {
                "question": question,
                "paragraphs": said,
                "groups": _table(groups(part.fit, part.posterior)),
            }
            for (question, said), part in zip(analysis.verdicts.items(), parts, strict=False)
        ],
        "checks": standard_checks(inference) + checks,
        "tables": {title: _table(t) for title, t in standard_tables(inference).items()},
    }


def _on_priors(analysis: Analysis) -> list[str]:
    """It is no fault of the fit, but a reader should not have to scroll for it."""
    remark = sensitivity.remark(analysis.posterior.inference) if analysis.posterior else ""
    return [f"Bayesian fit: {remark}"] if remark else []


def _classes(analysis: Analysis) -> dict[str, Any] | None:
    if analysis.classes is None:
        return None
    from frequentist.doors.classes import KEY, candidates

    return {"table": _table(candidates(analysis.classes)), "key": KEY}


def _engine(result: Result, shown: Collection[str]) -> _Engine:
    report, how = result.report, result.report.how()
    estimates = result.estimates().drop(result.model.data.minor_terms)
    tables = report.highlights() | {"Estimates with 95% intervals": estimates}
    if isinstance(result, Posterior):
        tables |= {"Priors": result.priors.table, "Diagnostics": result.diagnostics().table}
        if result.inference.sample.log_priors:
            tables["Dependence on the priors"] = result.prior_sensitivity().table.round(2)
    return {
        "title": how[0].upper() + how[1:],
        "finding": report.finding(),
        "remarks": [report.uncertainty(), report.quality()],
        "tables": {
            title: _table(table)
            for title, table in tables.items()
            if title not in shown and len(table)
        },
    }


def _table(table: pd.DataFrame) -> _Table:
    shown = table.head(_ROWS)
    if isinstance(shown.index, pd.MultiIndex):
        labels = [", ".join(map(number, label)) for label in shown.index]
        shown = shown.set_axis(pd.Index(labels, name=", ".join(map(str, shown.index.names))))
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
    model, fit, posterior = analysis.model, analysis.fit, analysis.posterior
    lines = ["import heterofit, frequentist, bayesmodels", ""]
    if analysis.choice is not None:
        lines.append(analysis.choice.call)
    else:
        lines.append(
            fit_text(model, fit.inference.settings) if fit else f"model = {model_text(model)}"
        )
    if fit is not None and (run := fit.inference.bootstrap) is not None:
        lines.append(f"fit = fit.bootstrap({run.replicates}, seed={run.seed})")
    if posterior is not None:
        settings = {**posterior.inference.settings, "priors": overridden(posterior.priors) or None}
        first = (
            "model" if posterior.inference.sample.own is None else "model, pymc_model=your_model"
        )
        lines.append(f"posterior = {call_text('bayesmodels.fit', first, settings)}")
    return "\n".join(lines)


def _versions(analysis: Analysis) -> str:
    names = ["numpy", "pandas", "numba"]
    if analysis.posterior is not None:
        names += ["pymc", "nutpie"]
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in names)
    return f"heterofit {__version__} on Python {platform.python_version()}, {libraries}"
