"""Each way in which a ring test misleads gets a warning with its remedy; sound data get none."""

import io

import numpy as np
import pandas as pd
import pytest

import frequentist
from heterofit import VarianceClusters, datasets, read_table
from tests.support import codes, finding
from tests.variance.rings import CELLS, flat, notes_of, simulated_ring

PLAIN = "y ~ C(material) + (1 | lab)"
ONE = "y ~ 1 + (1 | lab)"


def fitted(formula, table, method="icl", **options):
    return frequentist.fit(VarianceClusters(formula, table, **options), method)


def test_a_bias_that_changes_with_the_material_is_not_poor_repeatability():
    table = simulated_ring([0.2] + [1] * 7, 4, effects=(2, 0, 0))
    table["y"] += (table.lab == "L1") * 4 * (-1) ** table.material
    misled = fitted(PLAIN, table)
    assert misled.labels["L1"] == misled.n_groups > 1
    assert finding(misled, "bias_changes").remedy.options == {"formula": CELLS}
    assert "by='material'" in misled.cochran().sentence
    assert misled.mandel("material")["k"].groupby("lab").mean().idxmin() == "L1"
    assert list(fitted(CELLS, table).labels) == [1] + [2] * 7


def test_a_day_that_the_formula_overlooks_is_found_and_saved(tmp_path):
    fit = fitted(CELLS, simulated_ring(days=2, effects=(2, 1, 3)))
    assert "(1 | lab/material/day)" in notes_of(fit)
    fit.save(tmp_path / "fit")
    assert frequentist.load(tmp_path / "fit").notes == fit.notes


def test_coops_worst_lab_has_the_sd_of_its_duplicates():
    coop, formula = datasets.coop(), "log(Conc) ~ Spc + (1 | Lab/Spc/Bat)"
    assert "sd_inflated" in codes(fitted(formula, coop))
    fit = fitted(formula, coop, replicates_only=True)
    fit = frequentist.fit(fit.model, groups={lab: lab for lab in fit.labels.index})
    cells = np.log(coop.Conc).groupby([coop.Lab, coop.Spc, coop.Bat]).var()
    expected = np.sqrt(cells.groupby("Lab").mean())
    assert fit.unit_sd()["estimate"].to_dict() == pytest.approx(expected.to_dict(), rel=1e-5)


def test_a_spread_that_follows_the_level():
    table = simulated_ring([1] * 10, 5, replicates=2, effects=(0, 0, 0))
    table["y"] = 2.3**table.material * np.exp(0.02 * (table.y - 40 * table.material))
    remedies = finding(fitted(PLAIN, table), "spread_follows_level").remedies
    assert [r.options for r in remedies] == [
        {"scale": "C(material)"},
        {"formula": f"log(y){PLAIN[1:]}"},
    ]
    assert "spread_follows_level" not in codes(fitted(PLAIN, table, scale="C(material)"))
    assert "spread_follows_level" not in codes(fitted("log(y)" + PLAIN[1:], table))


def test_a_scale_without_replicates_can_run_off():
    table = simulated_ring([1] * 6, replicates=1, effects=(0, 0, 0))
    table["y"] = 40 * table.material + (table.y - 40 * table.material) * (table.material > 1)
    table["y"] += 5 * table.lab.str[1].astype(int)
    found = codes(fitted(PLAIN, table, scale="C(material)"))
    assert "sd_runs_to_zero" in found and "condition_tied" not in found
    ring = frequentist.ring_test(table, "y", "lab", "material")
    assert np.isfinite(ring.best.unit_sd()).all(axis=None)
    assert "an SD runs to zero" in set(ring.table["note"])


def test_a_material_whose_replicates_all_tie_has_the_sd_of_rounding():
    table = simulated_ring().round(2)
    table.loc[table.material == 1, "y"] = table.groupby("lab").y.transform("first")
    fit = fitted(CELLS, table, "calibrated", scale="C(material)", resolution=0.01)
    ratio = fit.estimates().loc["scale:C(material)[2]", "estimate"]
    assert ratio == pytest.approx(np.log(np.sqrt(12) / 0.01), abs=0.4)
    assert "condition_tied" in codes(fit)


def test_a_mistyped_value_is_named_by_its_row():
    table = simulated_ring()
    table.loc[31, "y"] = 810.5
    assert "row 31 (L4, 810.5)" in notes_of(fitted(CELLS, table))
    assert not fitted(CELLS, table, exclude_rows=[31]).inference.misfits


