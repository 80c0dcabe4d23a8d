"""Users' names in plots and on old consoles."""

import contextlib
import io
import warnings

import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import bayesmodels
import frequentist
from comparisons import Study
from comparisons.studies.report import plots
from heterofit import FitWarning, OrdinalMixture, VarianceClusters
from heterofit.reporting import plotting
from tests.studies import toy_study as toy
from tests.support import ITEMS, LABS, chick_model, figure_texts, simulated_labs, simulated_survey

pytestmark = pytest.mark.libraries

NAMES = {"Lab1": "東京", "Lab2": "大阪"}


@pytest.fixture(scope="module")
def fit():
    return frequentist.fit(VarianceClusters(LABS, simulated_labs([1, 1, 4, 4]).replace(NAMES)))


@pytest.fixture
def installed(monkeypatch):
    """The system's fonts, none at first, whatever this machine has."""
    manager, paths = font_manager.fontManager, []
    monkeypatch.setattr(manager, "ttflist", [f for f in manager.ttflist if "DejaVu" in f.name])
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    for name in ("_installed", "_best_font"):
        monkeypatch.setattr(
            plotting, name, getattr(plotting, name).__wrapped__
        )  # without its cache
    return paths


def font_of_triangles(path, letters):
    pen, builder = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0)), pen.lineTo((400, 800)), pen.lineTo((800, 0)), pen.closePath()
    glyphs = dict.fromkeys([".notdef", "triangle"], pen.glyph())
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "triangle"))
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (900, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Triangles", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def warnings_of_saving(figure):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", module="matplotlib", category=DeprecationWarning)
        figure.savefig(io.BytesIO(), format="png")
        figure.savefig(io.BytesIO(), format="png", bbox_inches="tight")  # as a notebook does
    return caught


def test_an_installed_font_is_used_for_the_names_that_need_it(fit, installed, tmp_path):
    installed.append(font_of_triangles(tmp_path / "font.ttf", "".join(NAMES.values())))
    figure = fit.plot()
    assert not warnings_of_saving(figure)
    labels = {t.get_text(): t.get_fontfamily()[-1] for t in figure.axes[0].get_yticklabels()}
    assert labels["東京"] == "Triangles" != labels["Lab3"]


def test_without_such_a_font_there_is_one_warning(fit, installed):
    (warning,) = warnings_of_saving(fit.plot())
    assert warning.category is FitWarning and "No installed font" in str(warning.message)


def test_a_name_that_starts_with_an_underscore_stays_in_each_legend(tmp_path):
    levels = ["_never", "rarely", "sometimes", "often", "_always"]
    answers = simulated_survey(60)[ITEMS].apply(lambda q: q.map(dict(enumerate(levels, 1))))
    model = OrdinalMixture("~ 1", answers, items=ITEMS, levels=levels, clusters=2)
    assert set(levels) <= set(figure_texts(frequentist.fit(model, starts=2).plot()))
    table = {"clusters": [1, 2] * 2, "formula": ["_a", "_a", "b", "b"], "parameters": 3, "aic": 1.0}
    assert {"_a", "b"} <= set(figure_texts(plotting.criteria(pd.DataFrame(table))))
    results = Study("toy", {"n": [5]}, toy.generate, {"_mine": toy.student}).run(
        tmp_path, 3, jobs=1
    )
    assert "_mine" in figure_texts(next(iter(plots(results.inference).values()))())


def test_long_answers_leave_room_for_the_plot():
    levels = [f"{k}: neither very favourably nor very unfavourably" for k in range(1, 6)]
    answers = simulated_survey(60)[ITEMS].apply(lambda q: q.map(dict(enumerate(levels, 1))))
    model = OrdinalMixture(
        "~ 1", answers, items=ITEMS, levels=levels, clusters=2, item_effects="shared"
    )
    figure = frequentist.fit(model, starts=2).plot()
    figure.canvas.draw()
    assert all(axes.get_position().width > 0.4 for axes in figure.axes)


def printed(*things):
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "cp1252")) as console:
        print(*things, flush=True)
    return console.buffer.getvalue().decode("cp1252")


def test_results_print_on_an_old_code_page(fit):
    assert printed(fit) == printed(fit.summary())
    assert "\\u6771\\u4eac" in printed(fit)
    assert "東京" in str(fit.summary())


def test_our_own_words_need_no_escapes_there(fit):
    survey = OrdinalMixture("~ x", simulated_survey(), items=ITEMS, clusters=2)
    every = [bayesmodels.priors(fit.model, fusion=name) for name in ("mixture", "mcp", "laplace")]
    for priors in (*every, bayesmodels.priors(chick_model("mean")), bayesmodels.priors(survey)):
        assert "\\" not in printed(priors, priors.table.to_string())
