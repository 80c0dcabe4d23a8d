"""The fit against the paper, polr, clustord, a direct sum and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import frequentist
from comparisons.studies.methods import published
from frequentist.ordinal.direct import em
from frequentist.ordinal.direct.likelihood import NEWTON, evaluate
from frequentist.ordinal.direct.problem import DirectProblem
from heterofit import OrdinalMixture
from heterofit.ordinal.parameters import MixtureParameters
from tests.support import (
    ITEMS,
    SIX_MODELS,
    arthritis_model,
    numeric_gradient,
    reference,
    simulated_survey,
    survey_model,
    table,
)

six_models = pytest.mark.parametrize("equation", SIX_MODELS)


@pytest.mark.usefixtures("full_search")
@pytest.mark.rates
@pytest.mark.parametrize("seed", range(3))
def test_all_32_arthritis_models(seed):
    rows = reference("arthritis_loglik.csv")
    fits = [
        frequentist.fit(arthritis_model(r.covariates, r.clusters), seed=seed)
        for r in rows.itertuples()
    ]
    loglik = np.array([fit.loglik for fit in fits])
    assert (loglik >= rows["published_loglik"] - 0.02).all()
    assert (loglik >= rows["best_known_loglik"] - 0.05).sum() >= 30
    assert [fit.n_parameters for fit in fits] == list(rows["parameters"])
    assert all(fit.converged for fit in fits)
    terms = [set(text.split(" + ")) - {"1"} for text in rows["covariates"]]
    for a, b in np.ndindex(32, 32):
        if terms[a] <= terms[b] and rows["clusters"][a] <= rows["clusters"][b]:
            assert loglik[b] > loglik[a] - 1e-3


def test_four_clusters_without_covariates_are_the_papers():
    fit = frequentist.fit(arthritis_model())
    alphas = fit.estimates()["estimate"].filter(like="cluster")
    assert_allclose(alphas, [4.20, 1.26, -1.41, -4.04], atol=0.02)
    assert_allclose([fit.aic, fit.bic], [2154.40, 2202.05], atol=0.01)
    theirs = published("ordinal/published_clusters.csv").set_index("id")
    assert fit.labels.to_dict() == theirs["no_covariates"].to_dict()
    first = fit.estimates(identification="first")
    assert_allclose(first["estimate"].filter(like="cluster"), alphas - alphas.iloc[0])
    assert first.loc["cluster[1]", "se"] == 0


def test_one_cluster_matches_polr():
    polr = reference("ordinal_clustord.json")["one_cluster_polr"]
    age = arthritis_model("age").data.mask.table["age"]
    fit = frequentist.fit(arthritis_model(f"I((age - {age.mean()}) / {age.std()}) + placebo", 1))
    assert fit.loglik == pytest.approx(polr["loglik"], abs=1e-5)
    assert_allclose(
        fit.estimates()["estimate"], [*polr["cutpoints"], *polr["coef"].values()], atol=1e-5
    )
    assert_allclose(fit.estimates()["se"], np.roll(polr["se"], -2), atol=1e-5)


@pytest.mark.usefixtures("full_search")
def test_clustord_is_equalled_or_beaten():
    models = {
        "none": ("1", "none"),
        "item effects": ("1", "shared"),
        "item effects and interaction": ("1", "by_cluster"),
        "age + placebo": ("age + placebo", "none"),
    }
    cases = [case for case in reference("ordinal_clustord.json")["fits"] if case["link"] == "POM"]
    for case in cases[:-1]:
        covariates, item_effects = models[case["model"]]
        fit = frequentist.fit(
            arthritis_model(covariates, case["clusters"], item_effects=item_effects)
        )
        assert fit.loglik >= case["loglik"]
        assert fit.n_parameters == case["parameters"]
    items = [f"q{k}" for k in range(1, 11)]
    fit = frequentist.fit(OrdinalMixture("~ x", table("ordinal_1000"), items=items, clusters=3))
    assert round(fit.loglik, 2) >= -12237.18 > cases[-1]["loglik"]


def direct_joint(estimates, data):
    """Proportion times density by subject and cluster, from the reported terms."""
    cuts = np.r_[-np.inf, estimates.filter(like="cutpoint"), np.inf]
    joint = np.ones((len(data), 2))
    for r in (1, 2):
        joint[:, r - 1] = estimates[f"proportion[{r}]"]
        for item in ITEMS:
            names = f"cluster[{r}]", f"item[{item}]", f"cluster[{r}]:item[{item}]"
            level = sum(estimates.get(name, 0) for name in names)
            level += estimates.get(f"cluster[{r}]:x", 0) * data.x + estimates["w"] * data.w
            k = data[item].fillna(1).astype(int)
            chance = special.expit(cuts[k] - level) - special.expit(cuts[k - 1] - level)
            joint[:, r - 1] *= np.where(data[item].isna(), 1, chance)
    return joint


@six_models
@pytest.mark.parametrize("identification", ["sum", "first"])
def test_the_reported_terms_give_the_loglik_and_memberships(equation, identification):
    data = simulated_survey()
    fit = frequentist.fit(survey_model(equation, shared="w"), starts=3)
    joint = direct_joint(fit.estimates(identification=identification)["estimate"], data)
    assert fit.loglik == pytest.approx(np.log(joint.sum(axis=1)).sum(), abs=1e-8)
    assert_allclose(fit.membership, joint / joint.sum(axis=1, keepdims=True), atol=1e-10)
    assert fit.entropy == pytest.approx(special.entr(fit.membership).sum().sum())
    assert fit.n_parameters == len(fit.inference.vector)


@pytest.mark.parametrize("effect", [300.0, -300.0])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_a_separated_cluster_may_have_any_number(effect, order):
    model = survey_model("(3)", shared="w")
    cuts = np.array([-2, -0.5, 0.3, 2])
    separated = MixtureParameters(
        cuts, np.c_[[effect, 0.4]], np.c_[[0.3, 0.3]], np.array([0.2, 0.8])
    )
    problem = DirectProblem.of(model.data)
    found = evaluate(problem.cells, problem.vector_of(separated.reordered(order)), NEWTON)
    level = (separated.effects.T + 0.3 * model.data.x_rows)[:, :, None]
    bounds, answers = np.r_[-np.inf, cuts, np.inf], model.data.y[:, None]
    chance = special.expit(bounds[answers + 1] - level) - special.expit(bounds[answers] - level)
    joint = (separated.proportions * np.where(answers < 0, 1, chance).prod(axis=2))[:, order]
    assert found.value == pytest.approx(np.log(joint.sum(axis=1)).sum())
    expected = joint / joint.sum(axis=1, keepdims=True)
    assert_allclose(found.memberships[problem.of_subject], expected, atol=1e-10)


@six_models
def test_derivatives_match_finite_differences(equation):
    problem = DirectProblem.of(survey_model(equation, clusters=3, shared="w").data)
    vector = np.random.default_rng(0).normal(0, 0.7, problem.cells.places.max())
    vector[:4] = [-2, -0.5, 0.3, 2]
    found = evaluate(problem.cells, vector, NEWTON)
    gradient = numeric_gradient(lambda v: evaluate(problem.cells, v, NEWTON).value, vector, 1e-5)
    hessian = numeric_gradient(lambda v: evaluate(problem.cells, v, NEWTON).gradient, vector, 1e-5)
    assert_allclose(found.gradient, gradient, atol=1e-5)
    assert_allclose(found.information, -hessian, atol=1e-5)


@six_models
def test_em_never_lowers_the_likelihood_and_reaches_the_maximum(equation):
    problem = DirectProblem.of(survey_model(equation).data)
    start = np.random.default_rng(1).normal(size=problem.cells.places.max())
    start[:4] = [-2, -0.5, 0.3, 2]
    values = [em.em(problem.cells, start, steps, 0.0).value for steps in range(25)]
    assert np.diff(values).min() >= 0
    end = em.em(problem.cells, start, 5000, 1e-13)
    assert end.value == pytest.approx(
        em.newton(problem.cells, end.vector, 100, 1e-9).value, abs=1e-5
    )
