"""Priors as values that can be printed, overridden and saved.

For power-scaling, gamma, lognormal and Dirichlet densities are those of the logarithm. Doubling one
then doubles its shape, precision or concentration. On its plain scale a sparse Dirichlet would turn
improper.
"""

import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmodels.draws import Draws
from heterofit.errors import ArgumentError, check_positive, listing, suggestion
from heterofit.numerics.arrays import Array
from heterofit.reporting.text import Readable, number

Overrides = Mapping[str, Any] | None


@dataclass(frozen=True)
class Prior:
    family: str
    parameters: dict[str, float]
    about: str
    overridden: bool = False

    def __getitem__(self, name: str) -> float:
        return self.parameters[name]

    def __str__(self) -> str:
        values = ", ".join(f"{name}={number(value)}" for name, value in self.parameters.items())
        return f"{self.family}({values})" if values else self.family


def prior(family: str, about: str, **parameters: float) -> Prior:
    return Prior(family, {name: float(value) for name, value in parameters.items()}, about)


class Priors(Readable, Mapping[str, Prior]):
    """A model's priors by name, in the units of the data."""

    def __init__(self, entries: Mapping[str, Prior]) -> None:
        self._entries = dict(entries)

    def __getitem__(self, name: str) -> Prior:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def table(self) -> pd.DataFrame:
        """One row for each prior."""
        rows = {
            name: {"prior": str(p), "about": "set by the user" if p.overridden else p.about}
            for name, p in self.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")

    def _text(self) -> str:
        table = self.table.reset_index()
        widths = [table[column].str.len().max() for column in table]
        rows = table.itertuples(index=False)
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def prior_inputs(priors: Mapping[str, Prior]) -> dict[str, Array]:
    """Each parameter as an input of a graph, with a name such as ``gap_mean``."""
    return {
        f"{name}_{key}": np.array(value)
        for name, entry in priors.items()
        for key, value in entry.parameters.items()
    }


def overridden(priors: Priors) -> dict[str, dict[str, float]]:
    """What the user set, as ``fit`` takes it."""
    return {name: entry.parameters for name, entry in priors.items() if entry.overridden}


def with_overrides(defaults: dict[str, Prior], overrides: Overrides) -> Priors:
    """Change the parameters that the user names. The families stay; ``build`` can go further."""
    if overrides is not None and not isinstance(overrides, Mapping):
        raise ArgumentError("priors must be a dict, such as {'Intercept': {'mu': 0, 'sigma': 1}}.")
    entries = dict(defaults)
    for name, changes in (overrides or {}).items():
        if name not in entries:
            raise ArgumentError(
                f"There is no prior named {name!r}.{suggestion(name, entries)} "
                f"The names are {listing(entries, 30)}."
            )
        entry = entries[name]
        if isinstance(changes, Prior) and changes.family == entry.family:
            entries[name] = changes
            continue
        if not isinstance(changes, Mapping) or not set(changes) <= set(entry.parameters):
            raise ArgumentError(
                f"The prior of {name} is {entry}. Override it with a dict that has any of the "
                f"keys {listing(entry.parameters)}, not with {changes!r}."
            )
        for key, value in changes.items():
            if key != "mu":
                check_positive(f"{key} in the prior of {name}", value)
            elif not isinstance(value, numbers.Real) or not math.isfinite(value):
                raise ArgumentError(f"mu in the prior of {name} must be a number, not {value!r}.")
        parameters = entry.parameters | {key: float(value) for key, value in changes.items()}
        entries[name] = replace(entry, parameters=parameters, overridden=True)
    return Priors(entries)


def safe_log(values: Array) -> Array:
    return np.log(np.maximum(values, 1e-300))


def _normal(prior: Prior, x: Array) -> Array:
    return -(((x - prior.parameters.get("mu", 0.0)) / prior["sigma"]) ** 2) / 2


def _lognormal(prior: Prior, x: Array) -> Array:
    return _normal(prior, safe_log(x / prior.parameters.get("median", 1.0)))


def _gamma(prior: Prior, x: Array) -> Array:
    shape = prior.parameters.get("shape") or prior["concentration"]
    return shape * (safe_log(x) - x / prior.parameters.get("mean", 1.0))


def _student(prior: Prior, x: Array) -> Array:
    return -(prior["nu"] + 1) / 2 * np.log1p((x / prior["sigma"]) ** 2 / prior["nu"])


def _lkj(prior: Prior, x: Array) -> Array:
    """Of partial correlations that are mapped to the unit interval."""
    return (prior["eta"] - 1) * safe_log(4 * x * (1 - x))


_KERNELS: dict[str, Callable[[Prior, Array], Array]] = {
    **dict.fromkeys(("Normal", "HalfNormal", "ZeroSumNormal"), _normal),
    "LogNormal": _lognormal,
    "Gamma": _gamma,
    "StudentT": _student,
    "HalfCauchy": lambda prior, x: -np.log1p((x / prior["beta"]) ** 2),
    "Dirichlet": lambda prior, x: prior["concentration"] * safe_log(x),
    "LKJ": _lkj,
}


def by_draw(values: Array) -> Array:
    return values.reshape(*values.shape[:2], -1).sum(axis=-1)


def log_densities(priors: Priors, values: Mapping[str, Array | None]) -> Draws:
    """``values`` has the draws of what each prior is on. Those that the model lacks are skipped."""
    return {
        name: by_draw(_KERNELS[priors[name].family](priors[name], drawn))
        for name, drawn in values.items()
        if name in priors and drawn is not None
    }
