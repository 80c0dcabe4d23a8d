"""The tables of ISO 5725-2, ISO 13528 and ASTM E691."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import frequentist
from heterofit import InputError, VarianceClusters, stack
from heterofit.variance import components, iso5725
from tests.support import field_file, reference
from tests.variance.rings import CELLS, NESTED, flat, simulated_ring

METROLOGY = reference("variance_precision.json")


def fitted(table, formula=CELLS, **options):
    return frequentist.fit(VarianceClusters(formula, table, **options), "icl", groups=1)


def one_material(values):
    """From a row of replicates for each lab."""
    wide = pd.DataFrame(values).rename(columns=str)
    return fitted(stack(wide.assign(lab=wide.index), wide.columns), "value ~ 1 + (1 | lab)")


@pytest.mark.parametrize("study", ["glucose", "rmstudy"])
def test_the_tables_are_metrologys(study):
    if study == "glucose":
        table = pd.read_csv(field_file("labs_glucose.csv"))
        table.columns = "y", "replicate", "material", "lab"
    else:
        table = pd.read_csv(field_file("labs_rmstudy_metals.csv")).rename(columns=str.title)
        table = stack(table.rename(columns={"Lab": "lab"}), table.columns[2:], "y", "material")
    fit = fitted(table)
    mandel, cochran, precision = fit.mandel("material"), fit.cochran("material"), fit.precision()
    for material, expected in METROLOGY[study].items():
        own, row = mandel.loc[material], precision.loc[material]
        for name in "hk":
            assert own[name].to_dict() == pytest.approx(expected[name], abs=1e-6)
            assert own[f"{name}_limit_5"].median() == pytest.approx(expected[f"{name}_limit_5"])
        assert cochran.table.loc[material, "statistic"] == pytest.approx(expected["cochran"])
        assert row["p"] == expected["p"]
        # REML is the standard's analysis of variance only for balanced cells and a positive s_L.
        if study == "glucose" and row["s_L"] > 0:
            names = ["mean", "s_r", "s_L", "s_R"]
            assert_allclose(row[names], [expected[name] for name in names], 1e-4)


def test_precision_follows_the_standards_formulae_for_unequal_cells():
    table = simulated_ring(replicates=5, kept=0.7)
    found = fitted(table).precision()
    for material, rows in table.groupby("material"):
        cells = rows.groupby("lab").y
        n, p = cells.size(), cells.ngroups
        repeatability = ((n - 1) * cells.var()).sum() / (n - 1).sum()
        between = (n * (cells.mean() - rows.y.mean()) ** 2).sum() / (p - 1) - repeatability
        between /= (n.sum() - (n**2).sum() / n.sum()) / (p - 1)
        sds = np.sqrt([repeatability, between, repeatability + between])
        expected = [p, n.sum(), rows.y.mean(), *sds, *2.8 * sds[[0, 2]]]
        assert_allclose(found.loc[material, "p":"R"], expected)


def test_a_negative_variance_between_labs_is_zero():
    row = one_material([[1, 3], [3, 1], [0, 4.2]]).precision().iloc[0]
    assert (row["s_L"], row["s_R"]) == (0, row["s_r"])
    assert row["s_r"] == pytest.approx(np.sqrt((2 + 2 + 8.82) / 3))


def test_with_days_the_components_are_remls():
    table = simulated_ring(materials=1, days=3, effects=(4, 0, 2))
    fit = fitted(table, "y ~ 1 + (1 | lab/day)")
    lab, day, error = fit.estimates()["estimate"][1:4]
    expected = error, np.hypot(error, day), lab, np.linalg.norm([error, day, lab])
    assert_allclose(fit.precision().iloc[0][["s_r", "s_I", "s_L", "s_R"]], expected, 1e-5)


def test_the_tables_keep_the_measurements_units_whatever_the_model():
    table = simulated_ring(days=2, effects=(2, 1, 1))
    plain, logged = fitted(table, NESTED), fitted(table, "log(y)" + NESTED[1:], scale="C(material)")
    assert_frame_equal(plain.precision(), logged.precision())
    assert_frame_equal(plain.zscores(), logged.zscores())


@pytest.mark.parametrize(
    ("p", "n", "cochran", "grubbs", "double"),
    [
        (8, 3, (0.516, 0.615), (2.126, 2.274), (0.1101, 0.0563)),
        (10, 2, (0.602, 0.718), (2.290, 2.482), (0.1864, 0.1150)),
        (20, 4, (0.220, 0.265), (2.709, 3.001), (0.4391, 0.3585)),
    ],
)
def test_the_critical_values_are_those_of_iso_5725(p, n, cochran, grubbs, double):
    fit = fitted(simulated_ring([1] * p, 2, replicates=n))
    limits, means = ["limit_5", "limit_1"], fit.grubbs().table.iloc[0]
    assert_allclose(fit.cochran("material").table[limits].iloc[0], cochran, atol=1.5e-3)
    assert_allclose(means[limits].astype(float), grubbs, atol=1.5e-3)
    simulated = means[["double_limit_5", "double_limit_1"]].astype(float)
    assert_allclose(simulated, double, atol=4e-3)


@pytest.mark.rates
def test_cochrans_test_keeps_its_level_with_unequal_sizes():
    rng, df = np.random.default_rng(0), np.array([1, 1, 1, 2, 4, 9, 9, 19])
    cells = iso5725.LabCells(pd.RangeIndex(8), df + 1, 0 * df, df, df, 0 * df)
    draws = rng.chisquare(df, (4000, 8)) / df
    p_values = np.array([iso5725.cochran_of(cells._replace(variances=v)).p_value for v in draws])
    assert np.mean(p_values < 0.05) == pytest.approx(0.05, abs=0.01)


def test_outliers_are_named_where_they_are():
    table = simulated_ring([1] * 12, effects=(0.5, 0, 0), replicates=4)
    cell = table.lab + "/" + table.material.astype(str)
    table.loc[cell == "L3/1", "y"] += 10 * np.array([-1, 1, -1, 1])
    table.loc[cell == "L5/2", "y"] += 10
    table.loc[cell.isin(["L7/3", "L8/3"]), "y"] -= 10
    fit = fitted(table)
    assert "L3 (outlier) in material 1" in fit.cochran("material").sentence
    assert "L5 (outlier) in material 2" in fit.grubbs().sentence
    assert fit.grubbs().table.loc[3, "flag"] == ""  # two outliers hide each other
    assert fit.grubbs().table.loc[3, "double_flag"] == "outlier"
    mandel = fit.mandel("material")
    assert mandel.loc[(1, "L3"), "k_flag"] == mandel.loc[(2, "L5"), "h_flag"] == "outlier"
    signals = fit.zscores()["signal"]
    assert set(signals.index[signals == "action"]) == {(2, "L5"), (3, "L7"), (3, "L8")}


def test_algorithms_a_and_s_are_unbiased_and_robust():
    quantiles = (np.arange(4000) + 0.5) / 4000
    means, sds = stats.norm.ppf(quantiles, 10, 2), 3 * np.sqrt(stats.chi2.ppf(quantiles, 4) / 4)
    assert components.algorithm_a(means) == pytest.approx((10, 2), rel=1e-3)
    assert components.algorithm_s(sds, np.full(4000, 4)) == pytest.approx(3, rel=1e-3)
    means[-200:], sds[-200:] = 1e6, 1e6
    assert components.algorithm_a(means) == pytest.approx((10, 2), rel=1e-3)
    assert components.algorithm_s(sds, np.full(4000, 4)) == pytest.approx(3, rel=1e-3)


def test_the_robust_values_solve_the_standards_equations():
    values = np.random.default_rng(0).standard_t(2, (15, 3))
    fit = one_material(values)
    centre, sd, pooled = fit.precision().filter(like="robust").iloc[0]
    clipped = np.clip(values.mean(axis=1), centre - 1.5 * sd, centre + 1.5 * sd)
    assert (centre, sd) == pytest.approx((clipped.mean(), 1.134 * clipped.std(ddof=1)), rel=1e-3)
    capped = np.minimum(values.std(axis=1, ddof=1), 1.517 * pooled)
    assert pooled == pytest.approx(1.054 * np.sqrt(np.mean(capped**2)), rel=1e-3)
    assert_allclose(fit.zscores()["z"], (values.mean(axis=1) - centre) / sd)


def test_what_is_excluded_is_gone_from_the_tables_and_on_record(tmp_path):
    table = simulated_ring()
    fit = fitted(table, exclude=["L2", ("L3", 1)], exclude_rows=[40])
    gone = (table.lab == "L2") | (table.lab == "L3") & (table.material == 1) | (table.index == 40)
    assert_frame_equal(fit.precision(), fitted(table[~gone]).precision())
    assert list(fit.model.left_out.index) == list(table.index[gone])
    fit.save(tmp_path / "fit")
    text = flat(frequentist.load(tmp_path / "fit").summary())
    assert all(words in text for words in ("excluded", "L2", "L3", "row 40"))


def test_a_lab_with_one_value_has_a_z_score_but_no_sd():
    table = simulated_ring(materials=1).drop([0, 1])
    fit = fitted(table, "y ~ 1 + (1 | lab)")
    assert "L1" not in fit.labels
    assert list(fit.zscores().loc[("all", "L1")].isna()) == [False, False, True, False, False]


def test_by_must_be_one_of_the_models_columns():
    with pytest.raises(InputError, match="Did you mean 'material'"):
        fitted(simulated_ring()).precision("materal")
