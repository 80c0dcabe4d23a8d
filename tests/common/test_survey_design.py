"""Strata and sampling clusters, for surveys and for charts."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesmodels
import comparisons
import frequentist
from heterofit import GrowthCurve, InputError, OrdinalMixture
from heterofit.survey_design import SurveyDesign
from tests.support import codes, command, field_file, reference, table

DESIGNS = {
    "both": {"strata": "region", "psu": "school", "weights": "w"},
    "clusters": {"psu": "id"},
    "strata": {"strata": "region", "weights": "w"},
    "lonely": {"strata": "lone", "psu": "id", "weights": "w"},
}


def schools():
    found = table("schools").assign(id=lambda t: 100 * t["region"] + t["school"])
    return found.assign(lone=found["region"].mask(found["id"] == 0, 9))


def classes(data=None, clusters=2, **design):
    data, options = schools() if data is None else data, {"cutpoints": "free", "shrinkage": 0}
    return OrdinalMixture("~ 1", data, items="q*", clusters=clusters, **options, **design)


@pytest.mark.parametrize("name", DESIGNS)
def test_one_class_has_the_errors_of_rs_survey_package(name):
    fit, known = (
        frequentist.fit(classes(clusters=1, **DESIGNS[name])),
        reference("survey_design.json")[name],
    )
    for found in (fit.estimates()[:3], fit.answer_table()[:3]):
        assert_allclose(
            found[["estimate", "se"]].T, [known["shares"], known["share_se"]], rtol=1e-6
        )
    assert fit.model.data.sampling.freedom == known["df"]
    assert ("strata_of_one" in codes(fit)) == (name == "lonely")


@pytest.mark.parametrize("name", DESIGNS)
def test_a_chart_has_the_errors_of_rs_survey_package(name):
    fit = frequentist.fit(GrowthCurve("y ~ age", schools(), "1", **DESIGNS[name]))
    found, known = fit.estimates()[:2], reference("survey_design.json")[name]
    assert_allclose(found[["estimate", "se"]].T, [known["line"], known["line_se"]], rtol=1e-4)
    assert_allclose(
        found["upper"] - found["estimate"], stats.t.ppf(0.975, known["df"]) * found["se"]
    )
    assert "design-based" in fit.summary()


@pytest.mark.parametrize("psu", ["school", None])
def test_the_middle_does_not_depend_on_the_blocks(psu):
    rows, scores = schools(), np.random.default_rng(0).normal(size=(600, 3))
    design, weights = SurveyDesign.of(rows, "region", psu), rows["w"].to_numpy()
    pieces = design.middle(np.array_split(scores, 7), weights)
    assert_allclose(pieces, design.middle([scores], weights))


def test_errors_of_classes_match_a_bootstrap_of_schools():
    fit = frequentist.fit(classes(psu="id"), starts=3)
    ours, resampled, plain = (
        own.estimates().loc["proportion[1]", "se"]
        for own in (fit, fit.bootstrap(100), frequentist.fit(classes(), starts=3))
    )
    assert ours == pytest.approx(resampled, rel=0.25) and ours > 2 * plain
    assert "Rao and Wu" in fit.bootstrap(2).summary()


def test_a_charts_bootstrap_resamples_the_clusters():
    fit = frequentist.fit(GrowthCurve("y ~ smooth(age)", schools(), psu="id"))
    ours, resampled = (own.mean_band({"age": [12]})["se"] for own in (fit, fit.bootstrap(100)))
    assert_allclose(ours, resampled, rtol=0.25)


def test_the_school_surveys_share_has_the_error_that_resampling_gives():
    pupils = pd.read_csv(field_file("ordinal_nyts18.csv"))
    options = {"items": "ECIGT:EHOOKAH", "nominal": True, "psu": "SCH_ID"}
    found = frequentist.fit(OrdinalMixture("~ 1", pupils, clusters=3, **options)).estimates()
    assert found.loc["proportion[1]", "se"] == pytest.approx(0.042, rel=0.25)


def test_a_chart_does_not_take_schools_for_a_course_with_age():
    rng, school = np.random.default_rng(0), np.arange(600) // 20
    y = 50 + 3 * rng.normal(size=30)[school] + rng.normal(0, 3, 600)
    pupils = pd.DataFrame({"id": school, "age": 1 + school + rng.random(600), "y": y})
    apart, together = (
        frequentist.reference_chart(pupils, "y", "age", families="normal", psu=psu)
        for psu in (None, "id")
    )
    assert apart.relevance()["matters"].item() and not together.relevance()["matters"].item()
    assert together.best.n_parameters < apart.best.n_parameters / 2


def test_subjects_may_lie_within_clusters_but_not_across_them():
    rows = schools().assign(child=lambda t: t.index // 5)
    plain, designed = (
        frequentist.fit(GrowthCurve("y ~ age + (1 | child)", rows, "1", family="bccg", psu=psu))
        for psu in (None, "id")
    )
    assert (
        designed.mean_band({"age": [12]})["se"].item()
        > 1.5 * plain.mean_band({"age": [12]})["se"].item()
    )
    with pytest.raises(InputError, match="w varies within a child"):
        GrowthCurve("y ~ age + (1 | child)", rows, "1", psu="w")


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"strata": "id", "psu": "id"}, "only one id in each id"),
        ({"psu": "shcool"}, "school"),
        ({"psu": ["school"]}, "psu names a column"),
    ],
)
def test_a_bad_design_is_named(design, message):
    for make in (classes, lambda **own: GrowthCurve("y ~ age", schools(), "1", **own)):
        with pytest.raises(InputError, match=message):
            make(**design)


def test_gaps_and_few_clusters_are_told():
    model = classes(schools().assign(region=lambda t: t["region"].mask(t.index == 3)), psu="region")
    assert list(model.left_out.index) == [3]
    assert "few_sampling_clusters" in codes(frequentist.fit(model, starts=1))


@pytest.mark.slow
def test_a_posterior_says_that_it_ignores_the_clusters():
    model = GrowthCurve("y ~ age", schools(), "1", strata="region", psu="school")
    posterior = bayesmodels.fit(model, draws=300, chains=2)
    assert "posterior_ignores_clusters" in codes(posterior)
    assert "takes no account of the 24 sampling clusters (school) and 3 strata" in " ".join(
        posterior.summary().split()
    )
    assert comparisons.crosscheck(frequentist.fit(model)).difference < 1e-6


@pytest.mark.parametrize(
    "flags",
    [
        "growth --value y --age age --families normal",
        "ordinal --items q* --clusters 2 --structure free",
    ],
)
def test_the_command_takes_a_design(flags, tmp_path):
    schools().to_csv(path := tmp_path / "schools.csv", index=False)
    kind, *flags = f"{flags} --strata region --psu school --engine frequentist --json".split()
    found = json.loads(command(kind, path, *flags).stdout)
    assert "24 sampling clusters" in found["frequentist"]["uncertainty"]
    assert "Binder" in " ".join(found["references"])
