"""Sections as a self-contained page."""

import base64
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import jinja2

from heterofit.findings import Finding, spelt, statement
from heterofit.reporting import typesetting
from heterofit.reporting.sections import Section, Table
from heterofit.reporting.text import Point, number, printable

_ROWS, _COLUMNS = 200, 10
"""A table of more columns is set in parts, so that it fits on paper."""
_FOLDED = 60
_LETTERS = 100
"""A table no wider than this is not split, however many its columns."""


def plain_page(
    title: str,
    answer: Sequence[str],
    findings: Sequence[Finding],
    sections: Sequence[Section],
    images: Mapping[str, bytes],
) -> str:
    """For what is not the analysis of one model."""
    content = {"title": title, "answer": answer, "findings": findings, "sections": sections}
    return render("plain.html", unseen=lambda name: encoded(images[name]), **content)


def render(template: str, **content: Any) -> str:
    return printable(_environment().get_template(template).render(**content))


def encoded(image: bytes) -> str:
    return base64.b64encode(image).decode()


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("comparisons", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["point"] = lambda text: type(text) is Point
    environment.globals.update(
        statement=statement, advice=_advice, parts=_parts, ROWS=_ROWS, FOLDED=_FOLDED
    )
    return environment


def _advice(found: Finding) -> tuple[str, str, str]:
    """With what is to be typed set apart."""
    options = spelt(found.remedy) if found.remedy else ""
    return found.advice.rpartition(options) if options else (found.advice, "", "")


def _parts(table: Table) -> list[dict[str, Any]]:
    shown, numeric = table.shown(_ROWS), typesetting.numeric(table)
    labels = [
        list(map(number, label)) for label in shown.index.to_frame().astype(object).to_numpy()
    ]
    size = -(-len(numeric) // -(-len(numeric) // _COLUMNS))
    over, names = typesetting.spans(table), shown.columns.get_level_values(-1)
    width = sum(max(map(len, [str(names[k]), *shown.iloc[:, k]])) + 2 for k in range(len(names)))
    if over or width <= _LETTERS:  # columns under one heading stay together
        size = len(numeric)
    return [
        {
            "corners": [name or "" for name in shown.index.names],
            "spans": over,
            "columns": list(zip(names[own], numeric[own], strict=True)),
            "rows": list(zip(labels, shown.iloc[:, own].to_numpy(), strict=True)),
        }
        for own in (slice(start, start + size) for start in range(0, len(numeric), size))
    ]
