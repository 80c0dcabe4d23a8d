"""Section 4 of Wang and Zhang (2024), on a stand-in for its data or on the user's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import frequentist
from comparisons.exhibits import Shown, Verdict, doubts
from comparisons.variance import baselines, studies
from frequentist.variance.problem import VarianceProblem
from heterofit import VarianceClusters, datasets
from heterofit.errors import DataError, counted, listing, spelt_out
from heterofit.models import changed
from heterofit.numerics.arrays import Array
from heterofit.numerics.partitions import order_groups
from heterofit.reporting.agreement import agreement
from heterofit.reporting.sections import Table
from heterofit.runtime.parallel import generator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PUBLISHED = {
    6: {"ADEFGIJKLMOQ": 0.1808, "BC": 0.2755, "N": 0.0519, "P": 0.1335},
    7: {"ADEFGIJKLMOQ": 0.1809, "BC": 0.2758, "P": 0.1332},
    8: {"AGILMQ": 0.1833, "BC": 0.2753, "N": 0.0518, "P": 0.1337, "DJK": 0.2104, "EFO": 0.1668},
    9: {"ACDGIKMNQ": 0.1890, "BEFJL": 0.2096, "OP": 0.1360},
    10: {"ABDEFGJKLQ": 0.2090, "CIMOP": 0.1788},
}
"""By table, each group's labs and SD. The last is the right half of Table 9."""


@dataclass(frozen=True, eq=False)
class Grouped:
    """One method's groups of a model's labs."""

    model: VarianceClusters
    labels: Array
    """From 0."""
    sd: Array
    residuals: Array

    @classmethod
    def of(cls, fit: Any) -> "Grouped":
        labels = fit.labels.to_numpy() - 1
        sd = pd.Series(fit.inference.parameters.unit_sd).groupby(labels).first().to_numpy()
        return cls(fit.model, labels, sd, fit.residuals().to_numpy())

    def table(self, title: str) -> Table:
        units = self.model.units
        labs = [listing(units[self.labels == k], 60) for k in range(len(self.sd))]
        return _table(title, labs, self.sd)


def _table(title: str, labs: Sequence[str], sd: Any) -> Table:
    index = pd.RangeIndex(1, len(labs) + 1, name="Group")
    return Table(title, pd.DataFrame({"Labs": labs, "SD": sd}, index))


def _published(number: int, title: str = "Published, for C. dubia") -> Table:
    groups = _PUBLISHED[number]
    table = _table(title, [", ".join(labs) for labs in groups], list(groups.values()))
    return Table(title, table.frame, decimals=4)


@dataclass(frozen=True, eq=False)
class Labs:
    table: pd.DataFrame | None
    formula: str | None
    seed: int

    @cached_property
    def model(self) -> VarianceClusters:
        if self.formula is None:
            return VarianceClusters("log(Conc) ~ Spc + (1 | Lab)", datasets.coop())
        model = VarianceClusters(self.formula, self.table)
        if not model.data.as_in_paper or len(model.units) < 4:
            raise DataError(
                "The paper's analysis takes four labs or more, and one random intercept, as in "
                "'y ~ x + (1 | lab)'."
            )
        return model

    @property
    def name(self) -> str:
        return "the coop trial" if self.formula is None else "your table"

    def shown(
        self, found: str, tables: Sequence[Table] = (), draw: Any = None, fit: Any = None
    ) -> Shown:
        reason = f"The C. dubia data are not public; this is {self.name}. {found}".strip()
        about = f"The model is {self.model.formula}, with {self.model.data.size}."
        notes = [about, *([] if fit is None else doubts(fit, "variance"))]
        return Shown(Verdict.STAND_IN, reason, tables, draw, notes)

    @cached_property
    def fit(self) -> Any:
        return frequentist.fit(self.model)

    @property
    def best(self) -> Any:
        """The most consistent lab, which the paper takes out to see what changes."""
        spreads = self.fit.residuals().groupby(self.model.data.units.codes).std()
        return self.model.units[spreads.idxmin()]

    @cached_property
    def without(self) -> VarianceClusters:
        return changed(self.model, exclude=[self.best])

    @cached_property
    def kmeans(self) -> dict[str, Array]:
        return {
            f"{gap}{', log' if logged else ''}": studies.by_kmeans(
                self.model, self.seed, rule, logged
            ).labels
            for logged in (False, True)
            for gap, rule in (("Gap1", "globalSEmax"), ("Gap2", "Tibs2001SEmax"))
        }

    @cached_property
    def most_means(self) -> Grouped:
        """As in the paper, the k-means with the most groups."""
        labels = max(self.kmeans.values(), key=lambda own: len(set(own)))
        groups = dict(zip(self.model.units, labels.tolist(), strict=True))
        return Grouped.of(frequentist.fit(self.model, groups=groups))

    def mixture(self, model: VarianceClusters) -> Grouped:
        """Each component has a regression of its own, and no effects of labs."""
        data, nesting = model.data, VarianceProblem.of(model.data).nesting
        moments, _ = nesting.fusion_start(nesting.common_fit())
        labels = pd.factorize(baselines.regression_mixture(moments, generator(self.seed)))[0]
        errors, of_rows = np.empty(data.n_obs), labels[data.units.codes]
        for rows in (of_rows == k for k in set(labels)):
            beta = np.linalg.lstsq(data.x[rows], data.y[rows], rcond=None)[0]
            errors[rows] = data.y[rows] - data.x[rows] @ beta
        sd = np.sqrt(np.bincount(of_rows, errors**2) / np.bincount(of_rows))
        return Grouped(model, order_groups(labels, sd[labels]), np.sort(sd), errors)


