"""The standards' sections of a report, and their sentences."""

from dataclasses import replace

import numpy as np
import pandas as pd

from heterofit.errors import listing, plural, spelt_out, spoken
from heterofit.reporting.sections import (
    Display,
    Picture,
    Section,
    Table,
    cell_text,
    decimals_for,
)
from heterofit.reporting.text import Point
from heterofit.tables.columns import named
from heterofit.variance import iso5725
from heterofit.variance.iso5725 import UNTESTED
from heterofit.variance.materials import Materials
from heterofit.variance.rounds import Round
from heterofit.variance.scores import FEWEST

MARKS = {"straggler": " *", "outlier": " **", "warning": " *", "action": " **"}
SIGNALS = "* warning, beyond 2; ** action, 3 or more."
_NAMED = 6


def marks_of(flags: pd.DataFrame) -> pd.DataFrame:
    return flags.map(lambda flag: MARKS.get(flag, "")).astype(object)


def bias(own: Round, display: Display, verdicts: Table) -> list[Section]:
    materials, scores, columns = (
        own.materials,
        own.scores,
        ["assigned", "assigned_uncertainty", "sigma_pt"],
    )
    targets = scores.groupby(level=0, sort=False)[columns].first()
    places = decimals_for(targets["sigma_pt"].to_numpy(float))[:, None]
    every = (
        scores.drop(columns=[*columns, "judged_by"]).replace(UNTESTED, "").dropna(axis=1, how="all")
    )
    digits = np.where(
        every.columns.isin(["mean", "sd"]), decimals_for(scores["sigma_pt"], 3)[:, None], 2
    )
    key = "z_prime allows for the uncertainty of the assigned value."
    lines = ", with lines at 2 and 3 times σ_pt" if own.judged.notna().any(axis=None) else ""
    means = f"Each mean against the assigned value{lines}."
    if "En" in every:
        key += f" zeta and En use each {materials.noun}'s own uncertainty in place of σ_pt."
        means += " The bars are the expanded uncertainties."
    title = f"What the scores are against{display.unit(materials.measurement, ' ({})')}"
    marks = marks_of(own.by_lab(scores["signal"]))
    tables = [
        Table(title, targets, how_scored(own), places, sheet="Targets"),
        Table("z-scores", own.by_lab(scores["z"]), SIGNALS, 2, marks, "z-scores", on_page=False),
        Table(
            "All the z-scores",
            every if materials.column else every.droplevel(0),
            key,
            digits,
            sheet="Scores",
        ),
    ]
    youden = "A point far along the diagonal is biased. One far from it is erratic, or swapped."
    figures = [Picture("youden", youden)] if len(materials.each) == 2 else []
    figures.append(Picture("scores", means))
    return [Section("Bias", [], [verdicts], figures), Section("Scores", tables=tables)]


def bars(noun: str) -> Picture:
    return Picture("mandel", f"Mandel's h (is a {noun}'s level unusual?) and k (is its spread?).")


def checks(own: Round, remarks: list[str]) -> Section:
    mandel, tables = iso5725.mandel(own.materials), []
    note = (
        "* straggler, beyond the 5% limit; ** outlier, beyond the 1% limit; *** beyond ASTM E691's "
        "0.5% limit too."
    )
    for name in (name for name in "hk" if mandel[name].notna().any()):
        beyond = own.by_lab(mandel[name].abs() > mandel[f"{name}_limit_0.5"]).eq(True)
        marks = marks_of(own.by_lab(mandel[f"{name}_flag"])).mask(beyond, " ***")
        figures = own.by_lab(mandel[name])
        tables.append(Table(f"Mandel's {name}", figures, note, 2, marks, f"Mandel {name}"))
    points = list(map(Point, checks_of(own.materials)))
    return Section("The standards' checks", [*points, *remarks], tables, [bars(own.materials.noun)])


