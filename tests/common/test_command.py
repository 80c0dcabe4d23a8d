import io
import json
import os
import subprocess
import sys
from functools import partial

import pandas as pd
import pytest

import bayesmodels
from bayesmodels import api
from tests.support import ITEMS, LABS, TESTS, command, separate_command, simulated_survey
from tests.tables.files import workbook

LABS_15 = TESTS / "data" / "labs_15.csv"


@pytest.mark.usefixtures("one_plot")
def test_the_demo_fits_both_ways_and_writes_the_plots(tmp_path, monkeypatch):
    monkeypatch.setattr(api, "fit_quietly", partial(api.fit_quietly, chains=2))  # half the warm-up
    run = command("demo", "--out", tmp_path)
    assert run.returncode == 0, run.stderr
    assert len((run.stdout + run.stderr).splitlines()) <= 50
    said = " ".join(run.stdout.split())
    assert (
        said.index("action signal for L4") < said.index("L5 is more") < said.index("finds the same")
    )
    assert "From day to day: L4 and L6 are less consistent than the other 4" in said
    assert "From day to day, it finds the same 2 groups." in said
    assert "Fitting the Bayesian model" in run.stderr
    plots = {path.stem for path in tmp_path.glob("*.png")}
    assert plots >= {"unit_sd", "day_to_day_unit_sd", "values", "mandel", "precision", "residuals"}
    assert bayesmodels.load(tmp_path / "day_to_day_bayes.heterofit").n_obs == 126


@pytest.mark.slow
def test_json_holds_both_fits_and_the_comparison():
    result = json.loads(command("variance", LABS_15, "--formula", LABS, "--json").stdout)
    assert result["frequentist"]["labels"] == result["bayes"]["labels"]
    assert result["comparison"]["ari"] == 1
    assert result["frequentist"]["modified_bic"] == pytest.approx(-1468.583, abs=0.01)


def test_the_same_command_prints_the_same():
    line = "variance", LABS_15, "--formula", LABS, "--engine", "frequentist", "--bootstrap", 10
    line += ("--full",)
    first, second = command(*line, "--stability"), separate_command(*line, "--stability")
    assert first.stdout == second.stdout != command(*line, "--stability", "--seed", 1).stdout
    assert "leaving out" in first.stdout or "left out" in first.stdout


@pytest.mark.libraries
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["missing.csv", "--formula", LABS], "missing.csv"),
        ([LABS_15, "--formula", "y ~ x3 + (1 | lab)"], "no column 'x3'"),
        ([LABS_15, "--formula", LABS, "--method", "em"], "'admm', 'icl'"),
        ([LABS_15, "--formula", LABS, "--engine", "bayes", "--groups", 2], "--groups does nothing"),
        ([LABS_15], "--formula"),
    ],
)
def test_bad_input_gives_one_message_and_exit_2(arguments, words):
    run = command("variance", *arguments)
    assert (run.returncode, run.stdout) == (2, "")
    assert words in run.stderr
    assert "Traceback" not in run.stderr


def test_growth_from_a_file():
    line = "growth", TESTS / "data" / "growth_independent.csv", "--formula", "y ~ x1 + x2"
    run = command(*line, "--sd", "ispline(mean, df=3)", "--engine", "frequentist", "--json")
    result = json.loads(run.stdout)["frequentist"]
    assert result["estimates"][1]["estimate"] == pytest.approx(0.9705, abs=3e-4)
    assert result["converged"]


@pytest.mark.slow
def test_the_growth_demo_draws_the_chart(tmp_path):
    assert command("demo", "growth", "--engine", "frequentist", "--out", tmp_path).returncode == 0
    assert (tmp_path / "chart.png").stat().st_size > 10_000


def test_ordinal_from_wide_and_long_files(tmp_path):
    words = ["No, never", "Rarely", "Sometimes", "Often", "Always"]
    wide = simulated_survey().assign(id=range(300))
    wide[ITEMS] = wide[ITEMS].apply(lambda answers: answers.map(dict(enumerate(words, 1))))
    wide.to_csv(tmp_path / "wide.csv", index=False)
    wide.melt(["id", "x"], ITEMS, "q", "y").to_csv(tmp_path / "long.csv", index=False)
    common = ["--clusters", 2, "--engine", "frequentist", "--json", "--checks", "--subject", "id"]
    common += ["--starts", 3, "--levels", '"No, never",Rarely, Sometimes,Often,Always']
    runs = (
        command(
            "ordinal",
            tmp_path / "wide.csv",
            "--formula",
            "~ x",
            "--items",
            ",".join(ITEMS),
            *common,
        ),
        command("ordinal", tmp_path / "long.csv", "--formula", "y ~ x", "--item", "q", *common),
    )
    first, second = (json.loads(run.stdout) for run in runs)
    assert first["frequentist"]["labels"] == second["frequentist"]["labels"]
    assert first["frequentist"]["estimates"][0]["term"] == "cutpoint[No, never|Rarely]"
    assert "score test" in first["proportional_odds"]["sentence"]


