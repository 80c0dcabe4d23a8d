"""Slips in the data that a chart is made from, and in those that it scores."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import frequentist
from frequentist import reference_chart
from heterofit import FitWarning, GrowthCurve, InputError
from heterofit.growth import piles, slips
from tests.support import codes, finding

AGES = {"age": [0.1, 1, 1.9]}


def infants(children=120, seed=5):
    rng, child = np.random.default_rng(seed), np.repeat(np.arange(children), 6)
    age = np.tile([0.05, 0.25, 0.5, 1, 1.5, 2], children) * rng.uniform(0.95, 1.05, len(child))
    own = 0.03 * rng.normal(size=children)[child] + 0.012 * rng.normal(size=len(child))
    return pd.DataFrame({"id": child, "age": age, "y": (50 + 26 * age**0.55) * np.exp(own)})


@pytest.fixture(scope="module")
def sound():
    return reference_chart(infants(), "y", "age", subject="id").best


@pytest.mark.parametrize(
    ("column", "rows", "typed", "words"),
    [
        ("y", [613], 620.0, "y is 620 in row 613, where about 6.* .ten times too large"),
        ("y", [613], 6.2, "ten times too small"),
        ("y", [613], 0.0, "y is 0 in row 613"),
        ("y", [7, 90, 613], -99.0, "y is -99 in rows 7, 90, 613, which looks like a code"),
        ("y", range(0, 720, 17), 0.0, "y is 0 in rows 0, 17, .* far from all"),
        ("y", range(0, 720, 17), 999.0, "code"),
        ("age", [613], 999.0, "age is 999 in row 613"),
        ("age", [613], 25.0, "age is 25 in row 613, far from all"),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_slip_is_named_and_does_not_bend_the_chart(column, rows, typed, words, sound):
    table = infants()
    table.loc[rows, column] = typed
    with pytest.warns(FitWarning, match=words):
        chart = reference_chart(table, "y", "age", families="bccg")
    assert codes(chart) == {"slips_left_out"}
    assert list(chart.best.model.left_out.index) == list(rows)
    assert_allclose(chart.best.centiles(AGES), sound.centiles(AGES), rtol=0.012)


def test_what_a_slip_changes_is_what_keeping_it_gives():
    table = infants().assign(y=lambda t: t.y.mask(t.index == 613, 620.0))
    left, kept = (reference_chart(table, "y", "age", slips=way) for way in ("leave_out", "keep"))
    *_, centile, _, _, age, _, _, with_it, _, without = (
        finding(left, "slips_left_out").sentence.replace(",", "").removesuffix(".").split()
    )
    for chart, figure in ((kept, with_it), (left, without)):
        found = chart.best.centiles({"age": [float(age)]}, [float(centile) / 100]).iloc[0, 0]
        assert found == pytest.approx(float(figure), rel=0.006)
    assert kept.best.n_obs == 720
    assert "Without it, centile" in finding(kept, "slips_suspected").sentence


def test_rows_whose_labels_repeat_are_numbered_and_the_call_repeats_the_fit():
    table = infants().assign(y=lambda t: t.y.mask(t.index == 613, -99.0)).set_index("id")
    chart = reference_chart(table, "y", "age")
    scope = {"frequentist": frequentist, "heterofit": __import__("heterofit"), "table": table}
    exec(chart.call, scope)
    assert scope["fit"].loglik == chart.best.loglik
    assert "row 613" in chart.notes[0]


def test_one_zero_leaves_a_skewed_chart_as_it_was():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"age": (age := rng.uniform(0, 2, 2000)), "y": rng.lognormal(age, 0.55)})
    before = reference_chart(table, "y", "age").best.centiles(AGES)
    table.loc[table.y.idxmin(), "y"] = 0.0
    after = reference_chart(table, "y", "age")
    assert_allclose(after.best.centiles(AGES), before, rtol=0.03)
    assert f"row {table.y.idxmin()}" in after.notes[0]


@pytest.mark.rates
@pytest.mark.parametrize("rows", [60, 1000])
@pytest.mark.parametrize(
    "errors",
    [
        stats.norm(10),
        stats.lognorm(0.8),
        stats.t(3),
        stats.gamma(0.7),
        stats.nbinom(1.5, 0.2),
        stats.poisson(40),
    ],
)
def test_sound_data_seldom_show_a_slip_or_a_ceiling(errors, rows):
    alarms = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame({"age": rng.gamma(3, size=rows), "y": errors.rvs(rows, rng) * 1.0})
        limits = piles.limits_in(table.y.to_numpy()) or [None, None]
        alarms.append([bool(slips.find(table, "y", "age", [], [], None)), any(limits)])
    assert np.mean(alarms, axis=0).max() <= 0.05


@pytest.mark.parametrize(
    ("column", "cell", "words"),
    [("y", 0.0, "zero or negative"), ("age", -0.1, "not a finite"), ("y", "refused", "'refused'")],
)
def test_one_row_that_cannot_be_scored_does_not_stop_the_rest(column, cell, words):
    fit = frequentist.fit(GrowthCurve("y ~ smooth(sqrt(age))", infants(), family="bccg"))
    new = infants()[:3].set_axis(["a", "b", "a"]).astype(object)
    expected = fit.zscores(new).to_numpy() * [1, np.nan, 1]
    new.loc["b", column] = cell
    with pytest.warns(FitWarning, match=f"no result for row b.*{words}"):
        assert_allclose(fit.zscores(new), expected)
    with pytest.raises(InputError, match=words):
        fit.zscores(new.loc[["b"]])


def test_a_cohort_given_itself_is_judged_by_its_earlier_visits(sound):
    cohort = infants(100, seed=6).sample(frac=1, random_state=0)
    z = sound.zscores(cohort, given=cohort)
    assert z.std() == pytest.approx(1, abs=0.08)
    first, third = cohort.loc[[0]], cohort.loc[[2]]
    assert z[0] == pytest.approx(sound.zscores(first).item())
    assert z[2] == pytest.approx(sound.zscores(third, given=cohort.loc[[0, 1]]).item())
    # A visit that is not among those given is still judged by all of them.
    assert sound.zscores(third, given=cohort.drop(2)).item() != pytest.approx(z[2], abs=0.01)


def test_a_visit_beyond_a_limit_is_not_given_as_if_it_were_measured(sound):
    child, name = infants(1, seed=6), sound.model.data.measurement
    written = child.astype({name: object})
    written.loc[1, name] = "<2"
    with pytest.raises(InputError, match=r"beyond a limit in row 1.*Leave those visits out"):
        sound.zscores(written, given=written)
    z = sound.zscores(written, given=written.drop(1))
    assert z[2] == pytest.approx(sound.zscores(child.loc[[2]], given=child.loc[[0]]).item())