def groups(labs: Labs) -> Shown:
    tables = [Grouped.of(labs.fit).table(f"Ours, for {labs.name}"), _published(6)]
    found = f"Its {len(labs.model.units)} labs form {counted(labs.fit.n_groups, 'group')}."
    return labs.shown(found, tables, fit=labs.fit)


def groups_without(labs: Labs) -> Shown:
    fit = frequentist.fit(labs.without)
    same = agreement(fit.labels, labs.fit.labels.drop(labs.best)).ari > 1 - 1e-9
    found = f"Without {labs.best}, the others' groups {'stay the same' if same else 'change'}."
    ours = Grouped.of(fit).table(f"Ours, without {labs.best}")
    return labs.shown(found, [ours, _published(7, "Published, without lab N")], fit=fit)


def by_kmeans(labs: Labs) -> Shown:
    counts = spelt_out(len(set(labels)) for labels in labs.kmeans.values())
    ours = labs.most_means.table("Ours, by the k-means with the most groups")
    shown = labs.shown(f"The four k-means count {counts} groups.", [ours, _published(8)])
    return shown._replace(notes=[*shown.notes, f"In order, they are {'; '.join(labs.kmeans)}."])


def by_mixture(labs: Labs) -> Shown:
    whole, less = labs.mixture(labs.model), labs.mixture(labs.without)
    tables = [whole.table(f"Ours, for {labs.name}"), less.table(f"Ours, without {labs.best}")]
    tables += [_published(9), _published(10, "Published, without lab N")]
    found = f"It finds {counted(len(whole.sd), 'group')}, and {len(less.sd)} without {labs.best}."
    return labs.shown(found, tables)


def values(labs: Labs) -> Shown:
    data = labs.model.data

    def draw() -> "Figure":
        from heterofit.reporting import plotting

        figure, (axes,) = plotting.panels("Each lab's values, with their number")
        units, places = data.units, range(len(data.units))
        axes.boxplot([data.y[units.codes == k] for k in places], positions=places, showfliers=False)
        jitter = generator(0).uniform(-0.15, 0.15, data.n_obs)
        axes.plot(units.codes + jitter, data.y, ".", color=plotting.colour(0), ms=3, alpha=0.6)
        names = [f"{unit} ({size})" for unit, size in zip(units.ids, units.sizes, strict=True)]
        plotting.name_ticks(axes.xaxis, names, rotation=90 if len(names) > 8 else 0)
        axes.set_ylabel(plotting.plain(data.response.text))
        return figure

    return labs.shown("", draw=draw)


def plain_residuals(labs: Labs) -> Shown:
    one = Grouped.of(frequentist.fit(labs.model, "icl", groups=1))
    return labs.shown("", draw=lambda: _densities({"One line for each lab": (one, True)}))


def group_residuals(labs: Labs) -> Shown:
    found = Grouped.of(labs.fit)
    panels = {"By group": (found, False), "By lab, in its group's colour": (found, True)}
    return labs.shown("", draw=lambda: _densities(panels), fit=labs.fit)


def kmeans_residuals(labs: Labs) -> Shown:
    return labs.shown("", draw=lambda: _densities({"By group": (labs.most_means, False)}))


def mixture_residuals(labs: Labs) -> Shown:
    models = {"Every lab": labs.model, f"Without {labs.best}": labs.without}
    panels = {title: (labs.mixture(model), True) for title, model in models.items()}
    return labs.shown("", draw=lambda: _densities(panels))


def _densities(panels: Mapping[str, tuple[Grouped, bool]]) -> "Figure":
    """By each panel's title: the groups, and whether each lab has a line of its own."""
    from scipy.stats import gaussian_kde

    from heterofit.reporting import plotting

    figure, grid = plotting.panels("The densities of the residuals", len(panels), height=3.4)
    legend = {}
    for axes, (title, (found, by_lab)) in zip(grid, panels.items(), strict=True):
        units = found.model.data.units
        reach = 1.2 * np.quantile(np.abs(found.residuals), 0.99)
        x, members = (
            np.linspace(-reach, reach, 400),
            units.codes if by_lab else found.labels[units.codes],
        )
        for k in np.unique(members):
            if np.ptp(own := found.residuals[members == k]) > 1e-9 * reach:
                group = found.labels[k] if by_lab else k
                named = by_lab and len(found.sd) == 1
                name, shade = (units.ids[k], k) if named else (f"Group {group + 1}", int(group))
                (legend[name],) = axes.plot(x, gaussian_kde(own)(x), color=plotting.colour(shade))
        axes.set(title=plotting.plain(title), xlabel="Residual", ylabel="Density")
    if len(legend) <= len(plotting.COLOURS):  # or colours would repeat
        plotting.legend_below(figure, sorted(legend.items(), key=lambda entry: str(entry[0])))
    return figure
