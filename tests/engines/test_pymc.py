"""The model that `build` gives: in PyMC's own calls, and changed and handed back."""

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose

import bayesmodels
import comparisons
import frequentist
from bayesmodels.api import setup
from bayesmodels.blueprints import exclusively, pm, pt, pytensor
from heterofit import GrowthCurve, InputError, VarianceClusters, datasets
from tests.saved.make import models
from tests.support import (
    COOP,
    labs_model,
    simulated_growth,
    simulated_survey,
    skewed_growth,
    survey_model,
)
from tests.variance.rings import CELLS, simulated_ring

CURVE = "size ~ ispline(age, df=2)"
SHAPED = "y ~ smooth(age, df=4, shape='increasing')"
CASES = {
    "variance mixture": lambda: (labs_model("coop"), {}),
    "variance mcp": lambda: (labs_model("coop"), {"fusion": "mcp", "lam": 0.5}),
    "variance laplace": lambda: (labs_model("coop"), {"fusion": "laplace"}),
    "variance nested": lambda: (VarianceClusters(CELLS, simulated_ring(), scale="x"), {}),
    "growth independent": lambda: (GrowthCurve(CURVE, simulated_growth(), "ispline(age)"), {}),
    "growth integrated": lambda: (GrowthCurve(f"{CURVE} + (age | id)", simulated_growth()), {}),
    "growth sampled": lambda: (models()["growth"], {}),
    "growth lms": lambda: (GrowthCurve(SHAPED, skewed_growth(60), family="bccg"), {}),
    "ordinal": lambda: (survey_model("(2)", simulated_survey(80), shared="w"), {}),
    "ordinal single": lambda: (survey_model("(3)", simulated_survey().replace(3, 4), 1), {}),
}


def evaluate(inputs, outputs, values, rewrites="stabilize"):
    with exclusively():
        plain = pytensor.compile.Mode("py", rewrites)
        return pytensor.function(inputs, outputs, plain, on_unused_input="ignore")(*values)


@pytest.mark.libraries
@pytest.mark.parametrize("case", CASES)
def test_the_built_model_has_the_density_that_fit_samples(case):
    model, options = CASES[case]()
    made, built = setup(model, **options), bayesmodels.build(model, **options)
    rng = np.random.default_rng(0)
    with exclusively():
        sampled = made.blueprint.model()
        point = [v + rng.normal(0, 0.3, v.shape) for v in sampled.initial_point().values()]
    found = []
    for each in (sampled, built):
        term = each.replace_rvs_by_values([each["likelihood"]])
        outputs = [each.logp(), *term, each.logp(vars=[each["likelihood"]])]
        rewrites = "stabilize" if case == "variance mixture" else None  # which would underflow
        found.append(evaluate(each.value_vars, outputs, point, rewrites))
    assert np.isfinite(found).all()
    assert_allclose(*found, rtol=1e-9)
    assert [rv.name for rv in built.observed_RVs] == ["y"]
    assert "prior" not in built.named_vars


def test_a_chart_prints_as_its_priors_and_its_transform_can_be_undone():
    built = bayesmodels.build(CASES["growth lms"]()[0])
    lines = [line.partition("#")[0].split() for line in str(built).splitlines()]
    stated = {words[0]: " ".join(words[1:]) for words in lines if words}
    assert stated["smooth_sd"].startswith("~ HalfCauchy(")
    assert stated["mean_coefficients"].endswith("f(smooth_sd))")
    assert stated["skew_coefficients"] == "~ Normal(0, 2.5)"
    assert stated["y"] == "~ BCCG(f(beta), f(theta), f(theta))"
    assert {data.name.rpartition("_")[2] for data in built.data_vars} == {"mu", "sigma", "beta"}
    with exclusively():
        (z,) = built.replace_rvs_by_values([built["z"]])
    point = [np.zeros(2), *(np.linspace(-1, 1, n) for n in (5, 13, 1))]
    point[2] = np.linspace(-1, 1, built["sd_coefficients"].type.shape[0])
    assert_allclose(evaluate(built.value_vars, [z], point)[0], np.concatenate(point[1:]), atol=1e-5)


