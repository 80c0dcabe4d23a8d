"""Plain values, arrays and tables as JSON and NumPy members of a zip file."""

import io
import math
import zipfile
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from heterofit.numerics.splines import Spline
from heterofit.tables.codebook import Codebook

Stored: TypeAlias = dict[str, Any]
"""Numbers, text, arrays, lists and further dicts, under their names in the file."""


class Fields(dict[str, Any]):
    """Stored values whose names the format fixes. A plain dict's may be the user's."""


class Writer:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive

    def values(self, stored: Stored) -> dict[str, Any]:
        return {name: self.value(item) for name, item in stored.items()}

    def value(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            name = f"arrays/{len(self.archive.filelist)}.npy"
            with self.archive.open(name, "w", force_zip64=True) as member:
                np.save(member, value, allow_pickle=False)
            return {"array": name}
        if isinstance(value, dict):
            return {"fields" if isinstance(value, Fields) else "mapping": self.values(value)}
        if isinstance(value, list | tuple):
            return [self.value(item) for item in value]
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        return value if isinstance(value, str | int | float | None) else str(value)

    def table(self, frame: pd.DataFrame) -> dict[str, Any]:
        index, book = frame.index, Codebook.of(frame)
        labels = {"column_labels": book.column_labels, "value_labels": book.value_labels}
        labels["limits"] = book.limits
        return {
            "index": [self._column(index.get_level_values(k)) for k in range(index.nlevels)],
            "columns": [self._column(frame[name]) for name in frame],
            **{key: self.value(entries) for key, entries in labels.items() if entries},
        }

    def _column(self, column: Any) -> dict[str, Any]:
        entry = {"name": self.value(column.name), "dtype": str(column.dtype)}
        if isinstance(column.dtype, np.dtype) and column.dtype != object:
            return entry | {"values": self.value(column.to_numpy())}
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, levels = column.array.codes, column.array.categories
            entry["ordered"] = bool(column.array.ordered)
        else:
            codes, levels = pd.factorize(column)
            if entry["dtype"] == "object" and levels.inferred_type == "string":
                entry["dtype"] = "str"  # as pandas 3 would have it
        return entry | {"codes": self.value(np.asarray(codes)), "levels": self.value(list(levels))}


class Reader:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive

    def values(self, entries: dict[str, Any]) -> Stored:
        return {name: self.value(entry) for name, entry in entries.items()}

    def value(self, entry: Any) -> Any:
        if isinstance(entry, list):
            return [self.value(item) for item in entry]
        if not isinstance(entry, dict):
            return entry
        ((tag, content),) = entry.items()
        if tag == "array":
            return self._array(content)
        return self.values(content) if tag in ("fields", "mapping") else float(content)

    def _array(self, name: str) -> Any:
        try:
            return np.load(io.BytesIO(self.archive.read(name)), allow_pickle=False)
        except MemoryError:
            raise ValueError(f"{name} claims an impossible size") from None

    def table(self, entry: dict[str, Any]) -> pd.DataFrame:
        levels = [pd.Index(self._column(level), name=level["name"]) for level in entry["index"]]
        index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
        columns = {column["name"]: self._column(column) for column in entry["columns"]}
        book = Codebook(
            column_labels=self.value(entry.get("column_labels")) or {},
            value_labels=self.value(entry.get("value_labels")) or {},
            limits=self.value(entry.get("limits")) or {},
        )
        return book.attach(pd.DataFrame(columns, index=index))

    def _column(self, entry: dict[str, Any]) -> Any:
        if "values" in entry:
            return self.value(entry["values"])
        codes, levels = self.value(entry["codes"]), self.value(entry["levels"])
        if entry["dtype"] == "category":
            return pd.Categorical.from_codes(codes, levels, entry["ordered"])
        values = np.array([*levels, None], dtype=object)[codes]
        if entry["dtype"] in ("object", "str"):
            return values
        try:
            return pd.array(values, dtype=entry["dtype"])
        except (TypeError, ValueError, ImportError):  # a type from a library that is absent here
            return values


def write_spline(spline: Spline | None) -> Fields | None:
    if spline is None:
        return None
    return Fields(
        kind=spline.kind,
        degree=spline.degree,
        shape=spline.shape,
        lower=spline.lower,
        upper=spline.upper,
        unit_knots=spline.unit_knots,
    )


def read_spline(stored: Stored | None) -> Spline | None:
    if stored is None:
        return None
    ends, knots = (stored["lower"], stored["upper"]), tuple(stored["unit_knots"])
    return Spline(stored["kind"], stored["degree"], stored["shape"], *ends, knots)
