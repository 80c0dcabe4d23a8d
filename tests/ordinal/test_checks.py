"""Are there classes at all, does the model fit, and do the clusters differ in other columns?"""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import comparisons
import frequentist
from frequentist.ordinal.trait import TraitProblem
from heterofit import InputError, OrdinalMixture
from heterofit.numerics.shares import wilson
from tests.ordinal.surveys import (
    as_counts,
    block_model,
    dosed_model,
    one_trait,
    profiled_model,
    profiled_survey,
    school_survey,
    two_classes,
    worded_model,
)
from tests.support import codes, finding, numeric_gradient, stored

PATTERNS = pd.DataFrame(itertools.product([1, 2], repeat=4)).add_prefix("q")
CHEATING = PATTERNS.assign(n=[207, 46, 7, 5, 13, 4, 1, 2, 10, 3, 1, 2, 11, 4, 1, 2])
"""As Dayton (1998) prints them."""


def polca(table, clusters=2, **options):
    model = OrdinalMixture(
        "~ 1", table, items="q*", clusters=clusters, cutpoints="free", shrinkage=0, **options
    )
    return frequentist.fit(model, starts=4)


def door(table, clusters=range(1, 4), **options):
    return frequentist.latent_classes(table, "q*", clusters, **options)


@pytest.mark.parametrize("equal", [True, False])
def test_the_traits_gradient_is_its_likelihoods(equal):
    problem = TraitProblem.of(worded_model().data)
    spread, start, _ = problem.starting(equal)
    numeric = numeric_gradient(lambda v: problem._loss(v.copy(), spread)[0], start)
    assert_allclose(problem._loss(start.copy(), spread)[1], numeric, atol=1e-7)


def test_the_traits_likelihood_is_the_integral():
    problem = TraitProblem.of(polca(CHEATING, counts="n").model.data)
    slopes, cuts, signs = (
        np.array([2, 1.5, 1, 0.5]),
        np.array([3, 2.5, 3, 1]),
        2 * PATTERNS.to_numpy() - 3,
    )

    def density(t):
        return special.expit(signs * (slopes * t - cuts)).prod(axis=1) * stats.norm.pdf(t)

    exact = CHEATING["n"] @ np.log(integrate.quad_vec(density, -9, 9)[0])
    assert -319 * problem._loss(np.r_[slopes, cuts], np.eye(4))[0] == pytest.approx(exact)


def test_one_trait_is_not_called_classes_without_a_caveat():
    found = door(one_trait())
    assert "trait_fits_as_well" in codes(found) and not found.best.trait().passed
    assert "steps along one scale" in " ".join(
        comparisons.analyse(found, "frequentist").summary().split()
    )


@pytest.mark.parametrize("answers", [2, 4])
def test_true_classes_pass_every_check(answers):
    found = door(two_classes(answers=answers))
    assert (found.best.model.clusters, found.notes) == (2, ())
    assert found.best.trait().passed and found.best.pair_residuals().passed


def test_noise_is_no_trait_and_one_cluster_for_a_trait_is_told_so():
    noise = pd.DataFrame(np.random.default_rng(0).integers(3, size=(300, 6))).add_prefix("q")
    assert polca(noise, 1).trait().passed
    assert "go together as if by one" in polca(one_trait(), 1).trait().sentence


@pytest.mark.parametrize(
    "make",
    [
        lambda: profiled_model("alike", weights="w"),
        lambda: profiled_model("by_item, covariate", membership="z"),
        lambda: dosed_model("stereotype"),
        block_model,
        lambda: worded_model(membership="high"),
    ],
)
def test_every_kind_of_model_can_be_checked(make):
    fit = frequentist.fit(make(), starts=3, penalty="weak")
    assert fit.trait().table["converged"].all()
    assert np.isfinite(fit.goodness_of_fit(19).statistic)
    assert np.isfinite(fit.pair_residuals().table).all(axis=None)
    table = fit.answer_table()
    assert_allclose(table["estimate"].groupby(["item", "cluster"]).sum(), 1)
    assert table["estimate"].between(table["lower"] - 1e-9, table["upper"] + 1e-9).all()


