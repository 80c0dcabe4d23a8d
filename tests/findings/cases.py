"""For each finding that has a remedy, data and arguments that provoke it."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from heterofit import datasets
from tests import support
from tests.ordinal.surveys import as_counts, block_survey, profiled_survey, two_classes
from tests.support import CHICKS, ITEMS, LABS, simulated_labs, simulated_survey
from tests.tables.files import workbook
from tests.variance.rings import CELLS, simulated_ring

PLAIN, ONE = "y ~ C(material) + (1 | lab)", "y ~ 1 + (1 | lab)"
RING = {"value": "y", "lab": "lab", "material": "material"}
CHART = {"value": "y", "age": "age"}
SURVEY = {"items": ITEMS, "clusters": 2}


@dataclass(frozen=True)
class Case:
    code: str
    kind: str
    make: Callable
    """Gives a table, or the bytes of a file."""
    arguments: dict
    """A model's if they have a formula, and else its front door's."""
    fit: dict = field(default_factory=dict)
    sample: dict | None = None
    read: dict = field(default_factory=dict)
    door: dict | None = None
    """The front door's arguments, for a remedy that leads there."""
    by_hand: dict | None = None
    """What changes in the case when the user edits the file or a formula as told."""
    routes: tuple = ("python", "command")


CASES = []


def case(code, kind, arguments, **more):
    def register(make):
        CASES.append(Case(code, kind, make, arguments, **more))
        return make

    return register


def labs(code, formula, model=(), **more):
    more.setdefault("fit", {"method": "icl"})
    return case(code, "variance", {"formula": formula, **dict(model)}, **more)


def curve(code, formula, model=(), **more):
    return case(code, "growth", {"formula": formula, **dict(model)}, **{"door": CHART} | more)


def survey(code, formula="~ 1", model=(), **more):
    arguments = {"formula": formula, **SURVEY, **dict(model)}
    return case(code, "ordinal", arguments, **{"door": SURVEY, "fit": {"starts": 3}} | more)


# Files


def ring_file(first="L1", note="ok"):
    table = simulated_ring(materials=1).replace({"L1": first}).assign(note="ok")
    return table.to_csv(index=False).replace("ok\n", f"{note}\n", 1)


def in_file(code, make, mended=None, **more):
    labs(code, ONE, by_hand=mended and {"make": mended}, **more)(make)


