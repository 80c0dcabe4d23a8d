"""What is found in a file or in its columns, in words."""

from collections.abc import Mapping, Sequence

import pandas as pd

from heterofit.errors import listing
from heterofit.findings import Advised, Cautioned, Remedy, finding
from heterofit.tables.columns import LIMIT_BIAS, rows_named


@finding("warning")
def encoding_guessed(file: str, encoding: str) -> Advised:
    opening = "If names look wrong, name the right encoding, as in"
    return Advised(
        f"{file} is not UTF-8 and was read as {encoding}.",
        [Remedy("read", opening, {"encoding": encoding})],
    )


@finding("note")
def quote_kept(file: str, lines: Sequence[int]) -> str:
    return (
        f"The quote on line {listing(lines, 5)} of {file} is taken as part of its cell, since the "
        "lines after it look like rows."
    )


@finding("warning")
def quote_spans_lines(file: str, lines: Sequence[int]) -> Advised:
    return Advised(
        f"The quote on line {listing(lines, 5)} of {file} is taken to open a cell of several "
        "lines.",
        [Remedy("edit", "If those are rows, delete it")],
    )


@finding("note")
def header_of_two_lines(file: str, line: int) -> str:
    return f"Lines {line} and {line + 1} of {file} are read together as the header."


@finding("note")
def descriptions_skipped(file: str, line: int) -> str:
    return f"Line {line} of {file} describes the columns, so it is not read as data."


@finding("note")
def totals_skipped(file: str, line: int) -> str:
    return f"Line {line} of {file} holds totals, so it is not read as data."


@finding("warning")
def merged_number_once(file: str, column: str, lines: pd.Index) -> Advised:
    return Advised(
        f"In column {column!r} of {file}, a number merged down several cells counts once, so line "
        f"{listing(lines, 5)} has no value there.",
        [Remedy("edit", "If it holds for each row, unmerge the cells and fill them")],
    )


@finding("warning")
def merged_number_copied(file: str, column: str) -> Advised:
    return Advised(
        f"In column {column!r} of {file}, a number merged down several cells is given to each row.",
        [Remedy("edit", "If it is one measurement, unmerge it")],
    )


@finding("warning")
def formulas_uncalculated(file: str, cells: Sequence[str]) -> Advised:
    return Advised(
        f"No value is stored for the formula in {listing(cells, 5)} of {file}, so that is read as "
        "empty.",
        [Remedy("edit", "Open the file in a spreadsheet program and save it again")],
    )


@finding("warning")
def hidden_rows_read(file: str, lines: Sequence[int]) -> Advised:
    return Advised(
        f"Hidden or filtered rows of {file} ({listing(lines, 5)}) are read like the others.",
        [Remedy("edit", "To leave them out, delete them")],
    )


@finding("warning")
def code_among_values(codes: Mapping[str, Sequence[str]]) -> Advised:
    name = next(iter(codes))
    opening = "In place of codes for every column, name the columns that have them, as in"
    return Advised(
        f"Cells of {listing(codes, 4)} were emptied for a missing code that lies among their other "
        "values.",
        [Remedy("read", opening, {"missing": {name: codes[name]}})],
    )


@finding("warning")
def code_kept(column: str, codes: Sequence[str]) -> Advised:
    opening = "To empty those cells too, name the column:"
    return Advised(
        f"In {column}, {listing(codes)} may be real and {'are' if codes[1:] else 'is'} kept.",
        [Remedy("read", opening, {"missing": {column: codes}})],
    )


def as_missing(opening: str, codes: object, ending: str = "") -> Remedy:
    return Remedy("read", f"{opening}, read the file with", {"missing": codes}, ending)


@finding("warning")
def na_is_a_name(column: str) -> Advised:
    return Advised(
        f"'NA' in {column} is taken as a name.", [as_missing("If it means no value", ["NA"])]
    )


@finding("warning")
def mark_is_a_name(column: str, marks: Sequence[str], rows: pd.Index) -> Advised:
    return Advised(
        f"{listing(map(repr, marks), 3)} in {column} is taken as a name.",
        [Remedy("edit", f"If it stands for another, write that in {rows_named(rows)}")],
    )


@finding("warning")
def names_nearly_alike(column: str, names: Sequence[Sequence[str]]) -> Advised:
    alike = (" and ".join(map(repr, found)) for found in names)
    return Advised(
        f"In {column}, {listing(alike, 3)} differ only in case, spacing, punctuation or "
        "typography, and are kept apart.",
        [Remedy("edit", "If they are the same, spell them alike")],
    )


@finding("serious")
def label_ranked(columns: Sequence[str], labels: Sequence[str]) -> Advised:
    return Advised(
        f"In {listing(columns, 4)}, {listing(map(repr, labels), 4)} "
        f"{'are' if labels[1:] else 'is'} ranked below or above the other values.",
        [as_missing("If that means no answer", labels)],
    )


@finding("serious")
def limits_left_out(column: str, cells: Sequence[str]) -> Cautioned:
    return Cautioned(
        f"In {column}, {listing(map(repr, cells), 4)} was read as no value. {LIMIT_BIAS}",
        "Read the file without that code, and they are censored. If it does not say what the "
        "limit is, give limits= (--limits) too.",
    )


@finding("warning")
def codes_as_numbers(column: str, labels: Sequence[str], *, factor: str) -> Advised:
    return Advised(
        f"{column} is fitted as a number, since not all of its values have a label of their own "
        f"({listing(map(repr, labels), 4)}).",
        [Remedy("formula", f"For groups, write {factor}")],
    )
