"""One overview of a ring test of several analytes: who fails, and who scatters, on which."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import counted, plural, spelt_out, spoken
from heterofit.reporting.report import Overview, Plots, Tables
from heterofit.reporting.sections import Display, Headline, Section, Table
from heterofit.tables.columns import encode
from heterofit.variance.overview import RoundOverview
from heterofit.variance.rounds import furthest, stars
from heterofit.variance.sections import ON_FIRST_SCREEN

_NAMED, _ACROSS = 5, 8


@dataclass(frozen=True, eq=False)
class AnalytesOverview(Overview):
    column: str
    each: Mapping[Any, RoundOverview]

    @property
    def _first(self) -> RoundOverview:
        return next(iter(self.each.values()))

    @property
    def measurement(self) -> str:
        return self._first.measurement

    @property
    def size(self) -> str:
        rows, noun = (
            sum(own.round.rows for own in self.each.values()),
            self._first.round.materials.noun,
        )
        labs = counted(len(self._largest), noun)
        return f"{counted(rows, 'row')} in {labs}, of {counted(len(self.each), 'analyte')}"

    def _stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, keys=list(self.each), names=[self.column])

    def scores(self) -> pd.DataFrame:
        return self._stacked([own.scores() for own in self.each.values()])

    def precision(self, level: float = 0.95) -> pd.DataFrame:
        return self._stacked([own.precision(level) for own in self.each.values()])

    @cached_property
    def _largest(self) -> pd.DataFrame:
        """By lab and analyte, the score furthest from zero."""
        table = pd.concat(
            {name: furthest(own.round.judged) for name, own in self.each.items()}, axis=1
        )
        return table.reindex(encode(table.index.to_series())[1])

    @cached_property
    def _counts(self) -> pd.DataFrame:
        """By lab, on how many analytes it has an action signal, and is in a worse group."""
        found, fitted = {"action": (self._largest.abs() >= 3).sum(axis=1)}, []
        for own in (own for own in self.each.values() if own.inference is not None):
            words = own.verdicts.filter(["scatter", "by day"]).reindex(self._largest.index)
            fitted.append((words == "worse").any(axis=1))
        table = pd.DataFrame(found | ({"scatters": sum(fitted)} if fitted else {}))
        order = table.assign(z=self._largest.abs().max(axis=1))
        return table.loc[order.sort_values(list(order), ascending=False, kind="stable").index]

    def _grid(self, across: int | None = None) -> Table:
        counts, noun = self._counts, self._first.round.materials.noun
        z = self._largest.loc[counts.index]
        if across is not None and z.shape[1] > across:
            z = furthest(z).to_frame("largest z")
        frame = pd.concat([z, counts], axis=1)
        marks = pd.DataFrame(np.hstack([stars(z), np.full(counts.shape, "")]), dtype=object)
        note = (
            "* warning, beyond 2; ** action, 3 or more. Then on how many analytes it has an action "
            f"signal, and on how many its replicates or days scatter more than the middle {noun}'s."
        )
        return Table(
            f"Each {noun}'s largest score on each analyte", frame, note, 1, marks, "Verdicts"
        )

    def headline(self, display: Display, own: Headline | None) -> Headline:
        noun, total, grid = self._first.round.materials.noun, len(self.each), self._grid(_ACROSS)

        def draw() -> Any:
            from heterofit.variance import score_plots

            return score_plots.grid(grid, ON_FIRST_SCREEN, noun)

        def who(column: str) -> str:
            counts = self._counts[column].sort_values(ascending=False, kind="stable")
            counts = counts[counts > 0]
            names = [
                f"{spoken(counts.index.name, lab)} ({count} of {total})"
                for lab, count in counts.items()
            ]
            names[:1] = [f"{name[:-1]} analytes)" for name in names[:1]]
            rest = [f"{len(names) - _NAMED:,} more"] if len(names) > _NAMED else []
            return spelt_out([*names[:_NAMED], *rest]) if names else f"no {noun}"

        answer = [f"Bias: There are action signals for {who('action')}."]
        if self._largest.isna().all(axis=None):
            answer = [f"Bias: The {plural(noun, 2)} cannot be scored."]
        elif not self._counts["action"].any():
            answer = [f"Bias: No {noun} has an action signal on any analyte."]
        if "scatters" in self._counts:
            answer.append(f"Consistency: More scatter than usual is shown for {who('scatters')}.")
        caption = "The largest score on each analyte: red is high and blue low; dark is for action."
        title = f"How well do the {plural(noun, 2)} measure each {self.column}?"
        return Headline(title, answer, draw, caption, grid)

    def sections(self, display: Display, chief: Sequence[Section]) -> list[Section]:
        return [Section("All analytes", tables=[self._grid()]), *chief]

    def methods(self) -> list[str]:
        return [f"Each {self.column} was analysed by itself.", *self._first.methods()]

    def tables(self) -> Tables:
        verdicts = self._stacked([own.verdicts for own in self.each.values()])
        return {"verdicts": verdicts, "scores": self.scores(), "precision": self.precision()}

    def plots(self) -> Plots:
        return {}