@pytest.mark.libraries
@pytest.mark.parametrize("engine", ["frequentist", "bayes"])
def test_predict_reads_standard_input_and_gives_zscores(engine):
    path = TESTS / "saved" / "format-1" / f"growth-{engine}.heterofit"
    run_it = separate_command if engine == "frequentist" else command
    run = run_it("predict", path, "-", input="age;sex;size;note\n1,0;f;5,0;=A1\n3,0;m;8,0;\n")
    found = pd.read_csv(io.StringIO(run.stdout))
    expected = json.loads(path.with_name("expected.json").read_text())[f"growth-{engine}"]["z"]
    assert list(found["z"]) == pytest.approx(expected)
    assert found["note"][0] == "'=A1"


@pytest.mark.libraries
def test_predict_gives_memberships(tmp_path):
    path = TESTS / "saved" / "format-1" / "ordinal-frequentist.heterofit"
    simulated_survey(50)[:3].to_csv(tmp_path / "new.csv", index=False)
    rows = json.loads(command("predict", path, tmp_path / "new.csv", "--json").stdout)
    expected = json.loads(path.with_name("expected.json").read_text())["ordinal-frequentist"]
    assert [row["cluster_1"] for row in rows] == pytest.approx([row[0] for row in expected["new"]])
    assert [row["cluster"] for row in rows] == expected["labels"][:3]


def survey_line(path, *more):
    line = "ordinal", path, "--formula", "~ school", "--items", ",".join(ITEMS), "--subject", "ID"
    return *line, "--clusters", 2, "--starts", 2, "--engine", "frequentist", *more


def test_missing_codes_spare_the_ids_and_the_ordinary_values_of_covariates(tmp_path):
    table = simulated_survey(130).fillna(9).assign(id=range(130), school=[*range(6, 19)] * 10)
    table.loc[0, "school"] = -99
    table.to_csv(path := tmp_path / "survey.csv", index=False)

    def run(*flags):
        return json.loads(command(*survey_line(path, "--json", *flags)).stdout)

    general = run("--missing", "8,9,-99,<=0.5,9=Refused")
    assert [row["data row"] for row in general["left_out"]] == [1]
    assert general["n_obs"] == (table[ITEMS][1:] != 9).sum().sum()
    (warning,) = general["file_warnings"]
    assert "--missing school=8,9" in warning.replace('"', "")  # Windows needs the quotes
    chosen = run("--missing", "q*=9", "--missing", "school,x=8,-99")
    assert (len(chosen["left_out"]), chosen["file_warnings"]) == (11, [])


def test_the_report_has_the_questions_and_the_warnings_about_the_file(tmp_path):
    table = simulated_survey(60).assign(id=range(60), school=[1, 2, 3] * 20)
    rows = [list(table), [f"How <b>often</b> is it {name}?" for name in table]]
    rows += table.astype(object).where(table.notna(), None).to_numpy().tolist()
    (tmp_path / "survey.xlsx").write_bytes(workbook(rows, hidden=[5]))
    command(*survey_line(tmp_path / "survey.xlsx", "--out", tmp_path / "out"))
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<li>q3: How &lt;b&gt;often&lt;/b&gt; is it q3?</li>" in page
    assert "Hidden or filtered rows of survey.xlsx (5)" in page.partition("<main")[0]


@pytest.mark.slow
@pytest.mark.libraries
@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full")
@pytest.mark.parametrize(("fault", "status"), [("closed", 0), ("full", 2)])
def test_the_report_is_written_though_the_output_cannot_be(fault, status, tmp_path):
    if fault == "closed":  # as by `2>&1 | head`
        reader, writer = os.pipe()
        os.close(reader)
    else:
        writer = os.open("/dev/full", os.O_WRONLY)
    line = [sys.executable, "-m", "comparisons.cli", "variance", LABS_15, "--formula", LABS]
    line += ["--engine", "frequentist", "--out", tmp_path]
    run = subprocess.run(line, stdout=writer, stderr=subprocess.PIPE if status else writer)
    os.close(writer)
    assert run.returncode == status
    assert (tmp_path / "report.html").exists()
    assert not status or run.stderr.endswith(b"standard output: No space left on device.\n")


@pytest.mark.libraries
def test_predict_finds_a_response_in_another_case():
    path = TESTS / "saved" / "format-1" / "growth-frequentist.heterofit"
    run = command("predict", path, "-", "--json", input="AGE,Sex,Size\n1,f,5\n3,m,8\n")
    expected = json.loads(path.with_name("expected.json").read_text())["growth-frequentist"]["z"]
    assert [row["z"] for row in json.loads(run.stdout)] == pytest.approx(expected)
