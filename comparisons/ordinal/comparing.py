"""The engines side by side on an ordinal mixture: why they differ, and the crosscheck."""

import dataclasses
import itertools
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmodels.ordinal.result import OrdinalPosterior
from bayesmodels.ordinal.setup import OrdinalSetup
from comparisons.causes import NOT_THE_MAXIMUM, Cause
from comparisons.pairs import Contrast, Pair
from frequentist.ordinal.result import OrdinalFit
from heterofit.errors import ArgumentError, counted, listing
from heterofit.numerics.arrays import Array
from heterofit.ordinal import sections
from heterofit.ordinal.inference import OrdinalInference
from heterofit.ordinal.parameters import MixtureParameters, matching
from heterofit.reporting.agreement import Agreement, agreement, measures_text
from heterofit.reporting.report import Plots
from heterofit.reporting.sections import Display, Picture

_SAME_PEAK = 0.05
_SAME, _SHARE = 0.9, 0.05
"""The answer stands if that many keep their cluster, and no cluster's share moves by more."""


class OrdinalPair(Pair[OrdinalFit, OrdinalPosterior, Agreement]):
    @cached_property
    def _order(self) -> Array:
        theirs = self.posterior.membership.reindex(self.fit.model.data.subjects, fill_value=0.0)
        return matching(self.fit.inference.membership, theirs.to_numpy())

    @cached_property
    def matched(self) -> OrdinalPosterior:
        inference = self.posterior.inference.reordered(self._order, self._item_order)
        return dataclasses.replace(self.posterior, inference=inference)

    @cached_property
    def _item_order(self) -> Array | None:
        if not (data := self.fit.model.data).structure.groups_items:
            return None
        theirs = self.posterior.item_membership.reindex(data.items, fill_value=0.0)
        return matching(self.fit.inference.item_membership, theirs.to_numpy())

    def agreement(self) -> Agreement:
        return agreement(*self._labels)

    @cached_property
    def _labels(self) -> tuple[pd.Series, pd.Series]:
        """By respondent, where a row stands for several."""
        ours, theirs = self.fit.labels.rename("frequentist"), self.matched.labels.rename("bayes")
        if (data := self.fit.model.data).firsts.all():
            return ours, theirs
        ours, theirs = (own.reindex(data.subjects).reset_index(drop=True) for own in (ours, theirs))
        return ours, theirs

    @cached_property
    def _same(self) -> float:
        """The share of the subjects that both put in one cluster."""
        ours, theirs = self._labels
        return (ours == theirs.reindex(ours.index)).mean()

    @cached_property
    def _moved_items(self) -> pd.Index:
        if self._item_order is None:
            return pd.Index([])
        ours = self.fit.item_labels
        return ours.index[ours != self.matched.item_labels.reindex(ours.index)]

    def contrast(self, display: Display) -> Contrast:
        data, theirs, parts = self.fit.model.data, self.matched.inference, []
        gap = np.abs(self.fit.inference.typical.proportions - theirs.typical.proportions).max()
        changes = self._same < _SAME or gap > _SHARE or len(self._moved_items) > 0
        if data.clusters > 1:
            parts.append(f"{_share(self._same)} of the respondents keep their cluster")
        if gap > _SHARE:
            parts.append(f"the clusters' shares become {sections.shares_text(theirs)}")
        if data.structure.groups_items:
            moved = self._moved_items
            parts.append(
                f"{counted(len(moved), 'item')} would move" if len(moved) else "no item moves"
            )
        if not parts:  # a regression, whose answer is its effects
            changes = len(self.outside) > 0
            outside = f"its intervals exclude the estimates of {listing(self.outside, 3)}"
            parts.append(outside if changes else "its intervals hold every estimate")
        words = ", and ".join(parts)
        faint = "; but the data do not settle these clusters" if data.clusters > 1 else ""
        return Contrast(bool(changes), words, "bayes", f"which weighs every good fit{faint}")

    def pictures(self) -> list[Picture]:
        return []

    def reasons(self) -> list[str]:
        return self._about_items() + self._about_subjects()

    def _about_items(self) -> list[str]:
        if (order := self._item_order) is None:
            return []
        moved, sentences = self._moved_items, []
        if (order != np.arange(len(order))).any():
            sentences.append(_renumbered("item clusters", order))
        but = f" but {listing(moved)}" if len(moved) else ""
        return [*sentences, f"Every item{but} gets the same cluster from both."]

    def _about_subjects(self) -> list[str]:
        if self.fit.model.clusters == 1:
            return []
        found, sentences = self.agreement(), []
        if (self._order != np.arange(len(self._order))).any():
            sentences.append(_renumbered("clusters", self._order))
        share = _share(self._same).capitalize()
        sentences.append(
            f"{share} of the respondents get the same cluster ({measures_text(found)})."
        )
        if self.fit.model.data.structure.has_profiles:
            gaps = (self.fit.item_means() - self.matched.item_means()).abs().stack()
            cluster, item = gaps.idxmax()
            sentences.append(
                f"The clusters' mean answers differ by at most {gaps.max():.2f}, for {item} in "
                f"cluster {cluster}."
            )
        if self._same < _SAME and not self.cause:
            sentences.append(
                "The frequentist fit is the likelihood's highest peak, however narrow. The "
                "posterior weighs each peak by its breadth too, and its prior holds back extreme "
                "effects and tiny clusters."
            )
        return sentences

    def own_causes(self, draws: pd.DataFrame) -> list[Cause]:
        """From the peak of the likelihood that the posterior mean leads to."""
        inference = self.fit.inference
        if inference.data.items.tolist() != self.posterior.model.data.items.tolist():
            return []
        peak, gain = inference.climbed_from(self.matched.inference.typical)
        closing = peak.terms(inference.data) - inference.point()
        if gain > _SAME_PEAK:
            clause = f"the search stopped {gain:.1f} log-likelihood units below a higher peak"
            return [Cause(NOT_THE_MAXIMUM, gain, clause, closing, "Fit again with more starts.")]
        clause = (
            f"the posterior mean lies on the slope of another peak, which is {-gain:.1f} "
            "log-likelihood units lower"
        )
        return [Cause("another mode", -gain, clause, closing)] if gain < -_SAME_PEAK else []

    def overlays(self) -> Plots:
        from heterofit.ordinal import plots

        both: dict[str, OrdinalInference] = {
            r.report.how(): r.inference for r in (self.fit, self.matched)
        }
        overlays = {
            "effects": lambda: plots.effects(both),
            "scores": lambda: plots.scores(both),
            "membership": lambda: plots.membership(both),
            "certainty": lambda: plots.certainty(both),
        }
        own = self.fit.report.plots()
        kept = {name: draw for name, draw in overlays.items() if name in own}
        if "together" in own:
            kept["together"] = self.matched.report.plots()["together"]
        return kept

    def plots(self) -> Plots:
        data = self.fit.model.data
        plain = not (data.structure.groups_items or data.layout.by_item)
        return self.overlays() | super().plots() if plain else super().plots()


