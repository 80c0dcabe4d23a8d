"""Errors that are not normal, and values beyond a limit: the likelihood, and the test."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import bayesmodels
import comparisons
import frequentist
from bayesmodels.variance import scatter
from comparisons.variance.ring_study import front_door, generate_ring_test, posterior
from frequentist import ring_test
from frequentist.variance.scatter import ExactScatter, _log_cdf
from heterofit import InputError, VarianceClusters, read_table
from heterofit.variance.integrals import Integrals
from heterofit.variance.permutation import Distances
from tests.support import codes, finding
from tests.variance.rings import CELLS, flat, simulated_ring

ONE = "y ~ 1 + (1 | lab)"
PLAIN = "y ~ x + C(material) + (1 | lab)"
COLUMNS = "y", "lab", "material"


def heavy(sds=(1,) * 8, df=4, seed=0, **design):
    """With t errors of these SDs, and materials that lie close together."""
    table = simulated_ring([0] * len(sds), **design, seed=seed)
    errors = np.random.default_rng(seed).standard_t(df, len(table)) * np.sqrt(1 - 2 / df)
    sd = np.take(sds, table.lab.str[1:].astype(int) - 1)
    return table.assign(y=table.y - 40 * table.material + 20 + sd * errors)


def alike(model):
    return frequentist.fit(model, groups=dict.fromkeys(model.units, 1))


def density(df, sd):
    return stats.norm(scale=sd) if df is None else stats.t(df, scale=sd * np.sqrt(1 - 2 / df))


def test_both_engines_integrate_out_a_blocks_level_as_a_fine_grid_does():
    sets = [[0, 0.7], [0, 40], [0.2, 1.1, -0.6], [0, 0.3, 500], [0, 0.5, 9, 9.2], np.sin(range(12))]
    sets += list(np.random.default_rng(0).standard_normal((10, 3)))
    table = pd.DataFrame(
        {"lab": np.repeat(range(16), [*map(len, sets)]), "y": np.concatenate(sets)}
    )
    data = VarianceClusters(ONE, table, errors="t", resolution=1e-9).data
    tables = scatter.tables(data)
    for df, sd in ((3.5, 1.3), (9.0, 0.8)):
        law, logs = density(df, sd), np.full(16, 2 * np.log(sd))
        grids = [
            np.unique(np.add.outer(own, np.sinh(np.linspace(-9, 9, 3001)) / 50)) for own in sets
        ]
        expected = [
            -2 * np.log(integrate.trapezoid(law.pdf(np.subtract.outer(own, m)).prod(axis=0), m))
            for own, m in zip(sets, grids, strict=True)
        ]
        exact = ExactScatter(Integrals.of(data), 0.0)
        assert_allclose(exact.deviance(logs, 1 / df), expected, atol=0.01)
        tabled = scatter.excess(tables, logs[:, None], np.array([df]), np)[:, 0]
        assert_allclose(
            tabled + exact.normal_deviance(logs), exact.deviance(logs, 1 / df), atol=1e-6
        )


def test_the_interpolated_t_distribution_is_scipys():
    z = np.sinh(np.random.default_rng(0).uniform(-6, 6, (1000, 40)))
    for df in (3.0, 37.5):
        assert_allclose(_log_cdf(df, z), stats.t.logcdf(z, df), atol=1e-9)


def test_a_censored_fit_is_near_the_maximum_of_the_whole_likelihood():
    table = simulated_ring([1] * 40, 1, replicates=4)
    fit = alike(VarianceClusters(ONE, table, limits=(38.5, None)))
    y, z = table.y.to_numpy().reshape(40, 4, 1), np.linspace(-6, 6, 241)

    def loglik(mean, between, sd):
        gaps = (np.maximum(y, 38.5) - mean - between * z) / sd
        each = np.where(y <= 38.5, stats.norm.cdf(gaps), stats.norm.pdf(gaps) / sd)
        return np.log(integrate.trapezoid(each.prod(axis=1) * stats.norm.pdf(z), z)).sum()

    ours = fit.estimates()["estimate"].to_numpy()[:3]
    best = optimize.minimize(lambda p: -loglik(*p), ours)
    assert 0.15 < (y <= 38.5).mean() < 0.4
    assert_allclose(ours, best.x, atol=0.06)
    assert fit.loglik == pytest.approx(loglik(*ours), abs=0.2)


def test_with_a_quarter_censored_the_mean_and_the_sds_are_recovered():
    table = simulated_ring([1] * 500, 1, effects=(1, 0, 0))
    table["y"] -= 37
    limit = table.y.quantile(0.25)
    typed = table.assign(y=table.y.astype(object).mask(table.y <= limit, f"<{limit}"))
    columns = ["mean", "s_r", "s_R"]
    whole, ring = ring_test(table, "y", "lab"), ring_test(typed, "y", "lab", errors="normal")
    assert_allclose(ring.precision()[columns], whole.precision()[columns], rtol=0.03)
    of_means = np.sqrt(1 + 1 / 3)  # as replicates_only has it
    assert_allclose(ring.best.estimates()["estimate"][:3], [3, of_means, 1], rtol=0.07)
    declared = ring_test(table, "y", "lab", limits=(limit, None), errors="normal")
    assert declared.best.loglik == pytest.approx(ring.best.loglik)
    assert ring.precision()["censored"].item() == 375 and ring.best.n_groups == 1


def test_an_upper_limit_is_a_lower_one_of_the_negative():
    table = heavy()
    below, above, turned = (
        alike(VarianceClusters(formula, table.assign(y=sign * table.y), limits=limits))
        for formula, sign, limits in (
            (CELLS, 1, (19, None)),
            (CELLS, -1, (None, -19)),
            (f"I(-y){CELLS[1:]}", 1, (19, None)),
        )
    )
    assert [above.loglik, turned.loglik] == pytest.approx([below.loglik] * 2)


def test_t_errors_recover_the_sds_and_the_tails():
    table = heavy([1] * 20 + [3] * 10, df=5, replicates=20)
    fit = frequentist.fit(VarianceClusters(CELLS, table, errors="t"), "calibrated")
    assert list(fit.labels) == [1] * 20 + [2] * 10
    assert_allclose(fit.group_sd()["estimate"], [1, 3], rtol=0.08)
    assert fit.estimates().loc["error_df", "lower"] < 5 < fit.estimates().loc["error_df", "upper"]
    assert fit.draws(50)["error_df"].between(3, 100).all()


def test_select_compares_normal_errors_with_t():
    model = VarianceClusters(CELLS, heavy(df=3, replicates=10))
    chosen = frequentist.select(model, errors=["normal", "t"], method="icl", groups=1)
    assert "error_df" in chosen.best.estimates().index


def test_a_gross_slip_moves_neither_the_groups_nor_the_coefficients():
    table = heavy(df=30, replicates=5)
    slipped = table.assign(y=table.y.mask(table.index == 7, 2000.0))
    sound, fit = (
        frequentist.fit(VarianceClusters(PLAIN, t, errors="t"), "icl") for t in (table, slipped)
    )
    assert fit.converged and fit.n_groups == 1
    gaps = (fit.estimates() - sound.estimates())["estimate"] / sound.estimates()["se"]
    assert gaps[:4].abs().max() < 1
    assert finding(fit, "stray_values").facts["rows"] == [7]


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (PLAIN, {"errors": "t", "limits": (18, 23)}),
        (CELLS, {"limits": (19, None), "scale": "C(material)", "relative": True}),
    ],
)
def test_the_engines_agree(formula, options):
    fit = frequentist.fit(VarianceClusters(formula, heavy([1, 1, 1, 4]), **options), "icl")
    assert comparisons.crosscheck(fit).difference < 1e-6


def test_rows_names_and_units_do_not_matter():
    table = heavy([1] * 7 + [4], kept=0.9)
    other = table.assign(y=1e6 + 1e3 * table.y, lab="z" + table.lab.str[::-1]).sample(
        frac=1, random_state=1
    )
    first, second = (
        frequentist.fit(VarianceClusters(CELLS, t, errors="t", limits=(low, None)), "calibrated")
        for t, low in ((table, 17.5), (other, 1e6 + 17.5e3))
    )
    assert_allclose(1e3 * first.group_sd(), second.group_sd(), rtol=1e-3)
    assert first.homogeneity().table.equals(second.homogeneity().table)


@pytest.mark.slow
def test_the_posterior_of_t_errors_with_limits_is_whole(tmp_path):
    model = VarianceClusters(
        CELLS, heavy([1] * 5 + [5], replicates=5), errors="t", limits=(17, None)
    )
    fit, posterior = (
        frequentist.fit(model, "calibrated"),
        bayesmodels.fit(model, chains=2, draws=600),
    )
    comparison = comparisons.compare(fit, posterior)
    assert comparison.agreement.ari == 1 and comparison.table["inside"].all()
    assert posterior.posterior_predictive(20).min(axis=None) == 17
    assert posterior.loo().elpd == pytest.approx(fit.loglik, abs=15)
    assert np.isfinite(posterior.loo(leave_out="lab").elpd)
    assert posterior.kfold(2).elpd == pytest.approx(posterior.loo().elpd, abs=20)
    assert "MixedT" in repr(bayesmodels.build(model))
    posterior.save(tmp_path / "posterior")
    assert bayesmodels.load(tmp_path / "posterior").estimates().equals(posterior.estimates())


def test_a_bootstrap_censors_its_own_data():
    model = VarianceClusters(ONE, heavy(materials=1, replicates=8), limits=(19, None))
    y = model.data.simulate(
        alike(model).inference.parameters, np.zeros(8), np.random.default_rng(0)
    )
    assert y.min() == 19 and list(model.data.simulated(y).side) == list(-1 * (y == 19))
    assert alike(model).bootstrap(5).estimates()["se"].gt(0).all()


def test_limits_are_read_in_any_notation():
    text = "lab;y\nA;<0,8\nA;1,5\nA;NA\nA;2,5\nB;≥ 3,5\nB;1,25\nB;n.d.\nB;2\n"
    data = VarianceClusters(ONE, read_table(io.StringIO(text)), limits=(0.5, None)).data
    assert list(data.y) == [0.8, 1.5, 2.5, 3.5, 1.25, 0.5, 2]
    assert list(data.side) == [-1, 0, 0, 1, 0, -1, 0]


@pytest.mark.parametrize(
    ("options", "fitting", "words"),
    [
        ({"limits": 0.8}, {}, "a lower and an upper"),
        ({"limits": (2, 1)}, {}, "must be below"),
        ({"limits": (99, None)}, {}, "within the limits"),
        ({"errors": "cauchy"}, {}, "errors"),
        ({"errors": "t", "scale": "x"}, {}, "leaves none"),
        ({"errors": "t"}, {"method": "calibrated", "test": "simulation"}, "needs normal errors"),
        ({}, {"method": "icl", "test": "permutation"}, "belongs to method 'calibrated'"),
    ],
)
def test_bad_options_are_named(options, fitting, words):
    with pytest.raises(InputError, match=words):
        frequentist.fit(VarianceClusters(CELLS, heavy(), **options), **fitting)


def test_what_is_wholly_beyond_a_limit_is_not_judged():
    table = simulated_ring(effects=(1, 0, 0))
    table.loc[table.lab == "L2", "y"] -= 60
    ring = ring_test(table, *COLUMNS, limits=(70, None))
    assert finding(ring, "materials_unmeasured").facts["materials"] == [1]
    assert finding(ring, "labs_unmeasured").facts["labs"] == ["L2"]
    assert list(ring.scores().xs("L2", level="lab")["signal"]) == ["action"] * 2
    assert (
        comparisons.analyse(ring, "frequentist").report.files()["verdicts"].loc["L2", "scatter"]
        == "not judged"
    )


@pytest.mark.parametrize("typed", [0.0, 1.0, 2.0])
def test_zeros_and_halves_of_a_limit_are_noticed(typed):
    table = simulated_ring(materials=1, replicates=10)
    table["y"] = (table.y - 37).mask(table.y < 39, typed).round(2)
    limit, _ = finding(ring_test(table, "y", "lab"), "values_substituted").remedy.options["limits"]
    assert typed <= limit < table.y[table.y > 2].min() + 1e-9


@pytest.mark.rates
@pytest.mark.parametrize(("shape", "materials"), [("10x3", 5), ("8x12", 1)])
@pytest.mark.parametrize(
    ("errors", "feature"),
    [("t3", "unequal"), ("failing", "plain"), ("censored", "unequal"), ("normal", "rounding")],
)
def test_the_permutation_test_keeps_its_level(shape, materials, errors, feature):
    def p_value(seed):
        condition = {"shape": shape, "materials": materials, "feature": feature, "ratio": 1}
        table, _ = generate_ring_test(condition | {"errors": errors}, np.random.default_rng(seed))
        formula = CELLS if materials > 1 else ONE
        return Distances.of(VarianceClusters(f"value{formula[1:]}", table).data).p_value(seed)

    p_values = np.array([p_value(seed) for seed in range(150)])
    assert stats.binomtest(int((p_values <= 0.05).sum()), 150, 0.05, "greater").pvalue > 0.01
    assert p_values.min() < 0.2


@pytest.mark.rates
def test_the_new_warnings_seldom_fire_on_sound_data():
    new = {"errors_not_normal", "values_substituted", "groups_may_be_slips"}
    tables = [simulated_ring(seed=seed).round({"y": seed % 3}) for seed in range(150)]
    fired = [codes(frequentist.fit(VarianceClusters(CELLS, t), "calibrated")) for t in tables]
    assert all(np.mean([code in own for own in fired]) <= 0.05 for code in new)


def test_explicit_methods_keep_their_test_and_warn():
    tables = (heavy([1] * 12, 3, seed, materials=1, replicates=20) for seed in range(6))
    models = [VarianceClusters(ONE, table) for table in tables]
    split = [fit for model in models if (fit := frequentist.fit(model, "calibrated")).n_groups > 1]
    assert len(split) >= 3 and "test" not in split[0].inference.settings
    assert all({"errors_not_normal", "groups_may_be_slips"} & set(codes(fit)) for fit in split)
    assert (
        sum(frequentist.fit(m, "calibrated", test="permutation").n_groups > 1 for m in models) <= 1
    )


def test_each_further_split_needs_the_test():
    table = simulated_ring([1] * 9 + [30], 1, replicates=20)
    model = VarianceClusters(ONE, table.assign(y=table.y + 25 * (table.index == 0)))
    assert frequentist.fit(model, "calibrated").labels["L1"] > 1
    assert list(frequentist.fit(model, "calibrated", test="permutation").labels) == [1] * 9 + [2]


def test_duplicates_of_one_material_give_a_suspicion_with_its_values():
    table = simulated_ring([1] * 10, 1, replicates=2)
    table.loc[4:5, "y"] = [28.5, 51.25]
    ring = ring_test(table, "y", "lab")
    facts = finding(ring, "lab_suspected").facts
    assert ring.best.n_groups == 1 and "28.5, 51.25" in flat(ring.summary())
    assert (facts["labs"], facts["rows"]) == (["L3"], [4, 5])


def test_the_front_door_takes_t_errors_only_where_they_are_called_for():
    def chosen(df):
        rings = (ring_test(heavy(df=df, seed=seed, replicates=10), *COLUMNS) for seed in range(5))
        return sum(ring.best.model.data.errors == "t" for ring in rings)

    assert chosen(3) == 5 and chosen(1000) <= 1


def test_means_that_agree_too_well_are_not_taken_for_tails():
    table = simulated_ring([1] * 8, 3, replicates=4, effects=(0, 0, 0))
    cells = table.groupby(["lab", "material"])["y"].transform("mean")
    table["y"] += 0.8 * (table.groupby("material")["y"].transform("mean") - cells)
    assert "The errors are taken as normal." in " ".join(ring_test(table, *COLUMNS).reasons)


def test_tails_that_only_a_large_table_shows_are_not_called_heavy():
    errors = stats.t.ppf((np.arange(10_000) + 0.5) / 10_000, 70)
    table = pd.DataFrame({"lab": np.repeat(np.arange(4), 10_000), "y": np.tile(errors, 4)})
    table["y"] += table["lab"]
    fit, heavier = (ring_test(table, "y", "lab", errors=own).best for own in (None, "t"))
    assert heavier.loglik - fit.loglik > 1 and fit.model.data.errors == "normal"


@pytest.mark.parametrize("method", [front_door, posterior])
def test_the_study_counts_a_ring_whose_replicates_all_tie_as_not_split(method):
    table = pd.DataFrame({"lab": np.arange(12) // 2, "material": 1})
    outcome = method(table.assign(value=50.0 + table["lab"]), seed=0)
    assert not outcome.values["split"]


def test_censoring_alone_is_taken_neither_for_tails_nor_for_a_poor_lab():
    condition = {"shape": "10x3", "materials": 5, "feature": "plain", "ratio": 1}
    tables = (
        generate_ring_test(condition | {"errors": "censored"}, np.random.default_rng(seed))[0]
        for seed in range(12)
    )
    fits = [ring_test(table, "value", "lab", "material").best for table in tables]
    assert sum(fit.model.data.errors == "t" for fit in fits) <= 1
    assert sum(not fit.cochran().passed for fit in fits) <= 1


def test_values_below_a_limit_add_nothing_to_a_labs_variance_without_its_df():
    table = simulated_ring([1] * 6, 2, replicates=3, effects=(0, 0, 0))
    table = table.assign(y=table.y.astype(object))
    table.loc[[0, 1], "y"] = "<5"
    shares = [
        alike(VarianceClusters(CELLS, own)).cochran().table["share"]
        for own in (table, table.iloc[3:])
    ]
    assert_allclose(*shares, rtol=1e-6)


@pytest.mark.parametrize(
    "values", [[10.3, 9.8, 7.1, 7.0], [10.3, 7.2, 7.1, 7.0], [10.3, 9.8, 10, 7]]
)
def test_a_slip_is_told_from_the_sound_values_beside_it(values):
    table = simulated_ring([0.15] * 3, 1, 20, 4, effects=(0, 0, 0))
    table["y"] -= 30
    table.loc[96:99, "y"] = values
    named = finding(ring_test(table, "y", "lab", day="day").best, "stray_values").facts["values"]
    assert named == [value for value in values if value < 8]