def test_goodness_of_fit_is_by_the_textbook():
    fit = polca(CHEATING, counts="n")
    found, expected = fit.goodness_of_fit(), 319 * np.exp(fit.log_density(PATTERNS))
    pearson = stats.chisquare(CHEATING["n"], expected).statistic
    assert_allclose(found.table[["statistic", "df"]], [[7.764, 6], [pearson, 6]], atol=1e-3)
    assert found.passed and "simulated" in found.sentence
    dense = polca(CHEATING.assign(n=10 * CHEATING["n"]), counts="n").goodness_of_fit()
    assert dense.p_value == pytest.approx(stats.chi2.sf(77.64, 6), rel=0.01) and not dense.passed
    untested = polca(CHEATING, 4, counts="n").goodness_of_fit().sentence
    assert "cannot be tested" in untested and "no degrees of freedom" in untested


def test_with_covariates_a_pattern_is_expected_of_each_respondent_in_turn():
    table = profiled_survey(60, gaps=0)
    fit = frequentist.fit(profiled_model("by_item, covariate", table, membership="z"), starts=2)
    counts = as_counts(table.loc[:, "a":"f"])
    everyone = counts.merge(table[["x", "z"]], "cross")
    expected = np.exp(fit.log_density(everyone)).to_numpy().reshape(len(counts), -1).sum(axis=1)
    assert fit.goodness_of_fit(19).statistic == pytest.approx(
        2 * counts["n"] @ np.log(counts["n"] / expected)
    )


def test_a_simpler_structure_gives_way_if_the_data_reject_it():
    found = door(CHEATING, counts="n")
    assert found.best.loglik == pytest.approx(-440.027, abs=1e-3) and "model_rejected" not in codes(
        found
    )
    assert "does not reproduce" in " ".join(found.reasons)
    assert "model_rejected" in codes(door(CHEATING, [1], counts="n"))


def test_a_pairs_residual_is_pearsons():
    fit = polca(table := two_classes(answers=3, copied=0.5))
    shares, sizes = fit.answer_probabilities(), fit.membership.sum()
    expected = sum(sizes[r] * np.outer(shares.loc[r, "q0"], shares.loc[r, "q1"]) for r in (1, 2))
    pearson = ((pd.crosstab(table["q0"], table["q1"]) - expected) ** 2 / expected).sum(axis=None)
    found = fit.pair_residuals()
    assert (found.table.index[0], found.statistic) == (
        ("q0", "q1"),
        pytest.approx(pearson / 4, rel=1e-4),
    )
    assert not found.passed


def test_items_asked_only_of_some_are_not_taken_to_overlap():
    table = two_classes(3000, answers=3)
    table.loc[table["q5"] == 0, ["q0", "q1"]] = np.nan  # its own pairs, and theirs, are selected
    assert polca(table).pair_residuals().passed


@pytest.mark.parametrize("answers", [2, 4])
def test_a_copied_answer_is_named_and_makes_no_class(answers):
    table = two_classes(1000, answers=answers, copied=0.4)
    found, apart = door(table), door(table, joint=[])
    assert (found.best.model.clusters, finding(found, "pairs_joined").facts["pairs"]) == (
        2,
        [["q0", "q1"]],
    )
    assert apart.best.model.clusters == 3
    joined, alone = (" ".join(own.report.methods()) for own in (found, apart))
    assert "one joint item" in joined and "one joint item" not in alone
    assert joined.split(".")[0] == alone.split(".")[0]  # the joint one was not cross-validated
    assert finding(apart, "pair_dependent").facts["items"] == ["q0", "q1"]
    names = {"table": table, "frequentist": frequentist, "heterofit": __import__("heterofit")}
    exec(found.call, names)
    assert names["fit"].loglik == found.best.loglik


def test_a_posteriors_check_has_the_pairs():
    (name,) = (
        name for name in stored("ordinal")[1].predictive_check(20).table.index if "pair" in name
    )
    assert " and " in name


