"""Every remedy is followed as it is printed, in Python and on the command line."""

import ast
import dataclasses
import importlib
import inspect
import io
import json
import shlex
import warnings

import numpy as np
import pytest

import comparisons
import frequentist
from comparisons.cli.app.questions import QUESTIONS
from comparisons.cli.app.steps import Step
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters, read_table
from heterofit.findings import Advised, Remedy, Route, routed, spelt
from tests.findings.cases import (
    CASES,
    RING,
    analytes_unnamed,
    children,
    content_of,
    days_that_differ,
    slip,
)
from tests.support import TESTS, command, finding
from tests.variance.rings import simulated_ring

ROOT = TESTS.parent
MODELS = {"variance": VarianceClusters, "growth": GrowthCurve, "ordinal": OrdinalMixture}
DOORS = {"variance": "ring_test", "growth": "reference_chart", "ordinal": "latent_classes"}
WORDING = sorted(ROOT.glob("heterofit/**/wording.py"))


def kinds():
    """The function that words each kind of finding."""
    modules = (".".join(path.relative_to(ROOT).with_suffix("").parts) for path in WORDING)
    members = (f for name in modules for f in vars(importlib.import_module(name)).values())
    return {f for f in members if inspect.isfunction(f) and hasattr(f, "__wrapped__")}


def each(route):
    cases = [case for case in CASES if route in case.routes]
    names = [
        f"{c.kind}-{c.code}-{'formula' if 'formula' in c.arguments else 'door'}" for c in cases
    ]
    return pytest.mark.parametrize("case", cases, ids=names)


def test_every_finding_that_has_a_remedy_has_a_case_and_a_code_of_its_own():
    advised = {f.__name__ for f in kinds() if f.__annotations__["return"] is Advised}
    assert advised == {case.code for case in CASES}
    assert len({f.__name__ for f in kinds()}) == len(kinds()) > 70


def in_python(case):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = read_table(io.BytesIO(content_of(case)), **case.read)
    of_file = [warning.message.finding for warning in caught]
    if "formula" not in case.arguments:
        return [*of_file, *getattr(frequentist, DOORS[case.kind])(table, **case.arguments).findings]
    model = MODELS[case.kind](data=table, **case.arguments)
    engine, options = ("bayes", case.sample) if case.sample else ("frequentist", case.fit)
    return [*of_file, *comparisons.analyse(model, engine, **options).findings]


def followed(case, stage, options):
    if stage in ("edit", "formula"):
        return dataclasses.replace(case, **case.by_hand)
    if stage == "switch":
        return dataclasses.replace(case, arguments=case.door | options, fit={})
    name = "arguments" if stage in ("model", "door") else stage
    return dataclasses.replace(case, **{name: getattr(case, name) | options})


@each("python")
def test_in_python_each_remedy_makes_the_finding_go(case):
    found = next(found for found in in_python(case) if found.code == case.code)
    assert found.remedies and "--" not in str(found)
    for remedy in found.remedies:
        assert spelt(remedy) in str(found)
        again = followed(case, remedy.stage, eval(f"dict({spelt(remedy)})"))
        assert case.code not in {other.code for other in in_python(again)}, remedy


def on_the_command(case, path, typed=()):
    path.write_bytes(content_of(case))
    options = case.arguments | case.read | (case.sample or case.fit)
    flags = ["--engine", "bayes" if case.sample else "frequentist", "--json"]
    for name, value in options.items():
        text = ",".join(map(str, value)) if isinstance(value, list) else value
        flags += [] if value is None else [f"--{name.replace('_', '-')}", text]
    run = command(case.kind, path, *flags, *typed)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)["findings"]


@each("command")
def test_on_the_command_line_the_remedy_makes_the_finding_go(case, tmp_path):
    path = tmp_path / "table"
    found = next(found for found in on_the_command(case, path) if found["code"] == case.code)
    stage, options = found["remedy"]["stage"], found["remedy"]["options"]
    assert not any(f"{name}=" in found["advice"] for name in options)
    button = Step.following(
        Remedy(stage, "", options), "", QUESTIONS[case.kind], {"model": "paper"}
    )
    assert (button is None) == (stage in ("edit", "formula"))
    typed = []
    if stage in ("edit", "formula"):
        case = followed(case, stage, {})
    else:
        case = followed(case, stage, {}) if stage == "switch" else case
        # The words are split as a shell would, and each flag is taken with what follows it.
        words = shlex.split(found["advice"][found["advice"].index("--") :].removesuffix("."))
        for name, value in options.items():
            place = [word.rstrip(",") for word in words].index(
                flag := f"--{name.replace('_', '-')}"
            )
            if value is None:
                case = followed(case, stage, {name: None})
            else:
                typed += [flag] if value is True else [flag, words[place + 1].rstrip(",;")]
    assert case.code not in {other["code"] for other in on_the_command(case, path, typed)}


