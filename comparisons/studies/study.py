"""A study: conditions, a generator, methods and measures, and the running of its replicates."""

import functools
import itertools
import json
import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comparisons.studies import store, workers
from comparisons.studies.conditions import Condition, chosen, listed, matches
from comparisons.studies.measures import MEASURES
from comparisons.studies.outcomes import Truth
from comparisons.studies.results import StudyResults, load_study
from comparisons.studies.store import Description, Record, fingerprint
from comparisons.studies.workers import Task, method_seed, replicate_seed, run_task
from heterofit.errors import ArgumentError, check_choice, check_count, suggestion
from heterofit.runtime.parallel import generator
from heterofit.runtime.progress import progress

log = logging.getLogger("heterofit")

Plan = list[tuple[Condition, list[str]]]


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

    Examples
    --------
    >>> def generate(condition, rng):
    ...     return rng.normal(size=condition["n"]), comparisons.Truth({"mean": 0.0})
    >>> def average(sample, seed):
    ...     return comparisons.Outcome(pd.DataFrame({"estimate": [sample.mean()]}, ["mean"]))
    >>> study = comparisons.Study("means", {"n": [10, 40]}, generate, {"average": average})
    >>> results = study.run("means", 20, jobs=1)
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
        object.__setattr__(self, "conditions", listed(self.conditions))
        methods = self.methods.values() if isinstance(self.methods, Mapping) else []
        if not methods or not all(map(callable, [self.generate, *methods])):
            raise ArgumentError("generate must be a function, and methods a dict of functions.")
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
        out : str or path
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

        Returns
        -------
        StudyResults

        Examples
        --------
        >>> len(study.run("more", 30, where={"n": 10}, jobs=1).replicates)
        30
        """
        check_count("replicates", replicates)
        check_count("seed", seed, 0)
        if jobs is not None and scheduler is not None:
            raise ArgumentError("Give jobs or scheduler, not both.")
        plan, folder = self._plan(where, methods), Path(out)
        with store.opened(folder, self._description(seed)) as file:
            done = store.read_records(folder)
            tasks = _missing(plan, replicates, seed, done)
            message = "%s: %d data sets to analyse, %d results already in %s."
            log.info(message, self.name, len(tasks), len(done), folder)
            work = functools.partial(run_task, self.generate, dict(self.methods))
            finished = workers.run_tasks(work, tasks, jobs, scheduler)
            with progress(f"Study {self.name}", len(tasks)) as advance, closing(finished):
                for task, records in finished:
                    store.append(file, records or task.lost())
                    advance()
        return load_study(folder)

    def replay(self, condition: Mapping[str, Any], seed: int, method: str) -> Any:
        """Repeat one method on one replicate, given its recorded seed, and let any error rise.

        Parameters
        ----------
        condition : dict
        seed : int
            From the ``replicates`` of the results.
        method : str

        Returns
        -------
        fit or Outcome
            Whatever the method returns.

        Examples
        --------
        >>> seed = results.replicates["seed"][0]
        >>> study.replay({"n": 10}, seed, "average").converged
        True
        """
        check_choice("method", method, self.methods)
        data, _ = self.generate(dict(condition), generator(seed))
        return self.methods[method](data, method_seed(seed))

    def _plan(self, where: Mapping[str, Any] | None, methods: Sequence[str] | None) -> Plan:
        names = dict.fromkeys([methods] if isinstance(methods, str) else methods or self.methods)
        for name in names:
            check_choice("method", name, self.methods)
        plan = [
            (condition, [name for name in names if matches(condition, self.only.get(name, {}))])
            for condition in chosen(self.conditions, where or {})
        ]
        if not any(applicable for _, applicable in plan):
            raise ArgumentError("That choice of conditions and methods leaves nothing to run.")
        return plan

    def _description(self, seed: int) -> Description:
        published = None
        if self.published is not None:
            published = json.loads(self.published.to_json(orient="split", index=False))
        functions = {"": self.generate, **self.methods}
        return {
            "name": self.name,
            "seed": int(seed),
            "settings": dict(self.settings),
            "conditions": self.conditions,
            "code": {name: fingerprint(function) for name, function in functions.items()},
            "methods": list(self.methods),
            "measures": list(self.measures),
            "pooled": list(self.pooled),
            "published": published,
        }


def _missing(plan: Plan, replicates: int, seed: int, records: list[Record]) -> list[Task]:
    """Replicate by replicate, so that a run cut short is still balanced."""
    done = {store.key(r["condition"], r["replicate"], r["method"]) for r in records}
    tasks = []
    for number, (condition, names) in itertools.product(range(1, replicates + 1), plan):
        if lacking := [name for name in names if store.key(condition, number, name) not in done]:
            tasks.append(Task(condition, number, replicate_seed(seed, condition, number), lacking))
    return tasks
