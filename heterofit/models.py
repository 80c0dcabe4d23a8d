"""What the three model descriptions have in common."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd

from heterofit.errors import ArgumentError, InputError
from heterofit.findings import Finding, Remedy, Route, routed
from heterofit.model_data import Data
from heterofit.numerics.arrays import Array
from heterofit.tables.codebook import Codebook
from heterofit.tables.columns import naming_slips
from heterofit.tables.frames import as_frame, snapshot, take_columns

HAND_OFFS = frozenset({"data", "recipe", "inference", "report"})
"""Members of public objects that lead to internal records. Any release may change them."""
_EXCLUSIONS = frozenset({"exclude", "exclude_rows"})
_RUN, _RUNS = 100, 200
Arguments = TypeVar("Arguments", bound=Mapping[str, object], covariant=True)


class Unstated(str):
    """A default that can be told from the same text given by the user."""


class Face:
    """A public object. Completion offers only its promised members."""

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in HAND_OFFS]


@dataclass(frozen=True, eq=False)
class Recipe(Generic[Arguments]):
    """How to make a model again."""

    arguments: Arguments
    """The constructor's, other than the data, as plain values."""
    source: pd.DataFrame
    """The user's table, in which ``select`` may look for other columns."""


class Model(Face):
    """A validated description of a model and its data. It cannot be changed once made."""

    kind: ClassVar[str]
    """The model's name in saved fits, in JSON and in the command."""
    title: ClassVar[str]

    citation: str
    formula: str
    recipe: Recipe[Mapping[str, object]]
    data: Data
    """Set last, which seals the model."""

    def __setattr__(self, name: str, value: Any) -> None:
        if "data" in vars(self):
            raise AttributeError(f"A {type(self).__name__} cannot be changed. Make a new one.")
        super().__setattr__(name, value)

    @property
    def n_obs(self) -> int:
        """The number of observations that a fit uses: rows, or an ordinal mixture's answers."""
        return self.data.n_obs

    @property
    def left_out(self) -> pd.Series:
        """The reason for each row that is not used, under the table's own index."""
        return self.data.mask.left_out

    @property
    def column_labels(self) -> dict[str, str]:
        """The questions' wording or variable labels, for those of its columns that have any."""
        return Codebook.of(self.data.mask.table).column_labels

    @property
    def _table(self) -> pd.DataFrame:
        """For ``tests/saved/make.py``, which is never rewritten."""
        return self.data.mask.table

    def __repr__(self) -> str:
        given = {k: v for k, v in self.recipe.arguments.items() if k != "formula" and v is not None}
        options = "".join(f", {name}={value!r}" for name, value in given.items())
        return f"{type(self).__name__}({self.formula!r}, <{self.data.size}>{options})"


M = TypeVar("M", bound=Model)


@contextmanager
def taken(data: Any, columns: Iterable[str]) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """The user's whole table, and the model's own copy of some columns, while it is described."""
    source = snapshot(as_frame(data))
    with naming_slips(table := take_columns(source, dict.fromkeys(columns))):
        yield source, table


def changed(model: M, **arguments: Any) -> M:
    """The same table under other arguments."""
    return type(model)(**{"data": model.recipe.source, **model.recipe.arguments, **arguments})


def for_route(findings: Iterable[Finding], route: Route, model: Model) -> tuple[Finding, ...]:
    """With the remedies that the user can follow. Each change to the model is tried on its data."""

    def tried(remedy: Remedy) -> Remedy | None:
        if remedy.stage != "model":
            return remedy
        options, earlier = dict(remedy.options), dict[str, Any](model.recipe.arguments)
        for name in options.keys() & _EXCLUSIONS:
            options[name] = [*(earlier.get(name) or []), *options[name]]
        is_new = not options.items() <= earlier.items()
        return replace(remedy, options=options) if is_new and _accepts(model, options) else None

    return routed(findings, route, tried)


def _accepts(model: Model, options: Mapping[str, Any]) -> bool:
    """Of a large table it takes runs of rows from all along it, and each column's lowest value."""
    table, changes = model.data.mask.table, dict(options)
    if len(table) > 2 * _RUN * _RUNS and not options.keys() & _EXCLUSIONS:
        rows = model.data.mask.rows
        chosen = np.arange(len(rows)) % max(len(rows) // _RUNS, 1) < _RUN
        chosen[[column.argmin() for _, column in rows.select_dtypes("number").items()]] = True
        table = rows[chosen]
        changes |= dict.fromkeys(model.recipe.arguments.keys() & _EXCLUSIONS)
    try:
        changed(model, data=table, **changes)
    except InputError:
        return False
    return True


def with_response(model: M, y: Array) -> M:
    """The same design with a simulated response."""
    return _with_data(model, model.data.simulated(y))


def resized(model: M, size: float, rng: np.random.Generator) -> tuple[M, Array]:
    """A design with so many times the labs, subjects or rows; and which of the model's they are.

    Each is taken as often as the others, or by chance once more.
    """
    count = model.data.members[0]
    if size == 1:
        return _with_data(model, replace(model.data, findings=())), np.arange(count)
    copies, rest = divmod(max(round(size * count), 2), count)
    chosen = np.r_[np.tile(np.arange(count), copies), rng.choice(count, rest, replace=False)]
    return _with_data(model, model.data.resampled(chosen)), chosen


def _with_data(model: M, data: Data) -> M:
    twin = copy.copy(model)
    vars(twin)["data"] = data
    return twin


def not_a_model(given: object) -> ArgumentError:
    return ArgumentError(
        "Expected a VarianceClusters, GrowthCurve or OrdinalMixture model, "
        f"not {type(given).__name__}."
    )
