"""Sites, further covariates, and groups that share their curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesmodels
import comparisons
import frequentist
from frequentist import reference_chart
from frequentist.doors import chart as answering
from heterofit import FitWarning, GrowthCurve, InputError
from heterofit.errors import DataError
from tests.support import field_file, figure_texts

LEVELS, SPREADS = np.random.default_rng(0).normal(0, [[0.1], [0.25]], (2, 4000))


def scans(sites, rows=30, seed=1):
    rng, site = np.random.default_rng(seed), np.repeat(sites, rows)
    age, noise = rng.uniform(20, 80, len(site)), rng.standard_normal(len(site))
    y = np.exp(1 - 0.004 * age + LEVELS[site] + 0.08 * np.exp(SPREADS[site]) * noise)
    return pd.DataFrame({"age": age, "site": site, "y": y})


@pytest.fixture(scope="module")
def fit():
    return reference_chart(scans(range(40)), "y", "age", site="site").best


def test_the_effects_are_those_of_a_mixed_model():
    table = scans(range(25), 12)
    ours = frequentist.fit(GrowthCurve("log(y) ~ age + random(site)", table, "1"))
    mixed = frequentist.fit(GrowthCurve("log(y) ~ age + (1 | site)", table, "1"))
    assert_allclose(ours.random_effects()["mean"], mixed.random_effects().iloc[:, 0], atol=2e-3)
    new = {"age": [50]}
    assert_allclose(ours.centiles(new), mixed.centiles(new), atol=0.012)


def test_a_known_site_is_used_and_its_intervals_cover(fit):
    new, effects = scans(range(40), 100, seed=2), fit.random_effects()
    z = fit.zscores(new)
    assert z.groupby(new.site).mean().std() < 0.25
    assert z.groupby(new.site).std().std() < 0.2
    assert z.equals(fit.zscores(new, "known"))
    for name, true in (("mean", LEVELS), ("sd", SPREADS)):
        own = true[:40] - true[:40].mean()
        assert (effects[f"{name} lower"].lt(own) & effects[f"{name} upper"].gt(own)).mean() > 0.85


def test_an_unknown_site_widens_the_centiles_and_a_few_controls_place_it(fit):
    new = scans(range(40, 1040), 1)
    with pytest.warns(FitWarning, match="site 40, .* was not in the fitted data"):
        z = fit.zscores(new)
    assert z.equals(fit.zscores(new.drop(columns="site")))
    assert 0.85 < z.std() < 1.3 < fit.zscores(new, "population").std()
    band = fit.centile_band({"age": [50]}, 0.97).iloc[0]
    assert band.lower < band.estimate == fit.centiles({"age": [50]}, [0.97]).iloc[0, 0] < band.upper
    patients, controls = scans(range(40, 70), 40, seed=3), scans(range(40, 70), 12, seed=4)
    z = fit.zscores(patients, given=controls)
    assert z.groupby(patients.site).mean().std() < 0.45
    assert z.std() == pytest.approx(1, abs=0.08)
    alone = fit.zscores(patients[:1].drop(columns="site"), given=controls[:12].drop(columns="site"))
    assert alone.item() == pytest.approx(z[0])


def test_many_controls_place_a_site_exactly(fit):
    controls = scans([77], 3000)
    z = fit.zscores(controls, given=controls)
    assert_allclose([z.mean(), z.std()], [0, 1], atol=0.04)


def test_the_chart_is_for_a_typical_site_and_joins_no_rows(fit):
    table, figure = fit.centile_table([0.5], [50]), fit.chart()
    assert table.iloc[0, 0] == pytest.approx(np.exp(0.8 + LEVELS[:40].mean()), rel=0.02)
    own = fit.centile_table([0.5], [50], at={"site": 3}).iloc[0, 0]
    assert own == fit.predict({"age": [50], "site": [3]}).item()
    assert len(figure.axes[0].lines) == 5
    assert any("a typical site" in text for text in figure_texts(figure))
    answer = comparisons.analyse(fit, "frequentist").answer
    assert "From one site to another the SD is" in answer
    assert "Each site against a typical one, with 95% intervals" in figure_texts(fit.plot("sites"))


@pytest.mark.parametrize("family", ["normal", "bct", "bcpe", "shash"])
def test_every_family_takes_sites_with_censoring(family):
    model = GrowthCurve("y ~ age + random(site)", scans(range(8)), family=family, limits=(1.8, 3))
    found = frequentist.fit(model)
    assert found.converged
    assert comparisons.crosscheck(found).difference < 1e-6
    assert np.corrcoef(found.random_effects()["mean"], LEVELS[:8])[0, 1] > 0.9


def test_the_posterior_scores_sites_as_the_fit_does():
    model = GrowthCurve("y ~ age + random(site)", scans(range(15)), family="bccg")
    fit, posterior = frequentist.fit(model), bayesmodels.fit(model, draws=400, tune=300, chains=2)
    new, controls = scans([2, 50, 51], 5, seed=5), scans([50], 10, seed=6)
    with pytest.warns(FitWarning, match="site 51 was not"):
        ours, theirs = (own.zscores(new, given=controls) for own in (fit, posterior))
    assert_allclose(theirs, ours, atol=0.25)
    assert_allclose(posterior.random_effects(), fit.random_effects(), atol=0.06)


def test_children_at_sites_have_both_kinds_of_effect():
    table = scans(range(12), 48).assign(id=lambda t: t.index // 4)
    table["y"] *= np.exp(LEVELS[1000 + table.id])
    fit = reference_chart(table, "y", "age", subject="id", site="site").best
    assert fit.estimates().estimate["sd(1 | id)"] == pytest.approx(0.1, abs=0.025)
    for site in (3, 99):
        child = {"id": ["a"] * 3, "site": [site] * 3, "age": [40, 41, 42], "y": [3.0] * 3}
        z = fit.zscores(child, given=child)
        assert z[0] > z[1] > z[2] > 0


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ age * random(site)", "stands by itself"),
        ("y ~ age + random(site) + random(other)", "one column"),
        ("y ~ age + random(two)", "needs 3 levels"),
        ("y ~ age + random(log(site))", "takes a column"),
    ],
)
def test_misused_sites_are_named(formula, words):
    table = scans(range(1, 9)).eval("other = site % 3\ntwo = site % 2")
    with pytest.raises(InputError, match=words):
        GrowthCurve(formula, table)


def lungs(rows=1000, seed=6, by_sex=0.0):
    rng = np.random.default_rng(seed)
    sex, age = rng.choice(["f", "m"], rows), rng.uniform(20, 80, rows)
    height = np.where(sex == "f", 163, 177) + 6 * rng.normal(size=rows)
    slope = -0.008 + by_sex * (sex == "m")
    y = 4 * (height / 170) ** 2.3 * np.exp(slope * (age - 20) + 0.1 * rng.normal(size=rows))
    return pd.DataFrame({"age": age, "sex": sex, "height": height, "y": y})


def test_the_front_door_takes_a_covariate_and_says_where_the_chart_is_drawn():
    chart = reference_chart(table := lungs(), "y", "age", "sex", covariates="height")
    fit, held = chart.best, f"at height {table.height.median():.4g}"
    assert fit.estimates().estimate["log(height)"] == pytest.approx(2.3, abs=0.25)
    tall = fit.centile_table([0.5], [20.5], at={"height": 187})
    assert_allclose(tall, 4 * 1.1**2.3, rtol=0.05)
    youngest = table.age[table.sex == "f"].min()
    median = fit.centile_table([0.5], [youngest]).iloc[0, 0]
    said = " ".join(chart.summary().split())
    assert f"For sex f, the median of y goes from {median:.4g} at age" in said
    assert held in said
    assert chart.relevance()["matters"].to_dict() == {"age": True, "sex": False, "height": True}
    with pytest.raises(InputError, match="Choose from height"):
        fit.centile_table(at={"weight": 70})


def test_groups_share_their_curves_unless_they_differ():
    shared, apart = (
        reference_chart(lungs(by_sex=gap), "y", "age", "sex").best.model.formula
        for gap in (0, 0.004)
    )
    assert shared.endswith(") + sex")
    assert apart.endswith(") * sex")


def test_families_limit_the_choice():
    table = lungs().assign(y=lambda t: t.y * np.exp(0.1 * stats.t(3).rvs(1000, 0)))
    assert reference_chart(table, "y", "age").best.model.family == "bct"
    chart = reference_chart(table, "y", "age", families=["bccg", "normal"])
    assert set(chart.table["family"]) == {"bccg", "normal"}
    with pytest.raises(InputError, match="Each of families"):
        reference_chart(table, "y", "age", families="lms")


@pytest.mark.parametrize("value", ["thickness", "ventricle", "hippocampus", "wmh"])
def test_no_healthy_adult_in_a_sparse_corner_is_far_out(value):
    table = pd.read_csv(field_file("growth_brain_sites.csv"))
    assert reference_chart(table, value, "age", "sex", site="site").best.zscores().abs().max() < 4.2


@pytest.mark.parametrize("family", ["normal", "bccg", "shash"])
def test_every_family_says_what_matters(family):
    table = lungs(400).assign(y=lambda t: t.y * np.exp(0.008 * t.age))
    chart = reference_chart(table, "y", "age", "sex", families=family)
    assert chart.relevance()["matters"].to_dict() == {"age": False, "sex": True}
    answer = comparisons.analyse(chart, "frequentist", centiles=[0.025, 0.975]).answer
    assert "For every age alike" in answer


def test_a_childs_chart_is_drawn_at_the_site_asked_for(fit):
    child = scans([3], rows=4).sort_values("age")
    own, other = (fit.chart(visits=child, at=at) for at in (None, {"site": 5}))
    assert_allclose(own.axes[0].lines[0].get_ydata()[:4], child["y"])
    moved = child.assign(site=5, y=other.axes[0].lines[0].get_ydata()[:4])
    assert_allclose(fit.zscores(moved), fit.zscores(child), atol=1e-6)
    titles = [figure.get_suptitle() for figure in (own, other)]
    assert titles[0].endswith("site 3")
    assert titles[1].endswith("site 5\nwith the measurements adjusted to that")


def test_a_column_that_could_not_be_tested_is_not_passed_over(monkeypatch):
    def refusing(layout, form, steps, without=None, fit=answering.fit):
        if without == "sex":
            raise DataError("No fit.")
        return fit(layout, form, steps, without)

    monkeypatch.setattr(answering, "fit", refusing)
    said = " ".join(reference_chart(lungs(400), "y", "age", "sex").summary().split())
    assert "could not be compared soundly with one without sex" in said
    assert "depends on age." in said
