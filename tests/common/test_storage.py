import io
import json
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayesmodels
import comparisons
import frequentist
from heterofit import InputError, VarianceClusters, storage
from tests.saved.make import models, readings
from tests.support import LABS, TESTS, altered, figure_texts, simulated_labs

pytestmark = pytest.mark.libraries

FORMATS = sorted((TESTS / "saved").glob("format-*"))
kinds = pytest.mark.parametrize("kind", ["variance", "growth", "ordinal"])


def test_the_current_format_has_fixtures():
    assert FORMATS[-1].name == f"format-{storage.VERSION}"


@kinds
@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_fits_saved_by_a_release_open_whole(folder, kind, tmp_path):
    expected = json.loads((folder / "expected.json").read_text())
    fit = frequentist.load(folder / f"{kind}-frequentist.heterofit")
    posterior = bayesmodels.load(folder / f"{kind}-bayes.heterofit")
    for result in (fit, posterior):
        for name, values in readings(result).items():
            assert_allclose(values, expected[f"{kind}-{result.engine}"][name], rtol=1e-6, atol=1e-9)
        assert result.model.formula in result.summary()
        assert figure_texts(result.plot())
    assert posterior.idata["posterior"].sizes["draw"] == 25
    assert figure_texts(comparisons.compare(fit, posterior).plot())
    posterior.save(tmp_path / "again")
    assert bayesmodels.load(tmp_path / "again").summary() == posterior.summary()


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_a_study_saved_by_a_release_opens_whole(folder):
    expected = json.loads((folder / "expected.json").read_text())["study"]
    assert_allclose(comparisons.load_study(folder / "study").summary()["value"], expected)


def test_a_saved_posterior_of_a_changed_model_opens_whole(tmp_path):
    saved = TESTS / "saved" / "changed-model.heterofit"
    posterior = bayesmodels.load(saved)
    assert posterior.estimates().loc["sd(1 | lab)", "estimate"] == pytest.approx(0.49045156)
    assert posterior.idata["posterior"]["between_variance"].mean() == pytest.approx(0.25709973)
    assert str(posterior.priors["between_variance"]) == "InvGamma(3, 0.5)"
    assert "changed in PyMC" in posterior.summary()
    assert posterior.inference.sample.open_ended
    posterior.save(tmp_path / "again")
    assert contents(tmp_path / "again") == contents(saved)


def test_a_saved_posterior_keeps_its_dependence_on_the_priors(tmp_path):
    saved = TESTS / "saved" / "priors-bayes.heterofit"
    posterior = bayesmodels.load(saved)
    row = posterior.prior_sensitivity().table.loc["x1"]
    assert (row["prior"], row["shift"]) == ("x1", pytest.approx(0.68586378))
    posterior.save(tmp_path / "again")
    assert contents(tmp_path / "again") == contents(saved)


def test_a_saved_fit_with_labels_opens_whole(tmp_path):
    saved = TESTS / "saved" / "labelled.heterofit"
    fit = frequentist.load(saved)
    assert fit.loglik == pytest.approx(-453.617504)
    assert fit.model.column_labels == {"q1": "Do you sleep well?", "x": "Âge"}
    assert "'Ei vastausta' is ranked" in fit.notes[0]
    fit.save(tmp_path / "again")
    assert contents(tmp_path / "again") == contents(saved)


def test_a_lab_that_a_saved_fit_left_out_for_its_ties_stays_out(tmp_path):
    saved = TESTS / "saved" / "tied-lab.heterofit"
    fit = frequentist.load(saved)
    assert (list(fit.labels.index), fit.loglik) == (list("ABCDEFG"), pytest.approx(12.7367568))
    assert fit.estimates().loc["Intercept", "se"] == pytest.approx(0.028272, abs=1e-6)
    assert "lab H has 2 values that are all equal" in fit.notes[0]
    fit.save(tmp_path / "again")
    assert contents(tmp_path / "again") == contents(saved)


