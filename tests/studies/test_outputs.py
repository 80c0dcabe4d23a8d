"""A study's tables, plots and report."""

import re

import pandas as pd
import pytest

from comparisons import Outcome, Study, Truth
from comparisons.studies import report
from heterofit import InputError
from tests.studies import toy_study as toy
from tests.support import command, figure_texts

ODD = "<b>a|b & 5%_$x$"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    methods = {"student": toy.student, ODD: toy.fragile}
    study = Study("toy", {"n": [5, 20], "kind": ["a", "b"]}, toy.generate, methods)
    return study.run(tmp_path_factory.mktemp("toy"), 12, jobs=1)


def test_a_condition_may_have_the_name_of_any_of_our_columns(tmp_path):
    names = ["replicates", "runs", "se", "rank", "cell", "mcse", "failed", "missing", "error"]
    names += ["condition", "count", "place", "lower", "used"]
    conditions = [dict.fromkeys(["n", *names], n) for n in (4, 9)]
    study = Study("names", conditions, toy.generate, {"a": toy.student, "b": toy.fragile})
    results = study.run(tmp_path, 4, jobs=1)
    summary = results.summary("bias")
    assert (summary["replicates"].tolist(), set(summary["replicates_"])) == ([4, 4, 9, 9], {4})
    tables = results.replicates, results.estimates, results.failures, results.findings
    assert all(t.columns.is_unique for t in (*tables, results.difference("a", "b")))
    assert "replicates = 9" in results.table("bias", columns="replicates")
    assert "bias" in repr(results)
    assert all(results.plot(kind).axes for kind in ("bias", "box", "zip", "nested_loop"))


def test_a_table_counts_a_method_that_always_failed(tmp_path):
    methods = {"student": toy.student, "broken": lambda sample, seed: 1 / 0}
    results = Study("toy", {"n": [5]}, toy.generate, methods).run(tmp_path, 3, jobs=1)
    assert "Of 6 runs, 3 failed (left out)." in results.table("bias")


def test_figures_are_rounded_to_their_errors():
    rows = {"value": [0.123456, 1234.5, 0.95, 2.0], "mcse": [0.0031, 27.0, 0.0, float("nan")]}
    rows = pd.DataFrame(rows).assign(term="", measure=list("abcd"))
    assert report.figures(rows).tolist() == ["0.123 (0.003)", "1234 (27)", "0.950 (0)", "2.00"]


def test_tables_hold_the_summary_and_keep_text_as_text(results):
    bias = results.summary("bias").query("n == 20 and kind == 'b' and method == 'student'")
    markdown = results.table("bias", columns="method", where={"kind": "b"})
    assert r"| n | student | \<b\>a\|b \& 5%\_\$x\$ |" in markdown
    value, error = re.search(r"\| 20 \| (\S+) \((\S+)\)", markdown).groups()
    assert float(value) == pytest.approx(bias["value"].item(), abs=float(error) / 2)
    assert "failed (left out)" in markdown
    assert results.table(["seed_used", "bias"], where={"kind": "b"}).count("\n|") == 2 + 4
    latex = results.table(["bias", "rejection"], format="latex", columns="n")
    assert r"\multicolumn{2}{c}{Bias} & \multicolumn{2}{c}{Rejection rate}" in latex
    assert r"\textless{}b\textgreater{}a\textbar{}b \& 5\%\_\$x\$" in latex
    rows = latex.partition(r"\midrule")[2].partition(r"\bottomrule")[0].strip().splitlines()
    assert [len(re.findall(r"(?<!\\)&", row)) for row in rows] == [5] * 4


@pytest.mark.libraries
def test_a_nested_loop_and_a_box_plot_show_the_results(results):
    only = {"method": "student"}
    steps = results.plot("nested_loop", "rmse", where=only).axes[0].patches[-1].get_data().values
    assert steps.tolist() == results.summary("rmse").query("method == 'student'")["value"].tolist()
    figure = results.plot("box", where=only | {"n": 5, "kind": "a"})
    (box,) = figure.axes[0].patches
    own = results.estimates.query("method == 'student' and n == 5 and kind == 'a'")["estimate"]
    ends = box.get_x(), box.get_x() + box.get_width()
    assert ends == pytest.approx(own.quantile([0.25, 0.75]).tolist())
    assert figure_texts(results.plot("box", "seed_used"))


def test_a_zip_plot_has_every_panel(tmp_path):
    def generate(condition, rng):
        return None, Truth(dict.fromkeys("abcdefghijklm", 0.0))

    def method(data, seed):
        return Outcome(pd.DataFrame({"estimate": 0.0, "se": 1.0}, list("abcdefghijklm")))

    results = Study("many", {"n": [1, 2]}, generate, {"m": method}).run(tmp_path, 2, jobs=1)
    assert len(results.plot("zip").axes) == 26
    assert len(results.plot("zip", where={"term": ["a", "b"], "n": 1}).axes) == 2


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r: r.plot("bias", where={"n": 6}), "Choose from 5, 20"),
        (lambda r: r.plot("bias", where={"method": "x"}), "method cannot be 'x'"),
        (lambda r: r.plot("zip", "bias"), "Only a nested_loop or a box"),
        (lambda r: r.table(where={"term": "mu"}), "Choose from 'mean'"),
        (lambda r: r.table("power"), "'rejection'"),
        (lambda r: r.table(format="html"), "'latex'"),
        (lambda r: r.difference("student", "student"), "two different"),
    ],
)
def test_a_wrong_choice_is_named(results, call, words):
    with pytest.raises(InputError, match=words):
        call(results)


def test_the_command_writes_a_report(tmp_path):
    (tmp_path / "own.py").write_text(
        "from comparisons import Study\nfrom tests.studies.toy_study import fragile, generate\n"
        f"study = Study('<i>', {{'n': [5]}}, generate, {{{ODD!r}: fragile}}, ['rejection'])"
    )
    line = "study", f"{tmp_path / 'own.py'}:study", "--replicates", 12, "--jobs", 1
    assert "rejection" in command(*line, "--out", tmp_path / "out").stdout
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.count("data:image/png") == len(list((tmp_path / "out").glob("*.png"))) == 4
    assert all(words in page for words in ("Rejection rate", "too large", "&lt;b&gt;a|b &amp;"))
    assert "<i>" not in page


def test_a_page_replaces_a_file_only_when_told_to(results, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "images", lambda tables: {})
    (page := tmp_path / "mine.html").write_text("mine")
    with pytest.raises(InputError, match="overwrite=True"):
        results.to_html(page)
    assert page.read_text() == "mine"
    results.to_html(page, overwrite=True)
    assert "Study toy" in page.read_text()