def sheet(merged=(), hidden=(), first=1.0):
    rows = [(f"L{k // 2}", k // 2, first if k == 0 else np.sin(k)) for k in range(12)]
    return lambda: workbook([("lab", "level", "y"), *rows], merged, hidden)


def labelled(labels):
    def make():
        import pyreadstat

        table = pd.DataFrame({"arm": np.resize([1, 2, 3, 4], 48), "age": np.arange(48.0)})
        table["y"] = [*np.sin(range(47)), -9]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "t.sav")
            pyreadstat.write_sav(table, path, variable_value_labels=labels)
            return path.read_bytes()

    return make


in_file("encoding_guessed", lambda: ring_file("Zürich").encode("cp1252"))
in_file(
    "quote_spans_lines",
    lambda: ring_file(note='"Dull\nwet,1,1,1,cold,x,dark"').encode(),
    lambda: ring_file(note="Dull").encode(),
)
in_file("merged_number_once", sheet(["C2:C3"]), sheet())
in_file("merged_number_copied", sheet([f"B{k}:B{k + 1}" for k in range(2, 14, 2)]), sheet())
in_file("formulas_uncalculated", sheet(first="=1+1"), sheet(first=2.0))
in_file("hidden_rows_read", sheet(hidden=[3]), sheet())
in_file("na_is_a_name", lambda: ring_file("NA").encode())
in_file("mark_is_a_name", lambda: ring_file("#REF!").encode(), lambda: ring_file().encode())
in_file("names_nearly_alike", lambda: ring_file("l2").encode(), lambda: ring_file("L2").encode())
in_file(
    "code_among_values",
    lambda: ring_file().encode(),
    read={"missing": ["2"]},
    routes=("python",),  # the command spares the columns that are no response
)
in_file(
    "code_kept", lambda: ring_file("none").encode(), read={"missing": ["none"]}, routes=("command",)
)
curve("label_ranked", "y ~ age", {"sd": "1"})(labelled({"y": {-9: "Not asked"}}))
curve(
    "codes_as_numbers",
    "y ~ age + arm",
    {"sd": "1"},
    by_hand={"arguments": {"formula": "y ~ age + C(arm)", "sd": "1"}},
)(labelled({"arm": {1: "a", 2: "b", 3: "c"}}))


# Labs


@labs("level_overlooked", CELLS, door=RING)
@case("level_overlooked", "variance", RING)
def days_that_differ():
    return simulated_ring(days=2, effects=(2, 1, 3))


@case("level_overlooked", "variance", {"value": "y", "lab": "lab"})
def materials_unnamed():
    return simulated_ring().drop(columns="day")


@case("level_overlooked", "variance", RING)
def analytes_unnamed():
    """Half of the labs have more replicates, so that the parts are not all of one size."""
    table = simulated_ring(days=2, replicates=4).query("lab < 'L5' or replicate < 3")
    return table.assign(y=table.y * table.day, lipid=table.day.map({1: "a", 2: "b"})).drop(
        columns="day"
    )


@labs("errors_not_normal", ONE, fit={"method": "icl", "groups": 1})
def skewed_errors():
    table = simulated_ring(materials=1, replicates=30)
    return table.assign(y=table.y - table.x.clip(upper=1.5) ** 2)


@labs("groups_may_be_slips", ONE, fit={"method": "calibrated"})
def one_wide_duplicate():
    return simulated_ring([40] + [1] * 9, 1, replicates=2, effects=(50, 0, 0))


@labs("values_substituted", ONE)
@case("values_substituted", "variance", {"value": "y", "lab": "lab"})
def half_the_limit():
    table = simulated_ring(materials=1, replicates=10)
    return table.assign(y=(table.y - 37).mask(table.y < 39, 1.0))


@labs("reads_low", CELLS)
def a_lab_reads_a_quarter():
    table = simulated_ring(replicates=8, effects=(0.2, 0.2, 0))
    return table.assign(y=table.y.mask(table.lab == "L1", table.y / 4))


@case("samples_swapped", "variance", RING)
def swapped():
    table = simulated_ring([1] * 12, 2, replicates=1)
    return table.assign(material=table.material.mask(table.lab == "L1", 3 - table.material))


@case("values_copied", "variance", RING, by_hand={"make": simulated_ring})
def copied():
    table = simulated_ring()
    table.loc[3:5, "y"] = table.y[:3].to_numpy()
    return table


@labs("bias_changes", PLAIN, door=RING)
def biased_by_material():
    return simulated_ring(effects=(2, 3, 0))


@labs("labels_as_line", "y ~ material + (1 | lab)")
def uneven_materials():
    table = simulated_ring(materials=4, effects=(2, 0, 0))
    return table.assign(y=table.y + 100 * (table.material == 4))


@labs("spread_follows_level", PLAIN)
def constant_cv():
    table = simulated_ring([1] * 10, 5, replicates=2, effects=(0, 0, 0))
    return table.assign(y=2.3**table.material * np.exp(0.02 * (table.y - 40 * table.material)))


@labs("spread_by_material", PLAIN)
def one_noisy_material():
    table = simulated_ring([1] * 10, effects=(0, 0, 0))
    errors = table.y - 40 * table.material
    return table.assign(y=table.y + 4 * errors * (table.material == 2))


@labs("stray_values", CELLS, {"exclude_rows": ["5"]})
@case("stray_values", "variance", RING)
def slip():
    table = simulated_ring()
    return table.assign(y=table.y.mask(table.index == 31, 810.5))


@case("stray_values", "variance", RING | {"day": "day"})
def one_bad_day():
    table = simulated_ring(days=4, effects=(2, 1, 1))
    return table.assign(
        y=table.y + 25 * (table[["lab", "material", "day"]] == ["L4", 2, 3]).all(axis=1)
    )


@labs("sd_runs_to_zero", PLAIN, {"scale": "C(material)"})
def exact_material():
    table = simulated_ring([1] * 6, replicates=1, effects=(0, 0, 0))
    errors = (table.y - 40 * table.material) * (table.material > 1)
    return table.assign(y=40 * table.material + errors + 5 * table.lab.str[1].astype(int))


labs("sd_inflated", "log(Conc) ~ Spc + (1 | Lab/Spc/Bat)")(datasets.coop)
labs("effects_absorbed", "y ~ C(material) * lab + (1 | lab)")(simulated_ring)
labs("groups_may_be_chance", ONE, fit={"penalty": "scad"})(
    lambda: simulated_ring([1] * 10, 1, replicates=2)
)
labs("criterion_weak", LABS, fit={})(lambda: simulated_labs([0.2] * 3))
labs("not_converged", LABS, fit={"max_iter": 3}, routes=("python",))(
    lambda: support.table("labs_15")
)
labs("chains_not_converged", ONE, sample={"draws": 20, "chains": 1})(
    lambda: simulated_ring([1] * 4, 1, replicates=20)
)
labs("mixture_full", ONE, sample={"values": 2, "chains": 2}, routes=("python",))(
    lambda: simulated_ring([1, 1, 5, 5, 25, 25], 1, replicates=20)
)


@labs("replicates_tied", CELLS, {"exclude": ["L1"]})
@case("replicates_tied", "variance", RING)
def zeros_for_not_detected():
    table = simulated_ring().round(1).replace({"L8": "Lab, the last"})
    return table.assign(y=table.y.mask(table.lab == "Lab, the last", 0.0))


# Charts


def children(values, rows=500, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.uniform(0, 10, rows), "noise": rng.standard_normal(rows)})
    table["sex"] = np.resize(["f", "m"], rows)
    return table.assign(y=values)


