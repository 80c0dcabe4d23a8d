"""From a form to a command and back: guesses, steps, the field at fault, and the Python."""

import io
import json
import runpy
import threading

import numpy as np
import pandas as pd
import pytest
from werkzeug.datastructures import MultiDict

import comparisons
import frequentist
from comparisons.analysis import Analysis
from comparisons.cli.app import fitting, forms, guessing, looking, scoring, shelf, workers
from comparisons.cli.app.faults import at_fault
from comparisons.cli.app.questions import EXAMPLES, QUESTIONS
from comparisons.cli.app.steps import Request, Step
from comparisons.outputs.gallery import Gallery
from heterofit import GrowthCurve, InputError, OrdinalMixture, VarianceClusters, datasets
from heterofit.errors import hushed
from heterofit.findings import Remedy
from heterofit.runtime.progress import progress
from tests.app import serving
from tests.support import ITEMS, TESTS, field_file, simulated_survey
from tests.variance.rings import simulated_ring

RING = {"value": "Conc", "lab": "Lab", "material": "Spc"}
CHART = {"value": "GAG", "age": "Age"}
SURVEY = {"items": ",".join(ITEMS), "clusters": "2"}
QUICK = {"engine": "frequentist"}


def guessed(path):
    look = looking.look(path, {}, (), ())
    return (question := guessing.likely_question(look)), guessing.likely_columns(question, look)


def test_every_flag_has_a_field_unless_it_is_about_files_or_the_terminal():
    for question in QUESTIONS.values():
        flags = {own.opts[0] for own in question.command.params} - {"file"}
        fields = {own.flag for own in question.fields.values()} - {"--model"}
        others = {"--out", "--overwrite", "--json", "--full", "--start", "--item-covariates"}
        assert fields == flags - others
        assert all(isinstance(question.hint(own), str) for own in question.fields.values())


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("coop", RING | {"day": "Bat"}),
        ("gagurine", CHART),
        ("chickweight", {"value": "weight", "age": "Time", "by": "Diet", "subject": "Chick"}),
        ("bfi", {"items": ",".join(f"{trait}{k}" for trait in "ACENO" for k in "12345")}),
        ("arthritis", {"subject": "id", "item": "time", "answer": "y"}),
    ],
)
def test_the_examples_questions_and_columns_are_guessed(name, columns):
    path = TESTS.parent / "heterofit" / "data" / f"{name}.csv"
    assert guessed(path) == (EXAMPLES[name].question, columns)


def test_text_that_every_lab_has_is_what_was_measured_but_a_labs_own_method_is_not(tmp_path):
    table = simulated_ring(days=2).drop(columns="x")
    table = table.assign(method=table.lab < "L4", lipid=table.pop("day").map({1: "a", 2: "b"}))
    table.to_csv(path := tmp_path / "table.csv", index=False)
    columns = {"value": "y", "lab": "lab", "material": "material", "analyte": "lipid"}
    assert guessed(path) == ("variance", columns)


def test_the_question_of_each_real_file_is_guessed():
    files = sorted(field_file("labs_gauge.csv").parent.glob("*.csv"))
    fields = [path.name.partition("_")[0].replace("labs", "variance") for path in files]
    assert [guessed(path)[0] for path in files] == fields


@pytest.mark.parametrize(
    "order",
    [
        ["Strongly disagree", "Disagree", "Neither agree nor disagree", "Agree", "Strongly agree"],
        ["never", "Sometimes", "Often.", "ALWAYS"],
        ["Very dissatisfied", "Dissatisfied", "Neutral", "Satisfied", "Very satisfied"],
        ["Very unlikely", "Somewhat unlikely", "Somewhat likely", "Very likely"],
        ["Low", "Moderate", "High"],
    ],
)
def test_a_well_known_scale_is_put_in_order_and_no_other(order):
    assert guessing.likely_order(sorted([*order, "Don't know"])) == order
    assert guessing.likely_order([*order, "Purple"]) == []


@pytest.mark.parametrize("word", ["Not sure", "Unsure"])
def test_an_answer_that_may_be_the_middle_of_a_scale_is_not_taken_for_none(word):
    assert guessing.likely_order(["Agree", "Disagree", word]) == []
    assert guessing.likely_order(["Likely", "Very likely", word]) == []


def test_a_label_is_no_lab(tmp_path):
    datasets.gagurine().assign(label="a").to_csv(path := tmp_path / "table.csv", index=False)
    assert guessed(path) == ("growth", CHART)


