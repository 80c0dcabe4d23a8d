"""Memberships, modes and predictions from a posterior of an ordinal mixture."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesmodels.convergence import Modes
from bayesmodels.draws import Draws, Point, pool, thin
from bayesmodels.inference import Axes, Cases, Holdouts, Quantities, Sampled
from bayesmodels.ordinal import cases
from bayesmodels.ordinal.densities import Averaged, joint_logs
from bayesmodels.ordinal.structure import coordinates
from bayesmodels.records import Sample
from bayesmodels.setups import Setup
from heterofit.deriving import Scatter
from heterofit.numerics.arrays import Array, freeze, softmax
from heterofit.numerics.partitions import coclustering
from heterofit.ordinal import pairs
from heterofit.ordinal.data import OrdinalData, Respondents
from heterofit.ordinal.inference import intervals_of
from heterofit.ordinal.parameters import MixtureParameters, term_names
from heterofit.ordinal.patterns import Patterns
from heterofit.ordinal.standing import scatter_of
from heterofit.reporting.text import draws_table

NEGLIGIBLE = 0.01
"""A mode with less of the posterior mass than this is set aside."""
_AVERAGED_DRAWS = 500


@dataclass(frozen=True, eq=False)
class OrdinalSample(Sample):
    mode_of_chain: Array
    mode_masses: Array
    """Of the modes that hold chains, and then of those set aside."""

    @property
    def held(self) -> int:
        """How many modes hold chains."""
        return int(self.mode_of_chain.max()) + 1


@dataclass(frozen=True, eq=False)
class SampledMixture(Sampled):
    data: OrdinalData
    sample: OrdinalSample

    @cached_property
    def pooled(self) -> Draws:
        """Chains in separate modes count by their modes' mass, not by their number."""
        sample, parts = self.sample, []
        masses = sample.mode_masses[: sample.held]
        for k, count in enumerate(np.ceil(masses / masses.sum() * sample.size)):
            own = {name: values[sample.mode_of_chain == k] for name, values in sample.draws.items()}
            parts.append(thin(pool(own), int(count)))
        return {name: np.concatenate([part[name] for part in parts]) for name in sample.draws}

    @cached_property
    def typical(self) -> MixtureParameters:
        means = MixtureParameters.of(
            {name: values.mean(axis=0) for name, values in self.pooled.items()}
        )
        return (
            means.assigned(self.item_membership.argmax(1))
            if self.data.structure.groups_items
            else means
        )

    @cached_property
    def item_membership(self) -> Array:
        assignments = self.pooled.get("assignment", np.zeros((1, len(self.data.items))))
        return freeze(
            (assignments[..., None] == np.arange(self.data.structure.item_clusters)).mean(axis=0)
        )

    @property
    def items_together(self) -> Array:
        return coclustering(self.pooled["assignment"])

    def widest_steps(self) -> Array:
        return np.quantile(self.pooled["steps"], 0.95, axis=0)

    @cached_property
    def membership(self) -> Array:
        return freeze(self.classify(self.data.respondents))

    @cached_property
    def probabilities(self) -> Array:
        return self._tables(100).mean(axis=0)

    def _tables(self, count: int) -> Array:
        """By draw: all of them, if the probabilities are among their values."""
        draws = self.pooled if self.data.structure.free else self.thinned(count)
        return MixtureParameters.of(draws).each_table(self.data)

    @cached_property
    def _many_tables(self) -> Array:
        return self._tables(100 if self.data.x.shape[2] else 1000)  # averaging over those is slow

    def answer_intervals(self, level: float) -> tuple[Array, Array, Array]:
        return intervals_of(self.data, self._many_tables, level)

    def drawn_memberships(self, who: Respondents, count: int) -> Iterator[Array]:
        patterns = Patterns.of(self.data, who)
        for logs in joint_logs(self.data, MixtureParameters.of(self.thinned(count)), patterns):
            yield from softmax(logs)[:, patterns.of_subject]

    def classify(self, who: Respondents) -> Array:
        return self._averaged.classify(who)

    def log_densities(self, who: Respondents) -> Array:
        return self._averaged.log_densities(who)

    @property
    def _averaged(self) -> Averaged:
        return Averaged(self.data, MixtureParameters.of(self.thinned(_AVERAGED_DRAWS)))

    def scatter_of(self, pooled: Draws) -> Scatter:
        def likelihood(one: MixtureParameters) -> Averaged:
            alone = {name: np.asarray(part)[None] for name, part in one.named().items()}
            return Averaged(self.data, MixtureParameters.of(alone))

        return scatter_of(self.data, MixtureParameters.of(pooled), likelihood)

    def estimates(self, level: float = 0.95, identification: str = "sum") -> pd.DataFrame:
        values = MixtureParameters.of(self.pooled).terms(self.data, identification)
        return draws_table(term_names(self.data), values, level)

    def reordered(self, order: Array, item_order: Array | None = None) -> Self:
        """With cluster ``order[r]`` as cluster r, and the item clusters likewise."""
        found = MixtureParameters.of(self.sample.draws).reordered(order)
        draws = (found if item_order is None else found.with_item_order(item_order)).named()
        return dataclasses.replace(self, sample=dataclasses.replace(self.sample, draws=draws))

    def within(self, mode: int) -> Self:
        """From the chains in one mode, numbered from 0."""
        kept, masses = self.sample.mode_of_chain == mode, self.sample.mode_masses
        sample = dataclasses.replace(
            self.sample,
            draws={name: values[kept] for name, values in self.sample.draws.items()},
            stats={name: values[kept] for name, values in self.sample.stats.items()},
            own=self.sample.own and {name: v[kept] for name, v in self.sample.own.items()},
            log_priors={name: values[kept] for name, values in self.sample.log_priors.items()},
            mode_of_chain=np.zeros(kept.sum(), dtype=np.int64),
            mode_masses=np.r_[masses[mode], np.delete(masses, mode)],
        )
        alone = dataclasses.replace(self, sample=sample)
        items = alone.typical.item_ranking() if self.data.structure.groups_items else None
        return alone.reordered(alone.typical.ranking(self.data), items)

    def rival_modes(self) -> Modes | None:
        held, masses = self.sample.held, self.sample.mode_masses
        count = held + (masses[held:] >= NEGLIGIBLE).sum()
        return Modes(masses[:count].tolist(), held) if count > 1 else None

    def terms(self) -> Quantities:
        return Quantities(
            term_names(self.data), MixtureParameters.of(self.sample.draws).terms(self.data)
        )

    def monitored(self) -> list[Quantities]:
        strength = self.sample.draws.get("shrinkage")
        more = [] if strength is None else [Quantities(["shrinkage"], strength[..., None])]
        if self.data.structure.groups_items:
            names = [f"effect of {item}" for item in self.data.items]
            more.append(Quantities(names, self.sample.draws["effects"].mean(axis=2)))
        return [self.terms(), *more]

    def axes(self) -> Axes:
        ordinal = self.data.structure.has_cutpoints
        dims = {
            "cutpoints": ("cutpoint",),
            "effects": ("cluster", "item" if ordinal else "covariate"),  # both are then empty
            "slopes": ("cluster", "covariate"),
            "proportions": ("cluster",),
            "membership": ("cluster", "predictor"),
            "probabilities": ("cluster", "item", "category"),
            "shrinkage": (),
            "steps": ("cutpoint",),
            "blocks": ("cluster", "item_cluster"),
            "item_proportions": ("item_cluster",),
            "assignment": ("item",),
        }
        return Axes({name: dims[name] for name in self.sample.draws}, {**coordinates(self.data)})

    def cases(self) -> Cases:
        return cases.of(self.data, lambda: self._worst_pair)

    @cached_property
    def _worst_pair(self) -> str:
        return " and ".join(map(str, pairs.residuals(self).index[0]))

    def groups(self) -> Holdouts:
        return self.holdouts(None, self.data.mask.table)

    def start(self, setup: Any, rng: np.random.Generator) -> Point:
        return setup.start(
            rng, MixtureParameters.of(self.pooled)[int(rng.integers(self.sample.size))]
        )

    def setup(self) -> Setup:
        from bayesmodels.ordinal.setup import OrdinalSetup

        return OrdinalSetup.of(self.data, priors=self.sample.priors)
