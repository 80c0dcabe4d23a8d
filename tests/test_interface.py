"""The public interface only grows. `python -m tests.test_interface` records what was added."""

import dataclasses
import inspect
import json
import re
from functools import partial

import pytest
from typer.main import get_command

import bayesmodels
import comparisons
import frequentist
import heterofit
from bayesmodels.checks import PredictiveCheck
from bayesmodels.convergence import Diagnostics
from bayesmodels.loo import Loo
from bayesmodels.prior_distributions import Prior, Priors
from bayesmodels.selection import PosteriorSelection
from comparisons.analysing import Progress
from comparisons.analysis import Analysis
from comparisons.catalogue import NAMES
from comparisons.cli.commands import app
from comparisons.crosschecking import Crosscheck
from comparisons.like_with_like import LikeComparison
from comparisons.reproducing import Reproduction
from comparisons.studies.measures import MEASURES
from comparisons.studies.results import StudyResults
from comparisons.studies.solving import Solution
from frequentist.api import part_for
from frequentist.doors.chart import ReferenceChart
from frequentist.doors.classes import LatentClasses
from frequentist.doors.ring import RingTest
from frequentist.ordinal import checks
from frequentist.selection import Selection
from heterofit.candidates import kind_of
from heterofit.findings import Finding, Remedy
from heterofit.growth.published import PublishedChart
from heterofit.ordinal.classification import Classification
from heterofit.reporting.agreement import Agreement
from heterofit.reporting.report import Check
from heterofit.variance.iso5725 import CochranTest
from tests.support import ITEMS, TESTS, simulated_survey, stored
from tests.variance.rings import simulated_ring

ROOT = TESTS.parent
RECORD = TESTS / "interface.txt"
HAND_OFFS = {"data", "recipe", "inference", "report"}  # the manual says that these are not promised
RETURNED = [Agreement, Check, CochranTest, checks.Test, Crosscheck, Diagnostics, Loo, Prior, Priors]
RETURNED += [
    Classification,
    LatentClasses,
    PublishedChart,
    ReferenceChart,
    Reproduction,
    RingTest,
    Selection,
    Solution,
    StudyResults,
]
RETURNED += [
    Analysis,
    Finding,
    LikeComparison,
    PosteriorSelection,
    PredictiveCheck,
    Progress,
    Remedy,
]


def arguments(name, function):
    """A line for each argument, with its position and its default if it has them."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, p in enumerate(parameters, 1):
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL) and not p.name.startswith("_"):
            place = "" if p.kind is p.KEYWORD_ONLY else f"{position}: "
            default = "" if p.default is p.empty else f"={p.default!r}"
            yield f"{name}({place}{p.name}{default})"


def members(name, thing):
    kind = thing if inspect.isclass(thing) else type(thing)
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else []
    for member in {*dir(thing), *(field.name for field in fields)}:
        if not member.startswith("_") and member not in HAND_OFFS:
            yield f"{name}.{member}"
            if inspect.isfunction(method := getattr(kind, member, None)):
                yield from arguments(f"{name}.{member}", method)


def exported():
    for package in (heterofit, heterofit.datasets, frequentist, bayesmodels, comparisons):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            yield path
            if inspect.isfunction(getattr(thing, "__init__", None)):
                yield from members(path, thing)
                yield from arguments(path, thing)
            elif inspect.isfunction(thing):
                yield from arguments(path, thing)
    for kind in RETURNED:
        yield from members(kind.__name__, kind)
    for path in ROOT.glob("heterofit/**/wording.py"):
        codes = re.findall(r"@finding.*\ndef (\w+)", path.read_text(encoding="utf-8"))
        yield from (f"finding {code}" for code in codes)
    yield from (f"study {name}" for name in NAMES)
    yield from (f"measure {name}" for name in MEASURES)


def of_method(kind):
    saved = TESTS / "saved" / "format-1"
    fit = frequentist.load(saved / f"{kind}-frequentist.heterofit")
    posterior = bayesmodels.load(saved / f"{kind}-bayes.heterofit")
    results = {
        "fit": fit,
        "posterior": posterior,
        "comparison": comparisons.compare(fit, posterior),
    }
    yield from members(f"{kind} model", fit.model)
    for name, result in results.items():
        yield from members(f"{kind} {name}", result)
        plots = (result.inference if name == "comparison" else result.report).plots()
        yield from (f"{kind} {name}.plot({plot!r})" for plot in plots)
    ours, theirs = part_for(fit.model), bayesmodels.api.part_for(fit.model)
    options = {
        "frequentist.fit": ours.estimate,
        "bayesmodels.fit": theirs.sample,
        "bayesmodels.build": theirs.setup,
    }
    for name, function in options.items():
        yield from (line for line in arguments(f"{kind} {name}", function) if ": " not in line)
    varied = list(inspect.signature(kind_of(fit.model)[0]).parameters)[1:]
    yield from (f"{kind} frequentist.select({name})" for name in varied)
    yield from (f"{kind} prior {name}" for name in posterior.priors)


def of_sample(path):
    """What only some structures have: their plots, priors and the output folder's columns."""
    engine = bayesmodels if path.stem.endswith(("bayes", "changed-model")) else frequentist
    result, name = engine.load(path), f"sample {path.stem}"
    yield from (f"{name} plot {kind}" for kind in result.report.plots())
    yield from (f"{name} prior {prior}" for prior in getattr(result, "priors", ()))
    for title, table in result.report.tables().items():
        columns = [column for column in table if str(column).replace("_", "").isalpha()]
        yield from (f"{name} table {title} {column}" for column in columns)


