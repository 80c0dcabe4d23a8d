"""The numerics against lme4, the authors' R code, brute force and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, optimize, stats

import frequentist
from frequentist.growth.paper import likelihood, mixed
from frequentist.growth.paper.fitting import estimate
from frequentist.growth.paper.irls import fit_theta
from frequentist.growth.paper.likelihood import CurveParameters
from frequentist.growth.paper.ml import Surface
from frequentist.growth.paper.problem import GrowthProblem
from frequentist.quadratic import constrain
from heterofit import FitWarning, GrowthCurve
from tests.support import chick_model, numeric_gradient, reference, simulated_growth, table


@pytest.mark.parametrize("seed", range(30))
def test_the_quadratic_solver_meets_the_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    size, count = rng.integers(1, 8), rng.integers(1, 15)
    factor = np.linalg.cholesky(
        stats.wishart.rvs(size + 1, np.eye(size), random_state=rng).reshape(size, size)
    )
    ui = rng.normal(size=(count, size))
    ui = np.vstack([ui, 2 * ui[0], ui[0] + ui[-1]])
    ci = ui @ rng.normal(size=size) - rng.exponential(size=count + 2) * (seed % 2)
    start = 5 * rng.normal(size=size)
    x, active = start.copy(), np.zeros(len(ci), dtype=bool)
    assert constrain(factor, ui, ci, x, active)
    assert (ui @ x - ci).min() > -1e-8
    assert_allclose((ui @ x)[active], ci[active], atol=1e-8)
    normals = np.vstack([ui[active], np.zeros(size)]).T
    assert optimize.nnls(normals, factor @ factor.T @ (x - start))[1] < 1e-7


def test_the_quadratic_solver_reports_contradictions():
    ui, active = np.array([[1.0, 0], [-1, 0]]), np.zeros(2, dtype=bool)
    assert not constrain(np.eye(2), ui, np.array([1.0, 0]), np.zeros(2), active)


@pytest.mark.parametrize("case", reference("mixed_models.json"))
def test_the_solver_matches_lme4(case):
    data = table(case["data"])
    model = GrowthCurve(case["formula"], data, "1")
    problem = GrowthProblem.of(model.data)
    weights = (
        (1 / (1 + data.Time / 4) ** 2).to_numpy(copy=True)
        if case["weights"]
        else np.ones(len(data))
    )
    found = mixed.fit_mixed(problem.rows, weights, np.eye(len(problem.rows.z)), int(case["reml"]))
    sigma = np.sqrt(found.profile.variance)
    curves = problem.curves(
        CurveParameters(found.profile.beta, np.array([sigma]), sigma * found.root), None
    )
    loglik = found.loglik - (len(data) - 2 * case["reml"]) * np.log(problem.scale)
    loglik -= case["reml"] * np.linalg.slogdet(model.data.whitening.root)[1]
    assert found.converged
    assert loglik == pytest.approx(case["loglik"], abs=1e-4)
    assert_allclose(curves.beta[0], case["beta"], rtol=1e-4)
    assert_allclose(curves.theta[0, 0], case["sigma"], rtol=1e-4)
    assert_allclose(curves.root[0] @ curves.root[0].T, case["random_cov"], rtol=2e-3)
    if not case["weights"] and not case["reml"]:
        assert_allclose(frequentist.fit(model).estimates()["se"][:2], case["se"], rtol=1e-3)


@pytest.mark.parametrize("name", ["independent", "clustered"])
def test_simulated_fits_match_the_authors_code(name):
    case = reference("growth_simulated.json")[name]
    model = GrowthCurve(case["formula"], table(case["data"]), f"ispline(mean, df={case['df']})")
    fit = frequentist.fit(model)
    assert_allclose(fit.estimates()["estimate"][model.mean_terms], case["beta"], atol=3e-4)
    assert_allclose(fit.estimates()["estimate"][model.sd_terms], case["theta"], atol=0.03)
    assert_allclose(
        [fit.inference.estimate.curves.spline.lower, fit.inference.estimate.curves.spline.upper],
        case["bounds"],
        atol=1e-5,
    )
    theirs = case.get("bootstrap_se_200") or case["bootstrap_se_100"]
    assert_allclose(fit.bootstrap(400).estimates()["se"][:3], theirs, rtol=0.25)
    assert fit.converged


@pytest.mark.parametrize(
    ("index", "options", "expected", "tolerance"),
    [
        (None, {}, -2315.220, 0.001),
        ("mean", {"max_iter": 10}, -2199.18, 0.1),
        ("mean", {}, -2196.94, 0.1),
        ("conditional_mean", {"max_iter": 10}, -2163.34, 0.1),
        ("conditional_mean", {}, -2163.24, 0.1),
    ],
)
def test_chick_log_likelihoods(index, options, expected, tolerance):
    fit = frequentist.fit(chick_model(index), **options)
    assert fit.loglik == pytest.approx(expected, abs=tolerance)
    assert fit.converged == (not options)
    assert fit.converged or "did not converge" in fit.summary()


@pytest.mark.parametrize(("index", "least"), [("mean", -2172.22), ("conditional_mean", -2161.58)])
def test_chick_maximum_likelihood(index, least):
    fit = frequentist.fit(chick_model(index), "ml")
    assert fit.loglik > least - 0.1
    assert fit.converged
    assert not fit.degenerate


def test_the_theta_step_is_at_least_as_good_as_a_general_optimiser():
    problem = GrowthProblem.of(chick_model("mean").data)
    plain = problem.unweighted()
    curve, theta = problem.spread(problem.place(plain), 1e-4), np.r_[0.5, np.zeros(9)]
    basis, squares = np.empty((10, 566)), problem.rows.y**2
    likelihood.fill_basis(curve, np.zeros(566), basis)

    def objective(values):
        return (np.log(values @ basis) + squares / (values @ basis) ** 2 / 2).sum()

    general = optimize.minimize(objective, theta + 0.1, bounds=[(1e-4, None)] + [(0, None)] * 9)
    assert fit_theta(basis, squares, curve, theta, np.zeros(10, dtype=bool))
    assert general.fun - 1e-2 < objective(theta) <= general.fun + 1e-9


def small_fit(random, index, subjects=12, visits=5):
    data = simulated_growth(subjects, visits, effects=(0.5, 0.25))
    return frequentist.fit(
        GrowthCurve(f"size ~ sqrt(age + 0.5){random}", data, f"ispline({index}, df=3)")
    )


@pytest.mark.parametrize("index", ["mean", "age"])
def test_loglik_and_errors_match_dense_matrices(index):
    fit = small_fit(" + (1 + age | id)", index, 40, 8)
    model, same = (
        fit.model,
        fit.model.data.random.subjects.codes[:, None] == fit.model.data.random.subjects.codes,
    )
    at = fit.inference.predictor.fitted_index()
    basis = np.insert(fit.inference.estimate.curves.spline.basis(at), 0, 1.0, axis=1)

    def covariance(v):
        between = np.array([[v[0] ** 2, v[0] * v[1] * v[2]], [v[0] * v[1] * v[2], v[1] ** 2]])
        return same * (model.data.random.z @ between @ model.data.random.z.T) + np.diag(
            (basis @ v[3:]) ** 2
        )

    table = fit.estimates()
    beta, values = np.split(table["estimate"].to_numpy(), [2])
    density = stats.multivariate_normal(model.data.x @ beta, covariance(values))
    assert fit.loglik == pytest.approx(density.logpdf(model.data.y), abs=1e-8)
    turned = linalg.inv(covariance(values)) @ numeric_gradient(covariance, values)
    information = np.einsum("aij,bji->ab", turned, turned) / 2
    precision = model.data.x.T @ linalg.solve(covariance(values), model.data.x)
    se = np.sqrt(np.r_[np.diag(linalg.inv(precision)), np.diag(linalg.inv(information))])
    assert_allclose(table["se"], se, rtol=2e-3)


@pytest.mark.parametrize("random", ["1", "1 + age"])
def test_quadrature_matches_brute_force(random):
    fit = small_fit(f" + ({random} | id)", "conditional_mean")
    model, curves = fit.model, fit.inference.estimate.curves
    q = model.data.random.z.shape[1]
    axis = np.linspace(-7, 7, 4001 if q == 1 else 401)
    u = np.stack(np.meshgrid(*[axis] * q), axis=-1)
    total = 0.0
    for i in range(12):
        rows = model.data.random.subjects.codes == i
        level = (
            model.data.x[rows] @ curves.beta[0] + u @ curves.root[0].T @ model.data.random.z[rows].T
        )
        logs = stats.norm.logpdf(model.data.y[rows], level, curves.sd(level[None])[0]).sum(axis=-1)
        values = np.exp(logs + stats.norm.logpdf(u).sum(axis=-1))
        for _ in range(q):
            values = integrate.trapezoid(values, axis)
        total += np.log(values)
    assert fit.loglik == pytest.approx(total, abs=1e-4)


@pytest.mark.parametrize("index", ["mean", "conditional_mean", "age"])
@pytest.mark.parametrize("random", ["", " + (1 | id)", " + (1 + age | id)"])
def test_gradients_match_finite_differences(random, index):
    problem = GrowthProblem.of(small_fit(random, index).model.data)
    found = estimate(problem, "irls", 2)
    surface, (beta, theta, root) = Surface(problem.rows, found.spread), found.point
    lower = np.tril_indices(len(root))

    def at(x):
        moved = np.zeros_like(root)
        moved[lower] = x[6:]
        return surface.at(CurveParameters(x[:2].copy(), x[2:6].copy(), moved))

    x = np.r_[beta, theta, root[lower]] + 0.05
    here = at(x)
    analytic = np.r_[problem.rows.x @ here.d_mean, here.d_theta, here.d_root[lower]]
    assert_allclose(analytic, numeric_gradient(lambda x: at(x).value, x), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("scale", [mixed.ML, mixed.REML, mixed.UNIT_SCALE])
def test_the_solvers_gradient_matches_finite_differences(scale):
    rows = GrowthProblem.of(small_fit(" + (1 + age | id)", "age").model.data).rows
    products = mixed._products(rows, np.linspace(0.5, 2, 60))

    def at(x):
        return mixed._profile(products, np.array([[x[0], 0], x[1:]]), rows.ui, rows.ci, scale)

    x = np.array([1.0, 0.3, 0.6])
    assert_allclose(at(x).gradient, numeric_gradient(lambda x: at(x).deviance, x), rtol=1e-5)


def test_a_singular_covariance_is_a_boundary_fit():
    data = simulated_growth(effects=(0, 0))
    data["size"] = 2 * data.age + np.tile([1, -1], 120) * 0.1
    with pytest.warns(FitWarning, match="singular"):
        fit = frequentist.fit(GrowthCurve("size ~ age + (1 | id)", data, "1"))
    table = fit.estimates()
    assert_allclose(table["estimate"][:2], np.polyfit(data.age, data["size"], 1)[::-1], atol=1e-6)
    assert np.isfinite(table).all().all()
    assert fit.converged


@pytest.mark.parametrize("random", ["", " + (1 | id)", " + (1 + age | id)"])
@pytest.mark.parametrize("index", ["age", "mean"])
def test_quadrature_gives_the_likelihood_that_the_closed_form_does(random, index):
    problem = GrowthProblem.of(small_fit(random, index).model.data)
    found = estimate(problem, "irls", 2)
    exact = Surface(problem.rows, found.spread).at(found.point)
    surface = Surface(problem.rows, found.spread)
    surface.integrates = True
    integrated = surface.at(found.point)
    for name in ("value", "d_mean", "d_theta"):
        assert_allclose(getattr(integrated, name), getattr(exact, name), rtol=1e-6, atol=1e-6)
    assert_allclose(integrated.d_root, np.tril(exact.d_root), rtol=1e-6, atol=1e-6)
