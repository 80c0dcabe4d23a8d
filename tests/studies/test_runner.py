import contextlib
import dataclasses
import json
import os
import re
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from comparisons import Study, load_study
from comparisons.studies import measures, store
from heterofit import InputError
from tests.studies import toy_study as toy
from tests.support import TESTS, command, figure_texts, separate_command

QUICK = Study("toy", {"n": [5, 20]}, toy.generate, {"student": toy.student, "fragile": toy.fragile})
NAME = f"{toy.__file__}:study"


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    unpaused = dataclasses.replace(toy.study, methods={**toy.study.methods, "slowly": toy.student})
    return unpaused.run(tmp_path_factory.mktemp("unbroken"), 50, jobs=1)


def lines(folder):
    path = folder / store.RESULTS
    return path.read_bytes().count(b"\n") if path.exists() else 0


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextlib.contextmanager
def running(*arguments, stderr=subprocess.DEVNULL):
    with subprocess.Popen(
        [sys.executable, "-m", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=stderr,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def assert_same(folder, expected):
    found = load_study(folder)
    assert lines(folder) == 200
    assert_frame_equal(found.replicates, expected.replicates)
    assert_frame_equal(found.estimates, expected.estimates)


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_killed_run_resumes_with_nothing_lost_or_doubled(unbroken, tmp_path, jobs):
    line = "study", NAME, "--replicates", 50, "--out", tmp_path, "--jobs", jobs
    with running("comparisons.cli", *line):
        wait_for(lambda: lines(tmp_path) >= 20)
    kept = (tmp_path / store.RESULTS).read_bytes()
    assert lines(tmp_path) < 200
    (tmp_path / store.RESULTS).write_bytes(kept + b'{"condition": {"n"')  # a line cut off
    assert command(*line).returncode == 0
    assert (tmp_path / store.RESULTS).read_bytes().startswith(kept)
    assert_same(tmp_path, unbroken)


@contextlib.contextmanager
def dask_scheduler(folder):
    """Yields its process, its address and the command that starts a worker."""
    contact = folder / "scheduler.json"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    local += "--scheduler-file", contact
    worker = "dask", "worker", *local, "--nthreads", 1, "--no-nanny", "--local-directory", folder
    with running("dask", "scheduler", "--port", 0, *local) as scheduler:
        wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        yield scheduler, json.loads(contact.read_text())["address"], worker


def on_cluster(out, address):
    return (
        "comparisons.cli",
        "study",
        NAME,
        "--replicates",
        50,
        "--out",
        out,
        "--scheduler",
        address,
    )


@pytest.mark.slow
@pytest.mark.libraries
def test_two_dask_workers_of_which_one_is_lost(unbroken, tmp_path):
    import distributed

    shutil.copytree(TESTS / "saved" / "own-study", out := tmp_path / "out")  # a release began it
    with (
        dask_scheduler(tmp_path) as (_, address, worker),
        running(*worker) as doomed,
        running(*worker),
    ):
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        with running(*on_cluster(out, address)):
            wait_for(lambda: lines(out) >= 20)
        with running(*on_cluster(out, address)) as resumed:
            before = lines(out)
            wait_for(lambda: lines(out) >= before + 20)
            doomed.kill()
            assert lines(out) < 200
            assert resumed.wait(120) == 0
    assert_same(out, unbroken)


@pytest.mark.libraries
def test_a_scheduler_without_workers_and_a_lost_one_are_reported(tmp_path):
    out, log = tmp_path / "out", tmp_path / "log"
    with (
        dask_scheduler(tmp_path) as (scheduler, address, worker),
        open(log, "w") as file,
        running(*on_cluster(out, address), stderr=file) as study,
    ):
        wait_for(
            lambda: (
                f"has no workers, so the study waits. Start some with 'dask worker {address}'"
                in log.read_text()
            )
        )
        with running(*worker):
            wait_for(lambda: lines(out) >= 4)
            scheduler.kill()
            assert study.wait(120) == 2
    assert "Traceback" not in log.read_text()
    assert re.search("was lost.*the same command resumes", log.read_text().splitlines()[-1])


@pytest.mark.parametrize("room", [100, 3000], ids=["for the settings", "for the results"])
def test_a_full_disk_is_reported_and_the_run_resumes(room, tmp_path, monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # Python 3.11 would keep a cut-off .pyc
    line = "study", NAME, "--replicates", 4, "--out", tmp_path, "--jobs", 1
    run = separate_command(
        *line, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    )
    assert (run.returncode, "Traceback" in run.stderr) == (2, False)
    assert re.search("Cannot write .*File too large.*the same command resumes", run.stderr)
    assert len(toy.study.run(tmp_path, 4, jobs=1).replicates) == lines(tmp_path) == 16


def test_a_run_can_be_extended_and_seeds_ignore_the_rest_of_the_grid(tmp_path):
    QUICK.run(tmp_path / "a", 3, where={"n": 20}, methods=["fragile"], jobs=1)
    extended, whole = (QUICK.run(tmp_path / name, 8, jobs=1) for name in "ab")
    assert_frame_equal(extended.estimates, whole.estimates)
    alone = dataclasses.replace(QUICK, conditions={"n": [20]}).run(tmp_path / "c", 8, jobs=1)
    assert list(alone.estimates["estimate"]) == list(whole.estimates.query("n == 20")["estimate"])
    assert whole.replicates["seed"].nunique() == 16


@pytest.mark.parametrize(
    ("change", "seed", "words"),
    [
        ({}, 1, r"different seed \(0, not 1\)"),
        ({"settings": {"level": 0.9}}, 0, "different settings"),
        ({"conditions": {"m": [5]}}, 0, "different conditions"),
        ({"methods": {"student": toy.slowly, "fragile": toy.fragile}}, 0, "generator or methods"),
    ],
)
def test_resuming_with_different_settings_is_refused(tmp_path, change, seed, words):
    QUICK.run(tmp_path, 2, jobs=1)
    with pytest.raises(InputError, match=words):
        dataclasses.replace(QUICK, **change).run(tmp_path, 3, seed=seed, jobs=1)
    assert lines(tmp_path) == 8


def test_a_folder_in_use_foreign_damaged_or_newer_is_named(tmp_path):
    QUICK.run(out := tmp_path / "out", 2, jobs=1)
    with (
        store.opened(out, lambda: QUICK._description(0, [])),
        pytest.raises(InputError, match="Another run"),
    ):
        QUICK.run(out, 3, jobs=1)
    with pytest.raises(InputError, match="other files"):
        QUICK.run(tmp_path, 2, jobs=1)
    (out / store.RESULTS).write_text("nonsense\n")
    with pytest.raises(InputError, match="Line 1"):
        load_study(out)
    (out / store.SETTINGS).write_text(json.dumps({"format": store.FORMAT, "version": 99}))
    with pytest.raises(InputError, match="newer"):
        load_study(out)


def test_failures_are_recorded_counted_and_replayed(unbroken):
    failed = unbroken.failures.query("status == 'failed'")
    row = unbroken.summary().query("method == 'fragile' and n == 5").iloc[0]
    assert row["failed"] == (failed["n"] == 5).sum() > 0
    assert (row["replicates"], row["unconverged"] > 0) == (50, True)
    first = failed.iloc[0]
    assert first["error"] == "ZeroDivisionError: too large"
    with pytest.raises(ZeroDivisionError):
        toy.study.replay({"n": first["n"]}, first["seed"], "fragile")
    assert "failed or did not converge" in repr(unbroken)


@pytest.mark.slow
def test_a_replicate_that_kills_its_worker_fails_alone(tmp_path):
    def fatal(sample, seed):
        if sample[0] > 3:
            os._exit(1)
        return toy.student(sample, seed)

    fatal_run = dataclasses.replace(QUICK, methods={"fragile": fatal}).run(
        tmp_path / "a", 4, jobs=2
    )
    usual = QUICK.run(tmp_path / "b", 4, methods=["fragile"], jobs=1)
    assert (
        list(fatal_run.failures["seed"])
        == list(usual.failures.query("status == 'failed'")["seed"])
        != []
    )


@pytest.mark.rates
def test_measures_and_their_errors_match_theory(tmp_path):
    results = QUICK.run(tmp_path, 1500, where={"n": 20}, methods=["student"], jobs=1)
    found, se, root = results.summary().set_index("measure"), 2 / np.sqrt(20), np.sqrt(1500)
    shrink, reach = 0.98693, 2 * 2.0930  # E(s)/σ at n = 20, and twice Student's quantile
    spread = np.sqrt(1 - shrink**2)
    theory = {
        "bias": (0, se),
        "abs_bias": (se * np.sqrt(2 / np.pi), se * np.sqrt(1 - 2 / np.pi)),
        "empirical_se": (se, se / np.sqrt(2)),
        "rmse": (se, se / np.sqrt(2)),
        "model_se": (se * shrink, se * spread),
        "coverage": (0.95, np.sqrt(0.95 * 0.05)),
        "width": (reach * se * shrink, reach * se * spread),
    }
    for name, (value, sd) in theory.items():
        assert found.loc[name, "value"] == pytest.approx(value, abs=3.5 * sd / root)
        assert found.loc[name, "mcse"] == pytest.approx(sd / root, rel=0.15)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["nothing", "--replicates", 1], "'variance-coverage'"),
        (["variance"], "--replicates"),
        (["variance", "--replicates", 1, "--where", "n=16"], "Choose from 15, 20, 30"),
        (["variance", "--replicates", 1, "--bootstraps", 5], "no setting"),
    ],
)
def test_bad_study_commands_are_named(flags, words, tmp_path):
    run = command("study", *flags, "--out", tmp_path)
    assert run.returncode == 2
    assert words in run.stderr


def test_equal_values_have_no_monte_carlo_error():
    assert measures.mean(np.full(20, 50.83333333333333))[1] == 0
    assert measures.mean(np.array([1.0, 3.0])) == pytest.approx((2, 1))


@pytest.mark.parametrize("sizes", [[5, 10], range(5, 15)])
def test_a_plot_tells_ten_methods_apart(sizes, tmp_path):
    methods = {f"m{k}": toy.student for k in range(10)}
    study = Study("many", {"n": list(sizes)}, toy.generate, methods)
    figure = study.run(tmp_path, 3, jobs=1).plot("bias")
    lines = [drawn[0] for axes in figure.axes for drawn in axes.containers]
    assert len({line.get_color() for line in lines}) == len({ln.get_marker() for ln in lines}) == 10
    assert len(figure.axes) == (1 if len(sizes) == 2 else 10)
    assert all(name in figure_texts(figure) for name in methods)
