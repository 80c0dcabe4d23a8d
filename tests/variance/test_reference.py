"""The fit against the authors' R code, nlme and dense matrices."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import frequentist
from comparisons import agreement
from frequentist.variance import admm, search
from frequentist.variance.one_level import common_variance_fit, refit
from frequentist.variance.problem import VarianceProblem
from heterofit import VarianceClusters
from tests.support import LABS, labs_model, reference, simulated_labs


@pytest.fixture(scope="module", params=["coop", "labs_15", "labs_30_small"])
def case(request):
    model = labs_model(request.param)
    return frequentist.fit(model), reference(f"variance_{request.param}.json")


def test_start_values(case):
    fit, expected = case
    problem = VarianceProblem.of(fit.model.data)
    start = common_variance_fit(problem.nesting.moments)
    _, tau, between = search.start_values(problem.nesting, start)
    assert_allclose(tau, expected["start"]["tau"], atol=1e-4)
    assert_allclose(between * problem.scale**2, expected["start"]["sigma_v2"], rtol=1e-4)
    assert_allclose(problem.parameters(start).beta, expected["start"]["beta"], atol=1e-6)


def test_tau_at_single_lambdas(case):
    fit, expected = case
    for single in expected["single_lambda"]:
        found = frequentist.fit(fit.model, lam=single["lambda"])
        assert_allclose(found.inference.estimate.path.tau[0], single["tau"], atol=0.01)


def test_selection(case):
    fit, expected = case
    assert_allclose(fit.path["lam"][:150], expected["path"]["lambda"], atol=1e-7)
    assert agreement(fit.labels, expected["selected"]["groups"]).ari == 1
    assert fit.modified_bic == pytest.approx(expected["selected"]["bic"], abs=0.01)
    assert fit.converged
    assert fit.path["groups"].iloc[-1] == 1


def test_path(case):
    fit, expected = case
    path = fit.path[:150]
    same = path["groups"] == expected["path"]["K"]
    assert_allclose(path["modified_bic"][same], np.array(expected["path"]["bic"])[same], atol=0.01)
    # Counts may differ only where a pair is within τ's tolerance of the fusion threshold.
    for tau in fit.inference.estimate.path.tau[:150][~same]:
        assert np.abs(np.diff(np.sort(tau)) - admm.FUSED).min() < 0.002


def test_refit_matches_nlme(case):
    fit, expected = case
    nlme, table = expected["nlme_on_selected_groups"]["REML"], fit.estimates()
    p, groups = len(nlme["beta"]), np.array(expected["selected"]["groups"]) - 1
    assert_allclose(table["estimate"][:p], nlme["beta"], atol=1e-4)
    assert_allclose(table["se"][:p], nlme["se"], atol=1e-4)
    assert_allclose(table["estimate"].iloc[p], nlme["sigma_v"], atol=1e-4)
    assert_allclose(fit.unit_sd()["estimate"], np.array(nlme["sigma_group"])[groups], atol=1e-4)
    assert_allclose(fit.unit_effects()["estimate"], nlme["blup"], atol=1e-4)


def dense(fit):
    model = fit.model
    same = (model.data.units.codes[:, None] == model.data.units.codes).astype(float)
    own = [
        np.diag(fit.inference.estimate.groups[model.data.units.codes] == k).astype(float)
        for k in range(fit.n_groups)
    ]
    variances = np.r_[fit.inference.estimate.between_sd, fit.inference.estimate.group_sd] ** 2
    return [same, *own], np.tensordot(variances, [same, *own], 1)


def test_loglik_is_a_dense_multivariate_normal(case):
    fit, _ = case
    density = stats.multivariate_normal(
        fit.model.data.x @ fit.inference.estimate.beta, dense(fit)[1]
    )
    assert fit.loglik == pytest.approx(density.logpdf(fit.model.data.y), abs=1e-8)


def test_group_errors_match_the_dense_information(case):
    fit, _ = case
    parts, covariance = dense(fit)
    x, precision = fit.model.data.x, linalg.inv(covariance)
    projection = precision - precision @ x @ linalg.inv(x.T @ precision @ x) @ x.T @ precision
    products = [projection @ part for part in parts]
    information = [[(a * b.T).sum() / 2 for a in products] for b in products]
    se = np.sqrt(np.diag(linalg.inv(information)))[1:] / (2 * fit.inference.estimate.group_sd)
    assert_allclose(fit.group_sd()["se"], se, rtol=1e-5)


def test_balanced_intervals_are_the_textbook_ones():
    data = simulated_labs([0.3] * 5, 8)
    table = frequentist.fit(VarianceClusters("y ~ (1 | lab)", data), groups=1).estimates()
    by_lab = data.groupby("lab")["y"]
    mean = stats.t.interval(0.95, 4, data.y.mean(), by_lab.mean().sem())
    sd = np.sqrt(35 * by_lab.var().mean() / stats.chi2.ppf([0.975, 0.025], 35))
    assert_allclose(table.loc["Intercept", ["lower", "upper"]], mean, rtol=1e-6)
    assert_allclose(table.loc["unit_sd[Lab1]", ["lower", "upper"]], sd, rtol=1e-6)

    def deviance(between):
        def at(log_variance):
            within, total = np.exp(log_variance), np.exp(log_variance) + 8 * between**2
            inner = 35 * (log_variance + by_lab.var().mean() / within)
            return inner + 4 * (np.log(total) + 8 * by_lab.mean().var() / total)

        return optimize.minimize_scalar(at).fun

    low, high, best = map(deviance, table.loc["sd(1 | lab)", ["lower", "upper", "estimate"]])
    assert_allclose([low - best, high - best], stats.chi2.ppf(0.95, 1), atol=1e-4)


@pytest.mark.parametrize("penalty", admm.PENALTIES)
def test_thresholds_minimise_their_penalties(penalty):
    lam, gamma, grid = 0.7, 3, np.linspace(-4, 4, 80001)
    slope = {
        "mcp": lambda t: np.maximum(lam - t / gamma, 0),
        "scad": lambda t: np.clip((gamma * lam - t) / (gamma - 1), 0, lam),
        "l1": lambda t: lam + 0 * t,
    }[penalty]
    sizes = grid[40000:]
    cost = np.interp(np.abs(grid), sizes, np.cumsum(slope(sizes)) * 1e-4)
    for z in np.linspace(-3, 3, 41):
        best = grid[np.argmin(cost + (grid - z) ** 2 / 2)]
        assert admm.threshold(z, lam, admm.PENALTIES.index(penalty)) == pytest.approx(
            best, abs=1e-3
        )


@pytest.mark.parametrize("seed", range(4))
def test_icl_finds_the_best_of_all_partitions(seed):
    data = simulated_labs([0.1, 0.15, 0.3, 0.3, 0.5, 1.0], [8, 40, 6, 25, 12, 9], seed=seed)
    model = VarianceClusters(LABS, data)
    problem = VarianceProblem.of(model.data)

    def icl(groups):
        members = np.bincount(groups)
        deviance = -2 * refit(problem.nesting.moments, np.array(groups), np.zeros(3), 0.5).loglik
        return deviance - 2 * members @ np.log(members / 6) + len(members) * np.log(6)

    labellings = itertools.product(*(range(k + 1) for k in range(6)))
    every = [g for g in labellings if all(g[k] <= max(g[:k]) + 1 for k in range(1, 6))]
    assert len(every) == 203
    best = min(map(icl, every)) + problem.deviance_shift
    assert frequentist.fit(model, method="icl").icl == pytest.approx(best, abs=1e-5)
