"""An outline as JSON."""

import json
from typing import Any

import pandas as pd

from comparisons.outline import Outline
from heterofit.findings import Finding, notes_of
from heterofit.reporting.agreement import measures
from heterofit.reporting.report import Report


def json_text(outline: Outline) -> str:
    return json.dumps(_content(outline), indent=2, allow_nan=False, default=str)


def _content(outline: Outline) -> dict[str, Any]:
    bearing, display = outline.bearing, outline.display
    content: dict[str, Any] = {
        "title": outline.headline.title,
        "units": dict(display.units),
        "answer": " ".join(outline.headline.answer),
        "findings": list(map(_finding, outline.findings)),
        "second_engine": {
            "sentence": outline.second_engine,
            "changes_answer": bearing.changes if bearing else None,
            "believe": bearing.believe if bearing else None,
        },
        "methods": outline.methods.paragraphs[0],
        "references": list(outline.methods.paragraphs[1:]),
    }
    tables = (outline.overview.tables() if outline.overview else {}) | outline.exports
    content |= _results(outline, outline) if outline.results else _without_results(outline)
    content |= {name: json_rows(table) for name, table in tables.items()}
    content |= {name: _results(own, outline) for name, own in outline.companions.items()}
    return content


def _without_results(outline: Outline) -> dict[str, Any]:
    content: dict[str, Any] = {"model": None, "left_out": json_rows(outline.left_out.to_frame())}
    content["file_warnings"] = notes_of(outline.for_user(outline.origin.findings))
    parts = {name: _content(part) for name, part in outline.parts.items()}
    return content | ({"analytes": parts} if parts else {})


def _finding(found: Finding) -> dict[str, Any]:
    remedy = found.remedy
    return {
        "code": found.code,
        "severity": found.severity,
        "about": found.about,
        "facts": _finite(found.facts),
        "sentence": found.sentence,
        "advice": found.advice,
        "remedy": remedy and {"stage": remedy.stage, "options": _finite(remedy.options)},
    }


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so those become null."""
    return json.loads(json.dumps(value, default=_plain), parse_constant=lambda _: None)


def _plain(value: Any) -> Any:
    return list(value) if type(value) is range else str(value)


def _results(outline: Outline, whole: Outline) -> dict[str, Any]:
    """Of the analysis itself or of a companion, whose remedies are for the whole."""
    model, pair, door = outline.model, outline.pair, outline.door
    content: dict[str, Any] = {"model": model.kind, **model.recipe.arguments, "n_obs": model.n_obs}
    content["left_out"] = json_rows(model.left_out.to_frame())
    content["column_labels"] = model.column_labels
    content["file_warnings"] = notes_of(whole.for_user(outline.origin.findings))
    for result, report in zip(outline.results, outline.reports, strict=True):
        content[result.engine] = _described(report, notes_of(whole.for_user(report.findings)))
    for extra in outline.extras:
        rows = json_rows(extra.table)
        content[extra.name] = rows if extra.fields is None else {**extra.fields, "table": rows}
    if pair is not None:
        explanation, found = " ".join(pair.explanation()), pair.agreement()
        content["comparison"] = {"agrees": pair.agrees, "explanation": explanation}
        content["comparison"] |= {"table": json_rows(pair.table)} | (
            measures(found) if found else {}
        )
    of_choice = notes_of(whole.for_user(door.findings if door else ()))
    if verdict := pair.verdict() if pair else outline.reports[0].verdict():
        content["verdict"] = " ".join([*of_choice, *verdict])
    if door is not None:
        content["choice"] = {"reasons": door.choice.reasons, "call": door.choice.call}
        content["choice"] |= {"table": json_rows(door.choice.table), "warnings": of_choice}
        for name, check in door.checks().items():
            rows = json_rows(check.table)
            content[name] = {"passed": check.passed, "sentence": check.sentence, "table": rows}
    return content


def _described(report: Report, notes: tuple[str, ...]) -> dict[str, Any]:
    inference = report.inference
    content = {
        "settings": inference.settings,
        "converged": inference.converged,
        **report.measures(),
    }
    content |= {"finding": " ".join(report.sentences()), "uncertainty": report.uncertainty()}
    tables = {name: json_rows(table) for name, table in report.tables().items()}
    return content | {"warnings": notes} | tables


def json_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows as objects, with null for NaN and infinity."""
    flat = table.reset_index(allow_duplicates=True).astype(object)
    flat = flat.where(flat.notna() & ~flat.isin([float("inf"), float("-inf")]), None)
    names = [str(name) for name in flat.columns]
    return [dict(zip(names, row, strict=True)) for row in flat.to_numpy().tolist()]
