import itertools
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special, stats

import bayesmodels
from bayesmodels.api import setup
from bayesmodels.variance.inference import expected_vi, partitions, point_partition
from heterofit import FitWarning, InputError, VarianceClusters, datasets, read_table
from heterofit.runtime.parallel import as_worker
from tests.support import (
    COOP,
    LABS,
    command,
    field_file,
    figure_texts,
    labs_model,
    simulated_labs,
    table,
)


@pytest.mark.parametrize("fusion", ["mixture", "mcp", "laplace"])
@pytest.mark.parametrize("name", ["coop", "labs_15"])
def test_default_fits_converge(name, fusion):
    posterior = bayesmodels.fit(labs_model(name), fusion=fusion)
    verdict = posterior.diagnostics()
    assert verdict.max_rhat <= 1.01
    assert verdict.min_ess_bulk >= 400
    assert verdict.divergences == 0
    assert posterior.converged
    assert posterior.n_groups_posterior.sum() == pytest.approx(1)
    if name == "labs_15":
        assert list(posterior.labels) == list(
            table(name).groupby("lab").true_group.first().map({1: 1, 2: 3, 3: 2})
        )
    if fusion != "mixture":
        assert "within 0.2" in " ".join(posterior.summary().split())


def objective_4(model, beta, between, tau, lam):
    """Equations (3) and (4), as printed."""
    total = 0.0
    for i, t in enumerate(tau):
        e = (model.data.y - model.data.x @ beta)[model.data.units.codes == i]
        m, ratio = len(e), np.exp(t)
        total += m * np.log(between) - m * t + np.log(1 + m * ratio) + ratio * e @ e / between
        total -= ratio**2 * e.sum() ** 2 / (1 + m * ratio) / between
    gaps = np.abs([a - b for a, b in itertools.combinations(tau, 2)])
    return total / 2 + np.where(gaps <= 3 * lam, lam * gaps - gaps**2 / 6, 1.5 * lam**2).sum(), gaps


def test_the_mcp_model_is_objective_4(coop_fit):
    model, lam, rng = coop_fit.model, 0.6, np.random.default_rng(0)
    made = setup(model, fusion="mcp", lam=lam)
    for _ in range(5):
        beta = coop_fit.inference.estimate.beta + rng.normal(0, 0.1, 7)
        between, tau = rng.uniform(0.02, 0.2), rng.normal(0, 1.2, 6)
        point = {"beta_z": made.point(beta), "between_sd": np.sqrt(between)}
        point["log_variance"] = np.log(between) - tau
        terms = sum(made.blueprint.evaluate(name, point) for name in ("likelihood", "penalty"))
        expected, gaps = objective_4(model, beta, between, tau, lam)
        rounding = lam * (np.sqrt(gaps**2 + 1e-4) - gaps).sum()
        assert -1e-8 < -terms - 126 * np.log(2 * np.pi) - expected < rounding + 1e-8


def test_the_mixture_sums_over_every_allocation():
    model = VarianceClusters(LABS, simulated_labs([0.1, 0.3, 0.5], 5))
    made, beta = setup(model, values=2), np.array([3.0, 0.2, -0.2])
    weights, variances = np.array([0.3, 0.7]), np.array([0.02, 0.2])
    point = {"beta_z": made.point(beta), "between_sd": np.array(0.4), "weights": weights}
    point["shared_log_variance"] = np.log(variances)
    terms = []
    for allocation in map(np.array, itertools.product(range(2), repeat=3)):
        shared = 0.16 * (model.data.units.codes[:, None] == model.data.units.codes)
        density = stats.multivariate_normal(
            model.data.x @ beta, shared + np.diag(variances[allocation][model.data.units.codes])
        )
        terms.append(density.logpdf(model.data.y) + np.log(weights[allocation]).sum())
    assert made.blueprint.evaluate("likelihood", point) == pytest.approx(special.logsumexp(terms))


def test_the_laplace_prior_leaves_lam_its_own_distribution(coop_fit):
    """It would not if the normalising constant were wrong."""
    posterior = bayesmodels.fit(coop_fit.model, fusion="laplace", draws=50)
    logs, stated = np.log(posterior.inference.prior_draws(1500, 0)["lam"]), posterior.priors["lam"]
    assert logs.mean() == pytest.approx(stated["mu"], abs=0.35)
    assert logs.std() == pytest.approx(stated["sigma"], abs=0.25)