def keys(name, content):
    """Of JSON, at any depth, but for the facts of findings, which the data decide."""
    if isinstance(content, list):
        yield from (line for own in content for line in keys(name, own))
    for key, own in content.items() if isinstance(content, dict) else ():
        yield (path := f"{name}.{key if key.isidentifier() else '*'}")
        yield from () if key in ("facts", "remedy") else keys(path, own)


def of_output(name, subject, engine="frequentist", **options):
    """What the command prints as JSON, and the tables and plots of its folder."""
    analysis = comparisons.analyse(subject, engine, **options)
    yield from keys(f"output {name} json", json.loads(analysis.to_json()))
    yield from (f"output {name} plot {kind}" for kind in analysis.report.plots())
    for title, table in analysis.report.files().items():
        yield from (
            f"output {name} file {title} {column}"
            for column in filter(None, [*table.index.names, *table])
        )


def outputs():
    """Each front door is held to one model, so that a better choice changes nothing here."""
    labs, people = simulated_ring(days=3).assign(u=0.5), simulated_survey(80, gaps=0)
    ring = partial(frequentist.ring_test, value="y", lab="lab", errors="normal")
    yield from of_output("ring", ring(labs, material="material", day="day"))
    singles = labs.query("day == 1 and replicate == 1")
    yield from of_output("analytes", ring(singles, analyte="material", uncertainty="u"))
    chart = frequentist.reference_chart(
        heterofit.datasets.gagurine(), "GAG", "Age", families="bccg"
    )
    yield from of_output("chart", chart)
    classes = frequentist.latent_classes(people, ITEMS[:3], 2, structure="free")
    yield from of_output("classes", classes, outcomes=["x"])
    for kind in ("variance", "growth", "ordinal"):
        yield from of_output(kind, comparisons.compare(*stored(kind)), "both")


def flags():
    root = get_command(app)
    for name, command in {"": root, **root.commands}.items():
        for parameter in command.params:
            yield from (" ".join(f"command {name} {flag}".split()) for flag in parameter.opts)


def interface():
    methods = (line for kind in ("variance", "growth", "ordinal") for line in of_method(kind))
    samples = (line for path in (TESTS / "saved").glob("*.heterofit") for line in of_sample(path))
    return {*exported(), *methods, *samples, *outputs(), *flags()}


def recorded():
    return set(RECORD.read_text(encoding="utf-8").splitlines())


@pytest.mark.libraries
def test_nothing_public_has_gone_and_nothing_is_public_by_accident():
    now = interface()
    assert not sorted(recorded() - now), "Programs written for a release need these."
    assert not sorted(now - recorded()), "Make these private, or record them as a promise."


if __name__ == "__main__":
    lines = sorted(recorded() | interface())
    RECORD.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
