"""The parametric bootstrap's loop and its record. Each part supplies the refits."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from heterofit.errors import DataError, InputError, check_count
from heterofit.numerics.arrays import Array, freeze
from heterofit.runtime.parallel import generator, thread_map

Replicate = tuple[dict[str, Array], bool]
"""One refit's values by name, with the terms under 'estimates', and whether it converged."""
Refits = Callable[[Sequence[np.random.Generator]], list[Replicate | None]]
"""Simulates and analyses one data set for each generator. None stands for a refit that failed."""

_BATCH_OBSERVATIONS = 50_000


def each(refit: Callable[[np.random.Generator], Replicate]) -> Refits:
    def guarded(rng: np.random.Generator) -> Replicate | None:
        try:
            return refit(rng)
        except (InputError, np.linalg.LinAlgError):
            return None

    return lambda generators: list(map(guarded, generators))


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
    refit: Refits, n_obs: int, replicates: int, seed: int, jobs: int | None
) -> Bootstrap:
    check_count("replicates", replicates, 2)
    check_count("seed", seed, 0)

    def run(numbers: range) -> list[Replicate | None]:
        return refit([generator(seed, number) for number in numbers])

    # The batches do not depend on the workers, so neither does any rounding.
    size = max(1, min(replicates // 20, _BATCH_OBSERVATIONS // n_obs, 50))
    batches = [range(replicates)[start : start + size] for start in range(0, replicates, size)]
    found = itertools.chain(*thread_map(run, batches, "Bootstrapping", jobs))
    done = [one for one in found if one and np.isfinite(one[0]["estimates"]).all()]
    if len(done) < 2:
        raise DataError(f"Only {len(done)} of the {replicates} bootstrap refits gave a result.")
    draws = {name: np.array([values[name] for values, _ in done]) for name in done[0][0]}
    unconverged = sum(not converged for _, converged in done)
    return Bootstrap(int(seed), int(replicates), unconverged, draws)
