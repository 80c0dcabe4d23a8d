"""Detection limits, zeros, ceilings and small counts, and the family on the whole line."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayesmodels
import comparisons
import frequentist
from frequentist import reference_chart
from heterofit import GrowthCurve, InputError, read_table
from heterofit.growth.lms.distributions import FAMILIES
from tests.support import codes, command, reference, simulated_growth, skewed_growth

R = reference("growth_censored.json")
ASSAYS = pd.DataFrame({name: R["data"][name] for name in ("age", "sex", "y")})


def written(table, low=-np.inf, high=np.inf):
    y = table.y.astype(object).mask(table.y <= low, f"<{low}").mask(table.y >= high, f"> {high}")
    return table.assign(y=y)


def enzyme(rows=800, seed=0):
    rng = np.random.default_rng(seed)
    age = rng.uniform(20, 80, rows)
    return pd.DataFrame({"age": age, "y": rng.lognormal(2.5 + 0.01 * age, 0.5)})


def true_limit(ages, prob=0.025):
    return np.exp(2.5 + 0.01 * np.array(ages) + 0.5 * stats.norm.ppf(prob))


@pytest.mark.parametrize("case", R["SHASHo"])
def test_the_sinh_arcsinh_is_that_of_gamlss(case):
    mu, sigma, nu, tau = (np.array([[float(case[k])]]) for k in ("mu", "sigma", "nu", "tau"))
    ours = FAMILIES["shash"](
        mu + sigma * np.sinh(nu / tau), sigma * np.cosh(nu / tau) / tau, nu, tau
    )
    y = np.array(case["y"])
    assert_allclose(ours.log_density(y)[0], case["logpdf"], rtol=1e-9)
    assert_allclose(ours.beyond(y, -1)[0], case["cdf"], atol=1e-11)
    assert_allclose(ours.at(stats.norm.ppf(case["p"]))[0], case["quantile"], rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "response", "table", "options"),
    [
        ("gaussian", "y", ASSAYS, {"limits": (12, 45)}),
        ("gaussian", "y", written(ASSAYS, 12, 45), {}),
        ("gaussian", "I(-y)", written(ASSAYS, 12), {"limits": (None, 45)}),
        ("lognormal", "log(y)", written(ASSAYS, 12, 45), {}),
        ("rounded", "log(y)", ASSAYS, {"limits": (12, 45), "resolution": 1}),
    ],
)
def test_a_censored_fit_is_that_of_survreg(name, response, table, options):
    fit = frequentist.fit(GrowthCurve(f"{response} ~ age + sex", table, "0 + sex", **options))
    theirs, ours, sign = R["survreg"][name], fit.estimates(), -1 if "-" in response else 1
    assert_allclose(sign * ours.estimate[:3], theirs["coefficients"], rtol=1e-5)
    assert_allclose(ours.estimate[3:], theirs["log_scales"], atol=1e-5)
    assert_allclose(ours.se[:3], theirs["se"], rtol=1e-3)
    assert fit.log_density().sum() == pytest.approx(theirs["loglik"], abs=1e-6)


@pytest.mark.parametrize("family", ["bccg", "bct", "bcpe", "shash"])
def test_each_row_gets_the_probability_of_its_interval_in_both_engines(family):
    table = enzyme(150).eval("y = (y / 12) // 1").assign(w=lambda t: 1 + t.index % 3)
    options = {"limits": (0, 4), "resolution": 1, "weights": "w", "family": family}
    fit = frequentist.fit(GrowthCurve("y ~ age", table, "1", **options))
    assert fit.converged
    assert comparisons.crosscheck(fit).difference < 1e-6
    terms = fit.estimates().estimate
    eta = [terms.iloc[0] + 50 * terms.iloc[1], *terms.iloc[2:]]
    own = FAMILIES[family].of([np.array([value]) for value in eta])
    edges = [0 if own.positive else -np.inf, 0.5, 1.5, 2.5, 3.5, np.inf]
    masses = [
        integrate.quad(lambda y: np.exp(own.log_density(np.array([y]))[0]), *edges[k : k + 2])[0]
        for k in range(5)
    ]
    new = {"age": [50] * 5, "y": range(5)}
    assert_allclose(np.exp(fit.log_density(new)), masses, atol=1e-6)
    assert_allclose(
        stats.norm.cdf(fit.zscores(new)), np.cumsum(masses) - np.divide(masses, 2), 1e-4
    )
    assert fit.model.data.weights @ fit.log_density() == pytest.approx(fit.loglik)
    below = np.cumsum(masses)
    centiles = fit.centiles({"age": [50]}, [*(below[:4] - 1e-3), *(below[:4] + 1e-3)])
    assert centiles.iloc[0].tolist() == [0, 1, 2, 3, 1, 2, 3, 4]


def test_centiles_go_on_below_a_detection_limit_but_stop_at_a_floor():
    table, ages = enzyme(3000), {"age": [25, 70]}
    half = table.assign(y=table.y.mask(table.y < 12, 6.0))
    fits = [
        frequentist.fit(GrowthCurve("y ~ age", written(table, 12), family="bccg")),
        frequentist.fit(GrowthCurve("y ~ age", half, family="bccg", limits=(12, None))),
        reference_chart(half, "y", "age").best,
    ]
    for fit in fits:
        assert_allclose(fit.centiles(ages, [0.025])[0.025], true_limit(ages["age"]), rtol=0.12)
    assert "rests on the family's shape alone" in " ".join(fits[0].summary().split())
    floored = reference_chart(table.assign(y=table.y.clip(lower=12)), "y", "age").best
    assert floored.centile_band(ages, 0.025).drop(columns="se").eq(12).all(axis=None)
    assert "at the floor of 12" in " ".join(floored.summary().split())


def test_any_chart_scores_a_result_that_is_written_as_beyond_a_limit():
    fit = frequentist.fit(GrowthCurve("log(y) ~ age", enzyme(), "1"))
    z = fit.zscores({"age": [50] * 4, "y": [12, "<12", 60, ">60"]})
    below, above = stats.norm.cdf(z[0]), stats.norm.sf(z[2])
    assert_allclose(z[[1, 3]], [stats.norm.ppf(below / 2), stats.norm.isf(above / 2)])


def visits(rows=1200):
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 10, rows)
    return pd.DataFrame({"age": age, "y": rng.poisson(rng.gamma(1.5, 4 / (1 + age / 4)))})


def scores():
    rng = np.random.default_rng(1)
    mean = 0.86 - 0.005 * ((age := rng.uniform(55, 90, 700)) - 55)
    return pd.DataFrame({"age": age, "y": rng.binomial(30, rng.beta(9 * mean, 9 * (1 - mean)))})


@pytest.mark.parametrize(
    ("table", "low", "high", "whole"),
    [
        (visits(), 0, None, True),
        (scores(), 0, 30, True),
        (enzyme().eval("y = y - 15").clip(lower=0), 0, None, False),
        (enzyme().assign(y=lambda t: (3 * t.y).clip(upper=100)), 0, 100, False),
    ],
)
def test_the_front_door_finds_a_pile_and_keeps_its_centiles_possible(table, low, high, whole):
    chart = reference_chart(table, "y", "age")
    centiles = chart.best.centiles(table, [0.001, 0.03, 0.5, 0.97, 0.999])
    assert centiles.min(axis=None) >= low
    assert high is None or centiles.max(axis=None) == high
    assert (centiles % 1 == 0).all(axis=None) == whole
    assert_allclose(chart.best.coverage([0.1, 0.5, 0.9]).observed, [0.1, 0.5, 0.9], atol=0.03)
    assert not chart.findings
    assert "the middle of the centiles that share it" in " ".join(chart.summary().split())
    plain = reference_chart(table, "y", "age", limits=(None, None), resolution=0, families="normal")
    assert plain.best.model.data.ends is None


def test_the_checks_of_a_tied_chart_do_not_depend_on_the_order_of_the_rows():
    fits = [
        frequentist.fit(GrowthCurve("y ~ age", table, family="bccg", resolution=1))
        for table in (visits(), visits().sample(frac=1, random_state=0))
    ]
    assert fits[0].coverage().equals(fits[1].coverage())


def test_a_measurement_that_can_be_negative_gets_tails():
    rng = np.random.default_rng(2)
    age, noise = rng.uniform(-20, 20, 4000), rng.standard_t(3, 4000)
    table = pd.DataFrame({"age": age, "y": 0.02 * age + noise})
    chart = reference_chart(table[:1500], "y", "age")
    assert (chart.best.model.family, set(chart.table["power"])) == ("shash", {1})
    assert (
        chart.best.log_density(table[1500:]).mean() > stats.t(3).logpdf(noise[1500:]).mean() - 0.05
    )


def test_simulations_are_censored_as_the_data_were():
    fit = frequentist.fit(GrowthCurve("log(y) ~ age", written(enzyme(300), 18), "1"))
    simulated = fit.model.data.simulated(np.log(enzyme(300, seed=1).y.to_numpy()))
    assert_allclose(simulated.measured, enzyme(300, seed=1).y.clip(lower=18))
    assert simulated.censored.sum() == (enzyme(300, seed=1).y <= 18).sum()
    refits = fit.bootstrap(60, jobs=1).estimates()
    assert_allclose(refits.se, fit.estimates().se, rtol=0.3)


def test_a_censored_posterior_agrees_with_the_fit_and_checks_itself():
    table = visits(200).clip(upper=12)
    model = GrowthCurve("y ~ age", table, "1", family="shash", limits=(0, 12), resolution=1)
    fit, posterior = frequentist.fit(model), bayesmodels.fit(model, draws=400, tune=300, chains=2)
    assert comparisons.compare(fit, posterior).table["inside"].all()
    assert posterior.centile_table([0.001, 0.999]).agg(["min", "max"]).T.values.tolist() == [
        [0, 0],
        [12, 12],
    ]
    check = posterior.predictive_check()
    assert check.passed
    assert "share at or beyond a limit" in check.table.index
    assert posterior.loo().elpd == pytest.approx(-fit.aic / 2, abs=3)
    built = bayesmodels.build(model)
    assert np.isfinite(built.compile_logp()(built.initial_point()))


def test_censored_and_plain_fits_are_not_compared():
    models = [GrowthCurve("y ~ smooth(age)", visits(300), limits=own) for own in (None, (0, None))]
    for criterion in ("aic", "cv"):
        with pytest.raises(InputError):
            frequentist.select(models, criterion=criterion)
    assert frequentist.select(models[1]).best.model.family != "normal"


def test_subjects_give_way_to_a_floor_and_the_user_is_told():
    table = visits(600).assign(id=lambda t: t.index // 4)
    chart = reference_chart(table, "y", "age", subject="id")
    assert "visits_taken_as_independent" in codes(chart)
    assert chart.best.centile_table([0.01]).min(axis=None) == 0


@pytest.mark.parametrize(
    ("formula", "table", "options", "words"),
    [
        ("y ~ age", visits(), {"family": "bccg"}, r"limits=\(0, None\)"),
        ("y ~ age", enzyme(), {"resolution": 1}, "no multiple of the resolution"),
        ("y ~ age", enzyme(), {"resolution": -1}, "positive number"),
        ("y ~ age", enzyme(), {"limits": (1e6, None)}, "none is measured"),
        ("I(y / age) ~ age", enzyme(), {"limits": (12, None)}, "one column's own units"),
        ("y ~ age", enzyme().assign(y=["n.d.", *range(799)]), {}, "does not say what the limit"),
        ("y ~ age + (1 | sex)", ASSAYS, {"limits": (12, None)}, r"random\(sex\)"),
        ("y ~ age", ASSAYS, {"limits": (12, None), "sd": "ispline(mean)"}, "cannot follow"),
    ],
)
def test_what_cannot_be_censored_is_named(formula, table, options, words):
    with pytest.raises(InputError, match=words):
        GrowthCurve(formula, table, **options)


def test_the_command_reads_limits_in_the_file_and_from_its_flags(tmp_path):
    written(enzyme(300), 12).to_csv(file := tmp_path / "assays.csv", sep=";", index=False)
    scores().to_csv(other := tmp_path / "scores.csv", index=False)
    flags = ["--engine=frequentist", "--json"]
    door = json.loads(command("growth", file, "--value=y", "--age=age", *flags).stdout)
    assert "of the values are below 12" in door["answer"]
    own = ["--formula=y ~ age", "--limits=0,30", "--resolution=1", "--family=shash"]
    found = json.loads(command("growth", other, *own, *flags).stdout)
    assert (found["limits"], found["chart"][0]["P97"]) == ([0, 30], 30)


def test_the_advice_for_results_read_as_gaps_can_be_followed(tmp_path):
    table = skewed_growth(200)
    limit = round(table["y"].quantile(0.1), 1)
    low, path = table["y"] < limit, tmp_path / "results.csv"
    table.assign(y=table["y"].astype(object).mask(low, "n.d.")).to_csv(path, index=False)
    lost = reference_chart(read_table(path, missing=["n.d."]), "y", "age", families="bccg")
    assert any("give limits= (--limits) too" in note for note in lost.notes)
    kept = reference_chart(read_table(path), "y", "age", families="bccg", limits=(limit, None))
    assert kept.best.model.data.censored.sum() == low.sum() == 200 - lost.best.n_obs


def test_the_reasons_claim_no_more_than_was_done():
    shifted = skewed_growth(200).assign(y=lambda t: t.y - t.y.median())
    said = " ".join(reference_chart(shifted, "y", "age").reasons)
    assert "Box-Cox needs positive values, and some of y are not." in said
    chart = reference_chart(simulated_growth(), "size", "age", subject="id", families="shash")
    assert not chart.best.model.data.random
    assert "With several rows for each id, no more was tried." in " ".join(chart.reasons)
    assert "a pinch or a flare at one end, were penalised" in chart.report.methods()[0]