def matched(first: Any, second: Any) -> Any:
    """One of two results of an engine, with its clusters numbered as the other's if they can be."""
    if first.model.clusters != second.model.clusters:
        return second
    theirs = second.membership.reindex(first.model.data.subjects, fill_value=0.0)
    order = matching(first.inference.membership, theirs.to_numpy())
    return dataclasses.replace(second, inference=second.inference.reordered(order))


def _share(share: float) -> str:
    return "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def _renumbered(clusters: str, order: Array) -> str:
    return (
        f"Bayesian {clusters} {listing(order + 1, 30)} are matched, in that order, to the "
        "frequentist ones, whose numbers are used here."
    )


def pymc_loglik(fit: OrdinalFit) -> tuple[float, float]:
    """The log-likelihood, and the tolerance within which it should match."""
    data, estimate = fit.model.data, fit.inference.estimate.parameters
    if not data.exact:
        raise ArgumentError(
            f"{len(data.items)} items are too many to sum over every way of assigning them, so "
            "this fit has a lower bound but no log-likelihood to check. Check a fit of fewer items."
        )
    setup = OrdinalSetup.of(data)
    if data.structure.groups_items:
        return _over_assignments(setup, estimate), 1e-6
    value = setup.blueprint.evaluate("likelihood", setup.inner_point(estimate), stable=True)
    return float(value) / data.efficiency, 1e-6


def _over_assignments(setup: OrdinalSetup, estimate: MixtureParameters) -> float:
    """The graph's likelihood is given the items' clusters, so it is summed over them here."""
    assert estimate.item_proportions is not None
    data, logs = setup.data, np.log(estimate.item_proportions)
    count, items = data.structure.item_clusters, len(data.items)
    point = setup.inner_point(estimate.assigned(np.zeros(items, dtype=int)))
    blocks = setup.inner_point(estimate.assigned(np.arange(count)))["centred_effects"]
    likelihood = setup.blueprint.quick_function("likelihood", point)

    def given(assignment: Array) -> float:
        inner = point | {"centred_effects": blocks[:, assignment]}
        return float(likelihood(*inner.values())) / data.efficiency

    if data.clusters == 1:  # each item then adds its own term
        first = given(np.zeros(items, dtype=int))
        moves = np.array(
            [[given(c * own) for c in range(count)] for own in np.eye(items, dtype=int)]
        )
        return first + float(np.logaddexp.reduce(moves - first + logs, axis=1).sum())
    ways = map(np.array, itertools.product(range(count), repeat=items))
    return float(np.logaddexp.reduce([given(way) + logs[way].sum() for way in ways]))
