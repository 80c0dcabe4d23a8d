import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesmodels
import frequentist
from bayesmodels import pilot
from bayesmodels.api import setup
from bayesmodels.ordinal import fitting, relabel
from bayesmodels.ordinal.densities import joint_logs
from bayesmodels.ordinal.result import OrdinalPosterior
from bayesmodels.sampling.chains import Run
from heterofit import InputError, OrdinalMixture
from heterofit.ordinal.parameters import MixtureParameters
from heterofit.ordinal.patterns import Patterns
from tests.support import ITEMS, SIX_MODELS, arthritis_model, simulated_survey, stored, survey_model


@pytest.fixture(scope="module")
def posterior():
    return bayesmodels.fit(survey_model(), draws=500)


@pytest.mark.usefixtures("full_search")
@pytest.mark.slow
def test_four_arthritis_clusters_converge():
    """It takes 16,000 draws."""
    posterior = bayesmodels.fit(arthritis_model("age + placebo"))
    assert posterior.converged
    means = posterior.answer_probabilities() @ np.arange(5)
    assert means.is_monotonic_decreasing


def test_two_arthritis_clusters_converge_or_report_their_modes():
    posterior = bayesmodels.fit(arthritis_model("age + placebo", 2))
    assert posterior.converged or "separate modes" in posterior.diagnostics().sentence
    assert posterior.modes["mass"].sum() == pytest.approx(1)


def test_with_much_data_the_posterior_is_the_likelihood(posterior):
    fit = frequentist.fit(posterior.model)
    for identification in ("sum", "first"):
        ours, theirs = (r.estimates(identification=identification) for r in (fit, posterior))
        assert (np.abs(ours["estimate"] - theirs["estimate"]) <= 0.4 * ours["se"]).all()
        assert_allclose(theirs["se"], ours["se"], rtol=0.15)
    assert_allclose(posterior.membership, fit.membership, atol=0.05)
    new = simulated_survey()
    assert_allclose(posterior.predict(new[7:8]), posterior.membership[7:8])


@pytest.mark.parametrize("equation", SIX_MODELS)
def test_the_pointwise_densities_add_up_to_the_likelihood(equation):
    fit = frequentist.fit(survey_model(equation, shared="w"), starts=2)
    patterns = Patterns.of(fit.model.data)
    (logs,) = joint_logs(fit.model.data, fit.inference.typical[None], patterns)
    assert np.logaddexp.reduce(logs[0], axis=1) @ patterns.weights == pytest.approx(fit.loglik)


def test_relabelling_undoes_any_switching_of_all_variables_together(arthritis_posterior):
    draws = {
        name: values[:, :100] for name, values in arthritis_posterior.inference.sample.draws.items()
    }
    stats, made = (
        {"lp": arthritis_posterior.inference.sample.stats["lp"][:, :100]},
        setup(arthritis_posterior.model),
    )
    orders = np.random.default_rng(0).random((4, 100, 4)).argsort(axis=-1)
    where = (*np.indices((4, 100))[..., None], orders)
    switched = {name: v if name == "cutpoints" else v[where] for name, v in draws.items()}
    first, second = (
        relabel.relabel(made, Run(each, stats, {})).draws for each in (draws, switched)
    )
    for name in draws:
        assert_allclose(second[name], first[name])


@pytest.mark.usefixtures("full_search")
def test_separate_modes_are_reported_and_never_averaged_in_silence():
    """Equal clusters at one value of a covariate can pair with either cluster at the other."""
    half = simulated_survey(100, levels=(2,), slopes=(0,), gaps=0)[ITEMS]
    data = pd.concat(
        [part.assign(x=x) for part in (half, 6 - half) for x in (0, 1)], ignore_index=True
    )
    model = survey_model(data=data)
    for seed in range(8):  # the twin must not be the same maximum with its clusters swapped
        slopes = [abs(start.slopes).max() for start in pilot.ordinal_starts(model.data, seed)]
        assert min(slopes) < 1 < max(slopes)
    posterior = bayesmodels.fit(model, draws=300)
    assert not posterior.converged
    assert "2 separate modes" in posterior.diagnostics().sentence
    assert posterior.mode(1).estimates()["se"].max() < 0.5 < posterior.estimates()["se"].max()


