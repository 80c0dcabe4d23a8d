"""The marks of a workbook from Excel 2003 or before."""

import io

from heterofit import limits
from heterofit.tables.workbooks.marks import Block, Marks, check_together


def marks_of(content: bytes, name: str) -> dict[str, Marks]:
    import xlrd

    options = {"formatting_info": True, "on_demand": True, "ragged_rows": True}
    try:
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), ignore_workbook_corruption=True, **options
        )
        sheets = list(book)
    except Exception as error:  # xlrd meets a damaged file with errors of every kind
        raise ValueError(error) from None
    found, size = {}, 0
    for sheet in sheets:
        marks = found[sheet.name] = Marks(f"Sheet {sheet.name} of {name}")
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                    marks.reach(row + 1, column + 1)
                if kind == xlrd.XL_CELL_ERROR:
                    code = sheet.cell_value(row, column)
                    marks.errors[row, column] = xlrd.error_text_from_code.get(code, "#VALUE!")
                elif kind == xlrd.XL_CELL_TEXT:
                    size += len(sheet.cell_value(row, column))
        marks.hidden = [range(k, k + 1) for k, row in sheet.rowinfo_map.items() if row.hidden]
        marks.merged = [Block(t, left, b - 1, r - 1) for t, b, left, r in sheet.merged_cells]
    limits.check_bytes(size, name)
    check_together(found, name)
    return found
