"""What every distribution must do. A family that is added is tested here without further ado."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import bayesmodels
import comparisons
import frequentist
from bayesmodels.blueprints import pm, pt
from bayesmodels.growth.lms.distributions import GRAPH_FAMILIES
from bayesmodels.growth.lms.distributions import base as graph
from heterofit import GrowthCurve
from heterofit.growth.lms.distributions import FAMILIES
from heterofit.growth.lms.distributions.base import (
    IDENTITY,
    LOG,
    MEAN,
    Kernel,
    Parameter,
    Standard,
    Symmetric,
)
from tests.support import numeric_gradient

pytestmark = pytest.mark.libraries


def logistic_density(z, tau):
    return special.log_expit(z) + special.log_expit(-z)


class Logistic(Symmetric):
    """With GRAPH below, all that a new family on the whole line takes."""

    name = title = "logistic"
    citation = "Verhulst (1845)"
    parameters = {  # noqa: RUF012
        "mean": Parameter(IDENTITY, "the mean"),
        "sd": Parameter(LOG, "the log scale", "The scale around {around} {range}."),
    }
    standard = Standard(
        logistic_density,
        above=lambda z, tau: special.expit(-z),
        exceeded=lambda p, tau: -special.logit(p),
        kernel=lambda z, t, by_row: Kernel(
            logistic_density(z, t), z=-np.tanh(z / 2), zz=-2 * np.exp(logistic_density(z, t))
        ),
    )


GRAPH = graph.Symmetric(
    graph.Standard(
        constant=lambda tau: 0.0,
        kernel=lambda z, tau: -pt.softplus(z) - pt.softplus(-z),
        width=lambda tau: 1.0,
        draw=lambda size, tau: pm.Logistic.dist(size=size),
        above=lambda z, tau: pt.sigmoid(-z),
    )
)


@pytest.fixture(params=[*FAMILIES, "logistic"])
def family(request, monkeypatch):
    monkeypatch.setitem(FAMILIES, "logistic", Logistic)
    monkeypatch.setitem(GRAPH_FAMILIES, "logistic", GRAPH)
    return FAMILIES[request.param]


def predictors(family):
    """Four sets. With a Box-Cox power, the last two lose a part of one end or the other."""
    eta = np.array(
        [[0.5, -0.3, 1, 0.2], [-2, -1.5, -0.7, -0.5], [1e-3, -0.4, 1.2, -0.9], [0.0] * 4]
    )
    if tails := family.parameters.get("tails"):
        eta[3] = tails.link.forward(tails.usual) + np.array([0.3, 0, -0.3, -0.5])
    return eta


def test_each_engine_has_the_same_families():
    assert list(GRAPH_FAMILIES) == list(FAMILIES)


def test_the_density_integrates_to_the_cdf_which_inverts_the_quantiles(family):
    each = family.of(list(predictors(family)[..., None]))
    for z in (-3.0, -0.7, 0.0, 1.2, 3.0):
        y = each.at(z)
        assert_allclose(each.zscores(y), z, atol=1e-8)
        assert_allclose(each.beyond(y, -1), special.ndtr(z), rtol=1e-8)
        assert_allclose(each.beyond(y, 1), special.ndtr(-z), rtol=1e-8)
        assert_allclose(each.pooled().zscores(each.pooled().at(z)), z, atol=1e-6)
    between = np.hstack([each.at(z) for z in np.linspace(-2, 1, 2001)])
    mass = integrate.simpson(np.exp(each.log_density(between)), x=between)
    assert_allclose(mass, special.ndtr(1) - special.ndtr(-2), rtol=1e-6)
    assert (each.at(-6.0) > 0).all() == family.positive


def test_the_derivatives_are_those_of_the_density(family):
    eta, size = predictors(family), len(family.parameters)
    y = family.of(list(eta)).at(np.array([-1.5, 0.4, 2.0, -0.6]))
    linked = family.parameters["mean"].link.forward(y)

    def expanded(shift):
        moved = list(eta + np.r_[shift, np.zeros(4 - size)][:, None])
        parts = [(slice(None), family.expansion(linked, moved, lambda values: values))]
        parts += filter(None, [family.truncation(moved, len(y))])
        value, first, second = np.zeros(4), np.zeros((size, 4)), np.zeros((size, size, 4))
        for rows, part in parts:
            value[rows] += part.value
            for a, values in part.first.items():
                first[a, rows] += values
            for (a, b), values in part.second.items():
                second[a, b, rows] = second[b, a, rows] = second[a, b, rows] + values
        assert_allclose(value, family.of(moved).log_density(y), atol=1e-9)
        return value, first, second

    _, first, second = expanded(np.zeros(size))
    assert_allclose(first, numeric_gradient(lambda v: expanded(v)[0], np.zeros(size)), atol=1e-5)
    bend = numeric_gradient(lambda v: expanded(v)[1], np.zeros(size), 1e-4)
    exact = np.ones((size, size), dtype=bool)
    exact[MEAN, MEAN] = family.name != "bcpe"  # which steers by the expectation
    assert_allclose(second[exact], bend[exact], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("ends", [(-np.inf, -1), (-1.5, -0.5), (-0.3, 1), (0.5, 2), (1, np.inf)])
def test_the_derivatives_of_an_interval_are_those_of_its_probability(family, ends):
    eta, size = predictors(family), len(family.parameters)
    link = family.parameters["mean"].link
    y = [np.full(4, z) if np.isinf(z) else family.of(list(eta)).at(z) for z in ends]
    linked = np.column_stack([own if np.isinf(own[0]) else link.forward(own) for own in y])

    def expanded(shift):
        moved = list(eta + np.r_[shift, np.zeros(4 - size)][:, None])
        found, each = family.interval(linked, moved), family.of(moved)
        low, high = (
            np.full(4, own[0] > 0) if np.isinf(own[0]) else each.beyond(own, -1) for own in y
        )
        assert_allclose(found.value, np.log((high - low) * (1 - each.lost)), atol=1e-9)
        return found

    found, zero = expanded(np.zeros(size)), np.zeros(size)
    slopes = numeric_gradient(lambda v: expanded(v).value, zero)
    assert_allclose([found.first[a] for a in range(size)], slopes, atol=1e-5)
    for (a, b), bend in found.second.items():
        numeric = numeric_gradient(lambda v, a=a: expanded(v).first[a], zero, 1e-4)[b]
        assert_allclose(bend, numeric, rtol=1e-4, atol=1e-4)


def simulated_model(family):
    rng, eta = np.random.default_rng(0), predictors(family)[:, [2]]
    age = rng.random(300)
    y = family.of([eta[0] - 2 * age, *eta[1:]]).at(rng.standard_normal(300))
    return GrowthCurve("y ~ age", {"age": age, "y": y}, "age", family=family.name)


def test_crosscheck(family):
    fit = frequentist.fit(simulated_model(family))
    assert fit.converged
    assert comparisons.crosscheck(fit).difference < 1e-6


def test_the_graph_draws_from_it(family):
    eta = predictors(family)[:, 2]
    given = {
        name: np.full(2000, value) for name, value in zip(family.parameters, eta, strict=False)
    }
    with bayesmodels.blueprints.exclusively():
        y = pm.draw(GRAPH_FAMILIES[family.name].simulate(given, 2000, None), random_seed=0)
    assert stats.kstest(family.of(list(eta[:, None])).zscores(y), "norm").pvalue > 0.001


@pytest.mark.parametrize("family", ["logistic"], indirect=True)
def test_a_new_family_on_the_whole_line_is_fitted_compared_and_saved(family, tmp_path):
    model = simulated_model(family)
    fit, posterior = frequentist.fit(model), bayesmodels.fit(model, draws=300, tune=300, chains=2)
    assert model.data.y.min() < 0
    assert comparisons.compare(fit, posterior).table["inside"].all()
    assert_allclose(posterior.centile_table(), fit.centile_table(), atol=0.15)
    assert "The scale around the curve ranges" in " ".join(fit.summary().split())
    fit.save(tmp_path / "fit")
    assert frequentist.load(tmp_path / "fit").summary() == fit.summary()
