"""What a study's folder holds, as tables and plots."""

from dataclasses import dataclass
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from comparisons.studies import measures, store
from comparisons.studies.outcomes import SD_TERM
from comparisons.studies.store import Description, Record
from heterofit.errors import counted
from heterofit.models import Face
from heterofit.reporting.report import Plots, draw
from heterofit.reporting.text import Readable, document, number, paragraph, table_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NUMBERS = ["truth", "estimate", "se", "lower", "upper", "rank"]
FAR = 3.0
"""A figure further than this many Monte Carlo errors from the published one is marked."""


@dataclass(frozen=True, eq=False)
class StudyTables:
    settings: Description
    records: list[Record]

    @property
    def names(self) -> list[str]:
        return list(self.settings["conditions"][0])

    def _heading(self, record: Record) -> list[Any]:
        return [*(record["condition"][name] for name in self.names), record["method"]]

    @property
    def replicates(self) -> pd.DataFrame:
        own = ["replicate", "seed", "status", "error"]
        rows = [[*self._heading(r), *(r.get(name, "") for name in own)] for r in self.records]
        values = pd.DataFrame([r.get("values", {}) for r in self.records]).astype(float)
        table = pd.DataFrame(rows, columns=[*self.names, "method", *own])
        return table.join(values.rename(columns={name: f"{name}_value" for name in table}))

    @property
    def estimates(self) -> pd.DataFrame:
        rows = []
        for record in self.records:
            for term, found in record.get("terms", {}).items():
                numbers = (float(found.get(name, "nan")) for name in _NUMBERS)
                rows.append([*self._heading(record), record["replicate"], term, *numbers])
        return pd.DataFrame(rows, columns=[*self.names, "method", "replicate", "term", *_NUMBERS])

    @property
    def failures(self) -> pd.DataFrame:
        columns = [*self.names, "method", "replicate", "seed", "status", "error"]
        return self.replicates.query("status != 'ok'")[columns].reset_index(drop=True)

    @cached_property
    def pooled_estimates(self) -> pd.DataFrame:
        table = self.estimates
        families = table["term"].astype(str).str.replace(r"\[.*", "", regex=True)
        pooled = families.isin(self.settings["pooled"])
        return table.assign(term=families.where(pooled, table["term"]))

    @cached_property
    def summary(self) -> pd.DataFrame:
        keys, rows = [*self.names, "method"], []
        estimates = dict(list(self.pooled_estimates.groupby(keys, sort=False)))
        for heading, runs in self.replicates.groupby(keys, sort=False):
            counts = len(runs), *((runs["status"] == s).sum() for s in ("failed", "unconverged"))
            found: list[tuple[Any, ...]] = []
            for name in runs.columns[len(keys) + 4 :]:
                if len(values := runs[name].dropna().to_numpy()):
                    found.append(("", name, *measures.mean(values)))
            if heading in estimates:
                for term, part in estimates[heading].groupby("term", sort=False):
                    found += [(term, *measure) for measure in measures.of_terms(part)]
            rows += [(*heading, *row, *counts) for row in found or [("", "none", np.nan, np.nan)]]
        columns = [*keys, "term", "measure", "value", "mcse", "replicates", "failed", "unconverged"]
        summary = pd.DataFrame(rows, columns=columns)
        if self.settings["published"] is None:
            return summary
        published = pd.DataFrame(**self.settings["published"])
        return measures.beside_published(summary, published, [*keys, "term", "measure"])

    @property
    def shown(self) -> pd.DataFrame:
        """The summary's rows for the study's chosen measures, without points of SD curves."""
        table, wanted = self.summary, self.settings["measures"]
        own = ~table["measure"].isin(measures.MEASURES)
        chosen = table[own | table["measure"].isin(wanted or measures.MEASURES)]
        curve = chosen["term"].str.fullmatch(SD_TERM.pattern)
        return chosen if chosen["term"][curve].nunique() <= 5 else chosen[~curve]


