"""A study: conditions, a generator, methods and measures, and the running of its replicates."""

import functools
import json
import logging
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comparisons.studies import fingerprints, report, solving, store, workers
from comparisons.studies.conditions import (
    Condition,
    Where,
    chosen,
    listed,
    matches,
    others,
    others_fixed,
)
from comparisons.studies.outcomes import OwnMeasures, Truth
from comparisons.studies.results import StudyResults, load_study
from comparisons.studies.solving import Solution
from comparisons.studies.store import Description, Record
from comparisons.studies.tables import StudyTables
from comparisons.studies.workers import Task, method_seed, replicate_seed, run_task
from heterofit.errors import ArgumentError, check_choice, check_count, listing
from heterofit.findings import warn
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
    measures : list or dict, optional
        Those to print and plot; by default, every one that applies. A function
        ``measure(result, truth)`` is a measure of your own, under its name or its key.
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
    measures: Sequence[str | Callable[..., Any]] | Mapping[str, Callable[..., Any]] = ()
    pooled: Sequence[str] = ()
    only: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    published: pd.DataFrame | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "conditions", listed(self.conditions))
        methods = self.methods.values() if isinstance(self.methods, Mapping) else []
        if not methods or not all(map(callable, [self.generate, *methods])):
            raise ArgumentError("generate must be a function, and methods a dict of functions.")
        if not all(callable(f) and "<" not in name for name, f in self._own_measures.items()):
            raise ArgumentError(
                "A measure is a name or a function. Give a lambda a name, as in "
                "measures={'hit': lambda result, truth: ...}."
            )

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

        The study may have gained replicates, values of its conditions, methods or measures.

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
        plan = self._plan(where, methods)
        self._fill(Path(out), plan, [replicates] * len(plan), seed, jobs, scheduler)
        results = load_study(out)
        warn(report.doubts(results.inference))
        return results

    def solve(
        self,
        condition: str,
        measure: str,
        target: float,
        between: tuple[float, float],
        *,
        method: str | None = None,
        term: str | None = None,
        where: Mapping[str, Any] | None = None,
        replicates: int = 4000,
        out: str | PathLike[str] | None = None,
        seed: int = 0,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> Solution:
        """Find the value of a condition, such as a sample size, at which a measure meets a target.

        Parameters
        ----------
        condition : str
            Its values are whole numbers if the study's own are.
        measure : str
            One that rises or falls steadily with it, such as ``"rejection"`` or ``"width"``.
        target : float
        between : pair of float
            Where to look.
        method, term : str, optional
            Whose measure, if there are several.
        where : dict, optional
            One value for each of the other conditions that varies.
        replicates : int
            The data sets to spend in all. Four times as many halve the interval.
        out : str or path, optional
            A folder that keeps the runs, so that the search can be resumed.
        seed, jobs, scheduler
            As in ``run``.

        Returns
        -------
        Solution
            With the ``estimate``, its 95% interval ``lower`` and ``upper``, and a ``table``.

        Examples
        --------
        >>> found = study.solve("n", "rmse", 0.2, between=(5, 100), replicates=1000, jobs=1)
        >>> bool(found.lower < 25 < found.upper)
        True
        """
        check_count("replicates", replicates, solving.FEWEST)
        check_choice("The condition", condition, list(self.conditions[0]))
        if method is None and len(self.methods) > 1:
            raise ArgumentError(f"Say which method: {listing(map(repr, self.methods))}.")
        name = next(iter(self.methods)) if method is None else method
        fixed = others_fixed([own for own, names in self._plan(where, [name]) if names], condition)
        whole = all(isinstance(own[condition], int) for own in self.conditions)
        goal = solving.Goal(condition, measure, target, between, whole, name, term)
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch if out is None else out)

            def run(counts: Mapping[float, int]) -> StudyTables:
                plan = [(fixed | {condition: x}, [name]) for x in counts]
                self._fill(folder, plan, list(counts.values()), seed, jobs, scheduler)
                return StudyTables.read(folder).among(others(fixed, condition) | {"method": name})

            return solving.solve(goal, run, replicates)

    def _fill(
        self,
        folder: Path,
        plan: Plan,
        counts: list[int],
        seed: int,
        jobs: int | None,
        scheduler: str | None,
    ) -> None:
        """Bring each condition of the plan to its count of replicates."""
        check_count("seed", seed, 0)
        if jobs is not None and scheduler is not None:
            raise ArgumentError("Give jobs or scheduler, not both.")
        with store.opened(folder, functools.partial(self._description, seed, plan)) as file:
            done = store.read_records(folder)
            stored = store.read_settings(folder)["conditions"]  # in which 2.0 may be spelt 2
            plan = [(stored[stored.index(condition)], names) for condition, names in plan]
            own = self._own_measures
            whole = [r for r in done if r["status"] == "failed" or set(own) <= set(r["values"])]
            tasks = _missing(plan, counts, seed, whole)
            message = "%s: %d data sets to analyse, %d results already in %s."
            log.info(message, self.name, len(tasks), len(done), folder)
            work = functools.partial(run_task, self.generate, dict(self.methods), own)
            finished = workers.run_tasks(work, tasks, jobs, scheduler)
            with progress(f"Study {self.name}", len(tasks)) as advance, closing(finished):
                for task, records in finished:
                    store.append(file, records or task.lost())
                    advance()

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

    @property
    def _measures(self) -> dict[str, Any]:
        """By name, a function or else the name again."""
        if isinstance(self.measures, Mapping):
            return dict(self.measures)
        given = [self.measures] if isinstance(self.measures, str) else self.measures
        return {getattr(measure, "__name__", str(measure)): measure for measure in given}

    @property
    def _own_measures(self) -> OwnMeasures:
        return {name: f for name, f in self._measures.items() if not isinstance(f, str)}

    def _description(self, seed: int, plan: Plan) -> Description:
        published = None
        if self.published is not None:
            published = json.loads(self.published.to_json(orient="split", index=False))
        functions = {"": self.generate, **self.methods}
        functions |= {f"measure {name}": f for name, f in self._own_measures.items()}
        return {
            "name": self.name,
            "seed": int(seed),
            "settings": dict(self.settings),
            "conditions": self.conditions + [own for own, _ in plan if own not in self.conditions],
            "code": {name: fingerprints.of_code(f) for name, f in functions.items()},
            "inputs": {name: [fingerprints.of_inputs(f)] for name, f in functions.items()},
            "methods": list(self.methods),
            "measures": list(self._measures),
            "pooled": list(self.pooled),
            "published": published,
        }


