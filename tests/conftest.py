import gc
import os
import sys

import pytest

from tests.support import arthritis_model, chick_model, labs_model

os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run in parallel
os.environ.setdefault("PYTENSOR_FLAGS", "traceback__limit=0")  # noting where each node was made
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command compiles every module again
gc.set_threshold(500_000)  # PyMC and Numba leave millions of objects for it to search

GROUPS = {
    "notebooks": ("notebook_runs",),
    "ordinal": ("ordinal", "classes", "shrunk", "blocks", "answers"),
    "growth": ("growth", "chart", "test_sampling"),
    "backend": ("test_backend",),
    "runner": ("test_runner",),
    "variance": ("variance", "test_report", "test_pymc", "test_sensitivity", "test_convergence"),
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
    import arviz

    if hasattr(arviz, "Numba"):
        arviz.Numba.disable_numba()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(autouse=True, scope="session")
def _rough_pictures():
    """Files get small plots that are not laid out, which is most of the work of drawing."""
    from heterofit.reporting.plotting import Lettered

    def savefig(figure, *arguments, usual=Lettered.savefig, **options):
        if "dpi" in options:  # as our own code asks
            figure.set_layout_engine("none")
            options["dpi"] = 50
        return usual(figure, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Lettered, "savefig", savefig)
        yield


@pytest.fixture
def one_plot(monkeypatch):
    """For tests of a report's words and files. Its other plots are drawn in their own tests."""
    from comparisons.analysis import Analysis
    from heterofit.reporting.plotting import png

    def images(analysis):
        plots = analysis.plots()
        return dict.fromkeys(plots, png(next(iter(plots.values()))()))

    monkeypatch.setattr(Analysis, "images", property(images))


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

    return bayesmodels.fit(arthritis_model("age + placebo"), draws=100, tune=150)
