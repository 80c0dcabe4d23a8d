import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.cluster import KMeans

import bayesmodels
import frequentist
from comparisons import agreement, builtin_study, load_study, study_from_fit
from comparisons.catalogue import NAMES
from comparisons.growth import studies as growth_baselines
from comparisons.ordinal.studies import gower, medoids
from comparisons.studies.report import plots
from comparisons.variance import baselines
from frequentist.variance.problem import VarianceProblem
from heterofit import GrowthCurve, VarianceClusters
from tests.saved.make import models
from tests.support import LABS, TESTS, command, simulated_labs, table


@pytest.mark.usefixtures("full_search")
@pytest.mark.rates
@pytest.mark.parametrize(
    ("name", "where", "replicates"),
    [
        ("variance", {"n": 15, "m": "30-40"}, 40),
        ("growth", {"n": 100, "g": 1}, 40),
        ("ordinal", {"covariate": "normal", "scenario": 1, "n": 1000, "R": 3, "m": 10, "q": 5}, 20),
    ],
)
def test_the_papers_figures_are_reproduced(name, where, replicates, tmp_path):
    study = builtin_study(name, **{"bootstraps": 50} if name == "growth" else {})
    methods = [method for method in study.methods if method != "bayes"]
    results = study.run(tmp_path, replicates, where=where, methods=methods, jobs=1)
    summary = results.summary().dropna(subset="published")
    assert len(summary) > 10
    assert not summary["failed"].any()
    assert (summary["z"].abs() < 3).mean() > 0.85
    assert f"[{summary['published'].iloc[0]:g}]" in repr(results)


@pytest.mark.parametrize("name", NAMES)
def test_every_published_figure_belongs_to_a_condition_and_method(name):
    study = builtin_study(name)
    assert study.name == name
    for row in [] if study.published is None else study.published.to_dict("records"):
        assert {key: row[key] for key in study.conditions[0]} in study.conditions
        assert row["method"] in study.methods


@pytest.mark.parametrize("kind", ["variance", "growth", "ordinal"])
def test_the_frequentist_side_of_each_coverage_study_runs(kind, tmp_path):
    study = builtin_study(f"{kind}-coverage", bootstraps=5)
    results = study.run(tmp_path, 1, methods=list(study.methods)[:-1], jobs=1)
    assert "failed" not in set(results.replicates["status"])
    assert results.estimates["lower"].notna().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "where"),
    [
        ("variance-calibration", {"fusion": "mixture"}),
        ("growth-calibration", {"indexed_by": "x"}),
        ("ordinal-calibration", {"item_effects": "by_cluster"}),
    ],
)
def test_calibration_ranks_the_truth_and_compiles_once(name, where, tmp_path):
    from bayesmodels.backend.machine import machine_code

    builtin_study(name).run(tmp_path, 1, where=where, jobs=1)
    compiled = machine_code.cache_info().misses
    results = builtin_study(name).run(tmp_path, 3, where=where, jobs=1)
    assert "failed" not in set(results.replicates["status"])
    assert results.estimates["rank"].between(0.001, 0.999).mean() > 0.8
    assert machine_code.cache_info().misses == compiled
    assert "ranks" in plots(results.inference)


@pytest.mark.rates
@pytest.mark.parametrize("kind", ["variance", "growth", "ordinal"])
def test_any_fit_can_be_the_generator(kind, tmp_path):
    fit = frequentist.fit(models()[kind], **{"starts": 3} if kind == "ordinal" else {})
    summary = study_from_fit(fit).run(tmp_path / "a", 30, jobs=1).summary()
    assert not summary["failed"].any()
    assert 0.8 < summary.query("measure == 'coverage'")["value"].mean() <= 1


@pytest.mark.parametrize("kind", ["variance", "growth", "ordinal"])
def test_any_posterior_can_be_the_generator(kind, tmp_path):
    posterior = bayesmodels.load(TESTS / "saved" / "format-1" / f"{kind}-bayes.heterofit")
    results = study_from_fit(posterior, ["frequentist"]).run(tmp_path / "b", 2, jobs=1)
    assert results.estimates.groupby("term")["truth"].nunique().min() == 2


@pytest.mark.slow
@pytest.mark.libraries
def test_the_command_takes_a_saved_fit_and_replays(tmp_path):
    saved = TESTS / "saved" / "format-1" / "variance-frequentist.heterofit"
    line = "study", saved, "--out", tmp_path, "--bootstraps", 5
    assert "coverage" in command(*line, "--replicates", 3).stdout
    seed = load_study(tmp_path).replicates["seed"][1]
    assert "replicate 2\nVariance clusters" in command(*line, "--replay", seed).stdout


@pytest.mark.usefixtures("full_search")
@pytest.mark.slow
def test_the_application_study_gives_mean_ages(tmp_path):
    results = builtin_study("ordinal-application").run(tmp_path, 1, jobs=1)
    ages = results.summary().query("measure.str.startswith('age')", engine="python")
    assert len(ages) == ages["published"].notna().sum() == 16
    assert ages["value"].between(21, 66).all()


@pytest.mark.parametrize("k", range(1, 7))
def test_kmeans_ends_where_scikit_learn_stays(k):
    rng = np.random.default_rng(k)
    values, labels = np.sort(rng.lognormal(size=25)), np.empty(25, dtype=np.int64)
    log = baselines._kmeans(values, rng.choice(values, k, replace=False), labels)
    parts = [values[labels == g] for g in range(k)]
    theirs = KMeans(k, init=np.array([[part.mean()] for part in parts]), n_init=1)
    assert agreement(labels, theirs.fit_predict(values[:, None])).ari == 1
    distances = sum(np.abs(part[:, None] - part).sum() / len(part) for part in parts)
    assert log == pytest.approx(np.log(distances / 4))


def test_the_mixture_of_regressions_finds_different_regressions():
    data = simulated_labs([0.2] * 10, 30, between=0)
    second = data.lab.str[3:].astype(int) > 6
    model = VarianceClusters(LABS, data.assign(y=data.y + second * data.x1))
    moments = VarianceProblem.of(model.data).nesting.moments
    labels = baselines.regression_mixture(moments, np.random.default_rng(0))
    assert agreement(labels, np.arange(10) >= 6).ari == 1


def test_sandwich_errors_match_the_textbook_formula():
    model = GrowthCurve("y ~ x1 + x2", table("growth_independent"))
    x, solver = model.data.x, np.linalg.pinv(model.data.x)
    errors = model.data.y - x @ solver @ model.data.y
    assert_allclose(growth_baselines.naive(model)[0]["se"], np.sqrt(solver**2 @ errors**2))


def test_the_power_model_matches_nlme():
    """lme(y ~ x1 + x2, random = ~ 1 | subject, weights = varPower()) in nlme 3.1-162."""
    found, converged = growth_baselines.power_of_mean(
        GrowthCurve("y ~ x1 + x2 + (1 | subject)", table("growth_clustered"))
    )
    assert converged
    assert_allclose(found["estimate"], [0.952505, 1.052046, 0.996868, 0.097509], atol=1e-3)
    assert_allclose(found["se"][:3], [0.027883, 0.046253, 0.018269], atol=1e-4)


def test_medoids_find_the_best_of_all_choices():
    rng = np.random.default_rng(0)
    distances = gower(rng.normal(size=(15, 2)) + 5 * (np.arange(15) % 3)[:, None])
    best = min(
        itertools.combinations(range(15), 3), key=lambda c: distances[list(c)].min(axis=0).sum()
    )
    assert agreement(medoids(distances, 3), distances[list(best)].argmin(axis=0)).ari == 1
