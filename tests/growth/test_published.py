"""Tables that others will use: ours, and those of WHO and CDC. No figure here is theirs."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import comparisons
import frequentist
from heterofit import FitWarning, GrowthCurve, InputError, datasets, read_chart
from tests.growth.test_censoring import enzyme, scores, visits
from tests.support import command, figure_texts, skewed_growth

WHO = "Month\tL\tM\tS\tSD3neg\tSD0\tSD3\n" + "".join(
    f"{month}\t{0.3 - 0.02 * month:.2f}\t{3.3 + 0.5 * month}\t0.12\t1\t2\t3\n"
    for month in range(25)
)
CDC = "".join(
    "Sex,Agemos,L,M,S,P3,P50\n"
    + "".join(
        f"{sex},{age},{-sex},{15 + sex + age / 40},0.1,1,2\n" for age in (24, 24.5, 60.5, 240)
    )
    for sex in (1, 2)
)


def by_formula(y, power, median, spread):
    return ((y / median) ** power - 1) / (power * spread)


def who(**options):
    return read_chart(io.StringIO(WHO), "kg", **options)


def test_a_table_as_who_lays_it_out_scores_between_its_ages():
    children = pd.DataFrame({"month": [0, 6.5, 30], "kg": [3.0, 8.0, 12.0]}, ["a", "b", "c"])
    with pytest.warns(FitWarning, match="row c.*runs from 0 to 24"):
        z = who().zscores(children)
    assert_allclose(z, [by_formula(3, 0.3, 3.3, 0.12), by_formula(8, 0.17, 6.55, 0.12), np.nan])
    assert_allclose(who().from_zscores(children[1:2], z["b"]), 8)
    renamed = children[:2].rename(columns={"month": "age"})
    with pytest.warns(FitWarning, match="age is taken as the chart's Month"):
        assert_allclose(who().zscores(renamed), who(age="age").zscores(renamed))


def test_whos_rule_beyond_three_sd():
    plain, chart, at = who(), who(restricted=True), {"Month": [10]}
    low3, low2, high2, high3 = plain.from_zscores(at, [-3, -2, 2, 3]).iloc[0]
    weights = [low3 - (low2 - low3) / 2, 8.0, high3 + 2 * (high3 - high2)]
    z = chart.zscores({"Month": [10] * 3, "kg": weights})
    assert_allclose(z, [-3.5, plain.zscores(at | {"kg": [8.0]}).item(), 5])
    assert_allclose(chart.from_zscores(at, z).iloc[0], weights)


@pytest.mark.parametrize("sexes", [[1, 2], ["Boy", "girl"], ["M", "F"], [1.0, 2.0]])
def test_a_table_as_cdc_lays_it_out_knows_the_sexes(sexes):
    chart = read_chart(io.StringIO(CDC), "bmi", age="months", by="gender")
    z = chart.zscores({"gender": sexes, "months": [40, 40], "bmi": [20, 20]})
    assert_allclose(z, [by_formula(20, -1, 17, 0.1), by_formula(20, -2, 18, 0.1)])


def test_a_table_as_whos_software_has_it_and_one_whose_age_is_called_t():
    for age in ("age", "t"):
        rows = f"sex {age} l m s loh\n1 0 1 50 0.04 L\n1 730 1 88 0.04 L\n"
        rows += "2 0 1 49 0.04 L\n2 730 1 86 0.04 L"
        chart = read_chart(io.StringIO(rows.replace(" ", "\t")), "cm")
        assert_allclose(chart.zscores({"sex": ["F"], age: [365], "cm": [67.5 * 1.04]}), 1)


def test_a_file_for_each_sex(tmp_path):
    (tmp_path / "boys.txt").write_text(WHO)
    girls = pd.read_csv(io.StringIO(WHO), sep="\t").eval("M = M - 0.5")
    chart = read_chart({"boys": tmp_path / "boys.txt", "girls": girls}, "kg", by="sex")
    assert_allclose(chart.centiles({"sex": [1, 2], "Month": [2, 2]}, [0.5]), [[4.3], [3.8]])
    with pytest.raises(InputError, match="coded with 0"):
        chart.centiles({"sex": [0, 1], "Month": [2, 2]})


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("age,P3,P50\n1,2,3\n2,3,4\n", {}, "no column L, M, S"),
        ("age,L,M,S\n1,1,5,0.1\n2,1,6,0\n", {}, "not positive"),
        ("age,L,M,S\n1,1,5,0.1\n2,1,,0.1\n", {}, "a gap in row 1"),
        ("age,L,M,S,arm\n" + "1,1,5,0.1,a\n1,1,6,0.1,b\n2,1,5,0.1,a\n2,1,6,0.1,b\n", {}, "by="),
        (WHO, {"by": "sex"}, "no groups for sex"),
        (WHO, {"family": "bct"}, "no column T"),
    ],
)
def test_a_table_that_cannot_be_read_says_why(text, options, words):
    with pytest.raises(InputError, match=words):
        read_chart(io.StringIO(text), "y", **options)


@pytest.mark.parametrize(
    ("formula", "table", "options", "plain"),
    [
        ("y ~ smooth(age) * sex", skewed_growth(), {"family": "bccg"}, True),
        ("log(y) ~ age", enzyme(), {"sd": "1"}, True),
        ("y ~ age", enzyme(), {"family": "bct"}, False),
        ("y ~ age", enzyme(200), {"family": "bcpe"}, False),
        ("y ~ age", enzyme(), {"family": "shash"}, False),
        ("y ~ age", scores(), {"limits": (None, 30), "resolution": 1}, False),
        ("y ~ age", visits(), {"family": "bccg", "limits": (0, None)}, False),
    ],
)
def test_our_own_table_gives_the_fit_again_and_warns_if_the_formula_would_not(
    formula, table, options, plain, recwarn
):
    fit = frequentist.fit(GrowthCurve(formula, table, **options))
    recwarn.clear()
    lms = fit.lms_table()
    said = " ".join(str(warning.message) for warning in recwarn)
    assert ("ublish the centile table" in said) != plain
    chart = read_chart(io.StringIO(lms.to_csv()), "y")
    new, zs = lms.index.to_frame(index=False), [-3, -1, 0, 2, 3]
    assert_allclose(chart.from_zscores(new, zs), fit.from_zscores(new, zs), rtol=1e-5)
    new["y"] = table.y.sort_values().iloc[:: len(table) // len(new)][: len(new)].to_numpy()
    assert_allclose(chart.zscores(new), fit.zscores(new, scale="original"), atol=1e-3)


def test_the_default_gag_chart_says_what_its_l_m_and_s_would_give():
    fit = frequentist.reference_chart(datasets.gagurine(), "GAG", "Age").best
    with pytest.warns(FitWarning, match="usual formula") as caught:
        power, median, spread, _ = fit.lms_table([5]).iloc[0]
    facts = caught[0].message.finding.facts
    assert facts["formula"] == pytest.approx(
        median * (1 + power * spread * facts["z"]) ** (1 / power)
    )
    assert facts["own"] == pytest.approx(fit.from_zscores({"Age": [5]}, facts["z"]).iloc[0, 0])


def sample(z, seed=0):
    month = np.random.default_rng(seed).uniform(0, 24, len(z))
    power = 0.3 - 0.02 * month
    return pd.DataFrame(
        {"Month": month, "kg": (3.3 + month / 2) * (1 + power * 0.12 * z) ** (1 / power)}
    )


def test_a_sample_is_tested_against_the_chart():
    z = stats.norm.rvs(size=400, random_state=0)
    follows, heavier, wider = (who().check(sample(own)) for own in (z, z + 0.4, 1.3 * z))
    assert follows.passed
    assert_allclose(
        follows.table.iloc[0, :3], [z.mean(), *stats.ttest_1samp(z, 0).confidence_interval()]
    )
    assert not heavier.passed and "SD above the median" in heavier.sentence
    assert not wider.passed and "have an SD of" in wider.sentence
    repeated = sample(np.repeat(z[:40], 10)).assign(id=np.repeat(range(40), 10))
    widths = [np.ptp(who().check(repeated, ids).table.iloc[0, 1:3]) for ids in (None, "id")]
    assert widths[1] > 3 * widths[0]


def test_one_childs_visits_are_drawn_on_any_chart():
    fit = frequentist.fit(GrowthCurve("y ~ smooth(age) * sex", skewed_growth(), family="bccg"))
    child = {"sex": ["m"] * 3, "age": [9, 2, 5], "y": [22.0, 18.0, 19.0]}
    for chart in (fit, read_chart(fit.lms_table(), "y")):
        figure = chart.chart(visits=child, z=[-2, 0, 2], log=True, xlim=(1, 10), ylim=(10, 40))
        (axes,) = figure.axes
        assert_allclose(axes.lines[0].get_xydata()[:3], [[2, 18], [5, 19], [9, 22]])
        assert (axes.get_title(), axes.get_yscale(), axes.get_ylim()) == ("sex m", "log", (10, 40))
        end = fit.from_zscores({"sex": ["m"], "age": [10]}, 2).iloc[0, 0]
        assert_allclose(axes.lines[-1].get_xydata()[-1], [10, end], rtol=1e-3)
        assert {" −2", " 0", " +2", "SD lines of y"} <= set(figure_texts(figure))
    with pytest.raises(InputError, match="lower and an upper"):
        fit.chart(ylim=(5, 1))


def test_the_command_scores_and_draws_from_a_table(tmp_path):
    (tmp_path / "who.txt").write_text(WHO)
    children = sample(stats.norm.rvs(1, size=50, random_state=0))
    children.to_csv(file := tmp_path / "children.csv", index=False)
    drawn = ["--chart", tmp_path / "chart.svg", "--sd-lines=-2,0,2", "--log"]
    run = command("predict", tmp_path / "who.txt", file, "--value", "kg", *drawn)
    assert_allclose(pd.read_csv(io.StringIO(run.stdout)).z, who().zscores(children))
    assert "does not follow the chart" in run.stderr
    assert "SD lines of kg" in (tmp_path / "chart.svg").read_text("utf-8")
    assert "--value" in command("predict", tmp_path / "who.txt", file).stderr
    assert "needs --chart" in command("predict", tmp_path / "who.txt", file, "--log").stderr


@pytest.mark.usefixtures("one_plot")
def test_the_centiles_that_are_asked_for_reach_the_answer_and_every_table(tmp_path):
    table = enzyme(400).assign(sex=["f", "m"] * 200)
    table["y"] *= np.exp(-0.01 * table.age + 0.5 * (table.sex == "m"))
    table.to_csv(file := tmp_path / "donors.csv", index=False)
    flags = ["--value=y", "--age=age", "--by=sex", "--centiles=2.5,97.5", "--engine=frequentist"]
    found = json.loads(command("growth", file, *flags, "--json", "--out", tmp_path / "out").stdout)
    own, chart = found["frequentist"], frequentist.reference_chart(table, "y", "age", "sex")
    assert [row["centile"] for row in own["coverage"]] == [0.025, 0.975]
    assert list(own["centile_table"][0]) == ["sex", "age", "P2.5", "P97.5"]
    assert "centile 97.5" in own["finding"]
    assert "The chart depends on sex. It shows no clear change with age" in found["answer"]
    assert "For every age alike, the limits and their 90% intervals are" in found["answer"]
    limits = pd.read_csv(tmp_path / "out" / "frequentist_reference_limits.csv", index_col=[0, 1])
    assert_allclose(limits, chart.best.reference_limits())
    band = chart.best.centile_band(limits.index.to_frame(), 0.975, 0.9)
    assert_allclose(limits.iloc[:, 3:], band.drop(columns="se"))


def test_they_reach_the_bands_and_the_second_engines_verdict():
    from tests.support import stored

    fit, posterior = stored("growth")
    outline = comparisons.analyse(comparisons.compare(fit, posterior), centiles=[0.05, 0.95]).report
    assert any(
        "Centiles 5, 50 and 95" in text for text in figure_texts(outline.overlays["bands"]())
    )