def test_the_posterior_is_near_the_reml_fit(coop_fit, coop_posterior):
    assert list(coop_posterior.estimates().index) == list(coop_fit.estimates().index)
    for method in ("unit_effects", "unit_sd"):
        ours, theirs = getattr(coop_fit, method)(), getattr(coop_posterior, method)()
        assert list(ours.columns) == list(theirs.columns)
        assert ours["estimate"].between(theirs["lower"], theirs["upper"]).all()
    shares = coop_posterior.coclustering
    assert shares.loc["L1", "L3"] > 0.6
    assert shares.loc["L1", "L4"] == 0


def test_the_seed_alone_decides_the_draws(coop_fit):
    def run(seed):
        return bayesmodels.fit(coop_fit.model, draws=50, tune=100, seed=seed).estimates()

    with as_worker():
        on_one_core = run(1)
    assert_frame_equal(run(1), on_one_core)
    assert not run(2).equals(on_one_core)


def test_a_short_run_says_that_it_has_not_converged(coop_fit):
    with pytest.warns(FitWarning, match="bulk ESS"):
        posterior = bayesmodels.fit(coop_fit.model, draws=30, chains=2)
    assert not posterior.converged
    assert "Not converged" in posterior.summary()


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-20, 0), (1, 1e6)])
def test_default_priors_follow_the_units(scale, shift):
    data = table("labs_15")
    changed = data.assign(y=data.y * scale + shift, x1=data.x1 * scale + shift)
    first, second = (bayesmodels.fit(VarianceClusters(LABS, t)) for t in (data, changed))
    assert second.priors["x2"]["sigma"] == pytest.approx(first.priors["x2"]["sigma"] * scale)
    gap = second.priors["log_variance"]["mu"] - first.priors["log_variance"]["mu"]
    assert gap == pytest.approx(2 * np.log(scale), abs=1e-6)
    assert second.converged
    assert_allclose(second.unit_sd()["estimate"], scale * first.unit_sd()["estimate"], rtol=0.03)


def test_priors_print_and_can_be_overridden(coop_fit):
    model, own = coop_fit.model, {"Spc[S2]": {"mu": 1.0, "sigma": 0.001}}
    assert "HalfNormal(sigma=" in repr(bayesmodels.priors(model))
    posterior = bayesmodels.fit(model, priors=own, draws=300)
    assert posterior.estimates().loc["Spc[S2]", "estimate"] == pytest.approx(1.0, abs=0.005)
    draws = posterior.inference.prior_draws(600, 0)
    assert draws["beta"][:, 1].std() == pytest.approx(0.001, rel=0.15)
    scale = posterior.priors["sd(1 | Lab)"]["sigma"]
    assert np.sqrt((draws["between_sd"] ** 2).mean()) == pytest.approx(scale, rel=0.15)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fusion": "ridge"}, "'mixture'"),
        ({"lam": 1.0}, "belongs to fusion 'mcp'"),
        ({"priors": {"Intercpt": {"mu": 0}}}, "Did you mean 'Intercept'"),
        ({"priors": {"Intercept": {"sd": 1}}}, "mu, sigma"),
        ({"priors": {"Intercept": {"sigma": 0}}}, "positive"),
        ({"draws": 0}, "draws"),
    ],
)
def test_bad_options_are_named(coop_fit, options, words):
    with pytest.raises(InputError, match=words):
        bayesmodels.fit(coop_fit.model, **options)


def test_build_gives_a_pymc_model_with_named_dims(coop_fit):
    model = bayesmodels.build(coop_fit.model, fusion="mcp")
    assert list(model.coords["unit"]) == list(coop_fit.labels.index)
    assert tuple(model.named_vars_to_dims["tau"]) == ("unit",)
    assert {potential.name for potential in model.potentials} == {"penalty"}
    assert model["lam"].get_value() == coop_fit.lam


