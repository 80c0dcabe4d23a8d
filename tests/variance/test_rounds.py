"""Bias first: scores, swapped samples, precision with its intervals, and several analytes."""

import json
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import comparisons
import frequentist
import heterofit
from frequentist import ring_test
from heterofit import InputError, VarianceClusters, read_table
from heterofit.variance.materials import Materials
from heterofit.variance.rounds import Round
from heterofit.variance.scores import by_chance
from tests.support import codes, command, field_file, figure_texts, finding
from tests.variance.rings import CELLS, flat, simulated_ring

COLUMNS = "y", "lab", "material"
SINGLE = pd.DataFrame(
    {
        "lab": list("ABCDEF"),
        "y": [9.8, 10.1, 10.0, 10.3, 9.9, 12.0],
        "u": [0.1, 0.1, 0.2, 0.05, 0.1, 2],
    }
)


def verdicts(ring):
    return comparisons.analyse(ring, "frequentist").report.files()["verdicts"]


def test_one_result_from_each_lab_gets_every_score():
    ring = ring_test(
        SINGLE, "y", "lab", assigned=10, assigned_uncertainty=0.05, sigma_pt=0.2, uncertainty="u"
    )
    scores, gaps = ring.scores(), SINGLE.y - 10
    assert ring.best is None
    assert_allclose(scores["z"], gaps / 0.2)
    assert_allclose(scores["z_prime"], gaps / np.sqrt(0.2**2 + 0.05**2))
    assert_allclose(scores["zeta"], gaps / np.sqrt(SINGLE.u**2 + 0.05**2))
    assert_allclose(scores["En"], scores["zeta"] / 2)
    assert list(scores["signal"]) == [""] * 5 + ["action"]
    assert list(scores["En_signal"]) == ["", "", "", "action", "", ""]
    assert "action signal for F (high)" in flat(ring.summary()) and "over 1 for D" in flat(
        ring.summary()
    )


def test_an_uncertain_assigned_value_makes_the_signal_follow_z_prime():
    scores = ring_test(
        SINGLE, "y", "lab", assigned=10, assigned_uncertainty=0.6, sigma_pt="5%"
    ).scores()
    assert list(scores.iloc[-1][["z", "signal", "judged_by"]]) == [4, "warning", "z_prime"]


def test_targets_come_by_material_or_from_a_column():
    table = simulated_ring().assign(true=lambda t: 40.0 * t.material)
    by_column = ring_test(table, *COLUMNS, assigned="true", sigma_pt={1: 2, "2": "5%"}).scores()
    first = by_column.groupby("material").first()
    assert list(first["assigned"]) == [40, 80, 120]
    assert_allclose(
        first["sigma_pt"], [2, 4, ring_test(table, *COLUMNS).precision()["robust_sd"][3]]
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sigma_pt": 0}, "must be positive"),
        ({"assigned": {9: 1}}, "the table lacks"),
        ({"assigned": "x"}, "several values"),
        ({"assigned": [1]}, "a number, a column"),
        ({"uncertainty": "x"}, "negative"),
        ({"analyte": "lab"}, "of their own"),
    ],
)
def test_bad_targets_are_named(options, words):
    with pytest.raises(InputError, match=words):
        ring_test(simulated_ring(), *COLUMNS, **options)


def test_under_five_labs_a_consensus_cannot_signal_and_says_so():
    table = simulated_ring([0.1] * 4, 1, effects=(0.1, 0, 0))
    table.loc[table.lab == "L1", "y"] *= 10
    ring = ring_test(table, "y", "lab")
    assert {*ring.scores()["signal"], *ring.best.zscores()["signal"]} == {"cannot be tested"}
    assert "can never signal. Grubbs' test sets L1 apart" in flat(ring.summary())
    assert list(ring_test(table, "y", "lab", sigma_pt=1).scores()["signal"]) == [
        "action",
        "",
        "",
        "",
    ]


def test_the_grid_has_bias_and_each_labs_own_sd_beside_its_groups():
    table = simulated_ring([0.1] + [1] * 9, replicates=6, effects=(1, 0.3, 0))
    ring = ring_test(table.assign(y=table.y + 12 * (table.lab == "L1")), *COLUMNS, errors="normal")
    own = np.sqrt(table.groupby(["lab", "material"]).y.var().groupby("lab").mean())
    found = verdicts(ring)
    assert list(found.iloc[0][["bias", "scatter"]]) == ["action", "better"]
    assert_allclose(found["own SD"], own[found.index])
    assert_allclose(found["group's"], ring.best.unit_sd()["estimate"][found.index])
    assert comparisons.analyse(ring, "frequentist").answer.endswith(
        "does not excuse the bias of L1."
    )
    assert {"L1", "action", "better"} <= set(figure_texts(ring.plot("verdicts")))