def test_items_with_words_of_their_own_go_round_the_form_unchanged(tmp_path):
    table = pd.DataFrame({"a=b": ["x, y", "z"] * 3, 'c"': ["p", "q", "r"] * 2, "d": [1, 2] * 3})
    table.to_csv(path := tmp_path / "table.csv", index=False)
    question, look = QUESTIONS["ordinal"], looking.look(path, {}, (), ())
    sent = MultiDict({"items": list(table), "scale": ["1", "2"], "scale-1-item": "a=b"})
    sent.update({"scale-1-answer": ["z", "x, y"], "scale-1-settled": "on", "scale-2-item": 'c"'})
    sent.update({"scale-2-answer": ["r", "p", "q"], "scale-2-settled": "on"})
    shown = forms.scales(question, forms.options_of(question, sent), look)
    assert [(own.items, own.answers, own.settled) for own in shown] == [
        (["a=b"], ["z", "x, y"], True),
        (['c"'], ["r", "p", "q"], True),
    ]


def following(request, stage, **options):
    step = Step.following(Remedy(stage, "", options), "", request.question, request.options)
    return request.then(step)


def test_any_step_can_be_undone_alone():
    request = following(Request("variance", RING), "model", exclude_rows=[7])
    request = following(request, "model", exclude_rows=["7", 9])  # a remedy repeats the earlier
    request = request.then(Step.between(request.options, request.options | {"title": "Spring"}))
    assert request.options["exclude_rows"] == "7\n9"
    assert request.without(0).options == RING | {"exclude_rows": "9", "title": "Spring"}
    assert Request.of(json.loads(json.dumps(request.stored()))) == request


def test_an_answer_that_is_called_missing_leaves_the_order():
    request = Request("ordinal", {"levels": "No,Yes,Refused", "item_levels": "q=a,Refused,b"})
    flags = following(request, "read", missing=["Refused"]).flags()
    assert flags == ["--missing", "Refused", "--levels", "No,Yes", "--item-levels", "q=a,b"]


@pytest.fixture
def analysed(tmp_path, monkeypatch):
    """Runs a request here, as a worker would, but draws nothing and saves only the fit."""
    made = []

    def save(analysis, folder, overwrite):
        made.append(analysis)
        folder.mkdir(exist_ok=True)
        if analysis.fit is not None:
            analysis.fit.save(folder / "frequentist.heterofit")

    monkeypatch.setattr(Analysis, "save", save)
    monkeypatch.setattr(Gallery, "leading", lambda *_: b"")

    def analyse(table, question, options):
        content = table if isinstance(table, bytes) else table.to_csv(index=False).encode()
        kept = shelf.Shelf.at(tmp_path).add("it's a table.csv", io.BytesIO(content))
        run = kept.add_run(Request(question, QUICK | options))
        assert fitting.analyse(run)
        return run, made[-1]

    return analyse


FAULTS = [
    ("variance", {"value": ""}, "value"),
    ("variance", {"value": "Bat"}, "value"),
    ("variance", {"lab": "Nowhere"}, "lab"),
    ("variance", {"exclude": "L9"}, "exclude"),
    ("variance", {"exclude": "L2", "exclude_rows": "999"}, "exclude_rows"),
    ("variance", {"limits": "low"}, "limits"),
    ("variance", {"resolution": "-1"}, "resolution"),
    ("variance", {"sigma_pt": "-3"}, "sigma_pt"),
    ("variance", {"assigned": "S9=1"}, "assigned"),
    ("variance", {"seed": "x"}, "seed"),
    ("variance", {"draws": "500"}, "draws"),
    ("variance", {"units": "height=cm"}, "units"),
    ("variance", {"missing": "height=9"}, "missing"),
    ("variance", {"model": "paper", "value": "Conc,Bat"}, "value"),
    ("variance", {"model": "paper", "formula": "Conc ~ ~"}, "formula"),
    ("variance", {"model": "paper", "formula": "Cnc ~ (1 | Lab)"}, "formula"),
    ("variance", {"model": "paper", "groups": "0"}, "groups"),
    ("growth", {"age": ""}, "age"),
    ("growth", {"centiles": "0,200"}, "centiles"),
    ("growth", {"families": "cauchy"}, "families"),
    ("growth", {"by": "Age"}, "by"),
    ("growth", {"model": "paper", "sd": "smooth("}, "sd"),
    ("growth", {"model": "paper", "sd": "Height"}, "sd"),
    ("ordinal", {"items": ""}, "items"),
    ("ordinal", {"items": "q1,x"}, "items"),
    ("ordinal", {"clusters": "many"}, "clusters"),
    ("ordinal", {"clusters": "99"}, "clusters"),
    ("ordinal", {"membership": "party"}, "membership"),
    ("ordinal", {"structure": "odd"}, "structure"),
    ("ordinal", {"weights": "w"}, "weights"),
    ("ordinal", {"counts": "x"}, "counts"),
    ("ordinal", {"reverse": "truth"}, "reverse"),
    ("ordinal", {"model": "paper", "clusters": ""}, "clusters"),
]


@pytest.mark.parametrize(("question", "change", "field"), FAULTS, ids=map(str, range(len(FAULTS))))
def test_bad_input_is_laid_at_its_field(analysed, question, change, field):
    table, options = {
        "variance": (datasets.coop(), RING),
        "growth": (datasets.gagurine(), CHART),
        "ordinal": (simulated_survey(60), SURVEY),
    }[question]
    options = {name: text for name, text in (options | change).items() if text}
    with pytest.raises(InputError) as caught:
        analysed(table, question, options)
    message, kind = str(caught.value), caught.type.__name__
    assert at_fault(Request(question, QUICK | options), message, kind) == field, message


