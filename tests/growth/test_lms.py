"""LMS models against gamlss, dense algebra and finite differences."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import frequentist
from frequentist.growth.lms import fitting, newton
from frequentist.growth.lms.likelihood import Independent
from frequentist.growth.lms.newton import Penalties
from frequentist.growth.lms.subjects import Clustered
from heterofit import GrowthCurve
from heterofit.growth.lms.distributions import FAMILIES
from heterofit.numerics import arrays
from tests.support import (
    TESTS,
    assert_shape,
    field_file,
    numeric_gradient,
    reference,
    skewed_growth,
    skewed_median,
)

GAMLSS = {"BCCGo": "bccg", "BCTo": "bct", "BCPEo": "bcpe"}


def test_densities_distributions_and_quantiles_are_those_of_gamlss():
    for case in reference("growth_families.json")["values"]:
        family, y = FAMILIES[GAMLSS[case["family"]]], np.array(case["y"], dtype=float)
        mu, sigma, nu, tau = (
            np.array([float(case.get(k, 1))]) for k in ("mu", "sigma", "nu", "tau")
        )
        ours = family(mu, sigma, nu, tau)
        assert_allclose(ours.log_density(y), case["logpdf"], rtol=1e-7, atol=1e-7)
        assert_allclose(special.ndtr(ours.zscores(y)), case["cdf"], atol=1e-7)
        assert_allclose(ours.at(special.ndtri(case["p"])), case["quantile"], rtol=1e-6)

        eta = [np.log(mu), np.log(sigma), nu, np.log(tau)]
        cut = family.truncation(eta, 1)
        fitted = family.expansion(np.log(y), eta, lambda v: v).value
        assert_allclose(fitted + (cut[1].value if cut else 0), case["logpdf"], rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("name", GAMLSS)
def test_unpenalised_fits_are_those_of_gamlss(name):
    table = pd.read_csv(field_file("growth_abdom.csv")).set_axis(["age", "y"], axis=1)
    model = GrowthCurve(
        "y ~ t + I(t^2) + I(t^3)", table.assign(t=(table.age - 27) / 10), "t", family=GAMLSS[name]
    )
    fit, theirs = frequentist.fit(model), reference("growth_families.json")["fits"][name]
    assert fit.loglik == pytest.approx(theirs["loglik"], abs=1e-6)
    expected = list(theirs["coefficients_after_BFGS_polish"].values())
    assert_allclose(fit.estimates()["estimate"], expected, atol=1e-4)
    assert fit.log_density().sum() == pytest.approx(fit.loglik)


def test_a_normal_charts_s_is_its_sd_over_its_mean_as_the_page_for_r_users_says():
    table = skewed_growth()
    y, found = table["y"], frequentist.fit(GrowthCurve("y ~ 1", table, "1", family="normal")).lms()
    assert_allclose(found.iloc[0], [1, y.mean(), y.std(ddof=0) / y.mean()], rtol=1e-5)
    assert "For `NO`, S is sigma / mu" in (TESTS.parent / "docs" / "from-r.md").read_text("utf-8")


@pytest.mark.parametrize("family", FAMILIES)
def test_derivatives_with_weights_truncation_and_barriers(family):
    more = dict.fromkeys(list(FAMILIES[family].parameters)[1:], "age")
    table = skewed_growth(100).round({"age": 0})
    data = GrowthCurve("y ~ smooth(age, df=4)", table, family=family, weights="w", **more).data
    likelihood = Independent(data)
    u = newton.first_guess(likelihood, newton.penalties_of(data)).u
    for k, (place, regressor) in enumerate(zip(data.places, data.regressors, strict=True)):
        skew = 2.0 if family == "shash" else 1.5  # where its guard starts, and has a kink
        u[place] += [0, 1.2, skew, 2.5 if family == "bcpe" else -3.3][k] * regressor.level
    found = likelihood.at(u)
    assert found.value < found.loglik or family == "normal"
    slope = numeric_gradient(lambda v: likelihood.at(v).value, u)
    assert_allclose(found.gradient, slope, rtol=1e-4, atol=1e-4)
    bend = -numeric_gradient(lambda v: likelihood.at(v).gradient, u, 1e-5)
    exact = np.ones(bend.shape, dtype=bool)
    exact[data.places[0], data.places[0]] = family != "bcpe"  # which steers by the expectation
    assert_allclose(found.information[exact], bend[exact], rtol=1e-3, atol=1e-2)


def subject_model(**options):
    table = skewed_growth(200, subjects=0.15)
    return table, GrowthCurve(
        "y ~ smooth(age) + (1 + age | id)", table, "age", family="bccg", **options
    )


def dense_parts(fit, table):
    """The deviations, their covariance if all rows were of one subject, and the log Jacobian."""
    curves, z = fit.inference.estimate.curves, np.column_stack([np.ones(len(table)), table.age])
    *sd, nu = curves.theta[0]
    ratio = table.y.to_numpy() / np.exp(fit.model.data.design.matrix(table) @ curves.beta[0])
    covariance = z @ curves.root[0] @ curves.root[0].T @ z.T + np.diag(np.exp(2 * z @ sd))
    return (ratio**nu - 1) / nu, covariance, np.log(ratio**nu / table.y.to_numpy())


def test_the_likelihood_with_subjects_is_the_dense_one_and_is_at_its_maximum():
    table, model = subject_model(weights="w")
    fit, total = frequentist.fit(model), 0.0
    weights = table.groupby("id").w.first()
    for subject, own in table.groupby("id"):
        d, covariance, jacobian = dense_parts(fit, own)
        logs = stats.multivariate_normal(cov=covariance).logpdf(d) + jacobian.sum()
        total += logs * weights[subject] * weights.sum() / (weights**2).sum()
    assert fit.loglik == pytest.approx(total)
    likelihood, u = (
        Clustered(model.data),
        fitting.coordinates(model.data, fit.inference.estimate.curves),
    )
    assert np.abs(likelihood.at(u).gradient[-6:]).max() < 0.5
    slope = numeric_gradient(lambda v: likelihood.at(v).value, u + 0.01)
    assert_allclose(likelihood.at(u + 0.01).gradient, slope, rtol=1e-5, atol=1e-4)


def test_centiles_given_earlier_visits_are_the_conditional_normal_ones():
    fit = frequentist.fit(subject_model()[1])
    child = pd.DataFrame({"age": [2.0, 5, 6], "y": [22.0, 25, 21]})
    d, v, jacobian = dense_parts(fit, child)
    slopes = np.linalg.solve(v[:2, :2], v[:2, 2])
    expected = stats.norm(slopes @ d[:2], np.sqrt(v[2, 2] - slopes @ v[:2, 2]))
    z = fit.zscores(child[2:], given=child[:2]).item()
    assert z == pytest.approx(stats.norm.ppf(expected.cdf(d[2])), abs=1e-6)
    assert fit.log_density(child[2:], given=child[:2]).item() == pytest.approx(
        expected.logpdf(d[2]) + jacobian[2]
    )
    assert fit.from_zscores(child[2:], z, given=child[:2]).iloc[0, 0] == pytest.approx(21)


def test_a_plain_normal_model_is_the_papers_at_its_maximum():
    table = skewed_growth(200, subjects=0.15).assign(one=1)
    ours, papers = (
        frequentist.fit(GrowthCurve("y ~ age + (1 | id)", table, "1", weights=weights), "ml")
        for weights in ("one", None)
    )
    assert ours.loglik == pytest.approx(papers.loglik, abs=1e-5)
    limits = (fit.estimates().loc["sd(1 | id)", ["lower", "upper"]] for fit in (ours, papers))
    assert_allclose(*limits, rtol=0.02)


def test_weights_count_as_repeated_rows_and_give_sandwich_errors():
    table = skewed_growth(150).round({"w": 0})
    weighted = frequentist.fit(
        GrowthCurve("y ~ age", table.assign(w=1e4 * table.w), "1", weights="w")
    )
    x, w = np.column_stack([np.ones(150), table.age]), table.w.to_numpy()
    solver = np.linalg.solve(x.T * w @ x, x.T * w)
    errors = table.y - x @ solver @ table.y
    assert_allclose(weighted.estimates()["estimate"][:2], solver @ table.y)
    assert_allclose(weighted.estimates()["se"][:2], np.sqrt(solver**2 @ errors**2), rtol=1e-5)
    fits = (
        frequentist.fit(GrowthCurve("y ~ age", rows, family="bccg", weights=name))
        for rows, name in ((table, "w"), (table.loc[table.index.repeat(table.w)], None))
    )
    assert_allclose(*(fit.estimates()["estimate"] for fit in fits), atol=1e-5)


def test_a_penalty_maximises_the_marginal_likelihood():
    rng = np.random.default_rng(0)
    x, members = rng.normal(size=(60, 9)), np.repeat(np.eye(3), 3, axis=1)
    y = x @ (np.repeat([2.0, 0.3, 0.0], 3) * rng.normal(size=9)) + rng.normal(size=60)

    def loss(logs):
        sds = np.exp(-logs / 2)
        marginal = stats.multivariate_normal(cov=np.eye(60) + x * (sds**2 @ members) @ x.T)
        return -marginal.logpdf(y) - np.log(stats.halfcauchy.pdf(sds) * sds).sum()

    logs = np.zeros(3)
    for _ in range(30):
        logs = Penalties(members, np.zeros(3)).improved(logs, x.T @ x, x.T @ y, 1)[0]
    assert_allclose(logs, optimize.minimize(loss, np.zeros(3)).x, atol=1e-3)


def test_smooths_recover_the_truth_within_their_bands():
    fit = frequentist.fit(GrowthCurve("y ~ smooth(age)", skewed_growth(3000), family="bccg"))
    age = np.linspace(0.5, 17.5, 35)
    third = skewed_median(age) * (1 + 0.5 * 1.8808 * (0.1 + age / 200)) ** -2
    band = fit.centile_band({"age": age}, 0.03)
    assert np.abs((band.estimate - third) / band.se).max() < 3.5
    assert band.se.max() < 0.3
    skew = fit.estimates().loc["skew:Intercept"]
    assert abs(skew.estimate + 0.5) < 3 * skew.se
    assert 8 < fit.n_parameters < 18


@pytest.mark.parametrize("shape", ["increasing", "decreasing", "convex", "increasing concave"])
def test_a_smooth_keeps_its_shape_at_every_level(shape):
    fit = frequentist.fit(
        GrowthCurve(f"y ~ smooth(age, shape='{shape}') * sex", skewed_growth(), "age")
    )
    assert fit.converged
    assert "A constraint binds" in " ".join(fit.summary().split())
    for sex in "fm":
        assert_shape(fit.predict({"age": np.linspace(0.1, 17.9, 200), "sex": [sex] * 200}), shape)


def test_no_level_of_a_factor_is_special():
    table = skewed_growth()
    one, other = (
        frequentist.fit(GrowthCurve(f"y ~ smooth(age) * C(sex, ref='{ref}')", table))
        for ref in "fm"
    )
    assert_allclose(one.zscores(), other.zscores(), atol=1e-5)


@pytest.mark.parametrize("effects", ["", " + (1 | id)"])
def test_many_rows_are_fitted_in_blocks_to_the_same_answer(effects, monkeypatch):
    def fitted():
        table = skewed_growth(subjects=0.1).sample(frac=1, random_state=0)
        return frequentist.fit(GrowthCurve(f"y ~ smooth(age){effects}", table, family="bccg"))

    whole = fitted()
    monkeypatch.setattr(arrays, "_BLOCK_ROWS", 90)
    blocks = fitted()
    assert not isinstance(blocks.model.data.regressors[0].x, np.ndarray)
    assert_allclose(blocks.zscores(), whole.zscores(), atol=1e-5)
    assert_allclose(blocks.sd_band(), whole.sd_band(), rtol=1e-4)
    assert_allclose(blocks.centile_table(), whole.centile_table(), rtol=1e-5)