def test_a_negligible_mode_is_set_aside_and_reported():
    data = simulated_survey(600, levels=(2, 2, 2, -2), slopes=(0,) * 4, gaps=0)
    model = survey_model(data=data.assign(x=np.arange(600) % 2))
    made, rng = setup(model), np.random.default_rng(0)
    best = pilot.ordinal_starts(model.data, 0)[0]
    lines = best.effects + best.slopes * [0, 1]
    crossed = MixtureParameters(
        best.cutpoints, best.effects, lines[::-1, 1:] - lines[:, :1], np.full(2, 0.5)
    )
    starts = [made.start(rng, point) for point in (best, best, best, crossed)]
    posterior = OrdinalPosterior(model, fitting._sample(made, starts, [], fitting.SAMPLER, 0))
    assert list(posterior.modes["chains"]) == ["0, 1, 2, 3", "set aside"]
    assert posterior.converged
    assert "Set aside 1 mode" in " ".join(posterior.summary().split())


def test_loo_by_subject_prefers_the_true_number_of_clusters(posterior):
    loo = posterior.loo()
    single = bayesmodels.fit(survey_model("(3)", clusters=1, shared="x"), draws=300)
    gain, se = loo.difference(single.loo())
    assert gain > 4 * se
    assert loo.pointwise.index.equals(posterior.labels.index)
    assert loo.p_loo == pytest.approx(8, abs=1.5)
    assert "one subject" in repr(loo)
    assert not single.predictive_check().passed
    assert posterior.predictive_check().passed


def test_loo_of_other_data_is_refused(posterior):
    with pytest.raises(InputError, match="different rows"):
        posterior.loo().difference(stored("ordinal")[1].loo())


def test_predictive_draws_and_ordered_cutpoints(posterior):
    for draws in (posterior.prior_predictive(10), posterior.posterior_predictive(10)):
        assert draws.shape == (posterior.n_obs, 10)
        assert set(np.unique(draws)) == {1, 2, 3, 4, 5}
    assert (np.diff(posterior.inference.prior_draws(50, 0)["cutpoints"]) > 0).all()
    assert posterior.idata["log_likelihood"]["y"].shape == (4, 500, 300)


def test_item_effects_by_cluster_are_sampled():
    data = simulated_survey()
    data[ITEMS] = data[ITEMS].clip(2, 4)
    model = OrdinalMixture("~ x", data, items=ITEMS[:4], clusters=2, item_effects="by_cluster")
    fit, posterior = frequentist.fit(model), bayesmodels.fit(model, draws=200, tune=300, chains=2)
    gaps = (fit.estimates() - posterior.estimates())["estimate"].abs()
    assert (gaps < 0.7 * fit.estimates()["se"]).all()


def test_the_maps_that_relabel_the_samplers_coordinates_leave_the_density_as_it_is():
    from bayesmodels.ordinal import humps
    from bayesmodels.sampling.graphs import Functions, graphs_of
    from bayesmodels.targets import flat, split, unconstrained

    made = setup(arthritis_model("placebo"))
    transforms = graphs_of(made.target).transforms
    point = unconstrained(made.start(np.random.default_rng(0)), transforms)
    density, x = Functions(made.target, point).density, flat(point)
    axes = dict(zip(point, split(np.eye(len(x)), [*map(np.shape, point.values())]), strict=True))
    moved = humps._relabelling(axes, transforms, [3, 0, 2, 1]) @ x
    assert not np.allclose(moved, x)
    assert density(moved)[-1] == pytest.approx(density(x)[-1])
