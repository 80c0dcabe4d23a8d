"""A study: conditions, a generator, methods and measures, and the running of its replicates."""

import ast
import functools
import hashlib
import inspect
import itertools
import json
import logging
import textwrap
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comparisons.studies import store, workers
from comparisons.studies.measures import MEASURES
from comparisons.studies.outcomes import Truth, record
from comparisons.studies.results import StudyResults, load_study
from heterofit.errors import ArgumentError, check_choice, check_count, listing, suggestion
from heterofit.parallel import generator
from heterofit.progress import progress
from heterofit.results import hushed

log = logging.getLogger("heterofit")

Condition = dict[str, Any]
_RESERVED = (
    "method",
    "term",
    "measure",
    "value",
    "replicate",
    "seed",
    "status",
    "estimate",
    "truth",
)


@dataclass(frozen=True, eq=False)
class Study:
    """A simulation study.

    Parameters
    ----------
    name : str
    conditions : dict of lists, or list of dicts
        A grid to cross, or the conditions one by one. Values are numbers or text.
    generate : callable
        ``generate(condition, rng)`` returns the data, in any form, and a ``Truth``.
    methods : dict of callables
        ``method(data, seed)`` returns a fit or an ``Outcome``. All see the same data.
    measures : list of str, optional
        Those to print and plot; by default, every one that applies.
    pooled : list of str, optional
        Families of terms, such as ``"unit_sd"``, to average within each replicate.
    only : dict, optional
        For a method that does not apply everywhere, the ``where`` that selects its conditions.
    settings : dict, optional
        Anything else that the results depend on. A run is not resumed if it differs.
    published : DataFrame, optional
        Figures to print beside ours: the conditions, ``method``, ``term``, ``measure``,
        ``published``, its ``decimals``, and its source's ``replicates`` and ``sd``.
    """

    name: str
    conditions: Any
    generate: Callable[[Condition, np.random.Generator], tuple[Any, Truth]]
    methods: Mapping[str, Callable[[Any, int], Any]]
    measures: Sequence[str] = ()
    pooled: Sequence[str] = ()
    only: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    published: pd.DataFrame | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "conditions", _listed(self.conditions))
        if (
            not isinstance(self.methods, Mapping)
            or not self.methods
            or not all(map(callable, [self.generate, *self.methods.values()]))
        ):
            raise ArgumentError(
                "generate must be a function, and methods a dict of functions by name."
            )
        for measure in self.measures:
            if measure not in MEASURES and (hint := suggestion(measure, MEASURES)):
                raise ArgumentError(f"There is no measure {measure!r}.{hint}")

    def run(
        self,
        out: str | PathLike[str],
        replicates: int,
        *,
        seed: int = 0,
        where: Mapping[str, Any] | None = None,
        methods: Sequence[str] | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> StudyResults:
        """Run whatever the folder ``out`` still lacks, and return all that it then holds.

        Parameters
        ----------
        replicates : int
            For each condition. A larger number extends an earlier run.
        seed : int
            A replicate's seed depends only on this, its condition and its number.
        where : dict, optional
            Run only the conditions with these values (or one of a list of values).
        methods : list of str, optional
            Run only these.
        jobs : int, optional
            Local processes; by default one for each core.
        scheduler : str, optional
            The address of a Dask scheduler, to use its workers instead.
        """
        check_count("replicates", replicates)
        check_count("seed", seed, 0)
        if jobs is not None and scheduler is not None:
            raise ArgumentError("Give jobs or scheduler, not both.")
        plan, folder = self._plan(where, methods), Path(out)
        with store.opened(folder, self._description(seed)) as file:
            done = {
                store.key(r["condition"], r["replicate"], r["method"])
                for r in store.read_records(folder)
            }
            tasks = []
            # Replicate by replicate, so that a run cut short is still balanced.
            for number, (condition, names) in itertools.product(range(1, replicates + 1), plan):
                if missing := [m for m in names if store.key(condition, number, m) not in done]:
                    tasks.append(
                        (condition, number, replicate_seed(seed, condition, number), missing)
                    )
            log.info(
                "%s: %d data sets to analyse, %d results already in %s.",
                self.name,
                len(tasks),
                len(done),
                folder,
            )
            work = functools.partial(_replicate, self.generate, dict(self.methods))
            with progress(f"Study {self.name}", len(tasks)) as advance:
                for task, records in workers.run_tasks(work, tasks, jobs, scheduler):
                    lost = {"status": "failed", "error": "The worker process died."}
                    store.append(
                        file,
                        records
                        or [_heading(task[0], task[1], task[2], name) | lost for name in task[3]],
                    )
                    advance()
        return load_study(folder)

    def replay(self, condition: Mapping[str, Any], seed: int, method: str) -> Any:
        """Repeat one method on one replicate, given its recorded seed, and let any error rise."""
        check_choice("method", method, self.methods)
        data, _ = self.generate(dict(condition), generator(seed))
        return self.methods[method](data, _method_seed(seed))

    def _plan(
        self, where: Mapping[str, Any] | None, methods: Sequence[str] | None
    ) -> list[tuple[Condition, list[str]]]:
        names = (
            [methods] if isinstance(methods, str) else list(dict.fromkeys(methods or self.methods))
        )
        for name in names:
            check_choice("method", name, self.methods)
        for name, wanted in (where or {}).items():
            check_choice("A condition's name", name, list(self.conditions[0]))
            for value in np.ravel(np.array(wanted, dtype=object)):
                if not any(matches(condition, {name: value}) for condition in self.conditions):
                    known = dict.fromkeys(condition[name] for condition in self.conditions)
                    raise ArgumentError(
                        f"No condition has {name}={value}. Choose from {listing(known, 20)}."
                    )
        chosen = [condition for condition in self.conditions if matches(condition, where or {})]
        plan = [(c, [m for m in names if matches(c, self.only.get(m, {}))]) for c in chosen]
        if not any(applicable for _, applicable in plan):
            raise ArgumentError("That choice of conditions and methods leaves nothing to run.")
        return plan

    def _description(self, seed: int) -> dict[str, Any]:
        published = (
            None
            if self.published is None
            else json.loads(self.published.to_json(orient="split", index=False))
        )
        return {
            "name": self.name,
            "seed": int(seed),
            "settings": json.loads(json.dumps(dict(self.settings), default=str)),
            "conditions": self.conditions,
            "code": {
                name: _fingerprint(f) for name, f in {"": self.generate, **self.methods}.items()
            },
            "methods": list(self.methods),
            "measures": list(self.measures),
            "pooled": list(self.pooled),
            "published": published,
        }


def matches(condition: Condition, where: Mapping[str, Any]) -> bool:
    """Values from a command line are text, so 15 matches '15'."""
    return all(
        any(
            value == condition[name] or str(value) == str(condition[name])
            for value in np.ravel(np.array(wanted, dtype=object))
        )
        for name, wanted in where.items()
    )


def replicate_seed(seed: int, condition: Condition, replicate: int) -> int:
    text = json.dumps([int(seed), condition, replicate], sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6])