def test_a_lab_that_reads_low_is_judged_by_its_cv_though_another_has_negative_values():
    table = simulated_ring([2.5] + [1] * 9, 4, replicates=8, effects=(0, 0, 0))
    level = np.take([0.5, 2, 5, 20], table.material - 1) * np.where(table.lab == "L1", 0.25, 1)
    table["y"] = level * (1 + 0.04 * (table.y - 40 * table.material))
    table.loc[(table.lab == "L10") & (table.material == 1), "y"] -= 0.52
    ring = ring_test(table, *COLUMNS)
    assert "relative=True" in ring.call
    assert list(verdicts(ring).loc["L1", ["bias", "scatter"]]) == ["action", "worse"]
    assert verdicts(ring)["own CV%"].median() == pytest.approx(4, rel=0.15)


def test_swapped_samples_are_noticed_though_neither_score_signals():
    table = simulated_ring([0.2] * 15, 2, replicates=1, effects=(2, 0, 0))
    table["y"] -= 37 * table.material
    sound = ring_test(table, *COLUMNS)
    middle = table.groupby("lab").y.mean().sort_values().index[7]
    ring = ring_test(
        table.assign(material=table.material.mask(table.lab == middle, 3 - table.material)),
        *COLUMNS,
    )
    assert "samples_swapped" not in codes(sound) and "action" not in set(ring.scores()["signal"])
    assert finding(ring, "samples_swapped").facts["labs"] == [middle]
    assert f"{middle} (swapped?)" in figure_texts(ring.plot("youden"))


@pytest.mark.rates
def test_sound_rounds_seldom_have_swaps_or_signals_beyond_chance():
    def fired(seed):
        table = simulated_ring([1] * 8, 2, replicates=2, effects=(1, 1, 0), seed=seed)
        data = VarianceClusters(CELLS, table.assign(y=table.y - 37 * table.material)).data
        own = Round(Materials.of(data, None))
        return bool(own.doubts()), own.judged.abs().max(axis=None) > by_chance(8, 2)

    swapped, beyond = np.mean([fired(seed) for seed in range(300)], axis=0)
    assert swapped <= 0.05 and 0.01 < beyond < 0.08


def test_one_lab_gets_the_precision_of_its_days_and_runs():
    table = simulated_ring([1] * 20, 2, replicates=2, effects=(1.5, 1, 0))
    table = table.assign(day=table.lab, run=table.material, y=table.y - 40 * table.material + 50)
    ring = ring_test(table, "y", None, day=["day", "run"])
    row, runs = ring.precision().iloc[0], table.groupby(["day", "run"]).y
    within, of_runs = runs.var().mean(), runs.mean().groupby("day").var().mean()
    of_days = table.groupby("day").y.mean().var()
    expected = [within, of_runs - within / 2, of_days - of_runs / 2]
    assert ring.best is None and "CLSI EP05" in ring.summary()
    assert_allclose(row[["s_r", "s_between_run", "s_between_day"]] ** 2, expected)
    assert row["cv_I"] == pytest.approx(100 * np.sqrt(sum(expected)) / table.y.mean())
    assert_allclose(
        row[["s_r_upper", "s_r_lower"]] ** 2, 40 * within / stats.chi2.interval(0.95, 40)
    )


@pytest.mark.rates
def test_the_interval_of_reproducibility_covers_with_three_labs():
    def covers(seed):
        data = VarianceClusters(
            "y ~ (1 | lab/day)", simulated_ring([1] * 3, 1, 5, 2, (2, 0, 1), seed=seed)
        ).data
        row = Round(Materials.of(data, None)).precision().iloc[0]
        return [
            row[f"s_{k}_lower"] < sd < row[f"s_{k}_upper"]
            for k, sd in (("I", 2**0.5), ("R", 6**0.5))
        ]

    assert (np.mean([covers(seed) for seed in range(200)], axis=0) > 0.91).all()


def test_precision_is_given_with_and_without_what_was_excluded():
    table = simulated_ring()
    whole, ring = ring_test(table, *COLUMNS), ring_test(table, *COLUMNS, exclude=["L2"])
    assert_allclose(ring.precision()[["p_all", "s_R_all"]], whole.precision()[["p", "s_R"]])
    assert_allclose(ring.precision()["s_R"], ring.best.precision()["s_R"])
    for subject in (ring, ring.best):
        assert "with what was excluded" in comparisons.analyse(subject, "frequentist").summary(True)


def test_astm_limits_are_those_of_its_table():
    limits = ring_test(simulated_ring(), *COLUMNS).best.mandel("material").iloc[0]
    assert list(limits[["h_limit_0.5", "k_limit_0.5"]]) == pytest.approx([2.15, 2.06], abs=0.005)


def test_ties_take_no_robust_figure_to_zero():
    y = [7.0, 7.0] * 7 + [6.9, 7.1, 7.1, 7.1, 9.0, 9.1]
    ring = ring_test({"lab": np.repeat(np.arange(10), 2), "y": y}, "y", "lab")
    assert 0.1 / np.sqrt(12) <= ring.best.precision()["robust_s_r"].item() < 0.1
    assert list(ring.scores()["signal"]) == [""] * 9 + ["action"]


