"""Posteriors of LMS models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesmodels
import comparisons
import frequentist
from heterofit import GrowthCurve, InputError, datasets
from tests.support import assert_shape, figure_texts, numeric_gradient, skewed_growth


def truncated(family):
    """A twentieth of its distribution is cut off, and every parameter varies."""
    rng = np.random.default_rng(0)
    table = {"age": rng.random(300), "y": np.sqrt(stats.truncnorm(-1.6, 9, 1.6).rvs(300, rng))}
    tails = None if family == "bccg" else "age"
    return GrowthCurve("y ~ age", table, family=family, skew="age", tails=tails)


def with_subjects(family="bccg"):
    table = skewed_growth(150, subjects=0.15)
    return GrowthCurve(
        "y ~ smooth(age, df=6) + (1 + age | id)", table, "age", family=family, weights="w"
    )


@pytest.mark.parametrize(
    ("make", "family"),
    [
        (truncated, "bccg"),
        (truncated, "bct"),
        (truncated, "bcpe"),
        (with_subjects, "normal"),
        (with_subjects, "bccg"),
    ],
)
def test_the_two_likelihoods_agree(make, family):
    fit = frequentist.fit(make(family))
    assert not fit.degenerate
    assert make is with_subjects or fit.lms().cut_off.max() > 0.01
    assert comparisons.crosscheck(fit).difference < 1e-6


def test_the_samplers_coordinates_are_only_a_change_of_variables():
    from bayesmodels.api import setup
    from bayesmodels.blueprints import exclusively

    model = GrowthCurve(
        "y ~ smooth(age, df=4, shape='increasing')", skewed_growth(80), "smooth(age, df=3)"
    )
    ready, data, rng = setup(model), model.data, np.random.default_rng(0)
    names = "mean_coefficients_z", "sd_coefficients_z"
    function = ready.blueprint.function("u", [*names, "smooth_sd"])

    def to_u(z, sds):
        return function(*np.split(z, [5]), sds)

    with exclusively():
        built = ready.blueprint.model()
        logp = built.compile_logp(jacobian=False)
    gaps = []
    for _ in range(3):
        z, sds = 2 * rng.standard_normal(9), rng.uniform(0.1, 3, 2)
        u = to_u(z, sds)
        beta, theta = np.split(data.basis @ u, [5])
        assert (data.constraints.ui @ data.basis @ u).min() > 0
        mean, sd = (r.x @ own for r, own in zip(data.regressors, (beta, theta), strict=True))
        expected = stats.norm(mean, np.exp(sd)).logpdf(data.y).sum()
        for (name, place), own in zip(data.smooths.items(), sds, strict=True):
            expected += stats.norm(0, own).logpdf(u[place]).sum()
            expected += stats.halfcauchy(0, ready.priors[name]["beta"]).logpdf(own)
        for r, place in zip(data.regressors, data.places, strict=True):
            prior = ready.priors[r.parameter]
            expected += (
                stats.norm(prior["mu"] * r.level[:2], prior["sigma"]).logpdf(u[place][:2]).sum()
            )
        expected += np.linalg.slogdet(numeric_gradient(lambda v, s=sds: to_u(v, s), z))[1]
        point = dict(zip(names, np.split(z, [5]), strict=True))
        gaps.append(logp(point | {"smooth_sd_log__": np.log(sds)}) - expected)
    assert np.ptp(gaps) < 1e-5


@pytest.mark.slow
@pytest.mark.libraries
def test_the_front_doors_model_converges_and_agrees_with_its_fit(tmp_path):
    fit = frequentist.reference_chart(datasets.gagurine(), "GAG", "Age").best
    posterior = bayesmodels.fit(fit.model)
    comparison = comparisons.compare(fit, posterior)
    assert comparison.agrees
    assert "100% for centile 3," in comparison.explanation
    assert_allclose(*(r.centile_table(ages=range(1, 16)) for r in (posterior, fit)), rtol=0.1)
    assert_allclose(
        posterior.zscores(
            posterior.from_zscores({"Age": [5]}, 1.5).assign(Age=5).rename(columns={1.5: "GAG"})
        ),
        1.5,
        atol=1e-6,
    )
    assert posterior.loo().elpd == pytest.approx(-fit.aic / 2, abs=4)
    simulated = posterior.posterior_predictive(20)
    assert simulated.lt(fit.predict(), axis=0).mean(axis=None) == pytest.approx(0.5, abs=0.04)
    assert all(figure_texts(comparison.plot(kind)) for kind in ("bands", "sd"))
    posterior.save(tmp_path / "saved")
    assert bayesmodels.load(tmp_path / "saved").summary() == posterior.summary()


def test_every_draw_has_the_shape_with_subjects_and_weights_too():
    table = skewed_growth(150, subjects=0.15)
    model = GrowthCurve(
        "y ~ smooth(age, df=6, shape='increasing') + (1 | id)",
        table,
        "1",
        family="bccg",
        weights="w",
    )
    posterior, fit = bayesmodels.fit(model, draws=300, chains=2), frequentist.fit(model)
    grid = model.data.design.matrix(table[:1].loc[[0] * 99].assign(age=np.linspace(0, 18, 99)))
    assert_shape(posterior.inference.pooled["beta"] @ grid.T, "increasing")
    assert_allclose(posterior.random_effects(), fit.random_effects(), atol=0.04)
    new, earlier = {"age": [9]}, {"age": [8], "y": [25]}
    assert_allclose(*(r.centiles(new, given=earlier) for r in (posterior, fit)), rtol=0.05)
    assert "pseudo-posterior" in posterior.summary()


@pytest.mark.libraries
@pytest.mark.parametrize("model", [truncated("bct"), truncated("bcpe"), with_subjects()])
def test_the_built_model_has_the_fits_likelihood_and_simulates_from_it(model):
    from bayesmodels.blueprints import exclusively, pm

    fit = frequentist.fit(model)
    curves = fit.inference.estimate.curves
    values = {"beta": curves.beta[0], "theta": curves.theta[0]}
    values |= {"root": curves.root[0]} if model.data.random else {}
    with exclusively():
        fixed = pm.do(bayesmodels.build(model), values)
        assert fixed["likelihood"].eval() == pytest.approx(fit.loglik, abs=1e-6)
        simulated = pm.draw(fixed["y"], 20, random_seed=0)
    low, high = fit.centiles(probs=[0.1, 0.9]).to_numpy().T
    assert_allclose([(simulated < low).mean(), (simulated > high).mean()], 0.1, atol=0.03)


def test_a_wrong_keyword_is_told_every_option():
    with pytest.raises(InputError, match="draws, tune, chains, target_accept, seed, priors"):
        bayesmodels.fit(truncated("bccg"), jobs=1)
