import pytest

import comparisons
import frequentist
from heterofit import InputError, VarianceClusters, datasets
from tests.support import COOP, altered, figure_texts, labs_model


@pytest.mark.parametrize("name", ["coop", "labs_15", "labs_30_small"])
def test_crosscheck(name):
    assert comparisons.crosscheck(frequentist.fit(labs_model(name))).difference < 1e-6


def test_crosscheck_notices_wrong_estimates(coop_fit):
    wrong = altered(coop_fit, group_sd=1.01 * coop_fit.inference.estimate.group_sd)
    assert not comparisons.crosscheck(wrong).passed


def test_the_table_and_the_sentence(coop_fit, coop_posterior):
    comparison = comparisons.compare(coop_fit, coop_posterior)
    ours, theirs = (r.estimates().loc["unit_sd[L5]"] for r in (coop_fit, coop_posterior))
    row = comparison.table.loc["unit_sd[L5]"]
    assert row.width_ratio == pytest.approx(
        (theirs.upper - theirs.lower) / (ours.upper - ours.lower)
    )
    assert row.difference == pytest.approx((ours.estimate - theirs.estimate) / theirs.se)
    assert comparison.agrees
    assert (
        comparison.agreement.ari
        == comparisons.agreement(coop_fit.labels, coop_posterior.labels).ari
    )
    assert "differ most on L5" in comparison.explanation
    assert "L5" in figure_texts(comparison.plot())
    assert {"path", "residuals", "coclustering"} < set(comparison.inference.plots())


def test_disagreement_and_nonconvergence_are_reported(coop_fit, coop_posterior):
    pooled = comparisons.compare(frequentist.fit(coop_fit.model, groups=1), coop_posterior)
    assert not pooled.agrees
    assert "outside the 95% credible interval" in pooled.explanation
    stopped = comparisons.compare(altered(coop_fit, converged=False), coop_posterior)
    assert not stopped.agrees
    assert "did not converge" in stopped.explanation


def test_a_bootstrapped_fit_compares_like_any_other(coop_fit, coop_posterior):
    boot = coop_fit.bootstrap(20)
    table = comparisons.compare(boot, coop_posterior).table
    assert list(table["frequentist_se"]) == list(boot.estimates()["se"])


@pytest.mark.parametrize(
    ("formula", "rows", "words"),
    [
        (COOP, 250, "different rows"),
        ("Conc ~ Spc + (1 | Lab)", 252, "differently transformed"),
        ("log(Conc) ~ Spc + Bat + (1 | Lab)", 252, r"only one has Bat\[B2\]"),
    ],
)
def test_fits_of_different_models_are_refused(coop_posterior, formula, rows, words):
    fit = frequentist.fit(VarianceClusters(formula, datasets.coop()[:rows]))
    with pytest.raises(InputError, match=words):
        comparisons.compare(fit, coop_posterior)
    with pytest.raises(InputError, match="frequentist fit and then"):
        comparisons.compare(coop_posterior, fit)
