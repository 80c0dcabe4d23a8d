"""The output folder of an analysis: saved fits, tables, plots and the report."""

import csv
import io
import itertools
import logging
import re
import shutil
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from comparisons.outline import Outline
from comparisons.outputs.gallery import Gallery
from heterofit.errors import FileError, listing
from heterofit.results import Result
from heterofit.runtime.files import atomic_write, move

log = logging.getLogger("heterofit")
REPORT, WORKBOOK = "report.html", "results.xlsx"
_RECORD = ".heterofit-files"
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


class Folder:
    """Checked before the work starts, and filled as each result arrives.

    Where an earlier run has left files, the new ones wait in a subfolder until all are safe.
    """

    def __init__(self, path: Path, overwrite: bool) -> None:
        self.path, self._goal, self._written = path, path, list[str]()
        try:
            path.mkdir(parents=True, exist_ok=True)
            present, earlier = sorted(file.name for file in path.iterdir()), _recorded(path)
        except OSError as error:
            raise FileError(f"Cannot use {path} as a folder: {error.strerror}.") from None
        if present and not overwrite:
            raise FileError(
                f"{path} already holds {listing([n for n in present if n != _RECORD], 3)}. "
                "Choose another folder, or allow that with overwrite=True (--overwrite)."
            )
        for file in earlier:
            move(file, file, file)  # changes nothing, but fails now if it would fail later
        self._earlier, self._kept = earlier, list[Result]()

    def keep(self, outline: Outline) -> None:
        """Save each new fit and its tables at once, in case the next step is interrupted."""
        if self._earlier and not self._written:
            self.path = _new_folder(self._goal)
            log.info("Until this run has finished, its files are in %s.", self.path)
        parts = {"": outline} | {f"{name}_": own for name, own in outline.companions.items()}
        for prefix, part in parts.items():
            for result in (result for result in part.results if result not in self._kept):
                result.save(self._claim(f"{prefix}{result.engine}.heterofit"))
                tables = result.report.shown(part.display).tables()
                self._write_tables(tables, f"{prefix}{result.engine}_")
                self._kept.append(result)

    def write_report(self, outline: Outline, gallery: Gallery) -> None:
        from comparisons.outputs.page import page

        self.write(REPORT, page(outline, gallery).encode("utf-8", "replace"))

    def finish(self, outline: Outline, gallery: Gallery) -> None:
        from comparisons.outputs.workbook import workbook
        from heterofit.reporting.plotting import for_print, with_units

        self.keep(outline)
        self._write_tables(outline.files())
        for name in outline.exports:
            figure = with_units(outline.plots()[name](), outline.units)
            for suffix, content in for_print(figure).items():
                self.write(f"{name}.{suffix}", content)
        for name, image in gallery.every(outline).items():
            self.write(f"{name}.png", image)
        self.write(WORKBOOK, workbook(outline))
        self.write_report(outline, gallery)
        for number, (name, part) in enumerate(outline.parts.items(), 1):
            plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:40]
            own = Folder(self._goal / f"{number}-{plain}".rstrip("-"), overwrite=True)
            own.finish(part, gallery.of_part(name))
            own.replace_earlier()

    def _write_tables(self, tables: Mapping[str, pd.DataFrame], prefix: str = "") -> None:
        for name, table in tables.items():
            self.write(f"{prefix}{name}.csv", csv_text(table).encode("utf-8-sig"))

    def write(self, name: str, content: bytes) -> None:
        with atomic_write(self._claim(name)) as file:
            file.write(content)

    def _claim(self, name: str) -> Path:
        if name not in self._written:
            self._written.append(name)
        with atomic_write(self.path / _RECORD) as file:
            file.write("\n".join(self._written).encode())
        return self.path / name

    def replace_earlier(self) -> None:
        """All or nothing, so that two runs' files never mix. Files of other names are left."""
        if self.path == self._goal:
            return
        new, aside = [self.path / name for name in [*self._written, _RECORD]], self.path / "earlier"
        in_the_way = [self._goal / file.name for file in new]
        old = [file for file in dict.fromkeys(self._earlier + in_the_way) if file.is_file()]
        moves = [(file, aside / file.name) for file in old]
        moves += zip(new, in_the_way, strict=True)
        try:
            with ExitStack() as undo:
                aside.mkdir()
                undo.callback(aside.rmdir)
                for source, target in moves:
                    move(source, target, self._goal / source.name)
                    undo.callback(move, target, source, source)
                undo.pop_all()
        except (FileError, OSError) as error:
            raise FileError(
                f"{error} The earlier results are kept, and the new ones are in {self.path}."
            ) from None
        shutil.rmtree(self.path, ignore_errors=True)
        self.path = self._goal


def _recorded(folder: Path) -> list[Path]:
    """The files that an earlier run wrote there."""
    record = folder / _RECORD
    names = record.read_text("utf-8", "replace").splitlines() if record.is_file() else []
    return [file for file in sorted(folder.iterdir()) if file.name in names and file.is_file()]


def _new_folder(parent: Path) -> Path:
    """One that an interrupted run has left holds results too, so it is not used again."""
    for number in itertools.count(1):
        try:
            (folder := parent / f"new-{number}").mkdir()
            break
        except FileExistsError:
            continue
        except OSError as error:
            raise FileError(f"Cannot write in {parent}: {error.strerror}.") from None
    return folder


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