def precision_tables(own: Round, display: Display) -> list[Table]:
    materials, table = own.materials, own.precision()
    noun, nouns, alone = materials.noun, plural(materials.noun, 2), len(materials.units) == 1
    spreads = table.filter(regex="^s_[rIR]$")
    places = decimals_for(spreads.where(spreads > 0).min(axis=1).to_numpy(float))[:, None]
    parts = [name for name in table if name.startswith("s_between_")]
    names = ["p", "n", "censored", "mean", "s_r", *(parts if alone or parts[1:] else [])]
    names += ["s_I", "s_L", "s_R", "r", "R"]
    days = f"s_I that of one {noun}'s values on different days, " if "s_I" in table else ""
    key = (
        f"p {nouns} gave n values. s_r is the SD of replicates, {days}s_L that between {nouns}, "
        f"and s_R that of values from different {nouns}. Two replicates should differ by less than "
        f"r, and two {nouns}' values by less than R, 19 times in 20. Stragglers and outliers stay "
        "in until you exclude them."
    )
    if alone:
        key = "s_r is the SD of replicates. s_I, the within-laboratory SD, adds those between."
    name = materials.measurement + display.unit(materials.measurement, " ({})")
    title = f"Precision of {name}, as in {'CLSI EP05' if alone else 'ISO 5725-2 and ASTM E691'}"
    whole = table.filter(regex="_all$").rename(columns=lambda name: name.removesuffix("_all"))
    robust = table.filter(like="robust_") if len(materials.units) > 2 else table[[]]
    fine = np.fmax(places, decimals_for(table[["robust_sd"]]))
    found = [
        Table(title, table.filter(names), key, places, sheet="Precision"),
        Table("The same with what was excluded", whole, "", places, sheet="With exclusions"),
        with_intervals(own, display),
        Table("Robust estimates, by Algorithms A and S", robust, "", fine, sheet="Robust"),
    ]
    found = [
        each
        if each.sheet == "Intervals"
        else replace(each, frame=each.frame.dropna(axis=1, how="all"))
        for each in found
    ]
    return [each for each in found if each.frame.size]


def with_intervals(own: Round, display: Display) -> Table:
    table, ends = own.precision(), ("", "_lower", "_upper")
    columns, kinds = ["SD", "lower", "upper", "CV (%)", "CV lower", "CV upper"], {}
    for kind in (kind for kind in "rIR" if f"s_{kind}" in table):
        names = [f"{what}_{kind}{end}" for what in ("s", "cv") for end in ends]
        kinds[f"s_{kind}"] = table[names].set_axis(columns, axis=1)
    frame = pd.concat(kinds, names=["of"]).swaplevel().loc[table.index].dropna(subset="SD")
    frame = frame if own.materials.column else frame.droplevel(0)
    places = np.repeat(decimals_for(frame[["SD", "CV (%)"]]), 3, axis=1)
    note = "The intervals assume normal errors and biases. With heavier tails they are too short."
    title = f"SDs{display.unit(own.materials.measurement, ' ({})')} and CVs, with 95% intervals"
    return Table(title, frame, note, places, sheet="Intervals")


def how_scored(own: Round) -> str:
    targets = [own.targets.get(name) for name in own.materials.each]
    given = [t is not None and not np.isnan(t.assigned) for t in targets]
    sigmas = [t is not None and t.has_sigma for t in targets]

    def source(flags: list[bool], otherwise: str) -> str:
        return "given" if all(flags) else f"given, or else {otherwise}" if any(flags) else otherwise

    nouns = plural(own.materials.noun, 2)
    said = (
        f"The assigned value was {source(given, f'the robust mean of the {nouns}')}, and σ_pt was "
        f"{source(sigmas, f'the robust SD of the {nouns}')}."
    )
    if (own.scores["judged_by"] != "z").any():
        said += " Where the first is uncertain by over 0.3 σ_pt, the signals follow z′."
    return said


