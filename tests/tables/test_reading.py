import csv
import io
import unicodedata

import numpy as np
import pandas as pd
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
from tests.tables.files import read

pytestmark = pytest.mark.libraries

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
    with pytest.warns(FitWarning, match=f"encoding={encoding!r}"):
        found = read(text(pd.DataFrame({"g": labels, "y": [1, 2, 3]})).encode(encoding))
    assert list(found["g"]) == labels


def test_rows_of_units_and_totals_are_left_out_with_a_warning():
    with pytest.warns(FitWarning) as caught:
        found = read("lab,y\n,mg/L\nA,1\nA,2\nB,3\nB,4\nMean,2.5\n")
    assert list(found["y"]) == [1, 2, 3, 4]
    assert [str(warning.message)[:6] for warning in caught] == ["Line 2", "Line 7"]


@pytest.mark.parametrize("cell", ["~0,5", "n.d.", "#DIV/0!"])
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


@pytest.mark.parametrize("slip", ["f.", "ｆ", "f\u200b", "F。", "<b>f</b>&nbsp;", "**f**", '"f'])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_label_that_is_nearly_another_is_pointed_out(slip, dtype):
    data = sample("growth")
    data.loc[0, "sex"] = slip
    (note,) = GrowthCurve("size ~ age + sex", data.astype({"sex": dtype})).data.notes
    assert f"{slip!r} and 'f' differ only in" in note


@pytest.mark.parametrize(
    "labels", [["1.1", "11", "1-1"], ["A", "A+", "A-", "A**"], ["<5", "5", ">5"]]
)
def test_labels_that_really_differ_are_not(labels):
    data = sample("growth").assign(sex=np.resize(labels, 40))
    assert GrowthCurve("size ~ age + C(sex)", data).data.notes == ()


@pytest.mark.parametrize("cell", ['"', "#REF!"])
def test_a_ditto_mark_or_an_error_among_names_is_pointed_out(cell):
    content = f"lab,y\nA,1\nA,2\n{cell},3\n{cell},5\nB,1\nB,4\n"
    (note,) = VarianceClusters("y ~ (1 | lab)", read(content)).data.notes
    assert note.startswith(f"{cell!r} in lab is taken as a name") and "rows 2, 3" in note


def test_an_answer_with_a_full_stop_is_that_answer():
    survey = sample("ordinal")
    tables = survey, survey.assign(q1=survey.q1 + ".")
    plain, dotted = (
        OrdinalMixture("~ 1", t, items=ITEMS, levels=WORDS, clusters=1) for t in tables
    )
    assert (plain.data.y == dotted.data.y).all()


STRAYS = {
    "two ditto marks": ["ok", '"', "ok", '"', "ok", "ok"],
    "one": ["ok", '"', "", "", "", ""],
    "three in a row": ["cloudy", '"', '"', '"', "", ""],
    "on the last line": ["", "", "", "", "late", '"'],
    "inch signs": ['"5 in', "ok", '6" pipe', "ok", '7"', "ok"],
    "an unclosed remark": ["ok", '"looks odd', "ok", "ok", "ok", "ok"],
}


@pytest.mark.filterwarnings("error::heterofit.FitWarning")
@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize("sep", ",;\t")
@pytest.mark.parametrize("kind", STRAYS)
def test_stray_quotes_swallow_no_rows(kind, sep, place):
    rows = [["lab", "y"], *([lab, str(y)] for y, lab in enumerate("AABBCC"))]
    for row, note in zip(rows, ["note", *STRAYS[kind]], strict=True):
        row.insert(place, note)
    content = "".join(sep.join(row) + "\n" for row in rows)
    if kind == "an unclosed remark" and place == 0:  # which is how a damaged file looks too
        with pytest.raises(InputError, match=r"Line 3 .* never closes"):
            read(content)
    else:
        found = read(content).fillna({"note": ""}).to_dict("list")
        assert found == {"lab": list("AABBCC"), "y": list(range(6)), "note": STRAYS[kind]}


