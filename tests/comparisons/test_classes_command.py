import json
import shlex

import pandas as pd
import pytest

from comparisons.cli.commands import app
from heterofit import InputError
from tests.support import field_file
from tests.surveys import profiled_survey


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    profiled_survey().rename(columns={"b": "<b>"}).assign(same=1).to_csv("s.csv", index=False)

    def run(line):
        assert not app(shlex.split(line), standalone_mode=False)
        return capsys.readouterr().out

    return run


def test_the_command_without_a_formula_chooses_reports_and_predicts(run, tmp_path):
    flags = "--membership z --weights w --reverse d --outcomes outcome,same --engine frequentist"
    found = json.loads(run(f"ordinal s.csv --items a:f --clusters 1-2 {flags} --json --out o"))
    assert (found["clusters"], found["membership"], found["reverse"]) == (2, "z", ["d"])
    assert "at the end of the range" in found["choice"]["warnings"][0]
    assert abs(found["outcomes"][0]["estimate"] - found["outcomes"][1]["estimate"]) > 1.5
    page = (tmp_path / "o" / "report.html").read_text(encoding="utf-8")
    wanted = ["held out", "&lt;b&gt;", "d (reversed)", "same was not compared", "end of the range"]
    assert all(text in page for text in wanted) and "<b>" not in page
    assert len(pd.read_csv("o/candidates.csv")) == len(found["choice"]["table"])
    run("predict o/frequentist.heterofit s.csv --out new.csv")
    assert list(pd.read_csv("new.csv")["cluster"]) == list(found["frequentist"]["labels"].values())


def test_the_command_takes_an_explicit_structure(run):
    flags = "--cutpoints free --shrinkage 0 --penalty weak --engine frequentist --json"
    found = json.loads(run(f"ordinal s.csv --formula '~ 1' --items a:f --clusters 2 {flags}"))
    assert (found["shrinkage"], found["frequentist"]["settings"]["penalty"]) == (0, "weak")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--cutpoints free", "--cutpoints needs --formula"),
        ("--formula ~1", "give one number"),
        ("--formula ~1 --clusters 2-3", "give one number"),
        ("--clusters 4-2", "range such as"),
        ("--outcomes outcom", "outcome"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(run, flags, message):
    with pytest.raises(InputError, match=message):
        run(f"ordinal s.csv --items a:f {flags}")


def test_a_raw_export_with_numbered_labels_needs_only_its_items(run):
    path = field_file("ordinal_election_labels.csv")
    said = run(f"ordinal {path} --items MORALG:INTELB --clusters 2 --engine frequentist")
    assert "higher means nearer '4 Not well at all'" in " ".join(said.split())
