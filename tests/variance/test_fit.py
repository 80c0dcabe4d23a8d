import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import frequentist
from comparisons import agreement
from heterofit import FitWarning, InputError, VarianceClusters, read_table
from tests.support import LABS, field_file, figure_texts, labs_model, simulated_labs, table

SDS = [0.05, 0.2, 0.2, 0.2, 0.2, 0.8, 0.8, 0.8, 0.2, 0.2, 0.2]
both_methods = pytest.mark.parametrize("method", ["admm", "icl"])


def fit_labs(data, formula=LABS, **options):
    return frequentist.fit(VarianceClusters(formula, data), **options)


@pytest.mark.parametrize(
    "options", [{}, {"penalty": "scad"}, {"penalty": "l1", "groups": 3}, {"method": "icl"}]
)
def test_clear_groups_are_found_and_ordered(options):
    fit = fit_labs(simulated_labs(SDS, 200), **options)
    assert list(fit.labels) == [1, 2, 2, 2, 2, 3, 3, 3, 2, 2, 2]
    assert_allclose(fit.group_sd()["estimate"], [0.05, 0.2, 0.8], rtol=0.15)


@both_methods
def test_any_number_of_groups_can_be_asked_for(coop_fit, method):
    for groups in range(1, 7):
        assert frequentist.fit(coop_fit.model, method, groups=groups).labels.nunique() == groups


def test_the_best_partition_for_each_number(coop_fit):
    assert list(coop_fit.partitions.nunique()) == list(coop_fit.criteria.index) == [1, 2, 3, 4, 5]
    assert coop_fit.criteria["modified_bic"].min() == coop_fit.modified_bic
    assert list(coop_fit.partitions[4]) == list(coop_fit.labels)


@both_methods
def test_row_order_ids_and_unused_columns_change_nothing(method):
    data = table("labs_15")
    names = {lab: f"Lab{30 - 2 * k}" for k, lab in enumerate(data.lab.unique())}
    changed = data.sample(frac=1, random_state=1).assign(lab=lambda t: t.lab.map(names), z=np.nan)
    first, second = fit_labs(data, method=method), fit_labs(changed, method=method)
    assert_allclose(second.unit_sd().loc[list(names.values())], first.unit_sd(), rtol=1e-6)
    assert_allclose(second.residuals().sort_index(), first.residuals(), atol=1e-7)
    assert list(second.labels.index[:2]) == ["Lab2", "Lab4"]


@both_methods
@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e6)])
def test_units_change_only_the_units(method, scale, shift):
    data = table("labs_15")
    first = fit_labs(data, method=method)
    second = fit_labs(
        data.assign(y=data.y * scale + shift, x1=data.x1 / scale + shift), method=method
    )
    factors = np.r_[scale**2, np.full(17, scale)][:, None]
    assert_allclose(second.estimates()[1:], first.estimates()[1:] * factors, rtol=1e-5)
    assert second.loglik == pytest.approx(first.loglik - len(data) * np.log(scale), abs=1e-4)


@both_methods
def test_units_without_spread_are_named_and_the_rest_fitted(method):
    data = simulated_labs(SDS, [1, 1, *[20] * 9])
    data.loc[data.lab == "Lab5", "y"] = 0.0
    with pytest.warns(FitWarning) as caught:
        fit = fit_labs(data, method=method)
    for words in ("Lab1 has one value", "Lab2 has one value", "replicates of Lab5 are all equal"):
        assert any(words in str(warning.message) for warning in caught)
        assert words in " ".join(fit.summary().split())
    assert caught[0].filename == __file__
    assert len(fit.labels) == 9
    assert np.isfinite(fit.estimates()).all().all()


@both_methods
@pytest.mark.parametrize("seed", range(5))
def test_a_unit_that_covariates_can_fit_exactly_never_stands_alone(method, seed):
    fit = fit_labs(simulated_labs([0.3] * 12, [2, 3] * 6, seed=seed), method=method)
    assert fit.unit_sd()["estimate"].min() > 1e-4
    assert np.isfinite(fit.loglik)


@pytest.mark.parametrize("units", [2, 3])
def test_few_units_state_the_criterions_weakness(units):
    with pytest.warns(FitWarning, match="modified BIC is weak"):
        fit = fit_labs(simulated_labs([0.2] * units))
    assert "BIC is weak" in fit.summary()


@both_methods
def test_no_variance_between_units_is_a_boundary_fit(method):
    data = simulated_labs([0.1, 0.1, 0.1, 0.6, 0.6, 0.6], 40)
    data["y"] -= data.groupby("lab")["y"].transform("mean") - 3
    with pytest.warns(FitWarning, match="boundary"):
        fit = fit_labs(data, "y ~ 1 + (1 | lab)", method=method)
    table = fit.estimates()
    assert table.loc["Intercept", "estimate"] == pytest.approx(3)
    assert list(table.loc["sd(1 | lab)", ["estimate", "lower"]]) == [0, 0]
    assert np.isfinite(table).all().all()
    assert fit.converged


