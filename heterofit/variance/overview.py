"""A ring test's first screen and its standards' tables. Bias comes first, and then scatter."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import plural, spelt_out, spoken
from heterofit.findings import Finding
from heterofit.reporting.report import Overview, Plots, Tables
from heterofit.reporting.sections import (
    Display,
    Headline,
    Picture,
    Section,
    Table,
    decimals_for,
)
from heterofit.reporting.text import table_text
from heterofit.tables.columns import named
from heterofit.variance import components, iso5725, sections, standards
from heterofit.variance.diagnostics import is_replicated
from heterofit.variance.inference import VarianceInference, labels, percent_factor
from heterofit.variance.rounds import UNJUDGED, Round, furthest, stars

_ACROSS = 7
"""Materials on the first screen."""
_WIDTH = 80
_NO_NAME = re.compile(r"(?i)(value|result|measurement|reading|y)(_\d+)?")


@dataclass(frozen=True, eq=False)
class RoundOverview(Overview):
    round: Round
    inference: VarianceInference | None = None
    day_to_day: VarianceInference | None = None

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
        table = pd.DataFrame({"bias": bias["signal"].replace("", "none")})
        gravity = bias["signal"].map({"action": 4, "warning": 1}).fillna(0)
        if (beyond := self.round.beyond_own_uncertainty) is not None:
            table["En"] = furthest(self.round.by_lab(self.round.scores["En"]))
            gravity += 2 * table.index.isin(beyond)
        if self.inference is not None:
            table = table.join(sections.standings(self.inference)).fillna({"scatter": UNJUDGED})
        if self.day_to_day is not None:
            words = sections.standings(self.day_to_day)["scatter"]
            table["by day"] = words.reindex(table.index, fill_value=UNJUDGED)
        gravity += 2 * table.filter(["scatter", "by day"]).isin(["worse", "suspect"]).any(axis=1)
        return table.iloc[np.lexsort([-bias["largest"].fillna(0), -gravity])]

    def grid(self, across: int | None = None) -> Table:
        """Of more materials than there is room for, it has each lab's largest score."""
        own, verdicts, noun = self.round, self.verdicts, self.round.materials.noun
        z, name, note = own.judged, "z", f"The scores: {standards.SIGNALS}"
        if not (is_scored := z.notna().any(axis=None)):
            z, name, note = own.departures, "%", "How far each mean is from the median, in percent."
        z = z.loc[verdicts.index].dropna(axis=1, how="all")
        if across is not None and z.shape[1] > across:
            z = furthest(z).to_frame(f"largest {name}")
        elif own.materials.column is None:
            z = z.set_axis([name] * z.shape[1], axis=1)
        else:
            z = z.rename(columns=partial(spoken, own.materials.column))
        frame = pd.concat([z, verdicts], axis=1)
        marks, places = np.full(frame.shape, "", dtype=object), np.ones(frame.shape[1])
        marks[:, : z.shape[1]] = stars(z) if is_scored else "%" * bool(own.materials.column)
        marks[frame.isna().to_numpy()] = ""
        if "En" in verdicts:
            places[z.shape[1] + 1] = 2
            marks[:, z.shape[1] + 1] = np.where(verdicts["En"].abs() > 1, "**", "")
        if self.inference is not None:
            first = z.shape[1] + list(verdicts).index("group's") - 1
            places[first : first + 2] = decimals_for(verdicts["group's"].min())
            note += f" Usual scatter is that of the group which holds the middle {noun}."
        title = f"Each {noun}'s bias{' and scatter' if self.inference else ''}"
        return Table(title, frame, note, places, pd.DataFrame(marks), sheet="Verdicts")

    def headline(self, display: Display, own: Headline | None) -> Headline:
        def draw() -> Any:
            from heterofit.variance import plots, score_plots

            if self.is_alone:
                return plots.values(materials, None)
            return score_plots.grid(grid, sections.ON_FIRST_SCREEN, materials.noun)

        materials, nouns = self.round.materials, plural(self.round.materials.noun, 2)
        is_named = not _NO_NAME.fullmatch(self.measurement)
        if self.is_alone:
            return Headline(
                f"How precisely is {self.measurement} measured?"
                if is_named
                else "How precise are the results?",
                [standards.precision_sentence(self.round, display)],
                draw,
                "Every value. Days stand side by side.",
                standards.with_intervals(self.round, display),
            )
        answer, grid = [f"Bias: {standards.bias_sentence(self.round)}"], self.grid(_ACROSS)
        if own is not None and self.inference is not None:
            across = f"Scatter from one {materials.column} to another"
            what = "Consistency" if is_replicated(self.inference.data) else across
            answer.append(" ".join([f"{what}: {own.answer[0]}", *self.no_excuse()]))
        elif not any(material.cells.df.any() for material in materials.each.values()):
            answer.append("Without replicates, repeatability cannot be tested.")
        caption = "Scores: red is high and blue low; dark is an action signal, and pale a warning."
        if self.round.judged.isna().all(axis=None):
            caption = "How far each mean is from the median. That is no test of bias."
        title = f"How well do the {nouns} {f'measure {self.measurement}' if is_named else 'agree'}?"
        width = len(table_text(grid.shown(sections.ON_FIRST_SCREEN), named=True).partition("\n")[0])
        return Headline(title, answer, draw, caption, grid if width <= _WIDTH else self.grid(1))

    def no_excuse(self) -> list[str]:
        """For the labs that an answer would praise, though they have failed."""
        if self.inference is None or not self.inference.partition.any():
            return []
        failed, groups = self.round.signalled("action"), labels(self.inference)
        best = failed[failed.isin(groups.index[groups == 1])]
        if not len(best) or (groups.max() == 2 and 2 * (groups == 2).sum() <= len(groups)):
            return []
        return [f"That does not excuse the bias of {named(best)}."]

    def on_checks(self) -> list[str]:
        """Why the standards may flag a lab whose group is the usual one."""
        if self.inference is None or not is_replicated(self.inference.data):
            return []
        ways = ["take one material at a time"] if self.round.materials.column else []
        ways += ["assume normal errors"] if self.inference.is_permuted else []
        ways += ["compare SDs and not CVs"] if percent_factor(self.inference) else []
        return [f"Unlike the groups, these checks {spelt_out(ways)}."] if ways else []

    def sections(self, display: Display, chief: Sequence[Section]) -> list[Section]:
        own, noun = self.round, self.round.materials.noun
        caption = (
            f"Every value, coloured by its {noun}'s group." if self.inference else "Every value."
        )
        caption += f" A {noun}'s days stand side by side." if own.materials.inner else ""
        figures = [Picture("values", caption)]
        if self._has_levels:
            figures.append(Picture("precision", "How the SDs change with the level."))
        precision = Section("Precision", [], standards.precision_tables(own, display), figures)
        bias = [] if self.is_alone else standards.bias(own, display, self.grid())
        checks = [standards.checks(own, self.on_checks())] if len(own.materials.units) > 1 else []
        return [*bias, *chief, precision, *checks]

    @property
    def _has_levels(self) -> bool:
        spreads = components.precision(self.round.materials).filter(regex="^s_")
        return bool(self.round.materials.column and spreads.notna().any(axis=None))

    def methods(self) -> list[str]:
        if self.is_alone:
            return ["Precision follows CLSI EP05, with the intervals of Graybill and Wang (1980)."]
        return [
            "Precision and outlier tests follow ISO 5725-2, with the intervals of Graybill and "
            f"Wang (1980), and the scores ISO 13528. {standards.how_scored(self.round)}"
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
        if self._has_levels:
            drawn["precision"] = lambda: plots.sd_by_level(materials)
        if not self.is_alone:
            drawn["scores"] = lambda: score_plots.means(own)
        if len(materials.each) == 2 and not self.is_alone:
            drawn["youden"] = lambda: score_plots.youden(own)
        return drawn
