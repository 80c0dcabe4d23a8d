"""``reproduce``: each paper's tables and figures, and how they are judged."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from comparisons import Study, reproduce
from comparisons.exhibits import Simulated, Verdict
from comparisons.reproducing import PAPERS, paper_named
from comparisons.studies.conditions import matches
from comparisons.studies.tables import StudyTables
from heterofit import InputError, datasets
from tests.support import TESTS, command, figure_texts, table

COUNTS = {"variance": (9, 6), "growth": (3, 6), "ordinal": (16, 9)}


@pytest.mark.parametrize("name", PAPERS)
def test_every_table_and_figure_has_its_verdict_in_the_manual(name):
    paper, (tables, figures) = paper_named(name), COUNTS[name]
    expected = {f"Table {k + 1}" for k in range(tables)} | {
        f"Figure {k + 1}" for k in range(figures)
    }
    assert expected <= {exhibit.name for exhibit in paper.exhibits}
    page = (TESTS.parent / "docs" / "published.md").read_text(encoding="utf-8")
    part = page.partition(f"## {paper.citation}")[2].partition("\n## ")[0]
    listed = re.findall(r"(?m)^\| ([A-Z]\w+ [\d.]+) \| (.*?) \|", part)
    assert listed == [(exhibit.name, exhibit.title) for exhibit in paper.exhibits]


def simulated(shift, replicates=40):
    """Twenty conditions, whose published mean of 1 is right but for a shift."""
    rng, conditions = np.random.default_rng(0), [{"n": n} for n in range(20)]
    records = [
        {"condition": c, "replicate": r, "method": "m", "status": "ok", "values": {"v": v}}
        for c in conditions
        for r, v in enumerate(rng.normal(1 + shift * (c["n"] < 5), size=replicates))
    ]
    columns = ["n", "method", "term", "measure", "published", "decimals", "replicates", "sd"]
    published = {"columns": columns, "data": [[n, "m", "", "v", 1, 2, 200, 1] for n in range(20)]}
    settings = {"conditions": conditions, "methods": ["m"], "pooled": [], "published": published}
    return Simulated(StudyTables(settings, records), replicates < 40)


@pytest.mark.parametrize(
    ("shift", "replicates", "verdict"),
    [(0, 40, Verdict.REPRODUCED), (1.5, 40, Verdict.PARTLY), (1.5, 3, Verdict.CONSISTENT)],
)
def test_a_verdict_follows_the_figures_and_a_short_run_claims_less(shift, replicates, verdict):
    found = simulated(shift, replicates)
    assert found.compared(found.rows, None).verdict == verdict


def test_one_table_runs_only_what_it_needs_and_states_its_errors(tmp_path):
    line = "reproduce", "variance", "--table", 4, "--replicates", 2, "--jobs", 1, "--out", tmp_path
    said = " ".join(command(*line).stdout.split())
    assert "errors are 10.0 times those of the usual 200" in said
    assert (tmp_path / "study" / "results.jsonl").read_text().count("\n") == 15 * 2
    saved = pd.read_csv(tmp_path / "table_4.csv", index_col=[0, 1])
    assert saved.loc[(20, "Groups"), "50-60"].endswith("[1.43 (0.72)]")
    assert ">[1.43 (0.72)]<" in (tmp_path / "report.html").read_text()
    assert json.loads(command(*line, "--json").stdout)["variance"][0]["item"] == "Table 4"


def test_the_users_own_labs_take_the_place_of_the_papers():
    labs = table("labs_15")
    found = reproduce("variance", application=True, data=labs, formula="y ~ x1 + x2 + (1 | lab)")
    assert found.verdicts["reason"].str.contains("not public; this is your table").all()
    named = ", ".join(found.tables["Table 6"]["Labs"]).split(", ")
    assert sorted(named) == sorted(map(str, labs["lab"].unique()))
    assert found.tables["Table 6 part 2"]["SD"].tolist() == [0.1808, 0.2755, 0.0519, 0.1335]
    assert "Group 2" in figure_texts(found.plot(6))


def test_a_doubt_is_given_without_an_option_that_reproduce_lacks():
    found = reproduce("variance", table=6, data=datasets.coop(), formula="Conc ~ Spc + (1 | Lab)")
    said = " ".join(repr(found).split())
    assert "can make false groups" in said
    assert "Check the groups against Mandel's k" in said
    assert "heterofit variance can adapt it" in said
    assert "scale=" not in said


@pytest.mark.usefixtures("full_search")
def test_the_arthritis_tables_start_from_the_papers_maximum():
    found = reproduce("ordinal", table=[3, 13, 14, 15])
    assert found.tables["Table 3"]["Model (3)", "α"][1] == "4.20 [4.20]"
    reasons = found.verdicts["reason"]
    assert "log-likelihood of -1050.39" in reasons["Table 3"]
    assert "all 289 patients" in reasons["Table 13"]
    assert "8 of 8 with them" in reasons["Table 14"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"paper": "labs"}, "'variance', 'growth', 'ordinal'"),
        ({"paper": "growth", "table": 4}, "Tables 1 to 3, and no Table 4"),
        ({"paper": "growth", "formula": "y ~ x"}, "both or neither"),
        ({"paper": "growth", "table": 1, "formula": "y ~ x", "data": {"y": [1]}}, "uses your data"),
        ({"paper": "ordinal", "formula": "y ~ x", "data": {"y": [1]}}, "are public"),
        ({"paper": "growth", "figure": 4, "out": TESTS}, "holds other files"),
    ],
)
def test_a_bad_request_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        reproduce(**arguments)


@pytest.mark.parametrize(("paper", "name"), [("growth", "study"), ("all", "growth")])
def test_a_folder_of_a_like_name_is_not_taken_for_an_earlier_run(paper, name, tmp_path):
    (tmp_path / name).mkdir()
    (tmp_path / name / "notes.txt").write_text("mine")
    said = command("reproduce", paper, "--application", "--out", tmp_path)
    assert "holds other files" in said.stderr


@pytest.mark.rates
@pytest.mark.parametrize(
    ("name", "chosen"),
    [
        ("variance", {"table": [3, 5], "figure": 3}),
        ("growth", {"table": 1, "figure": 1, "application": True}),
        ("ordinal", {"table": [2, 8, 12, 16], "figure": [2, 3]}),
    ],
)
def test_each_kind_of_table_and_figure_is_made(name, chosen, tmp_path, monkeypatch):
    plan, few = (
        Study._plan,
        {"m": [10, "10-20", "90-100", "40-85"], "n": [15, 20, 30, 100, 1000], "R": 3, "q": [3, 5]},
    )

    def short_plan(self, *choice):
        return [
            (c, own)
            for c, own in plan(self, *choice)
            if matches(c, {k: v for k, v in few.items() if k in c})
        ]

    monkeypatch.setattr(Study, "_plan", short_plan)
    found = reproduce(name, replicates=2, jobs=1, **chosen)
    assert not found.verdicts["reason"].str.contains(r"\bnan\b").any()
    assert all(len(own) for own in found.tables.values())
    assert all(figure_texts(own.draw()) for _, own in found.inference.shown if own.draw)
