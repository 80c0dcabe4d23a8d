"""A ring test's first screen and its standards' tables. Bias comes first, and then scatter."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import listing, plural, spelt_out, spoken
from heterofit.findings import Finding
from heterofit.reporting.report import Overview, Plots, Tables
from heterofit.reporting.sections import (
    Display,
    Headline,
    Picture,
    Section,
    Table,
    cell_text,
    decimals_for,
)
from heterofit.reporting.text import Point
from heterofit.tables.columns import named
from heterofit.variance import components, iso5725, sections
from heterofit.variance.diagnostics import is_replicated
from heterofit.variance.inference import VarianceInference, labels
from heterofit.variance.iso5725 import UNTESTED
from heterofit.variance.materials import Materials
from heterofit.variance.rounds import UNJUDGED, Round, furthest
from heterofit.variance.scores import FEWEST

MARKS = {"straggler": " *", "outlier": " **", "warning": " *", "action": " **"}
_SIGNALS = "* warning, beyond 2; ** action, 3 or more."
_NAMED, _ACROSS = 6, 7
"""Labs in a sentence, and materials on the first screen."""


@dataclass(frozen=True, eq=False)
class RoundOverview(Overview):
    round: Round
    inference: VarianceInference | None = None

    @property
    def size(self) -> str:
        return self.round.size

    @property
    def measurement(self) -> str:
        return self.round.materials.measurement

    @property
    def is_alone(self) -> bool:
        """Whether there is one lab, and nothing to score it against."""
        return len(self.round.materials.units) == 1 and self.round.judged.isna().all(axis=None)

    def remarks(self) -> list[Finding]:
        return self.round.doubts() + self.round.remarks()

    def scores(self) -> pd.DataFrame:
        return self.round.scores

    def precision(self, level: float = 0.95) -> pd.DataFrame:
        return self.round.precision(level)

    @cached_property
    def verdicts(self) -> pd.DataFrame:
        """By lab, those that fail first: its bias, and any model's word on its scatter."""
        bias = self.round.bias
        words = (
            bias["signal"] + ", " + bias["direction"].replace("high and low", "both")
        ).str.strip(", ")
        table = pd.DataFrame({"bias": words.replace("", "none")})
        gravity = bias["signal"].map({"action": 4, "warning": 1}).fillna(0)
        if (beyond := self.round.beyond_own_uncertainty) is not None:
            table["En"] = furthest(self.round.by_lab(self.round.scores["En"]))
            gravity += 2 * table.index.isin(beyond)
        if self.inference is not None:
            table = table.join(sections.standings(self.inference)).fillna({"scatter": UNJUDGED})
            gravity += 2 * table["scatter"].isin(["worse", "suspect"])
        return table.iloc[np.lexsort([-bias["largest"].fillna(0), -gravity])]

    def grid(self, across: int | None = None) -> Table:
        """Of more materials than there is room for, it has each lab's largest score."""
        own, verdicts = self.round, self.verdicts
        z, signals = (
            own.judged.loc[verdicts.index],
            own.by_lab(own.scores["signal"]).loc[verdicts.index],
        )
        if across is not None and z.shape[1] > across:
            rows, worst = np.arange(len(z)), z.abs().fillna(-1).to_numpy().argmax(axis=1)
            z, signals = (
                pd.DataFrame({"largest z": t.to_numpy()[rows, worst]}, z.index)
                for t in (z, signals)
            )
        elif own.materials.column is None:
            z = z.set_axis(["z"], axis=1)
        shown = z.notna().any().any()
        frame = pd.concat([z, verdicts] if shown else [verdicts], axis=1)
        marks = np.full(frame.shape, "", dtype=object)
        if shown:
            marks[:, : z.shape[1]] = signals.map(lambda signal: MARKS.get(signal, "").strip())
        places = np.ones(frame.shape[1])
        if self.inference is not None:
            places[-3:-1] = decimals_for(verdicts["group's"].min())
        note = f"Scores by {own.materials.column or 'lab'}: {_SIGNALS}" if shown else ""
        if self.inference is not None:
            note += " Scatter is that of the group, beside the group of the middle one."
        title = f"Each {own.materials.noun}'s bias{' and scatter' if self.inference else ''}"
        return Table(title, frame, note.strip(), places, pd.DataFrame(marks), sheet="Verdicts")

    def headline(self, display: Display, own: Headline | None) -> Headline:
        def draw() -> Any:
            from heterofit.variance import score_plots

            return score_plots.grid(grid, sections.ON_FIRST_SCREEN, materials.noun)

        materials, nouns = self.round.materials, plural(self.round.materials.noun, 2)
        if self.is_alone:
            return Headline(
                f"How precisely is {self.measurement} measured?",
                [self._precision_sentence(display)],
                lambda: self.plots()["values"](),
                "Every value. Days stand side by side.",
                self._with_intervals(display),
            )
        answer, grid = [f"Bias: {bias_sentence(self.round)}"], self.grid(_ACROSS)
        if own is not None and self.inference is not None:
            replicated = is_replicated(self.inference.data)
            what = (
                "Consistency" if replicated else f"Scatter from one {materials.column} to another"
            )
            answer.append(f"{what}: {own.answer[0]}")
        caption = "Red is high and blue is low; dark is an action signal, and pale a warning."
        if self.round.judged.isna().all(axis=None):
            caption = f"The {nouns} cannot be scored."
        return Headline(
            f"How well do the {nouns} measure {self.measurement}?",
            answer,
            draw,
            caption,
            grid,
        )

    def _precision_sentence(self, display: Display) -> str:
        table, said = self.round.precision(), []
        for kind, name in (("r", "repeatability"), ("I", "within-laboratory precision")):
            if f"s_{kind}" not in table or table[f"s_{kind}"].isna().all():
                continue
            cv = table[f"cv_{kind}"].notna().all()
            own = table.filter(regex=f"^{'cv' if cv else 's'}_{kind}(_lower|_upper)?$")
            unit, what = ("%", "a CV") if cv else (display.unit(self.measurement), "an SD")
            first, lower, upper = (
                cell_text(v, decimals_for(own.iloc[0, 0]).item()) for v in own.iloc[0]
            )
            text = f"{first}{unit} (95% interval {lower} to {upper})"
            if len(own) > 1:
                ends = (
                    cell_text(v, decimals_for(v).item()) for v in own.iloc[:, 0].agg(["min", "max"])
                )
                text = f"{' to '.join(ends)}{unit}, by {self.round.materials.column}"
            said.append(f"{name} has {what} of {text}")
        if not said:
            return "Without replicates, there is no precision to give."
        text = ", and ".join(said)
        return f"{text[0].upper()}{text[1:]}."

    def sections(self, display: Display, chief: Sequence[Section]) -> list[Section]:
        materials, noun, drawn = self.round.materials, self.round.materials.noun, self.plots()
        caption = (
            f"Every value, coloured by its {noun}'s group." if self.inference else "Every value."
        )
        figures = [
            Picture(
                "values",
                caption + (f" A {noun}'s days stand side by side." if materials.inner else ""),
            )
        ]
        if "precision" in drawn:
            figures.append(Picture("precision", "How the SDs change with the level."))
        precision = Section("Precision", tables=self.precision_tables(display), figures=figures)
        if self.is_alone:
            return [precision]
        if len(materials.units) == 1:
            return [self._bias(display), precision]
        mandel = iso5725.mandel(materials)
        limits = "* straggler, beyond ISO's 5% limit; ** outlier, beyond its 1% limit."
        tables = []
        for name in (name for name in "hk" if mandel[name].notna().any()):
            marks = self.round.by_lab(mandel[f"{name}_flag"].map(MARKS)).astype(object)
            beyond = self.round.by_lab(mandel[name].abs() > mandel[f"{name}_limit_0.5"]).eq(True)
            marks = marks.where(marks.notna(), "").mask(beyond, " ***")
            note = f"{limits} *** beyond the 0.5% limit of ASTM E691 too."
            tables.append(
                Table(
                    f"Mandel's {name}",
                    self.round.by_lab(mandel[name]),
                    note,
                    2,
                    marks,
                    f"Mandel {name}",
                )
            )
        points = list(map(Point, checks_of(materials)))
        checks = Section("The standards' checks", points, tables, [sections.bars(noun)])
        return [self._bias(display), *chief, precision, checks]

    def _bias(self, display: Display) -> Section:
        own, scores = self.round, self.round.scores
        targets = scores.groupby(level=0, sort=False)[
            ["assigned", "assigned_uncertainty", "sigma_pt", "judged_by"]
        ].first()
        places = decimals_for(targets["sigma_pt"].to_numpy(float))[:, None]
        marks = own.by_lab(scores["signal"].map(MARKS)).astype(object)
        z = own.by_lab(scores["z"]), _SIGNALS, 2, marks.where(marks.notna(), "")
        long = scores.drop(columns=targets.columns).replace(UNTESTED, "")
        long = long if own.materials.column else long.droplevel(0)
        key = "z_prime allows for the uncertainty of the assigned value."
        if "En" in long:
            key += f" zeta and En use each {own.materials.noun}'s own uncertainty in place of σ_pt."
        title = f"What the scores are against{display.unit(self.measurement, ' ({})')}"
        tables = [
            self.grid(),
            Table(title, targets, _how_scored(own), places, sheet="Targets"),
            Table("z-scores", *z, sheet="z-scores", on_page=False),
            Table("Every score", long.dropna(axis=1, how="all"), key, sheet="Scores"),
        ]
        figures = [
            Picture("scores", "Each mean against the assigned value, with 2 and 3 times σ_pt.")
        ]
        if "En" in long:
            figures[0] = Picture("scores", f"{figures[0].caption} Bars are expanded uncertainties.")
        if "youden" in self.plots():
            caption = (
                "A point far along the diagonal is biased. One far from it is erratic, or swapped."
            )
            figures.append(Picture("youden", caption))
        return Section("Bias", tables=tables, figures=figures)

    def precision_tables(self, display: Display) -> list[Table]:
        materials, table = self.round.materials, self.round.precision()
        noun, nouns = materials.noun, plural(materials.noun, 2)
        spreads = table.filter(regex="^s_[rIR]$")
        places = decimals_for(spreads.where(spreads > 0).min(axis=1).to_numpy(float))[:, None]
        parts = [name for name in table if name.startswith("s_between_")]
        names = [
            "p",
            "n",
            "censored",
            "mean",
            "s_r",
            *(parts if parts[1:] or self.is_alone else []),
            "s_I",
            "s_L",
            "s_R",
            "r",
            "R",
        ]
        days = f"s_I that of one {noun}'s values on different days, " if "s_I" in table else ""
        key = (
            f"p {nouns} gave n values. s_r is the SD of replicates, {days}s_L that between {nouns}, "
            f"and s_R that of values from different {nouns}. Two replicates should differ by less "
            f"than r, and two {nouns}' values by less than R, 19 times in 20. Stragglers and "
            "outliers stay in until you exclude them."
        )
        standards = "ISO 5725-2 and ASTM E691"
        if len(materials.units) == 1:
            standards = "CLSI EP05"
            key = "s_r is the SD of replicates. s_I, the within-laboratory SD, adds those between."
        title = f"Precision of {self.measurement}{display.unit(self.measurement, ' ({})')}"
        chief = table.filter(names).dropna(axis=1, how="all")
        found = [
            Table(f"{title}, as in {standards}", chief, key, places, sheet="Precision"),
            self._with_intervals(display),
        ]
        if len((whole := table.filter(regex="_all$").dropna(axis=1, how="all")).columns):
            whole = whole.rename(columns=lambda name: name.removesuffix("_all"))
            found.append(
                Table("The same with what was excluded", whole, "", places, sheet="With exclusions")
            )
        if len(materials.units) > 2:
            robust = table.filter(like="robust_").dropna(axis=1, how="all")
            found.append(
                Table("Robust estimates, by Algorithms A and S", robust, "", places, sheet="Robust")
            )
        return [each for each in found if len(each.frame)]

    def _with_intervals(self, display: Display) -> Table:
        table, ends = self.round.precision(), ("", "_lower", "_upper")
        columns = ["SD", "lower", "upper", "CV (%)", "CV lower", "CV upper"]
        kinds = {
            f"s_{kind}": table[
                [f"{what}_{kind}{end}" for what in ("s", "cv") for end in ends]
            ].set_axis(columns, axis=1)
            for kind in "rIR"
            if f"s_{kind}" in table
        }
        frame = pd.concat(kinds, names=["of"]).swaplevel().loc[table.index].dropna(subset="SD")
        frame = frame if self.round.materials.column else frame.droplevel(0)
        places = np.repeat(decimals_for(frame[["SD", "CV (%)"]]), 3, axis=1)
        note = (
            "The intervals assume normal errors and biases. With heavier tails they are too short."
        )
        title = f"SDs{display.unit(self.measurement, ' ({})')} and CVs, with 95% intervals"
        return Table(title, frame, note, places, sheet="Intervals")

    def methods(self) -> list[str]:
        if self.is_alone:
            return ["Precision follows CLSI EP05, with the intervals of Graybill and Wang (1980)."]
        return [
            "Precision and outlier tests follow ISO 5725-2, with the intervals of Graybill and "
            f"Wang (1980), and the scores ISO 13528. {_how_scored(self.round)}"
        ]

    def tables(self) -> Tables:
        return {
            "verdicts": self.verdicts,
            "scores": self.round.scores,
            "precision": self.round.precision(),
        }

    def plots(self) -> Plots:
        from heterofit.variance import plots, score_plots

        own, materials = self.round, self.round.materials
        groups = None if self.inference is None else labels(self.inference)
        drawn: Plots = {"values": lambda: plots.values(materials, groups)}
        if len(materials.units) > 1:
            drawn["mandel"] = lambda: plots.mandel(iso5725.mandel(materials), materials.units)
        if materials.column and components.precision(materials).filter(regex="^s_").notna().any(
            axis=None
        ):
            drawn["precision"] = lambda: plots.sd_by_level(materials)
        if not self.is_alone:
            drawn["scores"] = lambda: score_plots.means(own)
        if len(materials.each) == 2 and not self.is_alone:
            drawn["youden"] = lambda: score_plots.youden(own)
        return drawn


def _how_scored(own: Round) -> str:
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
    noun, nouns = own.materials.noun, plural(own.materials.noun, 2)
    failed, warned = own.signalled("action"), own.signalled("warning")
    if own.judged.isna().all(axis=None):
        said = f"This cannot be judged by z-scores, since the {nouns} report the same."
        if own.scores["z"].groupby(level=0).size().max() < FEWEST:
            said = (
                f"With under {FEWEST} {nouns}, a z-score against their consensus can never signal."
            )
        if (
            not (grubbs := iso5725.grubbs(own.materials)).passed
            and grubbs.table["p_value"].notna().any()
        ):
            apart = grubbs.table["unit"][grubbs.table["flag"] == "outlier"].unique()
            if len(apart):
                said += f" Grubbs' test sets {named(pd.Index(apart, name=own.materials.units.name))} apart."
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
        who = (
            f"{named(beyond, _NAMED)} {'are' if len(beyond) > 1 else 'is'}"
            if len(beyond)
            else f"no {noun} is"
        )
        said += f" By the uncertainties that they state, {who} too far off (En over 1)."
    return said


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
