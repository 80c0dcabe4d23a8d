"""Tables from other libraries, and the finding of their columns."""

import io

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from pandas.testing import assert_frame_equal
from pyarrow import parquet

import frequentist
from heterofit import GrowthCurve, InputError, OrdinalMixture, VarianceClusters
from tests.support import ITEMS, simulated_growth, simulated_survey
from tests.tables.files import read

pytestmark = pytest.mark.libraries


def through_parquet(columns, **options):
    parquet.write_table(pyarrow.table(columns), out := io.BytesIO())
    return read(out.getvalue(), **options)


@pytest.mark.parametrize("convert", [through_parquet, pyarrow.table, polars.DataFrame, dict])
def test_long_ids_stay_apart_beside_a_gap(convert, tmp_path):
    ids = [2**60 + k for k in range(4)]
    model = VarianceClusters(
        "y ~ (1 | lab)", convert({"lab": [*ids * 3, None], "y": np.sin(range(13))})
    )
    frequentist.fit(model).save(tmp_path / "fit")
    assert list(frequentist.load(tmp_path / "fit").labels.index) == ids


def test_long_ids_stay_apart_when_a_code_makes_the_gap():
    ids = pyarrow.array([2**64 - 1, 2**64 - 2, None, 9], pyarrow.uint64())
    columns = {"a": ids, "b": [2**60, 2**60 + 1, 9, 9], "small": [1, 2, None, 3], "list": [[9]] * 4}
    columns["bytes"] = [b"\xff"] * 4
    found = through_parquet(columns, missing=[9])
    assert list(found["a"].dropna()) == [2**64 - 1, 2**64 - 2]
    assert list(found["b"].dropna()) == [2**60, 2**60 + 1]
    assert found["small"].dtype == float


TEXT_TYPES = [pyarrow.string(), pyarrow.large_string(), pyarrow.dictionary("int8", "string")]


@pytest.mark.parametrize("dtype", [*map(pd.ArrowDtype, TEXT_TYPES), "string[pyarrow]"], ids=str)
def test_arrow_backed_text_is_a_factor(dtype, tmp_path):
    plain = simulated_growth(12, 4)
    plain.loc[3, "sex"] = None
    backed = plain.convert_dtypes(dtype_backend="pyarrow").astype({"sex": dtype})
    expected, fit = (
        frequentist.fit(GrowthCurve("size ~ age + sex", t, "1")) for t in (plain, backed)
    )
    fit.save(tmp_path / "fit")
    assert_frame_equal(frequentist.load(tmp_path / "fit").estimates(), expected.estimates())
    assert_frame_equal(fit.centiles(backed), expected.centiles(plain))


def test_a_column_is_found_in_another_case_or_spacing():
    table = simulated_growth(12, 4)
    renamed = table.rename(columns={"size": "SIZE", "age": "Age  (years)", "id": "Child ID"})
    fit = frequentist.fit(GrowthCurve("size ~ `age (years)` + (1 | child_id)", renamed, "1"))
    expected = frequentist.fit(GrowthCurve("size ~ age + (1 | id)", table, "1"))
    assert fit.loglik == expected.loglik
    assert list(fit.zscores(renamed, "known")) == list(expected.zscores(table, "known"))


def test_an_item_is_found_under_the_name_that_the_file_has():
    names = [f"How often?  [Task {k}]" for k in range(6)]
    table = read(simulated_survey(40)[ITEMS].set_axis(names, axis=1).to_csv(index=False))
    assert list(OrdinalMixture("~ 1", table, items=names, clusters=2).data.items) == names


def test_a_name_must_fit_one_column_and_a_column_one_name():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3)), columns=["y", "pH", "PH"])
    assert list(GrowthCurve("Y ~ PH", table).data.x[:, 1]) == list(table["PH"])
    with pytest.raises(InputError, match="'ph' fits the columns 'pH', 'PH'"):
        GrowthCurve("y ~ ph", table)
    with pytest.raises(InputError, match="no column 'Y'"):
        GrowthCurve("y ~ Y", table)


def test_later_edits_of_the_table_do_not_reach_the_model():
    table = simulated_survey(60)
    fit = frequentist.fit(OrdinalMixture("~ 1", table, items=ITEMS, clusters=2), starts=2)
    before = fit.covariate_means(["w"])
    table.loc[:, "w"] = 0.0
    assert_frame_equal(fit.covariate_means(["w"]), before)


SMALL_GROUPS = {
    "chart": lambda t: frequentist.reference_chart(t, "y", "age", by="sex"),
    "paper's curve": lambda t: GrowthCurve("y ~ ispline(age) * sex", t),
    "LMS": lambda t: GrowthCurve("y ~ smooth(age) * sex", t, family="bccg"),
    "labs": lambda t: VarianceClusters("y ~ age * sex + (1 | lab)", t),
    "survey": lambda t: OrdinalMixture("~ age * sex", t, items=["q1", "q2"], clusters=2),
}


@pytest.mark.parametrize("make", SMALL_GROUPS)
@pytest.mark.parametrize("label", ["MALE", "mael", "other", "male2", "nonmale"])
def test_a_refusal_of_a_small_group_says_if_it_looks_like_a_slip(make, label):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(1, 5, (200, 3)), columns=["q1", "q2", "lab"])
    table = table.assign(age=rng.uniform(1, 9, 200), y=rng.uniform(5, 9, 200))
    table["sex"] = ["male", "female"] * 99 + ["male", label]
    with pytest.raises(InputError) as caught:
        SMALL_GROUPS[make](table)
    said = f"In sex, {label!r} (row 199) looks like a slip for 'male'."
    assert str(caught.value).count(said) == (label in ("MALE", "mael"))