def bias_sentence(own: Round) -> str:
    noun, failed, warned = own.materials.noun, own.signalled("action"), own.signalled("warning")
    if own.judged.isna().all(axis=None):
        said = _unscored(own)
    elif len(failed):
        ways = own.bias["direction"][failed[:_NAMED]]
        names = [f"{spoken(failed.name, lab)} ({way})" for lab, way in ways.items()]
        names += [f"{len(failed) - _NAMED:,} more"] if len(failed) > _NAMED else []
        more = f", and a warning for {named(warned, _NAMED)}" if len(warned) else ""
        said = f"There is an action signal for {spelt_out(names)}{more}."
    else:
        more = f", but there is a warning for {named(warned, _NAMED)}" if len(warned) else ""
        said = f"No {noun} has an action signal{more or ' or a warning'}."
    if (beyond := own.beyond_own_uncertainty) is not None:
        who = named(beyond, _NAMED) if len(beyond) else f"no {noun}"
        said += f" By its own stated uncertainty, En is over 1 for {who}."
    return said


def _unscored(own: Round) -> str:
    materials, nouns = own.materials, plural(own.materials.noun, 2)
    if max(len(material.cells.ids) for material in materials.each.values()) >= FEWEST:
        return f"The {nouns} report the same, so there is no SD by which to score them."
    said = f"With under {FEWEST} {nouns}, a z-score against their consensus can never signal."
    grubbs = iso5725.grubbs(materials)
    apart = grubbs.table["unit"][grubbs.table["flag"] == "outlier"].unique()
    if grubbs.passed or not len(apart):
        return said
    return f"{said} Grubbs' test sets {named(pd.Index(apart, name=materials.units.name))} apart."


def precision_sentence(own: Round, display: Display) -> str:
    table, said = own.precision(), []
    for kind, name in (("r", "repeatability"), ("I", "within-laboratory precision")):
        if f"s_{kind}" not in table or table[f"s_{kind}"].isna().all():
            continue
        cv = table[f"cv_{kind}"].notna().all()
        some = table.filter(regex=f"^{'cv' if cv else 's'}_{kind}(_lower|_upper)?$")
        unit, what = ("%", "a CV") if cv else (display.unit(own.materials.measurement), "an SD")
        first, lower, upper = (
            cell_text(v, decimals_for(some.iloc[0, 0]).item()) for v in some.iloc[0]
        )
        text = f"{first}{unit} (95% interval {lower} to {upper})"
        if len(some) > 1:
            ends = (
                cell_text(v, decimals_for(v).item()) for v in some.iloc[:, 0].agg(["min", "max"])
            )
            text = f"{' to '.join(ends)}{unit}, by {own.materials.column}"
        said.append(f"{name} has {what} of {text}")
    if not said:
        return "Without replicates, there is no precision to give."
    text = ", and ".join(said)
    return f"{text[0].upper()}{text[1:]}."


def checks_of(materials: Materials) -> list[str]:
    table = iso5725.mandel(materials)
    return [
        iso5725.cochran(materials).sentence,
        iso5725.grubbs(materials).sentence,
        mandel_sentence(table if materials.column else table.droplevel(0), materials.noun),
    ]


def mandel_sentence(table: pd.DataFrame, noun: str) -> str:
    """Among many cells some pass the 5% limit by chance, so only the 1% limit is then told."""
    by_material, kinds = table.index.nlevels > 1, table.index.names[::-1]
    level, beyond = (1, ["outlier"]) if by_material else (5, ["outlier", "straggler"])

    def names(rows: pd.Series) -> list[str]:
        cells = table.index[rows].to_frame().iloc[:, ::-1].itertuples(index=False)
        return [" in ".join(map(spoken, kinds, cell)) for cell in cells]

    sentences = []
    for name, what, needs in (
        ("h", "offset", f"three {plural(noun, 2)} whose means are not fixed terms"),
        ("k", "spread", f"replicates in two {plural(noun, 2)}"),
    ):
        flags = table[f"{name}_flag"]
        if (flags == UNTESTED).all():
            sentences.append(f"Mandel's {name} ({what}) {UNTESTED}: it needs {needs}.")
            continue
        flagged = listing(names(flags.isin(beyond)), 12) or f"no {noun}"
        untested = listing(names(flags == UNTESTED), 4)
        aside = f"; {untested} {UNTESTED}" if untested else ""
        sentences.append(
            f"Mandel's {name} ({what}) flags {flagged} beyond its {level}% limit{aside}."
        )
    return " ".join(sentences)