def test_a_fit_that_stops_early_says_so():
    with pytest.warns(FitWarning, match="did not converge"):
        fit = frequentist.fit(labs_model("labs_15"), max_iter=3)
    assert not fit.converged


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "em"}, "'admm', 'icl'"),
        ({"penalty": "ridge"}, "'mcp'"),
        ({"group": 2}, "Did you mean 'groups'"),
        ({"groups": 7}, "6 units cannot"),
        ({"lam": -1}, "positive"),
        ({"method": "icl", "lam": 1}, "belong to method 'admm'"),
    ],
)
def test_bad_options_are_named(coop_fit, options, words):
    with pytest.raises(InputError, match=words):
        frequentist.fit(coop_fit.model, **options)


def test_mandel_and_cochran_follow_iso_5725():
    data = simulated_labs([0.2] * 7 + [0.9], 4)
    fit = fit_labs(data, "y ~ (1 | lab)")
    means, sds = data.groupby("lab")["y"].mean(), data.groupby("lab")["y"].std()
    mandel, cochran = fit.mandel(), fit.cochran()
    assert_allclose(mandel["h"], (means - means.mean()) / means.std())
    assert_allclose(mandel["k"], sds * np.sqrt(8 / (sds**2).sum()))
    # The standard's tabulated limits for 8 laboratories with 4 replicates.
    limits = mandel[["h_limit_5", "h_limit_1", "k_limit_5", "k_limit_1"]].iloc[0]
    assert_allclose(limits, [1.75, 2.06, 1.56, 1.81], atol=0.006)
    assert cochran.statistic == pytest.approx(sds.max() ** 2 / (sds**2).sum())
    assert (cochran.unit, cochran.approximate) == ("Lab8", False)
    assert "approximate" in fit_labs(data[1:], "y ~ (1 | lab)").cochran().sentence


@pytest.mark.rates
def test_cochrans_p_value_matches_simulation():
    cochran = fit_labs(simulated_labs([0.2] * 7 + [0.5], 4, seed=3), "y ~ (1 | lab)").cochran()
    variances = np.random.default_rng(0).chisquare(3, (400_000, 8))
    simulated = (variances.max(axis=1) / variances.sum(axis=1) >= cochran.statistic).mean()
    assert cochran.p_value == pytest.approx(simulated, abs=0.005)


def test_stability_equals_refitting_without_each_unit():
    data = table("labs_30_small").query("lab <= 'L10'")
    fit = fit_labs(data)
    check = fit.stability()
    for lab, row in check.table.iterrows():
        refit = fit_labs(data[data.lab != lab])
        assert row["ari"] == pytest.approx(agreement(refit.labels, fit.labels.drop(lab)).ari)
    assert check.passed == (check.table["ari"] == 1).all()


def test_the_bootstrap_repeats_the_selection_on_any_number_of_threads(coop_fit):
    one, two = (coop_fit.bootstrap(60, seed=4, jobs=jobs) for jobs in (1, 2))
    assert_frame_equal(one.estimates(), two.estimates())
    assert not one.estimates().equals(coop_fit.bootstrap(60, seed=5).estimates())
    assert_allclose(one.estimates()["estimate"], coop_fit.estimates()["estimate"])
    assert_allclose(one.estimates()["se"][:7], coop_fit.estimates()["se"][:7], rtol=0.35)
    assert_allclose(one.unit_effects()["se"], coop_fit.unit_effects()["se"], rtol=0.35)
    assert 0.3 < one.coclustering.loc["L1", "L2"] < 1
    assert "repeats the selection" in " ".join(one.summary().split())
    assert "conditional on the grouping" in coop_fit.summary()


def test_failed_bootstrap_refits_are_counted():
    fit = frequentist.fit(labs_model("labs_15"), max_iter=3)
    with pytest.warns(FitWarning, match=r"Of 10 bootstrap refits, [1-9]\d* did not converge"):
        fit.bootstrap(10)


def test_residuals_keep_the_users_index():
    data = simulated_labs(SDS).set_axis([f"r{k}" for k in range(220)])
    data.loc["r3", "y"] = np.nan
    fit = fit_labs(data)
    b, used = fit.estimates()["estimate"], data.drop("r3")
    marginal = used.y - b["Intercept"] - b["x1"] * used.x1 - b["x2"] * used.x2
    conditional = marginal - used.lab.map(fit.unit_effects()["estimate"])
    pd.testing.assert_series_equal(fit.residuals(), conditional, check_names=False)


@both_methods
def test_every_plot_draws_with_awkward_names(method):
    data = simulated_labs(SDS).replace({"Lab1": r"$\bad{$"})
    fit = fit_labs(data, method=method).bootstrap(5)
    texts = {kind: figure_texts(fit.plot(kind), laid_out=True) for kind in fit.report.plots()}
    assert r"\$\bad{\$" in texts["unit_sd"]
    with pytest.raises(InputError, match="'residuals'"):
        fit.plot("pie")


@both_methods
def test_every_metal_gives_a_result(method):
    data = read_table(field_file("labs_rmstudy_metals.csv"))
    for metal in data.columns[2:]:
        fit = fit_labs(data, f"{metal} ~ 1 + (1 | lab)", method=method)
        assert np.isfinite(fit.estimates()).all().all()
        assert fit.converged or "did not converge" in fit.summary()
        assert (metal == "nickel") <= any("all equal" in note for note in fit.notes)
