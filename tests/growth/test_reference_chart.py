"""The front door for charts, their tables in the measurement's own units, and their checks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import frequentist
import heterofit
from frequentist import reference_chart
from frequentist.doors import chart as answering
from heterofit import FitWarning, GrowthCurve, InputError, datasets
from tests.support import codes, field_file, figure_texts, reference, skewed_growth, skewed_median

GAMLSS = reference("growth_gamlss.json")["sets"]


def notes_of(formula, table, **options):
    return " ".join(frequentist.fit(GrowthCurve(formula, table, **options)).notes)


@pytest.mark.parametrize("name", GAMLSS)
def test_held_out_rows_are_as_likely_as_under_gamlss(name):
    file = GAMLSS[name]["file"].rpartition("/")[2]
    table = datasets.gagurine() if name == "gagurine" else pd.read_csv(field_file(file))
    table = table if "y" in table else table.set_axis(["age", "y"], axis=1)
    held = np.arange(len(table)) % 3 == 0
    chart = reference_chart(table[~held], "y", "age", "sex" if "sex" in table else None)
    theirs = GAMLSS[name].get("mean_log_density_censored", GAMLSS[name]["mean_log_density"])
    assert chart.best.log_density(table[held]).mean() > theirs - 0.005


def test_the_call_repeats_the_choice_whatever_the_columns_are_called():
    names = {"y": "BMI {kg}", "age": "age (years)", "sex": "the sex", "w": "a weight"}
    table = skewed_growth().rename(columns=names)
    chart = reference_chart(table, *list(names.values())[:3], weights="a weight", shape="concave")
    scope = {"heterofit": heterofit, "frequentist": frequentist, "table": table}
    exec(chart.call, scope)
    assert scope["fit"].summary() == chart.best.summary()
    assert "held concave" in chart.reasons[0]
    assert "Centiles of BMI {kg}" in figure_texts(chart.best.chart())
    assert "AICc over lowest" in chart.summary()
    assert figure_texts(chart.plot())


@pytest.mark.parametrize(
    ("errors", "family"),
    [(stats.t(4), "bct"), (stats.gennorm(5, scale=1.7), "bcpe"), (stats.norm(), "bccg")],
)
def test_the_family_follows_the_tails(errors, family):
    age = np.random.default_rng(0).uniform(0, 18, 1500)
    y = skewed_median(age) * np.exp(0.1 * errors.rvs(1500, random_state=0))
    assert reference_chart({"age": age, "y": y}, "y", "age").best.model.family == family


def test_a_chart_whose_centiles_flare_beyond_the_data_says_so():
    rng = np.random.default_rng(0)
    age = np.r_[rng.uniform(0, 5, 200), 15]
    table = {"age": age, "y": rng.normal(size=201) * np.exp(0.4 * age.clip(max=5))}
    model = GrowthCurve("y ~ age", table, "smooth(age)")
    assert "centiles_flare" not in codes(frequentist.fit(model))
    wide = GrowthCurve("y ~ age", table, "age", sd_constraints=([{"sd:age": 1}], [0.4]))
    assert "centiles_flare" in codes(frequentist.fit(wide))


@pytest.mark.rates
@pytest.mark.parametrize("median", [lambda a: 10 + 4 * a, lambda a: 40 / (1 + a), skewed_median])
def test_sixty_rows_give_a_usable_chart(median):
    outside = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        age = rng.uniform(0, 18, 2060)
        table = pd.DataFrame({"age": age, "y": median(age) * rng.lognormal(0, 0.15, 2060)})
        fit, new = reference_chart(table[:60], "y", "age").best, table[60:]
        assert fit.converged
        outside.append(
            (
                fit.zscores(new[new.age.between(*table.age[:60].agg(["min", "max"]))]).abs() > 1.881
            ).mean()
        )
    assert np.mean(outside) < 0.12


def test_subjects_get_effects_that_narrow_their_next_centiles():
    chart = reference_chart(skewed_growth(subjects=0.2), "y", "age", subject="id")
    assert chart.best.estimates().loc["sd(1 | id)", "estimate"] == pytest.approx(0.2, abs=0.05)
    new, earlier = (
        {"id": ["a", "b"], "age": [9, 9]},
        {"id": ["a"] * 2, "age": [7, 8], "y": [27, 28]},
    )
    with pytest.warns(FitWarning, match="no visit of id b"):
        given = chart.best.centiles(new, [0.03, 0.5], given=earlier)
    assert_allclose(given.iloc[1], chart.best.centiles(new, [0.03, 0.5]).iloc[1])
    assert given.iloc[0, 0] > given.iloc[1, 0] + 3


def test_the_berkeley_chart_stays_with_its_data():
    table = pd.read_csv(field_file("growth_berkeley.csv"))
    chart = reference_chart(table, "y", "age", "sex", "id")
    adults = chart.best.centile_table([0.03, 0.5, 0.97], [18])
    observed = table.query("age == 18").groupby("sex").y.quantile([0.03, 0.5, 0.97]).unstack()
    assert_allclose(adults, observed, atol=3.5)
    assert not chart.notes


def test_very_many_rows_are_searched_on_a_sample(monkeypatch):
    monkeypatch.setattr(answering, "_SEARCHED_ROWS", 300)
    chart = reference_chart(skewed_growth(1000), "y", "age")
    assert chart.best.n_obs == 1000 > 2 * chart.fits[0].n_obs
    assert "then fitted to all" in chart.reasons[-1]
    assert "rest on that sample" in chart.reasons[-1]


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda t: t[:10], {}, "the table has 10"),
        (lambda t: t.assign(sex=t.sex.mask(t.index < 2, "x")), {"by": "sex"}, "sex x has 2"),
        (lambda t: t, {"by": "id"}, "80 groups"),
        (lambda t: t, {"by": "age"}, "a column of their own"),
        (lambda t: t, {"shape": "up"}, "'increasing'"),
        (lambda t: t.assign(y=3), {}, "no spread"),
        (lambda t: t.assign(w=-t.w), {"weights": "w"}, "w is negative"),
        (lambda t: t.assign(w=t.age), {"weights": "w", "subject": "id"}, "varies within"),
    ],
)
def test_bad_tables_are_named(change, options, words):
    with pytest.raises(InputError, match=words):
        reference_chart(change(skewed_growth()), "y", "age", **options)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("I(y - 20) ~ age", {"family": "bccg"}, "positive values"),
        ("y ~ age", {"skew": "age"}, "has no skew"),
        ("y ~ age + (1 | id)", {"family": "bct"}, "no random term"),
        ("y ~ smooth(age)", {"sd": "ispline(mean)"}, "cannot follow the mean"),
        ("y ~ ispline(sqrt(visit), df=12)", {}, "no data between some knots.*quantile"),
        ("I(-y) ~ ispline(age, df=2)", {}, "falls with age, .* Free it, with .*shape='free'"),
    ],
)
def test_bad_models_get_advice_that_can_be_followed(formula, options, words):
    table = skewed_growth().eval("y = y + age").assign(visit=lambda t: t.age.round())
    with pytest.raises(InputError, match=words):
        frequentist.fit(GrowthCurve(formula, table, **options))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("log(y) ~ ispline(age, shape='free')", {}),
        ("I(10 - 3 * y**-0.5) ~ smooth(age)", {}),
        ("I(1 / y) ~ ispline(age, shape='free') + (1 | id)", {"sd": "1"}),
        ("y ~ smooth(age)", {"family": "bccg"}),
        ("I(1 / y) ~ smooth(age)", {"family": "bccg"}),
    ],
)
def test_everything_comes_back_in_the_measurements_own_units(formula, options):
    fit = frequentist.fit(GrowthCurve(formula, skewed_growth(), **options))
    at, zs = {"age": [9]}, np.array([-2.0, 0.0, 1.5])
    values = fit.from_zscores(at, zs).iloc[0].to_numpy()
    assert values[1] == pytest.approx(skewed_median(9), rel=0.04)
    assert_allclose(fit.centiles(at, stats.norm.cdf(zs), scale="original").iloc[0], values)
    assert_allclose(fit.zscores({"age": [9] * 3, "y": values}, scale="original"), zs, atol=1e-6)
    power, median, spread = fit.lms_table([9]).iloc[0]
    lms = median * ((1 + power * spread * zs) ** (1 / power) if power else np.exp(spread * zs))
    assert_allclose(lms, values, rtol=1e-5)
    y = np.linspace(values[0], values[2], 201)
    mass = integrate.simpson(np.exp(fit.log_density({"age": [9] * 201, "y": y})), x=y)
    assert mass == pytest.approx(stats.norm.cdf(1.5) - stats.norm.cdf(-2), abs=1e-6)
    band = fit.centile_band(at, stats.norm.cdf(-2), scale="original").iloc[0]
    assert band.lower < band.estimate == pytest.approx(values[0])
    assert_allclose(fit.chart([0.5]).axes[0].get_ylim(), [9, 40], atol=8)


def test_tables_are_at_round_ages_and_a_chart_can_be_read_backwards():
    fit = frequentist.fit(GrowthCurve("y ~ smooth(age) * sex", skewed_growth(), family="bccg"))
    table = fit.centile_table([0.004, 0.5])
    assert (list(table.columns), table.index.names) == (["P0.4", "P50"], ["sex", "age"])
    assert list(table.loc["m"].index[:3]) == [0.5, 1, 1.5]
    crossings = fit.age_at(19, 0.5)
    assert list(crossings.query("sex == 'f'")["centile is"]) == ["rising", "falling", "rising"]
    assert_allclose(fit.predict(crossings), 19, rtol=1e-6)
    assert list(fit.age_at(99)["centile is"]) == ["always below"] * 2


@pytest.mark.parametrize(("unit", "first"), [(1, [0, 1, 2, 3]), (0.01, [0, 0.5, 1, 1.5])])
def test_a_table_is_finer_where_ages_crowd_but_no_finer_than_they_were_recorded(unit, first):
    rng = np.random.default_rng(0)
    age = unit * np.floor(np.r_[rng.uniform(0, 80, 800), rng.uniform(0, 4, 400)] / unit)
    fit = frequentist.fit(GrowthCurve("y ~ age", {"age": age, "y": rng.normal(age)}, sd="1"))
    ages = list(fit.centile_table([0.5]).index)
    assert (ages[:4], ages[-2:]) == (first, [76, 78])


def test_a_table_that_the_lms_formula_would_misread_says_so():
    rng = np.random.default_rng(0)
    y = np.sqrt(stats.truncnorm(-1.2, 9, 1.2).rvs(3000, random_state=rng))
    fit = frequentist.fit(GrowthCurve("y ~ age", {"age": rng.random(3000), "y": y}, family="bccg"))
    with pytest.warns(FitWarning, match="cut off"):
        table = fit.lms_table([0.5])
    assert table.cut_off.item() == pytest.approx(stats.norm.cdf(-1.2), abs=0.05)
    assert fit.predict({"age": [0.5]}).item() == pytest.approx(np.median(y), abs=0.02)


def test_a_fit_that_cuts_off_half_its_family_is_degenerate():
    rng = np.random.default_rng(0)
    table = {"age": rng.random(300), "y": np.sqrt(stats.truncnorm(-0.8, 9, 0.8).rvs(300, rng))}
    fit = frequentist.fit(GrowthCurve("y ~ age", table, family="bct", skew="age", tails="age"))
    assert fit.degenerate
    assert "skew_degenerate" in codes(fit)


def test_cross_validation_compares_a_measurement_with_its_logarithm():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.uniform(0, 5, 90)})
    table["y"] = rng.lognormal(table.age / 2, 0.5)
    models = [GrowthCurve(f"{y} ~ age", table, "1") for y in ("y", "log(y)")]
    with pytest.raises(InputError, match="criterion='cv'"):
        frequentist.select(models)
    chosen = frequentist.select(models, criterion="cv", folds=90)
    expected = 0.0
    for k in range(90):
        rest = table.drop(k)
        line = np.polynomial.Polynomial.fit(rest.age, np.log(rest.y), 1)
        sd = (np.log(rest.y) - line(rest.age)).std(ddof=0)
        expected -= 2 * stats.lognorm(sd, scale=np.exp(line(table.age[k]))).logpdf(table.y[k])
    assert chosen.best is chosen.fits[1]
    assert chosen.table.cv[1] == pytest.approx(expected)
    assert chosen.table.loglik[1] == pytest.approx(chosen.best.log_density().sum())
    with pytest.raises(InputError, match="what they measure"):
        frequentist.select([models[0], GrowthCurve("age ~ y", table, "1")], criterion="cv")


def test_select_varies_the_family_of_either_kind_of_model():
    table = skewed_growth(1500)
    assert frequentist.select(GrowthCurve("y ~ smooth(age)", table)).best.model.family == "bccg"
    papers = GrowthCurve("y ~ ispline(age, shape='free')", table)
    assert frequentist.select(papers, family=["normal", "bccg"]).best.model.family == "bccg"


def adults(rows=4000, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.uniform(20, 60, rows), "sex": rng.choice(["f", "m"], rows)})
    return table.assign(noise=rng.normal(size=rows), male=table.sex == "m")


def test_the_check_looks_at_each_group_and_its_advice_mends_the_chart():
    table = adults().eval("y = 50 + age + (3 + 3 * male) * noise")
    said = notes_of("y ~ ispline(age) * sex", table, sd="ispline(age)")
    assert "too wide where sex is f" in said
    assert "sd='smooth(age) * sex'" in said
    assert not notes_of("y ~ ispline(age) * sex", table, sd="smooth(age) * sex")
    crossing = table.eval("y = 50 + age + (0.4 * male - 0.2) * (age - 40) + 3 * noise")
    assert "misses the data: where sex is" in notes_of("y ~ ispline(age) + sex", crossing)


def test_the_check_sees_tails_that_are_wrong_in_opposite_ways_at_the_two_ends():
    table = adults(6000)
    skew = (table.age - 40) / 50
    table["y"] = 50 + table.noise + skew * (table.noise**2 - 1) / 2
    assert "of the measurements where age is" in notes_of("y ~ age", table, sd="1")


def test_the_check_sees_impossible_centiles_a_ceiling_and_an_unidentified_sd():
    table = adults(400)
    assert "3rd centile is zero or less" in notes_of("y ~ age", table.assign(y=np.exp(table.noise)))
    capped = table.assign(y=np.minimum(50 + table.noise, 51))
    assert "has a ceiling" in notes_of("y ~ age", capped, sd="1")
    visits = table.assign(age=np.resize([1.5, 6, 12], 400)).eval("y = age + (1 + age / 6) * noise")
    assert "sd='ispline(mean, df=2, degree=1)'" in notes_of("y ~ ispline(age, df=2)", visits)
    assert not notes_of("y ~ ispline(age, df=2)", visits, sd="ispline(mean, df=2, degree=1)")


@pytest.mark.rates
def test_the_check_sees_most_pinched_ends_and_few_sound_ones():
    warned = {True: [], False: []}
    for seed in range(150):
        rng = np.random.default_rng(seed)
        age = rng.uniform(0, 18, 60)
        table = {"age": age, "y": 10 + 4 * age + (1 + 0.4 * age) * rng.normal(size=60)}
        fit, at = frequentist.fit(GrowthCurve("y ~ ispline(age)", table)), age.min()
        ends = fit.centiles({"age": [at]}, [0.03, 0.97]).iloc[0]
        outside = 1 - np.ptp(stats.norm(10 + 4 * at, 1 + 0.4 * at).cdf(ends))
        if not 0.12 < outside < 0.5:  # it should be 0.06
            warned[bool(outside > 0.3)].append("centiles_pinched" in codes(fit))
    assert np.mean(warned[True]) > 0.7
    assert np.mean(warned[False]) <= 0.05


@pytest.mark.rates
@pytest.mark.parametrize("options", [{}, {"subjects": 0.1}])
def test_sound_charts_are_seldom_doubted(options):
    formula = "y ~ smooth(age) * sex" + " + (1 | id)" * bool(options)
    doubted = [
        bool(
            notes_of(
                formula,
                skewed_growth(1000, seed=seed, **options),
                sd="age",
                family="bccg",
                weights="w",
            )
        )
        for seed in range(40)
    ]
    assert sum(doubted) <= 2


def test_the_headline_gives_the_range_of_a_humped_sd():
    table = adults(2000).eval("y = age + (1 + 3 * sin((age - 20) * 3.1416 / 40)) * noise")
    for sd in ("ispline(age, shape='free')", "smooth(age)"):
        words = " ".join(frequentist.fit(GrowthCurve("y ~ age", table, sd)).summary().split())
        highest = words.partition("ranges from")[2].partition(" to ")[2].split()[0]
        assert float(highest.rstrip(".,")) == pytest.approx(4, abs=0.3)


def test_worms_and_the_qq_plot_respect_the_weights():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.uniform(0, 9, 9000), "y": rng.normal(size=9000)})
    table = table[(table.y > 0) | (rng.random(9000) < 0.2)].assign(w=lambda t: 1 + 4 * (t.y < 0))
    fit = frequentist.fit(GrowthCurve("y ~ smooth(age)", table, weights="w"))
    expected, found = fit.plot("qq").axes[0].lines[0].get_data()
    assert np.abs(found - expected)[np.abs(expected) < 1.5].max() < 0.15
    assert all(abs(np.median(axes.lines[0].get_ydata())) < 0.25 for axes in fit.plot("worm").axes)
