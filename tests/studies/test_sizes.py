"""How many are needed: a fit's design at other sizes, and ``solve``."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import frequentist
from comparisons import Outcome, Study, Truth, load_study, study_from_fit
from heterofit import GrowthCurve, InputError
from heterofit.models import changed, resized
from tests.support import TESTS, figure_texts

SAMPLES = ["nested-frequentist", "chart-frequentist", "classes-frequentist", "dose-frequentist"]
SAMPLES += [f"format-1/{kind}-frequentist" for kind in ("variance", "growth", "ordinal")]


def two_samples(condition, rng):
    return rng.normal([[condition["effect"]], [0]], size=(2, condition["size"])), Truth()


def t_test(samples, seed):
    count = samples.shape[1]
    t = np.subtract(*samples.mean(axis=1)) / np.sqrt(samples.var(axis=1, ddof=1).sum() / count)
    return Outcome(values={"rejection": abs(t) > special.stdtrit(2 * count - 2, 0.975)})


T_TEST = Study("t", {"size": [10], "effect": [0.5, 0.0]}, two_samples, {"t": t_test})


def solved(target, between=(5, 200), effect=0.5, **options):
    return T_TEST.solve(
        "size", "rejection", target, between, where={"effect": effect}, jobs=1, **options
    )


def test_solve_finds_the_sample_size_of_a_t_test(tmp_path):
    """R's power.t.test(delta = 0.5, power = 0.8, strict = TRUE) gives 63.77 in each group."""
    found = solved(0.8, replicates=2000, out=tmp_path)
    assert 55 < found.lower < 63.77 < found.upper < 73
    assert f"at size = {found.estimate:.3g} (95% interval" in repr(found)
    assert figure_texts(found.plot())
    size = (tmp_path / "results.jsonl").stat().st_size
    assert solved(0.8, replicates=2000, out=tmp_path).estimate == found.estimate
    assert (tmp_path / "results.jsonl").stat().st_size == size
    assert len(load_study(tmp_path).replicates) == found.table["replicates"].sum() <= 2000


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"target": 0.8, "between": (5, 20), "replicates": 1000}, "does not cross 0.8"),
        ({"target": 0.05, "effect": 0}, "does not clearly change"),
    ],
)
def test_solve_says_when_there_is_no_answer(options, words):
    found = solved(**{"replicates": 400} | options)
    assert np.isnan(found.estimate)
    assert words in " ".join(repr(found).split())


def exact(curve, **options):
    def method(x, seed):
        return Outcome(values={"y": curve(x)})

    conditions = {"x": [1.0], "kind": ["a", "b"]}
    return Study("s", conditions, lambda own, rng: (own["x"], Truth()), {"m": method}, **options)


@pytest.mark.parametrize(
    ("curve", "target", "between", "words"),
    [
        (np.square, 0.25, (-1, 1), "both rises and falls with x, between 0 and 1. Narrow"),
        (np.square, 0.01, (-1, 0.5), "both rises and falls"),
        (np.square, 0.25, (0, 1), "reaches 0.25 at x = 0.5 "),
        (np.log, np.log(12345), (100, 10**6), "at x = 12,34"),
        (lambda x: 0.1, 0.3, (5, 200), "does not cross 0.3"),
        (lambda x: 0.1, 0.1, (5, 200), "does not clearly change"),
    ],
)
def test_solve_words_a_curve_that_turns_and_a_large_size(curve, target, between, words):
    study = exact(curve, only={"m": {"kind": "b"}})
    found = study.solve("x", "y", target, between, replicates=400, jobs=1)
    assert words in " ".join(repr(found).split())


def test_a_wild_value_at_one_end_hides_no_crossing_and_a_size_is_counted():
    wild = iter([0, 1000])

    def method(size, seed):
        return Outcome(values={"y": 1 / size + (next(wild, 0) if size == 1 else 0)})

    def generate(condition, rng):
        return condition["size"], Truth()

    study = Study(
        "s", {"size": [1.0]}, generate, {"m": method}, settings={"members": 8, "noun": "lab"}
    )
    found = study.solve("size", "y", 1 / 10.1, (1, 40), replicates=400, jobs=1)
    assert found.estimate == pytest.approx(10.1, rel=0.01)
    assert "That is 81 labs; there are 8." in " ".join(repr(found).split())


def test_solve_keeps_a_method_to_its_conditions():
    with pytest.raises(InputError, match="nothing to run"):
        exact(abs, only={"m": {"kind": "b"}}).solve("x", "y", 1, (0, 2), where={"kind": "a"})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("size", "rejection", 0.8, (5, 200)), "Fix effect at one value"),
        (("effect", "rejection", 0.8, (1, 0)), "that rise"),
        (("effect", "power", 0.8, (0, 1)), "Choose from 'rejection'"),
        (("n", "rejection", 0.8, (5, 200)), "Choose from 'size', 'effect'"),
    ],
)
def test_a_bad_goal_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        T_TEST.solve(*arguments, jobs=1)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_design_of_twice_the_size_is_its_table_twice(name, tmp_path):
    fit = frequentist.load(TESTS / "saved" / f"{name}.heterofit")
    count, rng = fit.model.data.members[0], np.random.default_rng(0)
    double = resized(fit.model, 2, rng)[0]
    assert (double.data.members[0], double.n_obs) == (2 * count, 2 * fit.n_obs)
    assert len(set(resized(fit.model, 0.8, rng)[1])) == round(0.8 * count)
    unexcluded = dict.fromkeys(fit.model.recipe.arguments.keys() & {"exclude", "exclude_rows"})
    afresh = changed(fit.model, data=double.data.mask.table, **unexcluded)
    assert_allclose(afresh.data.y, double.data.y)
    if name.startswith(("format", "nested")):  # the others' penalties depend on the size
        options = {"method": "icl", "groups": 1} if fit.model.kind == "variance" else {}
        logliks = [frequentist.fit(model, **options).loglik for model in (double, afresh)]
        assert logliks[0] == pytest.approx(logliks[1], abs=0.05)


def test_a_fits_study_takes_sizes_and_a_chart_is_measured_by_its_centiles(tmp_path):
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 10, 200)
    table = pd.DataFrame({"age": age, "y": 50 + age + rng.normal(size=200)})
    study = study_from_fit(
        frequentist.fit(GrowthCurve("y ~ age", table, "1", family="bccg")), size=[1, 4]
    )
    results = study.run(tmp_path, 3, jobs=1)
    third = results.estimates[results.estimates["term"].str.startswith("P3[age=")]
    ages = third["term"].str.extract(r"=([\d.]+)")[0].astype(float)
    assert_allclose(third["truth"], 50 + ages - 1.88, atol=0.6)
    small, large = third.groupby("size")["se"].mean()
    assert large / small == pytest.approx(0.5, abs=0.1)
    with pytest.raises(InputError, match="size must be a positive"):
        study_from_fit(frequentist.load(TESTS / "saved" / f"{SAMPLES[0]}.heterofit"), size=[0])
