"""`analyse`, its first screen, and the four forms of its results."""

import html
import io
import json
import re
import threading
import zipfile
from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import bayesmodels
import comparisons
import frequentist
from comparisons import analysing
from comparisons.cli.demos import COOP
from comparisons.outputs import text as text_output
from comparisons.outputs.workbook import workbook
from frequentist.doors import classes_model
from heterofit import (
    FitWarning,
    GrowthCurve,
    InputError,
    OrdinalMixture,
    VarianceClusters,
    datasets,
)
from heterofit.findings import Finding
from heterofit.reporting.sections import Table, cell_text
from heterofit.storage import saved_engine
from tests.findings.cases import RING, children, slip
from tests.support import (
    ITEMS,
    LABS,
    TESTS,
    altered,
    chick_model,
    codes,
    command,
    figure_texts,
    finding,
    in_browser,
    needs_browser,
    simulated_labs,
    simulated_survey,
    stored,
    survey_model,
)
from tests.variance.rings import flat, simulated_ring

KINDS = "variance", "growth", "ordinal"


@pytest.fixture(scope="module")
def ring():
    return frequentist.ring_test(datasets.coop(), **COOP)


def page_of(analysis, folder):
    analysis.to_html(folder / "page.html", overwrite=True)
    return (folder / "page.html").read_text(encoding="utf-8")


def words_of(page):
    return flat(html.unescape(re.sub(r"<style>.*?</style>|<[^>]+>", " ", page, flags=re.S)))


def as_excel_shows(cell):
    digits, _, mark = cell.number_format.partition('"')
    places = len(digits.partition(".")[2])
    return f"{round(cell.value, places) + 0.0:.{places}f}{mark.removesuffix(chr(34))}"


def shown_row(cells):
    values = (c for c in cells if c.value is not None)
    return " ".join(
        str(c.value) if c.number_format == "General" else as_excel_shows(c) for c in values
    )


@pytest.mark.libraries
@pytest.mark.usefixtures("one_plot")
@pytest.mark.parametrize(
    ("kind", "sheet", "path", "table_of"),
    [
        ("variance", "Precision", ["frequentist", "precision"], lambda fit: fit.precision()),
        ("growth", "Centiles", ["chart"], lambda fit: fit.centile_table()),
        ("ordinal", "Frequentist estimates", ["frequentist", "estimates"], lambda f: f.estimates()),
    ],
)
def test_text_html_json_and_workbook_give_the_same_figures(
    kind, sheet, path, table_of, ring, tmp_path
):
    fit = ring.best if kind == "variance" else stored(kind)[0]
    analysis = comparisons.analyse(ring if kind == "variance" else fit, "frequentist")
    analysis.to_excel(tmp_path / "book.xlsx")
    book, content = openpyxl.load_workbook(tmp_path / "book.xlsx"), json.loads(analysis.to_json())
    text, page = flat(analysis.summary(full=True)), words_of(page_of(analysis, tmp_path))

    summary = dict(book["Summary"].values)
    assert summary["Answer"] == content["answer"] == analysis.answer
    assert re.search(r"\d", analysis.answer) and summary["Methods"] == content["methods"]
    for form in (text, page, flat(analysis.summary()), words_of(analysis._repr_html_())):
        assert analysis.answer in form and content["second_engine"]["sentence"] in form

    # The workbook and JSON hold the fit's own figures, unrounded.
    head, *rows = book[sheet].values
    in_book, expected = pd.DataFrame(rows, columns=head), table_of(fit).filter(regex="^(?!robust)")
    for key in path:
        content = content[key]
    for name, column in expected.items():
        assert list(in_book[name]) == pytest.approx(list(column), rel=1e-14)
        assert [row[name] for row in content] == list(column)

    # Each row that the workbook shows of the page's tables is on the page and in the text.
    outline = analysis.report
    shared = [t.sheet for s in outline.sections for t in s.tables if t.sheet and t.on_page]
    lines = [shown_row(row) for name in {sheet, *shared} for row in book[name].iter_rows(min_row=2)]
    assert len(lines) > 10
    assert [line for line in lines if line not in text or line not in page] == []


