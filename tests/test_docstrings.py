"""Public calls describe their arguments and results, and their examples run as written."""

import doctest
import inspect
import re

import pandas as pd
import pytest

import bayesmodels
import comparisons
import frequentist
import heterofit
from tests.support import stored
from tests.test_interface import RETURNED

PACKAGES = heterofit, frequentist, bayesmodels, comparisons
OPENINGS = {
    "variance": [heterofit.VarianceClusters, bayesmodels.fit, comparisons.compare],
    "growth": [heterofit.GrowthCurve, heterofit.read_chart],
    "ordinal": [heterofit.OrdinalMixture],
    "studies": [comparisons.Study],
}
"""The examples that the others in a field go on from."""


def public_calls():
    exported = [getattr(p, name) for p in (*PACKAGES, heterofit.datasets) for name in p.__all__]
    classes = [x for x in exported if inspect.isclass(x) and not issubclass(x, BaseException)]
    pairs = [stored(kind) for kind in ("variance", "growth", "ordinal")]
    results = [type(x) for pair in pairs for x in (*pair, comparisons.compare(*pair))]
    methods = [
        inspect.getattr_static(kind, name)
        for kind in (*classes, *results, *RETURNED)
        for name in dir(kind)
        if not name.startswith("_")
    ]
    ours = tuple(package.__name__ for package in PACKAGES)
    functions = filter(inspect.isfunction, exported + methods)
    return list(dict.fromkeys(classes + [f for f in functions if f.__module__.startswith(ours)]))


def field_of(call):
    return next((field for field in OPENINGS if field in call.__module__), "variance")


def test_each_call_describes_its_arguments_and_what_it_returns():
    for call in public_calls():
        text, signature = inspect.getdoc(call), inspect.signature(call)
        given = [p.name for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        described = " ".join(re.findall(r"(?m)^([\w, ]+)(?: :|$)", text.partition("Parameters")[2]))
        assert set(given) - {"self", "_origin"} <= set(re.findall(r"\w+", described)), call
        assert signature.return_annotation is None or "\nReturns\n" in text, call


@pytest.mark.usefixtures("full_search")
@pytest.mark.slow
@pytest.mark.libraries
@pytest.mark.parametrize("field", OPENINGS)
def test_the_examples_give_what_they_show(field, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shared = {package.__name__: package for package in PACKAGES} | {"pd": pd}
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    later = [c for c in public_calls() if field_of(c) == field and c not in OPENINGS[field]]
    for call in OPENINGS[field] + later:
        test = doctest.DocTestParser().get_doctest(
            inspect.getdoc(call), shared, call.__qualname__, None, 0
        )
        runner.run(test, clear_globs=False)
        if call in OPENINGS[field]:
            shared = test.globs
    assert runner.tries > 5
    assert not runner.failures
