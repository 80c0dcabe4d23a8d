"""The marks of a sheet in Excel's binary format. The records are those of [MS-XLSB], part 2.3."""

import struct
from collections.abc import Iterator
from typing import IO
from zipfile import ZipFile

from heterofit import limits
from heterofit.tables.workbooks.marks import Block, Marks, member_named, related

_ROW, _SHARED_TEXT, _TEXT_ITEM, _DIMENSIONS, _SHEET, _MERGE = 0, 7, 19, 148, 156, 176
_FILLED, _ERRORS = range(2, 12), (3, 11)
_SMALLEST_CELL = 11
"""Bytes."""
_HIDDEN = 0x10


def marks_of(archive: ZipFile, part: str, sheet: str, name: str) -> Marks:
    from xlrd import error_text_from_code

    parts, marks = related(archive, part), Marks(name)
    with archive.open(part) as file:
        links = dict(_sheet_link(record) for kind, record in _records(file) if kind == _SHEET)
    lengths = []
    if texts := dict(parts.values()).get("sharedStrings"):
        with archive.open(member_named(archive, texts)) as file:
            lengths = [len(record) // 2 for kind, record in _records(file) if kind == _TEXT_ITEM]
    member, row, size = member_named(archive, parts[links[sheet]][1]), 0, 0
    with archive.open(member) as file:
        for kind, record in _records(file):
            if kind in _FILLED:
                marks.reach(row + 1, (column := _whole(record)) + 1)
                if kind in _ERRORS:
                    marks.errors[row, column] = error_text_from_code.get(record[8], "#VALUE!")
                elif kind == _SHARED_TEXT:
                    limits.check_bytes(size := size + lengths[_whole(record, 8)], name)
            elif kind == _ROW:
                row = _whole(record)
                if record[11] & _HIDDEN:
                    marks.hidden.append(range(row, row + 1))
            elif kind == _MERGE:
                marks.merged.append(_block(record))
            elif (
                kind == _DIMENSIONS
            ):  # they count empty cells too, so they settle only a large sheet
                claimed, room = _block(record), archive.getinfo(member).file_size // _SMALLEST_CELL
                limits.SHEET_CELLS.check(
                    min((claimed.bottom + 1) * (claimed.right + 1), room), name
                )
    return marks


def _records(file: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    while file.peek(1):  # type: ignore[attr-defined]
        yield _varint(file), file.read(_varint(file))


def _varint(file: IO[bytes]) -> int:
    value = 0
    for shift in range(0, 28, 7):
        (byte,) = file.read(1)
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return value


def _whole(record: bytes, place: int = 0) -> int:
    return struct.unpack_from("<I", record, place)[0]


def _block(record: bytes) -> Block:
    top, bottom, left, right = struct.unpack_from("<4I", record)
    return Block(top, left, bottom, right)


def _sheet_link(record: bytes) -> tuple[str, str]:
    """A sheet's name, and the id of the reference to its part."""
    end = 12 + 2 * _whole(record, 8)
    return record[end + 4 :].decode("utf-16-le"), record[12:end].decode("utf-16-le")
