"""The marks of an .xlsx sheet. Patterns find them many times faster than a parser would."""

import re
from xml.etree import ElementTree
from zipfile import ZipFile

from heterofit import limits
from heterofit.tables.sources import blocks
from heterofit.tables.workbooks.marks import (
    Block,
    Marks,
    cell_name,
    check_count,
    member_named,
    related,
)

_UNUSUAL = (b":row", b":mergeCell", b"='", b'= "', b' ="')
_BROKEN_TAG = re.compile(rb"<(?:c|row|mergeCell)[\t\r\n]")
_RESPELLINGS = {
    re.compile(rb"(</?)[\w.-]+:"): rb"\1",
    re.compile(rb"""\s(\w+)\s*=\s*(["'])([^"'<]*)\2"""): rb' \1="\3"',
}
_FILLED_COLUMN = re.compile(rb'<c [^>]*?\br="([A-Za-z]+)\d+"[^>/]*>(?!</c>)')
_FILLED_ROW = re.compile(rb'<c [^>]*?\br="[A-Za-z]+(\d+)"[^>/]*>(?!</c>)')
_UNPLACED = re.compile(rb'<(?:c|row)(?=[\s/>])(?![^>]*\br=")')
_ROW_OR_CELL = re.compile(rb"<(row|c)(?=[\s/>])([^>]*?)(/?)>")
_PLACE = re.compile(rb"""\sr=["']([A-Za-z]*)(\d+)["']""")
_ERROR = re.compile(rb'<c (?=[^>]*\bt="e")([^>/]*)>(?:<f\b[^>]*>(?:[^<]*</f>)?\s*|\s)*<v>([^<]+)')
_FORMULA = re.compile(rb"<c ([^>/]*)>\s*<f\b[^>]*>(?:[^<]*</f>)?\s*(<v\b[^>]*>|<is>)?([^<]*)")
_HIDDEN = re.compile(rb'<row (?=[^>]*\b(?:hidden="(?:1|true)"|ht="0"))([^>]*)>')
_MERGED = re.compile(rb'<mergeCell [^>]*?ref="([A-Z]+)(\d+):([A-Z]+)(\d+)"')
_SHARED = re.compile(rb't="s"[^>]*><v>(\d+)')
_TEXTS = re.compile(rb"<([\w.-]+:)sst")
_SHORT_TEXT = 100
"""Bytes. Texts of this length in every cell that is allowed still keep to the limit."""


def marks_of(archive: ZipFile, part: str, sheet: str, name: str) -> Marks:
    book, parts = ElementTree.fromstring(archive.read(part)), related(archive, part)
    entry = {e.get("name"): e for e in book.iterfind(".//{*}sheet")}[sheet]
    (link,) = (value for key, value in entry.attrib.items() if key.endswith("}id"))
    member, marks = member_named(archive, parts[link][1]), Marks(name)
    check_count(archive, member, b"</c>", name)
    lengths = _long_texts(archive, dict(parts.values()).get("sharedStrings"))
    size, row, zeros, calculated = 0, 0, [], False
    with archive.open(member) as file:
        for block in blocks(file, b"row>"):
            block = _plain(block)
            if _UNPLACED.search(block):
                block, row = _placed(block, row)
            _read_block(block, marks)
            if lengths:
                size += sum(lengths.get(number, 0) for number in _SHARED.findall(block))
                limits.check_bytes(size, name)
            for about, tag, value in _FORMULA.findall(block) if b"<f" in block else ():
                if not (tag == b"<is>" or value.strip() or (tag and b't="str"' in about)):
                    marks.uncalculated.append(_place(about))
                elif value == b"0" and not calculated:
                    zeros.append(_place(about))
                else:
                    calculated = True
    # XlsxWriter, and so pandas, stores 0 for every formula and asks Excel to work them out.
    to_do = any(e.get("fullCalcOnLoad") in ("1", "true") for e in book.iterfind("{*}calcPr"))
    marks.uncalculated += zeros if to_do and not calculated else []
    return marks


def _plain(block: bytes) -> bytes:
    """As Excel spells XML: without prefixes, and with one space and double quotes to each name."""
    if any(sign in block for sign in _UNUSUAL) or _BROKEN_TAG.search(block):
        for pattern, plain in _RESPELLINGS.items():
            block = pattern.sub(plain, block)
    return block


def _read_block(block: bytes, marks: Marks) -> None:
    if columns := set(_FILLED_COLUMN.findall(block)):
        marks.reach(max(map(int, set(_FILLED_ROW.findall(block)))), max(map(_number, columns)))
    if b't="e"' in block:
        marks.errors |= {_place(about): text.decode() for about, text in _ERROR.findall(block)}
    rows = (_place(about)[0] for about in _HIDDEN.findall(block))
    marks.hidden += [range(row, row + 1) for row in rows]
    marks.merged += [
        Block(int(top) - 1, _number(left) - 1, int(bottom) - 1, _number(right) - 1)
        for left, top, right, bottom in _MERGED.findall(block)
    ]


def _number(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters.upper())))


def _place(attributes: bytes) -> tuple[int, int]:
    ((letters, row),) = _PLACE.findall(b" " + attributes)
    return int(row) - 1, _number(letters) - 1


def _placed(block: bytes, row: int) -> tuple[bytes, int]:
    """Name each row and cell. One without a name follows the one before it."""
    column = 0

    def named(found: re.Match[bytes]) -> bytes:
        nonlocal row, column
        tag, about, end = found.groups()
        given = _PLACE.search(about)
        if tag == b"row":
            row, column = int(given[2]) if given else row + 1, 0
        else:
            row, column = (int(given[2]), _number(given[1])) if given else (row, column + 1)
        place = cell_name(row - 1, column - 1).encode()
        return b'<%s r="%s"%s%s>' % (tag, place, _PLACE.sub(b"", about), end)

    return _ROW_OR_CELL.sub(named, block), row


def _long_texts(archive: ZipFile, path: str | None) -> dict[bytes, int]:
    """The sizes of the long shared texts, by number. Each cell that uses one gets a copy."""
    if path is None:
        return {}
    with archive.open(member_named(archive, path)) as file:
        prefix = found[1] if (found := _TEXTS.search(file.read(4096))) else b""
        start, end = b"<%ssi>" % prefix, b"</%ssi>" % prefix
        file.seek(0)
        texts = (text for block in blocks(file, end) for text in block.split(end)[:-1])
        sizes = (len(text.rpartition(start)[2]) for text in texts)
        return {b"%d" % k: size for k, size in enumerate(sizes) if size > _SHORT_TEXT}
