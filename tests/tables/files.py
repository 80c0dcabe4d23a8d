"""Small files in each format, written as their own programs write them."""

import io
import struct
import zipfile

from heterofit import read_table

_LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def read(content, **options):
    content = content if isinstance(content, bytes) else content.encode()
    return read_table(io.BytesIO(content), **options)


def zipped(members):
    """A member is text, bytes, or many pieces of bytes."""
    with zipfile.ZipFile(
        out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        for name, content in members.items():
            content = content.encode() if isinstance(content, str) else content
            with archive.open(name, "w", force_zip64=not isinstance(content, bytes)) as member:
                member.writelines([content] if isinstance(content, bytes) else content)
    return out.getvalue()


def workbook(rows, merged=(), hidden=()):
    import openpyxl

    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for line in hidden:
        book.active.row_dimensions[line].hidden = True
    book.save(out := io.BytesIO())
    return out.getvalue()


def _links(**targets):
    links = (
        f'<Relationship Id="{k}" Type="{_LINKS}/{k}" Target="{t}"/>' for k, t in targets.items()
    )
    return f"<Relationships>{''.join(links)}</Relationships>"


def _package(ending, book, sheet, texts):
    parts = {"worksheet": f"worksheets/sheet1.{ending}", "sharedStrings": f"sharedStrings.{ending}"}
    return zipped(
        {
            "_rels/.rels": _links(officeDocument=f"xl/workbook.{ending}"),
            f"xl/_rels/workbook.{ending}.rels": _links(**parts),
            f"xl/workbook.{ending}": book,
            f"xl/{parts['worksheet']}": sheet,
            f"xl/{parts['sharedStrings']}": texts,
        }
    )


def xlsx(rows, texts=(), settings=""):
    """From the XML of a sheet's rows, in pieces."""
    sheets = '<sheets><sheet name="S" sheetId="1" r:id="worksheet"/></sheets>'
    return _package(
        "xml",
        f'<workbook xmlns:r="{_LINKS}">{sheets}{settings}</workbook>',
        [b"<worksheet><sheetData>", *rows, b"</sheetData></worksheet>"],
        f"<sst>{''.join(f'<si><t>{text}</t></si>' for text in texts)}</sst>",
    )


def record(kind, content=b""):
    def varint(n):
        return bytes([n]) if n < 128 else bytes([n & 127 | 128]) + varint(n >> 7)

    return varint(kind) + varint(len(content)) + content


def _wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb_row(row, cells, hidden=False):
    """A cell is a float, text, an error's code, or a list of a shared text's number."""
    records = [record(0, struct.pack("<IIHBB5x", row, 0, 300, 0, 0x10 * hidden))]
    for column, cell in cells.items():
        start = struct.pack("<II", column, 0)
        match cell:
            case float():
                records.append(record(5, start + struct.pack("<d", cell)))
            case str():
                records.append(record(6, start + _wide(cell)))
            case int():
                records.append(record(11, start + struct.pack("<BHII", cell, 0, 0, 0)))
            case [number]:
                records.append(record(7, start + struct.pack("<I", number)))
    return b"".join(records)


def xlsb(rows, merged=(), texts=(), last=(0, 0)):
    sheet = record(156, struct.pack("<II", 0, 1) + _wide("worksheet") + _wide("S"))
    book = record(131) + record(143) + sheet + record(144) + record(157, bytes(26)) + record(132)
    start = record(129) + record(148, struct.pack("<4I", 0, last[0], 0, last[1])) + record(145)
    merges = [record(176, struct.pack("<4I", *block)) for block in merged]
    shared = record(159, struct.pack("<II", len(texts), len(texts)))
    shared += b"".join(record(19, b"\0" + _wide(text)) for text in texts)
    return _package("bin", book, [start, *rows, record(146), *merges, record(130)], shared)


def ods_cell(value, repeats=1):
    kind = f'office:value-type="float" office:value="{value}"'
    if isinstance(value, str):
        kind = f'office:value-type="string" office:string-value="{value}"'
    repeated = f'table:number-columns-repeated="{repeats}"'
    return f"<table:table-cell {'' if value is None else kind} {repeated}/>"


def ods_row(*cells, repeats=1):
    start = f'<table:table-row table:number-rows-repeated="{repeats}">'
    return f"{start}{''.join(cells)}</table:table-row>".encode()


def ods(*sheets):
    """Each sheet is a list of rows."""
    pieces = [b"<office:spreadsheet>"]
    for k, rows in enumerate(sheets):
        pieces += [b'<table:table table:name="S%d">' % k, *rows, b"</table:table>"]
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": [*pieces, b"</office:spreadsheet>"],
        }
    )
