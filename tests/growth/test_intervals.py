"""The corrected intervals of growth curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import frequentist
from comparisons.growth.studies import generate
from heterofit import GrowthCurve
from tests.support import simulated_growth


@pytest.mark.parametrize("between", [0.0, 0.5])
def test_limits_for_the_subjects_sd_are_where_the_profile_likelihood_has_fallen(between):
    rng, subject = np.random.default_rng(1), np.arange(120) // 4
    y = rng.normal(0, between, 30)[subject] + rng.normal(0, 0.5, 120)
    fit = frequentist.fit(
        GrowthCurve("y ~ 1 + (1 | id)", pd.DataFrame({"y": y, "id": subject}), "1")
    )

    def profile(sd):
        def loss(error):
            cov = sd**2 + error**2 * np.eye(4)
            return (
                -stats.multivariate_normal(np.full(4, y.mean()), cov).logpdf(y.reshape(30, 4)).sum()
            )

        return -optimize.minimize_scalar(loss, bounds=(0.1, 2)).fun

    lower, upper = fit.estimates().loc["sd(1 | id)", ["lower", "upper"]]
    assert fit.loglik - profile(upper) == pytest.approx(1.92, abs=0.1)
    assert (lower > 0) == (fit.loglik - profile(0) > 1.92) == (between > 0)
    assert lower == 0 or fit.loglik - profile(lower) == pytest.approx(1.92, abs=0.1)


@pytest.mark.rates
def test_a_small_subject_sd_and_the_low_end_of_the_sd_curve_are_covered():
    """They were covered about 56% and 72% of the time."""
    covered = []
    for seed in range(40):
        condition = {"design": "marginal", "n": 100, "g": 2}
        model, truth = generate(condition, np.random.default_rng(seed))
        fit = frequentist.fit(model).bootstrap(40, jobs=1)
        found = [fit.estimates().loc["sd(1 | subject)"], fit.sd_band([2.5]).iloc[0]]
        true = 0.1, truth.values["sd[2.5]"]
        covered.append([row.lower <= t <= row.upper for row, t in zip(found, true, strict=True)])
    assert np.mean(covered, axis=0).min() >= 0.8


def test_the_papers_percentiles_remain_and_the_correction_leaves_the_errors_alone(tmp_path):
    fit = frequentist.fit(GrowthCurve("size ~ ispline(age) + (1 | id)", simulated_growth()))
    plain, corrected = fit.bootstrap(50, corrected=False), fit.bootstrap(50)
    draws = plain.inference.bootstrap.draws["estimates"]
    assert_allclose(plain.estimates()[["lower", "upper"]].T, np.quantile(draws, [0.025, 0.975], 0))
    assert_allclose(corrected.estimates()["se"], plain.estimates()["se"])
    wide, narrow = (each.sd_band().eval("upper - lower").mean() for each in (corrected, plain))
    assert wide > 1.02 * narrow
    for each in (plain, corrected):
        each.save(tmp_path / "fit")
        assert frequentist.load(tmp_path / "fit").summary() == each.summary()
        assert ("corrected for bias" in " ".join(each.summary().split())) == (each is corrected)
