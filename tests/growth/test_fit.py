import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import frequentist
from heterofit import FitWarning, GrowthCurve, InputError, datasets, read_table
from heterofit.numerics.splines import SHAPES
from tests.support import assert_shape, chick_model, field_file, figure_texts, simulated_growth

CURVE = "size ~ cspline(age, shape='increasing concave')"
both_methods = pytest.mark.parametrize("method", ["irls", "ml"])
every_shape = pytest.mark.parametrize(
    ("kind", "shape"), [(k, s) for k in SHAPES for s in SHAPES[k]]
)


@pytest.fixture(scope="module")
def chicks():
    return frequentist.fit(chick_model("conditional_mean"))


def wavy(seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 10, 300)
    return pd.DataFrame({"x": x, "y": np.sin(x) + (1.1 + np.cos(x)) * rng.normal(0, 0.3, 300)})


@both_methods
@every_shape
def test_every_shape_holds_even_against_the_data(kind, shape, method):
    term = f"{kind}(x, df=6, shape='{shape}')"
    fit = frequentist.fit(GrowthCurve(f"y ~ {term}", wavy(), term), method)
    assert_shape(fit.predict({"x": np.linspace(-3, 13, 400)}), shape)
    sd = fit.sd_band()["estimate"]
    assert_shape(sd, shape)
    assert sd.min() > 0
    assert fit.converged
    assert shape == "free" or "constraint binds" in " ".join(fit.summary().split())


def test_a_shape_holds_at_every_level_of_an_interaction():
    data = pd.concat(
        [
            wavy(k).assign(g=name, y=lambda t, k=k: t.y + (1 - k) * t.x)
            for k, name in enumerate("abc")
        ]
    )
    fit = frequentist.fit(GrowthCurve("y ~ ispline(x) * g", data, "1"))
    rises = [np.diff(fit.predict({"x": np.linspace(0.1, 9.9, 50), "g": name})) for name in "abc"]
    assert np.min(rises) > -1e-9
    assert rises[0].sum() > 8
    assert rises[2].sum() < 1e-6


@both_methods
def test_users_constraints(method):
    data = simulated_growth()
    model = GrowthCurve(
        "size ~ age + sex + (1 | id)",
        data,
        "ispline(age, df=2)",
        constraints=([{"age": -1}, {"sex[m]": 1}], [-0.9, 0.5]),
        sd_constraints=([-1, -1, -1], -0.3),
    )
    fit = frequentist.fit(model, method)
    assert_allclose(fit.estimates()["estimate"][["age", "sex[m]"]], [0.9, 0.5])
    assert fit.sd_band()["estimate"].max() == pytest.approx(0.3)
    assert fit.converged
    assert "row 1 of sd_constraints" in " ".join(fit.summary().split())
    with pytest.raises(InputError, match="contradict"):
        frequentist.fit(GrowthCurve("size ~ age", data, constraints=([[0, 1], [0, -1]], [2, -1])))


@both_methods
@pytest.mark.parametrize("index", ["mean", "conditional_mean", "age"])
def test_order_ids_and_units_change_only_the_units(method, index):
    data = simulated_growth(effects=(0.4, 0.2))
    changed = data.sample(frac=1, random_state=0).assign(
        id=lambda t: "S" + (99 - 2 * t.id).astype(str),
        size=lambda t: 1e6 * t["size"] + 1e6,
        age=lambda t: t.age + 1e6,
        unused=np.nan,
    )
    formula, sd = f"{CURVE} + (1 + age | id)", f"ispline({index}, df=3)"
    first, second = (frequentist.fit(GrowthCurve(formula, t, sd), method) for t in (data, changed))
    assert second.loglik + 240 * np.log(1e6) == pytest.approx(first.loglik, abs=2e-3)
    assert_allclose(second.zscores().sort_index(), first.zscores(), atol=3e-3)


def test_a_richer_nested_model_never_scores_lower_under_ml():
    data = simulated_growth()
    sds = ["1", "ispline(mean, df=2)", "ispline(mean, df=3)", "ispline(mean, df=5)"]
    values = [
        frequentist.fit(GrowthCurve(f"{CURVE} + (1 | id)", data, sd), "ml").loglik for sd in sds
    ]
    assert np.diff(values).min() > -1e-5


