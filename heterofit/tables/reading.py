"""Read a table from a file, as people really save them."""

import itertools
import sys
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import IO, Any

import pandas as pd

from heterofit import limits
from heterofit.errors import ArgumentError, FileError, check_choice, check_count
from heterofit.runtime.notes import warn
from heterofit.tables import delimited, spreadsheets, typed
from heterofit.tables.decoding import decode
from heterofit.tables.grids import Grid, find_table
from heterofit.tables.values import Cells


def read_table(
    source: str | PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    missing: Collection[Any] = (),
    ids: Collection[str] = (),
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Parquet, SPSS or Stata. The content decides which, not the name.

    Every option is inferred where the file settles it; otherwise the error names the option.

    Parameters
    ----------
    source : path, open file, or ``"-"`` for standard input
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    encoding, delimiter : str, optional
    decimal : {'.', ','}, optional
        The other mark, a space or an apostrophe may then separate thousands.
    header : int, optional
        The line, from 1, that names the columns.
    missing : list, optional
        Further cells that mean no value, such as ``[99, "n.d."]``.
    ids : list of str, optional
        Columns that hold names, so that ``1.1`` and ``1.10`` stay apart.

    Warns
    -----
    FitWarning
        If a code page was inferred, or a row of units or totals was left out.
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if header is not None:
        check_count("header", header)
    missing = [missing] if isinstance(missing, str | int | float) else list(missing)
    content, name = _content(source)
    workbook = content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
    if sheet is not None and not workbook:
        raise ArgumentError(f"{name} is not a workbook, so it has no sheets.")
    if content.startswith(b"PAR1") and b"\0" in content:
        return _with_gaps(typed.read_parquet(content, name), missing)
    old_stata = content[1:4] in (b"\1\1\0", b"\2\1\0") and 102 <= content[0] <= 115
    if old_stata or content.startswith((b"$FL2", b"$FL3", b"<stata_dta>")):
        kind = "spss" if content.startswith(b"$FL") else "stata"
        return _with_gaps(typed.read_labelled(content, kind, encoding, name), missing)
    if workbook:
        grid, notes = spreadsheets.read_grid(content, sheet, name), list[str]()
    else:
        was_text = isinstance(getattr(source, "encoding", None), str)
        text, notes = decode(content, "utf-8" if was_text else encoding, name)
        grid = delimited.read_grid(text, delimiter, name)
    names, body, more = find_table(grid, header)
    frame = _typed(grid, names, body, decimal, [str(cell) for cell in missing], ids)
    warn(notes + more)
    return frame


def _content(source: Any) -> tuple[bytes, str]:
    most = limits.FILE_MEGABYTES
    if hasattr(source, "read") or source == "-":
        name = "the input"
        content = (sys.stdin.buffer if source == "-" else source).read((most.most + 1) * 10**6)
        most.check(len(content) // 10**6, name)
        return (content.encode() if isinstance(content, str) else content), name
    if not isinstance(source, str | PathLike):
        raise ArgumentError(
            f"read_table takes a path or an open file, not {type(source).__name__}."
        )
    try:
        path = Path(source).expanduser()
        most.check(path.stat().st_size // 10**6, str(source))
        return path.read_bytes(), path.name
    except OSError as error:
        raise FileError(f"Cannot read {source}: {error.strerror}.") from None


def _typed(
    grid: Grid,
    names: list[str],
    body: pd.DataFrame,
    decimal: str | None,
    missing: list[str],
    ids: Collection[str],
) -> pd.DataFrame:
    missing = missing + ["NA"] * grid.na_is_gap
    columns = [Cells.of(name, body[k], missing) for name, k in zip(names, body, strict=True)]
    numeric = [cells.is_numeric(cells.name in ids) for cells in columns]
    evidence = {c.marks[0] for c in itertools.compress(columns, numeric) if len(c.marks) == 1}
    typed_columns = []
    for cells, is_number in zip(columns, numeric, strict=True):
        if is_number and (decimal is None or decimal in cells.marks):
            mark = decimal or cells.decimal_mark(evidence, grid.delimiter, grid.name)
            typed_columns.append(cells.as_numbers(mark))
        else:
            typed_columns.append(cells.as_labels())
    return _with_gaps(pd.DataFrame(dict(enumerate(typed_columns))).set_axis(names, axis=1), missing)


def _with_gaps(frame: pd.DataFrame, missing: list[Any]) -> pd.DataFrame:
    """Empty the cells that equal one of the user's codes, as text or as a number."""
    if not missing:
        return frame
    as_numbers = pd.to_numeric(pd.Series(missing, dtype=object), errors="coerce").dropna()
    codes = [*map(str, missing), *as_numbers]
    for k in range(frame.shape[1]):
        column = frame.iloc[:, k]
        if isinstance(column.dtype, pd.CategoricalDtype):
            gaps = [level for level in column.cat.categories if level in codes]
            frame.isetitem(k, column.cat.remove_categories(gaps))
        elif column.dtype.kind != "b" and (found := column.astype(object).isin(codes)).any():
            frame.isetitem(k, column.mask(found))
    return frame
