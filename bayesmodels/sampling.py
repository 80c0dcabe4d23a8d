"""Compile a model structure once, and sample it with nutpie for any data."""

import dataclasses
import inspect
import logging
import threading
import warnings
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from heterofit.arrays import Array
from heterofit.errors import DataError, check_count, tail_probability
from heterofit.parallel import generator, worker_count
from heterofit.progress import progress

# Without a C++ compiler PyTensor warns on import, but nothing here uses one.
logging.getLogger("pytensor.configdefaults").setLevel(logging.ERROR)
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", module="arviz")
    import nutpie
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

__all__ = ["Blueprint", "Point", "Run", "Sampler", "pm", "pt", "sample"]

log = logging.getLogger("heterofit")

Point = dict[str, Array]
_KEPT_STRUCTURES = 32
_compiled: OrderedDict[Hashable, "_Compiled"] = OrderedDict()
_compiling = threading.Lock()  # PyTensor's settings and PyMC's model stack are global


@dataclass(frozen=True)
class Blueprint:
    """A PyMC model, split into the structure that is compiled and the data that may change."""

    declare: Callable[..., dict[str, Any] | None]
    """Adds the variables, given the data variables by name and then the structure.

    It may return inner terms by name, for ``function`` to reach without their being sampled.
    """
    structure: tuple[Hashable, ...]
    """Everything that shapes the graph, the length of each parameter included."""
    data: dict[str, Any]
    coords: dict[str, Sequence[Any]]
    low_rank: bool = False
    """Whether the sampler should learn the posterior's correlations."""

    def build(self) -> Any:
        return self._declared()[0]

    def _declared(self) -> tuple[Any, dict[str, Any]]:
        with pm.Model(coords=self.coords) as model:
            data = {name: pm.Data(name, value) for name, value in self.data.items()}
            inner = self.declare(data, *self.structure)
        return model, dict(model.named_vars) | (inner or {})

    def prior_only(self) -> "Blueprint":
        return dataclasses.replace(self, data=self.data | {"likelihood_weight": 0.0})

    def function(self, name: str, inputs: Iterable[str], mode: str | None = None) -> Any:
        """One named term of the model, as a function of others that it depends on."""
        with _compiling, _without_c():
            terms = self._declared()[1]
            given = [terms[variable] for variable in inputs]
            return pytensor.function(given, terms[name], mode=mode, on_unused_input="ignore")

    def evaluate(self, name: str, point: Point) -> Array:
        return np.asarray(self.function(name, point)(*point.values()))


@dataclass(frozen=True)
class Sampler:
    draws: int
    tune: int
    chains: int
    target_accept: float
    seed: int

    def __post_init__(self) -> None:
        check_count("draws", self.draws, 10)
        check_count("tune", self.tune, 50)
        check_count("chains", self.chains)
        check_count("seed", self.seed, 0)
        tail_probability(self.target_accept, "target_accept")


@dataclass(frozen=True)
class Run:
    """Arrays by name, each with the chain and the draw as its first two axes."""

    draws: dict[str, Array]
    stats: dict[str, Array]
    transforms: dict[str, str]
    """The free variables, as ``unconstrain`` takes them."""


@dataclass(frozen=True)
class _Compiled:
    program: Any
    transforms: dict[str, str]
    """The name of each free variable's transform, in the order of the sampler's vector."""
    inputs: list[str]
    outputs: list[str]


@contextmanager
def _without_c() -> Iterator[None]:
    """Helper functions run once, so compiling them would cost far more than it saves."""
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


def _compile(blueprint: Blueprint) -> _Compiled:
    key = (blueprint.declare, blueprint.structure)
    with _compiling:
        if key not in _compiled:
            log.info("Compiling the PyMC model; later fits of the same structure reuse it.")
            with progress("Compiling the PyMC model"), _without_c(), warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="numba|pytensor")
                _compiled[key] = _compile_model(blueprint.build())
            if len(_compiled) > _KEPT_STRUCTURES:
                _compiled.popitem(last=False)
        _compiled.move_to_end(key)
        return _compiled[key]


def _compile_model(model: Any) -> _Compiled:
    model.check_bounds = False
    program = nutpie.compile_pymc_model(model, jitter_rvs=set())
    shared = program.logp_func.get_shared() + program.expand_func.get_shared()
    return _Compiled(
        # The labels belong to the first data set, not to the structure.
        dataclasses.replace(program, dims={}, _coords={}),
        {rv.name: getattr(model.rvs_to_transforms[rv], "name", "") for rv in model.free_RVs},
        [variable.name for variable in shared],
        [variable.name for variable in model.free_RVs + model.deterministics],
    )


def unconstrain(point: Point, transforms: dict[str, str]) -> Array:
    """A point as the sampler's vector."""
    forward: dict[str, Callable[[Array], Array]] = {
        "": np.asarray,
        "log": np.log,
        "log_exp_m1": lambda x: x + np.log(-np.expm1(-x)),
        "logodds": lambda p: np.log(p / (1 - p)),
        "simplex": lambda p: (np.log(p) - np.log(p).mean(axis=-1, keepdims=True))[..., :-1],
    }
    return np.concatenate([np.ravel(forward[t](point[name])) for name, t in transforms.items()])


def _adaptation(low_rank: bool) -> dict[str, Any]:
    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank" if low_rank else "diag"}
    return {"low_rank_modified_mass_matrix": low_rank}


def sample(blueprint: Blueprint, starts: Sequence[Point], sampler: Sampler) -> Run:
    """Run one chain from each start.

    Each chain is a run of its own, which ties it to its start and its seed on any number of cores.
    """
    compiled = _compile(blueprint)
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