@pytest.mark.libraries
@pytest.mark.parametrize("case", ["variance laplace", "growth sampled", "growth lms"])
def test_pymc_draws_from_the_priors_that_it_lacks_a_family_for(case):
    model, options = CASES[case]()
    built = bayesmodels.build(model, **options)
    assert not any("Flat" in type(rv.owner.op).__name__ for rv in built.free_RVs)
    names = {"variance laplace": ["log_variance", "lam"], "growth sampled": ["effects", "root"]}
    with exclusively():
        drawn = pm.draw([built[name] for name in names.get(case, ["beta", "y"])], 150, 0)
    if case == "variance laplace":  # the penalty is then a sum of n - 1 standard exponentials
        values, lam = drawn
        penalty = lam * np.abs(values[:, :, None] - values[:, None]).sum(axis=(1, 2)) / 2
        assert penalty.mean() == pytest.approx(5, abs=0.6)
        assert 0.3 < (values[:, 0] < values[:, 1]).mean() < 0.7
    elif case == "growth sampled":
        assert np.linalg.solve(drawn[1], drawn[0].mT).std() == pytest.approx(1, abs=0.03)
    else:
        assert np.isfinite(drawn[0]).all() and drawn[1].shape == (150, 60)


@pytest.mark.libraries
@pytest.mark.parametrize("fusion", ["mixture", "mcp", "laplace"])
def test_a_changed_model_is_still_known_by_its_fusion(fusion):
    from bayesmodels.variance.graph import options_of

    model, options = CASES[f"variance {fusion}"]()
    changed = pm.do(bayesmodels.build(model, **options), {"between_sd": 0.3})
    assert options_of(changed)["fusion"] == fusion


def trace_of(draws):
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(posterior=draws)
    return xarray.DataTree.from_dict({"posterior": draws})


@pytest.mark.slow
@pytest.mark.libraries
@pytest.mark.filterwarnings("ignore:The effect of Potentials")
@pytest.mark.parametrize(
    "case",
    ["variance mixture", "variance nested", "growth integrated", "growth sampled", "ordinal"],
)
def test_pymc_computes_the_log_likelihood_and_simulates_like_the_data(case):
    from bayesmodels.records import Sampler
    from bayesmodels.sampling.chains import sample

    model, options = CASES[case]()
    made, built = setup(model, **options), bayesmodels.build(model, **options)
    start = made.start(np.random.default_rng(0))
    made = made.with_model(built, None)
    run = sample(made.target, [start], Sampler(200, 300, 1, 0.9, 0))
    axes = {name: [f"{name}{k}" for k in range(v.ndim - 2)] for name, v in run.draws.items()}
    draws = xarray.Dataset(
        {name: (("chain", "draw", *axes[name]), v[:, ::4]) for name, v in run.draws.items()},
        {"chain": [0], "draw": range(50)},
    )
    with built, exclusively():
        logs = pm.compute_log_likelihood(trace_of(draws), progressbar=False)["log_likelihood"]["y"]
        new = pm.sample_posterior_predictive(trace_of(draws), random_seed=0, progressbar=False)
    first = {name: run.draws[name][0, 0] for name in run.transforms}
    assert logs[0, 0].sum() == pytest.approx(made.blueprint.evaluate("likelihood", first))
    groups = {"variance mixture": 6, "variance nested": 8, "ordinal": 80}
    groups |= {"growth integrated": 40, "growth sampled": 50}
    assert logs.shape == (1, 50, groups[case])
    y, simulated = new["observed_data"]["y"].to_numpy(), new["posterior_predictive"]["y"][0]
    assert simulated.shape == (50, model.data.n_obs)
    mean = simulated.mean("draw").to_numpy()
    for feature in (np.mean, np.std, lambda v: np.std(v - mean)):
        replicated = [feature(row) for row in simulated.to_numpy()]
        assert abs(feature(y) - np.mean(replicated)) < 3.5 * np.std(replicated)


