import csv
import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import frequentist
from heterofit import FitWarning, OrdinalMixture, read_table
from tests.support import ITEMS, field_file, figure_texts, simulated_survey
from tests.tables.files import read, workbook

pytestmark = pytest.mark.libraries

WORDS = ["Poor", "Fair", "Good"]
ANSWERS = np.random.default_rng(0).choice(WORDS, (30, 4)).tolist()
quiet = pytest.mark.filterwarnings("error::heterofit.FitWarning")


def as_csv(rows):
    csv.writer(out := io.StringIO()).writerows(rows)
    return out.getvalue()


def as_workbook(rows):
    return workbook([[cell or None for cell in row] for row in rows])


forms = pytest.mark.parametrize("save", [as_csv, as_workbook])


@quiet
@forms
@pytest.mark.parametrize("header", [None, 1])
def test_surveymonkeys_two_rows_are_one_header(save, header):
    rows = [["Respondent ID", "Speed", "", "Price", "", "Region"]]
    rows += [["", "Buses", "Trams", "Buses", "Taxis", "Response"]]
    found = read(
        save(rows + [[k + 1, *row, "North"] for k, row in enumerate(ANSWERS)]), header=header
    )
    assert list(found) == [
        "Respondent ID",
        "Speed - Buses",
        "Trams",
        "Price - Buses",
        "Taxis",
        "Region",
    ]
    assert found.iloc[:, 1:5].to_numpy().tolist() == ANSWERS
    assert found.attrs["column_labels"] == {"Trams": "Speed - Trams", "Taxis": "Price - Taxis"}


@quiet
def test_surveymonkey_without_any_grid():
    rows = [["Respondent ID", "Buses?", "Trams?"], ["", "Response", "Response"]]
    found = read(as_csv(rows + [[k + 1, *row[:2]] for k, row in enumerate(ANSWERS)]))
    assert (list(found), len(found)) == (rows[0], 30)


def test_a_real_surveymonkey_export():
    found = read_table(field_file("ordinal_surveymonkey.csv"))
    assert (found.shape, found.columns.is_unique) == ((1186, 38), True)
    assert {"RespondentID", "Han Solo", "Gender", "Location (Census Region)"} <= set(found)
    assert found.attrs["column_labels"]["Yoda"].startswith("Please state whether you view")


def test_any_heading_over_several_columns_joins_their_names():
    rows = [("Lab", "Lead", None, "Zinc", None), (None, "first", "second", "first", "second")]
    rows += [(lab, 1.5, 2.5, 3.5, 4.5) for lab in "ABC"]
    with pytest.warns(FitWarning, match="Lines 1 and 2 .* together"):
        found = read(workbook(rows, ["A1:A2", "B1:C1", "D1:E1"]))
    assert found.iloc[0].to_dict() == {
        "Lab": "A",
        "Lead - first": 1.5,
        "Lead - second": 2.5,
        "Zinc - first": 3.5,
        "Zinc - second": 4.5,
    }


QUESTIONS = [
    f"How would you rate these services? - {name}" for name in ("Bus", "Tram", "Taxi", "Ship")
]
NAMES = [f"Q1_{k}" for k in range(1, 5)]
IMPORT_IDS = [f'{{"ImportId":"QID1_{k}"}}' for k in range(1, 5)]


@forms
@pytest.mark.parametrize(
    ("above", "coded"),
    [
        ([NAMES, QUESTIONS, IMPORT_IDS], False),
        ([NAMES, QUESTIONS, IMPORT_IDS], True),
        ([NAMES, QUESTIONS], False),
        ([NAMES, ["Bus", "Tram", "Taxi", "Ship"], IMPORT_IDS], False),
        ([["ResponseId", *NAMES[1:]], ["Response ID", "Tram", "Taxi", "Ship"]], False),
    ],
)
def test_qualtrics_extra_rows_are_wording_and_not_respondents(save, above, coded):
    answers = [[WORDS.index(a) + 1 for a in row] for row in ANSWERS] if coded else ANSWERS
    with pytest.warns(FitWarning, match="describes the columns"):
        found = read(save(above + answers))
    assert found.to_numpy().tolist() == answers
    assert found.attrs["column_labels"] == dict(zip(*above[:2], strict=True))


@quiet
@pytest.mark.parametrize(
    "first",
    [
        ["Response", "Poor", "", "Good"],
        ["Neither good nor poor at all", "Neither good nor poor at all", "Good", "Poor"],
        ["Awful", "Dire", "Superb", "Grand"],
    ],
)
def test_an_unusual_first_respondent_is_kept(first):
    assert len(read(as_csv([NAMES, first, *ANSWERS, ["Response", *WORDS]]))) == 32


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_variable_labels_reach_the_summary_the_plot_and_the_saved_fit(write, tmp_path):
    wording = {
        item: f"How often do you feel {mood}?" for item, mood in zip(ITEMS, "ABCDEF", strict=True)
    }
    write(simulated_survey(80), str(tmp_path / "s"), column_labels=wording | {"w": "Unused"})
    table = read_table(tmp_path / "s").rename(columns=str)[:70]
    model = OrdinalMixture("~ x", table, items=ITEMS, clusters=2, item_effects="shared")
    frequentist.fit(model, starts=2).save(tmp_path / "fit")
    fit = frequentist.load(tmp_path / "fit")
    assert fit.model.column_labels == wording
    assert "- q2: How often do you feel B?" in fit.summary()
    assert {"A?", "F?"} <= set(figure_texts(fit.plot()))


def test_the_summary_gives_a_grids_question_once():
    table = read(as_csv([NAMES, QUESTIONS, *ANSWERS]))
    fit = frequentist.fit(OrdinalMixture("~ 1", table, items=NAMES[:2], levels=WORDS, clusters=1))
    assert "- Q1_1 (Bus), Q1_2 (Tram): How would you rate these services?\n" in fit.summary()


def test_other_programs_attrs_do_no_harm():
    table = pd.DataFrame(ANSWERS, columns=NAMES)
    table.attrs = {"column_labels": ["a list"]}
    assert OrdinalMixture("~ 1", table, items=NAMES, levels=WORDS, clusters=1).column_labels == {}
