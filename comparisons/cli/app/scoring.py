"""In a worker: a new child or respondent against a result, by the code of ``heterofit predict``."""

import logging
import logging.handlers
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comparisons.cli import predicting
from comparisons.cli.app.looking import source_of
from comparisons.cli.app.questions import Options
from comparisons.cli.app.shelf import Run, write_record
from comparisons.cli.options import FileFlags, probabilities
from comparisons.cli.running import load_fit
from comparisons.cli.tables import Source
from comparisons.outline import Outline
from comparisons.outputs.folder import csv_text
from heterofit import GrowthCurve, OrdinalMixture
from heterofit.errors import ArgumentError
from heterofit.formula.expressions import columns_in
from heterofit.growth.chart_grid import ChartGrid
from heterofit.reporting.sections import cell_text
from heterofit.reporting.text import number
from heterofit.runtime.files import write_all
from heterofit.tables.columns import encode

_FEW = 4
"""A column of numbers with no more values than this is offered as a choice."""
_ROWS = 200
Entry = dict[str, Any]
"""A field's ``name``, its ``unit``, and its ``choices`` unless it takes a number."""


def fields_of(outline: Outline) -> list[Entry]:
    """What must be known of a newcomer. Labs have nothing to be scored against."""
    model = outline.model if outline.results else None
    if isinstance(model, GrowthCurve):
        data, grid = model.data, ChartGrid.of(model.data)
        measured, site = columns_in(data.response.node), data.sites.column if data.sites else None
        names = [*filter(None, [grid.x]), *grid.by, *grid.held]
        found = {name: _choices(data.mask.rows[name], name in (*grid.by, site)) for name in names}
        found |= dict.fromkeys(filter(None, [grid.x, *measured]))
    elif isinstance(model, OrdinalMixture):
        form, rows = model.data.form, model.data.mask.rows
        found = {name: _choices(rows[name], False) for name in form.covariates if name != form.item}
        for item in model.data.questions.names:
            found[_heading(form, item)] = model.data.scale.of_item(item).levels
    else:
        return []
    units = outline.display.units
    return [{"name": name, "unit": units.get(name), "choices": own} for name, own in found.items()]


def _choices(column: pd.Series, labels: bool) -> list[Any] | None:
    numeric = column.dtype.kind in "iuf" and not labels and column.nunique() > _FEW
    return None if numeric else encode(column.dropna())[1].tolist()


def _heading(form: Any, item: Any) -> str:
    return f"{form.item} {item}" if form.answer else str(item)


@dataclass(frozen=True)
class _Typed(Source):
    table: pd.DataFrame = field(default_factory=pd.DataFrame)

    def load(self, **options: Any) -> pd.DataFrame:
        return self.table


def score_one(run: Run, engine: str, texts: Sequence[str], folder: Path) -> None:
    """``texts`` has for each field a number, or the place of a choice."""
    fields = run.screen["newcomer"]
    row = {own["name"]: _value(own, text) for own, text in zip(fields, texts, strict=True)}
    table = pd.DataFrame([row])
    model = load_fit(str(_saved(run, engine))).model if run.request.name == "ordinal" else None
    if isinstance(model, OrdinalMixture):
        form, items = model.data.form, model.data.questions.names
        if all(pd.isna(row[_heading(form, item)]) for item in items):
            raise ArgumentError("Give at least one answer.")
        if form.answer:
            answers = [row[_heading(form, item)] for item in items]
            table = pd.DataFrame(row | {str(form.item): items, form.answer: answers})
        lacking = [name for name in form.items if name not in table]
        table = table.assign(**dict.fromkeys(lacking, np.nan))
        table = table.assign(**{form.subject: 1}) if form.subject else table
    _score(run, engine, _Typed("", FileFlags(), table=table), folder, list(texts))


def _value(entry: Entry, text: str) -> Any:
    try:
        if not text:
            return np.nan
        return float(text) if entry["choices"] is None else entry["choices"][int(text)]
    except (ValueError, IndexError):
        raise ArgumentError(f"{entry['name']} cannot be {text!r}.") from None


def score_file(run: Run, engine: str, file: Path, options: Options, folder: Path) -> None:
    _score(run, engine, source_of(file, options), folder, None)


def _saved(run: Run, engine: str) -> Path:
    return run.results / f"{engine}.heterofit"


def _score(run: Run, engine: str, source: Source, folder: Path, typed: list[str] | None) -> None:
    request, chart = run.request, folder / "chart.png"
    centiles = probabilities(request.options.get("centiles"))
    asked = predicting.Request(
        {"centiles": centiles}, {}, {}, chart if request.name == "growth" else None
    )
    with _said() as notes:
        table = predicting.from_fit(str(_saved(run, engine)), source, asked)
    write_all(folder, {"scores.csv": csv_text(table).encode("utf-8-sig")})
    shown = table.head(_ROWS).reset_index(allow_duplicates=True, drop=typed is not None)
    content = {
        "engine": engine,
        "typed": typed,
        "notes": notes,
        "count": len(table),
        "chief": _chief(table.iloc[0], request.name) if len(table) == 1 else {},
        "columns": [str(name) for name in shown],
        "rows": [list(map(_shown, row)) for row in shown.astype(object).to_numpy()],
        "chart": chart.exists(),
    }
    write_record(folder / "scores.json", content)


def _chief(row: pd.Series, question: str) -> dict[str, str]:
    """What one newcomer's row comes to. A chart's last z is of the measurement itself."""
    if question == "ordinal":
        if pd.isna(row["cluster"]):
            return {}
        return {
            "cluster": str(int(row["cluster"])),
            "probability": cell_text(row.iloc[1:].max(), 2),
        }
    scores = [name for name in row.index if f"{name[:-1]}centile" in row and name.endswith("z")]
    if not scores or pd.isna(z := row[scores[-1]]):
        return {}
    centile = row[f"{scores[-1][:-1]}centile"]
    shown = "under 0.1" if centile < 0.1 else "over 99.9" if centile > 99.9 else f"{centile:.1f}"
    return {"z": cell_text(z, 2), "centile": shown}


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is pd.NA else number(value)


@contextmanager
def _said() -> Iterator[list[str]]:
    """What the command would write to stderr."""
    log, lines = logging.getLogger("heterofit"), list[str]()
    log.addHandler(handler := logging.handlers.BufferingHandler(10**6))
    log.setLevel(logging.INFO)
    try:
        yield lines
        lines += dict.fromkeys(record.getMessage() for record in handler.buffer)
    finally:
        log.removeHandler(handler)
