"""Find the part of a package that serves a model: ``variance``, ``growth`` or ``ordinal``."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

from heterofit.errors import ArgumentError, listing, suggestion
from heterofit.models import Model


def part(package: str, model: Any, module: str) -> ModuleType:
    """Import on first use, so that one method never pays for loading the others."""
    if not isinstance(model, Model):
        raise ArgumentError(
            "Expected a VarianceClusters, GrowthCurve or OrdinalMixture model, "
            f"not {type(model).__name__}."
        )
    return importlib.import_module(f"{package}.{model.kind}.{module}")


def check_options(function: Callable[..., Any], options: Mapping[str, Any], model: Model) -> None:
    """Name an option that this model's function does not take."""
    parameters = inspect.signature(function).parameters.values()
    known = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    for name in options:
        if name not in known:
            raise ArgumentError(
                f"{name!r} is not an option for {type(model).__name__}.{suggestion(name, known)} "
                f"Its options are {listing(known, 20) or 'none'}."
            )
