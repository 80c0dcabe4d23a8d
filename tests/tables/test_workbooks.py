import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from heterofit import FitWarning, InputError, VarianceClusters
from tests.support import TESTS
from tests.tables import files
from tests.tables.files import ods_cell, ods_row, read, workbook, xlsb_row

pytestmark = pytest.mark.libraries

quiet = pytest.mark.filterwarnings("error::heterofit.FitWarning")


def marked(ending):
    """The sheet that tests/data/README.md describes."""
    if ending != "xlsb":
        return (TESTS / "data" / f"marked.{ending}").read_bytes()
    cells = [{0: "lab", 1: "y"}, {0: "A", 1: 1.5}, {1: 0x07}, {1: 2.5}, {0: "B", 1: 3.5}, {0: "B"}]
    cells += [{0: "B", 1: 4.5}, {0: "C", 1: 0x2A}, {0: "C", 1: 5.5}]
    rows = [xlsb_row(k, row, hidden=k == 8) for k, row in enumerate(cells)]
    return files.xlsb(rows, merged=[(1, 3, 0, 0), (4, 5, 1, 1)], last=(8, 1))


@pytest.mark.parametrize("ending", ["xlsx", "xls", "xlsb", "ods"])
def test_errors_merged_cells_and_hidden_rows(ending):
    with pytest.raises(InputError, match="row 1 has '#DIV/0!'"):
        VarianceClusters("y ~ (1 | lab)", read(marked(ending)))
    with pytest.warns(FitWarning) as caught:
        found = read(marked(ending), missing=["#DIV/0!"])
    assert list(found["lab"]) == list("AAABBBCC")
    assert_array_equal(found["y"], [1.5, np.nan, 2.5, 3.5, np.nan, 4.5, np.nan, 5.5])
    hidden, merged = (str(warning.message) for warning in caught)
    assert "Hidden or filtered rows of the input (9)" in hidden
    assert "counts once, so line 6 has no value" in merged


