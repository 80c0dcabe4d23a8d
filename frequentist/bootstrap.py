"""The parametric bootstrap's loop and its record. Each part supplies the refits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heterofit.errors import DataError, InputError, check_count
from heterofit.numerics.arrays import Array, freeze
from heterofit.runtime.parallel import from_state, states, thread_map
from heterofit.runtime.processes import process_map

Replicate = tuple[dict[str, Array], bool]
"""One refit's values by name, with the terms under 'estimates', and whether it converged."""
_BATCH_OBSERVATIONS = 50_000


class Batch(NamedTuple):
    """The same with a row for each refit, less those that failed."""

    values: dict[str, Array]
    converged: Array


Refits = Callable[[Sequence[np.random.Generator]], Batch]
"""Simulates and analyses one data set for each generator."""


def each(refit: Callable[[np.random.Generator], Replicate]) -> Refits:
    def guarded(rng: np.random.Generator) -> Replicate | None:
        try:
            return refit(rng)
        except (InputError, np.linalg.LinAlgError):
            return None

    def batch(generators: Sequence[np.random.Generator]) -> Batch:
        done = list(filter(None, map(guarded, generators)))
        names = done[0][0] if done else ()
        values = {name: np.array([found[name] for found, _ in done]) for name in names}
        return Batch(values, np.array([converged for _, converged in done], dtype=bool))

    return batch


@dataclass(frozen=True)
class Bootstrap:
    seed: int
    replicates: int
    unconverged: int
    """Refits that stopped early. Their values are kept."""
    draws: dict[str, Array]
    """One row for each refit that gave values."""

    def __post_init__(self) -> None:
        freeze(self.draws)

    @property
    def failed(self) -> int:
        return self.replicates - len(self.draws["estimates"])


def run_bootstrap(
    refit: Refits, n_obs: int, replicates: int, seed: int, jobs: int | None, compiled: bool
) -> Bootstrap:
    check_count("replicates", replicates, 2)
    check_count("seed", seed, 0)

    def run(seeds: Array) -> Batch:
        return refit(list(map(from_state, seeds)))

    # The batches do not depend on the workers, so neither does any rounding.
    size = max(1, min(replicates // 20, _BATCH_OBSERVATIONS // n_obs, 50))
    batches = np.split(states(seed, replicates), range(size, replicates, size))
    # NumPy lets go of the GIL for long only on large arrays.
    spread = thread_map if compiled or n_obs > _BATCH_OBSERVATIONS else process_map
    found = [batch for batch in spread(run, batches, "Bootstrapping", jobs) if batch.values]
    finite = [np.isfinite(batch.values["estimates"]).all(axis=1) for batch in found]
    if (count := sum(rows.sum() for rows in finite)) < 2:
        raise DataError(f"Only {count} of the {replicates} bootstrap refits gave a result.")
    kept = np.concatenate(finite)
    draws = {k: np.concatenate([batch.values[k] for batch in found])[kept] for k in found[0].values}
    converged = np.concatenate([batch.converged for batch in found])[kept]
    return Bootstrap(int(seed), int(replicates), int((~converged).sum()), draws)
