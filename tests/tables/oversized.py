"""Files of each format past each limit that the format can pass.

``python -m tests.tables.oversized FOLDER`` reads those in a folder under a cap of 3 GB, and prints
the format, the limit and the seconds of each that is rightly refused.
"""

import itertools
import struct
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from heterofit import InputError, limits, read_table
from tests.tables import files
from tests.tables.files import ods_cell, ods_row, xlsb_row

LONG = "x" * 30_000
ONE = ods_cell(1)
CASES = {}
"""By format and limit: what writes the file, and whether it is quick."""


def case(form, limit, make, quick=True):
    CASES[form, limit] = make, quick


def write(key, folder):
    path = folder / " ".join(key)
    if isinstance(content := CASES[key][0](path), bytes):
        path.write_bytes(content)


def sparse(path, start=b""):
    with open(path, "wb") as file:
        file.write(start)
        file.truncate(2 * 10**9 + 1)


def long_text(path):
    """Near the limit on megabytes, so that its text would not fit in memory."""
    with open(path, "wb") as file:
        file.writelines(itertools.repeat((b"a," + b"b" * 80 + b"\n") * 10**5, 201))


case("text", "ROWS", lambda _: b"1\n" * 20_000_005)
case("text", "FILE_COLUMNS", lambda _: (b"1," * 50_000 + b"\n") * 3)
case("text", "FILE_CELLS", lambda _: b"a," * 10_000 + b"\n1,2" * 100_000)
case("text", "FILE_MEGABYTES", sparse)
case("long-text", "ROWS", long_text, quick=False)
case("stream", "FILE_MEGABYTES", sparse, quick=False)


def parquet(path, columns, **options):
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.table(columns), path, **options)


def recurring_text(path):
    import pyarrow

    codes = np.zeros(70_000, dtype=np.int8)
    parquet(path, {"a": pyarrow.DictionaryArray.from_arrays(codes, [LONG])}, store_schema=False)


def zeros(rows, columns):
    return dict.fromkeys((f"c{k}" for k in range(columns)), np.zeros(rows, dtype=bool))


case("parquet", "ROWS", lambda path: parquet(path, zeros(20_000_001, 1)))
case("parquet", "FILE_COLUMNS", lambda path: parquet(path, zeros(1, 20_001)))
case("parquet", "FILE_CELLS", lambda path: parquet(path, zeros(1_000_001, 100)))
case("parquet", "FILE_MEGABYTES", recurring_text)


def xlsx_rows(count, columns, cell=b'<c r="%s%d"><v>1</v></c>'):
    for row in range(1, count + 1):
        yield b'<row r="%d">%s</row>' % (row, b"".join(cell % (c, row) for c in columns))


def dense_xlsx(_):
    return files.xlsx(itertools.repeat(b"<row>%s</row>" % (b"<c><v>1</v></c>" * 2000), 10_001))


SHARED = b'<c r="%s%d" t="s"><v>0</v></c>'
case(
    "xlsx", "SHEET_CELLS", lambda _: files.xlsx([*xlsx_rows(1, [b"XFD"]), *xlsx_rows(2000, [b"A"])])
)
case("xlsx", "FILE_COLUMNS", lambda _: files.xlsx(xlsx_rows(2, [b"A", b"ZZZZ"])))
case("xlsx", "FILE_MEGABYTES", lambda _: files.xlsx(xlsx_rows(70_000, [b"A"], SHARED), [LONG]))
case("dense-xlsx", "SHEET_CELLS", dense_xlsx, quick=False)
case("padded-xlsx", "FILE_MEGABYTES", lambda _: files.xlsx([b" " * 10**6] * 2001), quick=False)


def long_xlsb(_):
    return files.xlsb([xlsb_row(k, {0: [0]}) for k in range(70_000)], texts=[LONG])


def dense_xlsb(_):
    row = xlsb_row(0, dict.fromkeys(range(2000), 1.0))
    return files.xlsb([row] * 10_001, last=(10_000, 1999))


case("xlsb", "SHEET_CELLS", lambda _: files.xlsb([xlsb_row(10**6, {0: 1.0, 90: 1.0})]))
case("xlsb", "FILE_COLUMNS", lambda _: files.xlsb([xlsb_row(0, {0: 1.0, 30_000: 1.0})]))
case("xlsb", "FILE_MEGABYTES", long_xlsb)
case("dense-xlsb", "SHEET_CELLS", dense_xlsb, quick=False)


def far_cell(rows, columns):
    gap = ods_row(ods_cell(None, columns), repeats=rows - 2)
    return [ods_row(ONE, ONE), gap, ods_row(ods_cell(None, columns - 1), ONE)]


case("ods", "SHEET_CELLS", lambda _: files.ods(far_cell(2**20, 90)))
case("many-ods", "SHEET_CELLS", lambda _: files.ods(*[far_cell(2**20, 15)] * 9))
case("ods", "FILE_COLUMNS", lambda _: files.ods([ods_row(ods_cell(1, 20_001), repeats=2)]))
case("ods", "FILE_MEGABYTES", lambda _: files.ods([ods_row(ods_cell(LONG, 100), repeats=700)]))
case("dense-ods", "SHEET_CELLS", lambda _: files.ods([ods_row(ONE * 2000)] * 10_001), quick=False)


def xls(path, sheets, cells):
    import xlwt

    book = xlwt.Workbook()
    for k in range(sheets):
        sheet = book.add_sheet(f"S{k}")
        for cell in cells:
            sheet.write(*cell)
    book.save(path)


LONG_CELLS = ((row, column, LONG) for row in range(350) for column in range(200))
case("xls", "SHEET_CELLS", lambda path: xls(path, 6, [(0, 0, 1), (65_535, 255, 1)]))
case("xls", "FILE_MEGABYTES", lambda path: xls(path, 1, LONG_CELLS))


def labelled(form, rows, columns, value=1.0):
    """One row, under a header that claims the rest."""

    def make(path):
        import pyreadstat

        table = pd.DataFrame([[value] * columns]).add_prefix("c")
        (pyreadstat.write_sav if form == "spss" else pyreadstat.write_dta)(table, str(path))
        content = bytearray(path.read_bytes())
        struct.pack_into("<i", content, 80 if form == "spss" else content.index(b"<N>") + 3, rows)
        return bytes(content)

    return make


def spss_without_a_count(path):
    content = labelled("spss", -1, 1000)(path)
    return content + bytes(8 * 1000 * 100_001)


for form in ("spss", "stata"):
    case(form, "ROWS", labelled(form, 20_000_001, 1))
    case(form, "FILE_COLUMNS", labelled(form, 1, 20_001), quick=False)
    case(form, "FILE_CELLS", labelled(form, 1_000_001, 100))
    case(form, "FILE_MEGABYTES", labelled(form, 5_000_000, 4, "x" * 200))
case("uncounted-spss", "FILE_CELLS", spss_without_a_count, quick=False)


def main(folder):
    import resource

    tempfile.tempdir = str(folder)
    resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
    for path in sorted(folder.iterdir()):
        (form, name), start = path.name.split(), time.perf_counter()
        resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 30, -1))
        try:
            with open(path, "rb") as stream:
                read_table(stream if form == "stream" else path)
        except InputError as error:
            limit = getattr(limits, name)
            assert f"{limit.what}; the limit is {limit.most:,}" in str(error), (path.name, error)
            print(form, name, f"{time.perf_counter() - start:.1f}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