@pytest.mark.libraries
def test_the_workbook_keeps_a_users_text_as_text(tmp_path):
    names = ["=1+1", "007", "<r><t>x</t></r>", "http://example.invalid", "_x0041_", "{=A1}"]
    table = simulated_labs([0.2] * 6).replace({f"Lab{k + 1}": name for k, name in enumerate(names)})
    analysis = comparisons.analyse(VarianceClusters(LABS, table), "frequentist", title="=cmd|x")
    analysis.to_excel(path := tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(path)
    assert {cell.value for cell in book["Members"]["A"][1:]} == set(names)
    assert book["Summary"]["B1"].value == "=cmd|x"
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    with zipfile.ZipFile(path) as archive:
        assert not any(b"hyperlink" in archive.read(name) for name in archive.namelist())
    with pytest.raises(InputError, match="overwrite=True"):
        analysis.to_excel(path)


@pytest.mark.parametrize(
    ("value", "decimals", "text"),
    [
        (0.12345, np.nan, "0.123"),
        (1923727.4, np.nan, "1923727"),
        (-0.001, 1, "0.0"),
        (3e-12, 13, "3.0e-12"),
    ],
)
def test_a_figure_has_the_digits_that_it_is_given(value, decimals, text):
    assert cell_text(value, decimals) == text


@pytest.mark.usefixtures("one_plot")
@pytest.mark.libraries
def test_a_table_is_cut_by_position_even_if_its_rows_are_ages():
    ages = pd.DataFrame({"median": np.arange(100.0, 130)}, index=np.arange(30) / 10)
    lines = text_output._table(Table("", ages), 6).splitlines()
    assert len(lines) <= 7
    assert lines[-1] == f"... and {30 - sum(line[0].isdigit() for line in lines)} more rows"


def test_python_and_the_command_write_the_same_files_and_fit_once(ring, tmp_path, monkeypatch):
    monkeypatch.setattr(analysing, "frequentist_method", None)  # the door's fits must serve
    analysis = comparisons.analyse(ring, "frequentist", title="Round 7", units="g/kg")
    analysis.save(tmp_path / "python")
    flags = [f"--{name}={column}" for name, column in COOP.items()]
    flags += ["--engine=frequentist", "--title=Round 7", "--units=g/kg", "--json"]
    run = command(
        "variance", "-", *flags, "--out", tmp_path / "command", input=datasets.coop().to_csv()
    )
    assert analysis.fit is ring.best
    # The two differ only in how a remedy is spelt.
    flag, keyword = "--exclude L2:S6:B1", "exclude=['L2:S6:B1']"
    assert flag in run.stdout
    printed = re.sub(r"--exclude-rows (\S+?)\.\"", r"exclude_rows=['\1']." + '"', run.stdout)
    assert json.loads(printed.replace(flag, keyword)) == json.loads(analysis.to_json())
    python, by_command = ({p.name for p in (tmp_path / n).iterdir()} for n in ("python", "command"))
    assert python == by_command > {"report.html", "results.xlsx", "day_to_day_unit_sd.png"}
    page = (tmp_path / "python" / "report.html").read_text(encoding="utf-8")
    assert "<h1>Round 7</h1>" in page and "Precision of Conc (g/kg)" in page
    assert not re.search(r"\b(units?|subjects?)\b", words_of(page))
    titles = re.findall(r'<h2 id="([\w-]+)">(.*?)</h2>', page)
    assert [f"#{name}" for name, _ in titles] == re.findall(r'<li><a href="(.*?)"', page)
    assert [title for _, title in titles][-2:] == ["Appendix", "Methods"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("engine", ["frequentist", "bayes", "both"])
def test_each_plot_is_in_the_report_and_each_cited_work_is_listed(kind, engine):
    outline = comparisons.analyse(comparisons.compare(*stored(kind)), engine).report
    named = {p.name for section in (*outline.sections, *outline.appendix) for p in section.figures}
    assert named <= set(outline.plots())
    assert len(set(outline.plots()) - named) <= 1  # which is the first screen's
    text, *references = outline.methods.paragraphs
    assert (
        len(references)
        == len(set(re.findall(r"[\w-]+(?: et al\.)? \(\d{4}\)|ISO [\d-]+", text)))
        > 0
    )


def test_units_reach_the_answer_and_the_axes():
    from heterofit.reporting.plotting import with_units

    fit = stored("growth")[0]
    outline = comparisons.analyse(fit, "frequentist", units={"size": "cm", "AGE": "years"}).report
    assert re.search(r"\d cm .*at [\d.]+ years", outline.headline.answer[0])
    axes = with_units(outline.headline.picture(), outline.units).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("age (years)", "size (cm)")


def test_the_answer_is_read_from_the_chart_and_says_where_it_is_drawn():
    table = children(lambda t: 30 + t.age + 2 * t.noise).assign(height=lambda t: 160 + t.index % 21)
    fit = frequentist.fit(GrowthCurve("y ~ age + height", table, sd="1"))
    answer = comparisons.analyse(fit, "frequentist", centiles=[0.05, 0.5, 0.95]).answer
    first, z = fit.centile_table([0.5]).iloc[0, 0], fit.zscores()
    assert answer.startswith(f"At height 170, the median y is {first:.1f} at age")
    assert f"{(z < -1.6449).mean():.1%} of the measurements lie below centile 5" in answer


def test_the_chicks_lead_with_the_chart_and_a_boundless_coefficient_is_named():
    analysis = comparisons.analyse(chick_model("conditional_mean"), "frequentist")
    terms = finding(analysis, "coefficients_unidentified").facts["terms"]
    errors = analysis.fit.estimates()["se"]
    assert errors.idxmax() in terms and errors.drop(terms).max() < 110
    assert "Centiles of weight" in analysis.summary() and "Intercept" not in analysis.summary()
    for text in (analysis.summary(full=True), analysis.fit.summary()):
        assert "not identified" in text and f"{errors.max():.0f}" not in text
    assert "coefficients_unidentified" not in codes(
        comparisons.analyse(stored("growth")[0], "frequentist")
    )


@pytest.mark.usefixtures("one_plot")
def test_the_report_is_written_before_sampling_and_again_after(tmp_path):
    heard, early = [], []

    def listen(progress):
        heard.append(progress)
        if progress.stage == "fitted":
            early.append(words_of((progress.folder / "report.html").read_text(encoding="utf-8")))

    model = VarianceClusters("y ~ (1 | lab)", simulated_ring([1] * 5 + [6], 1, replicates=30))
    analysis = comparisons.analyse(model, "both", listen, method="calibrated", out=tmp_path)
    assert list(dict.fromkeys(p.stage for p in heard)) == [
        "fitting",
        "fitted",
        "sampling",
        "finished",
    ]
    assert any(p.task == "Sampling" and 0 < p.done == p.total for p in heard)
    assert analysis.answer in early[0] and "still running" in early[0]
    final = words_of((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "does not change the answer: it finds the same 2 groups" in final
    assert heard[-1].analysis is analysis and not analysis.cancelled


@pytest.mark.usefixtures("one_plot")
@pytest.mark.parametrize(
    ("task", "lacks"), [("Sampling", ["posterior"]), ("Bootstrap", ["bootstrap", "posterior"])]
)
def test_cancelling_keeps_what_is_finished(task, lacks, coop_fit, tmp_path):
    cancel = threading.Event()

    def listen(progress):
        if progress.task.startswith(task):
            cancel.set()

    analysis = comparisons.analyse(
        coop_fit, "both", listen, cancel=cancel, bootstrap=20, out=tmp_path
    )
    assert analysis.cancelled and analysis.posterior is None
    assert finding(analysis, "analysis_stopped").facts["undone"] == lacks
    assert frequentist.load(tmp_path / "frequentist.heterofit").loglik == coop_fit.loglik
    assert "was stopped" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(CancelledError):
        comparisons.analyse(coop_fit.model, cancel=cancel)


@pytest.mark.usefixtures("one_plot")
def test_a_posterior_that_is_refused_does_not_leave_the_report_waiting(coop_fit, tmp_path):
    with pytest.raises(InputError, match="fusion"):
        comparisons.analyse(coop_fit, fusion="none", out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "it lacks a posterior" in page and "still running" not in page


def test_only_new_doubts_are_raised(recwarn):
    with pytest.warns(FitWarning, match="single value"):
        fit = comparisons.analyse(
            VarianceClusters("y ~ C(material) + (1 | lab/material)", slip()), "frequentist"
        ).fit
    ring = frequentist.ring_test(slip(), **RING)
    recwarn.clear()
    for subject in (fit, ring):
        assert "stray_values" in codes(comparisons.analyse(subject, "frequentist"))
    assert not [each for each in recwarn if each.category is FitWarning]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"engine": "stan"}, "engine cannot be"),
        ({"drawz": 5}, "Did you mean 'draws'"),
        ({"method": "icl"}, "that fit is made"),
        ({"engine": "frequentist", "draws": 50}, "draws does nothing with engine='frequentist'"),
        ({"units": {"Konc": "g"}}, "Did you mean 'Conc'"),
        ({"units": 5}, "units is text"),
        ({"centiles": [0.5]}, "growth curves"),
        ({"checks": ["save"]}, "'stability'"),
        ({"outcomes": ["Bat"]}, "respondents only"),
        ({"subject": pd.DataFrame()}, "start with frequentist.ring_test"),
    ],
)
def test_bad_arguments_are_named_before_any_work(options, words, coop_fit):
    with pytest.raises(InputError, match=words):
        comparisons.analyse(**{"subject": coop_fit} | options)


def test_other_groups_are_never_worded_as_agreement(coop_fit, coop_posterior):
    comparison = comparisons.compare(coop_fit, coop_posterior)
    assert comparison.agrees and coop_fit.n_groups == 4 > coop_posterior.n_groups
    analysis = comparisons.analyse(comparison)
    found = json.loads(analysis.to_json())["second_engine"]
    assert (found["changes_answer"], found["believe"]) == (True, "bayes")
    assert re.match(
        r"The Bayesian fit changes the answer: with . groups, not 4", comparison.explanation
    )
    assert not re.search(
        r"(?<!dis)agree(?! better)", analysis.summary(full=True) + comparison.summary()
    )


def test_a_changed_answer_does_not_repeat_the_same_names():
    labs = VarianceClusters("y ~ x1 + x2 + (1 | lab)", simulated_labs([0.05, 0.5, 0.5, 5], 60))
    fit = frequentist.fit(labs, groups={f"Lab{k}": k for k in (1, 2, 3, 4)})
    comparison = comparisons.compare(fit, bayesmodels.fit(labs))
    assert "same best and worst, but groups those between" in comparison.explanation


def test_a_fit_that_did_not_converge_is_not_believed(coop_fit, coop_posterior):
    def believed(fit, posterior):
        return comparisons.analyse(comparisons.compare(fit, posterior)).report.bearing[:2]

    fit, short = stored("variance")
    assert believed(fit, short) == (None, "frequentist")
    assert believed(altered(fit, converged=False), short) == (None, None)
    one = frequentist.fit(coop_fit.model, "icl", groups=1)
    assert believed(one, coop_posterior) == (True, "bayes")


def test_the_engines_share_their_faults_only_if_those_are_of_one_kind(coop_posterior, monkeypatch):
    def said(ours, theirs):
        copies = replace(fit), replace(coop_posterior)  # the fixture must not keep these findings
        for result, code in zip(copies, (ours, theirs), strict=True):
            found = (Finding(code, "serious", {}, ""),)
            monkeypatch.setattr(type(result.report), "findings", found)
        return comparisons.compare(*copies).explanation

    fit = frequentist.fit(coop_posterior.model, groups=coop_posterior.labels)
    assert "the same faults" in said("stray_values", "stray_values")
    assert "the same faults" not in said("not_converged", "stray_values")


def test_clusters_are_not_said_to_fit_best_if_better_ones_were_passed_over(monkeypatch):
    def analysed():
        door = frequentist.latent_classes(simulated_survey(), ITEMS, clusters=[1, 2])
        return comparisons.analyse(door, "frequentist")

    assert analysed().answer.startswith("Of 1 or 2 clusters, 2 fit best.")
    monkeypatch.setattr(
        classes_model, "weak_clusters", lambda inference: inference.data.clusters > 1
    )
    analysis = analysed()
    assert analysis.answer.startswith("Of 1 or 2 clusters, one is chosen: each better fit (2) has")
    assert "was passed over" in json.loads(analysis.to_json())["methods"]


@pytest.mark.parametrize(("clusters", "ending"), [(1, "the first 10"), (2, "that differ most")])
def test_items_are_said_to_differ_only_between_several_clusters(clusters, ending):
    answers = pd.DataFrame(np.random.default_rng(0).integers(3, size=(100, 12))).add_prefix("q")
    model = OrdinalMixture("~ 1", answers, items=list(answers), clusters=clusters, cutpoints="free")
    grid = comparisons.analyse(frequentist.fit(model, starts=2), "frequentist").report.headline.grid
    assert grid.title.endswith(ending) and len(grid.frame) == 10


def test_a_chart_that_is_cut_off_says_so_and_its_methods_claim_no_soundness():
    rng = np.random.default_rng(0)
    y = np.sqrt(stats.truncnorm(-1.2, 9, 1.2).rvs(1000, random_state=rng))
    chart = frequentist.reference_chart({"age": rng.random(1000), "y": y}, "y", "age")
    analysis = comparisons.analyse(chart, "frequentist")
    assert finding(analysis, "family_cut_off").sentence in flat(chart.summary())
    assert "sound" not in json.loads(analysis.to_json())["methods"]


def test_a_survey_has_one_bic_and_one_entropy_in_any_paragraph():
    fit = frequentist.fit(survey_model("(3)", simulated_survey()), starts=2)
    for text in (fit.summary(), comparisons.analyse(fit, "frequentist").summary(full=True)):
        prose = [block for block in text.split("\n\n") if not block.startswith("Criteria")]
        assert not any(
            block.count("BIC") > 1 or block.lower().count("entropy") > 1 for block in prose
        )
        assert f"{fit.bic_subjects:.2f}" in text and f"{fit.relative_entropy:.2f}" in text


def test_many_warnings_still_fit_on_the_screen_and_each_is_given_once():
    columns = [f"covariate_{k}" for k in range(30)]
    table = simulated_ring(replicates=12)
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(len(table), 30)), columns=columns)
    table = table.join(noise.mask(np.eye(len(table), 30, dtype=bool)))
    line = "variance", "-", "--formula", f"y ~ C(material) + {' + '.join(columns)} + (1 | lab)"
    brief, full = (
        command(*line, "--engine=frequentist", *more, input=table.to_csv())
        for more in ([], ["--full"])
    )
    assert len((brief.stdout + brief.stderr).splitlines()) <= 50
    assert max(map(len, brief.stdout.splitlines())) <= 80
    assert "more warnings, in the full text" in brief.stdout
    assert flat(brief.stdout + brief.stderr).count("bias changes with material") == 1
    assert [flat(full.stdout).count(f"no value for {name}.") for name in columns] == [1] * 30


