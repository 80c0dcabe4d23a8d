"""`derive`, `draws` and `covariance`, in both engines."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import comparisons
import frequentist
from heterofit import FitWarning, GrowthCurve, InputError, VarianceClusters
from tests.support import (
    LABS,
    simulated_growth,
    simulated_labs,
    simulated_survey,
    skewed_growth,
    stored,
    survey_model,
)
from tests.variance.rings import CELLS, simulated_ring

KINDS = "variance", "growth", "ordinal"


def derived(result, function, **options):
    """The table, and the codes of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        table = result.derive(function, **options)
    return table, {
        w.message.finding.code: w.message.finding for w in caught if w.category is FitWarning
    }


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_result_has_draws_and_a_covariance_by_its_terms(kind):
    for result in stored(kind):
        table, draws, covariance = result.estimates(), result.draws(), result.covariance()
        assert draws.columns.equals(table.index) and covariance.index.equals(table.index)
        assert_allclose(np.sqrt(np.diag(covariance)), table["se"])
        assert_allclose(covariance, draws.cov(), atol=1e-9 * covariance.abs().max(axis=None))
        terms, _ = derived(result, lambda at: at.estimates()["estimate"])
        assert_allclose(terms[["estimate", "se"]], table[["estimate", "se"]], atol=1e-9)


def test_a_contrast_of_predictions_has_the_error_of_least_squares():
    table = simulated_growth()
    fit = frequentist.fit(GrowthCurve("size ~ age * sex", table, "1"))
    male = 1.0 * (table.sex == "m")
    x = np.column_stack([np.ones(len(table)), table.age, male, table.age * male])
    beta, (squares,), *_ = np.linalg.lstsq(x, table["size"])
    covariance, row = squares / len(x) * np.linalg.inv(x.T @ x), np.array([0, 0, 1, 3])
    new = {"age": [3, 3], "sex": ["f", "m"]}
    found, doubts = derived(fit, lambda at: at.predict(new).diff().iloc[-1], draws=512)
    estimate, se, lower, upper = found.loc["value"]
    assert (estimate, se) == pytest.approx((row @ beta, np.sqrt(row @ covariance @ row)), 1e-3)
    assert (estimate - lower, upper - estimate) == pytest.approx((2 * se, 2 * se), 0.08)
    assert_allclose(fit.covariance().iloc[:4, :4], covariance, rtol=1e-3)
    assert not doubts


def test_a_ratio_of_sds_has_the_f_interval_and_a_mean_the_t_interval():
    table = simulated_labs([1, 1, 1, 4, 4], 12, between=3.0)
    fit = frequentist.fit(VarianceClusters("y ~ 1 + (1 | lab)", table), groups=2)

    def both(at):
        terms = at.parameters
        return {
            "ratio": terms["unit_sd[Lab5]"] / terms["unit_sd[Lab1]"],
            "mean": terms["Intercept"],
        }

    found, doubts = derived(fit, both)
    known = found.loc["ratio", "estimate"] / np.sqrt(stats.f.ppf([0.975, 0.025], 22, 33))
    assert_allclose(found.loc["ratio", ["lower", "upper"]], known, 0.03)
    mean = fit.estimates().loc["Intercept"]
    assert found.loc["mean", "se"] == pytest.approx(mean["se"])
    assert_allclose(found.loc["mean"].iloc[2:], mean.iloc[2:], atol=0.25 * mean["se"])
    assert not doubts


@pytest.mark.parametrize(
    "options", [{}, {"cutpoints": "free"}, {"link": "stereotype"}, {"weights": "size"}]
)
def test_a_surveys_draws_stay_in_range_and_have_its_errors(options):
    table = simulated_survey(200).assign(size=1.0 + np.arange(200) % 3)
    fit = frequentist.fit(survey_model("(3)", table, **options), starts=2)
    draws, estimates = fit.draws(), fit.estimates()
    clear = ~estimates.index.isin(fit.inference.on_boundary())
    assert_allclose(draws.std()[clear], estimates["se"][clear], rtol=0.3)
    assert (draws.std() / estimates["se"])[clear].median() == pytest.approx(1, abs=0.03)
    assert_allclose(draws.filter(like="proportion").sum(axis=1), 1)
    found, _ = derived(fit, lambda at: at.answer_probabilities().iloc[0], draws=60)
    assert_allclose(found["estimate"], fit.answer_probabilities().iloc[0])
    assert (found["lower"] >= 0).all() and (found["upper"] <= 1).all()


def test_a_shape_holds_in_every_draw_and_a_boundary_names_the_bootstrap():
    table = simulated_growth(20).assign(size=lambda t: t["size"] - 1.5 * (t.age - 2).clip(0))
    fit = frequentist.fit(GrowthCurve("size ~ ispline(age, df=4)", table, "ispline(age, df=2)"))
    assert fit.draws(300).filter(like="ispline").min(axis=None) > -1e-8

    def velocity(at):
        return at.predict({"age": [3.5, 3.6]}).diff().iloc[-1] / 0.1

    found, doubts = derived(fit, velocity, draws=200)
    assert found["lower"].item() > -1e-8
    assert doubts["approximation_short"].facts["reason"] == "boundary"
    assert "bootstrap()" in doubts["approximation_short"].advice
    assert "approximation_short" not in derived(fit.bootstrap(30), velocity)[1]


