"""The manifest of a saved fit, and the errors for files that cannot be opened."""

import json
import zipfile
import zlib
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, TypeVar

import pandas as pd

from heterofit.errors import FileError, LimitError, check_choice
from heterofit.growth.model import GrowthCurve
from heterofit.models import Model
from heterofit.ordinal.model import OrdinalMixture
from heterofit.runtime.files import atomic_write
from heterofit.storage.codec import Reader, Stored, Writer
from heterofit.variance.model import VarianceClusters
from heterofit.version import __version__

FORMAT = "heterofit fit"
VERSION = 1
_MODELS: dict[str, Callable[..., Model]] = {
    model.kind: model for model in (VarianceClusters, GrowthCurve, OrdinalMixture)
}
_IMPLIED: dict[str, dict[str, object]] = {
    "variance": {
        **dict.fromkeys(["scale", "replicates_only", "exclude", "exclude_rows"]),
        **dict.fromkeys(["relative", "errors", "limits"]),
        "resolution": 0,  # so that a unit of equal values stays out of a fit that left it out
    }
}
"""What a file means by an argument that it lacks."""
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(LookupError, TypeError, ValueError, AttributeError),
)


class Loaded(Protocol):
    def estimates(self) -> pd.DataFrame: ...


R = TypeVar("R", bound=Loaded)
T = TypeVar("T")


def save(path: str | PathLike[str], engine: str, model: Model, result: Stored) -> None:
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, True, 1) as z:
        writer, implied = Writer(z), _IMPLIED.get(model.kind, {}).items()
        arguments = dict(item for item in model.recipe.arguments.items() if item not in implied)
        manifest = {
            "format": FORMAT,
            "version": VERSION,
            "written_by": __version__,
            "engine": engine,
            "kind": model.kind,
            "model": writer.value(arguments),
            "table": writer.table(model.data.mask.table),
            "result": writer.values(result),
        }
        z.writestr("manifest.json", json.dumps(manifest, indent=1, allow_nan=False))


def saved_engine(path: str | PathLike[str]) -> str:
    """Which engine wrote a file."""
    return _read(path, lambda manifest, _: str(manifest["engine"]))


def load(
    path: str | PathLike[str], engine: str, kind: str | None, restore: Callable[[Model, Stored], R]
) -> R:
    """Make the model again, and have the engine restore its result."""
    if kind is not None:
        check_choice("kind", kind, _MODELS)

    def build(manifest: dict[str, Any], reader: Reader) -> R:
        if manifest["engine"] != engine:
            other = "frequentist" if manifest["engine"] == "frequentist" else "bayesmodels"
            raise FileError(f"{path} holds the other engine's fit. Open it with {other}.load.")
        make = _MODELS[manifest["kind"]]
        if kind not in (None, manifest["kind"]):
            raise FileError(f"{path} holds a fit of kind {manifest['kind']!r}, not {kind!r}.")
        arguments = _IMPLIED.get(manifest["kind"], {}) | reader.value(manifest["model"])
        model = make(data=reader.table(manifest["table"]), **arguments)
        result = restore(model, reader.values(manifest["result"]))
        result.estimates()  # parts that do not belong together fail here, not in the user's code
        return result

    return _read(path, build)


def _read(path: str | PathLike[str], build: Callable[[dict[str, Any], Reader], T]) -> T:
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
            return build(manifest, Reader(archive))
    except (FileError, LimitError):
        raise
    except _DAMAGE as error:
        raise FileError(f"{path} is damaged, or is not a saved heterofit fit: {error}") from None
