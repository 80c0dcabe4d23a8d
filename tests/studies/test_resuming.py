"""What a folder lets a study add, and which edits it sees."""

import dataclasses
import json
import shutil
import sys
import types

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import comparisons
from comparisons import Outcome, Study, Truth
from heterofit import InputError
from tests.studies import toy_study as toy
from tests.support import TESTS

QUICK = Study("toy", {"n": [5, 20]}, toy.generate, {"student": toy.student})
THINGS = {
    "MEANS": "np.array([{}, 0.0])",
    "MEANS.to_numpy()": "pd.Series([{}, 0.0])",
    "MEANS['x']": "pd.DataFrame({{'x': [{}], 'y': [[1]]}})",
    "MEANS['a'][0]": "{{'a': [np.full(2, {})]}}",
    "[MEANS[k] for k in range(2)]": "np.array([{}, 0.0])",
    "list(MEANS)": "{{{}}}",
    "MEANS.mean()": "stats.norm({})",
    "MEANS.level": "types.SimpleNamespace(level=np.float32({}))",
    "MEANS()": "lambda: {}",
    "MEANS().level": "type('Own', (), {{'level': {}}})",
}


def average(values, seed):
    return Outcome(values={"level": np.mean(values)})


def reading(use, thing, level):
    scope = {
        "np": np,
        "pd": pd,
        "stats": stats,
        "types": types,
        "Truth": Truth,
        "__name__": "__main__",
    }
    code = f"MEANS = {thing.format(level)}\ndef generate(c, rng): return rng.normal({use}), Truth()"
    exec(code, scope)
    return Study("edit", {"n": [2]}, scope["generate"], {"mean": average})


@pytest.mark.libraries
@pytest.mark.parametrize(("use", "thing"), THINGS.items(), ids=THINGS)
def test_an_edit_to_what_the_generator_reads_is_refused(use, thing, tmp_path):
    reading(use, thing, 0.0).run(tmp_path, 1, jobs=1)
    assert set(reading(use, thing, 0.0).run(tmp_path, 2, jobs=1).replicates["status"]) == {"ok"}
    with pytest.raises(InputError, match="the generator, or what it reads, has changed"):
        reading(use, thing, 5.0).run(tmp_path, 3, jobs=1)


def test_an_edit_to_a_users_module_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(toy, "LEVEL", np.zeros(2), raising=False)
    study = Study("edit", {"n": [2]}, lambda c, rng: (toy.LEVEL, Truth()), {"mean": average})
    study.run(tmp_path, 1, jobs=1)
    toy.LEVEL[0] = 1
    with pytest.raises(InputError, match="has changed"):
        study.run(tmp_path, 2, jobs=1)


def test_a_study_grows_without_repeating_a_run(tmp_path, monkeypatch):
    calls = []

    def counted(sample, seed):
        calls.append(seed)
        return toy.student(sample, seed)

    first = dataclasses.replace(QUICK, conditions={"n": [20]}, methods={"student": counted})
    first.run(tmp_path / "a", 3, jobs=1)
    monkeypatch.setattr(sys.modules[__name__], "student", 1, raising=False)  # not the attribute
    methods = {"student": counted, "fragile": toy.fragile}
    grown = dataclasses.replace(QUICK, methods=methods).run(tmp_path / "a", 3, jobs=1)
    assert len(calls) == len(set(calls)) == 6
    assert len(first.run(tmp_path / "a", 3, jobs=1).replicates) == 12
    floats = dataclasses.replace(first, conditions={"n": [20.0]}).run(tmp_path / "a", 3, jobs=1)
    assert len(calls) == 6
    assert len(floats.replicates) == 12
    whole = dataclasses.replace(QUICK, methods=methods).run(tmp_path / "b", 3, jobs=1)
    assert_frame_equal(grown.summary(), whole.summary())


def test_a_users_study_from_a_release_resumes_and_grows(tmp_path):
    shutil.copytree(TESTS / "saved" / "own-study", out := tmp_path / "out")
    before = (out / "results.jsonl").read_bytes()
    edited = dataclasses.replace(toy.study, methods={"slowly": toy.student})
    with pytest.raises(InputError, match="slowly, or what it reads"):
        edited.run(out, 2, jobs=1)
    methods = {**toy.study.methods, "student": toy.student}
    results = dataclasses.replace(toy.study, methods=methods).run(out, 2, jobs=1)
    assert (out / "results.jsonl").read_bytes().startswith(before)
    assert (out / "results.jsonl").read_bytes().count(b"\n") == len(results.replicates) == 12
    assert results.difference("slowly", "student", "rmse")["value"].tolist() == [0, 0]
    assert json.loads((out / "study.json").read_text())["version"] == 1


@pytest.mark.libraries
def test_so_does_one_with_tests_measures_of_its_own_and_digests_of_its_inputs(tmp_path):
    shutil.copytree(TESTS / "saved" / "power-study", out := tmp_path / "out")
    before = (out / "results.jsonl").read_bytes()
    resumed, whole = (toy.power.run(folder, 4, jobs=1) for folder in (out, tmp_path / "new"))
    assert (out / "results.jsonl").read_bytes().startswith(before)
    assert_frame_equal(resumed.summary(), whole.summary())


def test_a_saved_study_of_sizes_keeps_its_findings():
    results = comparisons.load_study(TESTS / "saved" / "sized-study")
    tally = results.findings.set_index(["size", "code"])["count"]
    assert tally[2.0].to_dict() == {"few_refits_failed": 1, "groups_may_be_slips": 1}
    assert results.summary().query("measure == 'ari'")["value"].iloc[0] == pytest.approx(0.891304)