def test_a_warning_about_the_file_is_given_once_even_if_the_run_fails():
    content = simulated_ring().replace({"L1": "Zürich"}).to_csv().encode("cp1252")
    for value, status in (("y", 0), ("nothing", 2)):
        flags = "--value", value, "--lab=lab", "--material=material", "--engine=frequentist"
        run = command("variance", "-", *flags, input=content)
        assert run.returncode == status
        assert flat(run.stdout + run.stderr).count("--encoding cp1252") == 1


@needs_browser
@pytest.mark.usefixtures("one_plot")
def test_the_answer_its_doubts_and_a_picture_are_on_the_first_screen(ring, tmp_path):
    screens, frames = {1200: 700, 390: 844}, []
    for subject in (ring, chick_model("conditional_mean"), stored("ordinal")[0]):
        page = html.escape(page_of(comparisons.analyse(subject, "frequentist"), tmp_path))
        frames += [
            f'<iframe width="{width}" height="9000" srcdoc="{page}"></iframe>' for width in screens
        ]
    script = """onload = () => document.body.textContent = JSON.stringify(
      [...document.querySelectorAll("iframe")].map(({width, contentDocument: page}) => [
        +width, page.documentElement.scrollWidth,
        Math.max(...[...page.querySelectorAll(".answer, .lead .findings, .lead img")].map(
          part => part.getBoundingClientRect().bottom))]))"""
    (tmp_path / "all.html").write_text(f"{''.join(frames)}<script>{script}</script>", "utf-8")
    dom = in_browser((tmp_path / "all.html").as_uri(), tmp_path)
    found = json.loads(re.search(r"\[\[.*\]\]", dom)[0])
    assert len(found) == 6
    assert all(wide <= width and 200 < bottom <= screens[width] for width, wide, bottom in found), (
        found
    )


