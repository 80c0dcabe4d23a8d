"""Posteriors of cutpoints by item, free probabilities and membership, and clusters that swap."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesmodels
import comparisons
import frequentist
from bayesmodels.api import setup
from bayesmodels.blueprints import exclusively, pm
from heterofit import OrdinalMixture
from heterofit.ordinal.parameters import MixtureParameters
from tests.ordinal.surveys import EXTRAS, STRUCTURES, dense_logs, profiled_model, profiled_survey
from tests.support import field_file, figure_texts


@pytest.mark.parametrize("extras", [{}, EXTRAS], ids=["plain", "membership and weights"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_engines_likelihoods_agree(structure, extras):
    fit = frequentist.fit(profiled_model(structure, clusters=3, **extras), starts=1)
    assert comparisons.crosscheck(fit).difference < 1e-6


@pytest.mark.libraries
@pytest.mark.parametrize("structure", ["by_item, covariate", "free", "shrunk"])
def test_the_built_model_has_the_dense_likelihood_and_simulates_offered_answers(structure):
    model = profiled_model(structure, profiled_survey(60), **EXTRAS)
    built, data, given = bayesmodels.build(model), model.data, setup(model).blueprint.given
    with exclusively():
        *values, likelihood, y = pm.draw(
            [built[n] for n in (*given, "likelihood", "y")], random_seed=0
        )
    none = {"cutpoints": np.zeros(0), "effects": np.zeros(0), "slopes": np.zeros((2, 0))}
    drawn = MixtureParameters.of(
        none | {"proportions": np.ones(2)} | dict(zip(given, values, strict=True))
    )
    assert likelihood == pytest.approx(data.efficiency * data.weights @ dense_logs(data, drawn))
    assert data.layout.offered[np.nonzero(data.given)[1], y - 1].all()


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["shrunk", "by_item", "free"])
def test_with_much_data_the_posterior_is_the_likelihood(structure, tmp_path):
    table = profiled_survey(800)
    model = profiled_model(structure, table, membership="z")
    posterior = bayesmodels.fit(model, draws=300, tune=300, chains=2)
    fit = frequentist.fit(model)
    comparison = comparisons.compare(fit, posterior)
    assert comparison.table["difference"].abs().max() < 1.5
    assert comparison.table["width_ratio"].median() == pytest.approx(1, abs=0.15)
    assert_allclose(posterior.log_density(table).mean(), fit.loglik / 800, atol=0.005)
    assert "Bayesian" in figure_texts(comparison.plot("membership"))
    assert posterior.predictive_check(50).table.notna().all(axis=None)
    assert posterior.to_arviz()["posterior"]["membership"].shape == (2, 300, 2, 2)
    posterior.save(tmp_path / "posterior")
    assert bayesmodels.load(tmp_path / "posterior").summary() == posterior.summary()


def swapping_model(seed=1, subjects=72):
    rng = np.random.default_rng(seed)
    x, high = np.arange(subjects) % 2, rng.random(subjects) < 0.5
    latent = (np.where(high, 1.0, -1.0) - x)[:, None] + rng.logistic(size=(subjects, 4))
    table = pd.DataFrame(np.searchsorted([-1.3, 0.8], latent)).add_prefix("q").assign(x=x)
    return OrdinalMixture("~ x", table, items="q*", clusters=2)


@pytest.mark.slow
def test_clusters_that_swap_at_one_level_converge_to_the_posterior_of_a_plain_sampler():
    model = swapping_model()
    posterior, data = bayesmodels.fit(model), model.data
    assert posterior.converged
    draws = MixtureParameters.of(posterior.inference.pooled)
    gaps = np.diff(draws.effects[..., 0])[:, 0], np.diff(draws.slopes[..., 0])[:, 0]
    crossed = (gaps[0] * (gaps[0] + gaps[1]) < 0).mean()

    # Importance sampling from the prior, with the likelihood written out.
    rng, count = np.random.default_rng(0), 400_000
    level, slope = rng.normal(0, 1.5, (count, 2)), rng.normal(0, 1, (count, 2))
    gap, share = rng.normal(2.1, 0.3, count).clip(0.1), rng.beta(4, 4, count)
    logs = (stats.norm.logpdf(level, 0, 3) - stats.norm.logpdf(level, 0, 1.5)).sum(axis=1)
    logs += (stats.t.logpdf(slope, 4) - stats.norm.logpdf(slope)).sum(axis=1)
    logs += stats.gamma.logpdf(gap, 2) - stats.norm.logpdf(gap, 2.1, 0.3)
    for x in (0, 1):
        at = level + (2 * x - 1) * slope
        low, high = (special.expit(side * gap[:, None] / 2 - at) for side in (-1, 1))
        each = np.log(np.stack([low, high - low, 1 - high], axis=-1))
        counts = (data.y[data.x_rows[:, 0] == x, :, None] == np.arange(3)).sum(axis=1)
        for row, times in zip(*np.unique(counts, axis=0, return_counts=True), strict=True):
            both = np.exp(each @ row)
            logs += times * np.log(share * both[:, 0] + (1 - share) * both[:, 1])
    weights = special.softmax(logs)
    exact = weights @ (np.abs(np.diff(slope)) > np.abs(np.diff(level)))[:, 0]
    assert 1 / (weights**2).sum() > 200
    assert 0.03 < exact == pytest.approx(crossed, abs=0.03)
    assert "trade places" in " ".join(posterior.report.sentences())


@pytest.mark.slow
def test_the_housing_data_converge_to_the_shares_that_importance_sampling_gives():
    table = pd.read_csv(field_file("ordinal_housing.csv"))
    model = OrdinalMixture("y ~ sec", table, subject="id", item="time", clusters=2)
    data, rng, count = model.data, np.random.default_rng(0), 1_500_000
    sec = data.x_rows[:, 0]
    # By level of sec, the large cluster's level and the small one's, from a wide proposal.
    centre, spread = (
        np.array([0.1, -0.3, 1.4, -1.3, 2.0, 0.8]),
        np.array([0.4, 2, 0.2, 0.7, 0.12, 0.07]),
    )
    z = rng.normal(size=(count, 6))
    *levels, gap, share = (centre + spread * z).T
    levels, share = np.reshape(levels, (2, 2, count)), share.clip(0.5, 0.999)
    slopes, logs = levels[1] - levels[0], (z**2).sum(axis=1) / 2
    logs += stats.norm.logpdf(levels[0] + sec.mean() * slopes, 0, 3).sum(axis=0)
    logs += stats.t.logpdf(slopes * sec.std(), 4).sum(axis=0)
    logs += stats.gamma.logpdf(gap, 2) + stats.beta.logpdf(share, 4, 4)
    for x in (0, 1):
        low, high = (special.expit(side * gap / 2 - levels[x]) for side in (-1, 1))
        each = np.log(np.stack([low, high - low, 1 - high], axis=-1))
        counts = (data.y[sec == x, :, None] == np.arange(3)).sum(axis=1)
        for row, times in zip(*np.unique(counts, axis=0, return_counts=True), strict=True):
            both = np.exp(each @ row)
            logs += times * np.log(share * both[0] + (1 - share) * both[1])
    weights = special.softmax(logs)
    assert 1 / (weights**2).sum() > 1000
    for seed in range(3):
        posterior = bayesmodels.fit(model, seed=seed)
        crossed = (np.diff(posterior.inference.pooled["effects"][..., 0]) > 0).mean()
        assert posterior.converged
        assert crossed == pytest.approx(weights @ (levels[0, 1] > levels[0, 0]), abs=0.035)
