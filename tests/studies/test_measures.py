"""The measures against R and theory, and what a study says when a replicate lacks something."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import frequentist
from comparisons import Outcome, Study, Truth
from comparisons.studies import measures
from comparisons.studies.outcomes import aligned, rank
from comparisons.studies.results import StudyResults
from comparisons.studies.tables import StudyTables
from heterofit import FitWarning, InputError, OrdinalMixture, VarianceClusters
from tests.studies import toy_study as toy
from tests.support import TESTS, reference, table


def results_of(rows, truth=0.5):
    """As if a study had given these estimates."""
    numbers = rows.drop(columns=["replicate", "method"]).assign(truth=truth).to_dict("records")
    records = [
        {"condition": {"n": 15}, "replicate": r, "method": m, "status": "ok", "terms": {"b": own}}
        for r, m, own in zip(rows["replicate"], rows["method"], numbers, strict=True)
    ]
    settings = {"conditions": [{"n": 15}], "methods": list(rows["method"].unique())}
    settings |= {"name": "b", "seed": 0, "measures": [], "pooled": [], "published": None}
    return StudyResults(StudyTables(settings, records))


def test_the_measures_and_their_errors_match_rsimsums_formulae():
    results, expected = results_of(table("simulated_estimates")), reference("rsimsum_formulae.csv")
    keys, numbers = ["method", "measure"], ["value", "mcse"]
    found = expected[keys].merge(results.summary(formulae="rsimsum"), "left", keys)
    assert_allclose(found[numbers], expected[numbers], rtol=1e-10)
    usual = expected[keys].merge(results.summary(), "left", keys)
    differ = ~np.isclose(usual[numbers], expected[numbers], rtol=1e-10).all(axis=1)
    assert set(usual["measure"][differ]) == {"empirical_se", "model_se", "coverage"}


def test_a_difference_is_paired():
    rows = table("simulated_estimates")
    wide = rows.pivot(index="replicate", columns="method", values="estimate") - 0.5
    results = results_of(rows)
    found = results.difference("mean", "shrunk").set_index("measure")
    test = stats.ttest_rel(wide["mean"] ** 2, wide["shrunk"] ** 2)
    assert found["value"]["mse"] / found["mcse"]["mse"] == pytest.approx(test.statistic)
    each = results.summary().pivot(index="measure", columns="method", values="value")
    assert_allclose(found["value"], (each["mean"] - each["shrunk"])[found.index], atol=1e-12)
    left_out = [wide.drop(r).std() @ [1, -1] for r in wide.index]
    jackknife = np.std(left_out) * np.sqrt(len(wide) - 1)
    assert found["mcse"]["empirical_se"] == pytest.approx(jackknife, rel=0.08)
    assert results_of(rows[1:]).difference("mean", "shrunk", "bias")["used"].item() == 59


def test_the_relative_error_of_the_se_has_an_honest_error_under_heavy_tails():
    rng, found = np.random.default_rng(0), []
    for _ in range(100):
        rows = pd.DataFrame({"replicate": range(300), "estimate": rng.laplace(size=300), "se": 1.0})
        rows = rows.assign(**dict.fromkeys(["truth", "lower", "upper", "rank", "p_value"], 0.0))
        found += [
            m[1:3]
            for m in measures.of_terms(rows.assign(rank=np.nan))
            if m.name == "relative_se_error"
        ]
    values, errors = np.transpose(found)
    assert errors.mean() == pytest.approx(values.std(), rel=0.2)  # normal theory gives 0.63 of it


def test_a_replicate_without_an_error_spoils_nothing_and_is_counted():
    rows = table("simulated_estimates").query("method == 'mean'").reset_index(drop=True)
    rows.loc[:2, "se"] = np.nan
    results = results_of(rows)
    found = results.summary().set_index("measure")
    assert found[["value", "mcse"]].notna().all(axis=None)
    assert found["value"]["model_se"] == pytest.approx(rows["se"].mean())
    assert found.loc[["bias", "width", "coverage"], "used"].tolist() == [60, 57, 60]
    assert found.loc[["bias", "width", "coverage"], "missing"].tolist() == [0, 3, 3]
    assert found["value"]["coverage"] == ((rows["estimate"] - 0.5).abs() < 1.96 * rows["se"]).mean()
    assert "(3 missing)" in results.table("width")


def test_an_error_alone_gives_walds_interval_and_a_p_value_decides_the_rejection():
    rows = pd.DataFrame({"replicate": [1, 2], "method": "m", "estimate": 3.0, "se": 1.0})
    results = results_of(rows.assign(df=[4, np.nan], p_value=[np.nan, 0.2]))
    assert_allclose(results.estimates["upper"], [3 + 2.776445, 3 + 1.959964])
    assert results.summary("rejection")["value"].item() == 0.5


def test_own_measures_see_the_truth_count_their_gaps_and_can_be_added(tmp_path):
    def above(result, truth):
        gap = result.estimates["estimate"]["mean"] - truth.values["mean"]
        return gap if gap > 0 else None

    def method(sample, seed):
        return Outcome(toy.student(sample, seed).estimates, values={"mse": 7, "never": np.nan})

    Study("own", {"n": [5]}, toy.generate, {"m": method}).run(tmp_path, 20, jobs=1)
    study = Study("own", {"n": [5]}, toy.generate, {"m": method}, measures=["mse", above])
    results = study.run(tmp_path, 20, jobs=1)
    found, gaps = results.summary().set_index("measure"), results.estimates["estimate"] - 1
    assert found["value"]["above"] == pytest.approx(gaps[gaps > 0].mean())
    assert found.loc["above", ["used", "missing"]].tolist() == [(gaps > 0).sum(), (gaps <= 0).sum()]
    assert (found["value"]["mse"], found["missing"]["never"]) == (7, 20)
    assert results.plot("above").axes


def test_a_faulty_or_misspelt_measure_or_term_is_named(tmp_path):
    def generate(condition, rng):
        return rng.normal(size=5), Truth({"mean": 0, "Slope": 1, "other": 2})

    def method(sample, seed):
        return Outcome(pd.DataFrame({"estimate": 0.0}, ["mean", "slope"]))

    own = {"broken": lambda result, truth: 1 / 0, "bais": "bais"}
    with pytest.warns(FitWarning) as caught:
        results = Study("slips", {"n": [5]}, generate, {"m": method}, own).run(tmp_path, 2, jobs=1)
    for words in (
        "Slope (did you mean slope?), other",
        "mean 'bias'?",
        "broken: ZeroDivisionError",
    ):
        assert words in " ".join(str(warning.message) for warning in caught)
        assert words in " ".join(repr(results).split())
    assert results.failures.empty


def test_a_measure_that_nothing_gives_is_named_once_everything_has_run(tmp_path):
    methods = dict.fromkeys("ab", lambda data, seed: Outcome(values={"size": 1}))
    study = Study("none", {"n": [5]}, lambda condition, rng: (None, Truth()), methods, ["power"])
    assert "Warnings" not in repr(study.run(tmp_path, 1, methods=["a"], jobs=1))
    with pytest.warns(FitWarning, match="lists the measure 'power'"):
        study.run(tmp_path, 1, jobs=1)


@pytest.mark.filterwarnings("error")
def test_a_term_that_only_some_methods_estimate_brings_no_warning(tmp_path):
    def generate(condition, rng):
        return None, Truth({"a": 0, "b": 1})

    def of(terms):
        return lambda data, seed: Outcome(pd.DataFrame({"estimate": 0.0}, terms))

    study = Study("some", {"n": [5]}, generate, {"one": of(["a"]), "both": of(["a", "b"])})
    assert "Warnings" not in repr(study.run(tmp_path, 2, jobs=1))


@pytest.mark.parametrize(("levels", "draws"), [(3, 1000), (10**9, 5)], ids=["tied", "few"])
def test_the_ranks_of_an_exact_posterior_are_uniform_and_a_wrong_ones_are_not(levels, draws):
    rng = np.random.default_rng(0)
    for upper, passes in ((levels, True), (2 * levels, False)):
        ranks = [
            rank(rng.integers(levels), rng.integers(upper, size=draws), rng) for _ in range(2000)
        ]
        assert (stats.kstest(ranks, "uniform").pvalue > 0.001) == passes


@pytest.mark.parametrize(
    "names", [[0, 1], [1, 2], [False, True], [2, 3], [1.5, -1.5], ["hi", "lo"]]
)
def test_true_clusters_are_numbered_from_0_or_1_or_are_refused(names, tmp_path):
    def generate(condition, rng):
        cluster = rng.integers(2, size=200)
        latent = np.array([-1.5, 1.5])[cluster, None] + rng.logistic(size=(200, 6))
        answers = pd.DataFrame(np.digitize(latent, [-1, 0, 1])).add_prefix("q")
        truth = Truth({"cluster[1]": -1.5, "cluster[2]": 1.5}, np.array(names)[cluster])
        return OrdinalMixture("~ 1", answers, items="q*", clusters=2), truth

    study = Study(
        "labels", {"n": [1]}, generate, {"em": lambda m, seed: frequentist.fit(m, starts=2)}
    )
    results = study.run(tmp_path, 2, jobs=1)
    if names[0] in (0, 1):
        assert results.summary("bias")["value"].abs().max() < 0.3
    else:
        with pytest.raises(InputError, match="Number them from 0 or from 1"):
            results.table()


@pytest.mark.parametrize("first", [0, 1])
def test_a_fit_of_too_few_clusters_is_aligned_though_a_true_one_is_empty(first):
    fit = frequentist.load(TESTS / "saved" / "format-1" / "ordinal-frequentist.heterofit")
    count, own = fit.model.clusters, fit.labels.to_numpy()
    true = first + count - own
    true[0] = first + count + 1
    assert (aligned(fit, true).labels.to_numpy() == count + 1 - own).all()


def test_findings_are_tallied_whatever_the_method_returns(tmp_path):
    def generate(condition, rng):
        y, gap = rng.normal(size=40), rng.random() < 0.5
        y[0] = np.nan if gap else y[0]
        return VarianceClusters("y ~ (1 | lab)", {"y": y, "lab": np.arange(40) % 4}), Truth()

    def wrapped(model, seed):
        fit = frequentist.fit(model, "icl")
        return Outcome(values={"gap": 40 - fit.n_obs}, findings=["mine"])

    methods = {"fit": lambda model, seed: frequentist.fit(model, "icl"), "wrapped": wrapped}
    results = Study("tally", {"n": [1]}, generate, methods).run(tmp_path, 8, jobs=1)
    counts, gaps = (
        results.findings.set_index(["method", "code"])["count"],
        results.replicates["gap"],
    )
    assert (
        0 < counts["fit", "rows_left_out"] == counts["wrapped", "rows_left_out"] == gaps.sum() < 8
    )
    assert counts["wrapped", "mine"] == 8
    assert "rows_left_out" in repr(results)
