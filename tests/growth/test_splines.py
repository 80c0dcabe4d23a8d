import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from heterofit import GrowthCurve, InputError, spline_basis
from heterofit.growth.constraints import sd_rows
from heterofit.numerics.splines import SHAPES, SplineSpec
from tests.support import reference, simulated_growth


@pytest.mark.parametrize("case", reference("spline_bases.json"))
def test_bases_match_splines2(case):
    options = {name: case[name] for name in ("degree", "knots", "bounds")}
    assert_allclose(spline_basis(case["kind"], case["x"], **options), case["basis"], atol=1e-10)
    if case["kind"] != "m":
        x, shape = np.array(case["x"]), "convex" if case["kind"] == "c" else ""
        term = SplineSpec(f"{case['kind']}spline", shape=shape, **options).place(x, "x")
        assert_allclose(term.basis(x)[:, bool(shape) :], case["basis"], atol=1e-10)


@pytest.mark.parametrize("degree", [0, 1, 3])
@pytest.mark.parametrize(("kind", "shape"), [(k, s) for k in SHAPES for s in SHAPES[k]])
def test_the_lowest_rows_bound_the_sd_curve_closely(kind, shape, degree):
    grid, rng = np.linspace(0, 1, 2001), np.random.default_rng(0)
    spline = SplineSpec(kind, df=5, degree=degree, shape=shape).place(grid, "x")
    rows, lowest = sd_rows(spline)
    for _ in range(20):
        theta = rng.normal(size=rows.shape[1])
        theta += np.linalg.pinv(rows) @ (np.abs(rows @ theta) - rows @ theta)
        curve = theta[0] + spline.basis(grid) @ theta[1:]
        assert -1e-9 < curve.min() - (lowest @ theta).min() < 0.05 * np.ptp(curve)


def test_knots_and_range_can_be_given():
    model = GrowthCurve("size ~ ispline(age, knots=[1, 2.5], bounds=[-1, 5])", simulated_growth())
    spline = model.data.design.splines[0].spline
    assert_allclose([spline.lower, *spline.knots, spline.upper], [-1, 1, 2.5, 5])


def test_tied_knots_are_merged_with_a_note():
    data = pd.DataFrame({"x": [0] * 40 + list(range(1, 11)), "y": np.arange(50.0)})
    model = GrowthCurve("y ~ ispline(x, df=6, knots='quantile')", data, "1")
    assert "merged: df is 3, not 6" in model.data.notes[0]


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("size ~ ispline(id, df=50)", {}, "only 40 distinct values"),
        ("size ~ ispline(age, df=1)", {}, "at least 2"),
        ("size ~ ispline(age, shape='convex')", {}, "'increasing'"),
        ("size ~ cspline(age)", {}, "needs a shape"),
        ("size ~ ispline(age, knots=[9])", {}, "strictly inside"),
        ("size ~ ispline(age, bounds=[1, 2])", {}, "outside the bounds"),
        ("size ~ ispline(age) + age", {}, "collinear"),
        ("size ~ ispline(age) * ispline(id)", {}, "another spline"),
        ("size ~ age + (1 | id) + (1 | sex)", {}, "at most one random term"),
        ("size ~ age + (1 | age)", {}, "more than 1 row"),
        ("size ~ age", {"sd": "age + (1 | id)"}, "fixed terms"),
        ("size ~ age", {"sd": "ispline(log(mean))"}, "stand alone"),
        ("size ~ age", {"sd": "ispline(agee)"}, "Did you mean 'age'"),
        ("size ~ age", {"constraints": ([1, 2, 3], 0)}, "2 numbers"),
        ("size ~ age", {"constraints": ({"aeg": 1}, 0)}, "Did you mean 'age'"),
    ],
)
def test_bad_growth_models_are_named(formula, options, words):
    with pytest.raises(InputError, match=words):
        GrowthCurve(formula, simulated_growth(), **options)


def test_one_subject_is_refused():
    with pytest.raises(InputError, match="only one id"):
        GrowthCurve("size ~ age + (1 | id)", simulated_growth(1, 30))