curve("mean_missed", "y ~ age")(
    lambda: children(lambda t: 20 + t.age + 3 * np.sin(t.age) + t.noise)
)
curve("mean_missed", "y ~ smooth(age) + sex", door=CHART | {"by": ["sex"]})(
    lambda: children(lambda t: 30 + t.age * np.where(t.sex == "f", 1, 2) + t.noise)
)
curve("spread_missed", "y ~ age", {"sd": "1"})(
    lambda: children(lambda t: 30 + t.age + (0.2 + t.age / 3) * t.noise)
)
curve("spread_missed", "y ~ age + sex", door=CHART | {"by": ["sex"]})(
    lambda: children(lambda t: 30 + t.age + np.where(t.sex == "f", 1, 3) * t.noise)
)
case(
    "spread_missed", "growth", {"formula": CHICKS, "sd": "ispline(conditional_mean, df=9)"}, door={}
)(lambda: datasets.chickweight().query("Chick != 24"))
curve(
    "column_named_like_mean",
    "y ~ age",
    by_hand={"make": lambda: children(lambda t: t.age + t.noise)},
)(lambda: children(lambda t: t.age + t.noise).assign(mean=1))
curve("not_converged", "y ~ age", fit={"max_iter": 1})(
    lambda: children(lambda t: 30 + t.age + (0.2 + t.age / 3) * t.noise)
)


@curve("shape_contradicted", "y ~ ispline(age)", {"sd": "1"})
@case("shape_contradicted", "growth", CHART | {"shape": "increasing"})
def falling():
    return children(lambda t: 40 - 2 * t.age + t.noise)


@curve("lower_tail_missed", "y ~ age")
@curve("upper_tail_missed", "y ~ smooth(age)")
@curve("centile_impossible", "y ~ age", {"sd": "1"})
def skewed():
    return children(lambda t: np.exp(t.age / 30 + 0.7 * t.noise), 1500)


@curve("centiles_pinched", "y ~ ispline(age)")
def few_at_one_end():
    rng = np.random.default_rng(1)
    age = rng.uniform(0, 18, 60)
    return pd.DataFrame({"age": age, "y": 10 + 4 * age + (1 + 0.4 * age) * rng.normal(size=60)})


@curve("sd_curve_unidentified", "y ~ ispline(age, df=2)")
def three_visits():
    table = children(0, 150).assign(age=np.resize([1, 2, 3], 150))
    return table.assign(y=10 + 3 * table.age + table.age * table.noise)


@curve("sd_degenerate", "y ~ age", {"sd": "ispline(age, df=3)"})
def lone_first_row():
    rng = np.random.default_rng(0)
    age = np.r_[0, rng.uniform(5, 10, 40)]
    return pd.DataFrame({"age": age, "y": age + rng.normal(size=41)})


@curve("skew_degenerate", "y ~ age", {"family": "bct", "skew": "age", "tails": "age"})
def cut_off():
    rng = np.random.default_rng(0)
    age, z = rng.random(300), stats.truncnorm(-0.8, 9, 0.8).rvs(300, rng)
    return pd.DataFrame({"age": age, "y": np.sqrt(z)})