def plots(inference: StudyTables) -> Plots:
    from comparisons.studies import plots as draw

    shown, names, estimates = inference.shown, inference.names, inference.pooled_estimates
    drawn: Plots = {
        name: partial(draw.measure, shown[shown["measure"] == name], names)
        for name in measures.MEASURES
        if name != "rank_p" and name in set(shown["measure"])
    }
    curve = estimates["term"].astype(str).str.fullmatch(SD_TERM.pattern).astype(bool)
    if "coverage" in drawn:
        listed = estimates[estimates["term"].isin(shown["term"])]
        drawn["zip"] = partial(draw.zips, listed, names)
    if "mean_rank" in drawn:
        drawn["ranks"] = partial(draw.ranks, estimates.dropna(subset="rank"), names)
    if curve.any():
        drawn["sd_curves"] = partial(draw.sd_curves, estimates[curve], names)
    return drawn


def text(inference: StudyTables) -> str:
    shown, keys = inference.shown, [*inference.names, "method"]
    cells = [
        f"{number(v)} ({e:.1g})" if e == e else number(v)
        for v, e in zip(shown["value"], shown["mcse"], strict=True)
    ]
    legend = "Each figure has its Monte Carlo error in brackets."
    if "published" in shown:
        marks = np.where(shown["z"].abs() > FAR, "*", "")
        cells = [
            f"{c} [{p:g}]{m}" if p == p else c
            for c, p, m in zip(cells, shown["published"], marks, strict=True)
        ]
        legend += f" [The published figure] has a * if it is over {FAR:g} errors away."
    blocks = []
    keys = [name for name in keys if shown[name].nunique() > 1 or name == "method"]
    fixed = ", ".join(f"{k}={v}" for k in inference.names if k not in keys for v in shown[k][:1])
    for by_term, part in shown.assign(cell=cells).groupby(shown["term"] != "", sort=True):
        part = part.assign(**{"runs": part["replicates"], "unconv.": part["unconverged"]})
        term = ["term"] if by_term else []
        index = [*keys, *term, "runs", "failed", "unconv."]
        wide = part.pivot_table("cell", index, "measure", "first", "", sort=False)
        blocks.append(wide.rename_axis(columns=None).reset_index().to_string(index=False))
    title = f"Study {inference.settings['name']}, seed {inference.settings['seed']}. {legend}"
    if len(failures := inference.failures):
        listed = table_text(failures.assign(error=failures["error"].str[:80]), 10)
        blocks.append(f"{counted(len(failures), 'run')} failed or did not converge:\n{listed}")
    return document(paragraph([title]), fixed, *blocks)


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults(Readable, Face):
    """The results of a study, in an order that does not depend on how it was run."""

    inference: StudyTables

    @property
    def replicates(self) -> pd.DataFrame:
        """A row for each method on each data set: its seed, status, error and other values."""
        return self.inference.replicates

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each term of each of those: the truth, the estimate and its interval."""
        return self.inference.estimates

    @property
    def failures(self) -> pd.DataFrame:
        """The replicates that failed or did not converge, with the seeds that replay them."""
        return self.inference.failures

    def summary(self) -> pd.DataFrame:
        """A row for each condition, method, term and measure, with its Monte Carlo error.

        Unconverged replicates are in the measures; failed ones cannot be. Both are counted.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> results.summary().query("measure == 'rmse'")["value"].round(1).tolist()
        [0.2, 0.2]
        """
        return self.inference.summary.copy()

    def plot(self, kind: str | None = None) -> "Figure":
        """Plot a measure by its name, or ``"zip"``, ``"ranks"`` or ``"sd_curves"``.

        Parameters
        ----------
        kind : str, optional

        Returns
        -------
        Figure

        Examples
        --------
        >>> results.plot("bias").savefig("bias.png")
        """
        return draw(plots(self.inference), kind)

    def _text(self) -> str:
        return text(self.inference)


def load_study(folder: str | PathLike[str]) -> StudyResults:
    """Read what a run has written to a folder so far.

    Parameters
    ----------
    folder : str or path

    Returns
    -------
    StudyResults

    Examples
    --------
    >>> len(comparisons.load_study("means").replicates)
    40
    """
    settings = store.read_settings(Path(folder))
    places = {store.key(c, 0, "")[0]: k for k, c in enumerate(settings["conditions"])}

    def order(record: Record) -> tuple[int, int, int]:
        condition = places[store.key(record["condition"], 0, "")[0]]
        return condition, settings["methods"].index(record["method"]), record["replicate"]

    return StudyResults(StudyTables(settings, sorted(store.read_records(Path(folder)), key=order)))