def test_a_lab_that_is_consistent_but_far_off_is_named_beside_the_answer():
    table = simulated_ring(materials=1, effects=(1, 0, 0))
    ring = frequentist.ring_test(table.assign(y=table.y + 30 * (table.lab == "L3")), "y", "lab")
    analysis = comparisons.analyse(ring, "frequentist")
    assert analysis.answer.startswith("Bias: There is an action signal for L3 (high).")
    assert "No lab can be named" in analysis.answer and not ring.notes
    assert "L3" in finding(analysis, "action_signals").facts["labs"]
    assert "action signal for L3" in flat(analysis.summary())


SAMPLES = sorted((TESTS / "saved").glob("*.heterofit"))


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_every_kind_of_saved_result_has_a_first_screen_and_every_table(path):
    engine = saved_engine(path)
    result = (bayesmodels if engine == "bayes" else frequentist).load(path)
    analysis = comparisons.analyse(result, engine)
    assert analysis.answer in flat(analysis.summary()) and analysis.summary().count("\n") < 50
    assert "Methods" in analysis.summary(full=True)
    assert figure_texts(analysis.report.headline.picture())
    assert len(openpyxl.load_workbook(io.BytesIO(workbook(analysis.report))).sheetnames) > 2


def test_a_ring_tests_priors_are_not_given_to_its_second_question(ring, monkeypatch):
    asked, posterior = [], stored("variance")[1]

    def sample(model, seed, **options):
        asked.append(options)
        return posterior

    monkeypatch.setattr(analysing, "bayes_method", sample)
    priors = {"sd(1 | Lab:Spc:Bat)": {"sigma": 1}}
    comparisons.analyse(ring, "bayes", draws=50, priors=priors)
    assert asked == [{"draws": 50, "priors": priors}, {"draws": 50}]


def test_a_posterior_of_some_analytes_is_not_said_to_bear_out_all():
    table = simulated_ring(materials=2, replicates=6)
    ring, stop = frequentist.ring_test(table, "y", "lab", analyte="material"), threading.Event()

    def follow(progress):
        if "2 of 2" in progress.part:
            stop.set()

    analysis = comparisons.analyse(ring, on_progress=follow, cancel=stop)
    assert analysis.report.second_engine.endswith("the groups for 1. It was not made for 2.")
    brief = comparisons.analyse(ring, draws=20, chains=2)
    assert brief.report.second_engine == "The Bayesian fit did not converge for 1, 2."