@pytest.mark.libraries
def test_programs_can_still_treat_the_likelihood_as_a_potential():
    built = bayesmodels.build(labs_model("coop"))
    with exclusively():
        value = built.compile_logp(vars=built["likelihood"])(built.initial_point())
        assert built.point_logps()["likelihood"] == pytest.approx(value, abs=0.01)


@pytest.mark.slow
@pytest.mark.libraries
def test_the_mixtures_deterministics_have_the_posterior_means(coop_posterior):
    from bayesmodels.records import Sampler
    from bayesmodels.sampling.chains import sample

    made = setup(coop_posterior.model).with_model(bayesmodels.build(coop_posterior.model), None)
    run = sample(made.target, [made.start(np.random.default_rng(0))], Sampler(2000, 500, 1, 0.9, 0))
    for name in ("unit_sd", "tau"):
        drawn = coop_posterior.inference.pooled[name]
        gaps = run.draws[name][0].mean(axis=0) - drawn.mean(axis=0)
        assert (np.abs(gaps) < 0.2 * drawn.std(axis=0)).all()


def test_a_named_prior_set_in_pymc_gives_the_posterior_of_that_prior(coop_fit):
    model, built = coop_fit.model, bayesmodels.build(coop_fit.model, fusion="mcp")
    pm.set_data({"between_sd_sigma": 0.02}, model=built)
    changed = bayesmodels.fit(model, pymc_model=built)
    usual = bayesmodels.fit(model, fusion="mcp", priors={"sd(1 | Lab)": {"sigma": 0.02}})
    ours, theirs = changed.estimates(), usual.estimates()
    assert (np.abs(ours["estimate"] - theirs["estimate"]) < 0.2 * theirs["se"]).all()
    assert changed.inference.settings["lam"] == coop_fit.lam
    assert str(changed.priors["between_sd"]) == "HalfNormal(0, 0.02)"


@pytest.mark.slow
@pytest.mark.libraries
def test_another_family_of_prior_gives_a_whole_result(coop_fit, tmp_path):
    with bayesmodels.build(coop_fit.model) as built:
        variance = pm.Uniform("between_variance", 0.8, 0.82)
    changed = pm.do(built, {"between_sd": pt.sqrt(variance)})
    posterior = bayesmodels.fit(coop_fit.model, pymc_model=changed)
    assert posterior.converged
    assert posterior.estimates().loc["sd(1 | Lab)", "estimate"] == pytest.approx(0.9, abs=0.01)
    assert "changed in PyMC" in " ".join(posterior.summary().split())
    assert "between_variance" in posterior.diagnostics().table.index
    assert "sd(1 | Lab)" not in posterior.priors
    comparison = comparisons.compare(coop_fit, posterior)
    assert not comparison.agrees
    comparison.to_html(tmp_path / "report.html")
    assert "Uniform(0.8, 0.82)" in (tmp_path / "report.html").read_text(encoding="utf-8")
    posterior.save(tmp_path / "saved")
    loaded = bayesmodels.load(tmp_path / "saved")
    assert loaded.summary() == posterior.summary()
    assert loaded.idata["posterior"]["between_variance"].min() > 0.8
    for refused in (loaded.prior_predictive, lambda: comparisons.study_from_fit(loaded)):
        with pytest.raises(InputError, match="PyMC model"):
            refused()


def test_sampled_growth_effects_follow_a_fixed_covariance():
    model = models()["growth"]
    fixed = pm.do(bayesmodels.build(model), {"root": np.array([[0.001]])})
    posterior = bayesmodels.fit(model, pymc_model=fixed, draws=200, tune=300, chains=2)
    assert posterior.estimates().loc["sd(1 | id)", "estimate"] == pytest.approx(0.001)
    assert posterior.inference.pooled["effects"].std() == pytest.approx(0.001, rel=0.1)