def test_ditto_marks_beside_each_other_or_beside_a_quoted_cell():
    found = read('lab,a,b,y\nA,x,"p, q",1\nA,",",2\nB,","r, s",3\nB,z,",4\n')
    assert found.to_dict("list") == {
        "lab": list("AABB"),
        "a": ["x", '"', '"', "z"],
        "b": ["p, q", '"', "r, s", '"'],
        "y": [1, 2, 3, 4],
    }


def test_a_quotation_that_is_also_good_as_rows_is_announced():
    with pytest.warns(FitWarning, match="line 2 .* look like rows"):
        assert len(read('lab,y,note\nA,1,"5 in\nA,2,ok\nB,3,pipe 6"\nB,4,ok\n')) == 4
    with pytest.warns(FitWarning, match="line 2 .* a cell of several lines"):
        assert len(read('lab,y,note\nA,1,"Dull\nwet, cold, dark"\nB,4,ok\n')) == 2


@pytest.mark.parametrize("seed", range(40))
def test_properly_quoted_remarks_stay_whole(seed):
    rng = np.random.default_rng(seed)
    pieces = ["fine", ", ", "\n", "\n\n", '"', "12", "; ", '5"', "so so", ","]
    remarks = ["a" + "".join(rng.choice(pieces, rng.integers(7))) + "z" for _ in range(30)]
    frame = pd.DataFrame({"id": range(30), "g": "north", "y": rng.integers(9, size=30)})
    frame.insert(rng.integers(4), "remark", remarks)
    assert_frame_equal(read(frame.to_csv(index=False)), frame, check_dtype=False)


@pytest.mark.parametrize("form", ["({})", "{}-"])
def test_accountants_negatives_may_be_whole_beside_others_that_are_not(form):
    whole, fraction = form.format(1), form.format(2.5)
    assert list(read(f"g,y\na,{whole}\nb,{fraction}\nc,3\n")["y"]) == [-1, -2.5, 3]
    assert list(read(f"g,y\na,{whole}\nb,2.5\nc,3\n")["y"]) == [whole, "2.5", "3"]


@pytest.mark.parametrize("first", ["<5 km", "<DATE>", "<b>Score</b>", "{id}", "[{mg}]", "<=2"])
def test_a_first_name_may_start_as_a_document_does(first):
    assert list(read(f"{first},q2\n1,2\n2,1\n3,3\n")) == [first, "q2"]


@pytest.mark.parametrize(
    "text",
    [
        '<?xml version="1.0"?>\n<a>1,2</a>',
        "<!DOCTYPE html>\n<p>1,2",
        '<rows n="2">\n<r>1,2</r>\n<r>3,4</r>\n</rows>\n',
        '{\n "a": [1,2],\n "b": [3,4]\n}',
        '[{"a":1,"b":2},\n{"a":3,"b":4}]',
        r"{\rtf1\ansi a,b}",
    ],
)
def test_a_document_is_not_read_as_a_table(text):
    with pytest.raises(InputError, match="not a table"):
        read(text)


def test_a_parquet_index_may_be_named_like_a_column():
    table = pd.DataFrame({"id": list("abc"), "y": [1.0, 2.0, 3.0]})
    assert_frame_equal(read(table.set_index("id", drop=False).to_parquet()), table)
    assert_frame_equal(read(table.set_index(["y", "id"], drop=False).to_parquet()), table)
    found = read(table.set_axis(pd.Index([7, 9, 8], name="y")).to_parquet())
    assert_frame_equal(found[["id", "y"]], table)
    assert found["y (index)"].tolist() == [7, 9, 8]


def test_a_parquet_file_is_read_though_pandas_notes_in_it_are_unsound():
    import pyarrow.parquet

    table = pyarrow.table({"y": [1.5, 2.5]}).replace_schema_metadata({"pandas": "{}"})
    pyarrow.parquet.write_table(table, out := io.BytesIO())
    assert read(out.getvalue())["y"].tolist() == [1.5, 2.5]
