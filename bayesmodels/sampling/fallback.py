"""Compile with nutpie's public calls alone. That takes about a minute."""

import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmodels.blueprints import exclusively, notice, pytensor
from bayesmodels.draws import Draws, Point, Tensor
from bayesmodels.records import Sampler
from bayesmodels.sampling import nuts
from bayesmodels.targets import Target, traced
from heterofit.runtime.progress import progress


@dataclass(frozen=True)
class _Program:
    compiled: Any
    transforms: dict[str, str]
    starts: list[Tensor]
    """Shared variables, from which a chain reads its start."""
    inputs: list[str]
    outputs: list[str]


@nuts.once_for_each_structure
def _program(target: Target, reason: Exception) -> _Program:
    notice(reason)
    model = target.model()
    first = model.initial_point(0)
    starts = {v.name: pytensor.shared(first[v.name]) for v in model.value_vars}
    outputs = [variable.name for variable in traced(model)]
    with progress("Compiling the PyMC model"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="numba|pytensor|nutpie")
        compiled = nuts.nutpie.compile_pymc_model(
            model, initial_points=dict(starts), jitter_rvs=set(), var_names=outputs
        )
    inputs = [name for name in target.data if _is_input(compiled, name, target.data[name])]
    return _Program(compiled, target.transforms(model), list(starts.values()), inputs, outputs)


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

    def launch(self, position: Point, sampler: Sampler) -> nuts.Chain:
        def inspect() -> Any:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # ArviZ doubts a trace that has no draws yet
                return process.inspect()

        def count() -> int:
            if nuts.finished(process):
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
            return draws, {ours: stats[theirs] for ours, theirs in nuts.STATS.items()}

        with exclusively():  # until the chain has read its start
            for start, value in zip(self._program.starts, position.values(), strict=True):
                start.set_value(np.asarray(value, start.dtype))
            process = nuts.launch(self._compiled, sampler, self._low_rank, store_unconstrained=True)
            while not count():
                time.sleep(0.01)
        return nuts.Chain(process, count, read)
