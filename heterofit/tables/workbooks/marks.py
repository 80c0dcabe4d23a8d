"""What a sheet holds besides plain values. Rows and columns count from 0."""

import posixpath
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

from heterofit import limits
from heterofit.tables.sources import blocks


class Block(NamedTuple):
    """A rectangle of cells, with both ends included."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass
class Marks:
    name: str
    """The sheet's, for messages."""
    rows: int = 0
    columns: int = 0
    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    """Such as #DIV/0!, which calamine gives as an empty cell."""
    uncalculated: list[tuple[int, int]] = field(default_factory=list)
    """Formulas whose values were not stored."""
    hidden: list[range] = field(default_factory=list)
    """Of rows."""
    merged: list[Block] = field(default_factory=list)

    def reach(self, rows: int, columns: int) -> None:
        """Calamine allocates the whole rectangle, so one stray cell could exhaust memory."""
        if rows > self.rows or columns > self.columns:
            self.rows, self.columns = max(rows, self.rows), max(columns, self.columns)
            limits.FILE_COLUMNS.check(self.columns, self.name)
            limits.SHEET_CELLS.check(self.rows * self.columns, self.name)


def check_together(sheets: dict[str, Marks], name: str) -> None:
    """For the formats of which calamine loads every sheet at once."""
    limits.SHEET_CELLS.check(sum(marks.rows * marks.columns for marks in sheets.values()), name)


def cell_name(row: int, column: int) -> str:
    letters = ""
    while column >= 0:
        column, letter = column // 26 - 1, column % 26
        letters = chr(65 + letter) + letters
    return f"{letters}{row + 1}"


def check_count(archive: ZipFile, member: str, cell: bytes, name: str) -> None:
    """Refuse a sheet that is plainly too large, without the wait for parsing it."""
    if archive.getinfo(member).file_size > len(cell) * limits.SHEET_CELLS.most:
        with archive.open(member) as file:
            limits.SHEET_CELLS.check(sum(block.count(cell) for block in blocks(file, b">")), name)


def member_named(archive: ZipFile, path: str) -> str:
    """Programs differ in the case and the slashes of their parts' names."""
    members = {member.replace("\\", "/").lower(): member for member in archive.namelist()}
    return members[posixpath.normpath(path).lstrip("/").lower()]


def related(archive: ZipFile, part: str = "") -> dict[str, tuple[str, str]]:
    """The kind and the path of each part that another refers to, by the reference's id."""
    folder, file = posixpath.split(part)
    links = ElementTree.fromstring(
        archive.read(member_named(archive, f"{folder}/_rels/{file}.rels"))
    )
    return {
        link.attrib["Id"]: (
            posixpath.basename(link.attrib["Type"]),
            posixpath.join(folder, link.attrib["Target"]),
        )
        for link in links
    }
