import csv
import io
import unicodedata
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

from heterofit import (
    FitWarning,
    GrowthCurve,
    InputError,
    OrdinalMixture,
    VarianceClusters,
    read_table,
)
from tests.support import ITEMS, simulated_growth, simulated_labs, simulated_survey

WORDS = ["None", "Rarely", "Sometimes", "Often", "Très souvent"]


def sample(kind):
    if kind == "variance":
        labs = simulated_labs([50, 50, 400, 400], 6).replace(
            {"Lab1": "Köln", "Lab2": "007", "Lab3": "NA"}
        )
        return labs.assign(y=(labs.y + 1500).mask(labs.index == 3)).round(2)
    if kind == "growth":
        return simulated_growth(10, 4).assign(size=lambda t: 300 * t["size"]).round(2)
    survey = simulated_survey(40).round(2).assign(id=[f"{k:03d}" for k in range(40)])
    return survey.assign(**{item: survey[item].map(dict(enumerate(WORDS, 1))) for item in ITEMS})


def text(frame, sep=",", decimal=".", thousands="", gap="", pad="", end="\n", **options):
    def cells(column):
        if column.dtype.kind not in "if":
            return column.fillna("")
        return [
            gap if pd.isna(v) else f"{v:,}".translate({44: thousands, 46: decimal}) for v in column
        ]

    rows = zip(*(cells(frame[name]) for name in frame), strict=True)
    out = io.StringIO()
    csv.writer(out, delimiter=sep, lineterminator=end, **options).writerows(
        [f"{pad}{c}{pad}" for c in row] for row in [list(frame), *rows]
    )
    return out.getvalue()


def workbook(frame, above=(), notes_first=False, **options):
    out = io.BytesIO()
    with pd.ExcelWriter(out, engine="openpyxl") as writer:
        if notes_first:
            pd.DataFrame({"Read me": ["Measured in May"]}).to_excel(
                writer, sheet_name="Notes", index=False
            )
        frame.to_excel(writer, sheet_name="Data", index=False, startrow=len(above), **options)
        for row, title in enumerate(above, 1):
            writer.sheets["Data"].cell(row, 1, title)
    return out.getvalue()


