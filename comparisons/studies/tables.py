"""A study's records as tables.

In these a condition is its number, so that no name of a user's can meet one of ours. ``public``
spells the conditions out.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comparisons.studies import measures, store
from comparisons.studies.conditions import Where, chosen, values_of
from comparisons.studies.measures import FURTHER, MEASURES, Measure
from comparisons.studies.outcomes import SD_TERM
from comparisons.studies.store import Description, Record
from heterofit.errors import ArgumentError, check_choice, counted

KEYS = ["condition", "method"]
_OF_RUNS = ["replicate", "seed", "status", "error"]
_NUMBERS = ["truth", "estimate", "se", "lower", "upper", "rank"]
_COUNTS = ["replicates", "failed", "unconverged", "used", "missing"]
Z = 1.959963984540054


@dataclass(frozen=True, eq=False)
class StudyTables:
    settings: Description
    records: list[Record]
    rsimsum: bool = False
    """Whether the measures follow that package where ours differ."""

    @classmethod
    def read(cls, folder: Path) -> "StudyTables":
        store.read_settings(folder)  # a newer format is told before its lines seem damaged
        records = store.read_records(folder)  # and the settings after, as a study may be growing
        unsorted = cls(store.read_settings(folder), records)
        methods = unsorted.settings["methods"]

        def order(record: Record) -> tuple[int, int, int]:
            return unsorted.place(record), methods.index(record["method"]), record["replicate"]

        return cls(unsorted.settings, sorted(records, key=order))

    @property
    def names(self) -> list[str]:
        return list(self.settings["conditions"][0])

    @property
    def members(self) -> tuple[int, str] | None:
        """In the study of a fit, what ``size`` is a multiple of: a count and its noun."""
        count, noun = map(self.settings["settings"].get, ("members", "noun"))
        if "size" in self.names and isinstance(count, int) and isinstance(noun, str):
            return count, noun
        return None

    @cached_property
    def conditions(self) -> pd.DataFrame:
        return pd.DataFrame(self.settings["conditions"], range(len(self.settings["conditions"])))

    @cached_property
    def _places(self) -> dict[frozenset[Any], int]:
        return {frozenset(c.items()): k for k, c in enumerate(self.settings["conditions"])}

    def place(self, record: Record) -> int:
        return self._places[frozenset(record["condition"].items())]

    def public(self, table: pd.DataFrame) -> pd.DataFrame:
        """With a column for each of the conditions' names. One of ours that clashes gains a _."""
        spelt = self.conditions.iloc[table["condition"]].reset_index(drop=True)
        ours = table.drop(columns="condition").reset_index(drop=True)
        return spelt.join(ours.rename(columns={name: f"{name}_" for name in self.names}))

    def among(self, where: Where | None) -> "StudyTables":
        """Those of some conditions, and perhaps of some values of ``method`` and ``term``."""
        if not where:
            return self
        of_conditions = {name: v for name, v in where.items() if name not in ("method", "term")}
        kept = {frozenset(c.items()) for c in chosen(self.settings["conditions"], of_conditions)}
        methods = values_of(where.get("method", self.settings["methods"]))
        for method in methods:
            check_choice("method", method, self.settings["methods"])
        records = [r for r in self.records if r["method"] in methods]
        records = [r for r in records if frozenset(r["condition"].items()) in kept]
        if "term" in where:
            records = self._with_terms(records, values_of(where["term"]))
        if not records:
            raise ArgumentError(f"Nothing has been run for {dict(where)}.")
        return replace(self, records=records)

    def _with_terms(self, records: list[Record], wanted: list[Any]) -> list[Record]:
        """A family, such as ``unit_sd``, stands for its members."""
        known = dict.fromkeys(term for record in self.records for term in record.get("terms", {}))
        for term in wanted:
            check_choice("term", term, dict.fromkeys([*known, *map(_family, known)]))
        kept = [term for term in known if term in wanted or _family(term) in wanted]
        return [
            {**r, "values": {}, "terms": {t: v for t, v in r.get("terms", {}).items() if t in kept}}
            for r in records
        ]

    @cached_property
    def runs(self) -> pd.DataFrame:
        rows = [
            [self.place(r), r["method"], *(r.get(name, "") for name in _OF_RUNS)]
            for r in self.records
        ]
        return pd.DataFrame(rows, columns=[*KEYS, *_OF_RUNS])

    @cached_property
    def values(self) -> pd.DataFrame:
        """The other numbers of each run."""
        values = pd.DataFrame([r.get("values", {}) for r in self.records], self.runs.index)
        taken = [*self.names, "method", *_OF_RUNS]
        return values.astype(float).rename(columns={name: f"{name}_value" for name in taken})

    @property
    def failures(self) -> pd.DataFrame:
        return self.runs[self.runs["status"] != "ok"]

    @property
    def troubles(self) -> list[str]:
        """A sentence, if any run failed or did not converge."""
        fates = {"failed": "failed (left out)", "unconverged": "did not converge (kept)"}
        counts = Counter[str](record["status"] for record in self.records)
        parts = [f"{counts[status]:,} {fate}" for status, fate in fates.items() if counts[status]]
        return [f"Of {counted(len(self.records), 'run')}, {' and '.join(parts)}."] if parts else []

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """One that has only an error gets Wald's interval, by Student's t if it has a ``df``."""
        from scipy.special import stdtrit

        columns, rows = [*_NUMBERS, "p_value", "df"], []
        for record in self.records:
            heading = self.place(record), record["method"], record["replicate"]
            for term, found in record.get("terms", {}).items():
                rows.append([*heading, term, *(float(found.get(name, "nan")) for name in columns)])
        table = pd.DataFrame(rows, columns=[*KEYS, "replicate", "term", *columns])
        table = table.astype({"term": str} | dict.fromkeys(columns, float))
        reach = table["se"] * stdtrit(table.pop("df"), 1 - measures.ALPHA / 2).fillna(Z)
        bare = table["lower"].isna() & table["upper"].isna()
        table.loc[bare, "lower"] = table["estimate"] - reach
        table.loc[bare, "upper"] = table["estimate"] + reach
        return table

    @cached_property
    def pooled_estimates(self) -> pd.DataFrame:
        terms = self.estimates["term"]
        families = terms.map(_family).astype(str)
        pooled = families.isin(self.settings["pooled"])
        return self.estimates.assign(term=families.where(pooled, terms))

    @cached_property
    def findings(self) -> pd.DataFrame:
        """Of the runs that have them on record."""
        tallies: dict[tuple[int, str], Counter[str]] = {}
        runs: Counter[tuple[int, str]] = Counter()
        for record in (record for record in self.records if "findings" in record):
            runs[heading := (self.place(record), record["method"])] += 1
            tallies.setdefault(heading, Counter()).update(record["findings"])
        rows = [
            (*heading, code, count, count / runs[heading])
            for heading, tally in tallies.items()
            for code, count in tally.most_common()
        ]
        table = pd.DataFrame(rows, columns=[*KEYS, "code", "count", "share"])
        errors = [(p * (1 - p) / runs[place, method]) ** 0.5 for place, method, *_, p in rows]
        return table.assign(mcse=errors)

    @cached_property
    def unestimated(self) -> dict[str, str]:
        """True values that were not used though they seem meant to be, with any like name."""
        missed: dict[str, str] = {}
        for record in self.records:
            for term, like in record.get("unestimated", {}).items():
                missed[term] = missed.get(term) or like
        estimated = {term for record in self.records for term in record.get("terms", {})}
        return {term: like for term, like in missed.items() if like or term not in estimated}

    def measured(self) -> Iterator[tuple[Any, pd.DataFrame, list[tuple[str, Measure]]]]:
        """For each condition and method: its runs, and its measures with their terms."""
        estimates = dict(list(self.pooled_estimates.groupby(KEYS, sort=False)))
        values = {name: column.to_numpy() for name, column in self.values.items()}
        given = pd.DataFrame([dict.fromkeys(r.get("values", {}), 1) for r in self.records])
        for heading, runs in self.runs.groupby(KEYS, sort=False):
            own = zip(values.items(), given.loc[runs.index].notna().any(), strict=True)
            found = [("", measures.averaged(name, v[runs.index])) for (name, v), has in own if has]
            if heading in estimates:
                for term, rows in estimates[heading].groupby("term", sort=False):
                    found += [
                        (term, measure)
                        for measure in measures.of_terms(rows, self.rsimsum)
                        if measure.name not in FURTHER or measure.name not in values
                    ]
            yield heading, runs, found

    @cached_property
    def everything(self) -> pd.DataFrame:
        """Every measure that applies."""
        rows = []
        for heading, runs, found in self.measured():
            failed, unconverged = ((runs["status"] == s).sum() for s in ("failed", "unconverged"))
            for term, measure in found or [("", measures.averaged("none", np.empty(0)))]:
                used = int((~np.isnan(measure.parts)).sum())
                missing = len(runs) - failed - used + measure.missing if found else 0
                counts = len(runs), failed, unconverged, used, missing
                rows.append((*heading, term, *measure[:3], *counts))
        table = pd.DataFrame(rows, columns=[*KEYS, "term", "measure", "value", "mcse", *_COUNTS])
        if self.settings["published"] is None:
            return table
        return measures.beside_published(table, self.published_for(table))

    def published_for(self, table: pd.DataFrame) -> pd.DataFrame:
        """The published row that belongs to each of a table's."""
        published: Any = self.settings["published"]
        keys = [*self.names, "method", "term", "measure"]
        theirs = pd.DataFrame(**published).astype(dict.fromkeys(keys, str))
        ours = self.public(table[[*KEYS, "term", "measure"]]).astype(str)
        return ours.merge(theirs, "left", keys).set_axis(table.index)

    @property
    def summary(self) -> pd.DataFrame:
        table, wanted = self.everything, self.settings["measures"] or MEASURES
        unasked = table["measure"].isin(FURTHER) & ~table["measure"].isin(wanted)
        return table[~unasked | (table["term"] == "")]

    def require_results(self) -> None:
        if (self.everything["measure"] == "none").all():
            errors = [f" The first error: {error}" for error in self.runs["error"] if error]
            raise ArgumentError(f"No run has given a measure.{''.join(errors[:1])}")

    def of_measures(self, asked: str | Sequence[str]) -> pd.DataFrame:
        """Within each condition and method, in the order asked for."""
        table, names = self.everything, values_of(asked)
        self.require_results()
        for name in names or [""]:
            check_choice("A measure", name, table["measure"].unique().tolist())
        table = table[table["measure"].isin(names)]
        runs = table.groupby(KEYS, sort=False).ngroup()
        return table.iloc[np.lexsort([table["measure"].map(names.index), runs])]

    def shown(self, asked: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The rows of some measures, or of the study's own choice, without points of SD curves."""
        table = self.everything
        if asked is None:
            own = (table["term"] == "") & ~table["measure"].isin(
                set(MEASURES) - {*measures.OF_TERMS}
            )
            table = table[own | table["measure"].isin(self.settings["measures"] or MEASURES)]
        else:
            table = self.of_measures(asked)
        curve = table["term"].astype(str).str.fullmatch(SD_TERM.pattern).astype(bool)
        few = table["term"][curve].nunique() <= 5 or curve.all()
        return table if few else table[~curve]

    def difference(self, first: str, second: str, shown: pd.DataFrame) -> pd.DataFrame:
        """The first method's measures less the second's, on the data sets where both gave one."""
        finished = self.runs[self.runs["status"] != "failed"]
        ran = (finished[finished["method"] == method] for method in (first, second))
        both = set.intersection(*({*zip(r["condition"], r["replicate"], strict=True)} for r in ran))
        paired = [r for r in self.records if (self.place(r), r["replicate"]) in both]
        parts: dict[tuple[Any, ...], pd.Series] = {}
        for method in (first, second):
            own = replace(self, records=[r for r in paired if r["method"] == method])
            for (place, _), runs, found in own.measured():
                numbers = own.pooled_estimates.query("condition == @place").groupby("term")
                index = {term: rows["replicate"].unique() for term, rows in numbers}
                for term, measure in found:
                    by_replicate = pd.Series(measure.parts, index.get(term, runs["replicate"]))
                    parts[method, place, term, measure.name] = by_replicate
        rows, tested = [], shown[shown["measure"] != "rank_p"]
        wanted = set(zip(tested["condition"], tested["term"], tested["measure"], strict=True))
        for (method, *key), ours in parts.items():
            if method == first and tuple(key) in wanted and (second, *key) in parts:
                gaps = (ours - parts[second, *key]).dropna().to_numpy()
                rows.append((*key, *measures.mean(gaps), len(gaps)))
        table = pd.DataFrame(
            rows, columns=["condition", "term", "measure", "value", "mcse", "used"]
        )
        reach = Z * table["mcse"]
        return table.assign(lower=table["value"] - reach, upper=table["value"] + reach)


def _family(term: str) -> str:
    return term.partition("[")[0]
