"""Tables of counts, items with answers of their own, and unordered and joint items."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesmodels
import comparisons
import frequentist
from bayesmodels.api import setup
from bayesmodels.blueprints import exclusively, pm
from heterofit import InputError, OrdinalMixture
from heterofit.numerics.arrays import derivatives
from tests.ordinal.surveys import WORDS, as_counts, two_classes, worded_model, worded_survey
from tests.support import codes, command, field_file, figure_texts

POLCA = {"cutpoints": "free", "shrinkage": 0}


@pytest.fixture(scope="module")
def fit():
    return frequentist.fit(worded_model(shrinkage=0), starts=5)


def by_hand(table, terms):
    """The log-likelihood from the reported terms, summing over whatever a joint item lacks."""
    total = 0.0
    for r in (1, 2):
        product = np.full(len(table), terms[f"proportion[{r}]"])
        for name in ("q2", "aim", "mood", "party"):
            answers = table[name].map(lambda a: a if isinstance(a, str) else f"{a:g}")
            own = f"cluster[{r}]:item[{name}]:answer[" + answers + "]"
            product *= np.where(table[name].isna(), 1.0, terms.reindex(own))
        product *= sum(
            terms[f"cluster[{r}]:item[q0 & q1]:answer[{a} & {b}]"]
            * (table["q0"].fillna(a).eq(a) & table["q1"].fillna(b).eq(b)).to_numpy()
            for a, b in itertools.product(range(3), repeat=2)
        )
        total = total + product
    return np.log(total)


def test_a_joint_item_uses_the_answers_that_were_given(fit):
    table = worded_survey(gaps=0.1)
    logs = by_hand(table, fit.estimates()["estimate"])
    assert_allclose(fit.log_density(table), logs)
    assert (fit.loglik, fit.n_parameters) == (pytest.approx(logs.sum()), 2 * (8 + 6 + 3) + 1)
    assert fit.n_obs == table.loc[:, :"party"].count().sum()


def test_its_curvature_and_scores_are_the_likelihoods():
    inference = frequentist.fit(
        worded_model(worded_survey(3000, gaps=0.2), shrinkage=0), starts=3
    ).inference
    problem, rows = inference._problem, inference.vector
    item = np.nonzero(problem.data.layout.offered)[0]

    def logs(move):
        moved, (cells, ends) = rows.copy(), np.split(move, [2 * len(item)])
        table = moved[:, : len(item)] * np.exp(cells.reshape(2, -1))
        moved[:, : len(item)] = table / (table @ (item[:, None] == item))
        moved[:, -1] += ends
        return problem.log_densities(moved)

    origin = np.zeros(2 * len(item) + 2)
    scores = derivatives(logs, origin)
    assert_allclose(np.vstack([*problem.scores(rows)]), scores, atol=1e-6)
    assert_allclose(scores.sum(axis=0), 0, atol=1e-2)
    way = np.zeros(len(origin))
    way[[0, 1, 3, len(item) + 4, len(item) + 5]] = 1, -2, 1, 1, -1
    bend = -(logs(1e-3 * way) + logs(-1e-3 * way) - 2 * logs(origin)).sum() / 1e-6
    assert way @ problem.curvature(rows).information @ way == pytest.approx(bend, rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"shrinkage": 0},
        {"shrinkage": 30},
        {"nominal": True, "levels": None, "joint": [("q0", "q1", "aim")]},
    ],
)
def test_the_engines_agree_on_them(options):
    table = as_counts(worded_survey(gaps=0.1)).assign(w=lambda t: 1 + t.index % 3)
    model = worded_model(table, counts="n", weights="w", membership="high", **options)
    assert (
        comparisons.crosscheck(frequentist.fit(model, starts=2, penalty="weak")).difference < 1e-6
    )


@pytest.mark.libraries
def test_the_built_model_has_that_likelihood_too():
    table = worded_survey(80, gaps=0.2)
    model = worded_model(table, shrinkage=0)
    built, names = bayesmodels.build(model), setup(model).blueprint.given
    with exclusively():
        values = pm.draw([built[name] for name in (*names, "likelihood")], random_seed=0)
    drawn = dict(zip((*names, "likelihood"), values, strict=True))
    terms = np.r_[
        drawn["probabilities"][:, model.data.layout.offered].ravel(), drawn["proportions"]
    ]
    named = pd.Series(terms, [name for block in model.data.terms.values() for name in block])
    assert drawn["likelihood"] == pytest.approx(by_hand(table.dropna(how="all"), named).sum())


def test_results_go_by_the_items_as_they_were_asked(fit):
    table, shares = worded_survey(gaps=0.1), fit.answer_probabilities()
    for name, answer in (("q1", 2), ("aim", "Good"), ("mood", "Good"), ("party", "L")):
        own = table.loc[table["high"], name].dropna()
        assert shares.loc[(1, name), answer] == pytest.approx((own == answer).mean(), abs=0.05)
        assert (
            fit.answer_table().loc[(name, answer, 1), "estimate"] == shares.loc[(1, name), answer]
        )
    assert_allclose(shares.sum(axis=1), 1)
    assert fit.item_means().loc[1, "party = L"] == shares.loc[(1, "party"), "L"]
    assert fit.item_means().loc[1, "mood"] > 2.4  # its levels run from Good to Bad
    assert "party = L" in figure_texts(fit.plot("heatmap"))
    assert "Civil" in figure_texts(fit.plot("profiles"))


def test_unordered_codes_are_not_read_as_a_scale():
    table = two_classes(answers=4).replace({0: 1, 1: 2, 2: 0})
    ordered, unordered = (
        frequentist.fit(OrdinalMixture("~ 1", table, items="q*", clusters=2, **own), starts=3)
        for own in (POLCA, {"nominal": True})
    )
    assert unordered.loglik == pytest.approx(ordered.loglik)
    said = " ".join(unordered.report.sentences())
    assert "both ends" in " ".join(ordered.report.sentences())
    assert "more often answers" in said and not any(word in said for word in ("ends", "higher"))


def test_a_long_table_gives_the_same_fit(fit):
    long = worded_survey(gaps=0.1).drop(columns="high").rename_axis("id").reset_index().melt("id")
    arguments = fit.model.recipe.arguments | {"items": None, "subject": "id", "item": "variable"}
    model = OrdinalMixture(**arguments | {"formula": "value ~ 1", "data": long})
    assert frequentist.fit(model, starts=5).loglik == pytest.approx(fit.loglik)


def test_a_saved_fit_scores_new_rows_as_before(fit, tmp_path):
    fit.bootstrap(5).save(tmp_path / "fit")
    new, again = worded_survey(20, 1, 0.3), frequentist.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(again.predict(new), fit.predict(new))
    assert_allclose(fit.predict(new[3:4]), fit.predict(new)[3:4])


def test_counts_are_the_rows_that_they_stand_for(tmp_path):
    people = two_classes(400, copied=0.2, items=4).assign(old=lambda t: t.index % 2 * t["q0"])
    table = as_counts(people).rename(index="p{}".format)
    table.loc["none"] = [1, 1, 1, 1, True, 1, 0]
    whole, counted = (
        frequentist.fit(
            OrdinalMixture("~ 1", data, items="q*", clusters=2, **POLCA, **own), starts=3
        )
        for data, own in ((people, {}), (table, {"counts": "n"}))
    )
    for result in (
        lambda f: f.estimates(),
        lambda f: [f.loglik, f.bic_subjects, f.relative_entropy, f.classification().error_rate],
        lambda f: f.three_step("old"),
        lambda f: f.covariate_means(["old"], by="high"),
        lambda f: f.pair_residuals().table,
        lambda f: f.goodness_of_fit().statistic,
    ):
        assert_allclose(result(counted), result(whole), rtol=1e-4)
    assert list(counted.labels.index) == list(counted.membership.index) == list(table.index[:-1])
    assert_allclose(counted.predict(table)[:-1], counted.membership)
    assert len(
        comparisons.study_from_fit(counted, size=[0.5, 1]).run(tmp_path, 1, jobs=1).summary()
    )


@pytest.mark.parametrize(
    ("name", "options", "loglik", "g2", "df"),
    [
        ("cheating", {"items": "LIEEXAM:COPYEXAM", "clusters": 2}, -440.027, 7.764, 6),
        ("values_table", {"items": "A:D", "clusters": 2, "counts": "n"}, -504.468, 2.720, 6),
        (
            "gss82_table",
            {"items": "PURPOSE:COOPERAT", "clusters": 3, "counts": "n", "nominal": True},
            -2754.545,
            21.892,
            15,
        ),
    ],
)
def test_polcas_values_are_matched_from_the_files(name, options, loglik, g2, df):
    table = pd.read_csv(field_file(f"ordinal_{name}.csv"))
    found = frequentist.latent_classes(table, structure="free", **options)
    assert_allclose(found.table[["loglik", "g2", "df"]], [[loglik, g2, df]], atol=1e-3)


def test_true_weights_are_not_taken_for_counts():
    for items, rows in itertools.product((3, 8, 20), (10, 40, 300)):
        table = two_classes(rows, items, 3, items=items).assign(w=1 + np.arange(rows) % 5)
        assert not OrdinalMixture(
            "~ 1", table, items="q*", clusters=1, weights="w", **POLCA
        ).data.findings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutpoints": "by_item"}, "no cutpoints. Leave the cutpoints argument out"),
        ({"nominal": None, "joint": None, "cutpoints": "shared"}, "cannot share cutpoints"),
        ({"nominal": None}, "nominal="),
        ({"nominal": "parti"}, "nominal names 'parti'.*party"),
        ({"levels": {"aim": ["Bad", "Good"], "mood": WORDS["mood"]}}, "'Mixed'"),
        ({"joint": ["q0"]}, "pairs of items"),
        ({"joint": [("q0", "q1"), ("q1", "q2")]}, "q1 twice"),
        ({"joint": [("q0", "q1", "q2", "aim")]}, "255 combinations"),
        ({"reverse": "aim"}, "other way round"),
        ({"counts": "half"}, "not a whole number in rows"),
        ({"counts": "minus"}, "cannot be a count"),
        ({"counts": "huge"}, "respondents; the limit.*random sample"),
        ({"counts": "half", "weights": "half"}, "cannot be the counts and"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        worded_model(worded_survey().assign(half=1.5, minus=-1, huge=1e9), **options)


@pytest.mark.slow
def test_the_command_runs_both_engines_on_them(tmp_path):
    as_counts(worded_survey(gaps=0.05)).to_csv(path := tmp_path / "table.csv", index=False)
    flags = "--items q0:party --clusters 2 --counts n --nominal party --joint q0:q1"
    own = [f"--item-levels={name}={','.join(WORDS[name])}" for name in ("aim", "mood")]
    out, further = tmp_path / "out", ["--outcomes", "high", "--json"]
    found = json.loads(
        command("ordinal", path, *flags.split(), *own, "--out", out, *further).stdout
    )
    assert found["second_engine"]["changes_answer"] is False and found["pair_residuals"]["passed"]
    ours, theirs = (
        pd.DataFrame(found[engine]["answer_table"]) for engine in ("frequentist", "bayes")
    )
    assert (abs(ours["estimate"] - theirs["estimate"]) < ours["se"]).all()
    assert_allclose(ours["se"], theirs["se"], rtol=0.3)
    posterior = bayesmodels.load(next(out.glob("*bayes*.heterofit")))
    assert posterior.predictive_check(100).passed and not codes(posterior) & {"cluster_weak"}
    assert set(posterior.posterior_predictive(2).xs("party", level=1)[0]) == set(WORDS["party"])
    assert len(posterior.loo().pointwise) == 500


def test_an_unordered_item_that_all_answer_alike_is_left_out():
    table, levels = (
        worded_survey().assign(party="L"),
        {name: WORDS[name] for name in ("aim", "mood")},
    )
    found = frequentist.latent_classes(table, "q2:party", 2, levels=levels, nominal="party")
    assert "item_constant" in codes(found)
