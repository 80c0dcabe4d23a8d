import gc
import os
import sys

import pytest

from tests.support import arthritis_model, chick_model, labs_model

os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run in parallel
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each command compiles every module again
gc.set_threshold(100_000)  # PyMC and Numba leave millions of objects for it to search


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep each method's Bayesian tests in one process, to share posteriors and kernels."""
    for item in items:
        if item.get_closest_marker("bayes"):
            place = item.nodeid.replace("test_sampling", "growth")  # its models are growth curves
            methods = [name for name in ("growth", "ordinal") if name in place]
            item.add_marker(pytest.mark.xdist_group(methods[0] if methods else "variance"))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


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
    import bayesmodels

    return bayesmodels.fit(arthritis_model("age + placebo"))
