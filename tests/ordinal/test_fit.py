import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import frequentist
from heterofit import FitWarning, InputError, OrdinalMixture, read_table
from tests.support import (
    ITEMS,
    arthritis,
    arthritis_model,
    field_file,
    figure_texts,
    simulated_survey,
    survey_model,
)


@pytest.fixture(scope="module")
def fit():
    return frequentist.fit(survey_model())


def test_the_truth_is_recovered_with_cluster_1_highest(fit):
    table = fit.estimates(identification="first").loc[
        ["cluster[2]", "cluster[1]:x", "cluster[2]:x"]
    ]
    assert (np.abs(table["estimate"] - [-3, 1, -0.5]) < 3 * table["se"]).all()
    assert (fit.labels == simulated_survey().truth).mean() > 0.85
    assert fit.starts_at_best > fit.starts / 2
    assert not fit.notes


@pytest.mark.parametrize("equation", ["(2)", "(4)"])
def test_wide_with_gaps_equals_long_with_absent_rows_in_any_order(equation):
    wide = simulated_survey().assign(id=[f"S{600 - 2 * k}" for k in range(300)])
    long = wide.melt(["id", "x"], ITEMS, "item", "y").dropna().sample(frac=1, random_state=0)
    first = frequentist.fit(survey_model(equation, wide, subject="id"))
    options = {
        "subject": "id",
        "item": "item",
        "clusters": 2,
        "item_effects": first.model.item_effects,
    }
    second = frequentist.fit(OrdinalMixture("y ~ x", long.assign(unused=np.nan), **options))
    assert_frame_equal(first.estimates(), second.estimates(), atol=1e-6)
    assert_frame_equal(first.membership, second.membership.loc[wide.id], atol=1e-6)
    assert first.bic == pytest.approx(-2 * first.loglik + first.n_parameters * np.log(len(long)))
    assert_allclose(second.predict(long[long.id == "S600"]), first.membership[:1], atol=1e-6)


def test_a_covariates_units_change_only_its_own(fit):
    changed = frequentist.fit(
        survey_model(data=simulated_survey().assign(x=lambda t: 1e6 * (t.x + 1)))
    )
    assert changed.loglik == pytest.approx(fit.loglik, abs=1e-6)
    slopes = [f.estimates().filter(like=":x", axis=0) for f in (changed, fit)]
    assert_allclose(1e6 * slopes[0], slopes[1], rtol=1e-4)


def test_the_seed_alone_decides_the_search_and_the_bootstrap(fit):
    model = arthritis_model("age", 3)
    one, two = (frequentist.fit(model, starts=5, seed=3, jobs=jobs) for jobs in (1, 2))
    assert_frame_equal(one.estimates(), two.estimates())
    assert_frame_equal(fit.bootstrap(8, jobs=1).estimates(), fit.bootstrap(8, jobs=2).estimates())


@pytest.mark.rates
@pytest.mark.parametrize("identification", ["sum", "first"])
def test_the_aligned_bootstrap_agrees_with_the_information(fit, identification):
    boot = fit.bootstrap(200).estimates(identification=identification)
    assert_allclose(
        boot["se"], fit.estimates(identification=identification)["se"], rtol=0.2, atol=1e-9
    )


def test_a_category_that_nobody_chose_keeps_its_place():
    data = simulated_survey()
    data[ITEMS] = data[ITEMS].replace({3: 2})
    with pytest.warns(FitWarning, match="Nobody chose 3"):
        fit = frequentist.fit(survey_model(data=data))
    assert list(fit.estimates().index[:3]) == ["cutpoint[1|2]", "cutpoint[2|4]", "cutpoint[4|5]"]
    assert fit.n_parameters == 7
    assert list(fit.answer_probabilities()[3]) == [0, 0]
    assert_allclose(fit.answer_probabilities().sum(axis=1), 1)


def test_two_answers_are_enough():
    data = simulated_survey(gaps=0)
    data[ITEMS] = data[ITEMS] > 3
    assert frequentist.fit(survey_model(data=data)).estimates().index[0] == "cutpoint[False|True]"


def test_a_cluster_too_many_is_named_and_kept():
    with pytest.warns(FitWarning, match="unreliable"):
        fit = frequentist.fit(arthritis_model("1", 6))
    assert fit.membership.shape[1] == 6
    assert np.isfinite(fit.estimates()).all().all()


def test_separation_is_named():
    data = simulated_survey().assign(top=lambda t: t.index < 15)
    data.loc[data.top, ITEMS] = 5
    with pytest.warns(FitWarning, match=r"do not determine cluster\[1\]:top\[True\].*separation"):
        frequentist.fit(OrdinalMixture("~ top", data, items=ITEMS, clusters=1))


def test_extreme_coefficients_and_early_stops_are_flagged():
    with pytest.warns(FitWarning, match=r"Extreme coefficients: cluster\[1\]:age"):
        frequentist.fit(arthritis_model("age + placebo"))
    with pytest.warns(FitWarning, match="did not converge"):
        assert not frequentist.fit(arthritis_model("age"), starts=1, max_iter=1).converged