def run_parts(
    study: Study, folder: Path, parts: Sequence[tuple[Where, Sequence[str], int]], **options: Any
) -> StudyTables:
    """In one go. A part is some conditions, some methods and a count; and parts may overlap."""
    wanted: dict[tuple[int, int], dict[str, None]] = {}
    for where, methods, count in parts:
        for condition, names in study._plan(where, methods):  # noqa: SLF001
            place = study.conditions.index(condition), count
            wanted.setdefault(place, {}).update(dict.fromkeys(names))
    plan = [(study.conditions[k], list(names)) for (k, _), names in wanted.items()]
    study._fill(folder, plan, [count for _, count in wanted], **options)  # noqa: SLF001
    return StudyTables.read(folder)


def _missing(plan: Plan, counts: list[int], seed: int, records: list[Record]) -> list[Task]:
    """Replicate by replicate, so that a run cut short is still balanced."""
    done = {store.key(r["condition"], r["replicate"], r["method"]) for r in records}
    tasks = []
    for number in range(1, max(counts) + 1):
        for (condition, names), count in zip(plan, counts, strict=True):
            lacking = [name for name in names if store.key(condition, number, name) not in done]
            if lacking and number <= count:
                own = replicate_seed(seed, condition, number)
                tasks.append(Task(condition, number, own, lacking))
    return tasks
