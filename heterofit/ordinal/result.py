"""What both engines report about an ordinal mixture."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, DataError, counted, listing
from heterofit.numerics.arrays import Array, freeze
from heterofit.ordinal.model import OrdinalMixture
from heterofit.ordinal.parameters import Parameters
from heterofit.ordinal.scale import without_markers
from heterofit.results import Plots, Result
from heterofit.runtime.notes import warn
from heterofit.tables.columns import as_frame, is_factor, match, numbers, rows_named, take_columns

_TINY = 5


class OrdinalResult(Result[OrdinalMixture]):
    """The members shared by frequentist and Bayesian ordinal mixtures.

    Cluster 1 has the highest mean expected answer over the sample.
    """

    def _typical(self) -> Parameters:
        """The estimate, or the posterior mean."""
        raise NotImplementedError

    def _memberships(self, answers: Array, x: Array) -> Array:
        raise NotImplementedError

    @cached_property
    def _answer_probabilities(self) -> Array:
        return self._typical().answer_probabilities(self.model._x)

    @cached_property
    def _membership(self) -> Array:
        return freeze(self._memberships(self.model._y, self.model._x))

    @property
    def _clusters(self) -> pd.Index:
        return pd.RangeIndex(1, self.model.clusters + 1, name="cluster")

    @property
    def membership(self) -> pd.DataFrame:
        """Each subject's probability of each cluster, by subject id."""
        return pd.DataFrame(self._membership, self.model._subjects, self._clusters, copy=True)

    @property
    def labels(self) -> pd.Series:
        """Each subject's most probable cluster, by subject id."""
        return pd.Series(self._membership.argmax(axis=1) + 1, self.model._subjects, name="cluster")

    @property
    def entropy(self) -> float:
        """-Σ p log p over subjects and clusters: zero when every membership is certain."""
        shares = self._membership[self._membership > 0]
        return float(abs(shares @ np.log(shares)))

    def predict(self, new: Any) -> pd.DataFrame:
        """The memberships of new subjects, from a table laid out like the fitted one.

        A subject with no answers gets the clusters' proportions; one with a gap in a covariate
        gets gaps.
        """
        model, form = self.model, self.model._form
        table = take_columns(as_frame(new), dict.fromkeys(form.answer_columns + form.required))
        table = without_markers(table, form.answer_columns, model.levels)
        usable = table[form.required].notna().all(axis=1).to_numpy()
        if not usable.any():
            raise DataError(f"No row has a value for each of {listing(form.required)}.")
        sheet = form.sheet(table[usable], model._scale)
        answers = model._codes(sheet.positions)
        notes = []
        if len(lost := table.index[~usable]):
            notes.append(f"Ignored {rows_named(lost)}: an id or a covariate is missing.")
        if unseen := int(((answers < 0) & (sheet.positions >= 0)).sum()):
            notes.append(
                f"Ignored {counted(unseen, 'answer')} that nobody in the fitted data gave."
            )
        if model._effect_columns > 1:
            places = match(sheet.items.to_series(), model._items)
            if (unknown := (places < 0) & (answers >= 0).any(axis=0)).any():
                raise DataError(
                    f"Item {listing(sheet.items[unknown])} was not in the fitted data, whose items "
                    f"are {listing(model._items)}."
                )
            given, answers = answers, np.full((len(answers), len(model._items)), -1, dtype=np.int8)
            answers[:, places[places >= 0]] = given[:, places >= 0]
        warn(notes)
        shares = self._memberships(answers, model._covariate_matrix(sheet.covariates))
        return pd.DataFrame(shares, sheet.subjects, self._clusters).reindex(form.ids(table))

    def answer_probabilities(self) -> pd.DataFrame:
        """The probability of each answer by cluster, and by item if there are item effects.

        Each is averaged over the covariates of the whole sample.
        """
        model, found = self.model, self._answer_probabilities
        table = np.zeros((found.shape[0] * found.shape[1], len(model.levels)))
        table[:, model._chosen] = found.reshape(len(table), -1)
        by_item = pd.MultiIndex.from_product([self._clusters, model._items])
        index = by_item if model._effect_columns > 1 else self._clusters
        return pd.DataFrame(table, index, pd.Index(model.levels, name="answer"))

    def covariate_means(
        self, columns: Sequence[str] | None = None, by: str | None = None
    ) -> pd.DataFrame:
        """The mean of some columns among the subjects of each cluster.

        Parameters
        ----------
        columns : list of str, optional
            Any columns of the table, in the model or not. By default, the model's covariates.
            A column of labels gives the share of each label.
        by : str, optional
            A column whose levels split each cluster, as in the paper's Table 14.
        """
        model = self.model
        subject, labels = model._form.subject, self.labels
        if columns is None and by is None:
            names = model._own_names + model._shared_names
            values = pd.DataFrame(model._x, labels.index, names)
            return values.groupby(labels).mean().reindex(self._clusters)
        names = [columns] if isinstance(columns, str) else list(columns or model._form.covariates)
        wanted = dict.fromkeys([*names, by] if by else names)
        rows = take_columns(model._source, wanted)[model._used]
        owner = match(model._rows[subject], model._subjects) if subject else np.arange(len(rows))
        parts = [_as_numbers(rows[name]) for name in names if name != by]
        if not parts:
            raise ArgumentError("Name at least one column to average, as in columns=['age'].")
        values = pd.concat(parts, axis=1).groupby(owner).mean()
        keys = [labels.reset_index(drop=True)] + ([rows[by].groupby(owner).first()] if by else [])
        return values.groupby(keys, observed=True).mean()

    def _profile(self) -> pd.DataFrame:
        model, labels = self.model, self._membership.argmax(axis=1)
        members = np.bincount(labels, minlength=model.clusters)
        certainty = np.bincount(labels, self._membership.max(axis=1), model.clusters)
        shares = self.answer_probabilities().groupby(level=0).mean()
        table = {"subjects": members, "proportion": self._typical().proportions.round(3)}
        table["certainty"] = (certainty / np.where(members, members, np.nan)).round(2)
        answers = shares.round(2).rename(columns=lambda level: f"P({level})")
        return pd.concat([pd.DataFrame(table, self._clusters), answers], axis=1)

    def _finding(self) -> list[str]:
        model, shares = self.model, self.answer_probabilities().groupby(level=0).mean()
        if model.clusters == 1:
            return [
                "With one cluster this is a proportional-odds regression.",
                f"The commonest answer is {shares.iloc[0].idxmax()}.",
                *self._covariate_sentences(),
            ]
        members = np.bincount(self._membership.argmax(axis=1), minlength=model.clusters)
        first, last = (model.levels[int(shares.iloc[r].argmax())] for r in (0, -1))
        sure = (self._membership.max(axis=1) >= 0.8).mean()
        return [
            f"The {len(model._subjects):,} subjects fall into {model.clusters} clusters, of "
            f"{listing(members, 30)} subjects.",
            f"Cluster 1 gives the highest answers (most often {first}) and cluster "
            f"{model.clusters} the lowest (most often {last}).",
            f"{sure:.0%} of the subjects are in their cluster with a probability of 0.8 or more.",
            *self._covariate_sentences(),
        ]

    def _covariate_sentences(self) -> list[str]:
        table, sentences = self.estimates(), []
        for name in self.model._own_names:
            rows = table.loc[[f"cluster[{r}]:{name}" for r in self._clusters]]
            parts = [
                f"{word} answers in cluster{'s' * int(clear.sum() > 1)} "
                + listing(self._clusters[clear.to_numpy()])
                for word, clear in (("higher", rows["lower"] > 0), ("lower", rows["upper"] < 0))
                if clear.any()
            ]
            if parts:
                sentences.append(f"{name} goes with {', and '.join(parts)}.")
            else:
                sentences.append(f"{name} has no clear effect in any cluster.")
        return sentences

    def _weak_clusters(self) -> dict[int, str]:
        """What is wrong with each cluster that is empty, tiny or a copy of another."""
        sizes, found = self._membership.sum(axis=0), dict[int, str]()
        if self.model.clusters == 1:
            return found
        parameters, x = self._typical(), self.model._x[:: 1 + len(self.model._x) // 2000]
        levels = (x @ parameters.slopes.T)[:, :, None] + parameters.effects
        for r, size in enumerate(sizes):
            twins = [s + 1 for s in range(r) if np.abs(levels[:, r] - levels[:, s]).max() < 0.05]
            if size < 0.5:
                found[r + 1] = "is empty"
            elif size < _TINY:
                found[r + 1] = f"is tiny (about {counted(round(size), 'subject')})"
            elif twins:
                found[r + 1] = f"duplicates cluster {twins[0]}"
            elif not (self._membership.argmax(axis=1) == r).any():
                found[r + 1] = "is no subject's most probable cluster"
        return found

    def _cluster_doubts(self) -> list[str]:
        return [
            f"Cluster {r} {fault}, so its estimates and standard errors are unreliable. "
            "Try fewer clusters."
            for r, fault in self._weak_clusters().items()
        ]

    def _highlights(self) -> dict[str, pd.DataFrame]:
        tables = {"Clusters, with the probability of each answer": self._profile()}
        if self.model._x.shape[1] and self.model.clusters > 1:
            tables["Covariate means by cluster"] = self.covariate_means()
        return tables

    def _tables(self) -> dict[str, pd.DataFrame]:
        return super()._tables() | {
            "membership": pd.concat([self.labels, self.membership], axis=1),
            "answer_probabilities": self.answer_probabilities(),
            **({"covariate_means": self.covariate_means()} if self.model._x.shape[1] else {}),
        }

    def _plots(self) -> Plots:
        from heterofit.ordinal import plots

        drawn: Plots = {"profiles": lambda: plots.profiles(self)}
        if self.model._x.shape[1]:
            drawn["effects"] = lambda: plots.effects({self._how(): self})
        if self.model.clusters > 1:
            drawn["certainty"] = lambda: plots.certainty({self._how(): self})
        return drawn


def _as_numbers(column: pd.Series) -> pd.Series | pd.DataFrame:
    """Labels become an indicator for each."""
    if not is_factor(column):
        return pd.Series(numbers(column), column.index, name=column.name)
    indicators = pd.get_dummies(column, prefix=column.name, prefix_sep=" = ", dtype=float)
    return indicators.mask(column.isna(), axis=0)
