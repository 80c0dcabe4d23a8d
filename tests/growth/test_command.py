"""The growth command without a formula, and predictions from its fit."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import comparisons
import frequentist
from comparisons.cli.commands import app
from heterofit import GrowthCurve, InputError
from tests.support import skewed_growth


def printed(capsys, *arguments):
    app(list(map(str, arguments)), standalone_mode=False)
    return capsys.readouterr().out


@pytest.mark.usefixtures("one_plot")
def test_one_line_gives_a_chart_for_print_its_tables_and_z_scores(tmp_path, capsys):
    table, out = skewed_growth(subjects=0.15), tmp_path / "out"
    table.to_csv(file := tmp_path / "children.csv", index=False)
    columns = ["--value=y", "--age=age", "--by=sex", "--subject=id", "--weights=w"]
    columns += ["--centiles=0.4,50,99.6"]
    found = json.loads(
        printed(capsys, "growth", file, *columns, "--engine", "frequentist", "--json", "--out", out)
    )
    chart = frequentist.reference_chart(table, "y", "age", "sex", "id", "w")
    assert found["choice"]["call"] == chart.call
    assert (out / "chart.pdf").read_bytes().startswith(b"%PDF")
    assert " 99.6 -->" in (out / "chart.svg").read_text(encoding="utf-8")
    written = pd.read_csv(out / "chart.csv", index_col=["sex", "age"])
    assert_allclose(written, chart.best.centile_table([0.004, 0.5, 0.996]))
    assert list(pd.read_csv(out / "frequentist_lms_table.csv")) == ["sex", "age", "L", "M", "S"]
    assert "Why this model" in (out / "report.html").read_text(encoding="utf-8")

    (new := tmp_path / "new.csv").write_text("id,sex,age,y\n3,m,9,20\n3,m,30,20\n")
    rows = pd.read_csv(
        io.StringIO(printed(capsys, "predict", out / "frequentist.heterofit", new, "--given", file))
    )
    assert_allclose(rows.z, chart.best.zscores(rows, "known"))
    assert list(rows.outside_fitted_range) == [False, True]


@pytest.mark.parametrize(("response", "sign"), [("log(kg)", 1), ("I(kg ** (-0.5))", -1)])
def test_predict_keeps_its_columns_and_adds_the_measurements_own(response, sign, tmp_path, capsys):
    rng = np.random.default_rng(0)
    age = rng.uniform(2, 18, 1000)
    table = {"age": age, "kg": rng.lognormal(2.5 + 0.1 * age, 0.15)}
    frequentist.fit(GrowthCurve(f"{response} ~ ispline(age, shape='free')", table)).save(
        tmp_path / "fit"
    )
    (new := tmp_path / "new.csv").write_text("age,kg\n10,50\n")
    (row,) = json.loads(printed(capsys, "predict", tmp_path / "fit", new, "--json"))
    assert row["kg_centile_50"] == pytest.approx(np.exp(3.5), rel=0.02)
    assert row["kg_z"] == sign * row["z"] == pytest.approx(2.6, abs=0.4)
    assert row["kg_centile"] > 98
    assert (row["scale"], row["centile_50"]) == (response, pytest.approx(row["mean"]))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--value y", "--value and --age"),
        ("--value y --age age --family bct", "--family needs --formula"),
        ("--formula y~age --by sex", "--by does nothing"),
        ("--value y --age age --centiles 0.03,0.97", "percentages"),
    ],
)
def test_flags_that_do_not_go_together_are_named(flags, words, capsys):
    with pytest.raises(InputError, match=words):
        printed(capsys, "growth", "any.csv", *flags.split())


@pytest.mark.rates
def test_studies_simulate_from_a_chart_and_cover_its_third_centile(tmp_path):
    fit = frequentist.fit(GrowthCurve("y ~ smooth(age)", skewed_growth(), family="bccg"))
    own = comparisons.study_from_fit(fit).run(tmp_path / "own", 10, jobs=1).summary()
    assert set(own["term"]) >= {"skew:Intercept"}
    study = comparisons.builtin_study("growth-centiles")
    found = study.run(
        tmp_path / "bands", 30, where={"family": "bccg", "n": 200}, methods=["ml"], jobs=1
    )
    assert found.summary().query("measure == 'coverage'")["value"].mean() >= 0.9