def test_cycling_is_detected_and_damped():
    fits = []
    for seed in range(60):
        data = simulated_growth(12, 4, seed=seed)
        fits.append(
            frequentist.fit(GrowthCurve("size ~ age + (1 | id)", data, "ispline(mean, df=7)"))
        )
    damped = [fit for fit in fits if fit.inference.estimate.damped and fit.converged]
    assert damped
    assert "damped" in damped[0].summary()


def test_a_degenerate_fit_warns_and_never_wins():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.r_[0, rng.uniform(5, 10, 40)]})
    data["y"] = data.x + rng.normal(size=41)
    model = GrowthCurve("y ~ x", data, "ispline(x, df=3)")
    with pytest.warns(FitWarning, match="degenerate"):
        fit = frequentist.fit(model)
    assert fit.sd_band()["estimate"].min() > 0.9e-4 * np.std(data.y - data.x)
    chosen = frequentist.select(model, sd=["1", model.sd])
    assert chosen.table["bic"].idxmin() == 1
    assert chosen.best.model.sd == "1"


def test_select_over_df_degree_and_index():
    chosen = frequentist.select(
        chick_model("mean"), df=[1, 3, 9], degree=[0, 1], index=["mean", "conditional_mean", "Time"]
    )
    assert len(chosen.table) == 18
    assert chosen.table["note"].str.contains("at least 2").sum() == 3
    assert chosen.best.bic == chosen.table["bic"][chosen.table["note"] == ""].min()
    row = chosen.table.query("df == 9 and degree == 1 and index == 'conditional_mean'")
    assert row["loglik"].item() == pytest.approx(-2163.24, abs=0.1)
    assert "BIC" in figure_texts(chosen.plot())
    sizes = frequentist.select(chick_model(None), mean_df=[2, 3], criterion="aic").table
    assert list(sizes["parameters"]) == [14, 18]


def test_criteria_of_different_data_are_refused():
    data = simulated_growth()
    model = GrowthCurve("size ~ age", data.assign(gappy=data.age.mask(data.index == 0) ** 2))
    with pytest.raises(InputError, match="different rows"):
        frequentist.select(model, formula=["size ~ age", "size ~ age + gappy"])
    with pytest.raises(InputError, match="differently transformed"):
        frequentist.select([frequentist.fit(model), GrowthCurve("log(size) ~ age", data)])


def test_conditional_centiles_match_simulation(chicks):
    new, probs = pd.DataFrame({"Time": [2, 12, 21], "Diet": 3}), [0.03, 0.5, 0.97]
    rng, curves = np.random.default_rng(0), chicks.inference.estimate.curves
    slopes = curves.root[0, 0, 0] * rng.standard_normal((400_000, 1))
    level = chicks.predict(new).to_numpy() + slopes * new.Time.to_numpy()
    simulated = rng.normal(level, curves.sd(level[None])[0])
    centiles = chicks.centiles(new, probs)
    for p in probs:
        assert_allclose((simulated < centiles[p].to_numpy()).mean(axis=0), p, atol=0.003)
        assert_allclose(
            chicks.zscores(new.assign(weight=centiles[p])), stats.norm.ppf(p), atol=1e-7
        )
    low, middle, high = centiles.iloc[2]
    assert high - middle > 1.2 * (middle - low)
    assert np.isfinite(chicks.zscores(new.assign(weight=[-1e4, 1e4, 1e5]))).all()


def test_one_row_equals_the_batch_and_gaps_stay_aligned(chicks):
    new = datasets.chickweight().iloc[100:106].astype({"Time": float})
    new.loc[102, "Time"] = np.nan
    for method in (chicks.predict, chicks.zscores, chicks.centiles, chicks.mean_band):
        with pytest.warns(FitWarning, match="row 102"):
            batch = method(new)
        assert_allclose(method(new.loc[[104]]), batch.loc[[104]], rtol=1e-9)
        assert batch.loc[[102]].isna().to_numpy().all()


def test_population_known_and_new_subjects_differ(chicks):
    row = {"Time": 20, "Diet": 1, "Chick": 7}
    effect = chicks.random_effects().loc[7, "Time"]
    assert (chicks.predict(row, "known") - chicks.predict(row)).item() == pytest.approx(20 * effect)
    widths = [np.ptp(chicks.centiles(row, subject=s).to_numpy()) for s in ("population", "new")]
    assert widths[1] > 2 * widths[0]
    with pytest.raises(InputError, match=r"Chick 24 .* subject='new'"):
        chicks.predict(row | {"Chick": 24}, "known")
    with pytest.raises(InputError, match=r"has 9, a level of C\(Diet\)"):
        chicks.predict(row | {"Diet": 9})


