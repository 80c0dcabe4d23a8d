"""Sample a compiled model with nutpie."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmodels import compiling
from bayesmodels.blueprints import Blueprint, nutpie
from bayesmodels.draws import Draws, Point
from bayesmodels.records import Sampler
from heterofit.errors import DataError
from heterofit.numerics.arrays import Array
from heterofit.runtime.parallel import generator, worker_count
from heterofit.runtime.progress import progress


@dataclass(frozen=True)
class Run:
    """Arrays by name, each with the chain and the draw as its first two axes."""

    draws: Draws
    stats: Draws
    transforms: dict[str, str]
    """The free variables, as ``unconstrain`` takes them."""


def unconstrain(point: Point, transforms: dict[str, str], lead: tuple[int, ...] = ()) -> Array:
    """A point as the sampler's vector; or points, if ``lead`` is the shape of their first axes."""
    forward: dict[str, Callable[[Array], Array]] = {
        "": np.asarray,
        "log": np.log,
        "log_exp_m1": lambda x: x + np.log(-np.expm1(-x)),
        "logodds": lambda p: np.log(p / (1 - p)),
        "simplex": lambda p: (np.log(p) - np.log(p).mean(axis=-1, keepdims=True))[..., :-1],
    }
    parts = [forward[transform](point[name]) for name, transform in transforms.items()]
    return np.concatenate([np.reshape(part, (*lead, -1)) for part in parts], axis=-1)


def _adaptation(low_rank: bool) -> dict[str, Any]:
    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank" if low_rank else "diag"}
    return {"low_rank_modified_mass_matrix": low_rank}


def sample(blueprint: Blueprint, starts: Sequence[Point], sampler: Sampler) -> Run:
    """Run one chain from each start.

    Each chain is a run of its own, which ties it to its start and its seed on any number of cores.
    """
    compiled = compiling.compiled(blueprint)
    data = {name: value for name, value in blueprint.data.items() if name in compiled.inputs}
    program = compiled.program.with_data(**data)

    def launch(chain: int) -> Any:
        position = unconstrain(starts[chain], compiled.transforms)
        return nutpie.sample(
            dataclasses.replace(program, initial_point_func=lambda _: position.copy()),
            draws=sampler.draws,
            tune=sampler.tune,
            chains=1,
            cores=1,
            seed=int(generator(sampler.seed, chain).integers(2**62)),
            target_accept=sampler.target_accept,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
            **_adaptation(blueprint.low_rank),
        )

    traces: list[Any] = []
    running: list[Any] = []
    width = worker_count()
    with progress("Sampling the chains", len(starts)) as advance:
        try:
            for chain in range(len(starts)):
                running += map(launch, range(len(running), min(chain + width, len(starts))))
                traces.append(running[chain].wait())
                advance()
        except RuntimeError as error:
            raise DataError(f"The sampler failed ({error}). Check the priors.") from None
        finally:
            for unfinished in running[len(traces) :]:
                unfinished.__del__()  # cancels the chain if it is still running
    stats = {"diverging": "diverging", "energy": "energy", "lp": "logp", "n_steps": "n_steps"}
    return Run(
        {name: _gather(traces, "posterior", name) for name in compiled.outputs},
        {name: _gather(traces, "sample_stats", source) for name, source in stats.items()},
        compiled.transforms,
    )


def _gather(traces: list[Any], group: str, name: str) -> Array:
    # Indexing works alike on the InferenceData and the DataTree that nutpie's versions return.
    return np.concatenate([trace[group][name].to_numpy() for trace in traces])