def test_neither_a_gap_nor_one_value_a_day_loses_the_answer_from_day_to_day():
    table = simulated_ring([0.3] * 8, days=6, effects=(1, 0, 0.3))
    table["y"] += 12 * ((table.lab == "L3") & (table.material == 2))
    table["y"] += 3 * np.sin(7 * table.day + table.material) * (table.lab == "L6")
    ring = ring_test(table[(table.lab != "L6") | (table.replicate == 1)][1:], *COLUMNS, "day")
    assert "L6" not in ring.best.labels and ring.day_to_day.labels.idxmax() == "L6"
    assert list(verdicts(ring).loc["L6", ["scatter", "by day"]]) == ["not judged", "worse"]


def test_batches_that_no_two_labs_share_are_nested():
    table = simulated_ring([1] * 3, 1, 5, 2, effects=(0, 0, 3))
    ring = ring_test(table.assign(batch=table.lab + table.day.astype(str)), "y", "lab", "batch")
    assert ring.best.model.formula == "y ~ 1 + (1 | lab/batch)"
    assert "effects_absorbed" not in codes(ring) and len(ring.precision()) == 1


@pytest.fixture(scope="module")
def two_analytes():
    first, second = (
        simulated_ring([1] * 5 + [6], 1, replicates=8),
        SINGLE.assign(lab=[f"L{k}" for k in range(1, 7)]),
    )
    return pd.concat([first.assign(of="lead"), second.assign(of="../zinc")], ignore_index=True)


def test_each_analyte_has_its_own_answer(two_analytes):
    ring = ring_test(
        two_analytes, "y", "lab", analyte="of", exclude_rows=[0], sigma_pt={"../zinc": 0.2}
    )
    alone = ring_test(two_analytes[1:48], "y", "lab")
    assert ring.best is None and ring.analytes["../zinc"].best is None
    assert ring.analytes["lead"].best.estimates().equals(alone.best.estimates())
    assert_allclose(ring.scores().loc["lead", "z"], alone.scores()["z"])
    assert "action signals for L6 (1 of 2 analytes)" in flat(ring.summary())
    scope = {"table": two_analytes, "heterofit": heterofit, "frequentist": frequentist}
    exec(ring.analytes["lead"].call, scope)
    assert scope["fit"].loglik == alone.best.loglik


def test_an_overview_is_reported_before_sampling_and_kept_if_that_is_cancelled(two_analytes):
    stop, stages = threading.Event(), []

    def follow(progress):
        stages.append(progress.stage)
        if progress.stage == "fitted":
            stop.set()

    ring = ring_test(two_analytes, "y", "lab", analyte="of")
    analysis = comparisons.analyse(ring, on_progress=follow, cancel=stop)
    assert analysis.cancelled and stages[0] == "fitted" and stages[-1] == "finished"
    assert "analysis_stopped" in codes(analysis) and analysis.model is None
    assert "L6 is less consistent" in flat(analysis.summary(full=True))


def test_progress_says_which_analyte_is_in_hand(two_analytes):
    heard = []
    comparisons.analyse(
        ring_test(two_analytes, "y", "lab", analyte="of"), "frequentist", heard.append
    )
    assert (heard[0].part, heard[-1].part) == ("lead (1 of 1)", "")


@pytest.mark.usefixtures("one_plot")
def test_the_command_writes_an_overview_and_a_report_for_each(two_analytes, tmp_path):
    flags = "--value", "y", "--lab", "lab", "--analyte", "of", "--engine", "frequentist", "--json"
    flags += "--sigma-pt", "lead=5%,../zinc=0.2", "--limits", "1,none", "--out", tmp_path / "out"
    run = command("variance", "-", *flags, input=two_analytes.to_csv(index=False))
    assert run.returncode == 0, run.stderr
    result = json.loads(run.stdout)
    assert result["analytes"]["lead"]["frequentist"]["labels"]["L6"] == 2
    assert result["analytes"]["../zinc"]["scores"][0]["sigma_pt"] == 0.2
    pages = {path.parent.name for path in tmp_path.rglob("report.html")}
    assert pages == {"out", "1-zinc", "2-lead"}
    assert (tmp_path / "out" / "2-lead" / "frequentist.heterofit").exists()


def test_the_youden_pairs_and_the_lots_give_the_recorded_figures():
    rings = [
        ring_test(
            read_table(field_file(f"labs_{name}_pair.csv")),
            ["QC", "RM"],
            "Lab",
            columns="materials",
        )
        for name in ("potassium", "chromium")
    ]
    assert [finding(ring, "samples_swapped").facts["labs"] for ring in rings] == [["Lab29"]] * 2
    scores = rings[0].scores()
    assert_allclose(scores[["assigned", "sigma_pt"]].iloc[0], [7.973518, 0.633059], rtol=1e-5)
    assert set(scores.query("signal == 'action'").index.unique("Lab")) == {
        "Lab09",
        "Lab27",
        "Lab29",
    }
    lots = ring_test(
        read_table(field_file("labs_multilot.csv")), "Result", "Lab", "Lot", ["Day", "Run"]
    )
    first = lots.precision().iloc[0][["s_r", "s_between_Run", "s_between_Day", "s_L"]]
    assert_allclose(first, [0.0455, 0.0367, 0.0146, 0], atol=0.002)