@pytest.mark.parametrize(
    ("engine", "name", "expected"),
    [
        (frequentist, "frequentist", [2.4071323, 1.3066045, 3.8259469]),
        (bayesmodels, "bayes", [2.7583555, 1.0639017, 3.2338092]),
    ],
)
def test_a_saved_nested_fit_opens_whole(engine, name, expected, tmp_path):
    saved = TESTS / "saved" / f"nested-{name}.heterofit"
    result = engine.load(saved)
    terms = ["sd(1 | lab:material:day)", "scale:C(material)[2]", "unit_sd[L4]"]
    assert_allclose(result.estimates()["estimate"][terms], expected)
    assert (list(result.labels), result.n_obs) == ([1, 1, 1, 2], 27)
    assert "excluded" in result.summary()
    result.save(tmp_path / "again")
    assert contents(tmp_path / "again") == contents(saved)


@pytest.mark.parametrize(
    ("engine", "name", "expected"),
    [
        (frequentist, "frequentist", [1.0896513, 14.5894407, 12.4251807]),
        (bayesmodels, "bayes", [0.8077868, 14.6898729, 12.9067704]),
    ],
)
def test_a_saved_lms_chart_opens_whole(engine, name, expected, tmp_path):
    saved = TESTS / "saved" / f"chart-{name}.heterofit"
    result, new = engine.load(saved), {"age": [9], "sex": ["m"], "y": [25]}
    band = result.centile_band(new, 0.03).iloc[0]
    assert_allclose([result.zscores(new).item(), band.estimate, band.lower], expected, rtol=1e-6)
    assert "weight" in result.summary()
    result.save(tmp_path / "again")
    assert contents(tmp_path / "again") == contents(saved)


@pytest.mark.parametrize(
    ("engine", "name", "expected"),
    [
        (frequentist, "classes-frequentist", [-6.6485152, 3.2258631, 0.0968321]),
        (bayesmodels, "classes-bayes", [-6.3428501, 3.1736853, 0.0461022]),
        (bayesmodels, "free-bayes", [-7.6678118, 1.6887595, 0.0821919]),
    ],
)
def test_saved_latent_classes_open_whole(engine, name, expected, tmp_path):
    saved = TESTS / "saved" / f"{name}.heterofit"
    result = engine.load(saved)
    density = result.log_density(result.model.recipe.source).iloc[0]
    error = result.estimates().loc["proportion[1]", "se"]
    assert_allclose([density, result.item_means().loc[1, "b"], error], expected, rtol=1e-5)
    assert "Mean answer by item" in result.summary()
    result.save(tmp_path / "again")
    assert contents(tmp_path / "again") == contents(saved)


@pytest.mark.parametrize(
    ("engine", "name", "expected"),
    [
        pytest.param(
            frequentist,
            "biclusters-frequentist",
            [-10.1031134, 3.2370305, 0.4337329],
            marks=pytest.mark.slow,
        ),
        (bayesmodels, "biclusters-bayes", [-10.0917209, 3.2354474, 0.3445678]),
        (frequentist, "dose-frequentist", [-5.0461494, 3.0869696, 0.1755268]),
    ],
)
def test_saved_links_and_biclusters_open_whole(engine, name, expected, tmp_path):
    saved = TESTS / "saved" / f"{name}.heterofit"
    result = engine.load(saved)
    density = result.log_density(result.model.recipe.source).iloc[0]
    error = result.estimates().loc["late", "se"]
    assert_allclose([density, result.item_means().iloc[0, 1], error], expected, rtol=1e-5)
    assert ("Item cluster 3" in result.summary()) == name.startswith("biclusters")
    result.save(tmp_path / "again")
    assert contents(tmp_path / "again") == contents(saved)


def test_a_saved_growth_fit_with_corrected_intervals_opens_whole(tmp_path):
    saved = TESTS / "saved" / "corrected-growth.heterofit"
    fit = frequentist.load(saved)
    assert_allclose(fit.estimates().loc["sd(1 | id)"], [0.2425, 0.0406, 0.1633, 0.3646], rtol=1e-2)
    fit.save(tmp_path / "again")
    assert contents(tmp_path / "again") == contents(saved)


def contents(path):
    """The manifest as text, so that order counts, and every array."""
    with zipfile.ZipFile(path) as archive:
        manifest = json.loads(archive.read("manifest.json"))
        arrays = {name: np.load(archive.open(name)).tolist() for name in archive.namelist()[:-1]}
    return json.dumps([manifest | {"written_by": None}, arrays])