def test_groups_that_were_chosen_are_not_taken_as_known_in_silence():
    fit = frequentist.fit(
        VarianceClusters(LABS, simulated_labs([1, 1, 1, 1.55, 2.4, 2.4], 20)), groups=2
    )
    _, doubts = derived(fit, lambda at: at.parameters.filter(like="unit_sd"), draws=100)
    named = doubts["approximation_short"].facts["quantities"]
    assert "unit_sd[Lab4]" in named and "unit_sd[Lab1]" not in named
    _, doubts = derived(fit, lambda at: at.parameters.iloc[-5] / at.parameters.iloc[-6], draws=20)
    assert "bootstrap()" in doubts["derived_constant"].advice
    assert not derived(fit, lambda at: at.parameters["x1"], draws=100)[1]
    _, doubts = derived(fit.bootstrap(60), lambda at: at.parameters[["x1", "unit_sd[Lab4]"]])
    assert doubts["bootstrap_short"].facts["quantities"] == ["unit_sd[Lab4]"]


@pytest.mark.parametrize(("subjects", "warned"), [(25, True), (400, False)])
def test_clusters_of_uncertain_size_are_named(subjects, warned):
    fit = frequentist.fit(
        survey_model("(3)", simulated_survey(subjects, (1, -1), (0, 0))), starts=3
    )
    _, doubts = derived(fit, lambda at: at.parameters["cluster[1]"], draws=100)
    assert [found.facts["reason"] for found in doubts.values()] == ["clusters"] * warned


def test_a_curved_function_and_one_without_a_value_are_named():
    fit = frequentist.fit(GrowthCurve("size ~ age + sex", simulated_growth(), "1"))
    gap = fit.estimates().loc["sex[m]", "estimate"]
    _, doubts = derived(fit, lambda at: abs(at.parameters["sex[m]"] - gap), draws=100)
    assert doubts["approximation_short"].facts["reason"] == "curved"
    _, doubts = derived(fit, lambda at: 1.0 if at.parameters["sex[m]"] > gap else None, draws=200)
    assert doubts["derived_undefined"].facts["share"] == pytest.approx(0.5, abs=0.05)
    for function, message in (
        (3, "takes a function"),
        (lambda at: "three", "must return numbers"),
        (lambda at: at.parameters[at.parameters > gap], "the same rows"),
    ):
        with pytest.raises(InputError, match=message):
            fit.derive(function, draws=50)


@pytest.mark.parametrize("replicates_only", [False, True])
def test_the_models_precision_is_the_standards_for_one_balanced_material(replicates_only):
    rng, (lab, day, _) = np.random.default_rng(0), np.indices((8, 3, 2)).reshape(3, -1)
    y = 50 + rng.normal(0, 3, 8)[lab] + rng.normal(0, 2, (8, 3))[lab, day] + rng.normal(size=48)
    table = pd.DataFrame({"y": y, "lab": lab, "day": day})
    for response, tolerance in (("y", 1e-4), ("log(y)", 0.05)):
        model = VarianceClusters(
            f"{response} ~ 1 + (1 | lab/day)", table, replicates_only=replicates_only
        )
        fit = frequentist.fit(model, groups=1)
        found, _ = derived(fit, lambda at: at.precision().iloc[0], draws=40)
        assert_allclose(found["estimate"], fit.precision().iloc[0][found.index], tolerance)
        assert (found["lower"] < found["estimate"]).all()


def test_a_posteriors_precision_has_the_intervals_that_derive_gives():
    fit, posterior = stored("variance")
    table = posterior.precision()
    pd.testing.assert_frame_equal(table[fit.precision().columns], fit.precision())
    found, _ = derived(posterior, lambda at: at.precision()["s_R"])
    assert_allclose(found[["lower", "upper"]], table[["s_R_lower", "s_R_upper"]])


def test_a_labs_effect_has_its_prediction_error():
    fit = frequentist.fit(VarianceClusters(CELLS, simulated_ring()), groups=1)
    found, _ = derived(fit, lambda at: at.unit_effects()["estimate"], draws=600)
    assert_allclose(found["estimate"], fit.unit_effects()["estimate"], atol=1e-6)
    assert (found["se"] / fit.unit_effects()["se"]).mean() == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(("response", "family"), [("y", "bccg"), ("log(y)", "normal")])
def test_the_interval_of_a_positive_centile_is_positive(response, family):
    table = skewed_growth(40).assign(y=lambda t: np.exp(12 * (np.log(t.y) - np.log(t.y).mean())))
    fit = frequentist.fit(GrowthCurve(f"{response} ~ age", table, "age", family=family))
    band = fit.centile_band({"age": [18]}, 0.975, scale="original").iloc[0]
    assert band["estimate"] < 2 * band["se"]
    assert 0 < band["lower"] < band["estimate"] < band["upper"]


def test_a_comparison_derives_from_both_engines():
    fit, posterior = stored("ordinal")
    comparison = comparisons.compare(fit, posterior)
    found = comparison.derive(lambda at: at.parameters)
    pd.testing.assert_frame_equal(
        found.filter(like="estimate"), comparison.table.filter(like="estimate"), atol=1e-9
    )
    assert comparison.draws().loc["bayes"].shape == posterior.draws().shape
    assert comparison.covariance().loc["frequentist"].equals(fit.covariance())
