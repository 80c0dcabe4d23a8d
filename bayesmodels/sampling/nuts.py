"""nutpie's public calls: to sample, and to compile where our own back end cannot."""

import inspect
import time
import warnings
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from bayesmodels.blueprints import exclusively, notice, pm, pytensor
from bayesmodels.draws import Draws, Point, Tensor, Tensors
from bayesmodels.importing import import_arviz
from bayesmodels.records import Sampler
from bayesmodels.targets import Target, traced
from heterofit.errors import DataError
from heterofit.runtime.progress import progress

import_arviz()  # which nutpie would import with less care
import nutpie  # noqa: E402

T = TypeVar("T")
STATS = {"diverging": "diverging", "energy": "energy", "lp": "logp", "n_steps": "n_steps"}
"""Our names, and nutpie's."""
_KEPT_STRUCTURES = 32
_MOST_FOR_LOW_RANK = 150
"""With more parameters, the later nutpie takes longer to learn correlations than they save."""


@dataclass(frozen=True)
class Chain:
    """One run of nutpie, in the background."""

    process: Any
    count: Callable[[], int]
    """How many draws can be read, those of the warm-up included."""
    read: Callable[[slice], tuple[Draws, Draws]]
    """Some of them, and the sampler's statistics for each."""


class Compiled(Protocol):
    transforms: dict[str, str]
    poll_seconds: float
    """How often it is worth counting a chain's draws."""

    def launch(self, position: Point, sampler: Sampler) -> Chain:
        """From an unconstrained point."""


def launch(program: Any, sampler: Sampler, low_rank: bool, **options: Any) -> Any:
    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        worthwhile = low_rank and program.n_dim <= _MOST_FOR_LOW_RANK
        options["adaptation"] = "low_rank" if worthwhile else "diag"
    else:
        options["low_rank_modified_mass_matrix"] = low_rank
    settings = sampler.settings() | {"chains": 1}
    return nutpie.sample(
        program, **settings, cores=1, progress_bar=False, blocking=False, **options
    )


def finished(process: Any) -> bool:
    try:
        return bool(process.is_finished)
    except TimeoutError:  # its way of saying no
        return False
    except RuntimeError as error:
        cause = " ".join(str(error).partition("Stack backtrace")[0].split())
        raise DataError(f"The sampler failed ({cause}). Check the priors.") from None


def once_for_each_structure(prepare: Callable[..., T]) -> Callable[..., T]:
    """Keep what a function returns under the key of its first argument, a target."""
    kept: OrderedDict[Any, T] = OrderedDict()

    def prepared(target: Target, *others: Any) -> T:
        with exclusively():
            if target.key not in kept:
                kept[target.key] = prepare(target, *others)
                if len(kept) > _KEPT_STRUCTURES:
                    kept.popitem(last=False)
            kept.move_to_end(target.key)
            return kept[target.key]

    return prepared


@dataclass(frozen=True)
class _Program:
    compiled: Any
    transforms: dict[str, str]
    starts: list[Tensor]
    """Shared variables, from which a chain reads its start."""
    inputs: list[str]
    outputs: list[str]


@once_for_each_structure
def _program(target: Target, reason: Exception) -> _Program:
    notice(reason)
    model = target.model()
    first = model.initial_point(0)
    starts = {v.name: pytensor.shared(first[v.name]) for v in model.value_vars}
    outputs = [variable.name for variable in traced(model)]
    with progress("Compiling the PyMC model"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="numba|pytensor|nutpie")
        compiled = nutpie.compile_pymc_model(
            model, initial_points=_settable(model, starts), jitter_rvs=set(), var_names=outputs
        )
    inputs = [name for name in target.data if _is_input(compiled, name, target.data[name])]
    return _Program(compiled, target.transforms(model), list(starts.values()), inputs, outputs)


def _settable(model: Any, starts: Tensors) -> Tensors:
    """PyMC chooses the start of a variable whose transform depends on another."""
    found = dict(starts)
    for rv in model.free_RVs:
        way, name = model.rvs_to_transforms[rv], model.rvs_to_values[rv].name
        if way and pm.pytensorf.rvs_in_graph([way.backward(starts[name], *rv.owner.inputs)]):
            del found[name]
    return found


def _is_input(compiled: Any, name: str, value: np.ndarray) -> bool:
    try:
        compiled.with_data(**{name: value})
    except KeyError:
        return False
    return True


class Fallback:
    poll_seconds = 0.25

    def __init__(self, target: Target, reason: Exception) -> None:
        self._program, self._low_rank = _program(target, reason), target.low_rank
        self.transforms = self._program.transforms
        data = {name: target.data[name] for name in self._program.inputs}
        self._compiled = self._program.compiled.with_data(**data)

    def launch(self, position: Point, sampler: Sampler) -> Chain:
        def inspect() -> Any:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # ArviZ doubts a trace that has no draws yet
                return process.inspect()

        def count() -> int:
            if finished(process):
                return sampler.tune + sampler.draws
            trace = inspect()
            return sum(trace[group].sizes["draw"] for group in ("warmup_posterior", "posterior"))

        def read(kept: slice) -> tuple[Draws, Draws]:
            trace, after = inspect(), slice(kept.start - sampler.tune, kept.stop - sampler.tune)
            stats = {k: v.to_numpy()[0, after] for k, v in trace["sample_stats"].items()}
            sizes = np.cumsum([np.size(part) for part in position.values()])[:-1]
            parts = np.split(stats["unconstrained_draw"], sizes, axis=1)
            draws = {
                name: part.reshape(-1, *np.shape(position[name]))
                for name, part in zip(position, parts, strict=True)
            }
            draws |= {k: trace["posterior"][k].to_numpy()[0, after] for k in self._program.outputs}
            return draws, {ours: stats[theirs] for ours, theirs in STATS.items()}

        with exclusively():  # until the chain has read its start
            for start, value in zip(self._program.starts, position.values(), strict=True):
                start.set_value(np.asarray(value, start.dtype))
            process = launch(self._compiled, sampler, self._low_rank, store_unconstrained=True)
            while not count():
                time.sleep(0.01)
        return Chain(process, count, read)