def test_beyond_the_range_there_is_a_rule_and_a_warning(chicks):
    with pytest.warns(FitWarning, match="Time is outside the fitted range, 0 to 21.*end value"):
        means = chicks.predict({"Time": [21, 30], "Diet": [1, 1]})
    assert means[0] == means[1]


def test_coverage_counts_the_rows_below_each_centile(chicks):
    below = chicks.centiles().gt(chicks.model.data.y, axis=0).mean()
    assert_allclose(chicks.coverage()["observed"], below)


@pytest.mark.rates
@both_methods
def test_bootstrap_bands_are_near_the_model_based_ones(method):
    model = GrowthCurve(
        "size ~ sqrt(age + 0.5) + (1 | id)", simulated_growth(150), "ispline(mean, df=2)"
    )
    fit, new = frequentist.fit(model, method), {"age": [0.5, 2.0, 3.5]}
    boot = fit.bootstrap(200, seed=1, jobs=2)
    assert "model-based" in fit.summary()
    assert "parametric bootstrap" in " ".join(boot.summary().split())
    for band in (
        lambda f: f.mean_band(new),
        lambda f: f.sd_band([6.0, 7.0]),
        lambda f: f.centile_band(new, 0.97),
    ):
        assert_allclose(band(boot)["estimate"], band(fit)["estimate"])
        ratios = band(boot)["se"] / band(fit)["se"]
        assert ratios.min() > 0.75
        # The information bounds the reweighting's errors for the SD from below only.
        assert ratios.max() < 1.25 or (method == "irls" and ratios.index.name == "mean")
    assert_frame_equal(fit.bootstrap(40, jobs=1).estimates(), fit.bootstrap(40, jobs=2).estimates())


def test_a_good_chart_raises_no_doubt_and_bad_ones_say_what_is_wrong():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(0, 1, 3000), rng.normal(size=3000)

    def notes(y, sd="1"):
        return " ".join(frequentist.fit(GrowthCurve("y ~ x", {"x": x, "y": y}, sd)).notes)

    assert notes(x + (0.1 + x) * noise, "ispline(x)") == ""
    assert "misses the data" in notes(6 * x**3 + noise)
    assert "centiles are too" in notes(x + (0.1 + x) * noise)
    assert "skewed" in notes(x + np.exp(noise / 2))


def test_every_plot_draws(chicks):
    texts = {kind: figure_texts(chicks.plot(kind), laid_out=True) for kind in chicks.report.plots()}
    assert {"Diet 1", "Diet 4", " 97"} <= set(texts["chart"])
    flat = frequentist.fit(GrowthCurve("size ~ sex", simulated_growth(), "1"))
    assert "sex m" in [figure_texts(flat.plot(kind)) for kind in flat.report.plots()][0]  # noqa: RUF015


def test_soybeans_dip_at_the_end_so_the_constraint_binds():
    data = read_table(field_file("growth_soybean.csv"))
    fit = frequentist.fit(
        GrowthCurve("leaf_weight_g ~ ispline(days, df=9) + (0 + days | plot)", data)
    )
    assert_shape(fit.predict({"days": np.linspace(14, 84, 100)}), "increasing")
    assert "binds for ispline(days) increasing" in " ".join(fit.summary().split())


@pytest.mark.parametrize(
    "sd", ["1", "ispline(age)", "ispline(mean)", "cspline(conditional_mean, shape='convex')"]
)
def test_refits_in_a_batch_equal_refits_one_by_one(sd):
    refitter = frequentist.fit(
        GrowthCurve(f"{CURVE} + (1 | id)", simulated_growth(), sd)
    ).inference.refitter()
    batch = refitter([np.random.default_rng(seed) for seed in range(4)])
    assert len(batch.converged) == 4
    for seed, converged in enumerate(batch.converged):
        values = {name: rows[seed] for name, rows in batch.values.items()}
        expected, also_converged = refitter.alone(np.random.default_rng(seed))
        assert (list(values), converged) == (list(expected), also_converged)
        for name in values:
            assert_allclose(values[name], expected[name], rtol=1e-4, atol=1e-6)
