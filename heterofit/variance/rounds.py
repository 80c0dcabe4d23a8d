"""A round of a ring test as the standards see it: scores and precision, with no model."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import DataError, counted
from heterofit.findings import Finding
from heterofit.numerics.arrays import Array
from heterofit.tables.columns import gap_reasons
from heterofit.variance import components, scores, wording
from heterofit.variance.data import VarianceData
from heterofit.variance.iso5725 import UNTESTED
from heterofit.variance.materials import Materials
from heterofit.variance.scores import Target

UNJUDGED = "not judged"
_WITH_ALL = "p", "n", "mean", "s_r", "s_I", "s_L", "s_R"


def furthest(scores: pd.DataFrame) -> pd.Series:
    """Each row's, from zero."""
    high, low = scores.max(axis=1), scores.min(axis=1)
    return high.where(high > -low, low)


def stars(scores: pd.DataFrame) -> Array:
    return np.select([scores.abs() >= 3, scores.abs() > 2], ["**", "*"], "")


@dataclass(frozen=True, eq=False)
class Round:
    materials: Materials
    whole: Materials | None = None
    """With what the user excluded, if they did."""
    targets: dict[Any, Target] = field(default_factory=dict)

    @classmethod
    def of(cls, data: VarianceData, materials: Materials) -> "Round":
        complete = gap_reasons(data.mask.table) == ""
        try:
            excluded = (complete > data.reported).any()
            return cls(
                materials, Materials.of(data, None, complete | data.reported) if excluded else None
            )
        except DataError:  # what was excluded is no number
            return cls(materials)

    @property
    def rows(self) -> int:
        return sum(len(material.side) for material in self.materials.each.values())

    @property
    def size(self) -> str:
        labs = counted(len(self.materials.units), self.materials.noun)
        return f"{counted(self.rows, 'row')} in {labs}"

    @cached_property
    def scores(self) -> pd.DataFrame:
        return scores.scores(self.materials, self.targets)

    def by_lab(self, figures: pd.Series) -> pd.DataFrame:
        """Of a column that runs by material and lab."""
        wide = figures.unstack(0).reindex(self.materials.units, columns=self.materials.index)
        return wide.rename_axis(columns=None)

    @cached_property
    def judged(self) -> pd.DataFrame:
        """By lab and material, the score that the signal follows, if there is one."""
        table = self.scores
        own = table["z"].where(table["judged_by"] == "z", table["z_prime"])
        return self.by_lab(own.where(table["signal"] != UNTESTED))

    @property
    def departures(self) -> pd.DataFrame:
        """By lab and material, the mean's distance from the median of those, in percent."""
        means = self.by_lab(self.scores["mean"])
        return 100 * (means / means.median().where(means.min() > 0) - 1)

    @cached_property
    def bias(self) -> pd.DataFrame:
        """By lab: its gravest ``signal``, its ``direction``, and its ``largest`` score."""
        z = self.judged
        largest = z.abs().max(axis=1)
        signal = np.select(
            [largest >= 3, largest > 2, largest.isna()], ["action", "warning", UNJUDGED], ""
        )
        high, low = ((sign * z > 2).any(axis=1) for sign in (1, -1))
        direction = np.select([high & low, high, low], ["high and low", "high", "low"], "")
        return pd.DataFrame({"signal": signal, "direction": direction, "largest": largest})

    def signalled(self, signal: str) -> pd.Index:
        """Those labs, the furthest first."""
        own = self.bias[self.bias["signal"] == signal]
        return own.sort_values("largest", ascending=False, kind="stable").index

    @cached_property
    def beyond_own_uncertainty(self) -> pd.Index | None:
        """The labs with an En over 1, or None if none can be judged so."""
        if "En" not in self.scores or self.scores["En"].isna().all():
            return None
        largest = self.by_lab(self.scores["En"]).abs().max(axis=1)
        return largest[largest > 1].sort_values(ascending=False, kind="stable").index

    def precision(self, level: float = 0.95) -> pd.DataFrame:
        table = components.in_full(self.materials, level)
        if self.whole is None:
            return table
        return table.join(components.precision(self.whole).filter(_WITH_ALL).add_suffix("_all"))

    @cached_property
    def swaps(self) -> list[tuple[Any, Any, Any]]:
        return scores.swaps(self.materials)

    def doubts(self) -> list[Finding]:
        materials, found = self.materials, []
        for lab, *pair in self.swaps:
            labs = materials.units[materials.units == lab]
            found.append(wording.samples_swapped(labs, pair))
        for lab, *pair in scores.copies(materials):
            found.append(wording.values_copied(materials.units[materials.units == lab], pair))
        if materials.unmeasured:
            found.append(wording.materials_unmeasured(str(materials.column), materials.unmeasured))
        each = materials.each.items()
        if mostly := [name for name, own in each if np.mean(own.side != 0) > 0.5]:
            found.append(wording.mostly_censored(mostly if materials.column else []))
        return found

    def remarks(self) -> list[Finding]:
        found, failed, count = [], self.signalled("action"), self.materials.censored
        if len(failed):
            found.append(wording.action_signals(failed))
        if len(failed) and not any(target.has_sigma for target in self.targets.values()):
            labs = max(int(self.judged.count().median()), scores.FEWEST)
            reach = scores.by_chance(labs, self.judged.shape[1])
            once = (self.judged.abs() > 2).sum(axis=1) == 1
            if len(unsure := failed[((self.bias["largest"] < reach) & once)[failed]]):
                found.insert(
                    0, wording.signal_may_be_chance(unsure, reach, noun=self.materials.noun)
                )
        return found + ([wording.values_censored(count)] if count else [])
