import numpy as np
import pandas as pd
import pytest

from heterofit import InputError, OrdinalMixture
from tests.support import ITEMS, arthritis, simulated_survey, survey_model

WORDS = ["Never", "Rarely", "Sometimes", "Often", "Always"]


def recoded(values, data=None):
    data = simulated_survey() if data is None else data
    return data.assign(**{item: data[item].map(dict(enumerate(values, 1))) for item in ITEMS})


@pytest.mark.parametrize("values", [range(5), range(-2, 3), range(10, 60, 10), WORDS])
def test_any_coding_gives_the_same_answers_under_the_users_labels(values):
    data = recoded(values)
    ordered = data.astype(dict.fromkeys(ITEMS, pd.CategoricalDtype(values, ordered=True)))
    declared = survey_model(data=data, levels=values)
    for model in (declared, survey_model(data=ordered if values is WORDS else data)):
        assert (model.data.y == survey_model().data.y).all()
        assert model.levels == list(values)
        assert not model.data.notes


def test_answers_that_differ_in_case_and_spacing_are_one():
    data = recoded(WORDS).assign(q1=lambda t: t.q1.str.upper() + " ", q2=lambda t: t.q2.str.lower())
    assert (survey_model(data=data, levels=WORDS).data.y == survey_model().data.y).all()


@pytest.mark.parametrize("dtype", [str, "category"])
def test_text_answers_need_an_order(dtype):
    with pytest.raises(InputError, match=r"'Always', 'Never'.*levels="):
        survey_model(data=recoded(WORDS).astype(dict.fromkeys(ITEMS, dtype)))


def test_an_empty_subject_is_left_out_and_listed():
    data = simulated_survey(gaps=0).assign(id=[f"p{k}" for k in range(300)])
    data.loc[4, ITEMS], data.loc[5, "q1"], data.loc[6, "x"] = np.nan, np.nan, np.nan
    model = survey_model(data=data, subject="id")
    assert model.left_out.to_dict() == {4: "no answer", 6: "no value for x"}
    assert "id p4, p6" in " ".join(model.data.notes)
    assert model.n_obs == 298 * 6 - 1


def test_a_code_for_no_answer_is_pointed_out():
    data = simulated_survey().fillna(99)
    assert "99 is far from the others" in " ".join(survey_model(data=data).data.notes)


def test_items_on_different_scales_are_refused_by_name():
    data = simulated_survey().assign(q3=lambda t: t.q3.clip(upper=3))
    with pytest.raises(InputError, match="Item q3 runs from 1 to 3"):
        survey_model(data=data)
    assert survey_model(data=data, levels=range(1, 6)).n_obs > 0


@pytest.mark.parametrize(
    ("formula", "change", "options", "words"),
    [
        ("y ~ 1", lambda t: t, {"membership": "time"}, "time varies within id 1"),
        ("y ~ 1", lambda t: pd.concat([t, t[4:5]]), {}, "id 2 has 2 answers for time 3"),
        ("y ~ age", lambda t: t.assign(age=50), {}, "age is constant"),
        ("y ~ age", lambda t: t, {"shared": "age"}, "age is in both"),
        ("y ~ 1", lambda t: t.assign(y=3), {}, "nothing varies"),
        ("y ~ 1", lambda t: t[t.id == 1], {}, "Only one subject"),
        ("y ~ 1", lambda t: t[t.time == 1], {}, "one item"),
        ("y ~ 1", lambda t: t, {"levels": [1, 2, 3, 4]}, "answer 5.0 in rows"),
        ("y ~ 1", lambda t: t, {"items": ["y"]}, "wide table"),
        ("~ age", lambda t: t, {}, "wide table"),
        ("y ~ (1 | id)", lambda t: t, {}, "no random term"),
        ("y ~ 1", lambda t: t, {"item_effects": "all"}, "'by_cluster'"),
        ("y ~ 1", lambda t: t, {"clusters": 0}, "at least 1"),
    ],
)
def test_bad_input_is_named(formula, change, options, words):
    with pytest.raises(InputError, match=words):
        OrdinalMixture(
            formula, change(arthritis()), subject="id", item="time", **{"clusters": 2} | options
        )