def test_predictive_draws(coop_posterior):
    model, replicates = coop_posterior.model, coop_posterior.posterior_predictive(400)
    assert replicates.shape == (252, 400)
    low, high = np.quantile(replicates, [0.05, 0.95], axis=1)
    assert ((low < model.data.y) & (model.data.y < high)).mean() == pytest.approx(0.9, abs=0.06)
    assert coop_posterior.prior_predictive(50).std(axis=1).min() > 3 * replicates.std(axis=1).max()


def test_loo_is_the_conditional_density(coop_posterior):
    model, draw = coop_posterior.model, coop_posterior.inference.thinned(1)
    covariance = draw["between_sd"] ** 2 * (
        model.data.units.codes[:, None] == model.data.units.codes
    )
    covariance += np.diag(draw["unit_sd"][0, model.data.units.codes] ** 2)
    errors = model.data.y - model.data.x @ draw["beta"][0]
    whole = stats.multivariate_normal(cov=covariance).logpdf(errors)
    rest = stats.multivariate_normal(cov=covariance[1:, 1:]).logpdf(errors[1:])
    assert coop_posterior.inference.cases().log_likelihood(draw)[0, 0] == pytest.approx(
        whole - rest - model.data.y[0]  # of Conc, and not of its logarithm
    )
    loo = coop_posterior.loo()
    assert "one measurement" in repr(loo)


@pytest.mark.parametrize(("draws", "limit"), [(50, 0.5), (500, 2 / 3), (1500, 0.7)])
def test_the_limit_on_paretos_k_depends_on_the_number_of_draws(draws, limit, monkeypatch):
    from arviz_stats.base import array_stats

    def psislw(values, axis):
        return 0 * values, np.r_[0.55, 0.68, np.zeros(len(values) - 2)]

    posterior = bayesmodels.fit(labs_model("coop"), draws=draws, tune=100, chains=2)
    monkeypatch.setattr(array_stats, "psislw", psislw)
    loo, above = posterior.loo(), (limit < 0.55) + (limit < 0.68)
    assert loo.pareto_limit == pytest.approx(limit) and loo.reliable == (not above)
    assert f"above {limit:.2g} for {above} of 252" in " ".join(repr(loo).split())


def test_the_point_partition_has_the_lowest_expected_vi():
    from heterofit.numerics.partitions import coclustering

    tau = np.random.default_rng(0).normal([0, 0, 0.3, 1, 1.2], 0.25, (300, 5))
    draws = partitions(tau, 0.25)
    best = point_partition(draws, coclustering(draws))
    every = map(np.array, itertools.product(range(1), range(2), range(3), range(4), range(5)))
    lowest = min(expected_vi(candidate, draws) for candidate in every)
    assert expected_vi(best, draws) == pytest.approx(lowest)
    assert expected_vi(np.array([0, 0, 1, 1]), np.array([[0, 1, 0, 1]])) == pytest.approx(np.log(4))


def test_the_mixture_grows_when_its_values_fill():
    data = simulated_labs(np.repeat(0.02 * 2.0 ** np.arange(8), 2), 60)
    posterior = bayesmodels.fit(VarianceClusters(LABS, data), draws=200, tune=400, chains=2)
    assert posterior.inference.settings["values"] > 6
    assert posterior.n_groups >= 7


def test_plots(coop_posterior):
    for kind in ("unit_sd", "coclustering"):
        assert "L4" in figure_texts(coop_posterior.plot(kind))


def test_a_lab_of_zeros_is_named_and_the_rest_fitted():
    data = read_table(field_file("labs_rmstudy_metals.csv"))
    with pytest.warns(FitWarning, match="all equal"):
        posterior = bayesmodels.fit(
            VarianceClusters("nickel ~ (1 | lab)", data), draws=300, values=6
        )
    assert np.isfinite(posterior.estimates()).all().all()


@pytest.mark.slow
def test_the_command_gives_the_librarys_posterior(coop_posterior):
    arguments = "-", "--formula", COOP, "--engine", "bayes", "--json"
    run = command("variance", *arguments, input=datasets.coop().to_csv())
    estimates = [row["estimate"] for row in json.loads(run.stdout)["bayes"]["estimates"]]
    assert_allclose(estimates, coop_posterior.estimates()["estimate"], rtol=0.05)
