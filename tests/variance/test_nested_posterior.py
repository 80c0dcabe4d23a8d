"""Posteriors of ring tests: nested effects, the scale, and the chance that all labs are alike."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesmodels
import comparisons
import frequentist
from bayesmodels.api import setup
from bayesmodels.variance import priors
from bayesmodels.variance.inference import point_partition, probable_counts
from heterofit import VarianceClusters
from heterofit.numerics.partitions import coclustering
from tests.support import field_file
from tests.variance.rings import CELLS, NESTED, covariance, flat, indicators, simulated_ring

NESTING = "lab", "material", "day"
TABLE = simulated_ring([1] * 5 + [5], 3, 2, effects=(4, 3, 2), kept=0.85)
OPTIONS = [{"scale": "x"}, {"scale": "C(material)", "replicates_only": True}]


@pytest.fixture(scope="module", params=OPTIONS, ids=str)
def posterior(request):
    return bayesmodels.fit(VarianceClusters(NESTED, TABLE, **request.param), chains=2, tune=400)


def dense(model, draw):
    """The residuals and their covariance."""
    z = TABLE[["x"]] if model.scale == "x" else pd.get_dummies(TABLE.material, drop_first=True)
    factors = np.exp((z - z.mean()).to_numpy(float) @ draw["scale"])
    row_sd = factors * draw["unit_sd"][TABLE.lab.str[1].astype(int) - 1]
    effects, alone = [draw["between_sd"], *draw["inner_sd"]], model.data.replicates_only
    v = covariance(TABLE, NESTING, effects, row_sd, alone)
    return TABLE.y.to_numpy() - model.data.x @ draw["beta"], v


def first_draw(posterior):
    return {name: values[0] for name, values in posterior.inference.thinned(1).items()}


def test_it_converges_and_agrees_with_the_other_engine(posterior):
    fit = frequentist.fit(posterior.model, "calibrated")
    comparison = comparisons.compare(fit, posterior)
    assert comparison.agrees
    assert list(posterior.labels) == [1] * 5 + [2]
    assert "The two analyses agree" in comparison.summary()
    assert comparisons.crosscheck(fit).difference < 1e-6
    ours, theirs = fit.unit_effects(), posterior.unit_effects()
    assert (abs(ours["estimate"] - theirs["estimate"]) < 0.5 * theirs["se"]).all()
    assert_allclose(posterior.residuals(), fit.residuals(), atol=1)


def test_the_mixture_sums_over_every_allocation(posterior):
    model, draw = posterior.model, first_draw(posterior)
    made, weights, sds = setup(model, values=2), np.array([0.3, 0.7]), np.array([1.0, 3.0])
    point = {name: np.array(draw[name]) for name in ("between_sd", "inner_sd", "scale")}
    point |= {"beta_z": made.point(draw["beta"]), "shared_log_variance": 2 * np.log(sds)}
    terms = []
    for allocation in map(np.array, itertools.product(range(2), repeat=6)):
        errors, v = dense(model, draw | {"unit_sd": sds[allocation]})
        terms.append(stats.multivariate_normal(cov=v).logpdf(errors))
        terms[-1] += np.log(weights[allocation]).sum()
    found = made.blueprint.evaluate("likelihood", point | {"weights": weights})
    assert found == pytest.approx(special.logsumexp(terms))


def test_loo_is_the_conditional_density(posterior):
    errors, v = dense(posterior.model, first_draw(posterior))
    inverse = np.linalg.inv(v)
    expected = stats.norm.logpdf(inverse @ errors / np.diag(inverse), 0, np.diag(inverse) ** -0.5)
    found = posterior.inference.cases().log_likelihood(posterior.inference.thinned(1))
    assert_allclose(found[0], expected)


@pytest.mark.rates
def test_the_units_effects_are_drawn_from_their_conditional(posterior):
    labs, scores = indicators(TABLE, NESTING)[0], []
    for values in zip(*(draws := posterior.inference.thinned(200)).values(), strict=True):
        draw = dict(zip(draws, values, strict=True))
        (errors, v), between = dense(posterior.model, draw), draw["between_sd"] ** 2
        gain = between * np.linalg.solve(v, labs).T
        sd = np.sqrt(between - between * np.diag(gain @ labs))
        scores += list((draw["unit_effect"] - gain @ errors) / sd)
    assert stats.kstest(scores, "norm").pvalue > 0.001


def test_predictions_and_saving(posterior, tmp_path):
    values = posterior.posterior_predictive(300).assign(observed=TABLE.y)
    days = values.groupby([TABLE[name] for name in NESTING])
    for spread in (days.std().mean(), days.mean().groupby(["lab", "material"]).std().mean()):
        assert 0.05 < (spread < spread["observed"]).mean() < 0.95
    assert len(posterior.to_arviz()["posterior"].coords["inner_level"]) == 2
    posterior.save(tmp_path / "fit")
    assert bayesmodels.load(tmp_path / "fit").summary() == posterior.summary()


@pytest.mark.parametrize("fusion", ["mcp", "laplace"])
def test_the_pairwise_priors_take_nested_effects(fusion):
    table = simulated_ring([1] * 5 + [5], 4, replicates=5, effects=(4, 4, 0))
    posterior = bayesmodels.fit(VarianceClusters(CELLS, table), fusion=fusion)
    assert posterior.converged
    assert posterior.unit_sd()["lower"]["L6"] > posterior.unit_sd()["upper"][:5].max()
    assert posterior.n_groups_prior is None


@pytest.mark.rates
@pytest.mark.parametrize("units", [2, 6, 15, 100, 5000])
def test_the_prior_gives_one_group_at_least_a_fifth(units):
    concentration, rng = priors.default_concentration(6, units), np.random.default_rng(0)
    used = (rng.multinomial(units, rng.dirichlet([concentration] * 6, 20_000)) > 0).sum(axis=1)
    chances = priors.prior_counts(concentration, 6, units)
    assert chances[0] >= 0.2
    assert_allclose(chances, np.bincount(used, minlength=7)[1 : units + 1] / 20_000, atol=0.012)


def test_identical_labs_are_probably_alike():
    table = simulated_ring([1] * 15, 1, replicates=2)
    posterior = bayesmodels.fit(VarianceClusters("y ~ (1 | lab)", table))
    assert posterior.n_groups == 1
    assert posterior.n_groups_posterior[1] > 0.4
    assert posterior.n_groups_prior[1] == pytest.approx(0.5, abs=0.01)
    assert "against 0.50 before the data" in flat(posterior.summary())


def test_the_point_partition_has_a_probable_number_of_groups():
    """One unit stands apart in every draw, but never the same one."""
    draws = np.tile(np.eye(8, dtype=int), (10, 1))
    assert not point_partition(draws, coclustering(draws)).any()
    best = point_partition(draws, coclustering(draws), probable_counts(draws))
    assert len(set(best)) == 2


def test_a_field_study_converges():
    table = pd.read_csv(field_file("labs_glucose.csv"))
    fit = frequentist.ring_test(table, "Glucose", "Laboratory", "Material").best
    assert bayesmodels.fit(fit.model).converged
