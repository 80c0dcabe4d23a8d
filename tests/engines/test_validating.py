"""Leaving out rows and groups, choosing a model, and predictive checks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesmodels
import comparisons
from heterofit import FitWarning, GrowthCurve, InputError, VarianceClusters
from heterofit.growth.data import Curves
from tests.support import (
    LABS,
    figure_texts,
    simulated_growth,
    simulated_labs,
    simulated_survey,
    skewed_growth,
    stored,
    survey_model,
)
from tests.variance.rings import CELLS, simulated_ring

SHORT = {"draws": 300, "tune": 200, "chains": 2}
FIXED = {
    **{name: {"mu": 0, "sigma": 5} for name in ("Intercept", "x1", "x2")},
    "sd(1 | lab)": {"sigma": 1},
    "log_variance": {"mu": 0, "sigma": 1.5},
    "weights": {"concentration": 0.5},
}


def log_mean(logs):
    return special.logsumexp(logs) - np.log(len(logs))


@pytest.mark.slow
def test_a_lab_that_is_left_out_has_the_density_of_a_fit_that_never_saw_it():
    table = simulated_labs([1, 1, 1, 1, 3, 3], 8)
    options = {"priors": FIXED, "values": 6, "draws": 600, "tune": 300}
    posterior = bayesmodels.fit(VarianceClusters(LABS, table), **options)
    sampled, refitted = posterior.loo("lab", refit=False), posterior.kfold(6, "subject")
    own, rng = table[table.lab == "Lab6"], np.random.default_rng(0)
    draws = bayesmodels.fit(VarianceClusters(LABS, table.drop(own.index)), **options).draws()
    logs = []
    for draw in np.tile(draws.to_numpy(), (3, 1)):
        used, counts = np.unique(draw[4:], return_counts=True)  # Pólya's urn, drawn from
        weights = np.r_[counts + 0.5, 0.5 * (6 - len(used))]
        sd = rng.choice(np.r_[used, np.exp(rng.normal(0, 1.5) / 2)], p=weights / weights.sum())
        covariance = draw[3] ** 2 + sd**2 * np.eye(8)
        residuals = (own.y - draw[0] - draw[1] * own.x1 - draw[2] * own.x2).to_numpy()
        squares = residuals @ np.linalg.solve(covariance, residuals)
        logs.append(-(squares + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2)
    assert refitted.pointwise.loc["Lab6", "elpd"] == pytest.approx(log_mean(logs), abs=0.15)
    sure = sampled.pointwise["pareto_k"] < 0.7
    assert sure.sum() >= 3 and refitted.reliable
    assert_allclose(sampled.pointwise["elpd"][sure], refitted.pointwise["elpd"][sure], atol=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["mcp", "laplace", "nested", "rows", "effects", "conditional", "lms", "survey"]
)
def test_importance_sampling_matches_refits(case):
    labs, children = simulated_labs([1, 1, 1, 1, 1, 2, 2, 2], 6), simulated_growth(12, 4)
    model, options, leave_out = {
        "mcp": lambda: (VarianceClusters(LABS, labs), {"fusion": "mcp", "lam": 0.4}, "lab"),
        "laplace": lambda: (VarianceClusters(LABS, labs), {"fusion": "laplace"}, "lab"),
        "nested": lambda: (VarianceClusters(CELLS, simulated_ring()), {}, "lab"),
        # In labs of six rows, importance sampling itself can be off by 1 at a Pareto k of 0.6.
        "rows": lambda: (
            VarianceClusters(LABS, simulated_labs([1, 1, 2], 12)),
            {"fusion": "laplace"},
            None,
        ),
        "effects": lambda: (GrowthCurve("size ~ age + (1 | id)", children, "1"), {}, "id"),
        "conditional": lambda: (
            GrowthCurve("size ~ age + (1 | id)", children, "ispline(conditional_mean, df=2)"),
            {},
            "id",
        ),
        "lms": lambda: (
            GrowthCurve("y ~ age + (1 | id)", skewed_growth(60, 0.1), "1", family="bccg"),
            {},
            "id",
        ),
        "survey": lambda: (survey_model("(3)", simulated_survey(16)), {}, "subject"),
    }[case]()
    posterior = bayesmodels.fit(model, **options)
    sampled = posterior.loo(leave_out, refit=False).pointwise
    refitted = posterior.kfold(len(sampled), leave_out).pointwise
    gaps = (sampled["elpd"] - refitted["elpd"])[sampled["pareto_k"] < 0.7]
    assert len(gaps) >= len(sampled) / 2
    assert gaps.abs().max() < 0.3 and abs(gaps.mean()) < 0.08


@pytest.mark.parametrize("fusion", ["mixture", "mcp"])
def test_a_new_labs_density_is_a_dense_normal_over_the_prior_of_its_variance(fusion):
    table, grid = simulated_ring([1, 1, 2, 1], 2), np.linspace(-14, 14, 1401)
    model = VarianceClusters("y ~ 1 + (1 | lab/material)", table)
    options = {"lam": 0.5} if fusion == "mcp" else {"values": 6}
    posterior = bayesmodels.fit(model, fusion=fusion, draws=10, tune=50, chains=1, **options)
    some, own = posterior.inference.thinned(1), model.data.units.codes == 0
    others, prior = 2 * np.log(some["unit_sd"][0, 1:]), posterior.priors["log_variance"]
    weights = stats.norm.pdf(grid, prior["mu"], prior["sigma"]) * (grid[1] - grid[0])
    if fusion == "mcp":
        gaps = np.minimum(np.hypot(grid[:, None] - others, 0.01), 1.5)
        weights *= np.exp(-(0.5 * gaps - gaps**2 / 6).sum(axis=1))
    else:
        (used, counts), each = (
            np.unique(others, return_counts=True),
            posterior.priors["weights"]["concentration"],
        )
        grid, weights = np.r_[grid, used], np.r_[weights * each * (6 - len(used)), counts + each]
    cell = model.data.levels[1].codes[own]
    shared = some["between_sd"] ** 2 + some["inner_sd"][0] ** 2 * (cell[:, None] == cell)
    sizes, axes = np.linalg.eigh(shared)
    turned = (model.data.y[own] - some["beta"][0, 0]) @ axes
    logs = stats.norm.logpdf(turned, 0, np.sqrt(sizes.clip(0) + np.exp(grid)[:, None])).sum(axis=1)
    exact = special.logsumexp(logs, b=weights / weights.sum())
    assert posterior.inference.groups().log_likelihood(some)[0, 0] == pytest.approx(exact, abs=0.01)


def test_a_new_childs_density_is_the_integral_over_its_effects():
    posterior = stored("growth")[1]
    inference, data = posterior.inference, posterior.model.data
    some = inference.thinned(2)
    found = inference.groups().log_likelihood(some)
    q, own = len(data.random.names), data.random.subjects.codes == 3
    axes = np.meshgrid(*[np.linspace(-7, 7, 2001 if q == 1 else 301)] * q)
    u, step = np.column_stack([a.ravel() for a in axes]), np.ptp(axes[0]) / (len(axes[0]) - 1)
    for k in range(2):
        curves = Curves(
            some["beta"][[k]], some["theta"][[k]], some["root"][[k]], inference.sample.spline
        )
        level = data.x[own] @ curves.beta[0] + u @ curves.root[0].T @ data.random.z[own].T
        logs = stats.norm.logpdf(data.y[own], level, curves.sd(level[None])[0]).sum(axis=1)
        exact = special.logsumexp(logs + stats.norm.logpdf(u).sum(axis=1)) + q * np.log(step)
        assert found[k, 3] == pytest.approx(exact, abs=0.01)


@pytest.fixture(scope="module")
def lognormal():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.uniform(0, 4, 80), "site": np.arange(80) % 8})
    table["y"] = np.exp(1 + table.age / 4 + 0.8 * rng.standard_normal(80))
    formulas = "y ~ age", "log(y) ~ age", "log10(y) ~ age"
    return [bayesmodels.fit(GrowthCurve(f, table, "1"), draws=500, tune=200) for f in formulas]


def test_y_and_its_logarithms_are_compared_in_the_units_of_y(lognormal):
    chosen = bayesmodels.select(lognormal)
    plain, natural, common = chosen.table["difference"]
    assert chosen.best is not lognormal[0] and plain < -3 * chosen.table["difference_se"][0]
    assert natural == pytest.approx(common, abs=0.5)
    assert "do not clearly prefer it to row" in " ".join(repr(chosen).split())
    assert figure_texts(chosen.plot())
    table, draw = lognormal[1].model.recipe.source, lognormal[1].draws().iloc[0].to_numpy()
    known = stats.lognorm.logpdf(table.y, draw[2], scale=np.exp(draw[0] + draw[1] * table.age))
    assert_allclose(lognormal[1].idata["log_likelihood"]["y"][0, 0], known)


def test_a_high_pareto_k_is_refitted_and_any_column_can_be_left_out(lognormal):
    table = lognormal[0].model.recipe.source.assign(y=lambda t: t.y.mask(t.index == 5, 90.0))
    posterior = bayesmodels.fit(GrowthCurve("y ~ age", table, "1"), **SHORT)
    rough, mended = posterior.loo(), posterior.loo(refit=True)
    assert not rough.reliable and "refit=True" in repr(rough)
    assert mended.reliable and mended.pointwise.query("refitted").index.tolist() == [5]
    assert mended.elpd < rough.elpd
    assert len(lognormal[1].loo("site", refit=False).pointwise) == 8
    with pytest.raises(InputError, match="leave_out can be 'row', not 'subject'"):
        posterior.loo("subject")
    with pytest.raises(InputError, match="only 8 to leave out"):
        posterior.kfold(9, "site")


def test_no_refit_is_advised_for_a_pymc_model_of_ones_own(lognormal):
    table = lognormal[0].model.recipe.source.assign(y=lambda t: t.y.mask(t.index == 5, 90.0))
    model = GrowthCurve("y ~ age", table, "1")
    own = bayesmodels.fit(model, pymc_model=bayesmodels.build(model), **SHORT)
    said = " ".join(repr(own.loo()).split())
    assert "cannot be refitted" in said and "refit=True" not in said
    assert "That is rough. " in comparisons.compare(own, own).explanation


def test_a_candidate_that_was_not_fitted_is_not_called_worse(lognormal):
    formulas = ["log(y) ~ age", "log(y) ~ lost", "y ~ age"]
    chosen = bayesmodels.select(lognormal[1].model, formula=formulas, refit=False, **SHORT)
    assert "Every other that was fitted is clearly worse" in " ".join(repr(chosen).split())
    assert "2: y ~ age" in figure_texts(chosen.plot())


def test_the_report_says_what_share_a_checks_limits_hold():
    for kind, share in (("variance", "99%"), ("ordinal", "95%")):
        tables = {table.title: table for table in stored(kind)[1].report.details()}
        assert f"The limits hold {share} of" in tables["Predictive check"].note


def test_a_column_called_group_is_left_out_and_not_the_children():
    rng, child = np.random.default_rng(0), np.arange(48) // 4
    table = pd.DataFrame({"child": child, "group": child % 3, "age": np.arange(48) % 4})
    table["y"] = table.age + rng.standard_normal(12)[child] + rng.standard_normal(48)
    posterior = bayesmodels.fit(GrowthCurve("y ~ age + (1 | child)", table, "1"), **SHORT)
    sizes = [len(posterior.loo(name, refit=False).pointwise) for name in ("group", "unit", "child")]
    assert sizes == [3, 12, 12]


@pytest.mark.slow
def test_select_varies_the_number_of_clusters():
    chosen = bayesmodels.select(
        survey_model("(3)", simulated_survey(slopes=(0, 0))), clusters=[1, 2]
    )
    assert chosen.best.model.clusters == 2
    assert chosen.table["difference"][0] < -5 * chosen.table["difference_se"][0]
    assert "clearly worse" in " ".join(repr(chosen).split())


def test_a_predictive_check_passes_the_right_model_and_names_what_the_wrong_one_misses(lognormal):
    wrong, right = (posterior.predictive_check(200) for posterior in lognormal[:2])
    assert right.passed and not wrong.passed
    assert "skewness" in wrong.sentence and "negative values" in wrong.sentence
    assert "skewness of the errors" in figure_texts(lognormal[0].plot("predictive"))


def test_the_labs_check_finds_the_interaction_that_the_formula_lacks(coop_posterior):
    assert "bias over the materials" in coop_posterior.predictive_check(200).sentence


def test_the_prior_is_checked_without_a_fit_and_negative_values_are_remarked_on(lognormal):
    with pytest.warns(FitWarning, match=r"\d\d% of the prior's values of y are negative"):
        assert bayesmodels.prior_predictive(lognormal[0].model, 30).shape == (80, 30)
    assert bayesmodels.prior_check(lognormal[1].model, 50).passed
    narrow = {"Intercept": {"mu": 9, "sigma": 0.1}, "age": {"mu": 0, "sigma": 0.1}}
    assert (
        "rule out the data's median"
        in bayesmodels.prior_check(lognormal[1].model, 50, priors=narrow).sentence
    )
