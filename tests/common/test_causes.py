"""A comparison names the cause of a gap that was made on purpose; and two of a kind compare."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import bayesmodels
import comparisons
import frequentist
from comparisons import causes
from heterofit import GrowthCurve, InputError, VarianceClusters
from tests.support import (
    LABS,
    altered,
    figure_texts,
    simulated_growth,
    simulated_labs,
    simulated_survey,
    stored,
    survey_model,
)


def first_cause(fit, posterior):
    comparison = comparisons.compare(fit, posterior)
    top = comparison.causes.iloc[0]
    assert top["share"] > 0.5 and f"The cause is that {top['finding']}" in comparison.explanation
    return top.name


def test_a_prior_is_named_and_none_is_sought_where_the_engines_agree():
    model = GrowthCurve("size ~ age", simulated_growth(), "1")
    fit, usual = frequentist.fit(model), bayesmodels.fit(model)
    slope, se = fit.estimates().loc["age"].iloc[:2]
    pulled = bayesmodels.fit(model, priors={"age": {"mu": slope + 20 * se, "sigma": 2 * se}})
    assert first_cause(fit, pulled) == "the priors"
    assert comparisons.compare(fit, usual).causes.empty
    both = comparisons.compare(usual, pulled)
    assert not both.agrees and both.table.loc["age", "difference"] < -3
    assert f"gains {pulled.loo().elpd - usual.loo().elpd:.1f} in elpd" in both.explanation
    assert "age" in figure_texts(both.plot())


def test_groups_that_were_taken_as_known_are_named():
    model = VarianceClusters(LABS, simulated_labs([1, 1, 1, 3, 3, 3], 30))
    posterior = bayesmodels.fit(model, fusion="laplace")
    assert first_cause(frequentist.fit(model, groups=1), posterior) == "groups taken as known"


@pytest.mark.slow
def test_a_search_that_stopped_short_is_named():
    model = survey_model("(3)", simulated_survey(slopes=(0, 0)))
    fit = frequentist.fit(model)
    short = dataclasses.replace(fit.inference.typical, proportions=np.array([0.8, 0.2]))
    assert first_cause(altered(fit, parameters=short), bayesmodels.fit(model)) == "not the maximum"


def test_two_fits_compare_by_likelihood_over_the_terms_that_both_have():
    table = simulated_growth()
    line, curve = (
        frequentist.fit(GrowthCurve(f"size ~ {x}", table, "1")) for x in ("age", "age + I(age**2)")
    )
    both = comparisons.compare(line, curve)
    assert both.table.index.tolist() == line.estimates().index.tolist()
    assert f"log-likelihood is {curve.loglik - line.loglik:.1f} higher" in both.explanation
    assert "The models differ" in " ".join(both.summary().split())
    found = both.derive(lambda at: at.predict({"age": [2]}), draws=50)
    assert found["second_estimate"].item() == curve.predict({"age": [2]}).item()
    with pytest.raises(InputError, match="transformed response"):
        comparisons.compare(line, frequentist.fit(GrowthCurve("log(size) ~ age", table, "1")))


def test_two_fits_clusters_are_matched():
    fit = stored("ordinal")[0]
    order = np.arange(fit.model.clusters)[::-1]
    both = comparisons.compare(
        fit, dataclasses.replace(fit, inference=fit.inference.reordered(order))
    )
    assert both.agrees and both.agreement.ari == 1
    assert both.table["difference"].abs().max() < 1e-6


def test_a_cause_that_leaves_its_one_term_outside_says_so():
    columns = {"frequentist_estimate": 10.0, "bayes_estimate": 0.0, "bayes_se": 1.0}
    table = pd.DataFrame(columns | {"difference": 10, "bayes_lower": -2, "bayes_upper": 2}, ["x"])
    found = [causes.Cause("a prior", 1.0, "a prior pulls", pd.Series({"x": -7.0}))]
    (said,) = causes.sentences(found, causes.ranked(found, table), 1)
    assert said.endswith("70% of the gap, and without it the term still would be outside.")


def test_another_mode_is_said_to_be_lower_and_no_more(monkeypatch):
    fit, posterior = stored("ordinal")
    monkeypatch.setattr(type(fit.inference), "climbed_from", lambda self, start: (start, -3.0))
    (cause,) = comparisons.compare(fit, posterior).inference.own_causes(None)
    assert cause.name == "another mode" and cause.clause.endswith("3.0 log-likelihood units lower")