FORMS = {
    "plain": lambda t: text(t).encode(),
    "byte-order mark": lambda t: text(t, end="\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": lambda t: text(t, "\t").encode("utf-16"),
    "UTF-16 unmarked": lambda t: text(t).encode("utf-16-be"),
    "Windows code page": lambda t: text(t).encode("cp1252"),
    "decomposed accents": lambda t: unicodedata.normalize("NFD", text(t, end="\r")).encode(),
    "decimal commas": lambda t: text(t, ";", ",").encode(),
    "thousands points": lambda t: text(t, ";", ",", ".").encode(),
    "thousands commas": lambda t: text(t, thousands=",").encode(),
    "thousands spaces": lambda t: text(t, "\t", ",", "\u202f").encode(),
    "typographic minus": lambda t: text(t).replace("-", "−").encode(),
    "declared separator": lambda t: f"sep=|\n{text(t, '|')}".encode(),
    "title rows": lambda t: f"Ring test, May\nExported:,2024\n\n{text(t)}".encode(),
    "empty rows": lambda t: (text(t).replace("\n", "\n,,\n  \n", 3) + "\n,,,\n").encode(),
    "empty columns": lambda t: "".join(f",{line},\n" for line in text(t).splitlines()).encode(),
    "stray spaces": lambda t: text(t, pad=" ").encode(),
    "all quoted": lambda t: text(t, quoting=csv.QUOTE_ALL).encode(),
    "totals": lambda t: f"{text(t)}Total,12\n".encode(),
    "joined files": lambda t: (text(t[:9]) + text(t[9:])).encode(),
    **{
        f"gaps as {gap}": lambda t, g=gap: text(t, gap=g).encode()
        for gap in ("NA", "n/a", "#N/A", ".", "-", "NULL")
    },
    "Excel": workbook,
    "Excel with titles and notes": lambda t: workbook(t, ["Ring test", None], True, startcol=1),
    "Excel with numbers as text": lambda t: workbook(t.astype(str)),
    "Parquet": lambda t: t.to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", ["variance", "growth", "ordinal"])
def test_a_file_as_people_save_it_reads_as_a_clean_one(kind, form):
    assert_frame_equal(
        read_table(io.BytesIO(FORMS[form](sample(kind)))), sample(kind), check_dtype=False
    )


@pytest.mark.parametrize("seed", range(150))
def test_random_tables_in_random_dialects_come_back_whole_or_are_refused_by_flag(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(4, 30)
    makers = [
        lambda: rng.normal(0, 10.0 ** rng.integers(0, 7), rows).round(rng.integers(1, 5)),
        lambda: rng.integers(0, 10 ** rng.integers(1, 8), rows),
        lambda: rng.choice(["NA", "Zürich", 'the "new" lab', "a;b", "c, d", "Lab 2"], rows),
        lambda: [f"{k:04d}" for k in rng.integers(999, size=rows)],
    ]
    frame = pd.DataFrame(
        {f"größe {k}": makers[k if k < 1 else rng.integers(4)]() for k in range(rng.integers(2, 7))}
    )
    frame.iloc[rng.integers(rows), 0] = np.nan
    decimal, thousands = [(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")][
        rng.integers(6)
    ]
    options = {
        "sep": rng.choice(list(",;\t|")),
        "gap": rng.choice(["", "NA", "NaN"]),
        "end": rng.choice(["\n", "\r\n"]),
    }
    written = rng.choice(["", "Results\n\n"]) + text(
        frame, decimal=decimal, thousands=thousands, **options
    )
    content = written.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    try:
        found = read_table(io.BytesIO(content))
    except InputError as error:
        assert "--decimal" in str(error)
        found = read_table(io.BytesIO(content), decimal=decimal)
    assert_frame_equal(found, frame, check_dtype=False)


def read(content, **options):
    return read_table(
        io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options
    )


@pytest.mark.parametrize(
    ("content", "words", "option", "expected"),
    [
        ("g;y\na;1.234\nb;2.500\n", "'1.234' .line 2.*--decimal", {"decimal": ","}, [1234, 2500]),
        ('g,y\na,"1,234"\nb,"2,500"\n', "--decimal", {"decimal": "."}, [1234, 2500]),
        ("g,y\na,950\nb,1.204\n", "--decimal", {"decimal": "."}, [950, 1.204]),
        ("g,y\n甲,1\n乙,2\n".encode("gbk"), "Line 2.*--encoding", {"encoding": "gbk"}, [1, 2]),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(content, words, option, expected):
    with pytest.raises(InputError, match=words):
        read(content)
    assert list(read(content, **option)["y"]) == expected


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows of data"),
        ("lab,y\nA,1,5\nA,2,5\nB,3\n", "Line 2 .* more fields"),
        ('lab,y\nA,1\n"B,2\nC,3\n', "quote that never closes"),
        ("lab,y\nKöln,1\n".encode() + "Köln,2\n".encode("cp1252"), "Line 3 .*--encoding"),
        (b"PK\x03\x04broken", "as a workbook"),
        (b"PAR1\0broken", "as Parquet"),
        (b"$FL2broken", "Cannot open"),
        ("<html><table></table></html>", "not a table"),
    ],
)
def test_a_broken_file_is_named(content, words):
    with pytest.raises(InputError, match=words):
        read(content)


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1251", ["Совершенно не согласен", "Скорее согласен", "Полностью согласен"]),
        ("cp1252", ["Genève", "Køge", "5 µg"]),
    ],
)
def test_an_inferred_code_page_is_announced(encoding, labels):
    with pytest.warns(FitWarning, match="--encoding"):
        found = read(text(pd.DataFrame({"g": labels, "y": [1, 2, 3]})).encode(encoding))
    assert list(found["g"]) == labels


def test_rows_of_units_and_totals_are_left_out_with_a_warning():
    with pytest.warns(FitWarning) as caught:
        found = read("lab,y\n,mg/L\nA,1\nA,2\nB,3\nB,4\nMean,2.5\n")
    assert list(found["y"]) == [1, 2, 3, 4]
    assert [str(warning.message)[:6] for warning in caught] == ["Line 2", "Line 7"]


@pytest.mark.parametrize("cell", ["<0,5", "n.d.", "#DIV/0!"])
def test_a_word_among_numbers_reaches_the_model_which_names_it(cell):
    content = f"lab;y\nA;{cell}\nA;1,5\nA;2,5\nB;3,5\nB;4,5\n"
    with pytest.raises(InputError, match=f"row 0 has '{cell}'"):
        VarianceClusters("y ~ (1 | lab)", read(content))
    assert read(content, missing=[cell])["y"].sum() == 12


def test_ids_survive():
    content = "a,b,c,d\n1.1,007,12345678901234567890,1E5\n1.10,7,12345678901234567891,2\n"
    assert read(content, ids=["a", "d"]).iloc[1].tolist() == [
        "1.10",
        "7",
        "12345678901234567891",
        "2",
    ]


def test_na_is_a_gap_only_where_the_file_says_so():
    assert read('"g","y"\n"a",1\nNA,2\n')["g"].isna().tolist() == [False, True]
    assert read('"g" "y"\n"1" "a" 1\n"2" "NA" 2\n')["g"].tolist() == ["a", "NA"]
    assert (
        "'NA' in lab is taken as a name"
        in VarianceClusters("y ~ (1 | lab)", sample("variance")).data.notes[1]
    )
    survey = sample("ordinal")
    models = [
        OrdinalMixture("~ 1", t, items=ITEMS, levels=WORDS, clusters=1)
        for t in (survey, survey.fillna("NA"))
    ]
    assert (models[0].data.y == models[1].data.y).all()


def test_labels_that_differ_in_case_are_pointed_out():
    data = sample("growth")
    data.loc[:3, "sex"] = "F"
    assert "'F' and 'f' differ only in case" in GrowthCurve("size ~ age + sex", data).data.notes[0]


def test_sheets_and_merged_cells():
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("June")):
        for row in (["lab", "y"], ["A", 1], [None, 2], ["B", 3], ["B", 4]):
            sheet.append(row)
    sheet.merge_cells("A2:A3")
    book.save(out := io.BytesIO())
    with pytest.raises(InputError, match=r"Sheet, June.*--sheet"):
        read(out.getvalue())
    for choice in ("June", 2):
        assert list(read(out.getvalue(), sheet=choice)["lab"]) == list("AABB")


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_value_labels_give_the_order_of_the_answers(write, tmp_path):
    data = simulated_survey(40).assign(age=np.arange(40.0))
    labels = {item: dict(enumerate(WORDS, 1)) for item in ITEMS} | {"age": {99: "Refused"}}
    write(data, tmp_path / "survey", variable_value_labels=labels)
    found = read_table(tmp_path / "survey")
    model, plain = (OrdinalMixture("~ age", t, items=ITEMS, clusters=1) for t in (found, data))
    assert model.levels == WORDS
    assert (model.data.y == plain.data.y).all()
    assert (model.data.x == plain.data.x).all()


def test_spss_codes_declared_missing_are_gaps_and_not_levels(tmp_path):
    options = {
        "variable_value_labels": {"q": {1: "No", 2: "Yes", 9: "Refused"}},
        "missing_ranges": {"q": [9]},
    }
    pyreadstat.write_sav(pd.DataFrame({"q": [1.0, 9, 2]}), tmp_path / "s.sav", **options)
    found = read_table(tmp_path / "s.sav")["q"]
    assert (list(found.cat.categories), list(found.isna())) == (["No", "Yes"], [False, True, False])


def test_an_opendocument_sheet_is_read(tmp_path):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string" office:string-value="{value}"/>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rows = [("lab", "value"), ("007", 1.5), ("Köln", 2.25)]
    sheet = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path := tmp_path / "labs.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="May">{sheet}</table:table>')
    assert read_table(path).to_dict("list") == {"lab": ["007", "Köln"], "value": [1.5, 2.25]}
