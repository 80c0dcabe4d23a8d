import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesmodels
import comparisons
import frequentist
from bayesmodels.api import setup
from bayesmodels.blueprints import exclusively, pm
from bayesmodels.sampling.chains import sample
from bayesmodels.variance.fitting import SAMPLER
from heterofit import GrowthCurve, InputError, VarianceClusters
from tests.ordinal.surveys import block_model, profiled_model
from tests.support import LABS, TESTS, simulated_growth, simulated_labs, skewed_growth, survey_model

slow = pytest.mark.slow
TIGHT = {"mu": 1.0, "sigma": 0.05}


@pytest.fixture(scope="module")
def labs():
    return VarianceClusters(LABS, simulated_labs([1.0] * 6))


@pytest.fixture(scope="module")
def pulled(labs):
    return bayesmodels.fit(labs, priors={"x1": TIGHT}, draws=1500)


def test_the_default_priors_leave_sound_data_alone(labs):
    posterior = bayesmodels.fit(labs)
    check = posterior.prior_sensitivity()
    assert check.passed
    assert abs(check.table.loc["x1", "shift"]) < 0.1
    assert "priors matter" not in posterior.summary()


def test_a_prior_that_fights_the_data_is_named_in_the_summary(pulled):
    check = pulled.prior_sensitivity()
    assert not check.passed
    assert check.table.loc["x1", "prior"] == "x1"
    assert check.table.loc["x1", "cjs"] > 3 * check.table.loc["x2", "cjs"]
    assert "prior 'x1' would raise x1" in " ".join(pulled.summary().split())


@pytest.mark.usefixtures("one_plot")
def test_the_report_has_it_among_the_warnings(labs, pulled, tmp_path):
    fit = frequentist.fit(labs, "calibrated")  # with fewer doubts of its own to take the room
    comparisons.compare(fit, pulled).to_html(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "The priors matter" in page.partition("<main")[0]
    assert "Dependence on the priors" in page


def test_the_predicted_change_is_that_of_a_refit(labs, pulled):
    """The slope is local, so the refits are a quarter of a doubling to either side."""
    lower, higher = (
        bayesmodels.fit(labs, priors={"x1": TIGHT | {"sigma": 0.05 / 2**power}}, draws=1500)
        .estimates()
        .loc["x1"]
        for power in (-1 / 8, 1 / 8)
    )
    row, se = pulled.prior_sensitivity().table.loc["x1"], pulled.estimates().loc["x1", "se"]
    assert row["shift"] == pytest.approx(2 * (higher.estimate - lower.estimate) / se, rel=0.15)
    assert row["width_ratio"] == pytest.approx((higher.se / lower.se) ** 2, abs=0.15)


@pytest.mark.libraries
def test_arviz_finds_the_same_distances(pulled):
    from arviz_stats import psense

    theirs = psense(pulled.idata, var_names=["beta"], group="prior")["beta"].sel(term="x1").item()
    assert pulled.prior_sensitivity().table.loc["x1", "cjs"] == pytest.approx(theirs, rel=0.05)


def test_the_check_survives_saving(pulled, tmp_path):
    pulled.save(tmp_path / "fit")
    again = bayesmodels.load(tmp_path / "fit").prior_sensitivity()
    assert again.table.equals(pulled.prior_sensitivity().table)


def test_a_posterior_from_an_earlier_version_says_why_it_cannot_be_checked():
    with pytest.raises(InputError, match="earlier version"):
        bayesmodels.load(TESTS / "saved/format-1/growth-bayes.heterofit").prior_sensitivity()


@slow
def test_a_changed_model_is_checked_against_its_own_priors(labs):
    model = bayesmodels.build(labs)
    with model:
        tight = pm.LogNormal("tight", np.log(3), 0.05)
    posterior = bayesmodels.fit(labs, pymc_model=pm.do(model, {"between_sd": 1 * tight}))
    row = posterior.prior_sensitivity().table.loc["sd(1 | lab)"]
    assert (row["prior"], row["strong"]) == ("tight", True)


# Each prior, the variables that it is on, and whether its density is that of their logarithms.
CASES = {
    "variance": (
        lambda: VarianceClusters(LABS, simulated_labs([1.0, 1.0, 2.0, 2.0])),
        {"coefficients": "beta_z", "sd(1 | lab)": "between_sd"}
        | {"log_variance": "shared_log_variance", "weights": "log weights"},
    ),
    "growth": (
        lambda: GrowthCurve("size ~ ispline(age) + (age | id)", simulated_growth(), "ispline(age)"),
        {"coefficients": "beta_z", "slack": "slack", "sd_scale": "log sd_scale"}
        | {"sd_slack": "log sd_slack", "effect_sd": "effect_sd"}
        | {"effect_correlation": "effect_partial"},
    ),
    "ordinal": (
        survey_model,
        {"gap": "log gaps", "cluster": "level", "slope": "own_z", "proportions": "log proportions"},
    ),
    "shrunk": (
        lambda: profiled_model("shrunk", membership="z"),
        {"shrinkage": "log shrinkage", "membership": "membership_z", "item": "item_z"}
        | {"interaction": "interaction_z", "proportions": "log central_proportions"},
    ),
    "blocks": (
        lambda: block_model("adjacent"),
        {"gap": "gaps", "item_proportions": "log item_proportions"},
    ),
}


def some_draws(model):
    made = setup(model)
    brief = dataclasses.replace(SAMPLER, draws=10, tune=50, chains=1)
    return made, sample(made.target, [made.start(np.random.default_rng(0))], brief).draws


@slow
@pytest.mark.parametrize("case", CASES)
def test_the_log_priors_are_those_of_the_pymc_model(case):
    make, variables = CASES[case]
    made, draws = some_draws(make())
    ours, graph = made.log_priors(draws), made.blueprint.model()
    for prior, variable in variables.items():
        name = variable.removeprefix("log ")
        point = graph[name].type()
        logp = pm.logp(graph[name], point).sum()
        parents = [graph["sd_scale"]] if name == "sd_slack" else []
        with exclusively():
            theirs = [
                logp.eval({point: x} | {p: draws[p.name][0, k] for p in parents})
                + (np.log(x).sum() if name != variable else 0.0)
                for k, x in enumerate(draws[name][0])
            ]
        assert np.ptp(theirs) > 1e-4
        assert_allclose(np.diff(ours[prior][0]), np.diff(theirs), atol=1e-8, err_msg=prior)


@slow
def test_the_log_priors_of_a_chart_are_those_of_its_coefficients():
    """With the likelihood off, each unpenalised coordinate is a standard normal draw."""
    made = setup(GrowthCurve("y ~ smooth(age)", skewed_growth(), family="bcpe", sd="age"))
    brief = dataclasses.replace(SAMPLER, draws=1000, chains=1)
    run = sample(made.blueprint.prior_only(), [made.start(np.random.default_rng(0))], brief)
    logs = made.log_priors(run.draws)
    assert_allclose([-2 * logs[name].mean() for name in ("mean", "tails")], [2, 1], rtol=0.25)


def test_centiles_stand_for_a_smooth_and_its_intercept():
    inference = bayesmodels.load(TESTS / "saved" / "chart-bayes.heterofit").inference
    names, draws = inference.conclusions()
    assert inference.data.minor_terms and not set(names) & set(inference.data.minor_terms)
    low, middle, high = (
        draws[..., [name.startswith(f"P{p}[") for name in names]] for p in (3, 50, 97)
    )
    assert low.size and (low < middle).all() and (middle < high).all()
