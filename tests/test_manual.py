"""Every example in the README and the manual runs, as do the notebooks, with less sampling."""

import os
import re
import shlex
import tomllib

import nbformat
import pytest
from typer.main import get_command

from comparisons.cli.commands import app
from tests import lighter
from tests.support import TESTS

ROOT = TESTS.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def examples(page):
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"))


def run_line(line):
    """Installing and `make` would run these tests again, so only what they name is checked."""
    match shlex.split(line, comments=True):
        case ["heterofit", "app", *flags]:  # it would never end, and has tests of its own
            get_command(app).commands["app"].make_context("app", flags)
        case ["heterofit", *arguments]:
            arguments = [str(ROOT / a) if a.startswith("heterofit/") else a for a in arguments]
            assert not app(arguments, standalone_mode=False)
        case ["make", target, *_]:
            assert f"\n{target}:" in (ROOT / "Makefile").read_text()
        case ["pip", "install", source]:
            project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
            assert set(re.findall(r"\w+", source)) <= set(project["optional-dependencies"])
        case ["source", script]:
            assert script == ".venv/bin/activate"
        case words:
            assert not words


@pytest.mark.usefixtures("full_search")
@pytest.mark.slow
@pytest.mark.libraries
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lighter.install(monkeypatch.setattr)
    names = {"__name__": "example"}
    for language, code in examples(page):
        assert language in ("python", "sh", "text")
        if language == "text":  # what the example before it prints
            assert capsys.readouterr().out == code
        elif language == "python":
            capsys.readouterr()
            exec(compile(code, page.name, "exec"), names)
        else:
            for line in code.replace("\\\n", " ").splitlines():
                run_line(line)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_output_and_uses_only_the_public_interface(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in out.get("data", {}) for cell in cells for out in cell.outputs)
    private = r"\._\w|(import|from) (heterofit|frequentist|bayesmodels|comparisons)\."
    assert "ipykernel_" not in path.read_text(encoding="utf-8")  # a warning's temporary path
    assert not any(re.search(private, cell.source) for cell in cells)


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One for all the notebooks, which spares the imports and the compiling."""
    from jupyter_client import AsyncKernelManager
    from jupyter_core.utils import run_sync

    manager = AsyncKernelManager()
    folder = tmp_path_factory.mktemp("kernel")
    run_sync(manager.start_kernel)(cwd=str(folder), env=os.environ | {"PYTHONPATH": str(ROOT)})
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs(path, kernel, tmp_path):
    import nbclient

    notebook = nbformat.read(path, 4)
    setup = f"from tests import lighter; lighter.install(setattr)\n%cd -q {tmp_path}\n%reset -f"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(setup))
    client = nbclient.NotebookClient(notebook, km=kernel, timeout=600)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
