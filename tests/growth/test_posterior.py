from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesmodels
import frequentist
from bayesmodels.api import setup
from bayesmodels.growth.inference import representatives
from heterofit import GrowthCurve, InputError, read_table
from heterofit.numerics.splines import SHAPES
from tests.support import assert_shape, chick_model, field_file, simulated_growth

PANCREAS = "cspline({}, shape='increasing concave')"


def test_the_chicks_converge_with_the_conditional_index(chick_posterior):
    assert chick_posterior.converged
    assert chick_posterior.idata["posterior"]["effects"].sizes["subject"] == 49


@pytest.mark.slow
def test_the_chicks_converge_with_the_marginal_index():
    model = chick_model("mean")
    posterior, fit = bayesmodels.fit(model), frequentist.fit(model, "ml")
    assert posterior.converged
    gaps = (posterior.random_effects() - fit.random_effects()).abs().to_numpy()
    assert (gaps < posterior.inference.pooled["effects"].std(axis=0)).all()


def test_the_abdominal_data_converge_under_the_pancreas_model():
    data = read_table(field_file("growth_abdom.csv"))
    formula = f"abdom_circ_mm ~ {PANCREAS.format('gest_age_weeks')}"
    assert bayesmodels.fit(GrowthCurve(formula, data, "ispline(gest_age_weeks)")).converged


def test_every_draw_has_the_shape_and_the_truth_is_recovered():
    data = simulated_growth(400, 1, effects=(0, 0))
    posterior = bayesmodels.fit(
        GrowthCurve(f"size ~ {PANCREAS.format('age')}", data, "ispline(age)"), draws=500
    )
    ages, curves = np.linspace(0.1, 3.9, 60), posterior.inference.varied()
    basis = posterior.model.data.design.matrix(data[:60].assign(age=ages))
    assert_shape(curves.beta @ basis.T, "increasing concave")
    assert_shape(curves.sd(np.tile(ages, (len(curves), 1))), "increasing")
    truth = 2 + 3 * np.sqrt(ages + 0.5)
    mean, sd = posterior.mean_band({"age": ages}), posterior.sd_band(ages)
    assert (np.abs(mean["estimate"] - truth) < 4 * mean["se"]).all()
    assert (np.abs(sd["estimate"] - 0.05 * truth) < 4 * sd["se"]).all()
    assert posterior.prior_predictive(20).shape == (400, 20)


@pytest.mark.parametrize(("kind", "shape"), [(k, s) for k in SHAPES for s in SHAPES[k]])
def test_any_point_of_the_sampler_has_the_shapes_and_a_positive_sd(kind, shape):
    term, rng = f"{kind}(age, shape='{shape}')", np.random.default_rng(0)
    data, ages = simulated_growth(), np.linspace(0.05, 3.95, 80)
    made = setup(GrowthCurve(f"size ~ {term} * sex", data, term))
    names = [rv.name for rv in made.blueprint.build().free_RVs]
    point = {
        name: 3 * rng.normal(size=np.shape(v))
        for name, v in made.start(rng).items()
        if name in names
    }
    point |= {name: np.exp(v) for name, v in point.items() if name not in ("beta_z", "sd_free")}
    beta, theta = (made.blueprint.evaluate(name, point) for name in ("beta", "theta"))
    for sex in "fm":
        assert_shape(made.data.design.matrix(data[:80].assign(age=ages, sex=sex)) @ beta, shape)
    sd = theta[0] + made.centre.spline.basis(ages) @ theta[1:]
    assert_shape(sd, shape)
    assert sd.min() > 0


def test_the_effects_prior_is_half_normal_and_lkj():
    model = GrowthCurve("size ~ age + (age + I(age**2) | id)", simulated_growth(), "1")
    built = bayesmodels.build(model)
    shapes = built["effect_partial"].owner.inputs[-1].eval(mode="FAST_COMPILE")
    root = setup(model).blueprint.function("unit_root", ["effect_sd", "effect_partial"])
    rng = np.random.default_rng(0)
    roots = np.array([root(np.array([1.0, 2, 3]), rng.beta(shapes, shapes)) for _ in range(1500)])
    covariances = roots @ roots.swapaxes(1, 2)
    assert_allclose(np.diagonal(covariances, axis1=1, axis2=2), np.tile([1, 4, 9], (1500, 1)))
    marginal = stats.beta(2.5, 2.5, loc=-1, scale=2)  # of each correlation under LKJ(2), 3 by 3
    for correlation in (covariances[:, 0, 1] / 2, covariances[:, 1, 2] / 6):
        assert stats.kstest(correlation, marginal.cdf).pvalue > 0.001