@kinds
@pytest.mark.parametrize(("engine", "name"), [(frequentist, "frequentist"), (bayesmodels, "bayes")])
def test_saving_a_released_fit_again_gives_the_same_names_and_values(kind, engine, name, tmp_path):
    released = FORMATS[-1] / f"{kind}-{name}.heterofit"
    engine.load(released, kind=kind).save(tmp_path / "again")
    assert contents(tmp_path / "again") == contents(released)


def test_load_refuses_another_kind_when_one_is_asked_for():
    path = FORMATS[-1] / "growth-frequentist.heterofit"
    with pytest.raises(InputError, match="kind 'growth', not 'ordinal'"):
        frequentist.load(path, kind="ordinal")
    with pytest.raises(InputError, match="kind cannot be 'curve'"):
        frequentist.load(path, kind="curve")


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)
def test_a_study_begun_by_a_release_can_be_extended(folder, tmp_path):
    shutil.copytree(folder / "study", tmp_path / "study")
    study = comparisons.study_from_fit(frequentist.fit(models()["variance"]))
    assert list(study.run(tmp_path / "study", 4, jobs=1).replicates["replicate"]) == [1, 2, 3, 4]


@kinds
def test_a_loaded_fit_is_the_saved_one(kind, tmp_path):
    plain = frequentist.fit(models()[kind])
    for fit in (plain, plain.bootstrap(4)):
        fit.save(tmp_path / "fit")
        loaded = frequentist.load(tmp_path / "fit")
        assert (loaded.summary(), readings(loaded)) == (fit.summary(), readings(fit))
        assert_frame_equal(loaded.bootstrap(3).estimates(), fit.bootstrap(3).estimates())


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.assign(lab=pd.Categorical(t.lab, sorted(set(t.lab), reverse=True), True)),
        lambda t: t.convert_dtypes().set_axis([f"r{k}" for k in range(len(t))]),
        lambda t: t.assign(lab=pd.to_datetime("2020-01-0" + t.lab.str[-1])),
        lambda t: t.assign(lab=t.lab.str[-1].astype(float).mask(t.index == 1), x2=t.x2 > 0),
        lambda t: t.assign(a=1, b=t.index).set_index(["a", "b"]),
    ],
)
def test_ids_and_the_index_keep_their_types(change, tmp_path):
    data = simulated_labs([0.1, 0.1, 0.5, 0.5]).assign(y=lambda t: t.y.mask(t.index == 0))
    fit = frequentist.fit(VarianceClusters(LABS, change(data)))
    fit.save(tmp_path / "fit")
    loaded = frequentist.load(tmp_path / "fit")
    assert loaded.labels.to_dict() == fit.labels.to_dict()
    assert loaded.residuals().to_dict() == fit.residuals().to_dict()
    assert loaded.notes == fit.notes


def edited(path, change=lambda manifest: None, array=None):
    out = io.BytesIO()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(out, "w") as new:
        manifest = json.loads(old.read("manifest.json"))
        change(manifest)
        for name in old.namelist()[:-1]:
            new.writestr(name, array or old.read(name))
        new.writestr("manifest.json", json.dumps(manifest))
    return out.getvalue()


def pickled():
    np.save(out := io.BytesIO(), np.array([{}], dtype=object))
    return out.getvalue()


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda p: p.read_bytes()[:-200], "damaged"),
        (lambda p: p.read_bytes()[:300] + b"\xff" * 9 + p.read_bytes()[309:], "damaged"),
        (lambda p: b"lab,y\n", "not a saved heterofit fit"),
        (lambda p: edited(p, lambda m: m.update(version=99)), "newer heterofit"),
        (lambda p: edited(p, lambda m: m["result"].pop("beta")), "damaged"),
        (lambda p: edited(p, array=pickled()), "damaged"),
        (
            lambda p: edited(
                p, lambda m: m["model"]["mapping"].update(formula="Conc ~ print(Spc) + (1 | Lab)")
            ),
            "cannot call 'print'",
        ),
    ],
)
def test_a_damaged_or_newer_file_is_named(coop_fit, damage, words, tmp_path):
    coop_fit.save(path := tmp_path / "fit")
    path.write_bytes(damage(path))
    with pytest.raises(InputError, match=words):
        frequentist.load(path)


