"""Read a table from a file, as people really save them."""

import itertools
from collections.abc import Collection, Mapping
from os import PathLike
from typing import IO, Any

import pandas as pd

from heterofit.errors import ArgumentError, check_choice, check_count
from heterofit.findings import Finding, warn
from heterofit.tables import delimited, typed_files
from heterofit.tables.codebook import Codebook
from heterofit.tables.grids import Grid, spaced, tidy_typed
from heterofit.tables.headers import find_table
from heterofit.tables.merges import settle_merged
from heterofit.tables.names import places_of_all
from heterofit.tables.sources import opened
from heterofit.tables.values import Cells, Codes, Missing
from heterofit.tables.workbooks import reading as workbooks

_HEAD = 4096


def read_table(
    source: str | PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    missing: Collection[Any] | Mapping[str, Any] | Missing = (),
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
    missing : list or dict, optional
        Further cells that mean no value, by value or by label, such as ``[99, "Don't know"]``.
        A list holds in every column but the ids. A dict gives codes for chosen columns, as in
        ``{"q*": [8, 9], "age": 999}``.
    ids : list of str, optional
        Columns that hold names, so that ``1.1`` and ``1.10`` stay apart.

    Returns
    -------
    DataFrame
        Its ``attrs["column_labels"]`` has any questions' wording or variable labels.

    Warns
    -----
    FitWarning
        Of whatever was inferred or left out and might be wrong: a code page, a row of units, a
        stray quote, merged numbers, hidden rows, formulas without values.

    Examples
    --------
    >>> heterofit.datasets.coop().to_csv("labs.csv", sep=";", decimal=",", index=False)
    >>> heterofit.read_table("labs.csv")["Conc"][:3].tolist()
    [0.29, 0.33, 0.33]
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if header is not None:
        check_count("header", header)
    gaps, ids = Missing.of(missing), [ids] if isinstance(ids, str) else ids
    with opened(source) as (file, name):
        head = file.read(_HEAD)
        file.seek(0)
        if sheet is not None and not head.startswith(workbooks.SIGNATURES):
            raise ArgumentError(f"{name} is not a workbook, so it has no sheets.")
        if head.startswith(b"PAR1") and b"\0" in head:
            frame, findings = _from_typed(typed_files.read_parquet(file, name), {}, gaps, ids)
        elif kind := typed_files.kind_of(head):
            frame, findings = _from_typed(
                *typed_files.read_labelled(file, kind, encoding, name), gaps, ids
            )
            frame = frame.astype(dict.fromkeys(frame.select_dtypes("float32"), float))
        else:
            if head.startswith(workbooks.SIGNATURES):
                grid = workbooks.read_grid(file, sheet, name)
            else:
                was_text = isinstance(getattr(source, "encoding", None), str)
                grid = delimited.read_grid(file, "utf-8" if was_text else encoding, delimiter, name)
            frame, findings = _from_grid(grid, header, decimal, gaps, ids)
    warn(findings)
    return frame


def _from_typed(
    frame: pd.DataFrame,
    labels: dict[str, typed_files.Labels],
    missing: Missing,
    ids: Collection[str],
) -> tuple[pd.DataFrame, list[Finding]]:
    """For the formats that record their columns' types."""
    book, names = Codebook.of(frame), [spaced(name) for name in frame.columns]
    attrs, frame.attrs = frame.attrs, {}
    columns = [tidy_typed(column) for _, column in frame.items()]
    codes, findings = missing.settle(_joined(columns, names), places_of_all(ids, names))
    book.limits.update(_limits(_joined(columns, names), codes))
    for k, name in enumerate(names):
        columns[k] = codes[k].blank(columns[k])
        if name in labels:
            columns[k], left = typed_files.labelled(columns[k], labels[name], codes[k])
            if pairs := [[code, word] for code, word in left.items() if not isinstance(code, str)]:
                book.value_labels[name] = pairs
    frame = _joined(columns, names)
    frame.attrs = attrs
    return book.attach(frame), findings


def _from_grid(
    grid: Grid, header: int | None, decimal: str | None, missing: Missing, ids: Collection[str]
) -> tuple[pd.DataFrame, list[Finding]]:
    table = find_table(grid, header)
    names, id_places = table.names, places_of_all(ids, table.names)
    body, of_merges = settle_merged(table, grid, id_places)
    codes, of_codes = missing.settle(body.set_axis(names, axis=1), id_places)
    codes = [own + Codes(("NA",) if grid.na_is_gap else ()) for own in codes]
    columns = [Cells.of(names[k], body.iloc[:, k], own.among_text) for k, own in enumerate(codes)]
    numeric = [cells.is_numeric(k in id_places) for k, cells in enumerate(columns)]
    evidence = {c.marks[0] for c in itertools.compress(columns, numeric) if len(c.marks) == 1}
    typed = []
    for k, (cells, is_number, own) in enumerate(zip(columns, numeric, codes, strict=True)):
        if is_number and (decimal is None or decimal in cells.marks):
            mark = decimal or cells.decimal_mark(evidence, grid.delimiter, grid.name)
            typed.append(own.blank(pd.Series(cells.as_numbers(mark))))  # 99 may be written 99,0
        else:
            labels = pd.Series(cells.as_labels())
            plain = None if k in id_places else cells.with_limits(decimal, evidence, grid.delimiter)
            typed.append(labels if plain is None else plain)
    book = Codebook(table.wording, limits=_limits(body.set_axis(names, axis=1), codes))
    frame = book.attach(_joined(typed, names))
    return frame, [*grid.findings, *table.findings, *of_merges, *of_codes]


def _limits(cells: pd.DataFrame, codes: list[Codes]) -> dict[str, list[str]]:
    found = (own.limits_among(cells.iloc[:, k]) for k, own in enumerate(codes))
    return {name: limits for name, limits in zip(cells.columns, found, strict=True) if limits}


def _joined(columns: list[pd.Series], names: list[str]) -> pd.DataFrame:
    """Two columns may have one name."""
    return pd.DataFrame(dict(enumerate(columns)), copy=False).set_axis(names, axis=1)
