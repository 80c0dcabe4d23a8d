"""Nested effects and the scale, against nlme and against whole matrices."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, stats

import comparisons
import frequentist
from heterofit import GrowthCurve, InputError, VarianceClusters, datasets
from tests.support import field_file, figure_texts, numeric_gradient, reference
from tests.variance.rings import CELLS, NESTED, covariance, gls, indicators, simulated_ring

NLME = {name: case for name, case in reference("variance_nested.json").items() if name != "about"}
NESTING = "lab", "material", "day"
GROUPS = {f"L{k}": 1 + (k > 4) for k in range(1, 7)}


@pytest.mark.parametrize("name", NLME)
def test_the_refit_is_nlmes(name):
    case, expected = NLME[name], NLME[name]["REML"]
    data = pd.read_csv(field_file("labs_ca19_9.csv")) if name == "ca19_9" else datasets.coop()
    if "rows" in case:
        data = data[np.arange(1, len(data) + 1) % 5 > 0]
    model = VarianceClusters(f"{case['fixed']} + (1 | {'/'.join(case['nesting'])})", data)
    fit = frequentist.fit(model, "icl", groups=case["groups"] or 1)
    found, count = fit.estimates(), len(expected["se"])
    assert fit.converged
    assert fit.reml_loglik == pytest.approx(expected["loglik"], abs=1e-6)
    assert_allclose(found["estimate"][:count], list(expected["coefficients"].values()), atol=1e-5)
    assert_allclose(found["se"][:count], list(expected["se"].values()), 1e-4)
    effects = found["estimate"].filter(like="sd(1 |")
    assert_allclose(effects, list(expected["effect_sd"].values()), 1e-4)
    assert_allclose(fit.group_sd()["estimate"], list(expected["error_sd"].values()), 1e-4)


class Dense:
    """A fit of unbalanced data with two given groups, and its model in full."""

    def __init__(self, nesting, scale, replicates_only):
        table = simulated_ring([1, 1, 1, 1, 3, 3], 3, 2, effects=(4, 3, 2), kept=0.8)
        self.table, self.nesting, self.alone = table, nesting, replicates_only
        formula = f"y ~ C(material) + x + (1 | {'/'.join(nesting)})"
        model = VarianceClusters(formula, table, scale=scale, replicates_only=replicates_only)
        self.fit = frequentist.fit(model, groups=GROUPS)
        materials = pd.get_dummies(table.material, drop_first=True).to_numpy(float)
        self.x = np.column_stack([np.ones(len(table)), materials, table.x])
        z = {None: materials[:, :0], "C(material)": materials, "x": table[["x"]].to_numpy()}[scale]
        self.z, found = z - z.mean(axis=0), self.fit.estimates()["estimate"]
        sds = [*found.filter(like="sd(1 |"), *self.fit.group_sd()["estimate"]]
        self.point = np.r_[np.log(sds), found.filter(like="scale")]

    def row_sd(self, point):
        group = self.table.lab.map(GROUPS).to_numpy() - 1
        depth = len(self.nesting)
        return np.exp(point[depth + group] + self.z @ point[depth + 2 :])

    def v(self, point):
        effects = np.exp(point[: len(self.nesting)])
        return covariance(self.table, self.nesting, effects, self.row_sd(point), self.alone)

    def gls(self, point):
        return gls(self.x, self.table.y.to_numpy(), self.v(point))


@pytest.fixture(
    scope="module",
    params=[
        (NESTING, None, False),
        (NESTING, "C(material)", False),
        (NESTING, "C(material)", True),
        (NESTING[:2], "x", False),
        (NESTING[:1], "x", False),
    ],
    ids=str,
)
def dense(request):
    return Dense(*request.param)


def test_the_refit_maximises_the_restricted_likelihood(dense):
    beta, variance, ml, reml = dense.gls(dense.point)
    assert (dense.fit.loglik, dense.fit.reml_loglik) == pytest.approx((ml, reml))
    assert_allclose(numeric_gradient(lambda p: dense.gls(p)[3], dense.point, 1e-5), 0, atol=1e-3)
    assert_allclose(dense.fit.estimates()["estimate"][:4], beta, 1e-6)
    assert_allclose(dense.fit.estimates()["se"][:4], np.sqrt(np.diag(variance)), 1e-6)
    assert dense.fit.n_parameters == 4 + len(dense.point)


def test_effects_and_residuals_are_the_best_linear_predictions(dense):
    beta, variance, *_ = dense.gls(dense.point)
    inverse, levels = np.linalg.inv(dense.v(dense.point)), indicators(dense.table, dense.nesting)
    marginal, squares = dense.table.y.to_numpy() - dense.x @ beta, np.exp(2 * dense.point)
    effects = [s * z.T @ inverse @ marginal for s, z in zip(squares, levels, strict=False)]
    projection = inverse - inverse @ dense.x @ variance @ dense.x.T @ inverse
    errors = squares[0] - squares[0] ** 2 * np.diag(levels[0].T @ projection @ levels[0])
    assert_allclose(dense.fit.unit_effects()["estimate"], effects[0], atol=1e-6)
    assert_allclose(dense.fit.unit_effects()["se"], np.sqrt(errors), 1e-6)
    conditional = marginal - sum(z @ b for z, b in zip(levels, effects, strict=True))
    assert_allclose(dense.fit.residuals(), conditional, atol=1e-6)
    standardized = conditional / dense.row_sd(dense.point)
    assert_allclose(dense.fit.residuals("standardized"), standardized, atol=1e-6)


def test_an_inner_sd_has_its_profile_interval():
    dense = Dense(NESTING, None, False)
    for end in dense.fit.estimates().loc["sd(1 | lab:material:day)", ["lower", "upper"]]:

        def loss(rest, end=end):
            return -dense.gls(np.insert(rest, 2, np.log(end)))[3]

        drop = dense.fit.reml_loglik + optimize.minimize(loss, np.delete(dense.point, 2)).fun
        assert 2 * drop == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.02)


@pytest.mark.parametrize(
    ("method", "options"),
    [("admm", {}), ("admm", {"penalty": "scad"}), ("icl", {}), ("calibrated", {})],
)
def test_every_method_sees_through_the_cells_and_the_scale(method, options):
    table = simulated_ring([1] * 6 + [4] * 2, 4, 3, 4, effects=(5, 5, 5), kept=0.9)
    model = VarianceClusters(NESTED, table.assign(y=table.y * table.material), scale="C(material)")
    fit = frequentist.fit(model, method, **options)
    assert fit.converged
    assert list(fit.labels) == [1] * 6 + [2] * 2
    scale = fit.estimates().filter(like="scale", axis=0)
    assert (abs(scale["estimate"] - np.log([2, 3, 4])) < 3 * scale["se"]).all()


def test_the_two_ways_to_write_a_nesting_are_one_model():
    table, spelled = simulated_ring(), "y ~ C(material) + (1 | lab:material) + (1 | lab)"
    first, second = (frequentist.fit(VarianceClusters(f, table), "icl") for f in (CELLS, spelled))
    assert_frame_equal(first.estimates(), second.estimates())


def test_an_offset_is_a_known_factor():
    table = simulated_ring().assign(known=lambda t: np.log(t.material / 6 ** (1 / 3)))
    fit = frequentist.fit(VarianceClusters(CELLS, table, scale="offset(known)"), "icl", groups=1)
    *effects, sd = fit.estimates()["estimate"][3:6]
    v = covariance(table, NESTING[:2], effects, sd * np.exp(table.known))
    assert fit.loglik == pytest.approx(gls(fit.model.data.x, table.y.to_numpy(), v)[2])


def test_a_nested_fit_has_all_that_a_plain_one_has(tmp_path):
    table = simulated_ring([1] * 4 + [5], days=2, effects=(2, 2, 2), kept=0.9)
    model = VarianceClusters(NESTED, table, scale="C(material)", exclude_rows=[table.index[3]])
    fit = frequentist.fit(model, "calibrated", seed=3)
    boot = fit.bootstrap(30, jobs=1)
    ratios = (boot.estimates()["se"] / fit.estimates()["se"]).filter(regex="scale|day")
    assert ratios.between(0.6, 1.6).all()
    assert boot.coclustering.loc["L1", "L5"] < 0.1
    assert fit.stability(jobs=1).passed
    boot.save(tmp_path / "fit")
    assert frequentist.load(tmp_path / "fit").summary() == boot.summary()
    for kind in ("unit_sd", "values", "mandel"):
        assert "L5" in figure_texts(fit.plot(kind))
    assert "SD" in figure_texts(fit.plot("precision"))
    study = comparisons.study_from_fit(fit).run(tmp_path / "study", 3, jobs=1)
    assert study.failures.empty
    assert study.summary().query("measure == 'ari'")["value"].min() > 0.7


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ (1 | lab) + (1 | material)", {}, "must be nested"),
        ("y ~ (1 | lab/material/day/replicate)", {}, "the limit is 3"),
        (NESTED, {}, "Take day out of the nesting"),
        ("y ~ (1 | lab-id)", {}, "backticks"),
        (CELLS, {"scale": "lab"}, "cannot depend on lab"),
        (CELLS, {"scale": "x", "replicates_only": True}, "cannot vary within"),
        (CELLS, {"resolution": -1}, "resolution"),
        (CELLS, {"exclude": ["L99"]}, "L99"),
        (CELLS, {"exclude_rows": [999]}, "999"),
    ],
)
def test_a_model_that_cannot_be_fitted_says_why(formula, options, words):
    with pytest.raises(InputError, match=words):
        frequentist.fit(VarianceClusters(formula, simulated_ring(), **options))


def test_a_growth_curve_refuses_nesting():
    with pytest.raises(InputError, match="one column after the bar"):
        GrowthCurve("y ~ x + (1 | lab:material)", simulated_ring())
