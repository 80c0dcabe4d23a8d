"""Two fits, or two posteriors, of the same observations side by side."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmodels.loo import margin
from comparisons.parts import matched
from comparisons.two_results import TwoResults, side_by_side
from heterofit.errors import counted, listing
from heterofit.reporting.agreement import Agreement, agreement, measures_text
from heterofit.reporting.text import Readable, Text, bullets, document, paragraph, table_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMES = "first", "second"
_PLOTTED = 40


@dataclass(frozen=True, eq=False, repr=False)
class LikeComparison(TwoResults, Readable):
    """What ``compare`` returns for two results of one engine."""

    first: Any
    second: Any
    level: float

    @cached_property
    def _both(self) -> dict[str, Any]:
        """With any clusters of the second numbered as the first's."""
        return dict(zip(_NAMES, (self.first, matched(self.first, self.second)), strict=True))

    @property
    def table(self) -> pd.DataFrame:
        """The estimates and intervals of the terms that both have.

        ``width_ratio`` is the second's width over the first's, and ``difference`` the first
        estimate less the second, in the second's errors. ``inside`` is whether it is in that one's
        interval.
        """
        return self._table.copy()

    @cached_property
    def _table(self) -> pd.DataFrame:
        return side_by_side({name: r.estimates(self.level) for name, r in self._both.items()})

    @property
    def agrees(self) -> bool:
        """Both converged, and each of the first's estimates is in the second's interval."""
        return bool(self.first.converged and self.second.converged and self._table["inside"].all())

    @property
    def agreement(self) -> Agreement | None:
        """How alike the two partitions are, for the models that have one."""
        if not hasattr(self.first, "labels"):
            return None
        return agreement(*(result.labels.rename(name) for name, result in self._both.items()))

    @property
    def explanation(self) -> str:
        """Which does better, and where they differ, in sentences."""
        failed = [name for name, result in self._both.items() if not result.converged]
        said = [f"The {name} did not converge, so this is provisional." for name in failed]
        said.append(self._predictions() if self.first.engine == "bayes" else self._likelihoods())
        if (found := self.agreement) is not None:
            alike = "are the same" if found.ari == 1 else f"differ ({measures_text(found)})"
            said.append(f"Their partitions {alike}.")
        table = self._table
        if len(outside := table.index[~table["inside"]]):
            said.append(
                f"For {len(outside)} of the {counted(len(table), 'term')} that both have, the "
                f"first estimate is outside the second's interval: {listing(outside, 5)}."
            )
        elif len(table):
            said.append("Each of the first's estimates is inside the second's interval.")
        if self.first.model.recipe.arguments != self.second.model.recipe.arguments:
            said.append("The models differ, so a term of one name may not mean the same in both.")
        return " ".join(said)

    def _likelihoods(self) -> str:
        gain, cost = self.second.loglik - self.first.loglik, self.second.aic - self.first.aic
        if abs(gain) < 0.005 and abs(cost) < 0.005:
            return "Both reach the same log-likelihood."
        lower = f"AIC is {abs(cost):.1f} {'higher' if cost > 0 else 'lower'}"
        if np.isnan(gain):
            return f"The second's {lower}."
        side = "higher" if gain > 0 else "lower"
        return f"The second's log-likelihood is {abs(gain):.1f} {side}, and its {lower}."

    @cached_property
    def _scores(self) -> list[Any]:
        return [result.loo() for result in (self.first, self.second)]

    def _predictions(self) -> str:
        first, second = self._scores
        if not first.pointwise.index.equals(second.pointwise.index):
            return "Their rows are in different orders, so their predictions are not compared."
        gain, se = second.difference(first)
        clear = abs(gain) > margin(se)
        which = f"The {_NAMES[gain > 0]}" if clear else "Neither clearly"
        said = (
            f"{which} predicts better: by LOO, the second gains {gain:.1f} in elpd (se {se:.1f})."
        )
        reliable = first.reliable and second.reliable
        if reliable:
            return said
        own = any(result.inference.sample.own is not None for result in (self.first, self.second))
        return f"{said} That is rough{'' if own else '; bayesmodels.select refits to mend it'}."

    def summary(self) -> Text:
        """The explanation, the table and both results' warnings.

        Returns
        -------
        str
        """
        ends = [f"{name}_{end}" for name in _NAMES for end in ("estimate", "lower", "upper")]
        shown = self._shown()[[*ends, "width_ratio", "difference"]].round(
            {"width_ratio": 2, "difference": 2}
        )
        headings = ["first", "lower", "upper", "second", "lower", "upper", "width ratio", "diff/SE"]
        titles = (
            f"{name.capitalize()}: {r.model.formula}, {r.report.how()}"
            for name, r in self._both.items()
        )
        text = table_text(shown.set_axis(headings, axis=1))
        notes = dict.fromkeys([*self.first.notes, *self.second.notes])
        return document(
            "\n".join([self.first.model.title, *titles]),
            paragraph([self.explanation]),
            f"Estimates with {100 * self.level:g}% intervals\n{text}" if len(shown) else "",
            bullets("Warnings", notes),
        )

    def plot(self) -> "Figure":
        """Both intervals of the terms that differ most, each on the scale of the second's error.

        Returns
        -------
        Figure
        """
        from heterofit.reporting import plotting

        table = self._shown()
        table = table[np.isfinite(table["difference"])]
        table = table[table["difference"].abs().rank(method="first", ascending=False) <= _PLOTTED]
        own = {
            name: table.filter(like=f"{name}_").rename(columns=lambda c: c.partition("_")[2])
            for name in _NAMES
        }
        scaled = {
            name: t.sub(table["second_estimate"], axis=0).div(table["second_se"], axis=0)
            for name, t in own.items()
        }
        figure, (axes,) = plotting.panels(
            "The two side by side", height=plotting.list_height(len(table))
        )
        plotting.intervals(axes, scaled)
        axes.set_xlabel("distance from the second's estimate, in its errors")
        plotting.legend(figure, axes)
        return figure

    def _shown(self) -> pd.DataFrame:
        return self._table.drop(self.first.model.data.minor_terms, errors="ignore")

    def _text(self) -> str:
        return self.summary()
