"""The tables that follow from a study's records."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from comparisons.studies import measures
from comparisons.studies.outcomes import SD_TERM
from comparisons.studies.records import Description, Record

_NUMBERS = ["truth", "estimate", "se", "lower", "upper", "rank"]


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