def test_a_cluster_of_one_answer_throughout_is_named_and_goes_with_them():
    table = two_classes(answers=5, items=8)
    table.iloc[:40, :8] = 2
    found = door(table, [2, 3], structure="free")
    assert list(finding(found, "cluster_of_one_answer").facts["respondents"][:40]) == [*range(40)]
    assert door(table[40:], [2, 3], structure="free").best.model.clusters == 2


def test_the_table_has_what_journals_ask_for():
    found = door(two_classes(300), structure="free", bootstrap_test=19)
    table, deviance = found.table, -2 * found.table["loglik"]
    assert (set(table["structure"]), table["penalised"].any()) == ({"free"}, False)
    assert_allclose(table["abic"], deviance + np.log(302 / 24) * table["parameters"])
    assert_allclose(table["caic"], deviance + (np.log(300) + 1) * table["parameters"])
    assert_allclose(np.diff(table["g2"]), np.diff(deviance))
    assert list(table["df"]) == [57, 50, 43]
    assert (
        np.isnan(table["bootstrap_p"][0])
        and table["bootstrap_p"][1] == 0.05 < table["bootstrap_p"][2]
    )


def test_a_penalised_fit_is_marked_with_its_maximum():
    table = two_classes(200).assign(q0=lambda t: t["q0"] * t["high"])
    found = door(table, 2, structure="cutpoints by item")
    assert found.table["penalised"].item() and "†" in found.summary()
    assert "(-)" in comparisons.analyse(polca(table), "frequentist").summary(full=True)
    assert f"{polca(table).loglik:.2f}"[:-1] in found.table["note"].item()


