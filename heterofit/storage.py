"""The saved-fit format: a zip of one JSON manifest and NumPy arrays, without pickle.

The manifest names no class or module. What each value becomes is decided by the annotations of
the result class that the loading engine supplies, so a file cannot make us run anything.
"""

import dataclasses
import io
import json
import math
import typing
import zipfile
import zlib
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

import heterofit
from heterofit.errors import FileError, LimitError
from heterofit.models import Model
from heterofit.results import Result
from heterofit.runtime.files import atomic_write

FORMAT = "heterofit fit"
VERSION = 1
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(LookupError, TypeError, ValueError, AttributeError),
)

R = TypeVar("R", bound=Result)


def save(result: Result, path: str | PathLike[str]) -> None:
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, True, 1) as z:
        writer = _Writer(z)
        manifest = {
            "format": FORMAT,
            "version": VERSION,
            "written_by": heterofit.__version__,
            "engine": result.engine,
            "kind": result.model.kind,
            "model": writer.value(result.model._arguments),
            "table": writer.table(result.model._table),
            "result": writer.fields(result, skip="model"),
        }
        z.writestr("manifest.json", json.dumps(manifest, indent=1, allow_nan=False))


def saved_engine(path: str | PathLike[str]) -> str:
    """Which engine wrote a file."""
    return _read(path, lambda manifest, _: str(manifest["engine"]))


def load(path: str | PathLike[str], engine: str, result_class: Callable[[Model], type[R]]) -> R:
    def build(manifest: dict[str, Any], reader: _Reader) -> R:
        if manifest["engine"] != engine:
            other = "frequentist" if manifest["engine"] == "frequentist" else "bayesmodels"
            raise FileError(f"{path} holds the other engine's fit. Open it with {other}.load.")
        model_class = heterofit._MODELS[manifest["kind"]]
        arguments, table = reader.value(manifest["model"]), reader.table(manifest["table"])
        model = model_class(data=table, **arguments)
        result = reader.instance(result_class(model), manifest["result"], model=model)
        result.estimates()  # parts that do not belong together fail here, not in the user's code
        return result

    return _read(path, build)


def _read(path: str | PathLike[str], build: Callable[[dict[str, Any], "_Reader"], Any]) -> Any:
    if not Path(path).is_file():
        raise FileError(f"There is no file {path}.")
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = json.loads(archive.read("manifest.json"))
            if manifest["format"] != FORMAT:
                raise ValueError("unknown format")
            if manifest["version"] > VERSION:
                raise FileError(
                    f"{path} was saved by a newer heterofit (format {manifest['version']}; this "
                    f"one reads up to {VERSION}). Upgrade heterofit to open it."
                )
            return build(manifest, _Reader(archive))
    except (FileError, LimitError):
        raise
    except _DAMAGE as error:
        raise FileError(f"{path} is damaged, or is not a saved heterofit fit: {error}") from None


class _Writer:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive

    def fields(self, instance: Any, skip: str = "") -> dict[str, Any]:
        names = [field.name for field in dataclasses.fields(instance) if field.name != skip]
        return {name.lstrip("_"): self.value(getattr(instance, name)) for name in names}

    def value(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            name = f"arrays/{len(self.archive.filelist)}.npy"
            with self.archive.open(name, "w", force_zip64=True) as member:
                np.save(member, value, allow_pickle=False)
            return {"array": name}
        if dataclasses.is_dataclass(value):
            return {"fields": self.fields(value)}
        if isinstance(value, dict):
            return {"mapping": {key: self.value(item) for key, item in value.items()}}
        if isinstance(value, list | tuple):
            return [self.value(item) for item in value]
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        return value if isinstance(value, str | int | float | None) else str(value)

    def table(self, frame: pd.DataFrame) -> dict[str, Any]:
        index = frame.index
        return {
            "index": [self._column(index.get_level_values(k)) for k in range(index.nlevels)],
            "columns": [self._column(frame[name]) for name in frame],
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
        return entry | {"codes": self.value(np.asarray(codes)), "levels": self.value(list(levels))}


class _Reader:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive

    def instance(self, cls: Any, fields: dict[str, Any], **given: Any) -> Any:
        hints = typing.get_type_hints(cls)
        for field in dataclasses.fields(cls):
            if field.name.lstrip("_") in fields and field.name not in given:
                given[field.name] = self.value(fields[field.name.lstrip("_")], hints[field.name])
        return cls(**given)

    def value(self, entry: Any, hint: Any = Any) -> Any:
        if isinstance(entry, list):
            items = [self.value(item, hint) for item in entry]
            return tuple(items) if typing.get_origin(hint) is tuple else items
        if not isinstance(entry, dict):
            return entry
        ((tag, content),) = entry.items()
        if tag == "array":
            return self._array(content)
        if tag == "fields":
            return self.instance(_dataclass_in(hint), content)
        if tag == "mapping":
            return {key: self.value(item, hint) for key, item in content.items()}
        return float(content)

    def _array(self, name: str) -> Any:
        try:
            return np.load(io.BytesIO(self.archive.read(name)), allow_pickle=False)
        except MemoryError:
            raise ValueError(f"{name} claims an impossible size") from None

    def table(self, entry: dict[str, Any]) -> pd.DataFrame:
        levels = [pd.Index(self._column(level), name=level["name"]) for level in entry["index"]]
        index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
        columns = {column["name"]: self._column(column) for column in entry["columns"]}
        return pd.DataFrame(columns, index=index)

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


def _dataclass_in(hint: Any) -> Any:
    """The dataclass that an annotation such as ``tuple[Fit, ...] | None`` mentions."""
    if dataclasses.is_dataclass(hint):
        return hint
    return next(filter(None, map(_dataclass_in, typing.get_args(hint))), None)