def test_new_subjects(fit):
    new = simulated_survey()[:4].set_axis(list("abcd"))
    assert_allclose(fit.predict(new), fit.membership[:4])
    assert_allclose(fit.predict(new.loc[["c"]]), fit.predict(new).loc[["c"]])
    new.loc["a", ITEMS], new.loc["b", "x"] = np.nan, np.nan
    with pytest.warns(FitWarning, match="row b"):
        shares = fit.predict(new)
    assert_allclose(shares.loc["a"], fit.estimates()["estimate"][-2:])
    assert shares.loc["b"].isna().all()
    assert_allclose(fit.predict(new.loc[["a"]]), shares.loc[["a"]])
    with pytest.raises(InputError, match="not among the levels"):
        fit.predict(new.assign(q1=9))


def test_select_over_clusters_and_covariates():
    chosen = frequentist.select(
        survey_model(), clusters=[1, 2, 3], covariates=["1", "x", ["x", "w"]], starts=5
    )
    assert (chosen.best.model.clusters, chosen.best.model.formula) == (2, "~ x")
    assert list(chosen.table.columns[:2]) == ["clusters", "covariates"]
    assert "ICL" in figure_texts(chosen.plot())
    assert len(frequentist.select(survey_model(), criterion="icl", starts=2).table) == 2


@pytest.mark.rates
def test_the_likelihood_ratio_test_for_one_more_cluster(fit):
    too_few = frequentist.fit(survey_model(clusters=1))
    test = too_few.one_more_cluster(39)
    assert test.statistic == pytest.approx(2 * (fit.loglik - too_few.loglik), abs=1e-4)
    assert (test.p_value, test.passed) == (1 / 40, False)
    assert fit.one_more_cluster(39).p_value > 1 / 40


@pytest.mark.rates
def test_the_proportional_odds_test_holds_its_level_and_has_power():
    fits = (
        frequentist.fit(survey_model(data=simulated_survey(seed=k)), starts=2) for k in range(40)
    )
    p_values = np.array([fit.proportional_odds().p_value for fit in fits])
    assert (p_values < 0.05).sum() <= 7  # 99.9% of Binomial(40, 0.05)
    assert 0.35 < p_values.mean() < 0.65
    data = simulated_survey()
    data.loc[data.x > 0.5, ITEMS] = data[ITEMS].replace({2: 1, 4: 5})
    test = frequentist.fit(survey_model(data=data)).proportional_odds()
    assert not test.passed
    assert test.table["p_value"][:-1].idxmin() == "x"


def test_the_papers_questions():
    fit, patients = frequentist.fit(arthritis_model("female")), arthritis().groupby("id").first()
    change = fit.partition_change()
    assert list(change.table.sum(axis=1)) == [18, 96, 149, 26]  # Table 13
    assert "ARI 1.00, 1-NVI 1.00, 1-NID 1.00" in change.sentence  # Table 12
    assert "\nwithout\n" in repr(change)
    expected = patients.groupby([fit.labels, "trt"])["age"].mean()
    assert_allclose(fit.covariate_means(["age"], by="trt")["age"], expected)
    assert_allclose(fit.covariate_means()["female"], patients.groupby(fit.labels)["female"].mean())


def test_every_plot_draws_with_awkward_names():
    data = simulated_survey().rename(columns={"x": "$x^$", "q1": "$q_$"})
    options = {
        "items": ["$q_$", *ITEMS[1:]],
        "clusters": 2,
        "item_effects": "shared",
        "shared": "w",
    }
    fit = frequentist.fit(OrdinalMixture("~ `$x^$`", data, **options), starts=2)
    texts = {kind: figure_texts(fit.plot(kind), laid_out=True) for kind in fit.report.plots()}
    assert r"\$x^\$" in texts["effects"]
    assert r"\$q_\$" in texts["profiles"]


def test_a_large_table_is_searched_on_a_sample_and_finished_on_all():
    model = survey_model(data=simulated_survey(6000))
    fit = frequentist.fit(model, starts=3)
    assert fit.loglik == pytest.approx(frequentist.fit(model, starts=3, seed=1).loglik, abs=1e-5)
    assert_allclose(fit.membership.mean(), fit.estimates()["estimate"][-2:], atol=1e-6)


@pytest.mark.usefixtures("full_search")
def test_the_personality_items_fit_as_they_are():
    data = read_table(field_file("ordinal_bfi.csv"))
    options = {"items": list(data.columns[1:26]), "subject": "id", "item_effects": "shared"}
    fit = frequentist.fit(OrdinalMixture("~ age + C(education)", data, clusters=2, **options))
    assert fit.converged
    assert len(fit.labels) == data.education.notna().sum()


def test_the_reading_survey_fits_as_it_is():
    data = read_table(field_file("ordinal_pisa_reading.csv"))
    levels = ["Strongly disagree", "Disagree", "Agree", "Strongly agree"]
    options = {"items": list(data.columns[2:]), "levels": levels, "item_effects": "by_cluster"}
    with pytest.warns(FitWarning, match="Left out 39 rows"):
        fit = frequentist.fit(OrdinalMixture("~ country", data, clusters=3, **options))
    assert fit.converged
    assert isinstance(fit.answer_probabilities().index, pd.MultiIndex)
