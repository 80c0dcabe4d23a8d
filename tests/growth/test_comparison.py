import dataclasses
from types import SimpleNamespace

import pytest

import bayesmodels
import comparisons
import frequentist
from bayesmodels.growth.paper import setup
from comparisons.growth import comparing
from heterofit import GrowthCurve
from tests.support import altered, chick_model, figure_texts, simulated_growth, stored


@pytest.mark.parametrize("index", [None, "mean", "Time", "conditional_mean"])
def test_crosscheck_on_the_chicks(index):
    fit = frequentist.fit(chick_model(index))
    assert comparisons.crosscheck(fit).difference < (1e-3 if index == "conditional_mean" else 1e-6)
    wrong = dataclasses.replace(
        fit.inference.estimate.curves, root=1.1 * fit.inference.estimate.curves.root
    )
    assert not comparisons.crosscheck(altered(fit, curves=wrong)).passed


@pytest.mark.parametrize(
    ("random", "sd", "tolerance"),
    [
        ("", "cspline(mean, shape='convex')", 1e-6),
        (" + (age + I(age**2) | id)", "cspline(age, shape='increasing concave')", 1e-6),
        (" + (age | id)", "ispline(conditional_mean)", 1e-3),
    ],
)
def test_crosscheck_with_shapes_and_several_effects(random, sd, tolerance):
    model = GrowthCurve(f"size ~ ispline(age){random}", simulated_growth(effects=(0.4, 0.2)), sd)
    assert comparisons.crosscheck(frequentist.fit(model)).difference < tolerance


def test_compare_names_a_constraint_that_binds(chick_posterior):
    fit = frequentist.fit(chick_posterior.model, "ml")
    comparison = comparisons.compare(fit, chick_posterior)
    assert comparison.table.loc["sd:Intercept", "boundary"]
    assert comparison.table["inside"][fit.model.mean_terms].all()
    assert "constraint binds" in comparison.explanation


def test_compare_overlays_both_bands():
    comparison = comparisons.compare(*stored("growth"))
    for kind in ("bands", "sd"):
        texts = figure_texts(comparison.plot(kind))
        assert {"frequentist, bootstrap band", "Bayesian, credible band"} <= set(texts)


@pytest.mark.parametrize("sd", ["ispline(age, df=2)", "ispline(mean, df=2)"])
def test_sampled_effects_give_the_likelihood_that_integrating_them_out_does(sd, monkeypatch):
    fit = frequentist.fit(GrowthCurve("size ~ age + (1 | id)", simulated_growth(10, 5), sd))
    for module in (setup, comparing):
        monkeypatch.setattr(module, "samples_effects", lambda data: True)
    assert "effect_z" in bayesmodels.build(fit.model).named_vars
    assert comparisons.crosscheck(fit).difference < 1e-6


def test_a_chart_that_is_moved_changes_the_answer(chick_posterior):
    fit = frequentist.fit(chick_posterior.model, "ml")
    curves = fit.inference.estimate.curves
    moved = altered(fit, curves=dataclasses.replace(curves, beta=1.2 * curves.beta))
    bearings = (
        comparisons.analyse(comparisons.compare(f, chick_posterior)).report.bearing
        for f in (fit, moved)
    )
    assert [bearing.changes for bearing in bearings] == [False, True]


@pytest.mark.slow
def test_the_chicks_comparison_names_the_reweighting_first_and_its_advice_works():
    model = chick_model("mean")
    fit, best, posterior = (
        frequentist.fit(model),
        frequentist.fit(model, "ml"),
        bayesmodels.fit(model),
    )
    comparison = comparisons.compare(fit, posterior)
    first = comparison.causes.iloc[0]
    assert (first.name, first["still_outside"]) == ("not the maximum", 0)
    assert first["figure"] == pytest.approx(-2172.22 + 2196.94, abs=0.1)
    text = comparison.explanation
    assert text.index("24.7 log-likelihood units") < min(
        text.index("boundary"), text.index("constraint")
    )
    mended = comparisons.compare(best, posterior)
    assert mended.table.query("~inside & ~boundary").index.tolist() == ["sd:ispline(mean)[9]"]
    assert mended.causes.index[0] == "not identified"


def test_no_maximum_is_quoted_from_a_fit_that_did_not_converge(chick_posterior, monkeypatch):
    model = chick_posterior.model
    pair = comparisons.compare(frequentist.fit(model), chick_posterior).inference
    best = frequentist.fit(model, "ml")
    for converged in (True, False):
        found = SimpleNamespace(converged=converged, inference=best.inference, loglik=best.loglik)
        monkeypatch.setattr(comparing, "fit_quietly", lambda *_, found=found, **__: found)
        assert len(pair.own_causes(None)) == converged
