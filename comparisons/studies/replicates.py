"""One replicate: its seeds, and the records that running it gives."""

import hashlib
import json
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from comparisons.studies.conditions import Condition
from comparisons.studies.outcomes import Truth, record
from comparisons.studies.records import Findings, Heading, Record
from heterofit.runtime.notes import hushed
from heterofit.runtime.parallel import generator
from heterofit.runtime.progress import without_progress


class Task(NamedTuple):
    """One data set, and the methods that it still needs."""

    condition: Condition
    replicate: int
    seed: int
    methods: list[str]

    def heading(self, method: str) -> Heading:
        return Heading(
            condition=self.condition, replicate=self.replicate, seed=self.seed, method=method
        )

    def lost(self) -> list[Record]:
        failure = Findings(status="failed", error="The worker process died.")
        return [{**self.heading(method), **failure} for method in self.methods]


def replicate_seed(seed: int, condition: Condition, replicate: int) -> int:
    text = json.dumps([int(seed), condition, replicate], sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6])


def method_seed(seed: int) -> int:
    """A method's random numbers must not be those that made its data."""
    return int(generator(seed, 0).integers(2**31))


@without_progress()
def run_task(generate: Callable[..., Any], methods: Mapping[str, Any], task: Task) -> list[Record]:
    records: list[Record] = []
    made = None
    for name in task.methods:
        started = time.perf_counter()
        try:
            with hushed():
                made = made or generate(dict(task.condition), generator(task.seed))
                data, truth = made
                result = methods[name](data, method_seed(task.seed))
                found = record(result, truth if isinstance(truth, Truth) else Truth(truth))
        except Exception as error:  # a failure is a result: it is counted, never redrawn
            found = {"status": "failed", "error": f"{type(error).__name__}: {error}"}
        seconds = round(time.perf_counter() - started, 4)
        records.append({**task.heading(name), **found, "seconds": seconds})
    return records
