"""The output folder of a command: saved fits, tables, plots and the report."""

import csv
import io
import re
from pathlib import Path
from typing import Any

import pandas as pd

from comparisons.analysis import Analysis
from heterofit.errors import FileError, listing
from heterofit.results import Result
from heterofit.runtime.files import atomic_write

_RECORD = ".heterofit-files"
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


class Folder:
    """Checked before the work starts, and filled as each result arrives."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self.path, self._written = path, list[str]()
        try:
            path.mkdir(parents=True, exist_ok=True)
            present = sorted(file.name for file in path.iterdir())
        except OSError as error:
            raise FileError(f"Cannot use {path} as a folder: {error.strerror}.") from None
        if present and not overwrite:
            raise FileError(
                f"{path} already holds {listing([n for n in present if n != _RECORD], 3)}. "
                "Choose another --out, or add --overwrite."
            )

    def keep(self, result: Result, prefix: str = "") -> None:
        """Save one engine's fit and tables at once, in case the next step is interrupted."""
        if not self._written:
            self._clear_earlier_run()
        result.save(self._claim(f"{prefix}{result.engine}.heterofit"))
        for name, table in result.report.tables().items():
            self.write(f"{prefix}{result.engine}_{name}.csv", csv_text(table).encode("utf-8-sig"))

    def finish(self, analysis: Analysis, command: str) -> None:
        from comparisons.report import render
        from heterofit.reporting.plotting import for_print

        tables = {"left_out": analysis.model.left_out.to_frame()}
        tables |= {name: check.table for name, check in analysis.checks.items()}
        if analysis.pair is not None:
            tables["comparison"] = analysis.pair.table
        if analysis.classes is not None:
            tables["candidates"] = analysis.classes.table.set_index(["structure", "clusters"])
        if analysis.outcomes is not None:
            tables["outcomes"] = analysis.outcomes
        if analysis.model.kind == "growth":
            tables["chart"] = analysis.chart_table()
            for suffix, content in for_print(analysis.chart()).items():
                self.write(f"chart.{suffix}", content)
        for name, table in tables.items():
            self.write(f"{name}.csv", csv_text(table).encode("utf-8-sig"))
        for name, image in analysis.images.items():
            self.write(f"{name}.png", image)
        self.write("report.html", render(analysis, command).encode("utf-8", "replace"))

    def write(self, name: str, content: bytes) -> None:
        with atomic_write(self._claim(name)) as file:
            file.write(content)

    def _claim(self, name: str) -> Path:
        self._written.append(name)
        with atomic_write(self.path / _RECORD) as file:
            file.write("\n".join(self._written).encode())
        return self.path / name

    def _clear_earlier_run(self) -> None:
        """Remove what an earlier run wrote, and only that, so two runs' files never mix."""
        record = self.path / _RECORD
        earlier = record.read_text(errors="replace").splitlines() if record.is_file() else []
        for file in self.path.iterdir():
            if file.name in earlier and file.is_file():
                file.unlink()


def csv_text(table: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""

    def cell(value: Any) -> Any:
        if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
            return f"'{value}"
        return "" if value is None or value is pd.NA or value != value else value

    flat = table.reset_index(allow_duplicates=True)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(cell(str(name)) for name in flat.columns)
    writer.writerows(map(cell, row) for row in flat.itertuples(index=False))
    return text.getvalue()
