"""Kernels that are kept on disk must follow a change to anything that they use."""

import os
import runpy
import subprocess
import sys

import pytest

from tests.support import TESTS

pytestmark = pytest.mark.libraries

FILES = {
    "base.py": """
from typing import NamedTuple
from frequentist.compiling import implements, step
CONSTANT = 1.0
class Pair(NamedTuple):
    first: float
    second: float
@step
def double(x):
    return 2 * x
def pick(pair):
    raise NotImplementedError
@implements(pick, Pair)
def _pick(pair):
    return pair.first
""",
    "top.py": """
import base
from base import CONSTANT, double, pick
from frequentist.compiling import kernel
@kernel
def total(pair):
    return double(pick(pair)) + CONSTANT
""",
}
RUN = """
import base, top
{before}
pair = next(v for k, v in vars(base).items() if k.endswith("Pair"))(first=10.0, second=100.0)
print(top.total(pair), sum(top.total._from_python.stats.cache_hits.values()))
"""


@pytest.fixture
def run(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    settings = {"PYTHONPATH": str(TESTS.parent), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(before="", first=""):
        line = [sys.executable, "-c", first + RUN.format(before=before)]
        done = subprocess.run(line, cwd=tmp_path, env=os.environ | settings, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        value, hits = done.stdout.split()
        return float(value), bool(int(hits))

    return run


@pytest.fixture
def rerun(run, tmp_path, monkeypatch, capsys):
    """The same in this process, with the two modules imported afresh."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def rerun(before=""):
        try:
            exec(RUN.format(before=before), {})
        finally:
            del sys.modules["base"], sys.modules["top"]
        value, hits = capsys.readouterr().out.split()
        return float(value), bool(int(hits))

    return rerun


def test_a_change_in_another_file_is_noticed_and_no_change_compiles_nothing(run, rerun, tmp_path):
    assert [rerun(), run()] == [(21, False), (21, True)]
    for old, new, expected in [
        ("CONSTANT = 1.0", "CONSTANT = 2.0", 22),
        ("2 * x", "3 * x", 32),
        ("first: float\n    second: float", "second: float\n    first: float", 32),
        ("pair.first", "pair.second", 302),
        ("Pair", "RenamedPair", 302),
    ]:
        (tmp_path / "base.py").write_text((tmp_path / "base.py").read_text().replace(old, new))
        assert rerun() == (expected, False)


def test_code_in_memory_is_never_kept_as_the_code_on_disk(rerun):
    pull = "open('base.py', 'a').write('CONSTANT = 5.0')"
    assert [rerun(pull), rerun()] == [(21, False), (25, False)]


def test_kernels_work_and_are_kept_when_numbas_private_parts_have_changed(run):
    gone = "import numba.core.caching as c; c.FunctionCache = type('Other', (), {})\n"
    check = "import frequentist.compiling as c; assert c.shortcuts is None"
    assert [run(check, gone), run(check, gone)] == [(21, False), (21, True)]


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr("llvmlite.binding.FunctionPassManager"),
        lambda patch: patch.delattr("llvmlite.binding.create_new_module_pass_manager"),
        lambda patch: patch.setattr("numba.__version__", "0.99.0"),
        lambda patch: patch.setattr("llvmlite.__version__", "1.0.0rc1"),
    ],
)
def test_the_shortcuts_are_taken_only_with_the_parts_and_versions_that_we_know(change, monkeypatch):
    from frequentist import compiling

    assert compiling.shortcuts is not None
    monkeypatch.delattr("frequentist.shortcuts")
    monkeypatch.delitem(sys.modules, "frequentist.shortcuts")
    change(monkeypatch)
    assert runpy.run_path(compiling.__file__)["shortcuts"] is None


def test_kernels_run_though_the_disk_is_too_full_to_keep_them(run, rerun):
    pytest.importorskip("resource")
    full = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100));"
        "sys.dont_write_bytecode = True"  # Python 3.11 would keep a cut-off .pyc
    )
    assert [run(full), rerun(), rerun()] == [(21, False), (21, False), (21, True)]