@curve("effects_singular", "y ~ age + (1 + age | id)", {"sd": "1"})
def parallel_children():
    table = children(0, 200).assign(id=np.arange(200) // 5, age=np.resize(range(5), 200))
    tilt = (table.noise * (table.age - 2)).groupby(table.id).transform("sum") / 10
    return table.assign(y=table.age + table.id % 7 + table.noise - tilt * (table.age - 2))


@curve("values_piled", "y ~ age")
@curve("values_piled", "y ~ smooth(age)")
def ceiling():
    return children(lambda t: np.minimum(20 + t.age + 3 * t.noise, 29))


@curve("lower_tail_missed", "y ~ smooth(age)")
def signed_and_skewed():
    return children(lambda t: np.sinh(np.arcsinh(t.noise) + 0.7) - 2, 1500)


@curve("slips_suspected", "y ~ age")
@case("slips_suspected", "growth", CHART | {"slips": "keep"})
@case("slips_left_out", "growth", CHART)
def typed_too_large():
    return children(lambda t: (30 + t.age + t.noise) * np.where(t.index == 7, 10, 1))


@case("visits_taken_as_independent", "growth", CHART | {"subject": "id"})
def visits_with_zeros():
    table = children(lambda t: (1 + t.noise + t.index // 5 % 3 / 2).clip(lower=0), 200)
    return table.assign(id=table.index // 5)


@case("visits_taken_as_independent", "growth", CHART | {"subject": "id"})
def visits_with_heavy_tails():
    table = children(0).assign(id=lambda t: t.index // 2)
    return table.assign(
        y=np.sinh(np.arcsinh(table.noise / 2 + table.noise[table.id].to_numpy()) + 1) - 1
    )


# Surveys


@survey("answers_like_codes")
@case("answers_like_codes", "ordinal", SURVEY)
def coded_gaps():
    return simulated_survey().fillna(99)


WORDS = ["Never", "Rarely", "Sometimes", "Often", "Always"]


@survey("non_answers_ranked", model={"levels": [*WORDS, "Don't know"]})
def dont_know():
    answers = simulated_survey()[ITEMS].apply(lambda q: q.map(dict(enumerate(WORDS, 1))))
    return answers.fillna("Don't know")


@survey("items_on_longer_scale")
def one_longer_item():
    table = simulated_survey()
    return table.assign(q1=table.q1 + 2 * (table.q1 == 5) * (table.index % 3) / 2)


@survey("items_unequal")
def one_easy_item():
    table = simulated_survey(levels=(1.0, -1.0))
    return table.assign(q1=np.minimum(table.q1 + 2 * (table.index % 9 > 0), 5))


@survey("items_opposed", model={"reverse": ["q2"]})
def reverse_keyed():
    table = simulated_survey()
    return table.assign(q2=6 - table.q2, q5=6 - table.q5)


@survey("cluster_weak", model={"clusters": 5}, fit={})
@case("cluster_weak", "ordinal", SURVEY | {"clusters": 6})
def no_structure():
    return pd.DataFrame(np.random.default_rng(1).integers(1, 3, (24, 6)), columns=ITEMS)


@survey("terms_undetermined", "~ top", {"clusters": 1})
def separated():
    table = simulated_survey().assign(top=lambda t: 1 * (t.index < 15))
    table.loc[table.top == 1, ITEMS] = 5
    return table


BLOCKS = {"items": ["q*"], "item_effects": "by_cluster"}
survey("item_cluster_empty", model=BLOCKS | {"item_clusters": 6}, fit={"starts": 10})(block_survey)
survey("items_misplaced", model=BLOCKS | {"item_clusters": 2}, fit={"starts": 10})(
    lambda: block_survey(subjects=400, strength=1.5)
)
survey("maximum_reached_once", fit={"starts": 1})(simulated_survey)
survey("not_converged", "~ x", fit={"starts": 1, "max_iter": 1}, routes=("python",))(
    simulated_survey
)
case("fewest_clusters_best", "ordinal", {"items": ["a:f"], "clusters": [2, 3]})(profiled_survey)
case("most_clusters_best", "ordinal", {"items": ["a:f"], "clusters": [1, 2]})(profiled_survey)


def content_of(case):
    made = case.make()
    return made if isinstance(made, bytes) else made.to_csv(index=False).encode()


@case("weights_like_counts", "ordinal", {"items": "q*", "clusters": [1, 2, 3], "weights": "people"})
@survey("weights_like_counts", model={"items": "q*", "weights": "people"})
def table_of_patterns():
    return as_counts(two_classes(items=4).drop(columns="high")).rename(columns={"n": "people"})


@case("pairs_joined", "ordinal", {"items": "q*", "clusters": 2})
@case("pair_dependent", "ordinal", {"items": "q*", "clusters": 2, "structure": "free"})
def copied_answers():
    return two_classes(copied=0.5)