def test_the_papers_fit_needs_no_formula(analysed):
    chicks = datasets.chickweight().rename(columns={"Time": "in days"})
    curve = "weight ~ ispline(`in days`) * C(Diet) + (1 | Chick)"
    columns = {"value": "weight", "age": "in days", "by": "Diet", "subject": "Chick"}
    labs = VarianceClusters("Conc ~ C(Spc) + (1 | Lab)", datasets.coop())
    survey = OrdinalMixture("~ 1", simulated_survey(60), items=ITEMS, clusters=2)
    for model, table, options in (
        (labs, datasets.coop(), RING | {"day": "Bat"}),
        (GrowthCurve(curve, chicks), chicks, columns),
        (survey, simulated_survey(60), SURVEY),
    ):
        _, analysis = analysed(table, model.kind, options | {"model": "paper"})
        assert analysis.fit.loglik == pytest.approx(frequentist.fit(model).loglik)


def test_cancelling_does_not_stop_the_files_from_being_written(analysed, monkeypatch):
    def save(*given, usual=Analysis.save, **options):
        workers.cancel.set()
        with progress("A check that the report makes", 1):
            usual(*given, **options)

    monkeypatch.setattr(workers, "cancel", threading.Event())
    monkeypatch.setattr(Analysis, "save", save)
    run, _ = analysed(datasets.gagurine(), "growth", CHART)
    assert run.screen["saved"]


def aged_99():
    """A code for no answer is a real age."""
    table = simulated_survey(120).fillna(99)
    return table.assign(age=np.resize(np.arange(70, 104), 120))


@pytest.mark.parametrize(
    ("make", "question", "options"),
    [
        (
            lambda: simulated_ring().replace({"L1": "1.1", "L2": "1.10"}),
            "variance",
            {"value": "y", "lab": "lab", "exclude_rows": "1\n5", "units": "g", "seed": "3"},
        ),
        (
            lambda: simulated_ring(sds=[1], days=5),
            "variance",
            {"value": "y", "material": "material", "day": "day"},
        ),
        (datasets.coop, "variance", RING | {"model": "paper", "method": "icl", "bootstrap": "5"}),
        (
            serving.children_file,
            "growth",
            {"value": "GAG (µg)", "age": "Alter (Jahre)", "missing": "-99", "centiles": "5,95"},
        ),
        (aged_99, "ordinal", SURVEY | {"missing": "99", "membership": "age", "structure": "free"}),
    ],
    ids=range(5),
)
def test_the_python_repeats_the_run(analysed, monkeypatch, make, question, options):
    run, ours = analysed(make(), question, options)
    monkeypatch.chdir(run.table.file.parent)
    (script := run.folder / "repeat.py").write_text(run.screen["python"], "utf-8")
    made, analyse = [], comparisons.analyse
    monkeypatch.setattr(
        comparisons,
        "analyse",
        lambda *given, out, **more: made.append(analyse(*given, **more)),
        raising=False,
    )
    runpy.run_path(script)
    for name in ("title", "units", "answer", "methods", "precision", "chart", "n_obs"):
        assert json.loads(made[0].to_json()).get(name) == json.loads(ours.to_json()).get(name)
    if ours.fit is not None:
        pd.testing.assert_frame_equal(made[0].fit.estimates(), ours.fit.estimates())


def test_the_warm_ups_run():
    """A worker would pass over one that failed, and only be slow."""
    with hushed():
        for warm_up in (looking.warm_up, *fitting.WARM_UPS):
            assert warm_up() is None


def test_a_newcomer_to_a_long_table_or_a_file_of_them_is_scored(analysed, tmp_path):
    options = {"subject": "id", "item": "time", "model": "paper", "formula": "y ~ age + C(trt)"}
    run, analysis = analysed(datasets.arthritis(), "ordinal", options | {"clusters": "2"})
    fields = run.screen["newcomer"]
    assert [own["name"] for own in fields] == ["age", "trt", "time 1", "time 3", "time 5"]
    new = pd.DataFrame({"id": 7, "age": 50, "trt": 2, "time": [1, 5], "y": [4, 5]})
    new.to_csv(file := tmp_path / "new.csv", index=False)
    for score, given in (
        (scoring.score_one, [["50", "1", "3", "", "4"]]),
        (scoring.score_file, [file, {}]),
    ):
        score(run, "frequentist", *given, tmp_path)
        shares = pd.read_csv(tmp_path / "scores.csv")[["cluster_1", "cluster_2"]]
        np.testing.assert_allclose(shares, analysis.fit.predict(new))
    with pytest.raises(InputError, match="at least one answer"):
        scoring.score_one(run, "frequentist", ["50", "1", "", "", ""], tmp_path)