@pytest.mark.slow
@pytest.mark.libraries
def test_the_users_ordinal_variables_are_relabelled_with_the_clusters():
    model = survey_model("(3)", simulated_survey(150))
    with bayesmodels.build(model) as built:
        own = pm.StudentT("own_level", 4, sigma=3, dims="cluster", shape=2)
    posterior = bayesmodels.fit(model, pymc_model=pm.do(built, {"level": 1 * own}))
    assert posterior.converged
    draws = posterior.idata["posterior"]
    assert_allclose(draws["own_level"], draws["effects"][..., 0])
    ours, theirs = posterior.estimates(), frequentist.fit(model).estimates()
    assert (np.abs(ours["estimate"] - theirs["estimate"]) < 0.5 * theirs["se"]).all()


@pytest.mark.slow
def test_everyday_priors_compile_quickly_to_pymcs_own_density(caplog):
    from bayesmodels.backend.program import Program
    from bayesmodels.sampling.graphs import graphs_of

    model, rng = GrowthCurve("size ~ age", simulated_growth(), "1"), np.random.default_rng(0)
    with bayesmodels.build(model) as built:
        pm.ZeroSumNormal("zero_sum", shape=4)
        pm.Normal("ordered", transform=pm.distributions.transforms.ordered, initval=[0, 1], shape=2)
        pm.TruncatedNormal("truncated", built["beta"][0], 1, lower=0)
        pm.StudentT("t", pm.Gamma("nu", 2, 0.1), sigma=pm.HalfCauchy("scale", 1))
        pm.SkewNormal("skew", alpha=pm.Laplace("alpha", 0, 1))
        pm.NormalMixture("mixture", [0.5, 0.5], [0, 1], pm.Weibull("weibull", 2, 3))
    posterior = bayesmodels.fit(model, pymc_model=built, draws=10, tune=50, chains=1)
    assert not caplog.records
    assert str(posterior.priors["nu"]) == "Gamma(2, scale=10)"
    graphs = graphs_of(setup(model).with_model(built, None).target)
    with exclusively():
        point = [v + rng.normal(0, 0.3, v.shape) for v in built.initial_point().values()]
    shapes = {value: np.shape(at) for value, at in zip(graphs.inputs, point, strict=True)}
    program = Program.of(shapes, graphs.gradient_and_logp, {})
    expected = evaluate(built.value_vars, [built.dlogp(), built.logp()], point)
    *gradient, logp = program(*point)
    assert logp == pytest.approx(expected[1], rel=1e-10)
    assert_allclose(np.hstack(gradient), expected[0], rtol=1e-8)


def with_discrete(built):
    with built:
        pm.Bernoulli("switch", 0.5)
    return built


@pytest.mark.libraries
@pytest.mark.parametrize(
    ("make", "options", "words"),
    [
        (lambda built: "model", {}, "must be a pymc.Model"),
        (lambda built: pm.Model(), {}, "has no y, beta"),
        (lambda built: pm.do(built, {"unit_sd": np.ones(6)}), {}, "unit_sd is only reported"),
        (with_discrete, {}, "discrete variables: switch"),
        (lambda built: built, {"fusion": "mcp"}, "built with fusion='mixture'"),
        (lambda built: built, {"priors": {}}, "own priors"),
        (lambda _: other_labs(lambda t: t.assign(Conc=t.Conc + 0.01)), {}, "other data"),
        (lambda _: other_labs(lambda t: t.query("Spc != 'S1'")), {}, "other data"),
    ],
)
def test_a_model_that_would_give_a_wrong_result_is_refused(make, options, words):
    model = labs_model("coop")
    with pytest.raises(InputError, match=words):
        bayesmodels.fit(model, pymc_model=make(bayesmodels.build(model)), **options)


def other_labs(change):
    return bayesmodels.build(VarianceClusters(COOP, change(datasets.coop())))