def test_general_constraints_need_full_row_rank():
    data, formula = simulated_growth(), "size ~ ispline(age, df=2)"
    implied = GrowthCurve(formula, data, constraints=({"ispline(age)[1]": 1}, 3.0))
    assert setup(implied).blueprint.structure[0].slacks == 2
    with pytest.raises(InputError, match="full row rank"):
        bayesmodels.fit(GrowthCurve(formula, data, constraints=([0, -1, -1], -3.0)))


def test_default_priors_follow_the_units():
    data = simulated_growth()
    changed = data.assign(size=1e6 * data["size"] + 1e6, age=1e6 * data.age + 1e6)
    formula = f"size ~ {PANCREAS.format('age')} + (age | id)"
    first, second = (setup(GrowthCurve(formula, t)).blueprint.data for t in (data, changed))
    assert_allclose(second["departure_map"], 1e6 * first["departure_map"], rtol=1e-5, atol=1e-2)
    for name in ("slack_sigma", "effect_sd_sigma"):
        assert_allclose(second[name], 1e6 * first[name], rtol=1e-6)
    assert_allclose(second["sd_scale_mu"], first["sd_scale_mu"] + np.log(1e6), rtol=1e-6)
    for name in ("sd_scale_sigma", "sd_slack_concentration", "effect_correlation_eta"):
        assert second[name] == first[name]


def test_predictive_centiles_draws_and_loo(chick_posterior):
    model = chick_posterior.model
    new, fit = {"Time": [4, 20], "Diet": [2, 2]}, frequentist.fit(model, "ml")
    assert_allclose(chick_posterior.centiles(new), fit.centiles(new), rtol=0.12)
    z = chick_posterior.zscores(new | {"weight": chick_posterior.centiles(new)[0.9]})
    assert_allclose(z, stats.norm.ppf(0.9), atol=1e-6)
    low, high = np.quantile(chick_posterior.posterior_predictive(300), [0.05, 0.95], axis=1)
    assert ((low < model.data.y) & (model.data.y < high)).mean() == pytest.approx(0.9, abs=0.05)
    loo = chick_posterior.loo()
    assert len(loo.pointwise) == 566
    assert 40 < loo.p_loo < 90  # about 49 effects and 27 parameters


@pytest.mark.parametrize("start", [0, 1, 2])
def test_centiles_hardly_depend_on_the_draws_that_they_use(chick_posterior, start):
    """Thinning alone moves them by 0.1 to 0.2 posterior SDs."""
    inference, new = chick_posterior.inference, chick_posterior.model.recipe.source.iloc[:12]
    draws = {name: np.roll(v, start + 1, axis=1) for name, v in inference.sample.draws.items()}
    other = replace(
        chick_posterior, inference=replace(inference, sample=replace(inference.sample, draws=draws))
    )
    gaps = other.centiles(new, [0.03, 0.5]) - chick_posterior.centiles(new, [0.03, 0.5])
    assert (gaps.abs().div(chick_posterior.centile_band(new, 0.03)["se"], axis=0) < 0.05).all(
        axis=None
    )
    assert gaps.abs().max(axis=None) > 0


def test_the_draws_behind_centiles_have_the_moments_of_all():
    rng = np.random.default_rng(0)
    beta = rng.gamma(3, size=(3000, 4)) @ rng.normal(size=(4, 5)) * [1e-6, 1, 1, 1, 1e6]  # rank 4
    root = np.tril(rng.normal(size=(3000, 2, 2)))
    effects = rng.normal(size=(3000, 400, 1)) - beta[:, 1, None, None]
    pooled = {"beta": beta, "theta": np.exp(beta[:, 2:3] / 9), "root": root, "effects": effects}
    whole, some = (
        np.hstack([values.reshape(len(values), -1) for values in draws.values()])
        for draws in (pooled, representatives(pooled, 200))
    )
    centre, scale = whole.mean(axis=0), np.where(whole.any(axis=0), whole.std(axis=0), 1)
    whole, some = (whole - centre) / scale, (some - centre) / scale
    assert_allclose(some.mean(axis=0), 0, atol=1e-8)
    assert_allclose(some.var(axis=0), whole.var(axis=0), atol=1e-8)
    assert_allclose(some[:, :10].T @ some / 200, whole[:, :10].T @ whole / 3000, atol=1e-6)


def test_no_sd_behind_the_centiles_is_moved_near_zero(chick_posterior):
    inference = chick_posterior.inference
    theta = np.ones((*inference.sample.shape, 1))
    theta[0, :3] = 1e4  # which thinning misses
    theta += np.random.default_rng(0).uniform(size=theta.shape)
    sample = replace(inference.sample, draws=inference.sample.draws | {"theta": theta}, spline=None)
    inference = replace(inference, sample=sample)
    kept = inference.predictor.curves.theta
    assert representatives(inference.pooled, len(kept))["theta"].min() < 0
    assert kept.min() > 0.5
