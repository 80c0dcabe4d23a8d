import gc
import importlib
import logging
import os
import sys

import pytest

from tests import lighter
from tests.support import TESTS, chick_model, labs_model

os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run in parallel
os.environ.setdefault("PYTENSOR_FLAGS", "traceback__limit=0")  # noting where each node was made
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command compiles every module again
gc.set_threshold(20_000, 1000, 1000)  # PyMC and Numba leave millions of old objects to search

GROUPS = {
    "notebooks": ("notebook_runs",),
    "ordinal": ("ordinal", "classes", "shrunk", "blocks", "answers"),
    "growth": ("growth", "chart", "test_sampling"),
    "backend": ("test_backend",),
    "app": (),
    "runner": ("test_runner",),
    "variance": (
        "variance",
        "test_report",
        "test_analysis",
        "test_pymc",
        "test_sensitivity",
        "test_convergence",
    ),
}
"""By the words in their ids, the tests that share kernels, graphs or fixtures."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep each group in one process, so that nothing is compiled or sampled twice."""
    for item in items:
        place = "" if item.nodeid.startswith("tests/tables/") else item.nodeid
        folder = item.path.parent.name
        named = (name for name, words in GROUPS.items() if any(word in place for word in words))
        if group := folder if folder in GROUPS else next(named, None):
            item.add_marker(pytest.mark.xdist_group(group))


def pytest_collection_finish():
    gc.freeze()  # what was imported will stay


def pytest_sessionfinish():
    gc.freeze()  # or the search at exit takes seconds


@pytest.fixture(autouse=True, scope="session")
def _plain_arviz():
    """Before version 1 it compiles its own loops, which takes far longer than ours run."""
    from bayesmodels.importing import import_arviz

    arviz = import_arviz()
    if hasattr(arviz, "Numba"):
        arviz.Numba.disable_numba()


@pytest.fixture(autouse=True, scope="session")
def _notices():
    seen = []

    def note(record):
        if "quick compiler" in record.getMessage():
            seen.append(record.getMessage())
        return True

    logging.getLogger("heterofit").addFilter(note)
    return seen


@pytest.fixture(autouse=True)
def _no_false_alarm(request, _notices):
    """The slow compiler gives the right answers too, so nothing else would show it was used."""
    yield
    seen, _notices[:] = list(_notices), []
    assert not seen or request.node.get_closest_marker("falls_back")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(autouse=True, scope="session")
def _rough_pictures():
    with pytest.MonkeyPatch.context() as patch:
        lighter.rough_pictures(patch.setattr)
        yield


@pytest.fixture
def one_plot(monkeypatch):
    """For tests of a report's words and files. Its other plots are blank, and tested elsewhere."""
    lighter.one_plot(monkeypatch.setattr)


@pytest.fixture(autouse=True, scope="session")
def _brief_searches():
    """Ordinal searches get the few starts that large tables do.

    A test of which maximum users get, or that a rival model fits no better, needs `full_search`.
    """
    usual = {}
    with pytest.MonkeyPatch.context() as patch:
        for form in ("direct", "tabular", "blocks"):
            module = importlib.import_module(f"frequentist.ordinal.{form}.problem")
            usual[module] = module._WORK
            patch.setattr(module, "_WORK", 0)
        yield usual


@pytest.fixture
def full_search(_brief_searches, monkeypatch):
    """For where the search is the subject."""
    for module, work in _brief_searches.items():
        monkeypatch.setattr(module, "_WORK", work)


@pytest.fixture(scope="session")
def coop_fit():
    import frequentist

    return frequentist.fit(labs_model("coop"))


@pytest.fixture(scope="session")
def coop_posterior():
    import bayesmodels

    return bayesmodels.fit(labs_model("coop"))


@pytest.fixture(scope="session")
def chick_posterior():
    import bayesmodels

    return bayesmodels.fit(chick_model("conditional_mean"))


@pytest.fixture(scope="session")
def arthritis_posterior():
    """Short chains, which serve whatever does not need them to have converged."""
    import bayesmodels

    return bayesmodels.load(TESTS / "data" / "arthritis.heterofit")