def test_a_column_whose_differences_all_labs_share_is_first_taken_for_analytes():
    days = days_that_differ().rename(columns={"day": "plate"})
    for table, options in ((analytes_unnamed(), {"analyte": "lipid"}), (days, {"day": "plate"})):
        found = finding(frequentist.ring_test(table, **RING), "level_overlooked")
        assert found.remedy.options == options


def test_a_zero_rules_out_the_families_that_would_refuse_it():
    table = children(
        lambda t: (3 * (0.5 + t.noise / 3).clip(0.01) ** 4).round(4) + t.age / 99, 1500
    )
    with_zero = table.assign(y=table.y.mask(table.index == 0, 0.0))
    advice = [
        " ".join(frequentist.fit(GrowthCurve("y ~ smooth(age)", own)).notes)
        for own in (table, with_zero)
    ]
    assert "family='bccg'" in advice[0]
    assert "family='shash'" in advice[1] and "family='bc" not in advice[1]


def test_a_front_door_is_not_told_of_arguments_that_only_a_model_has():
    table = simulated_ring([1] * 3, 5, replicates=2)
    own = table.lab + table.material.astype(str)
    ring = frequentist.ring_test(table.assign(material=own.mask(own == "L21", "L11")), **RING)
    assert "C(material)" in ring.call  # two labs share one, so they are not taken as batches
    model = VarianceClusters(ring.best.model.formula, table.assign(material=own))
    found = finding(frequentist.fit(model, "icl"), "effects_absorbed")
    assert found.remedy.options["formula"] == "y ~ 1 + (1 | lab/material)"
    (through_door,) = routed([found], Route(ring.report.keywords))
    assert through_door.remedy is None and through_door.advice


def test_a_finding_has_its_facts_as_plain_values():
    ring = frequentist.ring_test(slip(), **RING)
    (found,) = (found for found in ring.findings if found.code == "stray_values")
    assert (found.severity, found.remedy.options) == ("serious", {"exclude_rows": [31]})
    assert found.facts == {"lab": "lab", "rows": [31], "labs": ["L4"], "values": [810.5]}
    assert ring.notes == tuple(map(str, ring.findings))


def source_trees():
    for package in ("heterofit", "frequentist", "bayesmodels", "comparisons", "benchmarks"):
        for path in (ROOT / package).rglob("*.py"):
            if path not in WORDING and path.name != "findings.py":
                yield path.relative_to(ROOT).as_posix(), ast.parse(path.read_text("utf-8"))


def faults_in(tree):
    """Places that make a finding's words, or that look into them."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call):
            name = ast.unparse(node.func).rpartition(".")[2]
            if name in ("Finding", "Remedy", "Advised", "Cautioned", "finding", "FitWarning"):
                yield node
        if isinstance(node, ast.Compare) and not isinstance(node.ops[0], ast.Is | ast.IsNot):
            read = {getattr(part, "attr", getattr(part, "id", "")) for part in ast.walk(node)}
            if read & {"notes", "note", "sentence", "advice", "untested"}:
                yield node


def test_only_the_wording_modules_make_or_read_a_findings_words():
    faults = [
        (path, ast.unparse(node)) for path, tree in source_trees() for node in faults_in(tree)
    ]
    assert not faults
    for code in (
        "Finding('a', 'note', {}, 'b')",
        "a.notes == b.notes",
        "any('x' in note for note in n)",
    ):
        assert list(faults_in(ast.parse(code)))


def test_the_report_does_not_ask_what_kind_of_model_it_has():
    paths = [ROOT / "comparisons" / "outline.py", *(ROOT / "comparisons").glob("outputs/*.py")]
    for path in [*paths, *(ROOT / "comparisons").glob("templates/*")]:
        text = path.read_text("utf-8").replace('"model": model.kind', "")
        words = (
            "getattr",
            "hasattr",
            ".kind",
            "variance",
            "growth",
            "ordinal",
            *map(str, DOORS.values()),
        )
        assert not [word for word in words if word in text.lower()], path


def test_a_large_table_is_tried_in_part_but_with_its_one_zero():
    table = children(lambda t: np.exp(0.5 * t.noise), 50_000).round({"age": 1})
    for zero in (False, True):
        own = table.assign(y=table.y.mask((table.index == 31_177) & zero, 0.0))
        found = finding(frequentist.fit(GrowthCurve("y ~ age", own, sd="1")), "centile_impossible")
        assert ("limits" in found.remedy.options) == zero


def test_the_manual_lists_every_code():
    page = (ROOT / "docs" / "reports.md").read_text("utf-8")
    assert [kind.__name__ for kind in kinds() if f"`{kind.__name__}`" not in page] == []