def _method_seed(seed: int) -> int:
    """A method's random numbers must not be those that made its data."""
    return int(generator(seed, 0).integers(2**31))


def _heading(condition: Condition, replicate: int, seed: int, method: str) -> store.Record:
    return {"condition": condition, "replicate": replicate, "seed": seed, "method": method}


def _replicate(
    generate: Callable[..., Any],
    methods: dict[str, Any],
    condition: Condition,
    replicate: int,
    seed: int,
    names: list[str],
) -> list[store.Record]:
    records, made = [], None
    for name in names:
        started = time.perf_counter()
        try:
            with hushed():
                made = made or generate(dict(condition), generator(seed))
                data, truth = made
                result = methods[name](data, _method_seed(seed))
                found = record(result, truth if isinstance(truth, Truth) else Truth(truth))
        except Exception as error:  # a failure is a result: it is counted, never redrawn
            found = {"status": "failed", "error": f"{type(error).__name__}: {error}"}
        seconds = round(time.perf_counter() - started, 4)
        records.append(_heading(condition, replicate, seed, name) | found | {"seconds": seconds})
    return records


def _listed(conditions: Any) -> list[Condition]:
    if isinstance(conditions, Mapping):
        axes = [[values] if np.isscalar(values) else list(values) for values in conditions.values()]
        conditions = [
            dict(zip(conditions, values, strict=True)) for values in itertools.product(*axes)
        ]
    try:
        listed = [
            {str(k): v.item() if isinstance(v, np.generic) else v for k, v in c.items()}
            for c in conditions
        ]
        plain = all(isinstance(v, str | int | float) for c in listed for v in c.values())
        distinct = len({json.dumps(c, sort_keys=True, allow_nan=False) for c in listed}) == len(
            listed
        )
    except (TypeError, ValueError, AttributeError):
        plain = distinct = False
    if not (plain and distinct and listed and all(set(c) == set(listed[0]) for c in listed)):
        raise ArgumentError(
            "conditions must be a dict of lists, or a list of different dicts with the same keys, "
            "and their values numbers or text."
        )
    if taken := [name for name in listed[0] if name in _RESERVED]:
        raise ArgumentError(f"A condition cannot be named {listing(taken)}; the results use that.")
    return listed


def _fingerprint(function: Any) -> str:
    """A digest of a function's own code and plain arguments, blind to layout and comments."""
    parts: list[Any] = []
    while isinstance(function, functools.partial):
        parts += [*function.args, *sorted(function.keywords.items())]
        function = function.func
    if inspect.isfunction(function):
        captured = inspect.getclosurevars(function)
        parts += [function.__defaults__, *sorted(captured.nonlocals.items())]
        if not function.__module__.startswith("comparisons."):  # an upgrade must not strand a run
            parts += sorted(captured.globals.items())
            try:
                parts.append(ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function)))))
            except (OSError, SyntaxError):
                parts += [
                    function.__code__.co_code.hex(),
                    function.__code__.co_names,
                    function.__code__.co_consts,
                ]
    text = json.dumps(parts, default=lambda other: type(other).__name__, skipkeys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
