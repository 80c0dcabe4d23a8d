"""The front door, and the calibrated method behind it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import frequentist
import heterofit
from frequentist import ring_test
from heterofit import InputError, VarianceClusters, datasets
from tests.support import LABS, field_file, table
from tests.variance.rings import CELLS, flat, simulated_ring

COLUMNS = "y", "lab", "material"


def worst(fit):
    return list(fit.labels.index[fit.labels == fit.n_groups])


def errors(rows):
    return rows.y - 40 * rows.material


@pytest.mark.rates
@pytest.mark.parametrize(
    ("design", "step"),
    [
        ({"sds": [1] * 10, "materials": 1, "replicates": 2}, 1e-9),
        ({"sds": [1] * 10, "materials": 1, "replicates": 3}, 2),
        ({"sds": [1] * 6, "materials": 2, "replicates": 5, "kept": 0.7}, 1e-9),
    ],
)
def test_the_test_keeps_its_level(design, step):
    def p_value(seed):
        rows = simulated_ring(**design, seed=seed).assign(y=lambda t: step * np.round(t.y / step))
        model = VarianceClusters(CELLS if rows.material.max() > 1 else "y ~ (1 | lab)", rows)
        fit = frequentist.fit(model, "calibrated", seed=seed)
        (found,) = fit.homogeneity().table["p_value"]
        assert found <= 0.05 or fit.n_groups == 1
        return found

    p_values = np.array([p_value(seed) for seed in range(150)])
    assert np.mean(p_values <= 0.05) <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / 150)
    assert p_values.min() < 0.1


def test_where_labs_differ_the_groups_are_icls():
    model = VarianceClusters(LABS, table("labs_15"))
    calibrated, icl = (frequentist.fit(model, method) for method in ("calibrated", "icl"))
    assert calibrated.n_groups == 3
    assert_frame_equal(calibrated.estimates(), icl.estimates())


@pytest.mark.rates
def test_a_lab_with_three_times_the_sd_is_named():
    rings = (ring_test(simulated_ring([3] + [1] * 9, 5, seed=k), *COLUMNS) for k in range(30))
    fits = [ring.best for ring in rings]
    assert np.mean([worst(fit) == ["L1"] for fit in fits]) >= 0.8
    assert np.mean([fit.model.scale is None for fit in fits]) >= 0.7  # the materials are alike


def test_one_group_comes_with_what_the_design_could_have_found():
    few, many = (
        flat(ring_test(simulated_ring([1] * 10, 1, replicates=count), "y", "lab").summary())
        for count in (2, 10)
    )
    assert "finds no difference" in few and "cannot tell a poor lab from one slip" in few
    assert "finds no difference" in many and "times the others' SD" in many


@pytest.mark.parametrize(
    ("change", "formula", "scale"),
    [
        (lambda t: t.y, CELLS, None),
        (lambda t: 3.0**t.material * np.exp(0.02 * errors(t)), "log(y)" + CELLS[1:], None),
        (lambda t: errors(t) * np.where(t.material == 2, 4, 1), CELLS, "C(material)"),
    ],
)
def test_the_scale_is_chosen_to_suit(change, formula, scale):
    rows = simulated_ring([1] * 12, 4, effects=(1, 0.5, 0)).assign(y=change)
    ring = ring_test(rows, *COLUMNS)
    assert (ring.best.model.formula, ring.best.model.scale) == (formula, scale)
    assert ring.best.n_groups == 1


def test_days_give_two_answers():
    rows = simulated_ring([4] + [1] * 7, 4, 4, effects=(2, 1, 1))
    rng, day = np.random.default_rng(1), 4 * rows.material + rows.day
    rows["y"] += (rows.lab == "L8") * 8 * rng.standard_normal(21)[day]
    ring = ring_test(rows, *COLUMNS, "day")
    assert (worst(ring.best), worst(ring.day_to_day)) == (["L1"], ["L8"])
    assert "From day to day" in ring.summary()


def test_coop():
    ring = ring_test(datasets.coop(), "Conc", "Lab", "Spc", "Bat")
    assert ring.best.model.formula == "log(Conc) ~ C(Spc) + (1 | Lab/Spc/Bat)"
    assert ring.best.unit_sd()["estimate"].max() < 0.15
    assert worst(ring.day_to_day) == ["L4", "L6"]


def test_without_replicates_repeatability_cannot_be_tested():
    for ring in (
        ring_test(simulated_ring(materials=5, replicates=1), *COLUMNS),
        ring_test(simulated_ring(days=3, replicates=1), *COLUMNS, "day"),
    ):
        assert "epeatability cannot be tested" in flat(ring.summary())
    assert ring_test(simulated_ring(materials=1, replicates=1), "y", "lab").best is None


def test_one_day_cannot_be_compared_with_another():
    ring = ring_test(simulated_ring(), *COLUMNS, "day")
    assert ring.day_to_day is None
    assert "from day to day cannot be tested" in ring.notes[0]


def test_the_answer_does_not_depend_on_units_names_or_order():
    rows = simulated_ring([2.2] + [1] * 7, kept=0.9)
    other = rows.sample(frac=1, random_state=0).assign(y=lambda t: 1e-6 * t.y)
    other = other.assign(lab=-other.lab.str[1:].astype(int)).rename(columns={"y": "Pb-208 (µg)"})
    first, second = (
        ring_test(rows, *COLUMNS).best,
        ring_test(other, "Pb-208 (µg)", *COLUMNS[1:]).best,
    )
    assert_frame_equal(first.homogeneity().table, second.homogeneity().table)
    assert_allclose(first.unit_sd(), 1e6 * second.unit_sd()[::-1], 1e-4)


def side_by_side(rows, column):
    index = [name for name in ("lab", "material", "replicate") if name != column]
    return rows.pivot(index=index, columns=column, values="y").add_prefix("v").reset_index()


def test_replicates_and_materials_may_come_in_columns():
    rows, names = simulated_ring([4] + [1] * 7), ["v1", "v2", "v3"]
    expected = ring_test(rows, *COLUMNS).best
    for ring in (
        ring_test(side_by_side(rows, "replicate"), names, "lab", "material"),
        ring_test(side_by_side(rows, "material"), names, "lab", columns="materials"),
    ):
        assert_allclose(ring.best.unit_sd(), expected.unit_sd(), 1e-6)
        assert_allclose(ring.best.precision(), expected.precision())
    with pytest.raises(InputError, match="columns='materials'"):
        ring_test(side_by_side(rows, "material"), names, "lab")


def test_the_printed_call_repeats_the_fit():
    wide = side_by_side(simulated_ring([4] + [1] * 7), "replicate")
    options = {"exclude": [("L2", 1)], "exclude_rows": [9, "12:v2"], "seed": 5}
    ring = ring_test(wide, ["v1", "v2", "v3"], "lab", "material", **options)
    assert len(ring.best.model.left_out) == 3 + 3 + 1
    names = {"table": wide, "heterofit": heterofit, "frequentist": frequentist}
    exec(ring.call, names)
    assert names["fit"].summary() == ring.best.summary()


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (("y", "labs"), {}, "Did you mean 'lab'"),
        (("y", "lab", "lab"), {}, "a column of their own"),
        (("lab", "material"), {}, "number"),
        (("y", "lab"), {"columns": "days"}, "'replicates', 'materials'"),
        ((["x", "y"], "lab", "material"), {"columns": "materials"}, "leave material out"),
    ],
)
def test_bad_arguments_are_named(arguments, options, words):
    with pytest.raises(InputError, match=words):
        ring_test(simulated_ring(), *arguments, **options)


def test_a_field_study_with_days():
    rows = pd.read_csv(field_file("labs_ca19_9.csv"))
    ring = ring_test(rows, "result", "site", "sample", "day")
    assert ring.best.model.formula.endswith("(1 | site/sample/day)")
    assert ring.best.converged
    assert ring.day_to_day.converged