def test_items_with_no_answer_in_common_share_no_cutpoints():
    table = two_classes(answers=3).assign(q0=lambda t: t["q0"] + 3)
    found = door(table, 2, levels=range(6))
    assert set(found.table["structure"]) == {"cutpoints by item", "free, shrunk"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"structure": "polca"}, "'free'"),
        ({"structure": "profiles", "nominal": True}, "free structure"),
        ({"bootstrap_test": 5}, "bootstrap_test"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        door(two_classes(), **options)


def test_a_middle_cluster_is_described_with_its_errors():
    model = OrdinalMixture("~ 1", one_trait(), items="q*", clusters=3, item_effects="shared")
    fit = frequentist.fit(model, starts=4)
    assert any(text.startswith("Cluster 2 (") for text in fit.report.sentences())
    drawn = fit.derive(lambda at: at.answer_probabilities().loc[(2, "q3"), 1], draws=500)
    assert_allclose(fit.answer_table().loc[("q3", 1, 2)][:2], drawn.iloc[0, :2], rtol=0.1)


def test_the_classification_table_is_what_happens():
    table = two_classes(5000, items=4)
    fit = polca(table)
    found, wrong = fit.classification(), (fit.labels == 1) != table["high"]
    assert found.error_rate == pytest.approx(wrong.mean(), abs=0.015)
    assert found.table.loc[1, 2] == pytest.approx(wrong[table["high"]].mean(), abs=0.03)


def with_noise(table, draw, count=300):
    return table.join(pd.DataFrame(draw((len(table), count))).add_prefix("noise"))


@pytest.mark.parametrize("kind", ["rare", "skewed"])
def test_the_three_step_test_holds_its_level_beside_a_small_cluster(kind):
    rng = np.random.default_rng(0)
    chances = np.where(np.arange(500) < 25, 0.9, 0.1)[:, None]
    table = pd.DataFrame(1 * (rng.random((500, 8)) < chances)).add_prefix("q")
    draw = {
        "rare": lambda size: 1 * (rng.random(size) < 0.03),
        "skewed": lambda size: rng.lognormal(0, 1.5, size),
    }
    table = with_noise(table, draw[kind])
    found = polca(table).three_step(list(table.filter(like="noise")))
    p = found["p_value"].groupby(level=0).first()
    assert (p < 0.05).mean() < 0.08 and (p < 0.001).mean() < 0.01
    assert (found["upper"] > found["lower"]).all() and (found["se"] > 0).all()
    if kind == "rare":
        assert ((found["lower"] <= 0.03) & (found["upper"] >= 0.03)).mean() > 0.93


def test_a_cluster_without_events_has_an_interval_however_they_are_coded():
    table = two_classes(300, items=12)
    event = 1 * (~table["high"] & (table.index % 30 == 0))
    fit = polca(table.assign(event=event, coded=2 - event, cost=event * (100 + table.index)))
    found = fit.three_step(["event", "coded", "cost"]).xs(1, level=1)
    upper = stats.binomtest(0, int(table["high"].sum())).proportion_ci(method="wilson").high
    assert found.loc["event", "upper"] == pytest.approx(upper, rel=0.1)
    assert 2 - found.loc["coded", "lower"] == pytest.approx(found.loc["event", "upper"])
    assert found.loc["cost", "upper"] > 100 * upper


def test_it_holds_for_a_column_that_differs_by_school():
    rng, table = np.random.default_rng(0), school_survey(30, 20)
    table["id"] = table.index // 20
    table = with_noise(
        table,
        lambda size: rng.normal(size=size) + rng.normal(size=(30, size[1])).repeat(20, 0),
        150,
    )
    plain, designed = (
        (
            polca(table, psu=psu).three_step(list(table.filter(like="noise")))["p_value"] < 0.05
        ).mean()
        for psu in (None, "id")
    )
    assert designed < 0.09 and plain > 0.15


def test_its_errors_allow_for_the_first_step():
    """The column is the class itself, so the first step makes much of the error."""
    rows = [
        polca(two_classes(500, seed, items=4).assign(y=lambda t: 3.0 * t["high"]))
        .three_step("y")
        .iloc[0]
        for seed in range(40)
    ]
    found = pd.DataFrame(rows)
    assert found["se"].mean() == pytest.approx(found["estimate"].std(), rel=0.25)


def test_contrasts_and_adjustment_undo_confounding():
    table, rng = two_classes(4000, items=5), np.random.default_rng(1)
    table["age"] = 40 + 10 * table["high"] + rng.normal(0, 8, 4000)
    table["cost"] = 0.5 * table["age"] + rng.normal(0, 2, 4000)
    fit = polca(
        table.assign(own=table["cost"] + 2 * table["high"], band=table["age"].gt(45).map(str))
    )
    plain, adjusted = (
        fit.three_step(["cost", "own"], adjust=adjust, contrasts=True).droplevel(1)
        for adjust in (None, ["age", "band"])
    )
    assert (abs(plain["estimate"] - [5, 7]) < 3 * plain["se"]).all()
    assert (abs(adjusted["estimate"] - [0, 2]) < 3 * adjusted["se"]).all()
    assert adjusted["p_value"]["own"] < 1e-10 < 0.01 < adjusted["p_value"]["cost"]
    with pytest.raises(InputError, match="also adjusted for"):
        fit.three_step("age", adjust="age")


@pytest.mark.parametrize(("items", "copied"), [(6, 0.9), (5, 0.6)])
def test_a_pair_is_found_though_the_clusters_absorb_its_residual(items, copied):
    found = door(two_classes(1000, items=items, copied=copied))
    assert found.best.model.clusters == 2
    assert finding(found, "pairs_joined").facts["pairs"] == [["q0", "q1"]]


def test_two_overlapping_pairs_are_both_joined():
    table = two_classes(1500, items=8, copied=0.5)
    found = door(
        table.assign(q3=table["q3"].where(table.index % 2 == 0, table["q2"])), [1, 2, 3, 4]
    )
    assert found.best.model.clusters == 2
    assert sorted(finding(found, "pairs_joined").facts["pairs"]) == [["q0", "q1"], ["q2", "q3"]]


def test_the_interval_of_a_share_is_wilsons():
    counts = np.array([0, 3, 20])
    limits = wilson(counts / 20, np.full(3, special.ndtri(0.975) ** 2 / 20))
    wanted = [stats.binomtest(int(k), 20).proportion_ci(method="wilson") for k in counts]
    assert_allclose(np.transpose(limits), wanted, atol=1e-12)