def prefixed(xml):
    return re.sub(rb"<(/?)(?=[a-zA-Z])", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=")


def respelled(content, spell):
    book = zipfile.ZipFile(io.BytesIO(content))
    parts = {name: book.read(name) for name in book.namelist()}
    own = (name for name in parts if name.endswith(("sheet1.xml", "sharedStrings.xml")))
    return files.zipped(parts | {name: spell(parts[name]) for name in own})


@pytest.mark.parametrize(
    "spell",
    [
        prefixed,
        lambda xml: xml.replace(b'"', b"'"),
        lambda xml: xml.replace(b'="', b' = "'),
        lambda xml: re.sub(rb' (\w+=")', rb"\n\1", xml),
    ],
)
def test_the_spelling_of_a_sheets_xml_changes_nothing(spell):
    found = []
    for content in (marked("xlsx"), respelled(marked("xlsx"), spell)):
        with pytest.warns(FitWarning) as caught:
            found.append((read(content).to_csv(), [str(warning.message) for warning in caught]))
    assert found[0] == found[1]


def test_prefixes_do_not_hide_what_the_copies_of_a_long_text_come_to():
    rows = [b'<row><c t="s"><v>0</v></c></row>'] * 3000
    with pytest.raises(InputError, match="limit"):
        read(respelled(files.xlsx(rows, ["a" * 10**6]), prefixed))


def test_an_error_after_an_empty_row_is_not_taken_for_the_header():
    rows = [("lab", "y"), ("A", 1), ("A", 2), (), ("B", "#VALUE!"), *[("B", 3)] * 5]
    assert list(read(workbook(rows))["y"][:3]) == ["1", "2", "#VALUE!"]


def sheet_of(*cells, settings=""):
    """One column of numbers, without the cells' names, which are optional."""
    rows = ['<c t="s"><v>0</v></c>', "<c><v>1</v></c>", *cells]
    return files.xlsx(
        [f"<row>{row}<c><v>7</v></c></row>".encode() for row in rows], ["y"], settings
    )


TO_BE_CALCULATED = '<calcPr fullCalcOnLoad="1"/>'
FORMULA = '<table:table-cell table:formula="of:=[.A2]"/>'


@pytest.mark.parametrize(
    "content",
    [
        workbook([("y", "x"), (1, 7), ("=A2*2", 7)]),
        sheet_of("<c><f>A2*2</f></c>"),
        sheet_of("<c><f>A2*2</f><v>0</v></c>", settings=TO_BE_CALCULATED),
        files.ods([ods_row(cell, ods_cell(7)) for cell in (ods_cell("y"), ods_cell(1), FORMULA)]),
    ],
    ids=["openpyxl", "no value", "XlsxWriter", "OpenDocument"],
)
def test_a_formula_without_a_stored_value_is_announced(content):
    with pytest.warns(FitWarning, match="formula in A3"):
        assert_array_equal(read(content)["y"], [1, np.nan])


@quiet
def test_calculated_formulas_are_plain_values():
    zero, empty = "<c><f>A2-1</f><v>0</v></c>", '<c t="str"><f>""</f><v></v></c>'
    assert_array_equal(read(sheet_of(zero, empty))["y"], [1, 0, np.nan])
    two = '<c><f t="shared" si="0"/><v>2</v></c>'
    assert list(read(sheet_of(zero, two, settings=TO_BE_CALCULATED))["y"]) == [1, 0, 2]
    assert read(sheet_of('<c t="e"><f>1/0</f><v>#NUM!</v></c>'))["y"][1] == "#NUM!"


BLOCKS = [("lab", "level", "y", "mean"), (1, 5, 1.0, 1.5), (None, None, 2.0, None)]
BLOCKS += [(2, 9, 3.0, 3.5), (None, None, 4.0, None)]
MERGES = [f"{column}{top}:{column}{top + 1}" for column in "ABD" for top in (2, 4)]


def test_numbers_that_describe_a_block_hold_for_each_of_its_rows():
    with pytest.warns(FitWarning) as caught:
        found = read(workbook(BLOCKS, MERGES))
    assert (list(found["lab"]), list(found["level"])) == ([1, 1, 2, 2], [5, 5, 9, 9])
    assert_array_equal(found["mean"], [1.5, np.nan, 3.5, np.nan])
    assert [str(warning.message).split("'")[1] for warning in caught] == ["level", "mean"]


@quiet
def test_a_merged_id_always_does():
    rows = [("y", "lab"), (1.5, 1), (2.5, None), (3.5, 2), (4.5, 2)]
    assert list(read(workbook(rows, ["B2:B3"]), ids=["LAB"])["lab"]) == [1, 1, 2, 2]


def test_the_choice_of_a_sheet():
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("June")):
        for row in (["lab", "y"], ["A", 1], [None, 2], ["B", 3], ["B", 4]):
            sheet.append(row)
    sheet.merge_cells("A2:A3")
    book.save(out := io.BytesIO())
    with pytest.raises(InputError, match=r"Sheet, June.*--sheet"):
        read(out.getvalue())
    book.active["XFD1048576"] = "a stray cell on a sheet that is not read"
    book.save(out := io.BytesIO())
    for choice in ("June", 2):
        assert list(read(out.getvalue(), sheet=choice)["lab"]) == list("AABB")


@quiet
def test_the_empty_cells_that_pad_an_opendocument_sheet_do_not_count():
    rows = [("lab", "value"), ("007", 1.5), ("Köln", 2.25)]
    sheet = [ods_row(*map(ods_cell, row), ods_cell(None, 16382)) for row in rows]
    content = files.ods([*sheet, ods_row(ods_cell(None, 16384), repeats=1048573)])
    assert read(content).to_dict("list") == {"lab": ["007", "Köln"], "value": [1.5, 2.25]}


def test_a_zipped_export_is_to_be_unpacked():
    with pytest.raises(InputError, match=r"zip archive of survey\.csv.*Unpack"):
        read(files.zipped({"survey.csv": "a,b\n1,2\n"}))


def test_thousands_that_were_left_as_text_are_told_by_the_numbers_beside_them():
    rows = [("y", "x"), ("1,400", "0,5"), (844, "1,5"), (794, "2,5")]
    assert read(workbook(rows)).to_dict("list") == {"y": [1400, 844, 794], "x": [0.5, 1.5, 2.5]}
    with pytest.raises(InputError, match="--decimal"):
        read(workbook([("y", "x"), ("1,400", 1), (8, 2), (794, 3)]))


@pytest.mark.parametrize("row", [files.record(2, b"\0" * 4), files.record(5, b"\0" * 16)[:-9]])
def test_a_damaged_sheet_is_named(row):
    with pytest.raises(InputError, match="as a workbook"):
        read(files.xlsb([xlsb_row(0, {}), row]))