def test_the_other_engines_file_is_named(coop_fit, tmp_path):
    coop_fit.save(tmp_path / "fit")
    with pytest.raises(InputError, match=r"frequentist\.load"):
        bayesmodels.load(tmp_path / "fit")


def test_a_save_that_fails_leaves_the_earlier_file(coop_fit, tmp_path):
    coop_fit.save(path := tmp_path / "fit")
    before = path.read_bytes()
    with pytest.raises(ValueError, match="pickle"):
        altered(coop_fit, group_sd=np.array([object()])).save(path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


@pytest.mark.parametrize(
    ("engine", "name", "expected"),
    [
        (frequentist, "frequentist", [11.9834366, 1.5841366]),
        (bayesmodels, "bayes", [18.1461928, 2.3436956]),
    ],
)
def test_a_saved_censored_fit_opens_whole(engine, name, expected, tmp_path):
    saved = TESTS / "saved" / f"censored-{name}.heterofit"
    result = engine.load(saved)
    assert_allclose(result.estimates()["estimate"][["error_df", "unit_sd[L4]"]], expected)
    assert [list(result.model.data.side).count(side) for side in (-1, 1)] == [7, 13]
    result.save(tmp_path / "again")
    assert contents(tmp_path / "again") == contents(saved)


@pytest.mark.parametrize(
    ("engine", "name", "expected"),
    [
        (frequentist, "frequentist", [-3.178687, 0.565801, 2.214535]),
        (bayesmodels, "bayes", [-2.327403, 0.515150, 2.021173]),
    ],
)
def test_a_saved_chart_with_sites_and_limits_opens_whole(engine, name, expected, tmp_path):
    saved = TESTS / "saved" / f"sites-{name}.heterofit"
    result = engine.load(saved)
    new = {"age": [50] * 3, "site": ["S1", "S1", "new"], "y": ["<19", 23, 27]}
    assert_allclose(result.zscores(new), expected, atol=1e-5)
    assert (result.model.data.censored.sum(), list(result.model.left_out.index)) == (5, [3])
    result.save(tmp_path / "again")
    assert contents(tmp_path / "again") == contents(saved)


@pytest.mark.parametrize(
    ("engine", "name", "expected"),
    [
        (frequentist, "frequentist", [0.557791, 0.079609]),
        (bayesmodels, "bayes", [0.541016, 0.055943]),
    ],
)
def test_a_saved_survey_of_counts_and_joint_items_opens_whole(engine, name, expected, tmp_path):
    saved = TESTS / "saved" / f"joint-{name}.heterofit"
    result = engine.load(saved)
    assert_allclose(result.answer_table().loc[("party", "L", 1)][:2], expected, atol=1e-6)
    assert (len(result.labels), len(result.model.data.subjects)) == (197, 200)
    result.save(tmp_path / "again")
    assert contents(tmp_path / "again") == contents(saved)


def test_a_saved_chart_keeps_its_design():
    band = frequentist.load(TESTS / "saved" / "schools-frequentist.heterofit").mean_band(
        {"age": [12]}
    )
    assert_allclose(band.iloc[0], [159.728574, 0.971022, 157.709223, 161.747925], atol=1e-5)


def test_so_does_its_posterior_with_the_warning_that_it_ignores_that():
    posterior = bayesmodels.load(TESTS / "saved" / "schools-bayes.heterofit")
    band = posterior.mean_band({"age": [12]})
    assert_allclose(band.iloc[0], [159.726011, 0.669059, 158.328453, 161.384747], atol=1e-5)
    assert "posterior_ignores_clusters" in {found.code for found in posterior.findings}


def test_a_saved_curve_keeps_the_users_inequalities():
    fit = frequentist.load(TESTS / "saved" / "constrained-frequentist.heterofit")
    for own in (fit, frequentist.fit(fit.model)):
        assert_allclose(own.estimates()["estimate"][["Time", "sd:Intercept"]], [5, 4])
        assert own.loglik == pytest.approx(-409.509199, abs=1e-4)