def test_numbered_materials_fitted_as_a_slope():
    table = simulated_ring(materials=4, effects=(2, 0, 0))
    table["y"] += 100 * (table.material == 4)
    assert "labels_as_line" in codes(fitted("y ~ material + (1 | lab)", table))


def test_a_split_that_may_be_chance_says_so():
    tables = (simulated_ring([1] * 10, 1, replicates=2, seed=seed) for seed in range(60))
    fits = [fitted(ONE, table, "admm") for table in tables]
    unwarned = [fit.n_groups > 1 and "groups_may_be_chance" not in codes(fit) for fit in fits]
    assert np.mean([fit.n_groups > 1 for fit in fits]) > 0.8
    assert np.mean(unwarned) < 0.1


@pytest.mark.parametrize("seed", range(8))
def test_labs_as_fixed_and_random_terms(seed):
    table = simulated_ring([1] * 6, replicates=2, effects=(10, 0, 0), seed=seed)
    fit = fitted("y ~ C(material) * lab + (1 | lab)", table, "admm")
    assert finding(fit, "effects_absorbed").remedy.options == {"formula": CELLS}
    assert "differ no more" not in flat(fit.summary())
    assert set(fit.mandel()["h_flag"]) == {"cannot be tested"}
    assert fit.cochran().p_value == pytest.approx(fitted(CELLS, table).cochran().p_value)


@pytest.mark.rates
@pytest.mark.parametrize(
    ("formula", "design"),
    [
        (ONE, {"sds": [1] * 10, "materials": 1, "replicates": 2}),
        (PLAIN, {"sds": [1, 1, 1, 1, 3, 3], "effects": (2, 0, 0)}),
        ("y ~ material + x + (1 | lab)", {"materials": 5, "effects": (2, 0, 0)}),
        (CELLS, {"sds": [1, 1, 1, 1, 1, 3], "replicates": 4, "kept": 0.8}),
    ],
)
def test_sound_data_are_seldom_doubted(formula, design):
    fits = (fitted(formula, simulated_ring(**design, seed=seed)) for seed in range(100))
    assert np.mean([bool(fit.inference.misfits) for fit in fits]) <= 0.05


def tied():
    pairs = [5.0, 5.1, 5.2, 5.1, 4.9, 5.0, 5.1, 5.0, 5.0, 4.9, 5.2, 5.0, 4.9, 5.1, 9.0, 9.0]
    return pd.DataFrame({"lab": np.repeat(list("ABCDEFGH"), 2), "y": pairs})


@pytest.mark.parametrize("method", ["admm", "icl", "calibrated"])
def test_a_lab_with_tied_replicates_stays_in(method):
    fit = fitted(ONE, tied(), method)
    row = fit.mandel().loc["H"]
    assert (row["h"], row["k"], row["h_flag"]) == (pytest.approx(2.47, abs=0.005), 0, "outlier")
    assert fit.unit_sd()["estimate"].min() >= 0.1 / np.sqrt(12) - 1e-6
    assert finding(fit, "replicates_tied").facts["labs"] == ["H"]


def test_the_resolution_sets_the_sd_of_a_tie():
    own = {lab: lab == "H" for lab in "ABCDEFGH"}
    fit = frequentist.fit(VarianceClusters(ONE, tied(), resolution=0.01), groups=own)
    assert fit.unit_sd()["estimate"]["H"] == pytest.approx(0.01 / np.sqrt(12), rel=1e-3)
    assert "H" not in VarianceClusters(ONE, tied(), resolution=0).units


def test_dropping_values_below_a_limit_is_flagged_with_its_bias():
    text = tied().astype({"y": str}).replace({"y": {"4.9": "<5"}}).to_csv(index=False)
    assert VarianceClusters(ONE, read_table(io.StringIO(text))).left_out.empty
    notes = notes_of(fitted(ONE, read_table(io.StringIO(text), missing=["<5"])))
    assert all(words in notes for words in ("<5", "mean", "SD"))


def test_two_labs_get_no_all_clear():
    text = flat(fitted(ONE, simulated_ring([1, 1], 1, effects=(100, 0, 0))).summary())
    assert "cannot be tested" in text
    assert "flag no unit" not in text


def test_a_lab_without_values_is_named():
    table = simulated_ring().assign(y=lambda t: t.y.mask(t.lab == "L7"))
    assert "L7" in notes_of(fitted(CELLS, table))


def test_the_legend_fits_its_figure():
    table = simulated_ring(4.0 ** (np.arange(44) % 4), 1, replicates=20)
    figure = frequentist.fit(VarianceClusters(ONE, table), "icl", groups=4).plot("residuals")
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
